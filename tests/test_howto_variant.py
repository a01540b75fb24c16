"""docs/build-on-the-paper.md, run as it is written but with fewer trials."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

import sweep

PAGE = (ROOT / "docs/build-on-the-paper.md").read_text("utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.S))


@pytest.mark.slow
def test_building_on_the_paper(cli):
    assert len(blocks("python").splitlines()) <= 10
    Path("annealed.py").write_text(blocks("python"))
    Path("study.yaml").write_text(blocks("yaml"))
    for line in blocks("sh").splitlines():
        command, *arguments = shlex.split(line)[1:]
        if command == "tune":
            arguments += ["--budget=16", "--trials=4", "--serial"]
        status, out, err = cli(command, *arguments)
        assert status == 0, err
    assert "tabular" in out and "ours-tuned" in out
    figure = Path("voer.tex").read_text("utf-8")
    assert all(name in figure for name in ("Proposed", "al-isac-tuned", "bi-isac-tuned"))

    rows = sweep.summary("runs/study", pilot_ratio=0.03).to_pylist()
    assert len(rows) == 6
    assert {row["solver"] for row in rows if row["ramp"] is not None} == {"ours", "ours-tuned"}
