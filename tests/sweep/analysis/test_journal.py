"""Figures for a journal: labels, limits, scales, and pgfplots."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import run_small
from matplotlib.backends.backend_agg import FigureCanvasAgg

import sweep
from sweep.analysis.figures.plot import draw
from sweep.analysis.figures.scales import log_scale
from sweep.analysis.figures.style import look, new_figure, styled
from sweep.analysis.figures.traces import draw_trace
from sweep.analysis.run import stored
from sweep.analysis.uncertainty import MetricReading

SOURCE = """
import numpy as np

def flat(obs, scale=1.0):
    return np.full(64, scale), np.ones((2, 15))

def rare(truth, estimate):
    return float(truth.trial == 0)

def signed(truth, estimate):
    return 5.0 if truth.trial == 0 else -0.1

def negative(truth, estimate):
    return -1.0 - truth.trial
"""
ONE_PANEL = {"shrink": 1, "antennas": 6}
LONG_TITLE = "The bit error rate of Bi-ISAC & the others with 25% pilots, at_all_SNRs " * 2


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """The scene is empty, so the MSE of `flat` is its option squared."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "mine.py").write_text(SOURCE)
    flat, *scores = (f"{folder}/mine.py:{name}" for name in ("flat", "rare", "signed", "negative"))
    scales = [0.0, 1e-15, 2e-11**0.5, 0.1]
    return run_small(folder / "run", solver=flat, score=scores, scale=scales, occupancy=0, trials=4)


def only_panel(run, filters=(), **request):
    (panel,) = draw(stored(run), [dict(filters)], **request).drawing.panels
    return panel


def heights(panel):
    return [point.y.value for point in panel.curves[0].points]


def test_a_tiny_value_is_not_drawn_as_zero(own):
    panel = only_panel(own, {"scale": [0, 2e-11**0.5, 0.1]}, y="mse")
    assert heights(panel) == pytest.approx([0, 2e-11, 1e-2], rel=1e-5, abs=0)
    assert panel.y.strip.edge <= 2e-11 and panel.y.strip.text == "0"
    # What is lost in the rounding of the others shares the strip, whose tick then says so.
    strip = only_panel(own, y="mse").y.strip
    assert 1e-30 < strip.edge <= 2e-11 and strip.text == f"$<10^{{{np.log10(strip.edge):.0f}}}$"

    heat = draw(stored(own), x="scale", heatmap="snr_db", y="mse").drawing
    zero, *others = (cell.color for cell in heat.panels[0][1])
    assert zero not in others
    axes = new_figure(3, 2).subplots()
    draw_trace(axes, "mse", [1e-2, 2e-11, 0], look("genie"), "")
    assert axes.yaxis.get_transform().linthresh <= 2e-11


def test_a_bar_just_below_a_decade_does_not_end_in_the_strip_of_zero():
    reads = [MetricReading(0.016, 0.0094, 0.027), MetricReading(0, 0, 0.003)]
    assert log_scale("BLER", reads, references=[]).strip.edge <= 0.0094


def test_a_bar_reaches_below_zero_only_if_a_trial_does(own):
    row = own.summary.to_pylist()[0]
    assert row["rare_low"] < 0 < row["rare"] and row["signed_low"] < 0 < row["signed"]
    for metric, low in (("rare", 0), ("signed", row["signed_low"])):
        (axes,) = sweep.plot(own, y=metric).axes
        bars = np.concatenate([bars.get_segments() for bars in axes.collections])
        assert bars[..., 1].min() == low


def test_scales_apply_to_any_metric(own, study):
    assert heights(only_panel(own, y="rare", scale="db")) == pytest.approx([-6.0206] * 4, abs=1e-4)
    assert sweep.plot(own, y="rare", scale="log").axes[0].get_yscale() == "log"
    figure = sweep.plot(study, y="ber,mse", scale="linear,dB", **ONE_PANEL)
    assert [axes.get_ylabel() for axes in figure.axes] == ["BER", "Voxel MSE (dB)"]

    panel = only_panel(study, ONE_PANEL | {"solver": "genie"}, y="ber", scale="db")
    noisy, *_, clean = panel.curves[0].points
    expected = [noisy.row[name] for name in ("ber", "ber_seen_high")]
    assert [noisy.y.value, noisy.y.high] == pytest.approx(10 * np.log10(expected))
    assert clean.row["ber"] == 0 and clean.y.value == panel.y.strip.place < noisy.y.value


def test_limits_are_kept_and_what_they_cut_off_is_counted(study):
    figure = sweep.plot(study, xlim="-6:", ylim=(1e-9, 1), solver="genie", **ONE_PANEL)
    (axes,) = figure.axes
    assert (axes.get_xlim()[0], axes.get_ylim(), axes.get_yscale()) == (-6, (1e-9, 1), "log")
    clean = sweep.summary(study, solver="genie", **ONE_PANEL)["ber"].to_pylist().count(0)
    assert clean and f"not shown: {clean} point" in figure.get_label()


def test_labels_replace_solvers_metrics_axes_and_values(study):
    labels = [
        "genie=Bound ($5)",
        "BER=Bit errors",
        "snr_db=$E_s/N_0$",
        "antennas=3=$M=3$",
        "antennas=$M$",
    ]
    figure = sweep.plot(study, solver="genie", label=labels)
    assert [text.get_text() for text in figure.legends[0].texts] == [r"Bound (\$5)"]
    assert [axes.get_title() for axes in figure.axes] == ["$M=3$", "$M$ = 6"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("$E_s/N_0$", "Bit errors")


def test_an_option_named_like_an_argument_is_still_a_filter(own):
    (axes,) = sweep.plot(own, y="mse", scale=0.1).axes
    assert axes.get_xlabel() == "solver"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--y negative --scale log", "negative values"),
        ("--scale decibel", "Valid choices"),
        ("--y ber,mse,rare --scale log,db", "one for each"),
        ("--xlim 0 1", "LOW,HIGH"),
        ("--ylim 1,0.1", "lower end first"),
        ("--ylim 0,1", "only positive limits"),
        ("--ylim nan,1", "not finite"),
        ("--xlim 7,", "leaves nothing"),
        ("--x solver --xlim 0,1", "not a number"),
        ("--xscale log", "not always positive"),
        ("--heatmap snr_db --ylim 1,2", "takes no"),
        ("--label bre=x", "Did you mean 'ber'"),
        ("--label ber", "OLD=NEW"),
        (r"--label ber=$\nosuch$", "leave it to LaTeX"),
        ("--out a.eps", ".tex"),
        ("--roc", "score=auc"),
        ("--false-alarm 0.1", "score=pd"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_fix(cli, own, arguments, message):
    status, _, err = cli("plot", own.path, *arguments.split())
    assert status == 2 and message in " ".join(err.split())


@pytest.mark.parametrize("options", [{"antennas": 6}, {"heatmap": "antennas"}])
def test_no_text_is_clipped(study, options):
    labels = {"genie": "An oracle that knows the data, and the scene, " * 2, "ber": "Errors " * 15}
    figure = sweep.plot(
        study, solver="genie", title=LONG_TITLE + "x" * 70, label=labels, footnote=True, **options
    )
    with styled():
        FigureCanvasAgg(figure).draw()
        drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= figure.get_figwidth()
    assert drawn.y0 >= 0 and drawn.y1 <= figure.get_figheight()
    assert figure.axes[0].bbox.height > 1.2 * figure.dpi


def test_pgfplots_holds_the_summary(cli, study):
    arguments = ["--y", "mse", "--title", r"50% of \input", "--label", r"genie=$\bm{v}$ & co"]
    assert (
        cli(
            "plot",
            study.path,
            "snr_db=-5,5",
            "shrink=1",
            "antennas=3",
            *arguments,
            "--out",
            "a.tex",
        ).out
        == "a.tex\n"
    )
    latex = Path("a.tex").read_text()
    assert r"50\% of \textbackslash{}input" in latex and r"{$\bm{v}$ \& co}" in latex
    curve = latex.partition("% bi-isac\n")[2].partition("% turbo-ep\n")[0]
    rows = sweep.summary(study, solver="bi-isac", snr_db=[-5, 5], antennas=3).to_pylist()
    values = np.array(re.findall(r"^  ([-\d]\S*) (\S+) \\\\", curve, re.M), float)
    np.testing.assert_allclose(values, [[row["snr_db"], row["mse"]] for row in rows], rtol=1e-7)
    for row in rows:
        assert f"({row['snr_db']:g},{row['mse_seen_high']:.8g})" in curve


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") or os.environ.get("CI")), reason="needs LaTeX")
def test_pgfplots_compiles_in_ieeetran_and_fits_its_columns(study, own):
    detection = run_small("roc", solver="genie,bi-isac", score="auc", snr_db=-10, trials=10)
    plots = [
        (study, ONE_PANEL | {"title": LONG_TITLE, "label": {"snr_db": "$E_s/N_0$"}}),
        (study, {"y": "ber,mse", "scale": "log,db", "series": "antennas", "shrink": 1}),
        (study, {"heatmap": "antennas", "solver": "genie,bi-isac", "footnote": True}),
        (study, ONE_PANEL | {"x": "ber", "y": "iou"}),
        (study, ONE_PANEL | {"x": "solver", "snr_db": 5}),
        (own, {"y": "mse", "ylim": "1e-3,2e-3", "xlim": "0.09,0.1001"}),
        (own, {"y": "rare,signed,negative"}),
        (detection, {"roc": True}),
    ]
    body = ""
    for number, (run, options) in enumerate(plots):
        sweep.plot(run, out=f"{number}.tex", **options)
        kind = "figure*" if "figure*" in Path(f"{number}.tex").read_text() else "figure"
        body += rf"\begin{{{kind}}}\centering\input{{{number}}}\caption{{A}}\end{{{kind}}}"
    preamble = r"\documentclass[journal]{IEEEtran}\usepackage{pgfplots}"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}Text{body}\end{{document}}")
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "paper",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout
    assert "Missing character" not in Path("paper.log").read_text("latin-1")
