"""The command that writes a sweep's frames to files."""

from pathlib import Path
from typing import Annotated

from typer import Option

import sweep
from sweep.cli.options import Address, Cpus, Quiet, Seed, Serial, Sources, Trials, given


def export(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the frames.")],
    sources: Sources = None,
    trials: Trials = None,
    seed: Seed = None,
    format: Annotated[str, Option(metavar="npz|mat", help="The frames' file format.")] = "npz",
    cpus: Cpus = None,
    address: Address = None,
    serial: Serial = False,
    quiet: Quiet = False,
) -> None:
    """Save a sweep's frames and their ground truth as a data set.

    The same command resumes an export, and a higher --trials extends it. An example:

    \b
    isac-sweep export room --trials 100 --out sets/a
    """
    sweep.export(
        *sources or (),
        given(trials=trials, seed=seed),
        out=out,
        format=format.lower(),
        cpus=cpus,
        address=address,
        serial=serial,
        progress=not quiet,
    )
