"""Runs the real tailoptd on a free loopback port, for tests and benchmarks."""

import http.client
import json
import os
import re
import select
import shutil
import signal
import ssl
import subprocess
import tempfile
import time
import urllib.parse
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TAILOPT_BUILD", ROOT / "build"))
ENDED = ("succeeded", "failed", "cancelled")
PATIENCE = 120  # seconds; generous, since only a failing test ever waits this long
TROUBLE = re.compile(r"Sanitizer|runtime error:|stopped without waiting")


def example(name, **fields):
    """A spec from schema/examples, with some top-level fields replaced."""
    return {**json.loads((ROOT / "schema/examples" / f"{name}.json").read_text()), **fields}


def wait_until(condition, seconds=PATIENCE, pause=0.01):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause)
    return value


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    def json(self):
        return json.loads(self.body)

    def expect(self, status):
        """The JSON body, if there is one, of a reply that must have this status."""
        assert self.status == status, f"{self.status}: {self.body[:2000]}"
        return self.json() if self.body else None


class Daemon:
    """Use it in a `with`, which fails on a sanitizer's report or an unclean exit.

    `flags` may override --listen and --db. With `token`, the daemon requires that token and this
    client sends it. `certificate` is the file to trust when the flags turn TLS on. `prefix` is a
    command that ends by executing the daemon, such as prlimit.
    """

    def __init__(self, *flags, token=None, certificate=None, env=None, prefix=()):
        self.folder = Path(tempfile.mkdtemp(prefix="tailopt-"))
        self.db = self.folder / "tailopt.db"
        self.flags = [str(flag) for flag in flags]
        self.token = token
        self.certificate = certificate
        self.env = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **(env or {})}
        self.prefix = [str(word) for word in prefix]
        self.process = None
        self.url = None
        self.port = 0
        if token and "--token-file" not in self.flags:
            (self.folder / "tokens").write_text(token + "\n")
            self.flags += ["--token-file", str(self.folder / "tokens")]

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.close()

    @property
    def log(self):
        """What every process of this daemon has written to standard error."""
        return (self.folder / "log").read_text(errors="replace")

    def start(self, same_port=False):
        """Starts it, or starts it again on the same database."""
        listen = f"127.0.0.1:{self.port if same_port else 0}"
        command = [*self.prefix, BUILD / "tailoptd", "--listen", listen, "--db", self.db]
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                command + self.flags, stdout=subprocess.PIPE, stderr=log, env=self.env
            )
        with self.process.stdout as output:
            ready = select.select([output], [], [], PATIENCE)[0]
            line = output.readline().decode() if ready else ""
        if not line.startswith("listening on "):
            self.process.kill()
            self.process.wait()
            self.process = None
            raise AssertionError(f"tailoptd did not start:\n{self.log}")
        self.url = line.split()[-1]
        self.port = urllib.parse.urlsplit(self.url).port
        return self

    def _end(self, signal_number, expected):
        process, self.process = self.process, None
        process.send_signal(signal_number)
        try:
            status = process.wait(PATIENCE)
        finally:
            process.kill()
        assert status == expected, f"tailoptd ended with {status}:\n{self.log[-8000:]}"
        assert not TROUBLE.search(self.log), self.log[-8000:]

    def stop(self):
        self._end(signal.SIGTERM, 0)

    def kill(self):
        self._end(signal.SIGKILL, -signal.SIGKILL)

    def close(self):
        try:
            if self.process:
                self.stop()
        finally:
            shutil.rmtree(self.folder, ignore_errors=True)

    def memory(self, figure="VmRSS"):
        """Bytes; VmHWM is the peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(re.search(rf"{figure}:\s*(\d+)", status)[1])

    def connect(self):
        host = urllib.parse.urlsplit(self.url).hostname
        if self.url.startswith("https:"):
            context = ssl.create_default_context(cafile=self.certificate)
            return http.client.HTTPSConnection(host, self.port, timeout=PATIENCE, context=context)
        return http.client.HTTPConnection(host, self.port, timeout=PATIENCE)

    def open(self, method, path, body=None, headers=None):
        """The unread response. A dict or a list goes as JSON; a header of None is left out."""
        if isinstance(body, (dict, list)):
            body = json.dumps(body)
        token = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        headers = {"Connection": "close", **token, **(headers or {})}
        connection = self.connect()
        connection.request(
            method,
            path,
            body.encode() if isinstance(body, str) else body,
            {name: value for name, value in headers.items() if value is not None},
        )
        return connection.getresponse()

    def request(self, method, path, body=None, headers=None):
        with self.open(method, path, body, headers) as response:
            return Reply(response.status, response.headers, response.read())

    def get(self, path, headers=None):
        return self.request("GET", path, None, headers)

    def post(self, path, body=None, headers=None):
        return self.request("POST", path, body, headers)

    def delete(self, path, headers=None):
        return self.request("DELETE", path, None, headers)

    def submit(self, spec):
        """The new job's id."""
        return self.post("/v1/jobs", spec).expect(201)["id"]

    def job(self, job_id):
        return self.get(f"/v1/jobs/{job_id}").expect(200)

    def wait(self, job_id, seconds=PATIENCE):
        """The job, once it has ended."""
        deadline = time.monotonic() + seconds
        while (job := self.get(f"/v1/jobs/{job_id}?wait=5").expect(200))["state"] not in ENDED:
            assert time.monotonic() < deadline, f"the job did not end: {job}"
        return job

    def run(self, spec, seconds=PATIENCE):
        """Submits a spec, and returns the job once it has ended, in whatever state."""
        return self.wait(self.submit(spec), seconds)

    def runs(self, job_id, limit=10000):
        runs, after = [], 0
        while after is not None:
            page = self.get(f"/v1/jobs/{job_id}/runs?after={after}&limit={limit}").expect(200)
            runs += page["runs"]
            after = page["next"]
        return runs

    def iterations(self, job_id, include_x=False):
        rows, after = [], 0
        while after is not None:
            query = f"after={after}&limit=10000" + "&include=x" * include_x
            page = self.get(f"/v1/jobs/{job_id}/iterations?{query}").expect(200)
            rows += page["iterations"]
            after = page["next"]
        return rows
