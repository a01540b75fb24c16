"""From a measurement to its image, with each check as early as it can be made."""

from collections.abc import Callable, Iterable
from contextlib import closing

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Focus, autofocus
from solvers.focus.entry import imager_bytes
from solvers.focus.imager import ITERATIONS, learn_image
from solvers.focus.model import wide_bytes
from solvers.solver import Sizes
from sweep.imaging import checks, path_checks
from sweep.imaging.doubts import Doubt
from sweep.imaging.measurement import Measurement
from sweep.imaging.noise import noise_level
from sweep.imaging.progress import StepCounter


def needed_bytes(geometry: Geometry) -> int:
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
    measurement: Measurement, report: Callable[[Doubt], None], quiet: bool = False
) -> tuple[np.ndarray, Focus, float | None]:
    """`v` in the grid's shape, what was refitted, and the agreement. `report` may raise."""

    def report_all(doubts: Iterable[Doubt]) -> None:
        for doubt in doubts:
            report(doubt)

    geometry, _, G, measured, change, *_ = measurement
    with closing(StepCounter(ITERATIONS + checks.HALF_ITERATIONS, quiet)) as counter:
        report_all(checks.check_background(G, change))
        # The autofocus needs the strong paths, which a background would take away.
        noise = min(noise_level(geometry, G, measured), np.mean(abs(G[measured]) ** 2) / 2)
        focus = autofocus(geometry, G, measured, noise)
        report_all(path_checks.check_paths(geometry, G, measured, focus, noise))

        scene = G if change is None else change / (abs(change).max() or 1)
        echoes = checks.Echoes.of(geometry, scene, measured, focus)
        report_all(checks.check_echoes(echoes))
        if not echoes.are_faint:
            learning = learn_image(
                geometry, scene, measured, focus, after_each=lambda _: counter.advance("Imaging")
            )
            v, agreed = learning.v, None
            if v.any():
                agreed = checks.agreement(echoes, lambda: counter.advance("Checking", 0.5))
            report_all(checks.check_model(echoes, learning, agreed, change is not None))
            if v.any():
                report_all(checks.check_image(echoes, v, agreed))
                return v.reshape(geometry.grid), focus, agreed
        report(checks.check_empty(echoes, change is not None))
        return np.zeros(geometry.grid), focus, None
