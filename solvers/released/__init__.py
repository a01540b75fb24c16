"""Earlier revisions of the solvers, with which the run folders that they began go on.

Nothing else uses them, and their results must never change.
"""
