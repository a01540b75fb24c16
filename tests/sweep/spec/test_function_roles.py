"""Layouts and impairments as users' functions, and built-in metrics in `score`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run_small

import sweep
from sweep.spec.jobs import expand
from sweep.spec.loading import load_spec

ROOM = {"channels": "room", "room_m": "3x2x2", "antennas": 4, "subcarriers": 2, "solver": "omp"}
FUNCTIONS = """
import numpy as np

def row(room_m, height: float = 1.5, count: int = 2):
    return {"aps": [[room_m[0] * (n + 1) / 4, 0.1, height] for n in range(count)]}

def drawn(room_m): return {"aps": room_m * np.random.uniform(0.2, 0.8, (2, 3))}
def unseeded(room_m): return {"aps": room_m * np.random.default_rng().uniform(0.2, 0.8, (2, 3))}
def bare(room_m): return [[1, 1, 1]]
def broken(room_m): return {"aps": [[1, 1, 1 / 0]]}
def undefined(room_m): return {"aps": [[1, 1, np.nan]]}
def doubling(room_m, aps=2): return row(room_m, count=aps + 1)
def louder(signal, rng, gain: float = 1.0): return signal.G @ signal.X + gain * signal.noise
def nmse(truth, estimate): return 7.0
"""


@pytest.fixture(autouse=True)
def _functions():
    Path("lab.py").write_text(FUNCTIONS)


def test_a_layout_function_gives_the_rows_of_its_positions():
    computed = run_small("a", layout="lab.py:row", height=[0.5, 1.5], count=3, trials=2, **ROOM)
    assert computed.summary["layout"].to_pylist() == ["lab.py:row"] * 2
    assert computed.summary["aps"].to_pylist() == [3, 3]
    columns = ["bit_errors", "voxel_mse", "coverage"]
    for height in (0.5, 1.5):
        positions = {"aps": [[x, 0.1, height] for x in (0.75, 1.5, 2.25)]}
        written = run_small(f"b{height}", layout=positions, trials=2, **ROOM)
        rows = computed.read(height=height, columns=columns).to_pylist()
        assert rows == written.read(columns=columns).to_pylist()

    with pytest.raises(sweep.InputError, match=r"layout=lab\.py:row"):
        sweep.replay(computed, height=0.5)  # it would run the stored code
    assert sweep.replay(computed, height=0.5, layout="lab.py:row").matches
    Path("lab.py").write_text(FUNCTIONS.replace("0.1, height", "0.2, height"))
    with pytest.raises(sweep.InputError, match="has changed"):
        run_small("a", layout="lab.py:row", height=0.5, count=3, trials=3, **ROOM)


def test_its_options_belong_to_its_own_points_alone():
    layouts = ["lab.py:row", "none", {"aps": [[1, 1, 1]]}]
    jobs = expand(load_spec([ROOM, {"layout": layouts, "height": [1, 1.5]}]))
    assert [job.values.get("height") for job in jobs] == [1, 1.5, None, None]


def test_the_global_generator_gives_one_layout_and_stays_as_it_was():
    np.random.seed(3)
    sweep.plan(layout="lab.py:drawn", measure=False, **ROOM)
    assert np.random.random() == np.random.RandomState(3).random()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"layout": "lab.py:row", "height": [1, 5]}, "outside the room"),
        ({"layout": "lab.py:unseeded"}, "other positions each time"),
        ({"layout": "lab.py:bare"}, "returned list"),
        ({"layout": "lab.py:broken"}, r"ZeroDivisionError.*\(lab\.py:\d+\)"),
        ({"layout": "lab.py:undefined"}, "lab.py:undefined"),
        ({"layout": "lab.py:doubling"}, "is given aps=2, but places 3"),
        ({"layout": "lab.py"}, "names no function"),
        ({"impairment": "doppler"}, "no built-in impairment"),
        ({"impairment": "lab.py:bare"}, "a signal and a generator"),
        ({"score": "gmii"}, "Did you mean 'gmi'"),
        ({"score": "f_10cm", "channels": "gaussian", "solver": "genie"}, "channels=room"),
        ({"score": "bler"}, "code=ldpc"),
        ({"score": "nmse,lab.py:nmse"}, "Rename the function"),
        ({"snapshots": 3}, "omp does not support snapshots=3"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plan(measure=False, **ROOM | given)


def test_an_impairments_options_are_axes_of_its_own_points():
    jobs = expand(load_spec(["solver=genie", "impairment=none,lab.py:louder", "gain=1,2"]))
    found = [(job.values["impairment"], job.values.get("gain")) for job in jobs]
    assert found == [(None, None), ("lab.py:louder", 1), ("lab.py:louder", 2)]


def test_built_in_scores_are_asked_for_by_name_or_by_a_rule():
    spec = load_spec(["score=GMI,ber,lab.py:nmse", "stop_on=auc,nmse", "target_width=0.1"])
    assert spec.scores == ("gmi", "auc")
    assert [name for name, _ in spec.own_metrics] == ["nmse"]  # as before it was built in
