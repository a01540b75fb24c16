from dataclasses import replace

import numpy as np
import pytest

from scenarios.errors import InputError
from scenarios.frame import make_frame
from scenarios.scenario import Scenario


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize("name", ["Y", "H", "Xp"])
def test_a_replaced_array_reaches_the_subcarriers(name, subcarriers):
    obs = make_frame(Scenario(subcarriers=subcarriers), 0, 0).observation
    stack = getattr(obs.subcarriers, name).copy()

    everywhere = replace(obs, N0=7.0, **{name: 2 * stack})
    assert np.array_equal(getattr(everywhere, name), 2 * stack[0])
    assert np.array_equal([getattr(one, name) for one in everywhere.subcarriers], 2 * stack)
    assert everywhere.subcarriers[-1].N0 == 7

    first = replace(obs, **{name: 2 * stack[0]})
    assert np.array_equal(getattr(first.subcarriers, name), [2 * stack[0], *stack[1:]])
    assert np.array_equal(getattr(obs.subcarriers, name), stack)


def test_replaced_hops_are_those_of_the_first_subcarrier():
    obs = make_frame(Scenario(subcarriers=2), 0, 0).observation
    changed = replace(obs, A=0 * obs.A).subcarriers
    assert not changed[0].paths.any() and changed[1].paths.all()


def test_a_change_that_fits_only_some_subcarriers_is_refused():
    obs = make_frame(Scenario(subcarriers=3), 0, 0).observation
    with pytest.raises(InputError, match="stack of 2 arrays, but the observation has 3"):
        replace(obs, Y=obs.subcarriers.Y[:2])
    with pytest.raises(InputError, match=r"starting from obs\.subcarriers\.Y"):
        len(replace(obs, Y=obs.Y[:, :50]).subcarriers)
