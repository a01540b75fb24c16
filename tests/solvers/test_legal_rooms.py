"""In any legal room, each solver returns a result or is refused before the run starts."""

import numpy as np
import pytest

import sweep
from solvers.estimate import checked
from solvers.registry import SOLVERS
from solvers.sbl.links import loaded_cholesky
from solvers.settings import Settings

CHOICES = {
    "room_m": ["1.5", "2x2x2.4", "5x4x3", "12x3x2.5", "16x12x5", "30x20x6"],
    "grid": ["1", "2x3x1", "4", "6x5x4"],
    "carrier_hz": [1e9, 3.5e9, 28e9, 60e9, 100e9],
    "bandwidth_hz": [1e6, 1e8, 4e8, 1e9],
    "subcarriers": [1, 2, 7, 16],
    "aps": [1, 2, 3],
    "antennas": [1, 2, 7, 16, 25, 64],
    "users": [1, 2, 5],
    "slots": [2, 12],
    "pilot_ratio": [0, 0.1, 0.5],
    "modulation": [4, 16],
    "snr_db": [-30, 10, 50, 130],
    "scene": ["random", "furniture", "office"],
    "scatterers": ["anywhere", "centre", "surfaces"],
    "occupancy": [0, 0.02, 0.1, 0.2],
    "antenna_pattern": ["isotropic", "tr38901"],
    "clock_error_ns": [0, 20, 1000],
    "position_error_m": [0, 0.1, 2],
    "antenna_phase_error_deg": [0, 10, 180],
    "antenna_gain_error_db": [0, 6],
}
WALLS = {
    "walls": ["concrete", "metal", "plasterboard"],
    "floors": ["none", "concrete"],
    "wall_scattering": [0, 0.2, 0.9],
    "bounces": [1, 3],
}
NAMES = ["turbo-ep", "genie", "turbo-sbl", "turbo-focus", "backprojection", "omp", "turbo-map"]


def legal_frame(seed):
    """Draws parameters until the product accepts them."""
    rng = np.random.default_rng(seed)
    for _ in range(200):
        choices = CHOICES | WALLS if rng.random() < 0.6 else CHOICES
        drawn = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        try:
            (frame,) = sweep.frames(channels="room", solver="omp", trials=1, seed=seed, **drawn)
        except sweep.InputError:
            continue
        return frame
    pytest.fail("no legal room was drawn")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "seed", [*range(1), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]
)
def test_every_solver_gives_finite_probabilities(seed):
    frame = legal_frame(seed)
    for name in NAMES:
        solver = SOLVERS[name].form(geometry=True)
        if solver.why_not(frame.scenario):
            continue
        result = solver.load()(solver.view(frame), Settings(autofocus=seed % 2 == 1))
        estimate = checked(result, frame.observation)
        occupied = estimate.occupied
        assert occupied.min() >= 0 and occupied.max() <= 1, name


def test_a_covariance_that_is_far_from_definite_gets_as_much_noise_as_it_needs():
    C = np.float32([[1, 2], [2, 1]])  # its eigenvalues are 3 and −1
    root = loaded_cholesky(C.copy(), noise=1e-12)
    added = root.T @ root - C
    assert 1 < added[0, 0] < 4 and added == pytest.approx(added[0, 0] * np.eye(2), abs=1e-5)
    with pytest.raises(np.linalg.LinAlgError):
        loaded_cholesky(np.float32([[-np.inf]]), noise=1.0)


@pytest.mark.slow
def test_turbo_focus_images_an_office_whose_64_antennas_once_broke_it():
    *_, frame = sweep.frames("office", antennas=64, seed=5, trials=4)
    found = SOLVERS["turbo-focus"].load()(frame.observation, Settings()).occupied > 0.5
    assert (found & frame.seen).sum() / (found | frame.seen).sum() > 0.3
