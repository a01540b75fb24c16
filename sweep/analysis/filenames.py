"""Showing and finding files by name, where the tables hold the ids of their contents."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sweep.files.layout import INLINE
from sweep.messages import value_text
from sweep.parameters.declared import fold
from sweep.parameters.items import split_items
from sweep.storage.columns import job_schema
from sweep.storage.stored import Stored

ID_DIGITS = 6  # the end of an id, which tells the versions of one file apart


def file_names(files: Mapping[str, str]) -> dict[str, str]:
    """Map each id to a name that can be typed, such as lab.yaml, or lab.yaml@3fa1c9 if edited."""
    names = {file_id: name.removesuffix(INLINE) for file_id, name in files.items()}
    versions = Counter(names.values())
    for file_id, name in names.items():
        if versions[name] > 1:
            names[file_id] = f"{name}@{file_id[-ID_DIGITS:]}"
    return names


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
    return {value, name, f"{name}@{value[-ID_DIGITS:]}"}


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


def file_columns(run: Stored) -> list[str]:
    """Return the parameters and options that hold a file in some row of the run."""
    if not run.manifest.files:
        return []
    columns = []
    for field in job_schema(run.manifest.options):
        if field.type == pa.string():
            values = pc.unique(run.summary[field.name]).to_pylist()
            if any(value in run.manifest.files for value in values):
                columns.append(field.name)
    return columns


def with_names(run: Stored, table: pa.Table) -> pa.Table:
    """Append a column NAME_name for each column of files. Other values are copied as they are."""
    names = file_names(run.manifest.files)
    for column in file_columns(run):
        if column in table.column_names and f"{column}_name" not in table.column_names:
            values = [names.get(value, value) for value in table[column].to_pylist()]
            table = table.append_column(f"{column}_name", pa.array(values, pa.string()))
    return table
