"""Events, progress, and the forms of the iteration log."""

import csv
import io
import json
import socket

import pytest

from tests.support.daemon import Daemon, wait_until
from tests.support.steady import endless, starved, steady

ROWS = 3000


@pytest.fixture(scope="module")
def finished():
    """A daemon, the path of a job with a long log, and that log."""
    with Daemon("--threads", 2) as daemon:
        job = daemon.run(steady(2, ROWS))["id"]
        yield daemon, f"/v1/jobs/{job}", daemon.iterations(job)


def events(response):
    """Yields (name, id, data); a comment has the name ""."""
    fields = {}
    for line in response:
        if line.strip():
            name, _, value = line.decode().partition(": ")
            fields[name] = value.strip()
        else:
            yield fields.get("event", ""), fields.get("id"), json.loads(fields.get("data", "null"))
            fields = {}


def test_a_stream_replays_the_log_and_ends_with_the_job(finished):
    daemon, path, log = finished
    received = list(events(daemon.open("GET", f"{path}/events")))
    assert received[:-1] == [("iteration", str(row["iteration"]), row) for row in log]
    assert received[-1][::2] == ("job", daemon.get(path).json())


def test_a_stream_goes_on_from_the_last_event(finished):
    daemon, path, _ = finished

    def ids(query, last):
        response = daemon.open("GET", f"{path}/events{query}", headers={"Last-Event-ID": last})
        return [number if name == "iteration" else None for name, number, _ in events(response)]

    assert ids("?after=5", str(ROWS - 2)) == [str(ROWS - 1), str(ROWS), None]
    assert ids(f"?after={ROWS - 1}", None) == [str(ROWS), None]
    assert ids("", str(ROWS + 7)) == [None]
    for last in "soon", "3-ended-", "-ended-3", "9" * 99 + "-ended-3":
        daemon.get(f"{path}/events", {"Last-Event-ID": last}).expect(400)


def test_a_reader_that_saw_the_end_is_sent_away_until_the_job_goes_on(daemon):
    job = daemon.run(steady(2, 3))["id"]
    path = f"/v1/jobs/{job}/events"
    *_, (_, end, _) = events(daemon.open("GET", path))
    assert daemon.get(path, {"Last-Event-ID": end}).expect(204) is None

    for limit, news in (5, ["4", "5"]), (4, []):
        daemon.post(f"/v1/jobs/{job}/resume", {"stop": {"max_iterations": limit}}).expect(200)
        seen = list(events(daemon.open("GET", path, headers={"Last-Event-ID": end})))
        assert [number for name, number, _ in seen if name == "iteration"] == news
        assert seen[-1][2]["state"] == "succeeded"
        assert daemon.get(path, {"Last-Event-ID": end}).status == 200
        end = seen[-1][1]
        daemon.get(path, {"Last-Event-ID": end}).expect(204)


def exchange(daemon, request):
    """The status line and headers, and all that follows them."""
    with socket.create_connection(("127.0.0.1", daemon.port), timeout=60) as link:
        link.sendall(f"{request}\r\nHost: localhost\r\nConnection: close\r\n\r\n".encode())
        head, _, body = link.makefile("rb").read().partition(b"\r\n\r\n")
    return head.decode(), body


@pytest.mark.parametrize("view, kind", [
    ("/events", "text/event-stream"), ("/iterations?format=csv", "text/csv"),
    ("/runs?format=csv", "text/csv"), ("?wait=1", "application/json")])
def test_head_sends_no_body(finished, view, kind):
    daemon, path, _ = finished
    head, body = exchange(daemon, f"HEAD {path}{view} HTTP/1.1")
    assert " 200 " in head and kind in head and "Content-Length: 0" not in head and body == b""


@pytest.mark.parametrize("name, count", [("X-Padding", 1), ("Cookie", 1), ("X-Padding", 200)])
def test_headers_may_have_their_stated_size(finished, name, count):
    daemon, path, _ = finished
    for size, status in (32 * 1024, 200), (32 * 1024 + 1, 431):
        start = f"\r\n{name}: {'a' * 140}" * (count - 1) + f"\r\n{name}: a="
        rest = size - len(start) - len("\r\nHost: localhost\r\nConnection: close")
        head, body = exchange(daemon, f"GET {path} HTTP/1.1{start}{'b' * rest}")
        assert f" {status} " in head
    assert json.loads(body)["code"] == "headers_too_large"


def test_a_live_stream_follows_pause_resume_and_cancel(daemon):
    job = daemon.submit(endless())
    actions = ["pause", "resume", "cancel"]
    states, numbers = [], []
    for name, number, data in events(daemon.open("GET", f"/v1/jobs/{job}/events")):
        if name == "iteration":
            numbers.append(int(number))
        elif name == "job" and data["state"] not in ("queued", *states[-1:]):
            states.append(data["state"])
            if actions:
                daemon.post(f"/v1/jobs/{job}/{actions.pop(0)}").expect(200)
    assert states == ["running", "paused", "running", "cancelled"]
    assert numbers == list(range(1, daemon.job(job)["result"]["iterations"] + 1))


def test_a_quiet_stream_has_heartbeats_and_outlives_the_idle_timeout(start_daemon):
    daemon = start_daemon("--idle-timeout", 1)
    job = daemon.submit(starved())
    daemon.post(f"/v1/jobs/{job}/pause").expect(200)
    stream = events(daemon.open("GET", f"/v1/jobs/{job}/events"))
    assert [next(stream)[0] for _ in range(5)] == ["job", "", "", "", ""]


def open_streams(daemon):
    return int(daemon.get("/metrics").text.split("\ntailopt_http_streams ")[1].split()[0])


def test_readers_that_stall_or_vanish_hold_nothing_up(daemon):
    waiting = daemon.submit(starved())
    busy = daemon.submit(steady(2, ROWS))
    readers = []
    for path in (f"{busy}/events", f"{waiting}/events", f"{waiting}?wait=1000"):
        readers.append(socket.socket())
        readers[-1].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        readers[-1].connect(("127.0.0.1", daemon.port))
        readers[-1].sendall(f"GET /v1/jobs/{path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    assert daemon.wait(busy)["state"] == "succeeded"
    wait_until(lambda: open_streams(daemon) >= 2)
    for reader in readers:
        reader.close()
    wait_until(lambda: open_streams(daemon) == 0)


def test_stopping_answers_those_who_wait(daemon):
    job = daemon.submit(starved())
    stream = daemon.open("GET", f"/v1/jobs/{job}/events")
    waiter = daemon.connect()
    waiter.request("GET", f"/v1/jobs/{job}?wait=1000")
    wait_until(lambda: open_streams(daemon) == 2)
    daemon.stop()
    assert json.load(waiter.getresponse())["finished_at"] is None
    stream.close()


def test_progress_shows_how_far_a_long_sample_has_got(daemon):
    job = daemon.submit(endless(10_000_000, size=1000))
    progress = wait_until(lambda: (p := daemon.job(job)["progress"])["seconds_left"] and p)
    assert progress["phase"] == "optimizing"
    assert 0 < progress["samples_done"] < progress["samples_total"] == 10_000_000
    assert daemon.post(f"/v1/jobs/{job}/cancel").expect(200)["progress"]["phase"] is None


def test_a_job_that_waits_for_workers_says_so_and_holds_no_thread(start_daemon):
    daemon = start_daemon("--threads", 1)
    job = daemon.submit(starved())
    assert "empty" in wait_until(lambda: daemon.job(job)["progress"]["waiting"])
    assert daemon.run(steady(10, 3))["state"] == "succeeded"


@pytest.mark.parametrize("after, points", [(0, 2), (0, 100), (0, ROWS - 1), (ROWS - 9, 50)])
def test_thinning_keeps_real_rows_and_both_ends(finished, after, points):
    daemon, path, log = finished
    page = daemon.get(f"{path}/iterations?after={after}&points={points}").expect(200)
    numbers = [row["iteration"] for row in page["iterations"]]
    assert page == {"iterations": [log[number - 1] for number in numbers], "next": None}
    assert (len(numbers), numbers[0], numbers[-1]) == (min(points, ROWS - after), after + 1, ROWS)
    assert all(0 < b - a <= 2 * ROWS / (points - 1) + 1 for a, b in zip(numbers, numbers[1:]))


def test_pages_end_exactly(finished):
    daemon, path, log = finished
    assert daemon.get(f"{path}/iterations").json() == {"iterations": log[:1000], "next": 1000}
    last = daemon.get(f"{path}/iterations?after={ROWS - 5}&limit=5").json()
    assert last == {"iterations": log[-5:], "next": None}


def test_csv_has_the_whole_log_to_the_last_bit(finished):
    daemon, path, log = finished

    def rows(query):
        reader = csv.DictReader(io.StringIO(daemon.get(f"{path}/iterations?{query}").text))
        return [{name: float(cell) if cell else None for name, cell in row.items()}
                for row in reader]

    assert rows("format=csv") == log
    assert rows("format=csv&after=7&limit=2") == log[7:9]
    assert rows("format=csv&points=2") == [log[0], log[-1]]


def test_labels_stay_text_in_csv(daemon):
    variables = [{"name": "x", "labels": ["=1+1", 'a,"b"', "@c"]}, {"name": "=y"}]
    job = daemon.run(steady(10, 1, size=3, variables=variables))
    text = daemon.get(f"/v1/jobs/{job['id']}/iterations?format=csv&include=x").text
    header, row = csv.reader(io.StringIO(text))
    assert header[-4:] == ["x[=1+1]", 'x[a,"b"]', "x[@c]", "'=y"]
    assert [float(cell) for cell in row[-4:]] == job["result"]["x"]


@pytest.mark.plain
def test_large_iterates_are_kept_ever_more_sparsely(daemon):
    job = daemon.run(steady(2, 65, size=100_000, validation={"samples": 0}))["id"]
    page = daemon.get(f"/v1/jobs/{job}/iterations?after=39&include=x").expect(200)
    assert [row["iteration"] for row in page["iterations"] if row["x"]] == [40, 64]
