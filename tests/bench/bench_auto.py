"""auto, with no settings, beside the paper's methods, fixed samples and tuned spgd.

Usage: bench_auto.py [targets|harder|units|honesty|remote|plot]...   (all by default)
"""

import copy
import itertools
import sys

import matplotlib
import numpy as np

import tailopt
from tests.support import known
from tests.support.daemon import BUILD, Daemon

matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402

SEEDS = 9
PAPER_BASIC = {"method": "spgd", "step": 0.025, "theta": 1}


def paper_portfolio(level):
    return {"method": "spgd", "step": 0.5, "theta": 4 if level == 0.5 else 4.5,
            "max_samples": 100_000}


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run_all(daemon, specs):
    return [daemon.wait(job, 3600) for job in [daemon.submit(spec) for spec in specs]]


def run_seeds(daemon, problem, seeds=SEEDS, smoothing=None, **settings):
    specs = [copy.deepcopy(problem.job(seed, **settings)) for seed in range(seeds)]
    for spec in specs if smoothing else []:
        spec["objective"]["risk"]["smoothing"] = smoothing
    return run_all(daemon, specs)


def final_gaps(problem, jobs):
    return np.array([problem.gap(job["result"]["x"]) for job in jobs])


def spent(jobs):
    return np.median([job["evaluations"]["values"] for job in jobs])


def history(daemon, problem, job):
    """Evaluations and true gaps of iterates at least 4% apart in cost, and of the answer."""
    if job["error"]:
        return np.array([1]), np.array([np.inf])
    points = []
    for row in daemon.iterations(job["id"], include_x=True):
        if row.get("x") and (not points or row["evaluations"] > 1.04 * points[-1][0]):
            points.append((row["evaluations"], row["x"]))
    points.append((job["evaluations"]["values"], job["result"]["x"]))
    with np.errstate(all="ignore"):
        return (np.array([cost for cost, _ in points]),
                np.array([problem.gap(x) for _, x in points]))


def needed(daemon, problem, jobs, target):
    """The median of the evaluations after which the true gap stays within the target."""
    counts = []
    for job in jobs:
        costs, gaps = history(daemon, problem, job)
        above = np.flatnonzero(~(gaps <= target))
        first = above[-1] + 1 if len(above) else 0
        counts.append(costs[first] if first < len(costs) else np.inf)
    return np.median(counts)


def count(evaluations, budget):
    return f"{evaluations:,.0f}" if np.isfinite(evaluations) else f"over {budget:,}"


def targets(daemon):
    print_row("Problem", "Budget", "Target gap", "True gap", "`auto` needs", "The paper's method")
    cases = [("basic", known.basic(), 2000, 1e-5, PAPER_BASIC),
             *((f"portfolio, level {level}", known.portfolio(level), 10_000, 3e-4,
                paper_portfolio(level)) for level in (0.5, 0.9, 0.95)),
             ("ill-conditioned", known.ill_conditioned(), 20_000, 1e-2,
              {**PAPER_BASIC, "step": 5e-5})]
    for name, problem, budget, target, paper in cases:
        jobs = run_seeds(daemon, problem, max_evaluations=budget)
        baseline = run_seeds(daemon, problem, solver=paper, max_evaluations=3_000_000,
                             smoothing=0.01 if "portfolio" in name else None)
        print_row(name, f"{budget:,}", f"{target:.0e}",
                  f"{np.median(final_gaps(problem, jobs)):.1e}",
                  count(needed(daemon, problem, jobs, target), budget),
                  count(needed(daemon, problem, baseline, target), 3_000_000))
    orders = np.array([job["result"]["x"] for job in
                       run_seeds(daemon, known.newsvendor(), max_evaluations=10_000)])
    error = np.median(np.abs(orders / known.ANSWERS["newsvendor"]["x"] - 1))
    print(f"newsvendor, budget 10,000: the order is off by {error:.3%}")
    jobs = run_seeds(daemon, known.sphere())
    x = np.array([job["result"]["x"] for job in jobs])
    print(f"sphere, {spent(jobs):,.0f} evaluations: x is off by "
          f"{np.median(np.abs(x - known.ANSWERS['sphere']['x']).max(axis=1)):.1e}, the constraint "
          f"by at most {np.abs(np.sum(x ** 2, axis=1) - 1).max():.1e}")


def tuned_spgd(daemon, problem, target, budget, steps):
    """The best settings of a grid, chosen on one seed, and what they need over all seeds."""
    tail = problem.spec["objective"].get("risk", {}).get("level")
    grid = itertools.product(steps, (0.25, 0.5, 2, 8), (0.01, 0.05) if tail else (None,))

    def run(step, theta, smoothing, seeds):
        solver = {"method": "spgd", "step": step, "theta": theta,
                  "initial_samples": round(2 / (1 - tail)) if tail else 10}
        return run_seeds(daemon, problem, seeds, smoothing, solver=solver, max_evaluations=budget)

    def score(settings):
        job, = run(*settings, 1)
        return needed(daemon, problem, [job], target), history(daemon, problem, job)[1][-1]
    best = min(grid, key=score)
    return best, needed(daemon, problem, run(*best, SEEDS), target)


def harder(daemon):
    print_row("Problem", "Target gap", "`auto`", "Tuned `spgd`", "Its step, theta and smoothing")
    for name, problem, target, budget, steps in [
            ("coupled exponential, 12 variables", known.coupled(), 1e-3, 200_000, (0.3, 1, 3)),
            ("Student returns with 3 degrees of freedom", known.heavy_tailed(), 1e-3, 200_000,
             (1, 3, 10, 30)),
            ("lognormal loss at level 0.99", known.rare_tail(), 1e-3, 400_000, (0.1, 0.3, 1, 3)),
            ("two bad tails", known.two_tails(), 1e-3, 200_000, (0.03, 0.1, 0.3, 1)),
            ("noisy Rosenbrock valley", known.rosenbrock(), 1e-3, 200_000, (3e-4, 1e-3, 2e-3)),
            ("ten newsvendors", known.many_products(), 1e-2, 200_000, (0.3, 1, 3)),
            ("regression on 40 variables", known.regression(), 1e-2, 200_000, (0.03, 0.1, 0.3)),
            ("irregular noise, one variable", known.rough_noise(), 1e-3, 200_000, (0.1, 0.25, 0.5)),
            ("10,000 variables", known.large(), 1, 2000, (0.15, 0.33))]:
        jobs = run_seeds(daemon, problem, max_evaluations=min(budget, 40_000))
        settings, baseline = tuned_spgd(daemon, problem, target, budget, steps)
        print_row(name, f"{target:.0e}", count(needed(daemon, problem, jobs, target), budget),
                  count(baseline, budget), ", ".join(f"{s:g}" for s in settings if s))


def units(daemon):
    changes = {"As stated": {}, "f × 1e-9": {"factor": 1e-9}, "f × 1e9": {"factor": 1e9},
               "f + 1e6": {"offset": 1e6}, "x × 1000": {"units": 1000}, "Mixed units": None}
    print_row("Evaluations (true gap)", *changes)
    for name, problem, tolerance in [("basic", known.basic(), 1e-5),
                                     ("portfolio", known.portfolio(0.9), 1e-3),
                                     ("newsvendor", known.newsvendor(), 0.1),
                                     ("Rosenbrock", known.rosenbrock(), 1e-3)]:
        size = problem.spec["variables"][0].get("size", 1)
        mixed = {"units": 10.0 ** np.random.default_rng(0).integers(-4, 5, size)}
        cells = []
        for change in changes.values():
            change = mixed if change is None else change
            changed = known.restated(problem, **change)
            jobs = run_seeds(daemon, changed, tolerance=tolerance * change.get("factor", 1))
            cells.append(f"{spent(jobs):,.0f} ({np.median(final_gaps(changed, jobs)):.0e})")
        print_row(f"{name}, tolerance {tolerance:g}", *cells)


def honesty(daemon):
    print_row("Problem", "Tolerance", "Converged", "Within tolerance", "Interval covers",
              "Evaluations")
    for name, problem, tolerance in [("portfolio", known.portfolio(0.9), 2e-3),
                                     ("basic", known.basic(), 1e-5),
                                     ("newsvendor", known.newsvendor(), 0.1),
                                     ("Student returns", known.heavy_tailed(), 3e-3),
                                     ("Rosenbrock", known.rosenbrock(), 1e-3),
                                     ("irregular noise", known.rough_noise(), 2e-3)]:
        jobs = run_seeds(daemon, problem, 100, samples=None, tolerance=tolerance)
        gaps = final_gaps(problem, jobs)
        converged = np.array([job["result"]["stop_reason"] == "converged" for job in jobs])
        low, high = np.transpose([job["result"]["objective"]["interval"] for job in jobs])
        truth = problem.optimum + gaps
        print_row(name, f"{tolerance:g}", converged.sum(), np.sum(converged & (gaps <= tolerance)),
                  np.sum((low <= truth) & (truth <= high)), f"{spent(jobs):,.0f}")


def remote(daemon):
    def newsvendor(x, xi):
        over = x[0] > xi[0]
        return (x[0] - xi[0]) * (1 if over else -3), [1 if over else -3]

    def portfolio(x, xi):
        return -float(np.dot(x, xi)), [-value for value in xi]

    def rare_tail(x, xi):
        value = float(np.exp(np.dot(x, xi)))
        return value, [value * each for each in xi]

    print_row("Budget 300", "Gap at the start", "True gap", "Reported gap", "Covers the truth")
    for name, problem, function, n in [("newsvendor", known.newsvendor(), newsvendor, 1),
                                       ("portfolio", known.portfolio(0.9), portfolio, 100),
                                       ("level 0.99", known.rare_tail(), rare_tail, 10)]:
        with tailopt.Worker(function, variables=n, random=n, gradients=True) as worker:
            objective = {**problem.spec["objective"],
                         "model": {"type": "remote", "urls": [worker.url]}}
            jobs = run_all(daemon, [{**problem.job(seed, max_evaluations=300),
                                     "objective": objective} for seed in range(SEEDS)])
        start = problem.gap([10] if n == 1 else np.full(n, 1 / n))
        gaps = final_gaps(problem, jobs)
        reported = np.array([job["result"]["objective"]["gap"] for job in jobs], dtype=float)
        print_row(name, f"{start:.2g}", f"{np.median(gaps):.2g}", f"{np.nanmedian(reported):.2g}",
                  f"{np.sum(gaps <= reported)} of {np.sum(~np.isnan(reported))}")


def plot(daemon):
    figure, panels = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    grid = np.geomspace(10, 1e6, 200)
    for panel, name, problem, paper, smoothing in [
            (panels[0], "basic", known.basic(), PAPER_BASIC, None),
            (panels[1], "portfolio, CVaR 0.9", known.portfolio(0.9), paper_portfolio(0.9), 0.01)]:
        solvers = {"auto": None, "spgd, nested" if smoothing else "spgd": paper}
        for size in (100, 1000):
            solvers[f"fixed sample of {size}"] = {**paper, "adaptive": False,
                                                  "initial_samples": size}
        if smoothing:
            solvers["spgd, joint"] = {**paper, "quantile": "joint", "theta": 1.5}
        for label, solver in solvers.items():
            jobs = run_seeds(daemon, problem, 5, smoothing, solver=solver, max_evaluations=10 ** 6)
            curves = [np.where((grid >= costs[0]) & (grid <= 1.1 * costs[-1]),
                               gaps[np.searchsorted(costs, grid, side="right") - 1], np.nan)
                      for costs, gaps in (history(daemon, problem, job) for job in jobs)]
            panel.loglog(grid, np.median(curves, axis=0), "--" if "fixed" in label else "-",
                         label=label, linewidth=2.5 if solver is None else 1.5)
        panel.set(title=name, xlabel="evaluations", ylabel="true gap, median of 5 seeds")
        panel.grid(alpha=0.3)
        panel.legend(loc="lower left" if smoothing else "lower right")
    figure.savefig(BUILD / "auto.png", dpi=100)
    print(f"The plot is in {BUILD / 'auto.png'}")


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (targets, harder, units, honesty, remote, plot)}
    for chosen in sys.argv[1:] or PARTS:
        print(f"\n{chosen}")
        with Daemon() as running:
            PARTS[chosen](running)
