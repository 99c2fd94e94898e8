"""Runs a problem through the daemon, and holds each of the job's claims against the truth."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tests.support.claims.problem import excess
from tests.support.claims.worker import served

FAULTS = {
    "miss": "`converged`, and further from the optimum than its tolerance",
    "miss10": "the same, by ten times",
    "outside": "`converged`, with a limit passed by twice its allowance",
    "loose": "a default tolerance above a tenth of the true deviation of the Lagrangian",
    "gap": "a gap that is less than the true one",
    "met": "`met`, with the limit passed by twice its allowance",
    "violated": "`violated`, of a limit that holds",
    "infeasible": "the error `infeasible`",
    "unbounded": "the error `unbounded`",
    "wrong": "a kept case that does not stop at its optimum",
    "failed": "any other error, or a refusal",
}
SHORTFALLS = {
    "unconverged": "any other stop than `converged`",
    "unmet": "a limit that is not `met`",
    "uncovered": "an interval that misses the true value",
}


@dataclass
class Outcome:
    """`counts` has the findings by kind, and how many claims of each kind were made."""
    stop: str
    traits: dict
    evaluations: int = 0
    seconds: float = 0.0
    counts: Counter = field(default_factory=lambda: Counter(runs=1))
    findings: list = field(default_factory=list)

    def find(self, kind, detail):
        self.counts[kind] += 1
        self.findings.append((kind, detail))

    @property
    def solved(self):
        return self.stop == "converged" and not self.counts["unmet"]

    def among(self, *kinds):
        return [f"{kind}: {detail}" for kind, detail in self.findings if kind in kinds]


def has_simulators(daemon):
    """A daemon that does not know the field names it as the fault."""
    reply = daemon.post("/v1/jobs", {"simulators": []})
    return not any(fault["pointer"] == "/simulators" and "unknown" in fault["detail"].lower()
                   for fault in reply.expect(422)["errors"])


def solve(daemon, problem, remote=False, **stop):
    """The ended job. A refused spec gives a job with only an error."""
    with served(problem, remote) as spec:
        spec["stop"] = {**spec.get("stop", {}), **stop}
        reply = daemon.post("/v1/jobs", spec)
        if reply.status == 422:
            return {"error": {"code": "refused", "detail": str(reply.json()["errors"])}}
        return daemon.wait(reply.expect(201)["id"], 3600)


def examine(problem, job):
    """Every problem here is feasible and bounded, so any error is a fault."""
    evaluations = job.get("evaluations", {}).get("values", 0)
    if job["error"]:
        code = job["error"]["code"]
        outcome = Outcome(code, problem.traits, evaluations)
        outcome.find(code if code in FAULTS else "failed", f"{code}: {job['error']['detail']}")
        outcome.counts["limits"] += len(problem.limits)
        return outcome
    result = job["result"]
    outcome = Outcome(result["stop_reason"], problem.traits, evaluations)
    x = np.array(result["x"], dtype=float)
    with np.errstate(all="ignore"):
        truth = problem.objective(x)
        _examine_interval(outcome, "objective", result["objective"], truth)
        if outcome.stop != "completed":
            _examine_optimality(outcome, problem, result["objective"], truth, x)
        for stated, reported, limit in zip(problem.spec.get("constraints", []),
                                           result["constraints"], problem.limits, strict=True):
            _examine_limit(outcome, stated, reported, limit(x), problem.accuracy is not None)
    return outcome


def _examine_optimality(outcome, problem, reported, truth, x):
    gap, tolerance = reported.get("gap"), reported.get("tolerance") or 0
    converged = outcome.stop == "converged"
    claimed = converged or gap is not None or problem.accuracy
    optimum = problem.polish(x) if problem.polish and claimed else problem.optimum
    distance = problem.sign * (truth.value - optimum)
    least = distance - 2 * truth.blur
    asked = problem.spec.get("stop", {}).get("tolerance")
    tolerance = tolerance if asked is None else min(asked, tolerance)
    detail = (f"{distance:.3g} from the optimum, tolerance {tolerance:.3g}, "
              f"gap {'null' if gap is None else format(gap, '.3g')}")
    if converged:
        outcome.counts["converged"] += 1
        for kind, times in (("miss", 1), ("miss10", 10)):
            if not least <= times * tolerance:
                outcome.find(kind, detail)
        if asked is None and truth.blur < truth.std < 10 * tolerance - problem.priced_spread:
            outcome.find("loose", f"{detail}, deviation {truth.std:.3g}")
    else:
        outcome.find("unconverged", detail)
    idled = outcome.stop in ("max_iterations", "max_seconds")
    if problem.accuracy and (idled or not abs(distance) <= problem.accuracy):
        outcome.find("wrong", detail)
    if gap is not None:
        outcome.counts["gaps"] += 1
        if not least <= gap:
            outcome.find("gap", detail)


def _examine_limit(outcome, stated, reported, truth, must_hold):
    verdict = reported.get("verdict") or ("met" if reported["satisfied"] else "violated")
    beyond, limit = excess(stated, truth.value)
    allowance = 0.05 * truth.std or 1e-5 * (abs(limit) or 1)
    allowance = min(allowance, reported.get("allowance") or np.inf)
    detail = (f"{reported['name']} is {verdict}, and truly {beyond:+.3g} beyond its limit, "
              f"allowance {allowance:.3g}")
    outcome.counts["limits"] += 1
    if verdict == "met":
        outcome.counts["limits met"] += 1
    else:
        outcome.find("unmet", detail)
    if not beyond - truth.blur <= 2 * allowance:
        if verdict == "met" or reported["satisfied"]:
            outcome.find("met", detail)
        if outcome.stop == "converged":
            outcome.find("outside", detail)
    if must_hold and not beyond - truth.blur <= allowance:
        outcome.find("wrong", detail)
    if verdict == "violated" and beyond + truth.blur <= 0:
        outcome.find("violated", detail)
    _examine_interval(outcome, reported["name"], reported, truth)


def _examine_interval(outcome, name, reported, truth):
    """One that misses always counts. One that covers does not if it is exact, or mostly blur."""
    interval = reported.get("interval")
    if not interval or None in interval:
        return
    low, high = interval
    if not low - truth.blur <= truth.value <= high + truth.blur:
        outcome.counts["intervals"] += 1
        outcome.find("uncovered", f"{name} is {truth.value:.10g}, not in [{low:.10g}, {high:.10g}]")
    elif truth.std and high - low > 10 * truth.blur:
        outcome.counts["intervals"] += 1
