"""Scenes for the ray tracer: what to tell the user of them, and their files in a run folder."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenarios.scenario import Scenario
from scenarios.tracing.own_scene import SIDES, OwnScene, ScenePart
from sweep.files.atomic import replacing
from sweep.files.limits import reading


def remarks(scene: OwnScene, scenario: Scenario) -> Iterator[str]:
    """Each follows the file's name."""
    materials = [part.material for part in scene.parts if part.material]
    if scene.has_walls:
        whole = len(scene.sides) == len(SIDES)
        brought = "walls, floor and ceiling" if whole else ", ".join(SIDES[s] for s in scene.sides)
        made_of = "its own materials" if materials else f"furniture={scenario.furniture}"
        if not scenario.closed:
            rest = "With walls=none, solvers are not told of them; set walls to any material."
        elif whole:
            rest = f"Those of walls={scenario.walls} are not added."
        else:
            rest = f"The other sides are those of walls={scenario.walls}."
        yield f"brings the room's {brought}, traced with {made_of}. {rest}"
    if materials and not any(material.get("scattering_coefficient") for material in materials):
        yield (
            "has only smooth materials, which reflect as mirrors and show little in an image. "
            "For diffuse scatter, give them a scattering_coefficient, and an id without itu_."
        )


def write_scene(path: Path, scene: OwnScene) -> None:
    with replacing(path) as file:
        np.savez(file, *(part.triangles for part in scene.parts), description=scene.description)


def stored_scene(path: Path) -> OwnScene:
    with reading(path, "traced scene"), np.load(path) as arrays:
        described = json.loads(str(arrays["description"]))
        parts = (ScenePart(arrays[f"arr_{at}"], x) for at, x in enumerate(described["materials"]))
        return OwnScene(tuple(parts), tuple(described["sides"]))
