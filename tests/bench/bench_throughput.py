"""Samples a second of spgd on the portfolio, beside blocked one-thread NumPy at the same work."""

import os
import time

import numpy as np
from scipy.special import expit

from tests.support import known
from tests.support.daemon import Daemon

BLOCK = 512
SMOOTHING = 0.01
SAMPLES_TIMED = 4_000_000
CASES = [("expectation", 0, "nested"), ("CVaR 0.9, joint", 0.9, "joint"),
         ("CVaR 0.9, nested", 0.9, "nested"), ("CVaR 0.5, nested", 0.5, "nested")]


def numpy_pass(mean, factor, x, samples):
    """Draws, weighs and sums once. It is given its threshold, so it never needs a second pass."""
    rng = np.random.default_rng(0)
    total, squares = np.zeros(len(x)), 0.0
    for _ in range(samples // BLOCK):
        xi = rng.standard_normal((BLOCK, len(x))) @ factor.T + mean
        weights = expit((-(xi @ x) + 0.5) / SMOOTHING)
        total -= weights @ xi
        squares += weights ** 2 @ np.einsum("ij,ij->i", xi, xi)
    return total, squares


def numpy_microseconds(samples=200 * BLOCK):
    block = known.example("portfolio")["uncertainty"][0]
    mean, factor = np.array(block["mean"]), np.array(block["factor"])
    times = []
    for _ in range(5):
        start = time.perf_counter()
        numpy_pass(mean, factor, np.full(len(mean), 1 / len(mean)), samples)
        times.append(time.perf_counter() - start)
    return 1e6 * float(np.median(times)) / samples


def spgd_microseconds(daemon, level, quantile, samples):
    """From the median iteration."""
    spec = known.example("portfolio")
    spec["objective"]["risk"] = {"measure": "cvar", "level": level, "smoothing": SMOOTHING}
    spec["solver"] = {"method": "spgd", "step": 0.5, "quantile": quantile, "adaptive": False,
                      "initial_samples": samples}
    spec["stop"] = {"max_iterations": min(SAMPLES_TIMED // samples, 10)}
    spec["validation"] = {"samples": 0}
    seconds = [row["seconds"] for row in daemon.iterations(daemon.run(spec)["id"])]
    return 1e6 * float(np.median(np.diff(seconds))) / samples


def main():
    baseline = numpy_microseconds()
    print(f"NumPy, one thread, blocks of {BLOCK}: {baseline:.2f} us a sample")
    print("threads  risk               us at 1e5  us at 1e6  speed-up at 1e6  time 1e6 / 1e5")
    for threads in sorted({1, len(os.sched_getaffinity(0))}):
        with Daemon("--threads", threads) as daemon:
            for name, level, quantile in CASES:
                small, large = (spgd_microseconds(daemon, level, quantile, samples)
                                for samples in (100_000, 1_000_000))
                print(f"{threads:7}  {name:17}  {small:9.2f}  {large:9.2f}  "
                      f"{baseline / large:15.1f}  {10 * large / small:14.1f}", flush=True)


if __name__ == "__main__":
    main()
