"""`turbo-focus` as a solver: what it reads, and what its feedback gains."""

from dataclasses import replace

import numpy as np
import pytest
from focus_rooms import office

from scenarios.observation import Knowledge, observe
from scenarios.priors import make_prior
from solvers.focus.scheme import turbo_focus
from solvers.settings import Settings

QUICK = Settings(iterations=3)
CLEAN = {"pilots": "orthogonal", "snr_db": 30.0}  # so that the data are certain at once


def retold(obs, scale=1.0, **changes):
    band, geometry = obs.subcarriers, replace(obs.geometry, **changes)
    known = Knowledge(scale * band.H, geometry.hops, None, geometry)
    noise = scale**2 * obs.N0
    return observe(scale * band.Y, band.Xp, known, noise, obs.prior, obs.constellation, obs.grid)


def test_it_reads_neither_the_prior_nor_the_cross_section():
    obs = office(**CLEAN).observation
    other = retold(obs, reflectivity=30 * obs.geometry.reflectivity)
    other = replace(other, prior=make_prior("complex", 0.4, 4))
    first, second = (turbo_focus(x, QUICK) for x in (obs, other))
    assert first.v.max() > 0.5
    assert np.array_equal(first.v, second.v) and np.array_equal(first.X, second.X)


def test_the_scale_of_the_channel_changes_nothing():
    obs = office(**CLEAN).observation
    first, *others = (turbo_focus(retold(obs, scale), QUICK) for scale in (1, 1e-20, 1e20))
    for other in others:
        assert other.v == pytest.approx(first.v, abs=0.01) and np.array_equal(first.X, other.X)


def test_each_feedback_lowers_the_error_rate():
    frame, errors = office(snr_db=-4.0, pilot_ratio=0.2), {}
    for feedback in ("none", "data", "image", "both"):
        X = turbo_focus(frame.observation, replace(QUICK, feedback=feedback)).X
        errors[feedback] = np.mean((X.view(float) > 0) != (frame.X.view(float) > 0))
    assert errors["image"] < 0.6 * errors["none"] and errors["data"] < 0.9 * errors["none"]
    assert errors["both"] < min(errors["image"], errors["data"])


def test_decoded_data_sharpen_the_image():
    def image(snr_db, feedback):
        settings = replace(QUICK, feedback=feedback)
        return turbo_focus(office(**CLEAN | {"snr_db": snr_db}).observation, settings).v

    clean = image(50.0, "both")
    pilots, data = (np.linalg.norm(image(20.0, x) - clean) for x in ("image", "both"))
    assert data < 0.7 * pilots


def test_the_trace_has_each_iteration_and_ends_in_the_estimate():
    obs = office(**CLEAN).observation
    plain, traced = (turbo_focus(obs, replace(QUICK, trace=x)) for x in (False, True))
    assert not plain.history and len(traced.history) == traced.iterations == 3
    v, X = traced.history[-1]
    assert np.array_equal(v, plain.v) and np.array_equal(X, plain.X)
    assert not np.allclose(traced.history[0][0], v)
