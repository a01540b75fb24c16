"""The comparison of a run."""
