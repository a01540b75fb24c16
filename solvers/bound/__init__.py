"""A lower bound on the VOER of every solver: see docs/solvers.md."""
