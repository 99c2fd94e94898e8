"""On a table of scenarios the daemon finds the exact optimum: against HiGHS and SLSQP."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from tests.support.daemon import Daemon
from tests.support.scenarios import MEAN, Portfolio, cvar, draw_returns

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
RETURNS = draw_returns(np.random.default_rng(0), 240, 8)
FIRST_THREE = 1.0 * (np.arange(8) < 3)
BLEND = {"measure": "mixture", "terms": [
    {**MEAN, "share": 0.5}, {**cvar(0.8), "share": 0.3}, {**cvar(0.99), "share": 0.2}]}


@pytest.fixture(scope="module")
def solver():
    with Daemon("--threads", 2) as daemon:
        yield daemon


def solve(daemon, problem):
    """The result, once its value is shown to be that of its own feasible weights."""
    job = daemon.run(problem.spec())
    assert job["state"] == "succeeded", job["error"]
    result = job["result"]
    x, size = np.array(result["x"]), np.abs(problem.returns).mean()
    assert result["stop_reason"] == "converged"
    assert problem.violation(x) <= 1e-10
    assert result["objective"]["estimate"] == pytest.approx(
        problem.value(x), rel=1e-9, abs=1e-10 * size)
    for risk, most in problem.limits:
        assert problem.value(x, risk) <= most + 1e-7 * size
    return result


def agrees_with_highs(daemon, problem):
    result = solve(daemon, problem)
    optimum, multipliers = problem.highs(**TIGHT)
    assert result["objective"]["estimate"] == pytest.approx(
        optimum, rel=1e-7, abs=1e-9 * problem.returns.std())
    return result, multipliers


def random_problem(seed):
    """Equal weights meet every row and limit, so the problem is feasible."""
    random = np.random.default_rng(seed)
    count, n = random.choice([30, 250, 900]), random.integers(2, 25)
    problem = Portfolio(
        draw_returns(random, count, n), cvar(random.choice([0.5, 0.9, 0.95, 0.99])),
        weights=random.exponential(size=count) if random.random() < 0.5 else None,
        lower=random.choice([0, -0.2]), upper=random.choice([1.5 / n, 1]))
    sectors = random.integers(3, size=n)
    rows = [(row, row.mean() - random.choice([0.05, np.inf]), row.mean() + 0.05)
            for row in (1.0 * (sectors == k) for k in np.unique(sectors))]
    equal = np.full(n, 1 / n)
    if seed % 3 == 1:
        return replace(problem, rows=rows, limits=[(MEAN, problem.value(equal, MEAN))])
    if seed % 3 == 2:
        return replace(problem, rows=rows, risk=MEAN,
                       limits=[(problem.risk, problem.value(equal))])
    return replace(problem, rows=rows)


@pytest.mark.parametrize("seed", range(24))
def test_random_problems(solver, seed):
    agrees_with_highs(solver, random_problem(seed))


def edge(returns=RETURNS, risk=cvar(0.9), **fields):
    return Portfolio(returns, risk, **fields)


EDGES = {
    "a tail under one scenario": edge(risk=cvar(0.9999)),
    "level zero": edge(risk=cvar(0)),
    "zero weights": edge(weights=1.0 * (np.arange(240) % 3 > 0)),
    "weights over twelve decades": edge(weights=np.logspace(-12, 0, 240)),
    "ties": edge(np.round(RETURNS, 2)),
    "repeated scenarios": edge(np.tile(RETURNS[:12], (20, 1))),
    "duplicate columns": edge(np.hstack([RETURNS, RETURNS])),
    "one asset": edge(RETURNS[:, :1]),
    "one scenario": edge(RETURNS[:1]),
    "more assets than scenarios": edge(RETURNS.T),
    "cash": edge(np.column_stack([RETURNS, np.full(240, 1e-4)])),
    "values near 1e7": edge(1e9 * RETURNS),
    "values near 1e-7": edge(1e-5 * RETURNS),
    "gross returns": edge(1 + RETURNS),
    "columns in different units": edge(RETURNS * np.logspace(-2, 2, 8)),
    "free weights": edge(lower=-np.inf),
    "fixed weights": edge(lower=FIRST_THREE / 8, upper=1 - 7 * FIRST_THREE / 8),
    "one feasible point": edge(upper=0.125),
    "a redundant budget": edge(rows=[(np.full(8, 2.0), 2, 2)]),
    "an excluded sector": edge(rows=[(FIRST_THREE, -np.inf, 0)]),
    "an equality as two limits": edge(rows=[(FIRST_THREE, -np.inf, 0.3),
                                            (FIRST_THREE, 0.3, np.inf)]),
    "a mixture": edge(risk=BLEND),
    "enough scenarios to screen": edge(draw_returns(np.random.default_rng(1), 3000, 6)),
}


@pytest.mark.parametrize("name", EDGES)
def test_edges(solver, name):
    agrees_with_highs(solver, EDGES[name])


def test_an_offset_leaves_the_weights_alone(solver):
    x = np.array(solve(solver, edge(RETURNS + 1e6))["x"])
    assert edge().value(x) == pytest.approx(edge().highs(**TIGHT)[0], rel=1e-6)


@pytest.mark.parametrize("risk", [cvar(0.9), BLEND], ids=["cvar", "mixture"])
@pytest.mark.parametrize("room", [1.001, 1.2, 100])
def test_a_risk_limit_has_the_multiplier_of_the_linear_program(solver, risk, room):
    most = room * edge(risk=risk).highs(**TIGHT)[0]
    result, multipliers = agrees_with_highs(solver, edge(risk=MEAN, limits=[(risk, most)]))
    report = result["constraints"][-1]
    assert report["binding"] == (multipliers[0] > 0)
    assert report["multiplier"] == pytest.approx(multipliers[0], rel=1e-5)


@pytest.mark.parametrize("caps", [(0, 2), (0.25, 0.75)])
def test_caps_that_leave_no_room_report_what_relaxing_them_gains(solver, caps):
    def capped(first, rest):
        return edge(rows=[(FIRST_THREE, -np.inf, first), (1 - FIRST_THREE, -np.inf, rest)])

    optimum, step = capped(*caps).highs(**TIGHT)[0], 1e-5
    gains = [(optimum - capped(*relaxed).highs(**TIGHT)[0]) / step
             for relaxed in caps + step * np.eye(2)]
    reports = solve(solver, capped(*caps))["constraints"][1:]
    assert [report["multiplier"] for report in reports] == pytest.approx(gains, abs=1e-6)


def test_a_limit_just_below_the_least_risk_is_infeasible(solver):
    most = 0.999 * edge().highs(**TIGHT)[0]
    job = solver.run(edge(risk=MEAN, limits=[(cvar(0.9), most)]).spec())
    assert (job["state"], job["error"]["code"]) == ("failed", "infeasible")


SMOOTH = [{"measure": "entropic", "aversion": 50}, {"measure": "evar", "level": 0.9},
          {"measure": "mean_std", "weight": 2}, {"measure": "mean_semideviation", "weight": 1}]


def slsqp(problem):
    """The optimum of a long-only problem whose measures are smooth."""
    limits = [{"type": "ineq", "fun": lambda x, r=risk, m=most: 100 * (m - problem.value(x, r))}
              for risk, most in problem.limits]
    solution = optimize.minimize(
        lambda x: 100 * problem.value(x), np.full(problem.n, 1 / problem.n), method="SLSQP",
        bounds=[(0, 1)] * problem.n, options={"ftol": 1e-12, "maxiter": 500},
        constraints=[{"type": "eq", "fun": lambda x: x.sum() - 1}, *limits])
    assert solution.success, solution.message
    return solution.fun / 100


@pytest.mark.parametrize("risk", SMOOTH, ids=lambda risk: risk["measure"])
@pytest.mark.parametrize("as_limit", [False, True])
def test_smooth_measures(solver, risk, as_limit):
    problem = edge(risk=risk)
    if as_limit:
        problem = edge(risk=MEAN, limits=[(risk, problem.value(np.full(8, 1 / 8)))])
    assert solve(solver, problem)["objective"]["estimate"] == pytest.approx(
        slsqp(problem), rel=1e-7)


def test_evar_with_a_tail_under_one_scenario_is_the_worst_case(solver):
    result = solve(solver, edge(risk={"measure": "evar", "level": 0.9999}))
    optimum = EDGES["a tail under one scenario"].highs(**TIGHT)[0]
    assert result["objective"]["estimate"] == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("measure", ["mean_std", "mean_semideviation"])
def test_a_heavy_deviation_weight_ends_at_the_kink_all_in_cash(solver, measure):
    result = solve(solver, replace(EDGES["cash"], risk={"measure": measure, "weight": 5}))
    assert result["x"] == pytest.approx([0] * 8 + [1], abs=1e-12)
