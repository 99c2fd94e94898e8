"""The measure std, against closed forms and SciPy."""

import json

import numpy as np
import pytest
from scipy import optimize

from tests.support.daemon import ROOT, Daemon
from tests.support.specs import SCHEMA, changed, tilted
from tests.support.workers import MockSimulator

STD = {"measure": "std"}
BUDGET = {"coefficients": 1, "equals": 1}
RNG = np.random.default_rng(0)
FACTORS = 0.02 * RNG.normal(size=(4, 7))
MEAN, COVARIANCE = RNG.uniform(0, 0.02, 4), FACTORS @ FACTORS.T
ROWS = RNG.multivariate_normal(MEAN, COVARIANCE, 200)
INDEX = np.array([0.4, 0.3, 0.2, 0.1])
TRACKING = {"formula": "r @ w - r @ b + 0.01", "constants": {"b": INDEX.tolist()}}
LAWS = {
    "table": ({"rows": ROWS.tolist()}, ROWS.mean(0), np.cov(ROWS.T, ddof=0), 1e-9),
    "normal": ({"distribution": "multivariate_normal", "mean": MEAN.tolist(),
                "covariance": COVARIANCE.tolist()}, MEAN, COVARIANCE, 2e-3)}


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 2) as started:
        yield started


def portfolio(law, objective, *limits, **fields):
    return {"variables": [{"name": "w", "size": 4}], "uncertainty": [{"name": "r", **law}],
            "objective": objective, "constraints": [BUDGET, *limits],
            "validation": {"samples": 5000}, **fields}


def converged(daemon, spec):
    SCHEMA.validate(spec)
    job = daemon.run(spec)
    assert job["result"]["stop_reason"] == "converged" and not job["warnings"], job
    return job["result"], np.array(job["result"]["x"])


@pytest.mark.parametrize("law, method", [("table", "auto"), ("normal", "auto"), ("table", "spgd"),
                                         ("table", "sqp"), ("table", "secant")])
def test_least_variance(daemon, law, method):
    block, _, covariance, error = LAWS[law]
    job = daemon.run(portfolio(block, {"model": {"formula": "1000 + r @ w"}, "risk": STD},
                               solver={"method": method}))
    w = np.array(job["result"]["x"])
    least = np.linalg.solve(covariance, np.ones(4)).sum() ** -0.5
    assert np.sqrt(w @ covariance @ w) == pytest.approx(least, error if method == "auto" else 1e-4)
    assert job["result"]["objective"]["estimate"] == pytest.approx(least, 0.02)
    assert "the standard deviation of the outcomes" in job["summary"]["confidence"]


def test_least_variance_without_shorting_matches_scipy(daemon):
    rows = ROWS + np.outer(ROWS[:, 0], [0, 3, 0, 0])
    spec = portfolio({"rows": rows.tolist()}, {"model": {"type": "portfolio"}, "risk": STD})
    result, w = converged(daemon, changed(spec, {"/variables/0/lower": 0}))
    best = optimize.minimize(lambda w: 100 * np.std(rows @ w), INDEX, bounds=[(0, 1)] * 4,
                             tol=1e-14, constraints={"type": "eq", "fun": lambda w: w.sum() - 1})
    assert result["objective"]["estimate"] == pytest.approx(best.fun / 100, 1e-8) and w[1] == 0


@pytest.mark.parametrize("law", LAWS)
def test_the_best_mean_within_a_tracking_error(daemon, law):
    block, mean, covariance, error = LAWS[law]
    result, w = converged(daemon, portfolio(block, {"model": {"type": "portfolio"}},
                                            {"model": TRACKING, "risk": STD, "max": 0.005}))
    inverse = np.linalg.inv(covariance)
    active = mean - (inverse @ mean).sum() / inverse.sum()
    ratio = np.sqrt(active @ inverse @ active)
    assert mean @ (w - INDEX) == pytest.approx(0.005 * ratio, 10 * error)
    limit = result["constraints"][1]
    assert limit["verdict"] == "met" and limit["multiplier"] == pytest.approx(ratio, 0.02)
    assert not limit.get("failure_probability")


@pytest.mark.parametrize("law", LAWS)
def test_perfect_tracking_converges(daemon, law):
    _, w = converged(daemon, portfolio(LAWS[law][0], {"model": TRACKING, "risk": STD}))
    assert w == pytest.approx(INDEX, abs=1e-9)


def test_a_nonlinear_spread_that_vanishes_converges(daemon):
    spec = changed(tilted(STD, 1000), {"/task": "optimize",
                                       "/objective/model/formula": "50 * x + (exp(x) - 2) * u"})
    assert converged(daemon, spec)[1] == pytest.approx(np.log(2), abs=1e-7)


@pytest.mark.parametrize("method", ["gradient", "surrogate"])
def test_a_simulators_spread(daemon, start_worker, method):
    worker = start_worker(lambda x, u, v: {"y": 50 * x + (np.exp(x) - 2) * u + v}, ["x", "u", "v"],
                          ["y"], kind=MockSimulator)
    result, x = converged(daemon, {
        "variables": [{"name": "x", "lower": 0, "upper": 3, "start": 2}],
        "uncertainty": [{"name": name, "distribution": "normal"} for name in "uv"],
        "simulators": [{"urls": [worker.url], "outputs": ["y"]}],
        "objective": {"model": {"formula": "y"}, "risk": STD}, "solver": {"method": method}})
    assert np.hypot(np.exp(x[0]) - 2, 1) <= 1 + result["objective"]["tolerance"] < 1.02


def test_the_interval_covers(daemon):
    spec = changed(tilted(STD, 200), {"/objective/model/formula": "100 + x * exp(u / 2)"})
    truth = np.sqrt(np.exp(0.5) - np.exp(0.25))
    intervals = [daemon.run({**spec, "seed": seed})["result"]["objective"]["interval"]
                 for seed in range(40)]
    assert sum(low <= truth <= high < 2 * truth for low, high in intervals) >= 34


@pytest.mark.parametrize("changes, words", [
    ({"/objective/sense": "maximize"}, "not a convex problem"),
    ({"/constraints/0": {"model": TRACKING, "risk": STD, "min": 0.1}}, "not a convex problem"),
    ({"/constraints/0": {"model": TRACKING, "risk": STD, "equals": 0.1}}, "not a convex problem"),
    ({"/constraints/0": {"model": TRACKING, "risk": STD, "max": 0}}, "above 0"),
    ({"/objective/model/formula": "sum(w)"}, "always 0"),
    ({"/objective/risk": {"measure": "mixture", "terms": [{**STD, "share": 1}]}}, "mean_std")])
def test_refusals(daemon, changes, words):
    spec = portfolio(LAWS["table"][0], {"model": TRACKING, "risk": STD})
    (fault,) = daemon.post("/v1/jobs", changed(spec, changes)).expect(422)["errors"]
    assert words in fault["detail"]


def test_std_of_a_scalar_points_to_the_measure_which_works(daemon):
    spec = json.loads((ROOT / "tests/data/std-of-scalar.json").read_text())
    (fault,) = daemon.post("/v1/jobs", spec).expect(422)["errors"]
    assert fault["pointer"] == "/constraints/1/model/formula" and json.dumps(STD) in fault["detail"]
    advised = changed(spec, {"/constraints/1/model/formula": "r @ w", "/constraints/1/risk": STD})
    assert converged(daemon, advised)[1] == pytest.approx([0.9, 0.1], abs=1e-9)


@pytest.mark.parametrize("formula, law", [
    ("max(z - x, 0)", {"distribution": "normal"}),
    ("z * (10 - x)", {"distribution": "discrete", "values": [0, 1], "weights": [1e7, 1]})])
def test_a_flat_sample_does_not_hide_a_rare_spread(daemon, formula, law):
    """Both spreads are above 1e-4 at the start, and all but vanish at x = 10."""
    result = daemon.run({
        "variables": [{"name": "x", "lower": 0, "upper": 10, "start": 4.5}],
        "uncertainty": [{"name": "z", **law}, {"name": "idle", "distribution": "normal"}],
        "objective": {"model": {"formula": formula}, "risk": STD},
        "stop": {"max_iterations": 1}, "validation": {"samples": 20}})["result"]
    assert result["stop_reason"] != "converged" or result["x"][0] > 9
