"""Least CVaR over many scenarios of 50 assets: against HiGHS, and as the table grows."""

import io
import statistics
import time

import numpy as np

from tests.support.daemon import Daemon
from tests.support.scenarios import Portfolio, cvar, draw_returns

ASSETS = 50
RUNS = 3


def measure(count):
    """Prints a row for a fresh daemon, and returns the problem, its value and the job's time."""
    returns = np.round(draw_returns(np.random.default_rng(0), count, ASSETS), 6)
    problem, text = Portfolio(returns, cvar(0.95)), io.BytesIO()
    np.savetxt(text, returns, "%.6f", ",", comments="",
               header=",".join(f"asset{k}" for k in range(ASSETS)))
    with Daemon("--threads", 1) as daemon:
        start = time.perf_counter()
        dataset = daemon.post("/v1/datasets", text.getvalue()).expect(201)["id"]
        upload, times, peak = time.perf_counter() - start, [], None
        for _ in range(RUNS):
            start = time.perf_counter()
            job = daemon.run(problem.spec(dataset))
            times.append(time.perf_counter() - start)
            assert job["state"] == "succeeded", job["error"]
            peak = peak or daemon.memory("VmHWM")
        seconds = statistics.median(times)
    print(f"{count:9} {upload:9.2f} {seconds:7.3f} {1e6 * seconds / count:12.1f} "
          f"{peak / 1e6:8.0f} {returns.nbytes / 1e6:9.0f}", flush=True)
    return problem, problem.value(np.array(job["result"]["x"])), seconds


def main():
    print("scenarios  upload s   job s  us/scenario  peak MB  table MB")
    problem, value, seconds = measure(20_000)
    measure(200_000)
    start = time.perf_counter()
    optimum = problem.highs()[0]
    baseline = time.perf_counter() - start
    print(f"HiGHS at 20000: {baseline:.2f} s, {baseline / seconds:.0f} times as long; "
          f"the optima differ by {abs(value / optimum - 1):.1e}, relative")


if __name__ == "__main__":
    main()
