"""Layouts that have no file of their own: those written inline, and those that a function gives.

An inline layout becomes a file, so that it is known by its content and kept with the run as any
other is. A function is kept as users' other functions are, and is called wherever a frame is drawn.
"""

import hashlib
import json
import random
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import Inputs, Layout
from scenarios.scenario import Scenario, room_size
from scenarios.worlds import FILE_ID
from sweep.files.layout import INLINE, layout_from
from sweep.messages import values_text
from sweep.parameters.declared import fold
from sweep.parameters.names import is_label
from sweep.plugins.plugin import Plugin, describe_exception

MAX_CACHED_LAYOUTS = 4096  # results of layout functions; each is a few hundred bytes


def written_out(raw: Any, folder: Path) -> Any:
    """Return the value of `layout` with each inline layout replaced by a new file in `folder`."""
    items = list(raw) if isinstance(raw, list | tuple) else [raw]
    if not any(isinstance(item, Mapping) for item in items):
        return raw
    values: list[Any] = []
    texts: dict[str, str] = {}  # by the layout's name
    for number, item in enumerate(items, 1):
        if isinstance(item, list | tuple):
            raise InputError("A list of layouts holds files and mappings of aps and users only.")
        if not isinstance(item, Mapping):
            values.append(item)
            continue
        default_name = f"layout-{number}" if len(items) > 1 else "inline"
        for name, positions in _named_layouts(item, default_name):
            text = _as_text(_read(positions, f"The layout '{name}'"))
            _refuse_duplicate(name, text, texts)
            texts[name] = text
            path = folder.absolute() / (name + INLINE)
            path.write_text(text, "ascii")
            values.append(str(path))
    return values


def _named_layouts(item: Mapping[Any, Any], default_name: str) -> Iterator[tuple[str, Any]]:
    """`item` is one layout, or a mapping from names to layouts."""
    # A position may be a mapping too: of x, y and z.
    if not any(isinstance(value, Mapping) and set(value) != set("xyz") for value in item.values()):
        yield default_name, item
        return
    for key, positions in item.items():
        name = str(key).strip()
        if not is_label(name):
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


def _read(positions: Mapping[Any, Any], source: str) -> Layout:
    try:
        return layout_from(positions)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _as_text(layout: Layout) -> str:
    """Return JSON that is the same for the same positions, however they were written."""
    given = {
        kind: (positions + 0.0).tolist()  # adding zero turns -0.0 into 0.0
        for kind, positions in layout._asdict().items()
        if positions is not None
    }
    return json.dumps(given) + "\n"


def _refuse_duplicate(name: str, text: str, earlier: Mapping[str, str]) -> None:
    for other_name, other_text in earlier.items():
        if fold(other_name) == fold(name):
            raise InputError(f"Two layouts are called {name}. Rename one.")
        if other_text == text:
            raise InputError(
                f"The layouts {other_name} and {name} have the same positions. Keep one."
            )


def with_layout(
    plugin: Plugin, arguments: Mapping[str, Any], scenario: Scenario, inputs: Inputs
) -> tuple[Scenario, Inputs]:
    """Return `scenario` and `inputs` as they would be with a file of the function's positions."""
    layout = computed_layout(plugin, arguments, scenario.room_m)
    layout_id = f"{FILE_ID}:{hashlib.sha256(_as_text(layout).encode()).hexdigest()[:12]}"
    return (
        replace(scenario, layout=layout_id),
        replace(inputs, layouts={**inputs.layouts, layout_id: layout}),
    )


def computed_layout(plugin: Plugin, arguments: Mapping[str, Any], room_m: str) -> Layout:
    """Return the positions that a user's layout function gives in this room."""
    return _computed_layout(plugin, tuple(arguments.items()), room_m)


@lru_cache(MAX_CACHED_LAYOUTS)
def _computed_layout(plugin: Plugin, items: tuple[tuple[str, Any], ...], room_m: str) -> Layout:
    arguments = dict(items)
    source = f"The layout {plugin.label} at {values_text({'room_m': room_m} | arguments)}"
    # Every worker calls it for itself, so it must give the same positions each time.
    layout, again = (_call(plugin, arguments, room_m, source) for _ in range(2))
    if _as_text(layout) != _as_text(again):
        raise InputError(
            f"{source} gives other positions each time. Seed its random generator, for example "
            "with an option."
        )
    for positions in layout:
        if positions is not None:
            positions.flags.writeable = False
    return layout


def _call(plugin: Plugin, arguments: Mapping[str, Any], room_m: str, source: str) -> Layout:
    """Call a layout function once, with the global random generators in a fixed state."""
    numpy_state, python_state = np.random.get_state(), random.getstate()
    np.random.seed(0)
    random.seed(0)
    try:
        returned = plugin.bind(arguments)(np.array(room_size(room_m)))
    except (Exception, SystemExit) as error:
        fault = describe_exception(error, plugin.sources)
        raise InputError(f"{source} raised {fault}. Fix it and run again.") from None
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
    if not isinstance(returned, Mapping):
        raise InputError(
            f"{source} returned {type(returned).__name__}. Return a mapping such as "
            '{"aps": [[x, y, z], ...]}, with "aps", "users" or both.'
        )
    return _read(returned, source)
