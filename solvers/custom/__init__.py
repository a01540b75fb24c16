"""Users' own solvers: their source, which travels to workers, and their calling convention."""
