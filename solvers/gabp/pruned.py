"""The compiled modules with edges for undecided voxels only: `edge_pruning=on`.

`solvers.kernels.pruning` explains the method, its terms and the arrays' layouts.
"""

from functools import cached_property, partial
from itertools import count

import numpy as np

from scenarios.observation import Observation
from solvers.gabp.compiled import Compiled, SymbolEdges, split
from solvers.gabp.dense import Dense
from solvers.gabp.entry import MAX_AWAKE_VOXELS, MAX_EDGE_BYTES, all_edge_bytes, pruning_pays
from solvers.gabp.module import Damping, Module, prior_mse
from solvers.kernels import pruned_bilinear, pruned_linear, pruning
from solvers.kernels.lanes import FLOAT32_BYTES, WIDTH, padded, padded_empty, padded_zeros
from solvers.kernels.replicas import PSI, V_IM, V_RE, Rule, replica_fields
from solvers.kernels.symbol_edges import SYMBOL_FIELDS
from solvers.settings import Settings
from solvers.solver import Sizes

# The swing above which a voxel is awake. Tuned, so that pruning leaves the decisions as they are.
SWING_LIMIT_WITHOUT_NOISE = 1e-4
SWING_LIMIT_IN_PURE_NOISE = 4e-3  # noise hides more
# How many typical messages, and how many typical errors of the factorised sums, make up a swing.
MESSAGE_MARGIN = 2.0
FACTORISATION_MARGIN = 6.0
MIN_DAMPING_TO_PRUNE = 0.6  # with less, Bi-ISAC's voxels often oscillate and never rest
TINY = 1e-300  # keeps a division by a power of zero finite


class _Voxels:
    """The voxels' shared replicas and beliefs, and the roster of those that have edges.

    Each voxel that is awake needs a row of edges, which takes `row_bytes`.
    """

    def __init__(self, form: "Pruned", start: np.ndarray, slots: int, row_bytes: int) -> None:
        V, U = len(start), form.H.shape[2]
        self.form = form
        self.state = form.all_quiet(start)
        self.belief = padded_zeros(3, V)
        self.roster = np.zeros((pruning.ROSTER_FIELDS, V), np.uint32)
        self.rows = max(1, min(V, MAX_EDGE_BYTES // row_bytes))
        self.awake = 0  # how many voxels are
        self.changed = 0  # how many have just woken or come to rest
        self.crowded = False
        self._rows_dealt = 0
        self._moments = np.zeros((U, U + 1, 2), np.float32)
        self._scratch = padded_zeros(U, 2, slots)

    def screen(self, rule: Rule, x: np.ndarray, factors: np.ndarray, stride: int) -> None:
        """Find every voxel's factorised belief, and from it which voxels are to be awake."""
        form, state, belief = self.form, self.state, self.belief
        heard, misfit = pruning.factorised_beliefs(
            form.paths, x, factors, stride, form.N0, self._moments, self._scratch, belief
        )
        margins = (MESSAGE_MARGIN, FACTORISATION_MARGIN)
        pruning.find_swings(rule, heard, misfit, margins, state, belief)
        most_awake = min(self.rows, MAX_AWAKE_VOXELS)
        self._rows_dealt, self.crowded, self.changed, self.awake = pruning.enrol(
            state, self.roster, self.rows, self._rows_dealt, form.swing_limit, most_awake
        )

    def update_shared(self, rule: Rule) -> None:
        pruning.update_shared(rule, self.crowded, self.state, self.belief)


class Pruned(Compiled):
    """Prunes each module in which that saves time or memory, and hands the others to `Dense`."""

    def __init__(self, obs: Observation, settings: Settings) -> None:
        power_a = float(np.vdot(obs.A, obs.A).real) / obs.A.size
        power_b = float(np.vdot(obs.B, obs.B).real) / obs.B.size
        super().__init__(obs, settings, path_power=power_a * power_b)
        self._sizes = Sizes.of_observation(obs, settings)
        self._rms_b = power_b**0.5 or 1.0
        self._noise_over_voxel = obs.N0 / max(self._sizes.U * power_a * power_b, TINY)
        self._direct = split(self.scale * self.H.reshape(-1, self._sizes.U))

        noise_share = obs.N0 / max(float(np.mean(abs(self.Y) ** 2)), obs.N0, TINY)
        self.swing_limit = (
            SWING_LIMIT_WITHOUT_NOISE ** (1 - noise_share) * SWING_LIMIT_IN_PURE_NOISE**noise_share
        )

    def linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        if self._prunes(slots=X.shape[2]):
            return self._linear_voxels(X, start)
        return self._dense.linear_voxels(X, start)

    def linear_symbols(self, scene: np.ndarray) -> Module:
        # On a rough scene some slots cycle, and even another rounding would change their symbols.
        # So the channel is computed by the form that estimated the scene from the pilots.
        if self._prunes(slots=self.Xp.shape[2]):
            return super().linear_symbols(scene)
        return self._dense.linear_symbols(scene)

    def bilinear(self) -> Module:
        settles = Damping(self.settings).mean_of_voxels >= MIN_DAMPING_TO_PRUNE
        if self._prunes(slots=self.Y.shape[2], settles=settles):
            return self._bilinear()
        return self._dense.bilinear()

    def scaled_channel(self, scene: np.ndarray) -> np.ndarray:
        soft = self._quiet_channel(self.all_quiet(scene))
        G: np.ndarray = soft[..., pruning.G_RE] + 1j * soft[..., pruning.G_IM]
        return G

    @cached_property
    def paths(self) -> pruning.PathGains:
        """A and B of every subcarrier, with B brought to unit power so that both fit float32."""
        K, M, U = self.H.shape
        V = len(self.obs.B)
        A = padded_empty(K, M, 2, V)
        B = padded_empty(K, U, 2, V)
        for c, carrier in enumerate(self.obs.subcarriers):
            A[c] = split(self.scale * self._rms_b * carrier.A, parts=2)
            B[c] = split(carrier.B.T / self._rms_b, parts=2)
        visible = padded_zeros(M, U, V)
        visible[..., :V] = 1 if self.obs.visible is None else self.obs.visible
        return pruning.PathGains(A.reshape(K * M, 2, -1), B, visible)

    def all_quiet(self, scene: np.ndarray) -> np.ndarray:
        """The voxels' state[field, k] when all are quiet, with `scene` as their replicas."""
        V = len(scene)
        state = padded_zeros(pruning.VOXEL_FIELDS, V)
        state[V_RE, :V] = scene.real
        state[V_IM, :V] = scene.imag
        state[PSI, :V] = prior_mse(scene, self.obs.prior)
        state[pruning.QUIET] = 1
        return state

    def _quiet_channel(self, state: np.ndarray) -> np.ndarray:
        """[c, m, u, field]: the soft channel of the direct paths and the quiet voxels."""
        K, M, U = self.H.shape
        soft = np.empty((K * M, U, pruning.CHANNEL_FIELDS), np.float32)
        pruning.quiet_channel(self._direct, self.paths, state, soft)
        return soft.reshape(K, M, U, -1)

    @cached_property
    def _dense(self) -> Dense:
        return Dense(self.obs, self.settings)

    def _prunes(self, slots: int, settles: bool = True) -> bool:
        """Whether to prune a module over `slots` slots."""
        if all_edge_bytes(self._sizes, slots) > MAX_EDGE_BYTES:
            return True
        return settles and bool(pruning_pays(self._sizes, slots, self._noise_over_voxel))

    def _linear_voxels(self, X: np.ndarray, start: np.ndarray) -> Module:
        """Algorithm 1. `solvers.kernels.pruned_linear` describes the arrays."""
        _, U, T = X.shape
        N0, paths = self.N0, self.paths
        damping = Damping(self.settings)
        samples = self.scale * (self.Y[..., :T] - self.H @ X).ravel()
        scattered = split(np.append(samples, np.zeros(WIDTH)), parts=2)
        x = split(X, parts=2)
        length = scattered.shape[1]  # of the axis of factors
        fields = pruned_linear.REPLICA + replica_fields(self.kind)

        voxels = _Voxels(self, start, T, row_bytes=FLOAT32_BYTES * fields * length)
        state, belief, roster = voxels.state, voxels.belief, voxels.roster
        edges = padded_empty(voxels.rows, fields, length)
        scratch = padded_empty(U + 1, 2, len(start))
        factors, echoes, tail, messages = padded_zeros(4, 3, length)
        slopes = padded_zeros(length)

        read = partial(self.consensus, belief, None)
        given = (N0, scattered, paths, x, T)
        rule = self.rule(damping.of_voxels(0))
        for update in count(1):
            # The tail fades by the damping of the update before.
            pruned_linear.cancel(
                rule.damping, *given, state, scratch, echoes, slopes, tail, factors
            )
            rule = self.rule(damping.of_voxels(update))
            voxels.screen(rule, x, factors, stride=T)
            if voxels.changed:
                pruned_linear.rest_and_wake(paths, x, T, state, roster, voxels.changed, edges, tail)
            pruned_linear.exchange(
                rule, factors, N0, roster, voxels.awake, edges, messages, belief, echoes
            )
            yield read
            voxels.update_shared(rule)
            slopes.fill(0)
            if voxels.crowded:
                user_slopes = self._quiet_channel(state)[..., pruning.G_SLOPE]
                slopes[: len(samples)] = (user_slopes @ abs(X) ** 2).ravel()

    def _bilinear(self) -> Module:
        """Algorithm 4. `solvers.kernels.pruned_bilinear` describes the arrays."""
        K, M, U = self.H.shape
        T = self.Y.shape[2]
        N0, paths, kind = self.N0, self.paths, self.kind
        damping = Damping(self.settings, held_updates=self.settings.pilot_iterations)
        symbols = SymbolEdges(self.obs, pilots=self.Xp, slots=T)
        x = symbols.edges.reshape(K * M, U, SYMBOL_FIELDS, -1)
        Y = split(self.scale * self.Y.reshape(-1, T), parts=2)
        stride = padded(T)
        length = K * M * stride  # of the axis of factors
        blocks = length // WIDTH
        fields = replica_fields(kind) + kind  # a replica, and its last message

        start = np.full(len(self.obs.B), self.obs.prior.mean)
        row_bytes = FLOAT32_BYTES * (fields * length + 3 * K * M * U)
        voxels = _Voxels(self, start, T, row_bytes)
        state, belief, roster = voxels.state, voxels.belief, voxels.roster
        # An odd number of blocks spreads the rows over all sets of the CPU's cache.
        edges = padded_empty(voxels.rows, blocks | 1, fields, WIDTH)
        table = np.empty((voxels.rows, K * M, U, 3), np.float32)
        sums = padded_zeros(voxels.rows, kind, WIDTH)
        base = np.empty((K * M, U, pruning.CHANNEL_FIELDS), np.float32)
        tail = padded_zeros(blocks, U, 4, WIDTH)
        scratch = padded_zeros(U, 4, WIDTH)
        factors = padded_zeros(3, length)

        read = partial(self.consensus, belief, symbols)
        rule = self.rule(damping.of_voxels(0))
        for update in count(1):
            # The edges take their update one pass later than the shared replicas, in `cancel`.
            awake = voxels.awake
            pruning.quiet_channel(self._direct, paths, state, base)
            pruned_bilinear.cancel(
                rule, Y, N0, base, tail, table, roster, awake, belief, edges, scratch, x, factors
            )
            voxels.screen(rule, x, factors, stride)
            if voxels.changed:
                pruned_bilinear.rest_and_wake(
                    kind, paths, state, roster, voxels.changed, table, edges, tail
                )
            pruned_bilinear.send(
                rule, factors, N0, x, table, roster, voxels.awake, edges, scratch, sums, belief
            )
            symbols.update(damping.of_symbols(update))
            yield read
            rule = self.rule(damping.of_voxels(update))
            voxels.update_shared(rule)
