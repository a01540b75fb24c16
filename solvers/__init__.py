"""Estimators: an observation in, an estimate out.

Internal: the public names are those that `sweep` exports.
"""
