"""Run folders of several seeds, read as one run."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from sweep.storage.columns import conform, job_keys, job_schema
from sweep.storage.manifest import Manifest
from sweep.storage.rows import Rows, gather
from sweep.storage.stored import Stored
from sweep.storage.summary import Stop, stops_of, summarise

MAX_NAMES_SHOWN = 4


class Pooled(Stored):
    """Several folders as one. Its `seed` column is null, and `path` is that of the first folder.

    Each folder's trials are numbered on from the highest of the folder before, at all points
    alike. So two trials have one number exactly if they had the same seed and number.
    """

    def __init__(self, members: Sequence[Stored]) -> None:
        self._members = sorted(members, key=lambda member: member.manifest.seed)
        super().__init__(self._members[0].path)
        self.manifest = _merged([member.manifest for member in self._members])

    @property
    def members(self) -> Sequence[Stored]:
        return self._members

    @property
    def name(self) -> str:
        names = [member.name for member in self.members]
        if len(names) > MAX_NAMES_SHOWN:
            return f"{names[0]} … {names[-1]}"
        return " ".join(names)

    def place(self, relative: str) -> Path:
        """Return a path in the working folder or, if that lies in one of the runs, beside it."""
        name = f"pooled-{Path(relative).name}"
        here = Path.cwd().resolve()
        runs = [member.path.resolve() for member in self.members]
        enclosing = [run for run in runs if here.is_relative_to(run)]
        if enclosing:
            return Path(os.path.relpath(min(enclosing).parent / name))
        return Path(name)

    def tables(self) -> Iterator[pa.Table]:
        schema = self.manifest.trial_schema
        next_free_trial = 0
        for member in self.members:
            offset = next_free_trial
            for table in filter(len, member.tables()):
                trial = pc.add(table["trial"], offset)
                next_free_trial = max(next_free_trial, pc.max(trial).as_py() + 1)
                table = table.drop_columns(["trial", "seed"]).append_column("trial", trial)
                yield self.manifest.with_file_names(conform(table, schema))

    def _gather(self) -> Rows:
        options = self.manifest.options
        seen: set[tuple[str, str]] = set()
        job_tables = []
        for member in self.members:
            keys = job_keys(member.summary)
            new = member.summary.filter(pa.array([key not in seen for key in keys], pa.bool_()))
            job_tables.append(conform(new.drop_columns("seed"), job_schema(options)))
            seen.update(keys)
        jobs = pa.concat_tables(job_tables)
        return self.scan(lambda tables: gather(tables, self.manifest, jobs))

    @cached_property
    def summary(self) -> pa.Table:
        """A job has every reason for which it stopped, or none until it has stopped everywhere."""
        stops_by_job = defaultdict(list)
        for member in self.members:
            for key, stop in stops_of(member.summary).items():
                if stop.reason:
                    stops_by_job[key].append(stop)
        pooled_stops = {}
        for key, stops in stops_by_job.items():
            if len(stops) == len(self.members):
                reasons = sorted({str(stop.reason) for stop in stops})
                pooled_stops[key] = Stop("+".join(reasons), sum(stop.trials for stop in stops))
        return summarise(self.rows, pooled_stops, self.manifest)


def _merged(manifests: list[Manifest]) -> Manifest:
    """Return the first manifest, with the solvers, functions, files and launches of all."""
    merged = replace(manifests[0], solvers={}, plugins={}, options={}, files={}, launches=[])
    for manifest in manifests:
        merged.solvers |= manifest.solvers
        merged.plugins |= manifest.plugins
        merged.options |= manifest.options
        merged.files |= manifest.files
        merged.launches += manifest.launches
    return merged
