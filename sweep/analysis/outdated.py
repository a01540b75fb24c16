"""Warning that a run folder keeps a model which a later release has corrected."""

import pyarrow as pa

from scenarios.revisions import MODEL_REVISION, known_faults
from scenarios.scenario import Scenario
from sweep.messages import notify
from sweep.parameters.declared import SCENARIO
from sweep.storage.columns import parameter_columns, worlds_of
from sweep.storage.stored import Stored


def model_faults(run: Stored, table: pa.Table) -> list[str]:
    """Return a sentence for each known fault that touches the rows of a summary."""
    revision = min(member.manifest.model_revision for member in run.members)
    if revision == MODEL_REVISION or not any(world.geometry for world in worlds_of(table)):
        return []
    parameters = parameter_columns(run.manifest.options)
    names = [name for name in table.column_names if name in parameters and name in SCENARIO]
    faults: dict[str, None] = {}
    for values in table.group_by(names, use_threads=False).aggregate([]).to_pylist():
        scenario = Scenario(**{name: value for name, value in values.items() if value is not None})
        faults |= dict.fromkeys(known_faults(scenario, revision))
    return list(faults)


def model_warning(run: Stored, table: pa.Table) -> str | None:
    """Say why rows of a summary may be wrong and how to recompute them, if they may be."""
    faults = model_faults(run, table)
    if not faults:
        return None
    return (
        f"Warning: {run.name} began with an earlier release and keeps its model, which was wrong. "
        f"{' '.join(faults)} To recompute with the corrected model, launch the same sweep with a "
        "new --out."
    )


def warn_if_outdated(run: Stored, table: pa.Table) -> None:
    """Show the `model_warning`, if there is one."""
    warning = model_warning(run, table)
    if warning:
        notify(warning, "yellow")
