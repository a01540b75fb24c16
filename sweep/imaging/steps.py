"""From a measurement to its image, with each check as early as it can be made."""

from collections.abc import Callable, Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration
from solvers.focus.entry import imager_bytes
from solvers.focus.imager import learn_image
from solvers.focus.model import wide_bytes
from solvers.focus.tuning import ITERATIONS
from solvers.mapping.calibration import calibrate
from solvers.mapping.entry import mapper_bytes, room_refusal
from solvers.mapping.mapper import Leg, RoomMap, map_room
from solvers.solver import Sizes
from sweep.imaging import checks, path_checks
from sweep.imaging.findings import Finding
from sweep.imaging.measurement import Measurement
from sweep.imaging.noise import noise_for_autofocus
from sweep.imaging.progress import StepCounter
from sweep.imaging.walks import checked_map, walk_of

FROM_SHADOWS = Finding(
    "No echo stands out beside those of the walls, so the image is made from the paths that are "
    "blocked. One frame has few of them: trust no detail, and record a walk if you can.",
    fatal=False,
)


class CheckedImage(NamedTuple):
    v: np.ndarray  # in the grid's shape
    calibration: Calibration
    agreement: float | None  # of the images from two halves of the links
    room_map: RoomMap | None = None  # if turbo-map made the image


def needed_bytes(geometry: Geometry, snapshots: int) -> int:
    """Return the memory that imaging takes."""
    sizes = Sizes(
        M=len(geometry.ap),
        U=len(geometry.user_positions) // snapshots,
        V=len(geometry.voxel_centres),
        T=1,
        K=len(geometry.frequencies),
        aps=len(geometry.ap_positions),
        geometry=True,
        occupied=0,
        values=1,
        iterations=ITERATIONS,
        rounds=1,
        trace=False,
        pruned=False,
        snapshots=snapshots,
    )
    if snapshots > 1:
        return int(mapper_bytes(sizes))
    return int(imager_bytes(sizes)) + wide_bytes(geometry)


def checked_image(
    measurement: Measurement, report: Callable[[Finding], None], quiet: bool = False
) -> CheckedImage:
    """Calibrate, image and check. `report` is given each finding, and may raise to stop.

    A walk is mapped by turbo-map. One frame is imaged by the imager of turbo-focus, and by
    turbo-map only if that finds nothing between walls.
    """
    if measurement.snapshots > 1:
        room_map, calibration = checked_map(measurement, report, quiet)
        return CheckedImage(room_map.probability, calibration, None, room_map)

    def report_all(findings: Iterable[Finding]) -> None:
        for finding in findings:
            report(finding)

    geometry, G, measured = measurement.geometry, measurement.G, measurement.measured
    change = measurement.change
    has_background = change is not None
    counter = StepCounter(ITERATIONS + checks.HALF_IMAGE_ITERATIONS, quiet)
    # The matrices are small. On a busy machine, BLAS threads would mostly wait for each other.
    with threadpool_limits(1), closing(counter):
        report_all(checks.check_background(G, change))
        # The autofocus needs the strong paths, which a background would take away.
        noise = noise_for_autofocus(geometry, G, measured)
        calibration = calibrate(geometry, G, measured, noise)
        report_all(path_checks.check_paths(geometry, G, measured, calibration, noise))

        imaged = G if change is None else change / (abs(change).max() or 1)
        echoes = checks.Echoes.of(geometry, imaged, measured, calibration)
        report_all(checks.check_echoes(echoes))
        v = np.zeros(len(geometry.voxel_centres))
        agreed = None
        if not echoes.are_faint:
            learning = learn_image(
                geometry,
                imaged,
                measured,
                calibration,
                after_each=lambda _: counter.advance("Imaging"),
            )
            v = learning.v
            if not v.any() and calibration.pose.closed and not room_refusal(geometry.room):
                room_map = map_room([Leg(walk_of(measurement), calibration)])
                if (room_map.probability > 0.5).any():
                    report(FROM_SHADOWS)
                    return CheckedImage(room_map.probability, calibration, None, room_map)
            if v.any():
                agreed = checks.agreement(echoes, lambda: counter.advance("Checking", 0.5))
            report_all(checks.check_model(echoes, learning, agreed, has_background))

        if v.any():
            report_all(checks.check_image(echoes, v, agreed))
        else:
            report(checks.explain_empty_image(echoes, has_background))
        return CheckedImage(v.reshape(geometry.grid), calibration, agreed)
