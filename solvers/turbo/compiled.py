"""The classes of `sense` on float32 kernels. That module has their equations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from scenarios.observation import Observation
from scenarios.priors import Posterior, VoxelPrior
from solvers.kernels.evidence import add_detection, add_subspace, diagonalise, soft_channel, whiten
from solvers.kernels.lanes import WIDTH, padded_zeros
from solvers.kernels.products import denoise, gather, moved, project
from solvers.kernels.propagation import CHUNK, blend_gram, cavities, honesty, move_sites
from solvers.planes import Packing, Planes, packing_of, stride
from solvers.turbo.detect import Detection
from solvers.turbo.evidence import (
    BLIND_WEIGHT,
    UNSEEN,
    Evidence,
    discounts,
    from_symbols,
    has_subspace,
)
from solvers.turbo.sense import SETTLED, WIDEST_SITE, Sites, beyond_noise

FEW_ROWS = 128  # up to which a step costs less than reducing them to the number of voxels


class PackedBlock:
    """Real equations with unit noise, whose columns follow `packing`."""

    def __init__(
        self, y: np.ndarray, F: np.ndarray, packing: Packing, count: int, beyond: float = 0.0
    ) -> None:
        if len(F) > max(unknowns := len(packing.entries), FEW_ROWS):
            both = np.column_stack([F[:, packing.entries], y.astype(np.float32)])
            R = qr(both, mode="raw", overwrite_a=True, check_finite=False)[1]  # spares forming Q
            F = padded_zeros(unknowns + -unknowns % 4, packing.size)
            F[:unknowns, packing.entries], y = R[:-1, :-1], np.zeros(len(F))
            y[:unknowns], beyond = R[:-1, -1], beyond + float(R[-1, -1]) ** 2
        self.y, self.F, self.packing, self.count, self.beyond = y, F, packing, count, beyond
        self._rows, sums = np.ones((2, len(F)), np.float32), np.empty((2, packing.size), np.float32)
        gather(F, self._rows, sums)
        self.norms = sums[1]

    def like(self, y: np.ndarray, F: np.ndarray, count: int, beyond: float) -> "PackedBlock":
        return PackedBlock(y, F, self.packing, count, beyond)

    def residual(self, v: np.ndarray) -> float:
        return self.packed_residual(self.packing.pack(v))

    def packed_residual(self, scene: np.ndarray) -> float:
        project(self.F, scene, self._rows)
        gap = self.y - self._rows[0]
        return 0.5 * (float(gap.dot(gap)) + self.beyond)


def _kinds(M: int, first: int, end: int) -> np.ndarray:
    """The rows from `first` to `end` have the second J."""
    kind = np.zeros(M, int)
    kind[first:end] = 1
    return kind


class PackedCarrier(Planes):
    def __init__(self, obs: Observation) -> None:
        self.obs, self.H, unit = obs, np.array(obs.H, complex, order="C"), obs.N0**0.5
        self.Yd = obs.Y[:, obs.Xp.shape[1] :].astype(complex, copy=False)
        packing = packing_of(obs.prior, len(obs.B))
        size = np.vdot(obs.B, obs.B).real ** 0.5 or 1.0  # either hop alone may be beyond float32
        planes = packing.product(obs.A * (size / unit), obs.B * (1 / size), obs.visible)
        super().__init__(planes, unit, packing)

    @cached_property
    def pilots(self) -> np.ndarray:
        """(M + U, U): the C of `from_symbols` over its J."""
        Xp, adjoint = self.obs.Xp, self.obs.Xp.conj().T * (1 / self.obs.N0)
        return np.concatenate([self.obs.Y[:, : len(adjoint)] - self.H @ Xp, Xp]) @ adjoint

    def from_subspace(self) -> Evidence:
        (M, U), obs, Yd = self.shape, self.obs, self.Yd
        if not has_subspace(obs):
            return from_symbols(obs, obs.Xp)
        (power, basis), out = np.linalg.eigh(Yd @ Yd.conj().T), np.zeros((M + 2 * U, U), complex)
        add_subspace(power, basis, self.H, self.pilots, obs.N0, Yd.shape[1], BLIND_WEIGHT, out)
        return Evidence(basis, out[M:].reshape(2, U, U), _kinds(M, 0, M - U), out[:M])

    def from_detection(self, G: np.ndarray, noise: float, data: Detection) -> Evidence:
        (M, U), adjoint = self.shape, data.mean.conj().T
        cross, known, R = self.Yd @ adjoint, data.mean @ adjoint, data.second
        work, out = np.zeros((M, 3 * U + M), complex), np.empty((M + 2 * U, U), complex)
        trust, along = discounts(known, R, noise)
        add_detection(G, self.H, self.pilots, cross, known, R, trust, along, work, out)
        basis = work[:, 3 * U :].conj().T
        return Evidence(basis, out[M:].reshape(2, U, U), _kinds(M, U, M), out[:M])

    def hear(self, evidence: Evidence) -> PackedBlock:
        (M, U), kinds = self.shape, len(evidence.J)
        W, y = np.zeros((M, U, U), np.complex64), np.zeros(len(self.F))
        strength, directions = np.empty((kinds, U)), np.zeros((kinds, U, U), complex)
        diagonalise(evidence.J.astype(complex), strength, directions)
        count = whiten(strength, directions, evidence.kind, evidence.C, UNSEEN, self.unit, W, y)
        across = np.conjugate(evidence.basis.T, dtype=np.complex64, order="C")
        self.block = PackedBlock(y, self.rows(W, across), self.packing, count)
        self.evidence, self._strength = evidence, strength
        return self.block

    def channel(self, v: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scene, H, evidence = self.packing.pack(v, variance), self.H, self.evidence
        if (misfit := beyond_noise(self.block.packed_residual(scene), self.block.count)) > 0:
            scattered, spread = self.scatter(v, variance)
            return evidence.channel(H, H + scattered, spread, misfit)
        G, extra = np.empty(H.shape, complex), np.empty(len(H))
        soft_channel(self.project(scene), self.unit, H, self._strength, evidence.kind, G, extra)
        return G, extra


class PackedEP:
    def __init__(self, prior: VoxelPrior, start: Sites, blocks: int) -> None:
        self.packing = packing_of(prior, len(start.mean))
        self.sites = self.packing.pack(*start)[None].repeat(blocks, 0)

    def solve(self, blocks: Sequence[PackedBlock], steps: int, damping: float) -> Posterior:
        """Sites move linearly, so each block's Σ follows them by adding the wanted variances."""
        packing, N = self.packing, max(len(block.F) for block in blocks)
        parts, table, widest = packing.parts, packing.table, WIDEST_SITE / packing.parts
        square = padded_zeros(CHUNK + N + N * len(blocks), stride(N))
        chunk, L, tiles = square[:CHUNK], square[CHUNK : CHUNK + N], padded_zeros(3, N, WIDTH)
        grams = square[CHUNK + N :].reshape(len(blocks), N, -1)
        wanted, own, keep = self.sites[:, 1].copy(), np.empty_like(self.sites), 0.0
        scene, last = np.empty_like(own[0]), np.empty_like(own[0])
        state = [(b, grams[k], self.sites[k], wanted[k], own[k]) for k, b in enumerate(blocks)]
        for step in range(steps):
            for block, gram, sites, variance, likelihood in state:
                blend_gram(block.F, variance, block.norms, keep, gram, chunk)
                cavities(block.y, block.F, gram, sites, block.norms, parts, L, tiles, likelihood)
            joint = own.sum(0) if len(own) > 1 else likelihood
            denoise(table, joint, scene)
            if (trust := min(honesty(joint, scene), 1.0) ** 2) < 1:
                joint = trust * joint
                denoise(table, joint, scene)
            for _, _, sites, variance, likelihood in state:
                move_sites(likelihood, trust, scene, widest, damping, sites, variance)
            if step and not moved(scene, last, parts, SETTLED):
                break
            scene, last, keep = last, scene, damping
        return packing.posterior(joint)
