"""What is no solver's fault must cost no row and fail no trial."""

import errno
import os
import signal
import threading
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import SMALL, SMALL_ARGUMENTS, results, run_small, stored_rows, toy, wait_until

import sweep
from sweep.commands.launch import run_sweep
from sweep.session import background, recorder
from sweep.session.signals import Interrupted
from sweep.spec.loading import load_spec
from sweep.storage import folder
from sweep.storage.parts import Parts
from sweep.trials import compiling, stopwatch, worker
from sweep.trials.executor import SerialExecutor

QUICK = {"solver": toy("direct"), "trials": 4}


def solver_that(deed, when="True"):
    """A solver that does `deed` in its third call and, while `when` holds, in later ones."""
    Path("mine.py").write_text(
        "import errno, glob, os, signal, time\nimport numpy as np\ncalls = 0\n"
        "def f(obs):\n"
        "    global calls\n"
        "    calls += 1\n"
        f"    if calls >= 3 and ({when}):\n"
        f"        {deed}\n"
        "    return obs.B[:, 0] * 0, obs.Y[:2, 5:]\n"
        f"# {Path.cwd()}\n"
    )
    return "mine.py:f"


NAMES = ["run-17:00", "snr0:5:20", "s3:/x", "a%20b #?*[1]", "k=v/é 中", os.fsdecode(b"r\xe9sultat")]


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_any_name_serves_for_a_folder(name, cli):
    run_small(name, **QUICK | {"trials": 2})
    arguments = [f"solver={toy('direct')}", "trials=4", *SMALL_ARGUMENTS, "--serial", "--no-plots"]
    assert cli("launch", *arguments, "--out", name).status == 0 == cli("summary", name).status
    assert results(name) == results(run_small("plain", **QUICK))
    assert not Path(name, "damaged").exists()


def test_a_solver_may_change_the_working_folder(monkeypatch):
    monkeypatch.setattr(recorder, "WRITE_SECONDS", 0)
    here = Path.cwd()
    (here / "other").mkdir()
    run = run_small("run", solver=solver_that(f"os.chdir({str(here / 'other')!r})"), trials=30)
    assert Path.cwd() == here and len(run.trials) == 30 and not list(Path("other").iterdir())


def test_a_folder_that_a_solver_enters_on_import_is_its_own():
    Path("other").mkdir()
    Path("other/weights").touch()
    solver = solver_that("open('weights').close()")
    Path("mine.py").write_text(Path("mine.py").read_text() + "os.chdir('other')\n")
    run_small("run", solver=solver, trials=5)
    assert {row["status"] for row in results("run")} == {"ok"}
    assert os.listdir("other") == ["weights"]


def test_a_file_that_cannot_be_read_is_not_damaged(monkeypatch):
    before, read = results(run_small("run", **QUICK)), Path.read_bytes

    def failing(path):
        if path.name.startswith("part-"):
            raise OSError(errno.EIO, os.strerror(errno.EIO), str(path))
        return read(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", failing)
        for options in ({}, {"retry_failed": True}):
            with pytest.raises(sweep.RunError, match="Input/output error"):
                run_small("run", **QUICK, **options)
    assert results(run_small("run", **QUICK)) == before and not Path("run/damaged").exists()


@pytest.mark.parametrize("column", [{"bits": ["many"] * 4}, {"trial": pa.nulls(4, pa.int64())}])
def test_a_sound_file_with_unsound_rows_is_damaged(column):
    before, (part,) = results(run_small("run", **QUICK)), Parts(Path("run")).paths()
    table = pq.read_table(part)
    pq.write_table(pa.table(dict(zip(table.column_names, table, strict=True)) | column), part)
    assert results(run_small("run", **QUICK)) == before and Path("run/damaged", part.name).exists()


@pytest.mark.parametrize("deed", ["os.remove(name)", "open(name, 'w').close()"])
def test_a_launch_that_ends_with_fewer_rows_than_it_computed_fails(deed, monkeypatch, cli):
    monkeypatch.setattr(recorder, "WRITE_SECONDS", 0)
    solver = solver_that(f"[{deed} for name in glob.glob('run/trials/*')]", "calls == 3")
    launch = ["launch", f"solver={solver}", "trials=5", *SMALL_ARGUMENTS, "--serial", "--no-plots"]
    status, _, err = cli(*launch, "--out", "run")
    assert status == 1 and "1 finished trial" in err and "Finished" not in err
    assert cli(*launch, "--out", "run").status == 0 and len(results("run")) == 5


SHORTAGES = [
    "raise OSError(errno.ENOSPC, 'No space left on device')",
    "raise MemoryError",
    "raise ValueError from OSError(errno.EDQUOT, 'Disk quota exceeded')",
]


@pytest.mark.parametrize("deed", SHORTAGES)
def test_a_shortage_stops_the_launch_and_fails_no_trial(deed):
    solver = solver_that(deed, "not os.path.exists('mended')")
    with pytest.raises(sweep.RunError, match=r"could not run trial 2 .* not stored as a failed"):
        run_small("run", solver=solver, trials=6)
    assert [row["status"] for row in results("run")] == ["ok"] * 2
    Path("mended").touch()
    assert [row["status"] for row in results(run_small("run", solver=solver, trials=6))] == [
        "ok"
    ] * 6


def test_a_passing_shortage_is_ridden_out():
    run = run_small("run", solver=solver_that(SHORTAGES[1], "calls == 3"), trials=6)
    assert [row["status"] for row in results(run)] == ["ok"] * 6


@pytest.mark.parametrize("deed", ["np.zeros(2**56)", "open('no such file')"])
def test_what_no_machine_could_serve_is_the_solvers_fault(deed):
    run = run_small("run", solver=solver_that(deed), trials=3)
    assert [row["status"] for row in results(run)] == ["ok", "ok", "failed"]


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGUSR2", "SIGHUP", "SIGXCPU", "SIGTERM"])
def test_a_signal_saves_every_finished_trial(name):
    number = getattr(signal, name)
    before = signal.signal(number, signal.SIG_DFL)
    solver = solver_that(f"signal.raise_signal(signal.{name})", "calls == 6")
    with pytest.raises(Interrupted) as raised:
        run_small("run", solver=solver, trials=50)
    assert signal.signal(number, before) is signal.SIG_DFL and raised.value.number == number
    assert len(results("run")) == 5 and sweep.open_run("run").status["state"] == "interrupted"


def test_a_programs_own_handler_stays():
    calls, solver = [], solver_that("signal.raise_signal(signal.SIGUSR1)")
    before = signal.signal(signal.SIGUSR1, lambda *_: calls.append(1))
    try:
        assert len(run_small("run", solver=solver, trials=4).trials) == 4 and len(calls) == 2
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_while_a_solver_hangs_finished_trials_are_saved_and_it_is_named(monkeypatch, capsys):
    for module, name in (
        (background, "DELAY_SECONDS"),
        (recorder, "WRITE_SECONDS"),
        (worker, "STUCK_SECONDS"),
    ):
        monkeypatch.setattr(module, name, 0.1)
    monkeypatch.setattr("sweep.session.session.STATUS_SECONDS", 0)
    solver, seen = solver_that("while not os.path.exists('go'): time.sleep(0.02)", "calls == 6"), {}

    def watch():
        try:
            wait_until(lambda: Path("run/status.json").exists(), "the launch")
            run = sweep.open_run("run")
            wait_until(lambda: run.status.get("waiting_for"), "a name", 30)
            seen.update(run.status, rows=stored_rows(run.path))
        finally:
            Path("go").touch()

    (watcher := threading.Thread(target=watch)).start()
    run = run_small("run", solver=solver, trials=9)
    watcher.join()
    assert (seen["rows"], seen["waiting_for"]) == (5, "trial 5 of mine.py:f")
    assert seen["eta_seconds"] is None and "trial_timeout=" in capsys.readouterr().err
    assert run.trials["trial"].to_pylist() == list(range(9)) and stored_rows(run.path) == 9


def test_a_worker_hands_back_what_it_has_and_the_slow_trial_runs_alone(monkeypatch, capsys):
    class Remote(SerialExecutor):
        def collect(self, timeout):
            batch = self._waiting.popleft()
            return [(batch, worker.run_batch(self._context, batch, expendable=True))]

    monkeypatch.setattr(worker, "STUCK_SECONDS", 0.2)
    monkeypatch.setattr(worker, "STUCK_FACTOR", 0)
    monkeypatch.setattr(stopwatch, "GRACE_SECONDS", 600)
    solver = solver_that("time.sleep(600 if calls == 4 else 0.4)", "calls in (4, 5)")
    spec = load_spec([SMALL, {"solver": solver, "trials": 30}])
    run_sweep(Path("run"), spec, Remote(), progress=False)
    assert [row["status"] for row in results("run")] == ["ok"] * 30
    assert "Trial 3 of mine.py:f has not ended" in capsys.readouterr().err


def test_a_time_limit_needs_no_alarm_signal(monkeypatch):
    monkeypatch.delattr(signal, "SIGALRM")
    solver = solver_that("while True: time.sleep(0.01)", "calls == 3")
    rows = results(run_small("run", solver=solver, trials=4, trial_timeout=0.5))
    assert [row["status"] for row in rows] == ["ok", "ok", "failed", "ok"]


def test_compiling_is_off_the_clock():
    from numba.core.compiler_lock import global_compiler_lock

    def compiles():
        with global_compiler_lock, global_compiler_lock:
            time.sleep(0.6)

    watch = stopwatch.Stopwatch(expendable=False)
    assert watch.time(compiles, 0.4)[1] < 0.4
    with pytest.raises(stopwatch.TimeUp):
        watch.time(lambda: (compiles(), time.sleep(60)), 0.4)


@pytest.mark.parametrize(("cpus", "early_trials"), [(3, 4), (2, 1)])
def test_a_solver_waits_for_its_compiler_and_others_use_the_cpus_left(
    cpus, early_trials, monkeypatch, capsys
):
    class Remote(SerialExecutor):
        in_process, local_cpus = False, 2

        def collect(self, timeout):
            batches, self._waiting = self._waiting, []
            order.extend(job.solver for batch in batches for job, _ in worker.trials_of(batch))
            if order and not batches:  # nothing more comes until the compilers end
                early[:] = early or order
                Path("go").touch()
            return [(b, worker.run_batch(self._context, b)) for b in batches]

    # Stands for each of two children: it marks genie as compiled, and fails later, before bi-isac.
    script = "touch marks/genie; until [ -e go ]; do sleep 0.02; done; exit 1"
    order, early, options = [], [], {"solver": "bi-isac,genie", "trials": 4}
    Remote.cpus = cpus
    Path("marks").mkdir()
    monkeypatch.setattr(compiling, "_marker", lambda choice: Path("marks", choice.solver))
    monkeypatch.setattr(compiling.entry, "command", lambda _: ["sh", "-c", script])
    run_sweep(Path("run"), load_spec([SMALL, options]), Remote())
    assert early == ["genie"] * early_trials and len(results("run")) == 8
    assert "Compiling bi-isac, genie" in capsys.readouterr().err
    run_sweep(Path("again"), load_spec([SMALL, options]), Remote())
    assert "Compiling" not in capsys.readouterr().err


# As compiled libraries treat a Ctrl-C: they wrap it, replace it, or swallow it and go on.
MISHANDLINGS = ["raise RuntimeError('no') from error", "raise RuntimeError('no') from None", "pass"]


@pytest.mark.parametrize("reaction", MISHANDLINGS)
def test_ctrl_c_is_an_interruption_whatever_a_library_makes_of_it(reaction):
    deed = "try: signal.raise_signal(signal.SIGINT)\n"
    deed += f"        except BaseException as error: {reaction}"
    with pytest.raises(KeyboardInterrupt):
        run_small("run", solver=solver_that(deed), trials=9)
    assert [row["status"] for row in results("run")] == ["ok", "ok"]


def test_a_wrapped_ctrl_c_interrupts_the_drawing_of_frames():
    Path("w.py").write_text("def f(room, rng):\n    raise RuntimeError from KeyboardInterrupt()\n")
    with pytest.raises(KeyboardInterrupt):
        next(sweep.frames(SMALL, channels="w.py:f"))


def test_a_signal_during_the_summary_ends_the_program_once_all_is_saved(monkeypatch):
    summarise = folder.summarise

    def signalled(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return summarise(*arguments)

    monkeypatch.setattr(folder, "summarise", signalled)
    with pytest.raises(Interrupted):
        run_small("run", **QUICK)
    assert pq.read_table("run/summary.parquet")["trials"].to_pylist() == [4]


def test_a_file_that_a_reader_holds_on_windows_is_tried_again(monkeypatch):
    expected, replace, refused = results(run_small("calm", **QUICK)), os.replace, set()

    def busy_at_first(source, target):
        """As Windows refuses to move a file or a folder that another program has open."""
        if Path(target).name not in refused:
            refused.add(Path(target).name)
            error = PermissionError(errno.EACCES, "in use by another process")
            error.winerror = 32
            raise error
        replace(source, target)

    run_small("run", **QUICK)
    monkeypatch.setattr(os, "replace", busy_at_first)
    monkeypatch.setattr(os, "rename", busy_at_first)
    run = run_small("run", redo=QUICK["solver"], **QUICK)
    assert results(run) == expected and run.status["state"] == "finished"
    assert {"status.json", "summary.parquet", ".trials-old", "trials"} <= refused
