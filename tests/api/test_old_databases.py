"""Every released format of the database opens, and its unfinished jobs go on.

After adding a migration, keep the older files and write one for the new format:

    make && PYTHONPATH=. /usr/bin/python3 tests/api/test_old_databases.py

database-1-remote.sql is what write_remote_jobs left with a daemon of format 1.
"""

import contextlib
import sqlite3
import struct
import subprocess

import pytest

from tests.support.daemon import ROOT, Daemon, wait_until
from tests.support.workers import MEAN, MockWorker, loss, remote_spec

FOLDER = ROOT / "tests/data"
RELEASED_FORMATS = sorted(int(path.stem[-1]) for path in FOLDER.glob("database-?.sql"))
FORMAT = len(list((ROOT / "schema/migrations").glob("*.sql")))
SAVED_ITERATIONS = 3
# The points lie evenly about (3, 4), so the best x on the unit circle is (0.6, 0.8).
POINTS = "a,b\n2,4\n4,4\n3,3\n3,5\n"
NORMAL = {"name": "xi", "size": 2, "distribution": "normal", "mean": [3, 4], "std": 0.2}
DISC = {"type": "ball", "center": 0, "radius": 1}
CIRCLE = {"type": "model", "model": {"type": "expression", "formula": "sum(x^2)"}, "equals": 1}


def nearest_point(name, solver, constraint, uncertainty):
    return {
        "name": name,
        "variables": [{"name": "x", "size": 2, "start": [1, 0]}],
        "uncertainty": [uncertainty],
        "objective": {"model": {"type": "expression", "formula": "sum((x - xi)^2)"}},
        "constraints": [constraint],
        "solver": solver,
        "stop": {"max_iterations": SAVED_ITERATIONS, "tolerance": 1e-9, "max_evaluations": 50000},
        "validation": {"samples": 100},
    }


def write_current_format():
    """Runs each method for a few iterations, and leaves it as a crash would, with more to do."""
    with Daemon() as daemon:
        dataset = daemon.post("/v1/datasets", POINTS).expect(201)["id"]
        table = {"name": "xi", "distribution": "scenarios", "dataset": dataset}
        daemon.run(nearest_point("ended", {"method": "auto"}, DISC, table) | {"stop": {}})
        for method, constraint in (("auto", DISC), ("spgd", DISC), ("sqp", CIRCLE)):
            daemon.run(nearest_point(method, {"method": method}, constraint, NORMAL))
        daemon.stop()
        dump(daemon, FORMAT, "", """
            UPDATE jobs SET state = 'running', finished_at = NULL, warnings = '[]' WHERE id > 1;
            UPDATE specs SET spec = json_set(spec, '$.stop.max_iterations', 60) WHERE job > 1;
            DELETE FROM results WHERE job > 1;""")


def write_remote_jobs(version):
    """Kills a job of each method within an iteration. A pool's name stands for its workers."""
    with Daemon() as daemon, contextlib.ExitStack() as started:
        for method in "auto", "spgd", "sqp":
            worker = started.enter_context(contextlib.closing(MockWorker(max_batch=1)))
            worker.fault = lambda _, reply: worker.hang() if worker.requests[29:] else reply
            daemon.post(f"/v1/pools/{method}/workers", {"url": worker.url}).expect(201)
            spec = {**remote_spec(pool=method, iterations=40), "name": method}
            spec["solver"] = {**spec["solver"], "method": method} if method != "auto" else {}
            if method == "sqp":
                spec["constraints"] = [{"model": {"formula": "sum(x)"}, "equals": sum(MEAN)}]
            daemon.submit(spec)
            wait_until(lambda: worker.requests[29:])
        daemon.kill()
        dump(daemon, version, "-remote", "")


def dump(daemon, version, suffix, changes):
    script = f"""{changes}
        SELECT 'PRAGMA application_id = ' || application_id || ';' FROM pragma_application_id;
        SELECT 'PRAGMA user_version = {version};';\n.dump"""
    with open(FOLDER / f"database-{version}{suffix}.sql", "w") as file:
        subprocess.run(["sqlite3", daemon.db], input=script, text=True, stdout=file, check=True)


@pytest.mark.parametrize("version", RELEASED_FORMATS)
def test_a_released_format_opens_and_resumes(start_daemon, tmp_path, version):
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as database:
        database.executescript((FOLDER / f"database-{version}.sql").read_text())
        saved = database.execute("SELECT job, objective FROM iterations WHERE iteration = 1")
        first_objectives = {str(job): objective for job, objective in saved}
    daemon = start_daemon("--db", tmp_path / "old.db")
    jobs = {job["name"]: job["id"] for job in daemon.get("/v1/jobs").expect(200)["jobs"]}
    assert set(jobs) == {"ended", "auto", "spgd", "sqp"}
    for name, job_id in jobs.items():
        job, log = daemon.wait(job_id), daemon.iterations(job_id)
        assert job["state"] == "succeeded", job["error"]
        assert job["result"]["x"] == pytest.approx([0.6, 0.8], abs=0.02)
        assert [row["iteration"] for row in log] == [*range(1, job["result"]["iterations"] + 1)]
        assert log[0]["objective"] == first_objectives[job_id]
        assert name == "ended" or len(log) > SAVED_ITERATIONS

    again = daemon.run(daemon.get(f"/v1/jobs/{jobs['ended']}/spec").expect(200))
    assert again["result"]["objective"]["estimate"] == pytest.approx(4**2 + 1)


def test_remote_jobs_of_format_1_go_on_without_paying_again(start_daemon, start_worker, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as database:
        database.executescript((FOLDER / "database-1-remote.sql").read_text())
        replies = database.execute("SELECT job, bytes FROM paid_results WHERE iteration NOTNULL")
        stored = {(str(job), struct.unpack_from("d", reply)[0]) for job, reply in replies}
    daemon = start_daemon("--db", tmp_path / "old.db")
    jobs = {job["name"]: job["id"] for job in daemon.get("/v1/jobs").expect(200)["jobs"]}
    assert set(jobs) == {"auto", "spgd", "sqp"}
    for method, job_id in jobs.items():
        worker = start_worker()
        daemon.post(f"/v1/pools/{method}/workers", {"url": worker.url}).expect(201)
        job = daemon.wait(job_id)
        assert job["state"] == "succeeded", job["error"]
        assert job["result"]["x"] == pytest.approx(MEAN, abs=0.4)
        assert not stored & {(job_id, loss(*pair)[0]) for pair in worker.pairs}
        if method != "auto":  # whose samples may differ from one release to the next
            assert sum(run["worker"] is None for run in daemon.runs(job_id)) == 29 % 12
            assert job["evaluations"]["values"] == job["result"]["iterations"] * 12


if __name__ == "__main__":
    write_current_format()
