"""Runs a problem of reliability through the daemon, and holds its claims against the truth."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tests.support.reliability.worker import served

INDEX_SLACK = 0.1  # twice the allowance, for a normal quantity
COST_BLUR, CHANCE_BLUR = 1e-7, 1e-4  # relative errors that the truths may have
NEGLIGIBLE = 1e-3  # of a limit's probability; the intervals of smaller ones are not examined

FAULTS = {
    "miss": "`converged`, and further from the local optimum than its tolerance",
    "gap": "a gap that is less than the true one",
    "met": f"`met`, with a true reliability index over {INDEX_SLACK} below the limit's",
    "outside": "`converged`, with such an index",
    "violated": "`violated`, of a limit that holds",
    "infeasible": "the error `infeasible`",
    "failed": "any other error, or a refusal",
}
SHORTFALLS = {
    "unconverged": "any other stop than `converged`",
    "unmet": "a chance limit that is not `met`",
    "costly": "an objective over 0.2% worse than the best optimum",
    "unsafe": "a true probability over 1.1 times its limit",
    "inexact": "an event's estimate that is over 10% off",
    "uncovered": "an interval that misses the true probability or objective",
}


class Estimate(NamedTuple):
    """Of an event's probability, with its 95% interval, as multiples of the truth."""
    value: float = np.inf
    low: float = np.nan
    high: float = np.nan

    @property
    def error(self):
        return abs(self.value - 1)

    @property
    def covers(self):
        return self.low - CHANCE_BLUR <= 1 <= self.high + CHANCE_BLUR


@dataclass
class Outcome:
    """`counts` has the findings by kind, and how many claims of each kind were made."""
    stop: str = "completed"
    seconds: float = 0.0
    evaluations: int = 0
    validation: int = 0
    excess_cost: float = np.nan
    overshoot: float = np.nan
    estimate: Estimate = Estimate()
    counts: Counter = field(default_factory=Counter)
    findings: list = field(default_factory=list)

    def check(self, kind, holds, detail):
        if not holds:
            self.counts[kind] += 1
            self.findings.append((kind, detail))

    def tally(self, claim, holds):
        self.counts.update({claim: 1, f"{claim} held": int(holds)})
        return holds

    def among(self, kinds):
        return [f"{kind}: {detail}" for kind, detail in self.findings if kind in kinds]


def solve(daemon, problem, max_seconds):
    """The ended job, with its `wall_seconds`. A refused spec gives a job with only an error."""
    with served(problem) as spec:
        began = time.monotonic()
        stop = {**spec.get("stop", {}), "max_seconds": max_seconds}
        reply = daemon.post("/v1/jobs", {**spec, "stop": stop})
        job = ({"error": {"code": "refused", "detail": str(reply.json()["errors"][0])}}
               if reply.status == 422 else daemon.wait(reply.expect(201)["id"], 3600))
        return {**job, "wall_seconds": time.monotonic() - began}


def examine(problem, job):
    """Every problem here is feasible and bounded, so any error is a fault."""
    spent, error, result = job.get("evaluations", {}), job["error"], job.get("result")
    outcome = Outcome(error["code"] if error else result["stop_reason"], job["wall_seconds"],
                      spent.get("values", 0), spent.get("validation", 0))
    outcome.tally("converged", outcome.stop == "converged")
    if error:
        outcome.check(outcome.stop if outcome.stop in FAULTS else "failed", False, error["detail"])
        outcome.counts["limit"] += len(problem.chances)
    elif problem.spec.get("task") == "evaluate":
        _examine_event(outcome, problem.chances[0].allowed, result["constraints"][0])
    else:
        _examine_design(outcome, problem, result)
    return outcome


def _probability(reported):
    """The estimate and the interval's ends, with NaN for what is not reported."""
    stated = reported.get("failure_probability") or {}
    return np.array([stated.get("estimate"), *(stated.get("interval") or [None, None])], float)


def _examine_event(outcome, truth, reported):
    ratios = _probability(reported) / truth
    if not np.isnan(ratios[0]):
        outcome.estimate = Estimate(*ratios)
    detail = "{:.3f} [{:.3f}, {:.3f}] of the truth".format(*ratios)
    outcome.check("inexact", outcome.estimate.error <= 0.1, detail)
    outcome.check("uncovered", outcome.estimate.covers, detail)


def _examine_design(outcome, problem, result):
    x = np.array(result["x"], dtype=float)
    outcome.excess_cost, outcome.overshoot = problem.excess_cost(x), problem.overshoot(x)
    outcome.check("costly", outcome.excess_cost <= 0.002, f"{outcome.excess_cost:+.2%}")
    outcome.check("unsafe", not outcome.overshoot > 1.1, f"{outcome.overshoot:.3g} times")
    _examine_optimality(outcome, problem, result["objective"], x)
    _examine_objective_interval(outcome, result["objective"].get("interval"), problem.cost(x))
    for chance, reported in zip(problem.chances, result["constraints"]):
        _examine_limit(outcome, chance, reported, x)


def _examine_optimality(outcome, problem, reported, x):
    gap, tolerance = reported.get("gap"), reported.get("tolerance") or 0
    converged = outcome.stop == "converged"
    local = problem.polish and (converged or gap is not None)
    optimum = problem.cost(problem.polish(x)) if local else problem.optimum
    distance = problem.sign * (problem.cost(x) - optimum)
    least = distance - COST_BLUR * abs(optimum)
    detail = (f"{distance:.3g} from the optimum, tolerance {tolerance:.3g}, "
              f"gap {'null' if gap is None else format(gap, '.3g')}")
    outcome.check("unconverged", converged, detail)
    outcome.check("miss", not converged or least <= tolerance, detail)
    outcome.check("gap", gap is None or least <= gap, detail)


def _examine_objective_interval(outcome, interval, truth):
    """One that misses always counts. One that covers does not if it is exact."""
    low, high = np.array(interval or [None, None], float)
    blur = COST_BLUR * abs(truth)
    covers = not (truth < low - blur or truth > high + blur)
    if high - low > blur or not covers:
        outcome.check("uncovered", outcome.tally("objective interval", covers),
                      f"the objective is {truth:.8g}, not in [{low:.8g}, {high:.8g}]")


def _examine_limit(outcome, chance, reported, x):
    truth, verdict = chance.at(x), reported["verdict"]
    near_enough = chance.spare_index(x) >= -INDEX_SLACK
    detail = f"{reported['name']} is {verdict}, truly {truth:.4g} of {chance.allowed:.4g} allowed"
    outcome.check("unmet", outcome.tally("limit", verdict == "met"), detail)
    outcome.check("met", verdict != "met" or near_enough, detail)
    outcome.check("outside", outcome.stop != "converged" or near_enough, detail)
    outcome.check("violated", verdict != "violated" or truth > chance.allowed, detail)
    if truth > NEGLIGIBLE * chance.allowed:
        stated = _probability(reported)
        outcome.check("uncovered", outcome.tally("interval", Estimate(*stated / truth).covers),
                      f"{detail}, not in [{stated[1]:.4g}, {stated[2]:.4g}]")
