"""The process that keeps one node of a Ray of our own, until a second line or the end of its input.

The input ends however the driver does, also through srun. No process or file is left then.

`ray start` and `ray.init` find their address by way of a public DNS server and probe cloud
metadata addresses, with no switch against it. So this uses Ray's private `Node`.
tests/sweep/cluster/test_embedded.py fails if any outside contact returns.
"""

import json
import os
import shutil
import signal
import socket
import sys
import tempfile
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

from sweep.messages import one_line
from sweep.trials.machine import usable_cpus, usable_memory

PREFIX = "isac-"  # of a node's temporary folder
# Ray adds 64 bytes for its sockets, whose paths hold 103 on macOS and 107 on Linux.
_LONGEST_TEMP_PATH = 39
_MIN_OBJECT_STORE_BYTES = 80 * 2**20  # Ray refuses a much smaller one
_MAX_OBJECT_STORE_BYTES = 2**31 - 1  # and on macOS a larger one


class Order(NamedTuple):
    """The first line of standard input, as JSON."""

    peer: str = "127.0.0.1"  # the node listens on the address from which it reaches this host
    head: str | None = None  # HOST:PORT, unless this node is the head
    cpus: int | None = None  # by default, all that it may use
    memory: int | None = None  # bytes for trials, likewise


class Ready(NamedTuple):
    """The line on standard output, as JSON."""

    head: str
    ip: str
    folder: str


def keep() -> None:
    """Start a node as the first line of input says, and end it when the driver has gone."""
    own_stdout = os.fdopen(os.dup(1), "w")
    own_stderr = os.fdopen(os.dup(2), "w")
    for stream in (1, 2):  # Ray's own chatter
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    # The driver decides when to stop, and needs Ray until it has saved. Ray inherits these.
    for name in ("SIGINT", "SIGUSR1", "SIGUSR2", "SIGXCPU"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    folder = tempfile.mkdtemp(prefix=PREFIX, dir=temp_root())
    descendants = []
    try:
        os.chdir(folder)
        import ray  # noqa: F401 (while the head is starting)

        line = sys.stdin.readline().strip()
        if line:
            node = _start(Order(*json.loads(line)), folder)
            # Listed now, since some may be orphans by the end.
            descendants = psutil.Process().children(recursive=True)
            with suppress(OSError):  # the driver has gone
                ready = Ready(node.gcs_address, node.node_ip_address, folder)
                print(json.dumps(ready), file=own_stdout, flush=True)
            sys.stdin.readline()
    except Exception as error:  # Ray raises many types here
        print(f"{socket.gethostname()}: {one_line(error)}", file=own_stderr, flush=True)
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _end({*descendants, *psutil.Process().children(recursive=True)})
        os.chdir(os.path.dirname(folder))
        shutil.rmtree(folder, ignore_errors=True)


def temp_root() -> str:
    """The usual temporary folder, unless its path is too long for Ray's sockets."""
    usual = tempfile.gettempdir()
    fits = len(os.fsencode(f"{usual}/{PREFIX}12345678")) <= _LONGEST_TEMP_PATH
    return usual if fits or sys.platform == "win32" else "/tmp"  # on Windows, Ray uses TCP


def _start(order: Order, folder: str) -> Any:
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    memory = order.memory or usable_memory()
    parameters = RayParams(
        gcs_address=order.head,
        node_ip_address=_address_towards(order.peer),
        temp_dir=folder,
        num_cpus=usable_cpus() if order.cpus is None else order.cpus,
        memory=memory,
        object_store_memory=min(max(memory // 8, _MIN_OBJECT_STORE_BYTES), _MAX_OBJECT_STORE_BYTES),
        num_gpus=0,
        resources={"TPU": 0},  # Ray asks a metadata address about any device that may be one
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        # Any free ports, since other jobs may share the machine.
        min_worker_port=0,
        max_worker_port=0,
        dashboard_agent_listen_port=0,
    )
    Node.start_api_server = lambda *_, **__: None  # its process probes metadata addresses
    return Node(parameters, head=order.head is None, shutdown_at_exit=False)


def _address_towards(host: str) -> str:
    """This machine's address on the route to `host`. Its own name often stands for loopback."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((host, 1))  # sends nothing
        except OSError as error:
            raise ConnectionError(f"no route to {host}: {error.strerror}") from None
        return str(probe.getsockname()[0])


def _end(processes: set[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    # They write logs until they are gone. An orphan may stay a zombie, so do not wait long.
    psutil.wait_procs(processes, timeout=0.2)


if __name__ == "__main__":
    keep()
