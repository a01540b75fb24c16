"""The entries of a channel (K, M, U) that cannot be used: empty ones, and a second polarisation."""

from dataclasses import replace

import numpy as np

from scenarios.room.geometry import Geometry
from sweep.files.positions import numbered_from_zero

MIN_SUBCARRIER_POWER = 0.02  # of the median one's: a weaker one holds only noise or leakage
MAX_FRACTIONAL_BANDWIDTH = 0.2  # up to which all subcarriers should be about as strong
MIN_LINKS_FOR_NULLS = 4  # a few links can fade together, and many cannot
MAX_LISTED = 8  # subcarriers, antennas or users, in a message


def _antennas_by_ap(geometry: Geometry) -> list[np.ndarray]:
    return [np.flatnonzero(geometry.ap == ap) for ap in range(geometry.ap.max() + 1)]


def blank_entries(geometry: Geometry, G: np.ndarray) -> np.ndarray:
    """Return where G, which may hold NaN, has zeros in place of a measurement.

    A lone zero may be a small value that was rounded, so only whole lines of them count: an antenna
    and a user over the band, or a subcarrier and a user over an AP's array.
    """
    is_silent = np.nan_to_num(G) == 0
    blank = np.broadcast_to(is_silent.all(0), G.shape).copy()
    for antennas in _antennas_by_ap(geometry):
        blank[:, antennas] |= is_silent[:, antennas].all(1, keepdims=True)
    links = len(geometry.ap_positions) * G.shape[2]
    fractional_bandwidth = np.ptp(geometry.frequencies) / geometry.frequencies.mean()
    can_find_nulls = links >= MIN_LINKS_FOR_NULLS and not is_silent.all()
    if can_find_nulls and fractional_bandwidth < MAX_FRACTIONAL_BANDWIDTH:
        magnitudes = np.nan_to_num(abs(G))
        energies = ((magnitudes / magnitudes.max()) ** 2).sum((1, 2))
        powers = energies / np.maximum((~is_silent).sum((1, 2)), 1)
        blank[powers < MIN_SUBCARRIER_POWER * np.median(powers)] = True
    return np.asarray(blank & ~np.isnan(G))


def describe_entries(entries: np.ndarray) -> str:
    """Name the entries that are true: as whole subcarriers, antennas or users if they are."""
    for axis, kind in enumerate(("subcarrier", "antenna", "user")):
        lines = np.moveaxis(entries, axis, 0).reshape(entries.shape[axis], -1)
        if np.array_equal(lines.all(1), lines.any(1)):
            return describe_lines(np.asarray(lines.all(1)), kind)
    return f"{entries.sum():,} of its {entries.size:,} entries"


def describe_lines(chosen: np.ndarray, kind: str) -> str:
    """Name the subcarriers, antennas or users, as `kind` says, for which `chosen` is true."""
    numbers = np.flatnonzero(chosen) + 1
    if len(numbers) > MAX_LISTED:
        return f"{len(numbers):,} of the {len(chosen):,} {kind}s"
    noun = kind if len(numbers) == 1 else f"{kind}s"
    return f"{noun} {', '.join(map(str, numbers))} (counted from 1)"


def one_polarisation(geometry: Geometry, received: np.ndarray) -> np.ndarray:
    """Return (M,) the ports to keep, from a channel or a signal with the ports on its second axis.

    Of an AP with two ports at each position, keep the first or the second ones, whichever are
    stronger. The two see each path with gains of their own, so they do not make one array.
    """
    kept = np.ones(len(geometry.ap), bool)
    for ports in _antennas_by_ap(geometry):
        _, position_numbers, counts = np.unique(
            geometry.antenna_positions[ports], axis=0, return_inverse=True, return_counts=True
        )
        if not (counts == 2).all():
            continue
        first, second = ports[np.argsort(position_numbers.ravel(), kind="stable")].reshape(-1, 2).T
        first_is_weaker = np.linalg.norm(received[:, first]) < np.linalg.norm(received[:, second])
        kept[first if first_is_weaker else second] = False
    return kept


def polarisation_note(ports: np.ndarray) -> str:
    """Explain a result of `one_polarisation` that leaves ports out."""
    return (
        "Two ports at one position are taken for two polarisations. Only the stronger of each "
        f"AP is used, so {np.sum(~ports)} of the {len(ports)} ports are left out."
    )


def with_antennas(geometry: Geometry, kept: np.ndarray) -> Geometry:
    """Return the geometry with only the antennas for which `kept` (M,) is true."""
    return replace(
        geometry,
        antenna_positions=geometry.antenna_positions[kept],
        ap=numbered_from_zero(geometry.ap[kept]),
    )
