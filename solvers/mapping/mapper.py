"""From the channels of a walk to its map, for the solver and for the command `image`."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration
from solvers.mapping import tuning
from solvers.mapping.boxes import Probes, blocked_share, occupancy, sample_scenes, typical_boxes
from solvers.mapping.calibration import calibrate
from solvers.mapping.echoes import EchoImage, echo_geometry, echo_image, echo_probes
from solvers.mapping.entry import MAX_LINKS_PER_LEG
from solvers.mapping.evidence import ShadowEvidence
from solvers.mapping.paths import find_paths

SAMPLES_PER_VOXEL = 2  # along a path, in the search for the places that it crosses


class Walk(NamedTuple):
    """The channels of some snapshots. Each user of each snapshot counts as a user of its own."""

    geometry: Geometry  # with the users one snapshot after the other
    G: np.ndarray  # (K, M, U), with entries of about 1 or less, and 0 where not measured
    measured: np.ndarray  # (K, M, U) boolean
    snapshots: int
    noise: float = 0.0  # the variance of an entry, if it is known
    change: np.ndarray | None = None  # G less the channel of the empty room, if that is known

    @property
    def users_per_snapshot(self) -> int:
        return self.G.shape[2] // self.snapshots

    def users(self, start: int, stop: int) -> slice:
        """Return the users of the snapshots from `start` up to `stop`."""
        return slice(start * self.users_per_snapshot, stop * self.users_per_snapshot)

    def part(self, start: int, stop: int) -> "Walk":
        """Return the snapshots from `start` up to `stop`."""
        users = self.users(start, stop)
        return self._replace(
            geometry=replace(self.geometry, user_positions=self.geometry.user_positions[users]),
            G=self.G[..., users],
            measured=self.measured[..., users],
            snapshots=stop - start,
            change=None if self.change is None else self.change[..., users],
        )


class Leg(NamedTuple):
    """Consecutive snapshots that are calibrated together, which keeps the cost linear."""

    walk: Walk
    calibration: Calibration


class RoomMap(NamedTuple):
    probability: np.ndarray  # [x, y, z] that a voxel holds furniture
    boxes: np.ndarray  # (n, 7), as `Estimate.boxes`
    unexplored: np.ndarray  # [x, y, z] true where no path that says anything passes nearby


def calibrated_legs(walk: Walk) -> list[Leg]:
    """Divide a walk into legs of about equal length, and calibrate each."""
    links = len(walk.geometry.ap_positions) * walk.G.shape[2]
    count = min(ceil(links / MAX_LINKS_PER_LEG), walk.snapshots)
    legs = []
    for snapshots in np.array_split(np.arange(walk.snapshots), count):
        part = walk.part(snapshots[0], snapshots[-1] + 1)
        legs.append(Leg(part, calibrate(part.geometry, part.G, part.measured, part.noise)))
    return legs


def map_room(legs: list[Leg], after_each: Callable[[], None] = lambda: None) -> RoomMap:
    """Find the furniture that casts the walk's shadows and gives its echoes.

    `after_each` is called after each of `progress_steps` steps.
    """
    geometry = legs[0].walk.geometry
    users = KDTree(np.concatenate([leg.calibration.pose.users for leg in legs]))
    shadows: list[ShadowEvidence | None] = []
    other_probes = []
    for leg in legs:
        places = leg.calibration.pose.users
        weights = 1 / users.query_ball_point(places, tuning.SAME_PLACE_M, return_length=True)
        shadows.append(_shadow_evidence(leg, weights))
        # There is seldom furniture between a user and the floor.
        log_ratio = tuning.LOG_RATIO_UNDER_A_USER * weights
        other_probes.append(Probes.of_lines(places * [1, 1, 0], places, log_ratio))
        after_each()
    usable = [evidence for evidence in shadows if evidence is not None]
    other_probes += _echo_probes(legs, shadows, after_each)

    def scenes_of(chains: int) -> np.ndarray:
        probes = Probes.joined([*(evidence.probes() for evidence in usable), *other_probes])
        scenes = sample_scenes(probes, geometry.room, chains)
        after_each()
        return scenes

    # A first map tells which paths are clear, which sharpens the gains and the bodies.
    first_scenes = scenes_of(tuning.FIRST_CHAINS)[:: tuning.FIRST_SCENES_STRIDE]
    for evidence in usable:
        vertices = evidence.paths.vertices
        blocked = blocked_share(first_scenes, vertices.reshape(-1, *vertices.shape[2:]))
        evidence.refine(blocked.clip(*tuning.BLOCKED_LIMITS).reshape(vertices.shape[:2]))
    scenes = scenes_of(tuning.FINAL_CHAINS)

    share = occupancy(scenes, geometry)
    floor_paths = sum(np.sum(evidence.usable & evidence.paths.meets_floor) for evidence in usable)
    highest = np.interp(floor_paths, tuning.FLOOR_PATH_COUNTS, tuning.MAX_PROBABILITIES)
    return RoomMap(
        probability=np.interp(share, [0, 0.5, 1], [0, 0.5, highest]),
        boxes=typical_boxes(scenes, share, geometry),
        unexplored=_unexplored(geometry, [evidence.probes() for evidence in usable]),
    )


def progress_steps(legs: list[Leg]) -> int:
    """Return how often `map_room` calls `after_each`, at most."""
    return len(legs) + len(_imaged_snapshots(legs)) + 2


def _shadow_evidence(leg: Leg, user_weights: np.ndarray) -> ShadowEvidence | None:
    """Weigh a leg's paths. Where the autofocus found none, there are no shadows to measure."""
    walk, calibration = leg
    if not calibration.refitted:
        return None
    paths = find_paths(walk.geometry, walk.G, walk.measured, calibration)
    evidence = ShadowEvidence(paths, calibration.pose.users, walk.users_per_snapshot, user_weights)
    evidence.refine(np.where(paths.meets_floor, tuning.PRIOR_BLOCKED_FLOOR, tuning.PRIOR_BLOCKED))
    return evidence


def _imaged_snapshots(legs: list[Leg]) -> list[tuple[int, int]]:
    """Choose the snapshots whose echoes are imaged, evenly. Each is a leg and a place in it."""
    every = [(leg, n) for leg, (walk, _) in enumerate(legs) for n in range(walk.snapshots)]
    chosen = np.linspace(0, len(every) - 1, min(tuning.MAX_ECHO_SNAPSHOTS, len(every)))
    return [every[round(index)] for index in chosen]


def _echo_probes(
    legs: list[Leg], shadows: list[ShadowEvidence | None], after_each: Callable[[], None]
) -> list[Probes]:
    grid = echo_geometry(legs[0].walk.geometry)
    images: list[EchoImage] = []
    for leg, number in _imaged_snapshots(legs):
        walk, calibration = legs[leg]
        users = walk.users(number, number + 1)
        snapshot = walk.part(number, number + 1)
        G = snapshot.G if snapshot.change is None else snapshot.change
        if G.any():
            pose = calibration.pose
            pose = pose._replace(users=pose.users[users], clocks=pose.clocks[:, users])
            evidence = shadows[leg]
            image = echo_image(
                replace(grid, user_positions=pose.users),
                G / abs(G).max(),
                snapshot.measured,
                calibration._replace(pose=pose),
                people=np.zeros((0, 2)) if evidence is None else evidence.bodies.found(users),
            )
            images.append(image)
        after_each()
    return [echo_probes(images, grid)] if images else []


def _unexplored(geometry: Geometry, paths: list[Probes]) -> np.ndarray:
    """Mark the voxels whose cell of the echoes' coarse grid is crossed by none of `paths`."""
    coarse = echo_geometry(geometry)
    crossed = np.zeros(coarse.grid, bool)
    last_cell = np.array(coarse.grid) - 1
    samples = ceil(SAMPLES_PER_VOXEL * np.linalg.norm(coarse.grid))
    for probes in paths:
        starts = probes.vertices[:, :-1].reshape(-1, 3) / coarse.cell
        steps = probes.vertices[:, 1:].reshape(-1, 3) / coarse.cell - starts
        moves = steps.any(1)
        starts, steps = starts[moves], steps[moves]
        for share in np.linspace(0, 1, samples):
            cells = (starts + share * steps).astype(int).clip(0, last_cell)
            crossed[tuple(cells.T)] = True
    cells = (geometry.voxel_centres / coarse.cell).astype(int)
    return ~crossed[tuple(cells.T)].reshape(geometry.grid)
