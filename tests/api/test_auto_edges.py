"""auto on problems that have no answer, or an awkward one."""

import numpy as np
import pytest
from scipy import optimize

from tests.support.known import BUDGET, formula_spec, least_on_simplex, normal, normal_cvar
from tests.support.scenarios import Portfolio, cvar, draw_returns

pytestmark = pytest.mark.numerics

U = [normal("u", 1)]


def limit(formula, name="limit", level=None, **sides):
    risk = {} if level is None else {"risk": {"measure": "cvar", "level": level}}
    return {"name": name, "type": "model", "model": {"type": "expression", "formula": formula},
            **risk, **sides}


def run(daemon, spec, **stop):
    return daemon.run({**spec, "stop": stop, "validation": {"samples": 0}})


@pytest.mark.parametrize("spec", [
    formula_spec({}, [], "x"),
    formula_spec({}, [normal("u", 1, 1)], "u * x"),
    formula_spec({"start": 1}, U, "-(x - u)^2"),
    formula_spec({"start": 1}, U, "u - exp(x)"),
    formula_spec({"start": 1, "lower": 0.5}, U, "u - log(x)"),
    formula_spec({"size": 2}, U, "(x[0] - u)^2 - x[1]"),
    formula_spec({}, U, "max(u - x, 0) - 0.1 * x", level=0.9),
    formula_spec({"size": 2}, [normal("u", 2, [1, 0.1], 0.1)], "-dot(u, x)", level=0.9,
                 constraints=[BUDGET]),
])
def test_unbounded(daemon, spec):
    assert run(daemon, spec)["error"]["code"] == "unbounded"


@pytest.mark.parametrize("bend", ["", " + 1e-300 * sin(x[0])"])
def test_a_sample_with_arbitrage_does_not_make_the_problem_unbounded(daemon, bend):
    spec = formula_spec({"size": 24}, [normal("u", 24, 0.05)], "-dot(u, x)" + bend, level=0.5,
                        constraints=[BUDGET])
    assert run(daemon, spec, max_evaluations=6000)["result"]["x"] == pytest.approx(
        np.full(24, 1 / 24), abs=0.02)


@pytest.mark.parametrize("spec, best", [
    (formula_spec({"start": 2}, U, "(x - u)^2", constraints=[limit("x^2 + 1", max=0)]), 1),
    # The mean of u^2 over its highest tenth.
    (formula_spec({"start": 2}, U, "x", constraints=[limit("(x - u)^2", level=0.9, max=1)]), 4.393),
    (formula_spec({"size": 3, "lower": 0}, [normal("u", 3)], "x[0]",
                  constraints=[BUDGET, limit("dot(u, x)", level=0.9, max=0.5)]),
     normal_cvar(0.9) / np.sqrt(3)),
])
def test_an_unreachable_limit_is_named_with_the_best_value(daemon, spec, best):
    error = run(daemon, spec)["error"]
    assert error["code"] == "infeasible" and '"limit"' in error["detail"]
    reached = float(error["detail"].split("reached is ")[1].split()[0])
    assert reached == pytest.approx(best, rel=0.02)


def test_a_limit_far_out_of_reach_is_reported_within_a_small_budget(daemon):
    loss = "sum((x - u)^2)"
    spec = formula_spec({"size": 2}, [normal("u", 2, [1, 2])], loss,
                        constraints=[limit(loss, level=0.9, max=1)])
    assert run(daemon, spec, max_evaluations=2000)["error"]["code"] == "infeasible"


def best_return(margin, loss="-dot(u, x)"):
    """Under a limit on CVaR that is `margin` above the least that can be reached."""
    random = np.random.default_rng(2)
    mean, factor = random.uniform(0.9, 1.2, 6), random.uniform(0, 0.4, (6, 6))
    least = least_on_simplex(lambda x: normal_cvar(0.9) * np.linalg.norm(x @ factor) - mean @ x, 6)
    returns = {"name": "u", "distribution": "multivariate_normal", "mean": mean.tolist(),
               "factor": factor.tolist()}
    return formula_spec({"size": 6, "lower": 0}, [returns], loss,
                        constraints=[BUDGET, limit(loss, level=0.9, max=least + margin)])


def test_a_limit_just_out_of_reach_is_reported_when_the_budget_ends(daemon):
    assert run(daemon, best_return(-0.1), max_evaluations=2000)["error"]["code"] == "infeasible"
    undecided = run(daemon, best_return(-0.3), max_evaluations=200)
    assert "out of reach" in undecided["warnings"][-1]
    assert undecided["result"]["constraints"][1]["multiplier"] is None


@pytest.mark.parametrize("loss", ["-dot(u, x)", "1e-9 * x[0]^2 - dot(u, x)"])
def test_a_limit_that_early_samples_could_not_meet_does_not_inflate_the_gap(daemon, loss):
    spec = best_return(0.0005, loss)
    jobs = [run(daemon, {**spec, "seed": seed}, max_evaluations=2000) for seed in range(10)]
    gaps = [job["result"]["objective"]["gap"] for job in jobs]
    assert max(filter(None, gaps)) < 1  # the mean returns differ by 0.3 at most


SOFTMAX = np.exp(-np.array([0, 1, 2, 8]))
AWKWARD = {
    "far optimum": (formula_spec({}, U, "(x - 1e9 - u)^2"), [1e9], 0.05),
    "far start": (formula_spec({"start": 1e8}, U, "(x - u)^2"), [0], 0.01),
    "far bound": (formula_spec({"lower": 0, "upper": 1e9}, [normal("u", 1, 1)], "-u * x"),
                  [1e9], 0),
    "misleading start": (formula_spec({"size": 3, "start": [1e-9, 1, 1e3]}, [normal("u", 3, 5)],
                                      "sum((x - u)^2) + (x[0] - x[1])^2"), [5] * 3, 0.01),
    "nominal bounds": (formula_spec({"size": 2, "lower": -1e20, "upper": 1e20}, [normal("u", 2, 5)],
                                    "sum((x - u)^2)"), [5, 5], 0.002),
    "no noise": (formula_spec({"size": 2, "start": [-1.2, 1]}, [],
                              "100 * (x[1] - x[0]^2)^2 + (1 - x[0])^2"), [1, 1], 1e-6),
    "noise that vanishes": (formula_spec({"size": 3, "start": [3, 0, 5]}, [normal("u", 1, 1, 0.1)],
                                         "u * max(abs(x - 1))"), [1] * 3, 1e-6),
    "NaN beyond a step": (formula_spec({"start": 5}, [normal("u", 1, 1, 0.1)],
                                       "u * x - 0.01 * log(x)"), [0.01], 1e-4),
    "NaN on a bound": (formula_spec({"size": 4, "lower": 0}, [normal("u", 4, [0, 1, 2, 8])],
                                    "sum(x * log(x)) + dot(u, x)", constraints=[BUDGET]),
                       SOFTMAX / SOFTMAX.sum(), 2e-3),
    "ball": (formula_spec({"size": 2}, [normal("u", 2, [3, 4])], "dot(x, u)", level=0.9,
                          constraints=[{"type": "ball", "center": 0, "radius": 1}]),
             [-0.6, -0.8], 0.01),
    "repeated equality": (formula_spec({"size": 2, "start": 1}, [normal("u", 2, [3, 4])],
                                       "sum((x - u)^2)",
                                       constraints=[limit("sum(x^2)", equals=1),
                                                    limit("2 * sum(x^2)", "twice", equals=2)]),
                          [0.6, 0.8], 1e-3),
    # Problem 71 of Hock and Schittkowski, with noise of mean 1.
    "equality and inequality": (
        formula_spec({"size": 4, "lower": 1, "upper": 5, "start": [1, 5, 5, 1]},
                     [normal("u", 1, 1, 0.1)], "u * x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]",
                     constraints=[limit("prod(x)", min=25), limit("sum(x^2)", "ball", equals=40)]),
        [1, 4.743, 3.82115, 1.37941], 1e-3),
    "curved risk limit": (
        formula_spec({"start": 5, "lower": 0.01}, [normal("u", 1, 10, 2)], "x",
                     constraints=[limit("u / x^2", level=0.99, max=1)]),
        [np.sqrt(10 + 2 * normal_cvar(0.99))], 5e-3),
    "sampled equality": (
        formula_spec({"size": 2, "start": [1, 0]}, U, "sum(x)",
                     constraints=[limit("sum((x - u)^2)", level=0, equals=4)]), [-1, -1], 0.02),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(daemon, name):
    spec, answer, tolerance = AWKWARD[name]
    job = run(daemon, spec, max_evaluations=12000)
    assert job["error"] is None
    assert job["result"]["x"] == pytest.approx(answer, abs=tolerance, rel=0)


def test_kinks_on_a_finite_set_end_at_the_linear_programs_optimum(daemon):
    rows = np.random.default_rng(0).normal(size=(120, 5))
    a, b, eye = rows[:, :4], rows[:, 4], np.eye(120)
    exact = optimize.linprog(np.r_[np.zeros(4), np.full(120, 1 / 120)], bounds=(None, None),
                             A_ub=np.block([[a, -eye], [-a, -eye]]), b_ub=np.r_[b, -b])
    table = {"name": "r", "distribution": "scenarios", "rows": rows.tolist()}
    result = run(daemon, formula_spec({"size": 4}, [table], "abs(dot(r[:4], x) - r[4])"))["result"]
    assert result["stop_reason"] == "converged"
    assert np.mean(np.abs(a @ result["x"] - b)) == pytest.approx(exact.fun, rel=1e-8)


@pytest.mark.plain
@pytest.mark.parametrize("seed", (1, 3))
def test_a_limit_on_leverage_ends_at_the_linear_programs_optimum(daemon, seed):
    """Its optimum lies on many kinks. The linear form has a long and a short weight for each."""
    returns = draw_returns(np.random.default_rng(seed), 300, 36)
    spec = Portfolio(returns, cvar(0.95), lower=-np.inf).spec()
    spec["constraints"].append(limit("sum(abs(w))", max=1.2))
    signs = np.repeat([1.0, -1.0], 36)
    split = Portfolio(np.c_[returns, -returns], cvar(0.95))
    split.all_rows = [(signs, 1, 1), (np.ones(72), -np.inf, 1.2)]
    result = daemon.run(spec)["result"]
    assert result["stop_reason"] == "converged" and np.abs(result["x"]).sum() < 1.2 + 1e-7
    assert result["objective"]["estimate"] == pytest.approx(split.highs()[0], rel=1e-6)


def test_nan_in_the_law_fails_the_job(daemon):
    job = run(daemon, formula_spec({"start": 1}, [normal("u", 1, 2)], "(x - log(u))^2"))
    assert job["error"]["code"] == "not_finite" and "sample" in job["error"]["detail"]
