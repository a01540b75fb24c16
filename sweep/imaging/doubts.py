"""What a check finds, and the advice that several checks share."""

from typing import NamedTuple

CONJUGATED = (
    "G has the opposite sign convention: here a path's phase is exp(−j2π·f·delay). "
    "Save its complex conjugate."
)
CAUSES = (
    "Check the order of the users, the antennas and the subcarriers, the positions and their "
    "axes, and that a path's phase is exp(−j2π·f·delay)."
)
NO_REFIT = (
    "No direct paths could be fitted, so the clocks were not refitted. The antennas of an AP must "
    "share one clock and phase, and without direct paths delays must count from transmission (in "
    "Sionna, normalize_delays=False)."
)


class Doubt(NamedTuple):
    text: str
    fatal: bool = True
