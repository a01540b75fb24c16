"""A run's trials in memory, as a few arrays sorted by job and trial: about 40 bytes a row.

Runs can have tens of millions of rows, so this module works block by block and avoids copies.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sweep.stats.metrics import SECONDS, OwnMetrics, metrics_with
from sweep.stats.tally import Tally
from sweep.storage.columns import (
    MEASURES,
    TOTALS,
    conform,
    job_keys,
    job_schema,
    without_taken_names,
)

BLOCK = 2**18  # rows that are unpacked at once
MOST_LEVELS = 2**16  # distinct values in a column, beyond which codes save no memory
LARGE_TABLE_ROWS = 2**15  # from this size, freed memory is handed back before each table
_TRIAL_BITS = 32  # a row's sort key has its job in the high bits, and its trial in these
_TRIAL_MASK = 2**_TRIAL_BITS - 1


class PackedColumn:
    """A column of floats. Most take few distinct values, and then a short code stands for each."""

    def __init__(self) -> None:
        # The distinct values, in a wider type as they demand. None once there are too many.
        self._levels: np.ndarray | None = np.zeros(0, np.float32)
        self._stored: np.ndarray = np.zeros(0, np.uint8)  # codes, or without levels the values

    def append(self, values: np.ndarray) -> None:
        levels = self._levels
        if levels is not None:
            # Codes go by first appearance, so those given out so far still hold.
            coded = pa.array(np.concatenate([levels, values])).dictionary_encode()
            level_count = len(coded.dictionary)
            if level_count <= MOST_LEVELS:
                self._levels = coded.dictionary.to_numpy().copy()
                codes = coded.indices.to_numpy()[len(levels) :]
                values = codes.astype(np.min_scalar_type(level_count - 1))
            else:
                self._levels = None
                self._stored = levels[self._stored]
        self._stored = _extended(self._stored, values)

    def reorder(self, order: np.ndarray) -> None:
        """Keep the rows `order`. Indexing all at once would make a 64-bit copy of `order`."""
        reordered = np.empty(len(order), self._stored.dtype)
        for span in blocks(slice(0, len(order))):
            reordered[span] = self._stored[order[span]]
        self._stored = reordered

    def __getitem__(self, span: slice) -> np.ndarray:
        stored = self._stored[span]
        return np.asarray(stored if self._levels is None else self._levels[stored], float)


def _extended(array: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Append `more` in place, if the type allows.

    The operating system takes back one large block of memory, but not many small ones.
    """
    size = len(array)
    array = array.astype(np.result_type(array, more), copy=False)
    array.resize(size + len(more), refcheck=False)
    array[size:] = more
    return array


@dataclass(frozen=True, eq=False)
class Rows:
    """All trials of a run. A job's key is its point and its solver."""

    jobs: pa.Table  # a row per job, with the columns of `job_schema`
    starts: np.ndarray  # the first row of each job, and then the number of rows
    trial: np.ndarray  # each row's trial number
    columns: dict[str, PackedColumn]  # the metrics, the seconds and TOTALS; NaN: not measured
    options: Mapping[str, str]
    own: OwnMetrics

    @cached_property
    def index(self) -> dict[tuple[str, str], int]:
        """Each job's row in `jobs`."""
        return {key: number for number, key in enumerate(job_keys(self.jobs))}

    def span(self, key: tuple[str, str]) -> slice:
        """Return the rows of a job. An unknown job has none."""
        number = self.index.get(key)
        if number is None:
            return slice(0, 0)
        return slice(int(self.starts[number]), int(self.starts[number + 1]))

    def scored(self, span: slice) -> np.ndarray:
        """Return, for these rows, False where the trial failed."""
        return ~np.isnan(self.columns[SECONDS.name][span])

    def resume(self, key: tuple[str, str], tally: Tally) -> None:
        """Add the job's trials to `tally`."""
        for span in blocks(self.span(key)):
            rates = [self.columns[name][span] for name in (SECONDS.name, *tally.metrics)]
            tally.add(self.trial[span], np.array(rates).T)

    def values(self, key: tuple[str, str], metric: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the job's trials that did not fail, and their values of a metric.

        If any of them lacks the metric there are none, since a part must not pass for the whole.
        """
        span = self.span(key)
        trials = self.trial[span]
        values = self.columns[metric][span]
        scored = self.scored(span)
        if not scored.all():
            trials, values = trials[scored], values[scored]
        if np.isnan(values).any():
            return trials[:0], values[:0]
        return trials, values


def blocks(span: slice) -> Iterator[slice]:
    """Cut `span` into slices of at most `BLOCK` rows."""
    for start in range(span.start, span.stop, BLOCK):
        yield slice(start, min(start + BLOCK, span.stop))


class Sorting(NamedTuple):
    """How to sort rows by job and trial."""

    order: np.ndarray  # the rows to take
    trial: np.ndarray  # the trial number of each of those
    starts: np.ndarray  # where each job starts among them, and then their number


class RowSorter:
    """Notes which job and trial each row of a series of tables is, and then sorts the rows."""

    def __init__(self, options: Mapping[str, str], known: pa.Table | None = None) -> None:
        """`known` lists jobs that count even if no table has a row of theirs."""
        self._schema = job_schema(options)
        first = self._schema.empty_table() if known is None else conform(known, self._schema)
        self._job_tables = [first]
        self._job_numbers = {key: number for number, key in enumerate(job_keys(first))}
        self._sort_keys = np.zeros(0, np.int64)

    def add(self, table: pa.Table) -> None:
        if not len(table):
            return
        # Number the table's jobs by first appearance, and look only each one's first row up.
        pairs = (_codes(table["point"]).astype(np.int64) << 32) | _codes(table["solver"])
        job_in_table = _codes(pa.chunked_array([pairs]))
        first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(job_in_table), prepend=-1))
        keys = job_keys(table.select(["point", "solver"]).take(first_rows))

        known = self._job_numbers
        known_before = len(known)
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.int64)
        if len(known) > known_before:
            new_jobs = table.take(first_rows[numbers >= known_before])
            self._job_tables.append(conform(new_jobs, self._schema))
        sort_keys = (numbers[job_in_table] << _TRIAL_BITS) | table["trial"].to_numpy()
        self._sort_keys = _extended(self._sort_keys, sort_keys)

    @property
    def jobs(self) -> pa.Table:
        """A row for each job, in the order in which they came."""
        return pa.concat_tables(self._job_tables)

    def sort(self, job_ranks: np.ndarray | None = None) -> Sorting:
        """Sort the rows, with the jobs by their ranks or as they came. No table can follow.

        A trial that is there twice, as when someone copied a file within the folder, counts once.
        """
        job_count, keys = len(self._job_numbers), self._sort_keys
        self._job_numbers.clear()
        del self._sort_keys
        if job_ranks is not None:
            for span in blocks(slice(0, len(keys))):
                ranks = job_ranks[keys[span] >> _TRIAL_BITS]
                keys[span] = (ranks << _TRIAL_BITS) | (keys[span] & _TRIAL_MASK)
        order = np.argsort(keys, kind="stable").astype(np.min_scalar_type(len(keys)))
        keys.sort()
        repeated = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        if len(repeated):
            order, keys = np.delete(order, repeated), np.delete(keys, repeated)
        starts = np.searchsorted(keys, np.arange(job_count + 1) << _TRIAL_BITS)
        return Sorting(order, keys.astype(np.int32), starts)  # the cast keeps the trial's bits


def _codes(values: pa.ChunkedArray) -> np.ndarray:
    """Number the distinct values by their first appearance."""
    return pc.dictionary_encode(values).combine_chunks().indices.to_numpy()


def gather(
    tables: Iterable[pa.Table],
    options: Mapping[str, str],
    own: OwnMetrics = (),
    known: pa.Table | None = None,
) -> Rows:
    """Read tables of trials, one in memory at a time. `known` lists jobs that may have none."""
    quantities = metrics_with(own) | {SECONDS.name: SECONDS}
    sorter = RowSorter(options, known)
    columns = {name: PackedColumn() for name in (*quantities, *TOTALS)}
    for table in filter(len, tables):
        if len(table) > LARGE_TABLE_ROWS:
            _release_memory()
        sorter.add(table)
        measures = _measures(table, options, own)
        for name, column in columns.items():
            column.append(quantities[name].of(measures) if name in quantities else measures[name])
        del table, measures  # before the next is read
    _release_memory()
    sorting = sorter.sort()
    for column in columns.values():
        column.reorder(sorting.order)
    return Rows(sorter.jobs, sorting.starts, sorting.trial, columns, options, own)


def _measures(
    table: pa.Table, options: Mapping[str, str], own: OwnMetrics
) -> dict[str, np.ndarray]:
    """Return the measures and users' metrics of a table of trials, with NaN for what it lacks."""
    users_names = [name for name, _ in own]
    measures = dict.fromkeys([*MEASURES, *users_names], np.full(len(table), np.nan))
    for name in (*without_taken_names(MEASURES, options), *users_names):
        if name in table.column_names:
            measures[name] = floats(table[name])
    measures["seconds"] = measures["seconds"].astype(np.float32)  # no timing has more digits
    return measures


def _release_memory() -> None:
    """Hand back what allocators have kept, which for a large run is hundreds of megabytes."""
    for pool in (pa.default_memory_pool(), pa.system_memory_pool()):
        pool.release_unused()


def floats(values: pa.ChunkedArray) -> np.ndarray:
    """Convert a column to floats, with NaN for null."""
    return np.asarray(values.to_numpy(), float)


def nullable(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """Convert floats to a column of this type, with null for NaN."""
    return pa.array(values, mask=np.isnan(values)).cast(kind)
