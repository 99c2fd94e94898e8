"""Bad specs: where each fault is reported, what it says, and that the schema agrees."""

import json
import random

import pytest

from tests.support.daemon import Daemon
from tests.support.specs import ABSENT, QUADRATIC, SCHEMA, changed

RISK, MODEL, XI, X = "/objective/risk", "/objective/model", "/uncertainty/0", "/variables/0"
LEVEL, FORMULA = RISK + "/level", MODEL + "/formula"
REMOTE = {"type": "remote", "urls": ["http://127.0.0.1:9"]}


@pytest.fixture(scope="module")
def faults():
    with Daemon("--threads", 1) as daemon:
        def of(spec):
            errors = daemon.post("/v1/jobs?dry_run=true", spec).expect(422)["errors"]
            return [(error["pointer"], error["detail"]) for error in errors]
        yield of


def law(distribution, **parameters):
    return {XI: {"name": "xi", "distribution": distribution, **parameters}}


def row(coefficients=1, **fields):
    return {"type": "linear", "coefficients": coefficients, **fields}


def limit(formula, **fields):
    return {"type": "model", "model": {"type": "expression", "formula": formula}, **fields}


# Each case: the changes to a good spec, the one pointer at fault, and words of its detail.
BROKEN_FORM = [
    ({LEVEL: 95}, LEVEL, ["95", "below 1", "write 0.95"]),
    ({LEVEL: 1}, LEVEL, ["level is 1", "below 1"]),
    ({LEVEL: "0.9"}, LEVEL, ['"0.9"', "without quotation marks"]),
    ({LEVEL: ABSENT}, LEVEL, ["missing"]),
    ({RISK: "cvar"}, RISK, ['"cvar"', '{"measure"']),
    ({RISK + "/measure": "CVaR"}, RISK + "/measure", ['did you mean "cvar"', "entropic"]),
    ({RISK: {"mesure": "cvar"}}, RISK + "/mesure", ['did you mean "measure"']),
    ({RISK: {"measure": "entropic", "aversion": 0}}, RISK + "/aversion", ["above 0"]),
    ({RISK: {"measure": "mixture", "terms": [{"measure": "expectation"}]}},
     RISK + "/terms/0/share", ["missing"]),
    ({RISK: {"measure": "mixture", "terms": [{"measure": "mixture", "share": 1}]}},
     RISK + "/terms/0/measure", ["do not nest"]),
    ({"/constraint": []}, "/constraint", ['did you mean "constraints"']),
    ({"/stop/max_iter": 5}, "/stop/max_iter", ['did you mean "max_iterations"']),
    ({X + "/uper": 1}, X + "/uper", ['did you mean "upper"']),
    ({X: {"name": "x", "size": 2, "a/b~": 1}}, X + "/a~1b~0", ["name, size, labels"]),
    ({"/objective": ABSENT}, "/objective", ["missing"]),
    ({"/uncertainty": ABSENT}, "/uncertainty", ["may be empty"]),
    ({"/variables": []}, "/variables", ["0 entries", "1 to"]),
    ({"/variables": [None]}, X, ["null", "an object"]),
    ({X + "/size": 2.5}, X + "/size", ["2.5", "whole number"]),
    ({X + "/size": 10 ** 9}, X + "/size", ["1000000000", "100000"]),
    ({X + "/start": [0, "a"]}, X + "/start/1", ['start[1] is "a"']),
    ({X + "/labels": ["a", "a"]}, X + "/labels/1", ["twice"]),
    ({XI + "/std": [1, -1]}, XI + "/std/1", ["-1", "at least 0"]),
    ({XI + "/distribution": "log_normal"}, XI + "/distribution", ['did you mean "lognormal"']),
    (law("gamma", size=2), XI + "/shape", ["missing"]),
    (law("lognormal", size=2, mu=0, sigma=1, mean=1), XI + "/mean", ["mu and sigma"]),
    (law("multivariate_normal", mean=[0, 0]), XI + "/covariance", ["missing", "factor"]),
    (law("scenarios"), XI, ["rows or a dataset"]),
    (law("scenarios", rows=[[1, 2]], transform="return"), XI + "/transform", ['"returns"']),
    ({"/constraints": [row({"x": None}, max=1)]}, "/constraints/0/coefficients/x", ["null"]),
    ({"/constraints": [row()]}, "/constraints/0", ["min, max or equals"]),
    ({"/constraints": [row(equals=1, max=2)]}, "/constraints/0/equals", ["either"]),
    ({"/constraints": [{"type": "ball", "radius": 0}]}, "/constraints/0/radius", ["above 0"]),
    ({"/solver": {"step": 0.1}}, "/solver/step", ["spgd", "auto"]),
    ({"/solver": {"method": "sgd"}}, "/solver/method", ['did you mean "spgd"']),
    ({"/stop/max_evaluations": -1}, "/stop/max_evaluations", ["-1", "from 1"]),
    ({"/validation": 100}, "/validation", ["100", "an object"]),
    ({"/seed": 0.5}, "/seed", ["0.5", "whole"]),
    ({"/name": "n" * 201}, "/name", ["200"]),
    ({MODEL: {**REMOTE, "pool": "p"}}, MODEL, ["both"]),
    ({MODEL: {**REMOTE, "retries": 101}}, MODEL + "/retries", ["101", "0 to 100"]),
]

BROKEN_SENSE = [
    ({X + "/lower": [0, 0, 0]}, X + "/lower", ["3 entries", "is 2"]),
    ({X + "/lower": [0, 6]}, X + "/lower/1", ["6", "upper, which is 5"]),
    ({XI + "/name": "x"}, X + "/name", ["two blocks"]),
    ({XI + "/std": [1, 1, 1]}, XI + "/std", ["3 entries", "is 2"]),
    ({XI + "/sigma": 1}, XI + "/sigma", ["another name for std"]),
    ({"/variables": [{"name": "x", "size": 60000}, {"name": "y", "size": 60000}]},
     "/variables/1", ["120000", "100000"]),
    ({MODEL: {"type": "portfolio"}, X + "/size": 3}, MODEL, ["size 3", "size 2"]),
    ({FORMULA: "sum(x - xi) + * 2"}, FORMULA, ["column 15"]),
    ({FORMULA: "sum(x - xj)"}, FORMULA, ["column 9", "xj"]),
    ({FORMULA: "x - xi"}, FORMULA, ["sum"]),
    ({MODEL + "/constants": {"x": 1}}, MODEL + "/constants/x", ["name of a block"]),
    ({MODEL + "/constants": {"A": [[1, 2], [3]]}}, MODEL + "/constants/A/1", ["2 numbers"]),
    (law("multivariate_normal", covariance=[[1, 2], [2, 1]]), XI + "/covariance",
     ["positive semidefinite"]),
    (law("multivariate_normal", cov=[[1, 2], [2, 1]]), XI + "/cov", ["positive semidefinite"]),
    (law("multivariate_normal", mean=[0, 0], covariance=[[1]]), XI + "/covariance", ["1 by 1"]),
    (law("uniform", size=2, lower=2, upper=1), XI + "/lower", ["2", "1"]),
    (law("discrete", size=2, values=[1, 2], probabilities=[50, 50]), XI + "/probabilities",
     ["sum to 100", "weights"]),
    ({FORMULA: "sum(x)", **law("discrete", size=99999, values=list(range(11)))}, XI,
     ["1099989", "1000000"]),
    (law("scenarios", dataset="nothing"), XI + "/dataset", ['"nothing"', "upload"]),
    (law("scenarios", rows=[[1, 2], [3]]), XI + "/rows/1", ["1 entry", "2 numbers"]),
    (law("scenarios", rows=[[1, 2]] * 999 + [[3]]), XI + "/rows/999", ["1 entry", "2 numbers"]),
    (law("scenarios", rows=[[1, 2], [3, None]]), XI + "/missing", ["drop_rows"]),
    (law("scenarios", rows=[[1, 2]], size=3), XI + "/size", ["3", "2 columns"]),
    ({"/correlation": {"between": ["xj"], "matrix": [[1]]}}, "/correlation/between/0",
     ['did you mean "xi"']),
    ({"/correlation": {"between": ["xi"], "matrix": [[1]]}}, "/correlation/matrix", ["2 by 2"]),
    ({RISK: {"measure": "mixture", "terms": [{"measure": "expectation", "share": 0.5}]}},
     RISK + "/terms", ["0.5", "sum to 1"]),
    ({"/constraints": [row([1, 2, 3], max=1)]}, "/constraints/0/coefficients", ["3 entries", "2"]),
    ({X + "/labels": ["gold", "oil"], "/constraints": [row({"glod": 1}, max=1)]},
     "/constraints/0/coefficients/glod", ['did you mean "gold"', '"oil"']),
    ({"/constraints": [row(min=2, max=1)]}, "/constraints/0/min", ["max, which is 1"]),
    ({"/constraints": [limit("sum(x * xi)", max=1)]}, "/constraints/0", ["risk"]),
    ({"/constraints": [row(name="floor", min=3), row([1, 0], name="idle", max=4),
                       row(name="ceiling", max=2)]}, "/constraints", ['"floor"', '"ceiling"']),
    ({"/constraints": [{"type": "ball", "radius": 1}] * 17}, "/constraints/16", ["at most 16"]),
    ({X + "/size": 100000, FORMULA: "sum(x)", "/constraints": [row(max=1)] * 201},
     "/constraints", ["201", "20000000"]),
    ({"/solver": {"method": "spgd"}, "/constraints": [limit("sum(x^2)", equals=1)]},
     "/solver/method", ["spgd"]),
    ({"/solver": {"method": "spgd", "initial_samples": 50, "max_samples": 20}},
     "/solver/max_samples", ["20", "from 50"]),
    ({"/task": "evaluate", "/validation/samples": 0}, "/validation/samples", ["evaluate"]),
    ({MODEL: {**REMOTE, "urls": REMOTE["urls"] + ["ftp://127.0.0.1:9"]}}, MODEL + "/urls/1",
     ["http"]),
    ({MODEL: {"type": "portfolio"}, X + "/labels": ["b", "a"],
      **law("scenarios", rows=[[1, 2]], columns=["a", "b"])}, X + "/labels", ["by position"]),
]


@pytest.mark.parametrize("changes, pointer, words", BROKEN_FORM + BROKEN_SENSE,
                         ids=[case[1] for case in BROKEN_FORM + BROKEN_SENSE])
def test_one_slip_gives_one_message(faults, changes, pointer, words):
    [(found, detail)] = faults(changed(QUADRATIC, changes))
    assert found == pointer
    assert all(word in detail for word in words), detail


def test_the_schema_refuses_what_has_the_wrong_form():
    SCHEMA.check_schema(SCHEMA.schema)
    SCHEMA.validate(QUADRATIC)
    unnoticed = [case for case in BROKEN_FORM if SCHEMA.is_valid(changed(QUADRATIC, case[0]))]
    assert unnoticed == []


def test_every_fault_comes_at_once(faults):
    spec = changed(QUADRATIC, {
        LEVEL: 95, "/sed": 1, X + "/start": [1, 2, 3], FORMULA: "sum(x",
        **law("multivariate_normal", covariance=[[1, 2], [2, 1]]),
        "/constraints": [row(min=3), row(max=2)], "/stop/max_seconds": 0})
    assert sorted(pointer for pointer, _ in faults(spec)) == sorted([
        LEVEL, "/sed", X + "/start", FORMULA, XI + "/covariance", "/constraints",
        "/stop/max_seconds"])


def test_what_is_not_a_spec(faults):
    assert [pointer for pointer, _ in faults("[]")] == [""]
    assert [pointer for pointer, _ in faults("null")] == [""]
    assert {pointer for pointer, _ in faults({})} == {"/variables", "/uncertainty", "/objective"}


def test_faults_are_bounded_in_number(faults):
    assert len(faults({**QUADRATIC, **{f"é{'ü' * 40}{i}": 0 for i in range(5000)}})) == 100


def test_an_overflow_in_a_large_table_is_located(faults):
    text = json.dumps(changed(QUADRATIC, law("scenarios", rows=[[1, 2]] * 999 + [[3, 77]])))
    [(pointer, _)] = faults(text.replace("77", "1e999"))
    assert pointer == XI + "/rows/999/1"


def test_faults_do_not_show_credentials(faults):
    for model in ({"urls": ["ftp://me:hunter2@127.0.0.1:9"]}, {"urls": [["hunter2"]]},
                  {"token": "hunter2\n"}, {"tokne": "hunter2"}):
        assert "hunter2" not in str(faults(changed(QUADRATIC, {MODEL: {**REMOTE, **model}})))


def pointers(value, prefix=""):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield f"{prefix}/{key}"
        if isinstance(item, (dict, list)):
            yield from pointers(item, f"{prefix}/{key}")


def test_any_value_anywhere_is_refused_or_fills_to_a_spec_that_the_schema_accepts(daemon):
    spec = changed(QUADRATIC, {
        X + "/labels": ["p", "q"], MODEL + "/constants": {"c": [[1]]},
        "/uncertainty": [
            {"name": "xi", "distribution": "gamma", "shape": [1, 2], "rate": 1, "upper": 9},
            {"name": "m", "distribution": "multivariate_normal", "covariance": [[1]]},
            {"name": "d", "distribution": "discrete", "values": [1, 2], "weights": [1, 2]},
            {"name": "s", "rows": [[1], [2]], "columns": ["a"], "weights": [1, 2], "last": 2}],
        "/correlation": {"between": ["xi"], "matrix": [[1, 0], [0, 1]]},
        RISK: {"measure": "mixture", "terms": [{"measure": "evar", "level": 0.9, "share": 1}]},
        "/constraints": [row({"p": 1}, max=1), {"radius": 9, "center": [0, 0]},
                         {"model": {**REMOTE, "output": 0, "config": {}}, "max": 1}]})
    daemon.post("/v1/jobs?dry_run=true", spec).expect(200)
    junk = [ABSENT, None, True, 0, -1, 2.0, 1e308, "", "p", [], [None], [[]], [1], ["p"], {},
            {"p": 1}]
    generator = random.Random(0)
    for pointer in pointers(spec):
        for value in generator.sample(junk, 3):
            reply = daemon.post("/v1/jobs?dry_run=true", changed(spec, {pointer: value}))
            if reply.status == 200:
                assert SCHEMA.is_valid(reply.json()["spec"]), (pointer, value)
            else:
                assert reply.expect(422)["errors"], (pointer, value)
