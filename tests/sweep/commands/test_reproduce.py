from pathlib import Path

import pytest
from helpers import SMALL, run_small, toy

import sweep
from sweep.paper import reproduce
from sweep.paper.claims import Claim, Verdict, beats, rises_less
from sweep.storage.run import stored


def test_verdicts_follow_the_data():
    run = run_small("run", solver=["genie", "turbo-ep", toy("direct")], snr_db=[20, 40], trials=60)

    def verdict(inequalities):
        return Claim("", "ber", inequalities).judge(stored(run))

    assert verdict(beats("genie", "toys.py:direct")).text == "holds"
    assert verdict(beats("toys.py:direct", "genie")).text == "does not hold"
    assert verdict(beats("genie", "turbo-ep")) == Verdict(0, 0, 2)
    assert verdict(rises_less("genie", "genie", {"snr_db": 40}, {"snr_db": 20})).text == "undecided"


def test_every_study_runs_on_small_frames(monkeypatch):
    load = reproduce.load_spec
    shrunk = {"grid": 3, "slots": 20, "iterations": 3}
    monkeypatch.setattr(reproduce, "load_spec", lambda sources: load([*sources, shrunk]))
    monkeypatch.setattr(
        reproduce, "save", lambda figure, path: saved.setdefault(path, figure) and path
    )
    saved = {}
    table = sweep.reproduce(
        out="paper", solver=toy("direct"), trials=2, serial=True, progress=False
    )
    assert set(table["study"].to_pylist()) == set(reproduce.NAMES)
    assert {Path(f"paper/{name}.pdf") for name in reproduce.NAMES} <= set(saved)
    legend = saved[Path("paper/pilots.pdf")].legends[0]
    assert "toys.py:direct" in [text.get_text() for text in legend.get_texts()]
    assert all(figure.axes[0].lines for figure in saved.values())
    assert all(r["supporting"] + r["contradicting"] + r["undecided"] for r in table.to_pylist())


def test_a_claim_that_fails_is_tried_with_the_transmit_reference(monkeypatch, cli):
    load = reproduce.load_spec
    monkeypatch.setattr(
        reproduce,
        "load_spec",
        lambda s: load([*s, SMALL | {"solver": "genie", "occupancy": "0.1"}]),
    )
    noise_helps = Claim(
        "Noise helps", "ber", lambda jobs: [[(1, jobs.of("genie")[0]), (-1, jobs.of("genie")[-1])]]
    )
    study = reproduce.STUDIES["snr"]
    monkeypatch.setitem(
        reproduce.STUDIES, "snr", type(study)(study.figure, [noise_helps], study.transmit)
    )
    status, out, _ = cli("reproduce", "snr", "--trials", "30", "--serial", "--out", "paper")
    assert status == 0 and out.count("does not hold (0/1/0)") == 2
    assert set(sweep.open_run("paper/snr-transmit").summary["snr_reference"].to_pylist()) == {
        "transmit"
    }
    assert Path("paper/snr-transmit.png").exists() and Path("paper/claims-snr.csv").exists()


def test_bad_requests():
    Path("notes.txt").touch()
    with pytest.raises(sweep.InputError, match="Did you mean 'pilots'"):
        sweep.reproduce("pilot")
    with pytest.raises(sweep.InputError, match="holds other files"):
        sweep.reproduce("angles", out=".")
