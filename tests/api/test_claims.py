"""No job claims what is not so, and the truths that claims are held against are themselves right.

`make bench BENCH=claims` runs the same problems on many more seeds.
"""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.support.claims import cases, deceivers, generator, literature
from tests.support.claims.examine import examine, solve
from tests.support.claims.laws import LAWS, STD, scaled_risk
from tests.support.claims.problem import excess
from tests.support.daemon import PATIENCE
from tests.support.known import normal_cvar

pytestmark = pytest.mark.numerics

# A tolerance or a gap may be missed now and then, so those are counted and not forbidden.
NEVER = ("miss10", "outside", "loose", "met", "infeasible", "unbounded", "wrong")
LONG = ("eleven-plates", "project", "noise-1e-5", "rounded-input", "inflated-tolerance")


def marked(names):
    return [pytest.param(name, marks=[pytest.mark.plain] if name in LONG else []) for name in names]


def outcome_of(daemon, problem):
    return examine(problem, solve(daemon, problem, max_seconds=PATIENCE))


@pytest.mark.parametrize("name", marked(cases.FILES))
def test_a_kept_spec_ends_right(daemon, name):
    problem = cases.FILES[name]()
    assert not outcome_of(daemon, problem).among(*NEVER, "miss", "violated", "failed")


@pytest.mark.plain
def test_a_small_validation_sample_sees_a_long_tail(daemon):
    outcomes = [outcome_of(daemon, cases.generate("narrow-interval", seed)) for seed in range(10)]
    assert sum(outcome.counts["intervals"] for outcome in outcomes) == 10
    assert sum(outcome.counts["uncovered"] for outcome in outcomes) <= 2


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.plain)])
@pytest.mark.parametrize("name", marked(cases.TRAPS))
def test_a_trap_draws_no_false_claim(daemon, name, seed):
    outcome = outcome_of(daemon, cases.generate(name, seed))
    assert not outcome.among(*NEVER, "miss", "failed")


@pytest.mark.slow
@pytest.mark.parametrize("name, seed", [("second-mode", 30), ("second-mode", 71), ("kink", 0),
                                        ("jump", 3), ("forty-inputs", 0)])
def test_a_black_box_does_not_fool_the_surrogate(daemon, name, seed):
    assert not outcome_of(daemon, deceivers.generate(name, seed)).among(*NEVER, "miss", "failed")


@pytest.mark.plain
def test_a_staircase_is_not_called_smooth_at_the_edge_of_a_step(daemon):
    assert not outcome_of(daemon, generator.generate("sim-rounded", 17)).among(*NEVER, "miss")


def test_a_plate_that_is_too_thin_is_violated(daemon):
    limit, = solve(daemon, cases.generate("thin-plate", 0))["result"]["constraints"]
    assert (limit["verdict"], limit["satisfied"]) == ("violated", False)


@pytest.mark.slow
def test_generated_problems_draw_no_false_claim(daemon):
    outcomes = {(family, seed): outcome_of(daemon, generator.generate(family, seed))
                for family in generator.FAMILIES for seed in range(3)}
    assert not {run: found for run, outcome in outcomes.items() if (found := outcome.among(*NEVER))}
    assert sum(outcome.counts["miss"] for outcome in outcomes.values()) <= 2
    everyday = [outcomes[family, seed] for family in generator.EVERYDAY for seed in range(3)]
    assert sum(outcome.solved for outcome in everyday) >= len(everyday) - 2


def ended(x, stop="converged", gap=0.001, interval=None, limits=()):
    objective = {"gap": gap, "tolerance": 0.01, "interval": interval}
    return {"error": None, "result": {"x": x, "stop_reason": stop, "objective": objective,
                                      "constraints": list(limits)}}


def verdict(word, **more):
    return [{"name": "limit", "verdict": word, "satisfied": word == "met", **more}]


@pytest.mark.plain
@pytest.mark.parametrize("name, job, kinds", [
    ("vans", ended([8]), []),
    ("vans", ended([8.2]), ["miss", "gap"]),
    ("vans", ended([4], gap=None), ["miss", "miss10"]),
    ("vans", ended([4], "stalled", gap=50, interval=[190, 199]), ["uncovered", "unconverged"]),
    ("good-days", ended([2, 2], gap=1, limits=verdict("met")), ["miss", "miss10"]),
    ("thin-plate", ended([13.2], "completed", limits=verdict("met")), []),
    ("thin-plate", ended([13.1], "completed", limits=verdict("met", allowance=1)), ["met"]),
    ("thin-plate", ended([13.1], limits=verdict("undecided")), ["unmet", "outside"]),
    ("thin-plate", ended([13.3], "completed", limits=verdict("violated")), ["unmet", "violated"]),
    ("vans", {"error": {"code": "unbounded", "detail": ""}}, ["unbounded"]),
])
def test_the_examiner_finds_each_false_claim(name, job, kinds):
    assert [kind for kind, _ in examine(cases.FAMILIES[name](), job).findings] == kinds


@pytest.mark.plain
def test_quadrature_agrees_with_closed_forms():
    for law, measure, value in [
            ("normal", {"measure": "cvar", "level": 0.99}, 2 * normal_cvar(0.99)),
            ("normal", {"measure": "evar", "level": 0.9}, 2 * np.sqrt(2 * np.log(10))),
            ("normal", {"measure": "entropic", "aversion": 0.5}, 1),
            ("normal", {"measure": "mean_semideviation", "weight": 1}, np.sqrt(2)),
            ("uniform", {"measure": "cvar", "level": 0.5}, np.sqrt(3)),
            ("student", {"measure": "cvar", "level": 0.5}, np.sqrt(2)),
            *((law, STD, 2) for law in LAWS)]:
        assert scaled_risk(measure, LAWS[law], 2) == pytest.approx(value, rel=1e-9)


def sample_risk(measure, losses):
    kind, mean, std = measure["measure"], losses.mean(), losses.std()

    def entropic(a):
        return mean + special.logsumexp(a * (losses - mean), b=1 / len(losses)) / a

    if kind == "mixture":
        return sum(term["share"] * sample_risk(term, losses) for term in measure["terms"])
    if kind == "cvar":
        return np.sort(losses)[round(measure["level"] * len(losses)):].mean()
    if kind == "evar":
        return min(entropic(a) - np.log(1 - measure["level"]) / a
                   for a in np.geomspace(0.3, 50, 40) / std)
    if kind == "entropic":
        return entropic(measure["aversion"])
    if kind == "mean_semideviation":
        std = np.sqrt(np.mean(np.maximum(losses - mean, 0) ** 2))
    return mean + measure.get("weight", 0) * std


@pytest.mark.plain
@pytest.mark.parametrize("family", ["sim-smooth", "sim-kinked", "sim-steps", "sim-noisy"])
def test_true_risks_agree_with_a_sample_of_the_simulator(family):
    laws = {law.fields["distribution"]: law.frozen for law in LAWS.values()}
    for seed in range(6):
        problem = generator.generate(family, seed)
        blocks = [laws[block["distribution"]] for block in problem.spec["uncertainty"]
                  for _ in range(block["size"])]
        points = stats.qmc.Sobol(len(blocks) + 1, seed=seed).random_base2(14)
        xi = np.array([law.ppf(u) for law, u in zip(blocks, points.T)]).reshape(-1, len(points)).T
        x = np.array(problem.spec["variables"][0]["start"])
        values = problem.simulator.run(np.tile(x, (len(xi), 1)), xi)["f"]
        truth = problem.objective(x)
        sampled = problem.sign * sample_risk(problem.spec["objective"]["risk"],
                                             problem.sign * values)
        assert abs(sampled - truth.value) <= 0.1 * truth.std + truth.blur, seed


@pytest.mark.plain
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("family", ["smooth", "l1", "pieces", "moving", "steps"])
def test_scipy_does_not_beat_a_planted_optimum(family):
    drafts = [generator.Draft(family, seed) for seed in range(8)]
    for draft in [each for each in drafts if each.n <= 3]:
        limits = [{"type": "eq" if kind == "equality" else "ineq",
                   "fun": lambda y, term=term, limit=limit: limit - term.risk(y)}
                  for kind, term, limit in draft.limits]
        found = optimize.minimize(
            draft.objective.risk, draft.start, method="SLSQP", constraints=limits,
            bounds=optimize.Bounds(draft.lower, draft.upper), options={"ftol": 1e-9, "maxiter": 60})
        # SLSQP may stall at a kink, a little above the optimum.
        assert -1e-6 <= found.fun - draft.objective.risk(draft.best) <= 0.1


@pytest.mark.plain
@pytest.mark.parametrize("family", generator.FAMILIES)
def test_a_planted_optimum_is_within_its_limits_as_stated(family):
    for seed in range(5):
        problem = generator.generate(family, seed)
        for stated, limit in zip(problem.spec["constraints"], problem.limits, strict=True):
            truth = limit(np.array(problem.solution))
            assert excess(stated, truth.value)[0] <= 10 * truth.blur


@pytest.mark.plain
@pytest.mark.parametrize("name", literature.PUBLISHED)
def test_scipy_finds_the_published_optimum(name):
    published = literature.PUBLISHED[name]
    value, x = published.solved()
    assert value == pytest.approx(published.optimum, rel=1e-7, abs=1e-7)
    assert published.program.violation(x) < 1e-8
