"""A job on workers that a real one-node Slurm runs; prints what happened as JSON.

Slurm listens on every interface, so this runs as the first process of new network and PID
namespaces. Its end takes everything that it started with it.
"""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.daemon import ROOT, Daemon, wait_until
from tests.support.workers import remote_spec

ADDRESS = "10.77.0.1"

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 CPUs=8
PartitionName=all Nodes=n1 Default=YES State=UP
"""

# Every task stops at its eleventh sample, until the file "go" exists.
WORKER = """
import itertools, os, pathlib, time
import tailopt
from tests.support.workers import SIZE, loss

calls = itertools.count()

def held(x, xi):
    if next(calls) == 10:
        pathlib.Path("held-" + os.environ["SLURM_ARRAY_TASK_ID"]).touch()
        while not os.path.exists("go"):
            time.sleep(0.01)
    return loss(x, xi)

tailopt.serve(held, SIZE, SIZE, gradients=True, host="0.0.0.0", max_batch=1)
"""


def run(*command, **options):
    return subprocess.check_output(command, text=True, **options).strip()


def start_network():
    """Slurm will not start where loopback has the only address."""
    for words in ("link set lo up", "link add near type veth peer name far",
                  f"address add {ADDRESS}/24 dev near", "link set near up", "link set far up"):
        run("ip", *words.split())


def start_slurm(folder):
    key = folder / "munge.key"
    key.write_bytes(os.urandom(128))
    key.chmod(0o600)
    files = {"key-file": key.name, "socket": "munge.socket", "pid-file": "munge.pid",
             "log-file": "munge.log", "seed-file": "munge.seed"}
    subprocess.Popen(["munged", "--foreground", "--force",
                      *(f"--{option}={folder / name}" for option, name in files.items())],
                     stdout=sys.stderr)
    wait_until((folder / "munge.socket").exists)
    host = socket.gethostname().split(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for command in ["slurmctld", "-D"], ["slurmd", "-D", "-N", "n1"]:
        subprocess.Popen(command, stdout=sys.stderr)


def main(folder):
    assert os.getpid() == 1, "this must run in namespaces of its own"
    os.chdir(folder)
    start_network()
    start_slurm(folder)
    (folder / "worker.py").write_text(WORKER)
    token = "a-long-enough-daemon-token"
    with Daemon("--listen", f"{ADDRESS}:0", "--allow-worker", f"{ADDRESS}/24",
                token=token) as daemon:
        def members():
            return [row["url"] for row in daemon.get("/v1/pools/sim/workers").json()["workers"]]

        settings = {"TAILOPT_URL": daemon.url, "TAILOPT_TOKEN": token, "PYTHON": sys.executable}
        array = run("sbatch", "--parsable", "--array=1-3", ROOT / "deploy/slurm/workers.sbatch",
                    "sim", sys.executable, "worker.py", env={**os.environ, **settings})
        wait_until(lambda: len(members()) == 3)
        seen = {"before": members()}
        job = daemon.submit(remote_spec(pool="sim", samples=40))
        wait_until((folder / "held-2").exists)
        run("scancel", f"{array}_2")
        wait_until(lambda: len(members()) == 2)
        seen["state_at_cancel"] = daemon.job(job)["state"]
        (folder / "go").touch()
        seen["pooled"] = daemon.wait(job)
        seen["without_token"] = daemon.run(remote_spec(members()[0]))
        run("scancel", array)
        wait_until(lambda: not members())
    print(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
