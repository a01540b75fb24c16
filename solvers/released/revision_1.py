"""The solvers of release 1.0.0: every edge kept, float64, and an MPA that takes turns."""

from dataclasses import replace
from functools import partial

from scenarios.scma import ScmaObservation
from solvers.estimate import Estimate
from solvers.gabp import schemes
from solvers.gabp.dense import Dense
from solvers.released.serial_mpa import SerialReceiver
from solvers.scma import scheme as scma
from solvers.settings import Settings
from solvers.turbo import genie as reference
from solvers.turbo import scheme as turbo

al_isac = partial(schemes.al_isac, auto=Dense)
bi_isac = partial(schemes.bi_isac, auto=Dense)
turbo_ep = partial(turbo.turbo_ep, float32=False)
genie = partial(reference.genie, float32=False)


def scma_irs_mpa(obs: ScmaObservation, settings: Settings) -> Estimate:
    """It returns no G: `nmse` would compare that with the channel as revision 2 draws it."""
    return replace(scma.scma_irs_mpa(obs, settings, form=SerialReceiver), G=None)
