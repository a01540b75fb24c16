"""Paired differences between two solvers, or between two values of an axis."""
