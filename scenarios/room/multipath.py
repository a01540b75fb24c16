"""The channel of a room with walls or with solid furniture, by kind of path.

The kinds are "direct"; "mirror" and "diffuse", by way of the walls, the floor and the ceiling;
"furniture" and "glints", which the furniture scatters diffusely and reflects specularly; and
"ghosts", which meet both the furniture and a wall. Bodies give glints and ghosts too.
"""

import numpy as np

from scenarios.room.faces import Faces, room_faces
from scenarios.room.images import mirrored, mirrored_directions
from scenarios.room.materials import SKIN, Surface, reflected_share
from scenarios.room.mirrors import channel_of, mirror_paths
from scenarios.room.scatter import SIDES, Legs, Scatterers, follow, legs, patches, scattered
from scenarios.room.true_room import TrueRoom

WALL_PATCH_M = 0.25
FURNITURE_PATCH_M = 0.125  # or half a voxel, if that is less
SURFACE_DEPTH_M = 1e-6  # by which a seen point is moved into the furniture


def paths_by_kind(
    room: TrueRoom, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each kind's channel (K, M, U), and the points (n, 3) of the furniture that some link sees."""
    faces = room.furniture_faces()
    points = furniture_patches(room, faces, rng)
    users, aps = legs(room, points, bent=room.bounces > 1)
    furniture, ghosts = scattered(room, points, users, aps)
    glints, mirrored_glints = specular_paths(room, faces, room.furniture)
    if room.bodies:
        body_glints, mirrored_body_glints = specular_paths(room, room.body_faces(), SKIN)
        glints += body_glints
        mirrored_glints += mirrored_body_glints
    kinds = empty_room_paths(room, rng)
    kinds |= {"furniture": furniture, "ghosts": ghosts + mirrored_glints, "glints": glints}
    return kinds, seen_points(points, users, aps)


def furniture_patches(room: TrueRoom, faces: Faces, rng: np.random.Generator) -> Scatterers:
    side = min(FURNITURE_PATCH_M, room.geometry.side / 2)
    return patches(faces, room.furniture, side, rng)


def seen_points(points: Scatterers, users: list[Legs], aps: list[Legs]) -> np.ndarray:
    """(n, 3): the patches to which both a user and an AP have a line of sight.

    They are moved just into the furniture, so that one on a voxel's face counts for that voxel.
    """
    assert points.normals is not None
    lit = np.concatenate([own.point[own.side == 0] for own in users])
    heard = np.concatenate([own.point[own.side == 0] for own in aps])
    inside = points.places - SURFACE_DEPTH_M * points.normals
    return np.asarray(inside[np.intersect1d(lit, heard)])


def empty_room_paths(room: TrueRoom, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The channels (K, M, U) of the kinds that meet no furniture, though it blocks them."""
    paths = mirror_paths(room)
    gains = paths.gains * paths.clear
    sources = np.broadcast_to(paths.sources, (*gains.shape, 3))
    direct = channel_of(room, sources[:, :, :1], gains[:, :, :1])
    mirror = channel_of(room, sources[:, :, 1:], gains[:, :, 1:])

    diffuse = np.zeros_like(direct)
    if room.bounces:
        walls, floors = room_faces(room.geometry.room)
        for faces, surface in ((walls, room.boundary(0)), (floors, room.boundary(2))):
            if surface.scattering:
                points = patches(faces, surface, WALL_PATCH_M, rng)
                users, aps = legs(room, points, bent=False)
                diffuse += scattered(room, points, users, aps)[0]
    return {"direct": direct, "mirror": mirror, "diffuse": diffuse}


def specular_paths(room: TrueRoom, faces: Faces, surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """Two channels (K, M, U) of what `faces` reflect: alone, and with one wall before or after."""
    geometry = room.geometry
    users, aps = geometry.user_positions, geometry.ap_positions
    sides = range(len(SIDES) if room.bounces > 1 else 1)
    side_pairs = np.array([(a, b) for a in sides for b in sides if a == 0 or b == 0])

    # One row for each path that there might be. `source` and `target` are the nodes' images.
    ap, user, pair, face = np.indices((len(aps), len(users), len(side_pairs), len(faces))).reshape(
        4, -1
    )
    user_side, ap_side = side_pairs[pair].T
    source = mirrored(users[user], SIDES[user_side], geometry.room)
    target = mirrored(aps[ap], SIDES[ap_side], geometry.room)
    on_face, normals = faces.corners[face, 0], faces.normals[face]
    source_height = ((source - on_face) * normals).sum(1)
    target_height = ((target - on_face) * normals).sum(1)
    source -= 2 * source_height[:, None] * normals  # now its image in the face
    with np.errstate(divide="ignore", invalid="ignore"):
        share_to_face = source_height / (source_height + target_height)
        spots = source + share_to_face[:, None] * (target - source)

    # Keep those whose nodes are both in front of the face, and whose spot is on it.
    in_front = np.flatnonzero((source_height > 0) & (target_height > 0))
    kept = in_front[faces.contain(face[in_front], spots[in_front])]
    ap, user, ap_side, user_side = ap[kept], user[kept], ap_side[kept], user_side[kept]
    source, target, spots, normals = source[kept], target[kept], spots[kept], normals[kept]

    rays = target - source
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    gains = -surface.specular * np.sqrt(reflected_share(surface, room.carrier, rays, normals))
    gains *= follow(room, spots, users[user], user_side)[0]
    gains *= follow(room, spots, aps[ap], ap_side)[0]
    gains *= room.antenna_gain(ap, mirrored_directions(-rays, SIDES[ap_side]))
    incoming = rays - 2 * (rays * normals).sum(1, keepdims=True) * normals
    gains *= room.user_gain(user, mirrored_directions(incoming, SIDES[user_side]))

    # `channel_of` takes [AP, user, path], in which each path has a gain only on its own link.
    link_gains = np.zeros((len(aps), len(users), len(kept)))
    link_gains[ap, user, np.arange(len(kept))] = gains
    apparent = mirrored(source, SIDES[ap_side], geometry.room)
    sources = np.broadcast_to(apparent, (*link_gains.shape, 3))
    alone = (user_side == 0) & (ap_side == 0)
    return (
        channel_of(room, sources, np.where(alone, link_gains, 0)),
        channel_of(room, sources, np.where(alone, 0, link_gains)),
    )
