"""The command that images a channel from a file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sweep.cli.options import Format, emit


def image(
    file: Annotated[Path, Argument(help="A .npz or .mat file of a channel and its geometry.")],
    grid: Annotated[
        str | None,
        Option(help="16 or 20x16x12; by default, the true scene's, or voxels of 0.25 m."),
    ] = None,
    out: Annotated[Path, Option(help="The folder for the results.")] = Path("images"),
    format: Annotated[str, Option(metavar="npz|mat", help="Of the voxels.")] = "npz",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier results.")] = False,
    check: Annotated[
        bool, Option(help="Refuse a channel that the geometry does not explain.")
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
        *(
            [kind, str(path)]
            for kind, path in zip(("voxels", "picture", "mesh"), result.files, strict=True)
        ),
    ]
    scores = {name: getattr(result, name) for name in ("iou", "f_score", "chamfer_m")}
    lines += [[name, METRICS[name].text(x)] for name, x in scores.items() if x is not None]
    emit(None, Format.table, lambda: lines)
