"""Remote models when all goes well: both protocols, the tasks and methods, and scheduling."""

import json
import math
import threading
import time

import jsonschema
import pytest

from tests.support.daemon import ROOT, example, wait_until
from tests.support.workers import MEAN, SIZE, MockUmBridge, outcome, remote_spec

FORMULA = {"type": "expression", "formula": "sum((x - xi)^2)"}
ON_SPHERE = [value / math.hypot(*MEAN) for value in MEAN]


def local_answer(daemon, spec):
    return outcome(daemon.run({**spec, "objective": {"model": FORMULA}}))[0]["x"]


def test_workers_give_the_formulas_answer_and_see_each_pair_once(daemon, start_worker):
    workers = [start_worker(max_batch=5) for _ in range(3)]
    spec = remote_spec(*workers, config={"mesh": "fein ξ"})
    result, evaluations = outcome(daemon.run(spec))
    assert result["x"] == pytest.approx(local_answer(daemon, spec), abs=1e-12)
    assert (result, evaluations) == outcome(daemon.run(remote_spec(start_worker())))
    pairs = {pair for worker in workers for pair in worker.pairs}
    assert len(pairs) == evaluations["values"] + evaluations["validation"] == 7 * 12

    schema = json.loads((ROOT / "schema/worker.schema.json").read_text())
    validator = jsonschema.Draft202012Validator({"$defs": schema["$defs"],
                                                 "$ref": "#/$defs/request"})
    for request in (request for worker in workers for request in worker.requests):
        validator.validate(request)
        assert request["config"] == {"mesh": "fein ξ"} and len(request["xi"]) <= 5


def test_any_layout_of_a_reply_is_read(daemon, start_worker):
    def embellish(request, reply):
        document = {"log": {"values": "]}"}, "errors": None, **dict(sorted(reply.items()))}
        return json.dumps(document, indent=8).replace("\n", "\r\n").encode("utf-8-sig")

    assert outcome(daemon.run(remote_spec(start_worker(embellish)))) == outcome(
        daemon.run(remote_spec(start_worker())))


def test_equal_samples_are_paid_for_once(daemon, start_worker):
    worker = start_worker()
    spec = remote_spec(worker, samples=200)
    spec["uncertainty"] = [{"name": "xi", "distribution": "scenarios", "rows": [MEAN, [0, 1, 0]]}]
    assert outcome(daemon.run(spec))[0]["x"] == pytest.approx(local_answer(daemon, spec))
    assert len(worker.pairs) == 7 * 2


@pytest.mark.parametrize("changes, model, named", [
    ({"variables": 4}, {}, "4 variables"),
    ({"random": 7}, {}, "7 random"),
    ({}, {"output": "stress"}, '"stress"'),
    ({"outputs": "loss"}, {}, "outputs"),
    ({}, {"protocol": "umbridge"}, '"protocol"'),
])
def test_a_mismatch_is_found_before_any_sample(daemon, start_worker, changes, model, named):
    worker = start_worker(**changes)
    job = daemon.run(remote_spec(worker, **model))
    assert job["state"] == "failed" and named in job["error"]["detail"]
    assert not worker.requests


def test_a_constraints_worker_is_checked_before_the_objective_is_paid_for(daemon, start_worker):
    worker = start_worker()
    model = {"type": "remote", "urls": [worker.url], "output": "area"}
    job = daemon.run({**remote_spec(worker), "solver": {"method": "sqp"},
                      "constraints": [{"type": "model", "model": model, "equals": 1}]})
    assert '"area"' in job["error"]["detail"] and not worker.requests


def test_finite_differences_stay_within_bounds_and_are_counted(daemon, start_worker):
    worker = start_worker(gradients=False)
    spec = remote_spec(worker)
    spec["variables"][0].update(lower=0, upper=1.5)
    result, evaluations = outcome(daemon.run(spec))
    assert result["x"] == pytest.approx(local_answer(daemon, spec), abs=1e-4)
    assert not any(request["gradient"] for request in worker.requests)
    assert all(0 <= value <= 1.5 for x, _ in worker.pairs for value in x)
    assert len(worker.pairs) == evaluations["values"] + evaluations["validation"]
    assert len({xi for _, xi in worker.pairs}) == 7 * 12


def test_check_gradient_tells_right_from_wrong(daemon, start_worker):
    def halve_gradients(request, reply):
        rows = reply.get("gradients", [])
        return {**reply, "gradients": [[entry / 2 for entry in row] for row in rows]}

    for fault, passes in (None, True), (halve_gradients, False):
        spec = {**remote_spec(start_worker(fault)), "task": "check_gradient", "solver": {}}
        assert outcome(daemon.run(spec))[0]["gradient_check"]["passed"] is passes


def test_sqp_holds_a_workers_deterministic_output(daemon, start_worker):
    worker = start_worker()
    spec = example("sphere", solver={"method": "sqp", "max_samples": 4000, "initial_samples": 1000},
                   stop={"max_iterations": 25, "max_evaluations": 100000},
                   validation={"samples": 10})
    spec["constraints"][0]["model"] = {"type": "remote", "urls": [worker.url], "output": "norm"}
    x = outcome(daemon.run(spec))[0]["x"]
    assert x == pytest.approx(ON_SPHERE, abs=0.02)
    assert sum(value * value for value in x) == pytest.approx(1, abs=0.01)
    assert {(request["output"], str(request["xi"])) for request in worker.requests} == {
        ("norm", "[[]]")}


def test_long_gradients_arrive_whole(daemon, start_worker):
    size = 40000
    slope = [math.sin(index) for index in range(size)]

    def linear(request, reply):
        return {"values": [0] * len(request["xi"]), "gradients": [slope] * len(request["xi"])}

    spec = remote_spec(start_worker(linear, variables=size), iterations=1, samples=2)
    spec["variables"][0]["size"] = size
    assert outcome(daemon.run(spec))[0]["x"] == [0 - 0.2 * entry for entry in slope]


@pytest.mark.parametrize("server, model", [
    ({}, {"name": "forward"}),
    ({"input_sizes": [2 * SIZE]}, {"inputs": "joined"}),
    ({"input_sizes": [SIZE, 1, SIZE - 1], "several": True}, {"output": 2}),
])
def test_umbridge_gives_the_same_bits(daemon, start_worker, server, model):
    worker = start_worker(kind=MockUmBridge, **server)
    job = daemon.run(remote_spec(worker.url + "/", protocol="umbridge", iterations=3, **model))
    assert outcome(job) == outcome(daemon.run(remote_spec(start_worker(), iterations=3)))
    counts = [worker.paths.count(path) for path in ("/InputSizes", "/Evaluate", "/Gradient")]
    assert counts == [1, 4 * 12, 3 * 12]


def test_umbridge_without_gradients_gets_finite_differences(daemon, start_worker):
    spec = remote_spec(start_worker(kind=MockUmBridge, gradients=False), protocol="umbridge",
                       iterations=2, samples=4)
    assert outcome(daemon.run(spec))[0]["x"] == pytest.approx(local_answer(daemon, spec), abs=1e-4)


@pytest.mark.parametrize("server, model, named", [
    ({}, {"name": "inverse"}, '["forward"]'),
    ({"input_sizes": [SIZE]}, {}, "has [3]"),
    ({}, {"inputs": "joined"}, "has [3, 3]"),
    ({}, {"output": 1}, "no output 1"),
])
def test_umbridge_mismatches_are_named(daemon, start_worker, server, model, named):
    worker = start_worker(kind=MockUmBridge, **server)
    job = daemon.run(remote_spec(worker, protocol="umbridge", **model))
    assert named in job["error"]["detail"] and not worker.requests


def test_fast_models_get_large_batches(daemon, start_worker):
    worker = start_worker()
    outcome(daemon.run(remote_spec(worker, iterations=2, samples=2000)))
    sizes = [len(request["xi"]) for request in worker.requests]
    assert sizes[0] == 1 and max(sizes) >= 100


def test_every_slot_is_used_at_once(daemon, start_worker):
    everyone = threading.Barrier(6)

    def meet(request, reply):
        everyone.wait(60)
        return reply

    workers = [start_worker(meet, concurrency=slots, max_batch=1) for slots in (1, 2, 3)]
    spec = {**remote_spec(*workers, samples=6, retries=0), "task": "evaluate", "solver": {}}
    outcome(daemon.run(spec))
    assert [len(worker.requests) for worker in workers] == [1, 2, 3]


def test_jobs_take_turns_at_a_shared_worker(daemon, start_worker):
    alone = threading.Lock()
    overlaps = []

    def one_at_a_time(request, reply):
        overlaps.append(alone.locked())
        with alone:
            time.sleep(0.002)
        return reply

    worker = start_worker(one_at_a_time, max_batch=4)
    long = daemon.submit(remote_spec(worker, samples=100000))
    wait_until(lambda: worker.requests)
    outcome(daemon.run(remote_spec(worker, iterations=2)))
    assert daemon.job(long)["state"] == "running" and not any(overlaps)


def test_a_waiting_job_holds_no_compute_thread(start_daemon, start_worker):
    daemon = start_daemon("--threads", 1)
    worker = start_worker()
    worker.fault = worker.hang
    waiting = daemon.submit(remote_spec(worker))
    wait_until(lambda: worker.requests)
    assert len(local_answer(daemon, remote_spec())) == SIZE
    wait_until(lambda: [row["state"] for row in daemon.job(waiting)["progress"]["workers"]]
               == ["busy"])
    daemon.post(f"/v1/jobs/{waiting}/cancel")
    assert daemon.wait(waiting, 30)["state"] == "cancelled"


def test_max_seconds_cuts_a_request_short(daemon, start_worker):
    worker = start_worker()
    worker.fault = worker.hang
    spec = {**remote_spec(worker), "stop": {"max_seconds": 0.2}, "validation": {"samples": 0}}
    assert outcome(daemon.run(spec, 30))[0]["stop_reason"] == "max_seconds"
