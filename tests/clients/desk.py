"""A user's folder, home and scratch space, with a spec whose simulator is a shell script."""

import contextlib
import json
import os
import socket
import subprocess
from pathlib import Path

import pytest

from tests.support.daemon import BUILD, PATIENCE, ROOT, TROUBLE

# The mean of 3 h + load / h³ is least at h = 2.
SCRIPT = """cat deck.txt >> "$CALLS"
awk '{ printf "SAG = 0\\nSAG = %.17g\\n", $2 / $1 ^ 3 }' deck.txt
"""
PROGRAM = {"command": "sh solve.sh", "files": ["solve.sh"], "templates": ["deck.txt"],
           "outputs": {"sag": {"pattern": r"SAG = (\S+)"}}}
SPEC = {"variables": [{"name": "height", "lower": 0.5, "upper": 5, "start": 1}],
        "uncertainty": [{"name": "load", "distribution": "uniform", "lower": 12, "upper": 20}],
        "objective": {"model": {"formula": "3 * height + sag"}}, "validation": {"samples": 16}}


def hang_at(call):
    """A line for the script, at which that call and later ones wait, until `go` exists."""
    return f'[ "$(wc -l < "$CALLS")" -lt {call} ] || [ -e "$HOME/go" ] || ' \
           '{ timeout 500 sleep 500 & touch "$HOME/hung"; wait; }\n'


def skip_if_a_daemon_has_the_default_port():
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", 8470))
        except OSError:
            pytest.skip("a daemon has the default port")


class Desk:
    """Commands name the daemon at `url`, or none."""

    def __init__(self, folder, url=None):
        self.home, self.study, self.scratch = (folder / name for name in ("home", "a study", "tmp"))
        for each in (self.home, self.study, self.scratch):
            each.mkdir()
        self.spec = self.study / "spec.json"
        self.env = {"PATH": os.environ["PATH"], "HOME": str(self.home), "TMPDIR": str(self.scratch),
                    "CALLS": str(self.home / "calls"), "OPENBLAS_NUM_THREADS": "1",
                    "PYTHONPATH": str(ROOT / "clients/python"), "PYTHONDONTWRITEBYTECODE": "1",
                    **({"TAILOPT_URL": url} if url else {})}
        self.write("deck.txt", "{{height}} {{load}}\n")
        self.state()

    def write(self, name, text, mode=0o644):
        path = self.study / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        path.chmod(mode)

    def state(self, script=SCRIPT, spec=(), **program):
        self.write("solve.sh", script)
        self.spec.write_text(json.dumps({**SPEC, "simulators": [{**PROGRAM, **program}],
                                         **dict(spec)}))

    def run(self, *words, code=0, program=BUILD / "tailopt"):
        done = subprocess.run([program, *map(str, words)], cwd=self.home, env=self.env, text=True,
                              capture_output=True, timeout=PATIENCE)
        assert done.returncode == code and not TROUBLE.search(done.stderr), \
            done.stdout + done.stderr
        return done

    def json(self, *words, code=0):
        return json.loads(self.run("--json", *words, code=code).stdout)

    def tried(self, code=0):
        return self.json("try", self.spec, code=code)["runs"][0]

    @contextlib.contextmanager
    def start(self, *words, program=BUILD / "tailopt"):
        with subprocess.Popen([program, *map(str, words)], cwd=self.home, env=self.env, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                yield process
            finally:
                process.kill()

    def calls(self):
        log = self.home / "calls"
        return log.read_text().splitlines() if log.exists() else []

    def processes(self):
        """The names of the living processes that its commands have started."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if f"HOME={self.home}\0".encode() in (process / "environ").read_bytes():
                    found.append((process / "comm").read_text().strip())
        return found
