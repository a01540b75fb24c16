"""What a check finds, and the advice that several checks share."""

from typing import NamedTuple

CONJUGATED = (
    "G has the opposite sign convention: here a path's phase is exp(−j2π·f·delay). "
    "Save its complex conjugate."
)
ARRAY_CAUSES = (
    "An array's antennas may also be listed in another order than in G, have rounded positions, or "
    "not be calibrated in phase."
)
CAUSES = (
    "Check the order of the users and the subcarriers, the positions and their axes, and that a "
    f"path's phase is exp(−j2π·f·delay). {ARRAY_CAUSES}"
)
NO_REFIT = (
    "No direct paths could be fitted, so the clocks were not refitted. The antennas of an AP must "
    "share one clock and phase, and without direct paths delays must count from transmission (in "
    "Sionna, normalize_delays=False)."
)


class Finding(NamedTuple):
    """A reason to doubt an image. A fatal one refuses the file, and any other becomes a note."""

    text: str
    fatal: bool = True
