"""Remote models when workers, samples or the daemon fail."""

import itertools
import json
import random
import re
import threading
import time

import pytest

from tests.support.daemon import ENDED, PATIENCE, wait_until
from tests.support.workers import MEAN, MockUmBridge, failing, outcome, remote_spec


def with_values(text):
    def fault(request, reply):
        values = ",".join([text] * len(request["xi"]))
        return f'{{"values":[{values}],"gradients":{json.dumps(reply.get("gradients"))}}}'.encode()
    return fault


def with_gradients(row):
    return lambda request, reply: {**reply, "gradients": [row] * len(request["xi"])}


# Each fault, and what the job's error says if there is no other worker.
FAULTS = {
    "503": (lambda *_: (503, {"error": "no licence"}), "HTTP 503: no licence"),
    "500": (lambda *_: (500, b"core dumped"), "HTTP 500: core dumped"),
    "hang up": (lambda *_: None, "Empty reply"),
    "html": (lambda *_: b"<html>\xff\n</html>", "<html>? </html>"),
    "cut short": (lambda _, reply: json.dumps(reply)[:-3].encode(), "not JSON"),
    "no values": (lambda *_: {}, '"values"'),
    "no gradients": (lambda _, reply: {"values": reply["values"]}, '"gradients"'),
    "too many": (lambda _, reply: {**reply, "values": reply["values"] * 2}, "length 2, not 1"),
    "short gradient": (with_gradients([1, 2]), "length 2, not 3"),
    "null gradient": (with_gradients(None), "null"),
    "null in gradient": (with_gradients([1, None, 3]), "null"),
    "null": (with_values("null"), "null"),
    "nan": (with_values("NaN"), "NaN"),
    "overflow": (with_values("1e999"), "infinity"),
    "text": (with_values('"1.5"'), "not JSON"),
    "oversized": (lambda *_: (200, b" " * (2 << 20), {"Content-Length": None}), "too large"),
    "failed": (failing(lambda x, xi: True), "the mesh is tangled"),
}


def is_extreme(x, xi):
    return xi[0] > MEAN[0] + 1.5


def named_xi(job):
    assert job["state"] == "failed"
    return json.loads(re.search(r"xi = (\[.*?\])", job["error"]["detail"])[1])


def test_bad_replies_are_errors_and_retries_are_bounded(daemon, start_worker):
    workers = {name: start_worker(fault) for name, (fault, _) in FAULTS.items()}
    jobs = {name: daemon.submit(remote_spec(workers[name], retries=1 if name == "503" else 2))
            for name in FAULTS}
    for name, (_, named) in FAULTS.items():
        job = daemon.wait(jobs[name])
        assert named in job["error"]["detail"], name
        sent = [list(xi) for _, xi in workers[name].pairs]
        assert sent == [named_xi(job)] * (len(sent) if name == "503" else 3), name


def test_faulty_workers_beside_a_good_one_change_no_bit(daemon, start_worker):
    good = start_worker(max_batch=2)
    expected = outcome(daemon.run(remote_spec(good)))
    broken = [start_worker(fault) for fault, _ in FAULTS.values()]
    hanging, dead, killed = start_worker(), start_worker(), start_worker()
    hanging.fault = hanging.hang
    dead.stop()
    killed.fault = lambda request, reply: reply if len(killed.requests) < 3 else killed.stop()
    misfits = [start_worker(variables=9), start_worker(gradients=False)]
    everyone = [*broken, hanging, dead, killed, *misfits, good]
    assert outcome(daemon.run(remote_spec(*everyone, retries=1))) == expected
    assert all(worker.requests for worker in broken) and len(hanging.requests) == 1
    assert not any(worker.requests for worker in misfits)


@pytest.mark.parametrize("name", ["503", "failed", "null"])
def test_a_worker_that_goes_bad_is_rested(daemon, start_worker, name):
    expected = outcome(daemon.run(remote_spec(start_worker(), iterations=12)))
    good, bad = start_worker(max_batch=1), start_worker(max_batch=1)
    bad.fault = lambda *exchange: FAULTS[name][0](*exchange) if bad.requests[5:] else exchange[1]
    assert outcome(daemon.run(remote_spec(bad, good, iterations=12))) == expected
    assert len(bad.requests) < 30


def test_a_lone_flaky_worker_gets_there(daemon, start_worker):
    turns = itertools.cycle([None, "503", None, None, "hang up", None, "nan", None, "html", None])

    def flaky(request, reply):
        name = next(turns)
        return FAULTS[name][0](request, reply) if name else reply

    job = daemon.run(remote_spec(start_worker(flaky), iterations=3))
    assert outcome(job) == outcome(daemon.run(remote_spec(start_worker(), iterations=3)))


@pytest.mark.parametrize("name", ["503", "html"])
def test_a_passing_fault_of_every_worker_is_outlasted(daemon, start_worker, name):
    expected = outcome(daemon.run(remote_spec(start_worker())))
    arrivals = []

    def outage(request, reply):
        arrivals.append(time.monotonic())
        down = len(arrivals) > 23 and arrivals[-1] < arrivals[23] + 0.5
        return FAULTS[name][0](request, reply) if down else reply

    workers = [start_worker(outage, max_batch=1) for _ in range(12)]
    assert outcome(daemon.run(remote_spec(*workers))) == expected


def test_workers_that_decline_are_awaited_like_absent_ones(daemon, start_worker):
    patient, hasty = (start_worker(FAULTS["503"][0]) for _ in range(2))
    job = daemon.submit(remote_spec(patient))
    assert "no licence" in wait_until(lambda: daemon.job(job)["progress"]["waiting"])
    patient.fault = lambda request, reply: reply
    assert outcome(daemon.wait(job)) == outcome(daemon.run(remote_spec(start_worker())))
    error = daemon.run(remote_spec(hasty, wait_seconds=0.3))["error"]
    assert error["code"] == "workers_unreachable" and "no licence" in error["detail"]


def test_a_job_says_that_another_has_its_worker(daemon, start_worker):
    worker = start_worker()
    worker.fault = worker.hang
    daemon.submit(remote_spec(worker))
    wait_until(lambda: worker.requests)
    job = daemon.submit(remote_spec(worker, wait_seconds=0))
    assert "other jobs" in wait_until(lambda: daemon.job(job)["progress"]["waiting"])


def test_simulations_under_way_when_a_sample_fails_are_kept(daemon, start_worker):
    """In the second iteration, the last of four samples fails while the others are running."""
    arrivals, release = itertools.count(), threading.Event()

    def fault(request, reply):
        arrival = next(arrivals)
        if arrival < 4:
            time.sleep(1)  # sets the pace, by which requests are awaited for three seconds
        elif arrival < 7:
            release.wait(PATIENCE)
        return failing(lambda x, xi: arrival == 7)(request, reply)

    workers = [start_worker(fault) for _ in range(4)]
    job = daemon.submit(remote_spec(*workers, iterations=2, samples=4, retries=0))
    assert "(3)" in wait_until(lambda: daemon.job(job)["progress"]["waiting"])
    release.set()
    assert "tangled" in daemon.wait(job)["error"]["detail"]
    daemon.post(f"/v1/jobs/{job}/resume").expect(200)
    outcome(daemon.wait(job))
    pairs = [pair for worker in workers for pair in worker.pairs]
    assert len(pairs) == len(set(pairs)) + 1


def test_a_time_out_names_the_setting(daemon, start_worker):
    worker = start_worker()
    worker.fault = worker.hang
    job = daemon.run(remote_spec(worker, timeout_seconds=0.2, retries=0))
    assert "timeout_seconds" in job["error"]["detail"] and len(named_xi(job)) == 3


def test_a_failing_sample_stops_the_job_which_resumes_once_mended(daemon, start_worker):
    workers = [start_worker(failing(is_extreme)) for _ in range(2)]
    job = daemon.run(remote_spec(*workers))
    assert is_extreme(None, named_xi(job)) and "the mesh is tangled" in job["error"]["detail"]
    for worker in workers:
        assert tuple(named_xi(job)) in {xi for _, xi in worker.pairs}
        worker.fault = lambda request, reply: reply
    daemon.post(f"/v1/jobs/{job['id']}/resume").expect(200)
    assert outcome(daemon.wait(job["id"])) == outcome(daemon.run(remote_spec(start_worker())))


def test_a_sample_that_breaks_its_whole_request_is_singled_out(daemon, start_worker):
    def crash(request, reply):
        return (500, b"core dumped") if any(xi[0] > 3.5 for xi in request["xi"]) else reply

    job = daemon.run(remote_spec(start_worker(crash), samples=500, retries=0))
    assert named_xi(job)[0] > 3.5 and "core dumped" in job["error"]["detail"]


@pytest.mark.parametrize("holds_the_bad_sample", [False, True])
def test_a_hanging_worker_does_not_put_off_the_verdict(daemon, start_worker, holds_the_bad_sample):
    hanging = start_worker()
    hanging.fault = hanging.hang

    def bad_xi():
        if holds_the_bad_sample:
            return wait_until(lambda: hanging.pairs)[0][1]
        return crashing.pairs[1][1] if crashing.pairs[1:] else None

    def crash(request, reply):
        wait_until(lambda: hanging.requests)
        return (500, b"core dumped") if tuple(request["xi"][0]) == bad_xi() else reply

    crashing = start_worker(crash, max_batch=1)
    job = daemon.run(remote_spec(hanging, crashing, retries=1), 60)
    assert tuple(named_xi(job)) == bad_xi()


def test_auto_steps_round_failures_and_keeps_their_verdicts(daemon, start_worker):
    def is_beyond(x, xi):
        return x[0] > MEAN[0] + 0.1

    def spec_for(worker):
        spec = {**remote_spec(worker), "solver": {}, "stop": {"max_evaluations": 200}}
        spec["variables"][0]["start"] = [MEAN[0] - 0.1, *MEAN[1:]]
        return spec

    def hang_after_the_verdict(request, reply):
        if not is_beyond(request["x"], None) and any(is_beyond(*pair) for pair in worker.pairs):
            return worker.hang(stuck.set())
        return failing(is_beyond)(request, reply)

    expected = outcome(daemon.run(spec_for(start_worker(failing(is_beyond)))))
    assert expected[0]["x"] == pytest.approx(MEAN, abs=0.1)
    stuck, worker = threading.Event(), start_worker(hang_after_the_verdict)
    job = daemon.submit(spec_for(worker))
    assert stuck.wait(60)
    daemon.kill()
    condemned = {x for x, _ in worker.pairs if is_beyond(x, None)}
    worker.requests.clear()
    worker.fault = failing(is_beyond)
    daemon.start()
    assert outcome(daemon.wait(job)) == expected
    assert not condemned & {x for x, _ in worker.pairs}


@pytest.mark.parametrize("failure, named", [
    ((200, b'{"output": [[nan]] }'), "NaN"),
    ((200, b'{"output":[[null]]}'), "null"),
    ((500, b"500 Internal Server Error\n\nServer got itself in trouble"), "in trouble"),
    ((500, b"", {"EXCEPTION_WHAT": "singular matrix"}), "singular matrix"),
])
def test_umbridge_failures_name_the_sample(daemon, start_worker, failure, named):
    worker = start_worker(kind=MockUmBridge, fails=is_extreme, failure=failure)
    job = daemon.run(remote_spec(worker, protocol="umbridge"))
    assert is_extreme(None, named_xi(job)) and named in job["error"]["detail"]


def test_dropping_is_counted_and_warned_of(daemon, start_worker):
    worker = start_worker(failing(is_extreme))
    job = daemon.run(remote_spec(worker, drop_failures=True))
    dropped = {pair for pair in worker.pairs if is_extreme(*pair)}
    assert outcome(job)[1]["dropped"] == len(dropped) > 0
    assert any("drop" in warning or "left out" in warning for warning in job["warnings"])


def test_without_workers_a_job_waits_then_fails_and_can_resume(daemon, start_worker):
    worker = start_worker()
    expected = outcome(daemon.run(remote_spec(worker)))
    worker.stop()
    patient = daemon.submit(remote_spec(worker))
    assert worker.url in wait_until(lambda: daemon.job(patient)["progress"]["waiting"])
    hasty = daemon.run(remote_spec(worker, wait_seconds=0.1))
    assert hasty["error"]["code"] == "workers_unreachable"
    worker.restart()
    daemon.post(f"/v1/jobs/{hasty['id']}/resume").expect(200)
    assert outcome(daemon.wait(patient)) == outcome(daemon.wait(hasty["id"])) == expected


def test_a_resumed_job_awaits_a_worker_that_is_busy_with_its_old_sample(daemon, start_worker):
    worker = start_worker()
    expected = outcome(daemon.run(remote_spec(worker)))
    alone, finish, answer = threading.Lock(), threading.Event(), worker.answer

    def answer_in_turn(*request):
        with alone:
            return answer(*request)

    worker.answer = answer_in_turn
    worker.fault = lambda request, reply: finish.wait(PATIENCE) and reply
    worker.requests.clear()
    job = daemon.submit(remote_spec(worker, wait_seconds=0))
    wait_until(lambda: worker.requests)
    daemon.kill()
    daemon.start()
    later = daemon.get(f"/v1/jobs/{job}?wait=2.5").expect(200)  # any newcomer gets 2 s
    assert later["state"] not in ENDED
    finish.set()
    assert outcome(daemon.wait(job)) == expected


def test_twenty_kills_cost_only_the_requests_in_flight(daemon, start_worker):
    def slow(request, reply):
        time.sleep(0.002)
        return reply

    def log(job):
        return [{**row, "seconds": 0} for row in daemon.iterations(job, include_x=True)]

    settings = {"iterations": 20, "samples": 40}
    undisturbed = daemon.run(remote_spec(start_worker(), **settings))
    workers = [start_worker(slow, max_batch=2) for _ in range(2)]
    job = daemon.submit(remote_spec(*workers, **settings))
    chance = random.Random(9)
    for moment in sorted(chance.sample(range(21 * 40), 20)):
        wait_until(lambda: len({*workers[0].pairs, *workers[1].pairs}) > moment, pause=0.001)
        time.sleep(chance.uniform(0, 0.003))
        daemon.kill()
        daemon.start()
    assert outcome(daemon.wait(job)) == outcome(undisturbed)
    assert log(job) == log(undisturbed["id"])
    pairs = workers[0].pairs + workers[1].pairs
    assert len(set(pairs)) == 21 * 40 and len(pairs) - len(set(pairs)) <= 20 * 2 * 2


def test_a_job_keeps_its_way_of_getting_gradients_after_a_restart(daemon, start_worker):
    worker = start_worker(gradients=False)
    expected = outcome(daemon.run(remote_spec(worker)))
    worker.requests.clear()
    worker.fault = lambda request, reply: worker.hang() if worker.requests[20:] else reply
    job = daemon.submit(remote_spec(worker))
    wait_until(lambda: worker.requests[20:])
    assert daemon.job(job)["state"] not in ENDED
    daemon.kill()
    worker.description["gradients"] = True
    worker.fault = lambda request, reply: reply
    daemon.start()
    assert outcome(daemon.wait(job)) == expected
