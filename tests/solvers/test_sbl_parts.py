"""Each part of turbo-sbl, in a case that goes wrong without it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from scenarios.frame import make_frame
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.scenario import Scenario
from solvers.ofdm.receiver import Channel, from_pilots
from solvers.sbl.belief import NEIGHBOUR_LOG_ODDS, NEIGHBOUR_SHARE, VISIBILITY_LIMITS, Occupancy
from solvers.sbl.links import Fit, Links
from solvers.sbl.panels import panels
from solvers.sbl.scheme import turbo_sbl
from solvers.settings import Settings

GRID, SIDES = (6, 6, 6), np.full(3, 3.0)
# An AP and two users, all at x < 0.5 m.
GEOMETRY = Geometry(
    frequencies=28e9 + 25e6 * np.arange(16), ap=np.zeros(9, int), room=SIDES, grid=GRID,
    antenna_positions=[0.1, 1.4, 2.6] + 0.005 * np.indices((1, 3, 3)).reshape(3, -1).T,
    user_positions=np.array([[0.2, 0.3, 1.2], [0.3, 2.7, 1.1]]),
    voxel_centres=cell_centres(SIDES, GRID),
)  # fmt: skip
ROOM = Scenario(
    channels="room", room_m="2", grid="8", subcarriers=8, aps=3, antennas=9, users=3, slots=60,
    scene="random", occupancy=0.01, snr_db=30,
)  # fmt: skip
# A link's (fitted, expected) for a voxel: it echoes, or it would be heard and does not echo.
ECHO, SILENCE = (1e3, 1.0), (0.0, 1e3)


class Scripted:
    """In place of `Links`: two links that always say the same, and at first say nothing."""

    ap, user = np.zeros(2, int), np.arange(2)

    def __init__(self):
        self.said, self.voxels = np.zeros((2, *GRID, 2)), np.arange(np.prod(GRID))

    def keep(self, kept):
        self.voxels = self.voxels[kept]

    def fit(self, variance):
        self.variance = np.zeros((2, *GRID))
        self.variance.reshape(2, -1)[:, self.voxels] = variance
        return Fit(*self.said.reshape(2, -1, 2)[:, self.voxels].transpose(2, 0, 1))


def believed(links, occupancy, step=Occupancy.posterior_step, steps=40, clear=True):
    clear = np.broadcast_to(clear, (2, *GRID)).reshape(1, 2, -1)
    belief = Occupancy(GEOMETRY, links, occupancy, 1.0, clear)
    for _ in range(steps):
        step(belief)
    return belief.occupied.reshape(GRID)


def test_silence_says_little_of_a_voxel_behind_a_wall():
    links, before, behind = Scripted(), (1, 2, 2), (5, 2, 2)
    links.said[:, 3] = ECHO
    links.said[:, *before] = links.said[:, *behind] = SILENCE
    odds = logit(believed(links, 0.2))
    assert odds[behind] - odds[5, 3, 3] == pytest.approx(
        2 * np.log(1 - VISIBILITY_LIMITS[0]), abs=0.05
    )
    assert odds[before] - odds[1, 3, 3] < -2


def test_a_link_that_hears_nothing_of_a_voxel_stops_expecting_its_echo():
    links = Scripted()
    links.said[:, 3, 3, 3] = ECHO, SILENCE
    believed(links, 0.02)
    assert links.variance[:, 3, 3, 3] == pytest.approx([1, 0], abs=0.02)


def test_an_occupied_voxel_raises_the_odds_of_those_that_share_a_face():
    links = Scripted()
    links.said[:, 2, 2, 2] = ECHO
    odds = logit(believed(links, 0.01))
    face, edge, far = odds[2, 2, 3], odds[2, 3, 3], odds[5, 5, 5]
    assert face - far > 1 and face - far == pytest.approx(NEIGHBOUR_LOG_ODDS, abs=0.1)
    assert abs(edge - far) < 0.1


def test_no_more_voxels_are_believed_in_than_the_prior_has():
    links = Scripted()
    links.said[:, ::2, ::2, ::2] = (8.0, 1.0)  # 27 voxels that would each be taken
    occupied = believed(links, 10 / 216)
    assert occupied.sum() == pytest.approx(10, rel=0.05)
    assert occupied[::2, ::2, ::2].sum() > 9


def test_focusing_scales_a_variance_by_its_evidence_and_shares_it_with_the_neighbours():
    links = Scripted()
    links.said[...] = 1.0
    links.said[:, 2, 2, 2] = (20.0, 1.0), (2.0, 1.0)
    gained = believed(links, 0.02, Occupancy.sbl_step, steps=1) - 0.01
    assert gained.sum() == pytest.approx(0.01 * (22 / 2 - 1))
    faces = abs(np.indices(GRID) - 2).sum(0) == 1
    assert gained[faces].min() > 1e-3
    assert gained[faces] == pytest.approx(NEIGHBOUR_SHARE * gained.sum() / 6)


def test_the_first_iterations_focus():
    """Steps of weighing are damped: two of them could not raise a voxel's odds over e² times."""
    frame = make_frame(ROOM, 0, 0)
    occupied = turbo_sbl(frame.observation, Settings(iterations=2)).occupied
    assert occupied[frame.v != 0].mean() > np.e**2 * ROOM.occupancy / 2


def test_empty_voxels_are_dropped_from_the_tables_and_occupied_ones_stay():
    frame = make_frame(ROOM, 0, 0)
    obs = frame.observation
    links = Links(panels(obs.geometry), obs.subcarriers.H)
    links.measure(from_pilots(obs))
    belief = Occupancy(obs.geometry, links, obs.occupancy, 1.0, np.ones((3, 3, 512), bool))
    for _ in range(6):
        belief.sbl_step()
    assert all(len(panel.steering) == len(belief.voxels) < 256 for panel in links.panels)
    assert set(np.flatnonzero(frame.v)) <= set(belief.voxels)
    assert np.array_equal(np.flatnonzero(belief.occupied), belief.voxels)


def test_a_link_that_is_known_to_be_blocked_has_no_say():
    links, clear = Scripted(), np.ones((2, *GRID), bool)
    links.said[0, 2, 2, 2], clear[0, 2, 2, 2] = ECHO, False
    occupied = believed(links, 0.02, clear=clear)
    assert occupied[2, 2, 2] == pytest.approx(occupied[3, 3, 3])
    assert links.variance[0, 2, 2, 2] == 0 < links.variance[1, 2, 2, 2]


def test_the_solver_takes_the_known_blockage_from_the_observation():
    frame = make_frame(ROOM, 0, 0)
    obs, settings = frame.observation, Settings(iterations=4)
    plain = turbo_sbl(obs, settings).occupied
    visible = np.broadcast_to(np.arange(512) != plain.argmax(), (27, 3, 512))
    told = turbo_sbl(replace(obs, visible=visible), settings).occupied
    assert plain.max() > 10 * ROOM.occupancy
    assert told[plain.argmax()] < plain.max() / 3  # its neighbours still pool some into it


def measured_links(H, G, geometry=GEOMETRY):
    """With a stated noise variance of 1."""
    links = Links(panels(geometry), H)
    links.measure(Channel(G, np.ones((1, 1, 1))))
    return links


def noise(variance):
    draws = np.random.default_rng(0).normal(size=(16, 9, 2, 2))
    return np.sqrt(variance / 2) * draws.view(complex)[..., 0]


def test_a_links_noise_is_estimated_when_it_is_more_than_stated():
    links = measured_links(GEOMETRY.direct(), noise(np.array([10, 100])))
    for _ in range(5):
        links.fit(np.zeros((2, 216)))
    assert [link.noise for link in links.each] == pytest.approx([10, 100], rel=0.25)


def test_a_direct_path_of_any_gain_is_no_evidence():
    H, variance = GEOMETRY.direct(), np.ones((2, 216))
    alone, beside = (
        measured_links(H, noise(1) + gain * H / abs(H).mean()).fit(variance) for gain in (0, 1e7j)
    )
    assert beside.observed / alone.observed == pytest.approx(1, rel=0.01)


def test_no_echo_is_expected_of_a_point_on_the_direct_path():
    """Its column is the direct path's, whose gain is free."""
    midway = (GEOMETRY.ap_positions + GEOMETRY.user_positions[:1]) / 2
    points = replace(GEOMETRY, grid=(3000,) * 3, voxel_centres=np.vstack([midway, [2, 2, 1]]))
    points = replace(points, reflectivity=1e6)
    free, absent = (
        measured_links(gain * points.direct(), noise(1), points).fit(np.zeros((2, 2))).expected[0]
        for gain in (1, 0)
    )
    assert free / absent == pytest.approx([0, 1], abs=0.02)
