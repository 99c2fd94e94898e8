"""The daemon's replies, typed. A figure that is not known is None."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass, field, fields
from typing import Any, Mapping, TypeVar

from ._connection import Error

T = TypeVar("T")
MOST_INPUTS_SHOWN = 4
MOST_VARIABLES_SHOWN = 20


def build(kind: type[T], reply: Mapping[str, Any], **members: Any) -> T:
    """Fills a dataclass from a reply, whose unknown members a later daemon may have added."""
    described: Any = kind
    return kind(**{**{item.name: reply.get(item.name) for item in fields(described)}, **members})


def _pair(interval: list[float] | None) -> tuple[float, float] | None:
    return None if interval is None else (interval[0], interval[1])


def _estimate(value: float | None, interval: tuple[float, float] | None) -> str:
    """With enough digits to tell the ends of the interval apart."""
    if value is None:
        return "unknown"
    if interval is None or not 0 < interval[1] - interval[0] < math.inf:
        return f"{value:.7g}"
    low, high = interval
    digits = min(max(math.ceil(math.log10(max(-low, high) / (high - low))) + 2, 3), 15)
    return f"{value:.{digits}g} (95%: {low:.{digits}g} to {high:.{digits}g})"


@dataclass(frozen=True)
class Summary:
    """The answer in the daemon's words."""

    decision: str
    confidence: str

    def __str__(self) -> str:
        return f"{self.decision}. {self.confidence}"


@dataclass(frozen=True)
class Objective:
    estimate: float | None
    standard_error: float | None
    interval: tuple[float, float] | None
    gap: float | None
    tolerance: float | None


@dataclass(frozen=True)
class Loss:
    mean: float
    std: float | None
    level: float
    value_at_risk: float
    cvar: float
    histogram: dict[str, list[float]] | None = field(repr=False)


@dataclass(frozen=True)
class Chance:
    """A failure probability, or its reliability index, which is infinite for 0 and for 1."""

    estimate: float
    interval: tuple[float, float] | None
    limit: float | None


@dataclass(frozen=True)
class Drivers:
    """The random inputs' shares in a term's bad tail, largest first, and a typical case from it."""

    term: str
    shares: dict[str, float]
    case: dict[str, float]
    value: float
    fails: bool

    def __repr__(self) -> str:
        return f"<Drivers of {self._describe()}>"

    def _describe(self) -> str:
        names = list(self.shares)[:MOST_INPUTS_SHOWN]
        shares = [f"{name} {self.shares[name]:.0%}" for name in names]
        if len(self.shares) > len(names):
            shares.append(f"{len(self.shares) - len(names)} more")
        inputs = ", ".join(f"{name} = {self.case[name]:.5g}" for name in names)
        return (f"{self.term}: {', '.join(shares)}; typical "
                f"{'failure' if self.fails else 'bad case'}: {self.value:.5g}, at {inputs}")


@dataclass(frozen=True)
class Constraint:
    """`verdict` is met, violated or undecided, so `satisfied` is false for two reasons."""

    name: str
    value: float | None
    standard_error: float | None
    interval: tuple[float, float] | None
    satisfied: bool | None
    binding: bool
    multiplier: float | None
    verdict: str | None = None
    allowance: float | None = None
    failure_probability: Chance | None = None
    reliability_index: Chance | None = None

    def _describe(self) -> str:
        """A job that ended under release 1.0 has only `satisfied`."""
        verdict = self.verdict or {True: "met", False: "violated", None: "unknown"}[self.satisfied]
        parts, chance = [f"{self.name}: {verdict}"], self.failure_probability
        if chance is None or chance.limit is None:
            parts.append(f"value {_estimate(self.value, self.interval)}")
        if chance:
            parts.append(f"failure probability {_estimate(chance.estimate, chance.interval)}"
                         + ("" if chance.limit is None else f", limit {chance.limit:.3g}"))
        return "; ".join(parts)


def _design(variables: Mapping[str, Any]) -> str:
    """The first of some variables, or blocks of them."""
    shown = [f"{name} = {value:.7g}" if isinstance(value, (int, float))
             else f"{name} = {reprlib.repr(value)}"
             for name, value in list(variables.items())[:MOST_VARIABLES_SHOWN]]
    return ", ".join(shown + ["..."] * (len(variables) > len(shown))) or "not in this reply"


@dataclass(frozen=True)
class Result:
    x: list[float] = field(repr=False)
    variables: dict[str, Any]
    objective: Objective
    loss: Loss | None
    constraints: list[Constraint]
    stop_reason: str | None
    iterations: int
    gradient_check: dict[str, Any] | None
    drivers: list[Drivers] = field(default_factory=list)
    method: str | None = None
    summary: Summary | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return "\n".join([*self._answer(), *self._figures()])

    def _answer(self) -> list[str]:
        """The design, its limits, what drives the tail, and how sure all that is."""
        doubts = [f"How sure: {self.summary.confidence}"] if self.summary else []
        if self.gradient_check:
            return [f"Gradient check: {'passed' if self.gradient_check['passed'] else 'failed'}",
                    *doubts]
        design = self.summary.decision if self.summary else _design(self.variables)
        return [f"Design: {design}", *(f"Limit {each._describe()}" for each in self.constraints),
                *(f"Tail of {each._describe()}" for each in self.drivers), *doubts]

    def _figures(self) -> list[str]:
        objective = _estimate(self.objective.estimate, self.objective.interval)
        return [] if self.gradient_check else [
            f"Objective: {objective}",
            f"Search: {self.stop_reason or 'unfinished'} after {self.iterations} iterations"
            + (f", by the method {self.method}" if self.method else "")]


@dataclass(frozen=True)
class Evaluations:
    values: int
    gradients: int
    validation: int
    dropped: int
    failed: int = 0
    reused: int = 0


@dataclass(frozen=True)
class Run:
    """One run of a simulator. A value is a number or a list; a failed run has no outputs."""

    simulator: str
    inputs: dict[str, Any]
    seed: int | None
    outputs: dict[str, Any] | None
    error: str | None
    seconds: float | None
    worker: str | None
    phase: str


@dataclass(frozen=True)
class Iteration:
    iteration: int
    sample_size: int
    evaluations: int
    objective: float | None
    standard_error: float | None
    gap: float | None
    reduced_gradient_norm: float | None
    test_ratio: float | None
    step: float | None
    constraint_violation: float | None
    seconds: float
    x: list[float] | None = field(repr=False)
    note: str | None = None


@dataclass(frozen=True)
class Dataset:
    id: str
    name: str
    columns: list[str]
    rows: int
    read_as: dict[str, Any]
    warnings: list[str]


def _read_index(reply: Mapping[str, Any], probability: Chance) -> Chance:
    """JSON has null for an infinite index; the probability behind it gives the sign."""
    def signed(index: float | None, chance: float) -> float:
        return math.copysign(math.inf, 0.5 - chance) if index is None else index

    ends, chances = reply["interval"], probability.interval
    interval = ends and chances and (signed(ends[0], chances[1]), signed(ends[1], chances[0]))
    return Chance(signed(reply["estimate"], probability.estimate), interval, reply.get("limit"))


def _read_constraint(reply: Mapping[str, Any]) -> Constraint:
    probability, index = reply.get("failure_probability"), reply.get("reliability_index")
    chance = probability and build(Chance, probability, interval=_pair(probability["interval"]))
    return build(Constraint, reply, interval=_pair(reply["interval"]), failure_probability=chance,
                 reliability_index=chance and index and _read_index(index, chance))


def _read_result(reply: Mapping[str, Any], summary: Summary | None) -> Result:
    objective = reply.get("objective") or {}
    return build(
        Result, reply, summary=summary, x=reply.get("x", []),
        variables=reply.get("variables", {}),
        objective=build(Objective, objective, interval=_pair(objective.get("interval"))),
        loss=build(Loss, reply["loss"]) if reply.get("loss") else None,
        constraints=[_read_constraint(entry) for entry in reply.get("constraints", [])],
        drivers=[build(Drivers, entry) for entry in reply.get("drivers", [])])


@dataclass(frozen=True)
class Job:
    """A job as it was when it was fetched. `json` is the daemon's whole reply."""

    id: str
    name: str
    state: str
    evaluations: Evaluations
    warnings: list[str]
    error: dict[str, str] | None
    json: dict[str, Any] = field(repr=False)
    summary: Summary | None = None

    def __str__(self) -> str:
        lines = [f"Job {self.id}{f' ({self.name})' if self.name else ''}: {self.state}"]
        if self.error:
            lines.append(f"Error: {self.error['detail']}")
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        if self.json["result"] is None:
            return "\n".join([*lines, *self._progress(), *warnings])
        result = self.result
        return "\n".join([*lines, *result._answer(), *warnings, *result._figures()])

    def _progress(self) -> list[str]:
        design, waiting = map(self.json["progress"].get, ("variables", "waiting"))
        return [*([f"Current design: {_design(design)}"] if design else []),
                *([f"Held up: {waiting}"] if waiting else [])]

    @property
    def ended(self) -> bool:
        return self.state in ("succeeded", "failed", "cancelled")

    @property
    def result(self) -> Result:
        """The answer, or the last iterate of a job that stopped early."""
        if self.json["result"] is None:
            raise Error(f"job {self.id} has no result; its state is {self.state}")
        return _read_result(self.json["result"], self.summary)


def read_job(reply: dict[str, Any]) -> Job:
    counts = {"failed": 0, "reused": 0, **reply["evaluations"]}  # an older daemon has neither
    summary = build(Summary, reply["summary"]) if reply.get("summary") else None
    return build(Job, reply, evaluations=build(Evaluations, counts), json=reply, summary=summary)


class JobFailed(Error):
    """A job that was run to its end has failed, or was cancelled."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        error = self.job.error
        reason = f"failed ({error['code']}): {error['detail']}" if error else "was cancelled"
        return f"job {self.job.id} {reason}"
