"""A thread that does the driver's duties while a solver keeps the main thread for long."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweep.messages import notify

AFTER = 2.5  # seconds; batches are shorter, so that it seldom disturbs a trial's timing
PERIOD = 0.5


class Background:
    def __init__(self, duties: Callable[[], None]) -> None:
        self._duties, self._lock, self._ended = duties, threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._called: float | None = None
        self._error: Exception | None = None

    @contextmanager
    def on_call(self, wanted: bool) -> Iterator[None]:
        """The duties run only within this block, which raises what they raised."""
        if wanted and self._thread.ident is None:
            self._thread.start()
        self._called = time.monotonic()
        try:
            yield
        finally:
            with self._lock:
                self._called = None
        if self._error:
            raise self._error

    def _serve(self) -> None:
        while not self._ended.wait(PERIOD) and not self._error:
            with self._lock:
                try:
                    if self._called and time.monotonic() - self._called > AFTER:
                        self._duties()
                except Exception as error:
                    self._error = error
                    notify("The launch cannot continue, and stops after the running trials.", "red")

    def close(self) -> None:
        self._ended.set()
