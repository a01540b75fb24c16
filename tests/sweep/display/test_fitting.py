"""Output fits the terminal and loses nothing."""

from collections import Counter

import pytest
from helpers import SMALL_ARGUMENTS
from rich.cells import cell_len

from sweep.display import live
from sweep.display.fitting import fitted
from sweep.messages import notify

CELLS = [
    ["scene", "solver", "trials", "ber [95% CI]", "iou [95% CI]"],
    ["実験室の机と椅子.ply", "bi-isac", "200", "1.25e-03 [9.1e-04, 1.7e-03]*", "0.71 [0.65, 0.77]"],
    ["a.ply", "turbo-ep", "31", "0 [0, 2.6e-05]", "-"],
]


@pytest.mark.parametrize("keys", [None, 2])
def test_every_word_survives_at_every_width(keys):
    words = Counter(word for row in CELLS for cell in row for word in cell.split())
    for width in range(28, 100):
        text = fitted(CELLS, width, keys)
        assert max(map(cell_len, text.splitlines())) <= width
        assert Counter(text.replace(":", "").split()) >= words


def test_each_part_of_a_split_table_names_its_rows():
    parts = [part.splitlines()[2].split() for part in fitted(CELLS, 72, 2).split("\n\n")]
    assert [part[:2] for part in parts] == [["a.ply", "turbo-ep"]] * 2
    assert [word for part in parts for word in part[2:]] == " ".join(CELLS[2][2:]).split()


@pytest.mark.parametrize(
    "command",
    [
        "summary RUN --metrics ber,ser,voer,iou,f_score",
        "compare RUN genie bi-isac --metrics ber,iou",
        "compare RUN snr_db=5 snr_db=-5",
        "parameters",
    ],
)
def test_commands_fit_80_columns(cli, study, monkeypatch, command):
    arguments = [study.path if word == "RUN" else word for word in command.split()]
    monkeypatch.setenv("COLUMNS", "1000")
    wide = cli(*arguments).out
    monkeypatch.setenv("COLUMNS", "80")
    _, out, err = cli(*arguments)
    assert max(map(len, (out + err).splitlines())) <= 80 < max(map(len, wide.splitlines()))
    assert Counter(out.split()) >= Counter(wide.split())


def test_a_log_line_of_progress_is_short(cli, monkeypatch):
    monkeypatch.setattr(live, "LINE_SECONDS", 0)
    sweep = [*SMALL_ARGUMENTS, "solver=genie,bi-isac,turbo-ep", "snr_db=0,5", "--trials", 3]
    err = cli("launch", *sweep, "--serial", "--no-plots").err
    lines = [line for line in err.splitlines() if line[:1].isdigit() and "elapsed" in line]
    assert lines and max(map(len, lines)) <= 80


def test_a_message_is_broken_between_words_and_never_in_a_command(monkeypatch, capsys):
    text = "Its folder runs/a-rather-long-name is in use, so run `isac-sweep status runs/a` first."
    notify(text)
    assert capsys.readouterr().err == f"{text}\n"
    monkeypatch.setenv("COLUMNS", "20")
    notify(text)
    assert capsys.readouterr().err.splitlines() == [
        "Its folder", "runs/a-rather-long-name", "is in use, so run", "`isac-sweep status runs/a`",
        "first.",
    ]  # fmt: skip
