"""The paper's experiments at its settings, and one iteration of ten million samples."""

import copy
import math
import time

import numpy as np

from tests.support import known
from tests.support.daemon import Daemon, wait_until

# Quantile, level and theta.
PORTFOLIO_RUNS = [("joint", 0.5, 2), ("joint", 0.9, 1.5), ("joint", 0.95, 0.125),
                  ("nested", 0.5, 4), ("nested", 0.9, 4.5), ("nested", 0.95, 4.5)]


def run(daemon, problem, spec, label):
    job = daemon.run(spec, seconds=1800)
    assert job["state"] == "succeeded", job["error"]
    result, rows = job["result"], daemon.iterations(job["id"])
    print(f"{label:32} {result['iterations']:10} {job['evaluations']['values']:11} "
          f"{rows[-1]['sample_size']:8} {problem.gap(result['x']):9.1e}  {result['stop_reason']}",
          flush=True)
    return result, rows


def follows_rule(rows):
    return all(
        after["sample_size"] == math.ceil(min(max(row["test_ratio"], 1), 10) * row["sample_size"])
        for row, after in zip(rows, rows[1:]))


def basic(daemon):
    problem = known.basic()
    for theta in (0.5, 1, 1.5):
        solver = {"method": "spgd", "step": 0.025, "theta": theta}
        spec = problem.job(solver=solver, max_evaluations=5_000_000)
        _, rows = run(daemon, problem, spec, f"basic, theta {theta}")
        assert follows_rule(rows)
    for size in (10, 1000, 100_000):
        solver = {"method": "spgd", "step": 0.025, "adaptive": False, "initial_samples": size}
        spec = problem.job(solver=solver, max_evaluations=5_000_000)
        run(daemon, problem, spec, f"basic, fixed at {size}")


def portfolio_job(level, solver, **stop):
    spec = copy.deepcopy(known.portfolio(level).job(solver=solver, **stop))
    spec["objective"]["risk"]["smoothing"] = 0.01
    return spec


def portfolio(daemon):
    settings = {"method": "spgd", "step": 0.5, "max_samples": 100_000}
    for quantile, level, theta in PORTFOLIO_RUNS:
        solver = {**settings, "quantile": quantile, "theta": theta}
        spec = portfolio_job(level, solver, max_evaluations=4_000_000)
        run(daemon, known.portfolio(level), spec, f"portfolio, {quantile}, level {level}")


def risk_neutral(daemon):
    """The two best returns differ by 0.003, so the paper's step only creeps to the vertex."""
    for step, budget in ((0.5, 4_000_000), (20, 20_000_000)):
        solver = {"method": "spgd", "step": step, "theta": 2, "max_samples": 100_000}
        spec = portfolio_job(0, solver, max_evaluations=budget)
        run(daemon, known.portfolio(0), spec, f"portfolio, level 0, step {step}")


def sphere(daemon):
    problem = known.sphere()
    solver = {"method": "sqp", "step": 0.1, "theta": 0.8, "max_samples": 100_000}
    result, _ = run(daemon, problem, problem.job(solver=solver, max_iterations=50), "sphere, sqp")
    x = np.array(result["x"])
    print(f"  x is {np.linalg.norm(x - known.ANSWERS['sphere']['x']):.1e} from the answer, and the "
          f"constraint is off by {abs(x @ x - 1):.1e}")


def cancel_seconds(daemon, spec, delay):
    job_id = daemon.submit(spec)
    wait_until(lambda: daemon.job(job_id)["state"] != "queued")
    time.sleep(delay)
    start = time.monotonic()
    daemon.post(f"/v1/jobs/{job_id}/cancel")
    daemon.wait(job_id)
    return time.monotonic() - start


def ten_million():
    solver = {"method": "spgd", "step": 0.5, "adaptive": False, "initial_samples": 10_000_000}
    with Daemon() as daemon:
        idle = daemon.memory("VmHWM")
        job = daemon.run(portfolio_job(0.9, solver, max_iterations=1))
        seconds = daemon.iterations(job["id"])[0]["seconds"]
        print(f"one nested iteration of 1e7 samples of 100 variables: {seconds:.1f} s, peak "
              f"{daemon.memory('VmHWM') / 1e6:.0f} MB (idle {idle / 1e6:.0f} MB; all gradients "
              "would take 8000 MB)")
        spec = portfolio_job(0.9, solver, max_iterations=10)
        waits = [cancel_seconds(daemon, spec, share * seconds) for share in (0.1, 0.7, 0.8, 0.9)]
        print(f"cancelling it, at four moments: at most {max(waits):.2f} s")


def main():
    print(f"{'':32} iterations evaluations   last N  true gap  stop")
    with Daemon() as daemon:
        basic(daemon)
        portfolio(daemon)
        risk_neutral(daemon)
        sphere(daemon)
    ten_million()


if __name__ == "__main__":
    main()
