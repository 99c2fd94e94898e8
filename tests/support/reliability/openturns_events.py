"""The baselines for events: OpenTURNS's estimators, with about as many runs as tailopt has.

Like a simulator, the event gives only values: FORM takes forward differences, which count, and a
system's modes are not known apart, which rules out SystemFORM. Restarts find the several design
points of a series system; on a parallel one, FORM stops short of the kink.
"""

import contextlib
import time

import numpy as np
import openturns as ot

from tests.support.reliability.events import POINTS
from tests.support.reliability.examine import Estimate, Outcome
from tests.support.reliability.formulas import evaluate
from tests.support.reliability.openturns_designs import failure, form

FORM_TOLERANCE, DIFFERENCE_STEP = 1e-2, 1e-6
RESTARTS, RESTART_RUNS = 40, POINTS // 3
SEARCH_RUNS, START_RADIUS = POINTS // 4, 2
SUBSET_BLOCK = 10  # as good as the default of 1, and quicker; larger ones shorten the chains
LAWS = {
    "normal": lambda law: ot.Normal(law["mean"], law["std"]),
    "lognormal": lambda law: ot.LogNormal(law["mu"], law["sigma"]),
    "exponential": lambda law: ot.Exponential(law["rate"]),
    "gumbel": lambda law: ot.Gumbel(law["scale"], law["location"]),
    "weibull": lambda law: ot.WeibullMin(law["scale"], law["shape"]),
    "uniform": lambda law: ot.Uniform(law["lower"], law["upper"]),
    "student_t": lambda law: ot.Student(law["df"]),
}
GAVE_UP = (RuntimeError, TypeError, ValueError)  # as which OpenTURNS raises its exceptions


class _Margin:
    """The event as a function of standard normal inputs, which fails above 0 and counts runs."""

    def __init__(self, problem):
        self.blocks, self.limit = problem.spec["uncertainty"], problem.spec["constraints"][0]
        constants = {"t": problem.solution[0], **self.limit["model"].get("constants", {})}
        self.known = {name: np.array(value) for name, value in constants.items()}
        self.sizes = [law.get("size", 1) for law in self.blocks]
        self.size, self.runs, self.seen = sum(self.sizes), 0, {}
        self.to_physical = ot.ComposedDistribution(
            [LAWS[law["distribution"]](law) for law, size in zip(self.blocks, self.sizes)
             for _ in range(size)]).getInverseIsoProbabilisticTransformation()

    def _values(self, points):
        self.runs += len(points)
        parts = np.split(np.array(self.to_physical(points)).T, np.cumsum(self.sizes)[:-1])
        values = {law["name"]: part if len(part) > 1 else part[0]
                  for law, part in zip(self.blocks, parts)}
        f = evaluate(self.limit["model"]["formula"], {**self.known, **values})
        return np.maximum(f - self.limit["max"], self.limit.get("min", -np.inf) - f)[:, None]

    def _value(self, u):
        if tuple(u) not in self.seen:
            self.seen[tuple(u)] = self._values(np.array([u]))[0]
        return self.seen[tuple(u)]

    def _gradient(self, u):
        moved = self._values(np.array(u) + DIFFERENCE_STEP * np.eye(self.size))
        return (moved - self._value(u)) / DIFFERENCE_STEP

    def for_sampling(self):
        return ot.PythonFunction(self.size, 1, func_sample=lambda u: self._values(np.array(u)))

    def for_searching(self, start):
        """Scaled to a slope of 1 at the start, which gives FORM's tolerances their meaning."""
        scale = np.linalg.norm(self._gradient(start)) or 1
        return ot.PythonFunction(self.size, 1, lambda u: self._value(u) / scale,
                                 gradient=lambda u: self._gradient(u) / scale)


def _search(margin, start):
    """By gradients or, where a kink defeats them, by COBYLA. None if both fail."""
    for solver, iterations in ((ot.AbdoRackwitz(), SEARCH_RUNS // (margin.size + 2)),
                               (ot.Cobyla(), SEARCH_RUNS)):
        solver.setMaximumIterationNumber(iterations)
        solver.setMaximumEvaluationNumber(SEARCH_RUNS)
        with contextlib.suppress(*GAVE_UP):
            result = form(margin.for_searching(start), start, solver, FORM_TOLERANCE)
            return np.array(result.getStandardSpaceDesignPoint())
    return None


def _design_points(margin, searches):
    """Those of so many searches that succeed, from random starts; each point is listed once."""
    points = []
    while searches and margin.runs < (RESTART_RUNS if points else POINTS // 2):
        start = np.array(ot.Normal(margin.size).getRealization())
        point = _search(margin, START_RADIUS * start / np.sqrt(margin.size))
        searches -= point is not None
        if point is not None and all(np.linalg.norm(point - other) > 1 for other in points):
            points.append(point)
    return points


def _simulate(algorithm, points, block):
    algorithm.setMaximumOuterSampling(points // block)
    algorithm.setBlockSize(block)
    algorithm.run()
    return algorithm.getResult()


def importance_sampling(margin, _, searches=1):
    """Unit normals at the design points, in the shares of their first-order probabilities."""
    points = _design_points(margin, searches)
    shares = [max(ot.DistFunc.pNormal(-np.linalg.norm(point)), 1e-300) for point in points]
    density = ot.Mixture([ot.Normal(point, [1.0] * margin.size) for point in points], shares)
    algorithm = ot.ProbabilitySimulationAlgorithm(failure(margin.for_sampling()),
                                                  ot.ImportanceSamplingExperiment(density))
    left = max(POINTS - margin.runs, 1)
    return _simulate(algorithm, left, left)


def subset_sampling(margin, probability):
    """The levels' size is set from the true probability, so that they spend the runs."""
    levels = 0.5 - np.log10(probability)
    return _simulate(ot.SubsetSampling(failure(margin.for_sampling())), round(POINTS / levels),
                     SUBSET_BLOCK)


METHODS = {"FORM + IS": importance_sampling,
           "restarted FORM + IS": lambda *given: importance_sampling(*given, searches=RESTARTS),
           "subset": subset_sampling}


def estimate(problem, method):
    """A method that gives up has an infinite error."""
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(problem.spec["seed"])
    margin, truth, outcome = _Margin(problem), problem.chances[0].allowed, Outcome()
    began = time.monotonic()
    with contextlib.suppress(*GAVE_UP), np.errstate(all="ignore"):
        result = METHODS[method](margin, truth)
        value, reach = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
        outcome.estimate = Estimate(*np.array([value, value - reach, value + reach]) / truth)
    outcome.seconds, outcome.validation = time.monotonic() - began, margin.runs
    return outcome
