"""A round's own computing, and the memory of the largest fit.

The simulator has 15 inputs and 10 outputs, which are too rough for the tolerance, so the engine
goes on. The baseline is the work that no fit avoids: NumPy's inverse of each output's covariance,
once for each of the 40 steps that a round gives to its settings.
"""

import contextlib
import time

import numpy as np

from tests.support.daemon import Daemon
from tests.support.workers import MockSimulator

VARIABLES, RANDOM, OUTPUTS, RUNS, STEPS = 7, 8, 10, 200, 40
DICE = np.random.default_rng(0)
LOADS, POWERS = DICE.normal(size=(OUTPUTS, RANDOM)) / 20, DICE.uniform(0, 0.6, (OUTPUTS, VARIABLES))


def simulate(x, u):
    size = np.exp(-POWERS @ np.log(x))
    return {"g": (size * (1 + np.sin(3 * LOADS @ u) / 3) + 0.02 * np.cos(POWERS @ x)).tolist()}


def spec(url, budget, **solver):
    return {"variables": [{"name": "x", "size": VARIABLES, "lower": 0.5, "upper": 4, "start": 2}],
            "uncertainty": [{"name": "u", "size": RANDOM, "distribution": "normal"}],
            "simulators": [{"urls": [url], "outputs": [{"name": "g", "size": OUTPUTS}]}],
            "objective": {"model": {"formula": "sum(x)"}},
            "constraints": [{"model": {"formula": "g"}, "max": 0.5, "failure_probability": 1e-3}],
            "solver": {"method": "surrogate", **solver}, "validation": {"samples": 0},
            "stop": {"max_evaluations": budget, "tolerance": 1e-3}}


def baseline_seconds():
    points = DICE.normal(size=(RUNS, RUNS))
    began = time.perf_counter()
    for _ in range(OUTPUTS * STEPS):
        np.linalg.inv(points)
    return time.perf_counter() - began


def main():
    with (Daemon("--threads", 1) as daemon,
          contextlib.closing(MockSimulator(simulate, ["x", "u"], ["g"])) as worker):
        idle = daemon.memory("VmHWM")
        rows = daemon.iterations(daemon.run(spec(worker.url, RUNS), 600)["id"])
        seconds, baseline = np.diff([row["seconds"] for row in rows]), baseline_seconds()
        for name, each in (("The last round", seconds[-2]), ("The closing round", seconds[-1])):
            print(f"{name}, at {rows[-1]['sample_size']} runs, on one thread: {each:.2f} s, "
                  f"{each / baseline:.1f} times the baseline's {baseline:.2f} s (target: 2 s)")
        job = daemon.run(spec(worker.url, 2 ** 53, runs_per_round=256), 1200)
        print(f"At the largest budget and round: {job['result']['stop_reason']} after "
              f"{job['evaluations']['values']} runs, with a peak of "
              f"{daemon.memory('VmHWM') / 1e6:.0f} MB (idle {idle / 1e6:.0f} MB)")


if __name__ == "__main__":
    main()
