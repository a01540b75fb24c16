"""`estimate`: run a built-in solver on one frame, from Python."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from scenarios.errors import InputError, unknown
from scenarios.frame import Frame
from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.history import IterationState
from solvers.registry import SOLVERS
from solvers.settings import Settings
from solvers.solver import GivenFrame, Solver
from sweep.messages import notify
from sweep.parameters.declared import SETTINGS, find, fold
from sweep.parameters.values import parse_values
from sweep.trials.trial import repeatable

SCHEDULES = {"damping_v": "damping_v_schedule", "damping_x": "damping_x_schedule"}


def estimate(
    observation: Observation | Frame,
    solver: str,
    on_iteration: Callable[[IterationState], object] | None = None,
    **settings: Any,
) -> Estimate:
    """Run a built-in solver on one frame, as a sweep would.

    It can be called inside your own solver, so a variant of a built-in one takes a few lines.

    Args:
        observation: What the receiver knows. It may be one that you have changed with
            `dataclasses.replace`. Or give a whole frame from `frames`, which `genie`, `bound` and
            `scma-irs-mpa` need, since they are given the truth or send the data again.
        solver: The name of a built-in solver, such as "bi-isac".
        on_iteration: A function that is called after each iteration, with a state that has
            `iteration` (from 1), `v` (the soft scene) and `X` (the decided data; None until the
            solver has detected them). What it returns is ignored.
        **settings: The solver's settings, as for `launch`, with one value each. `damping_v` and
            `damping_x` may instead have a value for each of the `iterations`. AL-ISAC begins such
            a schedule again in each of its modules.

    Returns:
        The `Estimate`, with `llr` and `G` if the solver detects data.

    Example:
        >>> import numpy as np
        >>> import sweep
        >>> frame = next(iter(sweep.frames(grid=4, trials=1)))
        >>> errors = []
        >>> found = sweep.estimate(
        ...     frame.observation,
        ...     "bi-isac",
        ...     on_iteration=lambda state: errors.append(np.mean((state.v - frame.v) ** 2)),
        ...     iterations=40,
        ...     damping_x=np.linspace(1, 0.5, 40),
        ... )
        >>> len(errors), np.array_equal(found.X, frame.X)
        (40, True)
    """
    name = _solver_name(solver)
    if on_iteration is not None and not callable(on_iteration):
        raise InputError("on_iteration must be a function of one argument, the iteration's state.")
    declared, given = _solver_input(name, observation)
    values = _parsed(settings)
    known = observation.observation if isinstance(observation, Frame) else observation
    _note_ignored(name, declared, known, values)
    chosen = Settings(**_with_schedules(values), soft_outputs=True, on_iteration=on_iteration)
    with repeatable():
        result = declared.load()(given, chosen)
    # A solver may return one array as both, or one that it keeps for its next call.
    occupied = None if result.occupied is None else result.occupied.copy()
    return replace(result, v=result.v.copy(), occupied=occupied)


def _solver_name(solver: object) -> str:
    if not isinstance(solver, str):
        raise InputError(
            "estimate takes the name of a built-in solver. Call a solver of your own directly, "
            "with the observation."
        )
    for name in SOLVERS:
        if fold(name) == fold(solver):
            return name
    raise unknown("solver", solver, SOLVERS)


def _solver_input(name: str, source: object) -> tuple[Solver, Any]:
    """The solver's declaration for this kind of world, and what its function is to be given."""
    if isinstance(source, Frame):
        declared = SOLVERS[name].form(source.scenario.world.geometry)
        reason = declared.why_not(source.scenario)
        if reason is not None:
            raise InputError(f"{name} does not support {reason}.")
        _check(source.observation)
        return declared, declared.view(source)

    if not isinstance(source, Observation):
        raise InputError(
            f"estimate takes an Observation, and got {type(source).__name__}. Use your solver's "
            "argument, or `frame.observation` for a frame from `sweep.frames`."
        )
    _check(source)
    declared = SOLVERS[name].form(source.geometry is not None)
    reason = declared.why_not_given(GivenFrame(source))
    if reason is None:
        return declared, declared.given_view(GivenFrame(source))
    message = f"{name} does not support this observation, with {reason}."
    if declared.view is not Solver.view:
        message += " Give it a whole frame from `sweep.frames` instead."
    raise InputError(message)


def _check(obs: Observation) -> None:
    """Refuse a changed observation that no longer fits together: kernels check no bounds."""
    arrays = {"Y": obs.Y, "H": obs.H, "A": obs.A, "B": obs.B, "Xp": obs.Xp}
    for name, array in arrays.items():
        if not isinstance(array, np.ndarray) or array.ndim != 2 or array.dtype.kind not in "fc":
            raise InputError(
                f"The observation's {name} must be a NumPy matrix of real or complex numbers."
            )
    band = obs.subcarriers
    for name, array in (arrays | {"Y": band.Y, "H": band.H, "Xp": band.Xp}).items():
        if not np.isfinite(array).all():
            raise InputError(f"The observation's {name} holds NaN or infinite values.")
    if not (isinstance(obs.N0, int | float | np.floating) and 0 < obs.N0 < math.inf):
        raise InputError(f"The observation's N0 is {obs.N0}. It must be one number above 0.")

    M, T = obs.Y.shape
    V, U = obs.B.shape
    P = obs.Xp.shape[1]
    shapes: dict[str, tuple[Any, Any]] = {
        "H": (obs.H.shape, (M, U)),
        "A": (obs.A.shape, (M, V)),
        "Xp": (obs.Xp.shape, (U, P)),
    }
    if len(band) > 1:
        last = band[-1]
        shapes["A on its last subcarrier"] = (last.A.shape, (M, V))
        shapes["B on its last subcarrier"] = (last.B.shape, (V, U))
    if obs.visible is not None:
        shapes["visible"] = (np.shape(obs.visible), (M, U, V))
    if obs.geometry is not None:
        shapes["geometry.ap"] = (obs.geometry.ap.shape, (M,))
        shapes["geometry.user_positions"] = (obs.geometry.user_positions.shape, (U, 3))
    for name, (shape, expected) in shapes.items():
        if shape != expected:
            raise InputError(
                f"The observation's {name} has shape {shape}, but Y and B give {M} antennas, {U} "
                f"users and {V} voxels, so it must be {expected}."
            )
    if min(M, U, V) == 0 or not 0 < P < T:
        raise InputError(
            f"The observation has {M} antennas, {U} users, {V} voxels, {P} pilot slots and "
            f"{T - P} data slots. It needs at least one of each."
        )
    if obs.grid is not None and math.prod(obs.grid) != V:
        raise InputError(
            f"The observation's grid is {obs.grid}, but B has {V} voxels. Set grid=None."
        )
    if obs.code is not None and (obs.code.subcarriers, obs.code.data_slots) != (len(band), T - P):
        raise InputError(
            "The observation's code was made for other subcarriers or data slots. Set code=None."
        )


def _parsed(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values by their own names. A schedule is a tuple."""
    values: dict[str, Any] = {}
    for given, raw in settings.items():
        parameter = find(given, SETTINGS, "setting")
        name = parameter.name
        if name in values:
            raise InputError(f"{name} is given twice. Leave out {given}.")
        if name in SCHEDULES and np.iterable(raw) and not isinstance(raw, str):
            values[name] = _schedule(name, raw)
            continue
        parsed = parse_values(parameter, raw)
        if len(parsed) != 1:
            raise InputError(f"estimate takes one value of {name}. Call it once for each.")
        values[name] = parsed[0]
    return values


def _schedule(name: str, raw: Any) -> tuple[float, ...]:
    try:
        weights = np.array(list(raw), float)
    except (TypeError, ValueError):
        weights = np.array(math.nan)
    if weights.ndim != 1 or not np.all((weights >= 0) & (weights <= 1)):
        raise InputError(
            f"A schedule of {name} must be a list of numbers from 0 to 1, one for each iteration."
        )
    return tuple(weights.tolist())


def _with_schedules(values: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Settings`, in which a schedule has a field of its own."""
    iterations = values.get("iterations", Settings.iterations)
    arguments = {}
    for name, value in values.items():
        if not isinstance(value, tuple):
            arguments[name] = value
        elif len(value) == iterations:
            arguments[SCHEDULES[name]] = value
        else:
            raise InputError(
                f"The schedule of {name} has {len(value)} values, but iterations={iterations}. "
                "Give a value for each iteration, or set iterations."
            )
    return arguments


def _note_ignored(name: str, declared: Solver, obs: Observation, values: Mapping[str, Any]) -> None:
    read = {*declared.settings, "trace"}
    if obs.geometry is None and obs.code is None:
        read.discard("feedback")
    ignored = tuple(setting for setting in values if setting not in read)
    if ignored:
        _notify_once(f"Note: {name} ignores {', '.join(ignored)} here.")


# `estimate` is called in loops.
_notify_once = cache(notify)
