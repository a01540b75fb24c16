"""Mending a command line: what other tools' habits and the shell make of NAME=VALUES."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

MISSPELLING_SIMILARITY = 0.85  # by difflib: about one wrong letter in seven
_STARTS_AS_NUMBER = re.compile(r"[-+−]?\.?\d")


def mended(command: Any, arguments: list[str]) -> list[str]:
    """Return the `arguments` of a Click command in the form that it reads.

    `--snr_db 5` becomes `snr_db=5`, `-Out` becomes `--out`, and a list that the shell split at its
    spaces is joined again. What the command reads already stays as it is.
    """
    takes_value = _options_of(command)
    takes_parameters = any("NAME=" in (one.metavar or "") for one in command.params)
    waiting = deque(_without_spaces_round_equals(arguments))
    result: list[str] = []
    after_assignment = False  # whether the last of `result` is NAME=VALUES, which may go on
    while waiting and waiting[0] != "--":
        word = waiting.popleft()
        if after_assignment and _continues(result[-1], word):
            result[-1] += f" {word}"
            continue
        name, equals, value = word.partition("=")
        flag = name if name in takes_value else _as_flag(name)
        after_assignment = False
        if word.startswith("-") and flag in takes_value:
            result.append(flag + equals + value)
            if takes_value[flag] and not equals and waiting:
                result.append(waiting.popleft())
        elif word.startswith("--") and takes_parameters and _is_parameter(name, takes_value):
            result.append(f"{name[2:]}={value if equals else _take_value(waiting)}")
            after_assignment = True
        elif equals and not takes_parameters and takes_value.get(flag) and not os.path.exists(word):
            result += [flag, value]  # grid=16, for a command that has only --grid
        else:
            result.append(word)
            after_assignment = bool(equals)
    return [*result, *waiting]


def split_folders(
    first: Path, words: Iterable[str] | None, is_solver: Callable[[str], bool] = lambda _: False
) -> tuple[list[Path], list[str]]:
    """Return the run folders, and the other words.

    A mistyped path right after the folders counts as one, so that it is refused as a folder.
    """
    folders = [first]
    rest: list[str] = []
    for word in words or ():
        is_run = os.path.isfile(os.path.join(os.path.expanduser(word), "run.json"))
        is_meant_as_run = not rest and _looks_like_a_folder(word)
        if (is_run or is_meant_as_run) and not is_solver(word):
            folders.append(Path(word))
        else:
            rest.append(word)
    return folders, rest


def _looks_like_a_folder(word: str) -> bool:
    if "=" in word or re.search(r"\.py\b", word):
        return False
    return "/" in word or os.sep in word or "*" in word or os.path.exists(word)


def _options_of(command: Any) -> dict[str, bool]:
    """Return each spelling of each option, and whether it takes a value."""
    takes_value = {"--help": False, "-h": False}
    for option in command.params:
        if option.param_type_name == "option":
            takes_value |= dict.fromkeys([*option.opts, *option.secondary_opts], not option.is_flag)
    return takes_value


def _as_flag(name: str) -> str:
    return "--" + name.lstrip("-").lower().replace("_", "-")


def _take_value(waiting: deque[str]) -> str:
    """Take the word after `--name` as its value. Without one, as in `--trace`, it is true."""
    if waiting and _may_be_a_value(waiting[0]):
        return waiting.popleft()
    return "true"


def _may_be_a_value(word: str) -> bool:
    return not word.startswith("--") and "=" not in word


def _without_spaces_round_equals(arguments: list[str]) -> list[str]:
    """Join `snr_db = 5`, `snr_db =5` and `snr_db= 5`."""
    result: list[str] = []
    for word in arguments:
        before = result[-1] if result else ""
        follows_a_name = re.fullmatch(r"-*[^\W\d][\w-]*", before) and word.startswith("=")
        follows_an_equals = re.fullmatch(r"\w[\w-]*=", before) and _may_be_a_value(word)
        # A title may be empty, and a folder's name may end in an equals sign.
        is_complete = before == "title=" or result[-2:-1] == ["--out"]
        if (follows_a_name or follows_an_equals) and not is_complete:
            result[-1] += word
        else:
            result.append(word)
    return result


def _continues(assignment: str, word: str) -> bool:
    """Whether `word` is a further item of the list in `assignment`, as in `snr_db=[0 -5]`."""
    opened = sum(map(assignment.count, "[({"))
    closed = sum(map(assignment.count, "])}"))
    is_number = _STARTS_AS_NUMBER.match(word) and ".py:" not in word and not os.path.exists(word)
    return _may_be_a_value(word) and bool(opened > closed or is_number)


def _is_parameter(flag: str, options: Iterable[str]) -> bool:
    """Whether `--name` is a parameter, or may be a user's option. Click answers a misspelt flag."""
    from sweep.parameters.declared import NAMES, match

    if match(flag[2:], NAMES):
        return True
    return not get_close_matches(flag, options, cutoff=MISSPELLING_SIMILARITY)
