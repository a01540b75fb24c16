"""Coded error rates, soft scores, the ROC and impairments, from a sweep to its tables."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, results, run_small
from roc_study import true_auc, true_pd

import sweep

SCENE = np.arange(512).reshape(8, 8, 8) % 8 == 0
KNOWS_THE_SCENE = """
import numpy as np

def gaussian(obs):
    return 2.0 * (np.arange(512) % 8 == 0) + np.random.normal(size=512)
"""


def test_a_run_gives_the_closed_form_at_every_false_alarm_rate():
    np.save("scene.npy", SCENE)
    Path("own.py").write_text(KNOWS_THE_SCENE)
    given = {"solver": "own.py:gaussian", "scene": "scene.npy", "grid": 8, "score": "auc,pd"}
    stored = []
    for false_alarm in (0.01, 0.2):
        run = run_small("roc", trials=80, false_alarm=false_alarm, **given)
        (row,) = run.summary.to_pylist()
        assert row["auc_ci_low"] < true_auc(2) < row["auc_ci_high"] < row["auc_ci_low"] + 0.01
        assert row["pd_ci_low"] < true_pd(2, false_alarm) < row["pd_ci_high"]
        assert row["pd_ci_high"] - row["pd_ci_low"] < 0.05 and row["false_alarm"] == false_alarm
        stored.append(run.trials["seconds"])
    assert stored[0] == stored[1]  # no trial ran again


def test_asking_for_scores_changes_no_other_result():
    given = {"solver": "bi-isac,scma-irs-mpa,turbo-ep", "snr_db": 0, "trials": 3}
    plain = results(run_small("plain", **given))
    scored = results(run_small("scored", score="nmse,gmi,auc", **given))
    for without, row in zip(plain, scored, strict=True):
        added = {name for name in row if row[name] != without[name]}
        assert added == {"nmse", "gmi", "roc_values", "roc_occupied", "roc_empty"}
        assert 0 < row["gmi"] <= 2 and 0 <= row["nmse"] < 1


def test_a_solver_without_ratios_has_no_coded_results():
    def hard(obs):
        return np.zeros(len(obs.B)), np.linalg.pinv(obs.H) @ obs.Y[:, obs.Xp.shape[1] :]

    run = run_small("hard", solver=hard, code="ldpc", score="gmi,nmse", trials=2)
    (row,) = run.summary.to_pylist()
    assert row["failed"] == 0 and row["ber"] is not None
    assert [row[name] for name in ("bler", "coded_ber", "goodput", "gmi", "nmse")] == [None] * 5


def test_codeword_errors_stop_a_point_and_cost_goodput():
    rule = {"stop_on": "bler", "target_errors": 8, "min_trials": 4, "max_trials": 40}
    run = run_small("coded", solver="genie", code="ldpc", snr_db=[-3, 20], **rule)
    noisy, clean = run.summary.to_pylist()
    assert (noisy["stop_reason"], clean["stop_reason"]) == ("target_errors", "max_trials")
    assert noisy["bler_low"] < noisy["bler"] < noisy["bler_high"]
    peak = 2 * 15 / 20  # two users' information bits in 20 slots
    assert (clean["bler"], clean["coded_ber"], clean["goodput"]) == (0, 0, peak)
    assert noisy["goodput"] == pytest.approx(peak * (1 - noisy["bler"]))


@pytest.mark.slow
def test_the_impairments_of_the_manual():
    page = (ROOT / "docs" / "own-world.md").read_text("utf-8")
    Path("radio.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[1])
    commands = re.findall(r"impairment=(radio.py:\w+) (\w+)=(\S+)", page)
    assert len(commands) == 3
    for function, option, values in commands:
        given = {"solver": "turbo-ep", "snr_db": 10, "impairment": function, option: values}
        run = sweep.launch(out=option, trials=10, serial=True, plots=False, **given)
        ber = run.summary["ber"].to_pylist()
        worst, best = (ber[0], ber[-1]) if option == "adc_bits" else (ber[-1], ber[0])
        assert worst > 0.005 and best < worst / 5
