"""pandas' Series and DataFrames in specs, and results back in pandas."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tailopt
from tests.support.daemon import ROOT, Daemon

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(RNG.normal([0.03, 0.02, 0.01], 0.01, (60, 3)), columns=["A", "B", "C"],
                       index=pd.date_range("2024-01-01", periods=60))
BUDGET = {"coefficients": 1, "equals": 1}
CAPS = pd.Series({"C": 1.0, "A": 0.2, "B": 0.3})


@pytest.fixture(scope="module")
def client():
    with Daemon("--threads", 1) as daemon:
        yield tailopt.Client(daemon.url)


def portfolio(*limits, rows=RETURNS, block=(), model=(("type", "portfolio"),), **variable):
    return {"variables": [{"name": "w", "size": 3, "lower": 0, **variable}],
            "uncertainty": [{"name": "r", "rows": rows, **dict(block)}],
            "objective": {"model": dict(model)}, "constraints": [BUDGET, *limits]}


def weights(client, spec):
    return pd.Series(client.run(spec).result.variables["w"])


def mean_of(client, formula, **block):
    return client.run({"task": "evaluate", "variables": [{}], "uncertainty": [block],
                       "objective": {"model": {"formula": formula}}}).result.objective.estimate


def test_pandas_is_not_imported():
    code = "import sys, tailopt; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-B", "-c", code], cwd=ROOT / "clients/python", check=True)


@pytest.mark.parametrize("spec", [
    portfolio(upper=CAPS), portfolio(upper=CAPS.replace(1, np.inf)), portfolio(upper=CAPS[1:]),
    portfolio(upper=pd.Series([0.2, 0.3, 1])),
    portfolio(upper=CAPS, rows=[RETURNS.mean(), RETURNS.mean()[::-1], RETURNS.mean()[::-1]]),
    portfolio({"model": {"formula": "S @ w", "constants": {"S": [
        pd.Series({"C": 0, "B": 0, "A": 1}), pd.Series({"B": 1, "A": 0, "C": 0})]}},
        "max": [0.2, 0.3]}),
    portfolio({"coefficients": pd.Series({"C": 0, "B": 0, "A": 1}), "max": 0.2},
              {"coefficients": {"w": pd.Series({"B": 1})}, "max": 0.3}),
    portfolio({"model": {"formula": "w - cap", "constants": {"cap": CAPS}}, "max": 0}),
    portfolio({"model": {"formula": "w"}, "max": CAPS}),
    portfolio({"model": {"formula": "S @ w", "constants": {"S": pd.DataFrame(
        {"C": 0, "B": [1, 0], "A": [0, 1]}, index=["oil", "tech"])}},
        "max": pd.Series({"tech": 0.2, "oil": 0.3})})])
def test_limits_go_by_label(client, spec):
    pd.testing.assert_series_equal(weights(client, spec), CAPS.sort_index().clip(0, 0.5), atol=1e-8)


def test_labels_that_are_numbers(client):
    ids = {"A": 10107, "B": 2, "C": 0}
    found = weights(client, portfolio(rows=RETURNS.rename(columns=ids), upper=CAPS.rename(ids)))
    assert found.to_dict() == pytest.approx({"10107": 0.2, "2": 0.3, "0": 0.5})


def test_a_mean_and_a_covariance_in_different_orders(client):
    spec = portfolio(lower=None)
    spec["uncertainty"] = [{"distribution": "multivariate_normal", "mean": RETURNS.mean()[::-1],
                            "covariance": RETURNS.cov().loc[["B", "A", "C"]]}]
    spec["objective"]["risk"] = {"measure": "std"}
    best = np.linalg.solve(RETURNS.cov(), np.ones(3))
    assert weights(client, spec)[RETURNS.columns].tolist() == pytest.approx(best / sum(best), 0.01)


def test_rows_go_by_date_and_weights_by_index(client):
    prices = (1 + RETURNS).cumprod()
    for rows in prices[::-1], prices[::-1].rename(index=str):
        assert mean_of(client, 'xi["B"]', rows=rows, transform="returns", last=10) == (
            pytest.approx(RETURNS["B"][-10:].mean()))
    share = pd.Series(RNG.uniform(size=60), RETURNS.index)
    expected = pytest.approx(np.average(RETURNS["C"], weights=share))
    assert mean_of(client, "xi", rows=RETURNS["C"], weights=share[::-1]) == expected
    assert mean_of(client, "xi[2]", rows=RETURNS[::-1], weights=share[::-1].to_numpy()) == expected
    assert mean_of(client, "xi[0]", rows=RETURNS.assign(p=share), columns=["C", "A"],
                   weights="p") == expected
    assert mean_of(client, "xi", distribution="discrete", values=RETURNS["C"],
                   weights=share[::-1]) == expected


def test_gaps_and_uploads(client):
    gapped = RETURNS.astype("Float64").mask(RETURNS > 0.04)
    assert mean_of(client, 'xi["A"]', rows=gapped, missing="drop_rows") == pytest.approx(
        gapped.dropna()["A"].mean())
    for frame in RETURNS, RETURNS.reset_index(drop=True):
        dataset = client.upload(frame)
        assert (dataset.columns, dataset.rows) == (["A", "B", "C"], 60)
        assert mean_of(client, 'xi["C"]', dataset=dataset.id) == pytest.approx(RETURNS["C"].mean())


def test_series_beside_arrays_go_by_position_with_a_warning(client, caplog):
    limit = {"coefficients": pd.Series({"A": 1, "B": 0, "C": 0}), "max": 0.2}
    spec = portfolio(limit, rows=RETURNS.to_numpy())
    assert weights(client, spec).tolist() == pytest.approx([0.2, 0.8, 0])
    assert "by position" in caplog.text
    job = client.run(portfolio(rows=RETURNS.to_numpy(), upper=CAPS.sort_index()))
    assert job.result.x == pytest.approx([0.2, 0.3, 0.5]) and "by position" in job.warnings[0]
    assert pd.DataFrame(job.result.constraints)["verdict"].tolist() == ["met"]


@pytest.mark.parametrize("spec, error, words", [
    (portfolio(rows=RETURNS.reset_index()), TypeError, "'index' of /uncertainty/0/rows.*set_index"),
    (portfolio(upper=CAPS.rename({"C": "A"})), ValueError, "'A' 2 times"),
    (portfolio(upper=CAPS.rename({"C": "D"})), tailopt.Refused, '"D" is not a label'),
    (portfolio(upper=CAPS.replace(1, np.nan)), ValueError, "/upper/C is nan"),
    (portfolio(block={"columns": ["A", "D"]}), ValueError, "no column 'D'"),
    (portfolio(block={"weights": RETURNS["A"][1:]}), ValueError, "same index")])
def test_refusals(client, spec, error, words):
    with pytest.raises(error, match=words):
        client.run(spec)


def value_of(client, formula, *blocks, start=0, **constants):
    return client.run({
        "task": "evaluate", "variables": [{"name": "w", "size": 3, "start": start}],
        "uncertainty": list(blocks),
        "objective": {"model": {"formula": formula, "constants": constants}},
    }).result.objective.estimate


def gap_to(client, index, rows=RETURNS, **fields):
    return value_of(client, "abs(r['A'] - b)", {"name": "r", "rows": rows},
                    {"name": "b", "rows": index, **fields})


@pytest.mark.parametrize("rows, index", [
    (RETURNS, RETURNS["A"][::-1]), (RETURNS, RETURNS["A"][5:]), (RETURNS[1:], RETURNS["A"][:-1]),
    (RETURNS.reset_index(drop=True), RETURNS["A"].reset_index(drop=True).sort_values()),
    (RETURNS, RETURNS["A"].to_numpy())])
def test_paired_tables_go_by_index(client, rows, index):
    assert gap_to(client, index, rows, paired_with="r") == 0


def test_pairing_keeps_weights_and_says_what_it_leaves_out(client, caplog):
    share = pd.Series(np.arange(60.0), RETURNS.index)
    assert value_of(client, "b", {"name": "r", "rows": RETURNS, "weights": share},
                    {"name": "b", "rows": RETURNS["A"][5:], "paired_with": "r"}) == pytest.approx(
        np.average(RETURNS["A"][5:], weights=share[5:]))
    assert "only 55" in caplog.text


@pytest.mark.parametrize("index", [RETURNS["A"], RETURNS["A"][5:]])
def test_tables_that_share_an_index_are_not_drawn_apart_in_silence(client, caplog, index):
    assert gap_to(client, index, paired_with=False) > 0 and "paired_with" not in caplog.text
    assert gap_to(client, index) > 0 and caplog.text.count('"paired_with": "r"') == 1


def test_tables_that_cannot_be_paired(client):
    for index, words in [(RETURNS["A"].shift(12, freq="h"), "nothing in common"),
                         (RETURNS["A"].iloc[[0, 0, 1]], "without repeats")]:
        with pytest.raises(ValueError, match=words):
            gap_to(client, index, paired_with="r")
    with pytest.raises(ValueError, match="upload the table too"):
        gap_to(client, None, dataset=client.upload(RETURNS["A"]).id, paired_with="r")


@pytest.mark.parametrize("columns, order", [([0, 1, 2], [2, 0, 1]), ([2, 0, 1], [0, 1, 2])])
def test_a_default_index_in_another_order_is_labels(client, columns, order):
    rows, held = pd.DataFrame(RETURNS.to_numpy()), pd.Series([1.0, 2, 4])
    assert value_of(client, "r @ (w + h)", {"name": "r", "rows": rows[columns]}, start=held[order],
                    h=held[order]) == pytest.approx(2 * rows.mean() @ held)


def test_series_without_blocks_to_match(client):
    fees = pd.Series({"buy": 1, "sell": 2})
    assert value_of(client, "c @ w + fees[1]", start=[1, 0, 0], c=CAPS, fees=fees) == 3
    assert value_of(client, "fees['sell']", fees=fees) == 2


def test_dates_in_other_forms_and_labels_of_two_levels(client, caplog):
    prices = (1 + RETURNS).cumprod()[::-1]
    written = prices.set_axis(prices.index.strftime("%m/%d/%Y"))
    numbered = prices.set_axis(prices.index.strftime("%Y%m%d").astype(int))
    wide = pd.concat({"Open": prices**2, "Close": prices}, axis=1)
    for source in ({"rows": numbered}, {"rows": wide, "columns": ["Close"]},
                   {"dataset": client.upload(wide).id, "columns": ["Close"]},
                   *({"dataset": client.upload(frame).id}
                     for frame in (written, numbered, prices.stack().rename("Close")))):
        assert mean_of(client, 'xi["B"]', transform="returns", **source) == pytest.approx(
            RETURNS["B"][1:].mean())
    mean_of(client, "xi[0]", rows=written, transform="returns")
    assert "to_datetime" in caplog.text
    with pytest.raises(ValueError, match="unstack"):
        mean_of(client, "xi", rows=prices.stack(), transform="returns")
