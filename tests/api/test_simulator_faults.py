"""Simulators when runs fail or hang, workers misbehave, or the daemon is killed."""

import json
import random
import re
import time

import pytest

from tests.support.daemon import wait_until
from tests.support.simulators import (BY_GRADIENTS, MESH_ERROR, beam, beam_spec, beam_worker,
                                      mesh_spec, mesh_worker, paid, runs_table)
from tests.support.workers import MockUmBridge, outcome, remote_spec, run_text


def each_run(change):
    return lambda request, reply: {"runs": [change(run) for run in reply["runs"]]}


def with_outputs(**outputs):
    return each_run(lambda run: {**run, "outputs": {**run["outputs"], **outputs}})


def with_slopes(**slopes):
    return each_run(lambda run: {**run, "gradients": {**run.get("gradients", {}), **slopes}})


# Each fault, and what the job's error says if there is no other worker.
FAULTS = {
    "500": (lambda *_: (500, b"core dumped"), "core dumped"),
    "hang up": (lambda *_: None, "Empty reply"),
    "cut short": (lambda _, reply: json.dumps(reply)[:-2].encode(), "not JSON"),
    "no runs": (lambda *_: {"values": [1]}, '"runs"'),
    "too many": (lambda _, reply: {"runs": reply["runs"] * 2}, "length 2, not 1"),
    "no output": (each_run(lambda run: {"outputs": {"sag": [1, 2]}}), 'lacks the output "stress"'),
    "short output": (with_outputs(sag=[1]), '"sag" has length 1, not 2'),
    "text": (with_outputs(stress="1"), "not JSON"),
    "null": (with_outputs(sag=None), "null"),
    "nan": (with_outputs(sag=[1, float("nan")]), "NaN"),
    "error": (each_run(lambda run: {**run, "error": "diverged"}), "diverged"),
    "odd error": (each_run(lambda run: {"error": {"code": 7}}), '{"code": 7}'),
    "no slope": (with_slopes(stress={"width": 1}), 'gradient of "stress" in "depth"'),
    "long slope": (with_slopes(sag={"width": [[1, 2]], "depth": [1, 2]}), "length 2, not 1"),
}


def evaluation(*workers, samples=24, **simulator):
    """Only the report's runs, at the start."""
    return {**beam_spec(*workers, **simulator), "task": "evaluate",
            "validation": {"samples": samples}}


def hanging_workers(start_worker, count, turn=20, **options):
    """Whoever gets the run that was `turn`-th to arrive anywhere hangs, and joins `blocked`."""
    arrived, blocked = [], []

    def function(**inputs):
        if inputs not in arrived:
            arrived.append(inputs)
        if inputs in arrived[turn:turn + 1]:
            blocked.append(inputs)
            workers[0].hang()
        return beam(**inputs)

    workers = [beam_worker(start_worker, function=function, **options) for _ in range(count)]
    return workers, blocked


def test_bad_replies_are_named(daemon, start_worker):
    jobs = {name: daemon.submit(beam_spec(beam_worker(start_worker, True, fault=fault), retries=0))
            for name, (fault, _) in FAULTS.items()}
    for name, (_, named) in FAULTS.items():
        detail = daemon.wait(jobs[name])["error"]["detail"]
        assert named in detail and "depth = 3" in detail, name
        assert any(named in (run["error"] or "") for run in daemon.runs(jobs[name])), name


@pytest.mark.parametrize("gradients", [pytest.param(False, marks=pytest.mark.plain), True])
def test_twenty_kills_and_faulty_workers_change_no_bit(daemon, start_worker, gradients):
    def log(job):
        return [{**row, "seconds": 0} for row in daemon.iterations(job, include_x=True)]

    def slow(request, reply):
        time.sleep(0.002)
        return reply

    def spec(*workers):
        return {**beam_spec(*workers), "stop": {"max_evaluations": 400}}

    calm = beam_worker(start_worker, gradients)
    expected = daemon.run(spec(calm))
    good = [beam_worker(start_worker, gradients, fault=slow, max_batch=2) for _ in range(2)]
    faulty = [beam_worker(start_worker, gradients, fault=FAULTS[name][0])
              for name in ("500", "hang up", "short output", "nan", "error")]
    job = daemon.submit(spec(*faulty, *good))
    for moment in sorted(random.Random(3).sample(range(paid(expected)), 20)):
        wait_until(lambda: len({*good[0].calls, *good[1].calls}) > moment, pause=0.002)
        daemon.kill()
        daemon.start()
    assert outcome(daemon.wait(job)) == outcome(expected) and log(job) == log(expected["id"])
    assert sorted(map(run_text, daemon.runs(job))) == sorted(set(calm.calls))
    assert len(good[0].calls + good[1].calls) <= len(calm.calls) + 20 * 2 * 2
    assert all(worker.requests for worker in faulty)


@pytest.mark.parametrize("method", ["gradient", "surrogate"])
@pytest.mark.parametrize("dropping", [pytest.param(False, marks=pytest.mark.plain), True])
def test_failures_at_trial_points_are_stepped_round_and_reported(daemon, start_worker, dropping,
                                                                 method):
    def spec(*workers):
        return {**mesh_spec(*workers, drop_failures=dropping), "stop": {"max_evaluations": 400},
                "validation": {"samples": 32}, "solver": {"method": method}}

    worker = mesh_worker(start_worker)
    job = daemon.run(spec(worker))
    result, evaluations = outcome(job)
    assert result["x"] == pytest.approx([2], abs=0.02)
    failed = [row for row in runs_table(daemon, job["id"]) if row["error"]]
    assert all(row["error"] == MESH_ERROR and float(row["t"]) < 1.5 for row in failed)
    assert evaluations["failed"] == len(failed) > evaluations["dropped"] == 0
    assert any(re.match(f"{len(failed)} runs? failed", warning) for warning in job["warnings"])
    assert paid(job) == len(set(worker.calls))
    crowd = [mesh_worker(start_worker, max_batch=size) for size in (1, 2, 5)]
    assert outcome(daemon.run(spec(*crowd))) == outcome(job)


@pytest.mark.plain
def test_a_report_that_steps_round_failures_spends_the_same_on_any_workers(daemon, start_worker):
    calm = daemon.run(evaluation(beam_worker(start_worker), samples=100))
    fifth = daemon.runs(calm["id"])[4]["inputs"]

    def fragile(**inputs):
        if inputs == fifth:
            raise ValueError("overload")
        return beam(**inputs)

    jobs = [daemon.run(evaluation(*(beam_worker(start_worker, function=fragile, max_batch=size)
                                    for size in sizes), samples=100))
            for sizes in ([1], [3, 50, 50])]
    assert outcome(jobs[0]) == outcome(jobs[1]) and jobs[0]["evaluations"]["failed"] > 0


def test_a_job_that_drops_every_run_says_why_and_takes_no_differences(daemon, start_worker):
    worker = beam_worker(start_worker, fault=FAULTS["error"][0])
    for solver in {}, BY_GRADIENTS:
        job = daemon.run({**beam_spec(worker, drop_failures=True, retries=0), **solver})
        assert "on all" in job["error"]["detail"] and "diverged" in job["error"]["detail"]
        assert paid(job) < 30
    assert {run["inputs"]["depth"] for run in daemon.runs(job["id"])} == {3}


def test_a_failed_run_stays_on_record_when_it_is_made_again(daemon, start_worker):
    worker = beam_worker(start_worker, fault=FAULTS["error"][0])
    job = daemon.run(evaluation(worker))
    failures = daemon.runs(job["id"])
    assert 0 < job["evaluations"]["failed"] == len(failures) <= 2 and not job["warnings"]
    worker.fault = lambda request, reply: reply
    daemon.post(f"/v1/jobs/{job['id']}/resume").expect(200)
    assert outcome(daemon.wait(job["id"])) == outcome(daemon.run(evaluation(worker)))
    failure, success = (run for run in daemon.runs(job["id"])
                        if run["inputs"] == failures[0]["inputs"])
    assert failure["error"] == "diverged"
    assert (failure["outputs"], success["error"]) == (None, None)


@pytest.mark.plain
def test_a_run_that_hangs_blocks_two_workers_and_is_shown(daemon, start_worker):
    workers, blocked = hanging_workers(start_worker, 8, turn=60)
    job = daemon.submit(evaluation(*workers, samples=200))

    def waiting_for(seconds):
        progress = daemon.job(job)["progress"]
        age = re.search(r"a run .* overdue after (\d+) s", progress["waiting"] or "")
        return age and int(age[1]) >= seconds and progress

    progress = wait_until(lambda: waiting_for(6), pause=0.1)  # a third copy would be due after 5 s
    assert len(blocked) == sum(worker["state"] == "busy" for worker in progress["workers"]) == 2
    assert float(re.search(r"force = (\S+)", progress["waiting"])[1]) == blocked[0]["force"]
    assert progress["seconds_left"] is None
    assert progress["samples_done"] == progress["samples_total"] - 1


def test_a_run_that_times_out_everywhere_has_failed(daemon, start_worker):
    cases = {}
    for count, timeout in (1, 0.5), (4, 0.5), (4, 1.5):
        workers, blocked = hanging_workers(start_worker, count)
        spec = evaluation(*workers, timeout_seconds=timeout, drop_failures=True)
        cases[count, timeout] = daemon.submit(spec), blocked
    for case, (job, blocked) in cases.items():
        assert outcome(daemon.wait(job))[1]["dropped"] == 1 and len(blocked) == 2, case
        [run] = [run for run in daemon.runs(job) if run["error"]]
        assert run["inputs"] == blocked[0] and "timeout_seconds" in run["error"], case


def test_workers_that_hang_on_everything_fail_no_run(daemon, start_worker):
    good, *hanging = (beam_worker(start_worker) for _ in range(4))
    for worker in hanging:
        worker.fault = worker.hang
    job = daemon.run(evaluation(*hanging, good, samples=2, timeout_seconds=0.3))
    assert outcome(job) == outcome(daemon.run(evaluation(good, samples=2)))


def test_an_overdue_run_goes_to_a_free_slot_of_the_same_worker(daemon, start_worker):
    worker = beam_worker(start_worker, concurrency=2, max_batch=1)
    expected = outcome(daemon.run(evaluation(worker)))
    worker.requests.clear()
    worker.fault = lambda request, reply: (
        worker.hang() if any(request is late for late in worker.requests[9:10]) else reply)
    assert outcome(daemon.run(evaluation(worker), 60)) == expected


def test_max_seconds_holds_at_every_stage(daemon, start_worker):
    jobs = {}
    for stage in "connecting", "optimizing", "validating":
        [worker], _ = hanging_workers(start_worker, 1, turn=12 if stage == "optimizing" else 60,
                                      max_batch=1)
        spec = evaluation(worker, samples=200) if stage == "validating" else beam_spec(worker)
        if stage == "connecting":
            worker.stop()
        jobs[stage] = daemon.submit({**spec, "stop": {"max_seconds": 1}})
    for stage, job_id in jobs.items():
        job = daemon.wait(job_id, 60)
        assert outcome(job)[0]["stop_reason"] == "max_seconds", stage
        assert paid(job) == len(daemon.runs(job_id)) <= 60, stage


@pytest.mark.parametrize("stop", ["pause", "max_seconds"])
def test_a_reply_that_is_about_to_come_is_kept(daemon, start_worker, stop):
    worker = beam_worker(start_worker, max_batch=1,
                         fault=lambda request, reply: time.sleep(0.2) or reply)
    limits = {"stop": {"max_seconds": 0.5}} if stop == "max_seconds" else {}
    job = daemon.submit({**evaluation(worker), **limits})
    if limits:
        assert paid(daemon.wait(job)) == len(worker.calls)
    else:
        wait_until(lambda: len(worker.calls) > 1)
        daemon.post(f"/v1/jobs/{job}/pause").expect(200)
    assert list(map(run_text, daemon.runs(job))) == worker.calls


@pytest.mark.plain
def test_a_load_balancers_lost_node_is_no_failed_run(daemon, start_worker):
    lost = (500, b"", {"EXCEPTION_WHAT": "POST Evaluate failed with error type 'Connection'"})
    balancer = start_worker(kind=MockUmBridge, failure=lost)
    spec = remote_spec(balancer, protocol="umbridge", iterations=2, drop_failures=True)
    expected = outcome(daemon.run(spec))
    balancer.requests.clear()
    balancer.fails = lambda x, xi: 10 < len(balancer.requests) <= 13
    assert outcome(daemon.run(spec)) == expected
