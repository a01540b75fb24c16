"""The studies of the paper, their figures, and verdicts on its claims."""
