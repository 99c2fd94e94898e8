"""What auto says and returns when it does not simply converge."""

import numpy as np
import pytest

from tests.support.claims import cases
from tests.support.claims.examine import solve
from tests.support.daemon import PATIENCE
from tests.support.known import formula_spec, normal, normal_cvar

U = [normal("u", 1)]


def run(daemon, spec, seed=0, **stop):
    job = daemon.run({**spec, "seed": seed, "stop": stop, "validation": {"samples": 0}})
    assert job["error"] is None
    return job


def limit(formula, level=0, **sides):
    return {"model": {"formula": formula}, "risk": {"measure": "cvar", "level": level}, **sides}


def test_a_gap_that_no_judge_has_heard_is_null(daemon):
    job = run(daemon, formula_spec({"start": 3}, U, "(x - u)^4"), max_iterations=4)
    assert job["result"]["objective"]["gap"] is None
    assert daemon.iterations(job["id"])[-1]["gap"] > 0


@pytest.mark.parametrize("formula, reason", [
    ("(round(10 * x) / 10 - u)^2", "do not follow its slopes"),
    ("x^2 + 3 * ceil(tanh(u - x) / 2)", "do not follow its slopes"),
    ("u + (x > 1e9)", "no step that was tried changed")])
def test_a_stalled_run_stops_soon_and_says_why(daemon, formula, reason):
    job = run(daemon, formula_spec({"start": 2}, U, formula))
    assert (job["result"]["stop_reason"], job["result"]["objective"]["gap"]) == ("stalled", None)
    assert "The run stalled" in job["warnings"][-1] and reason in job["warnings"][-1]
    assert job["evaluations"]["values"] < 2_000_000  # a fifth of the budget


def test_a_run_that_ends_early_keeps_a_limit_that_it_has_met(daemon):
    """The limit's tangent at the start hides it, so the first steps leave it."""
    spec = formula_spec({"size": 2, "start": 0.1}, U, "sum((x - 3 - u)^2)",
                        constraints=[limit("sum(x^4) + 0 * u", max=1)])
    ends = [run(daemon, spec, max_iterations=count) for count in range(1, 9)]
    assert max(row["constraint_violation"] for row in daemon.iterations(ends[-1]["id"])) > 0.01
    assert all(np.sum(np.power(job["result"]["x"], 4)) <= 1 + 1e-5 for job in ends)
    assert ends[-1]["result"]["x"] == pytest.approx([0.5 ** 0.25] * 2, abs=0.05)


def test_infeasible_is_not_said_from_a_feasible_start(daemon):
    """The limit holds near 1 alone, and has a local minimum above it near -1."""
    spec = formula_spec({"start": 1.03}, U, "x + u",
                        constraints=[limit("(x^2 - 1)^2 - 0.2 * x + 0 * u", max=-0.1)])
    x, = run(daemon, spec)["result"]["x"]
    assert (x * x - 1) ** 2 - 0.2 * x <= -0.1 + 1e-5


@pytest.mark.plain
def test_a_binding_risk_limit_gets_a_margin_that_the_gap_counts(daemon):
    spec = formula_spec({"start": 5}, [normal("u", 30)], "x",
                        constraints=[limit("sum(u) / sqrt(30) - x", 0.9, max=0)])
    results = [run(daemon, spec, seed, tolerance=0.2)["result"] for seed in range(20)]
    margins = np.array([result["x"][0] - normal_cvar(0.9) for result in results])
    gaps = np.array([result["objective"]["gap"] for result in results])
    assert np.sum(margins >= 0) >= 19 and np.sum(margins <= gaps) >= 19


@pytest.mark.plain
@pytest.mark.parametrize("name", ["project", "project-gradients"])
def test_steps_stay_off_a_steep_bound(daemon, name):
    problem = cases.generate(name, 0)
    x = solve(daemon, problem, max_seconds=PATIENCE)["result"]["x"]
    assert problem.objective(np.array(x)).value < 1.02 * 8 * np.sqrt(5.5)


@pytest.mark.plain
def test_many_absolute_values_are_solved(daemon):
    target = np.random.default_rng(0).normal(size=40)
    spec = formula_spec({"size": 40}, [normal("u", 40, 0, 0.3)],
                        "0.5 * sum((x - t - u)^2) + 0.7 * sum(abs(x))", {"t": target})
    result = run(daemon, spec)["result"]
    x, best = np.array(result["x"]), np.sign(target) * np.maximum(np.abs(target) - 0.7, 0)
    gap = np.sum((x - target) ** 2 - (best - target) ** 2) / 2 + 0.7 * np.sum(abs(x) - abs(best))
    assert result["stop_reason"] == "converged" and gap <= result["objective"]["gap"]
