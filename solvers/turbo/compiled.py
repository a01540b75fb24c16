"""The classes of `sense` on float32 kernels. That module has their equations.

`PackedBlock`, `PackedCarrier` and `PackedEP` stand for `Block`, `Carrier` and `EP`. They hold
scenes and paths in the layout of `solvers.planes`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from scenarios.observation import Observation
from scenarios.priors import Posterior, VoxelPrior
from solvers.kernels.evidence import add_detection, add_subspace, diagonalise, soft_channel, whiten
from solvers.kernels.lanes import WIDTH, padded_zeros
from solvers.kernels.products import any_moved, denoise, gather, project
from solvers.kernels.propagation import CHUNK, blend_gram, cavities, error_ratio, move_sites
from solvers.planes import Packing, Planes, packing_of, padded_rows, stride
from solvers.turbo.detect import Detection
from solvers.turbo.evidence import (
    MIN_EIGENVALUE_RATIO,
    MIN_SIGNAL_OVER_NOISE,
    SUBSPACE_WEIGHT,
    Evidence,
    data_weights,
    from_symbols,
    has_subspace,
)
from solvers.turbo.sense import EP_TOLERANCE, MAX_SITE_VARIANCE, Sites, beyond_noise

# Up to this many equations, EP's steps cost less than reducing them to the number of unknowns.
MAX_UNREDUCED_ROWS = 128


class PackedBlock:
    """Real equations with unit noise, whose columns follow `packing`."""

    def __init__(
        self, y: np.ndarray, F: np.ndarray, packing: Packing, count: int, dropped: float = 0.0
    ) -> None:
        unknowns = len(packing.entries)
        if len(F) > max(unknowns, MAX_UNREDUCED_ROWS):
            # The R of [F, y] holds the reduced equations, and spares forming Q.
            both = np.column_stack([F[:, packing.entries], y.astype(np.float32)])
            R = qr(both, mode="raw", overwrite_a=True, check_finite=False)[1]
            F = padded_zeros(padded_rows(unknowns), packing.size)
            F[:unknowns, packing.entries] = R[:-1, :-1]
            y = np.zeros(len(F))
            y[:unknowns] = R[:-1, -1]
            dropped += float(R[-1, -1]) ** 2
        self.y = y
        self.F = F
        self.packing = packing
        self.count = count
        self.dropped = dropped
        self._rows = np.empty((2, len(F)), np.float32)  # later, scratch space
        self._rows.fill(1)
        column_sums = np.empty((2, packing.size), np.float32)
        gather(F, self._rows, column_sums)
        self.norms = column_sums[1]  # each column's |f|²

    def like(self, y: np.ndarray, F: np.ndarray, count: int, dropped: float) -> "PackedBlock":
        return PackedBlock(y, F, self.packing, count, dropped)

    def residual(self, v: np.ndarray) -> float:
        return self.packed_residual(self.packing.pack(v))

    def packed_residual(self, scene: np.ndarray) -> float:
        """As `residual`, for a scene that is packed already."""
        project(self.F, scene, self._rows)
        gap = self.y - self._rows[0]
        return 0.5 * (float(gap.dot(gap)) + self.dropped)


class PackedCarrier(Planes):
    """A subcarrier's paths in units of the noise, with the evidence that it was last given."""

    def __init__(self, obs: Observation) -> None:
        self.obs = obs
        self.H = np.array(obs.H, complex, order="C")
        self.Yd = obs.Y[:, obs.Xp.shape[1] :].astype(complex, copy=False)
        packing = packing_of(obs.prior, len(obs.B))
        noise_rms = obs.N0**0.5
        norm_b = np.vdot(obs.B, obs.B).real ** 0.5 or 1.0  # A or B alone may be beyond float32
        planes = packing.product(obs.A * (norm_b / noise_rms), obs.B * (1 / norm_b), obs.visible)
        super().__init__(planes, noise_rms, packing)

    @cached_property
    def pilots(self) -> np.ndarray:
        """(M + U, U): the pilots' C stacked on their J, as in `from_symbols`."""
        Xp = self.obs.Xp
        scattered = self.obs.Y[:, : Xp.shape[1]] - self.H @ Xp
        return np.concatenate([scattered, Xp]) @ (Xp.conj().T * (1 / self.obs.N0))

    def from_subspace(self) -> Evidence:
        obs, Yd = self.obs, self.Yd
        if not has_subspace(obs):
            return from_symbols(obs, obs.Xp)
        M, U = self.shape
        power, basis = np.linalg.eigh(Yd @ Yd.conj().T)
        out = np.zeros((M + 2 * U, U), complex)
        tuning = (SUBSPACE_WEIGHT, MIN_SIGNAL_OVER_NOISE)
        add_subspace(power, basis, self.H, self.pilots, obs.N0, Yd.shape[1], *tuning, out)
        return self._unpacked(basis, out, second_kind=slice(0, M - U))

    def from_detection(self, G: np.ndarray, noise: float, data: Detection) -> Evidence:
        M, U = self.shape
        adjoint = data.mean.conj().T
        cross = self.Yd @ adjoint
        known = data.mean @ adjoint
        trust, along = data_weights(known, data.second, noise)
        work = np.zeros((M, 3 * U + M), complex)
        out = np.empty((M + 2 * U, U), complex)
        add_detection(G, self.H, self.pilots, cross, known, data.second, trust, along, work, out)
        return self._unpacked(work[:, 3 * U :].conj().T, out, second_kind=slice(U, M))

    def _unpacked(self, basis: np.ndarray, out: np.ndarray, second_kind: slice) -> Evidence:
        """From a kernel's C stacked on two J. The rows `second_kind` have the second J."""
        M, U = self.shape
        kind = np.zeros(M, int)
        kind[second_kind] = 1
        return Evidence(basis=basis, J=out[M:].reshape(2, U, U), kind=kind, C=out[:M])

    def equations(self, evidence: Evidence) -> PackedBlock:
        M, U = self.shape
        kinds = len(evidence.J)
        strength = np.empty((kinds, U))
        directions = np.zeros((kinds, U, U), complex)
        diagonalise(evidence.J.astype(complex), strength, directions)

        W = np.zeros((M, U, U), np.complex64)
        y = np.zeros(len(self.F))
        count = whiten(
            strength, directions, evidence.kind, evidence.C, MIN_EIGENVALUE_RATIO, self.unit, W, y
        )
        rotation = np.conjugate(evidence.basis.T, dtype=np.complex64, order="C")
        self.block = PackedBlock(y, self.rows(W, rotation), self.packing, count)
        self.evidence = evidence
        self._strength = strength
        return self.block

    def channel(self, v: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        H, evidence = self.H, self.evidence
        scene = self.packing.pack(v, variance)
        misfit = beyond_noise(self.block.packed_residual(scene), self.block.count)
        if misfit > 0:
            scattered, G_variance = self.scatter(v, variance)
            return evidence.channel(H, H + scattered, G_variance, misfit)
        G = np.empty(H.shape, complex)
        extra = np.empty(len(H))
        soft_channel(self.project(scene), self.unit, H, self._strength, evidence.kind, G, extra)
        return G, extra


class PackedEP:
    """EP's sites[block, (mean, variance), entry]."""

    def __init__(self, prior: VoxelPrior, start: Sites, blocks: int) -> None:
        self.packing = packing_of(prior, len(start.mean))
        self.sites = self.packing.pack(start.mean, start.variance)[None].repeat(blocks, 0)
        self._workspaces: dict[int, tuple[np.ndarray, ...]] = {}

    def _workspace(self, N: int) -> tuple[np.ndarray, ...]:
        """The kernels' arrays for blocks of up to N equations, which every round uses again.

        They are `chunk`, `L`, each block's `gram` and `tiles`.
        """
        if N not in self._workspaces:
            square = padded_zeros(CHUNK + N + N * len(self.sites), stride(N))
            grams = square[CHUNK + N :].reshape(len(self.sites), N, -1)
            tiles = padded_zeros(3, N, WIDTH)
            self._workspaces[N] = (square[:CHUNK], square[CHUNK : CHUNK + N], grams, tiles)
        return self._workspaces[N]

    def solve(self, blocks: Sequence[PackedBlock], steps: int, damping: float) -> Posterior:
        """As `EP.solve`.

        Damping moves the sites linearly. So each block's Σ is not formed anew: it is damped
        likewise, towards that of the variances that the sites want, most of which are near zero.
        """
        parts, prior = self.packing.parts, self.packing.table
        widest = MAX_SITE_VARIANCE / parts
        chunk, L, grams, tiles = self._workspace(max(len(block.F) for block in blocks))

        wanted = self.sites[:, 1].copy()
        likelihoods = np.empty_like(self.sites)
        scene = np.empty_like(self.sites[0])
        last_scene = np.empty_like(scene)
        state = [
            (block, grams[k], self.sites[k], wanted[k], likelihoods[k])
            for k, block in enumerate(blocks)
        ]
        for step in range(steps):
            keep = damping if step > 0 else 0.0
            for block, gram, sites, variance, likelihood in state:
                blend_gram(block.F, variance, block.norms, keep, gram, chunk)
                cavities(block.y, block.F, gram, sites, block.norms, parts, L, tiles, likelihood)
            joint = likelihoods.sum(0) if len(blocks) > 1 else likelihood
            denoise(prior, joint, scene)
            trust = min(error_ratio(joint, scene), 1.0) ** 2
            if trust < 1:
                joint = trust * joint
                denoise(prior, joint, scene)
            for _, _, sites, variance, likelihood in state:
                move_sites(likelihood, trust, scene, widest, damping, sites, variance)
            if step > 0 and not any_moved(scene, last_scene, parts, EP_TOLERANCE):
                break
            scene, last_scene = last_scene, scene
        return self.packing.posterior(joint)
