"""Results on their way into the run folder, as columns."""

import time
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sweep.storage.columns import SERIES, is_option
from sweep.storage.folder import Folder
from sweep.storage.parts import FULL_ROWS
from sweep.storage.rows import nullable
from sweep.trials.trial import Series
from sweep.trials.worker import Batch, Results

WRITE_SECONDS = 4.0  # between two writes, and so the most that a kill loses
SERIES_VALUES_PER_ROW = 8  # so many numbers in a trial's lists count as a further row


class Recorder:
    """Holds results until it is time to write them as a part, or they would fill one."""

    def __init__(self, folder: Folder, measures: Sequence[str]) -> None:
        self._folder = folder
        self._measures = measures
        self._held: list[tuple[Batch, Results]] = []
        self._held_rows = 0
        self._last_write = time.monotonic()

    def add(self, done: Batch, results: Results) -> None:
        self._held.append((done, results))
        self._held_rows += len(results.measures)
        for series in results.series.values():
            self._held_rows += sum(map(len, series.values())) // SERIES_VALUES_PER_ROW

    def write_if_due(self) -> None:
        if self._held_rows >= FULL_ROWS or time.monotonic() - self._last_write >= WRITE_SECONDS:
            self.write()

    def write(self) -> None:
        held = self._held
        self._held = []
        self._held_rows = 0
        self._last_write = time.monotonic()
        if not held:
            return
        columns = self._result_columns([results for _, results in held])
        columns |= self._job_columns([piece for done, _ in held for piece in done])
        size = len(columns["trial"])
        for field in self._folder.schema:  # the two above leave out what is null in every row
            if field.name not in columns:
                columns[field.name] = pa.nulls(size, field.type)
        self._folder.append(pa.table({name: columns[name] for name in self._folder.schema.names}))

    def _result_columns(self, held: list[Results]) -> dict[str, pa.Array]:
        errors: dict[int, str] = {}
        series: dict[int, Series] = {}
        size = 0
        for results in held:
            errors |= {size + row: message for row, message in results.errors.items()}
            series |= {size + row: lists for row, lists in results.series.items()}
            size += len(results.measures)

        failed = np.zeros(size, np.int8)
        failed[list(errors)] = 1
        columns = {"status": pa.DictionaryArray.from_arrays(failed, ["ok", "failed"])}
        if errors:
            columns["error"] = pa.array(map(errors.get, range(size)), pa.string())
        schema = self._folder.schema
        measures = np.concatenate([results.measures.T for results in held], axis=1)
        for name, values in zip(self._measures, measures, strict=True):
            has_column = name in schema.names and not is_option(schema.field(name))
            if has_column and not np.isnan(values).all():
                columns[name] = nullable(values, schema.field(name).type)
        for name in {name for lists in series.values() for name in lists}:
            lists = (series.get(row, {}).get(name) for row in range(size))
            columns[name] = pa.array(lists, SERIES[name])
        return columns

    def _job_columns(self, pieces: Batch) -> dict[str, pa.Array]:
        """Return the columns that say which job and trial each row is.

        Text stays dictionary-encoded: a string for each row would take most of the time.
        """
        distinct_jobs = list(dict.fromkeys(piece.job for piece in pieces))
        numbers = {job: number for number, job in enumerate(distinct_jobs)}
        sizes = [len(piece.trials) for piece in pieces]
        job_of_row = pa.array(np.repeat([numbers[piece.job] for piece in pieces], sizes))
        columns = {"trial": pa.array(np.concatenate([_array(piece.trials) for piece in pieces]))}
        jobs = self._folder.manifest.with_file_names(self._folder.jobs(distinct_jobs))
        for name in jobs.column_names:
            if jobs[name].null_count == len(jobs):
                continue
            values = jobs[name].combine_chunks()
            if values.type == pa.string():
                values = values.dictionary_encode()
            columns[name] = values.take(job_of_row)
        return columns


def _array(trials: Sequence[int]) -> np.ndarray:
    return np.arange(trials.start, trials.stop) if isinstance(trials, range) else np.array(trials)
