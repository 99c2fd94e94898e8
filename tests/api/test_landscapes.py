"""Shapes of f that mislead slopes or scales, each with its optimum in closed form."""

import numpy as np
import pytest

from tests.support.claims.cases import close, stated
from tests.support.claims.examine import solve
from tests.support.claims.problem import Problem, Simulator
from tests.support.claims.reference import evaluate
from tests.support.daemon import PATIENCE


def exact(formula, **sides):
    return {"model": {"formula": formula}, **sides}


@pytest.mark.parametrize("formula, variables, limits, optimum", [
    pytest.param("x[0]^2 - x[1]^2 + x[1]^4", {"start": [1, 0]}, [], -0.25, id="saddle"),
    pytest.param("x[0]", {"start": [1, 0]}, [exact("sum(x^2)", equals=1)], -1, id="circle-top"),
    pytest.param("-exp(-sum((x - 8)^2))", {"start": [0, 0], "lower": -10, "upper": 10}, [], -1,
                 id="far-bell"),
    pytest.param("(x[0] - 1)^2 + (x[1] - 2)^2 + 1e9 * max(4 - sum(x), 0)^2", {"start": [0, 0]}, [],
                 0.5, id="cliff"),
    pytest.param("x[0] + 2 * x[1] + 3 * x[2]", {"start": [0, 0, 0], "lower": 0},
                 [exact("min(x[0], 2 * x[1], 4 * x[2])", min=4)], 11, id="kinked-limit")])
def test_a_formula_reaches_its_optimum(daemon, formula, variables, limits, optimum):
    job = daemon.run(stated(variables, [], formula, constraints=limits))
    assert job["error"] is None
    x = np.array(job["result"]["x"])
    assert evaluate(formula, x=x) == pytest.approx(optimum, rel=1e-3)


def test_a_rare_loss_bounds_a_problem(daemon):
    """Beyond 10 the mean's slope is -1 + 2000 / 1000."""
    uniform = {"name": "u", "distribution": "uniform", "lower": 0, "upper": 1}
    job = daemon.run(stated({"start": 0}, [uniform], "2000 * max(x - 10, 0) * (u > 0.999) - x"))
    assert job["error"] is None and job["result"]["x"] == pytest.approx([10], abs=0.1)


def black_box(daemon, function, variables):
    """The result, and the true value at its x. `function` takes a row for each x."""
    problem = Problem(stated(variables, [], "f"),
                      lambda x: close(function(x[None])[0]), 0,
                      simulator=Simulator(["f"], lambda x, _: {"f": function(x)}))
    result = solve(daemon, problem, max_seconds=PATIENCE)["result"]
    return result, problem.objective(np.array(result["x"])).value


def test_biased_differences_do_not_end_a_run_in_a_curved_valley(daemon):
    result, value = black_box(
        daemon, lambda x: 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2,
        {"start": [-1.2, 1]})
    assert result["stop_reason"] == "converged" and value <= result["objective"]["tolerance"]


def test_one_rounded_input_among_smooth_ones_draws_no_false_claim(daemon):
    result, value = black_box(
        daemon, lambda x: np.sum((x[:, :7] - 1) ** 2, axis=1) + 0.05 * (np.round(x[:, 7]) - 9) ** 2,
        {"start": [3] * 8, "lower": 0, "upper": 10})
    assert result["stop_reason"] != "converged" or value <= result["objective"]["tolerance"]
