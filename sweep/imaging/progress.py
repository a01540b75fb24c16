"""The progress of an image that takes a while: a bar on a terminal, plain lines elsewhere."""

import math
import time
from contextlib import suppress

from rich.progress import BarColumn, Progress, TextColumn

from sweep.messages import console, duration, notify

QUIET_SECONDS, LINE_SECONDS = 3.0, 10.0


class StepCounter:
    def __init__(self, total: float, quiet: bool = False) -> None:
        self._total, self._done, self._began = total, 0.0, time.monotonic()
        self._next = math.inf if quiet else self._began + QUIET_SECONDS
        self._terminal = console().is_terminal and not console().is_dumb_terminal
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
        self._done, now = self._done + steps, time.monotonic()
        if now < self._next:
            return
        share, elapsed = min(self._done / self._total, 1), now - self._began
        line = f"{stage}: {share:.0%} in {duration(elapsed)}"
        line += f", about {duration(elapsed / share - elapsed)} left" if 0 < share < 1 else ""
        if not self._terminal:
            notify(line)
            self._next = now + LINE_SECONDS
            return
        with suppress(OSError):  # a closed terminal must not lose the image
            self._bar.start()
            self._bar.update(self._task, completed=self._done, description=line, refresh=True)

    def close(self) -> None:
        if self._bar.live.is_started:
            with suppress(OSError):
                self._bar.stop()
