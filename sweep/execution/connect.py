"""Reaching a cluster: every way to fail ends soon, with its cause."""

import ipaddress
import os
import platform
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from urllib.parse import urlsplit

from scenarios.errors import InputError
from sweep.execution.embedded import find_cluster, joined_ray
from sweep.messages import one_line

PATIENCE = 5.0  # seconds
# Ray speaks gRPC, whose servers answer HTTP/2's greeting with a settings frame.
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
_HELP = (
    "Check the host, the port (6379, or 10001 for ray://) and the firewall, "
    "or leave --address out to run on this machine."
)


def reachable(address: str) -> tuple[str, bool]:
    """The address in full, and whether it is on loopback. Ray itself would wait for minutes."""
    if address.strip().lower() == "auto":
        try:
            address = find_cluster()
        except ConnectionError:
            raise InputError(
                "--address auto found no Ray cluster on this machine. Start one with "
                "`ray start --head`, give HOST:PORT, or leave --address out."
            ) from None
    address = address.strip()
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port and parts.scheme in ("", "ray")):
        raise InputError(
            f"--address {address} is not an address. Write auto, HOST:PORT or ray://HOST:PORT."
        )
    outcome: list[str | bool] = [f"no answer within {PATIENCE:g} s"]
    # In a thread, because looking up a name has no timeout.
    thread = threading.Thread(target=lambda: outcome.append(_greet(host, port)), daemon=True)
    thread.start()
    thread.join(PATIENCE)
    if isinstance(answer := outcome[-1], str):
        raise InputError(f"Cannot reach Ray at {address}: {answer}. {_HELP}")
    return address, answer


def _greet(host: str, port: int) -> str | bool:
    try:
        with socket.create_connection((host, port), 2 * PATIENCE) as connection:
            loopback = ipaddress.ip_address(connection.getpeername()[0]).is_loopback
            connection.sendall(_GREETING)
            reply = connection.recv(9)
    except (OSError, UnicodeError) as error:
        return str(getattr(error, "strerror", None) or error)
    # A server with TLS hangs up or sends an alert; Ray's own client must judge that one.
    tls = reply[:1] in (b"", b"\x15") and os.environ.get("RAY_USE_TLS") == "1"
    return loopback if reply[3:4] == b"\4" or tls else "what answers there is not Ray"


@contextmanager
def cluster(address: str) -> Iterator[None]:
    address, loopback = reachable(address)
    with ExitStack() as stack:
        try:
            stack.enter_context(joined_ray(address, loopback))
        except Exception as error:  # Ray raises many types here
            raise InputError(f"Cannot join Ray at {address}. {_advice(error)}") from None
        yield


def _advice(error: Exception) -> str:
    text = one_line(error)
    if "version mismatch" in text.lower():
        return (
            f"The cluster must have Ray {version('ray')} and Python {platform.python_version()}, "
            f"exactly, as this machine has. Ray says: {text[:400]}"
        )
    if "token" in text.lower() or "auth" in type(error).__name__.lower():
        return "It needs the cluster's token: put it in RAY_AUTH_TOKEN or ~/.ray/auth_token."
    return (
        "HOST:PORT works on a node of the cluster; from elsewhere use ray://HOST:10001, with "
        f"ray[default] installed. Ray says: {text[:400]}"
    )
