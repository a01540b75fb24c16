"""The errors that bad input raises, in all three packages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix.

    Every public function raises it for a bad argument, parameter or file.

    Args:
        *args: The message, as for any exception.

    Example:
        >>> import sweep
        >>> try:
        ...     sweep.plan(modulation=5)
        ... except sweep.InputError as error:
        ...     print("modulation" in str(error))
        True
    """

    def _render_traceback_(self) -> list[str]:
        """Return what IPython shows in place of a traceback."""
        return [f"InputError: {self}"]


class BadResult(ValueError):
    """A solver, a world, an impairment or a metric returned something that cannot be used."""


def unknown(what: str, name: object, choices: Iterable[object]) -> InputError:
    """Return an error for a name outside `choices`, with the nearest one and the full list."""
    names = [str(choice) for choice in choices]
    typed = str(name).lower()
    similar = get_close_matches(typed, names, n=1)
    if typed and not similar:
        similar = [choice for choice in names if typed in choice]
    hint = f" Did you mean '{similar[0]}'?" if similar else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Valid choices: {', '.join(names)}.")
