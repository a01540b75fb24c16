import numpy as np
import pytest

from scenarios.errors import BadResult
from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from scenarios.scma import transmit


def frame_with(impair, **values):
    return make_frame(Scenario(impairment="lab.py:f", **values), 0, 0, impair=impair)


def nothing(signal, rng):
    Y = signal.G @ signal.X + signal.noise
    signal.G[:] = signal.X[:] = 0  # they are copies
    return Y


@pytest.mark.parametrize("values", [{}, {"channels": "room", "grid": "4", "subcarriers": 3}])
def test_the_plain_sum_gives_the_plain_frame(values):
    plain, frame = make_frame(Scenario(**values), 0, 0), frame_with(nothing, **values)
    assert np.array_equal(frame.observation.subcarriers.Y, plain.observation.subcarriers.Y)
    assert np.array_equal(frame.G, plain.G) and np.array_equal(frame.X, plain.X)


def test_the_baseline_gets_each_users_own_impairment():
    drawn = []

    def silence_a_user(signal, rng):
        drawn.append(rng.integers(signal.X.shape[1]))
        signal.X[:, drawn[-1]] = 0
        return signal.G @ signal.X

    frame = frame_with(silence_a_user, users=5)
    obs = transmit(frame)
    G = (obs.H + obs.paths @ frame.v) * (obs.users != drawn[0])[:, None]
    assert drawn[0] == drawn[1]
    assert obs.Y[..., :10] == pytest.approx(G @ obs.pilots)
    plain = transmit(make_frame(Scenario(users=5), 0, 0))
    assert pytest.approx(plain.Y) == transmit(frame_with(nothing, users=5)).Y


@pytest.mark.parametrize(
    ("impair", "message"),
    [
        (lambda signal, rng: None, "impairment returned NoneType"),
        (lambda signal, rng: signal.G, r"shape \(1, 12, 4\).*shape \(1, 12, 100\)"),
        (lambda signal, rng: signal.noise * np.nan, "NaN"),
    ],
)
def test_a_bad_signal_is_named(impair, message):
    with pytest.raises(BadResult, match=message):
        frame_with(impair)
