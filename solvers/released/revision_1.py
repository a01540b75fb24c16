"""The solvers of release 1.0.0: every edge kept, float64, and an MPA that takes turns."""

from functools import partial

from solvers.gabp import schemes
from solvers.gabp.dense import Dense
from solvers.released.serial_mpa import SerialReceiver
from solvers.scma import scheme as scma
from solvers.turbo import genie as reference
from solvers.turbo import scheme as turbo

al_isac = partial(schemes.al_isac, auto=Dense)
bi_isac = partial(schemes.bi_isac, auto=Dense)
scma_irs_mpa = partial(scma.scma_irs_mpa, form=SerialReceiver)
turbo_ep = partial(turbo.turbo_ep, float32=False)
genie = partial(reference.genie, float32=False)
