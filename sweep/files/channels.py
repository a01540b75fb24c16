"""A file of measured or ray-traced realisations of H, A and B."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import ChannelSet
from scenarios.scenario import Scenario
from sweep.files.arrays import ArrayFile, open_arrays
from sweep.files.limits import MAX_ELEMENTS, shape_text

POWER_RANGE = (1e-60, 1e60)  # beyond it, the solvers' products would overflow
_EXPECTED = {"H": "M×U", "A": "M×V", "B": "V×U"}
_LEGEND = "for M antennas, U users and V voxels, with the realisations on a first or a last axis"


def read_channels(path: Path) -> ChannelSet:
    """Read H, A and B, or H alone. A matrix with no third axis holds for every realisation."""
    with open_arrays(path, MAX_ELEMENTS) as file:
        wanted = ["H", "A", "B"] if file.find("A") or file.find("B") else ["H"]
        names = []
        for name in wanted:
            spelling = file.find(name)
            if not spelling:
                raise file.missing(name, f"{_EXPECTED[name]}, {_LEGEND}")
            names.append(spelling)
        axis = _realisation_axis(file, names)
        stacks = []
        for array in file.read(names):
            stack = np.moveaxis(array, axis, 0) if array.ndim == 3 else array[None]
            stacks.append(stack if stack.dtype.kind in "fc" else stack.astype(float))
        if len(stacks) == 1:
            _, M, U = stacks[0].shape
            stacks += [np.zeros((1, M, 0)), np.zeros((1, 0, U))]
        channels = ChannelSet(*stacks)
        variance_h, variance_a, variance_b = channels.variances
        power = variance_h + variance_a * variance_b
        if not POWER_RANGE[0] < power < POWER_RANGE[1]:
            raise InputError(f"The channels' power is {power:g}. Check the export.")
        return channels


def _realisation_axis(file: ArrayFile, names: list[str]) -> int:
    """Return 0 or −1. If the shapes allow both, follow the habit of MATLAB's or NumPy's users."""
    shapes = [file.shape(name) for name in names]
    for axis in (-1, 0) if file.from_matlab else (0, -1):
        if _shapes_agree(shapes, axis):
            return axis
    file.read([name for name in names if not file.variables[name].load])  # which refuses them
    held = ", ".join(f"{name} is {shape_text(file.shape(name))}" for name in names)
    raise InputError(f"{held}; expected H as M×U, A as M×V and B as V×U, {_LEGEND}.")


def _shapes_agree(shapes: list[tuple[int, ...]], axis: int) -> bool:
    if any(len(shape) not in (2, 3) or 0 in shape for shape in shapes):
        return False
    realisation_counts = {shape[axis] for shape in shapes if len(shape) == 3} - {1}
    if len(realisation_counts) > 1:
        return False
    if len(shapes) == 1:
        return True
    (M, U), A, B = (shape[-2:] if axis == 0 else shape[:2] for shape in shapes)
    V = A[1]
    return (A, B) == ((M, V), (V, U))


def outage_notes(channels: ChannelSet) -> Iterator[str]:
    """Note the zeros that ray tracers give where they find no path, as they floor the BER."""
    has_direct_path = (channels.H != 0).any(1)  # [realisation, user]
    voxel_is_heard = (channels.A != 0).any(1)  # [realisation, voxel]
    has_scattered_path = (voxel_is_heard[:, :, None] & (channels.B != 0)).any(1)
    has_path = has_direct_path | has_scattered_path
    counts = {
        "are all zero": np.count_nonzero(~has_path.any(1)),
        "have a user with no path": np.count_nonzero(has_path.any(1) & ~has_path.all(1)),
    }
    for what, count in counts.items():
        if count:
            yield (
                f"{count:,} of {len(has_path):,} realisations {what}. Bits that no path carries "
                "are guessed, so the BER has a floor. Remove them, unless outages are to count."
            )


def check_sizes(channels: ChannelSet, file_name: str, scenario: Scenario) -> None:
    """Refuse a scenario whose antennas, users or voxels are not those of the file."""
    _, M, U = channels.H.shape
    V = channels.B.shape[1]
    if not V and scenario.occupied:
        raise InputError(
            f"channels={file_name} holds H alone, and occupied voxels need A and B. "
            "Add those to the file, or set occupancy=0."
        )
    if (scenario.receivers, scenario.users, scenario.voxels) != (M, U, V or scenario.voxels):
        raise InputError(
            f"channels={file_name} is for {M} antennas in all, {U} users and "
            f"{V or 'any number of'} voxels, but aps × antennas is {scenario.receivers}, users "
            f"is {scenario.users} and grid has {scenario.voxels}. Set those to match the file."
        )
