"""The kinds of channel. Each module has one function, `propagate`, typed in `channel`."""
