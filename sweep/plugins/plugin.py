"""A user's function as a solver, a world or a metric. Its further arguments are its options."""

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
from sweep.plugins.functions import is_users_file, label_of, sources_of
from sweep.plugins.sources import PICKLED, Sources, from_file, from_module

# What each is called with, before its options.
ROLES: dict[str, tuple[str, ...]] = {
    "solver": ("an observation",),
    "world": ("a room", "a generator"),
}
ROLES["metric"] = ("the truth", "an estimate")
REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True, eq=False)
class Plugin:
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
        """The call, with the import already done: that can take longer than a trial may."""
        with self.sources.importable():
            function = _function(self.sources, self.label)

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
        raise InputError(f"'{reference}' is not a {role}. Write FILE.py:NAME or MODULE:NAME.")
    return from_sources(role, sources, label)


def from_function(role: str, function: Callable[..., object]) -> Plugin:
    return from_sources(role, sources_of(function), label_of(function))


def from_sources(role: str, sources: Sources, label: str) -> Plugin:
    with sources.importable():
        try:
            importlib.import_module(sources.entry)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Importing {label.rpartition(':')[0]} failed: "
                f"{describe_exception(error, sources)}. Fix it and run again."
            ) from None
        function = _function(sources, label)
        direction = getattr(function, "higher_is_better", None)
        direction = None if direction is None else bool(direction)
        return Plugin(role, label, sources, *_options(role, function, label), direction)


def describe_exception(error: BaseException, sources: Sources | None = None) -> str:
    """One line: the type, the message, and the last line of the user's code that was running."""
    message = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:500]
    own = {str(Path(sources.root, p)): p for p, _ in sources.files.values()} if sources else {}
    frames = traceback.extract_tb(error.__traceback__)
    if any(path.endswith(PICKLED) for path in own):  # a cell has no name but its function's
        own = {f.filename: f.name for f in frames if is_users_file(f.filename)} | own
    places = [frame for frame in frames if frame.filename in own]
    return f"{message} ({own[places[-1].filename]}:{places[-1].lineno})" if places else message


def _function(sources: Sources, label: str) -> Callable[..., object]:
    module, name = importlib.import_module(sources.entry), label.rpartition(":")[2]
    function = getattr(module, name, None)
    if not callable(function):
        defined = [n for n, value in vars(module).items() if inspect.isfunction(value)]
        raise unknown(f"function in {label.rpartition(':')[0]}", name, defined or ["(none)"])
    return function


def _options(
    role: str, function: Callable[..., object], label: str
) -> tuple[dict[str, Parameter], dict[str, Any]]:
    """The keyword arguments that can be swept: those of type bool, int, float, str or Path."""
    signature, given = inspect.signature(function), ROLES[role]
    named = list(signature.parameters.values())[len(given) :]
    named = [one for one in named if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    files = {one.name: one.default for one in named if _is_file(one)}
    try:
        signature.bind(*given, **files)
    except TypeError as error:
        raise InputError(
            f"{label} cannot be called with {' and '.join(given)} alone: {error}. "
            f"Take {'those' if len(given) > 1 else 'the observation'} first, and give every other "
            "argument a default."
        ) from None
    options = {name: Parameter(name=name, kind=str, default=None) for name in files}
    for argument in (one for one in named if one.name not in files):
        hint = getattr(argument.annotation, "__name__", str(argument.annotation))
        kind = KINDS.get(hint.removesuffix(" | None"))
        if kind := kind or next(
            (k for k in KINDS.values() if isinstance(argument.default, k)), None
        ):
            default = None if argument.default is None else kind(argument.default)
            options[argument.name] = Parameter(name=argument.name, kind=kind, default=default)
    return options, files


def _is_file(argument: inspect.Parameter) -> bool:
    hint = str(argument.annotation)
    annotated = re.search(r"\bPath\b", hint) and not re.search(r"(?<!Optional|...Union)\[", hint)
    return bool(annotated) or isinstance(argument.default, Path)
