from pathlib import Path

import numpy as np
import pytest
from helpers import run_small
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from PIL import Image

import sweep
from sweep.analysis.figures.style import look
from sweep.analysis.tables.notebook import table_html

TWINS = ["twins.py:a", "twins.py:b"]


def markers(axes, solver):
    style = look(solver)
    return [x for x in axes.lines if (x.get_color(), x.get_marker()) == tuple(style)]


def drawn(axes, solver):
    return dict(sorted((x, y) for line in markers(axes, solver) for x, y in line.get_xydata()))


def test_curves_show_the_summary_with_a_panel_for_each_other_axis(study):
    figure = sweep.plot(study, x="snr_db", y="voer", shrink=1)
    assert [axes.get_title() for axes in figure.axes] == ["antennas=3", "antennas=6"]
    axes = figure.axes[1]
    rows = [r for r in study.summary.to_pylist() if (r["solver"], r["antennas"]) == ("turbo-ep", 6)]
    assert drawn(axes, "turbo-ep") == {r["snr_db"]: r["voer"] for r in rows}
    assert [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == ":"] == [3 / 64]


def test_a_point_with_no_errors_is_drawn_lowest_and_marked(study):
    options = {"x": "snr_db", "shrink": 1, "antennas": 6}
    (axes,), (wary,) = (sweep.plot(study, cautious=c, **options).axes for c in (False, True))
    clean, worse = drawn(axes, "genie")[40], drawn(axes, "toys.py:direct")[40]
    assert axes.get_ylim()[0] < clean == 0 < worse
    (last,) = (line for line in markers(axes, "genie") if 40 in line.get_xdata())
    assert last.get_markerfacecolor() == "white"
    assert all(line.get_markerfacecolor() != "white" for line in markers(wary, "genie"))

    noisy, _, quiet = sweep.summary(study, solver="genie", antennas=6).to_pylist()
    seen, cautious = (
        [bar[1].tolist() for group in panel.collections for bar in group.get_segments()]
        for panel in (axes, wary)
    )
    assert [-5, noisy["ber_seen_high"]] in seen and [40, quiet["ber_seen_high"]] not in seen
    assert [-5, noisy["ber_high"]] in cautious and [40, quiet["ber_high"]] in cautious
    assert "Hollow" in axes.figure.get_label() and "Hollow" not in wary.figure.get_label()


@pytest.mark.parametrize("options", [{}, {"heatmap": "antennas"}])
def test_the_caption_is_printed_and_is_in_the_picture_only_if_asked(study, capsys, options):
    options = {"x": "snr_db", "solver": "genie"} | options
    bare = sweep.plot(study, out="bare.png", **options)
    caption = bare.get_label()
    assert caption and caption in capsys.readouterr().err and not bare.get_supxlabel()
    assert Image.open("bare.png").info["Description"] == caption
    noted = sweep.plot(study, footnote=True, **options)
    assert noted.get_supxlabel().split() == caption.split() and not capsys.readouterr().err


def twins(**parameters):
    Path("twins.py").write_text(
        "import numpy as np\n"
        "def a(obs): return np.zeros(64), np.ones((2, 15))\n"
        "def b(obs): return a(obs)\n"
    )
    return run_small("run", solver=TWINS, trials=3, **parameters)


def test_curves_that_coincide_both_show():
    run = twins(snr_db=[0, 10])
    figure = sweep.plot(run, out="twins.png")
    pixels, (axes,) = imread("twins.png")[..., :3], figure.axes
    left, bottom, width, height = axes.get_position().bounds
    rows = slice(*(np.array([1 - bottom - height, 1 - bottom]) * len(pixels)).astype(int))
    for start, stop in ((0.02, 0.12), (0.4, 0.6)):  # the first markers, and the line alone
        span = (left + width * np.array([start, stop])) * pixels.shape[1]
        patch = pixels[rows, slice(*span.astype(int))]
        colors = (to_rgb(look(name, run.summary["solver"].to_pylist()).color) for name in TWINS)
        shares = [(abs(patch - color).max(2) < 0.05).sum() for color in colors]
        assert min(shares) > 0.25 * max(shares)
    front, back = sorted(
        (line for line in axes.lines if line.get_marker() in ("P", "*")),
        key=lambda line: -line.get_zorder(),
    )
    assert front.get_markersize() < back.get_markersize() - 2
    for line in (front, back):
        place = line.get_transform().transform(line.get_xydata())
        assert axes.transData.inverted().transform(place)[:, 0] == pytest.approx([0, 10], abs=1e-9)


def test_markers_that_coincide_are_nested_against_a_metric_too():
    (axes,) = sweep.plot(twins(), x="mse", y="ber").axes
    markers = (line for line in axes.lines if line.get_marker() in ("P", "*"))
    back, front = sorted(markers, key=lambda line: line.get_zorder())
    assert back.get_xydata().tolist() == front.get_xydata().tolist()
    assert front.get_markersize() < back.get_markersize() - 2


def test_a_title_that_no_font_has_gets_one_note(cli, study):
    err = cli("plot", study.path, "shrink=1", "antennas=3", "--title", "Größe \U000f1234").err
    assert err.count("shows boxes") == 1 and "\U000f1234" in err and "ö" not in err


def test_a_notebook_gets_pictures_and_tables(study):
    assert sweep.plot(study, shrink=1, antennas=3)._repr_png_().startswith(b"\x89PNG")
    assert study._repr_html_().count("<tr>") == 1 + len(study.summary)
    heading = table_html(study.summary).partition("</tr>")[0]
    assert "<th>snr_db</th>" in heading and "users" not in heading and "chamfer_m" not in heading


def test_solvers_without_an_option_appear_at_each_of_its_values(study):
    (axes,) = sweep.plot(study, x="shrink", snr_db=-5, antennas=3).axes
    assert list(drawn(axes, "genie")) == [0.5, 1] and len(set(drawn(axes, "genie").values())) == 1


def test_zipped_axes_are_one_axis():
    run = run_small(
        "run", solver="genie", snr_db=[0, 5], antennas=[2, 3], zip="snr_db,antennas", trials=2
    )
    (axes,) = sweep.plot(run).axes
    assert axes.get_xlabel() == "SNR (dB), with antennas" and axes.figure.get_figwidth() == 3.5


def test_a_heat_map_has_a_cell_for_each_point(study):
    axes = sweep.plot(study, x="snr_db", heatmap="antennas", solver="genie").axes[0]
    cells = {text.get_position(): text.get_text() for text in axes.texts}
    first = next(row for row in study.summary.to_pylist() if row["solver"] == "genie")
    assert len(cells) == 6 and cells[2, 1] == "0*"
    assert float(cells[0, 0]) == pytest.approx(first["ber"], rel=0.05)


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_formats_and_labels_that_look_like_formulas(cli, study, suffix, start):
    options = ["--series", "antennas", "--title", r"$\frac{ 5$", "--out", f"a.{suffix}"]
    assert cli("plot", study.path, "shrink=1", *options).out == f"a.{suffix}\n"
    assert Path(f"a.{suffix}").read_bytes().startswith(start)


def test_launch_names_its_plots(capsys):
    run_small("run", solver="genie", snr_db=[0, 5], trials=2, plots=True, progress=True)
    told = capsys.readouterr().err
    for name in ("run/plots/ber-vs-snr_db.png", "run/plots/voer-vs-snr_db.png"):
        assert name in told and Path(name).exists()
