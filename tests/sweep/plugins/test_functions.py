"""Solvers that are given as functions, as in a notebook."""

import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest
from helpers import ROOT, results, run_small, toy

import sweep
from sweep.plugins.functions import sources_of

CELL = """
import numpy as np
from dataclasses import dataclass
from functools import cache
import helper

WORDS, WEIGHTS = {"a", "b", "c"}, np.full(3, 1 / 3)

@dataclass
class Prior:
    scale: float = 1.0

    @property
    def value(self):
        return self.scale * WEIGHTS.sum() * len(WORDS) / 3

def depth(n):
    return 0 if n == 0 else depth(n - 1)

def mine(obs, shrink: float = 1.0):
    import late
    assert shrink < 2, "too much"
    v = np.full(len(obs.B), shrink * obs.occupancy * Prior().value + depth(2) + late.ZERO)
    return v, helper.detect(obs, v)
"""
HELPER = """
import numpy as np
def detect(obs, v):
    return np.linalg.pinv(obs.channel(v)) @ obs.Y[:, obs.Xp.shape[1]:]
"""


@pytest.fixture
def define(monkeypatch):
    Path("helper.py").write_text(HELPER)
    Path("late.py").write_text("ZERO = 0\n")
    monkeypatch.syspath_prepend(os.getcwd())

    def run(text=CELL, name="<cell 1>"):
        namespace = {"__name__": "__main__"}
        exec(compile(text, name, "exec"), namespace)
        return namespace["mine"]

    yield run
    sys.modules.pop("helper", None)


def test_a_function_runs_beside_others_and_replays_once_it_is_gone(define, cli):
    mine = define()
    run = run_small("run", solver=[mine, "genie"], shrink=[0.5, 3], trials=2)
    rows = [row for row in run.trials.to_pylist() if row["solver"] == "python:mine"]
    assert {row["error"] for row in rows} == {None, "AssertionError: too much (mine:22)"}
    assert len(sweep.compare(run, mine, "genie", shrink=0.5))
    Path("helper.py").unlink()
    Path("late.py").unlink()
    script = "import sweep; assert sweep.replay('run', solver='mine', shrink=0.5).matches"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_same_cell_continues_a_run_and_an_edited_one_does_not(define):
    first = results(run_small("run", solver=define(), trials=2))
    again = define("\n# moved\n" + CELL, "<cell 9>")
    assert results(run_small("run", solver=again, trials=3))[:2] == first
    with pytest.raises(sweep.InputError, match="python:mine has changed"):
        run_small("run", solver=define(CELL.replace("1 / 3", "1 / 4")), trials=3)


@pytest.mark.parametrize(
    "edit",
    [('"c"', '"d"'), ("scale: float = 1.0", "scale: float = 2.0"), ("n - 1", "n - 2"),
     ("/ 3\n", "/ 4\n"), ("shrink: float = 1.0", "shrink: float = 0.5")],
)  # fmt: skip
def test_an_edit_of_anything_that_it_uses_is_noticed(define, edit):
    assert sources_of(define(CELL.replace(*edit))).digest != sources_of(define()).digest


def test_another_session_knows_the_same_cell(define):
    script = (
        f"{CELL}\nfrom sweep.plugins.functions import sources_of\nprint(sources_of(mine).digest)"
    )
    seeded = os.environ | {"PYTHONHASHSEED": "7"}
    digest = subprocess.check_output([sys.executable, "-c", script], text=True, env=seeded)
    assert digest.strip() == sources_of(define()).digest


def test_partials_and_lambdas(define):
    mine = define()
    solvers = [partial(mine, shrink=0.5), lambda obs: mine(obs, 0.5), toy("direct")]
    summary = run_small("run", solver=solvers, shrink=0.5, trials=2).summary
    assert {"python:mine", "python:lambda"} < set(summary["solver"].to_pylist())
    assert summary["mse"].to_pylist() == pytest.approx([summary["mse"][0].as_py()] * 3)


def test_the_example_of_the_docs(monkeypatch):
    monkeypatch.setattr(sweep, "launch", partial(sweep.launch, serial=True, plots=False, grid=4))
    example = (ROOT / "docs/python.md").read_text("utf-8").split("```python")[2].split("```")[0]
    exec(example, scope := {"sweep": sweep, "__name__": "__main__"})
    assert scope["run"].summary["solver"].to_pylist().count("python:direct") == 2
    assert (
        len(sweep.launch(solver=scope["direct"], redo=scope["direct"], trials=1, out="r").trials)
        == 1
    )


def test_what_cannot_travel_is_refused_with_the_fix():
    lock = threading.Lock()
    with pytest.raises(sweep.InputError, match=r"cannot be sent to workers.*lock.*inside"):
        run_small("run", solver=lambda obs: lock)


@pytest.mark.slow
def test_in_a_jupyter_kernel_on_ray(define):
    import nbclient
    import nbformat

    cells = [
        CELL,
        "import sweep\nrun = sweep.launch(solver=mine, grid=4, SNR=[0, 9], trials=4, cpus=1)\nrun",
        "sweep.summary(run)",
        "sweep.plot(run)",
        "assert run.summary['failed'].to_pylist() == [0, 0]",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.NotebookClient(notebook, timeout=300).execute()
    launched, table, figure = (cell.outputs[-1].data for cell in notebook.cells[1:4])
    assert "python:mine" in launched["text/html"] and "<table" in table["text/html"]
    assert "image/png" in figure
