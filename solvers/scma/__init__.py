"""The SCMA-IRS-MPA baseline, reconstructed: see docs/solvers.md."""
