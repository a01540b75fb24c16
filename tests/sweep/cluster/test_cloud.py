"""cluster.yaml and its steps, as far as they can be checked without a cloud."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, run_small, toy


def test_the_cluster_file_is_valid_closed_and_pinned():
    from ray.autoscaler._private.util import prepare_config, validate_config

    written = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    # Ray's schema checks neither of these.
    assert written["auth"]["ssh_user"]
    assert set(written["provider"]) == {"type", "region", "cache_stopped_nodes"}
    config = prepare_config(written)
    validate_config(config)
    for role in ("head", "worker"):
        setup = config[f"{role}_setup_commands"]
        start = config[f"{role}_start_ray_commands"][-1]
        installs = [line for line in setup if "uv pip" in line]
        assert installs and all(re.search("sync .*requirements.txt|--no-deps", i) for i in installs)
        assert "http" not in " ".join(setup)
        assert "RAY_AUTH_MODE=token" in start and "0.0.0.0" not in start
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    head, worker = (config["available_node_types"][r]["node_config"] for r in ("head", "worker"))
    assert head["ImageId"] == worker["ImageId"]
    assert head["BlockDeviceMappings"][0]["Ebs"]["DeleteOnTermination"] is False


@pytest.mark.parametrize(
    ("transfer", "ends"),
    [
        ('cp -r "head/$3." "$4"', True),
        ('cp -r "head/$3." "$4"; return 23', False),
        ("true", False),
    ],
    ids=["whole", "broken off", "empty"],
)
def test_the_documented_steps_end_the_cluster_only_with_a_copy(transfer, ends):
    run_small("head/runs/a", solver=toy("direct"), trials=2)
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/cluster.md").read_text("utf-8"), re.S)
    (steps,) = (block for block in blocks if "ray down" in block)
    ray = f"ray() {{ case $1 in rsync-down) {transfer};; down) touch ended;; esac; }}\n"
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-c", ray + steps], env=os.environ | path, capture_output=True)
    assert Path("ended").exists() == ends
