"""`omp` and `backprojection` on a file of `traced_rooms.py`."""

from pathlib import Path

import numpy as np

from scenarios.constellation import Constellation
from scenarios.observation import Knowledge, observe
from scenarios.priors import DiscretePrior
from solvers.matching.scheme import backprojection, omp
from solvers.settings import Settings
from sweep.files.arrays import open_arrays
from sweep.files.limits import MAX_ELEMENTS
from sweep.files.positions import read_geometry

NOISE_DB = -40.0  # of a file's G, over its mean power
BASELINES = {"backprojection": backprojection, "omp": omp}


def baseline_images(file: Path, true: np.ndarray) -> dict[str, np.ndarray]:
    """Both have the autofocus. They are told the noise level, and the count of `true` voxels."""
    with open_arrays(file, MAX_ELEMENTS) as arrays:
        geometry = read_geometry(arrays, true.shape)
    with np.load(file) as arrays:
        G = arrays["G"]
    # Each user sends one pilot alone, so the frame is G itself. A data slot stays silent.
    pilots = np.tile(np.eye(G.shape[2], dtype=complex), (len(G), 1, 1))
    obs = observe(
        np.pad(G, ((0, 0), (0, 0), (0, 1))),
        pilots,
        Knowledge(geometry.direct(), geometry.hops, None, geometry),
        np.mean(abs(G) ** 2) * 10 ** (NOISE_DB / 10),
        DiscretePrior(true.mean()),
        Constellation(),
        true.shape,
    )
    settings = Settings(autofocus=True, feedback="none")
    return {
        name: solver(obs, settings).occupied.reshape(true.shape) > 0.5
        for name, solver in BASELINES.items()
    }
