"""Engineers' spellings: limits on chances, laws by their moments, and Pearson correlations."""

import numpy as np
import pytest
from scipy import stats

from tests.support.daemon import Daemon
from tests.support.specs import SCHEMA, changed

XI, LIMIT, RISK = "/uncertainty/0", "/constraints/0", "/objective/risk"
CHANCE, INDEX = LIMIT + "/failure_probability", LIMIT + "/reliability_index"
PLAIN = {"task": "evaluate", "variables": [{"name": "x", "start": 1}],
         "uncertainty": [{"name": "xi", "distribution": "normal"}],
         "objective": {"model": {"formula": "x * sum(xi)"}}, "validation": {"samples": 500}}


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 1) as started:
        yield started


def law(distribution, **parameters):
    return {XI: {"name": "xi", "distribution": distribution, **parameters}}


def limit(formula="x * sum(xi)", **fields):
    return {"/constraints": [{"model": {"formula": formula}, **fields}]}


def pair(**fields):
    """A limit on a formula with two entries."""
    return {**law("normal", size=2), **limit("x * xi", max=3, **fields)}


def correlated(value, kind="pearson"):
    return {"/correlation": {"type": kind, "between": ["xi"], "matrix": [[1, value], [value, 1]]}}


def check(daemon, changes):
    spec = changed(PLAIN, changes)
    SCHEMA.validate(spec)
    reply = daemon.post("/v1/jobs?dry_run=true", spec).expect(200)
    SCHEMA.validate(reply["spec"])
    return reply


def result_of(daemon, spec):
    job = daemon.run(spec)
    assert job["state"] == "succeeded", job["error"]
    return job["result"]


PROBABILITY = {"measure": "probability"}
TABLE = law("scenarios", rows=list(range(200)))

# Each case: the changes to a good spec, the one pointer at fault, and words of its detail.
BROKEN_FORM = [
    (limit(max=3, failure_probability=95), CHANCE, "reliability of 95%, write 0.05"),
    (limit(max=3, failure_probability=5), CHANCE, "for 5%, write 0.05"),
    (limit(max=3, failure_probability=3.8), CHANCE, "reliability_index"),
    (limit(max=3, failure_probability=0.99865), CHANCE, "1 - 0.99865, which is 0.00135"),
    (limit(max=3, failure_probability=0), CHANCE, "such as 1e-6"),
    (limit(max=3, failure_probability=1e-13), CHANCE, "from 1e-12"),
    (limit(max=3, failure_probability="1%"), CHANCE, "quotation marks"),
    (limit(max=3, failure_probability=0.1, risk={"measure": "mean"}), CHANCE, "remove risk"),
    (limit(max=3, failure_probability=0.1, reliability_index=3), INDEX, "give one"),
    (limit(equals=3, reliability_index=3), LIMIT + "/equals", "give max, min or both"),
    (limit(failure_probability=0.1), LIMIT, "no limit"),
    (limit(max=3, reliability_index=99.9), INDEX, '"failure_probability": 0.001'),
    (limit(max=3, reliability_index=-3), INDEX, "positive index, as 3"),
    (limit(max=3, reliability_index=8), INDEX, "from 0 to 7"),
    (pair(failure_probability=[0.1, 0.9]), CHANCE + "/1", "which is 0.1"),
    (limit(max=3, risk={"failure_probability": 0.1}), LIMIT + "/risk/failure_probability",
     "in place of risk"),
    ({"/objective/reliability_index": 3}, "/objective/reliability_index", '"probability"'),
    ({"/constraints": [{"coefficients": 1, "max": 1, "failure_probability": 0.1}]}, CHANCE,
     "as a formula"),
    ({RISK: {"measure": "VaR", "level": 0.9}}, RISK + "/measure", 'write "quantile"'),
    ({RISK: {"measure": "quantile", "level": 0}}, RISK + "/level", "above 0"),
    ({RISK: {"measure": "value_at_risk", "level": 99}}, RISK + "/level", "write 0.99"),
    ({RISK: {**PROBABILITY, "level": 0.9}}, RISK + "/level", "threshold"),
    ({RISK: {"measure": "mixture", "terms": [{**PROBABILITY, "share": 1}]}},
     RISK + "/terms/0/measure", "convex"),
    (law("gumbel", mean=9, cov=0.1), XI + "/cov", 'write "cv"'),
    (law("normal", mean=9, std=1, COV=0.1), XI + "/COV", "covariance"),
    (law("gumbel", mean=9), XI + "/std", "missing"),
    (law("weibull", mean=-9, cv=0.1), XI + "/mean", "above 0"),
    (law("gamma", mean=9, std=1, cv=0.1), XI + "/cv", "mean and std"),
    (law("lognormal", cv=0.1), XI + "/mean", "missing"),
    ({**law("normal", size=2), **correlated(0.5, "kendall")}, "/correlation/type", "pearson"),
]

BROKEN_SENSE = [
    (pair(failure_probability=[0.1] * 3), CHANCE, "3 entries"),
    (limit(max=3, failure_probability=[0.1]), CHANCE, "a number"),
    (limit(max=5, risk=PROBABILITY), LIMIT + "/max", "for 5%, write 0.05"),
    (limit(min=95, risk=PROBABILITY), LIMIT + "/min", "for 95%, write 0.95"),
    (limit(min=0.1, max=0.2, risk=PROBABILITY), LIMIT + "/min", "either min or max"),
    (law("normal", mean=0, cv=0.1), XI + "/cv", "give std"),
    (law("gamma", mean=9, std=1, scale=2), XI + "/scale", "another way"),
    (law("uniform", mean=9, std=1, lower=2), XI + "/lower", "another way"),
    (law("gamma", mean=1, std=[1, 40]), XI + "/std/1", "0.0001 to 30"),
    (law("beta", mean=30, std=2), XI + "/mean", "lower and upper"),
    (law("beta", mean=0.2, std=0.5), XI + "/std", "below 0.4"),
    (law("beta", mean=0.2, std=1e-7), XI + "/std", "not so near"),
    (law("beta", mean=2, cv=2.5, upper=10), XI + "/cv", "below 2"),
    ({**law("exponential", size=2), **correlated(-0.8)}, "/correlation/matrix", "-0.645 and 1"),
    ({**law("student_t", df=[5, 2]), **correlated(0.1)}, "/correlation/between", "no variance"),
]


@pytest.mark.parametrize("changes, pointer, words", BROKEN_FORM + BROKEN_SENSE,
                         ids=[case[1] for case in BROKEN_FORM + BROKEN_SENSE])
def test_each_slip_is_told_what_to_write(daemon, changes, pointer, words):
    [fault] = daemon.post("/v1/jobs?dry_run=true", changed(PLAIN, changes)).expect(422)["errors"]
    assert fault["pointer"] == pointer and words in fault["detail"], fault


def test_the_schema_refuses_the_slips_of_form():
    assert [case for case in BROKEN_FORM if SCHEMA.is_valid(changed(PLAIN, case[0]))] == []


@pytest.mark.parametrize("changes, words", [
    (limit(min=-3, max=3, failure_probability=1e-12), None),
    (pair(reliability_index=[1, 7]), None),
    (pair(reliability_index=[3, 0.99]), 'of 0.161. If it is a reliability, write '
                                        '"failure_probability": 0.01 '),
    (limit(max=3, reliability_index=0.001), '"failure_probability": 0.001'),
    ({RISK: {"measure": "quantile", "level": 0.5}}, None),
    ({RISK: {"measure": "quantile", "level": 0.05}}, "95% of outcomes are worse"),
    ({**TABLE, RISK: {"measure": "quantile", "level": 0.99}}, "about 2 of the 200"),
    ({**TABLE, **limit(max=3, failure_probability=0.05)}, None),
    ({**TABLE, **limit(max=3, failure_probability=0.01)}, "failure probability of 0.01, the tail"),
    ({**TABLE, **limit(min=0.98, risk=PROBABILITY)}, "about 4 of the 200"),
    (law("lognormal", mean=5, cv=1.5), None),
    (law("normal", mean=5, coefficient_of_variation=[0.1, 10]), "For 10%, write 0.1"),
    (law("beta", mean=5, std=1, lower=-2, upper=10), None),
])
def test_likely_slips_are_warned_of(daemon, changes, words):
    warnings = check(daemon, changes)["warnings"]
    assert [words in warning for warning in warnings] == ([True] if words else []), warnings


def moments(found):
    return {"mean": float(found.mean()), "std": float(found.std())}


def summary(daemon, changes):
    loss = result_of(daemon, check(daemon, changes)["spec"])["loss"]
    return [loss[key] for key in ("mean", "std", "value_at_risk", "cvar")]


@pytest.mark.parametrize("distribution, stated, own", [
    ("normal", {"mu": -20, "cv": 0.1}, {"mean": -20, "std": 2}),
    ("uniform", moments(stats.uniform(-2, 7)), {"lower": -2, "upper": 5}),
    ("lognormal", {"mean": stats.lognorm(0.4).mean(), "cv": np.sqrt(np.expm1(0.16))},
     {"sigma": 0.4}),
    ("gumbel", moments(stats.gumbel_r(900, 80)), {"location": 900, "scale": 80}),
    ("gumbel", {**moments(stats.gumbel_r()), "lower": 0}, {"lower": 0}),
    ("gamma", moments(stats.gamma(0.7, scale=3)), {"shape": 0.7, "scale": 3}),
    ("beta", moments(stats.beta(0.5, 4)), {"alpha": 0.5, "beta": 4}),
    *[("weibull", moments(stats.weibull_min(shape, scale=3)), {"shape": shape, "scale": 3})
      for shape in (0.17, 1, 12, 2000)],
])
def test_moments_give_the_law_that_has_them_in_scipy(daemon, distribution, stated, own):
    """The same seed draws the same points, so equal laws give equal figures."""
    assert summary(daemon, law(distribution, **stated)) == pytest.approx(
        summary(daemon, law(distribution, **own)), rel=1e-6)


def test_a_beta_by_moments_spans_its_bounds(daemon):
    stated = law("beta", **moments(stats.beta(2, 5, loc=-10, scale=40)), lower=-10, upper=30)
    own = {**law("beta", alpha=2, beta=5), "/objective/model/formula": "40 * xi - 10"}
    assert summary(daemon, stated) == pytest.approx(summary(daemon, own), rel=1e-9)


@pytest.mark.parametrize("distribution", ["uniform", "gumbel", "weibull", "gamma", "beta"])
def test_no_spread_gives_a_constant(daemon, distribution):
    assert summary(daemon, law(distribution, mean=0.25, cv=0)) == [0.25, 0, 0.25, 0.25]


def test_pearson_correlations_show_in_a_sample(daemon):
    laws = {"a": stats.expon(), "b": stats.truncnorm(1, np.inf), "c": stats.bernoulli(0.2)}
    wanted = {"ab": -0.5, "ac": 0.6, "bc": -0.2}
    score = {name: f"({name} - {found.mean()}) / {found.std()}" for name, found in laws.items()}
    filled = check(daemon, {
        "/uncertainty": [
            {"name": "c", "distribution": "discrete", "values": [1, 0], "weights": [1, 4]},
            {"name": "a", "distribution": "exponential"},
            {"name": "b", "distribution": "normal", "lower": 1}],
        "/correlation": {"type": "pearson", "between": list(laws),
                         "matrix": [[1, -0.5, 0.6], [-0.5, 1, -0.2], [0.6, -0.2, 1]]},
        "/objective/model/formula": "x", "/validation/samples": 100000,
        "/constraints": [{"model": {"formula": f"{score[first]} * {score[second]}"},
                          "risk": {"measure": "mean"}, "max": 1} for first, second in wanted],
    })["spec"]
    found = [report["value"] for report in result_of(daemon, filled)["constraints"]]
    assert found == pytest.approx(list(wanted.values()), abs=0.02)


def test_filled_specs_read_back_the_same(daemon):
    filled = check(daemon, {**pair(reliability_index=[2, 3]), **correlated(0.3, "rank"),
                            RISK: PROBABILITY})["spec"]
    assert filled["objective"]["risk"] == {"measure": "probability", "threshold": 0}
    assert daemon.post("/v1/jobs?dry_run=true", filled).expect(200)["spec"] == filled


def test_each_spelling_of_a_limit_reports_the_chance_of_its_bad_side(daemon):
    above = {**PROBABILITY, "threshold": 1}
    cases = [({"max": 2, "failure_probability": 0.05}, stats.norm.sf(2), 0.05),
             ({"min": -3, "max": 2, "reliability_index": 1},
              stats.norm.sf(2) + stats.norm.sf(3), stats.norm.sf(1)),
             ({"max": 0.2, "risk": above}, stats.norm.sf(1), 0.2),
             ({"min": 0.1, "risk": above}, stats.norm.cdf(1), 0.9),
             ({"min": -2, "risk": {"measure": "quantile", "level": 0.9}}, stats.norm.sf(2), None)]
    result = result_of(daemon, changed(PLAIN, {
        RISK: above, "/objective/sense": "maximize", "/validation/samples": 20000,
        "/constraints": [{"model": {"formula": "x * xi"}, **case[0]} for case in cases]}))
    assert result["objective"]["estimate"] == pytest.approx(stats.norm.sf(1), rel=0.05)
    for report, (_, chance, most) in zip(result["constraints"], cases):
        assert report["verdict"] == "met"
        assert report["failure_probability"]["estimate"] == pytest.approx(chance, rel=0.1)
        assert report["failure_probability"].get("limit") == pytest.approx(most)
