"""Metrics, intervals, ROC curves, stopping rules and the search for a threshold. No I/O."""
