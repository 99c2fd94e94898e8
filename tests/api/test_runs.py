"""A job's runs: how they are served, and reused."""

import sqlite3

import pytest

from tests.support.simulators import (BY_GRADIENTS, beam, beam_spec, beam_worker, paid,
                                      plates_spec, plates_worker, runs_table)
from tests.support.specs import QUADRATIC, changed
from tests.support.workers import MockSimulator, loss, outcome, remote_spec, run_text

FEW = {"stop": {"max_evaluations": 200}, "validation": {"samples": 16}}


def inputs_by_phase(daemon, *jobs):
    runs = [run for job in jobs for run in daemon.runs(job["id"])]
    return [{run["inputs"]["force"] for run in runs if run["phase"] == phase}
            for phase in ("optimizing", "validating")]


@pytest.mark.numerics
def test_pages_hold_every_paid_run_once(daemon, start_worker):
    worker = beam_worker(start_worker)
    job = daemon.run(beam_spec(worker))
    runs = daemon.runs(job["id"], limit=97)
    assert [run_text(run) for run in runs] == worker.calls
    for run in runs:
        assert run["outputs"] == beam(**run["inputs"]) and run["seconds"] > 0
        assert [run[key] for key in ("simulator", "seed", "error", "worker")] == [
            "beam", None, None, worker.url]
    assert sum(run["phase"] == "validating" for run in runs) == job["evaluations"]["validation"]
    table = runs_table(daemon, job["id"])
    assert list(table[0]) == ["simulator", "width", "depth", "force", "seed", "stress", "sag[0]",
                              "sag[1]", "error", "seconds", "worker", "phase"]
    assert [float(row["sag[1]"]) for row in table] == [run["outputs"]["sag"][1] for run in runs]
    page = daemon.get(f"/v1/jobs/{job['id']}/runs?limit=5").expect(200)
    assert runs_table(daemon, job["id"], f"&after={page['next']}&limit=3") == table[5:8]


def test_a_job_without_simulators_has_no_runs(daemon):
    job = daemon.run(QUADRATIC)["id"]
    assert daemon.runs(job) == runs_table(daemon, job) == []
    daemon.get(f"/v1/jobs/{job}/runs?limit=0").expect(400)
    daemon.get("/v1/jobs/99/runs?format=csv").expect(404)


def test_a_remote_models_runs_are_kept_with_long_designs_stored_once(daemon, start_worker):
    worker = start_worker(variables=500, random=500)
    spec = remote_spec(worker, iterations=2, samples=40)
    spec["variables"][0]["size"] = 500
    spec["uncertainty"][0].update(size=500, mean=1)
    runs = daemon.runs(daemon.run(spec)["id"])
    assert [(tuple(run["inputs"]["x"]), tuple(run["inputs"]["xi"])) for run in runs] == worker.pairs
    assert all(run["outputs"] == {"value": loss(**run["inputs"])[0]} for run in runs)
    daemon.stop()
    assert sqlite3.connect(daemon.db).execute("SELECT count(*) FROM run_heads").fetchone() == (3,)


def test_text_stays_text_in_a_spreadsheet(daemon, start_worker):
    def fail(**inputs):
        raise ValueError('=HYPERLINK("x"), then\nmore')

    names = ["+cmd", "seed", "y"]
    worker = start_worker(fail, names, ["y"], kind=MockSimulator)
    job = daemon.run({
        "task": "evaluate", "variables": [{"name": "x", "start": -1}], "uncertainty": [],
        "simulators": [{"name": "@sum", "url": worker.url, "inputs": dict.fromkeys(names, "x"),
                        "outputs": ["y"]}],
        "objective": {"model": {"formula": "y"}}})
    [row] = runs_table(daemon, job["id"])
    assert row["simulator"] == "'@sum" and row["error"].startswith('\'=HYPERLINK("x"), then more')
    assert [row[name] for name in ("'+cmd", "'@sum.inputs.seed", "y", "'@sum.outputs.y")] == [
        "-1", "-1", "-1", ""]


def test_an_unchanged_job_that_reuses_pays_little_and_outlives_its_source(daemon, start_worker):
    worker, moved = plates_worker(start_worker), plates_worker(start_worker)
    first = daemon.run({**plates_spec(worker), **BY_GRADIENTS})
    second = daemon.run({**plates_spec(moved, reuse=[first["id"]]), **BY_GRADIENTS})
    assert len(moved.calls) == paid(second) == len(daemon.runs(second["id"])) < 0.3 * paid(first)
    assert outcome(second)[0] == first["result"]
    assert second["evaluations"]["reused"] == paid(first) - paid(second)

    daemon.delete(f"/v1/jobs/{first['id']}").expect(204)
    assert paid(daemon.run({**plates_spec(moved, reuse=int(second["id"])), **BY_GRADIENTS})) == 0
    daemon.post(f"/v1/jobs/{second['id']}/resume", {"stop": {"max_evaluations": 2500}}).expect(200)
    outcome(daemon.wait(second["id"]))
    assert not set(moved.calls) & set(worker.calls)


def test_gradients_are_reused_too(daemon, start_worker):
    worker = beam_worker(start_worker, gradients=True)
    first = daemon.run(beam_spec(worker, config={"a": 1, "b": 2}))
    worker.requests.clear()
    second = daemon.run(beam_spec(worker, config={"b": 2.0, "a": 1}, reuse=[first["id"]]))
    assert outcome(second)[0] == first["result"] and not worker.requests
    assert first["evaluations"]["gradients"] > second["evaluations"]["gradients"] == 0


def test_a_reused_run_that_is_made_again_for_its_gradient_is_paid_for(daemon, start_worker):
    first = daemon.run({**beam_spec(beam_worker(start_worker)), **FEW, **BY_GRADIENTS})
    worker = beam_worker(start_worker, gradients=True)
    second = daemon.run({**beam_spec(worker, reuse=[first["id"]]), **FEW})
    assert set(worker.calls) & set(map(run_text, daemon.runs(first["id"])))
    assert worker.calls == list(map(run_text, daemon.runs(second["id"])))
    assert len(worker.calls) == paid(second)


@pytest.mark.parametrize("changes, named", [
    ({"config": {"mesh": "fine"}}, "`config`"),
    ({"name": "plate"}, 'no simulator named "plate"'),
    ({"seeded": True}, "`seeded`"),
    ({"protocol": "umbridge"}, "`protocol`"),
    ({"inputs": {"width": "w", "height": "t", "force": "load"}}, "`inputs`"),
    ({"outputs": ["stress", {"name": "sag", "size": 3}]}, "`outputs`"),
    ({"reuse": ["7"]}, "no job 7"),
])
def test_runs_of_another_simulator_are_refused(daemon, start_worker, changes, named):
    worker = beam_worker(start_worker)
    first = daemon.run({**beam_spec(worker), "task": "evaluate"})
    spec = beam_spec(worker, **{"reuse": [first["id"]], **changes})
    for query in "", "?dry_run=true":
        [fault] = daemon.post(f"/v1/jobs{query}", spec).expect(422)["errors"]
        assert fault["pointer"] == "/simulators/0/reuse/0" and named in fault["detail"]


def test_runs_of_a_worker_with_another_name_are_refused(daemon, start_worker):
    first = daemon.run({**beam_spec(beam_worker(start_worker)), "task": "evaluate"})
    other = beam_worker(start_worker, name="truss")
    job = daemon.run(beam_spec(other, reuse=[first["id"]]))
    assert '"truss"' in job["error"]["detail"] and not other.requests
    truss = daemon.run({**beam_spec(other), "task": "evaluate"})
    mixed = beam_spec(other, reuse=[truss["id"], first["id"]])
    [fault] = daemon.post("/v1/jobs", mixed).expect(422)["errors"]
    assert fault["pointer"] == "/simulators/0/reuse/1" and '"truss"' in fault["detail"]


@pytest.mark.plain
def test_no_report_rests_on_a_run_that_an_optimisation_has_seen(daemon, start_worker):
    worker = beam_worker(start_worker)
    first = daemon.run(changed(beam_spec(worker), {"/stop/max_evaluations": 300}))
    daemon.post(f"/v1/jobs/{first['id']}/resume", {"stop": {"max_evaluations": 900}}).expect(200)
    first = daemon.wait(first["id"])
    second = daemon.run(changed(beam_spec(worker, reuse=[first["id"]]), {"/constraints/1/max": 1}))
    seen, judged = inputs_by_phase(daemon, first, second)
    assert seen and judged and not seen & judged
    for job in first, second:
        depths = [run["inputs"]["depth"] for run in daemon.runs(job["id"])
                  if run["phase"] == "validating"]
        assert job["result"]["x"][1] in depths
    assert len(worker.calls) == len(set(worker.calls)) == paid(first) + paid(second)
