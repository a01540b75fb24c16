"""Other ways to fill in what the paper leaves open, beside the one that the presets hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scenarios.frame import FIXED_OCCUPANCY
from sweep.paper.claims import value_of
from sweep.spec.grid import Job

BASELINE = "scma-irs-mpa"
CONVENTION = "energy convention"
OWN_CONVENTION = "twice the energy"  # the baseline's, in the preset


@dataclass(frozen=True)
class Convention:
    name: str  # in the names of its folders and columns
    label: str
    choice: str  # what it is a reading of
    concerns: Callable[[Job], bool]  # a claim about any such job is judged under it too
    # The parameters that it sets. With none, the job's trials are those of the study itself.
    changes: Callable[[Job], dict[str, Any]]
    first_trials: int  # at each point, however short the time budget

    def apply(self, job: Job) -> Job:
        changes = self.changes(job)
        return Job.at(job.solver, job.values | changes, job.options) if changes else job


def _is_baseline(job: Job) -> bool:
    return job.solver == BASELINE


def _has_other_scene(job: Job) -> bool:
    return bool(value_of(job, "occupancy") != FIXED_OCCUPANCY)


def _is_blocked(job: Job) -> bool:
    return bool(value_of(job, "critical_angle_deg") < 180)


def _spread(job: Job) -> dict[str, Any]:
    """The baseline's resources for another solver: 4 resources, an energy of 2, one AP's antennas.

    Each resource then fades as an AP of its own would, and gets an energy of 1/2.
    """
    if _is_baseline(job):
        return {}
    return {"aps": 4, "snr_db": round(value_of(job, "snr_db") - 10 * math.log10(2), 2)}


EQUAL = Convention(
    "equal",
    "equal energy",
    CONVENTION,
    _is_baseline,
    lambda job: {"baseline_energy": "equal"} if _is_baseline(job) else {},
    100,
)
MATCHED = Convention("matched", "equal resources", CONVENTION, _is_baseline, _spread, 30)
RECEIVED = Convention(
    "received",
    "received SNR",
    "SNR reference",
    _has_other_scene,
    lambda job: {"snr_reference": "received"} if _has_other_scene(job) else {},
    20,
)
SPLIT = Convention(
    "12x1",
    "12×1 antennas",
    "antennas per AP",
    _is_blocked,
    lambda job: {"aps": 12, "antennas": 1} if _is_blocked(job) else {},
    20,
)
READINGS = (EQUAL, MATCHED, RECEIVED, SPLIT)


def transmit(shift_db: float) -> Convention:
    """N0 = 1/SNR, with the SNRs moved by `shift_db`."""

    def changes(job: Job) -> dict[str, Any]:
        moved = {"snr_db": value_of(job, "snr_db") + shift_db} if shift_db else {}
        return {"snr_reference": "transmit"} | moved

    return Convention("transmit", "transmit SNR", "SNR reference", lambda job: True, changes, 10)


TRANSMIT = transmit(0)
