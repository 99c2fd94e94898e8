"""Serves a problem's `Simulator` on loopback, with exact gradients."""

import contextlib

from tests.support.reliability.formulas import evaluate, slope
from tests.support.workers import MockSimulator


def _worker(simulator):
    def outputs(**inputs):
        return {name: evaluate(formula, inputs) for name, formula in simulator.outputs.items()}

    def slopes(**inputs):
        return {name: {each: slope(formula, inputs, each) for each in inputs}
                for name, formula in simulator.outputs.items()}

    return MockSimulator(outputs, list(simulator.inputs), list(simulator.outputs), slopes)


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
