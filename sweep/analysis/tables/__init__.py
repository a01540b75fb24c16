"""Results as tables: for the terminal, notebooks, LaTeX, MATLAB and other programs."""
