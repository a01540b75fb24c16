from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError
from sweep.parameters.declared import NAMES, PARAMETERS
from sweep.parameters.values import parse_values


@pytest.mark.parametrize(
    ("name", "raw", "expected"),
    [
        ("occupancy", "1e-3", [0.001]),
        ("occupancy", "1.5%", [0.015]),
        ("occupancy", " 1.5 % ", [0.015]),
        ("occupancy", "1:1:3%", [0.01, 0.02, 0.03]),
        ("occupancy", "log:1e-3:1e-1:3", [0.001, 0.01, 0.1]),
        ("snr_db", "15 dB", [15]),
        ("snr_db", "−5, 0, 5", [-5, 0, 5]),
        ("snr_db", "5:5:20", [5, 10, 15, 20]),
        ("snr_db", "10:-5:0, 30", [10, 5, 0, 30]),
        ("snr_db", "0:4:10", [0, 4, 8]),
        ("snr_db", np.arange(2), [0, 1]),
        ("snr_db", range(2), [0, 1]),
        ("critical_angle_deg", "60°", [60]),
        ("pilot_ratio", "0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("pilot_ratio", 0.1 + 0.2, [0.3]),
        ("users", "1:3", [1, 2, 3]),
        ("slots", "1e3", [1000]),
        ("modulation", "QPSK,16-QAM", [4, 16]),
        ("grid", "8, 8X8x4", ["8x8x8", "8x8x4"]),
        ("blockage", "Geometric", ["geometric"]),
        ("trace", "Yes", [True]),
        ("assumed_occupancy", "none,2%", [None, 0.02]),
        ("time_budget", "8h", [28_800]),
        *(
            ("time_budget", text, [5400])
            for text in ("01:30:00", "1h30m", "1 hour 30 min", "1.5hrs")
        ),
        ("time_budget", "2-00:00:01", [172_801]),
        *(
            ("snr_db", raw, [0, -5, 10])
            for raw in (
                "[0 -5 10]",
                "[0;-5;10]",
                "(0,-5,10)",
                "{0, -5, 10}",
                "0 -5 10",
                "[0 -5 10]';",
                ["0 -5 10"],
                "[0:-5:-5 10 dB]",
                "np.array([0, -5, 10])",
                [[0, -5, 10]],
                np.array([[0, -5, 10]]),
                np.array([[0], [-5], [10]]),
            )
        ),
        ("snr_db", "[0 : 5 : 10]", [0, 5, 10]),
        ("snr_db", "- 5", [-5]),
        ("snr_db", "linspace(0, 10, 3)", [0, 5, 10]),
        ("snr_db", "np.arange(0,10,5)", [0, 5]),
        ("snr_db", np.arange(-1, 1.1, 0.2), [n / 5 for n in range(-5, 6)]),
        ("snr_db", np.arange(-50, 50.001, 0.01), [n / 100 for n in range(-5000, 5001)]),
        ("snr_db", np.arange(-1, 1.1, 0.2, dtype=np.float32), [n / 5 for n in range(-5, 6)]),
        ("snr_db", np.linspace(0, 1, 4), [0, 0.333333333333, 0.666666666667, 1]),
        ("variance_h", np.array([1e-20, 1e-10, 1]), [1e-20, 1e-10, 1]),
        ("pilot_ratio", np.float32(0.1), [0.1]),
        ("pilot_ratio", np.float32([0.1, 0.3]), [0.1, 0.3]),
        ("pilot_ratio", "[1/4 10^-1]", [0.25, 0.1]),
        ("slots", np.geomspace(16, 256, 5), [16, 32, 64, 128, 256]),
        ("trials", "10k", [10_000]),
        ("trials", "1.5M", [1_500_000]),
        ("modulation", "[QAM16 4-PSK 64 QAM]", [16, 4, 64]),
        ("pilots", "{'random', 'orthogonal'}", ["random", "orthogonal"]),
        ("grid", "[4 8 x 8 x 2]", ["4x4x4", "8x8x2"]),
        ("grid", [(16, 8, 4), 4.0], ["16x8x4", "4x4x4"]),
        ("room_m", "5 x 4 x 2.5 m, 3:4", ["5x4x2.5", "3x3x3", "4x4x4"]),
        ("carrier_hz", "[3.5GHz 28 GHz]", [3.5e9, 28e9]),
    ],
)
def test_values_as_people_type_them(name, raw, expected):
    assert parse_values(NAMES[name], raw) == expected


@pytest.mark.parametrize(
    ("name", "raw", "message"),
    [
        ("occupancy", "5", "write 5% or 0.05"),
        ("occupancy", "0,015", "decimal comma"),
        ("pilot_ratio", "0,5", "decimal comma"),
        ("snr_db", "nan", "not a number"),
        ("snr_db", "15 W", "unit"),
        ("snr_db", "0:20:5", "START:STEP:END"),
        ("snr_db", "0:0:5", "steps of 0"),
        ("snr_db", "0:1e-9:20", "more than 100,000"),
        ("snr_db", "", "missing"),
        ("snr_db", "__import__('os')", "not a number"),
        ("users", "2.5", "whole number"),
        ("modulation", "8", "4, 16, 64"),
        ("modulation", "BPSK", "4, 16, 64. These are square QAM, and 4 is QPSK"),
        ("snr_db", "[0,5 1,5]", "decimal comma"),
        ("snr_db", "0,5;1,5", "decimal comma"),
        ("snr_db", "[0 - 5]", "not a number"),
        ("snr_db", "-10:0:2", "as in snr_db=-10:2:0"),
        ("snr_db", "linspace(0,10)", "three plain numbers"),
        ("snr_db", np.eye(2), "flat list"),
        ("trials", "10 000", "thousands as 10000"),
        ("time_budget", "1:30", "1h30m or 1m30s"),
        ("carrier_hz", "28", "write carrier_hz=28GHz"),
        ("carrier_hz", "3500", "write carrier_hz=3500MHz"),
        ("bandwidth_hz", "400", "write bandwidth_hz=400MHz"),
        ("room_m", "[4 4 3]", "write 4x4x3"),
        ("grid", "8x8", "8x8x4"),
        ("grid", "1000", "limit"),
        ("blockage", "geometrik", "Did you mean 'geometric'"),
    ],
)
def test_bad_values_name_their_cause(name, raw, message):
    with pytest.raises(InputError, match=message):
        parse_values(NAMES[name], raw)


@pytest.mark.parametrize(
    ("name", "raw", "expected", "note"),
    [
        ("snr_db", "-10:10:2", [-10, 0], "For steps of 2, write snr_db=-10:2:10"),
        ("snr_db", "-10:5:5", [-10, -5, 0, 5], ""),
        ("grid", "[16,8,4]", ["16x16x16", "8x8x8", "4x4x4"], "write grid=16x8x4"),
        ("grid", (4, 8, 16), ["4x4x4", "8x8x8", "16x16x16"], "write grid=4x8x16"),
        ("grid", "4,8,16", ["4x4x4", "8x8x8", "16x16x16"], ""),
    ],
)
def test_what_may_be_meant_otherwise_keeps_its_meaning_with_a_note(
    name, raw, expected, note, capsys
):
    assert parse_values(NAMES[name], raw) == expected
    assert note in (said := capsys.readouterr().err) and bool(said) == bool(note)


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(1, 40))
def test_a_range_equals_its_values_typed_out(start, step, steps):
    typed = [str(Decimal(start + i * step) / 100) for i in range(steps + 1)]
    written = f"{typed[0]}:{Decimal(step) / 100}:{typed[-1]}"
    assert parse_values(NAMES["snr_db"], written) == [float(text) for text in typed]


PIECES = [
    *"0123456789:,.-+e%x− ",
    "log:",
    "dB",
    "°",
    "1e999",
    "none",
    "[",
    "]",
    "²",
    "٣",
    *"();/^k",
]


@pytest.mark.parametrize("name", ["snr_db", "occupancy", "users", "grid", "assumed_occupancy"])
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=9))
def test_any_text_is_refused_or_in_range(name, pieces):
    parameter = PARAMETERS[name]
    try:
        values = parse_values(parameter, "".join(pieces))
    except InputError:
        return
    for value in (value for value in values if value is not None):
        assert type(value) is parameter.kind
        assert parameter.low is None or parameter.low <= value <= parameter.high
