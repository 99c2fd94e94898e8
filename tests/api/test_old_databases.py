"""Every released format of the database opens, and its unfinished jobs go on.

After adding a migration, keep the older files and write one for the new format:

    make && PYTHONPATH=. /usr/bin/python3 tests/api/test_old_databases.py
"""

import contextlib
import sqlite3
import subprocess

import pytest

from tests.support.daemon import ROOT, Daemon

FOLDER = ROOT / "tests/data"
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
        script = f"""
            UPDATE jobs SET state = 'running', finished_at = NULL, warnings = '[]' WHERE id > 1;
            UPDATE specs SET spec = json_set(spec, '$.stop.max_iterations', 60) WHERE job > 1;
            DELETE FROM results WHERE job > 1;
            SELECT 'PRAGMA application_id = ' || application_id || ';' FROM pragma_application_id;
            SELECT 'PRAGMA user_version = {FORMAT};';\n.dump"""
        with open(FOLDER / f"database-{FORMAT}.sql", "w") as file:
            subprocess.run(["sqlite3", daemon.db], input=script, text=True, stdout=file, check=True)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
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


if __name__ == "__main__":
    write_current_format()
