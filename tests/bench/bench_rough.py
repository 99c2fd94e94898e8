"""`auto` on random, stepwise and rough simulators. docs/benchmarks/rough.md has the method.

Arguments name sections (traps, first, second) or single problems; -n sets the seeds.
"""

import argparse
import multiprocessing

import numpy as np

from tests.support.claims import cases
from tests.support.claims.examine import solve
from tests.support.claims.problem import excess
from tests.support.daemon import Daemon
from tests.support.rough.models import FIRST, JUDGING_SEEDS, SECOND
from tests.support.rough.rivals import RIVALS

TRAP_BUDGETS = {"rounded-input": 600, "noise-1e-5": 600, "noise-1e-4": 600, "six-digits": 600,
                "good-days": 2000, "service-level": 2000, "vans": 1000, "project": 10_000,
                "project-gradients": 10_000, "eleven-plates": 2000, "cannot-mesh": 2000,
                "cannot-mesh-dropped": 2000}
MODELS = {**FIRST, **SECOND}
SECTIONS = {"traps": TRAP_BUDGETS, "first": FIRST, "second": SECOND}
DAEMON = None


def run_trap(task):
    name, seed = task
    problem = cases.generate(name, seed)
    job = solve(DAEMON, problem, max_evaluations=TRAP_BUDGETS[name])
    x, start = np.array(job["result"]["x"]), problem.spec["variables"][0]["start"]
    first, value = (problem.objective(np.atleast_1d(each)).value for each in (start, x))
    holds = all(excess(stated, limit(x).value)[0] <= 1e-9
                for stated, limit in zip(problem.spec["constraints"], problem.limits))
    return ((first - value) / (first - problem.optimum), abs(value / problem.optimum - 1), holds,
            job["evaluations"]["values"], job["result"]["method"])


def trap_row(pool, name, seeds):
    gains, errors, holds, runs, methods = zip(*pool.map(run_trap, [(name, k) for k in seeds], 1))
    return (f"| {name} | {TRAP_BUDGETS[name]:,} | {np.median(runs):,.0f} | {np.mean(gains):.2%} "
            f"| {min(gains):.2%} | {np.mean(errors):.2%} | {sum(holds)} "
            f"| {', '.join(sorted(set(methods)))} |")


def run_auto(task):
    name, seed = task
    return MODELS[name].mean(solve(DAEMON, MODELS[name].problem(seed))["result"]["x"])


def run_rival(task):
    """At the setting that does best, as a tenth of the judging seeds show."""
    name, rival, seeds = task
    model = MODELS[name]
    best = min(RIVALS[rival](model, seeds),
               key=lambda answers: sum(model.mean(x, JUDGING_SEEDS[::10]) for x in answers))
    return np.mean([model.mean(x) for x in best])


def model_row(pool, name, seeds):
    model = MODELS[name]
    first = model.mean(model.start)
    own = np.mean(pool.map(run_auto, [(name, seed) for seed in seeds], 1))
    others = pool.map(run_rival, [(name, rival, seeds) for rival in RIVALS], 1)
    share = (first - own) / (first - min(others))
    values = " | ".join(f"{each:.5g}" for each in (first, own, *others))
    return f"| {name} | {len(model.start)} | {model.budget:,} | {values} | {share:.1%} |", share


def print_head(*names):
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}")


def main():
    global DAEMON
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SECTIONS))
    parser.add_argument("-n", type=int, default=10)
    given = parser.parse_args()
    seeds = list(range(1, given.n + 1))
    with Daemon("--threads", 2) as DAEMON, multiprocessing.get_context("fork").Pool(2) as pool:
        for section, members in SECTIONS.items():
            names = [name for name in members if {section, name} & set(given.names)]
            if names and section == "traps":
                print_head("Simulator", "Budget", "Median runs", "Mean gain", "Worst gain",
                           "Mean error", "Feasible", "Engine")
                for name in names:
                    print(trap_row(pool, name, seeds), flush=True)
            elif names:
                print_head("Simulator", "Variables", "Budget", "Start", "auto", *RIVALS,
                           "Gain over the best rival's")
                rows, shares = zip(*(model_row(pool, name, seeds) for name in names))
                print(*rows, f"\nMean of the {section} half: {np.mean(shares):.1%}", sep="\n")


if __name__ == "__main__":
    main()
