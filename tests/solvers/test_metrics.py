import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.metrics import SCORED, score, score_image

GRID, ROOM = (5, 3, 4), np.array([2.5, 3.0, 1.0])
VOXELS = st.sets(st.tuples(*(st.integers(0, side - 1) for side in GRID)), max_size=14)


def mask(voxels):
    return np.array([place in voxels for place in np.ndindex(GRID)])


def likeness(found, occupied, unseen=frozenset()):
    return score_image(mask(found), mask(occupied), mask(occupied - unseen), GRID, ROOM)


@given(VOXELS, VOXELS, VOXELS)
def test_the_scores_are_those_of_their_definitions(found, occupied, hidden):
    unseen = occupied & hidden
    a, b = found - unseen, occupied - unseen
    expected = (1, 1, 0) if a == b else (0, 0, math.hypot(*ROOM))
    if a and b:
        steps = np.array([[np.subtract(p, q) for q in b] for p in a])
        precision, recall = ((abs(steps).max(2) <= 1).any(axis).mean() for axis in (1, 0))
        metres = np.linalg.norm(steps * ROOM / GRID, axis=2)
        expected = (
            len(a & b) / len(a | b),
            2 * precision * recall / (precision + recall or 1),
            (metres.min(0).mean() + metres.min(1).mean()) / 2,
        )
    assert likeness(found, occupied, unseen) == pytest.approx((len(unseen), *expected))


def test_finding_nothing_is_worse_than_the_farthest_guess():
    truth = {(0, 0, 0)}
    assert likeness(set(), truth).chamfer_m > likeness({(4, 2, 3)}, truth).chamfer_m > 2.9


def test_errors_are_counted_over_all_subcarriers_and_soft_symbols_are_decided():
    frame = make_frame(Scenario(subcarriers=3, critical_angle_deg=20), 0, 0)
    X = 0.9 * frame.X
    X[0, 0, 0], X[2, 1, 5] = -X[0, 0, 0], X[2, 1, 5].conj()
    row = score(frame, Estimate(v=1.0 * frame.seen, X=X))
    assert row.keys() <= SCORED.keys()
    assert (row["bits"], row["bit_errors"], row["symbol_errors"]) == (3 * 720, 3, 2)
    assert row["false_negatives"] == row["unseen_voxels"] > 0
    assert row["iou"] == row["f_score"] == 1 and math.isnan(row["chamfer_m"])
