import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
from helpers import SMALL, toy

import sweep
from scenarios.codebook import make_codebook
from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from sweep.paper import claims, reproduce
from sweep.paper.claims import Claim, Jobs, Verdict, beats, below
from sweep.paper.readings import BASELINE, EQUAL_RESOURCES, ROUNDED_HANDOVER, STRONG_DIRECT_PATHS
from sweep.spec.jobs import Job, expand
from sweep.spec.loading import load_spec
from sweep.stats.sequential import Margin

DIRECT = "toys.py:direct"


@pytest.fixture
def saved(monkeypatch):
    """The figures, by path, in place of their files."""
    figures = {}
    monkeypatch.setattr(reproduce, "save", lambda f, path: figures.setdefault(path, f) and path)
    return figures


@pytest.fixture
def study(monkeypatch):
    """Give the study `snr` other claims, on small frames."""

    def change(*listed, **parameters):
        load = reproduce.load_spec
        small = SMALL | {"solver": ["genie", toy("direct")], "occupancy": 0.015} | parameters
        Path("small.yaml").write_text(json.dumps(small | {"snr_reference": "fixed"}))
        files = {"paper-snr": "small.yaml"}
        monkeypatch.setattr(
            reproduce, "load_spec", lambda s: load([files.get(str(x), x) for x in s])
        )
        monkeypatch.setitem(
            reproduce.STUDIES, "snr", replace(reproduce.STUDIES["snr"], claims=listed)
        )

    return change


def judged(**options):
    return sweep.reproduce("snr", out="paper", serial=True, progress=False, **options).to_pylist()


def trial_counts(folder):
    rows = sweep.open_run(folder).summary.to_pylist()
    return {(row["solver"], row["snr_db"]): row["trials"] for row in rows}


@pytest.mark.parametrize(
    ("counts", "general", "everywhere"),
    [
        ((9, 0, 0, 0), "holds", "holds"),
        ((8, 0, 1, 0), "holds in part", "holds in part"),
        ((8, 0, 1, 1), "holds in part", "holds in part"),
        ((5, 1, 0, 0), "mixed", "does not hold"),
        ((0, 1, 5, 0), "reversed in part", "does not hold"),
        ((0, 2, 0, 0), "does not hold", "does not hold"),
        ((0, 0, 3, 3), "no difference", "no difference"),
        ((0, 0, 6, 5), "undecided", "undecided"),
        ((0, 0, 0, 0), "not testable", "not testable"),
    ],
)
def test_the_rule_for_a_verdict(counts, general, everywhere):
    assert (Verdict(*counts).text(False), Verdict(*counts).text(True)) == (general, everywhere)


def test_a_curve_that_falls_to_a_floor_has_one():
    jobs = Jobs(expand(load_spec(["paper-baseline"])))
    (claim,) = (c for c in reproduce.STUDIES["baseline"].claims if "floor" in c.text)

    def met(floor):
        return [
            sum(w * (floor + 10 ** (-1 - job.values["snr_db"] / 5)) for w, job in terms) < 0
            for terms in claim.inequalities(jobs)
        ]

    assert met(0) == [True] * 3 and met(2e-3) == [True, True, False]


def test_trials_go_to_unresolved_points_until_none_is_left(study, saved, monkeypatch):
    monkeypatch.setitem(claims.MARGINS, "ber", Margin(0.1, 0.02))
    study(
        Claim("Sensing helps", "ber", beats("genie", DIRECT, snr_db=20)),
        Claim("40 dB beat 30", "ber", lambda j: below(j.of("genie")[3:], j.of("genie")[2:3])),
        snr_db=[0, 20, 30, 40], trials=8,
    )  # fmt: skip
    few = judged(trials=8)
    assert [row["verdict"] for row in few] == ["undecided"] * 2
    assert set(trial_counts("paper/snr").values()) == {8}
    assert judged(time_budget="0.001s") == few

    rows, counts = judged(), trial_counts("paper/snr")
    assert [row["verdict"] for row in rows] == ["holds", "no difference"]
    assert [row["trials_needed"] for row in rows] == [None, None]
    assert counts["genie", 0] == counts[DIRECT, 0] == counts[DIRECT, 40] == 8
    assert counts["genie", 20] == counts[DIRECT, 20] > 8
    assert 0.8 < counts["genie", 40] / few[1]["trials_needed"] < 2  # the count doubles
    assert judged() == rows and trial_counts("paper/snr") == counts

    first, second = pyarrow.csv.read_csv("paper/evidence-snr.csv").to_pylist()
    summary = sweep.open_run("paper/snr").summary.to_pylist()
    (direct,) = (row for row in summary if (row["solver"], row["snr_db"]) == (DIRECT, 20))
    assert (first["finding"], first["higher"]) == ("for", f"{DIRECT} snr_db=20")
    assert first["higher_mean"] == pytest.approx(direct["ber"])
    assert first["trials_lower"] > first["trials_higher"]
    assert (second["finding"], second["margin"]) == ("same", 0.02)


def test_a_solver_is_recomputed_once(study, saved):
    study(Claim("Sensing helps", "ber", beats("genie", DIRECT)), trials=8)
    judged(trials=300, seed=1)
    assert judged(redo="genie", seed=1)[0]["verdict"] == "holds"
    counts = trial_counts("paper/snr")
    assert 8 < counts["genie", 15] < counts[DIRECT, 15] == 300


def test_a_verdict_that_a_reading_reverses(study, cli):
    """With N0 fixed, more voxels bring more signal. At a given received SNR, they do not."""

    def at_most_thrice(jobs):
        return below(jobs.of("genie", occupancy=0.015), jobs.of("genie", occupancy=0.3), 3)

    study(
        Claim("A sparse scene has at most 3 times the BER", "ber", at_most_thrice),
        solver="genie", occupancy=[0.015, 0.3], snr_db=-3, trials=20,
    )  # fmt: skip
    status, out, _ = cli("reproduce", "snr", "--trials", "130", "--serial", "--out", "paper")
    (row,) = pyarrow.csv.read_csv("paper/claims-snr.csv").to_pylist()
    assert status == 0 and "with transmit SNR does not hold 0/1/0/0" in " ".join(out.split())
    point = pyarrow.csv.read_csv("paper/evidence-snr.csv").to_pylist()[0]
    line = re.search(
        r"\| its only point \| \*\*no\*\* (\S+) vs (\S+) \|",
        Path("paper/claims-snr.md").read_text(),
    )
    means = [point["lower_mean"], point["higher_mean"]]
    assert list(map(float, line.groups())) == pytest.approx(means, rel=0.05)
    assert (row["verdict"], row["received_verdict"]) == ("does not hold", "holds")
    assert row["depends_on"] == "SNR reference"
    assert trial_counts("paper/snr-transmit") == {("genie", -18): 130}
    assert sweep.open_run("paper/snr-received").summary["occupancy"].to_pylist() == [0.3]
    assert Path("paper/snr-transmit.png").exists()


def test_convergence_curves_average_the_same_trials(monkeypatch, saved):
    def curves():
        sweep.reproduce("convergence", out="paper", trials=2, **quiet)
        panels = saved.pop(Path("paper/convergence.pdf")).axes
        return np.concatenate([line.get_ydata() for axes in panels for line in axes.lines])

    load, quiet = reproduce.load_spec, {"serial": True, "progress": False}
    shrunk = {"grid": 3, "slots": 20, "iterations": 3}
    monkeypatch.setattr(reproduce, "load_spec", lambda sources: load([*sources, shrunk]))
    before = curves()
    more = {"solver": "al-isac", "trials": 6, "out": "paper/convergence", "plots": False}
    sweep.launch("paper-convergence", **shrunk, **more, **quiet)
    np.testing.assert_array_equal(curves(), before)


def test_every_study_runs_on_small_frames(monkeypatch, saved):
    load = reproduce.load_spec
    shrunk = {"grid": 3, "slots": 20, "iterations": 3}
    monkeypatch.setattr(reproduce, "load_spec", lambda sources: load([*sources, shrunk]))
    table = sweep.reproduce(
        out="paper", solver=toy("direct"), trials=1, serial=True, progress=False
    )
    assert set(table["study"].to_pylist()) == set(reproduce.NAMES)
    assert {Path(f"paper/{name}.pdf") for name in reproduce.NAMES} <= set(saved)
    legend = saved[Path("paper/pilots.pdf")].legends[0]
    assert DIRECT in [text.get_text() for text in legend.get_texts()]
    assert all(figure.axes[0].lines for figure in saved.values())
    assert table["verdict"].to_pylist().count("not testable") == 1
    widest = [["", "reversed in part", ""], *reproduce.claim_cells(table)]
    assert sum(max(map(len, column)) + 2 for column in zip(*widest, strict=True)) - 2 <= 80
    # One trial resolves nothing, and each point of each reading has its own cell.
    page = Path("paper/claims.md").read_text()
    assert page.count("| ?") == len(pyarrow.csv.read_csv("paper/evidence.csv"))
    assert "| pilot_ratio, snr_db | the preset |" in page and "| 0.35, 15 | ?" in page
    signs = ["verdict", "supporting", "contradicting", "undecided"]
    assert table.column_names[:10] == ["study", "claim", *signs, *(f"transmit_{n}" for n in signs)]
    judged_too = {"equal": 4, "matched": 4, "received": 5, "12x1": 4, "rounded": 17, "strong": 21}
    assert {n: len(table[f"{n}_verdict"].drop_null()) for n in judged_too} == judged_too


@pytest.mark.parametrize("reading", [{"snr_reference": "fixed"}, {"aps": 12, "antennas": 1}])
def test_readings_share_the_trials_of_points_that_they_leave_alone(reading):
    usual, read = (make_frame(Scenario(**given), 0, 0).observation for given in ({}, reading))
    assert np.array_equal(usual.Y, read.Y) and np.array_equal(usual.paths, read.paths)


def test_a_reading_changes_only_the_solvers_that_it_is_about():
    jobs = expand(load_spec(["paper-baseline", {"snr_db": 5}]))

    def changed(reading, name):
        read = [reading.apply(job) for job in jobs]
        return {job.solver: job.values[name] for job in read if name in job.values}

    assert changed(ROUNDED_HANDOVER, "handover") == {"al-isac": "hard"}
    assert changed(STRONG_DIRECT_PATHS, "variance_h") == {"al-isac": 8, "bi-isac": 8, BASELINE: 8}


def test_equal_resources_are_equal():
    given = {"users": 6, "antennas": 9, "snr_db": 5.0}
    jobs = (EQUAL_RESOURCES.apply(Job.at(solver, given)) for solver in (BASELINE, "genie"))
    baseline, other = (job.parts()[0] for job in jobs)
    resources = make_codebook(baseline.users, baseline.aps).any(2)  # [resource, user]
    assert other.receivers == len(resources) * baseline.antennas
    noise = [make_frame(scenario, 0, 0).observation.N0 for scenario in (baseline, other)]
    assert other.aps / noise[1] == pytest.approx(resources[:, 0].sum() / noise[0], rel=1e-3)


def test_bad_requests():
    Path("notes.txt").touch()
    with pytest.raises(sweep.InputError, match="Did you mean 'pilots'"):
        sweep.reproduce("pilot")
    with pytest.raises(sweep.InputError, match="holds other files"):
        sweep.reproduce("angles", out=".")
    with pytest.raises(sweep.InputError, match="only one of them"):
        sweep.reproduce(quick=True, time_budget="1min")
    with pytest.raises(sweep.InputError, match="Did you mean 'genie'"):
        sweep.reproduce(redo="geni")
    with pytest.raises(sweep.InputError, match="time_budget"):
        sweep.reproduce(time_budget="soon")
