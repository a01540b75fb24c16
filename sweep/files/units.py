"""Units of length, and the unit that a file's title or comments give its coordinates."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from scenarios.errors import InputError

_SIZES = {
    "m metre metres meter meters": 1.0,
    "dm decimetre decimetres decimeter decimeters": 0.1,
    "cm centimetre centimetres centimeter centimeters zentimeter": 0.01,
    "mm millimetre millimetres millimeter millimeters": 0.001,
    "µm μm micron microns micrometre micrometres micrometer micrometers": 1e-6,
    "km kilometre kilometres kilometer kilometers": 1000.0,
    "ft foot feet": 0.3048,
    "in inch inches": 0.0254,
    "yd yard yards": 0.9144,
}
METRES = {name: size for names, size in _SIZES.items() for name in names.split()}
_METRIC = ("si", "metric")
# Units that a title may name, and that are not converted.
_OTHER_UNITS = (
    r"px|pixels?|voxels|cells|tiles|steps|paces|wavelengths?|lambdas?|λ|miles?|mils?|thou|um|nm|"
    r"nanomet(?:er|re)s?|fathoms?|furlongs?|cubits?|chains|rods|cms|mms|yds|ins"
)
_ANY_UNIT = "|".join([*sorted(METRES, key=len, reverse=True), _OTHER_UNITS])
_WORD = r"[^\W\d_]+"
_END = r"(?![\w/²³^-]| ?waves?\b)"  # so not m/s, m², mm-wave or millimetre wave
_VERBS = r"(?:(?:are|is|given|measured|expressed|stated|all) )*"
# Each of these says that the coordinates are in the unit that it captures.
_STATEMENTS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"\bunits?(?: of \w+)? ?(?:[:=,;\t]+ ?|(?:are|is) (?:in )?|in )(?:in )?({_WORD}){_END}",
        rf"\bunits?\W+({_ANY_UNIT}){_END}(?! {_WORD})",
        rf"\b(?:dimensions|dims|lengths|distances) {_VERBS}in (?!the |an? )({_WORD}){_END}(?! ?\w)",
        rf"\b(?:positions|coordinates|values) {_VERBS}in (?-i:([a-z]+[^\Wsu]s))\W*$",
        rf"\bin (?:units of |decimal |us survey )?({_ANY_UNIT}){_END}",
        rf"[(\[] ?({_ANY_UNIT}) ?[)\]]",
    )
]
_SCALE = re.compile(
    rf"(?:\bunits?(?: of| is| ?[:=]) ?[\d.,/]+ ?|\b\w+ths of (?:an? )?)(?:{_ANY_UNIT}){_END}", re.I
)
# A unit's name elsewhere in a sentence, perhaps after a number. Short ones are too often words.
_MENTION = re.compile(
    rf"(?P<number>\d[ -]?)?(?<![^\W\d_])(?!(?:m|in|ins|um|foot|yard|cells|steps|rods|tiles)\b)"
    rf"(?P<unit>{_ANY_UNIT}){_END}",
    re.I,
)
_ADVICE = "Give the unit in the heading, as in x (mm), or on a line such as `units: mm`."


class StatedUnit(NamedTuple):
    """What the prose of a file says of its coordinates."""

    unit: str  # one of METRES, or empty if it says nothing
    notes: list[str]  # each follows the file's name


def in_metres(units: Sequence[str], default: str = "") -> list[float]:
    """Return the size of each axis's unit. `default` is for those that state none."""
    units = [unit or default for unit in units]
    for unit in units:
        if unit and unit not in METRES:
            raise InputError(_unknown(unit))
    sizes = [METRES.get(unit, 1.0) for unit in units]
    if not all(units) and set(sizes) != {1.0}:
        raise InputError("only some of x, y and z have a unit. Give each its own, as in x (mm).")
    return sizes


def _unknown(unit: str) -> str:
    return f"'{unit[:40]}' is not a known unit. Use m, dm, cm, mm, µm, km, in, ft or yd."


def stated_unit(titles: Mapping[int, str], remarks: Mapping[int, str]) -> StatedUnit:
    """Find the unit in the `titles` above the data and the `remarks` among or below them.

    Both are by line number. A unit that cannot be converted is refused, and so are two units.
    """
    stated: dict[float, tuple[int, str]] = {}  # by its size: the first line that names it, and how
    for number, text in sorted({**titles, **remarks}.items()):
        scale = _SCALE.search(text)
        if scale:
            raise InputError(f"line {number}: '{scale[0]}' is not applied. Scale the coordinates.")
        for unit in _units_stated_in(text):
            if unit not in METRES:
                raise InputError(f"line {number}: {_unknown(unit)}")
            stated.setdefault(METRES[unit], (number, unit))
    if len(stated) > 1:
        (_, one), (number, other), *_ = stated.values()
        raise InputError(f"line {number}: both '{one}' and '{other}' are named. {_ADVICE}")
    for size, (number, unit) in stated.items():
        notes = [] if size == 1 else [f"is read in {unit}, as its line {number} says."]
        return StatedUnit(unit, notes)
    return StatedUnit("", _check_mentions(titles))


def _units_stated_in(text: str) -> Iterable[str]:
    for pattern in _STATEMENTS:
        for unit in pattern.findall(text):
            yield "m" if unit.lower() in _METRIC else unit.lower()


def _check_mentions(titles: Mapping[int, str]) -> list[str]:
    """Refuse a title such as `Lab, feet`, and return a note for one such as `10 ft ceiling`."""
    notes = []
    for number, text in sorted(titles.items()):
        for mention in _MENTION.finditer(text):
            unit = mention["unit"]
            if METRES.get(unit.lower()) == 1:
                continue
            if not mention["number"]:
                raise InputError(
                    f"line {number}: '{unit}' may be the unit of the coordinates. {_ADVICE}"
                )
            notes.append(f"is read in metres, though its line {number} names '{unit}'. {_ADVICE}")
    return notes[:1]
