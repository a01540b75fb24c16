"""Joining a cluster that somebody else has started."""

import os
import re
import socket
import threading
from contextlib import ExitStack, nullcontext
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from helpers import (
    ROOT,
    SMALL_ARGUMENTS,
    TOYS,
    finish,
    results,
    run_small,
    spawn,
    toy,
    wait_until,
    with_environment,
)

import sweep
from sweep.cluster import connect
from sweep.cluster.embedded import Keeper, as_member, has_tokens, private_settings
from sweep.cluster.node_process import Order


class Cluster:
    """A head with no CPUs, on loopback."""

    def __init__(self, stack):
        self._stack, self.address = stack, None
        self.add_node(
            cpus=0, RAY_health_check_period_ms="500", RAY_health_check_initial_delay_ms="0"
        )

    def add_node(self, cpus=1, memory=None, **settings):
        node = Keeper(settings)
        self._stack.callback(lambda: node.process.poll() is None and node.close())
        node.order(Order(head=self.address, cpus=cpus, memory=memory))
        self.address = node.ready().head
        return node

    def launch(self, *arguments):
        common = [*SMALL_ARGUMENTS, "--no-plots", "--address", self.address, "--out", "run"]
        driver = spawn("launch", *arguments, *common, log="log")
        self._stack.callback(lambda: driver.poll() is None and driver.kill())
        return driver

    def demand(self):
        """The CPUs that the autoscaler is asked for, beyond those at work."""
        from ray._raylet import GcsClient
        from ray.autoscaler.v2.sdk import get_cluster_resource_state

        state = get_cluster_resource_state(GcsClient(self.address))
        assert not any(c.resource_requests for c in state.cluster_resource_constraints)
        return sum(
            r.count * r.request.resources_bundle["CPU"] for r in state.pending_resource_requests
        )


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_GATE", str(tmp_path))
    with as_member(private_settings()), ExitStack() as stack:
        yield Cluster(stack)


def logged(text):
    return wait_until(lambda: text in Path("log").read_text(), f"the driver to say: {text}")


def test_nodes_that_join_late_differ_and_die(cluster, tmp_path, cli, monkeypatch):
    Path("mine.py").write_bytes(TOYS.read_bytes())
    Path("other").mkdir()
    Path("other/sitecustomize.py").write_text("import numpy\nnumpy.__version__ += '+other'")
    other = os.pathsep.join(filter(None, [str(tmp_path / "other"), os.environ.get("PYTHONPATH")]))
    study = ["solver=mine.py:slow", "snr_db=0,5", "trials=30"]
    driver = cluster.launch(*study)
    logged("Waiting for a node")
    Path("mine.py").rename("moved.py")  # workers get its text, and never read the file
    cluster.add_node(memory=10**8)
    logged("offers 100 MB of memory, too little")
    doomed = cluster.add_node()
    wait_until(lambda: list(tmp_path.glob("*.stalled")), "the first node to work")
    doomed.close()
    Path("open").touch()
    cluster.add_node(memory=2**30, PYTHONPATH=other)
    assert driver.wait(120) == 0, Path("log").read_text()
    log = Path("log").read_text()
    assert "its trials run again" in log and log.count("too little") == 1
    assert len(re.findall(r"has NumPy (\S+)\+other, and the driver NumPy \1\. ", log)) == 1
    Path("moved.py").rename("mine.py")
    assert results("run") == results(run_small("calm", *study))

    Path("ray").mkdir()
    Path("ray/ray_current_cluster").write_text(cluster.address)  # as `ray start` notes it
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.delenv("PYTHONBREAKPOINT", raising=False)
    status, _, err = cli("launch", "solver=bi-isac", "grid=48", "--address", "auto")
    assert status == 2 and "no node offers more than 1.1 GB" in err
    assert "PYTHONBREAKPOINT" not in os.environ, "Ray's would outlast it"
    if has_tokens():
        stranger = with_environment(RAY_AUTH_TOKEN="0" * 64)
        refused = finish("launch", "--address", cluster.address, env=stranger)
        assert refused.returncode == 2 and "token" in refused.stderr


def test_demand_ends_with_a_killed_driver(cluster, tmp_path):
    driver = cluster.launch(f"solver={toy('slow')}", "snr_db=0:1:99", "trials=1e6", "--cpus", "40")
    wait_until(lambda: cluster.demand() == 40, "the demand of a cluster without workers")
    cluster.add_node()
    wait_until(lambda: list(tmp_path.glob("*.stalled")), "the node to work")
    # 3 of them are batches. Ray 2.49 can leave some of the others out after a node has joined.
    least = 4 if version("ray").startswith("2.49.") else 39
    wait_until(lambda: least <= cluster.demand() <= 39, "the demand beside one CPU")
    driver.kill()
    wait_until(lambda: cluster.demand() == 0, "the demand to end", 30)


def test_joining_uses_no_private_part_of_ray():
    private = re.compile(r"^\s*(from|import) ray\S*\._|\bray\._", re.M)
    users = {p.name for p in (ROOT / "sweep").rglob("*.py") if private.search(p.read_text("utf-8"))}
    assert users == {"embedded.py", "node_process.py"}


def test_auto_is_the_newest_cluster_that_no_launch_owns(monkeypatch, tmp_path):
    def raylet(started, head, folder):
        line = ["raylet", f"--temp_dir={folder}", f"--gcs-address={head}"]
        return SimpleNamespace(info={"name": "raylet", "cmdline": line, "create_time": started})

    processes = [raylet(3, "own:1", "/tmp/isac-a1b2c3d_")]
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr(connect.psutil, "process_iter", lambda _: processes)
    with pytest.raises(sweep.InputError, match="found no Ray cluster"):
        connect.find_cluster()
    processes += [raylet(2, "new:1", "/tmp/ray"), raylet(1, "old:1", "/tmp/ray")]
    Path("ray").mkdir()
    for noted, found in (("gone:1", "new:1"), ("old:1", "old:1")):
        Path("ray/ray_current_cluster").write_text(noted)
        assert connect.find_cluster() == found


def test_a_client_server_that_dies_as_it_starts_is_tried_again(monkeypatch):
    failure = ConnectionAbortedError("Traceback:\n  File\nStarting Ray client server failed.")
    monkeypatch.setattr(connect, "reachable", lambda address: (address, False))
    outcomes = [failure, nullcontext(), failure, failure, failure]
    monkeypatch.setattr(connect, "initialised", Mock(side_effect=outcomes))
    with connect.cluster("ray://head:1"):
        pass
    with pytest.raises(sweep.InputError, match="says: Starting"), connect.cluster("ray://head:1"):
        pass


@pytest.mark.parametrize(
    ("kind", "message"), [("closed", "refused"), ("silent", "no answer within"), ("web", "not Ray")]
)
def test_an_address_without_ray_fails_with_its_cause(cli, monkeypatch, kind, message):
    monkeypatch.setattr(connect, "CONNECT_TIMEOUT_SECONDS", 1)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if kind != "closed":
            port.listen()
        if kind == "web":
            answer = b"HTTP/1.0 400 Bad Request\r\n\r\n"
            threading.Thread(
                target=lambda: (c := port.accept()[0], c.recv(99), c.send(answer))
            ).start()
        status, _, err = cli("launch", "--address", f"127.0.0.1:{port.getsockname()[1]}")
    assert status == 2 and message in err and "leave --address out" in err


@pytest.mark.parametrize("address", ["localhost", "127.0.0.1:port", "http://127.0.0.1:8265"])
def test_a_malformed_address(cli, address):
    status, _, err = cli("launch", "--address", address)
    assert status == 2 and "HOST:PORT" in err
