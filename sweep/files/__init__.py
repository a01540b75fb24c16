"""Readers of the data files that users bring. None runs code, and each checks sizes first."""
