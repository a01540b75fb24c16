"""The tables and the calibration curve of `turbo-map`, on walks that Sionna RT traces.

    python docs/scripts/traced_walks.py score walks
    python docs/scripts/traced_walks.py report walks --out map-calibration.png

`score` needs Sionna RT. It writes each walk's scores into the folder, and skips those that are
there, so it can be stopped and run again. The walks are those of the preset `walk`, changed as in
`KINDS`. Seeds 1 to 4 served for tuning.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

import sweep
from scenarios.frame import Frame, make_frame
from scenarios.inputs import SOLID_CELL_M
from solvers.registry import SOLVERS
from solvers.settings import Settings
from solvers.shape_scores import shape_f_scores
from sweep.analysis.figures.style import COLUMN, new_figure, render, styled
from sweep.analysis.tables.text import markdown

FIRST_SEED = 2027  # each kind has a seed of its own
LEAKY = {"refraction": True, "diffraction": True, "furniture_thickness_m": 0.018}
HANDHELD = {"bodies": True, "user_pattern": "dipole", "user_tilt_deg": 20}
# Each kind's changes to the preset, and its number of walks.
KINDS: dict[str, tuple[dict[str, Any], int]] = {
    "rough": ({}, 5),
    "smooth": ({"furniture_scattering": 0}, 3),
    "leaky": (LEAKY, 4),
    "handheld": (LEAKY | HANDHELD, 4),
    "6 GHz": (LEAKY | {"carrier_hz": 6e9}, 2),
    "60 GHz": ({"carrier_hz": 60e9}, 2),
}
POOLED = ("rough", "smooth", "leaky")
SNAPSHOTS = (1, 5, 25)
RIVALS = ("turbo-focus", "backprojection", "blind")  # on the whole walk
BIN_EDGES = np.array([0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85])
REACH_M = 0.1


def score_walk(kind: str, trial: int) -> dict[str, Any]:
    """Score one walk. The keys of its results are a solver's name and a number of snapshots."""
    seed = FIRST_SEED + list(KINDS).index(kind)
    changes = {"channels": "sionna", "solver": "blind", "snapshots": 1} | KINDS[kind][0]
    (first,) = sweep.frames("walk", changes, seed=seed, trials=1)
    scores: dict[str, Any] = {"kind": kind}
    for snapshots in SNAPSHOTS:
        frame = make_frame(replace(first.scenario, snapshots=snapshots), seed, trial)
        solid = frame.shapes.solid()
        v = sweep.estimate(frame.observation, "turbo-map").v.reshape(frame.scenario.shape)
        scores[f"turbo-map {snapshots}"] = {
            **shape_f_scores(v > 0.5, frame.observation.geometry.room, solid),
            **calibration_counts(v, frame.observation.geometry.cell, solid),
            **recall_by_shape(v > 0.5, frame),
        }
    for name in RIVALS:
        solver = SOLVERS[name]
        v = solver.load()(solver.view(frame), Settings(autofocus=True)).v.reshape(
            frame.scenario.shape
        )
        scores[f"{name} {snapshots}"] = shape_f_scores(
            v > 0.5, frame.observation.geometry.room, solid
        )
    return scores


def calibration_counts(v: np.ndarray, cell: np.ndarray, solid: np.ndarray) -> dict[str, list]:
    """Count the voxels in each bin of `v`, their sum of `v`, and those that hold furniture."""
    holds = np.zeros(v.shape, bool)
    voxels = ((np.argwhere(solid) + 0.5) * SOLID_CELL_M / cell).astype(int)
    holds[tuple(np.minimum(voxels, np.array(v.shape) - 1).T)] = True
    return {
        "voxels": np.histogram(v, BIN_EDGES)[0].tolist(),
        "predicted": np.histogram(v, BIN_EDGES, weights=v)[0].tolist(),
        "occupied": np.histogram(v[holds], BIN_EDGES)[0].tolist(),
    }


def recall_by_shape(found: np.ndarray, frame: Frame) -> dict[str, list[int]]:
    """Count the cells of round parts, and of all others, that are near a found voxel, and all."""
    tree = KDTree(frame.observation.geometry.voxel_centres[found.ravel()])
    counts = {}
    for name, is_round in (("round", True), ("angular", False)):
        parts = [part for part in frame.shapes.prisms if (len(part.outline) > 4) == is_round]
        solid = replace(frame.shapes, prisms=tuple(parts)).solid()
        surface = solid & ~binary_erosion(solid)
        cells = (np.argwhere(surface) + 0.5) * SOLID_CELL_M
        distances, _ = tree.query(cells, distance_upper_bound=2 * REACH_M)
        counts[name] = [int(np.sum(distances <= REACH_M)), len(cells)]
    return counts


def score_all(folder: Path) -> None:
    """Take the kinds in turn, so that a run that is stopped has some of each."""
    folder.mkdir(parents=True, exist_ok=True)
    for trial in range(max(count for _, count in KINDS.values())):
        for kind, (_, count) in KINDS.items():
            file = folder / f"{kind.replace(' ', '_')}-{trial}.json"
            if trial < count and not file.exists():
                file.write_text(json.dumps(score_walk(kind, trial)))
                print(file, flush=True)


def table(walks: list[dict[str, Any]]) -> str:
    """Return the mean F-scores at 10 cm / at 25 cm for each kind, and the recall by shape."""
    longest = f"turbo-map {SNAPSHOTS[-1]}"
    keys = [*(f"turbo-map {n}" for n in SNAPSHOTS), *(f"{name} {SNAPSHOTS[-1]}" for name in RIVALS)]
    rows = [["kind", "walks", *keys, f"worst of {longest}"]]
    for kinds in [*([kind] for kind in KINDS), POOLED]:
        chosen = [walk for walk in walks if walk["kind"] in kinds]
        if not chosen:
            continue
        row = [", ".join(kinds), str(len(chosen))]
        for key in keys:
            means = np.mean([[walk[key]["f_10cm"], walk[key]["f_25cm"]] for walk in chosen], axis=0)
            row.append("{:.2f} / {:.2f}".format(*means))
        rows.append([*row, f"{min(walk[longest]['f_10cm'] for walk in chosen):.2f}"])
    lines = [markdown(rows)]
    for shape in ("round", "angular"):
        near, cells = np.sum([walk[longest][shape] for walk in walks], axis=0)
        lines.append(f"Recall at 10 cm of {shape} parts: {near / max(cells, 1):.2f}")
    return "\n".join(lines)


def draw_calibration(walks: list[dict[str, Any]], out: Path) -> None:
    with styled():
        figure = new_figure(COLUMN, 2.8)
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], color="grey", linestyle=":")
        for snapshots in SNAPSHOTS:
            voxels, predicted, occupied = (
                np.sum([walk[f"turbo-map {snapshots}"][name] for walk in walks], axis=0)
                for name in ("voxels", "predicted", "occupied")
            )
            filled = voxels > 0
            given = predicted[filled] / voxels[filled]
            shares = occupied[filled] / voxels[filled]
            axes.plot(given, shares, marker="o", label=str(snapshots))
            print(f"{snapshots} snapshots: {given.round(2)} -> {shares.round(2)}")
        axes.set(xlabel="Probability given", ylabel="Share occupied", xlim=(0, 1), ylim=(0, 1))
        axes.legend(title="Snapshots")
    out.write_bytes(render(figure, "png", dpi=130))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=("score", "report"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="a PNG file for the calibration curve")
    given = parser.parse_args()
    if given.command == "score":
        score_all(given.folder)
        return
    walks = [json.loads(file.read_text()) for file in sorted(given.folder.glob("*.json"))]
    if not walks:
        parser.error(f"{given.folder} has no scores. Run score first.")
    print(table(walks))
    if given.out:
        draw_calibration(walks, given.out)


if __name__ == "__main__":
    main()
