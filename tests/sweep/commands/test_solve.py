"""`solve` scores an exported file as the sweep scores that trial."""

import numpy as np
import pytest
from helpers import SMALL, results, run_small

import sweep

CODED = {"code": "ldpc", "slots": 60, "snr_db": -2}
WALK = {"channels": "room", "scene": "furniture", "subcarriers": 4, "antennas": 4, "snapshots": 2}


def exported(**sweep_):
    folder = sweep.export(SMALL | sweep_, trials=1, out="set", serial=True, progress=False)
    return folder / "frame-000000.npz"


def test_a_coded_frame_is_decoded():
    file = exported(**CODED)
    (solved,) = sweep.solve(file, solver="genie", score="nmse,gmi").to_pylist()
    run = run_small("run", solver="genie", score="nmse,gmi", trials=1, **CODED)
    (row,) = run.summary.to_pylist()
    for name in ("ber", "bler", "coded_ber", "gmi"):
        assert solved[name] == pytest.approx(row[name], rel=1e-4), name
    written, sent = np.load(solved["estimate"]), np.load(file)
    assert written["llr"].shape == (*written["X"].shape, 2) and solved["nmse"] is not None
    assert np.mean(written["information"] != sent["information"]) == solved["coded_ber"]
    assert solved["coded_ber"] < solved["ber"]


def test_a_walk_is_solved_or_refused_by_name():
    file = exported(**WALK)
    (solved,) = sweep.solve(file, solver="backprojection", score="f_25cm").to_pylist()
    (row,) = results(run_small("run", solver="backprojection", score="f_25cm", trials=1, **WALK))
    assert solved["f_25cm"] == pytest.approx(row["f_25cm"]) and solved["iou"] == row["iou"]
    assert solved["ber"] == row["bit_errors"] / row["bits"]
    assert len(np.load(solved["estimate"])["X"]) == 2
    with pytest.raises(sweep.InputError, match=r"bi-isac does not support .*walk.*backprojection"):
        sweep.solve(file, solver="bi-isac", overwrite=True)


def test_what_is_ignored_is_named(capsys):
    sweep.solve(exported(), solver="blind", damping_v=0.5, score="auc")
    said = " ".join(capsys.readouterr().err.split())
    assert "blind ignores damping_v" in said and "does not measure auc" in said
