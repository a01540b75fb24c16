"""What scripts written for a release rely on: presets, the order of columns, flags and arguments.

Each fixture holds what its release gave. Never write it anew with another version: to change a
preset, add one under a new name.
"""

import json
from importlib.metadata import version

import pytest
import release
from helpers import ROOT

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in sorted(ROOT.glob("tests/fixtures/release-*.json"))
}


def released(part):
    return [
        pytest.param(name, value, id=f"{label}-{name}")
        for label, record in RELEASES.items()
        for name, value in record[part].items()
    ]


def test_this_version_is_recorded():
    assert f"release-{version('isac-sweep').rpartition('.')[0]}" in RELEASES


@pytest.mark.parametrize(("name", "then"), released("presets"))
def test_a_preset_keeps_its_points_and_its_folder(name, then):
    assert release.preset(name) == then


def test_new_columns_follow_the_released_ones():
    now = release.columns()
    for label, record in RELEASES.items():
        for name, then in record["columns"].items():
            assert now[name][: len(then)] == then, (label, name)


def test_commands_keep_their_flags():
    now = release.flags()
    for label, record in RELEASES.items():
        for name, then in record["flags"].items():
            assert set(then) <= set(now[name]), (label, name)


@pytest.mark.parametrize(("name", "then"), released("api"))
def test_a_released_call_still_works(name, then):
    now = release.interface(name)
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert set(now["required"]) <= set(then["required"]) <= {*now["required"], *now["defaults"]}
    assert then["defaults"].items() <= now["defaults"].items()
    assert all(set(then[part]) <= set(now[part]) for part in ("variadic", "members"))
