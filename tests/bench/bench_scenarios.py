"""Least CVaR of portfolios: on tables against HiGHS, and as the table or the assets grow."""

import io
import json
import statistics
import time

import numpy as np
from scipy import optimize

from tests.support.daemon import Daemon
from tests.support.normal_assets import NormalAssets
from tests.support.scenarios import Portfolio, cvar, draw_returns
from tests.support.trading import usual_cases

ASSETS = 50
RUNS = 3


def timed(action):
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def table(count, assets):
    """The returns, and the same as a CSV file."""
    returns = np.round(draw_returns(np.random.default_rng(0), count, assets), 6)
    text = io.BytesIO()
    np.savetxt(text, returns, "%.6f", ",", comments="",
               header=",".join(f"asset{k}" for k in range(assets)))
    return returns, text.getvalue()


def solve(daemon, spec, runs=RUNS):
    """The job, and the median of its times."""
    text = json.dumps(spec)
    jobs, times = zip(*(timed(lambda: daemon.run(text, 600)) for _ in range(runs)))
    assert jobs[0]["result"]["stop_reason"] == "converged", jobs[0]["error"]
    return jobs[0], statistics.median(times)


def measure(count):
    """Prints a row for a fresh daemon, and returns the problem, its value and the job's time."""
    returns, text = table(count, ASSETS)
    problem = Portfolio(returns, cvar(0.95))
    with Daemon("--threads", 1) as daemon:
        dataset, upload = timed(lambda: daemon.post("/v1/datasets", text).expect(201)["id"])
        solve(daemon, problem.spec(dataset), 1)
        peak = daemon.memory("VmHWM")
        job, seconds = solve(daemon, problem.spec(dataset))
    print(f"{count:9} {upload:9.2f} {seconds:7.3f} {1e6 * seconds / count:12.1f} "
          f"{peak / 1e6:8.0f} {returns.nbytes / 1e6:9.0f}", flush=True)
    return problem, problem.value(np.array(job["result"]["x"])), seconds


def many_scenarios():
    print("scenarios  upload s   job s  us/scenario  peak MB  table MB")
    problem, value, seconds = measure(20_000)
    measure(200_000)
    (optimum, _), baseline = timed(problem.highs)
    print(f"HiGHS at 20000: {baseline:.2f} s, {baseline / seconds:.0f} times as long; "
          f"the optima differ by {abs(value / optimum - 1):.1e}, relative")


def trading(count, assets):
    """HiGHS is timed by its simplex and its interior-point method, and the faster counts."""
    returns, text = table(count, assets)
    with Daemon("--threads", 1) as daemon:
        dataset = daemon.post("/v1/datasets", text).expect(201)["id"]
        for name, problem in usual_cases(np.random.default_rng(1), returns).items():
            job, seconds = solve(daemon, problem.spec(dataset))
            program = problem.program()
            exact, baseline = min((timed(lambda: optimize.linprog(**program, method=method))
                                   for method in ("highs", "highs-ipm")), key=lambda run: run[1])
            w = np.array(job["result"]["x"])
            print(f"{count:5} x {assets:3}  {name:18} {seconds:6.3f} {baseline:8.2f} "
                  f"{baseline / seconds:7.1f} {abs(problem.value(w) / exact.fun - 1):11.1e} "
                  f"{problem.violation(w):10.1e}", flush=True)


def normal_assets():
    print("\nassets   job s  ratio  evaluations  true gap  tolerance")
    first = None
    for n in (100, 300, 1000):
        assets = NormalAssets(n)
        with Daemon("--threads", 1) as daemon:
            job, seconds = solve(daemon, assets.spec())
        first, result = first or seconds, job["result"]
        gap = assets.value(np.array(result["x"])) - assets.optimum()
        print(f"{n:6} {seconds:7.2f} {seconds / first:6.1f} {job['evaluations']['values']:12} "
              f"{gap:9.1e} {result['objective']['tolerance']:10.1e}", flush=True)


def main():
    many_scenarios()
    print("\ntable        limits              job s  HiGHS s   ratio  difference  violation")
    trading(500, 200)
    trading(2500, 500)
    normal_assets()


if __name__ == "__main__":
    main()
