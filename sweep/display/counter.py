"""The progress of an export: a bar on a terminal, plain lines elsewhere."""

import time
from contextlib import suppress

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sweep.display.live import LINE_SECONDS, log_pause
from sweep.messages import console, duration, notify, size_text

REFRESH_SECONDS = 0.2


class FrameCounter:
    def __init__(self, done: int, total: int) -> None:
        self._before, self._total = done, total
        self._first: tuple[float, int] | None = None  # since the workers take time to start
        self._began = self._next = time.monotonic()
        terminal = console().is_terminal and not console().is_dumb_terminal
        self._live = (
            Live(console=console(), auto_refresh=False, transient=True) if terminal else None
        )
        self._next += 0 if self._live else LINE_SECONDS / 2

    def update(self, done: int, size: int) -> None:
        """`size` is the bytes that this export has written."""
        now = time.monotonic()
        if self._first is None and done > self._before:
            self._first = now, done
        if now < self._next:
            return
        elapsed, (since, then) = now - self._began, self._first or (now, done)
        line = f"{done:,} of {self._total:,} frames, {size_text(size)} in {duration(elapsed)}"
        if done > then:
            line += f", about {duration((self._total - done) * (now - since) / (done - then))} left"
        if self._live is None:
            notify(line)
            self._next = now + log_pause(elapsed)
            return
        bar = Table.grid()
        bar.add_row(ProgressBar(self._total, done, width=min(console().width, 80)))
        with suppress(OSError):  # a closed terminal must not stop the index being saved
            self._live.start()
            self._live.update(Group(bar, Text(line)), refresh=True)
        self._next = now + REFRESH_SECONDS

    def close(self) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()
