"""The daemon's own costs: replies under load, long logs, many jobs, and the sharing of threads."""

import contextlib
import multiprocessing
import selectors
import socket
import sqlite3
import statistics
import time

from tests.support.daemon import Daemon, example, wait_until
from tests.support.steady import endless, steady

STREAMS = 200


def timed(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def latencies(daemon, path, count, pause=0.0):
    """Sorted milliseconds of requests on one connection, each of which must succeed."""
    def request():
        connection.request("GET", path)
        response = connection.getresponse()
        response.read()
        assert response.status == 200

    times = []
    with contextlib.closing(daemon.connect()) as connection:
        for _ in range(count):
            times.append(1000 * timed(request))
            time.sleep(pause)
    return sorted(times)


def read_streams(port, jobs, stop, events):
    selector = selectors.DefaultSelector()
    for index in range(STREAMS):
        stream = socket.create_connection(("127.0.0.1", port))
        path = f"/v1/jobs/{jobs[index % len(jobs)]}/events"
        stream.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        selector.register(stream, selectors.EVENT_READ)
    while not stop.is_set():
        for key, _ in selector.select(0.1):
            text = key.fileobj.recv(1 << 20)
            assert text, "a stream ended"
            events.value += text.count(b"event: ")


def poll_under_load(samples):
    with Daemon("--threads", 2) as daemon:
        jobs = [daemon.submit(endless(samples, seed=seed)) for seed in range(2)]
        stop, events = multiprocessing.Event(), multiprocessing.RawValue("q")
        arguments = (daemon.port, jobs, stop, events)
        reader = multiprocessing.Process(target=read_streams, args=arguments)
        start = time.perf_counter()
        reader.start()
        wait_until(lambda: f"tailopt_http_streams {STREAMS}\n" in daemon.get("/metrics").text)
        times = latencies(daemon, f"/v1/jobs/{jobs[0]}", 1000, 0.003)
        rate = events.value / (time.perf_counter() - start)
        stop.set()
        reader.join()
        assert reader.exitcode == 0
        return times, rate


def polling():
    def show(label, times, rate):
        print(f"  {label:<46}{times[500]:7.2f}{times[990]:7.2f}{times[-1]:7.1f}{rate:10.0f}")

    print(f"{'Polling a job, 1000 requests (ms)':<48} median    p99    max  events/s")
    with Daemon("--threads", 2) as daemon:
        job = daemon.run(steady(10, 10))["id"]
        show("idle daemon", latencies(daemon, f"/v1/jobs/{job}", 1000, 0.003), 0)
    for samples in (200_000, 10):
        show(f"2 jobs of {samples} samples a step, {STREAMS} streams", *poll_under_load(samples))


def long_log():
    with Daemon("--threads", 2) as daemon:
        job = daemon.run(steady(2, 100_000))["id"]
        path = f"/v1/jobs/{job}"
        print("A job of 100,000 iterations (ms)")
        for label, action in [
            ("the job, and its log thinned to 1000 rows",
             lambda: (daemon.job(job), daemon.get(f"{path}/iterations?points=1000").expect(200))),
            ("the whole log, by pages", lambda: daemon.iterations(job)),
            ("the whole log, as CSV", lambda: daemon.get(f"{path}/iterations?format=csv")),
        ]:
            print(f"  {label:<46}{1000 * statistics.median(timed(action) for _ in range(3)):7.0f}")


def copy_first_job(path, first, last):
    """Stores copies of job 1 under these ids, much faster than running them."""
    ids = f"WITH RECURSIVE ids (n) AS (SELECT {first} UNION SELECT n + 1 FROM ids WHERE n < {last})"
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        for table in ("jobs", "specs", "results", "checkpoints", "iterations", "iterates"):
            key, *others = (row[1] for row in database.execute(f"PRAGMA table_info({table})"))
            database.execute(f"INSERT INTO {table} {ids} SELECT n, {', '.join(others)}"
                             f" FROM ids CROSS JOIN {table} WHERE {key} = 1")


def many_jobs():
    print(f"{'Stored jobs (median ms)':<26}    poll    list  a middle page  by a rare state")
    with Daemon("--threads", 2) as daemon:
        daemon.run(steady(10, 3))
        for first, count in ((2, 100), (101, 100_000)):
            daemon.stop()
            copy_first_job(daemon.db, first, count)
            daemon.start()
            paths = (f"/{count // 2}", "", f"?after={count // 2 + 1}", "?state=failed")
            poll, page, middle, rare = (
                latencies(daemon, f"/v1/jobs{path}", 301)[150] for path in paths)
            print(f"  {count:<24}{poll:8.2f}{page:8.2f}{middle:15.2f}{rare:17.2f}")


def sharing():
    def run_time(daemon, spec):
        return statistics.median(timed(lambda: daemon.run(spec)) for _ in range(3))

    print("Sharing the processors (s)")
    for threads in (1, 2):
        with Daemon("--threads", threads) as daemon:
            print(f"  {f'a lone job, --threads {threads}':<46}"
                  f"{run_time(daemon, steady(500_000, 3, size=100)):7.3f}")
    with Daemon("--threads", 2) as daemon:
        short = steady(2000, 200)
        print(f"  {'a short job, alone':<46}{run_time(daemon, short):7.3f}")
        long_jobs = [daemon.submit(endless(200_000)) for _ in range(20)]
        wait_until(lambda: daemon.job(long_jobs[-1])["progress"]["iteration"] >= 15)
        print(f"  {'a short job, beside 20 long ones':<46}{run_time(daemon, short):7.3f}")


def huge_iteration():
    solver = {"method": "spgd", "initial_samples": 10**7, "adaptive": False}
    with Daemon("--threads", 2) as daemon:
        idle = daemon.memory()
        job = daemon.submit(example("portfolio", solver=solver))
        wait_until(lambda: (seen := daemon.job(job)["progress"])["iteration"]
                   and seen["samples_done"], seconds=600, pause=0.1)
        cancel = timed(lambda: daemon.post(f"/v1/jobs/{job}/cancel").expect(200))
        print("An iteration of the portfolio example with 10,000,000 samples of 100 variables\n"
              f"  peak memory {daemon.memory('VmHWM') / 1e6:.0f} MB (idle {idle / 1e6:.0f} MB);"
              f" cancelling the next took {1000 * cancel:.0f} ms")


if __name__ == "__main__":
    for part in (polling, long_log, many_jobs, sharing, huge_iteration):
        part()
