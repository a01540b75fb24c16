from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError
from sweep.spec.parameters import NAMES, PARAMETERS
from sweep.spec.values import parse_values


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
        ("grid", "8x8", "8x8x4"),
        ("grid", "1000", "limit"),
        ("blockage", "geometrik", "Did you mean 'geometric'"),
    ],
)
def test_bad_values_name_their_cause(name, raw, message):
    with pytest.raises(InputError, match=message):
        parse_values(NAMES[name], raw)


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(1, 40))
def test_a_range_equals_its_values_typed_out(start, step, steps):
    typed = [str(Decimal(start + i * step) / 100) for i in range(steps + 1)]
    written = f"{typed[0]}:{Decimal(step) / 100}:{typed[-1]}"
    assert parse_values(NAMES["snr_db"], written) == [float(text) for text in typed]


PIECES = [*"0123456789:,.-+e%x− ", "log:", "dB", "°", "1e999", "none", "[", "]", "²", "٣"]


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
