"""A function that lives in memory, as in a notebook, made into sources that can travel and be kept.

cloudpickle carries it, with the helpers and data that it uses. A pickle's bytes differ between
sessions, so the function is known by a fingerprint of the same things.
"""

import dis
import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle

from scenarios.errors import InputError
from sweep.plugins.sources import PICKLED, RESERVED, Sources, from_text

MAX_BYTES = 2**26  # pickled
# This text is part of a function's digest, so run folders depend on its every byte.
_ENTRY = '''"""{name}, a solver that was given as a function. Its code and data are in {state}.

Fingerprint: {fingerprint}
Words in its code: {words}
"""
import pickle, sys
from {state} import PICKLE

if sys.version_info[:2] != {version}:
    raise RuntimeError("it was kept by Python {version[0]}.{version[1]}, and runs only under that")
globals()[{name!r}] = pickle.loads(PICKLE)

def _imports():
    pass
'''


def label_of(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    return f"python:{getattr(function, '__name__', type(function).__name__).strip('<>')}"


def is_users_file(path: str) -> bool:
    """Neither Python's, nor an installed package's, nor ours."""
    known = [Path(__file__).parents[2] / package for package in RESERVED]
    known.append(Path(sysconfig.get_path("stdlib")))
    installed = "site-packages" in path or "dist-packages" in path or path.startswith("<frozen")
    return not installed and not any(Path(path).is_relative_to(folder) for folder in known)


def sources_of(function: Callable[..., object]) -> Sources:
    label, fingerprint = label_of(function), _Fingerprint()
    try:
        fingerprint.dump(function)
        with ExitStack() as stack:
            by_value = cloudpickle.list_registry_pickle_by_value()
            for module in (sys.modules[name] for name in fingerprint.modules - by_value):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            pickled = cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"{label} uses something that cannot be sent to workers ({str(error)[:200]}). "
            "Make that inside the function, or put it in a file and name it FILE.py:NAME."
        ) from None
    if len(pickled) > MAX_BYTES:
        raise InputError(
            f"{label} uses {len(pickled):,} bytes of data; the limit is {MAX_BYTES:,}. "
            "Save the data in a file, and take that as an option annotated Path."
        )
    name, entry, state = label.partition(":")[2], "_function", "_function_state"
    text = _ENTRY.format(
        name=name,
        state=state,
        fingerprint=fingerprint.digest.hexdigest(),
        words=" ".join(sorted(fingerprint.words)),
        version=sys.version_info[:2],
    )
    text += "".join(f"    import {module}\n" for module in sorted(fingerprint.imports))
    sources = from_text(entry, text.encode())
    kept = {state: (f"_function{PICKLED}", f"PICKLE = {pickled!r}\n".encode())}
    return replace(sources, files=sources.files | kept)


class _Fingerprint(pickle.Pickler):
    """Hashes what an object is, leaving out where and when it was made."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()  # the user's own, which workers cannot import
        self.words: set[str] = set()  # the names that its code uses
        self.imports: set[str] = set()  # made while it runs
        self._seen: dict[int, tuple[int, object]] = {}
        super().__init__(self)
        self.fast = True  # no memo, which would tell equal strings from identical ones

    def write(self, data: bytes) -> None:
        self.digest.update(data)

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if isinstance(thing, str | bytes | int | float | tuple | None):
            return None
        if id(thing) in self._seen:
            return ["again", self._seen[id(thing)][0]]
        self._seen[id(thing)] = len(self._seen), thing
        return self._essence(thing)

    def _essence(self, thing: Any) -> list[Any] | None:
        if isinstance(thing, CodeType):
            self.words.update(thing.co_names)
            steps = dis.get_instructions(thing)
            self.imports.update(s.argval for s in steps if s.opname == "IMPORT_NAME" and s.argval)
            named = thing.co_names, thing.co_varnames, thing.co_argcount, thing.co_kwonlyargcount
            return [thing.co_code, thing.co_consts, thing.co_exceptiontable, *named]
        if isinstance(thing, ModuleType):
            return [thing.__name__, _members(thing) if self._is_users(thing.__name__) else None]
        if isinstance(thing, FunctionType | type) and not self._is_users(thing.__module__):
            return [thing.__module__, thing.__qualname__, *_closure(thing)]
        if isinstance(thing, FunctionType):
            used = sorted(set(_globals(thing.__code__)) & thing.__globals__.keys())
            values = {name: thing.__globals__[name] for name in used}
            defaults = thing.__defaults__, thing.__kwdefaults__, str(thing.__annotations__)
            return [thing.__code__, defaults, values, vars(thing), *_closure(thing)]
        if isinstance(thing, type):
            return [thing.__name__, thing.__bases__, _members(thing)]
        if isinstance(thing, property):
            return [thing.fget, thing.fset]
        if isinstance(thing, MappingProxyType):
            return [dict(thing)]
        if inspect.isgetsetdescriptor(thing) or inspect.ismemberdescriptor(thing):
            return [thing.__name__]
        # Numba's, functools' and the static and class methods' wrappers
        for inner in ("py_func", "__wrapped__", "attrname"):
            if inner in dir(thing):
                return [
                    type(thing).__name__,
                    getattr(thing, "func" if inner == "attrname" else inner),
                ]
        return None

    def _is_users(self, module: str | None) -> bool:
        if module == "__main__" or module not in sys.modules:
            return True
        path = getattr(sys.modules[module], "__file__", None) or ""
        if own := path.endswith(".py") and is_users_file(path):
            self.modules.add(module)
        return own


def _closure(thing: Any) -> list[Any]:
    return [cell.cell_contents for cell in getattr(thing, "__closure__", None) or ()]


def _members(thing: type | ModuleType) -> dict[str, Any]:
    """Without what Python adds, such as a file's name."""
    return {
        name: value
        for name, value in vars(thing).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _globals(code: CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals(inner)
