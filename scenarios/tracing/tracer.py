"""The channel of a room, from the paths that Sionna RT finds to the centre of each array.

`rt` is the module `sionna.rt`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.room.geometry import distances
from scenarios.room.paths import LIGHT_SPEED, band_waves, bands
from scenarios.room.true_room import TrueRoom
from scenarios.tracing.loading import sionna
from scenarios.tracing.meshes import FLOORS, WALLS, scene_of
from scenarios.tracing.own_scene import OwnScene

RAYS = 100_000  # from each user
MAX_PATHS = 1_250_000  # that one call of Sionna has space for, which bounds its memory
EXTRA_DEPTH_FOR_REFRACTION = 2  # interactions: into a piece of furniture, and out of it
TERMS_AT_ONCE = 2**12  # pairs of a path and an antenna; so many stay in the CPU's cache
USER_PATTERNS = {"isotropic": "iso", "dipole": "hw_dipole"}  # Sionna's names
# The first six are those of `scenarios.room.multipath`, which leaves the others out.
KINDS = ("direct", "mirror", "diffuse", "furniture", "ghosts", "glints", "others")


class TracedLink(NamedTuple):
    """The paths from one user to the centre of one array."""

    ap: int
    user: int
    gains: np.ndarray  # (n,) at the carrier, without the phase of the delay
    lengths: np.ndarray  # (n,)
    sources: np.ndarray  # (n, 3) the centre of each wave: an image of the user or of a scatterer
    kinds: np.ndarray  # (n,) indices into `KINDS`


class _SionnaPaths(NamedTuple):
    """The arrays of Sionna's `Paths` for one user. Their last two axes are [AP, path]."""

    valid: np.ndarray
    gains: np.ndarray
    delays: np.ndarray
    zeniths: np.ndarray  # of arrival
    azimuths: np.ndarray
    interactions: np.ndarray  # [depth, AP, path] of `rt.InteractionType`
    objects: np.ndarray  # [depth, AP, path]
    vertices: np.ndarray  # [3, depth, AP, path]

    @classmethod
    def of(cls, paths: Any) -> "_SionnaPaths":
        real, imaginary = (part.numpy()[:, 0, 0, 0] for part in paths.a)
        return cls(
            valid=paths.valid.numpy()[:, 0],
            gains=real + 1j * imaginary,
            delays=paths.tau.numpy()[:, 0],
            zeniths=paths.theta_r.numpy()[:, 0],
            azimuths=paths.phi_r.numpy()[:, 0],
            interactions=paths.interactions.numpy()[:, :, 0],
            objects=paths.objects.numpy()[:, :, 0],
            vertices=np.moveaxis(paths.vertices.numpy()[:, :, 0], -1, 0),
        )

    def chosen(self, row: int, paths: np.ndarray) -> "_SionnaPaths":
        """Some `paths` of the AP in one `row`, without the axis of the APs."""
        return _SionnaPaths(*(values[..., row, paths] for values in self))


def trace(room: TrueRoom, own_scene: OwnScene | None = None) -> np.ndarray:
    """G (K, M, U), with absolute delays and at the physical scale of `scenarios.room.paths`."""
    G = _zero_channel(room)
    for link in traced_links(room, own_scene):
        G[:, room.geometry.ap == link.ap, link.user] += link_channel(room, link, slice(None))
    return G


def trace_by_kind(room: TrueRoom, own_scene: OwnScene | None = None) -> dict[str, np.ndarray]:
    """The parts of G, by `KINDS`. Bodies and all objects of `own_scene` count as furniture."""
    parts = {kind: _zero_channel(room) for kind in KINDS}
    for link in traced_links(room, own_scene):
        antennas = room.geometry.ap == link.ap
        for kind, G in enumerate(parts.values()):
            G[:, antennas, link.user] += link_channel(room, link, link.kinds == kind)
    return parts


def traced_links(room: TrueRoom, own_scene: OwnScene | None = None) -> Iterator[TracedLink]:
    """Yield the paths of each link, and then any that pass through boards or bend round edges.

    Those are traced apart. Among their many candidates, Sionna would lose a twentieth of the
    reflected paths, strong ones too, and turning them on would not merely add to the channel.
    """
    yield from _trace_pass(replace(room, refraction=False, diffraction=False), own_scene)
    if room.refraction or room.diffraction:
        yield from _trace_pass(room, own_scene)


def _trace_pass(room: TrueRoom, own_scene: OwnScene | None) -> Iterator[TracedLink]:
    """Trace from each user to a few APs at a time.

    If the room has refraction or diffraction, only the paths that have either are kept.
    """
    geometry = room.geometry
    depth = _max_bounces(room) + (EXTRA_DEPTH_FOR_REFRACTION if room.refraction else 0)
    # Sionna silently drops the paths that it has no space for. A ray gives at most one to each AP
    # from each surface that it meets, so with this much space it drops none.
    paths_per_ap = RAYS * depth + 1
    aps_at_once = max(MAX_PATHS // paths_per_ap, 1)
    all_aps = range(len(geometry.ap_positions))

    with sionna() as rt:
        scene, solver = scene_of(rt, room, own_scene), rt.PathSolver()
        scene.tx_array = _one_antenna(rt, USER_PATTERNS[room.user_pattern])
        scene.rx_array = _one_antenna(rt, "iso")  # `_element_gains` adds the APs' pattern
        walls = [scene.objects[name].object_id for name in (WALLS, FLOORS) if name in scene.objects]
        transmitter = rt.Transmitter("isac-sweep-user", [0, 0, 0])
        scene.add(transmitter)
        for first in all_aps[::aps_at_once]:
            aps = all_aps[first : first + aps_at_once]
            for name in list(scene.receivers):
                scene.remove(name)
            for ap in aps:
                scene.add(rt.Receiver(f"isac-sweep-ap-{ap}", geometry.ap_positions[ap].tolist()))
            for user, position in enumerate(geometry.user_positions):
                transmitter.position = position.tolist()
                if room.user_axes is not None:
                    transmitter.orientation = _yaw_pitch_roll(room.user_axes[user])
                found = solver(
                    scene,
                    max_depth=depth,
                    samples_per_src=RAYS,
                    diffuse_reflection=True,
                    refraction=room.refraction,
                    diffraction=room.diffraction,
                    max_num_paths_per_src=paths_per_ap * len(aps),
                    seed=user,
                )
                if not found.tau.shape[-1]:
                    continue
                paths = _SionnaPaths.of(found)
                wanted = paths.valid & (_bounce_counts(rt, paths) <= _max_bounces(room))
                if room.refraction or room.diffraction:
                    wanted &= _is_refracted_or_diffracted(rt, paths)
                for row, ap in enumerate(aps):
                    own = paths.chosen(row, np.flatnonzero(wanted[row]))
                    yield _link(rt, own, room, ap, user, walls)


def _max_bounces(room: TrueRoom) -> int:
    """Without walls, a path still meets the furniture once."""
    return max(room.bounces, 1)


def _bounce_counts(rt: Any, paths: _SionnaPaths) -> np.ndarray:
    """[AP, path]: the interactions other than passing through a board."""
    kind = rt.InteractionType
    is_bounce = (paths.interactions != kind.NONE) & (paths.interactions != kind.REFRACTION)
    return np.asarray(is_bounce.sum(0))


def _is_refracted_or_diffracted(rt: Any, paths: _SionnaPaths) -> np.ndarray:
    kind = rt.InteractionType
    return np.asarray(np.isin(paths.interactions, [kind.REFRACTION, kind.DIFFRACTION]).any(0))


def _one_antenna(rt: Any, pattern: str) -> Any:
    return rt.PlanarArray(num_rows=1, num_cols=1, pattern=pattern, polarization="V")


def _yaw_pitch_roll(axis: np.ndarray) -> list[float]:
    """The orientation that turns an upright antenna to point along the unit vector `axis`."""
    x, y, z = axis.tolist()
    return [math.atan2(y, x), math.atan2(math.hypot(x, y), z), 0.0]


def _link(
    rt: Any, paths: _SionnaPaths, room: TrueRoom, ap: int, user: int, walls: list[int]
) -> TracedLink:
    """Describe the paths of one link as spherical waves. `walls` are the ids of those objects."""
    geometry = room.geometry
    gains, lengths = paths.gains.copy(), paths.delays.astype(float) * LIGHT_SPEED
    if not (np.isfinite(gains).all() and np.isfinite(lengths).all() and (lengths > 0).all()):
        raise ArithmeticError(
            f"Sionna RT gave a path from user {user + 1} to AP {ap + 1} a gain or a delay "
            "that is not finite. Look for a user or AP on a surface, or a triangle without area"
        )
    is_diffuse = paths.interactions == rt.InteractionType.DIFFUSE  # [depth, path]

    # A wave spreads from the last point that scattered it diffusely.
    radii, travelled = lengths.copy(), np.zeros(len(lengths))
    previous = geometry.user_positions[user]
    for vertex, scatters in zip(np.moveaxis(paths.vertices, 0, -1), is_diffuse, strict=True):
        travelled += np.linalg.norm(vertex - previous, axis=1)
        radii[scatters] = (lengths - travelled)[scatters]
        previous = vertex
    zenith, azimuth = paths.zeniths.astype(float), paths.azimuths.astype(float)
    towards = np.array(
        [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    )

    gains *= _element_gains(rt, room, ap, towards)
    if room.model_revision > FIRST_MODEL_REVISION:
        gains *= _diffuse_phases(is_diffuse.any(0), room, ap, user)
    return TracedLink(
        ap=ap,
        user=user,
        gains=gains,
        lengths=lengths,
        sources=geometry.ap_positions[ap] + radii[:, None] * towards.T,
        kinds=_kinds(rt, paths, walls),
    )


def _diffuse_phases(is_diffuse: np.ndarray, room: TrueRoom, ap: int, user: int) -> np.ndarray:
    """A random phase factor for each diffuse path, and 1 for the others.

    Sionna gives a diffuse path only the phase of its length. Rays that land within a wavelength of
    each other would then add coherently, and the scattered power would grow with their number.
    The phases are seeded by the link, so that a room always gives the same channel.
    """
    position = np.ascontiguousarray(room.geometry.user_positions[user], "<f8")
    seed = [ap, *position.view("<u4").tolist()]
    if room.refraction or room.diffraction:
        seed.append(1)  # the second pass has phases of its own
    cycles = np.random.default_rng(seed).random(len(is_diffuse))
    return np.where(is_diffuse, np.exp(2j * np.pi * cycles), 1)


def _element_gains(rt: Any, room: TrueRoom, ap: int, towards: np.ndarray) -> np.ndarray:
    """Sionna's pattern of an AP's element, for waves from the unit vectors `towards` (3, n).

    Turning its receiver instead would tilt the polarisation of an array on the ceiling.
    """
    import mitsuba

    if room.pattern == "isotropic" or not towards.size:
        return np.ones(towards.shape[1])
    x, y, z = room.facing[ap].tolist()
    yaw, pitch = math.atan2(y, x), -math.asin(z)
    roll = math.pi / 2 if z else 0.0  # an array on the floor or the ceiling has y as its up
    rotation = rt.rotation_matrix(mitsuba.Point3f(yaw, pitch, roll))
    angles = rt.theta_phi_from_unit_vec(rotation.T @ mitsuba.Vector3f(towards.astype(np.float32)))
    pattern = getattr(rt.antenna_pattern, f"v_{room.pattern}_pattern")
    return np.asarray(pattern(*angles).real.numpy())


def _kinds(rt: Any, paths: _SionnaPaths, walls: list[int]) -> np.ndarray:
    """Each path's index in `KINDS`, from what it meets."""
    kind = rt.InteractionType
    meets = paths.interactions != kind.NONE  # [depth, path]
    on_wall = meets & np.isin(paths.objects, walls)
    wall_count, furniture_count = on_wall.sum(0), (meets & ~on_wall).sum(0)
    is_diffuse = (paths.interactions == kind.DIFFUSE).any(0)
    only_furniture = (furniture_count == 1) & (wall_count == 0)
    conditions = {  # the first that holds decides
        "others": _is_refracted_or_diffracted(rt, paths),
        "direct": ~meets.any(0),
        "mirror": (furniture_count == 0) & ~is_diffuse,
        "diffuse": furniture_count == 0,
        "furniture": only_furniture & is_diffuse,
        "glints": only_furniture,
        "ghosts": (furniture_count == 1) & (wall_count == 1),
    }
    indices = [KINDS.index(name) for name in conditions]
    return np.select(list(conditions.values()), indices, default=KINDS.index("others"))


def _zero_channel(room: TrueRoom) -> np.ndarray:
    geometry = room.geometry
    shape = len(geometry.frequencies), len(geometry.ap), len(geometry.user_positions)
    return np.zeros(shape, complex)


def link_channel(room: TrueRoom, link: TracedLink, chosen: np.ndarray | slice) -> np.ndarray:
    """(K, antennas): the sum of the `chosen` paths, as spherical waves.

    Sionna's own arrays would take the waves to be plane.
    """
    geometry = room.geometry
    antennas = geometry.antenna_positions[geometry.ap == link.ap]
    centre = geometry.ap_positions[link.ap, None]
    gains, lengths, sources = link.gains[chosen], link.lengths[chosen], link.sources[chosen]
    shortest, wavelengths = geometry.side, geometry.wavelengths
    G = np.zeros((len(wavelengths), len(antennas)), complex)
    paths_at_once = max(TERMS_AT_ONCE // len(antennas), 1)
    for first in range(0, len(gains), paths_at_once):
        some = slice(first, first + paths_at_once)
        to_centre = distances(centre, sources[some])
        to_antennas = distances(antennas, sources[some])
        spreading = np.maximum(to_centre, shortest) / np.maximum(to_antennas, shortest)
        own_lengths, own_gains = lengths[some] - to_centre + to_antennas, gains[some] * spreading
        for band in bands(len(wavelengths)):
            G[band] += np.einsum("kmn->km", band_waves(own_lengths, own_gains, wavelengths[band]))
    return np.asarray(G * (room.carrier / geometry.frequencies)[:, None])
