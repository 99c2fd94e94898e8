"""deploy/slurm on a real Slurm."""

import json
import os
import shutil
import subprocess
import sys
import tempfile

import pytest

from tests.support.daemon import ROOT
from tests.support.workers import outcome, remote_spec

ISOLATED = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]


def obstacle():
    if os.geteuid() != 0:
        return "Slurm needs root"
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        return f"{', '.join(missing)} not found; run deploy/install-packages services"
    if subprocess.run([*ISOLATED, "true"], capture_output=True).returncode != 0:
        return "namespaces cannot be made here"
    return None


@pytest.mark.plain
def test_cancelling_a_task_in_mid_job_changes_no_bit(daemon, start_worker):
    if reason := obstacle():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with tempfile.TemporaryDirectory() as folder:  # a short path, since it holds a socket
        seen = json.loads(subprocess.check_output(
            [*ISOLATED, sys.executable, "-m", "tests.support.slurm_cluster", folder], timeout=300,
            env={**os.environ, "PYTHONPATH": f"{ROOT}:{ROOT}/clients/python",
                 "PYTHONDONTWRITEBYTECODE": "1"}))
    assert all(url.startswith("http://10.77.0.1:") for url in seen["before"])
    assert seen["state_at_cancel"] == "running"
    assert outcome(seen["pooled"]) == outcome(daemon.run(remote_spec(start_worker(), samples=40)))
    assert "401" in seen["without_token"]["error"]["detail"]
