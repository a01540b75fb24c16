"""Random streams that depend on the seed, the trial and a name, and on nothing else."""

import zlib

import numpy as np


def stream(seed: int, trial: int, name: str) -> np.random.Generator:
    key = trial, zlib.crc32(name.encode())
    if 0 <= seed < 2**32 and 0 <= trial < 2**32:  # the words that NumPy would take longer to form
        sequence = np.random.SeedSequence(np.array([seed, 0, 0, 0, *key], np.uint32))
    else:
        sequence = np.random.SeedSequence(seed, spawn_key=key)
    return np.random.Generator(np.random.PCG64(sequence))


def subcarrier_name(name: str, subcarrier: int) -> str:
    """The first subcarrier has the plain name, so more subcarriers add to the same frame."""
    return f"{name} {subcarrier}" if subcarrier else name


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent CN(0, 1) entries. A longer first axis extends the same draw."""
    parts = rng.standard_normal((*shape, 2))
    parts *= 0.5**0.5
    return parts.view(complex)[..., 0]
