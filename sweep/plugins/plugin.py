"""A user's function in one of the ROLES. Its further arguments are its options."""

import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, unknown
from scenarios.parameter import KINDS, Parameter
from sweep.plugins.collecting import from_file, from_module, with_outside_modules
from sweep.plugins.functions import label_of, sources_of
from sweep.plugins.sources import PICKLED, Sources, is_users_file

# What a function of each role is called with, before its options.
ROLES: dict[str, tuple[str, ...]] = {
    "solver": ("an observation",),
    "world": ("a room", "a generator"),
    "layout": ("the room's sides",),
    "impairment": ("a signal", "a generator"),
    "metric": ("the truth", "an estimate"),
}
# The parameter, and so the column, that names a function of each role. A metric has none: it
# takes part in every trial.
ROLE_COLUMNS = {
    "solver": "solver",
    "world": "channels",
    "layout": "layout",
    "impairment": "impairment",
}
REQUIRED = inspect.Parameter.empty  # the default of a file option that has none
MAX_MESSAGE_LENGTH = 500  # characters of a user's exception that are kept


@dataclass(frozen=True, eq=False)
class Plugin:
    """A user's function, in a form that can be sent to workers and kept in a run folder."""

    role: str
    label: str  # "file.py:name", without the folder, "package.module:name" or "python:name"
    sources: Sources
    options: dict[str, Parameter]
    files: dict[str, Any]  # the options that are data files, with the function's own defaults
    higher_is_better: bool | None = None  # of a metric that says so

    @property
    def name(self) -> str:
        return self.label.rpartition(":")[2]

    def bind(self, options: Mapping[str, Any]) -> Callable[..., object]:
        """Return the function with its options filled in.

        Its module is imported now, since that can take longer than a trial may.
        """
        with self.sources.importable():
            function = _find_function(self.sources, self.label)

        def call(*arguments: object) -> object:
            with self.sources.importable():
                return function(*arguments, **options)

        return call


def load_plugin(role: str, reference: str, base: Path) -> Plugin:
    """Read and import `file.py:name`, relative to `base`, or `package.module:name`."""
    location, _, name = (part.strip() for part in reference.rpartition(":"))
    if location.lower().endswith(".py"):
        path = base / Path(location).expanduser()
        if not path.is_file():
            raise InputError(f"{role.capitalize()} file {path} does not exist. Check the path.")
        sources, label = from_file(path), f"{path.name}:{name}"
    elif all(part.isidentifier() for part in location.split(".")):
        sources, label = from_module(location, [base, *map(Path, sys.path)]), f"{location}:{name}"
    else:
        raise InputError(f"'{reference}' names no {role}. Write FILE.py:NAME or MODULE:NAME.")
    return from_sources(role, _completed(sources, label), label)


def from_function(role: str, function: Callable[..., object]) -> Plugin:
    """Make a plugin of a function that lives in memory, as in a notebook."""
    label = label_of(function)
    return from_sources(role, _completed(sources_of(function), label), label)


def from_sources(role: str, sources: Sources, label: str) -> Plugin:
    """Import the function `label`, and read its options from its signature."""
    with sources.importable():
        _import_entry(sources, label)
        function = _find_function(sources, label)
        direction = getattr(function, "higher_is_better", None)
        options, files = _read_options(role, function, label)
    return Plugin(
        role=role,
        label=label,
        sources=sources,
        options=options,
        files=files,
        higher_is_better=None if direction is None else bool(direction),
    )


def _completed(sources: Sources, label: str) -> Sources:
    """Import the entry module, to learn which of the user's modules it finds on sys.path."""
    before = set(sys.modules)
    with sources.importable():
        try:
            _import_entry(sources, label)
        finally:
            # Also after a failure: a module left in sys.modules would hide the user's correction.
            new_modules = sys.modules.keys() - before
            complete = with_outside_modules(sources, sorted(new_modules))
            for module in new_modules & complete.outside_paths.keys():
                del sys.modules[module]
    if complete.outside_paths:
        sources.forget()
    return complete


def _import_entry(sources: Sources, label: str) -> None:
    try:
        importlib.import_module(sources.entry)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Importing {label.rpartition(':')[0]} failed: "
            f"{describe_exception(error, sources)}. Fix it and run again."
        ) from None


def describe_exception(error: BaseException, sources: Sources | None = None) -> str:
    """Return one line: the type, the message, and the last line of the user's code that ran."""
    message = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    message = message[:MAX_MESSAGE_LENGTH]
    if sources is None:
        return message
    frames = traceback.extract_tb(error.__traceback__)
    short_names = {sources.location(module): path for module, (path, _) in sources.files.items()}
    short_names |= {path: Path(path).name for path in sources.outside_paths.values()}
    if any(path.endswith(PICKLED) for path in short_names):
        # A notebook's cell has no name but that of its function.
        cells = {frame.filename: frame.name for frame in frames if is_users_file(frame.filename)}
        short_names = cells | short_names
    for frame in reversed(frames):
        if frame.filename in short_names:
            return f"{message} ({short_names[frame.filename]}:{frame.lineno})"
    return message


def _find_function(sources: Sources, label: str) -> Callable[..., object]:
    module = importlib.import_module(sources.entry)
    location, _, name = label.rpartition(":")
    function: object = getattr(module, name, None)
    if not callable(function):
        defined = [other for other, value in vars(module).items() if inspect.isfunction(value)]
        raise unknown(f"function in {location}", name, defined or ["(none)"])
    return function


def _read_options(
    role: str, function: Callable[..., object], label: str
) -> tuple[dict[str, Parameter], dict[str, Any]]:
    """Return `Plugin.options` and `Plugin.files`.

    An argument is an option if its annotation or its default is a bool, int, float, str or Path.
    """
    signature, leading = inspect.signature(function), ROLES[role]
    arguments = [
        argument
        for argument in list(signature.parameters.values())[len(leading) :]
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    ]
    files = {argument.name: argument.default for argument in arguments if _is_file(argument)}
    try:
        signature.bind(*leading, **files)
    except TypeError as error:
        first = "those" if len(leading) > 1 else leading[0].replace("an ", "the ")
        raise InputError(
            f"{label} cannot be called with {' and '.join(leading)} alone: {error}. "
            f"Take {first} first, and give every other argument a default."
        ) from None
    options = {name: Parameter(name=name, kind=str, default=None) for name in files}
    for argument in arguments:
        kind = _kind_of(argument)
        if kind and argument.name not in files:
            default = None if argument.default is None else kind(argument.default)
            options[argument.name] = Parameter(name=argument.name, kind=kind, default=default)
    return options, files


def _kind_of(argument: inspect.Parameter) -> type | None:
    """Return the type that its annotation names, or else that of its default."""
    annotation = getattr(argument.annotation, "__name__", str(argument.annotation))
    annotation = annotation.removesuffix(" | None")
    if annotation in KINDS:
        return KINDS[annotation]
    for kind in KINDS.values():
        if isinstance(argument.default, kind):
            return kind
    return None


def _is_file(argument: inspect.Parameter) -> bool:
    """`Path`, `Optional[Path]` and `Union[str, Path]` are files; `list[Path]` is not."""
    annotation = str(argument.annotation)
    names_path = re.search(r"\bPath\b", annotation)
    is_container = re.search(r"(?<!Optional|...Union)\[", annotation)
    return bool(names_path and not is_container) or isinstance(argument.default, Path)
