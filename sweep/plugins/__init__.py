"""Users' own solvers, worlds and metrics: their source, and their options."""
