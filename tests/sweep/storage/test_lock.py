"""One writer at a time. No test has a file lock's help, and a second machine is made by name."""

import errno
import fcntl
import json
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest
from helpers import results, run_small, toy

import sweep
from sweep.storage import lock
from sweep.storage.lock import Holder, locked
from sweep.storage.status import write_status

QUICK = {"solver": toy("direct"), "trials": 3}


@pytest.fixture(autouse=True)
def _quick_clock(monkeypatch):
    for name, seconds in (
        ("REWRITE_SECONDS", 0.02),
        ("MIN_WATCH_SECONDS", 0.5),
        ("EXPIRY_SECONDS", 1.0),
    ):
        monkeypatch.setattr(lock, name, seconds)


@pytest.fixture
def running():
    path = run_small("run", **QUICK).path
    write_status(path, "running", {})
    return path


def move_to_another_machine(monkeypatch):
    monkeypatch.setattr(lock.platform, "node", lambda: "elsewhere")


def leave_lock(folder, age=0.0, **changes):
    path = folder / f"{lock.LOCK_FILE}left"
    path.write_text(json.dumps(["", *Holder.this(folder.resolve())._replace(**changes)]))
    os.utime(path, (time.time() - age,) * 2)
    return path


def state(folder):
    return sweep.open_run(folder).status["state"]


@pytest.mark.parametrize("skew", [0, 3600, -3600])
def test_a_live_holder_on_another_machine_is_seen_whatever_its_clock(running, monkeypatch, skew):
    with locked(running):
        move_to_another_machine(monkeypatch)
        monkeypatch.setattr(lock.time, "time", lambda now=time.time: now() + skew)
        assert state(running) == "running"
        with pytest.raises(sweep.InputError, match=f"Another launch .process {os.getpid()} on"):
            run_small(running, **QUICK)
    assert state(running) == "stopped" and not list(running.glob(".claim*"))


@pytest.mark.parametrize("age", [0, 3600, -3600])
def test_a_dead_holder_on_another_machine_lapses(running, age, capsys):
    left = leave_lock(running, age, machine="elsewhere")
    assert state(running) == ("stopped" if age else "running")
    assert len(run_small(running, **QUICK | {"trials": 4}).trials) == 4
    assert not left.exists() and "Waiting up to" in capsys.readouterr().err


@pytest.mark.parametrize("change", [{"pid": 2**22 + 1}, {"started": 1e12}])
def test_a_dead_holder_on_this_machine_is_not_waited_for(running, change, capsys):
    leave_lock(running, **change)
    assert state(running) == "stopped"
    run_small(running, **QUICK)
    assert "Waiting" not in capsys.readouterr().err


def test_a_hidden_holder_keeps_the_folder_while_its_heartbeat_goes_on(running, monkeypatch):
    """With hidepid=2, another user's process is absent from /proc, and may not be signalled."""
    with locked(running):
        monkeypatch.setattr(lock.psutil, "Process", Mock(side_effect=psutil.NoSuchProcess(1)))
        monkeypatch.setattr(lock.os, "kill", Mock(side_effect=PermissionError))
        assert lock.is_locked(running)
        with pytest.raises(sweep.InputError, match="Another launch"), locked(running):
            pass
    left = leave_lock(running, age=3600)
    with locked(running):
        assert not left.exists()


def test_a_stale_nfs_handle_is_a_lock_that_has_gone(running, monkeypatch):
    stale = {leave_lock(running, machine="elsewhere").name}

    def failing(method):
        def call(path, *arguments, **options):
            if path.name in stale:
                raise OSError(errno.ESTALE, "Stale file handle")
            return method(path, *arguments, **options)

        return call

    for name in ("open", "unlink"):
        monkeypatch.setattr(Path, name, failing(getattr(Path, name)))
    assert state(running) == "stopped"
    with locked(running) as held:
        stale.update(path.name for path in running.glob(".claim*"))
        with pytest.raises(sweep.RunError, match="taken over"):
            held.check()


def test_a_suspended_holder_on_this_machine_keeps_the_folder_but_not_a_copy(running):
    leave_lock(running, age=3600)
    with pytest.raises(sweep.InputError, match="Another launch"):
        run_small(running, **QUICK)
    assert results(run_small(shutil.copytree(running, "copy"), **QUICK)) == results(running)


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff{", b'["", 1, 2, 3, 4, 5]', b"7"])
def test_a_garbled_lock_lapses(running, content):
    leave_lock(running).write_bytes(content)
    os.utime(running / ".claim-left", (0, 0))
    assert run_small(running, **QUICK).status["state"] == "finished"


def test_of_launches_that_come_at_once_one_is_admitted(running):
    leave_lock(running, age=3600, machine="elsewhere")
    start, end = threading.Barrier(6), threading.Barrier(6)

    def launch(_):
        start.wait()
        try:
            with locked(running):
                return end.wait(60) >= 0
        except sweep.InputError:
            return end.wait(60) < 0

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(launch, range(6))) == 1


def test_a_launch_of_the_first_release_is_respected(running):
    with (running / ".lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert state(running) == "running"
        with pytest.raises(sweep.InputError, match="Another launch"):
            run_small(running, **QUICK)
    assert state(running) == "stopped"


@pytest.mark.parametrize(
    ("deed", "message", "place"),
    [
        ("os.rename('run', 'moved')", "was moved or removed", "moved"),
        ("[os.remove(name) for name in glob.glob('run/.claim*')]", "taken over", "run"),
    ],
)
def test_a_launch_that_loses_its_folder_writes_no_more(deed, message, place):
    Path("mine.py").write_text(
        "import glob, os\n"
        "def f(obs):\n"
        "    if os.path.exists('go'):\n"
        f"        os.remove('go'); {deed}\n"
        "    return obs.B[:, 0] * 0, obs.Y[:2, 5:]\n"
    )
    before = results(run_small("run", solver="mine.py:f", trials=2))
    Path("go").touch()
    with pytest.raises(sweep.RunError, match=message):
        run_small("run", solver="mine.py:f", trials=5)
    assert results(place) == before and Path("run").exists() == (place == "run")
    assert len(run_small(place, solver="mine.py:f", trials=5).trials) == 5
