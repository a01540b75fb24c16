"""Which version of each solver a launch into a folder runs: never two in one curve."""

from collections.abc import Collection, Iterator
from pathlib import Path

from scenarios.errors import InputError
from scenarios.worlds import WITH_GEOMETRY
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.spec.spec import Spec
from sweep.storage.manifest import Manifest, describe_solver
from sweep.storage.stored import Stored


def replaced_solvers(
    path: Path, manifest: Manifest, spec: Spec, redo: Collection[str]
) -> list[str]:
    """Those in `redo`, and those that cannot go on and have no results. Others are refused."""
    then = {name: solver["revision"] for name, solver in manifest.solvers.items()}
    now = {name: describe_solver(spec, name)["revision"] for name in spec.axes["solver"]}
    known = [name for name in now if name in then and name not in redo]
    changed = [n for n in known if (not manifest.can_run(n) if n in SOLVERS else then[n] != now[n])]
    for row in Stored(path).summary.to_pylist() if changed else ():
        if (name := row["solver"]) in changed and row["trials"] > row["failed"]:
            raise InputError(
                f"{name} has changed since it wrote its results in {path} (revision "
                f"{then[name]}, now {now[name]}). Recompute them with --redo {name}, or "
                "choose another --out."
            )
    # The first revision of the first five solvers knows one carrier and no room.
    first = [n for n in known if n in DEFAULT_SOLVERS and then[n] == 1 < now[n]]
    if first and (setting := next(_wideband(spec), None)):
        raise InputError(
            f"{path} holds results of revision 1 of {', '.join(first)}, which cannot serve "
            f"{setting}. Choose another --out, or recompute them with --redo {','.join(first)}."
        )
    return [*redo, *changed]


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
            f"Note: {path} goes on with the earlier revision of {', '.join(names)} that began it. "
            f"To recompute with the quicker, current one, add --redo {','.join(names)}"
        )
