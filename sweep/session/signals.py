"""Ctrl-C, a closed terminal, a scheduler's warning: each ends a launch where it can save."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ALWAYS = (signal.SIGINT, signal.SIGTERM)
# Those that this system has, unless the program handles or ignores them, as under nohup.
_IF_FATAL = ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")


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
            others = (getattr(signal, name) for name in _IF_FATAL if hasattr(signal, name))
            caught = (*_ALWAYS, *(n for n in others if signal.getsignal(n) is signal.SIG_DFL))
            handlers = {number: signal.getsignal(number) for number in caught}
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
    def explaining(self, fault: type[Exception]) -> Iterator[None]:
        """A signal to a whole job ends Ray too, which can be noticed first."""
        try:
            yield
        except fault:
            self.check()
            raise

    @contextmanager
    def at_once(self, wanted: bool = True) -> Iterator[None]:
        """For a long step that writes nothing."""
        self._at_once = wanted
        try:
            self.check()
            yield
        finally:
            self._at_once = False
