"""A job's report stays until a newer iterate replaces it."""

import pytest

from tests.support.daemon import wait_until
from tests.support.workers import remote_spec

MORE = {"stop": {"max_iterations": 8}}


def report(job):
    return job["result"], job["warnings"]


def kept_report(job):
    """All but the verdict, which was reached under other limits."""
    objective = {**job["result"]["objective"]}
    objective.pop("tolerance", None)
    return {**job["result"], "objective": objective, "stop_reason": None}, job["warnings"]


@pytest.fixture
def ended(daemon, start_worker):
    """A job that has succeeded, with a warning about its result; and its worker, which is gone."""
    worker = start_worker()
    spec = remote_spec(worker, wait_seconds=1)
    spec["objective"]["risk"] = {"measure": "cvar", "level": 0.95}
    foreseen = daemon.post("/v1/jobs?dry_run=true", spec).expect(200)["warnings"]
    job = daemon.run(spec)
    assert job["result"]["objective"]["interval"] and job["warnings"] != foreseen
    worker.stop()
    return job, worker


def test_a_resumed_job_that_gets_nowhere_keeps_its_report(daemon, ended):
    job, worker = ended
    path = f"/v1/jobs/{job['id']}"

    def resume(body=None):
        daemon.post(f"{path}/resume", body).expect(200)
        wait_until(lambda: daemon.job(job["id"])["progress"]["workers"])

    for action in "pause", "cancel":
        resume(MORE)
        assert report(daemon.post(f"{path}/{action}").expect(200)) == kept_report(job)
    resume()
    daemon.stop()
    failed = daemon.start().wait(job["id"])
    assert failed["error"]["code"] == "workers_unreachable" and report(failed) == kept_report(job)

    worker.restart()
    daemon.post(f"{path}/resume").expect(200)
    direct = daemon.run(daemon.get(f"{path}/spec").expect(200))
    assert report(daemon.wait(job["id"])) == report(direct) != report(job)


def test_an_iteration_that_stays_at_the_design_keeps_its_report(daemon, start_worker):
    worker = start_worker()
    job = daemon.run({**remote_spec(worker, wait_seconds=0.1), "solver": {"method": "surrogate"},
                      "stop": {"tolerance": 0.3, "max_evaluations": 3000}})
    worker.stop()
    daemon.post(f"/v1/jobs/{job['id']}/resume", {"stop": {"tolerance": 1e-4}}).expect(200)
    failed = daemon.wait(job["id"])
    assert job["result"]["stop_reason"] == "converged"
    assert failed["state"] == "failed" and report(failed) == kept_report(job)
    assert "converged" not in daemon.get("/v1/jobs").text


def test_a_newer_iterate_does_not_inherit_the_estimate(daemon, ended):
    job, worker = ended
    worker.restart()
    allowed = len(worker.pairs) + 12
    worker.fault = lambda _, reply: reply if len(worker.pairs) <= allowed else worker.hang()
    daemon.post(f"/v1/jobs/{job['id']}/resume", MORE).expect(200)
    wait_until(lambda: daemon.job(job["id"])["progress"]["iteration"] == 7)
    result = daemon.post(f"/v1/jobs/{job['id']}/cancel").expect(200)["result"]
    assert result["x"] != job["result"]["x"] and result["objective"]["estimate"] is None
