"""Finding the user's modules that a function needs: in its own folder, and on sys.path."""

import ast
import importlib
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path

from scenarios.errors import InputError
from sweep.plugins.sources import OUTSIDE, PICKLED, RESERVED, SourceFile, Sources, is_users_file


def from_file(path: Path) -> Sources:
    """Read a file, and what it imports from its own folder."""
    entry = path.stem
    if _is_known(entry) or "." in entry:
        entry = f"_user_{entry.replace('.', '_')}"
    return _collect(path.parent, entry, path.name)


def from_text(entry: str, text: bytes) -> Sources:
    """Hold a module that has no file, and read what it imports from the working folder."""
    return _collect(Path(), entry, f"{entry}.py", entry_text=text)


def from_module(module: str, folders: list[Path]) -> Sources:
    """Read a module from the first folder that has it, and what it imports from there."""
    package = _top_package(module)
    if package in RESERVED:
        raise InputError(
            f"'{package}' is one of isac-sweep's own packages. "
            f"Name your file by its path: {module.replace('.', '/')}.py:NAME."
        )
    for folder in folders:
        path = _locate(folder, module)
        if path and (folder / path).is_file():
            installed = folder.name in ("site-packages", "dist-packages")
            return _collect(folder, module, path, only_package=package if installed else None)
    raise InputError(
        f"No module '{module}' is in this folder or installed. For a file, write FILE.py:NAME."
    )


def _collect(
    root: Path,
    entry: str,
    entry_path: str,
    *,
    only_package: str | None = None,
    entry_text: bytes = b"",
) -> Sources:
    """Follow the import statements from `entry` through the modules below `root`."""
    files: dict[str, SourceFile] = {}
    waiting = [(entry, entry_path)]
    while waiting:
        module, path = waiting.pop()
        if module in files:
            continue
        text = entry_text if entry_text and module == entry else _read(root / path)
        files[module] = path, text
        parent = module.rpartition(".")[0]
        if parent:
            waiting.append((parent, f"{parent.replace('.', '/')}/__init__.py"))
        for name in _imported_names(_parse(text, root / path), module, path):
            package = _top_package(name)
            if _is_known(package) or only_package not in (None, package):
                continue
            found = _locate(root, name)
            if found:
                waiting.append((name, found))
    return Sources(str(root.resolve()), entry, files)


def with_outside_modules(sources: Sources, newly_imported: Iterable[str]) -> Sources:
    """Add the user's modules that `sources` reach through sys.path.

    Call it just after importing the entry module, which may have changed sys.path. That import
    loaded `newly_imported`; the import statements reveal those that are loaded only later.
    """
    importlib.invalidate_caches()
    files, paths = dict(sources.files), dict(sources.outside_paths)
    waiting = list(newly_imported)
    named_folders: list[str] = []
    for module, (path, text) in sources.files.items():
        if not path.endswith(PICKLED):
            tree = _parse(text, Path(sources.location(module)))
            waiting += _imported_names(tree, module, path)
            named_folders += _folders_put_on_path(tree, Path(sources.location(module)))

    own_packages = set(map(_top_package, sources.files))
    folders: dict[str, Path | None] = {}  # by top-level package
    while waiting:
        module = waiting.pop()
        package = _top_package(module)
        if module in files or package in own_packages or _is_known(package):
            continue
        if package not in folders:
            folders[package] = _users_folder(package, named_folders)
        folder = folders[package]
        found = _locate(folder, module) if folder else None
        if folder is None or found is None:
            continue
        text = _read(folder / found)
        files[module] = OUTSIDE + found, text
        paths[module] = str(folder / found)
        waiting += _imported_names(_parse(text, folder / found), module, found)
        if "." in module:
            waiting.append(module.rpartition(".")[0])
    return replace(sources, files=files, outside_paths=paths)


def _users_folder(package: str, further_folders: list[str]) -> Path | None:
    """Return the folder from which Python imports `package`, if that is the user's own code."""
    try:
        spec = find_spec(package) or PathFinder.find_spec(package, further_folders)
    except (ImportError, ValueError):  # it is loaded, but was not made by an import
        return None
    place = _place_of(spec) if spec else None
    if place is None or not is_users_file(str(place)):
        return None
    # A folder that pip filled, and a package with compiled parts, are installed software.
    if any(place.parent.glob("*.dist-info")):
        return None
    if place.is_dir() and any(any(place.rglob(f"*{end}")) for end in EXTENSION_SUFFIXES):
        return None
    return place.parent


def _place_of(spec: ModuleSpec) -> Path | None:
    """Return a package's folder, or a module's source file."""
    folders = list(spec.submodule_search_locations or ())
    if folders:
        return Path(folders[0]).absolute()
    if spec.origin and spec.origin.endswith(".py"):
        return Path(spec.origin).absolute()
    return None


def _folders_put_on_path(tree: ast.Module, file: Path) -> Iterator[str]:
    """Yield the folders that calls such as `sys.path.insert(0, here / "lib")` seem to name.

    A call inside a function has not run yet, so its folder is read from its quoted parts.
    """
    for call in ast.walk(tree):
        if not isinstance(call, ast.Call) or not ast.unparse(call.func).startswith("sys.path."):
            continue
        constants = [node for node in ast.walk(call) if isinstance(node, ast.Constant)]
        constants.sort(key=lambda node: (node.lineno, node.col_offset))
        parts = [node.value for node in constants if isinstance(node.value, str)]
        for start in (file.parent, file.parent.parent, Path()):
            yield str(start.joinpath(*parts).absolute())


def _top_package(module: str) -> str:
    return module.partition(".")[0]


def _is_known(package: str) -> bool:
    """Whether the name is this project's or Python's, whatever the user's folder holds."""
    return package in RESERVED or package in sys.stdlib_module_names or package == "__main__"


def _locate(root: Path, module: str) -> str | None:
    """Return a module's path below `root`; that of a folder's __init__.py, even if it has none."""
    stem = module.replace(".", "/")
    if not (root / stem / "__init__.py").is_file() and (root / f"{stem}.py").is_file():
        return f"{stem}.py"
    if any((root / stem).glob("*.py")):
        return f"{stem}/__init__.py"
    return None


def _read(path: Path) -> bytes:
    """A package without an __init__.py counts as having an empty one."""
    return path.read_bytes() if path.is_file() else b""


def _parse(text: bytes, path: Path) -> ast.Module:
    try:
        return ast.parse(decode_source(text), str(path))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}. Fix it and run again.") from None


def _imported_names(tree: ast.Module, module: str, path: str) -> Iterator[str]:
    """Yield every name that may be a module: `from a import b` gives `a` and `a.b`."""
    is_package = Path(path).name == "__init__.py"
    package = module if is_package else module.rpartition(".")[0]
    depth = len(package.split(".")) if package else 0
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= depth:
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)
