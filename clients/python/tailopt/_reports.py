"""The daemon's replies, typed. A figure that is not known is None."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Mapping, TypeVar

from ._connection import Error

T = TypeVar("T")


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


@dataclass(frozen=True)
class Dataset:
    id: str
    name: str
    columns: list[str]
    rows: int
    read_as: dict[str, Any]
    warnings: list[str]


def _read_result(reply: Mapping[str, Any]) -> Result:
    objective = reply.get("objective") or {}
    return build(
        Result, reply, x=reply.get("x", []), variables=reply.get("variables", {}),
        objective=build(Objective, objective, interval=_pair(objective.get("interval"))),
        loss=build(Loss, reply["loss"]) if reply.get("loss") else None,
        constraints=[build(Constraint, entry, interval=_pair(entry["interval"]))
                     for entry in reply.get("constraints", [])])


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
