"""Lists whose commas have two readings, empty files, patterns of files, and likely names."""

from pathlib import Path

import numpy as np
import pytest

from scenarios.errors import InputError
from sweep.spec.loading import load_spec

MIXED = ["0; 7,5; 15", "0 7,5 15", "0, 7,5, 15", "7,5, 15", "7,5; 15", "-2,5;0", "0 dB; 7,5 dB"]


def from_file(name, text):
    Path(name).write_text(text)
    return load_spec([name])


@pytest.mark.parametrize("items", MIXED)
def test_a_decimal_comma_among_other_separators_is_refused(items):
    for written in (items, f"[{items}]"):
        with pytest.raises(InputError, match="decimal comma"):
            load_spec([f"snr_db={written}"])
        with pytest.raises(InputError, match=r"line 2.*decimal comma"):
            from_file("a.yaml", f"solver: turbo-ep\nsnr_db: {written}\n")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", "snr_db = [0, 7,5, 15]"),
        ("a.json", '{"snr_db": [0, 7,5, 15]}'),
        ("a.yaml", "room_m: [3; 4,5]"),
        ("a.yaml", "layout: {aps: [[1 2,5 1]]}"),
    ],
)
def test_likewise_in_other_files(name, text):
    with pytest.raises(InputError, match="decimal comma"):
        from_file(name, text)


@pytest.mark.parametrize(
    "written", ["[0,7.5,15]", "[0, 7.5, 15]", "[0; 7.5; 15]", "[0 7.5 15]", "[0,7.5, 15]  # 7,5; 1"]
)
def test_unambiguous_lists_are_read(written):
    assert from_file("a.yaml", f"snr_db: {written}").axes["snr_db"] == [0, 7.5, 15]


def test_tight_lists_of_whole_numbers_are_read():
    assert from_file("a.yaml", "snr_db: [0,5,\n  10,15]").axes["snr_db"] == [0, 5, 10, 15]
    assert from_file("a.toml", 'title = "[1,2, 3]"\nsnr_db = [0,5,10]').axes["snr_db"] == [0, 5, 10]


@pytest.mark.parametrize("name", ["a.toml", "a.yaml"])
@pytest.mark.parametrize("text", ["", "# only a comment\n"])
def test_an_empty_file_is_refused(name, text):
    with pytest.raises(InputError, match="expected lines of"):
        from_file(name, text)


def test_a_pattern_names_several_files():
    Path("study/rooms").mkdir(parents=True)
    for count, name in enumerate(["b.npy", "a.npy", "[c].npy"], 1):
        np.save(f"study/rooms/{name}", np.arange(64).reshape(4, 4, 4) < count)

    def names(spec):
        return [spec.library.paths[scene].name for scene in spec.axes["scene"]]

    assert names(load_spec(["scene=study/rooms/?.npy"])) == ["a.npy", "b.npy"]
    assert names(from_file("study/a.yaml", "scene: rooms/*.npy")) == ["[c].npy", "a.npy", "b.npy"]
    assert names(load_spec(["scene=study/rooms/[c].npy"])) == ["[c].npy"]
    with pytest.raises(InputError, match=r"No file matches .*\*\.obj"):
        load_spec(["scene=study/rooms/*.obj"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("doppler_hz", ["impairment=", "snapshots"]),
        ("velocity", ["impairment=", "snapshots"]),
        ("user_speed_mps", ["impairment=", "snapshots"]),
        ("cfo_hz", ["impairment="]),
        ("adc_bits", ["impairment="]),
    ],
)
def test_what_is_not_built_in_gets_a_short_answer(name, words):
    with pytest.raises(InputError) as refusal:
        load_spec([f"{name}=1"])
    message = str(refusal.value)
    assert len(message) < 250 and all(word in message for word in words)


@pytest.mark.parametrize(
    "written", ["-2x-1.75x0", "-2 x -1.750 x -0", "-2,-1.75,0", [-2, -1.75, 0]]
)
def test_a_scene_origin_has_one_form(written):
    assert load_spec([{"scene_origin": written}]).axes["scene_origin"] == ["-2x-1.75x0"]
