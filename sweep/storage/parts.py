"""The Parquet files in `trials/`, called parts. A part never changes once it is there."""

import hashlib
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from sweep.files.atomic import rename, replacing, write_bytes, writing
from sweep.storage.columns import conform
from sweep.storage.origin import Origin

# A part with this many rows, or this many bytes in memory, is full, and is not merged again.
FULL_ROWS = 100_000
FULL_BYTES = 40 * 2**20
_FULL_SUFFIX = "-full"
_FORMAT = {"compression": "zstd", "write_page_checksum": True}
_SELDOM_REPEATED = ("voxel_mse", "seconds")  # a dictionary of their values only costs time
_KEY_COLUMNS = ("point", "solver", "trial", "status")


class Damaged(Exception):
    """A Parquet file whose content is bad. A file that cannot be read raises OSError."""


@contextmanager
def open_parquet(path: Path) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file. Within the block, bad content raises `Damaged`."""
    # Arrow takes some paths for URIs, and reports a failed read as it does a bad page.
    content = pa.BufferReader(path.read_bytes())
    try:
        with pq.ParquetFile(content, page_checksum_verification=True) as file:
            yield file
    except MemoryError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        lacks_codec = "not built" in str(error)
        if getattr(error, "errno", None) or lacks_codec:
            raise
        raise Damaged(str(error)) from None


def read_parquet(path: Path, columns: Collection[str] | None = None) -> pa.Table:
    """Read all columns, or those of `columns` that the file has."""
    with open_parquet(path) as file:
        names = None
        if columns is not None:
            names = [name for name in file.schema_arrow.names if name in columns]
        table = file.read(names, use_threads=False)
        return table.replace_schema_metadata(file.metadata.metadata)


def read_part(path: Path, columns: Collection[str] | None = None) -> pa.Table:
    """Read all columns of a part, or these and the ones that identify a trial."""
    table = read_parquet(path, None if columns is None else {*_KEY_COLUMNS, *columns})
    for name in _KEY_COLUMNS:
        if name not in table.column_names or table[name].null_count:
            raise Damaged("it does not hold trials")
    return table


def conform_part(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """As `conform`, but a column that cannot take its type raises `Damaged`."""
    try:
        return conform(table, schema)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise Damaged(str(error)) from None


def write_parquet(table: pa.Table, path: Path, scratch: Path | None = None) -> None:
    """Write the whole file or nothing. `scratch` is as for `replacing`."""
    with replacing(path, scratch) as file:
        pq.write_table(table, file, **_FORMAT)


class Parts:
    """The parts of one run folder.

    With an `origin`, new parts are marked with it, and another run's are never merged.
    """

    def __init__(self, folder: Path, origin: Origin | None = None) -> None:
        self.origin = origin
        self._folder = folder
        self._trials = folder / "trials"
        self._next = folder / ".trials-next"  # what `rewrite` builds
        self._old = folder / ".trials-old"  # and what that replaces
        self._checksums: dict[Path, int] = {}  # of the parts that this object has added

    def paths(self) -> list[Path]:
        # Between the two renames of `rewrite`, the rows are in the next folder.
        source = self._trials if self._trials.is_dir() else self._next
        return sorted(source.glob("part-*.parquet"))

    def small_paths(self) -> list[Path]:
        """Return the parts that are not full."""
        return [path for path in self.paths() if not path.stem.endswith(_FULL_SUFFIX)]

    def stamp(self) -> dict[bytes, bytes]:
        """Return metadata for a summary, by which a reader can tell that it is of these parts."""
        files = [(path.name, path.stat().st_size) for path in self.paths()]
        digest = hashlib.sha256(ascii([version("isac-sweep"), files]).encode())
        return {b"summary of": digest.hexdigest().encode()}

    def recover(self) -> None:
        """Finish or undo a `rewrite` that was cut short."""
        with writing(self._trials):
            if self._next.is_dir() and not self._trials.exists():
                rename(self._next, self._trials)
            self._trials.mkdir(exist_ok=True)
        for leftover in (self._next, self._old):
            shutil.rmtree(leftover, ignore_errors=True)

    def add(self, table: pa.Table, into: Path | None = None) -> bool:
        """Write a new part, by default into `trials/`, and return whether it is full.

        Text may come dictionary-encoded; readers get plain strings.
        """
        full = _is_full([table])
        suffix = _FULL_SUFFIX if full else ""
        name = f"part-{time.time_ns():x}{secrets.token_hex(2)}{suffix}.parquet"
        path = (into or self._trials) / name
        content = self._encode(table)
        write_bytes(path, content, scratch=self._folder)
        if into is None:
            self._checksums[path] = zlib.crc32(content)
        return full

    def _encode(self, table: pa.Table) -> bytes:
        buffer = pa.BufferOutputStream()
        coded = [name for name in table.column_names if name not in _SELDOM_REPEATED]
        with pq.ParquetWriter(
            buffer, table.schema, store_schema=False, use_dictionary=coded, **_FORMAT
        ) as writer:
            writer.write_table(table)
            if self.origin:
                writer.add_key_value_metadata(self.origin.mark(table))
        return bytes(buffer.getvalue().to_pybytes())

    def is_as_added(self, path: Path) -> bool:
        """Return whether this object wrote the part, and nothing has changed it since."""
        return path in self._checksums and self._checksums[path] == zlib.crc32(path.read_bytes())

    def set_aside(self, path: Path) -> None:
        """Move a part to `damaged/`."""
        damaged = self._folder / "damaged"
        with writing(damaged):
            damaged.mkdir(exist_ok=True)
            rename(path, damaged / path.name)

    def rewrite(
        self,
        paths: list[Path],
        convert: Callable[[pa.Table], pa.Table],
        dropped: Callable[[pa.Table], pa.ChunkedArray] | None = None,
        without: Collection[str] = (),
    ) -> None:
        """Merge `paths`, to which `convert` gives the same columns, `without` some.

        Rows that `dropped` marks go to `replaced/`. The new parts take the place of the old as a
        whole folder, so no row is ever there twice.
        """
        with writing(self._trials):
            self._next.mkdir()
            merged: set[Path] = set()
            waiting: list[pa.Table] = []
            for path in paths:
                table = self._read_for_merging(path, convert)
                if table is None:
                    continue
                merged.add(path)
                if dropped:
                    table = self._set_rows_aside(table, dropped(table))
                if len(table):
                    waiting.append(table.drop_columns(list(without)))
                if _is_full(waiting):
                    self.add(pa.concat_tables(waiting), self._next)
                    waiting.clear()
            if waiting:
                self.add(pa.concat_tables(waiting), self._next)
            for path in set(self._trials.iterdir()) - merged:
                _link_or_copy(path, self._next / path.name)
            shutil.rmtree(self._old, ignore_errors=True)  # a reader may have kept it last time
            rename(self._trials, self._old)
        self.recover()

    def _read_for_merging(
        self, path: Path, convert: Callable[[pa.Table], pa.Table]
    ) -> pa.Table | None:
        """Return None for a damaged or foreign part, which stays for the next launch to name."""
        try:
            table = read_part(path)
            if self.origin and self.origin.why_foreign(table):
                return None
            return convert(table)
        except Damaged:
            return None

    def _set_rows_aside(self, table: pa.Table, marked: pa.ChunkedArray) -> pa.Table:
        """Write the marked rows to `replaced/`, and return the others."""
        rows = table.filter(marked)
        if not len(rows):
            return table
        replaced = self._folder / "replaced"
        replaced.mkdir(exist_ok=True)
        self.add(rows, replaced)
        return table.filter(~marked.to_numpy(zero_copy_only=False))


def _is_full(tables: list[pa.Table]) -> bool:
    rows = sum(len(table) for table in tables)
    return rows >= FULL_ROWS or sum(table.nbytes for table in tables) >= FULL_BYTES


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        if source.is_dir():
            shutil.copytree(source, target)
        else:
            shutil.copy(source, target)
