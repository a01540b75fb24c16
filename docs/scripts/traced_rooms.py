"""The tables of `image` in rooms that Sionna RT traced.

    python docs/scripts/traced_rooms.py trace --seed 2027 --out rooms
    python docs/scripts/traced_rooms.py score rooms
    python docs/scripts/traced_rooms.py draw rooms/closed-00-smooth-real.npz --out room.png

`trace` needs Sionna RT. It writes each room of `room_kinds.py` as two files for `image`, one with
exact radios and one with real ones, each with its truth beside it. `score` images them and prints
Markdown. `--only 'closed-*-real'` scores some of them. `draw` shows one room's images side by side.
Seeds 1 and 2026 served for tuning.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from room_baselines import NOISE_DB
from room_kinds import PLANS, Built, Plan, build
from room_scores import score_file, tables

from scenarios.observation import Knowledge
from scenarios.room.geometry import Geometry
from scenarios.room.paths import phasor
from scenarios.room.radios import with_geometry_errors, with_hardware_errors
from scenarios.scenario import Scenario
from scenarios.tracing.store import traced_once

RADIOS = {
    "exact": Scenario(channels="room"),
    "real": Scenario(
        channels="room",
        clock_error_ns=20,
        phase_sync=False,
        antenna_phase_error_deg=10,
        antenna_gain_error_db=0.5,
        position_error_m=0.1,
        wall_error_m=0.03,
    ),
}


def clock_fault(kind: str, geometry: Geometry, rng: np.random.Generator) -> np.ndarray:
    """A factor for G that no clock of a user or of an AP explains."""
    baseband = (geometry.frequencies - geometry.frequencies.mean())[:, None, None]
    shape = len(geometry.ap), len(geometry.user_positions)
    late = 1e-9 * RADIOS["real"].clock_error_ns * rng.standard_normal(shape)
    cycles = {
        "link clocks": baseband * late[geometry.ap],
        "antenna clocks": baseband * late[:, :1],
        "subcarrier phases": rng.random(baseband.shape),
    }
    return phasor(cycles[kind])


def write_room(plan: Plan, built: Built, seed: int, index: int, folder: Path) -> None:
    """The files' origin is the corner of the stated room."""
    setting, own_scene, (origin, far) = built
    G, rng = traced_once(setting, own_scene), np.random.default_rng([seed, index, 1])
    true = replace(
        setting.geometry,
        antenna_positions=setting.geometry.antenna_positions - origin,
        user_positions=setting.geometry.user_positions - origin,
        room=far - origin,
    )
    if plan.group == "clocks":
        G = G * clock_fault(plan.kind, true, rng)
    noise = rng.standard_normal((*G.shape, 2)).view(complex)[..., 0]
    noise *= np.sqrt(np.mean(abs(G) ** 2) * 10 ** (NOISE_DB / 10) / 2)
    for name, radios in RADIOS.items():
        told = with_geometry_errors(
            Knowledge(true.direct(), true.hops, None, true), radios, seed, index
        ).geometry
        assert told is not None
        stem = f"{plan.group}-{index:02}-{plan.kind.replace(' ', '_')}-{name}"
        np.savez(
            folder / f"{stem}.npz",
            G=with_hardware_errors(G, true, radios, seed, index) + noise,
            frequencies=told.frequencies,
            antenna_positions=told.antenna_positions,
            ap=told.ap,
            user_positions=told.user_positions,
            room=told.room,
        )
        truth = {
            "group": plan.group,
            "kind": plan.kind,
            "finish": plan.finish,
            "radios": name,
            "boxes": (setting.boxes - origin).tolist(),
            "users": true.user_positions.tolist(),
            "corners": [(0 - origin).tolist(), (setting.geometry.room - origin).tolist()],
        }
        (folder / f"{stem}.truth.json").write_text(json.dumps(truth))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    trace, score, draw = map(commands.add_parser, ("trace", "score", "draw"))
    trace.add_argument("--seed", type=int, required=True)
    trace.add_argument("--out", type=Path, required=True)
    score.add_argument("folder", type=Path)
    score.add_argument("--only", default="*", help="a pattern for the files' names, without .npz")
    draw.add_argument("file", type=Path)
    draw.add_argument("--out", type=Path, required=True, help="a PNG file")
    given = parser.parse_args()

    if given.command == "trace":
        given.out.mkdir(parents=True, exist_ok=True)
        for index, plan in enumerate(PLANS):
            built = build(plan, np.random.default_rng([given.seed, index]))
            write_room(plan, built, given.seed, index, given.out)
            print(f"{index + 1} of {len(PLANS)}: {plan.group}, {plan.kind}", file=sys.stderr)
        return
    if given.command == "draw":
        if not given.file.with_suffix(".truth.json").exists():
            parser.error(f"{given.file} has no truth beside it. Run trace first.")
        score_file(given.file, given.out)
        return
    files = sorted(given.folder.glob(f"{given.only}.npz"), key=lambda x: x.name.split("-")[1:])
    files = [file for file in files if file.with_suffix(".truth.json").exists()]
    if not files:
        parser.error(f"{given.folder} has no {given.only}.npz with its truth. Run trace first.")
    scores = []
    for file in files:
        score = score_file(file)
        scores.append(score)
        remark = ", refused" if score.refused else ""
        print(f"{file.stem}: F {score.found.f_score:.3f}{remark}", file=sys.stderr)
    print(tables(scores))


if __name__ == "__main__":
    main()
