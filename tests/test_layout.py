"""The shape of the project: its imports and its public names."""

import ast
import inspect
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

import sweep

SOURCES = [p for name in ("scenarios", "solvers", "sweep") for p in (ROOT / name).rglob("*.py")]
# Each imports only those on earlier lines.
SWEEP_LAYERS = """
    entry messages plugins
    parameters
    files stats
    spec
    storage
    trials
    analysis cluster display
    imaging session
    tuning
    commands
    benchmarks paper
    __init__
    cli
    __main__ _isac_sweep
"""


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


@cache
def imports():
    """By module, with those inside functions and those for type checkers alone."""
    modules, graph = set(map(module_of, SOURCES)), {}
    for path in SOURCES:
        graph[module_of(path)] = found = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                base = getattr(node, "module", alias.name)
                named = (
                    f"{base}.{alias.name}",
                    f"{base}.{alias.name}.__init__",
                    f"{base}.__init__",
                )
                found.add(next((name for name in named if name in modules), base))
    return graph


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("scenarios", "solvers sweep ray pyarrow rich"), ("solvers", "sweep ray pyarrow rich")],
)
def test_imports_run_one_way(package, forbidden):
    used = [names for module, names in imports().items() if module.startswith(package)]
    assert used and {n.partition(".")[0] for n in set().union(*used)}.isdisjoint(forbidden.split())


def test_the_packages_inside_sweep_are_layers():
    level = {n: at for at, line in enumerate(SWEEP_LAYERS.splitlines()) for n in line.split()}
    inside = [
        (module, name)
        for module, names in imports().items()
        for name in names
        if module.startswith("sweep.") and name.startswith("sweep.")
        if module.split(".")[1] != name.split(".")[1]
    ]
    assert inside
    assert not [(a, b) for a, b in inside if level[b.split(".")[1]] >= level[a.split(".")[1]]]


def test_no_imports_run_in_a_circle():
    assert len(list(TopologicalSorter(imports()).static_order())) >= len(SOURCES)


def test_only_the_registry_knows_earlier_revisions():
    users = {m for m, names in imports().items() if any(".released." in n for n in names)}
    assert {m for m in users if ".released." not in m} == {"solvers.registry"}


def test_no_two_classes_share_a_name():
    texts = (path.read_text("utf-8") for path in SOURCES)
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert names and not [name for name, count in names.items() if count > 1]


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
