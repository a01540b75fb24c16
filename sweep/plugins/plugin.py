"""A user's function as a solver: `function(observation, **options)` gives an estimate."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, unknown
from scenarios.observation import Observation
from scenarios.parameter import KINDS, Parameter
from sweep.plugins.functions import is_users_file, label_of, sources_of
from sweep.plugins.sources import PICKLED, Sources, from_file, from_module


@dataclass(frozen=True, eq=False)
class CustomSolver:
    label: str  # "file.py:name", without the folder, "package.module:name" or "python:name"
    sources: Sources
    options: dict[str, Parameter]

    def bind(self, observation: Observation, options: Mapping[str, Any]) -> Callable[[], object]:
        """The call, with the import already done: that can take longer than a trial may."""
        with self.sources.importable():
            function = _function(self.sources, self.label)

        def call() -> object:
            with self.sources.importable():
                return function(observation, **options)

        return call


def load_custom(reference: str, base: Path) -> CustomSolver:
    """Read and import `file.py:name`, relative to `base`, or `package.module:name`."""
    location, _, name = (part.strip() for part in reference.rpartition(":"))
    if location.lower().endswith(".py"):
        path = base / Path(location).expanduser()
        sources, label = from_file(path), f"{path.name}:{name}"
    elif all(part.isidentifier() for part in location.split(".")):
        sources, label = from_module(location, [base, *map(Path, sys.path)]), f"{location}:{name}"
    else:
        raise InputError(f"'{reference}' is not a solver. Write FILE.py:NAME or MODULE:NAME.")
    return from_sources(sources, label)


def from_function(function: Callable[..., object]) -> CustomSolver:
    return from_sources(sources_of(function), label_of(function))


def from_sources(sources: Sources, label: str) -> CustomSolver:
    with sources.importable():
        try:
            importlib.import_module(sources.entry)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Importing {label.rpartition(':')[0]} failed: "
                f"{describe_exception(error, sources)}. Mend it and run again."
            ) from None
        return CustomSolver(label, sources, _options(_function(sources, label), label))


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


def _options(function: Callable[..., object], label: str) -> dict[str, Parameter]:
    """The keyword arguments that can be swept: those of type bool, int, float or str."""
    signature = inspect.signature(function)
    try:
        signature.bind(None)
    except TypeError as error:
        raise InputError(
            f"{label} cannot be called with an observation alone: {error}. "
            "Take the observation first, and give every other argument a default."
        ) from None
    options = {}
    for argument in list(signature.parameters.values())[1:]:
        hint = getattr(argument.annotation, "__name__", str(argument.annotation))
        kind = KINDS.get(hint.removesuffix(" | None"))
        kind = kind or next((k for k in KINDS.values() if isinstance(argument.default, k)), None)
        if kind and argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            default = None if argument.default is None else kind(argument.default)
            options[argument.name] = Parameter(name=argument.name, kind=kind, default=default)
    return options
