"""`export` on the session's scheduler, with workers that are lost."""

from contextlib import nullcontext
from pathlib import Path

import pytest

import sweep
from sweep.cluster.placement import Placement
from sweep.trials import worker
from sweep.trials.executor import Lost, SerialExecutor

SWEEP = {"grid": 2, "slots": 10, "snr_db": [0, 5], "trials": 6, "serial": True, "progress": False}


class Losing(SerialExecutor):
    """Loses each batch for which `loss` returns a `Lost`."""

    def __init__(self, loss):
        super().__init__()
        self.loss = loss
        self.batches = 0

    def collect(self, timeout):
        assert self._waiting, "the export waits for frames that no worker has"
        self.batches += 1
        lost = self.loss(self.batches, self._waiting[0])
        return [(self._waiting.popleft(), lost)] if lost else super().collect(timeout)


def export_on(executor, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Placement, "executor", lambda _: nullcontext(executor))
        return sweep.export(out="set", **SWEEP)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.parametrize("suspect", [False, True])
def test_lost_frames_are_drawn_again(suspect, monkeypatch, capsys):
    executor = Losing(lambda number, _: number in (1, 3) and Lost("vanished", suspect))
    folder = export_on(executor, monkeypatch)
    assert "A worker vanished" in capsys.readouterr().err
    assert len(list(folder.rglob("*.npz"))) == 12
    assert contents(folder) == contents(sweep.export(out="calm", **SWEEP))


def test_a_frame_that_keeps_crashing_ends_the_export_and_the_rest_is_kept(monkeypatch):
    def crash_in_trial_4(_, batch):
        return any(4 in piece.trials for piece in batch) and Lost("crashed", suspect=True)

    with pytest.raises(sweep.RunError, match="trial 4 cannot be drawn: The worker crashed 3 times"):
        export_on(Losing(crash_in_trial_4), monkeypatch)
    assert 0 < len(list(Path("set").rglob("*.npz"))) < 12
    assert contents(sweep.export(out="set", **SWEEP)) == contents(sweep.export(out="calm", **SWEEP))


def test_a_batch_is_handed_back_once_its_files_are_large(monkeypatch):
    monkeypatch.setattr(worker, "MAX_FILE_BYTES", 1)
    executor = Losing(lambda *_: None)
    folder = export_on(executor, monkeypatch)
    assert executor.batches == len(list(folder.rglob("*.npz"))) == 12


def test_a_frame_too_large_for_the_memory_is_refused_at_once():
    with pytest.raises(sweep.InputError, match=r"4,096 subcarriers needs about .* GB of memory"):
        sweep.export("office", subcarriers=4096, slots=100_000, trials=1, out="set", serial=True)
    assert not Path("set").exists()
