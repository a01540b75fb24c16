"""The paper's solvers, AL-ISAC and Bi-ISAC: Gaussian belief propagation (GaBP)."""
