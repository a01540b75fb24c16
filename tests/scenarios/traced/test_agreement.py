"""The built-in room against what Sionna RT traced. trace_values.py wrote the values."""

import numpy as np
import pytest
import traced_rooms as rooms
from traced_rooms import decibels

from scenarios.tracing.tracer import KINDS


@pytest.fixture(scope="module")
def values():
    return dict(np.load(rooms.VALUES))


def mirror_errors(values, group, case):
    room = rooms.GROUPS[group][1](case)
    traced = values[f"{group} lengths {case}"], values[f"{group} gains {case}"]
    return rooms.mirror_errors(room, *traced)


@pytest.mark.parametrize("group", rooms.GROUPS)
def test_the_values_are_of_these_rooms(values, group):
    expected = pytest.approx(values[f"{group} fingerprints"], rel=1e-9)
    drawn = [rooms.fingerprint(room) for room in rooms.rooms_of(group)]
    assert drawn == expected, "run trace_values.py again"


@pytest.mark.parametrize("case", range(len(rooms.EMPTY)))
def test_each_mirror_path_agrees(values, case):
    delays, ratios, found, _ = mirror_errors(values, "empty", case)
    assert found.mean() > 0.98  # Sionna finds paths by sampling, and misses a few
    assert abs(delays).max() < 1e-12
    assert abs(20 * np.log10(abs(ratios))).max() < 0.5
    assert abs(np.angle(ratios, deg=True)).max() < 5


@pytest.mark.parametrize("case", range(rooms.LIVING_ROOMS))
def test_furniture_and_bodies_block_the_same_paths(values, case):
    _, ratios, found, clear = mirror_errors(values, "living", case)
    assert (~clear).mean() > 0.1
    assert (found != clear).mean() < 0.02
    assert np.quantile(abs(ratios - 1), 0.99) < 0.05  # which holds the tilted dipoles too


def test_each_kind_of_path_agrees_in_each_office(values):
    ours, traced = rooms.built_in_powers("office"), values["office powers"]
    for kind, own, theirs in zip(KINDS[:-1], ours.T, traced.T, strict=False):
        there = theirs > 0  # not every room has a glint
        assert there.sum() > rooms.OFFICES / 2 and not own[~there].any()
        most = 0.5 if kind in ("direct", "mirror", "glints") else 3  # these have no speckle
        assert abs(decibels(own[there] / theirs[there])).max() < most, kind


def test_rough_walls_agree_at_every_carrier(values):
    ours, traced = rooms.built_in_powers("rough"), values["rough powers"]
    diffuse = KINDS.index("diffuse")
    differences = decibels(ours[:, diffuse] / traced[:, diffuse])
    assert abs(differences).max() < 3  # as above, since a single room has speckle
    by_carrier = differences.reshape(len(rooms.CARRIERS_GHZ), -1).mean(1)
    assert np.ptp(by_carrier) < 1  # coherent sums would fall with the carrier
    assert abs(decibels(ours[:, -1] / traced[:, -1])).max() < 0.7


@pytest.mark.slow
def test_a_living_rooms_furniture_scatters_alike(values):
    ours, traced = rooms.built_in_powers("living"), values["living powers"]
    furniture = KINDS.index("furniture")
    assert abs(decibels(ours[:, furniture] / traced[:, furniture])).max() < 3
    assert abs(decibels(ours[:, -1] / traced[:, -1])).max() < 0.7
