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
            "or else voxels of 0.25 m."
        ),
    ] = None,
    out: Annotated[Path, Option(help="The folder for the results.")] = Path("images"),
    format: Annotated[str, Option(metavar="npz|mat", help="The voxels' file format.")] = "npz",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier results.")] = False,
    check: Annotated[
        bool, Option(help="Refuse a channel that does not match the given geometry.")
    ] = True,
) -> None:
    """Image a room from a measured or ray-traced channel."""
    from sweep.commands.image import image
    from sweep.stats.metrics import METRICS

    result = image(
        file, grid=grid, out=out, format=format.lower(), overwrite=overwrite, check=check
    )
    shape = result.occupied.shape
    sides = "×".join(f"{side:.3g}" for side in result.room / shape)
    lines = [
        ["grid", f"{'×'.join(map(str, shape))}, voxels of {sides} m"],
        ["occupied", f"{result.occupied.sum():,}"],
        ["agreement", "-" if result.agreement is None else f"{result.agreement:.2f}"],
        *_refits(result),
        *(
            [kind, str(path)]
            for kind, path in zip(("voxels", "picture", "mesh"), result.files, strict=True)
        ),
    ]
    scores = {name: getattr(result, name) for name in ("iou", "f_score", "chamfer_m")}
    lines += [[name, METRICS[name].text(x)] for name, x in scores.items() if x is not None]
    emit(None, Format.table, lambda: lines)


def _refits(result: "Image") -> list[list[str]]:
    import numpy as np

    if not result.refitted:
        return [["refitted", "nothing, since no direct paths could be fitted"]]
    (low, high), gains = result.walls, result.antenna_gains[~np.isnan(result.antenna_gains)]
    found = [
        f"{'xyz'[axis]} = {result.walls[end, axis]:.2f} m"
        for end, axis in np.argwhere(result.reflecting)
    ]
    if result.reflecting.all():
        found = [f"a closed room of {'×'.join(f'{side:.2f}' for side in high - low)} m"]
    shifts, late = 100 * result.user_shifts, 1e9 * result.clock_offsets
    return [
        ["walls", ", ".join(found) or "none"],
        ["users", f"moved by {shifts.mean():.0f} cm on average, and {shifts.max():.0f} cm at most"],
        ["clocks", f"off by {np.sqrt(np.mean(late**2)):.1f} ns rms"],
        [
            "antennas",
            f"off by {np.angle(gains, deg=True).std():.0f}° and "
            f"{np.std(20 * np.log10(abs(gains))):.1f} dB rms",
        ],
    ]
