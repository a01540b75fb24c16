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
    """A signal has asked the launch to end."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number


class Signals:
    """Within its block, a signal is only noted, and `check` raises it where that is safe."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._at_once = False
        self._before: dict[int, Any] = {}  # the handlers to restore, by signal

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            available = [getattr(signal, name) for name in _IF_FATAL if hasattr(signal, name)]
            fatal = [number for number in available if signal.getsignal(number) is signal.SIG_DFL]
            for number in (*_ALWAYS, *fatal):
                self._before[number] = signal.getsignal(number) or signal.SIG_DFL
        self.install()
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
        if raised is None:  # a signal that came during the last steps must still end the program
            self.check()

    def install(self) -> None:
        """Set the handlers. Do so again once Ray has started: it replaces that of SIGTERM."""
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
        """Raise a signal in place of `fault`: one sent to a whole job ends Ray too, at once."""
        try:
            yield
        except fault:
            self.check()
            raise

    @contextmanager
    def at_once(self, wanted: bool = True) -> Iterator[None]:
        """Raise a signal as soon as it comes, during a long step that writes nothing."""
        self._at_once = wanted
        try:
            self.check()
            yield
        finally:
            self._at_once = False
