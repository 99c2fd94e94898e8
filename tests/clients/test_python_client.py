"""The Python client and optimize(), against the real daemon."""

import itertools
import pickle
import signal
import socket
import threading

import numpy as np
import pytest
from scipy import stats

import tailopt
from tests.clients.reliable import INDEX, NAME, PROBABILITY, SHARES, TIE
from tests.clients.rough import LADDER, verdicts_of
from tests.support.daemon import ROOT, wait_until
from tests.support.specs import QUADRATIC, changed
from tests.support.steady import endless
from tests.support.tls import start_secured

ENDLESS = endless(100000)
POINT = [{"name": "x", "size": 2, "start": 1}]
TARGET = [{"name": "xi", "distribution": "normal", "mean": np.array([3.0, 4.0]), "std": 0.1}]


def test_run_gives_the_daemons_job_with_types(shared, client):
    job = client.run({**QUADRATIC, "constraints": [{"name": "cap", "coefficients": 1, "max": 2}]})
    reply = shared.job(job.id)
    assert job.json == reply and job.ended and job == client.job(job.id)
    assert job.evaluations.values == reply["evaluations"]["values"]
    assert job.result.x == job.result.variables["x"] == reply["result"]["x"]
    assert job.result.objective.interval == tuple(reply["result"]["objective"]["interval"])
    assert job.result.loss.mean == reply["result"]["loss"]["mean"]
    assert [(entry.name, entry.binding) for entry in job.result.constraints] == [("cap", True)]
    assert client.iterations(job, include_x=True)[-1].x == job.result.x
    assert next(client.jobs("succeeded")).result.objective == job.result.objective
    assert client.run(client.spec(job)).result == job.result


def test_a_constraint_is_satisfied_only_if_it_is_met(client):
    job = client.run(LADDER)
    assert [(entry.verdict, entry.satisfied) for entry in job.result.constraints] == [
        (verdict, verdict == "met") for verdict in verdicts_of(job.json)]
    assert job.result.constraints[0].allowance == pytest.approx(0.05 * 0.5 ** 0.5, rel=0.25)


def test_failure_probabilities_and_drivers_have_types(client):
    result = client.run(TIE).result
    size, tie, never = result.constraints
    assert size.failure_probability is None and size.reliability_index is None
    assert tie.failure_probability.estimate == pytest.approx(PROBABILITY, rel=0.1)
    assert tie.failure_probability.limit == pytest.approx(stats.norm.sf(2.5))
    assert tie.reliability_index.interval == pytest.approx((INDEX, INDEX), abs=0.1)
    assert never.reliability_index.estimate == never.reliability_index.interval[1] == np.inf
    [drivers] = [entry for entry in result.drivers if entry.term == NAME]
    assert drivers.shares == pytest.approx(SHARES, abs=0.05)
    assert drivers.fails and drivers.case["load"] > drivers.case["strength"]
    assert f"load {drivers.shares['load']:.0%}, strength" in str(result)


def test_optimize_limits_the_failure_probability_of_a_function(client):
    limit = {"model": lambda x, xi: xi[0] - x[0], "max": 0, "failure_probability": 0.01}
    result = tailopt.optimize(
        lambda x, xi: x[0], [{"lower": 0, "upper": 5, "start": 4}], [{"distribution": "normal"}],
        constraints=[limit], client=client).result
    assert result.x == pytest.approx([stats.norm.isf(0.01)], abs=0.06)


def test_numpy_values_infinite_bounds_and_gaps_become_json(client):
    rows = np.array([[1, 2], [np.nan, 0], [3, 4]], dtype=np.float32)
    spec = client.check(changed(QUADRATIC, {
        "/variables/0": {"name": "x", "size": np.int64(2), "lower": np.array([-np.inf, 0]),
                         "upper": np.inf, "labels": np.array(["a", "b"])},
        "/uncertainty/0": {"name": "xi", "rows": rows, "missing": "drop_rows"}}))["spec"]
    assert spec["variables"] == [
        {"name": "x", "size": 2, "lower": [None, 0], "labels": ["a", "b"], "start": 0}]
    assert spec["uncertainty"][0]["rows"] == [[1, 2], [None, 0], [3, 4]]
    with pytest.raises(ValueError, match="/variables/0/lower/1 is nan"):
        client.check(changed(QUADRATIC, {"/variables/0/lower": np.array([0, np.nan])}))
    with pytest.raises(TypeError, match="cannot hold a set"):
        client.check({**QUADRATIC, "seed": {1}})


def test_errors_name_their_cause(client):
    with pytest.raises(tailopt.Refused, match="/objective/risk/level: level is 95") as refusal:
        client.submit(changed(QUADRATIC, {"/objective/risk/level": 95, "/sed": 1}))
    assert (refusal.value.status, refusal.value.code) == (422, "invalid_spec")
    copied = pickle.loads(pickle.dumps(refusal.value))
    assert set(copied.errors) == {"/objective/risk/level", "/sed"}
    with pytest.raises(tailopt.JobFailed, match="not_finite"):
        client.run(changed(QUADRATIC, {"/objective/model/formula": "sum(x + log(xi))"}))
    with pytest.raises(tailopt.Refused) as refusal:
        client.wait("no such/job")
    assert refusal.value.status == 404
    with socket.socket() as closed, pytest.raises(tailopt.Unreachable, match="cannot reach"):
        closed.bind(("127.0.0.1", 0))
        tailopt.Client(f"127.0.0.1:{closed.getsockname()[1]}").wait("any")


def test_a_job_from_submit_to_delete(shared, client):
    job = client.submit(ENDLESS, idempotency_key="once")
    assert client.submit(ENDLESS, idempotency_key="once").id == job.id
    with pytest.raises(TimeoutError):
        client.wait(job, timeout=0.05)
    with pytest.raises(tailopt.Error, match="no result"):
        job.result
    assert [row.iteration for row in itertools.islice(client.stream(job), 2)] == [1, 2]
    client.pause(job)
    wait_until(lambda: client.job(job).state == "paused")
    last = len(client.iterations(job)) + 2
    client.resume(job, max_iterations=last)
    assert list(client.stream(job, after=1)) == client.iterations(job)[1:]
    assert client.wait(job).result.iterations == last
    client.delete(job)
    assert shared.get(f"/v1/jobs/{job.id}").status == 404


def test_a_stream_outlasts_a_restart_of_the_daemon(daemon):
    client = tailopt.Client(daemon.url)
    job = client.submit(ENDLESS)
    stream = client.stream(job)
    rows = [next(stream)]
    daemon.kill()
    daemon.start(same_port=True)
    logged = len(client.iterations(job))
    wait_until(lambda: len(client.iterations(job)) > logged)
    client.cancel(job)
    assert rows + list(stream) == client.iterations(job)
    assert client.wait(job).state == "cancelled"


def test_upload_takes_a_path_or_bytes(client):
    dataset = client.upload(ROOT / "schema/examples/prices/prices.csv")
    assert (dataset.name, dataset.rows, dataset.columns[0]) == ("prices.csv", 505, "BANK")
    assert client.upload(b"1;2\n3,5;4\n", header=False, decimal="comma").rows == 2
    client.delete_dataset(dataset)
    with pytest.raises(tailopt.Refused):
        client.delete_dataset(dataset.id)


def test_tokens_and_tls(start_daemon, tmp_path, monkeypatch):
    secured = start_secured(start_daemon, tmp_path)
    with pytest.raises(tailopt.Unreachable, match="ca_file"):
        tailopt.Client(secured.url, token=secured.token).check(QUADRATIC)
    with pytest.raises(tailopt.Refused) as refusal:
        tailopt.Client(secured.url, ca_file=secured.certificate).upload(b"1,2\n" * 2_000_000)
    assert refusal.value.status == 401
    monkeypatch.setenv("TAILOPT_URL", secured.url)
    monkeypatch.setenv("TAILOPT_TOKEN", secured.token)
    monkeypatch.setenv("TAILOPT_CA_FILE", secured.certificate)
    monkeypatch.setenv("https_proxy", secured.url)
    client = tailopt.Client()
    job = client.run(QUADRATIC)
    assert list(client.stream(job)) == client.iterations(job) != []


def test_optimize_finds_a_quantile_without_gradients(client):
    def cost(x, xi):
        return max(x[0] - xi[0], 3 * (xi[0] - x[0]))

    demand = {"name": "demand", "distribution": "normal", "mean": 100, "std": 20}
    job = tailopt.optimize(cost, [{"name": "order", "start": 80}], [demand], client=client)
    assert job.name == "cost"
    assert job.result.variables["order"] == pytest.approx(stats.norm.ppf(0.75, 100, 20), rel=0.02)


def test_optimize_serves_gradients_and_constraints(client):
    def distance(x, xi):
        return np.sum(np.subtract(x, xi) ** 2), 2 * np.subtract(x, xi)

    def length(x, xi):
        return np.dot(x, x), 2 * np.array(x)

    job = tailopt.optimize(distance, POINT, TARGET, constraints=[{"model": length, "max": 1}],
                           gradients=True, client=client, seed=3)
    assert job.result.x == pytest.approx([0.6, 0.8], abs=0.01)


def test_optimize_reports_the_functions_own_error(client):
    def broken(x, xi):
        raise RuntimeError("the mesh is inverted")

    with pytest.raises(tailopt.JobFailed, match="the mesh is inverted"):
        tailopt.optimize(broken, POINT, TARGET, client=client)


def test_an_interrupted_optimize_cancels_its_job(shared, client):
    released = threading.Event()

    def interrupted(x, xi):
        if not released.is_set():
            wait_until(lambda: waiting)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait()
        return 0

    class Watched(tailopt.Client):
        def wait(self, job, timeout=None):
            waiting.append(job)
            return super().wait(job, timeout)

        def cancel(self, job):
            try:
                return super().cancel(job)
            finally:
                released.set()

    waiting = []
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            tailopt.optimize(interrupted, POINT, TARGET, client=Watched(shared.url))
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert client.wait(waiting[0]).state == "cancelled"
