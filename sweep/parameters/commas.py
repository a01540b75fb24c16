"""Commas that may be decimal ones. `7,5` can be a list or 7.5, and a wrong guess goes unseen."""

import re

from scenarios.errors import InputError
from scenarios.parameter import Parameter

_SIGN = r"[+\-−]?"
# Two whole numbers with only a comma between them: 7,5 but not 7.5,15 or 7, 5.
_TIGHT_PAIR = re.compile(rf"{_SIGN}(?<![.\w])\d+,\d+(?![.\d])")
# Between two numbers, a separator that is no bare comma: a semicolon, or a space.
_OTHER_SEPARATOR = re.compile(rf"(;|\d[^\s\d,;:]*( ?[^\W\d_]+)?,? ) *{_SIGN}\.?\d")
_LEADING_ZERO_AFTER_COMMA = re.compile(rf"(^|[\s,;:\[]){_SIGN}\d+,0\d")  # 0,015 and 10,000
_ONLY_A_PAIR = re.compile(rf"{_SIGN}\d+,\d+(e-?\d+)?\s*[^\d,:.]*", re.I)  # 2,5 and 1,6 GHz


def suspect_in_list(written: str) -> str | None:
    """Return a pair in a written list that may be one number, such as 7,5 in `[0; 7,5; 15]`.

    Whoever parts the other items by semicolons or spaces may not mean this comma to part two.
    """
    pair = _TIGHT_PAIR.search(written)
    if pair and (_OTHER_SEPARATOR.search(written) or re.search(r"\d,0\d", written)):
        return pair[0]
    return None


def refuse_decimal_commas(
    parameter: Parameter, raw: object, items: list[str], in_file: bool
) -> None:
    """Refuse numbers whose commas have two readings. `items` are the parts of `raw`."""
    name = parameter.name
    text = raw.strip() if isinstance(raw, str) else ""
    if not any("," in item for item in items) and not _is_ambiguous(parameter, text, in_file):
        return
    unit = re.search("[kmgt]hz$", text, re.I)
    if parameter.unit == "Hz" and unit and _ONLY_A_PAIR.fullmatch(text):
        as_list = text.replace(",", f"{unit[0]},").replace(" ", "")
        raise InputError(
            f"{name}={text} is ambiguous. For a decimal comma, write "
            f"{name}={text.replace(',', '.')}; in a list, give each value its unit, as in "
            f"{as_list}."
        )
    raise InputError(
        f"{name}={text or ' '.join(items)} is ambiguous: a comma may be a decimal comma or a "
        "thousands mark. Write decimals as 0.5, thousands as 10000, and a list as [0, 5]."
    )


def _is_ambiguous(parameter: Parameter, text: str, in_file: bool) -> bool:
    is_float = parameter.kind is float
    is_fraction = is_float and parameter.high is not None and parameter.high <= 1
    if _LEADING_ZERO_AFTER_COMMA.search(text) or suspect_in_list(text):
        return True
    if re.search(r"\d\s+0\d\d", text):  # 10 000
        return True
    if re.search(r"\d,\d", text) and re.search(rf"\d(\s*;\s*|\s+){_SIGN}\d", text):  # 1,5e-3 2,5e-3
        return True
    # On the command line 2,5 is the usual way to write a list, but 0,5 is none of fractions.
    if _ONLY_A_PAIR.fullmatch(text) and is_float and (in_file or (is_fraction and text != "0,1")):
        return True
    if is_fraction and re.search(r"(^|:)0,\d+:", text):  # 0,1:0,1:0,5
        return True
    # Were 1,6GHz a list, it would begin with 1 Hz.
    return parameter.unit == "Hz" and bool(
        re.search(r"(^|[\s,:\[])\d{1,3},\d+ ?[kmgt]hz", text, re.I)
    )


def refuse_decimal_commas_in_rooms(text: str, in_file: bool) -> None:
    """A comma between digits parts two rooms only if both have three sides, or both have one."""
    for word in re.split(r"[\s;]+", text.strip()):
        if not re.search(r"(?<![.\d])\d+,\d+(?![.\d])", word):
            continue
        side_counts = {part.lower().count("x") + 1 for part in word.strip(",").split(",")}
        is_only_a_pair = re.fullmatch(r"\d+,\d+m?", word)
        if side_counts not in ({1}, {3}) or (in_file and is_only_a_pair) or suspect_in_list(text):
            raise InputError(
                f"room_m={text.strip()} is ambiguous: a comma may be a decimal comma. Write "
                "decimals with a point, as in 5x4x2.5, and several rooms as 5x4x3,4x4x4."
            )
