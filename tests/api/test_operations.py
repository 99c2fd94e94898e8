"""Running the daemon: its flags, its database file, and its limits."""

import contextlib
import json
import os
import resource
import socket
import sqlite3
import subprocess
import time

import pytest

from tests.support.daemon import BUILD, ROOT, wait_until
from tests.support.steady import endless, starved, steady


def tailoptd(*flags, **options):
    command = [BUILD / "tailoptd", *flags]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def test_help_and_the_manual_list_the_same_flags():
    lines = tailoptd("--help", check=True).stdout.splitlines()
    manual = (ROOT / "docs/operations.md").read_text().splitlines()
    flags = [line.split()[0] for line in lines if line.startswith("  --")]
    assert flags == [line.split()[1].strip("`,") for line in manual if line.startswith("| `--")]
    assert tailoptd("--version", check=True).stdout.startswith("tailoptd 1.")


@pytest.mark.parametrize("flags, words", [
    (["--thread", "2"], "unknown option"),
    (["--threads=0"], "from 1 to"),
    (["--threads", "1.5"], "whole number"),
    (["--memory", "8X"], "such as 512M"),
    (["--retention"], "needs a value"),
    (["--start-paused=no"], "takes no value"),
    (["--listen", "8470"], "expected HOST:PORT"),
    (["--listen", "127.0.0.1:70000"], "expected HOST:PORT"),
    (["--tls-cert", "alone"], "go together"),
    (["--allow-worker", "127.0.0.0/33"], "--allow-worker"),
    (["--allow-host", "https://tailopt.test"], "not a URL"),
    (["--token-file", "missing"], "No such file"),
])
def test_a_bad_flag_is_named_before_anything_is_made(tmp_path, flags, words):
    run = tailoptd("--listen", "127.0.0.1:0", "--db", "db", *flags, cwd=tmp_path)
    assert run.returncode != 0 and words in run.stderr
    assert not list(tmp_path.iterdir())


def test_the_database_is_under_the_data_folder_by_default(tmp_path):
    command = [BUILD / "tailoptd", "--listen", "127.0.0.1:0"]
    environment = {**os.environ, "XDG_DATA_HOME": str(tmp_path / "new")}
    environment["OPENBLAS_NUM_THREADS"] = "2"  # a thread that the daemon did not start
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        line = process.stdout.readline()
        process.terminate()
    assert line.startswith(b"listening on http://127.0.0.1:") and process.returncode == 0
    assert query(tmp_path / "new/tailopt/tailopt.db", "PRAGMA journal_mode") == [("wal",)]


def test_a_second_daemon_is_refused(daemon, start_daemon, tmp_path):
    (tmp_path / "link").symlink_to(daemon.db)
    with pytest.raises(AssertionError, match="in use by another tailoptd"):
        start_daemon("--db", tmp_path / "link")
    with pytest.raises(AssertionError, match="Address already in use"):
        start_daemon("--listen", f"127.0.0.1:{daemon.port}")
    assert daemon.run(steady(10, 1))["state"] == "succeeded"


def test_a_newer_or_foreign_file_is_refused_and_left_alone(daemon, start_daemon, tmp_path):
    daemon.stop()
    query(daemon.db, "PRAGMA user_version = 99")
    query(tmp_path / "foreign", "CREATE TABLE recipes (name)")
    (tmp_path / "text").write_text("Dear diary, " * 100)
    for path, words in [(daemon.db, "format 99, from a newer tailoptd"),
                        (tmp_path / "foreign", "another program"),
                        (tmp_path / "text", "not a database")]:
        before = path.read_bytes()
        with pytest.raises(AssertionError, match=words):
            start_daemon("--db", path)
        assert path.read_bytes() == before


def test_a_full_disk_holds_jobs_up_and_loses_nothing(daemon):
    def limit_files(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    done = daemon.run(steady(10, 3))
    job = daemon.submit(endless())
    wait_until(lambda: daemon.job(job)["progress"]["iteration"])
    limit_files(4096)
    held = wait_until(lambda: (seen := daemon.job(job))["error"] and seen)
    assert (held["state"], held["error"]["code"]) == ("running", "storage_full")
    assert "disk is full" in daemon.post("/v1/jobs", steady(10, 3)).expect(507)["detail"]
    daemon.post("/v1/datasets", "a\n1\n2\n").expect(507)
    daemon.get("/healthz").expect(503)
    assert daemon.job(done["id"]) == done

    limit_files(resource.RLIM_INFINITY)
    wait_until(lambda: daemon.job(job)["progress"]["iteration"] > held["progress"]["iteration"])
    daemon.get("/healthz").expect(200)
    limit_files(4096)
    wait_until(lambda: daemon.job(job)["error"])
    daemon.stop()

    daemon.start()
    result = daemon.post(f"/v1/jobs/{job}/cancel").expect(200)["result"]
    assert [row["iteration"] for row in daemon.iterations(job)] == [
        *range(1, result["iterations"] + 1)]
    assert daemon.run(steady(20000, result["iterations"]))["result"]["x"] == result["x"]
    assert len(daemon.get("/v1/jobs").json()["jobs"]) == 3


def test_a_paused_start_loads_no_job(daemon, start_daemon):
    crashed = start_daemon()
    culprit, other = (crashed.submit(endless()) for _ in range(2))
    wait_until(lambda: crashed.job(other)["progress"]["iteration"])
    crashed.kill()
    crashed.flags.insert(0, "--start-paused")
    crashed.start()
    assert [crashed.job(job)["state"] for job in (culprit, other)] == ["paused", "paused"]
    assert crashed.post(f"/v1/jobs/{culprit}/cancel").expect(200)["state"] == "cancelled"
    assert "job_started" not in crashed.log.split("daemon_started")[-1]

    paused = crashed.job(other)
    assert len(paused["result"]["x"]) == 5
    iterations = paused["progress"]["iteration"] + 2
    crashed.post(f"/v1/jobs/{other}/resume", {"stop": {"max_iterations": iterations}}).expect(200)
    assert crashed.wait(other)["result"] == daemon.run(steady(20000, iterations))["result"]


def test_a_backup_of_a_busy_daemon_can_be_served(daemon, start_daemon, tmp_path):
    done = daemon.run(steady(10, 3))
    job = daemon.submit(endless())
    reached = wait_until(lambda: daemon.job(job)["progress"]["iteration"])
    copy = tmp_path / "copy.db"
    tailoptd("--db", daemon.db, "--backup", copy, check=True)
    assert "exists" in tailoptd("--db", daemon.db, "--backup", copy).stderr
    assert tailoptd("--db", tmp_path / "none", "--backup", tmp_path / "new").returncode == 1
    assert query(copy, "PRAGMA integrity_check") == [("ok",)]
    assert copy.stat().st_mode & 0o077 == 0

    restored = start_daemon("--db", copy)
    assert restored.job(done["id"]) == done
    assert restored.job(job)["progress"]["iteration"] >= reached
    wait_until(lambda: restored.job(job)["state"] == "running")


def test_retention_deletes_only_jobs_that_ended_long_ago(start_daemon):
    daemon = start_daemon("--retention", 2)
    old, recent = (daemon.run(steady(10, 1))["id"] for _ in range(2))
    paused = daemon.submit(endless())
    daemon.post(f"/v1/jobs/{paused}/pause").expect(200)
    daemon.stop()
    with contextlib.closing(sqlite3.connect(daemon.db)) as database, database:
        database.execute("UPDATE jobs SET created_at = 1, finished_at = finished_at - 86400000 *"
                         " (CASE id WHEN ? THEN 2.1 ELSE 1.9 END)", (int(old),))
    daemon.start()
    assert [job["id"] for job in daemon.get("/v1/jobs").json()["jobs"]] == [paused, recent]


def test_the_memory_budget_makes_jobs_wait_or_refuses_them(daemon, start_daemon):
    large = starved() | {"validation": {"samples": 5_000_000}}
    need = daemon.post("/v1/jobs?dry_run=true", large).expect(200)["memory_bytes"]
    tight = start_daemon("--threads", 2, "--memory", int(1.9 * need))
    first, second, third = (tight.submit(large) for _ in range(3))
    assert "memory" in tight.job(second)["progress"]["waiting"]
    assert tight.post(f"/v1/jobs/{third}/cancel").expect(200)["started_at"] is None
    assert tight.job(second)["state"] == "queued"
    tight.post(f"/v1/jobs/{first}/cancel").expect(200)
    wait_until(lambda: tight.job(second)["state"] == "running")

    tight.stop()
    tight.flags[-1] = str(need - 1)
    tight.start()
    assert tight.wait(second)["error"]["code"] == "out_of_memory"
    assert tight.post("/v1/jobs", large).expect(422)["code"] == "over_budget"


def test_a_remote_job_does_not_pass_an_older_one_that_waits_for_memory(daemon, start_daemon):
    large = starved() | {"validation": {"samples": 5_000_000}}
    need = daemon.post("/v1/jobs?dry_run=true", large).expect(200)["memory_bytes"]
    tight = start_daemon("--threads", 2, "--memory", int(1.9 * need))
    _, waiting, small = (tight.submit(spec) for spec in (large, large, starved()))
    assert tight.run(steady(10, 1))["state"] == "succeeded"
    assert "memory" in tight.job(small)["progress"]["waiting"]
    tight.post(f"/v1/jobs/{waiting}/cancel").expect(200)
    wait_until(lambda: tight.job(small)["state"] == "running")


def test_long_jobs_make_room_in_memory_for_a_short_one(daemon, start_daemon):
    need = daemon.post("/v1/jobs?dry_run=true", endless()).expect(200)["memory_bytes"]
    tight = start_daemon("--threads", 2, "--memory", int(2.1 * need))
    older, younger = (tight.submit(endless()) for _ in range(2))
    tight.stop()  # which spares the wait for the end of their trials
    tight.start()
    reached = tight.job(younger)["progress"]["iteration"]
    wait_until(lambda: tight.job(younger)["progress"]["iteration"] > reached)
    assert tight.run(steady(20000, 2))["state"] == "succeeded"
    assert f"job_suspended id={younger}" in tight.log.split("daemon_started")[-1]
    assert f"job_suspended id={older}" not in tight.log.split("daemon_started")[-1]

    reached = tight.job(younger)["progress"]["iteration"]
    wait_until(lambda: tight.job(younger)["progress"]["iteration"] > reached)
    result = tight.post(f"/v1/jobs/{younger}/cancel").expect(200)["result"]
    assert daemon.run(steady(20000, result["iterations"]))["result"]["x"] == result["x"]


@pytest.mark.plain
@pytest.mark.services("promtool")
def test_metrics_pass_promtool(daemon):
    subprocess.run(["promtool", "check", "metrics"], input=daemon.get("/metrics").body, check=True)


def test_metrics_count_what_happened(daemon):
    daemon.run(steady(10, 7))
    daemon.get("/v1/jobs/9").expect(404)
    lines = daemon.get("/metrics").text.splitlines()
    for expected in ('tailopt_jobs{state="succeeded"} 1', "tailopt_iterations_total 7",
                     "tailopt_evaluations_total 70", "tailopt_memory_reserved_bytes 0",
                     'tailopt_http_replies_total{class="4xx"} 1'):
        assert expected in lines


def test_a_name_cannot_forge_a_line_of_the_log(daemon):
    name = "a\n2030-01-01T00:00:00.000Z error forged \x1b[2J"
    assert daemon.run(steady(10, 1, name=name))["name"] == name
    wait_until(lambda: "job_succeeded" in daemon.log)
    daemon.stop()
    assert [line.split()[2] for line in daemon.log.splitlines()] == [
        "daemon_started", "job_submitted", "job_started", "job_succeeded", "daemon_stopping"]
    assert "\x1b" not in daemon.log


def test_an_oversized_body_is_refused_however_it_is_sent(start_daemon):
    daemon = start_daemon("--memory", "16M")
    assert daemon.post("/v1/jobs", None, {"Content-Length": 10**12}).expect(413)["code"]
    assert "--memory" in daemon.post("/v1/jobs", b" " * 30_000_000).expect(413)["detail"]
    daemon.post("/v1/jobs", (b" " * 1_000_000 for _ in range(5))).expect(413)
    daemon.post("/v1/jobs?dry_run=1", (b" " * 1_000_000 for _ in range(4))).expect(400)


def test_a_request_that_waits_gives_back_the_room_of_its_body(start_daemon):
    daemon = start_daemon("--memory", "64M")
    body = json.dumps(starved()) + " " * 10_000_000
    with contextlib.closing(daemon.connect()) as waiter:
        waiter.request("POST", "/v1/jobs?wait=1000", body)
        wait_until(lambda: "tailopt_http_streams 1" in daemon.get("/metrics").text)
        daemon.post("/v1/jobs?dry_run=true", body).expect(200)


def test_idle_and_slow_connections_are_closed(start_daemon):
    daemon = start_daemon("--idle-timeout", 1)
    openings = [b"", b"GET /healthz HTTP/1.1\r\nX-Slow: ",
                b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n"]
    clients = {socket.create_connection(("127.0.0.1", daemon.port)): text for text in openings}
    for client, text in clients.items():
        client.sendall(text)
        client.setblocking(False)

    def is_open(client):
        try:
            client.send(b"x" if clients[client] else b"")
            return client.recv(1) != b""
        except OSError as error:
            return isinstance(error, BlockingIOError)

    deadline = time.monotonic() + 60
    while [client for client in clients if is_open(client)]:
        daemon.get("/healthz").expect(200)
        assert time.monotonic() < deadline
        time.sleep(0.1)
