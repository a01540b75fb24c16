"""Showing and finding files by name, where the tables hold the ids of their contents."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pyarrow as pa

from sweep.files.layout import INLINE
from sweep.messages import value_text
from sweep.parameters.declared import fold
from sweep.parameters.items import split_items
from sweep.storage.file_names import ID_DIGITS_SHOWN, file_names, with_file_names
from sweep.storage.stored import Stored

__all__ = ["file_names", "named", "with_names"]


def named(files: Mapping[str, str], given: Any, held: Sequence[Any]) -> list[Any]:
    """Return the values among `held` that `given` names: files, functions or words.

    A file may be given with its folder. Its name alone stands for all of its versions.
    """
    spellings = {value: _spellings(files, value) for value in held}
    wanted = set()
    for item in split_items(given):
        wanted.update(_best_matches(item, spellings))
    return [value for value in held if value in wanted]


def _spellings(files: Mapping[str, str], value: Any) -> set[str]:
    """Return the ways in which a column's value may be typed."""
    if value not in files:
        return {value_text(value)}
    name = files[value].removesuffix(INLINE)
    return {value, name, f"{name}@{value[-ID_DIGITS_SHOWN:]}"}


def _best_matches(item: str, spellings: Mapping[Any, set[str]]) -> list[Any]:
    """Match exactly, or else in any letter case, or else by the NAME of FILE.py:NAME."""
    name = PurePath(item.replace("\\", "/")).name
    exact = [value for value, texts in spellings.items() if item in texts or name in texts]
    if exact:
        return exact
    folded = [value for value, texts in spellings.items() if fold(name) in map(fold, texts)]
    if folded:
        return folded
    function = name.removeprefix("python:")
    return [value for value in spellings if value_text(value).endswith(f":{function}")]


def with_names(run: Stored, table: pa.Table) -> pa.Table:
    """Add a column NAME_name for each of the table's columns of files."""
    columns = [name for name in run.manifest.file_columns if name in table.column_names]
    return with_file_names(table, columns, run.manifest.files)
