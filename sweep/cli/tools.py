"""The commands that need no run folder."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sweep
from scenarios.errors import InputError
from sweep.cli.options import Format, Formats, OwnSolvers, emit, emit_columns, number, wrapped


def solve(
    files: Annotated[
        list[str],
        Argument(metavar="FILE|NAME=VALUE", help=".npz or .mat frames, and solver settings."),
    ],
    solver: Annotated[str, Option(help="A built-in solver, or FILE.py:NAME.")] = "turbo-ep",
    out: Annotated[Path, Option(help="The folder for the estimates.")] = Path("estimates"),
    format: Annotated[str, Option(metavar="npz|mat", help="The estimates' file format.")] = "npz",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier estimates.")] = False,
) -> None:
    """Estimate the scene and the data symbols from saved frames."""
    assignments = [item for item in files if "=" in item and not os.path.exists(item)]
    table = sweep.solve(
        *(item for item in files if item not in assignments),
        solver=solver,
        out=out,
        format=format.lower(),
        overwrite=overwrite,
        **_settings_in(assignments),
    )
    measured = [name for name in table.column_names if table[name].null_count < len(table)]
    emit_columns(table.select(measured), Format.table)


def _settings_in(assignments: list[str]) -> dict[str, Any]:
    from sweep.parameters.declared import fold

    settings = {}
    for assignment in assignments:
        name, _, value = assignment.partition("=")
        if name in settings:
            raise InputError(f"A setting is given twice in {' '.join(assignments)}. Keep one.")
        if fold(name) in ("solver", "out", "format", "overwrite"):
            raise InputError(f"{name} is an option here. Write --{fold(name)}.")
        settings[name] = value
    return settings


def scene(
    file: Annotated[Path, Argument(help="Voxels, a mesh, points or a Sionna scene.")],
    grid: Annotated[str, Option(help="The voxel grid, such as 16 or 8x8x4.")] = "8x8x8",
    up: Annotated[
        str | None,
        Option("--up", "--scene-up", metavar="x|y|z", help="The up axis: z, or y in glTF."),
    ] = None,
    fill: Annotated[
        str,
        Option(
            "--fill",
            "--scene-fill",
            metavar="auto|solid|surface",
            help="Whether to fill closed meshes; auto leaves a room hollow.",
        ),
    ] = "auto",
    room: Annotated[
        str | None,
        Option("--room", "--room-m", metavar="SIDES", help="The room in metres: 5x4x3."),
    ] = None,
    scale: Annotated[
        str,
        Option(
            "--scale",
            "--scene-scale",
            metavar="fit|metres",
            help="With metres, the scene keeps its own size and position in --room.",
        ),
    ] = "fit",
    origin: Annotated[
        str,
        Option(
            "--origin",
            "--scene-origin",
            metavar="POINT",
            help="With --scale metres, the file's point at the room's corner, such as -2x-1x0.",
        ),
    ] = "0x0x0",
    surfaces: Annotated[
        bool, Option("--surfaces", help="Keep only surfaces, and omit the walls of --room.")
    ] = False,
    out: Annotated[Path | None, Option(help="The picture; by default <stem>-scene.png.")] = None,
) -> None:
    """Show a scene file's size, its occupied voxels and a picture."""
    out = out or Path(f"{file.stem}-scene.png")
    result = sweep.scene(
        file,
        grid=grid,
        up=up,
        fill=fill,
        room=room,
        scale=scale,
        origin=origin,
        surfaces=surfaces,
        out=out,
    )
    fitted, shape = result.fitted, "×".join(map(str, result.fitted.shape))
    counts = {name: getattr(result, name) for name in ("occupied", "triangles", "points")}
    lines = [
        ["size", "×".join(f"{side:.4g}" for side in result.size)],
        *([name, number(count)] for name, count in counts.items() if count is not None),
        [f"fitted to {shape}", f"{fitted.sum():,} occupied, occupancy {fitted.mean():.4g}"],
        ["picture", str(out)],
    ]
    emit(None, Format.table, lambda: lines)


def parameters() -> None:
    """List the sweep parameters, the run controls and the presets."""
    from sweep.parameters.reference import control_cells, parameter_cells
    from sweep.spec.sources import presets

    for cells in (parameter_cells, control_cells):
        emit(None, Format.table, cells)
        print()
    print(wrapped(f"presets: {', '.join(presets())}"))


def bench(
    suite: Annotated[
        str, Argument(help="kernels, trials, solvers, scaling, rooms or driver.")
    ] = "kernels",
    solver: OwnSolvers = None,
    format: Formats = Format.table,
) -> None:
    """Run speed benchmarks. The machine should be otherwise idle."""
    table = sweep.bench(suite, solver=solver or ())
    emit_columns(table, format)
