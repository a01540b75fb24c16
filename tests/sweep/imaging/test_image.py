import re
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy.io import loadmat, savemat

import sweep
from sweep.imaging import progress
from sweep.imaging.geometry_checks import check_placement
from sweep.imaging.measurement import read_measurement
from sweep.imaging.outputs import as_ply

ROOM, BOX = np.array([3, 2.5, 2]), np.array([[0.8, 1.1, 0.3], [1.45, 1.6, 0.9]])
GRID = "12x10x8"


@cache
def measured(echo=0.01, noise=2e-3):
    """Points on a box's top and sides, with a gain of their own on each link."""
    rng, f = np.random.default_rng(0), 24e9 + 40e6 * np.arange(12)
    square = (np.indices((3, 3)).reshape(2, -1).T - 1) * 0.006
    walls = [((1.4, 0, 1.8), [0, 2]), ((3, 1.2, 1.7), [1, 2]), ((1.7, 2.5, 1.8), [0, 2])]
    walls += [((0, 1, 1.7), [1, 2])]
    antennas = np.vstack([centre + square @ np.eye(3)[axes] for centre, axes in walls])
    users = np.array([[0.3, 0.2, 1.1], [2.8, 0.5, 1.3], [2.4, 2.3, 1.0]])
    points = rng.uniform(*BOX, (60, 3))
    for point, (side, axis) in zip(
        points, [(0, 0), (1, 0), (0, 1), (1, 1), (1, 2)] * 12, strict=True
    ):
        point[axis] = BOX[side, axis]

    def hop(first, second):
        d = np.linalg.norm(first[:, None] - second, axis=2)
        return np.exp(-2j * np.pi * f[:, None, None] * d / 299_792_458) / d

    def normal(*shape):
        return rng.normal(size=(*shape, 2)).view(complex)[..., 0]

    gains = echo * normal(4, 60, 3).repeat(9, 0)
    G = np.einsum("kmp,mpu,kpu->kmu", hop(antennas, points), gains, hop(points, users))
    direct = hop(antennas, users)
    G = G + direct + noise * normal(*G.shape)
    return {
        "G": G, "frequencies": f, "antenna_positions": antennas, "user_positions": users,
        "room": ROOM, "direct": direct,
    }  # fmt: skip


def late(seconds):
    f = measured()["frequencies"]
    return np.exp(-2j * np.pi * (f - f.mean())[:, None, None] * seconds)


CLOCKS = 1e-9 * (np.array([5, -3, 1.5]) - np.array([[0], [4], [-2], [3]]))  # [AP, user]


def unsynchronised(G):
    return G * late(CLOCKS.repeat(9, 0)) * np.exp(1j * np.arange(12).reshape(4, 3)).repeat(9, 0)


def saved(name="room.npz", **changes):
    arrays = {k: x for k, x in (measured() | changes).items() if x is not None}
    savemat(name, arrays) if name.endswith(".mat") else np.savez(name, **arrays)
    return name


def shows_the_box(occupied):
    found = (np.argwhere(occupied) + 0.5) * ROOM / occupied.shape
    near = np.linalg.norm(found - found.clip(*BOX), axis=1) <= 0.25
    corners = np.array(np.meshgrid(*BOX.T)).reshape(3, -1).T
    covered = np.linalg.norm(corners[:, None] - found, axis=2).min(1) <= 0.3
    return near.mean() > 0.85 and covered.mean() > 0.7


@pytest.fixture(autouse=True)
def no_progress(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", np.inf)


def test_the_command_writes_voxels_a_picture_and_a_mesh(cli):
    outcome = cli("image", saved(), "--grid", GRID, "--out", "out")
    assert (outcome.status, outcome.err) == (0, "")
    result = np.load("out/room.npz")
    assert result["occupied"].shape == (12, 10, 8) and shows_the_box(result["occupied"])
    assert np.array_equal(result["occupied"], result["v"] > 0.5)
    assert Path("out/room.png").read_bytes().startswith(b"\x89PNG")
    assert trimesh.load("out/room.ply").volume == pytest.approx(result["occupied"].sum() / 64)
    assert "--overwrite" in cli("image", "room.npz", "--out", "out").err
    assert "own file" in cli("image", "room.npz", "--out", ".", "--overwrite").err


def test_scale_order_and_format_do_not_matter():
    first, G = sweep.image(saved(), grid=GRID), measured()["G"]
    order, band = np.random.default_rng(0).permutation(36), np.arange(12)[::-1]
    changes = {
        "G": 1e-200 * G[band][:, order], "frequencies": measured()["frequencies"][band], "N0": 7.0,
        "antenna_positions": measured()["antenna_positions"][order].T, "ap": order // 9 + 1,
    }  # fmt: skip
    sweep.image(saved("room.mat", **changes), grid=GRID, out="out", format="mat")
    assert loadmat("out/room.mat")["v"] == pytest.approx(first.v, abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: {"G": m["G"] - m["direct"]},
        lambda m: {"user_positions": m["user_positions"] + [0.06, -0.05, 0.04]},
        lambda m: {"G": m["G"] * np.exp(1j * np.arange(3))},
        lambda m: {name: np.delete(m[name], [4, 5], 0) for name in ("G", "frequencies")},
        lambda m: {"G": m["G"] * late(4e-9)},
        lambda m: {"G": unsynchronised(m["G"]), "background": unsynchronised(m["direct"])},
        lambda m: {"G": np.where(np.outer(np.arange(36) < 11, [1, 0, 0]), np.nan, m["G"])},
    ],
    ids=[
        "no direct paths", "users misplaced", "a phase per user", "a gap in the band", "a cable",
        "a background", "a link and two antennas missing",
    ],
)  # fmt: skip
def test_imperfect_measurements_are_imaged(change):
    result = sweep.image(saved(**change(measured())), grid=GRID)
    assert shows_the_box(result.occupied) and not result.notes


def test_what_was_refitted_is_reported_in_the_files_coordinates(cli):
    m, origin = measured(), np.array([100, -20, 3.0])
    users, gains = m["user_positions"] + origin, np.exp(0.2j * (-1) ** np.arange(36))
    name = saved(
        G=unsynchronised(m["G"]) * gains[:, None], user_positions=users + np.diag([0.3, 0, 0]),
        antenna_positions=m["antenna_positions"] + origin, origin=origin,
    )  # fmt: skip
    outcome = cli("image", name, "--grid", GRID)
    assert (outcome.status, outcome.err) == (0, "")
    assert re.search(
        r"walls +none\nusers +moved by \d+ cm on average, and (2[6-9]|3[0-4])", outcome.out
    )
    result = np.load("images/room.npz")
    assert shows_the_box(result["occupied"]) and np.array_equal(result["origin"], origin)
    assert result["user_positions"] == pytest.approx(users, abs=0.04)
    assert result["clock_offsets"] == pytest.approx(CLOCKS, abs=0.2e-9)
    left = (result["antenna_gains"] / gains).reshape(4, 9)
    assert np.angle(left / left.mean(1, keepdims=True)).std() < 0.05
    assert trimesh.load("images/room.ply").bounds == pytest.approx(BOX + origin, abs=0.4)


def test_scattered_gaps_get_a_note():
    G = measured()["G"]
    result = sweep.image(saved(G=np.where(noise_like(G).real > 1.2, np.nan, G)), check=False)
    assert any("are not used" in note for note in result.notes)


def test_one_link_has_no_second_view():
    m = measured()
    alone = {
        "antenna_positions": m["antenna_positions"][:9],
        "user_positions": m["user_positions"][:1],
    }
    result = sweep.image(saved(G=m["G"][:, :9, :1], **alone), grid=GRID)
    assert result.agreement is None and "no second view" in result.notes[0]


def test_progress_is_shown_once_it_takes_a_while(cli, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    lines = cli("image", saved(), "--grid", GRID).err.splitlines()
    assert lines[0].startswith("Imaging: ") and lines[-1].startswith("Checking: 100%")


def noise_like(G):
    return np.random.default_rng(1).normal(size=(*G.shape, 2)).view(complex)[..., 0]


WRONG = {
    r"swapped.*transpose\(2, 1, 0\)": lambda m: {"G": m["G"].T},
    r"axes are not.*transpose\(1, 0, 2\)": lambda m: {
        "G": m["G"][:, :12].swapaxes(0, 1), "antenna_positions": m["antenna_positions"][:12],
    },
    "G is 12×36×2; expected 12×36×3": lambda m: {"G": m["G"][..., :2]},
    "G is missing": lambda m: {"G": None},
    "real numbers": lambda m: {"G": abs(m["G"])},
    "in Hz": lambda m: {"frequencies": m["frequencies"] / 1e9},
    "far outside": lambda m: {"user_positions": 100 * m["user_positions"]},
    "conjugate": lambda m: {"G": m["G"].conj()},
    "the other way": lambda m: {"G": m["G"][::-1]},
    "FFT order": lambda m: {"G": np.fft.ifftshift(m["G"], 0)},
    "complex conjugate": lambda m: {"G": unsynchronised(m["G"]).conj()},
    "other way from": lambda m: {"G": unsynchronised(m["G"])[::-1]},
    "fftshift": lambda m: {"G": np.fft.ifftshift(unsynchronised(m["G"]), 0)},
    r"of user [12] ": lambda m: {"G": unsynchronised(m["G"])[..., [1, 0, 2]]},
    r"of AP 2 ": lambda m: {"G": m["G"][:, np.r_[0:9, 17:8:-1, 18:36]]},
    "of user 3 ": lambda m: {
        "user_positions": m["user_positions"] + [[0, 0, 0], [0, 0, 0], [0, 0, -1.2]]
    },
    "from user 2 to AP 1 ": lambda m: {
        "G": m["G"] * late(8e-9 * np.outer(np.arange(36) < 9, [0, 1, 0]))
    },
    "at no one delay": lambda m: {"G": m["G"] * np.exp(2j * noise_like(m["G"]).real[:, :1, :1])},
    "share one clock": lambda m: {"G": m["G"] * late(20e-9 * noise_like(m["G"]).real[0, :, :1])},
    "makes G stronger": lambda m: {"background": -m["direct"]},
    "background is 12×36×2": lambda m: {"background": m["direct"][..., :2]},
    "nothing was measured": lambda m: {"G": m["G"] * np.nan},
    "infinite": lambda m: {"G": m["G"] + np.inf},
    "origin has 2 numbers": lambda m: {"origin": [1, 2]},
    "user_positions holds NaN": lambda m: {"user_positions": m["user_positions"] * np.nan},
    r"user \d \(counted": lambda m: {"G": m["G"][..., [1, 0, 2]]},
    "looks like noise": lambda m: {"G": noise_like(m["G"])},
    "opposite sign": lambda m: {"G": (m["G"] - m["direct"]).conj()},
    "no scatterers in the room": lambda m: {"G": m["G"] - m["direct"], "room": [3, 0.5, 2]},
    "disagree": lambda m: {
        "G": (m["G"] - m["direct"]).reshape(12, 4, 3, 3, 3).swapaxes(2, 3).reshape(12, 36, 3)
    },
}  # fmt: skip


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_file_gets_its_cause_and_no_picture(message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.image(saved(**WRONG[message](measured())), grid=GRID, out="out")
    assert not Path("out").exists()


def test_a_coarse_grid_casts_no_doubt_on_the_direct_paths():
    notes = sweep.image(saved(), grid="1x1x2", check=False).notes
    assert not any("paths of" in note or "arrive" in note for note in notes)


def test_without_checks_a_refusal_is_a_note():
    result = sweep.image(saved(background=-measured()["direct"]), grid=GRID, check=False)
    assert "makes G stronger" in result.notes[0] and shows_the_box(result.occupied)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_an_empty_room_is_empty(noise):
    result = sweep.image(saved(G=measured(0, noise)["G"]), out="out")
    assert result.v.shape == (16, 13, 11) and not result.v.any() and "empty" in result.notes[0]


def test_the_mesh_is_closed_and_faces_outwards():
    occupied = np.ones((3, 3, 4), bool)
    occupied[1, 1, 1:] = False
    Path("cup.ply").write_bytes(as_ply(occupied, np.array([0.1, 0.2, 0.5])))
    mesh = trimesh.load("cup.ply")
    assert mesh.is_volume and mesh.volume == pytest.approx(33 * 0.01)
    assert mesh.bounds.ravel() == pytest.approx([0, 0, 0, 0.3, 0.6, 2])


def moved(shift):
    return {name: measured()[name] + shift for name in ("antenna_positions", "user_positions")}


AT_ONCE = {
    r"`origin`: \(-1.5, -1.25, 0\)": lambda m: moved([-1.5, -1.25, 0]),
    r"`origin`: \(0, 2, 0\)": lambda m: moved([0, 2, 0]),
    r"`origin`: \(0, 0, 6.4\)": lambda m: moved([0, 0, 6]),
    "span only 3 m. Check the units": lambda m: {"room": 100 * ROOM},
    "0.6 m apart. Check the units": lambda m: {
        name: 100 * m[name] for name in ("room", "antenna_positions", "user_positions")
    },
    "distinct positions.*rounded": lambda m: {
        "antenna_positions": (m["antenna_positions"] + 0.003).round(2)
    },
}


@pytest.mark.parametrize("message", AT_ONCE)
def test_wrong_coordinates_are_refused_before_any_imaging(message, monkeypatch):
    monkeypatch.setattr(sys.modules[sweep.image.__module__], "checked_image", None)
    with pytest.raises(sweep.InputError, match=message):
        sweep.image(saved(**AT_ONCE[message](measured())))


def placement(**changes):
    geometry, origin, *_ = read_measurement(Path(saved(**changes)), None)
    return [doubt.fatal for doubt in check_placement(geometry, origin)]


def test_a_grid_may_be_a_part_of_the_room():
    assert placement(room=[3, 2.5, 1]) == placement(room=[1, 1, 1], origin=[1, 1, 0]) == []
    assert placement(origin=[1, 0, 0]) == placement(room=1, **moved([-1, -1, 0])) == [False]


@pytest.mark.parametrize(
    ("where", "value", "words"),
    [
        (np.s_[6], 0, "subcarrier 7 "),
        (np.s_[[0, 11]], 1e-3j, "subcarriers 1, 12 "),
        (np.s_[:, 4], 0, "antenna 5 "),
        (np.s_[:, :9, 1], 0, "108 of its 1,296 entries"),
        (np.s_[6, :9], 0, "27 of its 1,296 entries"),
    ],
)
def test_zeros_are_left_out_as_nan_is(where, value, words, capsys):
    zeroed, marked = measured()["G"].copy(), measured()["G"].copy()
    zeroed[where], marked[where] = value, np.nan
    expected = sweep.image(saved(G=marked), grid=GRID)
    assert words in capsys.readouterr().err
    result = sweep.image(saved(G=zeroed), grid=GRID)
    assert np.array_equal(result.v, expected.v) and shows_the_box(result.occupied)
    assert len(result.notes) == 1 and words in result.notes[0]


@pytest.mark.parametrize("order", [np.arange(72), np.arange(72).reshape(2, 36)[::-1].T.ravel()])
def test_the_stronger_polarisation_is_imaged(order, cli):
    m = measured()
    name = saved(
        "dual.npz", G=np.hstack([m["G"], 0.1 * noise_like(m["G"])])[:, order],
        antenna_positions=np.tile(m["antenna_positions"], (2, 1))[order],
    )  # fmt: skip
    outcome = cli("image", name, "--grid", GRID)
    assert "two polarisations" in outcome.err and "nan" not in outcome.out
    result, alone = np.load("images/dual.npz"), sweep.image(saved(), grid=GRID)
    assert result["v"] == pytest.approx(alone.v, abs=1e-3)
    assert np.array_equal(np.isnan(result["antenna_gains"]), order >= 36)


@pytest.mark.parametrize(
    ("kept", "ap", "cause"),
    [
        (np.arange(36) % 9 < 3, None, "vertical"),
        (np.arange(36) % 9 == 0, np.arange(4), "one antenna"),
        (np.arange(36) % 3 == 0, None, None),
    ],
)
def test_arrays_without_azimuth_get_a_note(kept, ap, cause):
    m = measured()
    name = saved(G=m["G"][:, kept], antenna_positions=m["antenna_positions"][kept], ap=ap)
    notes = [n for n in sweep.image(name, grid=6, check=False).notes if "cannot resolve" in n]
    assert [cause in note for note in notes] == [True] * bool(cause)


@pytest.mark.parametrize(
    "change",
    [
        lambda G: G.reshape(12, 4, 3, 3, 3).swapaxes(2, 3).reshape(G.shape),
        lambda G: G * np.exp(3j * noise_like(G).real[0]),  # differing from user to user
    ],
)
def test_the_arrays_are_among_the_causes(change):
    with pytest.raises(sweep.InputError, match=r"another order.*rounded.*calibrated"):
        sweep.image(saved(G=change(measured()["G"])), grid=GRID)


def test_antennas_with_arbitrary_phases_are_calibrated():
    G = measured()["G"]
    plain = sweep.image(saved(G=G), grid=GRID).occupied
    turned = sweep.image(saved(G=G * np.exp(3j * noise_like(G).real[0, :, :1])), grid=GRID).occupied
    assert (plain & turned).sum() > 0.7 * (plain | turned).sum()
