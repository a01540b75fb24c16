"""`bench`: speeds on this machine, each beside a reference from the same run."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name

import pyarrow as pa

from scenarios.errors import InputError, unknown
from sweep.analysis.tables.notebook import displayable
from sweep.parameters.items import listed, split_items

Own = str | Callable[..., object]
SUITES = {
    "kernels": "sweep.benchmarks.solving:kernels",
    "trials": "sweep.benchmarks.solving:trials",
    "solvers": "sweep.benchmarks.solving:solvers",
    "scaling": "sweep.benchmarks.solving:scaling",
    "rooms": "sweep.benchmarks.rooms:rooms",
    "driver": "sweep.benchmarks.driver:driver",
}


def bench(suite: str = "kernels", *, solver: Own | Sequence[Own] = ()) -> pa.Table:
    """Run a suite: kernels, trials, solvers, scaling, rooms or driver. Use an idle machine.

    `solver` names your own solvers, to time beside the others in `solvers` or `scaling`.
    """
    name = suite.lower()
    own = (split_items(solver) if isinstance(solver, str) else listed(solver)) if solver else []
    if name not in SUITES:
        raise unknown("benchmark", suite, SUITES)
    if own and name not in ("solvers", "scaling"):
        raise InputError(f"{name} times no solver of yours. Valid choices: solvers, scaling.")
    return displayable(pa.Table.from_pylist(list(resolve_name(SUITES[name])(*own))))
