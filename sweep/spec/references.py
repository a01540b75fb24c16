"""The values of a specification that refer to users' files and functions."""

import glob
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from scenarios.errors import InputError, unknown
from scenarios.scenes import GENERATORS
from scenarios.worlds import BUILT_IN_CHANNELS
from solvers.registry import SOLVERS
from sweep.parameters.declared import NONE_WORDS, fold
from sweep.parameters.items import listed, split_items, split_loosely
from sweep.plugins.plugin import REQUIRED, ROLE_COLUMNS, from_function, load_plugin
from sweep.spec.document import Entry
from sweep.spec.layouts import written_out
from sweep.spec.options import admit
from sweep.spec.scores import ask_for_metric, optional_metrics
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS

# The parameters whose values may be files or functions, with the names that each has built in.
BUILT_IN_VALUES: dict[str, Collection[str]] = {
    "scene": GENERATORS,
    "channels": BUILT_IN_CHANNELS,
    "layout": NONE_WORDS[:1],
    "impairment": NONE_WORDS[:1],
}
_ROLE_OF = {column: role for role, column in ROLE_COLUMNS.items()}


def solver_label(spec: Spec, item: str, entry: Entry, variants: Collection[str] = ()) -> str:
    """Return the name of the solver or variant that `item` stands for. A user's is admitted."""
    names = [*SOLVERS, *variants]
    for name in names:
        if fold(name) == fold(item):
            return name
    if ":" not in item:
        raise InputError(f"{unknown('solver', item, names)} For your own, write FILE.py:NAME.")
    return _admit_function(spec, "solver", item, entry)


def admit_functions(spec: Spec, name: str, entry: Entry) -> None:
    """Admit the users' functions among the values of `channels`, `layout` or `impairment`."""
    if name == "layout":
        entry = entry._replace(raw=written_out(entry.raw, spec.library.scratch))
    for item in items_of(entry, BUILT_IN_VALUES[name]):
        if _is_function(item, entry):
            _admit_function(spec, _ROLE_OF[name], item, entry)


def admit_scores(spec: Spec, entry: Entry) -> None:
    """Read `score`: built-in metrics by their names, and users' own as FILE.py:NAME."""
    for item in items_of(entry, [*METRICS, *NONE_WORDS]):
        if ":" in item:
            _admit_function(spec, "metric", item, entry)
        elif fold(item) in METRICS:
            spec.named_metrics.append(fold(item))
            ask_for_metric(spec, fold(item))
        elif item.lower() not in NONE_WORDS:
            error = unknown("score", item, optional_metrics())
            raise InputError(f"{error} For your own, write FILE.py:NAME.")


def _is_function(item: str, entry: Entry) -> bool:
    location, _, name = item.rpartition(":")
    if not location or not name.strip().isidentifier():
        return False
    return not os.path.exists(_local_path(item, entry.base))


def _admit_function(spec: Spec, role: str, item: str, entry: Entry) -> str:
    """Load and admit the function that `item` stands for, and return its label.

    From Python, `entry` may hold the function itself. `item` is then its label already.
    """
    given = [from_function(role, value) for value in listed(entry.raw) if callable(value)]
    plugins = [plugin for plugin in given if plugin.label == item]
    if not plugins:
        plugins = [load_plugin(role, item.replace("\\", "/"), entry.base)]
    for plugin in plugins:  # if two share the label, this refuses the second
        admit(spec, plugin)
    return plugins[0].label


def names_or_files(spec: Spec, name: str, entry: Entry) -> list[str | None]:
    """Read one of BUILT_IN_VALUES' parameters: as built-in names, labels and the ids of files."""
    if name == "layout":
        entry = entry._replace(raw=written_out(entry.raw, spec.library.scratch))
    items = _with_patterns_expanded(items_of(entry, BUILT_IN_VALUES[name]), entry.base)
    return [_name_or_file(spec, name, item, entry) for item in items]


def _name_or_file(spec: Spec, name: str, item: str, entry: Entry) -> str | None:
    built_in, path = BUILT_IN_VALUES[name], _local_path(item, entry.base)
    if NONE_WORDS[0] in built_in and item.lower() in NONE_WORDS:
        return None
    if fold(item) in built_in:
        return fold(item)
    if name in _ROLE_OF and _is_function(item, entry):
        return _admit_function(spec, _ROLE_OF[name], item, entry)
    if name in _ROLE_OF and path.suffix == ".py":
        raise InputError(f"{name}={item} names no function. Write {item}:NAME.")
    if name == "impairment":
        raise InputError(
            f"There is no built-in impairment '{item}'. Write it as a function, and give "
            "impairment=FILE.py:NAME. docs/own-world.md has examples."
        )
    if not path.suffix and not os.path.exists(path):
        raise InputError(f"{unknown(name, item, built_in)} Or give the path of a file.")
    return spec.library.add(name, path)


def data_files(spec: Spec, name: str, entry: Entry) -> list[str | None]:
    """Read an option that is annotated Path, and return the ids of its files."""
    defaults = [plugin.files[name] for plugin in spec.plugins.values() if name in plugin.files]
    # With text for a default, a value may be a place to write to, and then goes on as text.
    may_be_text = all(isinstance(default, str) for default in defaults)
    items = items_of(entry, NONE_WORDS)
    if not may_be_text:
        items = _with_patterns_expanded(items, entry.base)
    values: list[str | None] = []
    for item in items:
        path = _local_path(item, entry.base)
        if item.lower() in NONE_WORDS and REQUIRED not in defaults:
            values.append(None)
        elif may_be_text and not path.is_file():
            values.append(item)
        else:
            values.append(spec.library.add(name, path))
    return values


def default_files(spec: Spec) -> None:
    """Have the files that are defaults of options travel as given ones do."""
    for plugin in spec.plugins.values():
        for name, default in plugin.files.items():
            if name in spec.axes or _only_variants_use(spec, plugin.label, name):
                continue
            if default is REQUIRED:
                raise InputError(f"{plugin.label} needs a file. Add {name}=FILE.")
            value = default if isinstance(default, str) else None
            path = _find_default(default, Path(plugin.sources.root))
            if path:
                value = spec.library.add(name, path)
            plugin.options[name] = replace(plugin.options[name], default=value)


def _only_variants_use(spec: Spec, label: str, option: str) -> bool:
    """Whether the solver `label` runs only as variants that set `option` themselves."""
    users = [solver for solver in spec.axes["solver"] if spec.algorithm(solver) == label]
    return bool(users) and all(
        solver in spec.variants and option in spec.variants[solver].fixed for solver in users
    )


def _find_default(default: object, beside_function: Path) -> Path | None:
    """Look in the working folder first."""
    if default is None:
        return None
    for base in (Path(), beside_function):
        path = _local_path(str(default), base)
        if path.is_file():
            return path
    return None


def items_of(entry: Entry, built_in: Collection[str]) -> list[str]:
    """Split a list of names, files and functions.

    A file's name may hold a comma or a space, so only `built_in` names are split loosely.
    """
    if isinstance(entry.raw, str):
        whole = entry.raw.strip()
        file, _, function = whole.rpartition(":")
        path = entry.base / (file if file and function.isidentifier() else whole)
        if os.path.isfile(path) or (whole and os.path.isdir(path)):
            return [whole]
    words = split_loosely(entry.raw, words=True)
    if set(map(fold, words)) <= set(map(fold, built_in)):
        return words
    return split_items(entry.raw)


def _with_patterns_expanded(items: list[str], base: Path) -> list[str]:
    """Replace each pattern such as rooms/*.obj by the paths that match it, in order of name."""
    expanded = []
    for item in items:
        is_pattern = any(sign in item for sign in "*?[")
        if not is_pattern or ".py:" in item or os.path.exists(_local_path(item, base)):
            expanded.append(item)
            continue
        pattern = os.path.expanduser(item.replace("\\", "/"))
        matches = sorted(glob.glob(pattern, root_dir=base, recursive=True))
        if not matches:
            raise InputError(f"No file matches {base / pattern}. Check the path.")
        expanded += matches
    return expanded


def _local_path(text: str, base: Path) -> Path:
    """Return the path that `text` names. One that was typed on Windows works elsewhere too."""
    path = base / os.path.expanduser(text)
    if os.path.exists(path):
        return path
    return base / os.path.expanduser(text.replace("\\", "/"))
