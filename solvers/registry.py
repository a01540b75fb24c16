"""The built-in solvers, by name. Each declares itself in its package's `entry`."""

from dataclasses import replace

from solvers.blind.entry import BLIND
from solvers.bound.entry import BOUND
from solvers.focus.entry import TURBO_FOCUS
from solvers.gabp.entry import AL_ISAC, BI_ISAC
from solvers.mapping.entry import TURBO_MAP
from solvers.matching.entry import BACKPROJECTION, OMP
from solvers.released.entry import EARLIER
from solvers.sbl.entry import TURBO_SBL
from solvers.scma.entry import BASELINE
from solvers.solver import Solver
from solvers.turbo.entry import GENIE, TURBO_EP
from solvers.turbo_room import entry as room

# Tables list the solvers in this order, so a new one goes last.
SOLVERS = {
    "al-isac": AL_ISAC,
    "bi-isac": BI_ISAC,
    "scma-irs-mpa": BASELINE,
    "turbo-ep": replace(TURBO_EP, with_geometry=room.TURBO_EP),
    "genie": replace(GENIE, with_geometry=room.GENIE),
    "turbo-sbl": TURBO_SBL,
    "turbo-focus": TURBO_FOCUS,
    "backprojection": BACKPROJECTION,
    "omp": OMP,
    "blind": BLIND,
    "bound": BOUND,
    "turbo-map": TURBO_MAP,
}
# For a sweep that names none. Programs rely on this list, so it does not grow.
DEFAULT_SOLVERS = ("al-isac", "bi-isac", "scma-irs-mpa", "turbo-ep", "genie")


def find_revision(name: str, geometry: bool, revision: int | None = None) -> Solver | None:
    """A solver's declaration at a revision, by default the newest.

    None if this version of the project does not hold that revision.
    """
    newest = SOLVERS[name].form(geometry)
    if revision is None or revision == newest.revision:
        return newest
    return EARLIER.get((name, revision))
