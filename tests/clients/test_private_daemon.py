"""The command and Python without a daemon, and taking up what was interrupted."""

import json
import signal
import sys

import pytest

from tests.clients.desk import SCRIPT, SPEC, Desk, hang_at, skip_if_a_daemon_has_the_default_port
from tests.support.daemon import BUILD, Daemon, wait_until
from tests.support.simulators import paid
from tests.support.specs import QUADRATIC
from tests.support.steady import endless


@pytest.fixture
def desk(tmp_path):
    skip_if_a_daemon_has_the_default_port()
    made = Desk(tmp_path)
    made.env["PATH"] += f":{BUILD}"
    yield made
    wait_until(lambda: not made.processes())
    for log in made.home.glob(".local/share/tailopt/*/log"):
        assert "Sanitizer" not in log.read_text()


def interrupt(desk, signal_number):
    with desk.start("run", desk.spec, "--jobs", 1) as command:
        wait_until((desk.home / "hung").exists)
        command.send_signal(signal_number)
        said = command.communicate()[1]
    wait_until(lambda: not desk.processes())
    (desk.home / "go").touch()
    return said


@pytest.mark.parametrize("number, again", [(signal.SIGKILL, "run"), (signal.SIGINT, "resume")])
def test_a_killed_command_is_taken_up_and_repeats_only_the_run_in_flight(desk, number, again):
    desk.state(SCRIPT + hang_at(9), retries=0)
    said = interrupt(desk, number)
    assert ("tailopt resume 1" in said) == (number == signal.SIGINT)
    assert not list(desk.scratch.iterdir())
    assert "tailopt resume 1" in desk.run("watch", 1, code=5).stderr
    job = desk.json(again, desk.spec if again == "run" else 1, "--jobs", 1)
    assert job["id"] == "1" and len(desk.calls()) == paid(job) + 1 and not desk.processes()
    afresh = desk.json("run", desk.spec, "--set", "/name=afresh")
    assert afresh["id"] == "2" and afresh["result"]["x"] == job["result"]["x"]


@pytest.mark.plain
def test_a_job_that_was_cancelled_or_has_ended_is_not_taken_up(desk):
    desk.state(SCRIPT + hang_at(2))
    interrupt(desk, signal.SIGKILL)
    assert desk.json("cancel", 1)["state"] == "cancelled"
    assert [desk.json("run", desk.spec)["id"] for _ in range(2)] == ["2", "3"]


def test_commands_at_once_share_a_daemon_that_outlasts_the_first(desk):
    desk.state(SCRIPT + '[ -e "$HOME/go" ] || touch "$HOME/hung"\n'
                        'until [ -e "$HOME/go" ]; do sleep 0.02; done')
    with desk.start("run", desk.spec) as first:
        wait_until((desk.home / "hung").exists)
        with (desk.start("--json", "run", desk.spec) as second,
              desk.start("--json", "run", desk.spec) as third):
            wait_until(lambda: len(desk.json("list")["jobs"]) == 3)
            first.kill()
            (desk.home / "go").touch()
            jobs = [json.loads(each.communicate()[0]) for each in (second, third)]
    assert {job["id"] for job in jobs} == {"2", "3"}
    assert all(job["result"]["stop_reason"] == "converged" for job in jobs)


@pytest.mark.plain
def test_commands_that_start_together_all_work(desk):
    desk.spec.write_text(json.dumps(QUADRATIC))
    script = 'for i in 1 2 3 4 5 6; do (tailopt check "$0" && tailopt check "$0") & done; wait'
    assert desk.run("-c", script, desk.spec, program="sh").stdout.count("is valid") == 12


@pytest.mark.plain
def test_it_stays_for_a_submitted_job_and_wakes_no_other(desk):
    desk.spec.write_text(json.dumps(endless(100000)))
    with desk.start("run", desk.spec):
        wait_until(lambda: desk.json("list")["jobs"])
    wait_until(lambda: not desk.processes())
    desk.run("submit", desk.spec)
    assert desk.processes() == ["tailoptd"]
    wait_until(lambda: desk.json("show", 2)["state"] == "running")
    assert "interrupted" in desk.json("show", 1)["progress"]["waiting"]
    assert desk.json("resume", 1, "--set", "/stop/max_iterations=1")["id"] == "1"
    desk.run("watch", 1)
    desk.run("cancel", 2)
    assert not desk.processes()


def test_a_named_daemon_that_is_down_and_a_database_in_use_are_errors(desk):
    with Daemon("--db", desk.home / ".local/share/tailopt/tailopt.db") as own:
        said = desk.run("list", code=3).stderr
    assert "in use by another tailoptd" in said and "TAILOPT_URL" in said
    assert "cannot reach the daemon" in desk.run("list", "--url", own.url, code=3).stderr


OPTIMIZE = f"""
import os, signal, sys, tailopt
calls = 0
def cost(x, xi):
    global calls
    calls += 1
    if calls == 9 and len(sys.argv) == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    return 3 * x[0] + xi[0] / x[0] ** 3
spec = {SPEC!r}
job = tailopt.optimize(cost, spec["variables"], spec["uncertainty"], max_batch=1,
                       resume=(sys.argv[1:] or [None])[0])
print(job.id, job.result.x[0], job.evaluations.values + job.evaluations.validation - calls)
"""


@pytest.mark.plain
def test_python_starts_one_and_takes_up_its_job(desk):
    desk.run("-c", OPTIMIZE, program=sys.executable, code=-signal.SIGKILL)
    wait_until(lambda: not desk.processes())
    assert "resume=1" in desk.run("resume", 1, code=5).stderr
    refusal = desk.run("-c", "import tailopt; tailopt.Client().resume('1')", code=1,
                       program=sys.executable)
    assert "resume=1" in refusal.stderr
    other = OPTIMIZE.replace("'upper': 20", "'upper': 21")
    assert "in its uncertainty" in desk.run("-c", other, 1, program=sys.executable, code=1).stderr
    job, height, spared = desk.run("-c", OPTIMIZE, 1, program=sys.executable).stdout.split()
    assert (job, spared) == ("1", "8") and float(height) == pytest.approx(2, rel=0.02)
    assert not desk.processes()


@pytest.mark.plain
def test_python_says_how_to_get_the_daemon(desk):
    desk.run("-r", desk.env["PYTHONPATH"], desk.study / "site", program="cp")
    desk.env.update(PATH=str(desk.scratch), PYTHONPATH=str(desk.study / "site"))
    failed = desk.run("-c", "import tailopt; tailopt.Client().job('1')", code=1,
                      program=sys.executable)
    assert "Unreachable" in failed.stderr and "make install" in failed.stderr
