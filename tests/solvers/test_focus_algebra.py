"""The imager's kernels, statistics and slopes against dense algebra and closed forms."""

import numpy as np
import pytest
from focus_rooms import office
from scipy.interpolate import BSpline

from scenarios.randomness import complex_normal
from scenarios.room.geometry import distances
from scenarios.room.paths import phasor
from solvers.focus import bases, newton
from solvers.focus.autofocus import as_stated
from solvers.focus.bases import angle_basis
from solvers.focus.cells import FACES, Cells, illumination
from solvers.focus.echoes import LinkEchoes
from solvers.focus.links import LinkArrays
from solvers.focus.specular import PathColumns, rays_of
from solvers.kernels.gridding import collect, optical_depths, spread

WAVELENGTH, SIDE = 0.01, 0.005


def apart(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def test_spread_and_collect_are_a_dense_sum_and_its_adjoint():
    rng = np.random.default_rng(0)
    places, weights = rng.uniform(1, 10, 50).astype("f4"), rng.random(50, "f4")
    table, grids = rng.standard_normal((50, 8), "f4"), rng.standard_normal((2, 12, 8), "f4")
    spline = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], extrapolate=False)
    dense = np.nan_to_num(spline(np.arange(12)[:, None] - places))
    grid, sums = np.zeros((12, 8), "f4"), np.zeros((2, 50), "f4")
    spread(places, weights, table, grid)
    collect(places, table, grids, sums)
    assert apart(grid, (dense * weights) @ table) < 1e-5
    assert apart(sums, np.einsum("qc,cp,sqp->sc", dense, table, grids)) < 1e-5
    assert sums @ weights == pytest.approx((grids * grid).sum((1, 2)), rel=1e-4)


def test_the_optical_depth_of_a_slab_grows_with_the_secant():
    opacity = np.zeros((40, 60, 60), "f4")
    opacity[10:30] = 0.1
    nodes = np.array([[39, 5, 5], [39, 45, 5], [39, 40, 50], [8, 30, 30], [20, 5, 5.0]])
    cells = np.array([[1, 5, 5], [25.2, 5, 5]])
    depths = optical_depths(opacity, nodes, cells, 1.5)
    secants = distances(nodes[:3], cells[:1])[:, 0] / 38
    assert depths[:, 0] == pytest.approx([*(2 * secants), 0, 1], abs=0.1)
    assert depths[0, 1] == pytest.approx(0.1 * (30 - 25.2 - 1.5), abs=0.1)  # it skips itself


def test_faces_and_patches_follow_lambert_and_elements_their_pattern():
    geometry = office().geometry
    cells = Cells.of(geometry, as_stated(geometry).pose._replace(reflecting=np.ones((2, 3), bool)))
    node, V = np.array([[1.1, 0.9, 1.3]]), cells.voxels
    towards = node - cells.places
    lengths = np.linalg.norm(towards, axis=1)
    seen = illumination(cells, node, 1e-3)
    assert apart(seen.voxels[0, :5], (FACES @ towards[:V].T).clip(0) / lengths[:V] ** 3) < 1e-4
    # The walls fill the whole sphere.
    areas = np.repeat(geometry.room.prod() / geometry.room, 2) / np.bincount(cells.wall)
    assert seen.patches[0] @ areas[cells.wall] == pytest.approx(4 * np.pi, rel=0.02)
    off = np.arccos(-towards[:V, 0] / lengths[:V])
    gain = illumination(cells, node, 1e-3, np.eye(3)[:1], 1.5).voxels[0, -1] / seen.voxels[0, -1]
    assert apart(gain[off < 1.5], np.exp(-1.5 * off[off < 1.5] ** 2)) < 1e-3


class Link:
    """Forty small cells and one strong path, with the columns of each written out."""

    def __init__(self, tones=16, rows=4, uneven_band=False, uneven_array=False, missing=()):
        rng = np.random.default_rng(1)
        self.band = (np.arange(tones) + uneven_band * rng.uniform(-0.4, 0.4, tones)) / 12
        self.band -= (self.band.max() + self.band.min()) / 2
        offsets = np.indices((1, rows, rows)).reshape(3, -1).T * WAVELENGTH / 2
        offsets += uneven_array * rng.normal(0, WAVELENGTH / 8, offsets.shape)
        offsets -= offsets.mean(0)
        cells = rng.uniform([2, -3, -3], [4, 3, 3], (41, 3))
        lengths, back = rng.uniform(5, 14, 41), distances(offsets, cells)
        self.delay = phasor(np.outer(self.band, lengths))
        self.steering = phasor((back - back.mean(0)) / WAVELENGTH)
        self.columns = (self.delay[:, None] * self.steering).reshape(-1, 41) / tones**0.5
        self.kept = np.tile(~np.isin(np.arange(rows**2), missing), tones)
        self.variance = rng.exponential(1 / 40 / rows**2, 41)
        self.noise = 1 / len(self.columns)
        self.variance[-1] = 5 * self.noise * tones
        self.clean = self.columns @ (self.variance**0.5 * complex_normal(rng, 41))
        self.y = self.kept * (self.clean + self.noise**0.5 * complex_normal(rng, len(self.kept)))
        path = self.delay[:, -1:], self.steering[:, -1:], self.variance[-1:] / tones
        self.echoes = LinkEchoes(
            basis=angle_basis(offsets, WAVELENGTH, cells[:-1], np.full(3, SIDE)),
            baseband=self.band,
            lengths=lengths[:-1],
            side=SIDE,
            y=self.y.reshape(tones, -1).astype("c8"),
            strong_paths=PathColumns(path[0].astype("c8"), path[1].astype("c8"), path[2]),
            missing=~self.kept[: rows**2],
        )
        self.echoes.noise, self.echoes.reverberation = self.noise, 0 * self.echoes.reverberation

    def fitted(self):
        sums = np.zeros((2, 40), "f4")
        self.echoes.fit(self.variance[:-1].astype("f4"), sums)
        return sums

    def dense(self, rows=None):
        """Of the measurements that `rows` make of y."""
        rows = np.eye(len(self.y))[self.kept] if rows is None else rows
        columns = rows @ self.columns
        C = (columns * self.variance) @ columns.conj().T + self.noise * np.eye(len(columns))
        solved = np.linalg.solve(C, columns[:, :-1]).conj()
        return abs(rows @ self.y @ solved) ** 2, (solved * columns[:, :-1]).sum(0).real


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"uneven_band": 1},
        {"uneven_array": 1},
        {"missing": (0, 5, 10, 15)},
        {"uneven_array": 1, "missing": (0, 1, 2)},
    ],
    ids=str,
)
def test_the_statistics_of_a_link_are_those_of_its_dense_covariance(kind):
    link = Link(**kind)
    (fitted, expected), true = link.fitted(), link.dense()
    assert apart(fitted, true[0]) < 0.15 and apart(expected, true[1]) < 0.05


@pytest.mark.parametrize(("tones", "rows"), [(96, 4), (12, 8)])
def test_sectors_of_delay_and_angle_count_as_independent_measurements(tones, rows):
    link = Link(tones, rows)
    echoes = link.echoes
    sectors = [
        np.kron(block.delay.rows * echoes._centring.T, angle.rows)
        for angle, blocks in zip(echoes.basis.sectors, echoes._blocks, strict=True)
        for block in blocks
    ]
    (fitted, expected), true = link.fitted(), np.sum([link.dense(x) for x in sectors], 0)
    assert len(sectors) > 1 and apart(fitted, true[0]) < 0.15 and apart(expected, true[1]) < 0.05
    # Between them they hold all of each cell's echo, and most of it lies in one.
    shares = np.array([(abs(x @ link.columns[:, :-1]) ** 2).sum(0) for x in sectors]) / rows**2
    assert shares.sum(0) == pytest.approx(1, abs=0.02) and np.median(shares.max(0)) > 0.7


def test_a_link_learns_its_noise():
    link = Link()
    link.echoes.noise *= 10
    for _ in range(5):
        link.fitted()
    assert link.echoes.noise == pytest.approx(link.noise, rel=0.25)


def test_ghosts_come_after_their_cell_and_from_its_direction():
    """So with them, less is left to learn of a cell behind a strong one, but not in front of it."""
    band, lengths = (np.arange(24) - 11.5) / 18, np.array([8.0, 9.5, 6.5, 9.5])
    offsets = (np.indices((1, 4, 4)).reshape(3, -1).T - [0, 1.5, 1.5]) * WAVELENGTH / 2
    cells = np.array([[3, 0, 0]] * 3 + [[3, 3**0.5, 0]])
    seen, sums = (
        angle_basis(offsets, WAVELENGTH, cells, np.full(3, SIDE)),
        np.zeros((2, 2, 4), "f4"),
    )
    y = complex_normal(np.random.default_rng(0), 24, 16).astype("c8") / 20
    for ghosts, own in zip((0, 0.3), sums, strict=True):
        paths = PathColumns(np.ones((24, 1), "c8"), np.ones((16, 1), "c8"), np.zeros(1))
        link = LinkEchoes(
            basis=seen,
            baseband=band,
            lengths=lengths,
            side=SIDE,
            y=y,
            strong_paths=paths,
            missing=np.zeros(16, bool),
            ghosts=ghosts,
        )
        link.noise = 1 / y.size
        link.fit(np.float32([0.2, 0, 0, 0]), own)
    _, behind, before, aside = sums[1, 1] / sums[0, 1]
    assert behind < 0.7 * min(before, aside)


def test_the_slopes_of_the_newton_step_are_finite_differences():
    frame, rng = office(), np.random.default_rng(0)
    links = LinkArrays.of_whole_band(frame.geometry, np.ones(frame.G.shape, bool))
    pose = as_stated(frame.geometry).pose._replace(reflecting=np.ones((2, 3), bool))
    rays = rays_of(links, pose, 2)
    gains = complex_normal(rng, *rays.lengths.shape)
    model = rays.columns.channel(gains)
    slopes = newton.derivatives(links, rays, pose.indices(2), gains, model)

    def moved(by):
        users, walls = pose.users + by[:3], pose.walls + by[3:9].reshape(2, 3)
        there = pose._replace(users=users, walls=walls, clocks=pose.clocks + by[9])
        turn = np.exp(1j * by[10:] @ links.across)[:, None, None]
        return rays_of(links, there, 2).columns.channel(gains) * turn

    for index, by in enumerate(1e-3 * np.eye(newton.LINK_UNKNOWNS)):
        assert apart(slopes[:, :, index], (moved(by) - moved(-by)) / 2e-3) < 0.02, index


def test_the_factors_of_a_large_arrays_terms_give_its_steering_matrices():
    offsets = np.column_stack([np.indices((12, 12)).reshape(2, -1).T - 5.5, np.zeros(144)]) / 2
    place = np.array([[300.0, -200, 900]]) * 100
    seen = bases.angle_basis(offsets, 1.0, place, np.full(3, 1e-3))
    steering = np.exp(2j * np.pi * offsets @ place[0] / np.linalg.norm(place))
    assert any(len(sector.terms) == 2 for sector in seen.sectors)
    for sector in seen.sectors:
        own = sector.rows @ steering
        found = sector.expand(seen.table)[0]
        assert found == pytest.approx(np.outer(own, own.conj()).real.ravel(), abs=0.02 * 144)
        assert sector.reduce(found[None]) @ seen.table[0] == pytest.approx(
            found @ found, 1e-3, 1e-3
        )
