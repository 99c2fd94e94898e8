"""Reading a large CSV file and evaluating formulas, each beside NumPy. Times are processor time."""

import io
import time

import numpy as np

from tests.support.daemon import Daemon

REPEATS = 5
FILES = [(1_000, 50, "%.6f", True), (2_500, 500, "%.6f", True), (20_000, 50, "%.6f", False),
         (200_000, 50, "%.6f", False), (200_000, 10, "%.6f", True), (100_000, 50, "%.8e", False),
         (200_000, 50, "%.17g", False)]
SAMPLES = 500_000
BLOCK = 4096
Q = np.eye(20) + 0.1


def processor_seconds(daemon):
    lines = daemon.get("/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith("process_cpu_seconds"))


def daemon_time(daemon, action):
    before = processor_seconds(daemon)
    action()
    return processor_seconds(daemon) - before


def own_time(action):
    before = time.process_time()
    action()
    return time.process_time() - before


def report(name, ours, baseline):
    print(f"{name:<44} {ours:8.3f} {baseline:8.3f} {baseline / ours:7.1f}x")


def compare_reading(rows, columns, style, dated):
    """The least of a few times for each, taken in turn."""
    file = io.BytesIO()
    some = min(rows, 20_000)
    np.savetxt(file, np.random.default_rng(0).normal(0, 0.01, (some, columns)), style, ",")
    lines = [",".join(f"asset{j}" for j in range(columns)).encode()]
    lines += file.getvalue().splitlines() * (rows // some)
    if dated:
        days = ["Date", *(np.datetime64("1960-01-01") + np.arange(rows))]
        lines = [f"{day},".encode() + line for day, line in zip(days, lines)]
    body = b"\n".join(lines) + b"\n"
    ours, baseline = [], []
    for _ in range(REPEATS):
        with Daemon() as daemon:
            ours.append(daemon_time(daemon, lambda: daemon.post("/v1/datasets", body).expect(201)))
            peak = daemon.memory("VmHWM")
        baseline.append(own_time(lambda: np.loadtxt(
            io.BytesIO(body), delimiter=",", skiprows=1, usecols=range(dated, dated + columns))))
    name = f"{rows} x {columns} {style}{' dated' * dated}, {len(body) / 1e6:.0f} MB"
    report(f"{name}, peak {peak / 1e6:.0f}", min(ours), min(baseline))


def newsvendor(x, u):
    return np.maximum(x - u, 0) + 3 * np.maximum(u - x, 0), np.where(x > u, 1.0, -3.0)


def squares(x, u):
    error = x - 2 * u
    return np.einsum("ij,ij->i", error, error), 2 * error


def quadratic(x, u):
    error = x - u
    image = error @ Q
    return np.einsum("ij,ij->i", error, image), 2 * image


def exponential(x, u):
    terms = np.exp(x * u)
    return terms.sum(axis=1), terms * u


FORMULAS = [
    ("max(x - u, 0) + 3 * max(u - x, 0)", 1, newsvendor),
    ("sum((x - 2 * u)^2)", 20, squares),
    ("(x - u) @ Q @ (x - u)", 20, quadratic),
    ("sum(exp(x * u))", 20, exponential),
]


def compare_formula(daemon, formula, size, by_hand):
    """One step of spgd: draws, values, gradients, and the gradients' mean and spread."""
    spec = {
        "variables": [{"name": "x", "size": size, "start": 0.5}],
        "uncertainty": [
            {"name": "u", "size": size, "distribution": "uniform", "lower": 0, "upper": 1}
        ],
        "objective": {
            "model": {"type": "expression", "formula": formula, "constants": {"Q": Q.tolist()}}
        },
        "solver": {"method": "spgd", "adaptive": False, "initial_samples": SAMPLES, "step": 1e-3},
        "stop": {"max_iterations": 4, "tolerance": 1e-300},
        "validation": {"samples": 0},
    }
    jobs = []
    ours = daemon_time(daemon, lambda: jobs.append(daemon.run(spec)))
    assert jobs[0]["state"] == "succeeded", jobs[0]["error"]
    count = jobs[0]["evaluations"]["values"]

    def with_numpy():
        random, x = np.random.default_rng(0), np.full(size, 0.5)
        for _ in range(count // BLOCK):
            values, gradients = by_hand(x, random.random((BLOCK, size)))
            values.sum(), gradients.sum(axis=0), np.vdot(gradients, gradients)

    report(f"{formula}, n = {size}", 1e6 * ours / count, 1e6 * own_time(with_numpy) / count)


def main():
    print(f"{'Upload, seconds':<44} {'tailopt':>8} {'loadtxt':>8}")
    for case in FILES:
        compare_reading(*case)
    print(f"\n{'Microseconds a sample, with its gradient':<44} {'tailopt':>8} {'NumPy':>8}")
    with Daemon("--threads", 1) as daemon:
        for case in FORMULAS:
            compare_formula(daemon, *case)


if __name__ == "__main__":
    main()
