"""The declarations of the earlier revisions."""

from dataclasses import replace
from functools import partial
from typing import Any

from scenarios.scma import transmit
from solvers.gabp.entry import AL_ISAC, BI_ISAC
from solvers.scma.entry import BASELINE
from solvers.solver import Solver
from solvers.turbo.entry import GENIE, TURBO_EP


def _revision_1(solver: Solver, function: str, **changes: Any) -> Solver:
    """A solver as release 1.0 had it. It prunes no edges unless told to, and so may cost more."""
    return replace(
        solver,
        revision=1,
        function=f"solvers.released.revision_1:{function}",
        memory=lambda s: solver.memory(s._replace(pruned=False)),
        seconds=lambda s: solver.seconds(s._replace(pruned=False)),
        **changes,
    )


EARLIER: dict[tuple[str, int | None], Solver] = {
    ("al-isac", 1): _revision_1(AL_ISAC, "al_isac"),
    ("bi-isac", 1): _revision_1(BI_ISAC, "bi_isac"),
    ("scma-irs-mpa", 1): _revision_1(
        BASELINE,
        "scma_irs_mpa",
        view=partial(transmit, by_element=True),
        settings=tuple(name for name in BASELINE.settings if name != "baseline_mpa_iterations"),
    ),
    ("turbo-ep", 1): _revision_1(TURBO_EP, "turbo_ep"),
    ("genie", 1): _revision_1(GENIE, "genie"),
}
