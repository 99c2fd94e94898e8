"""The worker side of the Python package, and the examples of docs/simulators.md."""

import contextlib
import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from urllib.parse import urlsplit

import jsonschema
import numpy
import pytest

import tailopt
from tests.support.daemon import PATIENCE, ROOT, wait_until
from tests.support.workers import SIZE, loss, outcome, remote_spec

GUIDE = (ROOT / "docs/simulators.md").read_text()
DEFINITIONS = json.loads((ROOT / "schema/worker.schema.json").read_text())["$defs"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT / "clients/python"),
               "PYTHONDONTWRITEBYTECODE": "1"}
ANNOUNCE = [sys.executable, "-m", "tailopt.announce", "--pool", "sim"]
POOL = "/v1/pools/sim/workers"


def conforming(kind, message):
    jsonschema.Draft202012Validator({"$defs": DEFINITIONS, "$ref": f"#/$defs/{kind}"}).validate(
        message)
    assert set(message) <= set(DEFINITIONS[kind]["properties"])
    return message


def call(worker, path, body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(worker.url).netloc)) as link:
        text = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        link.request("GET" if body is None else "POST", path, text, headers)
        reply = link.getresponse()
        return reply.status, json.loads(reply.read())


def guide_file(name):
    return re.search(rf"`{re.escape(name)}`:\n\n```\w+\n(.*?)```", GUIDE, re.DOTALL)[1]


def members(daemon):
    return [member["url"] for member in daemon.get(POOL).expect(200)["workers"]]


@contextlib.contextmanager
def running(*command, **environment):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True,
                          env={**ENVIRONMENT, **environment}) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.plain
def test_messages_follow_the_schema():
    def energy(x, xi, gradient, config):
        return numpy.float64(config["scale"] / xi[0]), numpy.array(x) if gradient else None

    outputs = {"energy": energy, "area": lambda x, xi: (len(xi), x)}
    with tailopt.Worker(outputs, 2, 1, gradients=True, name="roof", max_batch=9) as worker:
        assert worker.url.startswith("http://127.0.0.1:")
        assert conforming("description", call(worker, "/v1/model")[1]) == {
            "name": "roof", "variables": 2, "random": 1, "outputs": ["energy", "area"],
            "gradients": True, "concurrency": 1, "max_batch": 9}
        request = {"output": "energy", "x": [1, 0.5], "xi": [[2], [0], [1e-320]], "gradient": True,
                   "config": {"scale": 3}}
        assert conforming("reply", call(worker, "/v1/evaluate", request)[1]) == {
            "values": [1.5, None, None], "gradients": [[1, 0.5], None, None],
            "errors": [{"index": 1, "message": "ZeroDivisionError: float division by zero"},
                       {"index": 2, "message": "ArithmeticError: the value is inf"}]}
        request.update(output="area", xi=[[]], gradient=False)
        assert call(worker, "/v1/evaluate", request) == (200, {"values": [0]})
    pages = (GUIDE, (ROOT / "docs/internals/simulators.md").read_text())
    protocol = "".join(page.split("## The worker protocol")[1] for page in pages)
    examples = re.findall(r"```json\n(.*?)```", protocol, re.DOTALL)
    kinds = ("description", "runs_request", "runs_reply", "description", "request", "reply")
    assert len(examples) == len(kinds)
    for kind, text in zip(kinds, examples):
        conforming(kind, json.loads(text))


@pytest.mark.plain
@pytest.mark.parametrize("result, gradients, named", [
    ((1, [2]), False, "gradients=True"),
    (1, True, "(value, gradient)"),
    ((1, [2, 3]), True, "length 2, not 1"),
    ((1, [float("nan")]), True, "NaN"),
    (None, False, "NoneType"),
])
def test_a_wrong_result_says_what_is_wrong(result, gradients, named):
    with tailopt.Worker(lambda x, xi: result, 1, 0, gradients=gradients) as worker:
        reply = call(worker, "/v1/evaluate", {"x": [1], "xi": [[]], "gradient": gradients})[1]
    assert reply["values"] == [None] and named in reply["errors"][0]["message"]


@pytest.mark.plain
def test_bad_requests_never_reach_the_function():
    calls = []
    good, key = {"x": [1], "xi": [[2]]}, {"Authorization": "Bearer sesame"}
    with tailopt.Worker(lambda x, xi: calls.append(x) or 0, 1, 1, token="sesame") as worker:
        for body in (b"{", b"\xff", b"[" * 100000, [], {**good, "x": [1, 2]}, {**good, "xi": [2]},
                     {**good, "x": ["1"]}, {**good, "output": "other"}, {**good, "gradient": True}):
            assert call(worker, "/v1/evaluate", body, **key)[0] == 400
        assert call(worker, "/v1/model")[0] == 401
        assert call(worker, "/v1/evaluate", good, Authorization="Bearer sesam")[0] == 401
        assert call(worker, "/v1/evaluate", good, Origin="http://localhost", **key)[0] == 403
        assert call(worker, "/v1/other", good, **key)[0] == 404
        assert not calls and call(worker, "/v1/evaluate", good, **key) == (200, {"values": [0]})


@pytest.mark.plain
def test_work_stops_when_the_caller_hangs_up():
    started, calls = threading.Event(), []

    def slow(x, xi):
        started.set()
        calls.append(time.sleep(0.01))
        return 0

    with tailopt.Worker(slow, 1, 1) as worker:
        with contextlib.closing(http.client.HTTPConnection(urlsplit(worker.url).netloc)) as link:
            link.request("POST", "/v1/evaluate", json.dumps({"x": [0], "xi": [[0]] * 2000}))
            assert started.wait(PATIENCE)
        assert call(worker, "/v1/evaluate", {"x": [0], "xi": [[0]]})[0] == 200
    assert len(calls) < 1000


@pytest.mark.plain
def test_the_guides_worker(daemon, tmp_path):
    (tmp_path / "worker.py").write_text(re.sub(r"port=\d+", "port=0", guide_file("worker.py")))
    with running(sys.executable, tmp_path / "worker.py") as process:
        spec = json.loads(guide_file("job.json"))
        url = re.fullmatch(r"listening on (\S+)\n", process.stdout.readline())[1]
        spec["simulators"][0]["urls"] = [url]
        assert outcome(daemon.run(spec))[0]["x"] == pytest.approx([3], rel=0.05)


def test_a_member_renews_its_lease_and_returns_after_a_restart(start_daemon, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:prime256v1", "-nodes", "-subj", "/CN=test", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
                   check=True, capture_output=True)
    token = "a-long-enough-daemon-token"
    daemon = start_daemon("--tls-cert", certificate, "--tls-key", key, token=token,
                          certificate=certificate)
    with tailopt.Worker(loss, SIZE, SIZE, gradients=True, token="sesame") as worker:
        with pytest.raises(tailopt.Unreachable, match="not trusted"):
            tailopt.Membership("sim", worker.url, daemon=daemon.url, token=token)
        with pytest.raises(tailopt.Refused):
            tailopt.Membership("sim", worker.url, daemon=daemon.url, ca_file=certificate)
        with tailopt.Membership("sim", worker.url, worker_token="sesame", lease_seconds=0.6,
                                daemon=daemon.url, token=token, ca_file=certificate):
            daemon.kill()
            daemon.start(same_port=True)
            outcome(daemon.run(remote_spec(pool="sim")))
        assert members(daemon) == []


@pytest.mark.plain
def test_serve_joins_a_pool_and_leaves_it_on_sigterm(daemon):
    script = "import tailopt; tailopt.serve(lambda x, xi: 0, 1, 1, pool='sim')"
    with running(sys.executable, "-c", script, TAILOPT_URL=daemon.url) as process:
        assert [process.stdout.readline().split()[-1]] == members(daemon)
    assert members(daemon) == []


@pytest.mark.plain
def test_announce_takes_a_url_or_a_command(daemon):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        with running(*ANNOUNCE, "--daemon", daemon.url, "--url", f"http://0.0.0.0:{port}"):
            assert wait_until(lambda: members(daemon)) == [f"http://127.0.0.1:{port}"]
    assert members(daemon) == []
    script = "import tailopt; tailopt.serve(lambda x, xi: sum(x), 3, 3)"
    with running(*ANNOUNCE, "--", sys.executable, "-c", script, TAILOPT_URL=daemon.url,
                 TAILOPT_WORKER_TOKEN="sesame"):
        outcome(daemon.run(remote_spec(pool="sim", iterations=1)))
    assert members(daemon) == []
    failed = subprocess.run([*ANNOUNCE, "--", "false"], env=ENVIRONMENT, capture_output=True)
    assert failed.returncode == 1 and b"before it listened" in failed.stderr


@pytest.mark.plain
def test_the_slurm_script_gives_each_silent_server_a_port_of_its_own(daemon, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    script = f"""
import os, signal, socket, time
print(os.environ["PORT"], flush=True)
while not os.path.exists({str(tmp_path / "go")!r}):
    time.sleep(0.01)
held = socket.create_server(("127.0.0.1", int(os.environ["PORT"])))
signal.pause()"""
    server = [sys.executable, "-c", script]
    settings = {"TAILOPT_URL": daemon.url, "PYTHON": sys.executable, "FIRST_PORT": str(port - 7),
                "SLURM_ARRAY_TASK_ID": "7"}

    @contextlib.contextmanager
    def task():
        with running(ROOT / "deploy/slurm/workers.sbatch", "sim", *server, **settings) as process:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"

    with task() as first:
        with task() as before_it_listens:
            (tmp_path / "go").touch()
            wait_until(lambda: members(daemon))
            with task() as after_it_listens:
                assert len({first, before_it_listens, after_it_listens}) == 3
                wait_until(lambda: len(members(daemon)) == 3)
        refused = subprocess.run([*ANNOUNCE, "--url", first, "--", *server], text=True, timeout=60,
                                 env={**ENVIRONMENT, **settings}, capture_output=True)
        assert refused.returncode == 1 and f"port {port} is in use" in refused.stderr
        assert members(daemon) == [first] == [f"http://127.0.0.1:{port}"]


@pytest.mark.plain
def test_pip_installs_the_package_from_a_git_url(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "clients/python", source / "clients/python")
    for words in (["init"], ["add", "."],
                  ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "."]):
        subprocess.run(["git", "-C", source, *words], check=True, capture_output=True)
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--no-index",
                    "--no-build-isolation", "--no-cache-dir", "--no-compile", "--target", target,
                    f"git+file://{source}#subdirectory=clients/python"], check=True)
    version = subprocess.check_output([target / "bin/tailopt-announce", "--version"], text=True,
                                      env={"PYTHONPATH": str(target)})
    assert (target / "tailopt/py.typed").exists()
    assert (target / f"tailopt-{tailopt.__version__}.dist-info").exists()
    assert f'TAILOPT_VERSION "{version.split()[1]}"' in (ROOT / "core/tailopt.h").read_text()
