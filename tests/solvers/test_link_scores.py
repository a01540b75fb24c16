from dataclasses import replace

import numpy as np
import pytest

from scenarios.constellation import Constellation
from scenarios.errors import BadResult
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal
from scenarios.scenario import Scenario
from scenarios.scma import transmit
from solvers.estimate import BaselineEstimate, Estimate, checked
from solvers.link_scores import generalised_mutual_information
from solvers.metrics import score


def awgn(order, snr_db, symbols=40_000):
    rng, qam, N0 = np.random.default_rng(0), Constellation(order), 10 ** (-snr_db / 10)
    X = rng.choice(qam.points, symbols)
    Y = X + np.sqrt(N0) * complex_normal(rng, symbols)
    return qam, X, Y, N0


def certain_llr(frame):
    qam = frame.observation.constellation
    return np.where(qam.label_bits[qam.labels(frame.X)], np.inf, -np.inf)


@pytest.mark.parametrize("order", [4, 16, 64])
def test_llrs_are_those_of_summing_over_all_points(order):
    qam, _, Y, N0 = awgn(order, 8, symbols=50)
    likelihood = np.exp(-(abs(Y[:, None] - qam.points) ** 2) / N0)
    bits = np.array([[int(bit) for bit in f"{label:0{qam.bits}b}"] for label in range(order)])
    expected = np.log(likelihood @ bits) - np.log(likelihood @ (1 - bits))
    assert qam.llr(Y / N0, 1 / N0) == pytest.approx(expected)
    assert qam.llr_from_log_probabilities(np.log(likelihood)) == pytest.approx(expected)
    assert np.array_equal(qam.modulate(bits), qam.points)


@pytest.mark.parametrize("scale", [1, 1e-6, 300])
def test_the_gmi_of_4_qam_is_its_capacity_at_any_scale(scale):
    """Rate 1/2 on the binary-input AWGN channel needs Eb/N0 = 0.187 dB."""
    qam, X, Y, N0 = awgn(4, 0.187)
    gmi = generalised_mutual_information(qam, scale * qam.llr(Y / N0, 1 / N0), X)
    assert gmi == pytest.approx(1, abs=0.015)


def test_the_gmi_of_hard_decisions_is_that_of_the_binary_symmetric_channel():
    qam, X, Y, _ = awgn(16, 9)
    sent, decided = (qam.label_bits[qam.labels(symbols)] for symbols in (X, Y))
    p = np.mean(sent != decided)
    capacity = 1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)
    llr = 1e99 * (decided - 0.5)
    assert generalised_mutual_information(qam, llr, X) == pytest.approx(4 * capacity)
    assert generalised_mutual_information(qam, -llr, X) == 0
    assert generalised_mutual_information(qam, 0 * llr, X) == 0


def test_soft_scores_are_measured_only_on_request_and_with_their_outputs():
    frame = make_frame(Scenario(), 0, 0)
    soft = Estimate(v=frame.v, X=frame.X, llr=certain_llr(frame), G=0.9 * frame.G[0])
    soft = checked(soft, frame.observation)
    scores = score(frame, soft, ["nmse", "gmi"])
    assert (scores["nmse"], scores["gmi"]) == (pytest.approx(0.01), 2)
    assert not {"nmse", "gmi", "codewords"} & score(frame, soft).keys()
    assert not {"nmse", "gmi"} & score(frame, Estimate(v=frame.v), ["nmse", "gmi"]).keys()


def test_the_baselines_channel_is_scored_against_its_own():
    frame = make_frame(Scenario(users=5), 0, 0)
    obs = transmit(frame)
    assert (obs.users < 0).any()
    G = np.where(obs.users[:, None] < 0, 7, 0.8 * (obs.H + obs.paths @ frame.v))
    estimate = checked(BaselineEstimate(v=frame.v, G=G), frame.observation)
    assert score(frame, estimate, ["nmse"])["nmse"] == pytest.approx(0.04)


def test_a_code_counts_codewords_and_information_bits():
    frame = make_frame(Scenario(code="ldpc", subcarriers=2, modulation=16), 0, 0)
    llr = certain_llr(frame)
    llr[:, 3] = 0  # the decoder then answers with zeros
    scores = score(frame, checked(Estimate(v=frame.v, X=frame.X, llr=llr), frame.observation))
    assert (scores["codewords"], scores["codeword_errors"], scores["bit_errors"]) == (4, 1, 0)
    assert scores["information_bits"] == 4 * 360
    assert scores["information_bit_errors"] == frame.information[3].sum()
    assert scores["goodput"] == 3 * 360 / (2 * 100)
    assert not {"codewords", "goodput"} & score(frame, Estimate(v=frame.v, X=frame.X)).keys()


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("llr", np.zeros((4, 90)), r"llr has shape \(4, 90\).*\(4, 90, 2\)"),
        ("llr", np.full((4, 90, 2), np.nan), "llr holds NaN"),
        ("llr", np.zeros((4, 90, 2), complex), "llr is complex"),
        ("G", np.zeros((4, 12)), r"G has shape \(4, 12\).*\(1, 12, 4\)"),
        ("G", np.full((12, 4), np.inf), "G holds NaN or infinite"),
        ("statistic", np.zeros(5), r"statistic has shape \(5,\)"),
        ("boxes", np.zeros((7, 6)), r"boxes has shape \(7, 6\).*\(n, 7\)"),
        ("v", np.ma.masked_all(512, bool), "v holds masked values"),
    ],
)
def test_bad_soft_outputs_are_named(field, value, message):
    frame = make_frame(Scenario(), 0, 0)
    with pytest.raises(BadResult, match=message):
        checked(replace(Estimate(v=frame.v), **{field: value}), frame.observation)
