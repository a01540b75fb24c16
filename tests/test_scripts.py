"""The scripts from which the docs' tables come."""

import json
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT

import sweep
from scenarios.errors import InputError
from scenarios.room.boxes import misses_boxes

SIDES, GRID = np.full(3, 4.0), (16, 16, 16)
CUBE = np.array([[[1.0, 1, 0], [2, 2, 1]]])


@pytest.fixture
def scores(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "scripts")
    return import_module("room_scores")


def voxels(*indices):
    occupied = np.zeros(GRID, bool)
    for index in indices:
        occupied[index] = True
    return occupied


def test_the_scores_against_a_closed_form(scores):
    """One centre is 0.125 m under the top, and reaches a disc of it. One is 0.375 m above."""
    recall = np.pi * (0.25**2 - 0.125**2) / 5  # of five faces of 1 m²
    got = scores.scores_against_boxes(voxels((5, 5, 3), (5, 5, 5)), SIDES, CUBE)
    shell = 4 * 4 * 4 - 2 * 2 * 3
    assert got == pytest.approx((0.5, recall, recall / (0.5 + recall), 1 / (shell + 1)), rel=0.02)


def test_precision_is_by_distance_and_recall_leaves_the_underside_out(scores):
    box = np.array([[[1.05, 1.05, 1], [3, 3, 2]]])
    # 0.175 m from a side, 0.247 m from an edge, 0.277 m from a corner, and under the middle.
    images = [voxels(index) for index in ((3, 8, 6), (3, 3, 6), (3, 3, 8), (8, 8, 3))]
    got = [scores.scores_against_boxes(image, SIDES, box) for image in images]
    assert [one.precision for one in got] == [1, 1, 0, 1]
    assert got[0].recall > 0 == got[3].recall


def test_an_empty_image_is_right_only_in_an_empty_room(scores):
    cases = (voxels(), CUBE[:0]), (voxels((5, 5, 3)), CUBE[:0]), (voxels(), CUBE)
    assert [scores.scores_against_boxes(image, SIDES, boxes).f_score for image, boxes in cases] == [
        1,
        0,
        0,
    ]


def test_a_refused_file_is_scored_without_the_checks(scores, monkeypatch):
    def image(file, grid, check):
        if check:
            raise InputError("refused")
        whole, users = voxels(np.s_[4:8, 4:8, :4]), np.array([[0, 0, 0.02]])
        return SimpleNamespace(occupied=whole, room=SIDES, notes=(), user_positions=users)

    monkeypatch.setattr(scores.sweep, "image", image)
    monkeypatch.setattr(scores, "blind_guess", lambda grid: voxels())
    monkeypatch.setattr(scores, "baseline_images", lambda file, true: {"omp": true})
    np.savez("a.npz", room=SIDES, user_positions=[[0.03, 0.04, 0]])
    truth = {"group": "closed", "kind": "cube", "radios": "real", "users": [[0, 0, 0]]}
    Path("a.truth.json").write_text(json.dumps(truth | {"boxes": CUBE.tolist()}))
    refused = scores.score_file(Path("a.npz"), Path("a.png"))
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    wrong = refused._replace(found=refused.rivals["blind"], refused=False)
    text = scores.tables([refused, wrong, wrong._replace(noted=True), wrong._replace(refused=True)])
    own, rivals = "0.25 | 0.25 | 0.25 | 0.00 | 0.20", "1.00 | 1.00 | 1.00 | 0.00 | 0.00 | 0.00"
    assert f"| cube | 4 | {own} | 5.0 | 2.0 | 2 | {rivals} |" in text
    assert "| All | 2 of 3 | 1 | 1 of 1 |" in text


def test_the_baselines_find_furniture_through_the_autofocus(scores):
    (frame,) = sweep.frames("office", trials=1, seed=1)
    told = frame.observation.geometry
    names = "frequencies", "antenna_positions", "ap", "user_positions", "room"
    np.savez("a.npz", G=frame.G, **{name: getattr(told, name) for name in names})
    true = frame.v.reshape(told.grid) != 0
    for found in scores.baseline_images(Path("a.npz"), true).values():
        assert found.sum() == pytest.approx(1.1 * true.sum(), abs=1)
        assert (found & true).sum() > 5 * true.mean() * found.sum()  # five times chance


def test_each_room_is_what_its_kind_says(scores):
    kinds = import_module("room_kinds")
    for index, plan in enumerate(kinds.PLANS):
        setting, _, stated = kinds.build(plan, np.random.default_rng(index))
        geometry, (axis, end, beyond) = setting.geometry, plan.misplaced
        true, moved = np.array([np.zeros(3), geometry.room]), np.zeros((2, 3))
        moved[end, axis] = beyond if end else -beyond
        assert true - stated == pytest.approx(moved)
        corners = setting.boxes.reshape(-1, 3)
        places = np.vstack([geometry.antenna_positions, geometry.user_positions, corners])
        assert all(((low <= places) & (places <= high)).all() for low, high in (true, stated))
        assert (len(corners) == 0) == (plan.group == "empty")
        if plan.kind == "blocked path":
            assert not misses_boxes(
                geometry.user_positions[:1], geometry.ap_positions[2:3], setting.boxes
            )


def test_a_crossing_is_interpolated_in_the_logarithm(scores):
    bers = np.array([[1e-1, 1e-3, 1e-4], [0.3, 1e-1, 1e-5], [1e-3, 1e-4, 1e-6]])
    got = import_module("ber_savings").crossings(np.array([0.0, 2, 6]), bers)
    assert got == pytest.approx([1, 3, -2])
