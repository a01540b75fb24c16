import re

import pytest
from helpers import SMALL, run_small
from rich.console import Console

from sweep.display import live
from sweep.display.results import results_table

ROOM = {"channels": "room", "subcarriers": 2, "antennas": 4, "iterations": 3}
EVERY_SOLVER = "al-isac,bi-isac,turbo-ep,genie,turbo-sbl,turbo-focus,backprojection,omp,blind"


@pytest.fixture
def screen(monkeypatch):
    """Run a sweep, and return its last table at a terminal's size, and its summary."""
    seen = []
    monkeypatch.setattr(live.Display, "update", lambda self, _, jobs: seen.append((self, [*jobs])))

    def shown(width, height, **parameters):
        run = run_small("run", progress=True, trials=2, **parameters)
        display, jobs = seen[-1]
        console = Console(width=width, color_system=None)
        with console.capture() as captured:
            console.print(results_table(display._spec, jobs, width, height))
        lines = [line.rstrip() for line in captured.get().splitlines()]
        assert len(lines) <= height and "…" not in captured.get()
        return lines, run.summary.to_pylist()

    return shown


def test_a_wide_terminal_has_each_mean_with_its_interval(screen):
    lines, summary = screen(200, 40, solver="bi-isac,genie", snr_db="-5,0")
    assert lines[0].split() == ["snr_db", "bi-isac", "genie"]
    means = re.findall(r"(\S+) \[", lines[1])
    at_the_first_point = [row["ber"] for row in summary if row["snr_db"] == -5]
    assert lines[1].split()[:2] == ["BER", "-5"]
    assert [float(mean) for mean in means] == pytest.approx(at_the_first_point, rel=0.01)
    assert lines[-1] == "Brackets: 95% CI."


def test_a_small_terminal_names_every_solver_in_full(screen):
    lines, _ = screen(80, 19, solver=EVERY_SOLVER, snr_db="0,10", users=[SMALL["users"], 3], **ROOM)
    words = " ".join(lines).split()
    for solver in EVERY_SOLVER.split(","):
        assert solver in words or set(re.split("(?<=-)", solver)) <= set(words)
    assert "isac-sweep summary" in lines[-1]
