"""One writer at a time, without file locks: on shared file systems those may hold on one node only.

A launch puts a lock file in the folder, goes on only if it then sees no other live one, and
rewrites it every second. A lock that stays unchanged for `EXPIRY_SECONDS` is removed by the next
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
REWRITE_SECONDS = 1.0  # between two rewrites of a lock
MIN_WATCH_SECONDS = 3.0  # that a lock is watched however old it looks, since clocks differ
EXPIRY_SECONDS = 20.0  # without a change, after which a lock no longer holds
START_TOLERANCE_SECONDS = 2.0  # of a process's start: the time of boot is known only to 1 s
LONGEST_BACKOFF_MS = 200  # of two launches that came at once
_GONE = (errno.ENOENT, errno.ESTALE)  # NFS gives the second for a file that another node removed


class Holder(NamedTuple):
    """The process that holds a lock."""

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
    """Return when the process started, in seconds after boot, or -1 if there is none."""
    try:
        process = psutil.Process(pid)
        ended = process.status() == psutil.STATUS_ZOMBIE
        return -1 if ended else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return -1


def _is_hidden(pid: int) -> bool:
    """Return whether the process exists but cannot be examined, as under `hidepid`."""
    if os.name == "posix" and _started(pid) < 0:
        try:
            os.kill(pid, 0)  # sends nothing
        except (OSError, OverflowError) as error:
            return isinstance(error, PermissionError)
    return False


class FolderLock:
    """This launch's lock on a folder, which messages call `shown`."""

    def __init__(self, folder: Path, shown: Path) -> None:
        self._folder = folder
        self._shown = shown
        self._path = folder / f"{LOCK_FILE}{secrets.token_hex(8)}"
        self._holder = Holder.this(folder)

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
                    raise self._refusal(_read(other).holder)
                lapsed.add(other)
            self._write("xb")
            if _locks(self._folder) - lapsed == {self._path}:
                break
            self._path.unlink()  # two came at once, and each steps back for a random time
            time.sleep(secrets.randbelow(LONGEST_BACKOFF_MS) / 1000)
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

    def _write(self, mode: str) -> None:
        """Write in place, so that a removed lock stays removed and a full disk is no obstacle."""
        with self._path.open(mode) as file:
            file.write(json.dumps([secrets.token_hex(4), *self._holder]).encode())

    def _keep_rewriting(self, ended: threading.Event) -> None:
        while not ended.wait(REWRITE_SECONDS):
            with suppress(OSError):
                self._write("r+b")


@contextmanager
def locked(folder: Path) -> Iterator[FolderLock]:
    """Hold the folder's lock within the block, or raise `InputError` if another launch does."""
    lock = FolderLock(folder.resolve(), folder)
    ended = threading.Event()
    try:
        with writing(folder):
            lock._take()
        keeper = threading.Thread(target=lock._keep_rewriting, args=(ended,), daemon=True)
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
    """Return whether a launch is at work there. This writes nothing."""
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


class _Reading(NamedTuple):
    """A lock file at one moment."""

    holder: Holder | None  # None if it cannot be made out
    content: bytes | None  # None if the file is gone
    age: float  # seconds since it was written, by this machine's clock


def _read(path: Path) -> _Reading:
    content = None
    with _unless_gone(), path.open("rb") as file:
        content = file.read()
        age = time.time() - os.fstat(file.fileno()).st_mtime
    if content is None:
        return _Reading(None, None, 0.0)
    try:
        _, *fields = json.loads(content)
        return _Reading(Holder(*fields), content, age)
    except (ValueError, TypeError):
        return _Reading(None, content, age)


def _is_live(path: Path, reader: Holder, announce: Callable[[float], None] | None = None) -> bool:
    """Return whether a launch still holds this lock.

    Without `announce`, a fresh lock counts as live at once. With it, the lock is watched until it
    changes or lapses, and `announce` is told how long that may take.
    """
    holder, content, age = _read(path)
    if holder and holder.machine == reader.machine and not _is_hidden(holder.pid):
        if abs(_started(holder.pid) - holder.started) > START_TOLERANCE_SECONDS:
            return False
        if holder.folder == reader.folder:  # otherwise the folder may be a copy
            return True
    if announce:
        seconds = min(max(EXPIRY_SECONDS - age, MIN_WATCH_SECONDS), EXPIRY_SECONDS)
        return _changes_within(path, content, seconds, announce)
    is_fresh = content is not None and abs(age) < EXPIRY_SECONDS
    return is_fresh or _changes_within(path, content, MIN_WATCH_SECONDS, None)


def _changes_within(
    path: Path, content: bytes | None, seconds: float, announce: Callable[[float], None] | None
) -> bool:
    """Watch a lock file, and return whether its holder rewrites it in time."""
    began = time.monotonic()
    while True:
        latest = _read(path).content
        waited = time.monotonic() - began
        if latest is None or waited >= seconds:
            return False
        if latest != content:
            return True
        if announce and waited > 2 * REWRITE_SECONDS:
            announce(seconds - waited)
            announce = None
        time.sleep(REWRITE_SECONDS / 5)


def _released_lock_is_held(folder: Path) -> bool:
    with suppress(ImportError, OSError), (folder / RELEASED_LOCK).open("rb") as file:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
