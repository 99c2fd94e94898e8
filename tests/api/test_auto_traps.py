"""Problems that tempt auto to stop too soon, or never."""

import numpy as np
import pytest

from tests.support.known import (BUDGET, formula_spec, newsvendor, normal, normal_cvar,
                                 normal_excess)
from tests.support.normal_assets import NormalAssets

TABLE = {"name": "u", "distribution": "scenarios",
         "rows": np.random.default_rng(1).normal(0.01, 0.05, (60, 4)).tolist()}


def solve(daemon, spec, seed=0, **stop):
    job = daemon.run({**spec, "seed": seed, "stop": stop, "validation": {"samples": 0}})
    assert job["error"] is None
    return job["result"]


@pytest.mark.parametrize("flat", [1, 10])
def test_a_flat_valley_is_found_behind_steep_walls(daemon, flat):
    n, rng = 20, np.random.default_rng(flat)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    hessian = axes @ np.diag(np.r_[np.ones(flat), np.geomspace(1e4, 1e5, n - flat)]) @ axes.T
    best = axes @ np.full(n, 2)
    spec = formula_spec({"size": n}, [normal("u", n, 0, 0.1)], "(x - m) @ (H @ (x - m)) + u @ x",
                        {"H": hessian, "m": best})
    result = solve(daemon, spec, tolerance=1)
    assert result["stop_reason"] == "converged"
    assert (result["x"] - best) @ hessian @ (result["x"] - best) < 1


@pytest.mark.plain
def test_a_kink_that_few_points_cross_does_not_hide_the_noise(daemon):
    """Stock for a shortage that costs 200 times the item."""
    spec = formula_spec({}, [normal("u", 1, 3)], "x + 200 * max(u - x, 0)")
    results = [solve(daemon, spec, seed, tolerance=0.01) for seed in range(20)]
    assert {result["stop_reason"] for result in results} == {"converged"}
    margins = np.array([result["x"][0] - 3 for result in results])
    assert np.sum(margins + 200 * normal_excess(margins) - normal_cvar(0.995) <= 0.01) >= 18


@pytest.mark.plain
def test_nor_does_such_a_kink_under_cvar(daemon):
    """While shortages are rarer than the tail, this is the same problem."""
    spec = formula_spec({}, [normal("u", 1, 3)], "x + 100 * max(u - x, 0)", level=0.5)
    margins = np.array([solve(daemon, spec, seed, tolerance=0.01)["x"][0] - 3 for seed in range(7)])
    assert np.median(margins + 200 * normal_excess(margins)) - normal_cvar(0.995) < 0.01


@pytest.mark.plain
@pytest.mark.parametrize("level, shortage", [(0.99, 3), (0.99, 20), (0.9, 200)])
def test_a_second_tail_that_the_first_samples_miss_is_found(daemon, level, shortage):
    problem = newsvendor(level, shortage)
    results = [solve(daemon, problem.spec, seed, tolerance=0.2) for seed in range(10)]
    assert {result["stop_reason"] for result in results} == {"converged"}
    assert sum(problem.gap(result["x"]) <= 0.2 for result in results) >= 9


def test_a_tolerance_that_is_already_met_ends_an_extension_at_once(daemon):
    job = daemon.run(newsvendor().job(tolerance=1e-9, max_evaluations=3000))
    assert job["result"]["stop_reason"] == "max_evaluations"
    stop = {"tolerance": 2 * job["result"]["objective"]["gap"], "max_evaluations": 100_000}
    daemon.post(f"/v1/jobs/{job['id']}/resume", {"stop": stop}).expect(200)
    later = daemon.wait(job["id"])
    assert later["result"]["stop_reason"] == "converged"
    assert later["evaluations"] == job["evaluations"]


def test_a_sample_without_noise_is_not_believed_at_once(daemon):
    spec = formula_spec({"start": 5, "lower": 3}, [normal("u", 1)], "x + 5000 * max(u - x, 0)")
    x, = solve(daemon, spec)["x"]
    assert x + 5000 * normal_excess(x) - normal_cvar(1 - 1 / 5000) < 0.05


def test_a_listed_rare_event_is_waited_for(daemon):
    event = {"name": "k", "distribution": "discrete", "values": [0, 1],
             "probabilities": [0.9999, 0.0001]}
    spec = formula_spec({}, [event, normal("u", 1)], "(x - u)^2 + 10000 * k * (x - 4)^2")
    x, = solve(daemon, spec, tolerance=1)["x"]
    assert 2 * (x - 2) ** 2 < 1


def test_a_start_of_zero_where_the_objective_is_flat(daemon):
    spec = formula_spec({"size": 2}, [normal("u", 1, 1, 0.1)], "(x[0] * x[1] - u)^2")
    assert np.prod(solve(daemon, spec, tolerance=1e-4)["x"]) == pytest.approx(1, abs=0.01)


def test_a_start_of_zero_where_a_broken_limit_is_flat(daemon):
    area = {"type": "model", "model": {"type": "expression", "formula": "u - x[0] * x[1]"},
            "risk": {"measure": "cvar", "level": 0.9}, "max": 0}
    spec = formula_spec({"size": 2, "lower": 0}, [normal("u", 1, 1, 0.1)], "x[0] + 2 * x[1]",
                        constraints=[area])
    side = np.sqrt((1 + 0.1 * normal_cvar(0.9)) / 2)
    assert solve(daemon, spec, tolerance=0.01)["x"] == pytest.approx([2 * side, side], rel=0.05)


@pytest.mark.parametrize("formula",
                         ["-dot(u, x)", "sum((x - u)^4)", "sum(max(x - u, 3 * (u - x)))"])
def test_a_finite_set_ends_though_the_tolerance_is_out_of_reach(daemon, formula):
    spec = formula_spec({"size": 4, "lower": 0}, [TABLE], formula, level=0.9, constraints=[BUDGET])
    result = solve(daemon, spec, tolerance=1e-30, max_iterations=300)
    assert result["stop_reason"] != "max_iterations"
    assert result["objective"]["gap"] < 1e-8


@pytest.mark.parametrize("level", [0, 0.5])
def test_a_kinked_run_that_is_extended_at_every_step_changes_no_bit(daemon, level):
    spec = formula_spec({"size": 2}, [normal("u", 2, 3)], "sum(x + 100 * max(u - x, 0))",
                        level=level)
    spec["validation"] = {"samples": 0}
    job = daemon.run({**spec, "stop": {"max_iterations": 1}})
    for steps in range(2, 17):
        daemon.post(f"/v1/jobs/{job['id']}/resume", {"stop": {"max_iterations": steps}}).expect(200)
        job = daemon.wait(job["id"])
    assert job["result"]["x"] == solve(daemon, spec, max_iterations=16)["x"]


@pytest.mark.plain
def test_hundreds_of_normal_assets_do_not_hide_part_of_the_gap(daemon):
    """One solve on each sample, with a few rows a variable for its curvature, would."""
    assets = NormalAssets(350, factors=0)
    result = daemon.run({**assets.spec(), "stop": {"tolerance": 2e-4},
                         "validation": {"samples": 1000}})["result"]
    assert result["stop_reason"] == "converged"
    true_gap = assets.value(np.array(result["x"])) - assets.optimum(500)
    assert true_gap <= result["objective"]["gap"]
