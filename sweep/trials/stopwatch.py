"""Timing a solver's call, and ending one that takes too long. Numba's compiling does not count.

An alarm ends Python code at the time limit. Compiled code does not heed it, so a worker also sets
an exit timer, which ends its whole process a little later.
"""

import ctypes
import faulthandler
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

GRACE_SECONDS = 3.0  # past the time limit, after which a worker that is stuck ends itself
EXIT_SLACK_SECONDS = 1.0  # setting the exit timer starts a thread, so calls this close share one
SHORTEST_ALARM_SECONDS = 1e-3  # an alarm of 0 would be none

_this_thread = threading.local()  # `watch`: the stopwatch whose call this thread is in


class TimeUp(BaseException):
    """Not an Exception, so that a solver's `except Exception` does not swallow it."""


class Stopwatch:
    """Times one call after another. If `expendable`, it may end this process."""

    def __init__(self, expendable: bool) -> None:
        self._expendable = expendable and sys.__stderr__ is not None
        self._limit: float | None = None
        self._alarm: _SignalAlarm | _ThreadAlarm | None = None
        self._exit_time: float | None = None
        self._started = 0.0
        self._paused = 0.0
        self._compiler_depth = 0  # Numba's compiler calls itself
        self.ticking = False

    def time(self, call: Callable[[], object], limit: float | None) -> tuple[object, float]:
        """Return what `call` returns, and its seconds, or raise `TimeUp` after `limit` seconds.

        The exit timer stays set, so the caller must `cancel_exit` before any long step.
        """
        self._limit = limit
        if "numba" in sys.modules:
            _listen_to_numba()
        _this_thread.watch = self
        self._started = time.perf_counter()
        try:
            try:
                self._start()
                returned = call()
                seconds = time.perf_counter() - self._started
            finally:
                self._stop()
        finally:  # again, since the alarm can strike within the first
            _this_thread.watch = None
            self._stop()
        if limit and seconds > limit:
            raise TimeUp
        return returned, seconds

    def cancel_exit(self) -> None:
        if self._exit_time is not None:
            self._exit_time = None
            faulthandler.cancel_dump_traceback_later()

    def _start(self) -> None:
        self.ticking = True
        if not self._limit:
            return
        now = time.perf_counter()
        left = max(self._limit - (now - self._started), SHORTEST_ALARM_SECONDS)
        if self._expendable:
            self._set_exit(now, left + GRACE_SECONDS)
        in_main_thread = threading.current_thread() is threading.main_thread()
        has_signal = hasattr(signal, "SIGALRM") and in_main_thread
        self._alarm = _SignalAlarm(left) if has_signal else _ThreadAlarm(left)
        self._alarm.start()

    def _set_exit(self, now: float, seconds: float) -> None:
        wanted = now + seconds
        if self._exit_time is None or not 0 <= wanted - self._exit_time <= EXIT_SLACK_SECONDS:
            self._exit_time = wanted
            faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__ or 2)

    def _stop(self) -> None:
        self.ticking = False
        if self._alarm:
            self._alarm.cancel()
            self._alarm = None

    def compiler_starts(self) -> None:
        self._compiler_depth += 1
        if self._compiler_depth == 1:
            self._paused = time.perf_counter()
            self._stop()
            self.cancel_exit()

    def compiler_ends(self) -> None:
        self._compiler_depth -= 1
        if self._compiler_depth == 0:
            self._started += time.perf_counter() - self._paused
            self._start()


class _SignalAlarm:
    """Raises `TimeUp` in the main thread."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._earlier_handler = signal.signal(signal.SIGALRM, _raise_time_up)

    def start(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, self._seconds)

    def cancel(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, self._earlier_handler or signal.SIG_DFL)


class _ThreadAlarm:
    """Raises `TimeUp` in this thread, between two lines of Python. So it ends no sleep."""

    def __init__(self, seconds: float) -> None:
        arguments = ctypes.c_ulong(threading.get_ident()), ctypes.py_object(TimeUp)
        raise_in_thread = ctypes.pythonapi.PyThreadState_SetAsyncExc
        self._timer = threading.Timer(seconds, raise_in_thread, arguments)

    def start(self) -> None:
        self._timer.start()

    def cancel(self) -> None:
        self._timer.cancel()
        if self._timer.is_alive():
            self._timer.join()


def _raise_time_up(*_: object) -> None:
    raise TimeUp


@cache
def _listen_to_numba() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            watch = getattr(_this_thread, "watch", None)
            if watch:
                watch.compiler_starts()

        def on_end(self, _: Any) -> None:
            watch = getattr(_this_thread, "watch", None)
            if watch:
                watch.compiler_ends()

    event.register("numba:compiler_lock", Listener())
