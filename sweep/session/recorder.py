"""Results on their way into the run folder, as columns."""

import time
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sweep.storage.columns import MEASURES, SERIES
from sweep.storage.folder import Folder
from sweep.storage.parts import FULL_ROWS
from sweep.storage.rows import nullable
from sweep.trials.worker import Batch, Results, Trace

WRITE_SECONDS = 4.0
MOST_HELD = FULL_ROWS  # rows; one with traces counts as many


class Recorder:
    def __init__(self, folder: Folder, measures: Sequence[str]) -> None:
        self._folder, self._measures = folder, measures
        self._held: list[tuple[Batch, Results]] = []
        self._weight, self._written = 0, time.monotonic()

    def add(self, done: Batch, results: Results) -> None:
        self._held.append((done, results))
        self._weight += len(results.measures) + sum(len(t[0]) // 4 for t in results.traces.values())

    def write_if_due(self) -> None:
        if self._weight >= MOST_HELD or time.monotonic() - self._written >= WRITE_SECONDS:
            self.write()

    def write(self) -> None:
        held, self._held, self._weight, self._written = self._held, [], 0, time.monotonic()
        if held:
            self._folder.append(self._table(held))

    def _table(self, held: list[tuple[Batch, Results]]) -> pa.Table:
        """Text stays coded: a string a row would take most of the time."""
        measures = np.concatenate([results.measures.T for _, results in held], axis=1)
        firsts = np.cumsum([0, *(len(results.measures) for _, results in held)]).tolist()
        errors, traces, size = dict[int, str](), dict[int, Trace](), firsts.pop()
        for first, (_, results) in zip(firsts, held, strict=True):
            errors |= {first + row: message for row, message in results.errors.items()}
            traces |= {first + row: trace for row, trace in results.traces.items()}
        failed = np.zeros(size, np.int8)
        failed[list(errors)] = 1

        columns = {"status": pa.DictionaryArray.from_arrays(failed, ["ok", "failed"])}
        if errors:
            columns["error"] = pa.array(map(errors.get, range(size)), pa.string())
        for name, values in zip(self._measures, measures, strict=True):
            columns[name] = nullable(values, MEASURES.get(name, pa.float64()))
        for at, (name, kind) in enumerate(SERIES.items() if traces else ()):
            columns[name] = pa.array(
                (traces.get(row, (None, None))[at] for row in range(size)), kind
            )
        columns |= self._of_jobs([piece for done, _ in held for piece in done])
        fields = self._folder.schema
        return pa.table(
            {
                f.name: columns[f.name] if f.name in columns else pa.nulls(size, f.type)
                for f in fields
            }
        )

    def _of_jobs(self, pieces: Batch) -> dict[str, pa.Array]:
        numbers = {job: n for n, job in enumerate(dict.fromkeys(piece.job for piece in pieces))}
        jobs, sizes = self._folder.jobs(list(numbers)), [len(piece.trials) for piece in pieces]
        of_row = pa.array(np.repeat([numbers[piece.job] for piece in pieces], sizes))
        columns = {"trial": pa.array(np.concatenate([_array(piece.trials) for piece in pieces]))}
        for name, column in zip(jobs.column_names, jobs.columns, strict=True):
            values = column.combine_chunks()
            values = values.dictionary_encode() if values.type == pa.string() else values
            columns[name] = values.take(of_row)
        return columns


def _array(trials: Sequence[int]) -> np.ndarray:
    return np.arange(trials.start, trials.stop) if type(trials) is range else np.array(trials)
