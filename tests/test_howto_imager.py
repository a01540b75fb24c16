"""The pages on frames and on a learned imager, run as they are written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, finish

import sweep


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)


def test_the_frames_page(cli):
    drawing, loading = blocks("frames.md", "python")
    (commands,) = blocks("frames.md", "sh")
    for line in commands.splitlines():
        outcome = cli(*shlex.split(line)[1:], *["--serial"] * ("--out" in line))
        assert outcome.status == 0, outcome.err
    exec(drawing, drawn := {})
    exec(loading, loaded := {})
    assert np.array_equal(drawn["frame"].G, np.load("sets/a/frame-000002.npz")["G"])
    assert np.mean(abs(loaded["noise"]) ** 2) / loaded["frame"]["N0"] == pytest.approx(1, abs=0.05)
    assert len(sweep.open_run("runs/stored").trials) == 6


@pytest.mark.slow
def test_the_learned_imager():
    for name, code in zip(("imager", "train"), blocks("learned-imager.md", "python"), strict=True):
        Path(f"{name}.py").write_text(code)
    for line in "".join(blocks("learned-imager.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        if program == "python":
            subprocess.run([sys.executable, *arguments], check=True)
        else:
            outcome = finish(*arguments)
            assert outcome.returncode == 0, outcome.stderr
    rows = {row["solver"]: row for row in sweep.open_run("runs/learned").summary.to_pylist()}
    learned = rows["imager.py:learned"]
    assert learned["ber"] is None and learned["iou"] > rows["blind"]["iou"] > 0.1
    assert "iou" in outcome.stdout
