"""The columns of users' options in a run folder: each has one meaning and one type."""

from pathlib import Path

import pyarrow as pa

from scenarios.errors import InputError
from scenarios.worlds import WITH_GEOMETRY
from sweep.parameters.declared import PARAMETERS
from sweep.spec.spec import Spec
from sweep.storage.columns import is_option, summary_schema, without_taken_names
from sweep.storage.manifest import Manifest


def changing_hands(path: Path, manifest: Manifest, spec: Spec, before: pa.Schema) -> list[str]:
    """The columns of `before` that mean something else once `manifest` has recorded `spec`.

    An option keeps a name that a later release gave to a parameter or a measure. That parameter
    then has no column, and so must stay at its default.
    """
    for label, solver in manifest.entries.items():
        for name, kind in solver.get("options", {}).items():
            if name in spec.options and spec.options[name].kind.__name__ != kind:
                raise InputError(
                    f"In {path}, the option {name} of {label} is {kind}. Give yours that "
                    "type or another name, or choose another --out."
                )
    names = [name.lower() for name in summary_schema(manifest.options, manifest.own).names]
    for name in (name for name, _ in manifest.own if names.count(name.lower()) > 1):
        raise InputError(
            f"In {path}, {name} would name a metric and another metric or an option. Rename "
            "one, or choose another --out."
        )
    after = {field.name: is_option(field) for field in manifest.trial_schema}
    void = [field.name for field in before if after.get(field.name) != is_option(field)]
    earlier = [launch["specification"]["axes"] for launch in manifest.launches[:-1]]
    for name in PARAMETERS.keys() - without_taken_names(PARAMETERS, manifest.options).keys():
        users = [spec.axes] * (name not in spec.options) + earlier * (name in void)
        if any(_uses(axes, name) for axes in users):
            raise InputError(
                f"In {path}, {name} would be both a solver's option and the built-in parameter. "
                "Rename the option, or choose another --out."
            )
    return void


def _uses(axes: dict[str, list[object]], name: str) -> bool:
    default = PARAMETERS[name].default
    placed = PARAMETERS[name].since < 3 and any(map(WITH_GEOMETRY.holds, axes.get("channels", ())))
    return placed or any(v != default for v in axes.get(name, ()))
