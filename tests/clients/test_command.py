"""The tailopt command, against the real daemon."""

import contextlib
import csv
import io
import itertools
import gzip
import json
import os
import pty
import re
import select
import signal
import socket
import subprocess
import threading
import time

import pytest

from tailopt import Worker
from tests.clients.reliable import INDEX, NAME, PROBABILITY, SHARES, TIE
from tests.clients.rough import LADDER, LOPSIDED, verdicts_of
from tests.support.daemon import BUILD, PATIENCE, wait_until
from tests.support.specs import QUADRATIC, changed, tilted
from tests.support.steady import endless
from tests.support.tls import start_secured

LEVEL = "/objective/risk/level"
ENDLESS = endless(100000)
SPEC = json.dumps(QUADRATIC)


def environment(daemon, **more):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("TAILOPT")}
    return {**inherited, "TAILOPT_URL": daemon.url, **more}


def tailopt(daemon, *words, stdin="", code=0, **variables):
    done = subprocess.run([BUILD / "tailopt", *words], input=stdin, capture_output=True, text=True,
                          env=environment(daemon, **variables), timeout=PATIENCE)
    assert done.returncode == code and "Sanitizer" not in done.stderr, done.stdout + done.stderr
    return done


def as_json(daemon, *words, **options):
    return json.loads(tailopt(daemon, "--json", *words, **options).stdout)


@contextlib.contextmanager
def started(daemon, *words, **streams):
    with subprocess.Popen([BUILD / "tailopt", *words], env=environment(daemon), text=True,
                          stdout=subprocess.PIPE, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def on_terminal(daemon, *words):
    """The process, and a function that reads its standard error until some text appears."""
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as output, started(daemon, *words, stderr=terminal) as run:
        os.close(terminal)

        def read_until(text):
            seen, deadline = b"", time.monotonic() + PATIENCE
            while text.encode() not in seen:
                left = deadline - time.monotonic()
                assert left > 0 and select.select([output], [], [], left)[0], seen[-1000:]
                seen += output.read(4096)
            return seen.decode()

        yield run, read_until


def test_run_prints_a_summary_of_the_job_that_json_prints(shared):
    spec = changed(QUADRATIC, {"/name": "a\x1b[31mb", "/variables/0/labels": ["gold", "oil"],
                               "/constraints": [{"name": "cap", "coefficients": 1, "max": 2}]})
    job = as_json(shared, "run", "-", stdin=json.dumps(spec))
    assert job == shared.job(job["id"])
    summary = tailopt(shared, "run", "-", stdin=json.dumps(spec)).stdout
    lines = [line.split() for line in summary.splitlines()]
    assert float(re.search(r"^Objective \(95%\) +(\S+)", summary, re.M)[1]) == pytest.approx(
        job["result"]["objective"]["estimate"], abs=0.005)
    assert ["x[oil]", f"{job['result']['x'][1]:.7g}"] in lines
    assert ["cap", "met", "(binding)", "value", "2", "<=", "2"] in lines
    assert "\x1b" not in summary


@pytest.mark.plain
def test_the_decision_comes_first_and_the_solvers_figures_last(shared):
    job = shared.run({**TIE, "validation": {"samples": 2000}})
    shown = tailopt(shared, "show", job["id"]).stdout
    parts = ["Design: area = 1 (as given)", "Verdict", "Driven by",
             f"How sure: {job['summary']['confidence']}", "Objective (95%)",
             "conditional value at risk: the mean of the worst 10% of outcomes", "Multiplier"]
    assert sorted(parts, key=shown.index) == parts


def test_an_even_interval_is_printed_as_a_margin(shared):
    spec = json.dumps(tilted({"measure": "expectation"}, samples=10000))
    low, high = as_json(shared, "run", "-", stdin=spec)["result"]["objective"]["interval"]
    [margin] = re.findall(r" \+/- (\S+)", tailopt(shared, "run", "-", stdin=spec).stdout)
    assert float(margin) == pytest.approx((high - low) / 2, rel=0.05)


def test_a_lopsided_interval_is_printed_with_both_ends(shared):
    spec = json.dumps(LOPSIDED)
    objective = as_json(shared, "run", "-", stdin=spec)["result"]["objective"]
    summary = tailopt(shared, "run", "-", stdin=spec).stdout
    shown = re.findall(r"(\S+) \[(\S+), (\S+)\]", summary)
    assert len(shown) == 2 and "+/-" not in summary  # in the table and in the warning
    for figures in shown:
        assert [*map(float, figures)] == pytest.approx(
            [objective["estimate"], *objective["interval"]], abs=0.05)


def test_set_changes_and_adds_fields_in_a_file_of_any_encoding(shared, tmp_path):
    file = tmp_path / "spec.json"
    file.write_bytes(SPEC.encode("utf-16"))
    spec = as_json(shared, "check", file, "--set", LEVEL + "=.95", "--set", "/name=2024",
                   "--set", "/solver/method=spgd", "--set", "/variables/0/start=[1, 2]",
                   "--set", "/objective/model/formula=max(x[0], xi[1])",
                   "--set", "/objective/model/constants/level=[1,2]")["spec"]
    assert spec["objective"]["risk"]["level"] == 0.95
    assert (spec["name"], spec["solver"]["method"]) == ("2024", "spgd")
    assert spec["variables"][0]["start"] == [1, 2]
    assert spec["objective"]["model"]["constants"] == {"level": [1, 2]}
    assert spec["objective"]["model"]["formula"] == "max(x[0], xi[1])"


def test_lists_of_values_sweep_over_every_combination(shared):
    jobs = as_json(shared, "run", "-", "--set", LEVEL + "=0.5,0.9", "--set", "/seed=[1, 2]",
                   stdin=SPEC)
    specs = [shared.get(f"/v1/jobs/{job['id']}/spec").json() for job in jobs]
    assert [(spec["objective"]["risk"]["level"], spec["seed"]) for spec in specs] == [
        (0.5, 1), (0.5, 2), (0.9, 1), (0.9, 2)]
    assert jobs[1]["name"] == "quadratic level=0.5 seed=2"
    table = tailopt(shared, "run", "-", "--set", LEVEL + "=0.5,0.9", "--set", "/seed=1",
                    stdin=SPEC).stdout.splitlines()
    assert [[line.split()[0], float(line.split()[1])] for line in table[1:3]] == [
        [f"level={level}", pytest.approx(job["result"]["objective"]["estimate"], abs=0.005)]
        for level, job in ((0.5, jobs[0]), (0.9, jobs[2]))]


def test_a_sweep_with_a_bad_value_submits_nothing(shared):
    before = shared.get("/v1/jobs?limit=1").json()["jobs"]
    refusal = tailopt(shared, "run", "-", "--set", LEVEL + "=0.9,95", stdin=SPEC, code=2)
    assert f"{LEVEL}: level is 95" in refusal.stderr
    assert shared.get("/v1/jobs?limit=1").json()["jobs"] == before


@pytest.mark.parametrize("words, stdin, code, message", [
    ([], "", 2, "Usage"),
    (["rnu", "-"], "", 2, "unknown command"),
    (["run"], "", 2, "usage: tailopt run"),
    (["list", "--csv"], "", 2, "does not take --csv"),
    (["list", "--limit", "-1"], "", 2, "--limit"),
    (["run", "no-such-file"], "", 2, "no-such-file: No such file"),
    (["run", "."], "", 2, "directory"),
    (["run", "-"], "{\n,}", 2, "line 2"),
    (["run", "-", "--set", "/seed=1"], "{\n,}", 2, "line 2, column 1"),
    (["run", "-", "--set", "seed=1"], SPEC, 2, "JSON pointer"),
    (["run", "-", "--set", "/seed=1,"], SPEC, 2, "empty"),
    (["run", "-", "--set", "/variables/x/lower=1"], SPEC, 2, "/variables is an array of 1"),
    (["run", "-", "--set", "/name/first=a"], SPEC, 2, "/name has no fields"),
    (["check", "-", "--set", "/sed=1"], SPEC, 2, 'did you mean "seed"'),
    (["run", "-", "--reuse", "1"], SPEC, 2, 'needs a spec with "simulators"'),
    (["run", "-", "--reuse", "1,last"], SPEC, 2, "ids of jobs"),
    (["submit", "-", "--reuse", "sweep"], SPEC, 2, "use tailopt run"),
    (["show", "no such/job"], "", 5, "no"),
    (["list", "--url", "ftp://127.0.0.1:9"], "", 2, "protocol"),
])
def test_refusals_say_why_and_have_their_exit_code(shared, words, stdin, code, message):
    done = tailopt(shared, *words, stdin=stdin, code=code)
    assert message in done.stderr and done.stdout == ""


def test_help_and_version_need_no_daemon_and_other_commands_say_that_they_do(shared):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "Exit status" in tailopt(shared, "run", "--help", TAILOPT_URL=url).stdout
        assert tailopt(shared, "--version", TAILOPT_URL=url).stdout.startswith("tailopt 1.")
        assert "Start tailoptd" in tailopt(shared, "list", TAILOPT_URL=url, code=3).stderr
        tailopt(shared, "list", "--url", shared.url + "/", TAILOPT_URL=url, http_proxy=url)


def test_a_failed_job_gives_exit_code_1(shared):
    done = tailopt(shared, "run", "-", "--set", "/objective/model/formula=sum(x + log(xi))",
                   stdin=SPEC, code=1)
    assert "failed, not_finite" in done.stdout and "Error: " in done.stdout


def test_a_job_from_submit_to_delete(shared):
    job = tailopt(shared, "submit", "-", stdin=json.dumps(ENDLESS)).stdout.strip()
    wait_until(lambda: shared.job(job)["progress"]["iteration"] > 0)
    tailopt(shared, "delete", job, code=5)
    tailopt(shared, "pause", job)
    wait_until(lambda: shared.job(job)["state"] == "paused")
    listed = tailopt(shared, "list", "--state", "paused").stdout.splitlines()
    assert [line.split()[:2] for line in listed[1:]] == [[job, "paused"]]
    last = len(shared.iterations(job)) + 2
    tailopt(shared, "resume", job, "--set", f"/stop/max_iterations={last}")
    assert "succeeded, max_iterations" in tailopt(shared, "watch", job).stdout
    assert as_json(shared, "show", job, "--spec")["stop"]["max_iterations"] == last
    assert as_json(shared, "logs", job)["iterations"] == shared.iterations(job)
    assert len(tailopt(shared, "logs", job).stdout.splitlines()) == 1 + last
    assert len(list(csv.DictReader(tailopt(shared, "logs", job, "--csv").stdout.split()))) == last
    tailopt(shared, "delete", "nothing", job, code=5)
    assert shared.get(f"/v1/jobs/{job}").status == 404


@pytest.mark.plain
def test_long_logs_and_lists_are_read_to_their_end(daemon):
    spec = changed(ENDLESS, {"/solver/initial_samples": 2, "/stop/max_iterations": 1500})
    rows = as_json(daemon, "logs", daemon.run(spec)["id"])["iterations"]
    assert [row["iteration"] for row in rows] == list(range(1, 1501))
    seeds = ",".join(map(str, range(104)))
    ids = tailopt(daemon, "submit", "-", "--set", "/task=evaluate", "--set", f"/seed={seeds}",
                  stdin=SPEC).stdout.split()
    assert [job["id"] for job in as_json(daemon, "list", "--limit", "103")["jobs"]] == ids[:0:-1]


def test_a_terminal_shows_progress_and_an_interrupt_leaves_the_job_running(shared):
    job = shared.submit(ENDLESS)
    with on_terminal(shared, "watch", job) as (process, read_until):
        assert "\riteration " in read_until(", objective ")
        assert " at x[0] = " in read_until("x[1] = ")
        process.send_signal(signal.SIGINT)
        read_until(f"tailopt cancel {job}")
        assert process.wait(PATIENCE) == 130
    assert shared.job(job)["state"] == "running"
    tailopt(shared, "cancel", job)
    assert "cancelled" in tailopt(shared, "watch", job, code=6).stdout


def test_watch_outlasts_a_restart_of_the_daemon(daemon):
    job = daemon.submit(ENDLESS)
    with on_terminal(daemon, "watch", job) as (process, read_until):
        read_until("\r")
        daemon.kill()
        read_until("trying again")
        daemon.start(same_port=True)
        daemon.post(f"/v1/jobs/{job}/cancel")
        assert process.wait(PATIENCE) == 6


def test_upload_prints_the_id_and_passes_reading_options(shared, tmp_path):
    file = tmp_path / "my prices&.csv"
    file.write_text("a;b\n1,234;2,345\n3,456;-999\n")
    done = tailopt(shared, "upload", file, "--read", "decimal=comma", "--read", "gap=-999")
    dataset = shared.get(f"/v1/datasets/{done.stdout.strip()}").expect(200)
    assert (dataset["name"], dataset["read_as"]["decimal"]) == (file.name, "comma")
    assert "2 rows of 2 columns: a, b" in done.stderr
    assert "decimal" in tailopt(shared, "upload", file, "--read", "decimal=no", code=2).stderr


def test_several_uploads_are_printed_ready_to_join(shared, tmp_path):
    files = [tmp_path / "BRK.B.csv.gz", tmp_path / "AAA.csv"]
    files[0].write_bytes(gzip.compress(b"Date,Close\n2024-01-02,5\n2024-01-03,6\n"))
    files[1].write_text("Date,Close\n2024-01-02,7\n")
    ids = json.loads(tailopt(shared, "upload", *files).stdout)
    rows = [(name, shared.get(f"/v1/datasets/{key}").json()["rows"]) for name, key in ids.items()]
    assert rows == [("BRK.B", 2), ("AAA", 1)]


def test_tokens_and_tls(start_daemon, tmp_path):
    secured = start_secured(start_daemon, tmp_path)
    token, trust = {"TAILOPT_TOKEN": secured.token}, ["--ca-file", secured.certificate]
    assert "--ca-file" in tailopt(secured, "list", code=3, **token).stderr
    assert "TAILOPT_TOKEN" in tailopt(secured, "list", *trust, code=4).stderr
    assert as_json(secured, "run", "-", *trust, stdin=SPEC, **token)["state"] == "succeeded"
    tailopt(secured, "list", TAILOPT_CA_FILE=secured.certificate, **token)
    assert "line end" in tailopt(secured, "list", TAILOPT_TOKEN="a\nb", code=2).stderr


@pytest.fixture(scope="module")
def plate():
    """A spec whose simulator has a vector output, and fails under the heaviest loads."""
    def simulate(t, load, config):
        if load > config.get("breaks_at", 10):
            raise RuntimeError('=1+1, "it\nbroke"\x1b[31m')
        return {"sag": load / t ** 3, "shape": [load * k for k in range(6)]}

    with Worker(simulate) as worker:
        yield json.dumps({
            "variables": [{"name": "t", "lower": 0.5, "upper": 6, "start": 4}],
            "uncertainty": [{"name": "load", "distribution": "uniform", "lower": 6, "upper": 10}],
            "simulators": [{"name": "plate", "urls": [worker.url], "drop_failures": True,
                            "outputs": ["sag", {"name": "shape", "size": 6}]}],
            "objective": {"model": {"formula": "t"}},
            "constraints": [{"model": {"formula": "sag"}, "risk": {"measure": "mean"}, "max": 1}],
            "stop": {"max_evaluations": 300}, "validation": {"samples": 32}})


def test_runs_are_printed_to_their_last_page_in_each_form(shared, plate):
    report = tailopt(shared, "run", "-", "--set", "/task=evaluate", "--set",
                     "/validation/samples=1100", "--set", "/simulators/0/config/breaks_at=9.99",
                     stdin=plate).stdout
    job = report.split()[1].rstrip(":")
    runs = as_json(shared, "runs", job)["runs"]
    assert runs == shared.get(f"/v1/jobs/{job}/runs?limit=10000").json()["runs"]
    failed = [run for run in runs if run["error"]]
    assert len(runs) > 1000 and failed and all(run["inputs"]["load"] > 9.99 for run in failed)
    assert re.search(rf"^Failed runs +{len(failed)}; see `tailopt runs {job}`", report, re.M)
    table = csv.DictReader(io.StringIO(tailopt(shared, "runs", job, "--csv").stdout))
    assert [float(row["load"]) for row in table] == [run["inputs"]["load"] for run in runs]
    lines = tailopt(shared, "runs", job).stdout.splitlines()
    assert len(lines) == len(runs) and "\x1b" not in "".join(lines)
    for line, run in zip(lines, runs):
        load = run["inputs"]["load"]
        assert f" t=4 load={load:.7g} -> " in line
        assert ("failed: RuntimeError: =1+1" if run["error"]
                else f"shape=[0, {load:.7g}, {2 * load:.7g}, 3 more]") in line


def test_a_job_without_a_simulator_has_no_runs(shared):
    job = shared.run(QUADRATIC)["id"]
    assert as_json(shared, "runs", job) == {"runs": []}
    assert "no runs" in tailopt(shared, "runs", job).stdout
    assert tailopt(shared, "runs", "99999", "--csv", code=5).stdout == ""


def test_a_sweep_starts_each_job_from_the_runs_of_the_same_simulator(shared, plate):
    sweep = ["--set", "/constraints/0/max=1,0.5", "--set", "/simulators/0/config/mesh=1,2"]
    jobs = as_json(shared, "run", "-", *sweep, "--reuse", "sweep", stdin=plate)
    assert [job["result"]["x"][0] for job in jobs] == pytest.approx(
        [2, 2, 16 ** (1 / 3), 16 ** (1 / 3)], rel=0.03)
    assert [as_json(shared, "show", job["id"], "--spec")["simulators"][0].get("reuse") or []
            for job in jobs] == [[], [], [jobs[0]["id"]], [jobs[1]["id"]]]
    assert [job["evaluations"]["reused"] > 0 for job in jobs] == [False, False, True, True]
    again = tailopt(shared, "run", "-", "--set", "/simulators/0/config/mesh=1", "--reuse",
                    jobs[2]["id"], stdin=plate).stdout
    assert re.search(r"^Reused runs +[1-9]", again, re.M)
    refusal = tailopt(shared, "check", "-", "--reuse", jobs[0]["id"], stdin=plate, code=2).stderr
    assert "/simulators/0/reuse" in refusal and "config" in refusal


def test_each_verdict_is_printed_as_itself(shared):
    job = shared.run(LADDER)
    shown = tailopt(shared, "show", job["id"]).stdout
    assert re.findall(r"^rung\S+ +([a-z]+)", shown, re.M) == verdicts_of(job)
    allowance = re.search(r"^rung\S+ +[-\d].*<= \S+ +(\S+)", shown, re.M)[1]
    assert float(allowance) == pytest.approx(0.05 * 0.5 ** 0.5, rel=0.25)
    first = verdicts_of(job).index("undecided")
    spec = {**LADDER, "constraints": [LADDER["constraints"][-1], LADDER["constraints"][first]]}
    table = tailopt(shared, "run", "-", "--set", "/constraints/0/max=-5,5", stdin=json.dumps(spec))
    assert [line.split()[-2] for line in table.stdout.splitlines()[1:3]] == [
        "violated", "undecided"]


def test_failure_probabilities_and_drivers_are_printed(shared):
    summary = tailopt(shared, "run", "-", stdin=json.dumps(TIE)).stdout
    row = re.search(rf"^{NAME} +met +failure probability +(\S+) \[(\S+), (\S+)\] +<= 0.00621\n"
                    r" +reliability index +(\S+) +>= 2.5$", summary, re.M)
    assert [*map(float, row.groups())] == pytest.approx([PROBABILITY] * 3 + [INDEX], rel=0.2)
    assert re.search(r"^never .* below \S+ +<= 0.01\n.* above \S+ +>= 2.33$", summary, re.M)
    row = re.search(rf"^{NAME} +load (\d+)%, strength (\d+)%\n"
                    r" +typical failure: (\S+), at load = (\S+), strength = (\S+)$", summary, re.M)
    *percents, value, load, strength = map(float, row.groups())
    assert percents == pytest.approx([100 * share for share in SHARES.values()], abs=5)
    assert value == pytest.approx(load / strength, rel=1e-3) and value >= 1
    assert re.search(r"^objective +load 100%\n +typical bad case", summary, re.M)


def test_an_overdue_run_is_shown_in_place_of_the_time_left(shared, plate):
    def sticky(t, load):
        if next(calls) == 5:
            hung.append(load)
            released.wait(PATIENCE)
        return {"sag": 0, "shape": [0] * 6}

    calls, hung, released = itertools.count(), [], threading.Event()
    with Worker(sticky, max_batch=1) as worker:
        job = shared.submit(changed(json.loads(plate), {"/simulators/0/urls": [worker.url]}))
        try:
            wait_until(lambda: "overdue" in (shared.job(job)["progress"]["waiting"] or ""))
            shown = tailopt(shared, "show", job).stdout
        finally:
            tailopt(shared, "cancel", job)
            released.set()
    assert f"load = {hung[0]!r}"[:14] in shown and "left" not in shown
    assert "; at t = " in shown and re.search(r"^Variable +Current value\nt +\d", shown, re.M)
