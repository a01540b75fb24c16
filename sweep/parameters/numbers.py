"""One number as people type it, with its sign, fraction, power and unit; and its limits.

The arithmetic is decimal, so that 1.5% is exactly 0.015.
"""

import math
import re
import unicodedata
from decimal import Decimal

from scenarios.errors import InputError, unknown
from scenarios.parameter import Parameter

MAX_TEXT_LENGTH = 60  # characters of one number
SIGNIFICANT_DIGITS = 12  # these make a computed 0.30000000000000004 the same point as a typed 0.3

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<digits>{_UNSIGNED})"
    rf"(?:/(?P<divisor>{_UNSIGNED})|(?:\^|\*\*)\(?(?P<power>[+-]?\d\d?)\)?)?"  # 1/4 or 10^-3
    r" ?(?P<unit>[a-z%-]*)",
    re.ASCII,
)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
_HERTZ = {"Hz": 1, "kHz": 10**3, "MHz": 10**6, "GHz": 10**9, "THz": 10**12}
# By a parameter's unit, or else its name: the units that may be typed, and their sizes.
_UNITS: dict[str, dict[str, int | Decimal]] = {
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
_UNIT_ADVICE = {"s": "s, min, h or d", "Hz": "Hz, kHz, MHz or GHz"}
# What a word processor makes of a minus or a degree sign, and Python's 10_000.
_SIGNS = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("°º˚", "deg") | {"_": ""})


def read_number(parameter: Parameter, text: str) -> Decimal:
    """Return the number in `text`, in the parameter's own unit."""
    plain = " ".join(unicodedata.normalize("NFKC", text.translate(_SIGNS)).lower().split())
    if parameter.name == "modulation":
        plain = re.sub(r"^(qpsk|4-?psk)$", "4", plain).removeprefix("qam").removeprefix("-")
    units = _units_of(parameter, text)
    parts = _NUMBER.fullmatch(plain) if len(plain) < MAX_TEXT_LENGTH else None
    if parameter.choices and (parts is None or parts["unit"] not in units):
        error = unknown(parameter.name, text[:MAX_TEXT_LENGTH], parameter.choices)
        if parameter.name == "modulation":
            raise InputError(f"{error} These are square QAM, and 4 is QPSK.")
        raise error
    if parts is None:
        raise _not_a_number(parameter, text)
    digits, divisor = Decimal(parts["digits"]), Decimal(parts["divisor"] or 1)
    if divisor == 0 or (digits == 0 and parts["power"]):
        raise _not_a_number(parameter, text)
    if parts["unit"] not in units:
        expected = _UNIT_ADVICE.get(parameter.unit) or parameter.unit or "a plain number"
        raise InputError(
            f"{parameter.name}: the unit of '{text}' does not fit. Convert it to {expected}."
        )
    size = digits ** int(parts["power"] or 1) / divisor * units[parts["unit"]]
    return -size if parts["sign"] == "-" else size


def _units_of(parameter: Parameter, text: str) -> dict[str, int | Decimal]:
    units: dict[str, int | Decimal] = {"": 1, **_UNITS.get(parameter.unit or parameter.name, {})}
    if parameter.kind is int and parameter.name != "modulation":
        units["k"] = 10**3
        if "M" in text:  # a small m would be a thousandth
            units["m"] = 10**6
    return units


def _not_a_number(parameter: Parameter, text: str) -> InputError:
    message = (
        f"{parameter.name}: '{text[:MAX_TEXT_LENGTH]}' is not a number. Write one such as 5 or "
        "1e-3, a list such as 0,5,10 or a range such as 0:5:20."
    )
    if text.startswith("["):
        message += " A shell ends a command at ;, unless it is in quotes."
    return InputError(message)


def duration_in_seconds(parameter: Parameter, text: str) -> str:
    """Convert 1h30m, 01:30:00 and Slurm's 2-00:00:00 to seconds. Other text stays as it is."""
    plain = text.strip().lower()
    clock = re.fullmatch(r"(?:(\d{1,5})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", plain, re.ASCII)
    if clock:
        counts = zip(clock.groups(default="0"), ("d", "h", "min", "s"), strict=True)
        return str(sum(int(count) * _SECONDS[unit] for count, unit in counts))
    if re.fullmatch(r"\d+:\d\d", plain):
        first, second = plain.split(":")
        raise InputError(
            f"{parameter.name}={plain} is ambiguous. Write {first}h{second}m or {first}m{second}s."
        )
    terms = re.findall(r"[\d.]+ ?[a-z]+ ?", plain)
    if len(terms) > 1 and "".join(terms) == plain:
        return str(sum(read_number(parameter, term) for term in terms))
    return text


def typed_value(parameter: Parameter, number: Decimal) -> int | float:
    """Return `number` as the parameter's type, if it is among its valid values."""
    name = parameter.name
    value = (
        float(f"{float(number):.{SIGNIFICANT_DIGITS}g}") + 0.0
    )  # adding zero turns -0.0 into 0.0
    if not math.isfinite(value) or (parameter.kind is int and abs(number) >= 2**63):
        raise InputError(f"{name}={number:.3g} is too large. Use a smaller value.")
    if parameter.kind is int and not _is_whole(number):
        is_built_in = bool(parameter.help)
        fix = "Round it." if is_built_in else "For fractions, annotate the option as float."
        raise InputError(f"{name}={value:.12g} must be a whole number. {fix}")
    if parameter.choices and value not in parameter.choices:
        raise unknown(name, f"{value:g}", parameter.choices)
    low, high = parameter.low, parameter.high
    if low is not None and high is not None and not (low <= number <= high or low <= value <= high):
        fix = _advice_on_range(parameter, value, low, high)
        raise InputError(f"{name}={value:,.12g} is out of range. {fix}")
    return round(number) if parameter.kind is int else value


def _is_whole(number: Decimal) -> bool:
    """Within the rounding of a computed value, which is never taken to exceed a millionth."""
    rounding = min(abs(number) / 10**SIGNIFICANT_DIGITS, Decimal("1e-6"))
    return abs(number - round(number)) <= rounding


def _advice_on_range(parameter: Parameter, value: float, low: float, high: float) -> str:
    if parameter.unit != "Hz":
        advice = f"Use a value from {low:,.12g} to {high:,.12g}."
        if parameter.unit == "%" and high < value <= 100:
            advice += f" For a percentage, write {value:g}% or {value / 100:g}."
        return advice
    advice = f"Use a value from {_with_hertz(low)} to {_with_hertz(high)}."
    fitting = [unit for unit, size in _HERTZ.items() if low <= value * size <= high]
    if not fitting or value >= 10**5:  # so large a number was meant in hertz
        return advice
    nearest = min(fitting, key=lambda unit: abs(math.log(value * _HERTZ[unit] / parameter.default)))
    return (
        f"It is in hertz: for {value:g} {nearest}, write {parameter.name}={value:g}{nearest}. "
        f"{advice}"
    )


def _with_hertz(value: float) -> str:
    units = [unit for unit, size in _HERTZ.items() if size <= max(value, 1)]
    return f"{value / _HERTZ[units[-1]]:g}{units[-1]}"
