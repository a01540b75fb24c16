"""`bench`: speeds on this machine, each beside a reference from the same run."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name

import pyarrow as pa

from scenarios.errors import InputError, unknown
from sweep.analysis.tables.notebook import displayable
from sweep.parameters.items import listed, split_items

OwnSolver = str | Callable[..., object]
SUITES = {
    "kernels": "sweep.benchmarks.solving:kernels",
    "trials": "sweep.benchmarks.solving:trials",
    "solvers": "sweep.benchmarks.solving:solvers",
    "scaling": "sweep.benchmarks.solving:scaling",
    "rooms": "sweep.benchmarks.rooms:rooms",
    "driver": "sweep.benchmarks.driver:driver",
}


def bench(suite: str = "kernels", *, solver: OwnSolver | Sequence[OwnSolver] = ()) -> pa.Table:
    """Measure speeds on this machine, each beside a reference from the same run.

    Use an idle machine. A suite takes up to a few minutes.

    Args:
        suite: What to time. "kernels": the compiled solvers against their NumPy forms. "trials":
            whole trials. "solvers": each solver against Bi-ISAC. "scaling": ten times the size.
            "rooms": the imagers and the ray tracer. "driver": how many results a launch can store.
        solver: Your own solvers, as functions or FILE.py:NAME, to time beside the others in the
            suites "solvers" and "scaling".

    Returns:
        A table with a row for each case. docs/performance.md explains its columns.

    Example:
        >>> import sweep
        >>> sweep.bench("scaling").column_names
        ['solver', 'seconds', '10x voxels', '10x slots', '10x subcarriers']
    """
    name = suite.lower()
    if name not in SUITES:
        raise unknown("benchmark", suite, SUITES)
    own: Sequence[object] = []
    if solver:
        own = split_items(solver) if isinstance(solver, str) else listed(solver)
    if own and name not in ("solvers", "scaling"):
        raise InputError(f"{name} times no solver of yours. Valid choices: solvers, scaling.")
    run_suite = resolve_name(SUITES[name])
    return displayable(pa.Table.from_pylist(list(run_suite(*own))))
