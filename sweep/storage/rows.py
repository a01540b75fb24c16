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

from solvers import detection
from sweep.stats.metrics import SECONDS, metrics_with
from sweep.stats.roc import Detections, trial_values
from sweep.stats.tally import Tally
from sweep.storage.columns import (
    MEASURES,
    TOTALS,
    conform,
    job_keys,
    job_schema,
    without_taken_names,
)
from sweep.storage.manifest import Manifest

BLOCK = 2**18  # rows that are unpacked at once
MOST_LEVELS = 2**16  # distinct values in a column, beyond which codes save no memory
LARGE_TABLE_ROWS = 2**15  # from this size, freed memory is handed back before each table
_TRIAL_BITS = 32  # a row's sort key has its job in the high bits, and its trial in these
_TRIAL_MASK = 2**_TRIAL_BITS - 1

DetectionLists = dict[str, np.ndarray]  # of one trial, under the names in `detection.SERIES`


class PackedColumn:
    """A column of floats. Most take few distinct values, and then a short code stands for each.

    One that has nothing but NaN takes no memory.
    """

    def __init__(self) -> None:
        # The distinct values, in a wider type as they demand. None once there are too many.
        self._levels: np.ndarray | None = np.zeros(0, np.float32)
        self._stored: np.ndarray = np.zeros(0, np.uint8)  # codes, or without levels the values
        self._leading_nans = 0  # before the first number; they are stored once that comes

    @property
    def is_measured(self) -> bool:
        """Whether it has any number."""
        return len(self._stored) > 0

    def append(self, values: np.ndarray) -> None:
        if not self.is_measured:
            if np.isnan(values).all():
                self._leading_nans += len(values)
                return
            for span in blocks(slice(0, self._leading_nans)):
                self._store(np.full(span.stop - span.start, np.nan, np.float32))
        self._store(values)

    def _store(self, values: np.ndarray) -> None:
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
        if not self.is_measured:
            return
        reordered = np.empty(len(order), self._stored.dtype)
        for span in blocks(slice(0, len(order))):
            reordered[span] = self._stored[order[span]]
        self._stored = reordered

    def __getitem__(self, span: slice) -> np.ndarray:
        if not self.is_measured:
            return np.full(span.stop - span.start, np.nan)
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
    detection_lists: dict[int, DetectionLists]  # by row, of the trials that have them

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

    def lacks(self, key: tuple[str, str], metric: str) -> bool:
        """Return whether a trial of the job that did not fail has no value of the metric."""
        span = self.span(key)
        return bool(np.isnan(self.columns[metric][span][self.scored(span)]).any())

    def resume(self, key: tuple[str, str], tally: Tally) -> None:
        """Add the job's trials to `tally`."""
        for span in blocks(self.span(key)):
            rates = [self.columns[name][span] for name in (SECONDS.name, *tally.metrics)]
            lists = None
            if tally.needs_detections:
                lists = [self.detection_lists.get(row) for row in range(span.start, span.stop)]
            tally.add(self.trial[span], np.array(rates).T, lists)

    def detections(self, key: tuple[str, str]) -> Detections:
        """Pool the detection statistics of the job's trials that did not fail, for its ROC."""
        span = self.span(key)
        rows = span.start + np.flatnonzero(self.scored(span))
        return Detections.of([self.detection_lists.get(row) for row in rows.tolist()])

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
    def row_count(self) -> int:
        return len(self._sort_keys)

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


def gather(tables: Iterable[pa.Table], manifest: Manifest, known: pa.Table | None = None) -> Rows:
    """Read tables of trials, one in memory at a time. `known` lists jobs that may have none."""
    quantities = metrics_with(manifest.own) | {SECONDS.name: SECONDS}
    sorter = RowSorter(manifest.options, known)
    columns = {name: PackedColumn() for name in (*quantities, *TOTALS)}
    lists: dict[int, DetectionLists] = {}
    for table in filter(len, tables):
        if len(table) > LARGE_TABLE_ROWS:
            _release_memory()
        lists.update(_detection_lists(table, manifest, first_row=sorter.row_count))
        sorter.add(table)
        measures = _measures(table, manifest)
        for name, column in columns.items():
            column.append(quantities[name].of(measures) if name in quantities else measures[name])
        del table, measures  # before the next is read
    _release_memory()

    sorting = sorter.sort()
    for column in columns.values():
        column.reorder(sorting.order)
    if lists:
        lists = {row: lists[old] for row, old in enumerate(sorting.order.tolist()) if old in lists}
    rows = Rows(sorter.jobs, sorting.starts, sorting.trial, columns, lists)
    if lists:
        pooled = [name for name, metric in quantities.items() if metric.pooled]
        columns.update(_pooled_columns(rows, pooled, manifest.false_alarm))
    return rows


def _measures(table: pa.Table, manifest: Manifest) -> dict[str, np.ndarray]:
    """Return the measures and users' metrics of a table of trials, with NaN for what it lacks."""
    users_names = [name for name, _ in manifest.own]
    measures = dict.fromkeys([*MEASURES, *users_names], np.full(len(table), np.nan))
    present = set(table.column_names)
    for name in (*without_taken_names(MEASURES, manifest.options), *users_names):
        if name in present and table[name].null_count < len(table):
            measures[name] = floats(table[name])
    measures["seconds"] = measures["seconds"].astype(np.float32)  # no timing has more digits
    return measures


def _detection_lists(
    table: pa.Table, manifest: Manifest, first_row: int
) -> dict[int, DetectionLists]:
    """Return the lists of the trials that have them, by row, counted from `first_row`."""
    lists: dict[int, DetectionLists] = {}
    for name in without_taken_names(detection.SERIES, manifest.options):
        if name in table.column_names and table[name].null_count < len(table):
            column = table[name].combine_chunks()
            values = column.values.to_numpy()
            offsets = column.offsets.to_pylist()
            for row in np.flatnonzero(column.is_valid()).tolist():
                own = lists.setdefault(first_row + row, {})
                own[name] = values[offsets[row] : offsets[row + 1]]
    return lists


def _pooled_columns(rows: Rows, names: list[str], false_alarm: float) -> dict[str, PackedColumn]:
    """Compute each trial's value of the metrics that depend on all trials of its job."""
    values = {name: np.full(len(rows.trial), np.nan) for name in names}
    for key in rows.index:
        span = rows.span(key)
        of_job = trial_values(rows.detections(key), false_alarm)
        for name in names:
            values[name][span][rows.scored(span)] = of_job[name]
    columns = {name: PackedColumn() for name in names}
    for name in names:
        columns[name].append(values[name])
    return columns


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
