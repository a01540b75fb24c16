"""The entries of a channel that are not imaged: empty ones, and a second polarisation."""

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.links import members

NULLED = 0.02  # of the median subcarrier's power: one below this holds only noise or leakage
NARROW = 0.2  # bandwidth over frequency, up to which all subcarriers should be about as strong


def blank_entries(geometry: Geometry, G: np.ndarray) -> np.ndarray:
    """(K, M, U): where G, which may hold NaN, has zeros in place of a measurement.

    A lone zero may be a small value that was rounded, so only whole lines of them count.
    """
    silent = np.nan_to_num(G) == 0
    blank = np.broadcast_to(silent.all(0), G.shape).copy()
    for own in members(geometry):
        blank[:, own] |= silent[:, own].all(1, keepdims=True)
    frequencies, links = geometry.frequencies, len(geometry.ap_positions) * G.shape[2]
    # A few links can fade together, and many cannot.
    if links >= 4 and np.ptp(frequencies) < NARROW * frequencies.mean():
        sizes = np.nan_to_num(abs(G))
        power = ((sizes / sizes.max()) ** 2).sum((1, 2)) / np.maximum((~silent).sum((1, 2)), 1)
        blank[power < NULLED * np.median(power)] = True
    return np.asarray(blank & ~np.isnan(G))


def described(entries: np.ndarray) -> str:
    """Names the entries (K, M, U) that are true."""
    for axis, kind in enumerate(("subcarrier", "antenna", "user")):
        lines = np.moveaxis(entries, axis, 0).reshape(entries.shape[axis], -1)
        whole = np.flatnonzero(lines.all(1)) + 1
        if len(whole) == lines.any(1).sum():
            if len(whole) > 8:
                return f"{len(whole):,} of the {len(lines):,} {kind}s"
            return f"{kind}{'s' * (len(whole) > 1)} {', '.join(map(str, whole))} (counted from 1)"
    return f"{entries.sum():,} of its {entries.size:,} entries"


def one_polarisation(geometry: Geometry, G: np.ndarray) -> np.ndarray:
    """(M,) the ports to keep. Of an AP with two at each position, the first or the second ones.

    The two see each path with gains of their own, so they do not make one array.
    """
    kept = np.ones(len(geometry.ap), bool)
    for own in members(geometry):
        _, place, counts = np.unique(
            geometry.antenna_positions[own], axis=0, return_inverse=True, return_counts=True
        )
        if (counts == 2).all():
            ports = own[np.argsort(place.ravel(), kind="stable")].reshape(-1, 2).T
            kept[min(ports[::-1], key=lambda port: float(np.linalg.norm(G[:, port])))] = False
    return kept
