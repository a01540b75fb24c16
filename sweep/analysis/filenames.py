"""Files as readers meet them: by name, where the tables hold the ids of their contents."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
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


def file_names(files: Mapping[str, str]) -> dict[str, str]:
    """By id, as they can be typed. Versions of one name get the ends of their ids."""
    names = {file: name.removesuffix(INLINE) for file, name in files.items()}
    counts = Counter(names.values())
    return {file: name + f"@{file[-6:]}" * (counts[name] > 1) for file, name in names.items()}


def named(files: Mapping[str, str], raw: Any, held: Sequence[Any]) -> list[Any]:
    """The values among `held` that `raw` names: files, functions or words, with a folder or not.

    A name alone stands for every version of its file.
    """
    versions = file_names(files)

    def spellings(value: Any) -> set[str]:
        if value not in files:
            return {value_text(value)}
        name = files[value].removesuffix(INLINE)
        return {value, versions[value], name, f"{name}@{value[-6:]}"}

    def matches(item: str) -> list[Any]:
        short = PurePath(item.replace("\\", "/")).name
        function = short.removeprefix("python:")
        return (
            [value for value in held if {item, short} & spellings(value)]
            or [value for value in held if fold(short) in map(fold, spellings(value))]
            or [value for value in held if value_text(value).endswith(f":{function}")]
        )

    wanted = {value for item in split_items(raw) for value in matches(item)}
    return [value for value in held if value in wanted]


def file_columns(run: Stored) -> list[str]:
    """The parameters and options that hold a file in some row of the run."""
    files: Collection[str] = run.manifest.files
    texts = (f.name for f in job_schema(run.manifest.options) if files and f.type == pa.string())
    return [n for n in texts if any(v in files for v in pc.unique(run.summary[n]).to_pylist())]


def with_names(run: Stored, table: pa.Table) -> pa.Table:
    """With a last column NAME_name for each column of files. Other values stay as they are."""
    names = file_names(run.manifest.files)
    for column in file_columns(run):
        if column in table.column_names and f"{column}_name" not in table.column_names:
            values = [names.get(value, value) for value in table[column].to_pylist()]
            table = table.append_column(f"{column}_name", pa.array(values, pa.string()))
    return table
