"""Starting Ray so that it stays on this machine. All use of Ray's private parts is here.

By default Ray listens on all interfaces, finds its address by way of a public DNS server and
probes cloud metadata addresses. tests/sweep/execution/test_embedded.py fails if that returns.
"""

import logging
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from typing import Any
from unittest.mock import patch

from sweep.execution.machine import usable_memory

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_LONGEST_TEMP_PATH = 43  # so that the paths of Ray's sockets fit in 107 bytes


@contextmanager
def _environment(values: Mapping[str, str | None]) -> Iterator[None]:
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
def _configured(loopback: bool, more: Mapping[str, str | None]) -> Iterator[None]:
    """Ray reads two of these settings on import, so they are set in the module as well."""
    values = {
        "RAY_ADDRESS": None,  # it would override even an explicit address
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_task_oom_retries": "0",
        **({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if loopback else {}),
    }
    with ExitStack() as stack:
        from ray._private import ray_constants
        from ray._private.authentication_test_utils import reset_auth_token_state

        stack.callback(reset_auth_token_state)
        stack.enter_context(_environment(values | dict(more)))
        reset_auth_token_state()
        stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        if loopback:
            stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        yield


@contextmanager
def _initialised(**arguments: Any) -> Iterator[None]:
    import ray

    # The current folder goes first on the workers' path, where a user's solvers/ would hide ours.
    with tempfile.TemporaryDirectory(prefix="isac-", ignore_cleanup_errors=True) as empty:
        try:
            with chdir(empty):
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **arguments)
            yield
        finally:
            ray.shutdown()


@contextmanager
def staying_local() -> Iterator[str]:
    """A Ray started inside is on loopback, with a token of its own. Gives a folder for it."""
    from ray._private.node import Node

    private = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    short = len(os.fsencode(tempfile.gettempdir())) + len("/isac-12345678") <= _LONGEST_TEMP_PATH
    with (
        tempfile.TemporaryDirectory("", "isac-", None if short else "/tmp", True) as temp,
        _configured(True, private | ONE_THREAD),
        # The API server's process is the one that probes metadata addresses.
        patch.object(Node, "start_api_server", lambda *_, **__: None),
    ):
        yield temp


@contextmanager
def embedded_ray(cpus: int) -> Iterator[None]:
    resources = {"num_cpus": cpus, "num_gpus": 0, "_memory": usable_memory()}
    with (
        staying_local() as temp,
        _initialised(address="local", include_dashboard=False, _temp_dir=temp, **resources),
    ):
        yield


@contextmanager
def joined_ray(address: str, loopback: bool) -> Iterator[None]:
    with _configured(loopback, {}), _initialised(address=address):
        yield


def find_cluster() -> str:
    """What `auto` stands for. Raises ConnectionError if there is none."""
    from ray._private.services import get_ray_address_from_environment

    return str(get_ray_address_from_environment("auto", None))
