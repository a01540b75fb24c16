"""A user's module and the user's modules that it imports, held as text."""

import ast
import hashlib
import linecache
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, resolve_name, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from scenarios.errors import InputError

# Whatever a user's folder holds, these names mean this project's packages.
RESERVED = ("scenarios", "solvers", "sweep")
# Ends the name of a file whose bytes vary, and whose fingerprint another one holds.
PICKLED = ".pickled.py"
_loaded: dict[tuple[str, str], dict[str, ModuleType]] = {}
_working: dict[tuple[str, str], str] = {}  # folders, of the modules that have changed theirs


@dataclass(frozen=True, eq=False)
class Sources:
    root: str  # where the files were read, so that tracebacks and debuggers find them
    entry: str  # the module that holds the function
    files: dict[str, tuple[str, bytes]]  # module: its path below `root`, and its content

    @cached_property
    def digest(self) -> str:
        files = (file for file in self.files.values() if not file[0].endswith(PICKLED))
        content = sorted((path, text.replace(b"\r\n", b"\n")) for path, text in files)
        return hashlib.sha256(repr(content).encode()).hexdigest()[:12]

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Inside, these modules import from the text held here, and hide any of the same name.

        A working folder that they choose holds inside alone, so that the user's paths stay true.
        """
        modules = _loaded.setdefault(key := (self.digest, self.root), {})
        outside = _enter(_working.get(key))
        hidden = {name: sys.modules.pop(name) for name in self.files if name in sys.modules}
        importer: Any = _Importer(self)
        sys.modules.update(modules)
        sys.meta_path.insert(0, importer)
        try:
            yield
        finally:
            sys.meta_path.remove(importer)
            modules.update({n: sys.modules.pop(n) for n in self.files if n in sys.modules})
            sys.modules.update(hidden)
            if (inside := _enter(outside)) and (inside != outside or key in _working):
                _working[key] = inside


def _enter(folder: str | None) -> str | None:
    """Make it the working folder, if it can be, and return the one before."""
    before = None
    with suppress(OSError):
        before = os.getcwd()
    if folder and folder != before:
        with suppress(OSError):
            os.chdir(folder)
    return before


class _Importer(SourceLoader):
    def __init__(self, sources: Sources) -> None:
        self._paths = {n: str(Path(sources.root, p)) for n, (p, _) in sources.files.items()}
        self._content = {self._paths[name]: text for name, (_, text) in sources.files.items()}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._paths:
            return None
        linecache.checkcache(self._paths[name])
        return spec_from_file_location(name, self._paths[name], loader=self)

    def get_filename(self, fullname: str) -> str:
        return self._paths[fullname]

    def get_data(self, path: str) -> bytes:
        return self._content[path] if path in self._content else Path(path).read_bytes()


def from_file(path: Path) -> Sources:
    """The file, and what it imports from its own folder."""
    taken = path.stem in RESERVED or path.stem in sys.stdlib_module_names
    entry = f"_user_{path.stem.replace('.', '_')}" if taken or "." in path.stem else path.stem
    return _collect(path.parent, entry, path.name, only=None)


def from_text(entry: str, text: bytes) -> Sources:
    """A module that has no file, and what it imports from the working folder."""
    return _collect(Path(), entry, f"{entry}.py", only=None, text=text)


def from_module(module: str, folders: list[Path]) -> Sources:
    """The module, from the first folder that has it, and what it imports from its own package."""
    top = module.partition(".")[0]
    if top in RESERVED:
        raise InputError(
            f"'{top}' is one of isac-sweep's own packages. "
            f"Name your file by its path: {module.replace('.', '/')}.py:NAME."
        )
    for folder in folders:
        if (path := _locate(folder, module)) and (folder / path).is_file():
            installed = folder.name in ("site-packages", "dist-packages")
            return _collect(folder, module, path, only=top if installed else None)
    raise InputError(
        f"No module '{module}' is in this folder or installed. For a file, write FILE.py:NAME."
    )


def _locate(root: Path, module: str) -> str | None:
    """A module's path below `root`; that of a folder's __init__.py, even if it has none."""
    stem = module.replace(".", "/")
    if not (root / stem / "__init__.py").is_file() and (root / f"{stem}.py").is_file():
        return f"{stem}.py"
    return f"{stem}/__init__.py" if any((root / stem).glob("*.py")) else None


def _collect(
    root: Path, entry: str, entry_path: str, only: str | None, text: bytes = b""
) -> Sources:
    files: dict[str, tuple[str, bytes]] = {}
    waiting = [(entry, entry_path)]
    while waiting:
        module, path = waiting.pop()
        if module in files:
            continue
        stored = (root / path).read_bytes() if (root / path).is_file() else b""
        files[module] = path, text if text and module == entry else stored
        if parent := module.rpartition(".")[0]:
            waiting.append((parent, f"{parent.replace('.', '/')}/__init__.py"))
        for name in _imports(files[module][1], module, root / path):
            top = name.partition(".")[0]
            foreign = top in RESERVED or top in sys.stdlib_module_names or only not in (None, top)
            if not foreign and (found := _locate(root, name)):
                waiting.append((name, found))
    return Sources(str(root.resolve()), entry, files)


def _imports(text: bytes, module: str, path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(decode_source(text), str(path))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}. Fix it and run again.") from None
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
