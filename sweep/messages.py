"""Telling the user: everything here goes to stderr, since stdout is for results."""

import os
import re
import sys
import textwrap
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


class RunError(RuntimeError):
    """A run could not go on. What had finished is saved, and the same command continues it."""


@cache
def console() -> "Console":
    """The one console, so that messages appear above a live display."""
    from rich.console import Console

    class Patient(Console):
        def on_broken_pipe(self) -> None:
            self.quiet = True  # and not, as Rich would, the end of the program

    return Patient(stderr=True, highlight=False, markup=False, emoji=False)


def printable(text: str) -> str:
    """Without control characters, by which a name or a message could steer the terminal.

    The bytes of a file name that are not UTF-8 become question marks.
    """
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text).encode(errors="replace").decode()


def one_line(error: BaseException) -> str:
    """Another library's message, to be quoted in one of ours."""
    return " ".join(str(error).split())


def notify(text: str, style: str | None = None) -> None:
    with suppress(OSError):  # a full disk or a closed terminal must not end a launch
        console().print(_wrapped(printable(text)), style=style, soft_wrap=True)


def _wrapped(text: str) -> str:
    """Broken between words, but not in a log, nor within a path or a `command` to be copied."""
    given = os.environ.get("COLUMNS", "")
    try:
        width = int(given) if given.isdecimal() else os.get_terminal_size(sys.stderr.fileno())[0]
    except (OSError, ValueError, AttributeError):
        return text
    lines = textwrap.TextWrapper(
        width or sys.maxsize, break_long_words=False, break_on_hyphens=False
    )
    joined = re.sub(r"`[^`\n]*`", lambda quoted: quoted[0].replace(" ", "\0"), text)
    return "\n".join(map(lines.fill, joined.split("\n"))).replace("\0", " ")


def duration(seconds: float) -> str:
    for limit, size, unit in ((100, 1, "s"), (6000, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.{0 if unit == 's' else 1}f} {unit}"
    return f"{seconds / 86_400:,.1f} days"


def size_text(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def value_text(value: object) -> str:
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def values_text(values: dict[str, object]) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in values.items())
