"""auto, with no settings, against closed forms: its cost, its blindness to units, its honesty."""

import numpy as np
import pytest

from tests.support import known


def solve(daemon, problem, seeds, **settings):
    jobs = [daemon.wait(job) for job in
            [daemon.submit(problem.job(seed, **settings)) for seed in range(seeds)]]
    assert [job["error"] for job in jobs] == [None] * seeds
    return jobs


def gaps(problem, jobs):
    return np.array([problem.gap(job["result"]["x"]) for job in jobs])


def cost(jobs):
    return np.median([job["evaluations"]["values"] for job in jobs])


@pytest.mark.slow
@pytest.mark.parametrize("make, budget, target", [
    (known.basic, 2000, 1e-5),
    (known.ill_conditioned, 20000, 1e-2),
    (lambda: known.portfolio(0.5), 10000, 3e-4),
    (lambda: known.portfolio(0.95), 10000, 3e-4),
    (known.entropic_portfolio, 10000, 1e-3),
    (known.coupled, 5000, 1e-3),
    (known.heavy_tailed, 10000, 1e-3),
    (known.rare_tail, 10000, 1e-3),
    (known.rosenbrock, 5000, 1e-3),
    (known.regression, 10000, 1e-2),
    (known.many_products, 5000, 1e-2),
])
def test_a_budget_buys_its_gap(daemon, make, budget, target):
    problem = make()
    jobs = solve(daemon, problem, 9, max_evaluations=budget)
    assert np.median(gaps(problem, jobs)) < target and gaps(problem, jobs).max() < 5 * target
    assert max(job["evaluations"]["values"] for job in jobs) <= budget


def test_newsvendor_order(daemon):
    job, = solve(daemon, known.newsvendor(), 1, max_evaluations=10000)
    assert job["result"]["x"] == pytest.approx(known.ANSWERS["newsvendor"]["x"], rel=0.01)


@pytest.mark.parametrize("start", [[0, 0, 1], 0, 100])
def test_sphere_from_any_start(daemon, start):
    spec = known.sphere().job()
    spec["variables"] = [{**spec["variables"][0], "start": start}]
    result = daemon.run(spec)["result"]
    assert result["stop_reason"] == "converged"
    assert result["x"] == pytest.approx(known.ANSWERS["sphere"]["x"], abs=1e-3)
    assert np.sum(np.square(result["x"])) == pytest.approx(1, abs=1e-6)
    assert abs(result["constraints"][0]["multiplier"]) == pytest.approx(2, rel=0.01)


@pytest.mark.plain
def test_capped_portfolio(daemon):
    spec = {**known.example("portfolio-capped"), "stop": {"max_evaluations": 6000}}
    result = daemon.run(spec)["result"]
    mean, std = known.portfolio_moments(spec)(np.array(result["x"]))
    assert mean == pytest.approx(known.ANSWERS["portfolio-capped"]["optimum"], abs=1e-3)
    assert mean + known.normal_cvar(0.9) * std == pytest.approx(-0.319, abs=3e-3)
    assert result["constraints"][1]["binding"]


@pytest.mark.slow
@pytest.mark.parametrize("make", [known.two_tails, known.hidden_tail])
def test_aiming_leaves_no_bias(daemon, make):
    problem = make()
    assert np.median(gaps(problem, solve(daemon, problem, 15, max_evaluations=20000))) < 5e-4


@pytest.mark.plain
@pytest.mark.parametrize("make, tolerance", [
    (known.basic, 1e-5), (known.newsvendor, 0.1), (known.sphere, 1e-4), (known.rosenbrock, 1e-3),
    (known.heavy_tailed, 1e-2)])
def test_units_change_neither_answer_nor_cost(daemon, make, tolerance):
    problem = make()
    size = problem.spec["variables"][0].get("size", 1)
    mixed = 10.0 ** np.random.default_rng(0).integers(-4, 5, size)
    usual = cost(solve(daemon, problem, 3, tolerance=tolerance))
    for change in [{"factor": 1e-9}, {"factor": 1e9}, {"offset": 1e6}, {"units": 1e-6},
                   {"units": mixed}]:
        changed = known.restated(problem, **change)
        jobs = solve(daemon, changed, 3, tolerance=tolerance * change.get("factor", 1))
        assert gaps(changed, jobs).max() < tolerance, change
        assert usual / 2.5 < cost(jobs) < 2.5 * usual, change


@pytest.mark.slow
@pytest.mark.parametrize("make, tolerance", [
    (known.basic, 1e-4), (known.newsvendor, 0.5), (known.rough_noise, 2e-3)])
def test_converged_and_the_interval_are_true_nine_times_in_ten(daemon, make, tolerance):
    problem = make()
    jobs = solve(daemon, problem, 100, samples=2000, tolerance=tolerance)
    assert {job["result"]["stop_reason"] for job in jobs} == {"converged"}
    assert np.sum(gaps(problem, jobs) <= tolerance) >= 90
    low, high = np.transpose([job["result"]["objective"]["interval"] for job in jobs])
    truth = problem.optimum + gaps(problem, jobs)
    assert np.sum((low <= truth) & (truth <= high)) >= 90


def test_a_small_budget_ends_with_a_gap_that_covers_the_truth(daemon):
    problem = known.rare_tail()
    job, = solve(daemon, problem, 1, max_evaluations=300)
    result = job["result"]
    assert result["stop_reason"] == "max_evaluations"
    assert problem.gap(result["x"]) < result["objective"]["gap"]
    assert job["warnings"]
