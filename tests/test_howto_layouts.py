"""docs/choosing-a-layout.md, run as it is written but with a shorter search."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

import sweep

PAGE = (ROOT / "docs/choosing-a-layout.md").read_text("utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.S))


@pytest.mark.slow
def test_choosing_a_layout(cli):
    Path("layouts.yaml").write_text(blocks("yaml"))
    Path("place.py").write_text(blocks("python"))
    for line in blocks("sh").splitlines():
        command, *arguments = shlex.split(line)[1:]
        if command in ("launch", "tune"):
            arguments.append("--serial")
        if command == "tune":
            arguments += ["--budget=100", "--trials=30"]
        status, out, err = cli(command, *arguments)
        assert status == 0, err
        assert "sha256" not in out and "own noise level" not in err
        assert command in ("plot", "tune") or "coverage" in out
    assert Path("tradeoff.png").exists()
    rows = sweep.summary("runs/layouts", pilot_ratio=0.1).to_pylist()
    for metric, best in (("goodput", "spread"), ("coverage", "spread"), ("iou", "low")):
        assert max(rows, key=lambda row: row[metric])["layout_name"] == best
    (row,) = sweep.compare("runs/placed", "omp-tuned", "omp", metrics="whole_iou").to_pylist()
    assert row["verdict"] == "better"
