"""Users' own solvers, worlds, layouts, impairments and metrics: their source and their options."""
