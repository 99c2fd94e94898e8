"""The measurements of docs/internals/shell.md. They take minutes, so `make bench` leaves them out.

Usage: make study-shell STUDY='levels|full-size|auto [OPTION]...'
"""

import argparse
import math
import os
import re
import statistics
import time
from pathlib import Path

import tailopt
from clients.shell.demo import (BUILD, area_error, common_sample, cvar, design_name, draw, evaluate,
                                shell_spec, start_worker, with_paper_settings)
from tests.support.daemon import Daemon

LEVELS = (0, 0.5, 0.75, 0.8, 0.9)
AREA_TOLERANCE = 0.0025


def run_job(daemon, spec):
    job = daemon.run(spec, seconds=math.inf)
    assert job["state"] == "succeeded", job["error"]
    return job


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def solves_in(daemon, job, evaluations=None):
    """Among its first evaluations, or all. The runs that give the area alone solve nothing."""
    runs = tailopt.Client(daemon.url).runs(job["id"])[:evaluations]
    return sum(run.simulator == "shell" for run in runs)


def savings(daemon, job):
    """The final sample size, and the share of solves saved against using it throughout."""
    rows = daemon.iterations(job["id"])
    final = rows[-1]["sample_size"]
    return final, 1 - solves_in(daemon, job) / (final * len(rows))


def study_levels(daemon, options):
    """sqp at the paper's settings for each level, and every design on one fresh sample."""
    mesh, sample = options.mesh or "20x20", common_sample()
    with start_worker(mesh) as worker:
        spec = shell_spec(mesh, [worker])
        designs = {"initial": [0.0] * spec["variables"][0]["size"]}
        before = evaluate(worker, "energy", designs["initial"], sample)
        job = run_job(daemon, with_paper_settings(spec, None))
        designs[design_name(None)] = job["result"]["x"]

        print(f"Medians (and ranges) over {options.seeds} seeds at {mesh}")
        print_row("Level", "Risk before", "Risk after", "Worst area", "Final sample", "Solves",
                  "Saved")
        for level in LEVELS:
            runs = []
            for seed in range(options.seeds):
                job = run_job(daemon, {**with_paper_settings(spec, level), "seed": seed})
                x = job["result"]["x"]
                designs.setdefault(design_name(level), x)
                runs.append((cvar(evaluate(worker, "energy", x, sample), level),
                             abs(area_error(worker, x)), solves_in(daemon, job),
                             *savings(daemon, job)))
            risks, areas, solves, finals, saved = zip(*runs)
            print_row(level, f"{cvar(before, level):.0f}", spread(risks, ".1f"),
                      f"{max(areas):.3%}", spread(finals, ".0f"), spread(solves, ".0f"),
                      spread(saved, ".0%"))
        compare(designs, worker, sample)
    del designs[design_name(0.8)]
    draw(designs, 3, BUILD / "shell-levels.png")


def spread(values, style):
    return f"{statistics.median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def compare(designs, worker, sample):
    print(f"\nThe designs of seed 0 on {len(sample)} fresh samples")
    print_row("Design", "Nominal", "Mean", *map(design_name, LEVELS[1:]), "CVaR 0.9 at 64x64")
    with start_worker("64x64") as fine:
        for name, x in designs.items():
            energies = evaluate(worker, "energy", x, sample)
            figures = [float(evaluate(worker, "energy", x, [[0, 0.05]])),
                       *(cvar(energies, level) for level in LEVELS),
                       cvar(evaluate(fine, "energy", x, common_sample(5, 100)), 0.9)]
            print_row(name, *(f"{figure:.1f}" for figure in figures))


def usage(program):
    """CPU seconds and peak resident megabytes so far."""
    folder = Path("/proc", str(program.process.pid))
    ticks = sum(map(int, (folder / "stat").read_text().split()[13:15]))
    peak = re.search(r"VmHWM:\s*(\d+)", (folder / "status").read_text())
    return ticks / os.sysconf("SC_CLK_TCK"), int(peak[1]) * 1024 / 1e6


def study_full_size(daemon, options):
    """Level 0.9 on one worker at the paper's size: 13,780 nodes against its 13,783."""
    mesh, sample = options.mesh or "129x105", common_sample(5, 200)
    with start_worker(mesh) as worker:
        began = time.monotonic()
        job = run_job(daemon, with_paper_settings(shell_spec(mesh, [worker]), 0.9))
        x, solves = job["result"]["x"], solves_in(daemon, job)
        final, saved = savings(daemon, job)
        print(f"{mesh}: {job['result']['iterations']} iterations, {solves} solves, final sample "
              f"{final}, {saved:.0%} saved, {time.monotonic() - began:.0f} s of wall time")
        for name, (seconds, peak) in [("worker", usage(worker)), ("daemon", usage(daemon))]:
            print(f"{name}: {seconds:.1f} s of CPU ({seconds / solves:.4f} a solve), {peak:.0f} MB")
        before, after = (cvar(evaluate(worker, "energy", design, sample), 0.9)
                         for design in ([0.0] * len(x), x))
        print(f"CVaR 0.9 from {before:.0f} to {after:.1f} J, area {area_error(worker, x):+.3%}")


def counted_run(daemon, mesh, settings):
    """Runs `settings(spec)` without validation; returns the job and the solves at the worker."""
    with start_worker(mesh) as worker:
        spec = settings(shell_spec(mesh, [worker]))
        job = run_job(daemon, {**spec, "validation": {"samples": 0}})
        return job, int(re.search(r"after (\d+) solves", worker.stop())[1])


def study_auto(daemon, options):
    """The solves after which auto, with no settings, stays below the median result of sqp."""
    mesh, sample, seeds = options.mesh or "20x20", common_sample(5, 200), range(options.seeds)
    designs = {}
    with start_worker(mesh) as judge:
        def judged(x):
            return cvar(evaluate(judge, "energy", x, sample), 0.9), abs(area_error(judge, x))

        target, cost = options.reference or sqp_reference(daemon, mesh, seeds, judged)
        print(f"\nauto against {target:.2f} J in {cost:.0f} solves")
        print_row("Seed", "Solves to match", "Solves in all", "CVaR 0.9", "Area", "Stop")
        needed = []
        for seed in seeds:
            job, solves = counted_run(daemon, mesh, lambda spec: {**spec, "seed": seed})
            rows = daemon.iterations(job["id"], include_x=True)
            trace = [judged(row["x"]) for row in rows]
            for row, (risk, area) in zip(rows if options.trace else [], trace):
                print(f"  {row['iteration']:4} N {row['sample_size']:4} evaluations "
                      f"{row['evaluations']:5} true {risk:8.2f} area {area:.3%}")
            above = max((k for k, (risk, _) in enumerate(trace) if not risk <= target), default=-1)
            match = next((k for k in range(above + 1, len(rows)) if trace[k][1] <= AREA_TOLERANCE),
                         None)
            # Charges the match with every solve that the worker made beyond the daemon's count.
            needed.append(math.inf if match is None else
                          solves_in(daemon, job, rows[match]["evaluations"])
                          + solves - solves_in(daemon, job))
            designs.setdefault("CVaR 0.9 by auto", job["result"]["x"])
            risk, area = judged(job["result"]["x"])
            print_row(seed, needed[-1], solves, f"{risk:.2f}", f"{area:.3%}",
                      job["result"]["stop_reason"])
        print(f"Median {statistics.median(needed):.0f} solves, "
              f"{statistics.median(needed) / cost:.2f} of those of sqp")
        if not options.reference:
            compare(designs, judge, common_sample())
            draw(designs, 1, BUILD / "shell-auto.png")


def sqp_reference(daemon, mesh, seeds, judged):
    print(f"sqp at {mesh}")
    print_row("Seed", "Solves", "CVaR 0.9", "Area")
    runs = []
    for seed in seeds:
        job, solves = counted_run(daemon, mesh,
                                  lambda spec: {**with_paper_settings(spec, 0.9), "seed": seed})
        risk, area = judged(job["result"]["x"])
        runs.append((risk, solves))
        print_row(seed, solves, f"{risk:.2f}", f"{area:.3%}")
    return map(statistics.median, zip(*runs))


def main():
    studies = {"levels": study_levels, "full-size": study_full_size, "auto": study_auto}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--mesh", metavar="AxB")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--reference", type=float, nargs=2, metavar=("JOULES", "SOLVES"),
                        help="auto: what sqp reached, instead of running it")
    parser.add_argument("--trace", action="store_true", help="auto: judge and print each iterate")
    options = parser.parse_args()
    with Daemon() as daemon:
        studies[options.study](daemon, options)


if __name__ == "__main__":
    main()
