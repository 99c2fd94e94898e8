"""A job's answer in words, for each way to end; and the design of a running job."""

import contextlib
import re
import sqlite3

import pytest

import tailopt
from tests.clients.reliable import NAME, TIE
from tests.clients.rough import LADDER, verdicts_of
from tests.support.daemon import ROOT, Daemon, example, wait_until
from tests.support.specs import QUADRATIC, changed
from tests.support.steady import endless, starved, steady

pytestmark = pytest.mark.numerics

QUICK = {"validation": {"samples": 2000}}
FINISHED = "The search finished"


@pytest.fixture(scope="module")
def api():
    with Daemon("--threads", 2) as daemon:
        yield daemon


def confidence(job):
    text = job["summary"]["confidence"]
    assert 1 <= len(re.findall(r"\.(?: |$)", text)) <= 3 and not re.search(r"\bnan\b", text)
    return text


def given(variables, formula="1", **objective):
    return {"task": "evaluate", "variables": variables, **QUICK,
            "uncertainty": [{"name": "u", "distribution": "normal"}],
            "objective": {"model": {"formula": formula}, **objective}}


def test_the_first_job_says_its_answer_early_and_spells_out_its_measure(api):
    job = api.run(example("newsvendor", **QUICK))
    assert list(job)[2:4] == ["state", "summary"]
    assert job["summary"]["decision"] == "order = 150.5"
    text, objective = confidence(job), job["result"]["objective"]
    assert text.startswith(FINISHED) and "a very different one might" in text
    assert f"more than about {objective['tolerance']:.2g}," in text
    assert "conditional value at risk (CVaR), the mean of the worst 10% of outcomes" in text
    ends = re.search(r"between (\S+) and (\S+) with 95% confidence", text).groups()
    low, high = objective["interval"]
    assert [*map(float, ends)] == pytest.approx([low, high], abs=(high - low) / 20)
    assert api.get("/v1/jobs?limit=1").json()["jobs"][0]["summary"] is None


@pytest.mark.parametrize("changes, reason, words", [
    ({"/stop": {"max_iterations": 1}}, "max_iterations", "used up its iterations"),
    ({"/stop": {"max_evaluations": 40}}, "max_evaluations", "needed more evaluations"),
    ({"/stop": {"max_seconds": 1e-9}}, "max_seconds", "ran out of time"),
    ({"/objective/model/formula": "sum(floor(x / 1e9 + 0.5) + xi)"}, "stalled", "cannot confirm"),
    ({"/solver": {"method": "spgd"}, "/stop": {"tolerance": 0.1}}, "converged",
     "nothing has checked whether a better design exists"),
    ({"/task": "evaluate"}, "completed", "no better one was looked for"),
    ({"/task": "check_gradient"}, "completed", "agrees with the slopes"),
])
def test_no_other_ending_is_worded_as_a_finished_search(api, changes, reason, words):
    job = api.run(changed(QUADRATIC, changes))
    assert job["result"]["stop_reason"] == reason
    assert words in confidence(job) and FINISHED not in confidence(job)


def test_limits_in_doubt_come_first_and_are_never_called_met(api):
    job = api.run(LADDER)
    verdicts, text = verdicts_of(job), confidence(job)
    first = job["result"]["constraints"][verdicts.index("undecided")]["name"]
    assert text.startswith(
        f'This design breaks the limit "rung-12" and {verdicts.count("violated") - 1} more, '
        f'and may break the limit "{first}"') and "meets" not in text
    unchecked = confidence(api.run(example("tie-rod", validation={"samples": 0})))
    assert unchecked.startswith('It is not known whether this design meets the limit "yield".')
    unmeasured = confidence(api.run({**QUADRATIC, "validation": {"samples": 0}}))
    assert unmeasured.endswith("The objective has not been checked on fresh samples.")
    assert "meets all 3 limits with 95% confidence" in confidence(api.run({**TIE, **QUICK}))


def test_a_last_iterate_is_not_called_an_answer(api):
    job = api.submit(endless(100))
    wait_until(lambda: api.job(job)["progress"]["iteration"])
    assert api.job(job)["summary"] is None
    broken = {"model": {"formula": "sum(log(x - xi))"}}
    impossible = [{"model": {"formula": "sum(x^2)"}, "max": -1}]
    for stopped, words in [
            (api.post(f"/v1/jobs/{job}/pause?wait=60").json(), "is paused"),
            (api.post(f"/v1/jobs/{job}/cancel?wait=60").json(), "was cancelled"),
            (api.run(steady(10, 3, objective=broken)), "failed"),
            (api.run({**QUADRATIC, "constraints": impossible}), "found no design that meets")]:
        assert stopped["summary"]["decision"].endswith(" (unfinished)")
        assert re.match(rf"The job {words}.*not an answer\.", confidence(stopped))


@pytest.mark.parametrize("variables, decision", [
    ([{"name": "a", "start": 123456.7}, {"name": "b", "labels": ["é", "y"], "start": [0, -1e-7]}],
     "a = 123457, b[é] = 0, b[y] = -1e-07"),
    ([{"name": "w", "start": [0, 1, 0, -5, 2, 0, 3]}],
     "w[3] = -5, w[6] = 3, w[4] = 2, w[1] = 1 and 3 more"),
    ([{"name": name, "start": i} for i, name in enumerate("abcdf")],
     "a = 0, b = 1, c = 2, d = 3 and 1 more"),
])
def test_a_decision_names_a_few_variables(api, variables, decision):
    assert api.run(given(variables))["summary"]["decision"] == f"{decision} (as given)"


@pytest.mark.parametrize("risk, words", [
    ({"measure": "mean"}, "the mean of all outcomes"),
    ({"measure": "expected_shortfall", "level": 0.975}, "the worst 2.5% of outcomes"),
    ({"measure": "value_at_risk", "level": 0.99}, "1% of outcomes are worse"),
    ({"measure": "evar", "level": 0.5}, "entropic value at risk"),
    ({"measure": "probability"}, "the chance of an outcome above 0"),
    ({"measure": "entropic", "aversion": 1}, "weighs bad outcomes more"),
    ({"measure": "mean_std", "weight": 2}, "2 times the standard deviation"),
    ({"measure": "mean_semideviation", "weight": 1}, "on its bad side"),
    ({"measure": "mixture", "terms": [{"measure": "mean", "share": 1}]}, "a blend"),
])
def test_every_measure_has_its_words(api, risk, words):
    assert words in confidence(api.run(given([{"name": "x"}], "x + u", risk=risk)))


@pytest.mark.plain
def test_a_very_long_spec_is_not_parsed_for_its_measure(api):
    spec = given([{"name": "x"}], "x + u")
    spec["uncertainty"] = [{"name": "u", "rows": [[i / 7] for i in range(299993)]}]
    assert confidence(api.run(spec)).endswith("The objective is 21428.")


def test_a_job_of_the_first_release_has_a_summary_that_claims_no_check(start_daemon, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as database:
        database.executescript((ROOT / "tests/data/database-1.sql").read_text())
    job = start_daemon("--db", tmp_path / "old.db").job("1")
    assert job["summary"]["decision"] == "x[a] = 0.6, x[b] = 0.8"
    assert "nothing has checked" in confidence(job) and "meets its limit." in confidence(job)


def test_a_running_job_gives_its_first_variables(api):
    variables = [{"name": "t", "start": 2}, {"name": "w", "labels": ["a"], "start": 3},
                 {"name": "x", "size": 500, "start": 4}]
    job = api.submit({**starved(), "variables": variables})
    design = wait_until(lambda: api.job(job)["progress"]["variables"])
    assert design == {"t": 2, "w[a]": 3, **{f"x[{i}]": 4 for i in range(98)}}
    assert api.get("/v1/jobs?limit=1").json()["jobs"][0]["progress"]["variables"] is None
    assert "Current design: t = 2, w[a] = 3, " in str(tailopt.Client(api.url).job(job))
    assert api.post(f"/v1/jobs/{job}/cancel?wait=60").json()["progress"]["variables"] is None

    job = api.submit(endless(1000))
    wait_until(lambda: api.job(job)["progress"]["iteration"] > 50)
    assert [*api.job(job)["progress"]["variables"].values()] == pytest.approx([3] * 5, abs=0.2)
    api.post(f"/v1/jobs/{job}/cancel")


@pytest.mark.plain
def test_python_prints_the_same_words_in_the_same_order(api):
    reply = api.run({**TIE, **QUICK})
    job = tailopt.Client(api.url).job(reply["id"])
    assert vars(job.summary) == reply["summary"]
    parts = ["Design: area = 1 (as given)", f"Limit {NAME}: met; failure probability 0.001",
             "Tail of objective: load 100%", f"How sure: {job.summary.confidence}", "Objective: "]
    for shown in (str(job), str(job.result)):
        assert sorted(parts, key=shown.index) == parts
