"""A problem whose truth is known, in the one form that every family of them takes."""

from dataclasses import dataclass, field
from typing import Callable, NamedTuple, Optional


class Truth(NamedTuple):
    """Of the objective or a limit at some x, in the spec's units and sign."""
    value: float
    std: float = 0.0  # of the quantity under the measure
    blur: float = 0.0  # the most by which rounding, or the quadrature, may move the value


@dataclass
class Simulator:
    """`run(x, xi)` takes a row for each run, and gives an array for each output; NaN fails a run.

    `slopes` does the same for gradients in x. If `seeded`, the spec has no ξ of its own, and xi is
    one uniform number. The spec's models name an output as their whole formula. With `remote`,
    they become `remote` models even if the daemon has simulators.
    """
    outputs: list
    run: Callable
    slopes: Optional[Callable] = None
    seeded: bool = False
    remote: bool = False
    fields: dict = field(default_factory=dict)


@dataclass
class Problem:
    """`objective` and each of `limits`, in the spec's order, give the `Truth` at an x.

    A problem with several local optima has `polish`, which gives the one that lies below an x.
    One with an `accuracy` must stop in good time, that near its optimum and within its limits.
    """
    spec: dict
    objective: Callable
    optimum: float
    limits: list = field(default_factory=list)
    simulator: Optional[Simulator] = None
    polish: Optional[Callable] = None
    solution: Optional[list] = None
    accuracy: Optional[float] = None
    traits: dict = field(default_factory=dict)
    priced_spread: float = 0.0  # the limits' deviations, times their multipliers

    @property
    def sign(self):
        return -1 if self.spec["objective"].get("sense") == "maximize" else 1


def excess(constraint, value):
    """How far a value is beyond the limits of a spec's constraint, and the limit that decides."""
    sides = [(sign * (value - constraint[name]), constraint[name]) for name, sign in
             [("max", 1), ("radius", 1), ("min", -1), ("equals", 1), ("equals", -1)]
             if name in constraint]
    return max(sides)
