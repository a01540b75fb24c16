"""Run folders of several seeds, read as one run."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sweep.storage.columns import conform, job_keys, job_schema
from sweep.storage.rows import Rows, gather
from sweep.storage.stored import Stored
from sweep.storage.summary import reasons_of, summarise


class Pooled(Stored):
    """Its `seed` column is null, and `path` is only that of the first folder.

    Each folder's trials are numbered on from the highest of the folder before, at all points
    alike. So two trials have one number exactly if they had the same seed and number.
    """

    def __init__(self, members: Sequence[Stored]) -> None:
        self._members = sorted(members, key=lambda member: member.manifest.seed)
        super().__init__(self._members[0].path)
        manifests = [member.manifest for member in self._members]
        merged: dict[str, Any] = {
            name: {key: value for one in manifests for key, value in getattr(one, name).items()}
            for name in ("solvers", "plugins", "options", "files")
        }
        launches = [launch for manifest in manifests for launch in manifest.launches]
        self.manifest = replace(manifests[0], launches=launches, **merged)

    @property
    def members(self) -> Sequence[Stored]:
        return self._members

    @property
    def name(self) -> str:
        names = [member.name for member in self.members]
        return " ".join(names if len(names) < 5 else [names[0], "…", names[-1]])

    def place(self, relative: str) -> Path:
        """In the working folder, or if that lies in one of the runs, beside that run."""
        here, name = Path.cwd().resolve(), f"pooled-{Path(relative).name}"
        runs = (member.path.resolve() for member in self.members)
        around = sorted(run for run in runs if here.is_relative_to(run))
        return Path(os.path.relpath(around[0].parent / name)) if around else Path(name)

    def tables(self) -> Iterator[pa.Table]:
        schema, end = self.manifest.trial_schema, 0
        for member in self.members:
            start = end
            for table in filter(len, member.tables()):
                trial = pc.add(table["trial"], start)
                end = max(end, pc.max(trial).as_py() + 1)
                table = table.drop_columns(["trial", "seed"]).append_column("trial", trial)
                yield conform(table, schema)

    def _gather(self) -> Rows:
        options, seen, known = self.manifest.options, set[tuple[str, str]](), []
        for summary in (member.summary for member in self.members):
            keys = job_keys(summary)
            new = summary.filter(pa.array([key not in seen for key in keys], pa.bool_()))
            known.append(conform(new.drop_columns("seed"), job_schema(options)))
            seen.update(keys)
        jobs = pa.concat_tables(known)
        return self.scan(lambda tables: gather(tables, options, self.manifest.own, jobs))

    @cached_property
    def summary(self) -> pa.Table:
        """A job has every reason for which it stopped, or none until it has stopped everywhere."""
        stops = defaultdict(list)
        for member in self.members:
            for key, stop in reasons_of(member.summary).items():
                stops[key].append(stop)
        reasons = {
            key: ("+".join(sorted({str(why) for why, _ in own})), sum(count for _, count in own))
            for key, own in stops.items()
            if len(own) == len(self.members) and all(why for why, _ in own)
        }
        return summarise(self.rows, reasons)
