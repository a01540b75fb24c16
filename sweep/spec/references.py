"""The values of a specification that refer to users' files and functions."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from scenarios.errors import InputError, unknown
from scenarios.scenes import GENERATORS
from scenarios.worlds import BUILT_IN_CHANNELS
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.parameters.declared import fold
from sweep.parameters.items import listed, split_items, split_loosely
from sweep.parameters.values import NOTHING
from sweep.plugins.plugin import REQUIRED, from_function, load_plugin
from sweep.spec.document import Entry
from sweep.spec.layouts import written_out
from sweep.spec.options import admit
from sweep.spec.spec import Spec

_BUILT_IN: dict[str, Collection[str]] = {
    "scene": GENERATORS,
    "channels": BUILT_IN_CHANNELS,
    "layout": ("none",),
}


@contextmanager
def located(entry: Entry) -> Iterator[None]:
    """Put the file and line, or else the parameter, before the message of an error."""
    try:
        yield
    except InputError as error:
        name = entry.name.strip()
        named = "" if fold(name) in fold(str(error)) else f"{name}: "
        raise InputError(f"{entry.where}{named}{error}") from None


def solvers(spec: Spec, entry: Entry | None) -> list[str]:
    if entry is None:
        return list(DEFAULT_SOLVERS)
    built_in, labels = {fold(name): name for name in SOLVERS}, []
    with located(entry):
        for item in _items(entry, SOLVERS):
            if ":" not in item and fold(item) not in built_in:
                error = unknown("solver", item, SOLVERS)
                raise InputError(f"{error} For your own, write FILE.py:NAME.")
            labels.append(built_in.get(fold(item)) or _plugin(spec, "solver", item, entry))
    return labels


def admit_worlds(spec: Spec, entry: Entry | None) -> None:
    if entry is not None:
        with located(entry):
            for item in _items(entry, BUILT_IN_CHANNELS):
                if _is_function(item, entry):
                    _plugin(spec, "world", item, entry)


def admit_metrics(spec: Spec, entry: Entry | None) -> None:
    if entry is not None:
        with located(entry):
            for item in _items(entry, NOTHING):
                if item.lower() not in NOTHING:
                    _plugin(spec, "metric", item, entry)


def _is_function(item: str, entry: Entry) -> bool:
    location, _, name = item.rpartition(":")
    return bool(location) and name.strip().isidentifier() and not _local(item, entry.base).exists()


def _plugin(spec: Spec, role: str, item: str, entry: Entry) -> str:
    """Admit the function that `item` stands for, and return its label."""
    given = [from_function(role, one) for one in listed(entry.raw) if callable(one)]
    found = [plugin for plugin in given if plugin.label == item]
    for plugin in found or [load_plugin(role, item.replace("\\", "/"), entry.base)]:
        admit(spec, plugin)
    return plugin.label


def names_or_files(spec: Spec, name: str, entry: Entry) -> list[str | None]:
    """The values of one of FILE_PARAMETERS: built-in names, labels, and the ids of files."""
    if name == "layout":
        entry = entry._replace(raw=written_out(entry.raw, spec.library.scratch))
    built_in, values = _BUILT_IN[name], list[str | None]()
    for item in _items(entry, built_in):
        path = _local(item, entry.base)
        if name == "layout" and item.lower() in NOTHING:
            values.append(None)
        elif fold(item) in built_in:
            values.append(fold(item))
        elif name == "channels" and _is_function(item, entry):
            values.append(_plugin(spec, "world", item, entry))
        elif name == "channels" and path.suffix == ".py":
            raise InputError(f"channels={item} names no function. Write {item}:NAME.")
        elif not path.suffix and not os.path.exists(path):
            raise InputError(f"{unknown(name, item, built_in)} Or give the path of a file.")
        else:
            values.append(spec.library.add(name, path))
    return values


def data_files(spec: Spec, name: str, entry: Entry) -> list[str | None]:
    """The ids of an option's files."""
    defaults = [plugin.files[name] for plugin in spec.plugins.values() if name in plugin.files]

    def value(item: str) -> str | None:
        path = _local(item, entry.base)
        if item.lower() in NOTHING and REQUIRED not in defaults:
            return None
        # With text for a default, it may be a place to write to, and goes on as text.
        is_text = all(isinstance(default, str) for default in defaults) and not path.is_file()
        return item if is_text else spec.library.add(name, path)

    return list(map(value, _items(entry, NOTHING)))


def default_files(spec: Spec) -> None:
    """A default that is a file, here or beside its function, travels as a given one does."""
    for plugin in spec.plugins.values():
        for name, default in (item for item in plugin.files.items() if item[0] not in spec.axes):
            if default is REQUIRED:
                raise InputError(f"{plugin.label} needs a file. Add {name}=FILE.")
            bases = () if default is None else (Path(), Path(plugin.sources.root))
            found = [path for base in bases if (path := _local(str(default), base)).is_file()]
            text = default if isinstance(default, str) else None
            value = spec.library.add(name, found[0]) if found else text
            plugin.options[name] = replace(plugin.options[name], default=value)


def _items(entry: Entry, built_in: Collection[str]) -> list[str]:
    """A file's name may hold a comma or a space, so only `built_in` names are split loosely."""
    if isinstance(entry.raw, str):
        whole = entry.raw.strip()
        file, _, function = whole.rpartition(":")
        named = entry.base / (file if function.isidentifier() and file else whole)
        if os.path.isfile(named) or (whole and os.path.isdir(named)):
            return [whole]
    words = split_loosely(entry.raw, words=True)
    return words if set(map(fold, words)) <= set(map(fold, built_in)) else split_items(entry.raw)


def _local(text: str, base: Path) -> Path:
    """A path typed on Windows works elsewhere too."""
    path = base / os.path.expanduser(text)
    return path if os.path.exists(path) else base / os.path.expanduser(text.replace("\\", "/"))
