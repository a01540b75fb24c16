"""The names of users' files, beside the content ids by which tables know them."""

from collections import Counter
from collections.abc import Iterable, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from sweep.files.layout import INLINE
from sweep.storage.order import NAME_SUFFIX

ID_DIGITS_SHOWN = 6


def file_names(files: Mapping[str, str]) -> dict[str, str]:
    """Return each file's name as it can be typed, by id. Versions of a name get "@" and digits."""
    names = {file: name.removesuffix(INLINE) for file, name in files.items()}
    versions = Counter(names.values())
    return {
        file: name if versions[name] == 1 else f"{name}@{file[-ID_DIGITS_SHOWN:]}"
        for file, name in names.items()
    }


def with_file_names(table: pa.Table, columns: Iterable[str], files: Mapping[str, str]) -> pa.Table:
    """Set NAME_name for each NAME in `columns`. A value that is no file stands there as it is."""
    names = file_names(files)
    for column in columns:
        ids = table[column].cast(pa.string())
        distinct = pc.unique(ids)
        distinct_names = pa.array([names.get(one, one) for one in distinct.to_pylist()], "string")
        values = distinct_names.take(pc.index_in(ids, distinct))
        name_column = column + NAME_SUFFIX
        if name_column in table.column_names:
            table = table.set_column(table.column_names.index(name_column), name_column, values)
        else:
            table = table.append_column(name_column, values)
    return table
