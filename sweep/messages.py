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
    """A run could not go on. What had finished is saved, and the same command continues it.

    The message names the cause, such as a full disk or a trial that failed under `fail_fast`.

    Example:
        >>> import pathlib, sweep
        >>> _ = pathlib.Path("faulty.py").write_text("def solve(obs): return 1 / 0")
        >>> try:
        ...     sweep.launch(solver="faulty.py:solve", trials=1, fail_fast=True, serial=True)
        ... except sweep.RunError as error:
        ...     print(error)
        faulty.py:solve failed in trial 0: ZeroDivisionError...
    """


@cache
def console() -> "Console":
    """The one console, so that messages appear above a live display."""
    from rich.console import Console

    class PipeTolerantConsole(Console):
        def on_broken_pipe(self) -> None:
            self.quiet = True  # and not, as Rich would, the end of the program

    return PipeTolerantConsole(stderr=True, highlight=False, markup=False, emoji=False)


def printable(text: str) -> str:
    """Without control characters, by which a name or a message could steer the terminal.

    The bytes of a file name that are not UTF-8 become question marks.
    """
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text).encode(errors="replace").decode()


def one_line(error: BaseException) -> str:
    """Another library's message, to be quoted in one of ours."""
    return " ".join(str(error).split())


def notify(text: str, style: str | None = None) -> None:
    """Print a message on stderr. `style` is one of Rich's, such as "yellow"."""
    with suppress(OSError):  # a full disk or a closed terminal must not end a launch
        console().print(_wrapped(printable(text)), style=style, soft_wrap=True)


def _wrapped(text: str) -> str:
    """Break lines between words, but never within a path or a `command` to be copied."""
    width = _stderr_width()
    if not width:
        return text
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    # While wrapping, a NUL stands for each space of a quoted command, which makes it one word.
    protected = re.sub(r"`[^`\n]*`", lambda quoted: quoted[0].replace(" ", "\0"), text)
    lines = [wrapper.fill(line) for line in protected.split("\n")]
    return "\n".join(lines).replace("\0", " ")


def _stderr_width() -> int:
    """COLUMNS, or else the terminal's width. 0 for a log, whose lines have no limit."""
    columns = os.environ.get("COLUMNS", "")
    if columns.isdecimal():
        return int(columns)
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns
    except (OSError, ValueError, AttributeError):
        return 0


def counted(count: float, noun: str) -> str:
    """Such as "1 trial" or "2,000 trials", for a noun whose plural adds an s."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,.10g} {noun}s"


def duration(seconds: float) -> str:
    """Such as "42 s" or "2.5 h"."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.1f} min"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86_400:,.1f} days"


def size_text(size: float) -> str:
    """A number of bytes, in MB or GB."""
    return f"{size / 1e6:,.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def value_text(value: object) -> str:
    """A parameter's value, as it would be typed on the command line."""
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def values_text(values: dict[str, object]) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in values.items())
