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
    "vinyl_tile": ((1, 40),),
    "carpet_tile": ((1, 40),),
    "asphalt_concrete": ((1, 40),),
    "metal": ((1, 100),),
    "very_dry_ground": ((1, 10),),
    "medium_dry_ground": ((1, 10),),
    "wet_ground": ((1, 10),),
}
RANGE_TOLERANCE = 1e-9  # relative: a carrier this near a range's edge is on it
DEFAULT_THICKNESS_M = 0.1
# The lowest and the highest value of each property, by the type of the <bsdf>.
_SHARED_LIMITS = {
    "thickness": (0, math.inf),
    "scattering_coefficient": (0, 1),
    "xpd_coefficient": (0, 1),
}
_OWN_LIMITS = {"relative_permittivity": (1, math.inf), "conductivity": (0, math.inf)}
_LIMITS = {"itu-radio-material": _SHARED_LIMITS, "radio-material": _SHARED_LIMITS | _OWN_LIMITS}
_COLOURS = ("color", "reflectance", "base_color")
_ADVICE = 'Give it a <bsdf> of type "itu-radio-material" or "radio-material"'


def radio_material(shape: str, bsdf: Element | None) -> dict[str, Any]:
    """Read the material of the shape named `shape`, as `ScenePart.material` has it."""
    if bsdf is None:
        raise InputError(f"The shape {shape} has no material, or names a missing one. {_ADVICE}.")
    name = bsdf.get("id", f"of {shape}")[:60]
    kind = bsdf.get("type", "")
    given = {child.get("name", child.tag): child.get("value", "") for child in bsdf}
    short_name = name.removeprefix("mat-")
    if short_name.startswith(("itu_", "itu-")):
        # Of a material that is known by its name, Sionna reads these two and no more.
        read = {key: given[key] for key in ("type", "thickness") if key in given}
        kind = "itu-radio-material"
        given = {"type": short_name[len("itu_") :]} | read
    if kind not in _LIMITS:
        raise InputError(
            f"The material {name} is no radio material, so Sionna cannot trace it. {_ADVICE}, or "
            "an id such as mat-itu_concrete."
        )
    material: dict[str, Any] = {"thickness": DEFAULT_THICKNESS_M}
    if kind == "itu-radio-material":
        itu_type = given.pop("type", "")
        if itu_type not in ITU_RANGES:
            raise InputError(f"In the material {name}: {unknown('type', itu_type, ITU_RANGES)}")
        if itu_type == "vacuum":  # Sionna lists this type, and then fails to make it
            raise InputError(
                f"The material {name} is a vacuum, which reflects nothing, and which Sionna cannot "
                f"trace. Remove the shape {shape}, or give it another material."
            )
        material["itu_type"] = itu_type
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
    """Refuse an ITU material at a frequency where Sionna RT does not define it."""
    if "itu_type" not in material:
        return
    ranges = ITU_RANGES[material["itu_type"]]
    gigahertz = carrier_hz / 1e9
    for low, high in ranges:
        if low * (1 - RANGE_TOLERANCE) <= gigahertz <= high * (1 + RANGE_TOLERANCE):
            return
    spans = " and ".join(f"{low:g} to {high:g}" for low, high in ranges)
    raise InputError(
        f"Sionna RT defines its material {material['itu_type']} from {spans} GHz, and "
        f"carrier_hz is {gigahertz:g} GHz. Change the carrier, or the material in the file."
    )
