import re

import pytest
from helpers import SMALL, SMALL_ARGUMENTS, run_small
from rich.console import Console

import sweep
from sweep.cli import ending
from sweep.display import live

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
            console.print(live.results_so_far(display._spec, jobs, width, height))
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


def test_a_launch_ends_in_one_screen_on_a_terminal_and_with_every_row_elsewhere(cli, monkeypatch):
    solvers = ["al-isac", "bi-isac", "turbo-ep", "genie"]
    command = ["launch", *SMALL_ARGUMENTS, f"solver={','.join(solvers)}", "snr_db=-8:4:8"]
    command += ["iterations=5", "--trials", 3, "--serial", "--no-plots", "--out", "run"]
    assert len(cli(*command).out.splitlines()) == 1 + 4 * 5

    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")
    monkeypatch.setenv("TERM", "unknown")  # no colours
    monkeypatch.setattr(ending.sys.stdout.__class__, "isatty", lambda _: True, raising=False)
    _, out, err = cli(*command)
    heading, first, *_ = lines = out.splitlines()
    assert len(lines) + len(err.splitlines()) < 24 and max(map(len, lines)) <= 80
    assert heading.split() == ["snr_db", *solvers]
    expected = sweep.summary("run", snr_db=-8)["ber"].to_pylist()
    shown = [float(number) for number in re.findall(r"\d\.\d+e-\d+", first)]
    assert shown == pytest.approx(expected, rel=0.05)
