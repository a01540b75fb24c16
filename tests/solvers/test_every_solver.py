from dataclasses import replace

import numpy as np
import pytest

from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from solvers.estimate import Estimate, checked
from solvers.metrics import score_against
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from solvers.settings import Settings
from solvers.solver import ALL_SETTINGS

BASE = Scenario(grid="4x4x4", slots=40, pilot_ratio=0.25, occupancy=0.04)
GENERAL = [{"modulation": 16}, {"modulation": 64}, {"voxel_prior": "levels"}]
GENERAL += [{"voxel_prior": "complex"}, {"pilots": "orthogonal"}]
EXTREMES = [{"snr_db": snr} for snr in (-30, 80)]
EXTREMES += [case | {"snr_db": snr} for case in GENERAL for snr in (-30, 80)]
EXTREMES += [{"users": 1}, {"pilot_ratio": 0}, {"occupancy": 0}, {"occupancy": 1}]
EXTREMES += [{"critical_angle_deg": 0}, {"aps": 1, "antennas": 1}, {"grid": "1x1x1", "slots": 2}]
EXTREMES += [{"assumed_occupancy": 0}, {"noise_mismatch_db": -30}, {"channel_error": 1}]
every_solver = pytest.mark.parametrize("name", DEFAULT_SOLVERS)


def solve(name, trial=0, settings=None, **changes):
    scenario, solver = replace(BASE, **changes), SOLVERS[name]
    if reason := solver.refusal(scenario):
        pytest.skip(reason)
    frame = make_frame(scenario, 5, trial)
    estimate = solver.load()(solver.view(frame), settings or Settings())
    return estimate, score_against(frame.observation, estimate, v=frame.v, X=frame.X)


@every_solver
@pytest.mark.parametrize("case", EXTREMES, ids=str)
def test_extremes_give_finite_estimates(name, case):
    for trial in range(2):
        estimate, counts = solve(name, trial, **case)
        assert np.isfinite(estimate.v).all() and np.isfinite(estimate.X).all()
        assert np.isfinite(counts["voxel_mse"])


@every_solver
@pytest.mark.parametrize("case", [{}, *GENERAL], ids=str)
def test_an_easy_frame_is_recovered(name, case):
    easy = {"snr_db": 35, "users": 2, "antennas": 12, "pilot_ratio": 0.5} | case
    counts = [solve(name, trial, **easy)[1] for trial in range(3)]
    # Bi-ISAC has an error floor with 64-QAM, in its NumPy form too.
    floor = 0.01 if (name, case) == ("bi-isac", {"modulation": 64}) else 0
    assert np.mean([c["bit_errors"] / c["bits"] for c in counts]) <= floor
    assert sum(c["false_positives"] + c["false_negatives"] for c in counts) == 0


@every_solver
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(name, scale):
    usual, _ = solve(name, snr_db=5)
    scaled, _ = solve(name, snr_db=5, variance_h=scale**2, variance_a=scale, variance_b=scale)
    assert np.array_equal(usual.X, scaled.X)
    assert scaled.v == pytest.approx(usual.v, abs=1e-3)


@every_solver
def test_a_trace_changes_nothing_and_ends_at_the_estimate(name):
    quiet, traced = (solve(name, 0, Settings(trace=on), snr_db=0)[0] for on in (False, True))
    assert not quiet.history and np.array_equal(quiet.v, traced.v)
    assert np.array_equal(traced.history[-1][0], traced.v)
    assert np.array_equal(traced.history[-1][1], traced.X)


@pytest.mark.parametrize("name", [*DEFAULT_SOLVERS, "bound"])
def test_a_solver_reads_exactly_the_settings_that_it_declares(name):
    read = set()

    class Watched(Settings):
        def __getattribute__(self, attribute):
            read.add(attribute)
            return super().__getattribute__(attribute)

    solve(name, 0, Watched(iterations=3), code="ldpc", slots=100)
    # Pruning sizes its modules by `Sizes`, which holds the rounds of any solver.
    unused = {"rounds"} if name == "bi-isac" else set()
    assert read.intersection(ALL_SETTINGS) - unused == set(SOLVERS[name].settings)


@pytest.mark.parametrize(
    "change",
    [
        {"baseline_packets": 3},
        {"baseline_window": 1},
        {"baseline_repeats": 1},
        {"baseline_momentum": 0.6},
        {"baseline_mpa_iterations": 1},
        {"baseline_damping": 0.6},
    ],
    ids=str,
)
def test_each_setting_of_the_baseline_changes_its_scene(change):
    usual, changed = (solve("scma-irs-mpa", 0, Settings(**c), snr_db=-8)[0] for c in ({}, change))
    assert not np.allclose(changed.v, usual.v, atol=1e-3)
    assert changed.iterations == change.get("baseline_packets", 8)


def test_counts_of_known_errors():
    frame = make_frame(BASE, 0, 0)
    v, X = frame.v.copy(), frame.X.copy()
    v[np.flatnonzero(frame.v)[0]], v[np.flatnonzero(frame.v == 0)[:2]] = 0.4, 0.6
    X[0, 0], X[1, 1] = -X[0, 0], X[1, 1].conj()
    estimate = checked(Estimate(v=v, X=X), frame.observation)
    counts = score_against(frame.observation, estimate, v=frame.v, X=frame.X)
    expected = {"bits": 240, "bit_errors": 3, "symbols": 120, "symbol_errors": 2, "voxels": 64}
    expected |= {"false_positives": 2, "false_negatives": 1, "voxel_mse": 3 * 0.36 / 64}
    assert {name: counts[name] for name in expected} == pytest.approx(expected)
