"""Searching a solver's settings: the space, the race of its candidates, and what came of it."""
