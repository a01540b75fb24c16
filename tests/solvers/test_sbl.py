from dataclasses import replace

import numpy as np
import pytest

from scenarios.frame import make_frame
from scenarios.room.geometry import Geometry
from scenarios.scenario import Scenario
from solvers.ofdm import receiver
from solvers.sbl.belief import Occupancy
from solvers.sbl.links import Links
from solvers.sbl.panels import MAX_PANEL_ANTENNAS, panels
from solvers.sbl.scheme import turbo_sbl
from solvers.settings import Settings

ROOM = Scenario(
    channels="room", room_m="2", grid="8", subcarriers=8, aps=3, antennas=9, users=3, slots=60,
    pilot_ratio=0.1, scene="furniture", occupancy=0.04, snr_db=20,
)  # fmt: skip
BANDS = {
    "even": np.arange(8) * 50e6,
    "dense": np.arange(70) * 3e6,
    "uneven": np.array([310, 0, 41, 97, 123, 250, 400]) * 1e6,
}


def few_voxels(band, side):
    """Five voxels of the given side, before one AP."""
    rng = np.random.default_rng(0)
    return Geometry(
        frequencies=28e9 + band, ap=np.zeros(4, int), room=np.full(3, 3.0),
        antenna_positions=np.array([1.5, 0, 2.5]) + rng.uniform(-0.005, 0.005, (4, 3)),
        user_positions=np.array([[0.2, 1, 1.2], [2.7, 2, 1]]), grid=(round(3 / side),) * 3,
        voxel_centres=rng.uniform(1, 2.5, (5, 3)),
    )  # fmt: skip


def columns(geometry, user):
    """[subcarrier · antenna, voxel]."""
    hops = map(geometry.hops, range(len(geometry.frequencies)))
    return np.concatenate([A * B[:, user] for A, B in hops])


@pytest.mark.parametrize("band", BANDS.values(), ids=BANDS)
def test_a_link_against_dense_algebra(band):
    geometry, rng = few_voxels(band, 1e-3), np.random.default_rng(1)
    F, H, variance = columns(geometry, 1), geometry.direct(), rng.uniform(0.5, 2, 5)
    noise = np.mean(abs(F) ** 2) * rng.uniform(0.5, 2, (len(band), 1, 1))
    G = np.sqrt(noise) * rng.normal(size=(*H.shape, 2)).view(complex)[..., 0]
    G[..., 1] += (F @ [1, 1j, -1, 0, 2]).reshape(-1, 4)
    links = Links(panels(geometry), H)
    links.measure(receiver.Channel(G + 0.3j * H, noise))
    fitted, expected = links.fit(np.tile(variance, (2, 1)))

    W = np.linalg.inv(np.diag(np.repeat(noise, 4)) + F * variance @ F.conj().T)
    h = H[..., 1].ravel()
    W -= np.outer(W @ h, h.conj() @ W) / (h.conj() @ W @ h)
    assert expected[1] == pytest.approx(np.diag(F.conj().T @ W @ F).real, rel=0.02)
    assert fitted[1] == pytest.approx(abs(F.conj().T @ W @ G[..., 1].ravel()) ** 2, abs=0.05)


def test_a_voxels_covariance_is_that_of_a_scatterer_anywhere_in_it():
    geometry = few_voxels(BANDS["even"], 0.25)
    (panel,), centre = panels(geometry), geometry.voxel_centres[:1]
    terms = panel.delays[0][1] @ panel.toeplitz @ panel.delays[0][1].conj().T
    blocks = panel.gather(np.eye(5)[[0, 0]])[0].reshape(-1, 4, 4)
    model = panel.unit * sum(map(np.kron, terms, blocks))

    def error(places):
        F = columns(replace(geometry, voxel_centres=places), 0)
        return np.linalg.norm(F @ F.conj().T / len(places) - model) / np.linalg.norm(model)

    # What remains is the correlation of delay and angle, which a product cannot hold.
    anywhere = centre + (np.indices((9, 9, 9)).reshape(3, -1).T - 4) / 36
    assert error(anywhere) < min(0.05, error(centre) / 2)


@pytest.mark.parametrize(
    "case",
    [{"antennas": 100}, {"subcarriers": 300, "bandwidth_hz": 8e9}, {"carrier_hz": 1e9}],
    ids=str,
)
def test_panels_hold_each_measurement_once(case):
    geometry = make_frame(replace(ROOM, grid="2", slots=4, **case), 0, 0).observation.geometry
    counts, parts = np.zeros((len(geometry.frequencies), len(geometry.ap))), panels(geometry)
    for panel in parts:
        counts[np.ix_(panel.subcarriers, panel.antennas)] += 1
        assert len(panel.antennas) <= MAX_PANEL_ANTENNAS and set(geometry.ap[panel.antennas]) == {
            panel.ap
        }
    assert len(parts) > 3 and (counts == 1).all()


@pytest.mark.parametrize(("snr_db", "most"), [(0, 0.85), (60, 1.1)])
def test_the_image_sharpens_the_channel_and_states_its_error(snr_db, most):
    frame = make_frame(replace(ROOM, snr_db=snr_db, reflectivity=4), 7, 0)
    obs = frame.observation
    links, measured = Links(panels(obs.geometry), obs.subcarriers.H), receiver.from_pilots(obs)
    links.measure(measured)
    belief = Occupancy(obs.geometry, links, obs.occupancy, 1.0, np.ones((3, 3, 512), bool))
    for _ in range(6):
        belief.sbl_step()
    imaged, plain = links.channel(), receiver.shrunk(obs, measured)
    error = np.mean(abs(imaged.G - frame.G) ** 2)
    assert error < most * np.mean(abs(plain.G - frame.G) ** 2)
    assert 0.5 < error / imaged.variance.mean() < 2


def test_each_feedback_changes_only_what_it_names():
    frame = make_frame(replace(ROOM, snr_db=-2, reflectivity=10), 7, 1)
    got = {
        way: turbo_sbl(frame.observation, Settings(feedback=way))
        for way in ("both", "data", "image", "none")
    }
    miss = {way: np.sum((x.occupied - frame.v) ** 2) for way, x in got.items()}
    wrong = {way: np.sum(~np.isclose(x.X, frame.X)) for way, x in got.items()}
    assert max(miss["both"], miss["data"]) < 0.9 * miss["none"] and miss["image"] == miss["none"]
    assert wrong["both"] < 0.95 * wrong["none"]
    assert not np.array_equal(got["image"].X, got["none"].X)


def test_a_trace_changes_nothing():
    obs = make_frame(ROOM, 7, 0).observation
    plain, traced = (turbo_sbl(obs, Settings(iterations=9, trace=on)) for on in (False, True))
    assert not plain.history and len(traced.history) == traced.iterations == 9
    for v, X in (traced.history[-1], (traced.v, traced.X)):
        assert np.array_equal(v, plain.v) and np.array_equal(X, plain.X)
