"""The command that images a channel from a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from sweep.cli.options import Format, emit

if TYPE_CHECKING:
    from sweep.commands.image import Image


def image(
    file: Annotated[Path, Argument(help="A .npz or .mat file of a channel and its geometry.")],
    grid: Annotated[
        str | None,
        Option(
            help="The voxel grid, such as 16 or 20x16x12. By default, that of the true scene, "
            "or else voxels of 0.25 m, and of 0.1 m on a walk."
        ),
    ] = None,
    out: Annotated[Path, Option(help="The folder for the results.")] = Path("images"),
    format: Annotated[str, Option(metavar="npz|mat", help="The voxels' file format.")] = "npz",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier results.")] = False,
    check: Annotated[
        bool, Option(help="Refuse a channel that does not match the given geometry.")
    ] = True,
    animate: Annotated[
        bool, Option("--animate", help="Also write a GIF of a walk's map as it forms.")
    ] = False,
) -> None:
    """Image a room from a measured or ray-traced channel, or from those of a walk."""
    from sweep.commands.image import image
    from sweep.stats.metrics import METRICS

    result = image(
        file,
        grid=grid,
        out=out,
        format=format.lower(),
        overwrite=overwrite,
        check=check,
        animate=animate,
    )
    shape = result.occupied.shape
    sides = "×".join(f"{side:.3g}" for side in result.room / shape)
    lines = [
        ["grid", f"{'×'.join(map(str, shape))}, voxels of {sides} m"],
        ["occupied", f"{result.occupied.sum():,}"],
    ]
    if result.boxes is None:
        lines.append(["agreement", "-" if result.agreement is None else f"{result.agreement:.2f}"])
    else:
        lines.append(["boxes", str(len(result.boxes))])
    lines += _calibration_lines(result)
    for kind, path in zip(("voxels", "picture", "mesh", "animation"), result.files, strict=False):
        lines.append([kind, str(path)])
    for name in ("iou", "f_score", "chamfer_m", "f_10cm", "f_25cm"):
        score = getattr(result, name)
        if score is not None:
            lines.append([name, METRICS[name].text(score)])
    emit(None, Format.table, lambda: lines)


def _calibration_lines(result: "Image") -> list[list[str]]:
    """Describe what the autofocus found, as rows of the command's table."""
    import numpy as np

    if not result.refitted:
        return [["refitted", "nothing, since no direct paths could be fitted"]]
    if result.reflecting.all():
        low, high = result.walls
        walls = [f"a closed room of {'×'.join(f'{side:.2f}' for side in high - low)} m"]
    else:
        found = np.argwhere(result.reflecting)
        walls = [f"{'xyz'[axis]} = {result.walls[end, axis]:.2f} m" for end, axis in found]
    mean_cm = 100 * result.user_shifts.mean()
    most_cm = 100 * result.user_shifts.max()
    clocks_ns = 1e9 * np.sqrt(np.mean(result.clock_offsets**2))
    gains = result.antenna_gains[~np.isnan(result.antenna_gains)]
    phases_deg = np.angle(gains, deg=True).std()
    gains_db = np.std(20 * np.log10(abs(gains)))
    return [
        ["walls", ", ".join(walls) or "none"],
        ["users", f"moved by {mean_cm:.0f} cm on average, and {most_cm:.0f} cm at most"],
        ["clocks", f"off by {clocks_ns:.1f} ns rms"],
        ["antennas", f"off by {phases_deg:.0f}° and {gains_db:.1f} dB rms"],
    ]
