"""Ranges of numbers: START:STEP:END, START:END and log:START:END:COUNT."""

from decimal import Decimal

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.messages import notify
from sweep.parameters.items import MAX_VALUES
from sweep.parameters.numbers import read_number

MAX_EXPONENT = 300  # of ten, at either end of a log range: a float holds no more


def read_numbers(parameter: Parameter, item: str, ends_only: bool = False) -> list[Decimal]:
    """Return the numbers of one item of a list: a number, or a range.

    The arithmetic is decimal, so that 0:0.1:0.3 ends at exactly 0.3. With `ends_only`, `a:b` gives
    a and b alone.
    """
    parts = [part.strip() for part in item.split(":")]
    if len(parts) == 1:
        return [read_number(parameter, item)]
    is_log = parts[0].lower() == "log"
    if is_log and len(parts) == 4:
        start, end = _read_parts(parameter, parts[1:3])
        return _log_range(parameter, item, start, end, count_text=parts[3])
    if is_log or len(parts) > 3:
        raise InputError(
            f"{parameter.name}={item} is not a range. Write START:STEP:END or log:START:END:COUNT."
        )
    if len(parts) == 2 and ends_only:
        return _read_parts(parameter, parts)
    return _linear_range(parameter, item, parts)


def too_many_values(parameter: Parameter) -> InputError:
    return InputError(f"{parameter.name} has more than {MAX_VALUES:,} values. Use a larger step.")


def _read_parts(parameter: Parameter, parts: list[str]) -> list[Decimal]:
    """In 1:1:5%, the sign is meant for all three."""
    *others, end = (read_number(parameter, part) for part in parts)
    only_end_has_percent = [part.endswith("%") for part in parts].count(True) == 1
    if not (parts[-1].endswith("%") and only_end_has_percent):
        return [*others, end]
    if any(others) and all(abs(value) <= end for value in others):  # they may be fractions
        raise InputError(
            f"{parameter.name}={':'.join(parts)} is ambiguous. Put % on every value, or on none."
        )
    return [*(value / 100 for value in others), end]


def _linear_range(parameter: Parameter, item: str, parts: list[str]) -> list[Decimal]:
    numbers = _read_parts(parameter, parts)
    start, end = numbers[0], numbers[-1]
    step = numbers[1] if len(numbers) == 3 else Decimal(1)
    # Whoever knows NumPy's order, start, stop and step, may have meant this many values.
    count_in_numpys_order = (step - start) / end if len(numbers) == 3 and end else 0
    reordered = f"{parameter.name}={parts[0]}:{parts[-1]}:{parts[1]}"

    steps = (end - start) / step if step else None
    if steps is None or steps < 0 or 0 < steps < 1:
        example = reordered if count_in_numpys_order >= 1 else "0:5:20"
        raise InputError(
            f"{parameter.name}={item} does not get from {start:g} to {end:g} in steps of {step:g}. "
            f"Write START:STEP:END, as in {example}."
        )
    if steps >= MAX_VALUES:
        raise too_many_values(parameter)
    values = [start + index * step for index in range(int(steps) + 1)]
    if count_in_numpys_order > len(values):
        count = "1 value" if len(values) == 1 else f"{len(values):,} values"
        notify(
            f"Note: {parameter.name}={item} is START:STEP:END, so it has {count}, up to "
            f"{values[-1]:g}. For steps of {end:g}, write {reordered}."
        )
    return values


def _log_range(
    parameter: Parameter, item: str, start: Decimal, end: Decimal, count_text: str
) -> list[Decimal]:
    """The values between the ends have six digits, or are whole."""
    is_count = count_text.isdecimal() and len(count_text) < 9 and int(count_text) >= 2
    if min(start, end) <= 0 or not is_count:
        raise InputError(
            f"{parameter.name}={item} is not a log range. In log:START:END:COUNT, "
            "both ends must be above 0 and the count at least 2."
        )
    if int(count_text) > MAX_VALUES:
        raise too_many_values(parameter)
    first, last = float(start.log10()), float(end.log10())
    if max(abs(first), abs(last)) > MAX_EXPONENT:
        raise InputError(f"{parameter.name}={item} is out of range. Use ends nearer to 1.")
    steps = int(count_text) - 1
    between = []
    for index in range(1, steps):
        value = 10 ** (first + (last - first) * index / steps)
        between.append(Decimal(round(value) if parameter.kind is int else f"{value:.6g}"))
    return [start, *between, end]
