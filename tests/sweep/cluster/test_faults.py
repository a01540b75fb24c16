"""Real processes, disturbed. The same command must then end with an undisturbed run's rows."""

import os
import resource
import signal
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
from helpers import (
    SMALL_ARGUMENTS,
    finish,
    results,
    run_small,
    spawn,
    stored_rows,
    toy,
    wait_until,
    with_environment,
)

import sweep

SWEEP = [f"solver={toy('slow')}", "snr_db=0,5", "trials=30"]
LAUNCH = ["launch", *SWEEP, *SMALL_ARGUMENTS, "--out", "run", "--cpus", "2", "--no-plots"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return results(run_small(tmp_path_factory.mktemp("calm") / "run", *SWEEP))


@pytest.fixture
def driver(tmp_path):
    """A launch that has saved some rows, and whose workers wait for the file `open`."""
    environment = with_environment(TOY_GATE=tmp_path)
    process = spawn(*LAUNCH, log="log", env=environment, process_group=0)
    try:
        wait_until(lambda: stored_rows(Path("run")) and list(tmp_path.glob("*.stalled")), "rows")
        process.family = process.children(recursive=True)
        yield process
    finally:
        for member in (*getattr(process, "family", ()), process):
            if member.is_running():
                member.kill()


def all_gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return wait_until(lambda: not any(map(alive, processes)), "Ray's processes to end", 60)


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGUSR1, signal.SIGKILL], ids=lambda n: n.name
)
def test_a_signalled_driver(driver, number, undisturbed, cli):
    assert "running" in cli("status", "run").out
    assert "Another launch" in cli(*LAUNCH).err
    saved = len(pq.read_table("run/trials"))
    # A terminal sends Ctrl-C to the process group, and a scheduler may warn every process.
    for member in [driver, *driver.family * (number == signal.SIGUSR1)]:
        with suppress(ProcessLookupError):
            (os.killpg if number == signal.SIGINT else os.kill)(member.pid, number)
    killed = number == signal.SIGKILL
    assert driver.wait(60) == (-number if killed else 128 + number)
    assert all_gone(driver.family) and "Traceback" not in Path("log").read_text()
    run = sweep.open_run("run")
    assert run.status["state"] == ("stopped" if killed else "interrupted")
    assert saved <= len(run.trials) < 60 and (killed or len(run.trials) == run.status["done"])
    assert cli(*LAUNCH, "--serial").status == 0 and results("run") == undisturbed


def test_a_killed_worker(driver, undisturbed, tmp_path):
    os.kill(int(next(tmp_path.glob("*.stalled")).stem), signal.SIGKILL)
    Path("open").touch()
    out = driver.communicate(timeout=120)[0].decode()
    assert driver.returncode == 0 and results("run") == undisturbed
    assert "its trials run again" in Path("log").read_text()
    assert len(out.splitlines()) == 3, "stdout holds the summary alone"


def test_a_full_disk(undisturbed):
    """A limit on file size makes writes fail as a full disk does: partway."""

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    before = results(run_small("run", *SWEEP[:2], trials=5))
    serial = [*LAUNCH, "--serial"]  # Ray's own files would meet the limit too
    ended = finish(*serial, preexec_fn=limit)
    assert (
        ended.returncode == 1 and "Cannot write" in ended.stderr and "Traceback" not in ended.stderr
    )
    assert results("run") == before and not list(Path("run").rglob(".writing*"))
    assert finish(*serial).returncode == 0 and results("run") == undisturbed


@pytest.mark.parametrize(("fault", "message"), [("crash", "3 times"), ("stuck", "trial_timeout")])
def test_a_trial_that_ends_its_worker_fails_alone(fault, message):
    common = {"solver": toy("faulty"), "trials": 2}
    expected = [row["status"] for row in results(run_small("calm", **common))]
    limit = 0.5 if fault == "stuck" else None
    rows = results(
        run_small("run", serial=False, cpus=2, fault=fault, trial_timeout=limit, **common)
    )
    assert [row["status"] for row in rows] == expected and set(expected) == {"ok", "failed"}
    assert message in rows[expected.index("failed")]["error"]
