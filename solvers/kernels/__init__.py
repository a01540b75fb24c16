"""Compiled inner loops. Only the solvers import them, and only when they first run."""
