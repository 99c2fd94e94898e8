"""Serves a problem's `Simulator` on loopback."""

import contextlib
import random

from tests.support.reliability.formulas import evaluate, slope
from tests.support.workers import MockSimulator


def _worker(simulator):
    def outputs(**inputs):
        dice = random.Random(repr(inputs))
        exact = {name: evaluate(formula, inputs) for name, formula in simulator.outputs.items()}
        return {name: float(f"{value * dice.gauss(1, simulator.noise):.{simulator.digits}g}")
                for name, value in exact.items()}

    def slopes(**inputs):
        return {name: {each: slope(formula, inputs, each) for each in inputs}
                for name, formula in simulator.outputs.items()}

    return MockSimulator(outputs, list(simulator.inputs), list(simulator.outputs),
                         slopes if simulator.gradients else None)


@contextlib.contextmanager
def served(problem):
    """The spec to submit, while the problem's simulator, if it has one, is being served."""
    simulator = problem.simulator
    if not simulator:
        yield problem.spec
        return
    with contextlib.closing(_worker(simulator)) as worker:
        yield {**problem.spec, "simulators": [{"urls": [worker.url], "inputs": simulator.inputs,
                                               "outputs": list(simulator.outputs)}]}
