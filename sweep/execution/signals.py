"""Ctrl-C, SIGTERM and a closed terminal: each ends a launch at a point where it can save."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_CAUGHT = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number


class Signals:
    def __init__(self) -> None:
        self._received: int | None = None
        self._at_once = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            handlers = {number: signal.getsignal(number) for number in _CAUGHT}
            # Under nohup, a closed terminal must stay ignored.
            if handlers[signal.SIGHUP] is signal.SIG_IGN:
                del handlers[signal.SIGHUP]
            self._before = {n: signal.SIG_DFL if h is None else h for n, h in handlers.items()}
        self.install()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def install(self) -> None:
        """Also after Ray has started, since it replaces the handler of SIGTERM."""
        for number in self._before:
            signal.signal(number, self._handle)

    def _handle(self, number: int, _: object) -> None:
        self._received = number
        if self._at_once:
            self.check()

    def check(self) -> None:
        if self._received is not None:
            raise Interrupted(self._received)

    @contextmanager
    def at_once(self, wanted: bool = True) -> Iterator[None]:
        """For a long step that writes nothing."""
        self._at_once = wanted
        try:
            self.check()
            yield
        finally:
            self._at_once = False
