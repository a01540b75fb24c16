"""Which run a file of trials belongs to, so that one copied from another run is not counted."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from sweep.storage.manifest import Manifest

_KEY = b"isac-sweep origin"
Revisions = dict[str, Any]  # "revision", and "room_revision" if the solver has a form for rooms


@dataclass(frozen=True)
class Origin:
    seed: int
    run: str  # a hash of the first launch, which stays when the folder is moved or extended
    revisions: dict[str, Revisions]  # of each solver, world and metric
    metrics: frozenset[str]

    @classmethod
    def of(cls, manifest: Manifest) -> "Origin":
        first = json.dumps(json.loads(json.dumps(manifest.launches[:1])), sort_keys=True)
        revisions: dict[str, Revisions] = {
            label: {name: entry[name] for name in ("revision", "room_revision") if name in entry}
            for label, entry in manifest.entries.items()
        }
        metrics = frozenset(n for n, e in manifest.plugins.items() if e["role"] == "metric")
        return cls(
            manifest.seed, hashlib.sha256(first.encode()).hexdigest()[:16], revisions, metrics
        )

    def mark(self, table: pa.Table) -> dict[bytes, bytes]:
        """Metadata for a file. It names only what made these rows: the rest may be redone."""
        used = {*self.metrics, *_held(table, "solver"), *_held(table, "channels")}
        made_by = {label: own for label, own in self.revisions.items() if label in used}
        return {_KEY: json.dumps({"run": self.run, "revisions": made_by}).encode()}

    def stranger(self, table: pa.Table) -> str | None:
        """Why a file's rows are not this run's. Releases up to 1.1 left their files unmarked."""
        if seeds := sorted(set(_held(table, "seed")) - {self.seed, None}):
            return f"it holds trials of seed {seeds[0]}, and this run has seed {self.seed}"
        if solvers := sorted(set(_held(table, "solver")) - self.revisions.keys()):
            return f"it holds trials of {solvers[0]}, which was never launched here"
        if (text := (table.schema.metadata or {}).get(_KEY)) is None:
            return None
        try:
            mark = json.loads(text)
            for label, theirs in mark["revisions"].items():
                if change := revision_change(theirs, self.revisions.get(label, {})):
                    return f"it was made by another revision of {label} ({change})"
            return None if mark["run"] == self.run else "it was written into another folder"
        except (ValueError, KeyError, TypeError, AttributeError):
            return "the record of its origin cannot be read"


def revision_change(first: Revisions, second: Revisions) -> str | None:
    differing = (name for name in first if name in second and first[name] != second[name])
    return next((f"{first[name]} against {second[name]}" for name in differing), None)


def foreign(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is from another run: {reason}. Move it out of trials/. To pool runs of several "
        "seeds, keep each in its own folder and name them all: isac-sweep summary RUN RUN ..."
    )


def _held(table: pa.Table, name: str) -> list[Any]:
    return pc.unique(table[name]).to_pylist() if name in table.column_names else []
