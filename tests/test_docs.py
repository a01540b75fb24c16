"""The examples and tables of the docs, run as they are written."""

import re
import shlex
from functools import partial
from pathlib import Path

import pytest
from helpers import ROOT, finish, run_small
from markdown_it import MarkdownIt

import sweep
from sweep.analysis.tables.text import markdown
from sweep.parameters.reference import control_cells, parameter_cells

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.S)


def run_commands(cli, block, *more):
    for line in block.splitlines():
        arguments = shlex.split(line, comments=True)[1:]
        outcome = cli(*arguments, *(more if arguments[0] == "launch" else ()))
        assert outcome.status == 0, outcome.err
    return outcome


def test_the_parameter_tables_are_those_of_the_code():
    assert markdown(parameter_cells()) in text("sweeps.md")
    assert markdown(control_cells()) in text("sweeps.md")


def test_the_example_specification():
    Path("study.yaml").write_text(blocks("sweeps.md", "yaml")[0])
    assert sweep.plan("study.yaml", measure=False).points == 7 * 3


def test_the_analysis_page(cli):
    axes = {"snr_db": [0, 5], "pilot_ratio": [0.1, 0.5], "solver": "al-isac,bi-isac"}
    run = run_small("runs/a", trials=3, **axes)
    run_commands(cli, blocks("analysis.md", "sh")[0])
    pandas, polars, duck = scopes = {}, {}, {}
    for code, scope in zip(blocks("analysis.md", "python"), scopes, strict=True):
        exec(code, scope)
    expected = pytest.approx(sorted(run.summary["ber"].to_pylist()))
    assert sorted(pandas["ber"].to_numpy().ravel()) == expected == sorted(polars["ber"]["ber"])
    assert duck["worst"][0][-1] == max(run.trials["bit_errors"].to_pylist())


def test_the_lmmse_example(cli):
    (source,) = blocks("own-solver.md", "python")
    Path("lmmse.py").write_text(source)
    assert len(source.splitlines()) < 20
    assert "better" in run_commands(cli, blocks("own-solver.md", "sh")[0], "--serial").out
    # With more equations than voxels and little noise, LMMSE is exact.
    easy = {"grid": 2, "occupancy": 0.25, "snr_db": 40, "trials": 5}
    row = run_small("easy", solver="lmmse.py:lmmse", **easy).summary.to_pylist()[0]
    assert (row["failed"], row["ber"], row["voer"]) == (0, 0, 0)


def test_the_own_world_example(cli):
    Path("lab.py").write_text(blocks("own-world.md", "python")[0])
    run_commands(cli, blocks("own-world.md", "sh")[0], "--serial")
    (row,) = sweep.compare(
        "runs/lab", "offset_ns=0", "offset_ns=3", metrics="precision"
    ).to_pylist()
    assert (row["verdict"], row["wins"]) == ("better", 8)


def test_the_python_page(monkeypatch):
    monkeypatch.setattr(sweep, "launch", partial(sweep.launch, serial=True))
    exec(blocks("python.md", "python")[0], scope := {})
    assert len(scope["run"].trials) == 80 and Path("voer.pdf").exists()
    assert all(f"## {name}\n" in text("python-reference.md") for name in sweep.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def broken_formulas(source):
    """GitHub reads the Markdown first, and then looks for formulas in the plain text that is left.

    So `\\,` loses its backslash, two underscores can turn into emphasis, and `|` ends a table's
    cell. A formula must also stand clear of other words, and outside links and emphasis.
    """
    plain = []
    for block in MarkdownIt("commonmark").enable("table").parse(source):
        plain += [
            one.content for one in block.children or () if one.type == "text" and not one.level
        ]
    found = {one for run in plain for one in re.findall(r"(?<![^\s(])\$[^$]+\$(?!\w)", run)}
    code = r"```.*?```|(?<![^\s(])\$`[^`]*`\$|`[^`]*`"  # the second is a formula that stays whole
    written = re.findall(r"\$+[^$]*\$*", re.sub(code, "", source, flags=re.S))
    refused = re.findall(r"\\operatorname|^ +```math", source, re.M)
    return [one for one in written if one not in found or re.search(r"<\w", one)] + refused


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_github_can_render_the_formulas(page):
    assert not broken_formulas(page.read_text("utf-8"))


@pytest.mark.parametrize(
    "source",
    [r"$a\,b$", r"$\hat{a}_{k}$ or $a_{k}$", "a-$b$", "$k$th", "[$a$](b)", "$a<b$", "$a\nb$", "$a"],
)
def test_a_broken_formula_is_found(source):
    assert broken_formulas(source)


def test_the_contents_list_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", text("README.md"), re.M)
    assert sorted(listed) == [page.name for page in PAGES if page.name != "README.md"]


@pytest.mark.slow
def test_the_tutorial():
    Path("study.yaml").write_text(blocks("tutorial.md", "yaml")[0])
    Path("matched.py").write_text(blocks("tutorial.md", "python")[0])
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        outcome = finish(*shlex.split(line)[1:])
        assert outcome.returncode == 0, outcome.stderr
    assert all(Path(name).exists() for name in ("small.png", "room.png", "runs/small/report.html"))
    rows = sweep.open_run("runs/small").summary.to_pylist()
    iou = {row["solver"]: row["iou"] for row in rows if row["snr_db"] == 15}
    assert iou["turbo-sbl"] > iou["backprojection"] > iou["matched.py:matched"] > 0.1
    assert iou["backprojection"] > iou["blind"]
    office = {row["solver"]: row for row in sweep.open_run("runs/office").summary.to_pylist()}
    assert office["turbo-focus"]["iou"] > 1.5 * office["blind"]["iou"]
    assert office["blind"]["f_score"] > 2 * office["turbo-sbl"]["f_score"]
    assert office["turbo-focus"]["ber"] < 1e-3
