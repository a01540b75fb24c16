"""The materials of a Sionna scene, read and checked as Sionna RT does, but without it."""

import math
from typing import Any
from xml.etree.ElementTree import Element

from scenarios.errors import InputError, unknown

# In GHz, where Sionna RT defines each material of ITU-R P.2040.
ITU_RANGES: dict[str, tuple[tuple[float, float], ...]] = {
    "vacuum": ((0.001, 100),),
    "concrete": ((1, 100), (110, 330)),
    "brick": ((1, 40), (110, 330)),
    "plasterboard": ((1, 400),),
    "wood": ((0.001, 400),),
    "glass": ((0.1, 450),),
    "clear_acrylic": ((110, 330),),
    "ceiling_board": ((1, 450),),
    "chipboard": ((1, 200),),
    "plywood": ((1, 40), (100, 400)),
    "marble": ((1, 60), (100, 400)),
    "floorboard": ((50, 450),),
    **dict.fromkeys(("vinyl_tile", "carpet_tile", "asphalt_concrete"), ((1, 40),)),
    "metal": ((1, 100),),
    **dict.fromkeys(("very_dry_ground", "medium_dry_ground", "wet_ground"), ((1, 10),)),
}
DEFAULT_THICKNESS = 0.1  # metres
_SHARED = {"thickness": (0, math.inf), "scattering_coefficient": (0, 1), "xpd_coefficient": (0, 1)}
_LIMITS = {
    "itu-radio-material": _SHARED,
    "radio-material": _SHARED
    | {"relative_permittivity": (1, math.inf), "conductivity": (0, math.inf)},
}
_COLOURS = ("color", "reflectance", "base_color")
_FIX = 'Give it a <bsdf> of type "itu-radio-material" or "radio-material"'


def radio_material(shape: str, bsdf: Element | None) -> dict[str, Any]:
    """As `ScenePart.material` has it."""
    if bsdf is None:
        raise InputError(f"The shape {shape} has no material, or names a missing one. {_FIX}.")
    name, kind = bsdf.get("id", f"of {shape}")[:60], bsdf.get("type", "")
    given = {child.get("name", child.tag): child.get("value", "") for child in bsdf}
    if (short := name.removeprefix("mat-")).startswith(("itu_", "itu-")):
        # Of a material that is known by its name, Sionna reads these two and no more.
        kind, read = "itu-radio-material", ("type", "thickness")
        given = {"type": short[4:]} | {key: given[key] for key in read if key in given}
    if kind not in _LIMITS:
        raise InputError(
            f"The material {name} is no radio material, so Sionna cannot trace it. {_FIX}, or "
            "an id such as mat-itu_concrete."
        )
    material: dict[str, Any] = {"thickness": DEFAULT_THICKNESS}
    if kind == "itu-radio-material":
        material["itu_type"] = itu_type = given.pop("type", "")
        if itu_type not in ITU_RANGES:
            raise InputError(f"In the material {name}: {unknown('type', itu_type, ITU_RANGES)}")
    for key, text in given.items():
        if key in _LIMITS[kind]:
            material[key] = _number(f"{key} of the material {name}", text, *_LIMITS[kind][key])
        elif key not in _COLOURS:
            raise InputError(f"In the material {name}: {unknown('property', key, _LIMITS[kind])}")
    return material


def _number(what: str, text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and low <= value <= high):
        limits = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"The {what} is '{text[:40]}'. Give a number {limits}.")
    return value


def check_carrier(material: dict[str, Any], carrier_hz: float) -> None:
    ranges, gigahertz = ITU_RANGES.get(material.get("itu_type", ""), ()), carrier_hz / 1e9
    if ranges and not any(low <= gigahertz <= high for low, high in ranges):
        spans = " and ".join(f"{low:g} to {high:g}" for low, high in ranges)
        raise InputError(
            f"ITU-R P.2040 describes its material {material['itu_type']} from {spans} GHz, and "
            f"carrier_hz is {gigahertz:g} GHz. Change the carrier, or the material in the file."
        )
