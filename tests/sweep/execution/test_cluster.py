import socket
import threading
from pathlib import Path

import pytest
import yaml
from helpers import (
    ROOT,
    SMALL_ARGUMENTS,
    TOYS,
    finish,
    results,
    run_small,
    spawn,
    wait_until,
    with_environment,
)

from sweep.execution import connect
from sweep.execution.embedded import staying_local


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """A head with no CPUs, on loopback."""
    from ray.cluster_utils import Cluster

    monkeypatch.setenv("TOY_GATE", str(tmp_path))
    with staying_local() as temp:
        monkeypatch.setenv("RAY_TMPDIR", temp)  # where it notes its address for `auto`
        Path(temp, "ray").mkdir()
        quick = {"health_check_period_ms": 500, "health_check_initial_delay_ms": 0}
        head = {
            "num_cpus": 0,
            "include_dashboard": False,
            "temp_dir": temp,
            "_system_config": quick,
        }
        cluster = Cluster(initialize_head=True, head_node_args=head)
        try:
            yield cluster
        finally:
            cluster.shutdown()


def test_nodes_that_join_late_and_die(cluster, tmp_path):
    Path("mine.py").write_bytes(TOYS.read_bytes())
    sweep = ["solver=mine.py:slow", "snr_db=0,5", "trials=30"]
    launch = ["launch", *sweep, *SMALL_ARGUMENTS, "--no-plots", "--address", cluster.address]
    driver = spawn(*launch, "--out", "run", log="log")
    try:
        wait_until(lambda: "Waiting for a node" in Path("log").read_text(), "the driver")
        Path("mine.py").rename("moved.py")  # workers get its text, and never read the file
        doomed = cluster.add_node(num_cpus=1)
        wait_until(lambda: list(tmp_path.glob("*.stalled")), "the first node to work")
        cluster.remove_node(doomed, allow_graceful=False)
        Path("open").touch()
        cluster.add_node(num_cpus=1, memory=2**30)
        assert driver.wait(120) == 0, Path("log").read_text()
    finally:
        if driver.poll() is None:
            driver.kill()
    assert "its trials run again" in Path("log").read_text()
    Path("moved.py").rename("mine.py")
    assert results("run") == results(run_small("calm", *sweep))

    large = finish("launch", "solver=bi-isac", "grid=40", "--address", "auto")
    assert large.returncode == 2 and "no node offers more than 1.1 GB" in large.stderr
    stranger = finish(*launch, "--out", "other", env=with_environment(RAY_AUTH_TOKEN="0" * 64))
    assert stranger.returncode == 2 and "token" in stranger.stderr


@pytest.mark.parametrize(
    ("kind", "message"), [("closed", "refused"), ("silent", "no answer within"), ("web", "not Ray")]
)
def test_an_address_without_ray_fails_with_its_cause(cli, monkeypatch, kind, message):
    monkeypatch.setattr(connect, "PATIENCE", 1)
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


def test_the_cluster_file_is_valid_and_closed():
    from ray.autoscaler._private.util import prepare_config, validate_config

    written = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    # Ray's schema checks neither of these.
    assert written["auth"]["ssh_user"]
    assert set(written["provider"]) == {"type", "region", "cache_stopped_nodes"}
    config = prepare_config(written)
    validate_config(config)
    for role in ("head", "worker"):
        setup = " ".join(config[f"{role}_setup_commands"])
        start = config[f"{role}_start_ray_commands"][-1]
        assert "isac_sweep-*.whl" in setup and "http" not in setup
        assert "RAY_AUTH_MODE=token" in start and "0.0.0.0" not in start
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
