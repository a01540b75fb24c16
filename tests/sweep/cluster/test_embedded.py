import ipaddress
import os
import pty
import re
import time
from contextlib import suppress
from pathlib import Path

import psutil
from helpers import (
    SMALL_ARGUMENTS,
    command,
    results,
    run_small,
    spawn,
    toy,
    wait_until,
    with_environment,
)

SWEEP = ["snr_db=-5,5", "critical_angle_deg=90", "target_errors=8", "min_trials=5", "max_trials=20"]
LAUNCH = ["launch", *SWEEP, *SMALL_ARGUMENTS, "--no-plots"]


def on_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_a_local_run_stays_local_and_its_rows_do_not_depend_on_the_cpus(tmp_path):
    """Among files that would hide our packages, and with settings that would mislead Ray."""
    Path("sweep.py").write_text("raise SystemExit('the wrong sweep')")
    Path("solvers").mkdir()
    Path("solvers/__init__.py").write_text("raise SystemExit('the wrong solvers')")
    (long := tmp_path / ("long" * 20)).mkdir()
    misleading = with_environment(RAY_ADDRESS="127.0.0.1:1", TMPDIR=long, OMP_NUM_THREADS=4)
    driver = spawn(*LAUNCH, "--cpus", "2", "--out", "two", log="log", env=misleading)
    hosts, programs = set(), set()
    while driver.poll() is None:
        with suppress(psutil.Error):
            for process in (driver, *driver.children(recursive=True)):
                programs.add(" ".join(process.cmdline()[:3]))
                for link in process.net_connections():
                    hosts |= {end.ip for end in (link.laddr, link.raddr) if end}
        time.sleep(0.1)
    assert driver.returncode == 0, Path("log").read_text()
    assert hosts and all(map(on_loopback, hosts)), hosts
    assert any("raylet" in program for program in programs)
    assert not any("dashboard.py" in program for program in programs), (
        "it probes metadata addresses"
    )
    assert "\x1b" not in Path("log").read_text(), "without a terminal, lines are plain"
    assert results("two") == results(run_small("here", *SWEEP))


PACED = """
import time
import numpy as np

def f(obs):
    time.sleep(0.1)
    return np.zeros(len(obs.B)), np.linalg.pinv(obs.H) @ obs.Y[:, obs.Xp.shape[1] :]
"""


def test_the_live_display_on_one_cpu():
    Path("paced.py").write_text(PACED)  # the others alone can end between two refreshes
    solvers = "solver=paced.py:f,al-isac,bi-isac,scma-irs-mpa,turbo-ep,genie"
    ours, theirs = pty.openpty()
    terminal = with_environment(TERM="xterm", COLUMNS=120, LINES=30)
    driver = psutil.Popen(
        command(*LAUNCH, solvers, "--cpus", "1", "--out", "one"), stderr=theirs, env=terminal
    )
    os.close(theirs)
    screen = b""
    with suppress(OSError):
        while chunk := os.read(ours, 65_536):
            screen += chunk
    text = re.sub(r"\x1b\[[\d;?]*\w", "", screen.decode())
    assert driver.wait() == 0 and b"\x1b[?25h" in screen, "the cursor is shown again"
    assert re.search(r"VOER +-5 +\d\.\de-0\d ±\d+%", text) and "trials/s" in text and "ETA" in text
    assert results("one") == results(run_small("here", *SWEEP, solvers))


def test_a_node_that_is_short_of_memory_fails_no_trial():
    """Ray kills every worker, since this machine always seems full to it."""
    full = with_environment(RAY_memory_usage_threshold=0.0001, TOY_GATE=Path.cwd())
    launch = ["launch", f"solver={toy('slow')}", "trials=30", *SMALL_ARGUMENTS, "--cpus", "1"]
    driver = spawn(*launch, "--out", "run", log="log", env=full)
    try:
        wait_until(lambda: "Waiting for free memory" in Path("log").read_text(), "a kill")
    finally:
        driver.terminate()
    assert driver.wait(60) == 143 and "because its node is short" in Path("log").read_text()
    assert all(row["status"] == "ok" for row in results("run"))
