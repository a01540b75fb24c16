"""The run folder: its format, its one writer, and its readers."""
