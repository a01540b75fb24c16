"""The simulated world: scenes, blockage, channels, constellations and frames.

Internal: the public names are those that `sweep` exports.
"""
