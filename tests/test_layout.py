"""The shape of the project: its imports and its public names."""

import inspect
import re
import subprocess
import sys

import pytest
from helpers import ROOT

import sweep


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("scenarios", "solvers|sweep|ray|pyarrow|rich"), ("solvers", "sweep|ray|pyarrow|rich")],
)
def test_imports_run_one_way(package, forbidden):
    files = list((ROOT / package).rglob("*.py"))
    pattern = re.compile(rf"^\s*(from|import) ({forbidden})\b", re.M)
    assert files and not [path for path in files if pattern.search(path.read_text("utf-8"))]


def imported_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_help_imports_nothing_heavy():
    assert not imported_by("import sweep.cli") & {"numpy", "ray", "pyarrow", "numba", "matplotlib"}


def test_reading_a_run_never_imports_ray(study):
    calls = "sweep.plot(r); sweep.compare(r, 'genie', 'bi-isac'); sweep.report(r, out='r.html')"
    assert "ray" not in imported_by(f"import sweep\nr = {str(study.path)!r}\n{calls}")


RELEASED = {
    "launch": "out cpus address serial fail_fast retry_failed redo progress plots",
    "plan": "cpus measure",
    "threshold": "target resolution out cpus address serial redo progress",
    "reproduce": "out solver quick trials seed cpus address serial progress",
    "open_run": "path",
    "plot": "run x y series heatmap title out",
    "compare": "run first second metrics",
    "replay": "run trial out export",
    "report": "run out",
    "solve": "solver out format overwrite",
    "scene": "file grid up out",
    "bench": "suite solver",
    "Estimate": "v X occupied iterations history",
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_remain(name):
    assert set(RELEASED[name].split()) <= set(inspect.signature(getattr(sweep, name)).parameters)
