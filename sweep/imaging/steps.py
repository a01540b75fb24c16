"""From a measurement to its image, with each check as early as it can be made."""

from collections.abc import Callable, Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration, autofocus
from solvers.focus.entry import imager_bytes
from solvers.focus.imager import learn_image
from solvers.focus.model import wide_bytes
from solvers.focus.tuning import ITERATIONS
from solvers.solver import Sizes
from sweep.imaging import checks, path_checks
from sweep.imaging.findings import Finding
from sweep.imaging.measurement import Measurement
from sweep.imaging.noise import noise_level
from sweep.imaging.progress import StepCounter


class CheckedImage(NamedTuple):
    v: np.ndarray  # in the grid's shape
    calibration: Calibration
    agreement: float | None  # of the images from two halves of the links


def needed_bytes(geometry: Geometry) -> int:
    """Return the memory that imaging takes."""
    sizes = Sizes(
        M=len(geometry.ap),
        U=len(geometry.user_positions),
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
    )
    return int(imager_bytes(sizes)) + wide_bytes(geometry)


def checked_image(
    measurement: Measurement, report: Callable[[Finding], None], quiet: bool = False
) -> CheckedImage:
    """Calibrate, image and check. `report` is given each finding, and may raise to stop."""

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
        noise = min(noise_level(geometry, G, measured), np.mean(abs(G[measured]) ** 2) / 2)
        calibration = autofocus(geometry, G, measured, noise)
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
            if v.any():
                agreed = checks.agreement(echoes, lambda: counter.advance("Checking", 0.5))
            report_all(checks.check_model(echoes, learning, agreed, has_background))

        if v.any():
            report_all(checks.check_image(echoes, v, agreed))
        else:
            report(checks.explain_empty_image(echoes, has_background))
        return CheckedImage(v.reshape(geometry.grid), calibration, agreed)
