"""What a comparison leaves out, or cannot hold equal. Its reader must be told of each."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sweep.analysis.captions import joined
from sweep.analysis.comparison.pairs import Pair, Sides
from sweep.analysis.select import has, rows_of, shown, varying
from sweep.messages import counted
from sweep.storage.columns import parameter_columns
from sweep.storage.stored import Stored

MAX_NAMED_POINTS = 5  # of those without a partner; more are only counted


def side_name(run: Stored, axis: str, value: object) -> str:
    """Name one side as it is typed."""
    return str(value) if axis == "solver" else f"{axis}={shown(run, axis, value)}"


def failed_trials(run: Stored, summary: pa.Table, sides: Sides, pairs: Sequence[Pair]) -> list[str]:
    """Say how many trials of each side failed, if any did."""
    counts = []
    for value, numbers in (
        (sides.first, {pair.first for pair in pairs}),
        (sides.second, {pair.second for pair in pairs}),
    ):
        rows = summary.select(["trials", "failed"]).take(sorted(numbers)).to_pylist()
        failed = sum(row["failed"] for row in rows)
        if failed:
            trials = counted(sum(row["trials"] for row in rows), "trial")
            counts.append(f"{side_name(run, sides.axis, value)} failed in {failed:,} of {trials}")
    if not counts:
        return []
    return [
        f"{joined(counts)}. Those frames are left out for both sides, which can flatter the side "
        f"that fails. `isac-sweep status {run.members[0].name}` shows why."
    ]


def unmatched_points(run: Stored, jobs: pa.Table, sides: Sides, pairs: Sequence[Pair]) -> list[str]:
    """Name the points that only one side has."""
    names = [name for name in ("solver", *varying(run, jobs)) if name != sides.axis]
    paired = np.zeros(len(jobs), bool)
    paired[[number for pair in pairs for number in (pair.first, pair.second)]] = True
    unpaired = rows_of(jobs.filter(~paired), [sides.axis, *names])
    notes = []
    for value in (sides.first, sides.second):
        alone = [row for row in unpaired if row[sides.axis] == value and has(run, row, sides.axis)]
        if not alone:
            continue
        points = []
        for row in alone[:MAX_NAMED_POINTS]:
            held = [name for name in names if has(run, row, name)]
            points.append(" ".join(f"{name}={shown(run, name, row[name])}" for name in held))
        if len(alone) > MAX_NAMED_POINTS:
            points.append("…")
        notes.append(
            f"Not compared, since only {side_name(run, sides.axis, value)} was run there: "
            f"{counted(len(alone), 'point')} ({'; '.join(points)})."
        )
    return notes


def differing_noise(run: Stored, firsts: pa.Table, seconds: pa.Table) -> list[str]:
    """Warn if two layouts are compared at the same SNR, rather than at the same noise power."""
    names = ["layout", "snr_reference"]
    if not set(names) <= parameter_columns(run.manifest.options).keys():
        return []
    pairs = zip(firsts.select(names).to_pylist(), seconds.select(names).to_pylist(), strict=True)
    for first, second in pairs:
        same_noise = first["snr_reference"] == second["snr_reference"] == "budget"
        if first["layout"] != second["layout"] and not same_noise:
            return [
                "Note: each layout has its own noise level here, which cancels its path loss. "
                "For one noise level, launch with snr_reference=budget."
            ]
    return []
