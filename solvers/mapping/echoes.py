"""What the diffuse echoes say about where furniture is, as points for the boxes to cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry, cell_centres
from solvers.focus.autofocus import Calibration
from solvers.focus.imager import learn_image
from solvers.mapping import tuning
from solvers.mapping.boxes import Probes
from solvers.ofdm.walks import coarsened

MIN_VOXELS_ALONG_ROOM = 12  # along its longest side, so that a small room gets smaller voxels


class EchoImage(NamedTuple):
    """One snapshot's image by the imager of turbo-focus. Both fields are [x, y, z]."""

    brightness: np.ndarray  # from 0 to 1, and above a half where that imager sees furniture
    trust: np.ndarray  # from 0, where the image says nothing, to 1


def echo_geometry(geometry: Geometry) -> Geometry:
    """Return `geometry` with the grid on which echoes are imaged, whatever that of the map is."""
    side = min(tuning.ECHO_VOXEL_M, geometry.room.max() / MIN_VOXELS_ALONG_ROOM)
    x, y, z = np.round(geometry.room / side).clip(1).astype(int).tolist()
    return coarsened(
        replace(geometry, grid=(x, y, z), voxel_centres=cell_centres(geometry.room, (x, y, z)))
    )


def echo_image(
    geometry: Geometry,
    G: np.ndarray,
    measured: np.ndarray,
    calibration: Calibration,
    people: np.ndarray,
) -> EchoImage:
    """Image one snapshot. `people` (n, 2) are the places of bodies, whose echoes do not count."""
    learning = learn_image(geometry, G, measured, calibration, tuning.ECHO_ITERATIONS)
    to_people = np.linalg.norm(geometry.voxel_centres[:, None, :2] - people, axis=2)
    counted = (to_people > tuning.BODY_ECHO_RADIUS_M).all(1)
    trust = 0.0
    if learning.echo_share > tuning.MIN_ECHO_SHARE:
        log_ratio = np.log(max(learning.echo_to_clutter(counted), 1e-9))
        trust = np.interp(log_ratio, np.log(tuning.ECHO_TO_CLUTTER_LIMITS), [0, 1])
    power = learning.over_threshold**2
    return EchoImage(
        brightness=(power / (1 + power)).reshape(geometry.grid),
        trust=(trust * counted).reshape(geometry.grid),
    )


def echo_probes(images: list[EchoImage], geometry: Geometry) -> Probes:
    """Turn the mean image into a point in each voxel, which a box gains or loses by covering."""
    trust = np.sum([image.trust for image in images], axis=0)
    weighted = np.sum([image.trust * image.brightness for image in images], axis=0)
    brightness = weighted / np.maximum(trust, 1e-9)
    # A top is bright, and hides what is under it.
    brightest_above = np.maximum.accumulate(brightness[..., ::-1], axis=2)[..., ::-1]
    evidence = (brightness + brightest_above) / 2 - tuning.NEUTRAL_BRIGHTNESS
    weight = tuning.ECHO_WEIGHT_PER_CUBIC_METRE * geometry.cell.prod() * trust / len(images)
    # Points on a lattice would let a box's faces snap to its planes.
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, geometry.voxel_centres.shape)
    points = geometry.voxel_centres + jitter * geometry.cell
    log_ratio = (weight * evidence).ravel()
    kept = log_ratio != 0
    return Probes.of_lines(points[kept], points[kept], log_ratio[kept])
