"""CPU time of one sample in each shell worker, with and without its gradient."""

import os
import sys
import time
from pathlib import Path

import numpy as np

from clients.shell.demo import Program, start_worker

CLIENTS = Path(__file__).resolve().parents[2] / "clients"


def cpu_seconds(worker):
    """Of the worker and of the solvers that it has run."""
    fields = Path("/proc", str(worker.process.pid), "stat").read_text().split()
    return sum(map(int, fields[13:17])) / os.sysconf("SC_CLK_TCK")


def measure(name, worker, batch, budget=6):
    """Alternates batches with and without gradients, each at a new design."""
    generator = np.random.default_rng(0)
    spent, rounds, began = [0, 0], 0, time.monotonic()
    while time.monotonic() - began < budget or rounds < 2:
        for gradient in (False, True):
            xi = np.column_stack([generator.normal(size=batch),
                                  generator.uniform(0.0405, 0.0505, batch)])
            request = {"x": generator.uniform(-1, 1, 221).tolist(), "xi": xi.tolist(),
                       "gradient": gradient}
            before = cpu_seconds(worker)
            assert None not in worker.call("/v1/evaluate", request)["values"]
            spent[gradient] += cpu_seconds(worker) - before
        rounds += 1
    value, both = (1000 * seconds / (rounds * batch) for seconds in spent)
    print(f"{name:24}{batch:6}{value:12.1f}{both:20.1f}{both / value - 1:15.2f}", flush=True)


def main():
    print(f"{'worker':24}{'batch':>6}{'value (ms)':>12}{'with gradient (ms)':>20}"
          f"{'gradient cost':>15}")
    for mesh, batch in [("16x16", 40), ("24x24", 40), ("64x64", 5), ("129x105", 5)]:
        with start_worker(mesh) as worker:
            measure(f"tailopt-shell {mesh}", worker, batch)
    os.environ["PYTHONPATH"] = f"{CLIENTS / 'python'}:{CLIENTS / 'calculix'}"
    with Program(sys.executable, "-B", "-m", "tailopt_calculix", "--mesh", "12x12") as worker:
        measure("CalculiX 12x12", worker, 2)


if __name__ == "__main__":
    main()
