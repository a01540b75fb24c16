"""blind, as the registry sees it. Its input is a kind of scene, and holds nothing of a frame."""

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS
from solvers.solver import GivenFrame, Solver


def _kind(
    *, scene: str, grid: str, occupancy: float, room_m: str | None, surfaces: bool
) -> Scenario:
    """Keep only what shapes a scene, so that all points of a sweep share one guess."""
    return Scenario(
        scene=scene,
        grid=grid,
        occupancy=occupancy,
        users=1,
        aps=1,
        antennas=1,
        channels="room" if room_m else "gaussian",
        room_m=room_m or Scenario.room_m,
        scatterers="surfaces" if surfaces else "anywhere",
    )


def kind_of_frame(frame: Frame) -> Scenario:
    """Return the kind of a simulated scene. Users' own scenes are taken for furniture."""
    scenario = frame.source or frame.scenario
    scene, occupancy = scenario.scene, scenario.occupancy
    if scenario.world.stored:
        scene = "furniture"
    elif scene not in GENERATORS:
        scene, occupancy = "furniture", frame.observation.occupancy
    in_room = scenario.world.geometry
    return _kind(
        scene=scene,
        grid=scenario.grid,
        occupancy=occupancy,
        room_m=scenario.room_m if in_room else None,
        surfaces=in_room and scenario.surfaces,
    )


def kind_of_file(obs: Observation) -> Scenario:
    """Return the kind of scene that is assumed for a frame from a file."""
    assert obs.grid
    return _kind(
        scene="furniture",
        grid="x".join(map(str, obs.grid)),
        occupancy=obs.occupancy,
        room_m="x".join(map(str, obs.geometry.room)) if obs.geometry else None,
        surfaces=False,
    )


def _given_refusal(frame: GivenFrame) -> str | None:
    return None if frame.observation.grid else "no grid: blind needs to know where the floor is"


BLIND = Solver(
    function="solvers.blind.guess:blind",
    settings=(),
    memory=lambda sizes: 400 * sizes.V + 2**24,
    seconds=lambda sizes: 1e-5 + 1e-9 * sizes.V,
    view=kind_of_frame,
    given_view=lambda frame: kind_of_file(frame.observation),
    given_refusal=_given_refusal,
    takes_walks=True,
)
