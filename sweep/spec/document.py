"""A specification file, YAML, JSON or TOML, as names with untyped text.

Only YAML's syntax is used. Its typing rules would read 5:5:20 as 18320, and its tags run code.
"""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from scenarios.errors import InputError
from sweep.files.limits import read_bytes
from sweep.files.text import decode, guessed_lines
from sweep.messages import notify
from sweep.parameters.commas import suspect_in_list
from sweep.parameters.declared import NAMES, fold, match

MAX_BYTES = 64 * 1024
MAX_NESTING = 3  # the file's mapping, a list, and the lists inside `zip`
MAX_MAPPING_NESTING = 7  # also a list of layouts, their names, aps, each AP and each antenna
MAX_ALIASES = 100
MAX_ITEMS = 100_000  # with aliases expanded
NAMES_WITH_MAPPINGS = ("layout", "variants")  # only under these may other names be nested
_NESTED = "names cannot be nested. Put each at the start of a line."


class Entry(NamedTuple):
    """One name of a specification, with its values as they were given."""

    name: str
    raw: Any  # text or nested lists of text; perhaps mappings; from Python, also numbers
    where: str = ""  # "FILE, line N: ", or nothing for an argument
    base: Path = Path()  # what its relative paths are relative to

    @property
    def in_file(self) -> bool:
        return bool(self.where)


@contextmanager
def located(entry: Entry) -> Iterator[None]:
    """Put the entry's file and line, and its name, before the message of an error."""
    try:
        yield
    except InputError as error:
        name = entry.name.strip()
        prefix = "" if fold(name) in fold(str(error)) else f"{name}: "
        raise InputError(f"{entry.where}{prefix}{error}") from None


def read_document(path: Path) -> list[Entry]:
    """Read a specification file."""
    data = read_bytes(path, MAX_BYTES)
    try:
        text = decode(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    guessed = guessed_lines(data)
    if guessed:
        notify(f"Note: {path}, line {guessed[0]} is not UTF-8, and was read as Windows-1252.")
    if path.suffix.lower() == ".toml":
        return _parse_toml(text, path)
    return parse_document(text, path)


def _takes_mappings(name: str) -> bool:
    parameter = match(name, NAMES)
    return parameter is not None and parameter.name in NAMES_WITH_MAPPINGS


def _has_mapping(raw: Any) -> bool:
    return isinstance(raw, dict) or (isinstance(raw, list) and any(map(_has_mapping, raw)))


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _refuse_decimal_comma(written: str, where: str) -> None:
    """The parser splits a list in brackets at every comma, so look at it as it was written."""
    suspect = suspect_in_list(re.sub(r"\s#.*", "", written))
    if suspect:
        raise InputError(
            f"{where}'{suspect}' may hold a decimal comma. Write decimals with a point, "
            "and a space after every comma of a list."
        )


def _parse_toml(text: str, path: Path) -> list[Entry]:
    try:
        content = tomllib.loads(text, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: {error}. Write one `name = values` a line, with words, ranges and units in "
            'quotes: snr_db = "0:5:20".'
        ) from None
    if not content:
        raise InputError(
            f'{path}, line 1: expected lines of `name = values`, such as `snr_db = "0:5:15"`.'
        )
    # Without comments and strings, but with every line.
    code = re.sub(r"\"[^\"\n]*\"|'[^'\n]*'|#.*", "", text)
    for innermost_list in re.finditer(r"\[[^][]*\]", code):
        line = _line_at(code, innermost_list.start())
        _refuse_decimal_comma(innermost_list[0], f"{path}, line {line}: ")
    entries = []
    for name, raw in content.items():
        found = re.search(rf"^[ \t\[\"']*{re.escape(name)}\b", text, re.M)
        where = f"{path}, line {_line_at(text, found.start() if found else 0)}: "
        if _has_mapping(raw) and not _takes_mappings(name):
            raise InputError(f"{where}names cannot be nested. Remove [{name}].")
        if not isinstance(raw, list | dict):
            raw = str(raw)  # TOML takes 01:30:00 for a time of day
        entries.append(Entry(name, raw, where, path.parent))
    return entries


def parse_document(text: str, path: Path) -> list[Entry]:
    """Parse YAML or JSON. `path` is for messages, and for the relative paths in the text."""
    is_json = text.lstrip().startswith("{")
    tab = re.search(r"^ *\t\s*?[^\s#]", text, re.M)
    if tab and not is_json:
        line = _line_at(text, tab.end())
        raise InputError(f"{path}, line {line}: a tab is used for indentation. Use spaces.")
    text = text.replace("\t", " ")
    try:
        return _YamlReader(text, path).entries()
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        line = mark.line + 1 if mark else 1
        problem = f"{error.problem}, {error.context}" if error.context else error.problem
        raise InputError(
            f"{path}, line {line}: {problem}. Write one `name: values` a line, "
            "with a space after the colon, and close every bracket and quote."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = _line_at(text, getattr(error, "position", 0))
        raise InputError(f"{path}, line {line}: this is not text. Give YAML or JSON.") from None


class _YamlReader:
    """Builds entries from the YAML parser's events, within the limits above."""

    def __init__(self, text: str, path: Path) -> None:
        self._text = text
        self._path = path
        self._events: Iterator[Any] = yaml.parse(text, yaml.SafeLoader)
        self._anchors: dict[str, tuple[Any, int]] = {}  # each one's value, and its number of items
        self._aliases = 0
        self._items = 0
        self._mappings_allowed = False

    def entries(self) -> list[Entry]:
        markers = (yaml.StreamStartEvent, yaml.DocumentStartEvent, yaml.DocumentEndEvent)
        content = (event for event in self._events if not isinstance(event, markers))
        first = next(content)
        if not isinstance(first, yaml.MappingStartEvent):
            raise self._error(first, "expected lines of `name: values`, such as `snr_db: 0:5:15`.")
        entries = []
        for key in self._keys("expected a parameter's name."):
            self._mappings_allowed = _takes_mappings(key.value)
            raw = self._value(next(self._events), depth=1)
            entries.append(Entry(key.value, raw, self._where(key), self._path.parent))
        for event in content:
            is_empty = isinstance(event, yaml.StreamEndEvent) or getattr(event, "value", None) == ""
            if not is_empty:
                raise self._error(event, "a second document begins. Keep one sweep in a file.")
        return entries

    def _where(self, event: Any) -> str:
        return f"{self._path}, line {event.start_mark.line + 1}: "

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(self._where(event) + message)

    def _keys(self, complaint: str) -> Iterator[Any]:
        """Yield the keys of the mapping that has just begun. The caller reads each one's value."""
        for event in self._events:
            if isinstance(event, yaml.MappingEndEvent):
                return
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, complaint)
            yield event

    def _value(self, event: Any, depth: int) -> Any:
        """Read the value that begins with `event`."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag is not None:
            raise self._error(event, f"tags such as {event.tag} are not read. Remove it.")
        if isinstance(event, yaml.MappingStartEvent) and not self._mappings_allowed:
            raise self._error(event, _NESTED)
        items_before = self._items
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            # JSON writes a character beyond 65,535 as two escapes, which YAML leaves apart.
            value = event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            self._items += 1
        elif depth >= (MAX_MAPPING_NESTING if self._mappings_allowed else MAX_NESTING):
            raise self._error(event, "lists are nested too deeply. Use a flat list.")
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth)
        else:
            value = self._list(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, max(self._items - items_before, 1)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"define &{event.anchor} before *{event.anchor}.")
        value, items = self._anchors[event.anchor]
        self._aliases += 1
        self._items += items
        if self._aliases > MAX_ALIASES or self._items > MAX_ITEMS:
            limits = f"{MAX_ALIASES} aliases and {MAX_ITEMS:,} values"
            raise self._error(event, f"the limits are {limits}. Write the values as ranges.")
        if _has_mapping(value) and not self._mappings_allowed:
            raise self._error(event, _NESTED)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key in self._keys("expected a name, such as aps, users or that of a layout."):
            if key.value in values:
                raise self._error(key, f"{key.value} is given twice. Keep one, or rename one.")
            values[key.value] = self._value(next(self._events), depth + 1)
        return values

    def _list(self, start: Any, depth: int) -> list[Any]:
        values = []
        event: Any = next(self._events)
        while not isinstance(event, yaml.SequenceEndEvent):
            values.append(self._value(event, depth + 1))
            event = next(self._events)
        # In a list of positions, each position has been checked on its own.
        holds_positions = self._mappings_allowed and not all(isinstance(x, str) for x in values)
        if start.flow_style and not holds_positions:
            end: Any = event
            written = self._text[start.start_mark.index : end.end_mark.index]
            _refuse_decimal_comma(written, self._where(start))
        return values
