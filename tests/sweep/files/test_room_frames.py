"""`solve` on a room's frame that was made elsewhere, with scatterers off the voxels' centres."""

from functools import cache

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import sweep

GRID = (6, 5, 4)


@cache
def frame():
    settings = {"grid": "6x5x4", "subcarriers": 8, "slots": 40, "pilot_ratio": 0.25, "snr_db": 30}
    settings |= {"room_m": "4x4x3", "users": 4, "aps": 4, "antennas": 9, "occupancy": 0.04}
    (made,) = sweep.frames(channels="room", carrier_hz=28e9, trials=1, seed=1, **settings)
    obs = made.observation
    names = "frequencies", "antenna_positions", "user_positions", "room", "reflectivity"
    return {name: getattr(obs.geometry, name) for name in names} | {
        "Y": obs.subcarriers.Y,
        "Xp": obs.subcarriers.Xp,
        "N0": obs.N0,
        "grid": GRID,
        "occupancy": obs.occupancy,
    }


def solved(cli, **changes):
    savemat("f.mat", frame() | changes)
    return cli("solve", "f.mat", "--solver", "turbo-sbl", "--format", "mat", "--overwrite")


def test_a_good_frame_has_no_warning_and_any_scale_gives_its_image(cli):
    outcome = solved(cli)
    assert (outcome.status, outcome.err) == (0, "")
    good = loadmat("estimates/f.mat")
    assert good["v"].shape == (120, 1) and good["occupied"].any()
    for name in ("v", "occupied"):
        assert np.array_equal(good[f"{name}_grid"], good[name].reshape(GRID))
    for scale in (1000, 1e-3j):
        said = solved(cli, Y=scale * frame()["Y"], N0=abs(scale) ** 2 * frame()["N0"]).err
        assert "rescaled" in said and "Warning" not in said
        found = loadmat("estimates/f.mat")["occupied"]
        assert np.sum(found & good["occupied"]) >= 0.8 * np.sum(found | good["occupied"])


@pytest.mark.parametrize("names", [("Y",), ("Y", "Xp")])
def test_a_conjugated_frame_is_refused(names, cli):
    outcome = solved(cli, **{name: frame()[name].conj() for name in names})
    assert outcome.status == 2 and f"conjugate of {' and '.join(names)}. " in outcome.err


def test_a_wrong_frame_still_gets_its_warning(cli):
    assert "N0 is too low" in solved(cli, N0=frame()["N0"] / 100).err
    swapped = frame()["user_positions"][::-1]
    assert "not those of the geometry" in solved(cli, user_positions=swapped).err
    centred = {n: frame()[n] - [2, 2, 0] for n in ("antenna_positions", "user_positions")}
    assert "`origin`" in solved(cli, **centred).err


def test_a_matlab_scene_comes_back_as_it_was_indexed():
    rng, scene = np.random.default_rng(0), np.zeros((2, 3, 4))
    scene[1, 0, 2] = scene[0, 2, 1] = 1
    H, A, B = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in ((32, 2), (32, 24), (24, 2)))
    X = rng.choice([-1, 1], (2, 20, 2)) @ [1, 1j] / np.sqrt(2)
    Y = (H + A * scene.ravel("F") @ B) @ X
    known = {"H": H, "A": A, "B": B, "Xp": X[:, :8], "N0": 1e-3, "occupancy": 0.1}
    savemat("f.mat", known | {"Y": Y, "v": scene, "grid": scene.shape})
    sweep.solve("f.mat")
    assert np.array_equal(np.load("estimates/f.npz")["occupied_grid"], scene)
