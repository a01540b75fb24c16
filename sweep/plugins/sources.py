"""A user's modules, held as text, and importing them from that text."""

import hashlib
import linecache
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

# Whatever a user's folder holds, these names mean this project's packages.
RESERVED = ("scenarios", "solvers", "sweep")
# Ends the name of a file whose bytes vary, and whose fingerprint another file holds.
PICKLED = ".pickled.py"
# Begins the path of a module that lies outside the function's folder, and is found on sys.path.
OUTSIDE = "sys.path/"
DIGEST_LENGTH = 12  # hexadecimal digits

SourceFile = tuple[str, bytes]  # its path below the root, and its content

# By `Sources._key`: the modules imported so far, and the working folder if they have changed it.
_imported: dict[tuple[str, ...], dict[str, ModuleType]] = {}
_working_folders: dict[tuple[str, ...], str] = {}


@dataclass(frozen=True, eq=False)
class Sources:
    """The module that holds a user's function, and the user's modules that it imports."""

    root: str  # where the files were read, so that tracebacks and debuggers find them
    entry: str  # the module that holds the function
    files: dict[str, SourceFile]  # by module
    outside_paths: dict[str, str] = field(default_factory=dict)  # where OUTSIDE modules were read

    @cached_property
    def digest(self) -> str:
        """A hash of the modules in the function's own folder."""
        return _digest(
            (path, text)
            for path, text in self.files.values()
            if not path.endswith(PICKLED) and not path.startswith(OUTSIDE)
        )

    @cached_property
    def outside_digest(self) -> str:
        """A hash of the modules found on sys.path. Run folders before format 4 have none."""
        return _digest(file for file in self.files.values() if file[0].startswith(OUTSIDE))

    @property
    def _key(self) -> tuple[str, ...]:
        return self.digest, self.outside_digest, self.root

    def location(self, module: str) -> str:
        """Return the path that a module has in tracebacks and in its `__file__`."""
        return self.outside_paths.get(module) or str(Path(self.root, self.files[module][0]))

    @cached_property
    def _locations(self) -> dict[str, str]:
        return {module: self.location(module) for module in self.files}

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Inside, these modules import from the text held here, and hide any of the same name.

        If they change the working folder, the change holds only inside, so that the user's
        relative paths keep their meaning.
        """
        modules = _imported.setdefault(self._key, {})
        folder_outside = _change_folder(_working_folders.get(self._key))
        hidden = _take_modules(self.files)
        importer: Any = _Importer(self._locations, self.files)
        sys.modules.update(modules)
        sys.meta_path.insert(0, importer)
        try:
            yield
        finally:
            sys.meta_path.remove(importer)
            modules.update(_take_modules(self.files))
            sys.modules.update(hidden)
            folder_inside = _change_folder(folder_outside)
            has_own_folder = folder_inside != folder_outside or self._key in _working_folders
            if folder_inside and has_own_folder:
                _working_folders[self._key] = folder_inside

    def forget(self) -> None:
        """Have the next import run these modules again."""
        _imported.pop(self._key, None)
        _working_folders.pop(self._key, None)


def is_users_file(path: str) -> bool:
    """Whether a file is neither Python's, nor an installed package's, nor this project's."""
    if "site-packages" in path or "dist-packages" in path or path.startswith("<frozen"):
        return False
    known = [Path(__file__).parents[2] / package for package in RESERVED]
    known.append(Path(sysconfig.get_path("stdlib")))
    return not any(Path(path).is_relative_to(folder) for folder in known)


def _digest(files: Iterable[SourceFile]) -> str:
    """Line endings do not count, so that a checkout on Windows continues a run."""
    content = sorted((path, text.replace(b"\r\n", b"\n")) for path, text in files)
    return hashlib.sha256(repr(content).encode()).hexdigest()[:DIGEST_LENGTH]


def _take_modules(names: Iterable[str]) -> dict[str, ModuleType]:
    """Remove these from `sys.modules`, and return those that were there."""
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


def _change_folder(folder: str | None) -> str | None:
    """Make `folder` the working folder, if it can be, and return the one before."""
    before = None
    with suppress(OSError):
        before = os.getcwd()
    if folder and folder != before:
        with suppress(OSError):
            os.chdir(folder)
    return before


class _Importer(SourceLoader):
    """A finder and loader for `sys.meta_path`, which reads the held text and not the disk."""

    def __init__(self, locations: dict[str, str], files: dict[str, SourceFile]) -> None:
        self._locations = locations
        self._content = {locations[module]: text for module, (_, text) in files.items()}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._locations:
            return None
        linecache.checkcache(self._locations[name])
        return spec_from_file_location(name, self._locations[name], loader=self)

    def get_filename(self, fullname: str) -> str:
        return self._locations[fullname]

    def get_data(self, path: str) -> bytes:
        if path in self._content:
            return self._content[path]
        return Path(path).read_bytes()
