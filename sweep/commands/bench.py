"""`bench`: speeds on this machine, each beside a reference from the same run."""

from pkgutil import resolve_name

import pyarrow as pa

from scenarios.errors import unknown

SUITES = {
    "kernels": "sweep.benchmarks.solving:kernels",
    "solvers": "sweep.benchmarks.solving:solvers",
    "scaling": "sweep.benchmarks.solving:scaling",
    "driver": "sweep.benchmarks.driver:driver",
}


def bench(suite: str = "kernels") -> pa.Table:
    """Run a suite: kernels, solvers, scaling or driver. Use an idle machine."""
    if suite.lower() not in SUITES:
        raise unknown("benchmark", suite, SUITES)
    return pa.Table.from_pylist(list(resolve_name(SUITES[suite.lower()])()))
