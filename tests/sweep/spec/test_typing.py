"""Command lines and files as users of other tools write them."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import sweep
from sweep.cli import app
from sweep.cli.arguments import mended
from sweep.spec.loading import load_spec, load_sweep

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("launch --snr_db 5 --solver genie", "snr_db=5 solver=genie"),
        ("launch --snr-db=-5:5:5 --trace --serial", "snr-db=-5:5:5 trace=true --serial"),
        ("launch --SNR -5 0 5 a.yaml --shrink 0.5", "'SNR=-5 0 5' a.yaml shrink=0.5"),
        ("launch snr_db = -5 users =2 aps= 3", "snr_db=-5 users=2 aps=3"),
        ("launch snr_db=[0 -5 -10] --fail_fast", "'snr_db=[0 -5 -10]' --fail-fast"),
        ("summary runs/a --solver genie --format csv", "runs/a solver=genie --format csv"),
        ("scene a.obj grid=16 scene_fill=solid", "a.obj --grid 16 --scene-fill solid"),
        ("launch --out a=b --seed -1 --serail snr_db=15 dB", None),
        ("launch --out x= study.yaml", None),
        ("launch -- --snr_db", None),
        ("threshold snr_db=-5:20 --target ber=1e-3", None),
        ("solve f.npz iterations=3 1.npz --solver genie", None),
    ],
)
def test_a_command_line_is_mended(typed, meant):
    Path("1.npz").touch()
    command, *arguments = shlex.split(typed)
    assert mended(COMMANDS[command], arguments) == (shlex.split(meant) if meant else arguments)


def test_the_command_reads_what_is_mended(cli):
    typed = "plan --snr_db [0 -5] --solver [genie bi-isac] numUsers = 2 --trials 10k --no-measure"
    status, out, _ = cli(*typed.split())
    lines = {
        line.split()[0]: " ".join(line.split()[1:]) for line in out.splitlines() if line.strip()
    }
    assert status == 0 and lines["trials"].startswith("40,000")
    assert (lines["snr_db"], lines["solver"], lines["users"]) == ("0, -5", "genie, bi-isac", "2")


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("N_P=10", "pilot_ratio=0.1"),
        ("N_V=512", "grid=8"),
        ("out=runs/x", "Write --out"),
        ("EbN0=5", "Give snr_db"),
        ("study.toml", "no specification file"),
    ],
)
def test_a_name_from_elsewhere_gets_the_form_that_works(typed, advice):
    with pytest.raises(sweep.InputError, match=advice):
        load_spec([typed])


def test_one_step_of_a_loop_over_arange_is_zero():
    assert load_spec([{"snr_db": -2.2e-16}]).axes["snr_db"] == [0]


def test_toml():
    text = 'snr_db = "0:5:10"\npilot_ratio = [0.1, 0.5]\ntrace = true\ntime_budget = 01:30:00\n'
    Path("study.toml").write_text(text, "utf-8-sig")
    spec = load_spec(["study.toml"])
    assert (spec.axes["snr_db"], spec.axes["pilot_ratio"]) == ([0, 5, 10], [0.1, 0.5])
    assert spec.axes["trace"] == [True] and spec.controls.time_budget == 5400
    for more, message in [("users = 0", "line 5: users=0"), ("users = 1:4", "line 5.*in quotes")]:
        Path("study.toml").write_text(text + more)
        with pytest.raises(sweep.InputError, match=message):
            load_spec(["study.toml"])


def test_none_is_not_given_unless_it_is_a_value():
    Path("a.yaml").write_text("seed: 3\ntrials: 7\nsolver: genie\nassumed_occupancy: 1%\n")
    nothing = dict.fromkeys(("seed", "trials", "solver", "users", "zip", "assumed_occupancy"))
    spec = load_sweep("a.yaml", nothing)
    assert (spec.controls.seed, spec.controls.trials) == (3, 7)
    assert spec.axes == {"solver": ["genie"], "assumed_occupancy": [None]}
    assert load_sweep({"trials": None, "max_trials": 50, "users": None}).name == "quickstart"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "sweep", "--version"]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 1 and ended.stderr.count("\n") == 1 and "No space" in ended.stderr
