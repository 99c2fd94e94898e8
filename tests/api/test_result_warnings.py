"""A result's warnings are true, and their advice works."""

import re

import pytest
from scipy import stats

from tests.support.daemon import Daemon
from tests.support.simulators import PLATES, plates_spec, plates_worker
from tests.support.specs import tilted

pytestmark = pytest.mark.numerics

STEEP = {"measure": "entropic", "aversion": 15}
# No sample brings this gap within the default tolerance.
NOISY = {"variables": [{"name": "x", "size": 2, "lower": 0}],
         "uncertainty": [{"name": "u", "distribution": "normal", "size": 2}],
         "objective": {"model": {"formula": "x @ u"}, "risk": {**STEEP, "aversion": 30}},
         "constraints": [{"coefficients": 1, "equals": 1}], "validation": {"samples": 0}}


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 2) as started:
        yield started


def resume(daemon, job, **stop):
    daemon.post(f"/v1/jobs/{job['id']}/resume", {"stop": stop}).expect(200)
    return daemon.wait(job["id"])


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("risk, samples, thin", [
    (STEEP, 200, True), (STEEP, 100000, True), ({"measure": "evar", "level": 0.999}, 30, True),
    ({"measure": "mixture", "terms": [{**STEEP, "share": 0.2},
                                      {"measure": "expectation", "share": 0.8}]}, 200, True),
    ({"measure": "entropic", "aversion": 4}, 200, False),
    ({"measure": "entropic", "aversion": 2}, 100000, False),
    ({"measure": "evar", "level": 0.99}, 200, False)])
def test_a_risk_that_few_samples_carry_is_called_understated(daemon, risk, samples, thin, sense):
    warnings = daemon.run(tilted(risk, samples, sense=sense))["warnings"]
    assert ["objective is likely understated" in text for text in warnings] == [True] * thin


def test_a_constraint_is_called_understated_even_after_a_reload(daemon):
    spec = tilted({"measure": "expectation"}, 200)
    spec["constraints"] = [{"radius": 2}, {"name": "cap", "model": {"formula": "x * u"},
                                           "risk": STEEP, "max": 90}]
    job = daemon.run(spec)
    [warning] = job["warnings"]
    assert 'constraint "cap" is likely understated' in warning
    assert resume(daemon, job, max_iterations=7)["warnings"] == [warning]


def test_an_exact_risk_is_not_called_understated(daemon):
    spec = tilted({"measure": "entropic", "aversion": 100}, 200)
    spec["uncertainty"] = [{"name": "u", "rows": [[1], [2], [30]]}]
    assert daemon.run(spec)["warnings"] == []


def limited(formula, samples, seed=0, size=1, **limit):
    """Evaluates a limit on a formula in standard normal inputs."""
    return {"task": "evaluate", "seed": seed, "variables": [{"name": "x", "start": 1}],
            "uncertainty": [{"name": "u", "distribution": "normal", "size": size}],
            "objective": {"model": {"formula": "x"}}, "validation": {"samples": samples},
            "constraints": [{"name": "cap", "model": {"formula": formula},
                             "risk": {"measure": "expectation"}, **limit}]}


def test_the_thin_plate_is_violated(daemon):
    tail = {"measure": "cvar", "level": 0.99865}
    for seed in range(20):
        job = daemon.run(limited("10 + u - 12", 200, seed, risk=tail, max=0))
        [limit] = job["result"]["constraints"]
        assert (limit["verdict"], limit["satisfied"]) == ("violated", False)
        assert limit["value"] == pytest.approx(
            stats.norm.pdf(stats.norm.ppf(0.99865)) / 0.00135 - 2, abs=0.01)
        assert limit["allowance"] == pytest.approx(0.05, rel=0.03)
        assert ['"cap" is not met' in text for text in job["warnings"]] == [True]


def test_eleven_tails_are_decided_by_one_sample_of_200_runs(daemon, start_worker):
    worker = plates_worker(start_worker)
    spec = plates_spec(worker) | {"task": "evaluate"}
    spec["variables"][0]["start"] = [13.3] * (PLATES - 1) + [13.15]  # 13.283 is enough
    job = daemon.run(spec)
    assert [limit["verdict"] for limit in job["result"]["constraints"]] == [
        *["met"] * (PLATES - 1), "violated"]
    assert len(worker.calls) == job["evaluations"]["validation"] == 200


def test_an_undecided_limit_is_settled_by_the_runs_that_it_asks_for(daemon):
    """Neither formula has a structure to aim by. Both have the mean 0, and the second no spread."""
    for formula, limit in ("sin(1e6 * u)", {"equals": 0}), ("floor(u > 9)", {"max": 0.001}):
        asked = []
        for seed in range(10):
            job = daemon.run(limited(formula, 200, seed, **limit))
            [found] = job["result"]["constraints"]
            if found["verdict"] == "undecided":
                assert found["satisfied"] is False
                asked.append(int(re.search(r"About (\d+) validation runs", job["warnings"][0])[1]))
        assert len(asked) >= 8
        again = [daemon.run(limited(formula, samples, seed, **limit))["result"]["constraints"][0]
                 for seed, samples in enumerate(sorted(asked)[:8])]
        assert sum(found["verdict"] != "undecided" for found in again) >= 6


def test_a_limit_without_validation_is_undecided(daemon):
    spec = limited("x + u", 0, max=5) | {"task": "optimize"}
    spec["objective"] = {"model": {"formula": "(x - 2)^2"}}
    job = daemon.run(spec)
    [limit] = job["result"]["constraints"]
    assert (limit["verdict"], limit["satisfied"], limit["allowance"]) == ("undecided", None, None)
    assert "validation.samples" in job["warnings"][0]


def test_warnings_on_safety_come_first(daemon):
    spec = limited("x + u", 200, max=-3) | {"task": "optimize", "stop": {"max_iterations": 1},
                                            "solver": {"method": "sqp", "step": 1e-3}}
    spec["objective"] = {"model": {"formula": "(x - u)^2"}}
    spec["constraints"] = [{"name": "cap", "model": {"formula": "exp(x)"}, "equals": 0.1}]
    first, second = daemon.run(spec)["warnings"]
    assert '"cap" is not met' in first and "max_iterations" in second


def test_a_model_that_fails_far_out_is_reported_on_plain_samples(daemon):
    job = daemon.run(limited("sqrt(4.5 + u)", 2000, risk={"measure": "cvar", "level": 0.99},
                             min=0))
    assert job["result"]["constraints"][0]["verdict"] == "met"
    assert ["failed on rare inputs" in text for text in job["warnings"]] == [True]


def test_a_tail_that_cannot_be_found_is_called_extrapolated(daemon):
    job = daemon.run(limited("sum(u)", 200, size=400, risk={"measure": "cvar", "level": 0.999},
                             max=60))
    assert job["result"]["constraints"][0]["verdict"] != "met"  # it is 67.3
    assert any('"cap" is extrapolated' in text for text in job["warnings"])


@pytest.mark.plain
def test_a_run_at_the_largest_sample_says_what_would_help(daemon):
    job = daemon.run(NOISY)
    assert job["progress"]["sample_size"] == 2 ** 20
    assert "budget was not the limit" in job["warnings"][0]
    assert "resume the job with a tolerance" in job["warnings"][0]

    job = resume(daemon, job, tolerance=1e-12)
    assert job["progress"]["sample_size"] == 2 ** 22
    assert "a higher limit will not help" in job["warnings"][0]


def test_a_run_that_is_short_of_evaluations_is_told_so(daemon):
    job = daemon.run(NOISY | {"stop": {"max_evaluations": 3000, "tolerance": 1e-12}})
    assert job["warnings"][0].endswith("resume the job with a higher limit.")


def test_a_tolerance_finer_than_rounding_is_not_blamed_on_the_budget(daemon):
    job = daemon.run({
        "variables": [{"name": "x", "size": 3}],
        "uncertainty": [{"name": "u", "rows": [[1, 0, 2], [2, 1, 0], [4.1, -1, 1]]}],
        "objective": {"model": {"formula": "sum(exp(x - u)) + (sum(x) - 1)^2"}},
        "stop": {"tolerance": 1e-300}})
    assert job["result"]["stop_reason"] == "stalled"
    assert "steps no longer gain anything" in job["warnings"][0]
