"""`bench`: speeds on this machine, each beside a reference from the same run."""

from collections.abc import Sequence
from pkgutil import resolve_name

import pyarrow as pa

from scenarios.errors import InputError, unknown
from sweep.spec.values import split_items

SUITES = {
    "kernels": "sweep.benchmarks.solving:kernels",
    "solvers": "sweep.benchmarks.solving:solvers",
    "scaling": "sweep.benchmarks.solving:scaling",
    "driver": "sweep.benchmarks.driver:driver",
}


def bench(suite: str = "kernels", *, solver: str | Sequence[str] = ()) -> pa.Table:
    """Run a suite: kernels, solvers, scaling or driver. Use an idle machine.

    `solver` names your own solvers, to time beside the others in `solvers` or `scaling`.
    """
    name, own = suite.lower(), split_items(solver) if solver else []
    if name not in SUITES:
        raise unknown("benchmark", suite, SUITES)
    if own and name not in ("solvers", "scaling"):
        raise InputError(f"{name} times no solver of yours. Valid choices: solvers, scaling.")
    return pa.Table.from_pylist(list(resolve_name(SUITES[name])(*own)))
