"""From values as people type them to typed ones: numbers, units, lists and ranges."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import Any

from scenarios.errors import InputError, unknown
from scenarios.parameter import Parameter
from sweep.messages import notify
from sweep.parameters.boxes import array_size, boxes, note_repeats
from sweep.parameters.declared import fold
from sweep.parameters.items import MAX_VALUES, split_items, split_loosely

_PLAIN = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_NUMBER = re.compile(
    rf"([+-]?) ?({_PLAIN})(?:/({_PLAIN})|(?:\^|\*\*)\(?([+-]?\d\d?)\)?)? ?([a-z%-]*)", re.ASCII
)
_SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1)
_SECONDS |= dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60)
_SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600)
_SECONDS |= dict.fromkeys(("d", "day", "days"), 86_400)
_HERTZ = {"Hz": 1, "kHz": 10**3, "MHz": 10**6, "GHz": 10**9, "THz": 10**12}
_UNITS: dict[str, dict[str, Any]] = {
    "%": {"%": Decimal("0.01")},
    "dB": {"db": 1},
    "ns": {"ns": 1, "ps": Decimal("0.001"), "us": 1000},
    "m": {"m": 1, "cm": Decimal("0.01"), "mm": Decimal("0.001")},
    "dBm": {"dbm": 1},
    "deg": {"deg": 1, "degree": 1, "degrees": 1},
    "s": {**_SECONDS, "ms": Decimal("0.001")},
    "Hz": {name.lower(): size for name, size in _HERTZ.items()},
    "modulation": {"qam": 1, "-qam": 1},
}
_SIGNS = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("°º˚", "deg") | {"_": ""})
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
NOTHING = ("none", "null", "~")


def parse_values(
    parameter: Parameter, raw: object, *, in_file: bool = False, ends_only: bool = False
) -> list[Any]:
    """The checked values of `raw`: text, a number, or a list of either.

    With `ends_only`, `a:b` gives a and b alone.
    """
    numeric = parameter.kind in (int, float)
    if parameter.name in ("grid", "room_m") and parameter.help:  # a solver's option has no help
        kind = int if parameter.name == "grid" else float
        side = Parameter(name=parameter.name, kind=kind, default=8, help="A side")
        return boxes(parameter.name, raw, in_file, lambda item: _numbers(side, item))
    if arrays := parameter.name == "antennas" and bool(parameter.help):
        raw = array_size(raw)
    if parameter.unit == "s" and isinstance(raw, str):
        raw = _duration(parameter, raw)
    free_text = parameter.kind is str and not parameter.choices
    items = split_items(raw) if free_text else split_loosely(raw, words=not numeric)
    if numeric:
        _refuse_ambiguous(parameter, raw, items, in_file)
    values: list[Any] = []
    for item in items:
        if item.lower() in NOTHING and parameter.default is None:
            values.append(None)
        elif numeric:
            values += (_checked(parameter, x) for x in _numbers(parameter, item, ends_only))
        else:
            values.append(_word(parameter, item))
        if len(values) > MAX_VALUES:
            raise _too_many(parameter)
    if arrays:
        note_repeats(values)
    return values


def is_span(raw: object) -> bool:
    """Whether `raw` is written `a:b`."""
    return isinstance(raw, str) and raw.count(":") == 1 and "," not in raw


def _duration(parameter: Parameter, text: str) -> str:
    """In seconds, if it is written 1h30m, 01:30:00, or 2-00:00:00 as for Slurm."""
    plain = text.strip().lower()
    if clock := re.fullmatch(r"(?:(\d{1,5})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", plain, re.ASCII):
        parts = zip(clock.groups("0"), "dhms", strict=True)
        return str(sum(int(count) * _SECONDS[unit] for count, unit in parts))
    if clock := re.fullmatch(r"(\d+):(\d\d)", plain):
        first, second = clock.groups()
        raise InputError(
            f"{parameter.name}={plain} is ambiguous. Write {first}h{second}m or {first}m{second}s."
        )
    terms = re.findall(r"[\d.]+ ?[a-z]+ ?", plain)
    if len(terms) > 1 and "".join(terms) == plain:
        return str(sum(_number(parameter, term) for term in terms))
    return text


def _word(parameter: Parameter, item: str) -> Any:
    if parameter.kind is not bool and not parameter.choices:
        return item
    words = _TRUTH if parameter.kind is bool else {fold(c): c for c in parameter.choices}
    if fold(item) not in words:
        raise unknown(parameter.name, item, parameter.choices or ("true", "false"))
    return words[fold(item)]


def _refuse_ambiguous(parameter: Parameter, raw: object, items: list[str], in_file: bool) -> None:
    """Commas that may be decimal ones, and a % that may be meant for a whole list."""
    name, text = parameter.name, raw.strip() if isinstance(raw, str) else ""
    fraction = parameter.kind is float and parameter.high is not None and parameter.high <= 1
    pair = re.fullmatch(r"[+\-−]?\d+,\d+(e-?\d+)?\s*[^\d,:.]*", text, re.I)
    if (
        re.search(r"(^|[\s,:\[])[+\-−]?\d+,0\d", text)
        or any("," in item for item in items)
        or (pair and parameter.kind is float and (in_file or (fraction and text != "0,1")))
        or (re.search(r"(?<![.\d])\d+,\d+(?![.\d])", text) and re.search(r"\d[,;] +\d+,\d", text))
        # Were 1,6GHz a list, it would begin with 1 Hz.
        or (parameter.unit == "Hz" and re.search(r"(^|[\s,:\[])\d{1,3},\d+ ?[kmgt]hz", text, re.I))
        or (fraction and re.search(r"(^|:)0,\d+:", text))
        or (re.search(r"\d,\d", text) and re.search(r"\d(\s*;\s*|\s+)[+\-−]?\d", text))
        or re.search(r"\d\s+0\d\d", text)
    ):
        if pair and parameter.unit == "Hz" and (unit := re.search("[kmgt]hz$", text, re.I)):
            raise InputError(
                f"{name}={text} is ambiguous. For a decimal comma, write "
                f"{name}={text.replace(',', '.')}; in a list, give each value its unit, as in "
                f"{text.replace(',', unit[0] + ',').replace(' ', '')}."
            )
        raise InputError(
            f"{name}={text or ' '.join(items)} is ambiguous: a comma may be a decimal comma or a "
            "thousands mark. Write decimals as 0.5, thousands as 10000, and a list as [0, 5]."
        )
    if parameter.unit == "%" and items[-1].endswith("%") and not any(":" in x for x in items):
        last = _number(parameter, items[-1])
        bare = [x for x in items if not x.endswith("%") and x.lower() not in NOTHING]
        if any(_number(parameter, item) > last for item in bare):
            raise InputError(
                f"{name}={','.join(items)} is ambiguous. Put % on every value, or on none."
            )


def _number(parameter: Parameter, text: str) -> Decimal:
    plain = " ".join(unicodedata.normalize("NFKC", text.translate(_SIGNS)).lower().split())
    units = {"": 1} | _UNITS.get(parameter.unit or parameter.name, {})
    if parameter.name == "modulation":
        plain = re.sub(r"^(qpsk|4-?psk)$", "4", plain).removeprefix("qam").removeprefix("-")
    elif parameter.kind is int:
        units |= {"k": 10**3} | ({"m": 10**6} if "M" in text else {})
    parts = _NUMBER.fullmatch(plain) if len(plain) < 60 else None
    if parameter.choices and (parts is None or parts[5] not in units):
        error = unknown(parameter.name, text[:60], parameter.choices)
        square = " These are square QAM, and 4 is QPSK." * (parameter.name == "modulation")
        raise InputError(f"{error}{square}")
    if parts is None or not Decimal(parts[3] or (parts[2] if parts[4] else 1)):
        cut = " A shell ends a command at ;, unless it is in quotes." * text.startswith("[")
        raise InputError(
            f"{parameter.name}: '{text[:60]}' is not a number. Write one such as 5 or 1e-3, "
            f"a list such as 0,5,10 or a range such as 0:5:20.{cut}"
        )
    sign, digits, divisor, power, unit = parts.groups()
    if unit not in units:
        named = {"s": "s, min, h or d", "Hz": "Hz, kHz, MHz or GHz"}.get(parameter.unit)
        takes = f"Convert it to {named or parameter.unit or 'a plain number'}"
        raise InputError(f"{parameter.name}: the unit of '{text}' does not fit. {takes}.")
    size = Decimal(digits) ** int(power or 1) / Decimal(divisor or 1) * units[unit]
    return -size if sign == "-" else size


def _numbers(parameter: Parameter, item: str, ends_only: bool = False) -> list[Decimal]:
    """Decimal arithmetic, so that 0:0.1:0.3 ends at exactly 0.3."""
    parts = [part.strip() for part in item.split(":")]
    if len(parts) == 1:
        return [_number(parameter, item)]
    if parts[0].lower() == "log" and len(parts) == 4:
        return _log_range(parameter, item, *_with_shared_percent(parameter, parts[1:3]), parts[3])
    if len(parts) > 3 or parts[0].lower() == "log":
        raise InputError(
            f"{parameter.name}={item} is not a range. Write START:STEP:END or log:START:END:COUNT."
        )
    start, *steps, end = _with_shared_percent(parameter, parts)
    if ends_only and not steps:
        return [start, end]
    step = steps[0] if steps else Decimal(1)
    # NumPy's order is start, stop, step.
    as_numpy = (step - start) / end if steps and end else 0
    swapped = f"{parameter.name}={':'.join(parts[::2] + parts[1:2])}"
    if step == 0 or (end - start) / step < 0 or 0 < (end - start) / step < 1:
        raise InputError(
            f"{parameter.name}={item} does not get from {start:g} to {end:g} in steps of {step:g}. "
            f"Write START:STEP:END, as in {swapped if as_numpy >= 1 else '0:5:20'}."
        )
    if (end - start) / step >= MAX_VALUES:
        raise _too_many(parameter)
    values = [start + index * step for index in range(int((end - start) / step) + 1)]
    if as_numpy > len(values):
        notify(
            f"Note: {parameter.name}={item} is START:STEP:END, so it has {len(values):,} "
            f"value{'s' * (len(values) > 1)}, up to {values[-1]:g}. For steps of {end:g}, write "
            f"{swapped}."
        )
    return values


def _with_shared_percent(parameter: Parameter, parts: list[str]) -> list[Decimal]:
    """In 1:1:5%, the sign is meant for all three."""
    *before, end = (_number(parameter, part) for part in parts)
    if not parts[-1].endswith("%") or any(part.endswith("%") for part in parts[:-1]):
        return [*before, end]
    if any(before) and all(abs(value) <= end for value in before):
        raise InputError(
            f"{parameter.name}={':'.join(parts)} is ambiguous. Put % on every value, or on none."
        )
    return [*(value / 100 for value in before), end]


def _log_range(parameter: Parameter, item: str, *parts: Any) -> list[Decimal]:
    start, end, count = parts
    if min(start, end) <= 0 or not (count.isdecimal() and len(count) < 9 and int(count) >= 2):
        raise InputError(
            f"{parameter.name}={item} is not a log range. In log:START:END:COUNT, "
            "both ends must be above 0 and the count at least 2."
        )
    if int(count) > MAX_VALUES:
        raise _too_many(parameter)
    first, last = float(start.log10()), float(end.log10())
    if max(abs(first), abs(last)) > 300:
        raise InputError(f"{parameter.name}={item} is out of range. Use ends nearer to 1.")
    steps = int(count) - 1
    inner = [10 ** (first + (last - first) * i / steps) for i in range(1, steps)]
    between = [Decimal(round(x)) if parameter.kind is int else Decimal(f"{x:.6g}") for x in inner]
    return [start, *between, end]


def _too_many(parameter: Parameter) -> InputError:
    return InputError(f"{parameter.name} has more than {MAX_VALUES:,} values. Use a larger step.")


def _in_hertz(value: float) -> str:
    unit = [unit for unit, size in _HERTZ.items() if size <= max(value, 1)][-1]
    return f"{value / _HERTZ[unit]:g}{unit}"


def _checked(parameter: Parameter, number: Decimal) -> int | float:
    name, low, high = parameter.name, parameter.low, parameter.high
    # Twelve digits make a computed 0.30000000000000004 the same point as a typed 0.3.
    value = float(f"{float(number):.12g}") + 0.0
    if not math.isfinite(value) or (parameter.kind is int and abs(number) >= 2**63):
        raise InputError(f"{name}={number:.3g} is too large. Use a smaller value.")
    if (
        parameter.kind is int
        and abs(number - round(number)) > min(abs(number), Decimal(10**6)) / 10**12
    ):
        hint = " Round it." if parameter.help else " For fractions, annotate the option as float."
        raise InputError(f"{name}={value:.12g} must be a whole number.{hint}")
    if parameter.choices and value not in parameter.choices:
        raise unknown(name, f"{value:g}", parameter.choices)
    if (
        low is not None
        and high is not None
        and not low <= number <= high
        and not low <= value <= high
    ):
        fix = f"Use a value from {low:,.12g} to {high:,.12g}."
        if parameter.unit == "%" and high < value <= 100:
            fix += f" For a percentage, write {value:g}% or {value / 100:g}."
        if parameter.unit == "Hz":
            fix = f"Use a value from {_in_hertz(low)} to {_in_hertz(high)}."
            units = [u for u, size in _HERTZ.items() if low <= value * size <= high]
            if units and value < 10**5:  # a larger number was meant in hertz
                unit = min(
                    units, key=lambda u: abs(math.log(value * _HERTZ[u] / parameter.default))
                )
                fix = f"It is in hertz: for {value:g} {unit}, write {name}={value:g}{unit}. {fix}"
        raise InputError(f"{name}={value:,.12g} is out of range. {fix}")
    return round(number) if parameter.kind is int else value
