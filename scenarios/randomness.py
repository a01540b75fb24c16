"""Random streams that depend on the seed, the trial and a name, and on nothing else."""

import zlib

import numpy as np


def stream(seed: int, trial: int, name: str) -> np.random.Generator:
    """Return the generator from which one named part of one trial is drawn."""
    key = (trial, zlib.crc32(name.encode()))
    if 0 <= seed < 2**32 and 0 <= trial < 2**32:
        # The same sequence as below, from the 32-bit words that NumPy would take longer to form.
        sequence = np.random.SeedSequence(np.array([seed, 0, 0, 0, *key], np.uint32))
    else:
        sequence = np.random.SeedSequence(seed, spawn_key=key)
    return np.random.Generator(np.random.PCG64(sequence))


def subcarrier_name(name: str, subcarrier: int) -> str:
    """Name a subcarrier's stream. The first has the plain name, so more add to the same frame."""
    return f"{name} {subcarrier}" if subcarrier else name


def snapshot_name(name: str, snapshot: int) -> str:
    """Name a snapshot's stream. The first has the plain name, so more add to the same walk."""
    return f"{name} of snapshot {snapshot}" if snapshot else name


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw independent CN(0, 1) entries. A longer first axis extends the same draw."""
    parts = rng.standard_normal((*shape, 2))
    parts *= 0.5**0.5
    return parts.view(complex)[..., 0]
