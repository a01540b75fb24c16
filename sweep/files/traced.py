"""A scene file for the ray tracer: its parts and their materials, and what to tell the user."""

from collections.abc import Iterator

import numpy as np

from scenarios.errors import InputError
from scenarios.room.boxes import boxes_of_voxels
from scenarios.scenario import Scenario, SceneKey
from scenarios.tracing.own_scene import SIDES, OwnScene, ScenePart, box_sides
from sweep.files.scenes import walls
from sweep.files.scenes.content import Content, Mesh
from sweep.files.scenes.placing import PlacedScene
from sweep.files.scenes.radio_materials import radio_material

_REPLACE = "To use the materials of walls, floors and furniture, set scene_materials=replace."


def scene_to_trace(
    content: Content, key: SceneKey, placed: PlacedScene, with_own_walls: bool = True
) -> OwnScene:
    """Split a placed scene by material. Without `with_own_walls`, a mesh is all furniture."""
    room = np.array(key.room)
    if placed.triangles is None or placed.enclosure is None:
        # Voxels and points have no faces, so their cells are traced, as boxes.
        boxes = boxes_of_voxels(placed.voxels, room / placed.voxels.shape)
        triangles = np.array([box_sides(box) for box in boxes], np.float32).reshape(-1, 3, 3)
        return OwnScene((ScenePart(triangles),) if len(boxes) else ())
    triangles = placed.triangles.astype(np.float32)
    if isinstance(content, Mesh) and content.is_tracer_scene and key.materials == "file":
        parts = _parts_by_material(content, triangles)
    elif with_own_walls:
        is_wall, is_floor = walls.boundary_faces(placed.triangles, placed.enclosure, room)
        surfaces = {"furniture": ~is_wall & ~is_floor, "walls": is_wall, "floors": is_floor}
        parts = [
            ScenePart(triangles[chosen], surface=surface)
            for surface, chosen in surfaces.items()
            if chosen.any()
        ]
    else:
        parts = [ScenePart(triangles)]
    return OwnScene(tuple(parts), placed.enclosure.sides)


def _parts_by_material(mesh: Mesh, triangles: np.ndarray) -> list[ScenePart]:
    """Return a part for each <bsdf> of an XML scene."""
    # The name of each material's first shape, for errors.
    first_shapes = {shape.bsdf: shape.name for shape in reversed(mesh.shapes)}
    numbers = {bsdf: number for number, bsdf in enumerate(first_shapes)}
    face_materials = np.repeat(
        [numbers[shape.bsdf] for shape in mesh.shapes], [shape.face_count for shape in mesh.shapes]
    )
    try:
        return [
            ScenePart(triangles[face_materials == numbers[bsdf]], radio_material(shape, bsdf))
            for bsdf, shape in first_shapes.items()
        ]
    except InputError as error:
        raise InputError(f"{error} {_REPLACE}") from None


def material_notes(scene: OwnScene, scenario: Scenario) -> Iterator[str]:
    """Say which walls and materials are traced. Each note follows the file's name."""
    own_materials = [part.material for part in scene.parts if part.material]
    if scene.has_walls:
        yield _walls_note(scene, scenario, bool(own_materials))
    if not own_materials:
        return
    if not any(material.get("scattering_coefficient") for material in own_materials):
        yield (
            "has only smooth materials, which reflect as mirrors and show little in an image. For "
            "diffuse scatter, give them a scattering_coefficient, and an id without itu_. "
            + _REPLACE
        )
    unused = [
        name
        for name in ("furniture", "furniture_scattering", "furniture_thickness_m")
        if getattr(scenario, name) != getattr(Scenario, name)
    ]
    if unused:
        yield f"has its own materials, so they are not changed by {' or '.join(unused)}. {_REPLACE}"


def _walls_note(scene: OwnScene, scenario: Scenario, has_own_materials: bool) -> str:
    is_closed = len(scene.sides) == len(SIDES)
    brought = "walls, floor and ceiling" if is_closed else ", ".join(SIDES[s] for s in scene.sides)
    if has_own_materials:
        material = "its own materials"
    elif scenario.closed and any(part.surface != "furniture" for part in scene.parts):
        material = f"walls={scenario.walls}"
        if scenario.floors != Scenario.floors:
            material += f" and floors={scenario.floors}"
    else:
        material = f"furniture={scenario.furniture}"
    if not scenario.closed:
        rest = "With walls=none, solvers are not told of them; set walls to any material."
    elif is_closed and has_own_materials:
        rest = f"Those of walls={scenario.walls} are not added."
    elif is_closed:
        rest = "No other walls are added."
    else:
        rest = f"The other sides are those of walls={scenario.walls}."
    return f"brings the room's {brought}, traced with {material}. {rest}"
