"""A result's warnings are true, and their advice works."""

import pytest

from tests.support.daemon import Daemon
from tests.support.specs import tilted

STEEP = {"measure": "entropic", "aversion": 6}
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
    (STEEP, 200, True), (STEEP, 100000, True), ({"measure": "evar", "level": 0.99}, 200, True),
    ({"measure": "mixture", "terms": [{**STEEP, "share": 0.2},
                                      {"measure": "expectation", "share": 0.8}]}, 200, True),
    ({"measure": "entropic", "aversion": 1}, 200, False),
    ({"measure": "entropic", "aversion": 2}, 100000, False),
    ({"measure": "evar", "level": 0.95}, 100000, False)])
def test_a_risk_that_few_samples_carry_is_called_understated(daemon, risk, samples, thin, sense):
    warnings = daemon.run(tilted(risk, samples, sense=sense))["warnings"]
    assert ["objective is likely understated" in text for text in warnings] == [True] * thin


def test_a_constraint_is_called_understated_even_after_a_reload(daemon):
    spec = tilted({"measure": "expectation"}, 200)
    spec["constraints"] = [{"radius": 2}, {"name": "cap", "model": {"formula": "x * u"},
                                           "risk": STEEP, "max": 9}]
    job = daemon.run(spec)
    [warning] = job["warnings"]
    assert 'constraint "cap" is likely understated' in warning
    assert resume(daemon, job, max_iterations=7)["warnings"] == [warning]


def test_an_exact_risk_is_not_called_understated(daemon):
    spec = tilted({"measure": "entropic", "aversion": 100}, 200)
    spec["uncertainty"] = [{"name": "u", "rows": [[1], [2], [30]]}]
    assert daemon.run(spec)["warnings"] == []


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
