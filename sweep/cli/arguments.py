"""Mending a command line: what other tools' habits and the shell make of NAME=VALUES."""

import os
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

_NUMBER = re.compile(r"[-+−]?\.?\d")


def mended(command: Any, arguments: list[str]) -> list[str]:
    """`arguments` follow the name of `command`, a Click command. Those that it reads stay as is."""
    options = {
        name: not option.is_flag
        for option in command.params
        if option.param_type_name == "option"
        for name in (*option.opts, *option.secondary_opts)
    } | {"--help": False, "-h": False}
    assigns = any("NAME=" in (one.metavar or "") for one in command.params)
    waiting, result, open_at = _without_spaces(arguments), list[str](), None
    while waiting and waiting[0] != "--":
        word = waiting.pop(0)
        name, equals, value = word.partition("=")
        flag = f"--{name.lstrip('-').lower().replace('_', '-')}"
        if open_at == len(result) - 1 and _continues(result[-1], word):
            result[-1] += f" {word}"
        elif name in options or (word[:1] == "-" and flag in options):
            name = name if name in options else flag
            result.append(name + equals + value)
            if options[name] and not equals and waiting:
                result.append(waiting.pop(0))
        elif word[:2] == "--" and assigns and _is_parameter(name, options):
            has_value = waiting and waiting[0][:2] != "--" and "=" not in waiting[0]
            value = value if equals else waiting.pop(0) if has_value else "true"
            open_at, result = len(result), [*result, f"{name[2:]}={value}"]
        elif equals and not assigns and options.get(flag) and not os.path.exists(word):
            result += [flag, value]
        else:
            open_at, result = len(result) if equals else None, [*result, word]
    return result + waiting


def split_folders(
    first: Path, words: Iterable[str] | None, is_solver: Callable[[str], bool] = lambda _: False
) -> tuple[list[Path], list[str]]:
    """The run folders, and the other words. A mistyped path is a folder, and is refused as one."""
    folders, rest = [first], list[str]()
    for word in words or ():
        is_run = os.path.isfile(os.path.join(os.path.expanduser(word), "run.json"))
        path_like = "/" in word or os.sep in word or "*" in word or os.path.exists(word)
        meant = path_like and not rest and "=" not in word and not re.search(r"\.py\b", word)
        if (is_run or meant) and not is_solver(word):
            folders.append(Path(word))
        else:
            rest.append(word)
    return folders, rest


def _without_spaces(arguments: list[str]) -> list[str]:
    """Join `snr_db = 5`, `snr_db =5` and `snr_db= 5`."""
    result: list[str] = []
    for word in arguments:
        before = result[-1] if result else ""
        named = re.fullmatch(r"-*[^\W\d][\w-]*", before) and word[:1] == "="
        empty = re.fullmatch(r"\w[\w-]*=", before) and word[:2] != "--" and "=" not in word
        if (named or empty) and before != "title=" and result[-2:-1] != ["--out"]:
            result[-1] += word
        else:
            result.append(word)
    return result


def _continues(assignment: str, word: str) -> bool:
    unclosed = sum(map(assignment.count, "[(")) > sum(map(assignment.count, "])"))
    listed = unclosed or (_NUMBER.match(word) and ".py:" not in word and not os.path.exists(word))
    return bool(listed) and word[:2] != "--" and "=" not in word


def _is_parameter(flag: str, options: dict[str, bool]) -> bool:
    """Or a solver's option, for all that is known here. A misspelt option is Click's to answer."""
    from sweep.parameters.declared import NAMES, match

    return bool(match(flag[2:], NAMES)) or not get_close_matches(flag, options, cutoff=0.85)
