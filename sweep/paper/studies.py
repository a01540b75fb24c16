"""The paper's Monte Carlo studies. The sweep of each is the preset `paper-<name>`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from sweep.paper.claims import Claim, Jobs, Terms, beats, below, rises_less
from sweep.paper.figures import baseline_figure, complexity_figure, convergence_figure, rate_figure
from sweep.paper.folders import Sweep
from sweep.paper.readings import BASELINE, TRANSMIT_SNR, Reading, transmit_snr

AL = "al-isac"
BI = "bi-isac"
# Conditions that select points of a study.
PAPERS_DAMPING = {"damping_v": 0.9, "damping_x": 0.5}
LOW_VOXEL_DAMPING = {"damping_v": 0.5}
LOW_SYMBOL_DAMPING = {"damping_x": 0.1}
SHORT_PILOTS = {"pilot_ratio": lambda ratio: ratio < 0.2}
LONG_PILOTS = {"pilot_ratio": lambda ratio: ratio > 0.3}
BLOCKED = {"critical_angle_deg": lambda degrees: degrees < 180}


@dataclass(frozen=True)
class Study:
    """A figure of the paper, and what the paper says of it."""

    figure: Callable[[Sweep], Figure]
    claims: Sequence[Claim]
    # The transmit SNR is about 15 dB below the received one. So an SNR axis moves down to where its
    # curves move, while SNRs that the paper names stay. None: no second try.
    transmit: Reading | None = TRANSMIT_SNR


def _curves(x: str, y: str) -> Callable[[Sweep], Figure]:
    return lambda sweep: rate_figure(sweep, x, y)


def _no_floor(jobs: Jobs) -> list[Terms]:
    """A curve may still fall on its way to a floor, so each step of 5 dB must halve the rate.

    That is lenient: even with a diversity order of one, 5 dB divide it by 3.2.
    """
    curve = jobs.of(BI, snr_db=lambda snr: snr >= 0)
    return below(curve[1:], curve[:-1], 0.5)


def _damping_v_matters_more(jobs: Jobs) -> list[Terms]:
    points = []
    for solver in (AL, BI):
        points += below(jobs.of(solver, **LOW_SYMBOL_DAMPING), jobs.of(solver, **LOW_VOXEL_DAMPING))
    return points


def _worse_than_usual(occupancy: float) -> Callable[[Jobs], list[Terms]]:
    """Both solvers have a higher rate at `occupancy` than at the default one."""

    def inequalities(jobs: Jobs) -> list[Terms]:
        points = []
        for solver in (AL, BI):
            points += below(jobs.of(solver, occupancy=0.015), jobs.of(solver, occupancy=occupancy))
        return points

    return inequalities


STUDIES = {
    "complexity": Study(complexity_figure, [], transmit=None),
    "baseline": Study(
        baseline_figure,
        [
            Claim(
                "Bi-ISAC's MSE is below the baseline's at every SNR",
                "mse",
                beats(BI, BASELINE),
                everywhere=True,
            ),
            Claim(
                "At high SNR the baseline's MSE is below AL-ISAC's",
                "mse",
                beats(BASELINE, AL, snr_db=lambda snr: snr >= 5),
            ),
            Claim("AL-ISAC's SER is below the baseline's", "ser", beats(AL, BASELINE)),
            Claim("Bi-ISAC's SER is below the baseline's", "ser", beats(BI, BASELINE)),
            Claim(
                "Bi-ISAC's SER has no floor: from 0 dB, each 5 dB halve it",
                "ser",
                _no_floor,
                everywhere=True,
            ),
        ],
        transmit=transmit_snr(-15),
    ),
    "convergence": Study(
        convergence_figure,
        [
            Claim(
                "Low voxel damping raises Bi-ISAC's MSE",
                "mse",
                lambda jobs: below(jobs.of(BI, **PAPERS_DAMPING), jobs.of(BI, **LOW_VOXEL_DAMPING)),
            ),
            Claim(
                "Low voxel damping raises AL-ISAC's MSE by less",
                "mse",
                rises_less(AL, BI, PAPERS_DAMPING, LOW_VOXEL_DAMPING),
            ),
            Claim(
                "Low voxel damping harms SER more than low symbol damping",
                "ser",
                _damping_v_matters_more,
            ),
        ],
    ),
    "pilots": Study(
        _curves("pilot_ratio", "voer,ber"),
        [
            Claim(
                "Bi-ISAC's VOER is below AL-ISAC's at every pilot ratio and SNR",
                "voer",
                beats(BI, AL),
                everywhere=True,
            ),
            Claim(
                "Below pilot ratio 0.2, the two have similar BER",
                "ber",
                beats(AL, BI, **SHORT_PILOTS),
                similar=True,
            ),
            Claim(
                "Above pilot ratio 0.3 at 5 dB, AL-ISAC has the lower BER",
                "ber",
                beats(AL, BI, snr_db=5, **LONG_PILOTS),
            ),
            Claim(
                "Above pilot ratio 0.3 at 15 dB, Bi-ISAC has the lower BER",
                "ber",
                beats(BI, AL, snr_db=15, **LONG_PILOTS),
            ),
        ],
    ),
    "occupancy": Study(
        _curves("occupancy", "voer"),
        [
            Claim(
                "With one occupied voxel, AL-ISAC has the lower VOER",
                "voer",
                beats(AL, BI, occupancy=0.002),
            ),
            Claim(
                "Above occupancy 0.01, Bi-ISAC has the lower VOER",
                "voer",
                beats(BI, AL, occupancy=lambda share: share > 0.01),
            ),
            Claim(
                "Bi-ISAC's VOER rises less with occupancy",
                "voer",
                rises_less(BI, AL, {"occupancy": 0.002}, {"occupancy": 0.05}),
            ),
        ],
    ),
    "snr": Study(
        _curves("snr_db", "ber"),
        [
            Claim(
                "A dense scene (0.05) has a higher BER than 0.015", "ber", _worse_than_usual(0.05)
            ),
            Claim(
                "A very sparse scene (0.002) has a higher BER than 0.015",
                "ber",
                _worse_than_usual(0.002),
            ),
        ],
        transmit=transmit_snr(-15),
    ),
    "blockage": Study(
        _curves("critical_angle_deg", "voer,ber"),
        [
            Claim(
                "Bi-ISAC's VOER is below AL-ISAC's at every critical angle",
                "voer",
                beats(BI, AL),
                everywhere=True,
            ),
            Claim(
                "Bi-ISAC's VOER rises less with blockage",
                "voer",
                rises_less(BI, AL, {"critical_angle_deg": 180}, {"critical_angle_deg": 40}),
            ),
            Claim(
                "With blockage and short pilots, AL-ISAC has the lower BER",
                "ber",
                beats(AL, BI, pilot_ratio=0.05, **BLOCKED),
            ),
            Claim(
                "With blockage and long pilots, Bi-ISAC has the lower BER",
                "ber",
                beats(BI, AL, pilot_ratio=0.5, **BLOCKED),
            ),
        ],
    ),
}
