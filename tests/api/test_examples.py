"""The examples: each is valid, and the worked ones agree with closed forms or SciPy."""

import json
import runpy
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.daemon import ROOT, example
from tests.support.specs import SCHEMA

EXAMPLES = ROOT / "schema/examples"


def converged(daemon, spec, warnings=0):
    job = daemon.run(spec)
    assert (job["state"], len(job["warnings"])) == ("succeeded", warnings), job
    assert job["result"]["stop_reason"] == "converged"
    return job["result"]


def test_every_example_is_valid_and_draws_no_warning(daemon):
    for path in EXAMPLES.rglob("*.json"):
        SCHEMA.validate(json.loads(path.read_text()))
    for path in EXAMPLES.glob("*.json"):
        reply = daemon.post("/v1/jobs?dry_run=true", path.read_bytes()).expect(200)
        SCHEMA.validate(reply["spec"])
        assert reply["warnings"] == [], path


@pytest.mark.plain
def test_the_prices_come_from_their_generator():
    printed = subprocess.check_output([sys.executable, EXAMPLES / "prices/generate.py"])
    assert printed == (EXAMPLES / "prices/prices.csv").read_bytes()


def test_the_portfolio_is_the_linear_programs_optimum(daemon):
    file = EXAMPLES / "prices/prices.csv"
    spec = example("prices/portfolio")
    dataset = daemon.post("/v1/datasets", file.read_bytes()).expect(201)
    spec["uncertainty"][0]["dataset"] = dataset["id"]
    result = converged(daemon, spec)

    # Rockafellar and Uryasev's program, over the weights, a threshold and each day's excess.
    prices = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(1, 9))
    returns = prices[1:] / prices[:-1] - 1
    days = len(returns)
    sector = np.isin(dataset["columns"], ["GRID", "WATER"])
    limits = np.pad([sector, -returns.mean(axis=0)], [(0, 0), (0, 1 + days)])
    best = optimize.linprog(
        np.r_[np.zeros(8), 1, np.full(days, 1 / (0.05 * days))],
        A_ub=np.r_[limits, np.c_[-returns, -np.ones(days), -np.eye(days)]],
        b_ub=np.r_[0.35, -0.0005, np.zeros(days)],
        A_eq=[np.r_[np.ones(8), np.zeros(1 + days)]], b_eq=[1],
        bounds=[(0, 0.3)] * 8 + [(None, None)] + [(0, None)] * days)
    assert result["objective"]["estimate"] == pytest.approx(best.fun, rel=1e-6)
    assert result["variables"]["weight"] == pytest.approx(
        dict(zip(dataset["columns"], best.x)), abs=1e-3)
    for report, marginal in zip(result["constraints"][1:], best.ineqlin.marginals):
        assert report["binding"] == (marginal < 0)
        assert report["multiplier"] == pytest.approx(-marginal, rel=0.02, abs=1e-9)


@pytest.mark.plain
def test_the_inventory_orders_the_critical_fractiles(daemon):
    spec = example("inventory")
    result = converged(daemon, spec)

    constants = spec["objective"]["model"]["constants"]
    price, cost, salvage = (np.array(constants[key]) for key in ("price", "cost", "salvage"))
    mean, std = (np.array(spec["uncertainty"][0][key]) for key in ("mean", "std"))
    sigma = np.sqrt(np.log1p((std / mean) ** 2))
    demand = stats.lognorm(sigma, scale=mean * np.exp(-sigma ** 2 / 2))

    def orders(cash_price):
        return demand.ppf((price - cost * (1 + cash_price)) / (price - salvage))

    def profit(order):
        z = stats.norm.ppf(demand.cdf(order))
        sold = mean * stats.norm.cdf(z - sigma) + order * stats.norm.sf(z)
        return (price - salvage) @ sold - (cost - salvage) @ order

    cash_price = optimize.brentq(lambda guess: cost @ orders(guess) - 35000, 0, 0.8)
    objective, [cash] = result["objective"], result["constraints"]
    assert profit(orders(cash_price)) - profit(np.array(result["x"])) <= objective["tolerance"]
    assert result["x"] == pytest.approx(orders(cash_price), rel=0.02)
    assert objective["estimate"] == pytest.approx(profit(np.array(result["x"])),
                                                  abs=4 * objective["standard_error"])
    assert cash["binding"] and cash["multiplier"] == pytest.approx(cash_price, rel=0.05)


@pytest.mark.plain
def test_the_beam_is_the_lightest_within_its_risk_limit(daemon):
    result = converged(daemon, example("beam"))

    def overstress(x):
        """Stress less strength is normal, so its CVaR has a closed form."""
        width, height = x
        factors = np.array([12000 / (width * height ** 2), 12000 / (width ** 2 * height), -1])
        spread = np.linalg.norm(factors * [500, 400, 15])
        return factors @ [4000, 1500, 275] + spread * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01

    best = optimize.minimize(lambda x: 7.85e-6 * 2000 * x[0] * x[1], [100, 100], method="SLSQP",
                             constraints={"type": "ineq", "fun": lambda x: -overstress(x)},
                             options={"ftol": 1e-12})
    [limit] = result["constraints"]
    assert result["objective"]["estimate"] == pytest.approx(best.fun, rel=2e-3)
    assert result["x"] == pytest.approx(best.x, rel=0.02)
    assert abs(overstress(result["x"])) < 0.5  # MPa, of a strength of 275
    assert limit["binding"] and limit["satisfied"]


@pytest.mark.plain
def test_the_tie_rod_is_the_thinnest_with_its_reliability_index(daemon):
    result = converged(daemon, example("tie-rod"), warnings=1)  # that the optimum is local

    scale, sigma = 20000 * np.sqrt(6) / np.pi, np.sqrt(np.log1p(0.07 ** 2))
    load = stats.gumbel_r(100000 - np.euler_gamma * scale, scale)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    strengths = 400 * np.exp(sigma * nodes - sigma ** 2 / 2)

    def index(diameter):
        return stats.norm.isf(np.average(load.sf(np.pi / 4 * diameter ** 2 * strengths),
                                         weights=weights))

    [diameter], [limit] = result["x"], result["constraints"]
    assert diameter == pytest.approx(optimize.brentq(lambda d: index(d) - 3.8, 20, 40), rel=2e-3)
    assert limit["binding"] and limit["verdict"] == "met"
    assert limit["reliability_index"]["estimate"] == pytest.approx(index(diameter), abs=0.03)
    [drivers] = result["drivers"]
    assert (drivers["term"], drivers["fails"]) == ("yield", True)
    assert list(drivers["shares"]) == ["load", "strength"]


@pytest.mark.plain
def test_the_counter_opens_about_as_well_as_a_grid_can_find(daemon, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "clients/python")
    monkeypatch.setenv("TAILOPT_URL", daemon.url)
    names = runpy.run_path(EXAMPLES / "counter.py", run_name="__main__")

    def risk(opens, hours):
        waits = sorted(names["day"](opens, hours, seed)["longest_wait"] for seed in range(600))
        return np.mean(waits[-60:]) + 5 * hours

    best = min(risk(opens, hours) for opens in (11, 11.5, 12) for hours in (2, 2.75, 3.5))
    assert risk(*names["job"].result.x) - best < 0.03 * (risk(10, 2) - best)
