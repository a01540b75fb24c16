"""The Parquet files in `trials/`. A file never changes once it is there."""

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
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sweep.files.atomic import replacing, write_bytes, writing
from sweep.storage.columns import conform
from sweep.storage.origin import Origin

MOST_LOOSE = 200  # small files, beyond which they are merged
FULL_ROWS, FULL_BYTES = 100_000, 40 * 2**20  # in memory, of a file that is not merged again
_FORMAT = {"compression": "zstd", "write_page_checksum": True}
_SELDOM_REPEATED = ("voxel_mse", "seconds")  # a dictionary of their values only costs time
_KEYS = ("point", "solver", "trial", "status")


class Damaged(Exception):
    """A Parquet file whose content is bad. A file that cannot be read raises OSError."""


@contextmanager
def open_parquet(path: Path, **options: Any) -> Iterator[pq.ParquetFile]:
    """Within the block, bad content raises `Damaged`. `options` are those of `ParquetFile`."""
    # Arrow takes some paths for URIs, and reports a failed read as it does a bad page.
    content = pa.BufferReader(path.read_bytes())
    try:
        with pq.ParquetFile(content, page_checksum_verification=True, **options) as file:
            yield file
    except MemoryError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        if getattr(error, "errno", None) or "not built" in str(error):  # a codec, in this Arrow
            raise
        raise Damaged(str(error)) from None


def read_parquet(path: Path, columns: Collection[str] | None = None) -> pa.Table:
    """All columns, or those of `columns` that the file has."""
    with open_parquet(path) as file:
        held = None if columns is None else [n for n in file.schema_arrow.names if n in columns]
        return file.read(held, use_threads=False).replace_schema_metadata(file.metadata.metadata)


def read_part(path: Path, columns: Collection[str] | None = None) -> pa.Table:
    """All columns, or these and the keys."""
    table = read_parquet(path, None if columns is None else {*_KEYS, *columns})
    if not set(_KEYS) <= set(table.column_names) or any(table[n].null_count for n in _KEYS):
        raise Damaged("it does not hold trials")
    return table


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    try:
        return conform(table, schema)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise Damaged(str(error)) from None


def write_parquet(table: pa.Table, path: Path, scratch: Path | None = None) -> None:
    with replacing(path, scratch) as file:
        pq.write_table(table, file, **_FORMAT)


class Parts:
    """With an `origin`, new files are marked with it, and another run's are never merged."""

    def __init__(self, folder: Path, origin: Origin | None = None) -> None:
        self.origin = origin
        self._folder, self._trials = folder, folder / "trials"
        self._next, self._old = folder / ".trials-next", folder / ".trials-old"
        self._added: dict[Path, int] = {}  # with checksums

    def paths(self) -> list[Path]:
        # Between the two renames of `rewrite`, the rows are in the next folder.
        source = self._trials if self._trials.is_dir() else self._next
        return sorted(source.glob("part-*.parquet"))

    def stamp(self) -> dict[bytes, bytes]:
        """Metadata for a summary, by which a reader can tell that it is of these very files."""
        files = [(path.name, path.stat().st_size) for path in self.paths()]
        digest = hashlib.sha256(ascii([version("isac-sweep"), files]).encode())
        return {b"summary of": digest.hexdigest().encode()}

    def loose(self) -> list[Path]:
        return [path for path in self.paths() if not path.stem.endswith("-full")]

    def recover(self) -> None:
        """Finish or undo a `rewrite` that was cut short."""
        with writing(self._trials):
            if self._next.is_dir() and not self._trials.exists():
                self._next.rename(self._trials)
            self._trials.mkdir(exist_ok=True)
        for leftover in (self._next, self._old):
            shutil.rmtree(leftover, ignore_errors=True)

    def add(self, table: pa.Table, into: Path | None = None) -> bool:
        """True if the file is full. Text may come as dictionaries; readers get plain strings."""
        full = _is_full([table])
        name = f"part-{time.time_ns():x}{secrets.token_hex(2)}{'-full' * full}.parquet"
        content, path = pa.BufferOutputStream(), (into or self._trials) / name
        coded = [name for name in table.column_names if name not in _SELDOM_REPEATED]
        with pq.ParquetWriter(
            content, table.schema, store_schema=False, use_dictionary=coded, **_FORMAT
        ) as writer:
            writer.write_table(table)
            if self.origin:
                writer.add_key_value_metadata(self.origin.mark(table))
        write_bytes(path, written := content.getvalue().to_pybytes(), self._folder)
        if into is None:
            self._added[path] = zlib.crc32(written)
        return full

    def is_as_added(self, path: Path) -> bool:
        return path in self._added and self._added[path] == zlib.crc32(path.read_bytes())

    def set_aside(self, path: Path) -> None:
        with writing(self._folder / "damaged"):
            (self._folder / "damaged").mkdir(exist_ok=True)
            path.replace(self._folder / "damaged" / path.name)

    def rewrite(
        self,
        paths: list[Path],
        schema: pa.Schema,
        dropped: Callable[[pa.Table], pa.Array] | None = None,
        without: Collection[str] = (),
    ) -> None:
        """Merge `paths`, `without` some columns. Rows that `dropped` marks go to `replaced/`.

        The new files take the place of the old as a whole folder, so no row is ever there twice.
        """
        with writing(self._trials):
            self._next.mkdir()
            merged, waiting = set(), []
            for path in paths:
                try:
                    table = read_part(path)
                    if self.origin and self.origin.stranger(table):
                        continue  # merging would hide where it came from
                    table = conformed(table, schema)
                except Damaged:
                    continue  # it stays as it is, for the next launch to name
                if dropped and len(gone := table.filter(marks := dropped(table))):
                    (self._folder / "replaced").mkdir(exist_ok=True)
                    self.add(gone, self._folder / "replaced")
                    table = table.filter(~marks.to_numpy(zero_copy_only=False))
                merged.add(path)
                waiting += [table.drop_columns(list(without))] * bool(len(table))
                if _is_full(waiting):
                    self.add(pa.concat_tables(waiting), self._next)
                    waiting.clear()
            if waiting:
                self.add(pa.concat_tables(waiting), self._next)
            for path in set(self._trials.iterdir()) - merged:
                _link(path, self._next / path.name)
            self._trials.rename(self._old)
        self.recover()


def _is_full(tables: list[pa.Table]) -> bool:
    return sum(map(len, tables)) >= FULL_ROWS or sum(t.nbytes for t in tables) >= FULL_BYTES


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
