"""Results on their way into the run folder."""

import time

import numpy as np
import pyarrow as pa

from sweep.execution.worker import Batch, Results
from sweep.storage.columns import MEASURES, TRACES, conform
from sweep.storage.folder import Folder
from sweep.storage.rows import nullable

WRITE_SECONDS = 4.0
MOST_HELD = 20_000  # rows; one with traces counts as many


class Recorder:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._held: list[tuple[Batch, Results]] = []
        self._weight, self._written = 0, time.monotonic()

    def add(self, done: Batch, results: Results) -> None:
        self._held.append((done, results))
        self._weight += len(results.measures) + sum(
            len(t[0]) // 10 for t in results.traces.values()
        )

    def write_if_due(self) -> None:
        if self._weight >= MOST_HELD or time.monotonic() - self._written >= WRITE_SECONDS:
            self.write()

    def write(self) -> None:
        held, self._held, self._weight, self._written = self._held, [], 0, time.monotonic()
        if held:
            self._folder.append(self._table(held))

    def _table(self, held: list[tuple[Batch, Results]]) -> pa.Table:
        pieces = [piece for done, _ in held for piece in done]
        of_piece = np.repeat(np.arange(len(pieces)), [len(piece.trials) for piece in pieces])
        jobs = self._folder.jobs([piece.job for piece in pieces]).take(of_piece)
        rows = [(results, row) for _, results in held for row in range(len(results.measures))]
        errors = [results.errors.get(row) for results, row in rows]
        measures = np.concatenate([results.measures for _, results in held])
        columns = {
            "trial": pa.array([trial for piece in pieces for trial in piece.trials]),
            "status": pa.array(["ok" if error is None else "failed" for error in errors]),
            "error": pa.array(errors, pa.string()),
        }
        for (name, kind), values in zip(MEASURES.items(), measures.T, strict=True):
            columns[name] = nullable(values, kind)
        if any(results.traces for _, results in held):
            traces = [results.traces.get(row, (None, None)) for results, row in rows]
            for (name, kind), values in zip(TRACES.items(), zip(*traces, strict=True), strict=True):
                columns[name] = pa.array(values, kind)
        given = dict(zip(jobs.column_names, jobs.columns, strict=True))
        return conform(pa.table(given | columns), self._folder.schema)
