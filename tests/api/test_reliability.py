"""Limits on chances, rare events and comparisons, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats

from tests.support.daemon import Daemon
from tests.support.reliability import catalogue, events
from tests.support.reliability.examine import FAULTS, examine, solve
from tests.support.reliability.problem import block, spec_of, term, variable

MAX_SECONDS = 600
LOAD = block("load", "normal", mean=10, std=2)
WRONG = [*(kind for kind in FAULTS if kind != "gap"), "unconverged", "unmet", "unsafe"]
tail, index = stats.norm.sf, stats.norm.isf


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 1) as started:
        yield started


def outcome_of(daemon, name, seed=0):
    problem = catalogue.problem(name, seed)
    return examine(problem, solve(daemon, problem, MAX_SECONDS))


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.plain) for name in names]


def least(uncertainty, limit, start=1, size=1, upper=1000):
    """The least sum of t that meets the limit."""
    return spec_of([variable("t", 0, upper, start, size)], uncertainty, term("sum(t)"), [limit])


def judged(daemon, uncertainty, limit, points, seed=0, t=0):
    spec = {**least(uncertainty, limit, t), "task": "evaluate", "seed": seed,
            "validation": {"samples": points}}
    return daemon.run(spec)["result"]["constraints"][0]


def covers(reported, truth):
    low, high = reported["failure_probability"]["interval"]
    return low <= truth <= high


# ---- Designs ----

@pytest.mark.parametrize("name", [
    "cantilever", "mean-priced", "cantilever-worker",
    *slow("column", "two-means", "speed-reducer", "mean-limited", "mean-minimised")])
@pytest.mark.numerics
def test_a_design_converges_to_its_optimum_with_its_limits_met(daemon, name):
    outcome = outcome_of(daemon, name)
    assert outcome.among([*WRONG, "costly"]) == []


@pytest.mark.parametrize("name", slow(
    "var-10", "shortfall-10", "cone-1e-8", "cone-index", "cone-quantile", "cone-probability",
    "beside-cvar", "joint-units", "redundant", "budget", "priced-several", "band",
    "failing-start", "safe-start", "beyond-cvar", "concave"))
def test_an_awkward_design_converges_to_within_its_tolerance(daemon, name):
    assert outcome_of(daemon, name).among(WRONG) == []


@pytest.mark.slow
def test_a_quantile_whose_optimum_is_a_kink_is_found_and_not_overclaimed(daemon):
    assert outcome_of(daemon, "assured-profit").among([*FAULTS, "costly"]) == []


def test_an_optimum_under_a_chance_limit_is_said_to_be_local(daemon):
    job = daemon.run(least([LOAD], term("load - t", max=0, failure_probability=0.01)))
    assert job["result"]["x"][0] == pytest.approx(10 + 2 * index(0.01), rel=0.005)
    assert any("local" in warning for warning in job["warnings"])


def test_a_table_gets_a_feasible_answer_and_no_claim(daemon):
    problem = catalogue.problem("table")
    job = solve(daemon, problem, MAX_SECONDS)
    outcome = examine(problem, job)
    assert outcome.stop == "stalled" and outcome.among([*FAULTS, "unmet"]) == []
    assert outcome.overshoot <= 1 + 1e-9 and outcome.excess_cost < 0.05
    assert any("a better one may exist" in warning for warning in job["warnings"])


@pytest.mark.parametrize("items, formula", [
    (1, "max(sum(demand - t), 0)"), (3, "sum(max(demand - t, 0))")])
@pytest.mark.numerics
def test_a_shortfall_that_is_held_to_zero_uses_all_of_its_chance(daemon, items, formula):
    demand = block("demand", "normal", mean=100, std=20, size=items)
    limit = term(formula, max=0, failure_probability=0.05)
    result = daemon.run(least([demand], limit, 10, items))["result"]
    best = items * (100 + 20 * index(1 - 0.95 ** (1 / items)))
    assert (result["stop_reason"], result["constraints"][0]["verdict"]) == ("converged", "met")
    assert abs(sum(result["x"]) - best) <= result["objective"]["tolerance"] < 0.005 * best


@pytest.mark.plain
@pytest.mark.parametrize("formula, start", [("t * (bid > t)", 90), ("(20 - t) * (t > bid)", 0)])
def test_a_priced_comparison_is_found_from_where_it_is_flat(daemon, formula, start):
    spec = spec_of([variable("t", 0, 100, start)], [block("bid", "uniform", lower=5, upper=15)],
                   term(formula, sense="maximize"))
    objective = daemon.run(spec)["result"]["objective"]
    assert objective["estimate"] == pytest.approx(7.5 ** 2 / 10, rel=0.002)


@pytest.mark.plain
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(daemon, unit):
    spec = spec_of([{"name": "t"}], [block("load", "normal", mean=10 * unit, std=2 * unit)],
                   term("t"), [term("load - t", max=0, failure_probability=1e-6)])
    assert daemon.run(spec)["result"]["x"][0] / unit == pytest.approx(10 + 2 * index(1e-6), 0.005)


def test_a_formula_may_be_undefined_far_beyond_failure(daemon):
    limit = term("1 - t * sqrt(load)", max=0, failure_probability=1e-3)
    result = daemon.run(least([LOAD], limit))["result"]
    assert result["x"][0] == pytest.approx((10 - 2 * index(1e-3)) ** -0.5, rel=0.01)


# ---- Rare events ----

@pytest.mark.parametrize("name", ["series-4", *slow(*sorted(set(events.TARGETS) - {"series-4"}))])
def test_one_in_a_million_is_estimated_from_two_thousand_points(daemon, name):
    assert outcome_of(daemon, name).estimate.error < 0.1


@pytest.mark.plain
@pytest.mark.parametrize("name", ["parabola-out", "sphere-10", "gumbel-weibull"])
def test_the_interval_of_a_rare_event_covers(daemon, name):
    assert sum(outcome_of(daemon, name, seed).estimate.covers for seed in range(20)) >= 16


@pytest.mark.parametrize("points", [20, 200])
def test_a_failure_that_one_input_causes_alone_is_not_overlooked(daemon, points):
    inputs = [block("u", "normal", size=5),
              block("shock", "discrete", values=[0, 20], probabilities=[1 - 2e-5, 2e-5])]
    limit = term("sum(u) / sqrt(5) + shock - 5", max=0, failure_probability=1e-6)
    reports = [judged(daemon, inputs, limit, points, seed) for seed in range(10)]
    assert "met" not in [each["verdict"] for each in reports]
    assert sum(covers(each, 2e-5 + tail(5)) for each in reports) >= 8


def test_a_limit_far_beyond_a_small_sample_is_not_met(daemon):
    """The pole is at 4.3 standard deviations, and nothing nearer shows it."""
    inputs = [block("strength", "normal", mean=30, std=7), LOAD]
    limit = term("load / strength", max=10, failure_probability=1e-6)
    assert "met" not in [judged(daemon, inputs, limit, 20, seed)["verdict"] for seed in range(10)]


def test_an_atom_at_the_limit_does_not_fail(daemon):
    limit = term("max(load - t, 0)^2", max=0, failure_probability=1e-4)
    reported = judged(daemon, [LOAD], limit, 2000, t=19)
    assert reported["verdict"] == "met" and covers(reported, tail(4.5))


def test_the_allowance_does_not_swallow_a_mean_of_rare_comparisons(daemon):
    inputs = [LOAD, block("wind", "normal", mean=10, std=2)]
    limit = term("(load > t) + (wind > t)", max=1e-3, risk={"measure": "mean"})
    reported = judged(daemon, inputs, limit, 10000, t=16.2)
    assert reported["value"] == pytest.approx(2 * tail(3.1), rel=0.03)
    assert reported["verdict"] == "violated"


def test_the_index_is_that_of_the_probability(daemon):
    reported = judged(daemon, [LOAD], term("load - t", max=0, reliability_index=3), 2000, t=18)
    stated = reported["reliability_index"]
    assert (stated["estimate"], stated["limit"]) == pytest.approx((4, 3), abs=0.01)
    assert np.allclose(tail(stated["interval"][::-1]), reported["failure_probability"]["interval"])
