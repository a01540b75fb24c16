"""Timing a solver's call, and ending one that takes too long. Numba's compiling does not count."""

import ctypes
import faulthandler
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

GRACE = 3.0  # seconds past the time limit, after which a worker that is stuck ends itself

_running = threading.local()  # `watch`: the stopwatch whose call this thread is in


class TimeUp(BaseException):
    """Not an Exception, so that a solver's `except Exception` does not swallow it."""


class Stopwatch:
    """`expendable`: this process may end itself, which alone stops a compiled loop."""

    def __init__(self, expendable: bool) -> None:
        self._expendable = expendable and sys.__stderr__ is not None
        self._limit: float | None = None
        self._disarm: Callable[[], None] | None = None
        self._fuse_ends = 0.0  # 0: there is none
        self._started = self._paused = 0.0
        self._compiling = 0  # depth
        self.ticking = False

    def time(self, call: Callable[[], object], limit: float | None) -> tuple[object, float]:
        """What `call` returns, and its seconds. The caller must `defuse` before any long step."""
        self._limit = limit
        if "numba" in sys.modules:
            _listen_to_numba()
        _running.watch, self._started = self, time.perf_counter()
        try:
            try:
                self._arm()
                returned = call()
                seconds = time.perf_counter() - self._started
            finally:
                self._stop()
        finally:  # again, since the alarm can strike within the first
            _running.watch = None
            self._stop()
        if self._limit and seconds > self._limit:
            raise TimeUp
        return returned, seconds

    def defuse(self) -> None:
        if self._fuse_ends:
            self._fuse_ends = 0.0
            faulthandler.cancel_dump_traceback_later()

    def _arm(self) -> None:
        self.ticking = True
        if not self._limit:
            return
        now = time.perf_counter()
        left = max(self._limit - (now - self._started), 1e-3)
        # Lighting the fuse starts a thread, so one serves all calls that start within a second.
        if self._expendable and not GRACE - 1 <= self._fuse_ends - now - left <= GRACE:
            self._fuse_ends = now + left + GRACE
            faulthandler.dump_traceback_later(left + GRACE, exit=True, file=sys.__stderr__ or 2)
        self._disarm, start = _alarm(left)
        start()

    def _stop(self) -> None:
        self.ticking = False
        if self._disarm:
            self._disarm()
            self._disarm = None

    def note_compiler(self, change: int) -> None:
        self._compiling += change
        if (self._compiling, change) == (1, 1):
            self._paused = time.perf_counter()
            self._stop()
            self.defuse()
        elif not self._compiling:
            self._started += time.perf_counter() - self._paused
            self._arm()


def _alarm(seconds: float) -> tuple[Callable[[], None], Callable[[], object]]:
    """What cancels, and what starts, a countdown that raises `TimeUp` in this thread."""
    if hasattr(signal, "SIGALRM") and threading.current_thread() is threading.main_thread():
        before = signal.signal(signal.SIGALRM, _time_up)

        def cancel() -> None:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, signal.SIG_DFL if before is None else before)

        return cancel, lambda: signal.setitimer(signal.ITIMER_REAL, seconds)

    # This arrives between two lines of Python, so unlike a signal it ends no sleep.
    arguments = ctypes.c_ulong(threading.get_ident()), ctypes.py_object(TimeUp)
    timer = threading.Timer(seconds, ctypes.pythonapi.PyThreadState_SetAsyncExc, arguments)

    def stop() -> None:
        timer.cancel()
        if timer.is_alive():
            timer.join()

    return stop, timer.start


def _time_up(*_: object) -> None:
    raise TimeUp


@cache
def _listen_to_numba() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if watch := getattr(_running, "watch", None):
                watch.note_compiler(1)

        def on_end(self, _: Any) -> None:
            if watch := getattr(_running, "watch", None):
                watch.note_compiler(-1)

    event.register("numba:compiler_lock", Listener())
