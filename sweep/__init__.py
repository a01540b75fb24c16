"""Monte Carlo sweeps of integrated sensing and communications solvers.

The names in `__all__` are the public API; docs/python.md describes them. Each is imported on
first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios.errors import InputError
    from scenarios.observation import Observation
    from solvers.estimate import Estimate
    from sweep.analysis.comparison.compare import compare
    from sweep.analysis.figures.plot import plot
    from sweep.analysis.replay import replay
    from sweep.analysis.report.page import report
    from sweep.analysis.run import Run, open_run
    from sweep.analysis.summary import status, summary
    from sweep.benchmarks.bench import bench
    from sweep.commands.estimate import estimate
    from sweep.commands.export import export
    from sweep.commands.frames import frames
    from sweep.commands.image import Image, image
    from sweep.commands.launch import launch
    from sweep.commands.plan import plan
    from sweep.commands.scene import scene
    from sweep.commands.solve import solve
    from sweep.commands.threshold import threshold
    from sweep.commands.tune import tune
    from sweep.messages import RunError
    from sweep.paper.reproduce import reproduce

_HOMES = {
    "Estimate": "solvers.estimate",
    "Image": "sweep.commands.image",
    "InputError": "scenarios.errors",
    "Observation": "scenarios.observation",
    "Run": "sweep.analysis.run",
    "RunError": "sweep.messages",
    "bench": "sweep.benchmarks.bench",
    "compare": "sweep.analysis.comparison.compare",
    "estimate": "sweep.commands.estimate",
    "export": "sweep.commands.export",
    "frames": "sweep.commands.frames",
    "image": "sweep.commands.image",
    "launch": "sweep.commands.launch",
    "open_run": "sweep.analysis.run",
    "plan": "sweep.commands.plan",
    "plot": "sweep.analysis.figures.plot",
    "replay": "sweep.analysis.replay",
    "report": "sweep.analysis.report.page",
    "reproduce": "sweep.paper.reproduce",
    "scene": "sweep.commands.scene",
    "solve": "sweep.commands.solve",
    "status": "sweep.analysis.summary",
    "summary": "sweep.analysis.summary",
    "threshold": "sweep.commands.threshold",
    "tune": "sweep.commands.tune",
}
__all__ = [
    "Estimate",
    "Image",
    "InputError",
    "Observation",
    "Run",
    "RunError",
    "bench",
    "compare",
    "estimate",
    "export",
    "frames",
    "image",
    "launch",
    "open_run",
    "plan",
    "plot",
    "replay",
    "report",
    "reproduce",
    "scene",
    "solve",
    "status",
    "summary",
    "threshold",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
