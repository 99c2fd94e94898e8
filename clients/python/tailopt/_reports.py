"""The daemon's replies, typed. A figure that is not known is None."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any, Mapping, TypeVar

from ._connection import Error

T = TypeVar("T")
MOST_INPUTS_SHOWN = 4


def build(kind: type[T], reply: Mapping[str, Any], **members: Any) -> T:
    """Fills a dataclass from a reply, whose unknown members a later daemon may have added."""
    described: Any = kind
    return kind(**{**{item.name: reply.get(item.name) for item in fields(described)}, **members})


def _pair(interval: list[float] | None) -> tuple[float, float] | None:
    return None if interval is None else (interval[0], interval[1])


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
        names = list(self.shares)[:MOST_INPUTS_SHOWN]
        shares = [f"{name} {self.shares[name]:.0%}" for name in names]
        if len(self.shares) > len(names):
            shares.append(f"{len(self.shares) - len(names)} more")
        inputs = ", ".join(f"{name} = {self.case[name]:.5g}" for name in names)
        return (f"<Drivers of {self.term}: {', '.join(shares)}; typical "
                f"{'failure' if self.fails else 'bad case'}: {self.value:.5g}, at {inputs}>")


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


def _read_result(reply: Mapping[str, Any]) -> Result:
    objective = reply.get("objective") or {}
    return build(
        Result, reply, x=reply.get("x", []), variables=reply.get("variables", {}),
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

    @property
    def ended(self) -> bool:
        return self.state in ("succeeded", "failed", "cancelled")

    @property
    def result(self) -> Result:
        """The answer, or the last iterate of a job that stopped early."""
        if self.json["result"] is None:
            raise Error(f"job {self.id} has no result; its state is {self.state}")
        return _read_result(self.json["result"])


def read_job(reply: dict[str, Any]) -> Job:
    counts = {"failed": 0, "reused": 0, **reply["evaluations"]}  # an older daemon has neither
    return build(Job, reply, evaluations=build(Evaluations, counts), json=reply)


class JobFailed(Error):
    """A job that was run to its end has failed, or was cancelled."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        error = self.job.error
        reason = f"failed ({error['code']}): {error['detail']}" if error else "was cancelled"
        return f"job {self.job.id} {reason}"
