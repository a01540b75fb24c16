"""Joining a cluster, through Ray's public API alone. Each way to fail ends soon, with its cause."""

import ipaddress
import logging
import os
import platform
import re
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import psutil

from scenarios.errors import InputError
from sweep.cluster.node_process import PREFIX
from sweep.messages import one_line

# Ray reads some of these on import.
SETTINGS: dict[str, str | None] = {
    "RAY_ADDRESS": None,  # parts of Ray prefer it even to an explicit address
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # it would build an environment for each worker
    "RAY_task_oom_retries": "0",
    "RAY_COLOR_PREFIX": "0",  # its reports of faults go into logs too
}
# Otherwise Ray replaces a loopback address with the one that leads to a public DNS server.
NO_LOOKUP = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)  # it asks notebooks for ipywidgets
CONNECT_TIMEOUT_SECONDS = 5.0
JOIN_ATTEMPTS = 3  # the server behind ray:// sometimes dies as it starts
# Ray speaks gRPC, whose servers answer HTTP/2's greeting with a settings frame.
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
_HELP = (
    "Check the host, the port (6379, or 10001 for ray://) and the firewall, "
    "or leave --address out to run on this machine."
)


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for the duration of the block. None removes one."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def initialised(address: str, **arguments: Any) -> Iterator[None]:
    """Be connected to the Ray at `address` for the duration of the block."""
    import ray

    with (
        environment({"PYTHONBREAKPOINT": os.environ.get("PYTHONBREAKPOINT")}),  # Ray sets its own
        tempfile.TemporaryDirectory(prefix=PREFIX) as empty,
        # The current folder goes first on the workers' path, where its files would hide packages.
        chdir(empty),
    ):
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **arguments)
        except BaseException:
            ray.shutdown()
            raise
    try:
        yield
    finally:
        ray.shutdown()


def find_cluster() -> str:
    """What `auto` stands for, by the rules of `ray.init`, which hangs if that cluster has gone."""
    given = os.environ.get("RAY_ADDRESS", "").removeprefix("auto")
    if given:
        return given
    running = set()  # the addresses of the heads of this machine's nodes
    public = []  # those that no other launch started for itself, each with its time of start
    for process in psutil.process_iter(["name", "cmdline", "create_time"]):
        line = " ".join(process.info["cmdline"] or ())
        head = re.search(r"--gcs-address=(\S+)", line)
        if head and (process.info["name"] or "").startswith("raylet"):
            running.add(head[1])
            if not re.search(rf"--temp_dir=\S*{PREFIX}\w{{8}} ", line):
                public.append((process.info["create_time"], head[1]))
    with suppress(OSError):
        root = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
        noted = Path(root, "ray", "ray_current_cluster").read_text().strip()
        if noted and (noted in running or not public):
            return noted
    if not public:
        raise InputError(
            "--address auto found no Ray cluster on this machine. Start one with "
            "`ray start --head`, give HOST:PORT, or leave --address out."
        )
    return max(public)[1]


def reachable(address: str) -> tuple[str, bool]:
    """The address in full, and whether it is on loopback. Ray itself would wait for minutes."""
    if address.strip().lower() == "auto":
        address = find_cluster()
    address = address.strip()
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port and parts.scheme in ("", "ray")):
        raise InputError(
            f"--address {address} is not an address. Write auto, slurm, HOST:PORT or "
            "ray://HOST:PORT."
        )
    greetings = [_Greeting(fault=f"no answer within {CONNECT_TIMEOUT_SECONDS:g} s")]
    # In a thread, because looking up a name has no timeout.
    thread = threading.Thread(target=lambda: greetings.append(_greet(host, port)), daemon=True)
    thread.start()
    thread.join(CONNECT_TIMEOUT_SECONDS)
    greeting = greetings[-1]
    if greeting.fault:
        raise InputError(f"Cannot reach Ray at {address}: {greeting.fault}. {_HELP}")
    return address, greeting.loopback


class _Greeting(NamedTuple):
    fault: str | None = None  # None if Ray answered
    loopback: bool = False


def _greet(host: str, port: int) -> _Greeting:
    """Open a connection, and see whether a gRPC server answers."""
    try:
        with socket.create_connection((host, port), 2 * CONNECT_TIMEOUT_SECONDS) as connection:
            loopback = ipaddress.ip_address(connection.getpeername()[0]).is_loopback
            connection.sendall(_GREETING)
            reply = connection.recv(9)
    except (OSError, UnicodeError) as error:
        return _Greeting(fault=str(getattr(error, "strerror", None) or error))
    is_settings_frame = reply[3:4] == b"\4"  # the fourth byte is a frame's type
    # A server with TLS hangs up or sends an alert; Ray's own client must judge that one.
    tls = reply[:1] in (b"", b"\x15") and os.environ.get("RAY_USE_TLS") == "1"
    if is_settings_frame or tls:
        return _Greeting(loopback=loopback)
    return _Greeting(fault="what answers there is not Ray")


@contextmanager
def cluster(address: str) -> Iterator[None]:
    """Join a user's running cluster for the duration of the block."""
    address, loopback = reachable(address)
    with ExitStack() as stack:
        stack.enter_context(environment(SETTINGS | (NO_LOOKUP if loopback else {})))
        target = address
        if "ray" in sys.modules:  # too late for NO_LOOKUP, but Ray leaves this spelling alone
            target = re.sub(r"^(127\.0\.0\.1|localhost):", "[::ffff:127.0.0.1]:", address)
        for attempts_left in reversed(range(JOIN_ATTEMPTS)):
            try:
                stack.enter_context(initialised(target))
                break
            except Exception as error:  # Ray raises many types here
                if not (attempts_left and "Starting Ray client server failed" in str(error)):
                    raise InputError(f"Cannot join Ray at {address}. {_advice(error)}") from None
        yield


def _advice(error: Exception) -> str:
    """What to do about an error of `ray.init`."""
    text = one_line(error)
    if "Traceback" in text:  # of the server behind ray://
        text = str(error).strip().splitlines()[-1]
    if "version mismatch" in text.lower():
        return (
            f"This machine has Ray {version('ray')} and Python {platform.python_version()}, and "
            f"needs the cluster's exactly: pip install ray==VERSION. Ray says: {text[:400]}"
        )
    if "token" in text.lower() or "auth" in type(error).__name__.lower():
        return (
            "It needs the cluster's token: put it in RAY_AUTH_TOKEN or ~/.ray/auth_token, and set "
            "RAY_AUTH_MODE=token. For a cluster without one, set RAY_AUTH_MODE=disabled."
        )
    return (
        "HOST:PORT works on a node of the cluster; from elsewhere use ray://HOST:10001, with "
        f"ray[default] installed. Ray says: {text[:400]}"
    )
