"""The map of a walk by turbo-map, with the checks that a walk needs."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.focus.autofocus import Calibration
from solvers.focus.walls import FLOOR
from solvers.mapping.calibration import calibrate
from solvers.mapping.entry import room_refusal
from solvers.mapping.mapper import Leg, RoomMap, Walk, calibrated_legs, map_room, progress_steps
from solvers.ofdm.walks import stages
from sweep.imaging import path_checks
from sweep.imaging.checks import check_background
from sweep.imaging.findings import ARRAY_CAUSES, CAUSES, Finding
from sweep.imaging.measurement import Measurement
from sweep.imaging.noise import noise_for_autofocus
from sweep.imaging.progress import StepCounter

CHECKED_SNAPSHOTS = 3  # on which the usual mistakes in G's layout are looked for
# People's bodies and blocked paths can mislead the autofocus about a few users, but not about many.
MAX_USER_SHIFT_M = 0.5
MAX_SHARE_OF_SHIFTED_USERS = 0.2
# Shares of a typical link's signal in the specular paths: below the first the map gets a note, and
# below the second it is refused.
MIN_EXPLAINED = 0.95
MIN_EXPLAINED_TO_MAP = 0.7


def walk_of(measurement: Measurement) -> Walk:
    """Return a file's channel as turbo-map takes it."""
    geometry, G, measured = measurement.geometry, measurement.G, measurement.measured
    return Walk(
        geometry=geometry,
        G=G,
        measured=measured,
        snapshots=measurement.snapshots,
        noise=noise_for_autofocus(geometry, G, measured),
        change=measurement.change,
    )


def checked_map(
    measurement: Measurement, report: Callable[[Finding], None], quiet: bool = False
) -> tuple[RoomMap, Calibration]:
    """Calibrate, check and map a walk. `report` is given each finding, and may raise to stop."""
    refusal = room_refusal(measurement.geometry.room)
    if refusal:
        report(Finding(f"A walk is mapped by turbo-map, which does not support {refusal}."))
    with threadpool_limits(1):
        for finding in check_background(measurement.G, measurement.change):
            report(finding)
        legs = calibrated_legs(walk_of(measurement))
        calibration = _joined(legs)
        for finding in _check_walk(measurement, legs, calibration):
            report(finding)
        with closing(StepCounter(progress_steps(legs), quiet)) as counter:
            result = map_room(legs, after_each=lambda: counter.advance("Mapping"))
    if not (result.probability > 0.5).any():
        report(Finding("No shadow and no echo shows furniture, so the map is empty.", fatal=False))
    return result, calibration


def earlier_maps(measurement: Measurement) -> Iterator[tuple[int, RoomMap]]:
    """Yield each of `stages` but the last, with the map from the snapshots up to then."""
    walk = walk_of(measurement)
    counts = stages(walk.snapshots)[:-1]
    with threadpool_limits(1), closing(StepCounter(sum(counts))) as counter:
        for count in counts:
            yield count, map_room(calibrated_legs(walk.part(0, count)))
            counter.advance("Animating", count)


def _joined(legs: list[Leg]) -> Calibration:
    """Return one calibration for all users, with the first refitted leg's walls and gains."""
    each = [leg.calibration for leg in legs]
    first = next((calibration for calibration in each if calibration.refitted), each[0])
    pose = first.pose._replace(
        users=np.concatenate([calibration.pose.users for calibration in each]),
        clocks=np.hstack([calibration.pose.clocks for calibration in each]),
    )
    explained = np.hstack([calibration.explained for calibration in each])
    return first._replace(pose=pose, explained=explained)


def _check_walk(
    measurement: Measurement, legs: list[Leg], calibration: Calibration
) -> Iterator[Finding]:
    """Check that the paths are those that the positions give, since the shadows rest on them."""
    start = legs[0].walk.part(0, min(CHECKED_SNAPSHOTS, legs[0].walk.snapshots))
    if start.measured.any():
        of_start = calibrate(start.geometry, start.G, start.measured, start.noise)
        mistake = path_checks.check_layout(
            start.geometry, start.G, start.measured, of_start, start.noise
        )
        if mistake:
            yield mistake
            return
    if not all(leg.calibration.refitted for leg in legs):
        yield Finding(
            "The direct paths of some or all snapshots could not be fitted, so their shadows "
            f"cannot be measured. {CAUSES}"
        )
        return

    geometry = measurement.geometry
    shifts = np.linalg.norm(calibration.pose.users - geometry.user_positions, axis=1)
    shifted = np.mean(shifts > MAX_USER_SHIFT_M)
    heard = path_checks.measured_links(geometry, measurement.measured)
    explained = np.median(calibration.explained[heard])
    if shifted > MAX_SHARE_OF_SHIFTED_USERS:
        yield Finding(
            f"The paths of {shifted:.0%} of the users start over {MAX_USER_SHIFT_M} m from their "
            f"positions. Check the order of the snapshots and of the users. {ARRAY_CAUSES}"
        )
    elif explained < MIN_EXPLAINED:
        yield Finding(
            f"The direct paths and the walls' reflections hold only {explained:.0%} of a typical "
            "link's signal, so the map may be wrong. The walls may be very rough, or the room may "
            f"not be a box. {CAUSES}",
            fatal=bool(explained < MIN_EXPLAINED_TO_MAP),
        )
    if not calibration.pose.reflecting[FLOOR]:
        yield Finding(
            "No floor reflects, so low furniture casts no shadows. It is mapped from its echoes "
            "alone.",
            fatal=False,
        )
    yield from path_checks.check_walls(geometry, calibration)
