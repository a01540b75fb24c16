"""What a release gives to scripts. To record it: python tests/support/release.py > FIXTURE."""

import hashlib
import inspect
import json
import tempfile
from contextlib import chdir
from pathlib import Path

import pyarrow.parquet as pq
import typer.main

import sweep
from sweep.cli import app
from sweep.commands.launch import run_folder
from sweep.spec.jobs import expand
from sweep.spec.loading import load_sweep


def preset(name):
    spec = load_sweep(name, {})
    # A folder's rows are found by these keys, so with other keys it would be computed again.
    keys = sorted(job.key for job in expand(spec))
    return {
        "axes": spec.axes,
        "zip": spec.zipped,
        "trials": spec.controls.trials,
        "seed": spec.controls.seed,
        "jobs": len(keys),
        "jobs_sha256": hashlib.sha256(json.dumps(keys).encode()).hexdigest()[:16],
        "folder": run_folder(None, spec, "sweep").as_posix(),
        "folder_with_seed_7": run_folder(None, load_sweep(name, {"seed": 7}), "sweep").as_posix(),
    }


def columns():
    """This writes into the current folder."""
    quiet = {"serial": True, "progress": False}
    small = quiet | {"grid": 4, "slots": 20, "iterations": 5, "trials": 2}
    run = sweep.launch(out="a", solver="al-isac,bi-isac", plots=False, **small)
    search = {"solver": "bi-isac", "snr_db": "0:10", "target": "ber=0.1", "resolution": 10}
    sweep.replay(run, solver="bi-isac", trial=0, export="frame.npz")
    tables = {
        "trials": run.trials,
        "summary": run.summary,
        "sweep.summary": sweep.summary(run),
        "sweep.compare": sweep.compare(run, "al-isac", "bi-isac"),
        "sweep.threshold": sweep.threshold(out="b", **search, **small),
        "sweep.solve": sweep.solve("frame.npz"),
        "sweep.reproduce": sweep.reproduce("convergence", out="c", trials=1, **quiet),
        "trials/": pq.read_table("a/trials"),
        "summary.parquet": pq.read_table("a/summary.parquet"),
        "threshold.parquet": pq.read_table("b/threshold.parquet"),
    }
    evidence = Path("c/evidence-convergence.csv").read_text("utf-8").splitlines()[0]
    names = {name: table.column_names for name, table in tables.items()}
    return names | {"evidence.csv": json.loads(f"[{evidence}]")}


def flags():
    return {
        name: [x for p in command.params for x in (*p.opts, *p.secondary_opts) if x[0] == "-"]
        for name, command in typer.main.get_command(app).commands.items()
    }


def interface(name):
    """Of a public function or class."""
    public = getattr(sweep, name)
    failure = inspect.isclass(public) and issubclass(public, Exception)
    given = () if failure else inspect.signature(public).parameters.values()
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind is not p.KEYWORD_ONLY],
        "variadic": [p.kind.name for p in given if p not in named],
        "required": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
        "members": [] if failure else [x for x in dir(public) if x[0] != "_"],
    }


if __name__ == "__main__":
    presets = sorted(path.stem for path in Path(sweep.__file__).parent.glob("presets/*.yaml"))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        record = {
            "presets": {name: preset(name) for name in presets},
            "columns": columns(),
            "flags": flags(),
            "api": {n: interface(n) for n in sweep.__all__ if callable(getattr(sweep, n))},
        }
    parts = (
        f'  "{part}": {{\n'
        + ",\n".join(f'    "{name}": {json.dumps(value)}' for name, value in entries.items())
        + "\n  }"
        for part, entries in record.items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
