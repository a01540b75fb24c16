"""What several test files share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import sweep
from sweep.storage.parts import Parts, read_parquet

ROOT = Path(__file__).parents[2]
TOYS = Path(__file__).with_name("toys.py")
SMALL = {"grid": 4, "slots": 20, "pilot_ratio": 0.25, "users": 2, "occupancy": 0.05}
SMALL_ARGUMENTS = [f"{name}={value}" for name, value in SMALL.items()]


def toy(name):
    return f"{TOYS}:{name}"


def run_small(out, *sources, **options):
    """A sweep of small frames, in this process."""
    settings = {"serial": True, "progress": False, "plots": False} | SMALL | options
    return sweep.launch(*sources, out=out, **settings)


def results(run):
    """All rows, timing aside."""
    return sweep.open_run(run).trials.drop_columns("seconds").to_pylist()


def stored_rows(folder):
    try:
        return sum(len(read_parquet(path)) for path in Parts(folder).paths())
    except FileNotFoundError:
        return 0


def command(*arguments):
    return [sys.executable, "-P", "-m", "sweep", *map(str, arguments)]


def spawn(*arguments, log, **options):
    with open(log, "ab") as file:
        return psutil.Popen(command(*arguments), stdout=subprocess.PIPE, stderr=file, **options)


def finish(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=240, check=False, **options
    )


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def with_environment(**values):
    return os.environ | {name: str(value) for name, value in values.items()}


def mrc_ber(snr, branches):
    """Gray 4-QAM over Rayleigh branches of mean symbol SNR `snr` each (Proakis, ch. 14)."""
    from math import comb

    mu = np.sqrt(snr / (2 + snr))
    terms = sum(comb(branches - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(branches))
    return ((1 - mu) / 2) ** branches * terms
