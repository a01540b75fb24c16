"""The commands that compute, as Python functions."""
