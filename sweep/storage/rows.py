"""A run's trials as a few arrays, sorted by job and trial: about 40 bytes a row."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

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
MOST_LEVELS = 2**16


def _extended(held: np.ndarray, more: np.ndarray) -> np.ndarray:
    """In place if it can be: the system takes back one large block, but not many small ones."""
    held, size = held.astype(np.result_type(held, more), copy=False), len(held)
    held.resize(size + len(more), refcheck=False)
    held[size:] = more
    return held


class Packed:
    """A column of floats. Most take few distinct values, and then a short code stands for each."""

    def __init__(self) -> None:
        self._levels: np.ndarray | None = np.zeros(0, np.float32)  # wider as values demand
        self._held: np.ndarray = np.zeros(0, np.uint8)

    def append(self, values: np.ndarray) -> None:
        if (known := self._levels) is not None:
            # Codes go by first appearance, so those given out so far still hold.
            coded = pa.array(np.concatenate([known, values])).dictionary_encode()
            if (count := len(coded.dictionary)) <= MOST_LEVELS:
                self._levels = coded.dictionary.to_numpy().copy()
                values = coded.indices.to_numpy()[len(known) :].astype(
                    np.min_scalar_type(count - 1)
                )
            else:
                self._levels, self._held = None, known[self._held]
        self._held = _extended(self._held, values)

    def arrange(self, order: np.ndarray) -> None:
        self._held = _taken(self._held, order)

    def __getitem__(self, span: slice) -> np.ndarray:
        held = self._held[span]
        return np.asarray(held if self._levels is None else self._levels[held], float)


def _taken(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """values[order], without the 64-bit copy of `order` that NumPy would make."""
    result = np.empty(len(order), values.dtype)
    for span in blocks(slice(0, len(order))):
        result[span] = values[order[span]]
    return result


@dataclass(frozen=True, eq=False)
class Rows:
    jobs: pa.Table  # a row per job, with the columns of `job_schema`
    starts: np.ndarray  # of each job's trials, and then their end
    trial: np.ndarray
    columns: dict[str, Packed]  # the metrics, the seconds and TOTALS; NaN where not measured
    options: Mapping[str, str]
    own: OwnMetrics

    @cached_property
    def index(self) -> dict[tuple[str, str], int]:
        return {key: number for number, key in enumerate(job_keys(self.jobs))}

    def span(self, key: tuple[str, str]) -> slice:
        """Of the job with this point and solver."""
        number = self.index.get(key)
        return slice(0, 0) if number is None else slice(*self.starts[number : number + 2].tolist())

    def scored(self, span: slice) -> np.ndarray:
        """False where a trial failed."""
        return ~np.isnan(self.columns[SECONDS.name][span])

    def resume(self, key: tuple[str, str], tally: Tally) -> None:
        """Add the job's trials to `tally`."""
        for span in blocks(self.span(key)):
            rates = [self.columns[name][span] for name in (SECONDS.name, *tally.metrics)]
            tally.add(self.trial[span], np.array(rates).T)

    def values(self, key: tuple[str, str], metric: str) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the job's trials that did not fail, and their values of a metric.

        If any of them lacks the metric there are none, since a part must not pass for the whole.
        """
        span = self.span(key)
        trials, values, ok = self.trial[span], self.columns[metric][span], self.scored(span)
        if not ok.all():
            trials, values = trials[ok], values[ok]
        return (trials[:0], values[:0]) if np.isnan(values).any() else (trials, values)


def blocks(span: slice) -> Iterator[slice]:
    return (slice(at, min(at + BLOCK, span.stop)) for at in range(span.start, span.stop, BLOCK))


class Roll:
    """Which job and trial each row of a series of tables is."""

    def __init__(self, options: Mapping[str, str], known: pa.Table | None = None) -> None:
        self._schema = job_schema(options)
        self._jobs = [self._schema.empty_table() if known is None else conform(known, self._schema)]
        self._index = {key: number for number, key in enumerate(job_keys(self._jobs[0]))}
        self._keys = np.zeros(0, np.int64)  # job · 2³² + trial

    def add(self, table: pa.Table) -> None:
        if not len(table):
            return
        point, solver = (_codes(table[name]).astype(np.int64) for name in ("point", "solver"))
        local = _codes(pa.chunked_array([point << 32 | solver]))
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(local), prepend=-1))
        index, keys = self._index, job_keys(table.select(["point", "solver"]).take(firsts))
        before = len(index)
        numbers = np.array([index.setdefault(key, len(index)) for key in keys], np.int64)
        if len(index) > before:
            self._jobs.append(conform(table.take(firsts[numbers >= before]), self._schema))
        self._keys = _extended(self._keys, numbers[local] << 32 | table["trial"].to_numpy())

    @property
    def jobs(self) -> pa.Table:
        return pa.concat_tables(self._jobs)

    def close(self, ranks: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows in order of job and trial, each one's trial, and where each job starts.

        Jobs go by their `ranks`, or as they came. A trial that is there twice, as when someone
        copied a file within the folder, counts once.
        """
        count, keys = len(self._index), self._keys
        self._index.clear()
        del self._keys
        if ranks is not None:
            for span in blocks(slice(0, len(keys))):
                keys[span] = ranks[keys[span] >> 32] << 32 | keys[span] & 0xFFFFFFFF
        order = np.argsort(keys, kind="stable").astype(np.min_scalar_type(len(keys)))
        keys.sort()
        if (twice := np.flatnonzero(keys[1:] == keys[:-1]) + 1).size:
            order, keys = np.delete(order, twice), np.delete(keys, twice)
        return order, keys.astype(np.int32), np.searchsorted(keys, np.arange(count + 1) << 32)


def _codes(values: pa.ChunkedArray) -> np.ndarray:
    return pc.dictionary_encode(values).combine_chunks().indices.to_numpy()


def gather(
    tables: Iterable[pa.Table],
    options: Mapping[str, str],
    own: OwnMetrics = (),
    known: pa.Table | None = None,
) -> Rows:
    """From tables of trials, one in memory at a time. `known` lists jobs that may have none."""
    quantities, scores = metrics_with(own) | {SECONDS.name: SECONDS}, dict(own).keys()
    roll, columns = Roll(options, known), {name: Packed() for name in (*quantities, *TOTALS)}
    for table in filter(len, tables):
        if len(table) > BLOCK // 8:
            _release()
        roll.add(table)
        held = (without_taken_names(MEASURES, options).keys() | scores) & set(table.column_names)
        absent = np.full(len(table), np.nan)
        measures = {
            name: floats(table[name]) if name in held else absent for name in (*MEASURES, *scores)
        }
        measures["seconds"] = measures["seconds"].astype(np.float32)  # no timing has more digits
        for name, column in columns.items():
            column.append(quantities[name].of(measures) if name in quantities else measures[name])
        del table, measures  # before the next is read
    _release()
    order, trial, starts = roll.close()
    for column in columns.values():
        column.arrange(order)
    return Rows(roll.jobs, starts, trial, columns, options, own)


def _release() -> None:
    """Allocators keep what was freed, which for a large run is hundreds of megabytes."""
    for pool in (pa.default_memory_pool(), pa.system_memory_pool()):
        pool.release_unused()


def floats(values: pa.ChunkedArray) -> np.ndarray:
    """With NaN for null."""
    return np.asarray(values.to_numpy(), float)


def nullable(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """With null for NaN."""
    return pa.array(values, mask=np.isnan(values)).cast(kind)
