"""The built-in room against what Sionna RT traced. trace_values.py wrote the values."""

import numpy as np
import pytest
import traced_rooms as rooms

from scenarios.tracing.tracer import KINDS


@pytest.fixture(scope="module")
def values():
    return dict(np.load(rooms.VALUES))


def test_the_values_are_of_these_rooms(values):
    settings = [*map(rooms.empty_room, range(len(rooms.EMPTY)))]
    settings += map(rooms.office, range(rooms.OFFICES))
    expected = pytest.approx(values["fingerprints"], rel=1e-9)
    assert list(map(rooms.fingerprint, settings)) == expected, "run trace_values.py again"


@pytest.mark.parametrize("case", range(len(rooms.EMPTY)))
def test_each_mirror_path_agrees(values, case):
    delays, ratios, found = rooms.mirror_errors(case, values)
    assert found.mean() > 0.98  # Sionna finds paths by sampling, and misses a few
    assert abs(delays).max() < 1e-12
    assert abs(20 * np.log10(abs(ratios))).max() < 0.5
    assert abs(np.angle(ratios, deg=True)).max() < 5


def test_each_kind_of_path_agrees_in_each_office(values):
    ours = np.array([rooms.built_in_powers(trial) for trial in range(rooms.OFFICES)])
    traced = values["powers"][:, :-1]
    for kind, own, theirs in zip(KINDS, ours.T, traced.T, strict=False):
        there = theirs > 0  # not every room has a glint
        assert there.sum() > rooms.OFFICES / 2 and not own[~there].any()
        most = 0.5 if kind in ("direct", "mirror", "glints") else 3  # these have no speckle
        assert abs(10 * np.log10(own[there] / theirs[there])).max() < most, kind
