import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from scenarios.errors import InputError
from sweep.files.text import decode
from sweep.spec.checks import check
from sweep.spec.document import parse_document
from sweep.spec.jobs import count_points, expand
from sweep.spec.loading import load_spec
from sweep.spec.sources import presets

CLEAN = "users: 2\nsnr_db: [5, 10, 15, 20]\noccupancy: 0.015\npilot_ratio: 0.3\ndamping_v: 0.001\n"
TYPED = "# Größe ±\nN_U :  2\nSNR-dB: 5:5:20\nE_v: 1.5%  # µ\nRho: 30 %\neta_v: 1e-3\n"
AS_JSON = {"users": 2, "snr_db": "5:5:20", "E_v": 0.015, "rho": 0.3, "eta_v": 1e-3}


def jobs(*sources):
    return [job.key for job in expand(load_spec(sources))]


def from_text(content, *more):
    Path("s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return jobs("s.yaml", *more)


@pytest.mark.parametrize(
    "content",
    [
        *(TYPED.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        "# 信噪比\n".encode("gbk") + CLEAN.encode(),
        TYPED.replace("\n", "\r\n"),
        "---\n" + TYPED.replace(" ", "\xa0"),
        json.dumps(AS_JSON, indent="\t"),
    ],
)
def test_files_as_people_save_them(content):
    assert from_text(content) == from_text(CLEAN)


def test_a_guessed_code_page_is_told_unless_it_is_in_a_comment(capsys):
    from_text(TYPED.encode("cp1252"))
    assert not capsys.readouterr().err
    assert from_text("\ntheta: 60°".encode("cp1252")) == jobs("critical_angle_deg=60")
    assert "line 2 is not UTF-8" in capsys.readouterr().err


def test_json_escapes_beyond_the_basic_plane():
    Path("s.json").write_text(json.dumps({"title": "𝜌 📡"}))
    assert load_spec(["s.json"]).controls.title == "𝜌 📡"


def test_arguments_and_python_values_give_the_same_sweep():
    typed = jobs("n_u=2", "snr_db=5:5:20", "dB", "occupancy=1.5%", "pilot-ratio=0.3", "eta_v=1e-3")
    assert typed == jobs(AS_JSON) == from_text(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("users: 2\nN_U: 3", "line 2: N_U: users is given twice .also on line 1"),
        ("users: 2\npilot_ratio: 0,5", "line 2: .*decimal comma"),
        ("snr_db: [2,5, 5,0]", "line 1: .*decimal comma"),
        ("snr_db:\n\t- 5", "line 2: a tab"),
        ("\n\noccupancy: 5", "line 3: .*write 5%"),
        ("snr_bd: 5", "line 1: .*Did you mean 'snr_db'"),
        ("snr_db: [5", "line 1: .*close every bracket"),
        ("users: !!python/object/apply:os.getpid []", "line 1: tags"),
        ("users: " + "[" * 5000, "nested too deeply"),
        ("users: &a [1]\nslots: [" + "*a," * 200 + "]", "100 aliases"),
        ("#" * 70_000, "limit is 65,536"),
        ("", "expected lines"),
        ("grid:\n  x: 8", "cannot be nested"),
        ("trials: 5\nmax_trials: 9", "Use max_trials in place of trials"),
        ("seed: [1, 2]", "cannot be an axis"),
        ("users: 1, 2\naps: 1, 2, 3\nzip: [users, aps]", "users has 2, aps has 3"),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_ambiguous_is_refused_with_its_line(content, message):
    with pytest.raises(InputError, match=message):
        from_text(content)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(
    st.integers(0, len(TYPED)),
    st.integers(0, 6),
    st.binary(max_size=4) | st.sampled_from([b"&a ", b"*a", b"[", b"{", b'"\\U', b"? ", b"\n-"]),
)
def test_a_mangled_file_is_read_or_refused(at, cut, inserted):
    data = TYPED.encode()
    try:
        entries = parse_document(decode(data[:at] + inserted + data[at + cut :]), Path("s.yaml"))
    except InputError as error:
        assert "s.yaml, line" in str(error) or "UTF-8" in str(error)
    else:
        assert all(isinstance(entry.raw, str | list) for entry in entries)


def test_a_path_in_a_file_is_relative_to_that_file():
    folder = Path("mes études")
    folder.mkdir()
    np.save(folder / "pièce 1.npy", np.ones((1, 1, 2)))
    (folder / "s.yaml").write_text("scene: pièce 1.npy\nsolver: genie", "utf-8")
    assert jobs(folder / "s.yaml") == jobs("solver=genie", f"scene={folder / 'pièce 1.npy'}")


def test_zipped_axes_advance_together():
    spec = load_spec(["users=1,2", "aps=3,4", "snr_db=0,5", "zip=users,aps", "solver=genie"])
    points = [
        (job.values["users"], job.values["aps"], job.values["snr_db"]) for job in expand(spec)
    ]
    assert points == [(1, 3, 0), (1, 3, 5), (2, 4, 0), (2, 4, 5)] and count_points(spec) == 4


def test_a_point_keeps_its_name_in_any_grid():
    assert set(jobs("snr_db=15", "users=4")) == set(jobs()) < set(jobs("users=2,4", "snr_db=0,15"))


def test_arguments_override_a_preset_and_its_kind_of_stopping():
    spec = load_spec(["quickstart", "snr_db=3", "target_errors=9"])
    assert spec.axes == load_spec(["quickstart"]).axes | {"snr_db": [3]}
    assert (spec.controls.trials, spec.controls.target_errors) == (None, 9)


@pytest.mark.parametrize("name", presets())
def test_presets_are_valid(name):
    spec = load_spec([name])
    assert sum(cost.points for cost in check(spec).values()) == len(expand(spec)) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pilot_ratio=0.1,1"], "pilot_ratio=1 leaves no data slots"),
        (["occupancy=150%"], "occupancy"),
        (["modulation=16"], "scma-irs-mpa does not support modulation=16.*solver=al-isac"),
        (["pilots=orthogonal", "pilot_ratio=0.02"], "a pilot slot per user"),
        (["solver=bi-isaac"], "Did you mean 'bi-isac'"),
        (["snr_db=0:0.01:100", "slots=10:2000"], "limit is 1,000,000"),
        (["grid=64", "aps=256", "antennas=256"], "GB of memory"),
        (["quickstrat"], "Did you mean 'quickstart'"),
        (["--trials", "0"], "trials=0 is out of range"),
        (["--cpus", "0"], "--cpus 0"),
        (["--serial", "--address", "auto"], "Leave --address out"),
    ],
)
def test_launch_refuses_before_it_starts_or_writes(cli, arguments, message, tmp_path):
    status, out, err = cli("launch", *arguments)
    assert (status, out) == (2, "") and re.search(message, err) and "Starting Ray" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("preset", presets())
def test_every_preset_can_run_and_asks_ray_for_plain_numbers(preset):
    costs = check(load_spec([preset]))
    assert costs and all(type(cost.memory) is int for cost in costs.values())
