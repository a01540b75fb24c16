"""blind, as the registry sees it. Its input is a kind of scene, and holds nothing of a frame."""

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS
from solvers.solver import Solver


def _kind(scene: str, grid: str, occupancy: float, room: str | None, surfaces: bool) -> Scenario:
    """With only what shapes a scene, so that all points of a sweep share one guess."""
    return Scenario(
        scene=scene,
        grid=grid,
        occupancy=occupancy,
        users=1,
        aps=1,
        antennas=1,
        channels="room" if room else "gaussian",
        room_m=room or Scenario.room_m,
        scatterers="surfaces" if surfaces else "anywhere",
    )


def kind_of_frame(frame: Frame) -> Scenario:
    """Users' own scenes are of no known kind, and are taken for furniture."""
    scenario, scene, occupancy = frame.scenario, frame.scenario.scene, frame.scenario.occupancy
    if scenario.world.stored:
        scene = "furniture"
    elif scene not in GENERATORS:
        scene, occupancy = "furniture", frame.observation.occupancy
    room = scenario.room_m if scenario.world.geometry else None
    return _kind(scene, scenario.grid, occupancy, room, bool(room) and scenario.surfaces)


def kind_of_file(obs: Observation) -> Scenario:
    assert obs.grid
    room = "x".join(map(str, obs.geometry.room)) if obs.geometry else None
    return _kind("furniture", "x".join(map(str, obs.grid)), obs.occupancy, room, False)


BLIND = Solver(
    function="solvers.blind.guess:blind",
    memory=lambda s: 400 * s.V + 2**24,
    seconds=lambda s: 1e-5 + 1e-9 * s.V,
    view=kind_of_frame,
)
