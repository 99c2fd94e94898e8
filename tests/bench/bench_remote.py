"""How busy the daemon keeps workers, what it costs a run, and where it runs out.

One event loop plays all the workers. They sleep, and answer with text that was made beforehand, so
that nearly all of the processor is the daemon's. Arguments choose sections by name.
"""

import asyncio
import json
import os
import random
import re
import resource
import statistics
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

from tests.support.daemon import Daemon

VALUE = b"0.12345678901234567"


class Farm:
    def __init__(self, workers, variables, randoms, sleep):
        chance = random.Random(1)
        self.description = json.dumps({"variables": variables, "random": randoms,
                                       "inputs": ["x", "xi"], "outputs": ["loss", "mass", "sag"],
                                       "gradients": True}).encode()
        self.gradient = json.dumps([chance.gauss(0, 1) for _ in range(variables)]).encode()
        self.run = b'{"outputs":{"loss":%s,"mass":%s,"sag":%s},"gradients":{"loss":{"x":%s}}}' % (
            VALUE, VALUE, VALUE, self.gradient)
        self.sleep = sleep
        self.samples = self.requests = 0
        self.loop = asyncio.new_event_loop()
        self.servers = [self.loop.run_until_complete(asyncio.start_server(self.answer, "127.0.0.1"))
                        for _ in range(workers)]
        self.urls = [f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
                     for server in self.servers]
        self.thread = threading.Thread(target=self.loop.run_forever)
        self.thread.start()

    async def answer(self, reader, writer):
        with closing(writer):
            length = re.search(rb"Content-Length: (\d+)", await reader.readuntil(b"\r\n\r\n"))
            reply = self.description
            if length:
                request = await reader.readexactly(int(length[1]))
                named = request.count(b'"inputs"')
                count = named or request.count(b"[") - 2
                self.samples += count
                self.requests += 1
                await asyncio.sleep(self.sleep * count)
                if named:
                    reply = b'{"runs":[%s]}' % b",".join([self.run] * count)
                else:
                    reply = b'{"values":[%s],"gradients":[%s]}' % (
                        b",".join([VALUE] * count), b",".join([self.gradient] * count))
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(reply) + reply)
            await writer.drain()

    def close(self):
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        for server in self.servers:
            server.close()
        self.loop.close()


def processor_seconds(daemon):
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def join(daemon, farm):
    for url in farm.urls:
        daemon.post("/v1/pools/farm/workers", {"url": url, "lease_seconds": 3600}).expect(201)


def farm_spec(samples, iterations, variables=20, randoms=20, named=False):
    spec = {
        "variables": [{"name": "x", "size": variables}],
        "uncertainty": [{"name": "xi", "size": randoms, "distribution": "normal",
                         "mean": 0, "std": 1}],
        "objective": {"model": {"formula": "loss"} if named else {"pool": "farm"}},
        "solver": {"method": "spgd", "initial_samples": samples, "adaptive": False},
        "stop": {"max_iterations": iterations, "max_evaluations": samples * iterations},
        "validation": {"samples": 0},
    }
    if named:
        spec["simulators"] = [{"pool": "farm", "outputs": ["loss", "mass", "sag"]}]
    return spec


def measure(workers, samples, iterations, variables=20, randoms=20, sleep=0.0, named=False):
    """Runs spgd on a pool, and times it from submission to the end, first contact included."""
    with Daemon() as daemon, closing(Farm(workers, variables, randoms, sleep)) as farm:
        join(daemon, farm)
        spec = farm_spec(samples, iterations, variables, randoms, named)
        used, began = processor_seconds(daemon), time.monotonic()
        job = daemon.run(spec, 600)
        seconds, used = time.monotonic() - began, processor_seconds(daemon) - used
        total = samples * iterations
        assert job["evaluations"]["values"] == total, job
        return {"seconds": seconds, "ideal": total * sleep / workers, "rate": total / seconds,
                "cost": used / total, "load": used / seconds, "repeats": farm.samples - total,
                "batch": farm.samples / farm.requests, "memory": daemon.memory("VmHWM") / 1e6}


def show_busy(cases):
    print("workers  s/sample  sample size  seconds  if always busy   busy  repeats  daemon CPU")
    for workers, sleep, samples, iterations in cases:
        run = measure(workers, samples, iterations, sleep=sleep)
        print(f"{workers:7}  {sleep:8}  {samples:11}  {run['seconds']:7.2f}  {run['ideal']:14.2f}"
              f"  {run['ideal'] / run['seconds']:5.1%}  {run['repeats']:7}  {run['load']:10.0%}",
              flush=True)


def busy():
    show_busy([(16, 0.1, 160, 4), (16, 0.1, 161, 4), (16, 0.1, 1000, 1), (200, 1.0, 2000, 2)])


def workers():
    show_busy([(1000, 1.0, 10000, 1), (4000, 1.0, 20000, 1), (4000, 30.0, 4000, 1)])


def python_json_seconds(variables, randoms):
    """The baseline: Python's json module writing one xi and reading one gradient."""
    chance = random.Random(1)
    count = 1 + 100000 // variables
    xi = [[chance.gauss(0, 1) for _ in range(randoms)] for _ in range(count)]
    text = json.dumps([[chance.gauss(0, 1) for _ in range(variables)] for _ in range(count)])
    began = time.process_time()
    json.dumps(xi)
    json.loads(text)
    return (time.process_time() - began) / count


def cost():
    print("route         variables  sample size   runs/s  a request  daemon CPU a run"
          "  Python's json alone  peak memory")
    small = [(20, 10, 300), (20, 1000, 100), (20, 100000, 3)]
    large = [(1000, 1000, 10), (40000, 100, 5), (100000, 50, 4)]
    for route, cases in ("/v1/runs", small), ("/v1/evaluate", small + large):
        for variables, samples, iterations in cases:
            run = measure(2, samples, iterations, variables, named=route == "/v1/runs")
            baseline = python_json_seconds(variables, 20)
            print(f"{route:12}  {variables:9}  {samples:11}  {run['rate']:7.0f}"
                  f"  {run['batch']:9.0f}  {1e3 * run['cost']:13.3f} ms  {1e3 * baseline:16.3f} ms"
                  f"  {run['memory']:8.0f} MB", flush=True)


def page_seconds(daemon, job, after):
    times = []
    for _ in range(200):
        began = time.monotonic()
        reply = daemon.get(f"/v1/jobs/{job}/runs?after={after}&limit=100")
        times.append(time.monotonic() - began)
    assert len(reply.json()["runs"]) == 100
    return statistics.median(times)


def paging():
    """A page of 100 runs from a job that has no more, against one from a job with 100,000."""
    with Daemon() as daemon, closing(Farm(2, 20, 20, 0)) as farm:
        join(daemon, farm)
        small = daemon.run(farm_spec(100, 1, named=True))["id"]
        baseline = page_seconds(daemon, small, 0)
        large = daemon.run(farm_spec(10000, 10, named=True), 600)["id"]
        print(f"a page of 100 runs, of 100 stored: {1e3 * baseline:.2f} ms")
        cursors = [0]
        while cursors[-1] is not None:
            limit = 10000 if len(cursors) < 10 else 9900
            page = daemon.get(f"/v1/jobs/{large}/runs?after={cursors[-1]}&limit={limit}")
            cursors.append(page.json()["next"])
        for place, after in ("first", 0), ("middle", cursors[5]), ("last", cursors[-2]):
            ratio = page_seconds(daemon, large, after) / baseline
            print(f"the {place} page of 100,000 stored: {ratio:.2f} times that")
        began = time.monotonic()
        lines = daemon.get(f"/v1/jobs/{large}/runs?format=csv").body.count(b"\n")
        print(f"{lines} lines of CSV: {time.monotonic() - began:.1f} s")
        spec = farm_spec(10000, 10, named=True)
        spec["simulators"][0]["reuse"] = [large]
        began = time.monotonic()
        daemon.submit(spec)
        print(f"submitting a job that reuses them: {time.monotonic() - began:.1f} s")


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    for section in busy, cost, paging, workers:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
            print()
