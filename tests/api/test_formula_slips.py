"""Reductions that do nothing and steps in x: refused, doubted or harmless."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.support.daemon import Daemon
from tests.support.specs import changed

SPEC = {"variables": [{"name": "w", "size": 4, "lower": 0, "upper": 1, "start": 0.3},
                      {"name": "x", "lower": 0, "upper": 100, "start": 1}],
        "uncertainty": [{"name": "r", "size": 4, "distribution": "normal"},
                        {"name": "d", "distribution": "normal", "mean": 30, "std": 3}],
        "objective": {"model": {"formula": "x"}}, "validation": {"samples": 100}}


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 1) as started:
        yield started


def objective(formula, **fields):
    return {**changed(SPEC, {"/objective/model/formula": formula}), **fields}


def limit(formula):
    return {**SPEC, "constraints": [{"model": {"formula": formula}, "max": 3}]}


def under_cvar(formula):
    return changed(objective(formula), {"/objective/risk": {"measure": "cvar", "level": 0.9}})


@pytest.mark.parametrize("spec, words", [
    (objective("std(r @ w)"), '"std"'), (objective("var(d) + x"), "root of the variance"),
    (objective("std(x)"), "entries of a vector"), (objective("std(r[:1])"), "always 0"),
    (objective("sum(std(reshape(r, 1, 4), axis=0))"), "always 0"),
    (objective("cumsum(r @ w)"), "each period"), (objective("max(-r @ w)"), "cvar"),
    (objective("min(r[0] * x)"), "cvar"), (objective("prod(1 + sum(r * w))"), "log()"),
    (objective("logsumexp(r @ w)"), "entropic"), (under_cvar("mean(r @ w)"), "`expectation`"),
    (objective("(r @ w - mean(r @ w))^2"), "`std`"), (objective("d * mean(r @ w)"), "`std`"),
    *((limit(formula), "variables are continuous") for formula in (
        "sum(w != 0)", "sum(w > 0.01)", "sum(abs(sign(w)))", "sum(ceil(w))", "x - round(x)",
        "(w[0] > 0) + (w[1] > 0)", "[1, 2, 3, 4] @ (w > 0)", "sum(where(w > 0, 1, 0))",
        "x == round(x)", "(x > 0) * x + sum(w > 0)", "sqrt(x + sum(w > 0))",
        "abs(floor(w[0]) - w[0])")),
    (objective("r @ w + 5 * sum(w > 0)"), "variables are continuous"),
    (objective("(x - d)^2 + 50 * (x != 0)"), "variables are continuous"),
    (objective("(round(x) - d)^2", solver={"method": "spgd"}), "use the method auto"),
    (objective("x + 100 * (d > x)", solver={"method": "spgd"}), "use the method auto"),
    (objective("round(x)", solver={"method": "sqp"}), "use the method auto")])
def test_refused(daemon, spec, words):
    (fault,) = daemon.post("/v1/jobs", spec).expect(422)["errors"]
    assert words in fault["detail"] and fault["pointer"].endswith("/model/formula")


@pytest.mark.parametrize("spec, words", [
    (objective("(x - mean(d))^2"), "only one entry"), (objective("max(x - d)"), "max(a, 0)"),
    (objective("norm(r @ w - d)"), "tracking error"), (objective("sum((r @ w)^2)"), "total"),
    (objective("(x - d)^2 + 20 * ceil(x / 12)"), "Variables are continuous"),
    (limit("round(x)"), "Variables are continuous"),
    (limit("sum((w < 0.5) * w^2 + (w >= 0.5) / 4)"), "Variables are continuous"),
    (objective("(x < 1) + 2 * (x > 2) + (1 <= x <= 2) * x"), "Variables are continuous"),
    (objective("x * (x < d) + d * (x >= d)", solver={"method": "spgd"}), "in steps")])
def test_doubted(daemon, spec, words):
    (warning,) = daemon.post("/v1/jobs?dry_run=true", spec).expect(200)["warnings"]
    assert words in warning


@pytest.mark.parametrize("spec", [
    *map(objective, (
        "sum((x - d)^2)", "norm(x - d)", "max(x) + mean(x) + prod(x)", "x - 2 * mean(r @ w)",
        "std(r * w)", "max(max(outer(r, w)))", "sum(sum(outer(r, w)))", "x + 100 * (d > x)",
        "sum(r > w)", "floor(x + d)", "where(x == 0, 1, sin(x) / x)", "1 / (x + (x == 0))",
        "x * (d != 0)", "log(x + (x == 0))", "sum(sqrt(w + 1e-12 * (w == 0)))")),
    limit("sum((w > 0) * w)"), limit("(w > 0) @ w"), limit("sum(sign(w) * w)"),
    objective("(d - x) * (d > x) + x / 2", solver={"method": "spgd"}),
    objective("sum(w != 0)", task="evaluate")])
def test_harmless(daemon, spec):
    assert daemon.post("/v1/jobs?dry_run=true", spec).expect(200)["warnings"] == []


def test_a_rounded_variable_reaches_its_best_step_and_claims_no_more(daemon):
    result = daemon.run(objective("(round(x) - 30)^2"))["result"]
    assert round(result["variables"]["x"]) == 30 and result["stop_reason"] != "converged"


def test_a_stored_job_with_a_slip_goes_on(start_daemon):
    daemon = start_daemon()
    job = daemon.run(objective("(x - d)^2 + 0 * abs(r @ w)", stop={"max_iterations": 1}))
    daemon.stop()
    with closing(sqlite3.connect(daemon.db)) as db, db:
        assert db.execute("UPDATE specs SET spec = replace(spec, 'abs(', 'std(')").rowcount == 1
    daemon.start()
    assert "std(" in json.dumps(daemon.get(f"/v1/jobs/{job['id']}/spec").expect(200))
    daemon.post(f"/v1/jobs/{job['id']}/resume", {"stop": {"max_iterations": 30}}).expect(200)
    assert daemon.wait(job["id"])["result"]["variables"]["x"] == pytest.approx(30, abs=0.3)
