"""A mixed load for a long time: memory stays flat, valid requests succeed, the file stays sound.

The argument is the number of seconds; 600 is the full soak.
"""

import collections
import contextlib
import os
import random
import socket
import sqlite3
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.daemon import Daemon
from tests.support.steady import endless, starved, steady

PERIODS = 5


def submit_and_poll(daemon, chance):
    job = daemon.submit(steady(chance.randint(2, 300), chance.randint(1, 100)))
    while daemon.job(job)["state"] != "succeeded":
        time.sleep(0.02)
    assert daemon.get(f"/v1/jobs/{job}/iterations?format=csv&include=x").status == 200


def stream(daemon, chance):
    count = chance.randint(1, 200)
    job = daemon.submit(steady(100, count))
    assert daemon.get(f"/v1/jobs/{job}/events").text.count("event: iteration") == count


def stop_a_job(daemon, chance):
    job = daemon.submit(chance.choice([endless(), starved()]))
    with daemon.open("GET", f"/v1/jobs/{job}/events") as abandoned:
        abandoned.readline()
    for action in chance.choice([["cancel"], ["pause", "cancel"], ["pause", "resume", "cancel"]]):
        daemon.post(f"/v1/jobs/{job}/{action}").expect(200)
    daemon.delete(f"/v1/jobs/{job}").expect(204)


def browse(daemon, chance):
    table = "a,b\n" + "1.5,2\n" * chance.randint(2, 2000)
    dataset = daemon.post("/v1/datasets", table).expect(201)["id"]
    for path in ("/", "/v1/jobs", "/metrics", "/healthz", "/v1/datasets"):
        assert daemon.get(path).status == 200
    daemon.delete(f"/v1/datasets/{dataset}").expect(204)


def ask_badly(daemon, chance):
    daemon.post("/v1/jobs", b"{" + chance.randbytes(200)).expect(400)
    daemon.post("/v1/jobs", steady(10, 1, seed="one")).expect(422)
    daemon.post("/v1/jobs", None, {"Content-Length": 10**10}).expect(413)
    daemon.get("/v1/jobs", {"Origin": "https://other.test"}).expect(403)


def stall(daemon, chance):
    """Stops in the middle of a request, and then leaves or waits to be dropped."""
    request = b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 900\r\n\r\n{    "
    with socket.create_connection(("127.0.0.1", daemon.port), timeout=60) as client:
        client.sendall(request[:chance.randrange(len(request))])
        if chance.random() < 0.2:
            assert client.recv(1) == b""


def repeat(action, daemon, deadline):
    chance, outcomes = random.Random(action.__name__), collections.Counter()
    while time.monotonic() < deadline:
        try:
            action(daemon, chance)
            outcomes["done"] += 1
        except (AssertionError, OSError) as failure:
            print(f"{action.__name__}: {failure!r}")
            outcomes["failed"] += 1
        time.sleep(chance.uniform(0, 0.4))
    return outcomes


def main(seconds):
    actions = (submit_and_poll, stream, stop_a_job, browse, ask_badly, stall)
    with Daemon("--threads", 2, "--idle-timeout", 3, "--retention", 30 / 86400) as daemon:
        with ThreadPoolExecutor(len(actions)) as pool:
            deadline = time.monotonic() + seconds
            results = [pool.submit(repeat, action, daemon, deadline) for action in actions]
            print("until (s)  resident MB  descriptors  (medians)")
            for period in range(1, PERIODS + 1):
                samples = []
                for _ in range(20):
                    time.sleep(seconds / PERIODS / 20)
                    files = os.listdir(f"/proc/{daemon.process.pid}/fd")
                    samples.append((daemon.memory() / 1e6, len(files)))
                memory, files = map(statistics.median, zip(*samples))
                print(f"{seconds * period / PERIODS:9.0f}{memory:13.1f}{files:13.0f}", flush=True)
        for action, result in zip(actions, results):
            outcomes = result.result()
            print(f"{action.__name__:<16}{outcomes['done']:6} done{outcomes['failed']:4} failed")
        daemon.stop()
        with contextlib.closing(sqlite3.connect(daemon.db)) as database:
            integrity = database.execute("PRAGMA integrity_check").fetchall()
            orphans = database.execute("PRAGMA foreign_key_check").fetchall()
    print(f"integrity check: {integrity[0][0]}; rows without a job: {len(orphans)}")
    assert integrity == [("ok",)] and not orphans
    assert not any(result.result()["failed"] for result in results)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 20)
