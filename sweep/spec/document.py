"""A specification file, YAML, JSON or TOML, as names with untyped text.

Only YAML's syntax is used. Its typing rules would read 5:5:20 as 18320, and its tags run code.
"""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from scenarios.errors import InputError
from sweep.files.limits import read_bytes
from sweep.files.text import decode, guessed_lines
from sweep.messages import notify
from sweep.parameters.declared import NAMES, match

MAX_BYTES = 64 * 1024
MAX_NESTING = 3  # the file's mapping, a list, and the lists inside `zip`
MAX_LAYOUT_NESTING = 7  # also a list of layouts, their names, aps, each AP and each antenna
MAX_ALIASES = 100
MAX_ITEMS = 100_000  # with aliases expanded
_NESTED = "names cannot be nested. Put each at the start of a line."


class Entry(NamedTuple):
    name: str
    raw: Any  # text or nested lists of text; for `layout`, also mappings; from Python, also numbers
    where: str = ""  # "FILE, line N: ", or nothing for an argument
    base: Path = Path()  # what its relative paths are relative to


def read_document(path: Path) -> list[Entry]:
    data = read_bytes(path, MAX_BYTES)
    try:
        text = decode(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for line in guessed_lines(data)[:1]:
        notify(f"Note: {path}, line {line} is not UTF-8, and was read as Windows-1252.")
    return (_parse_toml if path.suffix.lower() == ".toml" else parse_document)(text, path)


def _is_layout(name: str) -> bool:
    """The one name under which others may be nested."""
    return match(name, NAMES) is NAMES["layout"]


def _has_mapping(raw: Any) -> bool:
    return isinstance(raw, dict) or (isinstance(raw, list) and any(map(_has_mapping, raw)))


def _parse_toml(text: str, path: Path) -> list[Entry]:
    try:
        content = tomllib.loads(text, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: {error}. Write one `name = values` a line, with words, ranges and units in "
            'quotes: snr_db = "0:5:20".'
        ) from None
    entries = []
    for name, raw in content.items():
        found = re.search(rf"^[ \t\[\"']*{re.escape(name)}\b", text, re.M)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        if _has_mapping(raw) and not _is_layout(name):
            raise InputError(f"{path}, line {line}: names cannot be nested. Remove [{name}].")
        # TOML takes 01:30:00 for a time of day.
        raw = raw if isinstance(raw, list | dict) else str(raw)
        entries.append(Entry(name, raw, f"{path}, line {line}: ", path.parent))
    return entries


def parse_document(text: str, path: Path) -> list[Entry]:
    if not text.lstrip().startswith("{") and (tab := re.search(r"^ *\t\s*?[^\s#]", text, re.M)):
        line = text.count("\n", 0, tab.end()) + 1
        raise InputError(f"{path}, line {line}: a tab is used for indentation. Use spaces.")
    text = text.replace("\t", " ")
    try:
        return _Reader(text, path).entries()
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        raise InputError(
            f"{path}, line {mark.line + 1 if mark else 1}: {error.problem}"
            f"{f', {error.context}' if error.context else ''}. Write one `name: values` a line, "
            "with a space after the colon, and close every bracket and quote."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{path}, line {line}: this is not text. Give YAML or JSON.") from None


class _Reader:
    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path = text, path
        self._events: Iterator[Any] = yaml.parse(text, yaml.SafeLoader)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._aliases = self._items = 0
        self._in_layout = False

    def _where(self, event: Any) -> str:
        return f"{self._path}, line {event.start_mark.line + 1}: "

    def _refuse(self, event: Any, message: str) -> InputError:
        return InputError(self._where(event) + message)

    def entries(self) -> list[Entry]:
        markers = (yaml.StreamStartEvent, yaml.DocumentStartEvent, yaml.DocumentEndEvent)
        content = (event for event in self._events if not isinstance(event, markers))
        first = next(content)
        if not isinstance(first, yaml.MappingStartEvent):
            raise self._refuse(first, "expected lines of `name: values`, such as `snr_db: 0:5:15`.")
        entries = []
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._refuse(key, "expected a parameter's name.")
            self._in_layout = _is_layout(key.value)
            raw = self._value(next(self._events), depth=1)
            entries.append(Entry(key.value, raw, self._where(key), self._path.parent))
        for event in content:
            if not isinstance(event, yaml.StreamEndEvent) and getattr(event, "value", None) != "":
                raise self._refuse(event, "a second document begins. Keep one sweep in a file.")
        return entries

    def _value(self, event: Any, depth: int) -> Any:
        before = self._items
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(event, f"define &{event.anchor} before *{event.anchor}.")
            value, items = self._anchors[event.anchor]
            self._aliases, self._items = self._aliases + 1, self._items + items
            if self._aliases > MAX_ALIASES or self._items > MAX_ITEMS:
                limits = f"{MAX_ALIASES} aliases and {MAX_ITEMS:,} values"
                raise self._refuse(event, f"the limits are {limits}. Write the values as ranges.")
            if not self._in_layout and _has_mapping(value):
                raise self._refuse(event, _NESTED)
            return value
        if event.tag is not None:
            raise self._refuse(event, f"tags such as {event.tag} are not read. Remove it.")
        if isinstance(event, yaml.MappingStartEvent) and not self._in_layout:
            raise self._refuse(event, _NESTED)
        if isinstance(event, yaml.ScalarEvent):
            # JSON writes a character beyond 65,535 as two escapes, which YAML leaves apart.
            value = event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            self._items += 1
        elif depth >= (MAX_LAYOUT_NESTING if self._in_layout else MAX_NESTING):
            raise self._refuse(event, "lists are nested too deeply. Use a flat list.")
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth)
        else:
            value = self._list(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, max(self._items - before, 1)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._refuse(key, "expected aps, users or a layout's name.")
            if key.value in values:
                raise self._refuse(key, f"{key.value} is given twice. Keep one, or rename one.")
            values[key.value] = self._value(next(self._events), depth + 1)
        return values

    def _list(self, start: Any, depth: int) -> list[Any]:
        values = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            values.append(self._value(event, depth + 1))
        if self._in_layout and not all(isinstance(value, str) for value in values):
            return values  # each position in it has been checked
        end: Any = event
        written = self._text[start.start_mark.index : end.end_mark.index]
        written = re.sub(r"\s#.*", "", written)
        tight = re.search(r"[\[ ][+\-−]?\d+,\d+(?![.\d])", written)
        if start.flow_style and tight and re.search(r"\d%?, +[+\-−]?\d|\d,0\d", written):
            raise self._refuse(
                start,
                f"'{tight[0][1:]}' may hold a decimal comma. Write decimals with a point, "
                "and a space after every comma of a list.",
            )
        return values
