"""The MATLAB lines of the pages on frames and on imaging, run in Octave."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from scipy.io import loadmat

import sweep

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("octave") and not os.getenv("CI"), reason="needs octave"),
]


def octave(page, index, *names, before=""):
    """The variables `names`, after the page's block."""
    block = re.findall(r"```matlab\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)
    saved = ", ".join(f"'{name}'" for name in names)
    Path("page.m").write_text(f"{before}\n{block[index]}save('-v7', 'left.mat', {saved});\n")
    done = subprocess.run(["octave", "--no-gui", "-qf", "page.m"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [loadmat("left.mat")[name] for name in names]


def exported(subcarriers):
    settings = {"grid": "8x7x6", "subcarriers": subcarriers, "trials": 1, "seed": 1}
    sweep.export("office", out="sets/a", format="mat", serial=True, **settings)
    return next(iter(sweep.frames("office", **settings)))


def test_a_frame_and_its_estimate():
    frame = exported(4)
    scene, noise = octave("frames.md", 0, "scene", "noise")
    assert np.array_equal(scene, frame.v.reshape(8, 7, 6))
    assert np.mean(abs(noise) ** 2) == pytest.approx(frame.observation.N0, rel=0.1)
    sweep.solve("sets/a/frame-000000.mat", solver="turbo-sbl", format="mat")
    found = np.hstack(octave("frames.md", 1, "ix", "iy", "iz")).astype(int) - 1
    flat = np.flatnonzero(loadmat("estimates/frame-000000.mat")["occupied"])
    assert len(flat) and sorted(np.ravel_multi_index(found.T, (8, 7, 6))) == list(flat)


def test_a_channel_and_its_image():
    exported(16)
    octave("image.md", 0, "G", before="load('sets/a/frame-000000.mat'); origin = [0 0 0];")
    result = sweep.image("office.mat", grid="8x7x6", out="images", format="mat", check=False)
    (centres,) = octave("image.md", 1, "centres")
    expected = (np.argwhere(result.occupied) + 0.5) * result.room / (8, 7, 6)
    assert len(expected) and centres[np.lexsort(centres.T[::-1])] == pytest.approx(expected)
