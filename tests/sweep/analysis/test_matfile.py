"""`summary --format mat`, and the lines of the docs that read it."""

import io
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from helpers import ROOT, run_small
from scipy.io import loadmat

import sweep
from sweep.analysis.tables.matfile import mat_bytes

needs_octave = pytest.mark.skipif(
    not (shutil.which("octave") or os.environ.get("CI")), reason="needs Octave"
)


def test_the_file_holds_every_column(study, cli):
    assert cli("summary", study.path, "--format", "mat", "--out", "s.mat").out == "s.mat\n"
    held, table = loadmat("s.mat"), sweep.summary(study)
    for name in table.column_names:
        values = table[name].to_pylist()
        assert held[name].shape == (len(table), 1)
        if table[name].type == pa.string():
            assert ["".join(cell) for cell in held[name][:, 0]] == [v or "" for v in values]
        else:
            np.testing.assert_array_equal(held[name][:, 0], np.array(values, float))
    assert held["trials"].dtype == float
    assert cli("summary", study.path, "--format", "csv", "--out", "s.csv").status == 2


def test_names_become_legal_and_a_long_seed_stays_exact():
    held = loadmat(io.BytesIO(mat_bytes(pa.table({"λ": [1], "x_": [2], "seed": [2**62 + 1]}))))
    assert [held[name].item() for name in ("x__1", "x_", "seed")] == [1, 2, 2**62 + 1]


def test_scipy_reads_text_in_any_script():
    names = ["Büro", "房间x", "lab😀.yaml", "𝛼"]
    held = loadmat(io.BytesIO(mat_bytes(pa.table({"layout_name": names}))))
    assert [cell.item() for cell in held["layout_name"][:, 0]] == names


@pytest.mark.slow
@needs_octave
def test_octave_reads_text_in_any_script_whole():
    Path("t.mat").write_bytes(mat_bytes(pa.table({"tag": ["Büro", None, "房间x", "a😀b"]})))
    code = "s = load('t.mat'); fprintf('%s', strjoin(s.tag', '|'))"
    shown = subprocess.check_output(["octave", "--norc", "--quiet", "--eval", code], timeout=120)
    assert shown.decode() == "Büro||房间x|a😀b"


@pytest.mark.slow
@needs_octave
def test_the_lines_of_the_docs_run_in_octave(cli):
    page = (ROOT / "docs/analysis.md").read_text("utf-8").partition("### In MATLAB")[2]
    command, code = re.findall(r"```(?:sh|matlab)\n(.*?)```", page, re.S)
    axes = {"snr_db": [0, -5, 5], "pilot_ratio": [0.1, 0.5], "solver": "al-isac,bi-isac"}
    rows = sweep.summary(run_small("runs/a", trials=5, **axes), pilot_ratio=0.1).to_pylist()
    assert cli(*shlex.split(command)[1:]).status == 0
    octave = ["octave", "--no-gui", "--norc", "--quiet"]
    asking = [*octave, "--eval", "disp(numel(available_graphics_toolkits()))"]
    drawn = "c = get(curve); dlmwrite('curve.txt', [c.xdata(:), c.ydata(:), c.udata(:)]);"
    if not int(subprocess.check_output(asking, timeout=120)):  # it draws only with gnuplot or Qt
        code = re.sub(r"^set\(gca.*", "", code, flags=re.M)
        code = "errorbar = @(x, y, l, u) [x, y, u];\n" + code
        drawn = "dlmwrite('curve.txt', curve);"
    Path("from_docs.m").write_text(f"set(0, 'DefaultFigureVisible', 'off');\n{code}{drawn}\n")
    octave.append("from_docs.m")
    done = subprocess.run(octave, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    assert [line.split() for line in done.stdout.splitlines()] == [
        [r["solver"], f"{r['snr_db']:.1f}", "dB", "5", "trials", "BER", f"{r['ber']:.4e}"]
        for r in rows
    ]
    own = [r for r in rows if r["solver"] == "bi-isac"]
    expected = [[r["snr_db"], r["ber"], r["ber_seen_high"] - r["ber"]] for r in own]
    np.testing.assert_allclose(np.loadtxt("curve.txt", delimiter=","), expected)
