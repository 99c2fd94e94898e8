"""Counts false claims on problems whose truth is known. docs/benchmarks/claims.md has the method.

A run is named FAMILY:SEED. With no options, this runs all but the group `literature`.
"""

import argparse
import json
import multiprocessing
import signal
import time
from collections import Counter, defaultdict

import numpy as np

from tests.support.claims import cases, deceivers, generator, literature
from tests.support.claims.examine import FAULTS, SHORTFALLS, examine, has_simulators, solve
from tests.support.claims.worker import served
from tests.support.daemon import Daemon

SOLVABLE = [*generator.EVERYDAY, *(name for name in literature.FAMILIES if "sim-" not in name)]
GROUPS = {"generated": list(generator.FAMILIES), "formulas": list(generator.FORMULAS),
          "simulators": list(generator.SIMULATORS), "everyday": generator.EVERYDAY,
          "cases": list(cases.FAMILIES), "files": list(cases.FILES), "traps": list(cases.TRAPS),
          "deceivers": list(deceivers.FAMILIES), "literature": literature.FAMILIES}
# How each set makes a problem, and how many seeds it gives to a family.
SETS = {"generated": (generator.generate, 160), "cases": (cases.generate, 20),
        "deceivers": (deceivers.generate, 40), "literature": (literature.generate, 100)}
MAKERS = {family: make for name, (make, _) in SETS.items() for family in GROUPS[name]}
FINDINGS = {**FAULTS, **SHORTFALLS}


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="\n".join([*(f"{name}: {' '.join(group)}" for name, group in GROUPS.items()), "",
                          *(f"{kind:12}{meaning}" for kind, meaning in FINDINGS.items())]))
    add = parser.add_argument
    add("families", nargs="*", default=["generated", "cases", "deceivers"],
        help="or groups of them")
    add("-n", "--count", type=int, help="seeds for each family")
    add("-s", "--seed", type=int, default=0, help="the first seed")
    add("-l", "--list", nargs="?", const=",".join(FAULTS), default="", metavar="KIND,...",
        help="list the runs with these findings; by default, with any fault")
    add("--by", metavar="TRAIT,...", default="", help="more tables, by traits that --run prints")
    add("--only", metavar="TRAIT=VALUE,...", default="", help="skip the other problems")
    add("--spec", metavar="RUN", help="print its spec, and serve its simulator until interrupted")
    add("--run", metavar="RUN", help="run it alone, with its iteration log")
    add("--remote", action="store_true", help="state simulators as `remote` models")
    add("--seconds", type=float, default=20, help="max_seconds of each job")
    add("--jobs", type=int, default=2, help="jobs at once")
    options = parser.parse_args()
    options.families = [family for name in options.families for family in GROUPS.get(name, [name])]
    options.list = [kind for kind in options.list.split(",") if kind]
    named = [run.partition(":")[0] for run in (options.spec, options.run) if run]
    for name in {*options.families, *named} - {*MAKERS} | {*options.list} - {*FINDINGS}:
        parser.error(f"{name} is unknown; --help lists the names")
    return options


def named_problem(run):
    family, _, seed = run.partition(":")
    return MAKERS[family](family, int(seed or 0))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def share(part, whole):
    return f"{part / whole:.1%}" if whole else "-"


def coverage(counts):
    return share(counts["intervals"] - counts["uncovered"], counts["intervals"])


def total(outcomes):
    return sum((outcome.counts for outcome in outcomes), Counter())


def print_table(title, groups):
    print()
    print_row(title, "Runs", "Converged", *FAULTS, "Limits met", "Covered", "Evaluations")
    for name, outcomes in groups.items():
        counts = total(outcomes)
        print_row(name, counts["runs"], share(counts["converged"], counts["runs"]),
                  *(counts[kind] for kind in FAULTS), share(counts["limits met"], counts["limits"]),
                  f"{coverage(counts)} of {counts['intervals']}",
                  f"{np.median([outcome.evaluations for outcome in outcomes]):,.0f}")


def print_targets(families):
    counts = total(outcome for outcomes in families.values() for outcome in outcomes)
    everyday = [outcome for family in SOLVABLE for outcome in families.get(family, [])
                if outcome.traits["tolerance"] == "default"]
    solved = sum(outcome.solved for outcome in everyday)
    covered = {family: total(outcomes) for family, outcomes in families.items()}
    astray = [f"{family} {coverage(each)}" for family, each in covered.items()
              if each["intervals"] and not 0.02 <= each["uncovered"] / each["intervals"] <= 0.08]
    errors = counts["infeasible"] + counts["unbounded"]
    print()
    print_row("Figure", "Measured", "Target", "Reached")
    for figure, measured, target, reached in [
            ("Runs", counts["runs"], "at least 2,000", counts["runs"] >= 2000),
            ("`converged` runs that miss their tolerance",
             share(counts["miss"], counts["converged"]), "at most 2%",
             counts["miss"] <= 0.02 * counts["converged"]),
            ("By ten times", counts["miss10"], 0, not counts["miss10"]),
            ("`met` that is false by twice the allowance", counts["met"], 0, not counts["met"]),
            ("False `infeasible` or `unbounded`", errors, 0, not errors),
            ("Families whose coverage is not 92 to 98%", ", ".join(astray) or "none", "none",
             not astray),
            ("Smooth and kinked formulas at the defaults: `converged`, with all limits `met`",
             f"{share(solved, len(everyday))} of {len(everyday)}", "at least 95%",
             solved >= 0.95 * len(everyday) > 0)]:
        print_row(figure, measured, target, "yes" if reached else "no")
    print(f"\nUntrue gaps: {counts['gap']} of {counts['gaps']} given.")


def adopt(*shared):
    global DAEMON, OPTIONS
    DAEMON, OPTIONS = shared


def run_one(run):
    """In a process of the pool, so that workers and quadratures do not share an interpreter."""
    problem = named_problem(run)
    traits = {f"{trait}={value}" for trait, value in problem.traits.items()}
    if not traits >= {wish for wish in OPTIONS.only.split(",") if wish}:
        return run, None
    began = time.monotonic()
    job = solve(DAEMON, problem, OPTIONS.remote, max_seconds=OPTIONS.seconds)
    seconds = time.monotonic() - began
    if "id" in job:
        DAEMON.delete(f"/v1/jobs/{job['id']}")
    outcome = examine(problem, job)
    outcome.seconds = seconds
    return run, outcome


def run_set(pool, options, name):
    runs = [f"{family}:{seed}" for family in GROUPS[name] if family in options.families
            for seed in range(options.seed, options.seed + (options.count or SETS[name][1]))]
    began, families = time.monotonic(), defaultdict(list)
    for run, outcome in pool.imap(run_one, runs):
        if outcome:
            families[run.partition(":")[0]].append(outcome)
            if findings := outcome.among(*options.list):
                print(f"{run} {outcome.stop} after {outcome.evaluations:,}; " + "; ".join(findings),
                      flush=True)
    outcomes = [outcome for each in families.values() for outcome in each]
    if not outcomes:
        return
    print_table(name.capitalize(), {**families, "all": outcomes})
    for trait in filter(None, options.by.split(",")):
        groups = defaultdict(list)
        for outcome in outcomes:
            groups[str(outcome.traits.get(trait, "-"))].append(outcome)
        print_table(trait.capitalize(), dict(sorted(groups.items())))
    if name != "cases":
        print_targets(families)
    stops = Counter(outcome.stop for outcome in outcomes).most_common()
    print("Ends: " + ", ".join(f"{stop} {count}" for stop, count in stops) + ".")
    print(f"{time.monotonic() - began:.0f} s. Seconds in jobs: " + ", ".join(
        f"{family} {sum(outcome.seconds for outcome in each):.0f}"
        for family, each in families.items()) + ".")


def run_alone(daemon, options):
    problem = named_problem(options.run)
    job = solve(daemon, problem, options.remote, max_seconds=options.seconds)
    print(problem.traits)
    for row in daemon.iterations(job["id"], include_x=True) if "id" in job else []:
        x = row.pop("x", None)
        if x:
            row["true_gap"] = problem.sign * (problem.objective(np.array(x)).value
                                              - problem.optimum)
        print(" ".join(f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
                       for name, value in row.items()))
    result = job.get("result") or {}
    for name in ("x", "objective", "constraints", "stop_reason"):
        print(f"{name}: {json.dumps(result.get(name))}")
    for name in ("evaluations", "warnings", "error"):
        print(f"{name}: {json.dumps(job.get(name))}")
    print(f"optimum: {problem.optimum!r} at {problem.solution}")
    if result:
        print("truth at x:", *(each(np.array(result["x"]))
                               for each in [problem.objective, *problem.limits]))
    print(*examine(problem, job).among(*FINDINGS), sep="\n")


def print_spec(options):
    problem = named_problem(options.spec)
    with served(problem, options.remote) as spec:
        print(json.dumps(spec), flush=True)
        if problem.simulator:
            signal.pause()


def main():
    options = parse_options()
    if options.spec:
        return print_spec(options)
    with Daemon("--threads", options.jobs) as daemon:
        options.remote = options.remote or not has_simulators(daemon)
        if options.run:
            return run_alone(daemon, options)
        with multiprocessing.get_context("fork").Pool(options.jobs, adopt,
                                                      (daemon, options)) as pool:
            for name in SETS:
                run_set(pool, options, name)


if __name__ == "__main__":
    main()
