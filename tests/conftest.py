import os
import sys
from typing import NamedTuple

import pytest
from helpers import run_small, toy
from hypothesis import settings

from sweep.cli import main
from sweep.trials.trial import repeatable

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=80)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _own_folder_and_one_thread(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with repeatable():
        yield


@pytest.fixture(autouse=True)
def _no_terminal_width(monkeypatch):
    """GNU readline exports one that `os.environ` may not show, and tables are fitted to it."""
    monkeypatch.delenv("COLUMNS", raising=False)
    os.unsetenv("COLUMNS")


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command line, in this process."""

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["isac-sweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A finished run over two axes, with a user's solver that has an option."""
    return run_small(
        tmp_path_factory.mktemp("study") / "run",
        solver=["bi-isac", "turbo-ep", "genie", toy("direct")],
        snr_db=[-5, 5, 40],
        antennas=[3, 6],
        shrink=[0.5, 1],
        iterations=20,
        trials=12,
    )
