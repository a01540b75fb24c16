"""The chance that a person blocks each path, if people hold the phones.

Each user of each snapshot has a body in one of several directions from its antenna, or none. The
paths that it would block tell which, and the share of users who have one is learned too.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from solvers.kernels.shadows import paths_through_bodies
from solvers.mapping import tuning
from solvers.mapping.paths import Paths

DIRECTIONS = 16
PASSES = 2  # over the users of a snapshot, whose bodies explain each other's paths


class Bodies:
    """The places where bodies may stand, and the posterior of each.

    Attributes:
        share: The share of users who have a body.
        places: [user, direction, 2] in metres.
        probability: [user, direction] of a body there.
    """

    def __init__(self, paths: Paths, users: np.ndarray, users_per_snapshot: int) -> None:
        """`users` [user, 3] has the antennas' positions, one snapshot after the other."""
        angles = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
        offsets = tuning.BODY_DISTANCE_M * np.column_stack([np.cos(angles), np.sin(angles)])
        self.places = users[:, None, :2] + offsets
        self.share = tuning.INITIAL_BODY_SHARE
        self.probability = np.zeros(self.places.shape[:2])
        self._shape = paths.lengths.shape

        # For each seat within a snapshot: [snapshot · direction, path], 1 where a body blocks.
        snapshot_of_link = paths.user // users_per_snapshot
        snapshots = len(users) // users_per_snapshot
        self._blocks = []
        for seat in range(users_per_snapshot):
            places = self.places[seat::users_per_snapshot][snapshot_of_link].astype(np.float32)
            hits = paths_through_bodies(
                paths.vertices, places, tuning.BODY_RADIUS_M, tuning.BODY_HEIGHT_M
            )
            link, direction, path = np.nonzero(hits)
            rows = snapshot_of_link[link] * DIRECTIONS + direction
            columns = link * self._shape[1] + path
            size = (snapshots * DIRECTIONS, paths.lengths.size)
            self._blocks.append(csr_array((np.ones(len(rows)), (rows, columns)), shape=size))

    def found(self, users: slice) -> np.ndarray:
        """Return the likeliest places (n, 2) of the bodies that some users likely have."""
        probability = self.probability[users]
        places = self.places[users][np.arange(len(probability)), probability.argmax(1)]
        return np.asarray(places[probability.sum(1) > 0.5])

    def update(self, log_ratio: np.ndarray, clear_of_furniture: np.ndarray) -> np.ndarray:
        """Locate the bodies, and return the chance [l, p] that one blocks each path.

        `log_ratio` is log P(measurement | blocked) / P(measurement | clear). The chance leaves out
        what the path's own measurement says, so that it can serve as that measurement's prior.
        """
        ratio = np.exp(log_ratio).ravel()
        seats = len(self._blocks)
        passing = np.ones((seats, len(ratio)))  # the chance that each seat's body lets a path pass
        for _ in range(PASSES):
            for seat, blocks in enumerate(self._blocks):
                clear = clear_of_furniture.ravel() * np.delete(passing, seat, 0).prod(0)
                without = clear + (1 - clear) * ratio
                within = without + tuning.BODY_OPACITY * clear * (ratio - 1)
                evidence = tuning.BODY_EVIDENCE_WEIGHT * np.log(within / without)
                scores = (blocks @ evidence).reshape(-1, DIRECTIONS)
                scores += np.log(self.share / DIRECTIONS / (1 - self.share))
                with_none = np.pad(scores, ((0, 0), (0, 1)))
                self.probability[seat::seats] = softmax(with_none, axis=1)[:, :-1]
                inside = (blocks.T @ self.probability[seat::seats].ravel()).clip(0, 1)
                extrinsic = inside / (inside + (1 - inside) * np.exp(evidence))
                passing[seat] = 1 - tuning.BODY_OPACITY * extrinsic
            self.share = float(np.clip(self.probability.sum(1).mean(), *tuning.BODY_SHARE_LIMITS))
        return np.asarray(1 - passing.prod(0)).reshape(self._shape)
