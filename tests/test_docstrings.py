"""Each public name explains its arguments and its result, and shows an example that runs."""

import doctest
import inspect
import re
import runpy

import pytest
from helpers import ROOT

import sweep

PUBLIC = {name: getattr(sweep, name) for name in sweep.__all__}
SLOW_EXAMPLES = {"bench"}


def explained(public):
    """The names that begin an entry under `Args:` or `Attributes:`."""
    names = set()
    for section in re.findall(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)*)", docstring(public), re.M):
        for entry in re.findall(r"^    (\S[^:\n]*):", section, re.M):
            names |= {name.strip("* ") for name in entry.split(",")}
    return names


def docstring(public):
    return inspect.cleandoc(public.__doc__ or "") + "\n"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_the_result_are_explained(name):
    public = PUBLIC[name]
    if inspect.isclass(public) and issubclass(public, Exception):
        assert docstring(public).strip()
        return
    arguments = {one for one in inspect.signature(public).parameters if not one.startswith("_")}
    assert arguments <= explained(public)
    if not inspect.isclass(public):
        assert re.search(r"^(Returns|Yields):$", docstring(public), re.M)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_EXAMPLES else [])
        for name in PUBLIC
    ],
)
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    outcome = runner.run(example, out=report.append)
    assert outcome.attempted > 0
    assert not outcome.failed, "".join(report)


def test_the_reference_is_that_of_the_docstrings():
    script = runpy.run_path(str(ROOT / "docs/scripts/python_reference.py"))
    advice = "Run: python docs/scripts/python_reference.py"
    assert script["PAGE"].read_text("utf-8") == script["reference"](), advice
