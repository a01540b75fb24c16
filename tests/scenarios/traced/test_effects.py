"""What only the ray tracer models, against closed forms. These tests need Sionna RT."""

import os
from dataclasses import replace

import numpy as np
import pytest
import traced_rooms as rooms
from scipy.special import fresnel
from traced_rooms import decibels

from scenarios.inputs import Inputs, Layout
from scenarios.revisions import MODEL_REVISION
from scenarios.room.materials import permittivity
from scenarios.room.paths import LIGHT_SPEED
from scenarios.room.prisms import Prism, rectangle
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario
from scenarios.tracing import loading, tracer

pytestmark = pytest.mark.slow

LINK = Scenario(
    channels="sionna", users=1, aps=1, antennas=1, layout="x", occupancy=0, furniture_scattering=0
)


@pytest.fixture(autouse=True)
def _needs_sionna():
    reason = loading.missing_requirement()
    if reason:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def gain_over_free_space(obstacle, **changes):
    """Of the shortest path of a link along x, 3 m long at a height of 1 m, past a prism."""
    layout = Layout(aps=np.array([[3.5, 2, 1.0]]), users=np.array([[0.5, 2, 1.0]]))
    room = draw_room(replace(LINK, **changes), 0, 0, Inputs(layouts={"x": layout}))
    for link in tracer.traced_links(replace(room, pieces=((obstacle,),))):
        if len(link.gains):
            shortest = link.lengths < link.lengths.min() + 1e-3
            return link.gains[shortest].sum() / abs(room.geometry.direct().item())
    return 0


@pytest.mark.parametrize("thickness", [0.018, 0.04])
def test_a_wave_passes_a_cabinet_as_two_boards(thickness):
    cabinet = Prism(rectangle((1.7, 2.3), (1.4, 2.5)), bottom=0, top=2)
    assert gain_over_free_space(cabinet) == 0
    index = np.sqrt(permittivity("chipboard", 28e9))
    r, one_way = (
        (1 - index) / (1 + index),
        np.exp(-2j * np.pi * index * thickness * 28e9 / LIGHT_SPEED),
    )
    board = (1 - r**2) * one_way / (1 - (r * one_way) ** 2)
    gain = gain_over_free_space(cabinet, refraction=True, furniture_thickness_m=thickness)
    assert abs(gain) == pytest.approx(abs(board) ** 2, rel=0.02)


def test_a_wave_bends_round_a_knife_edge():
    """A sharp metal wedge that stands 0.1 m into the line of sight, against Fresnel's integral."""
    wedge = Prism(np.array([[2, 2.1], [1.9, -20], [2.1, -20]]), bottom=-20, top=20)
    assert gain_over_free_space(wedge, furniture="metal") == 0
    nu = 0.1 * np.sqrt(2 * 28e9 / LIGHT_SPEED * (1 / 1.5 + 1 / 1.5))
    sine, cosine = fresnel(nu)
    expected = ((0.5 - cosine) ** 2 + (0.5 - sine) ** 2) / 2
    gain = gain_over_free_space(wedge, furniture="metal", diffraction=True)
    assert decibels(abs(gain) ** 2) == pytest.approx(decibels(expected), abs=1)


def test_refraction_and_diffraction_only_add_paths():
    scenario = replace(rooms.LIVING, channels="sionna", users=1, antennas=1, subcarriers=2)
    room = draw_room(replace(scenario, furniture_thickness_m=0.018), 0, 2, Inputs())
    plain = tracer.trace_by_kind(room)
    leaky = tracer.trace_by_kind(replace(room, refraction=True, diffraction=True))
    assert not np.allclose(plain.pop("others"), leaky.pop("others"), atol=0)
    assert all(np.array_equal(plain[kind], leaky[kind]) for kind in plain)


def test_ten_times_the_rays_scatter_the_same_power(monkeypatch):
    room = rooms.rough_room_with_little_speckle(MODEL_REVISION)
    powers = []
    for rays in (10_000, 100_000):
        monkeypatch.setattr(tracer, "RAYS", rays)
        powers.append(np.mean(abs(tracer.trace_by_kind(room)["diffuse"]) ** 2))
    built_in = rooms.paths_by_kind(room, np.random.default_rng(0))[0]["diffuse"]
    assert abs(decibels(powers / np.mean(abs(built_in) ** 2))).max() < 1


@pytest.mark.parametrize(
    ("walls", "gigahertz"), [("marble", 60), ("brick", 40), ("floorboard", 50)]
)
def test_a_carrier_at_the_edge_of_a_range_is_traced(walls, gigahertz):
    scenario = replace(rooms.OFFICE, walls=walls, carrier_hz=gigahertz * 1e9, wall_scattering=0)
    scenario = replace(scenario, subcarriers=12, bandwidth_hz=20e6, bounces=1, occupancy=0, users=1)
    room = draw_room(scenario, 0, 0, Inputs())
    expected = rooms.paths_by_kind(room, np.random.default_rng(0))[0]["mirror"]
    error = tracer.trace_by_kind(room)["mirror"] - expected
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(expected)
