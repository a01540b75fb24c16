"""Modules that a user's function reaches through sys.path travel with it, and are watched."""

import pickle
import shutil
import sys
from pathlib import Path

import pytest
from helpers import run_small, toy

import sweep
from sweep.plugins.data import DataFile
from sweep.plugins.plugin import load_plugin

PUT_ON_PATH = 'sys.path.insert(0, str(Path(__file__).parent / "lib"))'
HEADER = "import importlib, sys\nfrom pathlib import Path\n"
WAYS = {
    "at the top": f"{PUT_ON_PATH}\nimport constants\ndef k(truth, estimate): return constants.K",
    "when called": f"{PUT_ON_PATH}\ndef k(truth, estimate):\n from constants import K\n return K",
    "all when called": (
        f"def k(truth, estimate):\n {PUT_ON_PATH}\n from constants import K\n return K"
    ),
    "by name": (
        f"{PUT_ON_PATH}\nm = importlib.import_module('constants')\n"
        "def k(truth, estimate): return m.K"
    ),
    "through a package": (
        f"{PUT_ON_PATH}\nfrom lab.inner import K\ndef k(truth, estimate): return K"
    ),
}


@pytest.fixture(autouse=True)
def _library(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("lib/lab").mkdir(parents=True)
    Path("lib/lab/inner.py").write_text("from constants import K\n")
    set_constant(1)


def set_constant(value, folder="lib"):
    Path(folder, "constants.py").write_text(f"K = {value}\n")


def metric(way="at the top", folder="."):
    Path(folder, "indirect.py").write_text(HEADER + WAYS[way])
    return load_plugin("metric", "indirect.py:k", Path(folder))


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_is_noticed_and_the_module_travels(way):
    first = metric(way)
    set_constant(2)
    second = metric(way)
    assert first.sources.outside_digest != second.sources.outside_digest
    assert first.sources.digest == second.sources.digest  # the one that older folders hold

    shutil.rmtree("lib")  # as on another machine
    sent = [pickle.loads(pickle.dumps(plugin)) for plugin in (first, second)]
    assert [plugin.bind({})(None, None) for plugin in sent] == [1, 2]
    assert "constants" not in sys.modules


def test_two_functions_keep_their_own_modules_of_one_name():
    Path("other/lib").mkdir(parents=True)
    set_constant(7, "other/lib")
    plugins = [metric(), metric(folder="other")]
    assert [plugin.bind({})(None, None) for plugin in plugins] == [1, 7]


def test_installed_packages_stay_where_they_are():
    Path("lib/constants-1.0.dist-info").mkdir()
    Path("mine.py").write_text("import numpy, yaml\ndef k(truth, estimate): return 0\n")
    assert list(load_plugin("metric", "mine.py:k", Path()).sources.files) == ["mine"]
    try:
        assert list(metric().sources.files) == ["indirect"]
    finally:
        sys.modules.pop("constants", None)


def test_old_and_new_values_are_never_averaged():
    metric()
    sweep_of = {"solver": toy("direct"), "score": "indirect.py:k"}
    run_small("run", trials=2, **sweep_of)
    set_constant(3)
    with pytest.raises(sweep.InputError, match=r"has changed.*--redo indirect\.py:k"):
        run_small("run", trials=4, **sweep_of)
    run = run_small("run", trials=4, redo="indirect.py:k", **sweep_of)
    assert run.trials["k"].to_pylist() == [3] * 4

    shutil.rmtree("lib")
    replayed = sweep.replay(run, solver="toys.py:direct", score="indirect.py:k")
    assert replayed.counts["k"] == 3


def test_a_data_file_that_a_function_overwrites_is_restored(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    weights = DataFile.of("overwritten.txt", b"the true content")
    path = weights.path()
    path.write_bytes(b"spoilt")
    assert weights.path() == path and path.read_bytes() == b"the true content"
    path.unlink()
    assert weights.path().read_bytes() == b"the true content"
