"""A thread that does the driver's duties while a solver keeps the main thread for long."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweep.messages import notify

DELAY_SECONDS = 2.5  # batches are shorter, so the thread seldom disturbs a trial's timing
PERIOD_SECONDS = 0.5


class Background:
    def __init__(self, duties: Callable[[], None]) -> None:
        self._duties = duties
        self._lock = threading.Lock()  # held while the duties run
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._on_call_since: float | None = None
        self._error: Exception | None = None

    @contextmanager
    def on_call(self, wanted: bool) -> Iterator[None]:
        """Let the duties run once this block has lasted long. The block raises what they raised."""
        if wanted and self._thread.ident is None:
            self._thread.start()
        self._on_call_since = time.monotonic()
        try:
            yield
        finally:
            with self._lock:
                self._on_call_since = None
        if self._error:
            raise self._error

    def _serve(self) -> None:
        while not self._closed.wait(PERIOD_SECONDS) and not self._error:
            with self._lock:
                since = self._on_call_since
                if since is None or time.monotonic() - since < DELAY_SECONDS:
                    continue
                try:
                    self._duties()
                except Exception as error:
                    self._error = error
                    notify("The launch cannot continue, and stops after the running trials.", "red")

    def close(self) -> None:
        self._closed.set()
