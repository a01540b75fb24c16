"""The kinds of channel. Each has a module whose function `propagate` returns a `TrueChannel`."""
