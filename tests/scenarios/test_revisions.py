"""Whose results the first model got wrong."""

import pytest

from scenarios import revisions
from scenarios.revisions import COHERENT_SCATTER, MESH_WALLS, STORED_NOISE, USERS_IN_SOLIDS
from scenarios.scenario import Scenario

SMOOTH = {"channels": "sionna", "furniture_scattering": 0}


@pytest.mark.parametrize(
    ("values", "faults"),
    [
        ({"scene": "sha256:0"}, []),
        ({"channels": "room", "walls": "brick", "wall_scattering": 0.7}, []),
        ({"channels": "sionna"}, [COHERENT_SCATTER]),
        (SMOOTH | {"walls": "brick"}, []),
        (SMOOTH | {"walls": "brick", "wall_scattering": 0.1}, [COHERENT_SCATTER]),
        ({"channels": "frames-sha256:0"}, [STORED_NOISE]),
        ({"channels": "frames-sha256:0", "snr_reference": "budget"}, []),
        ({"channels": "room", "scene": "sha256:0"}, [USERS_IN_SOLIDS]),
        (
            {"channels": "sionna", "scene": "sha256:0", "walls": "brick"},
            [COHERENT_SCATTER, USERS_IN_SOLIDS, MESH_WALLS],
        ),
    ],
)
def test_only_the_first_model_has_faults_and_only_where_they_act(values, faults):
    scenario = Scenario(**values)
    assert revisions.known_faults(scenario, revisions.FIRST_MODEL_REVISION) == faults
    assert revisions.known_faults(scenario, revisions.MODEL_REVISION) == []
