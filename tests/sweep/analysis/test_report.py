"""What a report says first, and what it only mentions."""

import re

from helpers import run_small

import sweep


def read(run):
    page = sweep.report(run).read_text()
    return page, re.findall(r'<img alt="([^"]*)"', page)


def test_a_metric_that_is_zero_everywhere_is_a_sentence_with_its_bound():
    run = run_small("run", solver="genie", antennas=6, snr_db=[40, 50], trials=3)
    assert run.summary["ber"].to_pylist() == [0, 0]
    page, pictures = read(run)
    bound = max(run.summary["ber_high"].to_pylist())
    assert f"BER is 0 for genie at every point (cautious 95% upper bound: {bound:.1e})." in page
    assert "BER" not in pictures and "evaluates genie against snr_db (40, 50)." in page

    page, pictures = read(run_small("run", solver="genie", antennas=6, snr_db=-10, trials=3))
    assert pictures[0] == "BER" and "BER is 0" not in page


def test_a_room_opens_with_its_image_and_gives_the_chance_level():
    room = {"channels": "room", "grid": "6x6x4", "scene": "furniture", "occupancy": 0.1}
    run = run_small("run", solver="blind,backprojection", trials=2, **room)
    page, pictures = read(run)
    assert pictures[0] == "True scene and Image by backprojection"
    (chance,) = sweep.summary(run, solver="blind")["f_score"].to_pylist()
    assert f"chance level is {chance:.3f}" in page and "tolerance of one voxel" in page
    alone = sweep.plot(run, y="f_score", solver="backprojection")
    assert "Add the solver blind" in alone.get_label()
