"""A cluster from `ray start`, on a test host: `ray job submit`, `ray://` and `auto`."""

import os
import secrets
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import SMALL_ARGUMENTS, TOYS, results, run_small
from hosts import Host, require

pytestmark = pytest.mark.slow
SWEEP = ["solver=mine.py:direct", "snr_db=0,5", "trials=5"]


@pytest.fixture
def head(tmp_path):
    """Runs a command beside a head node. Switching the host off ends Ray."""
    require()
    if not (find_spec("aiohttp") or os.environ.get("CI")):
        pytest.skip("needs the `cluster` extra")
    (home := tmp_path / "home").mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # with it, Ray probes no metadata address
    settings = os.environ | {
        "HOME": str(home),
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "TMPDIR": "/mnt",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    }
    host = Host("head", tmp_path)
    try:
        host.run("sh", "-c", "ray start --head --num-cpus 1 >ray.log 2>&1", env=settings)
        # On a busy machine, `ray start` returns before the job server listens.
        listening = "until : >/dev/tcp/127.0.0.1/8265; do sleep 0.5; done 2>/dev/null"
        host.run("sh", "-c", f"timeout 60 bash -c '{listening}' || ! cat ray.log")
        yield lambda *arguments: host.run(*arguments, env=settings)
    finally:
        host.switch_off()


def test_a_job_beside_files_named_like_our_packages_and_a_client(head, tmp_path):
    Path("mine.py").write_bytes(TOYS.read_bytes())
    serial = results(run_small("serial", *SWEEP))
    Path("job/solvers").mkdir(parents=True)
    Path("job/mine.py").write_bytes(TOYS.read_bytes())
    for name in ("sweep.py", "solvers/__init__.py"):
        Path("job", name).write_text(f"raise SystemExit('the wrong {name}')")
    launch = ["isac-sweep", "launch", *SWEEP, *SMALL_ARGUMENTS, "--no-plots", "--address"]
    submit = ["ray", "job", "submit", "--address", "http://127.0.0.1:8265", "--working-dir", "job"]
    head(*submit, "--", *launch, "auto", "--out", tmp_path / "submitted")
    assert results("submitted") == serial
    head(*launch, "ray://127.0.0.1:10001", "--out", "client")
    assert results("client") == serial
