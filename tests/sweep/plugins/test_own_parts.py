"""Users' worlds, metrics, data files and imagers."""

from pathlib import Path

import numpy as np
import pytest
from helpers import results, run_small
from scipy import stats

import sweep

ROOM = {"channels": "room", "subcarriers": 4, "bandwidth_hz": "50MHz", "snr_db": 30, "trials": 3}
PARTS = """
import functools, os
from pathlib import Path
import numpy as np

def clock(room, rng, offset_ns: float = 0.0):
    delays = 1e-9 * offset_ns * rng.standard_normal(room.G.shape[2])
    return room.G * np.exp(-2j * np.pi * room.geometry.frequencies[:, None, None] * delays)

def silent(room, rng):
    room.geometry.user_positions[:] = room.v[:] = room.G[:] = 0
    return room.G

def flat(room, rng): return room.G[0]
def undefined(room, rng): return room.G * np.nan
def forgetful(room, rng): room.G *= 2
def raising(room, rng): return open("absent.npy")
def endless(room, rng):
    while True: pass

def balance(truth, estimate):
    return float((estimate.occupied > 0.5).sum() - truth.v.sum() + truth.trial)
def margin(truth, estimate): return -10 * np.log10(truth.observation.N0) + truth.trial % 2
def cost(truth, estimate, price: float = 1.0): return price * truth.trial
cost.higher_is_better = False
def many(truth, estimate): return estimate.v
def nan(truth, estimate): return np.nan
def dividing(truth, estimate): return 1 / 0
def ber(truth, estimate): return 0.0

@functools.cache
def load(path):
    with open(os.environ["LOADS"], "a") as log:
        print(os.getpid(), file=log)
    return np.load(path)

def learned(obs, weights: Path = Path("w.npy")): return load(weights)
def required(obs, weights: Path): return np.load(weights)
def logging(obs, folder: Path = Path("logs")): return np.full(obs.grid, folder.name == "logs")
def textual(obs, weights="w.npy"): return np.load(weights)
def narrow(obs): return np.zeros(len(obs.B)), obs.Y[:2, obs.Xp.shape[1]:]
def bouncing(obs, coverage: int = 1, tx_power_dbm: float = 0.0): return np.zeros(len(obs.B))
"""


@pytest.fixture(autouse=True)
def parts(monkeypatch):
    Path("parts.py").write_text(PARTS)
    np.save("w.npy", np.zeros(64))
    monkeypatch.setenv("LOADS", str(Path("loads").absolute()))


def room(out="run", **changes):
    return run_small(out, **({"solver": "omp"} | ROOM | changes))


def column(run, name, **filters):
    return run.read(columns=name, **filters)[name].to_pylist()


def edit():
    Path("parts.py").write_text(PARTS + "\n# mended\n")


def test_a_world_that_changes_nothing_gives_the_rooms_rows():
    run = room(channels="room,parts.py:clock", offset_ns=[0, 20])
    rows = {(r["channels"], r["offset_ns"]): r for r in run.summary.to_pylist()}
    assert set(rows) == {("room", None), ("parts.py:clock", 0), ("parts.py:clock", 20)}
    same, late = rows["parts.py:clock", 0], rows["parts.py:clock", 20]
    plain = rows["room", None]
    assert [same[n] for n in ("ber", "iou", "mse")] == [plain[n] for n in ("ber", "iou", "mse")]
    assert late["mse"] != plain["mse"]


def test_a_world_changes_neither_the_noise_nor_what_solvers_are_told():
    drawn = {
        name: next(iter(sweep.frames(**ROOM | {"channels": name})))
        for name in ("room", "parts.py:silent")
    }
    plain, silent = drawn.values()
    assert not silent.G.any() and silent.v.any() and silent.observation.N0 == plain.observation.N0
    assert silent.observation.geometry.user_positions.all()
    assert np.mean(abs(silent.observation.Y) ** 2) == pytest.approx(plain.observation.N0, rel=0.2)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"channels": "parts.py:flat"}, "shape (12, 2). Expected the channel, of shape (4, 12, 2)"),
        ({"channels": "parts.py:undefined"}, "NaN"),
        ({"channels": "parts.py:forgetful"}, "returned NoneType"),
        ({"channels": "parts.py:raising"}, "world parts.py:raising raised FileNotFoundError"),
        ({"channels": "parts.py:endless", "trial_timeout": 0.1}, "The world exceeded"),
        ({"score": "parts.py:many"}, "ndarray of shape (64,). Expected one real number"),
        ({"score": "parts.py:nan"}, "returned nan"),
        ({"score": "parts.py:dividing"}, "metric parts.py:dividing raised ZeroDivisionError"),
        ({"solver": "parts.py:narrow"}, "obs.subcarriers has an observation for each"),
    ],
)
def test_a_fault_fails_its_trials_and_names_its_cause(part, message):
    errors = column(room(**part), "error")
    assert len(errors) == 3 and all(message in error for error in errors)


@pytest.mark.parametrize("part", [{"channels": "parts.py:clock"}, {"score": "parts.py:balance"}])
def test_it_resumes_and_is_never_mixed_with_a_changed_one(part):
    room(**part | {"trials": 2})
    assert results(room(**part)) == results(room("whole", **part))
    edit()
    (label,) = part.values()
    with pytest.raises(sweep.InputError, match=f"has changed.*--redo {label}"):
        room(**part)
    assert len(room(redo=label, **part | {"trials": 1}).trials) == 1


def test_a_mended_world_replaces_only_its_own_failures():
    room(channels="room,parts.py:flat")
    Path("parts.py").write_text(PARTS.replace("room.G[0]", "room.G"))
    run = room(channels="parts.py:flat", trials=1)
    assert run.summary["trials"].to_pylist() == [1, 3] and not any(column(run, "error"))


def test_replay_runs_the_kept_code_only_when_it_is_named():
    run = room(channels="parts.py:clock", offset_ns=5, score="parts.py:balance")
    Path("parts.py").unlink()
    with pytest.raises(sweep.InputError, match=r"add channels=parts\.py:clock"):
        sweep.replay(run)
    plain = sweep.replay(run, channels="parts.py:clock", trial=1)
    scored = sweep.replay(run, channels="parts.py:clock", score="parts.py:balance", trial=1)
    assert plain.matches and scored.matches
    assert scored.counts.keys() - plain.counts.keys() == {"balance"}


def test_a_metric_has_students_interval():
    run = run_small("run", solver="genie", snr_db=-8, score="parts.py:balance", trials=6)
    rows, (row,) = run.trials.to_pylist(), run.summary.to_pylist()
    values = [r["false_positives"] - r["false_negatives"] + r["trial"] for r in rows]
    assert [r["balance"] for r in rows] == values
    expected = np.mean(values), *stats.t.interval(0.95, 5, np.mean(values), stats.sem(values))
    own = [name for name in run.summary.column_names if name.startswith("balance")]
    assert own == ["balance", "balance_low", "balance_high"]
    assert [row[name] for name in own] == pytest.approx(expected)


def test_a_search_and_a_stopping_rule_use_a_metric():
    how = {"solver": "genie", "grid": 3, "score": "parts.py:margin", "snr_reference": "transmit"}
    how |= {"serial": True, "progress": False}
    table = sweep.threshold("snr_db=-10:10", target="margin=-3", min_trials=8, **how)
    (row,) = table.to_pylist()
    assert row["crossing"] == pytest.approx(-3.5, abs=0.05) and row["low"] < -3.5 < row["high"]
    run = sweep.launch(stop_on="margin", target_width="1%", plots=False, **how)
    (row,) = run.summary.to_pylist()
    assert row["stop_reason"] == "target_width" and 150 < row["trials"] < 250  # (2·1.96·.5/.155)²


def test_a_metrics_options_are_axes():
    run = room(score="parts.py:cost", price=[1, 3])
    assert run.summary["cost"].to_pylist() == [1, 3]
    assert set(sweep.compare(run, "price=1", "price=3", metrics="cost")["wins"].to_pylist()) == {2}


def test_part_of_the_trials_never_passes_for_all(capsys):
    room(score="parts.py:balance", trials=2)
    assert room().summary["balance"].to_pylist() == [None]
    assert "add score=parts.py:balance" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"score": "parts.py:ber"}, "'ber' is taken"),
        ({"score": "parts.py:narrow"}, "cannot be called with the truth and an estimate"),
        ({"channels": "parts.py:narrow"}, "cannot be called with a room and a generator"),
        ({"channels": "parts.py"}, "Write parts.py:NAME"),
        ({"channels": "absent.py:f"}, "World file absent.py does not exist"),
        ({"solver": "parts.py:required"}, "Add weights=FILE"),
        ({"solver": "parts.py:learned", "weights": "absent.npy"}, "Cannot read absent.npy"),
        (
            {"score": "parts.py:cost", "stop_on": "cost", "trials": None, "error_floor": 0.1},
            "not an error rate",
        ),
    ],
)
def test_bad_input_is_refused_before_the_run(given, message):
    with pytest.raises(sweep.InputError, match=message):
        room(**given)
    assert not Path("run").exists()


def test_changed_weights_make_rows_of_their_own():
    room(solver="parts.py:learned", trials=2)
    np.save("w.npy", np.ones(64))
    run = room(solver="parts.py:learned")
    found = sorted((r["trials"], r["false_positives"]) for r in run.summary.to_pylist())
    assert found == [(2, 0), (3, 3 * 61)]
    assert len(Path("loads").read_text().split()) == 2  # once for each model
    Path("w.npy").unlink()
    for weights in run.summary["weights"].to_pylist():
        assert sweep.replay(run, solver="learned", weights=weights).matches


def test_what_only_looks_like_a_data_file(capsys):
    assert column(room("a", solver="parts.py:logging"), "false_positives") == [61] * 3
    room("b", solver="parts.py:textual")
    assert "`weights: Path`" in capsys.readouterr().err


def test_an_imager_has_no_data_metrics_and_resumes():
    room(solver="parts.py:learned", trials=2)
    (row,) = room(solver="parts.py:learned").summary.to_pylist()
    assert [row[n] for n in ("ber", "ser", "fer", "goodput", "bit_errors")] == [None] * 5
    assert (row["trials"], row["failed"], row["voer"]) == (3, 0, 3 / 64)
    with pytest.raises(sweep.InputError, match="have no ber"):
        room("other", solver="parts.py:learned", trials=None, target_errors=5)


def test_a_released_solver_keeps_names_that_are_now_ours():
    run = room(solver="parts.py:bouncing", coverage=[1, 2], tx_power_dbm=3)
    assert column(run, "coverage") == [1] * 3 + [2] * 3 and column(run, "tx_power_dbm") == [3] * 6


def test_all_travel_to_workers_from_a_notebook():
    scale = 0.5

    def weaker(room, rng):
        return scale * room.G

    def gain(truth, estimate):
        return abs(truth.G).sum() + estimate.v.sum()

    np.save("w.npy", np.full(64, 0.25))
    given = {"channels": weaker, "score": gain, "solver": "parts.py:learned", "trials": 40}
    on_ray = room("ray", serial=False, cpus=1, **given)
    assert len(Path("loads").read_text().split()) == 1
    assert results(on_ray) == results(room(**given)) and min(column(on_ray, "gain")) > 16
