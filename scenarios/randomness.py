"""Random streams that depend on the seed, the trial and a name, and on nothing else."""

import zlib

import numpy as np


def stream(seed: int, trial: int, name: str) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(trial, zlib.crc32(name.encode())))
    return np.random.Generator(np.random.PCG64(sequence))


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent CN(0, 1) entries. A longer first axis extends the same draw."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)
