"""The errors that bad input raises, in all three packages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of a traceback."""
        return [f"InputError: {self}"]


class BadResult(ValueError):
    """A solver, a world or a metric returned something that cannot be used."""


def unknown(what: str, name: object, choices: Iterable[object]) -> InputError:
    """An error for a name outside `choices`, with the nearest one and the full list."""
    names = [str(choice) for choice in choices]
    typed = str(name).lower()
    close = get_close_matches(typed, names, n=1) or [n for n in names if typed and typed in n]
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Valid choices: {', '.join(names)}.")
