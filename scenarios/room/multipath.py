"""The channel of a room with walls or with solid furniture, by kind of path."""

import numpy as np

from scenarios.room.images import mirrored
from scenarios.room.mirrors import channel_of, mirror_paths
from scenarios.room.scatter import (
    SIDES,
    Face,
    Legs,
    Scatterers,
    faces_of,
    follow,
    legs,
    patches,
    scattered,
)
from scenarios.room.slabs import reflected_share
from scenarios.room.true_room import TrueRoom

WALL_PATCH, FURNITURE_PATCH = 0.25, 0.125  # metres


def paths_by_kind(
    setting: TrueRoom, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each kind's channel (K, M, U), and the points of the furniture that some link sees."""
    points = furniture_patches(setting, rng)
    users, aps = legs(setting, points, bent=setting.bounces > 1)
    furniture, ghosts = scattered(setting, points, users, aps)
    glints, mirrored_glints = _glints(setting)
    kinds = {"furniture": furniture, "ghosts": ghosts + mirrored_glints, "glints": glints}
    return empty_room_paths(setting, rng) | kinds, seen_points(points, users, aps)


def furniture_patches(setting: TrueRoom, rng: np.random.Generator) -> Scatterers:
    side = min(FURNITURE_PATCH, setting.geometry.side / 2)
    return patches(_furniture_faces(setting), setting.furniture, side, rng)


def seen_points(points: Scatterers, users: list[Legs], aps: list[Legs]) -> np.ndarray:
    """Just within the furniture, so that one on a voxel's face counts for the right voxel."""
    lit, heard = (np.concatenate([x.point[x.side == 0] for x in nodes]) for nodes in (users, aps))
    assert points.normals is not None
    return np.asarray((points.places - 1e-6 * points.normals)[np.intersect1d(lit, heard)])


def empty_room_paths(setting: TrueRoom, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The kinds that meet no furniture, though it blocks them."""
    paths = mirror_paths(setting)
    gains = paths.gains * paths.clear
    sources = np.broadcast_to(paths.sources, (*gains.shape, 3))
    direct, mirror = (
        channel_of(setting, sources[:, :, own], gains[:, :, own])
        for own in (slice(1), slice(1, None))
    )
    diffuse = np.zeros_like(direct)
    if setting.bounces:
        faces = faces_of([np.array([np.zeros(3), setting.geometry.room])], outwards=-1)
        for own, surface in ((faces[:4], setting.boundary(0)), (faces[4:], setting.boundary(2))):
            if surface.scattering:
                points = patches(own, surface, WALL_PATCH, rng)
                diffuse += scattered(setting, points, *legs(setting, points, bent=False))[0]
    return {"direct": direct, "mirror": mirror, "diffuse": diffuse}


def _furniture_faces(setting: TrueRoom) -> list[Face]:
    return [f for f in faces_of(setting.boxes) if f.axis < 2 or f.corners[0, 2] > 0]


def _glints(setting: TrueRoom) -> tuple[np.ndarray, np.ndarray]:
    """The specular paths of the furniture's faces: alone, and with one wall before or after."""
    geometry, faces = setting.geometry, _furniture_faces(setting)
    users, aps, room = geometry.user_positions, geometry.ap_positions, geometry.room
    sides = range(len(SIDES) if setting.bounces > 1 else 1)
    pairs = np.array([(a, b) for a in sides for b in sides if not (a and b)])
    shape = len(aps), len(users), len(pairs), len(faces)
    ap, user, pair, face = np.indices(shape).reshape(4, -1)
    corners = np.reshape([f.corners for f in faces], (-1, 2, 3))[face]
    normals = np.reshape([f.outwards * np.eye(3)[f.axis] for f in faces], (-1, 3))[face]
    out, back = pairs[pair].T
    source, target = mirrored(users[user], SIDES[out], room), mirrored(aps[ap], SIDES[back], room)
    above, beyond = (((x - corners[:, 0]) * normals).sum(1) for x in (source, target))
    source -= 2 * above[:, None] * normals
    with np.errstate(divide="ignore", invalid="ignore"):
        spots = source + (above / (above + beyond))[:, None] * (target - source)
    within = ((spots >= corners[:, 0] - 1e-9) & (spots <= corners[:, 1] + 1e-9)).all(1)
    hit = np.flatnonzero(within & (above > 0) & (beyond > 0))

    ap, user, spots, normals = ap[hit], user[hit], spots[hit], normals[hit]
    rays = target[hit] - source[hit]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    share = reflected_share(setting.furniture, setting.carrier, rays, abs(normals).argmax(1))
    gains = -setting.furniture.specular * np.sqrt(share)
    gains *= follow(setting, spots, users[user], out[hit])[0]
    gains *= follow(setting, spots, aps[ap], back[hit])[0]
    gains *= setting.antenna_gain(ap, -rays * (1 - 2 * (SIDES[back[hit]] % 2)))

    sources, weights = np.zeros((*shape[:2], len(hit), 3)), np.zeros((*shape[:2], len(hit)))
    sources[:] = mirrored(source[hit], SIDES[back[hit]], room)
    weights[ap, user, np.arange(len(hit))] = gains
    alone = pair[hit] == 0
    return channel_of(setting, sources, weights * alone), channel_of(
        setting, sources, weights * ~alone
    )
