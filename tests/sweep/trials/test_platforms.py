"""Python as it is on Windows, as far as that can be had by taking names away."""

import subprocess
import sys

from helpers import SMALL_ARGUMENTS, results, run_small, toy

WITHOUT_POSIX = """
import importlib, os, pkgutil, signal, sys, time
# These choose by the platform's name, which stays.
import filelock, matplotlib.figure, numba, psutil, pyarrow.parquet, threadpoolctl, typer

on_windows = {"SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM", "SIG_DFL", "SIG_IGN"}
lacking = {
    signal: [*(n for n in vars(signal) if n.startswith("SIG") and n not in on_windows),
             *"alarm setitimer getitimer ITIMER_REAL pthread_kill pthread_sigmask".split()],
    os: "fork getuid geteuid getpgid killpg setsid sched_getaffinity getloadavg uname nice wait4 "
        "statvfs sysconf O_DIRECTORY O_NONBLOCK O_NOFOLLOW pread pwrite".split(),
    time: ["clock_gettime"],
}
for module, names in lacking.items():
    for name in names:
        delattr(module, name)
sys.modules.update(dict.fromkeys(["fcntl", "pty", "pwd", "resource", "termios"]))

import sweep._isac_sweep
for module in pkgutil.walk_packages(sweep.__path__, "sweep."):
    if module.name != "sweep.__main__":
        importlib.import_module(module.name)
sweep._isac_sweep.main()
"""


def test_every_module_imports_and_a_launch_runs_without_posix():
    study = [f"solver={toy('direct')}", "trials=3", "trial_timeout=20"]
    launch = ["launch", *study, *SMALL_ARGUMENTS, "--serial", "--no-plots", "--out", "run"]
    ended = subprocess.run([sys.executable, "-c", WITHOUT_POSIX, *launch], capture_output=True)
    assert ended.returncode == 0, ended.stderr.decode()
    assert results("run") == results(run_small("usual", *study))
