"""Labels as indices, and values that go by label in any order."""

import numpy as np
import pytest

from tests.support.daemon import Daemon
from tests.support.specs import SCHEMA

NAMES = ["AAPL", "BRK-B", "Nestlé S.A.", "O'Neil"]
RNG = np.random.default_rng(1)
W, R, Q, C = RNG.uniform(1, 2, (4, 4))
A = RNG.normal(size=(4, 4))


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--threads", 1) as started:
        yield started


def by_label(values, order):
    return {NAMES[i]: np.asarray(values)[i].tolist() for i in order}


def matrix_by_label(values, rows, columns):
    return {NAMES[i]: by_label(values[i], columns) for i in rows}


def table(name, values, order):
    return {"name": name, "rows": [values[order].tolist()], "columns": [NAMES[i] for i in order]}


def evaluation(formula, seed=0, **constants):
    """w is in the order of NAMES. q and the constants are shuffled."""
    rng = np.random.default_rng(seed)
    return {"task": "evaluate",
            "variables": [{"name": "w", "size": 4, "start": by_label(W, rng.permutation(4))},
                          {"name": "v", "size": 2}],
            "uncertainty": [table("r", R, np.arange(4)),
                            table("q", Q, np.roll(range(4), 1 + seed))],
            "objective": {"model": {"formula": formula, "constants": {
                "c": by_label(C, rng.permutation(4)), "plain": C.tolist(),
                "A": matrix_by_label(A, rng.permutation(4), rng.permutation(4)), **constants}}}}


def result_of(daemon, spec):
    SCHEMA.validate(spec)
    job = daemon.run(spec)
    assert job["state"] == "succeeded" and not job["warnings"], job
    return job["result"]


def fault_of(daemon, spec):
    (fault,) = daemon.post("/v1/jobs", spec).expect(422)["errors"]
    return fault["detail"]


@pytest.mark.parametrize("formula, value", [
    ('w["AAPL"] + q[\'BRK-B\'] * c["O\'Neil"]', W[0] + Q[1] * C[3]),
    ("w[“Nestlé S.A.”]'", W[2]), ('(w * q)["BRK-B"]', W[1] * Q[1]),
    ('w[["BRK-B", "AAPL",]] @ [1, 10]', W[1] + 10 * W[0]),
    ('q[["BRK-B", "AAPL"]] @ w[:2]', Q[:2] @ W[:2]),
    ('A["AAPL", "BRK-B"] + A[:, "AAPL"] @ w + A["O\'Neil"] @ q', A[0, 1] + A[:, 0] @ W + A[3] @ Q),
    ("q @ w + dot(c, q)", Q @ W + C @ Q), ("sum(q * w - c / r)", sum(Q * W - C / R)),
    ("q @ A @ w + w @ (A.T @ A) @ c", Q @ A @ W + W @ A.T @ A @ C),
    ("sum(clip(q, -c, w) ^ c)", sum(np.clip(Q, -C, W) ** C)),
    ("where(q > r, c, -w) @ exp(q)", np.where(Q > R, C, -W) @ np.exp(Q)),
    ("sum(A * outer(q, w))", Q @ A @ W), ("max(A, axis=0) @ w", A.max(0) @ W),
    ("norm(A * w, axis=1) @ q", np.linalg.norm(A * W, axis=1) @ Q),
    ("sum([w, q] @ c)", (W + Q) @ C), ("plain @ (c * w)", C @ (C * W)),
    ("cumsum(c * w) @ q", np.cumsum(C * W) @ Q), ("concat(w[2:], w[:2]) @ q", W @ Q),
    ("w[1:] @ w[:-1] + w[::-1] @ r", W[1:] @ W[:-1] + W[::-1] @ R)])
def test_formulas_pair_by_label(daemon, formula, value):
    for seed in range(3):
        found = result_of(daemon, evaluation(formula, seed))["objective"]["estimate"]
        assert found == pytest.approx(value, 1e-12)


@pytest.mark.parametrize("formula, words", [
    ('w["APPL"]', 'column 3: unknown label "APPL"; did you mean "AAPL"?'),
    ('w["gold"]', 'are "AAPL", "BRK-B"'), ('v["AAPL"]', "have no labels"),
    ("w[AAPL]", "quotation marks"), ('w["AAPL]', "no closing"), ('"AAPL" * x', "only as an index"),
    ('w["AAPL":"BRK-B"]', "list the labels"), ('w[["AAPL", 1]]', "expected a label"),
    ('concat(w, q)["AAPL"]', "several"),
    *((formula, "no one order") for formula in (
        "c[0]", "plain @ c", "plain @ (q * w)", "sum(plain * c)", "sum(cumsum(c))", "sum(diff(c))",
        "sum(concat(c, 1))", "sum(A @ plain)", "sum(A[1:])")),
    ("few @ w", '"O\'Neil"'), ("sum(few * w)", '"O\'Neil"'), ("sum(w[:2] * few)", '"Nestl'),
    ("sum(one * w)", '"BRK-B"'), ("sum(one * v)", '"AAPL"')])
def test_formulas_that_cannot_go_by_label_are_refused(daemon, formula, words):
    spec = evaluation(formula, few=by_label(C, range(3)), one=by_label(C, [0]))
    assert words in fault_of(daemon, spec)


@pytest.mark.parametrize("model", [{"formula": "r @ w"}, {"type": "portfolio"}])
def test_blocks_with_different_labels(daemon, model):
    def spec(labels):
        return {"variables": [{"name": "w", "labels": labels}], "objective": {"model": model},
                "uncertainty": [{"name": "r", "rows": [[1, 2]], "columns": ["a", "b"]}]}

    (warning,) = daemon.post("/v1/jobs?dry_run=true", spec(["a", "c"])).expect(200)["warnings"]
    assert "by position" in warning
    assert fault_of(daemon, spec(["b", "c"]))


def law(**fields):
    return {"task": "evaluate", "variables": [{"name": "w", "start": by_label(W, [2, 0, 3, 1])}],
            "uncertainty": [{"name": "r", **fields}], "validation": {"samples": 20000},
            "objective": {"model": {"formula": "r @ w"}}}


@pytest.mark.parametrize("fields, covariance", [
    ({"distribution": "normal", "std": by_label(Q, [3, 2, 1, 0])}, np.diag(Q**2)),
    ({"distribution": "normal", "labels": NAMES, "std": Q.tolist()}, np.diag(Q**2)),
    ({"distribution": "multivariate_normal",
      "cov": matrix_by_label(A @ A.T, [3, 2, 1, 0], [0, 2, 1, 3])}, A @ A.T),
    ({"distribution": "multivariate_normal", "factor": by_label(A, [3, 2, 1, 0])}, A @ A.T)])
def test_parameters_go_by_label(daemon, fields, covariance):
    loss = result_of(daemon, law(mean=by_label(100 * R, [1, 3, 0, 2]), **fields))["loss"]
    assert loss["mean"] == pytest.approx(100 * R @ W, 1e-3)
    assert loss["std"] == pytest.approx(np.sqrt(W @ covariance @ W), 0.01)


def test_correlations_go_by_label(daemon):
    scale = np.sqrt(np.diag(A @ A.T))
    correlations = np.round(A @ A.T / np.outer(scale, scale), 12)
    spec = {**law(distribution="normal", labels=NAMES), "correlation": {
        "between": ["r"], "type": "pearson",
        "matrix": matrix_by_label(correlations, [3, 1, 2, 0], [1, 0, 3, 2])}}
    assert result_of(daemon, spec)["loss"]["std"] == pytest.approx(
        np.sqrt(W @ correlations @ W), 0.01)


@pytest.mark.parametrize("std, words", [(by_label(Q, range(3)), 'no entry for the label "O\'Neil"'),
                                        ({**by_label(Q, range(4)), "APPL": 1}, 'mean "AAPL"'),
                                        ({**by_label(Q, range(4)), "AAPL": None}, "a number")])
def test_a_parameter_needs_just_the_blocks_labels(daemon, std, words):
    assert words in fault_of(daemon, law(distribution="normal", labels=NAMES, std=std))


def test_a_vector_limit_goes_by_label(daemon):
    spec = evaluation("sum(w)")
    model = {**spec["objective"]["model"], "formula": "A @ w"}
    spec["constraints"] = [{"name": "risk", "model": model, "max": by_label(C, [1, 0, 3, 2])}]
    found = {each["name"]: (each["value"], each["max"])
             for each in daemon.run(spec)["result"]["constraints"]}
    assert found == {f"risk[{name}]": (pytest.approx(value), most)
                     for name, value, most in zip(NAMES, A @ W, C)}
    spec["constraints"][0]["max"] = C.tolist()
    assert "object by label" in fault_of(daemon, spec)


def test_one_label_of_a_table_does_not_make_a_scalar(daemon):
    spec = evaluation("sum(r * w)")
    spec["variables"] = [{"name": "w", "upper": {"AAPL": 0.1}}]
    assert "the block has no labels" in fault_of(daemon, spec)


def test_a_constant_in_the_order_of_the_blocks_may_go_by_position(daemon):
    spec = evaluation("own[0] + own @ plain", own=by_label(Q, range(4)))
    assert "no one order" in fault_of(daemon, spec)
    del spec["uncertainty"][1]
    assert result_of(daemon, spec)["objective"]["estimate"] == pytest.approx(Q[0] + Q @ C)


@pytest.mark.parametrize("formula", ["sum(abs(w - held))", "sum(max(held, w))"])
def test_a_table_with_one_column_is_not_spread_over_a_vector(daemon, formula):
    spec = evaluation(formula, held=by_label(C[:, None], range(4)))
    assert "one column" in fault_of(daemon, spec)


def test_a_position_that_is_also_a_label_is_doubted(daemon):
    def warnings(formula, labels):
        spec = {"variables": [{"name": "w", "labels": labels}], "uncertainty": [],
                "objective": {"model": {"formula": formula}}}
        return daemon.post("/v1/jobs?dry_run=true", spec).expect(200)["warnings"]

    assert 'the label is ["1"]' in warnings("w[1]^2", ["1", "2"])[0]
    assert warnings('w["1"]^2', ["1", "2"]) == warnings("w[1]^2", ["0", "1"]) == []
