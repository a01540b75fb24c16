import tracemalloc
from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from solvers.gabp import pruned
from solvers.gabp.plain import Plain
from solvers.gabp.schemes import al_isac, bi_isac
from solvers.kernels import pruning
from solvers.metrics import score_against
from solvers.registry import SOLVERS, find_revision
from solvers.settings import Settings
from solvers.solver import Sizes

CASES = [{}, {"modulation": 16}, {"modulation": 64}, {"voxel_prior": "levels"}]
CASES += [{"voxel_prior": "complex"}, {"critical_angle_deg": 60, "blockage": "geometric"}]
CASES += [{"subcarriers": 3}, {"subcarriers": 2, "voxel_prior": "complex"}]
both = pytest.mark.parametrize("solver", [al_isac, bi_isac])


@pytest.fixture
def awake(monkeypatch):
    """Prune in every module, and list how many voxels are awake in each iteration."""
    counts, enrol = [], pruning.enrol

    def counting(*arguments):
        counts.append((result := enrol(*arguments))[-1])
        return result

    monkeypatch.setattr(pruning, "enrol", counting)
    monkeypatch.setattr(pruned.Pruned, "_prunes", lambda *_, **__: True)
    return counts


def mse_trace(estimate, frame):
    return np.array([np.mean(abs(v - frame.v) ** 2) for v, _ in estimate.history])


@both
@pytest.mark.parametrize("variance", ["paper", "posterior"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_kernels_follow_the_numpy_form(solver, variance, case, awake):
    scenario = Scenario(grid="5x3x3", slots=37, users=3, occupancy=0.06, snr_db=4, **case)
    obs = make_frame(scenario, 1, 0).observation
    settings = Settings(iterations=12, voxel_variance=variance, damping_v=0.7, rounds=2)
    readable = solver(obs, settings, Plain)
    for choice in ("off", "on"):
        fast = solver(obs, replace(settings, edge_pruning=choice))
        assert fast.v == pytest.approx(readable.v, abs=2e-3)
        assert np.array_equal(fast.X, readable.X)
        assert bool(awake) == (choice == "on")
    assert min(awake) < 45


@both
@pytest.mark.parametrize("case", [{}, {"voxel_prior": "complex", "modulation": 16}], ids=str)
def test_the_kernels_follow_the_numpy_form_in_every_step_of_a_schedule(solver, case, awake):
    scenario = Scenario(grid="5x3x3", slots=37, users=3, occupancy=0.06, snr_db=4, **case)
    obs, rng = make_frame(scenario, 1, 0).observation, np.random.default_rng(0)
    settings = Settings(
        iterations=12,
        trace=True,
        handover="hard",
        pilot_iterations=3,
        damping_v_schedule=tuple(rng.uniform(0.4, 1, 12)),
        damping_x_schedule=tuple(rng.uniform(0, 1, 12)),
    )
    readable = solver(obs, settings, Plain)
    for choice in ("off", "on"):
        fast = solver(obs, replace(settings, edge_pruning=choice))
        for (v, X), (plain_v, plain_X) in zip(fast.history, readable.history, strict=True):
            assert v == pytest.approx(plain_v, abs=2e-3)
            assert np.array_equal(X, plain_X)
        assert np.array_equal(fast.history[-1][1], fast.X)
    assert awake


def test_held_symbols_keep_their_prior_for_exactly_the_pilot_iterations():
    obs = make_frame(Scenario(grid="4x4x4", slots=20, snr_db=5), 1, 0).observation
    held = bi_isac(obs, Settings(iterations=6, trace=True, pilot_iterations=4), Plain)
    for_ever = bi_isac(obs, Settings(iterations=6, trace=True, damping_x=1), Plain)
    same = [np.array_equal(a[0], b[0]) for a, b in zip(held.history, for_ever.history, strict=True)]
    assert same == [True] * 4 + [False] * 2


def test_a_tolerance_does_not_end_the_pilot_iterations():
    obs = make_frame(Scenario(grid="4x4x4", pilot_ratio=0.5), 1, 0).observation
    assert bi_isac(obs, Settings(tolerance=0.5)).iterations < 10
    assert bi_isac(obs, Settings(tolerance=0.5, pilot_iterations=30)).iterations > 30


@pytest.mark.parametrize("handover", ["soft", "hard"])
def test_the_handover_is_the_pilots_scene_or_its_rounding(handover, monkeypatch):
    obs = make_frame(Scenario(grid="4x4x4", slots=20, snr_db=0), 1, 0).observation
    handed, detect = [], Plain.linear_symbols
    monkeypatch.setattr(Plain, "linear_symbols", lambda s, v: handed.append(v) or detect(s, v))
    first = al_isac(obs, Settings(iterations=5, trace=True, handover=handover), Plain).history[4][0]
    assert not np.array_equal(first, first.round())
    assert np.array_equal(handed[0], first if handover == "soft" else first.round())


@both
@pytest.mark.parametrize("case", [{}, {"snr_db": 5}, {"pilot_ratio": 0.02}], ids=str)
def test_pruning_keeps_the_decisions_and_the_whole_trace(solver, case):
    frame = make_frame(Scenario(**case), 1, 0)
    on, off = (
        solver(frame.observation, Settings(trace=True, edge_pruning=p)) for p in ("on", "off")
    )
    assert np.array_equal(on.X, off.X) and np.array_equal(on.v > 0.5, off.v > 0.5)
    assert mse_trace(on, frame) == pytest.approx(mse_trace(off, frame), rel=0.01, abs=1e-20)


@both
def test_auto_prunes_from_revision_2(solver):
    obs, name = make_frame(Scenario(), 1, 0).observation, solver.__name__.replace("_", "-")
    v = {
        (revision, choice): find_revision(name, False, revision)
        .load()(obs, Settings(iterations=8, edge_pruning=choice))
        .v
        for revision, choice in product((1, 2), ("auto", "on", "off"))
    }
    assert not np.array_equal(v[2, "on"], v[2, "off"])
    for same in ([(1, "auto"), (1, "off"), (2, "off")], [(2, "auto"), (1, "on"), (2, "on")]):
        assert all(np.array_equal(v[same[0]], v[key]) for key in same)


def test_few_voxels_are_awake_in_a_default_frame(awake):
    bi_isac(make_frame(Scenario(), 1, 0).observation, Settings())
    assert 0 < np.mean(awake) < 512 / 20


@both
def test_a_crowd_with_edges_for_few_still_follows_all_edges(solver, awake, monkeypatch):
    monkeypatch.setattr(pruned, "MAX_EDGE_BYTES", 100_000)  # a handful of rows, dealt many times
    obs = make_frame(
        Scenario(occupancy=0.4, pilot_ratio=0.9, voxel_prior="complex"), 1, 0
    ).observation
    on, off = (solver(obs, Settings(iterations=30, edge_pruning=p)) for p in ("on", "off"))
    assert 0 < max(awake) <= 5
    assert np.mean(abs(on.v - off.v)) < 3e-3  # without the Onsager term it is 4e-3 and 9e-3


@both
def test_subcarriers_join_their_evidence(solver):
    frame = make_frame(Scenario(grid="5x5x4", occupancy=0.3, antennas=2, subcarriers=16), 1, 0)
    joined, alone = (
        solver(o, Settings()) for o in (frame.observation, frame.observation.subcarriers[0])
    )
    assert joined.X.shape == (16, 4, 90)
    assert np.array_equal(joined.v > 0.5, frame.v) and np.sum((alone.v > 0.5) != frame.v) > 10


@both
def test_a_room_with_scatterers_on_the_grid_is_imaged_within_the_modelled_memory(solver):
    scenario = Scenario(
        channels="room",
        grid="8x8x8",
        aps=4,
        antennas=9,
        subcarriers=4,
        bandwidth_hz=1e8,
        slots=32,
        pilot_ratio=0.3,
        occupancy=0.03,
        snr_db=20,
        scatterers="centre",
        occlusion="none",
    )
    frame, entry = make_frame(scenario, 1, 0), SOLVERS[solver.__name__.replace("_", "-")]
    for settings in (Settings(iterations=50, edge_pruning=p) for p in ("on", "off")):
        solver(frame.observation, replace(settings, iterations=1))  # loading takes memory too
        tracemalloc.start()
        estimate = solver(frame.observation, settings)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.array_equal(estimate.v > 0.5, frame.v) and np.array_equal(estimate.X, frame.X)
        assert peak < entry.memory(Sizes.of(scenario, settings)) < 5 * peak


def test_the_linear_module_against_the_equations_loop_by_loop():
    obs = make_frame(
        Scenario(grid="2x2x1", slots=6, pilot_ratio=0.5, aps=1, antennas=2, snr_db=0), 0, 0
    ).observation
    E, edges = obs.occupancy, list(product(range(2), range(3)))
    c = {(m, t): obs.A[m] * (obs.B @ obs.Xp[:, t]) for m, t in edges}
    v = {edge: np.full(4, E) for edge in edges}

    def posterior(k, used):
        log_odds = np.log(E / (1 - E))
        for m, t in used:
            others, replica = np.arange(4) != k, v[m, t]
            y = obs.Y[m, t] - obs.H[m] @ obs.Xp[:, t] - c[m, t][others] @ replica[others]
            nu = obs.N0 + (abs(c[m, t]) ** 2 * (replica**2 + E - 2 * E * replica))[others].sum()
            log_odds += (abs(y) ** 2 - abs(y - c[m, t][k]) ** 2) / nu
        return 1 / (1 + np.exp(-log_odds))

    module = Plain(obs, Settings(damping_v=0)).linear_voxels(obs.Xp[None], np.full(4, E))
    for read in islice(module, 4):
        expected = [posterior(k, edges) for k in range(4)]
        assert obs.prior.denoise(*read().voxels).mean == pytest.approx(expected)
        v = {e: np.array([posterior(k, set(edges) - {e}) for k in range(4)]) for e in edges}


@pytest.mark.parametrize(
    ("solver", "ber", "voer"), [(al_isac, 0.275, 1.3e-2), (bi_isac, 0.229, 5.2e-3)]
)
def test_rates_at_minus_five_db_agree_with_an_independent_implementation(solver, ber, voer):
    frames = [make_frame(Scenario(snr_db=-5), 0, trial) for trial in range(16)]
    counts = [score_against(f.exact, solver(f.exact, Settings()), v=f.v, X=f.X) for f in frames]
    wrong_voxels = [(c["false_positives"] + c["false_negatives"]) / c["voxels"] for c in counts]
    for values, expected in (
        ([c["bit_errors"] / c["bits"] for c in counts], ber),
        (wrong_voxels, voer),
    ):
        assert np.mean(values) == pytest.approx(expected, abs=3 * np.std(values) / 4)


@both
@pytest.mark.parametrize("trial", range(3))
def test_a_tolerance_stops_early_with_the_same_decisions(solver, trial):
    obs = make_frame(Scenario(grid="4x4x4", pilot_ratio=0.3, occupancy=0.03), 0, trial).observation
    full, early = (solver(obs, Settings(tolerance=limit, trace=True)) for limit in (0, 1e-3))
    # Steps over all modules, since one of AL-ISAC's can cycle and never settle.
    assert full.iterations == 100 and len(early.history) < 0.6 * len(full.history)
    assert np.array_equal(full.X, early.X) and np.array_equal(full.v > 0.5, early.v > 0.5)
