"""A chamber: a small flat region inside a ring of uncalibrated horns, with pairs missing."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import ndimage

import sweep
from solvers.focus.autofocus import as_stated
from solvers.focus.model import EchoModel
from sweep.analysis.pictures.cubes import SceneBox
from sweep.analysis.pictures.still import draw_plan
from sweep.imaging.measurement import read_measurement

RODS, ORIGIN = np.array([[0.005, 0.045], [-0.025, -0.035]]), np.array([-0.1, -0.1, -0.01])


def ring(count, radius):
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    return radius * np.column_stack([turns.real, turns.imag, np.zeros(count)])


@cache
def chamber():
    f, antennas, users = np.array([2e9, 3e9, 4e9]), ring(36, 0.76), ring(6, 0.72)
    points = np.vstack([np.append(rod, 0) + ring(5, 0.004) for rod in RODS])

    def hop(first, second):
        d = np.linalg.norm(first[:, None] - second, axis=2)
        return np.exp(-2j * np.pi * f[:, None, None] * d / 299_792_458) / d

    cosines = antennas @ users.T / 0.76 / 0.72
    empty = hop(antennas, users) * np.exp(-8 * (1 + cosines))  # the horns face the middle
    noise = np.random.default_rng(0).normal(size=(2, *empty.shape, 2)).view(complex)[..., 0]
    factor = np.where(cosines > 0.49, np.nan, 7 * np.exp(1j * f / 4e8)[:, None, None])
    echoes = 0.01 * hop(antennas, points) @ hop(points, users)
    return {
        "G": factor * (empty + echoes + 1e-3 * noise[0]), "frequencies": f, "origin": ORIGIN,
        "background": factor * (empty + 1e-3 * noise[1]), "room": -2 * ORIGIN,
        "antenna_positions": antennas, "user_positions": users, "ap": np.zeros(36),
    }  # fmt: skip


def imaged(grid="20x20x1", **changes):
    np.savez("ring.npz", **{k: x for k, x in (chamber() | changes).items() if x is not None})
    return sweep.image("ring.npz", grid=grid, out="out")


@pytest.mark.parametrize("grid", ["20x20x1", None])
def test_two_rods_are_two_pieces_in_their_places(grid):
    result = imaged(grid)
    labels, count = ndimage.label(result.occupied)
    assert count == 2 and not result.notes
    centres = np.array(ndimage.center_of_mass(result.occupied, labels, [1, 2])) + 0.5
    found = (result.origin + centres * result.room / labels.shape)[:, :2]
    assert np.linalg.norm(found[np.argsort(-found[:, 1])] - RODS, axis=1).max() < 0.005


def test_the_empty_chamber_is_no_object():
    with pytest.raises(sweep.InputError, match="save it as `background`"):
        imaged(G=chamber()["background"], background=None)
    result = imaged(G=chamber()["background"])
    assert not result.occupied.any() and "empty" in result.notes[0]


@pytest.mark.parametrize("unit", [100, 1000])
def test_positions_in_other_units_are_refused(unit):
    with pytest.raises(sweep.InputError, match="in metres"):
        imaged(antenna_positions=unit * chamber()["antenna_positions"])


def test_a_plan_has_x_across_and_counts_from_the_origin():
    occupied, figure = np.zeros((4, 2, 1), bool), Figure()
    occupied[3, 0] = True
    box = SceneBox(
        np.array([4, 2, 0.1]), " (m)", {"AP": np.array([[30, 1, 0]])}, origin=(10, 20, 0)
    )
    draw_plan(figure, "", occupied, box)
    near, wide = figure.axes
    (mesh,) = near.collections
    assert mesh.get_coordinates()[:-1, :-1][mesh.get_array() > 0].tolist() == [[13, 20]]
    assert wide.lines[0].get_xydata().tolist() == [[40, 21]]
    assert box._replace(origin=(0.3, 0, 0)).ticks(0) == pytest.approx([0.7, 1.7, 2.7, 3.7])


def test_a_ring_sees_the_region_evenly():
    """From the ring's centre, the middle voxels would seem over a hundred times as bright."""
    np.savez("ring.npz", **chamber())
    geometry, _, G, measured, *_ = read_measurement(Path("ring.npz"), (20, 20, 1))
    seen = EchoModel(geometry, G, measured, as_stated(geometry)).by_array.voxels[:, -1]
    assert seen.max() < 1.1 * seen.min()
