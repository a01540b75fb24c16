"""Loading a built-in solver's compiled kernels before its first timed call."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from scenarios.frame import Frame, make_frame
from scenarios.scenario import Scenario
from solvers.registry import SOLVERS, find_revision
from solvers.settings import Settings
from solvers.solver import Solver

# Takes a frame and the settings, and returns the solver's call on them.
BindSolver = Callable[[Frame, Settings], Callable[[], object]]


class KernelChoice(NamedTuple):
    """A built-in solver, with all that can decide which kernels it compiles."""

    solver: str
    revision: int | None  # None: the newest
    geometry: bool
    subcarriers: int  # 1, or 2 for any greater number
    voxel_prior: str
    modulation: int
    users: int
    edge_pruning: str

    @classmethod
    def of(
        cls, solver: str, revision: int | None, scenario: Scenario, settings: Settings
    ) -> "KernelChoice":
        return cls(
            solver=solver,
            revision=revision,
            geometry=scenario.world.geometry,
            subcarriers=min(scenario.subcarriers, 2),
            voxel_prior=scenario.voxel_prior,
            modulation=scenario.modulation,
            users=scenario.users,
            edge_pruning=settings.edge_pruning,
        )

    @property
    def declaration(self) -> Solver:
        return find_revision(self.solver, self.geometry, self.revision) or SOLVERS[self.solver]


@cache
def compiled_solver(choice: KernelChoice) -> BindSolver:
    """Compile or load the solver's kernels, by running it on a frame too small to take time."""
    solver = choice.declaration
    function = solver.load()

    def bind(frame: Frame, settings: Settings) -> Callable[[], object]:
        return partial(function, solver.view(frame), settings)

    small = Scenario(
        grid="4x4x4",
        slots=32,
        snr_db=0,
        channels="room" if choice.geometry else "gaussian",
        subcarriers=choice.subcarriers,
        voxel_prior=choice.voxel_prior,
        modulation=choice.modulation,
        users=choice.users,
    )
    settings = Settings(iterations=2, edge_pruning=choice.edge_pruning)
    bind(make_frame(small, seed=0, trial=0), settings)()
    return bind
