"""`export`: write the frames of a sweep into a folder, or continue the one that is there."""

import os
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, unknown
from solvers.solver import Sizes
from sweep.cluster.placement import Placement
from sweep.files.atomic import WriteError
from sweep.files.frames import FORMATS
from sweep.messages import RunError, notify
from sweep.session.exporting import EXPORT_LABEL, ExportSession
from sweep.session.signals import Signals
from sweep.spec.checks import frame_jobs
from sweep.spec.costs import refuse_too_large
from sweep.spec.loading import load_sweep
from sweep.spec.sources import Source
from sweep.storage.exported import open_export

MAX_FRAMES = 1_000_000
HOW_TO_CONTINUE = "Run the same command again to continue."


def export(
    *sources: Source,
    out: str | os.PathLike[str],
    format: str = "npz",
    cpus: int | None = None,
    address: str | None = None,
    serial: bool = False,
    progress: bool = True,
    **parameters: Any,
) -> Path:
    """Write the frames of a sweep, with their truth, as a data set with a file for each frame.

    Only the files that `out` lacks are written, so the same call resumes an export, and more
    `trials` extend it. With several points, each has a subfolder. Solvers are ignored.

    Args:
        *sources: The sweep, as for `launch`: presets, files, "name=values" strings or mappings.
        out: The folder for the frames.
        format: "npz" for NumPy, or "mat" for MATLAB.
        cpus: The most CPUs to use. By default, all that this process may use.
        address: A Ray cluster to join, or "slurm" for the nodes of the present Slurm job.
        serial: Whether to draw the frames in this process, without Ray.
        progress: Whether to show the progress on stderr.
        **parameters: Parameters of the sweep, which override the sources. `trials` is needed.

    Returns:
        The folder. For a room, `launch(channels=folder)` runs solvers on its channels.

    Example:
        >>> import sweep
        >>> folder = sweep.export(grid=4, trials=2, out="frames", serial=True, progress=False)
        >>> sorted(path.name for path in folder.glob("*.npz"))
        ['frame-000000.npz', 'frame-000001.npz']
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    placement = Placement(cpus=cpus, address=address, serial=serial)
    spec = load_sweep(*sources, parameters)
    jobs = frame_jobs(spec, elsewhere=bool(address))
    for job in jobs:
        refuse_too_large(EXPORT_LABEL, Sizes.of(*job.parts()), placement.memory)
    trials = spec.controls.trials
    if not trials:
        raise InputError("export needs the number of frames for each point. Add --trials 100.")
    if trials * len(jobs) > MAX_FRAMES:
        raise InputError(
            f"This export has {trials * len(jobs):,} frames, a file each; the limit is "
            f"{MAX_FRAMES:,}. Lower --trials, or draw them as you need them with sweep.frames."
        )

    path = Path(out).expanduser()
    folders = open_export(path, spec, jobs, trials, format)
    damaged = sum(len(folder.damaged) for folder in folders)
    if damaged:
        notify(f"Note: {damaged:,} of the files are missing or changed, and are written again.")
    with placement.executor() as executor, Signals() as signals:
        session = ExportSession(folders, spec, format, executor, signals)
        if progress:
            found = f", which has {session.done:,} of the frames" if session.done else ""
            notify(f"Exporting into {path}{found}")
        _run(session, progress)
    if progress:
        frames = "frame" if session.total == 1 else "frames"
        where = f", in a subfolder for each of {len(jobs):,} points" if len(jobs) > 1 else ""
        notify(f"{path} holds {session.total:,} {frames}{where}.")
    return path


def _run(session: ExportSession, progress: bool) -> None:
    """Run the export, and if it ends early say how to continue."""
    try:
        session.run(progress)
    except KeyboardInterrupt:
        notify(f"Stopped with {session.done:,} of {session.total:,} frames. {HOW_TO_CONTINUE}")
        raise
    except WriteError as error:
        raise RunError(f"{error} Then run the same command to continue.") from None
    if session.out_of_time:
        raise RunError(f"The job's time is nearly over. {HOW_TO_CONTINUE}")
