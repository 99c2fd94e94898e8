"""The surrogate engine on simulators without gradients, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import programs
from tests.support.daemon import Daemon
from tests.support.reliability import catalogue, designs
from tests.support.reliability.examine import FAULTS, examine, solve
from tests.support.reliability.problem import block, spec_of, term, variable
from tests.support.reliability.worker import served
from tests.support.simulators import beam_spec, beam_worker, paid
from tests.support.specs import QUADRATIC
from tests.support.workers import MockSimulator, outcome

WRONG = [*(kind for kind in FAULTS if kind != "gap"), "unsafe"]
NORMAL = block("u", "normal")


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 1) as started:
        yield started


@pytest.fixture
def box(start_worker):
    """A spec whose simulator is a function of the blocks, with one output y."""
    def make(function, variables, uncertainty=(NORMAL,), objective=term("y"), limits=(), **more):
        names = [each["name"] for each in [*variables, *uncertainty]]
        worker = start_worker(lambda **inputs: {"y": float(function(**inputs))}, names, ["y"],
                              kind=MockSimulator)
        return {**spec_of(variables, list(uncertainty), objective, limits), **more,
                "simulators": [{"urls": [worker.url], "outputs": ["y"]}]}
    return make


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.plain)


def notes(daemon, job):
    return [row["note"] for row in daemon.iterations(job["id"]) if "note" in row]


def converged(job, most_runs=300):
    result = outcome(job)[0]
    assert (result["stop_reason"], result["method"]) == ("converged", "surrogate")
    assert all(each["verdict"] == "met" for each in result["constraints"])
    assert paid(job) <= most_runs
    return result


# ---- Designs ----

@pytest.mark.parametrize("name", ["two-means-box", slow("cantilever-digits"), slow("column-noisy"),
                                  slow("speed-reducer-box")])
def test_a_design_converges_within_three_hundred_runs(daemon, name):
    problem = catalogue.problem(name)
    job = solve(daemon, problem, 600)
    found = examine(problem, job)
    converged(job)
    assert found.excess_cost < 0.005 and not found.among(WRONG)
    assert "no gradients" in notes(daemon, job)[0] and "engine_chosen" in daemon.log


@pytest.mark.plain
@pytest.mark.parametrize("name", ["two-means-box@30", "column-box@40"])
def test_a_few_dozen_runs_find_the_design(daemon, name):
    problem = catalogue.problem(name)
    found = examine(problem, solve(daemon, problem, 600))
    assert found.excess_cost < 0.005 and found.overshoot < 1.2 and not found.among(WRONG)
    assert found.evaluations <= problem.spec["stop"]["max_evaluations"]


@pytest.mark.plain
@pytest.mark.services("ccx")
def test_a_calculix_beam_converges_from_its_printed_output(daemon, start_worker):
    design = designs.CANTILEVER
    worker = start_worker(programs.calculix_beam, list(design.simulator.inputs),
                          ["stress", "deflection"], kind=MockSimulator)
    spec = {**designs.as_problem(design, simulated=True).spec, "simulators": [
        {"urls": [worker.url], "inputs": design.simulator.inputs,
         "outputs": worker.description["outputs"]}]}
    width, depth = converged(daemon.run(spec))["x"]
    assert width * depth == pytest.approx(9.52, rel=0.02)  # by the theory of beams

    # The solid is linear, so two runs give its stress under any loads.
    sideways, down = (programs.calculix_beam(width=width, depth=depth, modulus=29e6, sideways=x,
                                             down=y)["stress"] for x, y in ((100, 0), (0, 100)))
    index = (40000 - 5 * sideways - 10 * down) / np.linalg.norm([2000, sideways, down])
    assert 0.8 < stats.norm.sf(index) / design.allowed < 1.2


@pytest.mark.plain
@pytest.mark.services("ngspice")
def test_an_ngspice_filter_converges_from_its_printed_output(daemon, start_worker):
    worker = start_worker(programs.ngspice_filter, list(programs.FILTER_INPUTS),
                          ["passed", "stopped"], kind=MockSimulator)
    result = converged(daemon.run({**programs.FILTER, "simulators": [
        {"urls": [worker.url], "inputs": programs.FILTER_INPUTS,
         "outputs": ["passed", "stopped"]}]}))
    u = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(1 << 18)).T
    loads = 100 / np.sqrt(1.01) * np.exp(np.sqrt(np.log(1.01)) * u[2])

    def gains(hertz, coil, capacitor):
        return programs.filter_gain(hertz, coil * (1 + 0.05 * u[0]), capacitor * (1 + 0.05 * u[1]),
                                    loads)

    def cost_on_limit(coil):
        return 100 * coil + optimize.brentq(lambda micro: 30 + np.quantile(
            gains(programs.STOPPED_HERTZ, coil, 1e-6 * micro), 0.999), 0.05, 5, xtol=1e-5)

    assert np.mean(gains(programs.STOPPED_HERTZ, *result["x"]) > -30) < 1.2e-3
    assert np.mean(gains(programs.PASSED_HERTZ, *result["x"]) < -1) < 1.2e-3
    best = min(cost_on_limit(coil) for coil in np.linspace(0.0040, 0.0056, 5))
    assert result["objective"]["estimate"] == pytest.approx(best, rel=0.005)


# ---- Awkward simulators ----

def test_a_far_optimum_is_reached_without_bounds(daemon, box):
    result = converged(daemon.run(box(lambda x, u: (x - 700 - 30 * u) ** 2, [{"name": "x"}])))
    assert (result["x"][0] - 700) ** 2 <= result["objective"]["tolerance"] < 0.1 * 900 * 2 ** 0.5


@pytest.mark.plain
def test_an_output_may_span_decades(daemon, box):
    spec = box(lambda x, u: np.exp(u / 4) / x ** 3, [variable("x", 1e-3, 1e3, 50)],
               objective=term("x"), limits=[term("y", max=1e3, reliability_index=4)])
    assert converged(daemon.run(spec))["x"][0] == pytest.approx(np.exp(1 / 3) / 10, rel=0.005)


@pytest.mark.plain
def test_a_slope_too_gentle_for_the_first_sizes_is_followed(daemon, box):
    spec = box(lambda t, preload, u: t + (9 + u) / t + 3 * (preload / 2e4 - 1) ** 2,
               [variable("t", 1, 10, 5), variable("preload", 0, 5e4, 0)])
    assert converged(daemon.run(spec))["x"] == pytest.approx([3, 2e4], rel=0.04)


@pytest.mark.plain
@pytest.mark.parametrize("method", ["auto", "surrogate"])
def test_a_huge_loss_for_a_failed_run_does_not_set_the_tolerance(daemon, box, method):
    """The cliff defeats the fit: `auto` still finds the answer, and the fit claims none."""
    spec = box(lambda x, z, u: 1e30 if x > 8 else (x - 2 - u / 5) ** 2 + (z - 2) ** 2,
               [variable("x", 0.5, 10, 5), variable("z", 0.5, 10, 5)], seed=2,
               solver={"method": method})
    result = outcome(daemon.run(spec))[0]
    right = np.sum((np.array(result["x"]) - 2) ** 2) < result["objective"]["tolerance"] < 0.01
    assert right or (method == "surrogate" and result["stop_reason"] != "converged")


def test_a_lesser_driver_shows_though_the_runs_are_few(daemon, box):
    spec = box(lambda x, u, v: (x - 2) ** 2 + 5 * u + 2 * v, [variable("x", 0, 4, 1)],
               [NORMAL, block("v", "normal")])
    [tail] = converged(daemon.run(spec))["drivers"]
    assert tail["shares"] == pytest.approx({"u": 25 / 29, "v": 4 / 29}, abs=0.03)


@pytest.mark.plain
def test_a_plateau_is_no_optimum(daemon, box):
    spec = box(lambda x, u: u, [variable("x", 0, 1, 0.5)], solver={"method": "surrogate"})
    assert outcome(daemon.run(spec))[0]["stop_reason"] == "stalled"


@pytest.mark.plain
def test_a_kink_in_a_formula_stays_outside_the_fit(daemon, box):
    """The simulator is smooth, so the corner of |y| costs no runs."""
    spec = box(lambda x, z: x ** 2 + z - 2, [variable("x", 0.2, 3, 2), variable("z", 0, 3, 2)], [],
               term("5 * abs(y) + (x - 2)^2 + (z - 2)^2"))
    best = optimize.minimize_scalar(lambda x: (x - 2) ** 2 + x ** 4).fun
    result = converged(daemon.run(spec), 100)
    assert result["objective"]["estimate"] - best <= result["objective"]["tolerance"] < 0.01


def test_a_fit_of_noise_is_left_and_the_log_says_why(daemon, box):
    spec = box(lambda x, u: (x - 1) ** 2 + np.random.default_rng(hash(u) % 2 ** 31).normal(0, 3),
               [variable("x", -2, 4, 3)], stop={"max_evaluations": 500})
    job = daemon.run(spec)
    assert outcome(job)[0]["method"] != "surrogate" and "cross-validation" in notes(daemon, job)[1]
    forced = daemon.run({**spec, "solver": {"method": "surrogate"}})
    assert outcome(forced)[0]["stop_reason"] == "stalled" and paid(forced) < 350
    assert any("surrogate does not follow" in warning for warning in forced["warnings"])


@pytest.mark.parametrize("budget", [1, 2, 5])
def test_a_tiny_budget_is_kept_and_claims_nothing(daemon, box, budget):
    job = daemon.run(box(lambda x, u: (x - u) ** 2, [variable("x", -2, 4, 3)],
                         stop={"max_evaluations": budget}, validation={"samples": 8}))
    result, spent = outcome(job)
    assert result["stop_reason"] == "max_evaluations" and result["objective"]["gap"] is None
    assert spent["values"] <= budget


def test_what_cannot_be_fitted_is_refused_by_name(daemon, box):
    seeded = box(lambda x: x, [variable("x", 0, 1, 1)], [])
    seeded["simulators"][0]["seeded"] = True
    wide = box(lambda x: x[0], [variable("x", 0, 1, 1, 65)], [])
    for spec, words in (QUADRATIC, "uses none"), (seeded, "is seeded"), (wide, "at most 64"):
        reply = daemon.post("/v1/jobs", {**spec, "solver": {"method": "surrogate"}})
        [fault] = reply.expect(422)["errors"]
        assert fault["pointer"] == "/solver/method" and words in fault["detail"]


# ---- Rounds, reuse and the report ----

def test_a_round_has_its_runs_at_once_on_any_workers(daemon, start_worker):
    def run(*sizes):
        workers = [beam_worker(start_worker, max_batch=size) for size in sizes]
        return daemon.run({**beam_spec(*workers), "solver": {"runs_per_round": 6},
                           "stop": {"max_evaluations": 24}, "validation": {"samples": 16}})

    alone, crowd = run(100), run(1, 2, 5)
    assert outcome(alone) == outcome(crowd)
    assert [row["evaluations"] for row in daemon.iterations(alone["id"])][:3] == [12, 18, 24]


@pytest.mark.plain
def test_reused_runs_are_followed_and_then_fitted(daemon, start_worker):
    worker = beam_worker(start_worker)
    first = daemon.run(beam_spec(worker))
    same = daemon.run(beam_spec(worker, reuse=[first["id"]]))
    assert paid(same) == 0 and same["result"] == first["result"]

    def changed(**reuse):
        spec = beam_spec(worker, **reuse)
        spec["constraints"][0]["max"] = -0.5
        return daemon.run({**spec, "seed": 1})

    fresh, helped = changed(), changed(reuse=[first["id"]])
    assert converged(helped)["x"] == pytest.approx(converged(fresh)["x"], rel=0.01)
    assert helped["evaluations"]["reused"] == paid(first)
    assert helped["evaluations"]["values"] < fresh["evaluations"]["values"] - 8


@pytest.mark.parametrize("validation, most", [({"samples": 48}, 48), slow({}, 130)])
def test_a_probability_is_evaluated_from_a_few_dozen_runs(daemon, validation, most):
    problem = catalogue.problem("column-box")
    problem.spec["variables"] = [variable("b", 5, 15, 9), variable("h", 15, 25, 25)]
    with served(problem) as spec:
        job = daemon.run({**spec, "task": "evaluate", "validation": validation})
    found, truth = outcome(job)[0]["constraints"][0], problem.chances[0].at([9, 25])
    low, high = found["failure_probability"]["interval"]
    assert 0.75 * truth < low <= truth <= high < 1.25 * truth and found["verdict"] == "met"
    assert paid(job) == job["evaluations"]["validation"] <= most


@pytest.mark.plain
def test_a_stated_validation_sample_is_drawn_in_full(daemon, box):
    spec = box(lambda x, u: (x - u) ** 2, [variable("x", -2, 4, 3)])
    drawn = [daemon.run({**spec, "validation": validation})["evaluations"]["validation"]
             for validation in ({}, {"samples": 200}, {"samples": 400, "stop_early": True})]
    assert drawn[0] < drawn[1] == 200 > drawn[2]
