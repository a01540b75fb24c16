"""Which version of each solver, world and metric a launch runs: never two in one curve."""

from collections.abc import Collection, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.worlds import WITH_GEOMETRY
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.spec.spec import Spec
from sweep.storage.manifest import Manifest, describe
from sweep.storage.stored import Stored


def replaced(path: Path, manifest: Manifest, spec: Spec, redo: Collection[str]) -> list[str]:
    """Solvers, worlds and metrics: those in `redo`, and the changed ones that have no results.

    Other changed ones are refused.
    """
    then = {name: entry["revision"] for name, entry in manifest.entries.items()}
    now = {name: describe(spec, name)["revision"] for name in (*spec.axes["solver"], *spec.plugins)}
    known = [name for name in now if name in then and name not in redo]
    changed = [n for n in known if (not manifest.can_run(n) if n in SOLVERS else then[n] != now[n])]
    for name in changed:
        summary = Stored(path).summary
        results = pc.and_(made_by(summary, manifest, name), pc.is_valid(summary["seconds"]))
        if pc.any(results).as_py():
            raise InputError(
                f"{name} has changed since it wrote its results in {path} (revision "
                f"{then[name]}, now {now[name]}). Recompute them with --redo {name}, or "
                "choose another --out."
            )
    # The first revision of the first five solvers knows one carrier and no room.
    first = [n for n in known if n in DEFAULT_SOLVERS and then[n] == 1 < now[n]]
    if first and (setting := next(_wideband(spec), None)):
        raise InputError(
            f"{path} holds results of revision 1 of {', '.join(first)}, which does not support "
            f"{setting}. Choose another --out, or recompute them with --redo {','.join(first)}."
        )
    return [*redo, *changed]


def made_by(table: pa.Table, manifest: Manifest, label: str) -> pa.ChunkedArray:
    """Which trials or summary rows a solver, a world or a metric had a part in."""
    role = manifest.plugins.get(label, {}).get("role", "solver")
    if role != "metric":
        return pc.equal(table["solver" if role == "solver" else "channels"], label)
    return pc.is_valid(table["solver"])  # a stored trial cannot be scored anew


def _wideband(spec: Spec) -> Iterator[str]:
    if spec.meets(WITH_GEOMETRY):
        yield "channels=room"
    if "subcarriers" not in spec.options:
        yield from (f"subcarriers={k}" for k in spec.axes.get("subcarriers", ()) if k > 1)


def earlier_revisions(path: Path, manifest: Manifest, spec: Spec) -> Iterator[str]:
    """A note on the solvers that go on with a revision other than the newest."""
    behind = {
        n for (n, room), r in manifest.revisions.items() if r < SOLVERS[n].form(room).revision
    }
    if names := [name for name in dict.fromkeys(spec.axes["solver"]) if name in behind]:
        yield (
            f"Note: {path} keeps the earlier revision of {', '.join(names)} that it started with. "
            f"To recompute with the quicker, current one, add --redo {','.join(names)}"
        )


def unscored(path: Path, manifest: Manifest, spec: Spec) -> Iterator[str]:
    """A note on each of the folder's metrics that this launch does not compute."""
    for label, entry in manifest.plugins.items():
        if entry["role"] == "metric" and label not in spec.plugins:
            yield (
                f"Note: {path} has the metric {label}, but this launch does not. Points that get "
                f"new trials lose it. To keep it, add score={label}"
            )
