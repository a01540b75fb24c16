"""The paper's Monte Carlo studies. The sweep of each is the preset `paper-<name>`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from sweep.paper.claims import SIMILAR, Claim, Jobs, Terms, beats, below, rises_less, value_of
from sweep.paper.figures import baseline_figure, complexity_figure, convergence_figure, rate_figure
from sweep.paper.folders import Sweep
from sweep.paper.readings import BASELINE, TRANSMIT, Convention, transmit
from sweep.paper.theory import break_even

AL, BI = "al-isac", "bi-isac"
TUNED, LOW_V = {"damping_v": 0.9, "damping_x": 0.5}, {"damping_v": 0.5}
LOW_X = {"damping_x": 0.1}


@dataclass(frozen=True)
class Study:
    figure: Callable[[Sweep], Figure]
    claims: Sequence[Claim]
    # The transmit SNR is about 15 dB below the received one. So an SNR axis moves down to where its
    # curves move, while SNRs that the paper names stay. None: no second try.
    transmit: Convention | None = TRANSMIT


def _curves(x: str, y: str) -> Callable[[Sweep], Figure]:
    return lambda sweep: rate_figure(sweep, x, y)


def _al_is_cheaper(jobs: Jobs) -> list[Terms]:
    al, bi = (
        [
            job
            for job in jobs.of(solver, users=lambda n: n > 1)
            if value_of(job, "pilot_ratio") > break_even(value_of(job, "users"))
        ]
        for solver in (AL, BI)
    )
    return below(al, bi)


def _baseline_leads_at_high_snr(jobs: Jobs) -> list[Terms]:
    snrs = jobs.values("snr_db")
    return beats(BASELINE, AL, snr_db=lambda snr: snr >= snrs[len(snrs) // 2])(jobs)


def _damping_v_matters_more(jobs: Jobs) -> list[Terms]:
    return [
        t for solver in (AL, BI) for t in below(jobs.of(solver, **LOW_X), jobs.of(solver, **LOW_V))
    ]


def _similar_with_short_pilots(jobs: Jobs) -> list[Terms]:
    al, bi = (jobs.of(solver, pilot_ratio=lambda ratio: ratio < 0.2) for solver in (AL, BI))
    return below(al, bi, SIMILAR) + below(bi, al, SIMILAR)


def _worse_than_usual(occupancy: float) -> Callable[[Jobs], list[Terms]]:
    return lambda jobs: [
        terms
        for solver in (AL, BI)
        for terms in below(jobs.of(solver, occupancy=0.015), jobs.of(solver, occupancy=occupancy))
    ]


STUDIES = {
    "complexity": Study(
        complexity_figure,
        [
            Claim(
                "With one user, AL-ISAC takes longer than Bi-ISAC",
                "seconds",
                beats(BI, AL, users=1),
            ),
            Claim(
                "With more users and long enough pilots, AL-ISAC is faster",
                "seconds",
                _al_is_cheaper,
            ),
        ],
        transmit=None,
    ),
    "baseline": Study(
        baseline_figure,
        [
            Claim("Bi-ISAC's MSE is below the baseline's at every SNR", "mse", beats(BI, BASELINE)),
            Claim(
                "At high SNR the baseline's MSE is below AL-ISAC's",
                "mse",
                _baseline_leads_at_high_snr,
            ),
            Claim("AL-ISAC's SER is below the baseline's", "ser", beats(AL, BASELINE)),
            Claim("Bi-ISAC's SER is below the baseline's", "ser", beats(BI, BASELINE)),
            Claim(
                "Bi-ISAC's SER has no floor: it still falls at the top SNR",
                "ser",
                lambda jobs: below(jobs.of(BI)[-1:], jobs.of(BI)[-2:-1]),
            ),
        ],
        transmit=transmit(-15),
    ),
    "convergence": Study(
        convergence_figure,
        [
            Claim(
                "Low voxel damping raises Bi-ISAC's MSE",
                "mse",
                lambda jobs: below(jobs.of(BI, **TUNED), jobs.of(BI, **LOW_V)),
            ),
            Claim("It raises AL-ISAC's MSE by less", "mse", rises_less(AL, BI, TUNED, LOW_V)),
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
            ),
            Claim(
                "Below pilot ratio 0.2, the two have similar BER", "ber", _similar_with_short_pilots
            ),
            Claim(
                "Above pilot ratio 0.3 at 5 dB, AL-ISAC has the lower BER",
                "ber",
                beats(AL, BI, snr_db=5, pilot_ratio=lambda ratio: ratio > 0.3),
            ),
            Claim("At 15 dB, Bi-ISAC has the lower BER", "ber", beats(BI, AL, snr_db=15)),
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
        transmit=transmit(-15),
    ),
    "blockage": Study(
        _curves("critical_angle_deg", "voer,ber"),
        [
            Claim(
                "Bi-ISAC's VOER is below AL-ISAC's at every critical angle", "voer", beats(BI, AL)
            ),
            Claim(
                "Bi-ISAC's VOER rises less with blockage",
                "voer",
                rises_less(BI, AL, {"critical_angle_deg": 180}, {"critical_angle_deg": 40}),
            ),
            Claim(
                "With blockage and short pilots, AL-ISAC has the lower BER",
                "ber",
                beats(AL, BI, pilot_ratio=0.05),
            ),
            Claim(
                "With blockage and long pilots, Bi-ISAC has the lower BER",
                "ber",
                beats(BI, AL, pilot_ratio=0.5),
            ),
        ],
    ),
}
