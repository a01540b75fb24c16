"""The columns of the trial and summary tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from sweep.spec.parameters import METRICS, PARAMETERS

if TYPE_CHECKING:
    from sweep.spec.grid import Job

TYPES = {"bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "str": pa.string()}
_INT, _FLOAT, _TEXT = TYPES["int"], TYPES["float"], TYPES["str"]
COUNTS = (
    "bits", "bit_errors", "symbols", "symbol_errors", "voxels", "false_positives",
    "false_negatives",
)  # fmt: skip
MEASURES = dict.fromkeys(COUNTS, _INT) | {
    "voxel_mse": _FLOAT,
    "iterations_run": _INT,
    "seconds": _FLOAT,
}
TRACES = dict.fromkeys(("trace_mse", "trace_ser"), pa.list_(_FLOAT))
TRIAL_COLUMNS = {"trial": _INT, "status": _TEXT, "error": _TEXT} | MEASURES | TRACES
TOTALS = ("bit_errors", "false_positives", "false_negatives")
SUMMARY_COLUMNS = (
    {"trials": _INT, "failed": _INT, "stop_reason": _TEXT}
    | {metric + end: _FLOAT for metric in METRICS for end in ("", "_low", "_high")}
    | dict.fromkeys(TOTALS, _INT)
    | {"seconds": _FLOAT}
)
# Columns of these tables and of those derived from them, which no solver's option may take.
RESERVED_COLUMNS = {"point", *TRIAL_COLUMNS, *SUMMARY_COLUMNS}
RESERVED_COLUMNS |= {"metric", "first", "second", "difference", "low", "high", "verdict"}
RESERVED_COLUMNS |= {"versus", "axis", "target", "outcome", "crossing", "uniform_trials", "file"}


def job_schema(options: Mapping[str, str]) -> pa.Schema:
    """The columns that say which job a row belongs to. `options` maps names to keys of TYPES."""
    kinds = {name: p.kind.__name__ for name, p in PARAMETERS.items()} | dict(options)
    columns = {name: TYPES[kind] for name, kind in kinds.items()}
    return pa.schema({"solver": _TEXT} | columns | {"seed": _INT, "point": _TEXT})


def trial_schema(options: Mapping[str, str]) -> pa.Schema:
    return pa.schema([*job_schema(options), *pa.schema(TRIAL_COLUMNS)])


def job_table(jobs: Sequence["Job"], options: Mapping[str, str], seed: int) -> pa.Table:
    schema, given = job_schema(options), {name for job in jobs for name in job.values}
    columns = {"solver": [job.solver for job in jobs], "point": [job.point for job in jobs]}
    columns |= {name: [job.values.get(name, _default(name)) for job in jobs] for name in given}
    arrays = {name: pa.array(values, schema.field(name).type) for name, values in columns.items()}
    return conform(pa.table(arrays | {"seed": pa.repeat(seed, len(jobs))}), schema)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With exactly the columns of `schema`. A parameter that is absent had its default."""
    held = set(table.column_names)
    columns = [
        table[f.name].cast(f.type)
        if f.name in held
        else pa.repeat(pa.scalar(_default(f.name), f.type), len(table))
        for f in schema
    ]
    return pa.table(columns, schema=schema)


def job_keys(table: pa.Table) -> list[tuple[str, str]]:
    return list(zip(table["point"].to_pylist(), table["solver"].to_pylist(), strict=True))


def _default(name: str) -> object:
    return PARAMETERS[name].default if name in PARAMETERS else None
