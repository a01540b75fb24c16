"""The progress of an image that takes a while: a bar on a terminal, plain lines elsewhere."""

import math
import time
from contextlib import suppress

from rich.progress import BarColumn, Progress, TextColumn

from sweep.messages import console, duration, notify

QUIET_SECONDS = 3.0  # before anything is shown
LINE_SECONDS = 10.0  # between plain lines


class StepCounter:
    """Counts steps towards a total, and shows the share that is done unless it is `quiet`."""

    def __init__(self, total: float, quiet: bool = False) -> None:
        self._total = total
        self._done = 0.0
        self._began = time.monotonic()
        self._next_report = math.inf if quiet else self._began + QUIET_SECONDS
        self._on_terminal = console().is_terminal and not console().is_dumb_terminal
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=console(),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=total)

    def advance(self, stage: str, steps: float = 1) -> None:
        """Count some steps of the stage with this name."""
        self._done += steps
        now = time.monotonic()
        if now < self._next_report:
            return
        share = min(self._done / self._total, 1)
        elapsed = now - self._began
        line = f"{stage}: {share:.0%} in {duration(elapsed)}"
        if 0 < share < 1:
            line += f", about {duration(elapsed / share - elapsed)} left"
        if not self._on_terminal:
            notify(line)
            self._next_report = now + LINE_SECONDS
            return
        with suppress(OSError):  # a closed terminal must not lose the image
            self._bar.start()
            self._bar.update(self._task, completed=self._done, description=line, refresh=True)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar.live.is_started:
            with suppress(OSError):
                self._bar.stop()
