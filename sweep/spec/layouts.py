"""Layouts that are written in a specification or in Python, and not in a file of their own.

Each becomes a file, so that it is known by its content and kept with the run as any other is.
"""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from sweep.files.layout import INLINE, layout_from
from sweep.parameters.declared import fold
from sweep.parameters.values import NOTHING

_NAME = re.compile(r"\w[\w.+-]{0,59}")


def written_out(raw: Any, folder: Path) -> Any:
    """The value of `layout`, with the path of a new file in `folder` for each inline layout."""
    items = list(raw) if isinstance(raw, list | tuple) else [raw]
    if not any(isinstance(item, Mapping) for item in items):
        return raw
    paths: list[str] = []
    texts: dict[str, str] = {}  # by name
    for number, item in enumerate(items, 1):
        if isinstance(item, list | tuple):
            raise InputError("A list of layouts holds files and mappings of aps and users only.")
        if not isinstance(item, Mapping):
            paths.append("none" if item is None else str(item))
            continue
        for name, positions in _named(item, f"layout-{number}" if len(items) > 1 else "inline"):
            text = _canonical(name, positions)
            _refuse_twins(name, text, texts)
            texts[name], path = text, folder.absolute() / (name + INLINE)
            path.write_text(text, "ascii")
            paths.append(str(path))
    return paths


def _named(item: Mapping[Any, Any], default: str) -> Iterator[tuple[str, Any]]:
    """One layout, or a mapping from names to layouts. A position may be a mapping too."""
    if not any(isinstance(v, Mapping) and set(v) != set("xyz") for v in item.values()):
        yield default, item
        return
    for key, positions in item.items():
        if not _NAME.fullmatch(name := str(key).strip()) or name.lower() in NOTHING:
            raise InputError(
                f"'{name[:60]}' cannot name a layout. Use up to 60 letters, digits and hyphens, "
                "and a word other than none."
            )
        if not isinstance(positions, Mapping):
            raise InputError(
                f"The layout {name} needs `aps:` or `users:`, each with a list of [x, y, z]. "
                "To add a file, make a list of the file and the named layouts."
            )
        yield name, positions


def _canonical(name: str, positions: Mapping[Any, Any]) -> str:
    try:
        layout = layout_from(positions)
    except InputError as error:
        raise InputError(f"The layout '{name}': {error}") from None
    # Adding zero turns -0.0 into 0.0.
    given = {kind: (x + 0.0).tolist() for kind, x in layout._asdict().items() if x is not None}
    return json.dumps(given) + "\n"


def _refuse_twins(name: str, text: str, earlier: Mapping[str, str]) -> None:
    for other, positions in earlier.items():
        if fold(other) == fold(name):
            raise InputError(f"Two layouts are called {name}. Rename one.")
        if positions == text:
            raise InputError(f"The layouts {other} and {name} have the same positions. Keep one.")
