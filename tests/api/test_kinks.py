"""Convex piecewise-linear formulas are solved exactly: against HiGHS and closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.support.daemon import Daemon
from tests.support.polyhedra import random_program
from tests.support.scenarios import draw_returns
from tests.support.trading import usual_cases

pytestmark = pytest.mark.numerics
RANDOM = np.random.default_rng(0)
CASES = usual_cases(RANDOM, draw_returns(RANDOM, 120, 40))


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 2) as started:
        yield started


def converged(daemon, spec):
    job = daemon.run(spec)
    assert job["state"] == "succeeded", job["error"]
    assert job["result"]["stop_reason"] == "converged"
    assert all(limit["verdict"] == "met" for limit in job["result"]["constraints"])
    return job["result"]


def small_spec(formula, constraints=(), **variable):
    return {"variables": [{"name": "x", "size": 2, **variable}], "uncertainty": [],
            "objective": {"model": {"formula": formula}}, "constraints": list(constraints)}


@pytest.mark.parametrize("name", CASES)
def test_trading_limits_and_costs_take_one_iteration(daemon, name):
    problem = CASES[name]
    result, exact = converged(daemon, problem.spec()), problem.highs()
    w = np.array(result["x"])
    assert result["iterations"] == 1 and problem.violation(w) < 1e-12
    assert problem.value(w) == pytest.approx(exact.fun, rel=1e-9)
    assert [limit["multiplier"] for limit in result["constraints"][1:]] == pytest.approx(
        -exact.ineqlin.marginals[len(problem.returns):], rel=1e-6)


@pytest.mark.parametrize("name", ("turnover", "transaction costs"))
def test_an_asset_that_is_not_traded_keeps_its_very_weight(daemon, name):
    problem = CASES[name]
    traded = np.abs(problem.highs().x[:40] - problem.held) > 1e-9
    w = np.array(converged(daemon, problem.spec())["x"])
    assert 0 < traded.sum() < 40 and np.array_equal(w != problem.held, traded)


def test_a_side_that_cannot_bind_does_not_hide_the_kinks(daemon):
    spec = CASES["turnover"].spec()
    spec["constraints"][1]["min"] = 0
    result = converged(daemon, spec)
    assert result["iterations"] == 1
    assert result["objective"]["estimate"] == pytest.approx(CASES["turnover"].highs().fun)


def test_costs_do_not_disturb_a_limit_on_the_deviation(daemon):
    problem = CASES["all three"]
    spec = problem.spec()
    most = 0.98 * np.std(problem.returns @ problem.highs().x[:40])
    limit = {"risk": {"measure": "std"}, "max": most}
    others = spec["constraints"]
    found = [converged(daemon, {**spec, "constraints": [*others, {**limit, "model": model}]})
             for model in (spec["objective"]["model"], {"formula": "r @ w"})]
    assert np.std(problem.returns @ found[0]["x"]) == pytest.approx(most)
    assert found[0]["iterations"] == 1 and found[0]["x"] == pytest.approx(found[1]["x"], abs=1e-7)


def test_random_nests_of_kinks_agree_with_their_linear_programs(daemon):
    infeasible = 0
    for seed in range(60):
        spec, unit, optimum = random_program(seed)
        if optimum is None:
            infeasible += 1
            assert daemon.run(spec)["error"]["code"] == "infeasible", seed
        else:
            found = converged(daemon, spec)["objective"]["estimate"]
            assert found == pytest.approx(optimum, abs=1e-8 * unit), seed
    assert 0 < infeasible < 20


def test_a_sampled_lasso_on_hundreds_of_kinks_converges_to_the_shrunken_truth(daemon):
    n = 300
    truth = np.where(np.arange(n) % 15 == 0, np.random.default_rng(1).normal(0, 2, n), 0)
    shrunken = np.sign(truth) * np.maximum(np.abs(truth) - 0.7, 0)

    def risk(w):
        return ((truth - w) @ (truth - w) + 1) / 2 + 0.7 * np.abs(w).sum()

    result = converged(daemon, {
        "variables": [{"name": "w", "size": n}],
        "uncertainty": [{"name": "a", "distribution": "normal", "size": n},
                        {"name": "noise", "distribution": "normal"}],
        "objective": {"model": {"formula": "(a @ (t - w) + noise)^2 / 2 + 0.7 * norm(w, 1)",
                                "constants": {"t": truth.tolist()}}},
        "stop": {"tolerance": 0.1}, "validation": {"samples": 500}})
    w = np.array(result["x"])
    assert risk(w) - risk(shrunken) <= result["objective"]["gap"] <= 0.1
    assert not w[truth == 0].any()


@pytest.mark.parametrize("spec, least", [
    pytest.param(small_spec("abs(x[0] - 1) - 2 * abs(x[1])", lower=-1, upper=3, start=[0, 1]),
                 -6, id="convex and concave"),
    pytest.param(small_spec("-sum(abs(x))", lower=-1, upper=3, start=1), -6, id="concave"),
    pytest.param(small_spec("(x[0] - 0.2)^2 + (x[1] - 0.1)^2",
                            [{"model": {"formula": "norm(x, 1)"}, "min": 1, "max": 2}], start=1),
                 0.7**2 / 2, id="a side that is not convex"),
    pytest.param(small_spec("(abs(x[0]) - 2)^2 + x[1] * abs(x[1]) + abs(x[0])", lower=-1, start=1),
                 0.75, id="inside smooth functions"),
    pytest.param(small_spec("x[0] * x[1] + abs(x[0] - x[1]) + abs(x[0] + x[1]) / 4",
                            lower=-1, upper=1), 0, id="a product that is level at the start")])
def test_other_kinks_are_not_taken_for_convex_ones(daemon, spec, least):
    assert converged(daemon, spec)["objective"]["estimate"] == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("start", (0, 50))
@pytest.mark.parametrize("penalty", (1e4, 1e7, 1e10))
def test_a_steep_penalty_is_a_wall_and_no_unit(daemon, penalty, start):
    def limit(formula):
        return [{"model": {"formula": formula.format(penalty)}, "max": 4}]

    for formula, limits, least in [
            ("-x[0] - 2 * x[1] + {} * sum(relu(x - concat(3, 5)))", [], -13),
            ("abs(x[0] - 1) + abs(x[1] - 9) + {} * relu(x[1] - 3)", [], 6),
            ("sum((x - 10)^2) + {} * relu(sum(x) - 8)", [], 72),
            ("-sum(x)", limit("sum(x) + {} * relu(x[0] - 10)"), -4),
            ("-sum(x)", limit("abs(x[1]) + {} * relu(x[0] - 1)"), -5)]:
        result = converged(daemon, small_spec(formula.format(penalty), limits, start=start))
        assert result["objective"]["estimate"] == pytest.approx(least, abs=1e-5), formula


def test_a_steep_penalty_that_is_never_paid_does_not_stop_a_newsvendor(daemon):
    result = converged(daemon, {
        "variables": [{"name": "x", "lower": 0}], "validation": {"samples": 1000},
        "uncertainty": [{"name": "d", "distribution": "normal", "mean": 100, "std": 20}],
        "objective": {"model": {"formula": "relu(x - d) + 3 * relu(d - x) + 1e6 * relu(x - 500)"}}})
    assert result["x"] == pytest.approx([stats.norm.ppf(0.75, 100, 20)], abs=0.5)


def test_kinks_do_not_hide_that_a_problem_is_unbounded(daemon):
    job = daemon.run(small_spec("norm(x, 1) - 1.5 * x[0]"))
    assert job["error"]["code"] == "unbounded"
