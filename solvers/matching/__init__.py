"""The imaging baselines, back-projection and OMP. docs/imaging.md describes them."""
