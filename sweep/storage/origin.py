"""Which run a file of trials belongs to, so that one copied from another run is not counted."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.plugins.plugin import ROLE_COLUMNS
from sweep.storage.manifest import REVISION_KEYS, Manifest

_METADATA_KEY = b"isac-sweep origin"
Revisions = dict[str, Any]  # those of `REVISION_KEYS` that an entry of the manifest has


@dataclass(frozen=True)
class Origin:
    """What identifies a run, and the code that makes its rows."""

    seed: int
    run: str  # a hash of the first launch, which stays when the folder is moved or extended
    revisions: dict[str, Revisions]  # of each solver and user's function
    metrics: frozenset[str]  # the labels of users' metrics

    @classmethod
    def of(cls, manifest: Manifest) -> "Origin":
        # By way of JSON, so that a manifest hashes alike before and after it is stored.
        first_launch = json.loads(json.dumps(manifest.launches[:1]))
        digest = hashlib.sha256(json.dumps(first_launch, sort_keys=True).encode())
        revisions: dict[str, Revisions] = {
            label: {name: entry[name] for name in REVISION_KEYS if name in entry}
            for label, entry in manifest.entries.items()
        }
        return cls(
            seed=manifest.seed,
            run=digest.hexdigest()[:16],
            revisions=revisions,
            metrics=frozenset(manifest.metric_labels),
        )

    def mark(self, table: pa.Table) -> dict[bytes, bytes]:
        """Return metadata for a file. It names only what made its rows: the rest may be redone."""
        used = set(self.metrics)
        for column in ROLE_COLUMNS.values():
            used.update(_distinct(table, column))
        revisions = {label: own for label, own in self.revisions.items() if label in used}
        return {_METADATA_KEY: json.dumps({"run": self.run, "revisions": revisions}).encode()}

    def why_foreign(self, table: pa.Table) -> str | None:
        """Return why a file's rows are not this run's, or None if they are."""
        other_seeds = set(_distinct(table, "seed")) - {self.seed, None}
        if other_seeds:
            return f"it holds trials of seed {min(other_seeds)}, and this run has seed {self.seed}"
        other_solvers = set(_distinct(table, "solver")) - self.revisions.keys()
        if other_solvers:
            return f"it holds trials of {min(other_solvers)}, which was never launched here"
        text = (table.schema.metadata or {}).get(_METADATA_KEY)
        if text is None:  # releases up to 1.1 left their files unmarked
            return None
        try:
            mark = json.loads(text)
            for label, theirs in mark["revisions"].items():
                change = revision_change(theirs, self.revisions.get(label, {}))
                if change:
                    return f"it was made by another revision of {label} ({change})"
            return None if mark["run"] == self.run else "it was written into another folder"
        except (ValueError, KeyError, TypeError, AttributeError):
            return "the record of its origin cannot be read"


def revision_change(first: Revisions, second: Revisions) -> str | None:
    """Describe the first revision in which the two differ, if there is one."""
    for name in first:
        if name in second and first[name] != second[name]:
            return f"{first[name]} against {second[name]}"
    return None


def foreign_file_error(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is from another run: {reason}. Move it out of trials/. To pool runs of several "
        "seeds, keep each in its own folder and name them all: isac-sweep summary RUN RUN ..."
    )


def _distinct(table: pa.Table, name: str) -> list[Any]:
    return pc.unique(table[name]).to_pylist() if name in table.column_names else []
