"""One writer at a time, without file locks: on shared file systems those may hold on one node only.

A launch puts a lock file in the folder, goes on only if it then sees no other live one, and
rewrites it every second. A lock that stays unchanged for `LAPSE` seconds is removed by the next
launch. Its holder looks for it before each write, so one that was merely frozen writes no more.
"""

import errno
import json
import os
import platform
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from scenarios.errors import InputError
from sweep.files.atomic import writing
from sweep.messages import RunError, notify

LOCK_FILE = ".claim-"
RELEASED_LOCK = ".lock"  # that release 1.0.0 holds with flock
BEAT = 1.0
GLANCE = 3.0  # seconds that a lock is watched however old it looks, since clocks differ
LAPSE = 20.0
_GONE = (errno.ENOENT, errno.ESTALE)  # NFS gives the second for a file that another node removed


class Holder(NamedTuple):
    host: str
    machine: str  # two processes that share it can see each other
    pid: int
    started: float  # seconds after boot: a process id can be used again
    folder: str

    @classmethod
    def this(cls, folder: Path) -> "Holder":
        machine = platform.node()
        with suppress(OSError):  # containers and cloned nodes can share a name
            machine += Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            machine += os.readlink("/proc/self/ns/pid")
        return cls(platform.node(), machine, os.getpid(), _started(os.getpid()), str(folder))


def _started(pid: int) -> float:
    """-1 if there is no such process."""
    try:
        process = psutil.Process(pid)
        ended = process.status() == psutil.STATUS_ZOMBIE
        return -1 if ended else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return -1


def _is_hidden(pid: int) -> bool:
    """Whether the process exists but cannot be examined, as another user's under `hidepid`."""
    if os.name == "posix" and _started(pid) < 0:
        try:
            os.kill(pid, 0)  # sends nothing
        except (OSError, OverflowError) as error:
            return isinstance(error, PermissionError)
    return False


class FolderLock:
    def __init__(self, folder: Path, shown: Path) -> None:
        self._folder, self._shown = folder, shown
        self._path, self._holder = (
            folder / f"{LOCK_FILE}{secrets.token_hex(8)}",
            Holder.this(folder),
        )

    def check(self) -> None:
        """Raise unless this launch may still write to the folder."""
        try:
            self._path.open("rb").close()  # NFS can answer a mere stat from its cache
        except OSError as error:
            if error.errno not in _GONE:
                cause = f"cannot be reached ({error.strerror})"
            elif os.path.isdir(self._folder):
                cause = "was replaced, or taken over by another launch while this one was suspended"
            else:
                cause = "was moved or removed during the launch"
            raise RunError(
                f"{self._shown} {cause}. The last few seconds of trials are not saved. To "
                "continue, run the same command with the folder's current path as --out."
            ) from None

    def _take(self) -> None:
        lapsed: set[Path] = set()
        while True:
            for other in _locks(self._folder) - lapsed:
                if _is_live(other, self._holder, self._announce):
                    raise self._refusal(_read(other)[0])
                lapsed.add(other)
            self._beat("xb")
            if _locks(self._folder) - lapsed == {self._path}:
                break
            self._path.unlink()  # two came at once, and each steps back for a random time
            time.sleep(secrets.randbelow(200) / 1000)
        for other in lapsed:
            with _unless_gone():
                other.unlink()
        if _released_lock_is_held(self._folder):
            raise self._refusal(None)

    def _refusal(self, holder: Holder | None) -> InputError:
        who = f" (process {holder.pid} on {holder.host})" if holder else ""
        return InputError(
            f"Another launch{who} is writing to {self._shown}. Watch it with "
            f"`isac-sweep status {self._shown}`, wait for it, or choose another --out."
        )

    def _announce(self, seconds: float) -> None:
        notify(f"Waiting up to {seconds:.0f} s for an earlier launch's lock on {self._shown}.")

    def _beat(self, mode: str) -> None:
        """In place, so that a lock that was removed stays so, and a full disk is no obstacle."""
        with self._path.open(mode) as file:
            file.write(json.dumps([secrets.token_hex(4), *self._holder]).encode())

    def _keep(self, ended: threading.Event) -> None:
        while not ended.wait(BEAT):
            with suppress(OSError):
                self._beat("r+b")


@contextmanager
def locked(folder: Path) -> Iterator[FolderLock]:
    lock, ended = FolderLock(folder.resolve(), folder), threading.Event()
    try:
        with writing(folder):
            lock._take()
        keeper = threading.Thread(target=lock._keep, args=(ended,), daemon=True)
        keeper.start()
        try:
            yield lock
        finally:
            ended.set()
            keeper.join()
    finally:
        with suppress(OSError):
            lock._path.unlink()


def is_locked(folder: Path) -> bool:
    """Whether a launch is at work there. This writes nothing."""
    reader = Holder.this(folder.resolve())
    live = (_is_live(path, reader) for path in _locks(folder))
    return any(live) or _released_lock_is_held(folder)


def _locks(folder: Path) -> set[Path]:
    return {path for path in folder.iterdir() if path.name.startswith(LOCK_FILE)}


@contextmanager
def _unless_gone() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _GONE:
            raise


def _read(path: Path) -> tuple[Holder | None, bytes | None, float]:
    """Its holder, if that can be made out; its bytes, or None if it is gone; and its age."""
    content = None
    with _unless_gone(), path.open("rb") as file:
        content, age = file.read(), time.time() - os.fstat(file.fileno()).st_mtime
    if content is None:
        return None, None, 0.0
    with suppress(ValueError, TypeError, KeyError):
        return Holder(*json.loads(content)[1:]), content, age
    return None, content, age


def _is_live(path: Path, reader: Holder, waiting: Callable[[float], None] | None = None) -> bool:
    """With `waiting`, which is told how long it may take, a fresh lock is watched to its end."""
    holder, content, age = _read(path)
    if holder and holder.machine == reader.machine and not _is_hidden(holder.pid):
        if abs(_started(holder.pid) - holder.started) > 2:  # the time of boot is known to 1 s
            return False
        if holder.folder == reader.folder:  # otherwise the folder may be a copy
            return True
    if content is not None and abs(age) < LAPSE and not waiting:
        return True
    began, seconds = time.monotonic(), min(max(LAPSE - age, GLANCE), LAPSE) if waiting else GLANCE
    while (latest := _read(path)[1]) is not None and (spent := time.monotonic() - began) < seconds:
        if latest != content:
            return True
        if waiting and spent > 2 * BEAT:
            waiting(seconds - spent)
            waiting = None
        time.sleep(BEAT / 5)
    return False


def _released_lock_is_held(folder: Path) -> bool:
    with suppress(ImportError, OSError), (folder / RELEASED_LOCK).open("rb") as file:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
