"""Other ways to fill in what the paper leaves open, beside the one that the presets hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scenarios.frame import FIXED_OCCUPANCY
from sweep.paper.claims import value_of
from sweep.spec.jobs import Job

BASELINE = "scma-irs-mpa"
PRESET_ENERGY_LABEL = "twice the energy"  # what the baseline gets in the preset


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One way to settle something that the paper does not state."""

    name: str  # in the names of its folders and columns
    label: str  # in tables and figures
    assumption: str  # what it settles; readings of one assumption are alternatives
    concerns: Callable[[Job], bool]  # a claim about any such job is judged under this reading too
    # The parameters that it sets. With none, the job's trials are those of the study itself.
    changes: Callable[[Job], dict[str, Any]]
    first_trials: int  # at each point, however short the time budget

    def apply(self, job: Job) -> Job:
        """The job that stands for `job` under this reading."""
        changes = self.changes(job)
        if not changes:
            return job
        return Job.at(job.solver, job.values | changes, job.options)


def _setting(
    values: dict[str, Any], concerns: Callable[[Job], bool], **description: Any
) -> Reading:
    """A reading that gives the same `values` to each job that it concerns."""

    def changes(job: Job) -> dict[str, Any]:
        return values if concerns(job) else {}

    return Reading(concerns=concerns, changes=changes, **description)


def _is_baseline(job: Job) -> bool:
    return job.solver == BASELINE


def _is_al_isac(job: Job) -> bool:
    return job.solver == "al-isac"


def _is_from_the_paper(job: Job) -> bool:
    return job.solver in ("al-isac", "bi-isac", BASELINE)


def _has_other_occupancy(job: Job) -> bool:
    return bool(value_of(job, "occupancy") != FIXED_OCCUPANCY)


def _is_blocked(job: Job) -> bool:
    return bool(value_of(job, "critical_angle_deg") < 180)


def _with_the_baselines_resources(job: Job) -> dict[str, Any]:
    """The baseline's resources for another solver: 4 resources, an energy of 2, one AP's antennas.

    Each resource then fades as an AP of its own would, and gets an energy of 1/2.
    """
    if _is_baseline(job):
        return {}
    return {"aps": 4, "snr_db": round(value_of(job, "snr_db") - 10 * math.log10(2), 2)}


def transmit_snr(shift_db: float) -> Reading:
    """N0 = 1/SNR, with the SNRs moved by `shift_db`."""

    def changes(job: Job) -> dict[str, Any]:
        values: dict[str, Any] = {"snr_reference": "transmit"}
        if shift_db:
            values["snr_db"] = value_of(job, "snr_db") + shift_db
        return values

    return Reading(
        name="transmit",
        label="transmit SNR",
        assumption="SNR reference",
        concerns=lambda job: True,
        changes=changes,
        first_trials=10,
    )


EQUAL_ENERGY = _setting(
    {"baseline_energy": "equal"},
    concerns=_is_baseline,
    name="equal",
    label="equal energy",
    assumption="energy convention",
    first_trials=100,
)
EQUAL_RESOURCES = Reading(
    name="matched",
    label="equal resources",
    assumption="energy convention",
    concerns=_is_baseline,
    changes=_with_the_baselines_resources,
    first_trials=30,
)
RECEIVED_SNR = _setting(
    {"snr_reference": "received"},
    concerns=_has_other_occupancy,
    name="received",
    label="received SNR",
    assumption="SNR reference",
    first_trials=20,
)
ONE_ANTENNA_PER_AP = _setting(
    {"aps": 12, "antennas": 1},
    concerns=_is_blocked,
    name="12x1",
    label="12×1 antennas",
    assumption="antennas per AP",
    first_trials=20,
)
ROUNDED_HANDOVER = _setting(
    {"handover": "hard"},
    concerns=_is_al_isac,
    name="rounded",
    label="a rounded hand-over",
    assumption="AL-ISAC's hand-over",
    first_trials=20,
)
# At the default occupancy, the direct paths then carry as much power as all scattered ones.
STRONG_DIRECT_PATHS = _setting(
    {"variance_h": 8.0},
    concerns=_is_from_the_paper,
    name="strong",
    label="strong direct paths",
    assumption="channel variances",
    first_trials=20,
)
TRANSMIT_SNR = transmit_snr(0)

# Each claim that they concern is judged under these. The transmit SNR is only a second try.
READINGS = (
    EQUAL_ENERGY,
    EQUAL_RESOURCES,
    RECEIVED_SNR,
    ONE_ANTENNA_PER_AP,
    ROUNDED_HANDOVER,
    STRONG_DIRECT_PATHS,
)
ALL_READINGS = (*READINGS, TRANSMIT_SNR)
