"""tailopt-shell and the CalculiX worker over HTTP, alone and under the daemon."""

import http.client
import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import numpy as np
import pytest

from clients.shell import demo

SHELL = demo.BUILD / "tailopt-shell"
N = 221
INITIAL = [0.0] * N
DEFORMED = np.random.default_rng(1).uniform(-1.5, 1.5, N).tolist()
SAMPLE = [0.7, 0.045]
GOOD = {"x": INITIAL, "xi": [SAMPLE]}
NEEDS_CCX = [pytest.mark.plain, pytest.mark.services("ccx")]


def start_calculix(mesh, *flags):
    return demo.Program("env", "PYTHONPATH=clients/python:clients/calculix", sys.executable, "-B",
                        "-m", "tailopt_calculix", "--mesh", mesh, *flags)


@pytest.fixture(scope="module")
def shell():
    with demo.start_worker("8x8") as worker:
        yield worker
    assert worker.process.returncode == 0


@pytest.fixture(scope="module")
def calculix():
    with start_calculix("5x4") as worker:
        yield worker


@pytest.fixture(params=["shell", pytest.param("calculix", marks=NEEDS_CCX)])
def worker(request):
    return request.getfixturevalue(request.param)


def conforming(message, kind):
    definitions = json.loads(Path("schema/worker.schema.json").read_text())["$defs"]
    schema = {"$defs": definitions, "$ref": f"#/$defs/{kind}"}
    jsonschema.Draft202012Validator(schema).validate(message)
    return message


def ask(worker, x, xi, output="energy", gradient=True):
    request = {"output": output, "x": list(x), "xi": xi, "gradient": gradient, "config": {}}
    return conforming(worker.call("/v1/evaluate", request), "reply")


def exchange(worker, method, path, body=None, headers=None):
    connection = http.client.HTTPConnection(urlsplit(worker.url).netloc)
    try:
        connection.request(method, path, body, headers or {})
        reply = connection.getresponse()
        return reply.status, json.load(reply)
    finally:
        connection.close()


def run_shell(*flags, text=b""):
    return subprocess.run([SHELL, *flags], input=text, capture_output=True, timeout=60)


def test_the_model_is_described(worker):
    model = conforming(worker.call("/v1/model"), "description")
    assert (model["variables"], model["random"], model["gradients"]) == (N, 2, True)
    assert model["outputs"] == ["energy", "area"]
    assert (model["inputs"], model["optional_inputs"]) == (["control"], ["a", "thickness"])


def run_of(control, a, thickness):
    return {"inputs": {"control": control, "a": a, "thickness": thickness, "unused": 1}}


def test_a_run_gives_the_same_outputs_together_and_fails_alone(worker):
    runs = [run_of(DEFORMED, *SAMPLE), run_of([-3.5] * N, *SAMPLE), run_of(INITIAL, 0, -1),
            run_of(INITIAL, *SAMPLE)]
    reply = worker.call("/v1/runs", {"runs": runs, "gradient": True, "config": {}})
    deformed, inverted, negative, initial = conforming(reply, "runs_reply")["runs"]
    assert "inverted element" in inverted["error"] and "thickness is -1" in negative["error"]
    for run, x in ((deformed, DEFORMED), (initial, INITIAL)):
        for output in ("energy", "area"):
            alone = ask(worker, x, [SAMPLE], output)
            assert [run["outputs"][output]] == alone["values"]
            assert run["gradients"][output] == {"control": alone["gradients"][0]}
    assert worker.call("/v1/runs", {"runs": runs[:1]})["runs"] == [{"outputs": deformed["outputs"]}]
    assert worker.call("/v1/runs", {"runs": [{"inputs": {"control": DEFORMED}}]})["runs"] == [
        {"outputs": {"area": deformed["outputs"]["area"]}}]


@pytest.mark.parametrize("body, detail", [
    ([], "object"),
    ({"runs": [{}] * 1001}, "at most 1000"),
    ({"runs": [run_of(INITIAL, *SAMPLE), run_of([0], *SAMPLE)]}, "runs[1]"),
    ({"runs": [run_of(INITIAL, "0", 0.05)]}, "numbers a and thickness"),
    ({"runs": [{"inputs": {"control": INITIAL, "a": 0}}]}, "both or neither"),
    ({"runs": [], "config": {"mesh": "4x4"}}, "config"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_bad_request_for_runs_names_its_fault(shell, body, detail):
    status, problem = exchange(shell, "POST", "/v1/runs", json.dumps(body))
    assert status == 400 and detail in problem["detail"]


@pytest.mark.parametrize("output", ["energy", "area"])
def test_gradients_match_central_differences_on_a_deformed_shape(worker, output):
    # ccx prints seven digits, which calls for a long step and so for a formula of fourth order.
    step = 0.02
    gradient = np.array(ask(worker, DEFORMED, [SAMPLE], output)["gradients"][0])
    directions = np.random.default_rng(2).uniform(-1, 1, (6, N))
    differences = [
        sum(weight * ask(worker, DEFORMED + k * step * d, [SAMPLE], output, False)["values"][0]
            for k, weight in [(-2, 1), (-1, -8), (1, 8), (2, -1)]) / (12 * step)
        for d in directions]
    error = np.linalg.norm(directions @ gradient - differences) / np.linalg.norm(differences)
    print(f"relative error {error:.1e}")
    assert error < 1e-4


def test_an_inverted_element_fails_its_samples_and_changes_nothing(worker):
    before = ask(worker, DEFORMED, [SAMPLE])
    reply = ask(worker, [-3.5] * N, [SAMPLE, SAMPLE])
    assert reply["values"] == reply["gradients"] == [None, None]
    assert [error["index"] for error in reply["errors"]] == [0, 1]
    assert "inverted element" in reply["errors"][0]["message"]
    assert ask(worker, DEFORMED, [SAMPLE]) == before


def test_a_bad_sample_fails_alone(worker):
    reply = ask(worker, DEFORMED, [[0, 0.05], [0.045, -0.7], SAMPLE])
    assert reply["values"][1] is None and reply["gradients"][1] is None
    assert [error["index"] for error in reply["errors"]] == [1]
    assert "thickness is -0.7" in reply["errors"][0]["message"]
    alone = ask(worker, DEFORMED, [SAMPLE])
    assert (reply["values"][2:], reply["gradients"][2:]) == (alone["values"], alone["gradients"])


@pytest.mark.parametrize("x, xi", [([1e300] * N, SAMPLE), (INITIAL, [0, 1e200])])
def test_extreme_numbers_are_failed_samples(worker, x, xi):
    reply = ask(worker, x, [xi])
    assert reply["values"] == [None] and reply["errors"][0]["message"]


def test_a_load_that_leaves_the_roof_fades_to_nothing(worker):
    values = ask(worker, INITIAL, [[a, 0.05] for a in (4.5, 8, 17, 22, 24.8, 1000)])["values"]
    assert values == sorted(values, reverse=True) and values[0] > 1 and values[-1] == 0


def test_a_uniform_control_changes_the_radius(worker):
    initial, wider = (ask(worker, [offset] * N, [[]], "area")["values"][0] for offset in (0, 1))
    assert initial == pytest.approx(36 * np.pi, rel=0.01)
    assert wider / initial == pytest.approx(4 / 3, rel=1e-12)


@pytest.mark.plain
@pytest.mark.services("ccx")
def test_calculix_meets_the_references_and_agrees_with_the_shell_elements():
    with start_calculix("20x20") as solid, demo.start_worker("64x64") as thin:
        assert ask(solid, INITIAL, [[0, 0.05], [1.5, 0.05]], gradient=False)["values"] == \
            pytest.approx([1623.61, 2074.59], rel=0.002)  # thin-shell theory
        one, other = (ask(each, DEFORMED, [SAMPLE]) for each in (solid, thin))
    assert one["values"] == pytest.approx(other["values"], rel=0.01)
    gradients = np.array([one["gradients"][0], other["gradients"][0]])
    assert np.linalg.norm(gradients[0] - gradients[1]) < 0.02 * np.linalg.norm(gradients[1])


@pytest.mark.plain
@pytest.mark.parametrize("script, message", [
    ('rm job.inp; ccx "$@"', "*ERROR"),
    ('sed -i s/CLOAD/CLAOD/ job.inp; ccx "$@"', "*WARNING"),
    ("sed -i '/^[0-9]*,3,-/d' job.inp; ccx \"$@\"", "under a load"),
    ("sed -i '/BOUNDARY/,/MATERIAL/{/MATERIAL/!d}' job.inp; ccx \"$@\"", "supports"),
    ('ccx "$@"; truncate -s -200 job.dat', "stresses from ccx are missing or incomplete"),
    ('ccx "$@"; sed -i "9s/[^ ]*$/NaN/" job.dat', "not finite"),
    ('ccx "$@" | head -20', "did not finish"),
])
@pytest.mark.services("ccx")
def test_a_run_of_ccx_that_goes_wrong_with_status_0_is_a_failed_sample(tmp_path, script, message):
    program = tmp_path / "solver"
    program.write_text(f"#!/bin/sh\n{script}\nexit 0\n")
    program.chmod(0o755)
    with start_calculix("3x3", "--ccx", program) as worker:
        reply = ask(worker, DEFORMED, [SAMPLE])
    assert reply["values"] == [None]
    assert message in reply["errors"][0]["message"]


@pytest.mark.parametrize("body, detail", [
    ("", "line 1"),
    ('{"x": [NaN]}', "column"),
    ([], "object"),
    ({**GOOD, "x": [0, 0]}, "221 numbers; it has 2"),
    ({**GOOD, "x": [None] * N}, "221 numbers"),
    ({**GOOD, "xi": [SAMPLE, [1]]}, "xi[1]"),
    ({**GOOD, "xi": [[]]}, "xi[0]"),
    ({**GOOD, "xi": [SAMPLE] * 1001}, "at most 1000"),
    ({"x": INITIAL}, "xi must be"),
    ({**GOOD, "output": "mass"}, '"energy" or "area"'),
    ({**GOOD, "gradient": "yes"}, "true or false"),
    ({**GOOD, "config": {"mesh": "4x4"}}, "config"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_bad_request_names_its_fault(shell, body, detail):
    text = body if isinstance(body, str) else json.dumps(body)
    status, problem = exchange(shell, "POST", "/v1/evaluate", text)
    assert status == 400 and detail in problem["detail"]


def test_other_requests_are_refused(shell):
    assert exchange(shell, "GET", "/")[0] == 404
    assert exchange(shell, "GET", "/v1/evaluate")[0] == 405
    assert exchange(shell, "GET", "/v1/model", headers={"Origin": "http://localhost"})[0] == 403
    assert exchange(shell, "POST", "/v1/evaluate", headers={"Content-Length": "8388609"})[0] == 413
    assert exchange(shell, "POST", "/v1/evaluate", iter([b" " * 600_000] * 14))[0] == 413


@pytest.mark.parametrize("source", ["file", "environment"])
def test_a_token_is_required_once_given(tmp_path, source):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfsesame\r\n")
    command = ([SHELL, "--token-file", tmp_path / "token"] if source == "file"
               else ["env", "TAILOPT_WORKER_TOKEN=sesame", SHELL])
    with demo.Program(*command, "--mesh", "2x2") as worker:
        assert exchange(worker, "POST", "/v1/evaluate", "{}")[0] == 401
        for token, status in [("sesame", 200), ("sesam", 401), ("sesamesesame", 401), ("", 401)]:
            headers = {"Authorization": f"Bearer {token}"}
            assert exchange(worker, "GET", "/v1/model", headers=headers)[0] == status


def test_a_batch_is_dropped_when_its_caller_leaves():
    body = json.dumps({"x": INITIAL, "xi": [[0, 0.04 + k * 1e-5] for k in range(1000)]})
    with demo.start_worker("24x24") as worker:
        address = urlsplit(worker.url)
        with socket.create_connection((address.hostname, address.port)) as caller:
            caller.sendall(f"POST /v1/evaluate HTTP/1.1\r\nHost: localhost\r\n"
                           f"Content-Length: {len(body)}\r\n\r\n{body}".encode())
            worker.call("/v1/model")
        ask(worker, INITIAL, [SAMPLE])
        assert 1 <= int(worker.stop().split()[2]) < 1000


@pytest.mark.parametrize("flags, text, message", [
    (["--mesh", "64"], b"", "expected AxB"),
    (["--mesh", "1x8"], b"", "from 2 to 400"),
    (["--listen", "8471"], b"", "HOST:PORT"),
    (["--listen", "127.0.0.1:70000"], b"", "65535"),
    (["--token-file", os.devnull], b"", "one token"),
    (["--spec", "localhost:1"], b"", "not a URL"),
    (["--spec", "http://localhost:1", "--vtk", "-"], b"", "exclude"),
    (["--vtk", "no-such-file"], b"", "No such file"),
    (["--vtk", "-"], b'{"result": null}', "holds no design"),
    (["--vtk", "-"], "[0]".encode("utf-16"), "UTF-16"),
    (["--vtk", "-"], str([-4] * N).encode(), "inverted"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_mistake_on_the_command_line_is_named(flags, text, message):
    run = run_shell("--mesh", "2x2", *flags, text=text)
    assert run.returncode in (1, 2) and message in run.stderr.decode() and not run.stdout


def test_a_taken_port_is_named(shell):
    run = run_shell("--mesh", "2x2", "--listen", urlsplit(shell.url).netloc)
    assert run.returncode == 1 and b"already in use" in run.stderr


def test_vtk_holds_the_design_on_the_ground_and_between_its_end_planes(shell):
    job = json.dumps({"result": {"x": DEFORMED}}).encode("utf-8-sig")
    text = run_shell("--mesh", "8x8", "--vtk", "-", text=job).stdout.decode()
    assert text.startswith("# vtk DataFile") and text == demo.export(DEFORMED, "8x8")
    lines = text.splitlines()
    points = np.loadtxt(lines[lines.index("POINTS 81 double") + 1:][:81])
    cells = np.loadtxt(lines[lines.index("CELLS 128 512") + 1:][:128], dtype=int)
    grid = points.reshape(9, 9, 3)
    assert (grid[:, [0, -1], 2] == 0).all() and (grid[:, 1:-1, 2] > 0).all()
    assert (grid[0, :, 0] == 0).all() and (grid[-1, :, 0] == 12).all()
    a, b, c = points[cells[:, 1:].T]
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert ask(shell, DEFORMED, [[]], "area")["values"] == pytest.approx([area], rel=1e-9)


def assert_improved(worker, job, factor):
    sample, x = demo.common_sample(1, 20), job["result"]["x"]
    before, after = (demo.cvar(demo.evaluate(worker, "energy", design, sample), 0.9)
                     for design in (INITIAL, x))
    assert after < before / factor
    assert abs(demo.area_error(worker, x)) < 0.0025


def test_sqp_improves_the_shell_with_the_same_bits_on_one_worker_and_two(daemon, shell):
    def optimise(workers):
        spec = demo.with_paper_settings(demo.shell_spec("8x8", workers), 0.9)
        return daemon.run({**spec, "stop": {"max_iterations": 15}})

    with demo.start_worker("8x8") as second:
        one, two = optimise([shell]), optimise([shell, second])
    assert one["state"] == "succeeded" and one["result"]["iterations"] == 15
    assert one["result"]["x"] == two["result"]["x"]
    assert_improved(shell, one, 10)


def test_auto_improves_the_shell_from_the_printed_job(daemon, shell):
    spec = demo.shell_spec("8x8", [shell])
    job = daemon.run({**spec, "stop": {"max_evaluations": 400}, "validation": {"samples": 0}})
    assert job["state"] == "succeeded"
    assert_improved(shell, job, 10)


@pytest.mark.plain
@pytest.mark.services("ccx")
def test_sqp_improves_the_shell_through_calculix(daemon, calculix):
    text = Path("clients/calculix/job.json").read_text()
    spec = json.loads(text.replace("http://127.0.0.1:8472", calculix.url))
    job = daemon.run({**demo.with_paper_settings(spec, 0), "stop": {"max_iterations": 8}})
    assert job["state"] == "succeeded" and job["result"]["iterations"] == 8
    assert_improved(calculix, job, 3)


@pytest.mark.slow
def test_the_demo_compares_and_draws_its_designs(monkeypatch, tmp_path, capsys):
    for program in ("tailoptd", "tailopt-shell"):
        (tmp_path / program).symlink_to((demo.BUILD / program).resolve())
    monkeypatch.setattr(demo, "BUILD", tmp_path)
    monkeypatch.setattr(demo, "MESH", "8x6")
    demo.main()
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.endswith("%")]
    initial, deterministic, _, averse = (float(row[-2]) for row in rows)
    assert averse < deterministic < initial
    assert (tmp_path / "demo-shell/designs.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.glob("demo-shell/*.vtk"))) == 4
