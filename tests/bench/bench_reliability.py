"""Chance limits and rare events against independent truths, and beside OpenTURNS.

Name sections, problems, or both; by default, all. A run is NAME:SEED, and an event's name may
carry its probability, as in linear@1e-9.

Cost is the true objective's excess over the best optimum, and p/limit a true probability of
failure over the one allowed. Evaluations leave out the validation, and Runs include it. Figures
are medians, unless they are shares or say otherwise. An event's Error, and the mean Width of its
95% interval, are shares of the true probability; a run without an estimate has an infinite error.
"""

import argparse
import inspect
import json
import multiprocessing
import re
import signal
import time
from collections import Counter

import numpy as np

from tests.support.daemon import Daemon
from tests.support.reliability import catalogue, openturns_designs, openturns_events
from tests.support.reliability.columns import cells, count
from tests.support.reliability.designs import DESIGNS
from tests.support.reliability.events import EVENTS, TARGETS
from tests.support.reliability.examine import FAULTS, SHORTFALLS, examine, solve
from tests.support.reliability.worker import served

FINDINGS = {**FAULTS, **SHORTFALLS}
DESIGN_SEEDS, EVENT_SEEDS = 20, 100
ANSWER = ["Converged", "Met", "Worst cost", "Worst p/limit"]


def adopt(*shared):
    global DAEMON, OPTIONS
    DAEMON, OPTIONS = shared


def run_one(name, seed, method):
    """In a process of the pool, so that workers and quadratures do not share an interpreter."""
    problem = catalogue.problem(name, seed)
    if method != "tailopt":
        return openturns_events.estimate(problem, method)
    job = solve(DAEMON, problem, OPTIONS.seconds)
    if "id" in job:
        DAEMON.delete(f"/v1/jobs/{job['id']}")
    return examine(problem, job)


class Bench:
    """Makes each run once, however many tables show it, and lists its findings."""

    def __init__(self, pool, options):
        self.pool, self.options, self.known = pool, options, {}

    def chosen(self, names, suffix=""):
        wanted = self.options.problems
        return [name for name in names if not wanted or {name, name.removesuffix(suffix)} & wanted]

    def outcomes(self, name, seeds, method="tailopt"):
        runs = [(name, self.options.seed + i, method) for i in range(self.options.count or seeds)]
        new = [run for run in runs if run not in self.known]
        for run, outcome in zip(new, self.pool.starmap(run_one, new, chunksize=1)):
            self.known[run] = outcome
            if findings := outcome.among(self.options.list):
                print(f"{name}:{run[1]} {outcome.stop} after {outcome.evaluations:,}; "
                      + "; ".join(findings))
        return [self.known[run] for run in runs]

    def table(self, heading, names, seeds, titles):
        """A row for each problem. Gives all their outcomes."""
        print_table([heading, *titles],
                    ([name, *cells(titles, self.outcomes(name, seeds))] for name in names))
        return [outcome for name in names for outcome in self.outcomes(name, seeds)]


def print_table(titles, rows):
    """Rows appear as they are computed. A table without any is left out."""
    widths = [20, *(max(len(title), 7) for title in titles[1:])]

    def line(row):
        return "| " + " | ".join(f"{cell:{width}}" for cell, width in zip(row, widths)) + " |"

    for index, row in enumerate(rows):
        print(f"\n{line(titles)}\n" * (index == 0) + line(row), flush=True)


def designs(bench):
    """Formulas. Targets: converged and met, within 0.2% and 1.1 times each limit, under 2 s."""
    titles = [*ANSWER, "Evaluations", "Faults", "Seconds", "Worst seconds"]

    def form_seconds(name):
        return cells(["Seconds"], [openturns_designs.optimise(DESIGNS[name], analytic=True)
                                   for _ in range(5) if name in DESIGNS])

    print_table(["Design", *titles, "FORM's seconds"],
                ([name, *cells(titles, bench.outcomes(name, DESIGN_SEEDS)), *form_seconds(name)]
                 for name in bench.chosen(catalogue.FORMULAS)))


def worker(bench):
    """A simulator with gradients, at the defaults. Target: under 1,000 runs for the cantilever."""
    bench.table("With a worker", bench.chosen(catalogue.SIMULATED, "-worker"), DESIGN_SEEDS,
                [*ANSWER, "Evaluations", "Runs", "Most runs", "Faults"])


def budgets(bench):
    """No gradients, few runs. Target: 90% good, which is within 0.5% and 1.2 times each limit."""
    runs = {"two-means": 30, "column": 40, "cantilever": 60, "speed-reducer": 60}
    names = [f"{name}@{runs[name.rpartition('-')[0]] * (1 if name.endswith('box') else 2)}"
             for name in bench.chosen(catalogue.BOXES)]
    bench.table("Budget", names, DESIGN_SEEDS, ["Good", *ANSWER, "Evaluations", "Faults"])


def boxes(bench):
    """No gradients, at the defaults. Target: converged and met in 300 runs, or 600 if flawed."""
    bench.table("Black box", bench.chosen(catalogue.BOXES), DESIGN_SEEDS,
                [*ANSWER, "p covered", "Evaluations", "Runs", "Most runs", "Seconds", "Faults"])


def events(bench):
    """p = 1e-6 from 2,000 points. Targets, for the first set: within 10%, and 92% covered."""
    titles = ["Error", "Worst error", "Within 10%", "Covered", "Width", "Faults"]
    bench.table("Event", bench.chosen(TARGETS), EVENT_SEEDS, titles)
    bench.table("Wider set", bench.chosen(name for name in EVENTS if name not in TARGETS),
                EVENT_SEEDS, titles)


def rarity(bench):
    """The error from 2,000 points as p falls, for the first set of events or those named."""
    chances = [f"1e-{exponent}" for exponent in range(2, 11)]
    print_table(["Error at p", *chances],
                ([name, *(cells(["Error"], bench.outcomes(f"{name}@{chance}", DESIGN_SEEDS))[0]
                          for chance in chances)]
                 for name in bench.chosen(EVENTS if bench.options.problems else TARGETS)))


def unseen(bench):
    """False claims on generated designs, whose coefficients change with the seed."""
    outcomes = bench.table("Generated", bench.chosen(catalogue.GENERATED), DESIGN_SEEDS,
                           [*ANSWER, "p covered", "Cost covered", "Evaluations", "Seconds",
                            "Faults"])
    if outcomes:
        shares = ["Converged", "Met", "p covered", "Cost covered"]
        print_table(["Runs", *shares, *FAULTS], [[str(len(outcomes)), *cells(shares, outcomes),
                                                  *(count(kind)(outcomes) for kind in FAULTS)]])
        stops = Counter(outcome.stop for outcome in outcomes).most_common()
        print("Ends: " + ", ".join(f"{stop} {times}" for stop, times in stops) + ".")


def _design_rows(bench, titles):
    for name in bench.chosen(DESIGNS):
        yield name, "tailopt, gradients", *cells(titles, bench.outcomes(f"{name}-worker",
                                                                        DESIGN_SEEDS))
        for method, analytic in (("FORM, gradients", True), ("FORM, differences", False)):
            outcome = openturns_designs.optimise(DESIGNS[name], analytic)
            yield name, method, *cells(titles, [outcome])


def openturns(bench):
    """FORM inside SLSQP on the designs; importance and subset sampling on the events."""
    titles = ["Converged", "Worst cost", "Worst p/limit", "Evaluations", "Runs"]
    print_table(["Design", "Method".ljust(18), *titles], _design_rows(bench, titles))
    methods = ["tailopt", *openturns_events.METHODS]
    print_table(["Error, cover, runs", *(method.ljust(19) for method in methods)],
                ([name, *("{:>6} {:>4} {:>6}".format(*cells(
                    ["Error", "Covered", "Runs"], bench.outcomes(name, EVENT_SEEDS, method)))
                    for method in methods)] for name in bench.chosen(EVENTS)))


SECTIONS = {section.__name__: section
            for section in (designs, worker, budgets, boxes, events, rarity, unseen, openturns)}


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="\n".join([*(f"{name:12}{inspect.getdoc(each)}" for name, each in SECTIONS.items()),
                          "", "problems: " + " ".join(catalogue.NAMES), "",
                          *(f"{kind:12}{meaning}" for kind, meaning in FINDINGS.items())]))
    add = parser.add_argument
    add("names", nargs="*", help="of sections and problems; a problem alone gets its own section")
    add("-n", "--count", type=int, help=f"seeds; {DESIGN_SEEDS}, or {EVENT_SEEDS} for an event")
    add("-s", "--seed", type=int, default=0, help="the first seed")
    add("-l", "--list", nargs="?", const=",".join(FAULTS), default="", metavar="KIND,...",
        help="list the runs with these findings, or with `all`; by default, with any fault")
    add("--spec", metavar="RUN", help="print its spec, and serve its simulator until interrupted")
    add("--run", metavar="RUN", help="run it alone, with its iteration log")
    add("--seconds", type=float, default=20, help="max_seconds of each job")
    add("--jobs", type=int, default=2, help="jobs at once")
    options = parser.parse_args()
    options.list = {*FINDINGS} if options.list == "all" else {*options.list.split(",")} - {""}
    options.problems = {*options.names} - {*SECTIONS}
    named = {re.split("[:@/]", run)[0] for run in (options.spec, options.run) if run}
    for name in (options.problems | named) - {*catalogue.NAMES} | options.list - {*FINDINGS}:
        parser.error(f"{name} is unknown; --help lists the names")
    return options


def named_problem(run):
    name, _, seed = run.partition(":")
    return catalogue.problem(name, int(seed or 0))


def print_truth(problem, x):
    print(f"optimum: {problem.optimum!r} at {np.round(problem.solution, 6).tolist()}")
    print(f"truth at x: objective {problem.cost(x)!r}, probabilities",
          *(f"{chance.at(x):.5g}" for chance in problem.chances))


def print_iteration(problem, row):
    if x := row.pop("x", None):
        row["true_gap"] = problem.sign * (problem.cost(np.array(x)) - problem.optimum)
        row["true_p/limit"] = problem.overshoot(np.array(x)) if problem.chances else None
        row["x"] = ",".join(f"{value:.5g}" for value in x[:7])
    print(*(f"{name}={format(value, '.6g' if isinstance(value, float) else '')}"
            for name, value in row.items() if value is not None))


def run_alone(daemon, options):
    problem = named_problem(options.run)
    job = solve(daemon, problem, options.seconds)
    for row in daemon.iterations(job["id"], include_x=True) if "id" in job else []:
        print_iteration(problem, row)
    members = {**job, **(job.get("result") or {})}
    for name in ("x", "objective", "constraints", "stop_reason", "evaluations", "wall_seconds",
                 "warnings", "error"):
        print(f"{name}: {json.dumps(members.get(name))}")
    print_truth(problem, np.array(members.get("x") or problem.solution, dtype=float))
    print(*examine(problem, job).among(FINDINGS), sep="\n")


def print_spec(run):
    problem = named_problem(run)
    with served(problem) as spec:
        print(json.dumps(spec), flush=True)
        if problem.simulator:
            signal.pause()


def run_sections(bench, options):
    usual = [designs, worker, boxes, events, unseen] if options.problems else SECTIONS.values()
    began = time.monotonic()
    for section in [SECTIONS[name] for name in options.names if name in SECTIONS] or usual:
        section(bench)
    print(f"\n{time.monotonic() - began:.0f} s.")


def main():
    options = parse_options()
    if options.spec:
        return print_spec(options.spec)
    with Daemon("--threads", options.jobs) as daemon:
        if options.run:
            return run_alone(daemon, options)
        with multiprocessing.get_context("fork").Pool(options.jobs, adopt,
                                                      (daemon, options)) as pool:
            run_sections(Bench(pool, options), options)


if __name__ == "__main__":
    main()
