"""Rooms and arrays that are typed as their sides, and advice that works when it is followed."""

import re

import pytest

import sweep
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.values import parse_values


@pytest.mark.parametrize("raw", ["5x4x2,5", "4,5", "4,5x4x3", "5 x 4 x 2,5 m", ["5x4x2,5"]])
def test_a_decimal_comma_in_a_room_is_refused(raw):
    with pytest.raises(sweep.InputError, match="decimal comma"):
        parse_values(PARAMETERS["room_m"], raw, in_file=True)


@pytest.mark.parametrize("raw", ["4x4x4,5x5x5", "4, 5", ["4", "5"]])
def test_two_rooms(raw):
    assert parse_values(PARAMETERS["room_m"], raw, in_file=True) == ["4x4x4", "5x5x5"]


@pytest.mark.parametrize(
    ("raw", "counts", "note"),
    [
        ("4x4", [16], ""),
        ("2 × 2, 4X2", [4, 8], ""),
        (["8x2"], [16], "4 wide by 4 high"),
        ([4, 4], [4, 4], "write antennas=4x4"),
        ([4, 8], [4, 8], ""),
    ],
)
def test_arrays(capsys, raw, counts, note):
    assert parse_values(PARAMETERS["antennas"], raw) == counts
    said = capsys.readouterr().err
    assert note in said and bool(said) == bool(note)


@pytest.mark.parametrize(
    ("name", "raw", "meant"),
    [("bandwidth_hz", "1,6GHz", 1.6e9), ("carrier_hz", "28", 28e9), ("carrier_hz", "99MHz", 1e8)],
)
def test_advice_on_hertz_works(name, raw, meant):
    with pytest.raises(sweep.InputError) as caught:
        parse_values(PARAMETERS[name], raw)
    advised = re.search(rf"(?:write {name}=|from )(\S+Hz)", str(caught.value))[1]
    assert parse_values(PARAMETERS[name], advised) == [meant]


@pytest.mark.parametrize(("walls", "best"), [("none", "turbo-sbl"), ("concrete", "turbo-focus")])
def test_a_room_is_advised_its_own_solvers(walls, best):
    with pytest.raises(sweep.InputError, match=f"solver={best},") as caught:
        sweep.plan(channels="room", walls=walls, measure=False)
    advised = str(caught.value).rpartition("solver=")[2]
    assert sweep.plan(channels="room", walls=walls, solver=advised, measure=False).points == 1
