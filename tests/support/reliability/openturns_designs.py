"""The baseline for designs: OpenTURNS's FORM for each limit's index, inside SciPy's SLSQP.

It has the savings that a practised user would give it. Equal inputs are one run, which gives all
outputs and, if they are analytic, their gradients. Each search for a design point starts from the
last one. An index's gradient in x comes from the design point, with no more searches. A limit that
is far from binding gets its mean-value index, from one run that all limits share.
"""

import time

import numpy as np
import openturns as ot
from scipy import optimize

from tests.support.reliability.designs import as_problem
from tests.support.reliability.examine import Outcome
from tests.support.reliability.formulas import (COMPLEX_STEP, evaluate, from_standard, names_in,
                                                slope)
from tests.support.reliability.problem import index_of

FAR = 2  # from the limit's index
COST_UNIT = 0.1  # of the cost at the start
FORM_TOLERANCE, COST_TOLERANCE, DIFFERENCE_STEP = 1e-3, 1e-4, 1e-7


def form(margin, start, solver, tolerance):
    """FORM's result for a function of standard normal inputs that fails above 0."""
    for set_error in (solver.setMaximumAbsoluteError, solver.setMaximumRelativeError,
                      solver.setMaximumResidualError, solver.setMaximumConstraintError):
        set_error(tolerance)
    algorithm = ot.FORM(solver, failure(margin), start)
    algorithm.run()
    return algorithm.getResult()


def failure(margin):
    inputs = ot.RandomVector(ot.Normal(margin.getInputDimension()))
    return ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Greater(), 0.0)


class _CountedSimulator:
    def __init__(self, formulas, analytic):
        self.formulas, self.analytic, self.runs = formulas, analytic, {}

    def outputs(self, inputs):
        key = tuple(inputs.values())
        if key not in self.runs:
            self.runs[key] = {name: evaluate(formula, inputs)
                              for name, formula in self.formulas.items()}
        return self.runs[key]

    def slope(self, inputs, output, name):
        if self.analytic:
            return slope(self.formulas[output], inputs, name)
        step = DIFFERENCE_STEP * max(abs(inputs[name]), 1)
        moved = self.outputs({**inputs, name: inputs[name] + step})
        return (moved[output] - self.outputs(inputs)[output]) / step


class _Limit:
    def __init__(self, design, formula, simulator):
        self.design, self.formula, self.simulator = design, formula, simulator
        self.origin = np.zeros(len(design.uncertainty))
        self.last_point, self.known = None, {}

    def _situation(self, x, u):
        values = {**self.design.named(x), **{law["name"]: from_standard(law, each)
                                             for law, each in zip(self.design.uncertainty, u)}}
        return values, {name: evaluate(formula, values)
                        for name, formula in self.design.simulator.inputs.items()}

    def value(self, x, u):
        values, inputs = self._situation(x, u)
        return evaluate(self.formula, {**values, **self.simulator.outputs(inputs)})

    def gradients(self, x, u):
        """In x and in u, by the chain rule through the simulator's own."""
        inputs = self._situation(x, u)[1]
        moved = np.r_[x, u][:, None] + COMPLEX_STEP * 1j * np.eye(len(x) + len(u))
        values, moved_inputs = self._situation(moved[:len(x)], moved[len(x):])
        outputs = {output: value + 1j * sum(self.simulator.slope(inputs, output, name) * each.imag
                                            for name, each in moved_inputs.items())
                   for output, value in self.simulator.outputs(inputs).items()
                   if output in names_in(self.formula)}
        return np.split(evaluate(self.formula, {**values, **outputs}).imag / COMPLEX_STEP, [len(x)])

    def _search(self, x, start, scale):
        margin = ot.PythonFunction(
            len(start), 1, lambda u: [self.value(x, np.array(u)) / scale],
            gradient=lambda u: self.gradients(x, np.array(u))[1][:, None] / scale)
        result = form(margin, start, ot.AbdoRackwitz(), FORM_TOLERANCE)
        self.last_point = np.array(result.getStandardSpaceDesignPoint())
        return result.getGeneralisedReliabilityIndex()

    def _first_order(self, x):
        in_x, in_u = self.gradients(x, self.origin)
        scale = np.linalg.norm(in_u)
        index = -self.value(x, self.origin) / scale
        if abs(index - index_of(self.design.allowed)) < FAR:
            guess = index * in_u / scale if self.last_point is None else self.last_point
            index = self._search(x, guess, scale)
            in_x, in_u = self.gradients(x, self.last_point)
        return index, -in_x / np.linalg.norm(in_u)

    def index_and_gradient(self, x):
        if tuple(x) not in self.known:
            self.known[tuple(x)] = self._first_order(x)
        return self.known[tuple(x)]


def _minimise(problem, limits):
    """In the unit box."""
    lower, start = problem.variables("lower"), problem.variables("start")
    span, wanted = problem.variables("upper") - lower, index_of(problem.chances[0].allowed)
    unit = COST_UNIT * problem.cost(start)

    def condition(limit):
        return {"type": "ineq",
                "fun": lambda y: limit.index_and_gradient(lower + span * y)[0] - wanted,
                "jac": lambda y: limit.index_and_gradient(lower + span * y)[1] * span}

    found = optimize.minimize(lambda y: problem.cost(lower + span * y) / unit,
                              (start - lower) / span, method="SLSQP", bounds=[(0, 1)] * len(start),
                              constraints=list(map(condition, limits)),
                              options={"ftol": COST_TOLERANCE})
    return lower + span * found.x, found.success


def optimise(design, analytic):
    problem, began = as_problem(design), time.monotonic()
    simulator = _CountedSimulator(design.simulator.outputs, analytic)
    x, success = _minimise(problem, [_Limit(design, limit, simulator)
                                     for limit, _ in design.limits])
    outcome = Outcome("converged" if success else "stalled", time.monotonic() - began,
                      len(simulator.runs), 0, problem.excess_cost(x), problem.overshoot(x))
    outcome.tally("converged", success)
    return outcome
