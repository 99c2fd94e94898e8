"""Good specs: each spelling means what it should, and results speak of the spec's names."""

import json

import numpy as np
import pytest
from scipy import stats

from tests.support.daemon import Daemon
from tests.support.specs import QUADRATIC, SCHEMA, changed

PORTFOLIO = {"model": {"type": "portfolio"}, "risk": {"measure": "cvar", "level": 0.9}}
BUDGET = {"name": "budget", "coefficients": 1, "equals": 1}


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 2) as started:
        yield started


def check(daemon, spec):
    reply = daemon.post("/v1/jobs?dry_run=true", spec).expect(200)
    SCHEMA.validate(reply["spec"])
    return reply


def solve(daemon, spec):
    job = daemon.run(spec)
    assert job["state"] == "succeeded", job["error"]
    return job


def evaluation(formula, uncertainty=(), variables=({"name": "x"},), **fields):
    return {"task": "evaluate", "variables": list(variables), "uncertainty": list(uncertainty),
            "objective": {"model": {"formula": formula}}, "validation": {"samples": 20000},
            **fields}


def portfolio(rows, **block):
    return {"variables": [{"name": "w", "lower": 0}], "objective": PORTFOLIO,
            "uncertainty": [{"name": "r", "rows": np.asarray(rows).tolist(), **block}],
            "constraints": [BUDGET]}


@pytest.mark.parametrize("distribution, parameters, law", [
    ("normal", {}, stats.norm()),
    ("gaussian", {"mu": 3, "sigma": 2}, stats.norm(3, 2)),
    ("normal", {"std": 2, "lower": 1, "upper": 4}, stats.truncnorm(0.5, 2, scale=2)),
    ("uniform", {"low": 2, "high": 5}, stats.uniform(2, 3)),
    ("lognormal", {"mu": 1, "sigma": 0.3}, stats.lognorm(0.3, scale=np.e)),
    ("lognormal", {"mean": 10, "std": 3}, stats.norm(10, 3)),  # only its moments are compared
    ("triangular", {"min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
    ("beta", {"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ("gamma", {"shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
    ("gamma", {"shape": 3, "rate": 2}, stats.gamma(3, scale=0.5)),
    ("exponential", {"rate": 4}, stats.expon(scale=0.25)),
    ("exponential", {"mean": 4}, stats.expon(scale=4)),
    ("weibull", {"shape": 2, "scale": 3}, stats.weibull_min(2, scale=3)),
    ("gumbel", {"loc": 5, "scale": 2}, stats.gumbel_r(5, 2)),
    ("student_t", {"df": 9, "location": 1, "scale": 2}, stats.t(9, 1, 2)),
    ("discrete", {"values": [0, 1], "probabilities": [0.7, 0.3]}, stats.bernoulli(0.3)),
    ("discrete", {"values": [0, 1], "weights": [3, 1], "size": 4}, stats.binom(4, 0.25)),
    ("multivariate_normal", {"mean": 1, "covariance": [[4, 1], [1, 3]]}, stats.norm(2, 3)),
    ("multivariate_normal", {"mean": [1, 2], "factor": [[1], [2]]}, stats.norm(3, 3)),
    ("scenarios", {"rows": [1, 2, 3]}, stats.randint(1, 4)),
])
def test_distributions_have_the_moments_that_scipy_gives(daemon, distribution, parameters, law):
    spec = evaluation("sum(xi)", [{"distribution": distribution, **parameters}])
    SCHEMA.validate(spec)
    loss = solve(daemon, spec)["result"]["loss"]
    assert loss["mean"] == pytest.approx(law.mean(), abs=0.04 * law.std())
    assert loss["std"] == pytest.approx(law.std(), rel=0.05)


def test_correlation_follows_the_order_of_between(daemon):
    blocks = [{"name": name, "distribution": "uniform"} for name in "abc"]
    ranks = {"between": ["c", "a", "b"], "matrix": [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]}
    result = solve(daemon, evaluation("12 * (a - 0.5) * (c - 0.5)", blocks, correlation=ranks))
    assert result["result"]["objective"]["estimate"] == pytest.approx(0.6, abs=0.04)


def test_vectors_go_by_position_block_or_label(daemon):
    variables = [{"name": "a", "start": 1},
                 {"name": "b", "labels": ["p", "q"], "start": {"q": 100, "p": 10}},
                 {"name": "c", "start": [1000, 10000], "lower": [None, 0], "upper": None}]
    forms = {11111: 1, 54321: [1, 2, 3, 4, 5], 332: {"a": 2, "b": 3}, 70: {"p": 7},
             21400: {"b": {"q": 4}, "c": [1, 2]}, 10: {"q": 0, "b": 1}}
    constraints = [{"coefficients": form, "max": 1e6} for form in forms.values()]
    constraints.append({"center": {"p": 7, "q": 96, "a": 1, "c": [1000, 10000]}, "radius": 4})
    spec = evaluation("a", variables=variables, constraints=constraints)
    check(daemon, spec)
    job = solve(daemon, spec)
    result = job["result"]
    assert result["variables"] == {"a": 1, "b": {"p": 10, "q": 100}, "c": [1000, 10000]}
    assert [entry["value"] for entry in result["constraints"]] == [*forms, 5]
    assert [entry["satisfied"] for entry in result["constraints"]] == [True] * 6 + [False]
    [warning] = job["warnings"]
    assert '"constraint 6" is not met' in warning


def test_columns_give_a_portfolio_its_size_and_labels(daemon):
    dataset = daemon.post("/v1/datasets", "gold,oil,tin\n1,2,9\n1,4,9\n").expect(201)["id"]
    spec = portfolio([])
    spec["uncertainty"] = [{"dataset": dataset, "columns": ["oil", "gold"]}]
    spec["variables"][0]["upper"] = {"oil": 0.75}
    weights = solve(daemon, spec)["result"]["variables"]["w"]
    assert list(weights) == ["oil", "gold"]
    assert weights == pytest.approx({"oil": 0.75, "gold": 0.25})


def test_a_scalar_does_not_borrow_a_label(daemon):
    spec = evaluation("x + xi", [{"rows": [[1], [2]], "columns": ["demand"]}])
    assert solve(daemon, spec)["result"]["variables"] == {"x": 0}


@pytest.mark.parametrize("spec", [
    QUADRATIC,
    {**QUADRATIC, "seed": -7, "solver": {"method": "spgd", "quantile": "joint"}},
    {**QUADRATIC, "seed": 2 ** 63 - 1, "solver": {"method": "sqp"},
     "constraints": [{"model": {"formula": "sum(x^2)"}, "equals": 1}]},
    portfolio(np.random.default_rng(1).normal(size=(200, 3)), columns=["a", "b", "c"]),
], ids=["auto", "spgd", "sqp", "table"])
def test_the_filled_spec_gives_the_same_bits(daemon, spec):
    first = solve(daemon, spec)
    filled = daemon.get(f"/v1/jobs/{first['id']}/spec").expect(200)
    SCHEMA.validate(filled)
    assert {"task", "solver", "stop", "validation", "seed", "constraints"} <= set(filled)
    assert filled["uncertainty"][0].get("rows") == spec["uncertainty"][0].get("rows")
    assert check(daemon, filled)["spec"] == filled
    assert solve(daemon, filled)["result"] == first["result"]


def test_files_as_editors_save_them_give_the_same_spec(daemon):
    spec = {**QUADRATIC, "name": "Größe"}
    text = json.dumps(spec, indent=2, ensure_ascii=False).replace("\n", "\r\n")
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
        assert check(daemon, text.encode(encoding)) == check(daemon, spec)


def test_the_shown_spec_has_no_credentials(daemon):
    model = {"urls": ["http://me:hunter2@127.0.0.1:9/m"], "token": "hunter2"}
    other = {"url": "http://me:hunter2@127.0.0.1:9/m", "output": 1}
    spec = changed(QUADRATIC, {"/objective/model": model,
                               "/constraints": [{"model": other, "max": 1}]})
    shown = check(daemon, spec)["spec"]
    assert "hunter2" not in json.dumps(shown)
    assert shown["objective"]["model"]["urls"] == ["http://127.0.0.1:9/m"]


RETURNS = np.random.default_rng(2).normal(0, 0.01, size=(200, 2))
PRICES = 100 * np.cumprod(1 + RETURNS, axis=0)
AB = {"rows": RETURNS.tolist(), "columns": ["a", "b"]}


@pytest.mark.parametrize("spec, words", [
    (portfolio(RETURNS), None),
    (portfolio(1 + RETURNS), None),
    (portfolio(PRICES, transform="returns"), None),
    (changed(QUADRATIC, {"/objective/risk/level": 0}), None),
    (changed(QUADRATIC, {"/objective/risk/level": 0.05}), "the level is 0.95"),
    (portfolio(RETURNS, last=30), "about 3 of the 30 scenarios"),
    (portfolio(RETURNS, weights=[1] * 20 + [0] * 180), "about 2 of the 200 scenarios"),
    (portfolio(PRICES), "prices"),
    (evaluation("x * sum(xi)", [{"rows": PRICES.tolist()}]), "prices"),
    (evaluation("abs(x - xi)", [{"rows": list(range(50, 150))}]), None),
    (changed(portfolio(RETURNS), {"/objective/sense": "maximize"}), "worst portfolio"),
    (evaluation("xi", [{"distribution": "beta", "a": 2, "b": 2, "upper": 10}]), "truncate"),
    (evaluation("dot(x, xi)", [AB], [{"labels": ["a", "b"]}]), None),
    (evaluation("dot(x, xi)", [AB], [{"labels": ["p", "q"]}]), "by position"),
])
def test_likely_slips_are_warned_of(daemon, spec, words):
    warnings = check(daemon, spec)["warnings"]
    assert [words in warning for warning in warnings] == ([True] if words else []), warnings


def test_labels_rename_columns_and_do_not_reorder_them(daemon):
    check(daemon, evaluation("sum(xi)", [{**AB, "labels": ["a", "c"]}]))
    refusal = daemon.post("/v1/jobs", evaluation("sum(xi)", [{**AB, "labels": ["b", "a"]}]))
    assert [error["pointer"] for error in refusal.expect(422)["errors"]] == [
        "/uncertainty/0/labels"]


def test_a_run_that_is_cut_short_says_how_unsure_it_is_and_can_go_on(daemon):
    job = solve(daemon, {**QUADRATIC, "stop": {"max_evaluations": 500, "tolerance": 1e-9}})
    objective = job["result"]["objective"]
    [warning] = job["warnings"]
    assert "max_evaluations" in warning and f"about {objective['gap']:.2g} from" in warning
    shown = float(warning.split("its value here is ")[1].split()[0])
    assert objective["interval"][0] < shown < objective["interval"][1]

    path = f"/v1/jobs/{job['id']}"
    refusal = daemon.post(path + "/resume", {"stop": {"max_evals": 1, "max_seconds": -1}})
    assert [error["pointer"] for error in refusal.expect(422)["errors"]] == [
        "/stop/max_evals", "/stop/max_seconds"]
    daemon.post(path + "/resume", {"stop": {"max_evaluations": 2e3}}).expect(200)
    assert 500 < daemon.wait(job["id"])["evaluations"]["values"] <= 2000
    stop = daemon.get(path + "/spec").expect(200)["stop"]
    assert (stop["max_evaluations"], stop["tolerance"]) == (2000, 1e-9)


def test_a_tolerance_of_zero_runs_until_a_limit(daemon):
    spec = changed(QUADRATIC, {"/objective/risk": {}, "/stop/max_evaluations": 20000})
    assert solve(daemon, spec)["result"]["stop_reason"] == "converged"
    spec["stop"]["tolerance"] = 0
    SCHEMA.validate(spec)
    assert check(daemon, spec)["spec"]["objective"]["risk"] == {"measure": "expectation"}
    result = solve(daemon, spec)["result"]
    assert (result["stop_reason"], result["objective"]["tolerance"]) == ("max_evaluations", 0)


@pytest.mark.parametrize("given, sizes", [({"max_samples": 5}, (5, 5)),
                                          ({"initial_samples": 2e7}, (2e7, 2e7))])
def test_a_default_sample_size_yields_to_a_given_one(daemon, given, sizes):
    solver = check(daemon, {**QUADRATIC, "solver": {"method": "spgd", **given}})["spec"]["solver"]
    assert (solver["initial_samples"], solver["max_samples"]) == sizes


def test_the_gradient_check_names_its_variables(daemon):
    variables = [{"name": "x", "labels": ["p", "q"], "start": [1, 2]}, {"name": "y", "start": 3}]
    spec = evaluation("y * sum(x^2)", variables=variables, task="check_gradient")
    report = solve(daemon, spec)["result"]["gradient_check"]
    assert report["passed"] and report["variables"] == ["x[p]", "x[q]", "y"]
    assert report["gradient"] == [6, 12, 5]
    assert report["finite_difference"] == pytest.approx([6, 12, 5])
