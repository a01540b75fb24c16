"""A Ray of our own: on this machine's loopback, or across a Slurm job. It contacts nothing else.

Its nodes start in other processes (node_process.py), so the driver is free until it joins them.
Only this file and that one use private parts of Ray.
"""

import json
import os
import secrets
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from importlib import import_module
from importlib.metadata import version
from typing import Any
from unittest.mock import patch

from scenarios.errors import InputError
from sweep import entry
from sweep.cluster.connect import NO_LOOKUP, SETTINGS, environment, initialised
from sweep.cluster.node_process import Order, Ready
from sweep.cluster.slurm import Allocation, step_options
from sweep.messages import RunError, one_line
from sweep.trials.machine import ONE_THREAD

NODE = entry.command("sweep.cluster.node_process")
NODE_EXIT_TIMEOUT_SECONDS = 20.0


def has_tokens() -> bool:
    """Whether the installed Ray can demand a token of those who connect to it."""
    major, minor = version("ray").split(".")[:2]
    return (int(major), int(minor)) >= (2, 52)


def private_settings() -> dict[str, str | None]:
    """The environment of a Ray that only this launch can use. None removes a variable."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    of_another_cluster = {"RAY_REDIS_ADDRESS": None, "RAY_GCS_SERVER_PORT": None}
    return SETTINGS | NO_LOOKUP | token | of_another_cluster


class Keeper:
    """The process that keeps a node; or srun, which passes its input on to several of those."""

    def __init__(
        self, settings: Mapping[str, str | None], command: Sequence[str] = NODE, **streams: Any
    ) -> None:
        merged = {**os.environ, **ONE_THREAD, **settings}
        self.process = subprocess.Popen(
            command,
            env={name: value for name, value in merged.items() if value is not None},
            text=True,
            errors="replace",
            stdin=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the driver, which saves first
            **(streams or {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}),
        )
        self._ready = False

    def order(self, order: Order) -> None:
        """Tell the process which node to start."""
        with suppress(OSError):  # if it has ended, it has said why
            print(json.dumps(order), file=self.process.stdin, flush=True)

    def ready(self) -> Ready:
        """Wait until the node runs. If it ends first, raise its last line of output."""
        line = "Its process ended without a message."
        for line in self.process.stdout or ():
            if line.startswith('["'):
                self._ready = True
                return Ready(*json.loads(line))
        raise ConnectionError(line)

    def close(self) -> None:
        """End the node."""
        if self.process.stdout and not self._ready:  # a node that is starting reads no input
            self.process.terminate()
        # A line as well as the end of input, since a fork of this process would hold the pipe open.
        with suppress(OSError), self.process.stdin or nullcontext() as pipe:
            print(file=pipe)
        try:
            self.process.wait(NODE_EXIT_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
        if self.process.stdout:
            self.process.stdout.close()


class OwnRay:
    """The nodes of a Ray for one launch. They start on construction, and end with `stack`."""

    def __init__(self, stack: ExitStack, cpus: int | None, job: Allocation | None = None) -> None:
        self._stack = stack
        self._settings = private_settings()
        self._srun: Keeper | None = None
        self.others = len(job.others) if job else 0  # nodes beside the head
        if self.others and not has_tokens():
            raise InputError(
                f"Ray {version('ray')} has no tokens, so anyone on the cluster's network could run "
                "code as you. For --address slurm on several nodes, pip install 'ray>=2.52,<2.62'."
            )
        self._head = Keeper(self._settings)
        stack.callback(self._head.close)
        if job and job.others:
            self._head.order(Order(peer=job.peer(), cpus=None if job.here else 0))
            settings = self._settings | dict.fromkeys(step_options())
            self._srun = Keeper(settings, job.on_others(NODE), stdout=subprocess.DEVNULL)
            stack.callback(self._srun.close)
        else:
            self._head.order(Order(cpus=cpus))

    def join(self) -> None:
        """Wait for the head, start the other nodes, and connect this process as the driver."""
        try:
            head = self._head.ready()
            if self._srun:
                self._srun.order(Order(peer=head.ip, head=head.head))
            self._stack.enter_context(as_member(self._settings))
            self._stack.enter_context(
                initialised(head.head, _node_ip_address=head.ip, _temp_dir=head.folder)
            )
        except Exception as error:  # Ray raises many types here
            cause = one_line(error)[:400]
            raise RunError(
                f"Ray did not start: {cause} To run without Ray, use --serial."
            ) from None

    @property
    def others_ended(self) -> bool:
        return self._srun is not None and self._srun.process.poll() is not None


@contextmanager
def as_member(settings: Mapping[str, str | None]) -> Iterator[None]:
    """Apply `settings` to this process, also if it has imported Ray, which keeps what it read."""
    with ExitStack() as stack:
        stack.callback(_forget_token)
        stack.enter_context(environment(settings))
        from ray._private import ray_constants

        _forget_token()
        for name in ("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "ENABLE_RAY_CLUSTER"):
            stack.enter_context(patch.object(ray_constants, name, False))
        yield


def _forget_token() -> None:
    if has_tokens():
        core = import_module("ray._raylet")
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()
