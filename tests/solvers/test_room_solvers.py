from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from scenarios.frame import make_frame
from scenarios.priors import DiscretePrior
from scenarios.scenario import Scenario
from solvers.estimate import checked
from solvers.metrics import decide_occupied
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.registry import SOLVERS
from solvers.settings import Settings
from solvers.turbo_room.belief import posterior
from solvers.turbo_room.cavities import Likelihoods

ROOM = Scenario(
    channels="room", room_m="2", grid="8", subcarriers=8, aps=3, antennas=9, users=3, slots=40,
    pilot_ratio=0.2, scene="furniture", occupancy=0.04, snr_db=20,
)  # fmt: skip
IDEAL = {"scatterers": "centre", "occlusion": "none"}
CLOSED = {"walls": "concrete", "floors": "concrete", "clock_error_ns": 5, "position_error_m": 0.05}
NAMES = ["turbo-ep", "genie", "turbo-sbl", "turbo-focus", "backprojection", "omp"]
EXTREMES = [{"snr_db": -40}, {"snr_db": 120}, {"occupancy": 0}, {"occupancy": 1}, {"users": 1}]
EXTREMES += [{"pilot_ratio": 0}, {"critical_angle_deg": 0}, {"aps": 1, "antennas": 1}]
EXTREMES += [{"subcarriers": 1}, {"grid": "1", "slots": 2}, {"noise_mismatch_db": -30}]
EXTREMES += [{"voxel_prior": "complex", "snr_db": 80}, {"voxel_prior": "levels", "modulation": 64}]
EXTREMES += [{"occlusion": "known", "occupancy": 0.5}, {"assumed_occupancy": 0}]
EXTREMES += [{"reflectivity": 1e4}, {"reflectivity": 1e-6}, {"subcarriers": 40, "room_m": "3x2x1"}]


def solve(name, trial=0, settings=None, **changes):
    """The estimate, its IoU over the voxels that can be seen, and its SER."""
    frame, solver = make_frame(replace(ROOM, **changes), 7, trial), SOLVERS[name].form(True)
    estimate = checked(solver.load()(solver.view(frame), settings or Settings()), frame.observation)
    found = decide_occupied(frame.observation, estimate) & (frame.seen | (frame.v == 0))
    iou = (found & frame.seen).sum() / max((found | frame.seen).sum(), 1)
    return estimate, iou, np.mean(~np.isclose(estimate.X, frame.X))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", EXTREMES, ids=str)
@pytest.mark.parametrize("name", NAMES)
def test_extremes_give_probabilities(name, case):
    occupied = solve(name, **{"grid": "4", "subcarriers": 3, "antennas": 4} | case)[0].occupied
    assert occupied.min() >= 0 and occupied.max() <= 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", EXTREMES, ids=str)
@pytest.mark.parametrize(
    "name", ["turbo-focus", "omp", pytest.param("turbo-map", marks=pytest.mark.slow)]
)
def test_extremes_between_walls_give_probabilities(name, case):
    """These links have enough entries for the autofocus to run."""
    changes = {"grid": "4", "slots": 20} | CLOSED | case
    occupied = solve(name, 0, Settings(autofocus=True, iterations=7), **changes)[0].occupied
    assert occupied.min() >= 0 and occupied.max() <= 1


@pytest.mark.parametrize("name", NAMES)
def test_a_trace_in_a_room_changes_nothing_and_ends_at_the_estimate(name):
    quiet, traced = (
        solve(name, 0, Settings(trace=on), grid="4", snr_db=0)[0] for on in (False, True)
    )
    assert not quiet.history and np.array_equal(quiet.v, traced.v)
    assert np.array_equal(traced.history[-1][0], traced.v)
    assert np.array_equal(traced.history[-1][1], traced.X)


@pytest.mark.parametrize(
    ("name", "case", "least"),
    [
        ("turbo-ep", IDEAL, 1),
        ("turbo-ep", IDEAL | {"snr_db": 100}, 1),
        ("turbo-ep", IDEAL | {"subcarriers": 64}, 1),
        ("turbo-ep", IDEAL | {"voxel_prior": "levels", "snr_db": 30}, 0.95),
        ("turbo-ep", IDEAL | {"voxel_prior": "complex", "snr_db": 30}, 0.8),
        ("turbo-ep", {"scatterers": "centre"}, 0.85),
        ("turbo-ep", {"scatterers": "centre", "critical_angle_deg": 90}, 0.85),
        ("genie", {}, 0.95),
        ("turbo-sbl", {}, 0.4),
        ("turbo-focus", {}, 0.3),
        ("omp", IDEAL, 0.9),
        ("omp", {}, 0.2),  # chance is 0.02
        ("backprojection", IDEAL, 0.4),
        ("backprojection", {}, 0.15),
    ],
    ids=str,
)
def test_a_room_is_imaged_and_its_data_decoded(name, case, least):
    results = [solve(name, trial, **case)[1:] for trial in range(2)]
    iou, ser = np.mean(results, axis=0)
    assert iou >= least and ser < 0.01


def test_data_sharpen_the_image_and_the_image_the_data():
    poor = IDEAL | {"pilot_ratio": 0.08, "snr_db": 3, "reflectivity": 8}
    both, alone = (
        np.mean([solve("turbo-ep", t, Settings(feedback=way), **poor)[1:] for t in range(3)], 0)
        for way in ("both", "none")
    )
    assert both[0] > alone[0] + 0.1 and both[1] < 0.8 * alone[1]


def test_link_columns_are_the_paths():
    obs = make_frame(replace(ROOM, critical_angle_deg=90), 0, 0).observation
    links, voxels = Dictionary(obs.geometry, obs.visible), np.array([0, 77, 300])
    paths = np.array([one.paths for one in obs.subcarriers])
    columns = links.columns(voxels)
    for i, voxel in enumerate(voxels):
        assert np.allclose(links.join(columns[:, :, i]), paths[..., voxel], 1e-4, 0)
    y = columns.sum(2)
    exact = np.einsum("auikr,aukr->aui", columns.conj(), y)
    factored = np.einsum("aukv,arv,aukr->auv", links.delay.conj(), links.steering.conj(), y)
    assert factored[..., voxels] == pytest.approx(exact, abs=0.005 * float(abs(exact).max()))


@pytest.mark.parametrize("case", [{}, {"pilot_ratio": 0.05}, {"snr_db": 0}], ids=str)
def test_channel_estimates_state_their_own_errors(case):
    frame = make_frame(replace(ROOM, subcarriers=40, scene="random", **IDEAL | case), 0, 0)
    obs = frame.observation
    measured = receiver.from_pilots(obs)
    equations = Equations(obs, Dictionary(obs.geometry), measured)
    doubt = equations.spread(np.full_like(equations.links.size, obs.occupancy))
    imaged = equations.channel(np.zeros_like(equations.y), doubt)
    errors = [abs(x.G - frame.G) ** 2 for x in (measured, receiver.shrunk(obs, measured), imaged)]
    assert 0.2 < np.mean(errors[0] / measured.variance) < 1.1
    assert 0.5 < errors[2].mean() / imaged.variance.mean() < 2
    assert errors[0].mean() > errors[1].mean() > errors[2].mean()


def test_beliefs_against_enumeration():
    rng, prior = np.random.default_rng(0), DiscretePrior(0.2, 3)
    eta, precision, visible = rng.normal(1, 2, 4), rng.uniform(0, 5, 4), rng.random(4)
    states = [(v, np.array(s)) for v in prior.values for s in product((0, 1), repeat=4)]
    x, values = np.array([v * s for v, s in states]), np.array([v for v, _ in states])
    weight = np.array([np.where(s, visible, 1 - visible).prod() for _, s in states])
    weight *= np.where(values, 0.2 / 3, 0.8) * np.exp((2 * x * eta - x**2 * precision).sum(1))
    weight /= weight.sum()
    belief = posterior(prior, *(part.reshape(2, 2, 1) for part in (eta, precision, visible)))
    assert belief.mean.ravel() == pytest.approx(weight @ x)
    assert belief.variance.ravel() == pytest.approx(weight @ x**2 - (weight @ x) ** 2)
    assert (belief.v, belief.occupied) == pytest.approx((weight @ values, weight @ (values > 0)))


@pytest.mark.parametrize("is_complex", [False, True])
def test_cavities_against_leaving_each_voxel_out(is_complex):
    rng = np.random.default_rng(1)
    F, y, mean = (
        rng.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in [(5, 6), (6,), (5,)]
    )
    mean, variance = mean if is_complex else mean.real, rng.uniform(0.1, 1, 5)
    stacked = (x.astype(np.complex64).reshape(1, 1, *x.shape[:-1], 2, 3) for x in (F, y))
    links = Likelihoods(*stacked, np.ones((1, 1, 2, 3), np.float32), is_complex)
    eta, precision = (x.ravel() for x in links.cavities(mean[None, None], variance[None, None]))
    if not is_complex:
        F, y = (np.sqrt(2) * np.concatenate([x.real, x.imag], -1) for x in (F, y))
    for i, others in enumerate(~np.eye(5, dtype=bool)):
        noise = np.eye(len(y)) + F[others].T * variance[others] @ F[others].conj()
        filter_ = np.linalg.solve(noise, F[i]).conj()
        expected = filter_ @ (y - mean[others] @ F[others]), (filter_ @ F[i]).real
        assert (eta[i], precision[i]) == pytest.approx(expected, rel=2e-3)
