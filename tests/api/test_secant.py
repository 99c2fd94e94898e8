"""Random, stepwise and rough simulators, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from tests.support.claims import cases
from tests.support.claims.cases import close, cvar, limit, stated
from tests.support.claims.examine import FAULTS, examine, solve
from tests.support.claims.problem import Problem, Simulator
from tests.support.claims.worker import uniforms
from tests.support.daemon import Daemon

UNIFORM = [{"name": "u", "distribution": "uniform", "size": 1}]
NORMAL = [{"name": "u", "distribution": "normal", "size": 1}]
PLANE = {"lower": -4, "upper": 4, "start": [3, 2]}
slow = pytest.mark.plain


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 1) as started:
        yield started


def notes(daemon, job):
    return " ".join(row.get("note", "") for row in daemon.iterations(job["id"]))


def gain(problem, job):
    """The share of the possible improvement, once no claim is found false."""
    assert not examine(problem, job).among(*FAULTS)
    first, last = (problem.objective(np.atleast_1d(np.array(x, float))).value
                   for x in (problem.spec["variables"][0]["start"], job["result"]["x"]))
    return (first - last) / (first - problem.optimum)


def bowl(x):
    return np.sum((x - 1) ** 2, axis=-1)


def bowl_problem(run, uncertainty, variables=PLANE, **simulator):
    return Problem(stated(variables, uncertainty, "y"), lambda x: close(bowl(x)), 0,
                   simulator=Simulator(["y"], lambda x, xi: {"y": run(x, xi)}, **simulator))


@pytest.mark.parametrize("name, seed, budget, least", [
    ("vans", 2, 400, 0.98), pytest.param("vans", 3, 1000, 0.98, marks=slow),
    pytest.param("good-days", 2, 2000, 0.97, marks=slow),
    pytest.param("good-days", 3, 2000, 0.97, marks=slow)])
def test_a_staircase_is_descended_and_nothing_is_claimed(daemon, name, seed, budget, least):
    problem = cases.generate(name, seed)
    job = solve(daemon, problem, max_evaluations=budget)
    assert gain(problem, job) > least and job["evaluations"]["values"] <= budget
    assert job["result"]["method"] == "secant" and "wide secants" in notes(daemon, job)
    assert job["result"]["stop_reason"] != "converged" and job["result"]["objective"]["gap"] is None


@slow
@pytest.mark.parametrize("seed", [2, 3])
def test_a_service_level_keeps_a_margin(daemon, seed):
    problem = cases.generate("service-level", seed)
    x = np.array(solve(daemon, problem)["result"]["x"])
    assert problem.limits[0](x).value >= 0.9 and x.sum() < 1.03 * problem.optimum


def test_a_sample_without_a_failure_does_not_license_a_step_past_the_limit(daemon):
    problem = cases.generate("service-level", 2)
    job = solve(daemon, problem, max_evaluations=120)
    assert problem.limits[0](np.array(job["result"]["x"])).value >= 0.9


@slow
def test_a_limit_on_the_tail_of_a_count_is_kept(daemon):
    """The backlog is a normal demand less the capacity, in whole tenths."""
    def run(x, seeds):
        return {"backlog": np.ceil(10 * (10 + special.ndtri(uniforms(seeds, 1)) - x))[:, 0] / 10}

    spec = stated({"lower": 5, "upper": 30, "start": 20}, [], "x",
                  constraints=[limit("backlog", cvar(0.9), max=0)])
    needed = 10.05 + stats.norm.pdf(special.ndtri(0.9)) / 0.1
    simulator = Simulator(["backlog"], run, seeded=True)
    job = solve(daemon, Problem(spec, None, needed, simulator=simulator))
    assert needed - 0.03 < job["result"]["x"][0] < needed + 0.25


def capacity_problem(start, shortfall, most, upper=30):
    """The least x under a limit on the mean of a function of the shortfall, which is normal."""
    def run(x, seeds):
        return {"y": shortfall(10 + special.ndtri(uniforms(seeds, 1)) - x)[:, 0]}

    spec = stated({"lower": 0, "upper": upper, "start": start}, [], "x",
                  constraints=[limit("y", max=most)])
    return Problem(spec, None, np.nan, simulator=Simulator(["y"], run, seeded=True))


@pytest.mark.parametrize("start", [1, pytest.param(0, marks=slow)])
def test_a_limit_is_reached_from_far_outside(daemon, start):
    job = solve(daemon, capacity_problem(start, np.round, 0), max_evaluations=600)
    assert job["result"]["x"][0] == pytest.approx(10, abs=0.25)


@slow
def test_a_plateau_is_crossed_from_a_start_of_zero(daemon):
    job = solve(daemon, capacity_problem(0, lambda short: 1.0 * (short > 0), 0.1, 5000))
    assert 11.2 < job["result"]["x"][0] < 13.5  # the limit is at 11.28


@slow
@pytest.mark.parametrize("seed", range(4))
def test_a_rare_loss_that_the_engine_has_met_is_allowed_for(daemon, seed):
    problem = capacity_problem(14, lambda short: 1000.0 * (short > 0), 0.05)
    problem.spec["seed"] = seed
    assert solve(daemon, problem)["result"]["constraints"][0]["verdict"] != "met"


def test_a_seed_in_a_uniform_input_is_found(daemon):
    problem = bowl_problem(lambda x, u: np.floor(bowl(x) + uniforms(u, 1)[:, 0]), UNIFORM,
                           {**PLANE, "start": [3.3, 2.4]})
    job = solve(daemon, problem, max_evaluations=600)
    assert gain(problem, job) > 0.98 and "acts as a seed" in notes(daemon, job)


@slow
@pytest.mark.parametrize("uncertainty, seeded", [([], False), ([], True), (NORMAL, False)])
def test_a_simulator_may_give_two_answers_for_the_same_inputs(daemon, uncertainty, seeded):
    dice = np.random.default_rng(0)
    problem = bowl_problem(lambda x, _: bowl(x) + dice.normal(0, 0.5, len(x)), uncertainty,
                           seeded=seeded)
    job = solve(daemon, problem, max_evaluations=1000)
    assert gain(problem, job) > 0.98
    if uncertainty or seeded:
        assert "is noisy" in notes(daemon, job)
    else:
        assert "two answers" in notes(daemon, job) and "of one run" in " ".join(job["warnings"])


@pytest.mark.parametrize("slopes", [
    pytest.param(lambda x, _: {"y": -2 * (x - 1)}, id="wrong"),
    pytest.param(lambda x, _: {"y": 2 * x}, id="without-the-jumps", marks=slow)])
def test_false_gradients_are_left_with_a_warning(daemon, slopes):
    """The mean of the steps is 2 - 2 sum(x)."""
    problem = bowl_problem(
        lambda x, seeds: np.sum(x ** 2 + np.floor(1 - 2 * x + uniforms(seeds, 2)), axis=1), [],
        seeded=True, slopes=slopes)
    job = solve(daemon, problem, max_evaluations=1500)
    assert gain(problem, job) > 0.98
    assert any("went on without them" in warning for warning in job["warnings"])


@slow
@pytest.mark.parametrize("formula, best", [
    ("16 * floor(40 / x + u) + 10 * x", 8), ("round(x^2 / 8 + u - 0.5) - 3 * x", 12),
    ("where(40 * u > x, 80 - x, x)", 30), ("where(u < x / 40, x, 80 - x)^2", 32)])
def test_random_jumps_in_a_formula_take_the_same_road(daemon, formula, best):
    spec = stated({"lower": 1, "upper": 40, "start": 4}, UNIFORM, formula)
    assert daemon.run(spec)["result"]["x"][0] == pytest.approx(best, rel=0.01)


@slow
@pytest.mark.parametrize("solver", [{}, {"difference_step": 0.003}])
def test_a_wide_simulator_gets_a_step_that_suits_its_noise(daemon, solver):
    def run(x, u):
        return bowl(x) + u[:, 0] + 1e-3 * uniforms(np.hstack([x, u]), 1)[:, 0]

    problem = bowl_problem(run, NORMAL, {"lower": -4, "upper": 4, "start": [3] * 70})
    problem.spec["solver"] = solver
    job = solve(daemon, problem, max_evaluations=4000)
    assert gain(problem, job) > 0.999 and "finite differences" in notes(daemon, job)


@slow
def test_spare_budget_finds_a_deeper_well(daemon):
    def depth(x):
        return -np.exp(-(x[..., 0] - 2) ** 2) - 2 * np.exp(-(x[..., 0] - 5) ** 2)

    problem = Problem(
        stated({"lower": 0, "upper": 8, "start": 2.2}, [], "y", solver={"method": "secant"}),
        lambda x: close(depth(x)), -2,
        simulator=Simulator(["y"], lambda x, _: {"y": np.round(depth(x), 3)}))
    assert gain(problem, solve(daemon, problem)) > 0.98


@pytest.mark.parametrize("budget", [1, 7, 30])
def test_a_tiny_budget_is_kept(daemon, budget):
    problem = cases.generate("good-days", 0)
    problem.spec.update(solver={"method": "secant"}, validation={"samples": 8})
    job = solve(daemon, problem, max_evaluations=budget)
    assert job["result"]["stop_reason"] == "max_evaluations"
    assert job["evaluations"]["values"] <= budget and sum(job["result"]["x"]) <= 5 + 1e-9


@pytest.mark.parametrize("size, solver, pointer", [
    (1001, {"method": "secant"}, "/solver/method"),
    (1, {"difference_step": 0.5}, "/solver/difference_step")])
def test_what_is_beyond_a_limit_is_refused(daemon, size, solver, pointer):
    spec = stated({"size": size}, UNIFORM, "sum(x^2) + u", solver=solver)
    [fault] = daemon.post("/v1/jobs", spec).expect(422)["errors"]
    assert fault["pointer"] == pointer
