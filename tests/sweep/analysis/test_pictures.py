"""Scenes in 3D, and the report in a browser."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import run_small, toy
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import sweep
from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from sweep.analysis.figures.style import new_figure, save
from sweep.analysis.pictures.cubes import (
    PAINTS,
    PANES,
    SHADES,
    STATED,
    STATED_COLOR,
    SceneBox,
    SceneView,
    faces,
    judged,
)
from sweep.analysis.pictures.still import draw_scenes
from sweep.analysis.report.view import view_markup

ROOM = Scenario(channels="room", room_m="5x4x3", grid="32x32x32", scene="furniture", occupancy=0.03)


def test_two_cubes_side_by_side_have_ten_faces():
    corners, across = faces(np.ones((2, 1, 1), bool))
    assert np.bincount(across).tolist() == [2, 4, 4]
    assert corners.min((0, 1)).tolist() == [0, 0, 0] and corners.max((0, 1)).tolist() == [2, 1, 1]


def test_an_unseen_voxel_is_neither_found_nor_missed():
    truth, found, seen = np.array(
        [[1, 1, 1, 1, 0, 0], [1, 0, 1, 0, 1, 0], [1, 1, 0, 0, 0, 0]], bool
    )
    layers = {name: np.flatnonzero(v).tolist() for name, v in judged(truth, found, seen).items()}
    assert layers == {"found": [0], "missed": [1], "false": [4], "unseen": [2, 3]}


def buried():
    """A false voxel inside a found block, and another in the open."""
    layers = {name: np.zeros((5, 5, 5), bool) for name in ("found", "false")}
    layers["found"][1:4, 1:4, :3], layers["found"][2, 2, 1], layers["false"][2, 2, 1] = 1, 0, 1
    exposed = layers["false"].copy()
    exposed[2, 2, 4] = True
    return layers, layers | {"false": exposed}


def shows(picture, name):
    """Whether any side of such a cube is there, in the shades that no legend has."""
    pixels = imread(picture)[..., :3]
    sides = (np.multiply(shade, to_rgb(PAINTS[name].color)) for shade in SHADES[:2])
    return any((abs(pixels - side).max(2) < 0.01).sum() > 20 for side in sides)


def test_a_picture_hides_what_is_behind_and_is_ruled_in_metres():
    geometry = make_frame(Scenario(channels="room", room_m="5x4x3"), 0, 0).observation.geometry
    for layers, exposed in zip(buried(), (False, True), strict=True):
        draw_scenes(figure := new_figure(3, 3), {"": layers}, geometry)
        assert (
            shows(picture := save(figure, "a.png"), "found") and shows(picture, "false") == exposed
        )
    assert " ".join(text.get_text() for text in figure.axes[0].texts) == (
        "0 1 2 3 4 5 x (m) 0 1 2 3 4 y (m) 1 2 3 z (m)"
    )
    assert [text.get_text() for text in figure.legends[0].texts][-2:] == ["AP", "user"]


BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
PAINTED = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(x => x)"


@pytest.fixture(scope="module")
def browser():
    if not (BROWSER or os.environ.get("CI")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=BROWSER, args=QUIET, chromium_sandbox=os.geteuid() != 0
        )


def test_the_report_in_a_browser(browser):
    title, scene = "</title><script>window.broken = 1</script>", '"><img src=x> $1$.npy'
    np.save(scene, np.eye(4)[None])
    solvers = ["turbo-ep", toy("faulty")]
    run = run_small(
        "run", solver=solvers, scene=["random", scene], snr_db=[-5, 0], trials=6, title=title
    )
    problems, requests = [], []
    page = browser.new_page(offline=True)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(sweep.report(run).absolute().as_uri())

    assert page.inner_text("h1") == title and page.evaluate("window.broken") is None
    assert scene in page.inner_text("body") and "<b>unlucky</b>" in page.inner_text("body")
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8

    spot = page.locator('.spot[data-text^="turbo-ep  snr_db=-5, scene=random"]').first
    spot.hover(force=True)
    row = next(
        r for r in run.summary.to_pylist() if (r["solver"], r["scene"]) == ("turbo-ep", "random")
    )
    assert f"BER {row['ber']:.2e}" in page.inner_text("#tip")

    assert page.locator("#scene").evaluate(PAINTED)
    assert not problems and [url for url in requests if not url.startswith("data:")] == [page.url]


def view(browser, layers, box=None):
    page = browser.new_page(offline=True)
    page.set_content(view_markup(SceneView(layers), box or SceneBox.of(layers, None)))
    page.add_script_tag(path=Path(sweep.__file__).parent / "analysis/report/view.js")
    return page, page.locator("#scene")


def test_the_view_hides_what_is_behind_from_every_side(browser):
    page, canvas = view(browser, buried()[0])
    for _ in range(4):
        canvas.screenshot(path="view.png")
        assert shows("view.png", "found") and not shows("view.png", "false")
        canvas.drag_to(canvas, source_position={"x": 9, "y": 9}, target_position={"x": 245, "y": 9})
    page.get_by_label("found").uncheck()
    canvas.screenshot(path="view.png")
    assert shows("view.png", "false") and not shows("view.png", "found")


def test_a_fine_room_turns_with_one_copy_a_cube_and_few_polygons(browser):
    frame = make_frame(ROOM, 0, 0)
    truth, seen = (mask.reshape(ROOM.shape) for mask in (frame.v != 0, frame.seen))
    layers = judged(truth, np.roll(truth, 1, 0), seen)
    page, canvas = view(browser, layers, SceneBox.of_frame(layers, frame))
    before = canvas.evaluate("c => c.toDataURL()")
    page.evaluate("""() => {
        const pen = CanvasRenderingContext2D.prototype;
        window.calls = { fill: 0, drawImage: 0 };
        for (const name in calls) {
            const plain = pen[name];
            pen[name] = function (...given) { calls[name]++; plain.apply(this, given); };
        }
    }""")
    canvas.press("ArrowLeft")
    page.wait_for_function("calls.drawImage > 0")
    calls = page.evaluate("calls")
    assert calls["fill"] < 60 and calls["drawImage"] <= sum(v.sum() for v in layers.values())
    assert canvas.evaluate("c => c.toDataURL()") != before


def pixels_of(picture, color):
    return (abs(imread(picture)[..., :3] - to_rgb(color)).max(2) < 0.005).sum()


@pytest.mark.parametrize(("walls", "error"), [("none", 0.3), ("concrete", 0)])
def test_walls_and_stated_users_are_drawn_only_if_there_are_any(browser, walls, error):
    room = {"channels": "room", "walls": walls, "position_error_m": error}
    run = run_small("run", solver="blind", trials=1, **room)
    figure = sweep.replay(run, out="still.png").figure
    page = browser.new_page(offline=True)
    page.goto(sweep.report(run).absolute().as_uri())
    page.locator("#scene").screenshot(path="view.png")
    for picture in ("still.png", "view.png"):
        assert (pixels_of(picture, PANES[0]) > 5000) == (walls != "none")
        assert (pixels_of(picture, STATED_COLOR) > 20) == bool(error)
    assert (STATED in [text.get_text() for text in figure.legends[0].texts]) == bool(error)


def test_users_are_drawn_where_they_are_and_ringed_where_they_are_stated():
    exact, rough = (make_frame(Scenario(channels="room", position_error_m=e), 0, 0) for e in (0, 1))
    box = SceneBox.of_frame({}, rough)
    assert np.array_equal(box.nodes["user"], exact.observation.geometry.user_positions)
    assert np.array_equal(box.stated, rough.observation.geometry.user_positions)
