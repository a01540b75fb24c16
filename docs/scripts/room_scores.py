"""The scores, tables and picture of `traced_rooms.py`."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from room_baselines import baseline_images
from room_kinds import three_pieces
from scipy.spatial import KDTree

import sweep
from scenarios.errors import InputError
from scenarios.room.boxes import surface_voxels
from scenarios.room.geometry import cell_centres
from scenarios.scenario import Scenario
from solvers.blind.guess import best_guess
from sweep.analysis.figures.style import COLUMN, new_figure, render, styled
from sweep.analysis.pictures.cubes import SceneBox
from sweep.analysis.pictures.still import draw_scenes
from sweep.analysis.tables.text import markdown

VOXEL_M = 0.25
REACH_M = 0.25  # the tolerance of the F-score
PATCH_M = 0.025  # surfaces are summed in patches of this side
MIN_GOOD_F_SCORE = 0.5  # the least F-score of an image that the checks should pass
GROUPS = {
    "closed": "Closed rooms",
    "open": "Rooms without walls",
    "shape": "Rooms that are not a box",
    "wall": "A wall 0.5 m from its stated place",
    "clocks": "Clocks that are not those of users and APs",
    "empty": "Empty closed rooms",
}


class ImageScores(NamedTuple):
    precision: float
    recall: float
    f_score: float
    iou: float


class Score(NamedTuple):
    group: str
    kind: str
    radios: str
    found: ImageScores
    rivals: dict[str, ImageScores]  # `blind`, and in closed rooms the baselines
    voxels: int
    refused: bool
    noted: bool
    users_before: float  # metres, the mean distance from the true places
    users_after: float


def patches(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres (n, 3) and the areas (n,) of small patches of the boxes' tops and sides."""
    centres, areas = [], []
    for low, high in boxes:
        for axis, end in ((0, low), (0, high), (1, low), (1, high), (2, high)):
            counts = np.ceil((high - low) / PATCH_M).astype(int)
            counts[axis] = 1
            face = low + cell_centres(high - low, tuple(counts))
            face[:, axis] = end[axis]
            centres.append(face)
            areas.append(np.full(len(face), np.delete(high - low, axis).prod() / len(face)))
    return np.concatenate(centres), np.concatenate(areas)


def true_voxels(boxes: np.ndarray, room: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    return surface_voxels(boxes.clip(0, room), room / grid, grid)


def scores_against_boxes(occupied: np.ndarray, room: np.ndarray, boxes: np.ndarray) -> ImageScores:
    """An empty room scores 1 for an empty image, and 0 for any other.

    Precision is the share of found centres within `REACH_M` of a box, and recall the share of the
    boxes' tops and sides within `REACH_M` of a found centre. The IoU is with the voxels that the
    boxes' surfaces pass through.
    """
    if not len(boxes) or not occupied.any():
        return ImageScores(*[float(not len(boxes) and not occupied.any())] * 4)
    found = cell_centres(room, occupied.shape)[occupied.ravel()]
    outside = found[:, None] - found[:, None].clip(boxes[:, 0], boxes[:, 1])
    precision = float(np.mean(np.linalg.norm(outside, axis=2).min(1) <= REACH_M))
    centres, areas = patches(boxes)
    recall = float(np.average(KDTree(found).query(centres)[0] <= REACH_M, weights=areas))
    true = true_voxels(boxes, room, occupied.shape)
    f_score = 2 * precision * recall / (precision + recall) if precision else 0.0
    return ImageScores(
        precision, recall, f_score, (true & occupied).sum() / (true | occupied).sum()
    )


def blind_guess(grid: str) -> np.ndarray:
    """That of `blind` for `scene=office`, which uses no measurement."""
    room = VOXEL_M * np.array(grid.split("x"), int)
    return best_guess(
        Scenario(
            channels="room",
            scene="office",
            scatterers="surfaces",
            grid=grid,
            room_m="x".join(map(str, room)),
            occupancy=three_pieces(room),
        )
    )


def side_by_side(scenes: dict[str, np.ndarray], room: np.ndarray) -> bytes:
    with styled():
        figure = new_figure(0.75 * COLUMN * len(scenes), 2.4)
        layers = {title: {"occupied": voxels} for title, voxels in scenes.items()}
        draw_scenes(figure, layers, SceneBox(room, " (m)", {}, closed=True))
    return render(figure, "png", dpi=130)


def score_file(file: Path, picture: Path | None = None) -> Score:
    """A file that the checks refuse is imaged without them. If that fails too, it scores 0."""
    truth = json.loads(file.with_suffix(".truth.json").read_text())
    with np.load(file) as arrays:
        room, stated = arrays["room"], arrays["user_positions"]
    grid, boxes = (
        "x".join(str(round(x / VOXEL_M)) for x in room),
        np.reshape(truth["boxes"], (-1, 2, 3)),
    )
    image, refused = None, False
    for check in (True, False):
        try:
            image = sweep.image(file, grid=grid, check=check)
            break
        except InputError:
            refused = True
    fitted = getattr(image, "user_positions", None)
    before, after = (
        float(np.linalg.norm(places - truth["users"], axis=1).mean())
        for places in (stated, stated if fitted is None else fitted)
    )
    rivals = {"blind": blind_guess(grid)}
    true = true_voxels(boxes, room, rivals["blind"].shape)
    if truth["group"] == "closed":
        rivals = baseline_images(file, true) | rivals
    if picture:
        images = {"turbo-focus": image.occupied if image else np.zeros_like(true)} | rivals
        scenes = {"The furniture": true} | {
            f"{name}: F-score {scores_against_boxes(voxels, room, boxes).f_score:.2f}": voxels
            for name, voxels in images.items()
            if name != "omp"  # it looks like back-projection
        }
        picture.write_bytes(side_by_side(scenes, room))
    return Score(
        group=truth["group"],
        kind=truth["kind"],
        radios=truth["radios"],
        found=scores_against_boxes(image.occupied, image.room, boxes)
        if image
        else ImageScores(0, 0, 0, 0),
        rivals={name: scores_against_boxes(voxels, room, boxes) for name, voxels in rivals.items()},
        voxels=int(image.occupied.sum()) if image else 0,
        refused=refused,
        noted=bool(image and image.notes),
        users_before=before,
        users_after=after,
    )


def _mean(of: Callable[[Score], float], digits: int = 2) -> Callable[[Sequence[Score]], str]:
    return lambda scores: f"{np.mean([of(score) for score in scores]):.{digits}f}"


COLUMNS: dict[str, Callable[[Sequence[Score]], str]] = {
    "rooms": lambda scores: str(len(scores)),
    "precision": _mean(lambda s: s.found.precision),
    "recall": _mean(lambda s: s.found.recall),
    "F-score": _mean(lambda s: s.found.f_score),
    "worst F-score": lambda scores: f"{min(s.found.f_score for s in scores):.2f}",
    "IoU": _mean(lambda s: s.found.iou),
    "users' error as stated, cm": _mean(lambda s: 100 * s.users_before, 1),
    "after the refit, cm": _mean(lambda s: 100 * s.users_after, 1),
    "refused": lambda scores: str(sum(s.refused for s in scores)),
}
EMPTY_COLUMNS = {
    "rooms": COLUMNS["rooms"],
    "empty images": lambda scores: str(sum(s.found.f_score == 1 for s in scores)),
    "most voxels": lambda scores: str(max(s.voxels for s in scores)),
    "refused": COLUMNS["refused"],
}


def rival_columns(name: str) -> dict[str, Callable[[Sequence[Score]], str]]:
    return {
        f"F-score of `{name}`": _mean(lambda s: s.rivals[name].f_score),
        f"worst of `{name}`": lambda scores: f"{min(s.rivals[name].f_score for s in scores):.2f}",
        f"IoU of `{name}`": _mean(lambda s: s.rivals[name].iou),
    }


def check_cells(scores: Sequence[Score]) -> list[str]:
    bad = [s for s in scores if s.found.f_score < MIN_GOOD_F_SCORE]
    good = [s for s in scores if s.found.f_score >= MIN_GOOD_F_SCORE]
    return [
        f"{sum(not s.refused for s in bad)} of {len(bad)}",
        str(sum(not s.refused and not s.noted for s in bad)),
        f"{sum(s.refused for s in good)} of {len(good)}",
    ]


def tables(scores: Sequence[Score]) -> str:
    parts = []
    checks = [
        [
            "",
            f"F-score under {MIN_GOOD_F_SCORE}, passed",
            "of those, without a note",
            "other images, refused",
        ]
    ]
    for group, title in GROUPS.items():
        own = [s for s in scores if s.group == group]
        if not own:
            continue
        checks.append([title, *check_cells(own)])
        columns = dict(EMPTY_COLUMNS if group == "empty" else COLUMNS)
        if group != "empty":
            for name in own[0].rivals:
                columns |= rival_columns(name)
        for radios in sorted({s.radios for s in own}):
            some = [s for s in own if s.radios == radios]
            rows = {one.kind: [s for s in some if s.kind == one.kind] for one in some}
            if len(rows) > 1:
                rows["all"] = some
            cells = [
                [kind, *(cell(row) for cell in columns.values())] for kind, row in rows.items()
            ]
            parts += [f"### {title}, {radios} radios", markdown([["kind", *columns], *cells])]
    checks.append(["All", *check_cells(scores)])
    return "\n\n".join(part.strip() for part in (*parts, "### The checks", markdown(checks)))
