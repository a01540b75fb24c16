"""A function that lives in memory, as in a notebook, made into sources that can travel and be kept.

cloudpickle carries it, with the helpers and data that it uses. A pickle's bytes differ between
sessions, so the function is known by a fingerprint of the same things.
"""

import dis
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle

from scenarios.errors import InputError
from sweep.plugins.collecting import from_text
from sweep.plugins.sources import PICKLED, Sources, is_users_file

MAX_BYTES = 2**26  # of the pickle, which is kept as source text
_ENTRY_MODULE = "_function"
_STATE_MODULE = "_function_state"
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
    """Return the name by which tables know a function, such as `python:lmmse`."""
    while isinstance(function, partial):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    return f"python:{name.strip('<>')}"


def sources_of(function: Callable[..., object]) -> Sources:
    """Make two modules: one holds the pickle, and one its fingerprint and the code to load it."""
    label = label_of(function)
    fingerprint = _Fingerprint()
    try:
        fingerprint.dump(function)
        pickled = _pickle_with_modules(function, fingerprint.modules)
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
    text = _ENTRY.format(
        name=label.partition(":")[2],
        state=_STATE_MODULE,
        fingerprint=fingerprint.digest.hexdigest(),
        words=" ".join(sorted(fingerprint.words)),
        version=sys.version_info[:2],
    )
    text += "".join(f"    import {module}\n" for module in sorted(fingerprint.imports))
    sources = from_text(_ENTRY_MODULE, text.encode())
    state_file = (_ENTRY_MODULE + PICKLED, f"PICKLE = {pickled!r}\n".encode())
    return replace(sources, files=sources.files | {_STATE_MODULE: state_file})


def _pickle_with_modules(function: Callable[..., object], modules: set[str]) -> bytes:
    """Pickle `function`, with what it uses of `modules` by value and not by name."""
    with ExitStack() as stack:
        for name in modules - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        pickled: bytes = cloudpickle.dumps(function)
    return pickled


class _Fingerprint(pickle.Pickler):
    """Hashes what an object is, leaving out where and when it was made.

    It is a pickler that writes into a hash. Run folders hold these hashes, so a change to what is
    hashed, or to its order, would make every stored function count as edited.
    """

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()  # the user's own, which workers cannot import
        self.words: set[str] = set()  # the names that its code uses
        self.imports: set[str] = set()  # the modules that it imports while it runs
        # By id: its number, and the object itself, which keeps the id from being used again.
        self._seen: dict[int, tuple[int, object]] = {}
        super().__init__(self)
        self.fast = True  # no memo, which would tell equal strings from identical ones

    def write(self, data: bytes) -> None:
        self.digest.update(data)

    def persistent_id(self, thing: Any) -> Any:
        """Return what the pickler hashes in place of `thing`, or None to hash it as usual."""
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if isinstance(thing, str | bytes | int | float | tuple | None):
            return None
        if id(thing) in self._seen:
            return ["again", self._seen[id(thing)][0]]
        self._seen[id(thing)] = len(self._seen), thing
        return self._stand_in(thing)

    def _stand_in(self, thing: Any) -> list[Any] | None:
        if isinstance(thing, CodeType):
            return self._code_parts(thing)
        if isinstance(thing, ModuleType):
            return [thing.__name__, _members(thing) if self._is_users(thing.__name__) else None]
        if isinstance(thing, FunctionType | type) and not self._is_users(thing.__module__):
            return [thing.__module__, thing.__qualname__, *_closure(thing)]
        if isinstance(thing, FunctionType):
            return _function_parts(thing)
        if isinstance(thing, type):
            return [thing.__name__, thing.__bases__, _members(thing)]
        if isinstance(thing, property):
            return [thing.fget, thing.fset]
        if isinstance(thing, MappingProxyType):
            return [dict(thing)]
        if inspect.isgetsetdescriptor(thing) or inspect.ismemberdescriptor(thing):
            return [thing.__name__]
        return _wrapper_parts(thing)

    def _code_parts(self, code: CodeType) -> list[Any]:
        self.words.update(code.co_names)
        for instruction in dis.get_instructions(code):
            if instruction.opname == "IMPORT_NAME" and instruction.argval:
                self.imports.add(instruction.argval)
        return [
            code.co_code,
            code.co_consts,
            code.co_exceptiontable,
            code.co_names,
            code.co_varnames,
            code.co_argcount,
            code.co_kwonlyargcount,
        ]

    def _is_users(self, module: str | None) -> bool:
        """Whether a module is the user's own. One that has a file is added to `modules`."""
        if module == "__main__" or module not in sys.modules:
            return True
        path = getattr(sys.modules[module], "__file__", None) or ""
        if path.endswith(".py") and is_users_file(path):
            self.modules.add(module)
            return True
        return False


def _function_parts(function: FunctionType) -> list[Any]:
    used = sorted(set(_global_names(function.__code__)) & function.__globals__.keys())
    global_values = {name: function.__globals__[name] for name in used}
    signature = function.__defaults__, function.__kwdefaults__, str(function.__annotations__)
    return [function.__code__, signature, global_values, vars(function), *_closure(function)]


def _wrapper_parts(thing: Any) -> list[Any] | None:
    """Return a wrapper's kind and the function inside it, or None if `thing` is no wrapper."""
    kind, attributes = type(thing).__name__, dir(thing)
    if "py_func" in attributes:  # compiled by Numba
        return [kind, thing.py_func]
    if "__wrapped__" in attributes:  # functools.cache, staticmethod and classmethod
        return [kind, thing.__wrapped__]
    if "attrname" in attributes:  # functools.cached_property
        return [kind, thing.func]
    return None


def _closure(thing: Any) -> list[Any]:
    cells = getattr(thing, "__closure__", None) or ()
    return [cell.cell_contents for cell in cells]


def _members(thing: type | ModuleType) -> dict[str, Any]:
    """Return its attributes, without what Python adds, such as a file's name."""
    return {
        name: value
        for name, value in vars(thing).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _global_names(code: CodeType) -> Iterator[str]:
    """Yield the global names that this code reads, and the functions nested in it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
