"""Tables as analysts have them, from the file to the numbers and warnings that a job gets."""

import datetime
import gzip
import io
import itertools
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

from tests.support.daemon import Daemon

TABLES = Path(__file__).parents[1] / "data" / "tables"
DAYS = [datetime.date(2024, 1, 2) + datetime.timedelta(days) for days in range(40)]


@pytest.fixture(scope="module")
def server():
    with Daemon() as daemon:
        yield daemon


def upload(server, file, query="", status=201):
    body = (TABLES / file).read_bytes() if str(file).endswith(".csv") else file
    return server.post(f"/v1/datasets?{query}", body).expect(status)


def csv(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


def spec(formula, *blocks):
    return {
        "task": "evaluate",
        "variables": [{"name": "x"}],
        "uncertainty": [{"name": name} | block for name, block in zip("rst", blocks)],
        "objective": {"model": {"formula": f"x * 0 + {formula}"}},
    }


def mean(server, formula, *blocks):
    """The formula's mean over the scenarios, and the warnings of the job."""
    job = server.run(spec(formula, *blocks))
    return job["result"]["objective"]["estimate"], " ".join(job["warnings"])


def means(server, dataset, **fields):
    block = {"dataset": dataset["id"]} | fields
    return [mean(server, f"r[{j}]", block)[0] for j in range(len(dataset["columns"]))]


def fault(server, *blocks):
    return server.post("/v1/jobs", spec("0", *blocks)).expect(422)["errors"][0]["detail"]


# ---- Layouts ----


@pytest.mark.parametrize("order", itertools.permutations(range(3)))
def test_a_long_table_is_pivoted_whatever_its_order(server, order):
    header, *rows = [[line.split(",")[j] for j in order]
                     for line in (TABLES / "long.csv").read_text().split()]
    dataset = upload(server, csv(header, sorted(rows)))
    assert (sorted(dataset["columns"]), dataset["rows"]) == (["AAA", "BBB"], 4)
    block = {"dataset": dataset["id"], "columns": ["AAA", "BBB"], "transform": "log_returns"}
    growth = np.log(20.1 / 20) + 10 * np.log(150.2 / 150)
    assert mean(server, "r[0] + 10 * r[1]", block) == (pytest.approx(growth / 3), "")
    closes = {"dataset": dataset["id"], "columns": ["Close"], "last": 1}
    assert mean(server, "sum(r)", closes)[0] == pytest.approx(170.3)


@pytest.mark.parametrize("key", ["PERMCO", "StockID", "sym"])
def test_numbers_name_the_series_of_a_long_table(server, key):
    rows = [(name, day, 0.5) for name in (10001, 14593) for day in DAYS]
    assert upload(server, csv([key, "date", "RET"], rows))["columns"] == ["10001", "14593"]


@pytest.mark.parametrize("early", ["", "NA", 10])
def test_a_ticker_that_is_named_like_a_key_stays_data(server, early):
    rows = [(40000 + k, 1.5, early if k < 400 else 2.5) for k in range(401)]
    assert means(server, upload(server, csv(["Date", "AAA", "SYM"], rows)), last=1) == [1.5, 2.5]


@pytest.mark.parametrize("text", [
    "Year,Season,x\n2020,wet,1\n2020,dry,2\n2021,wet,3\n2021,dry,4\n",
    csv(["Date", "Hour", "x"], itertools.product(DAYS[:2], ["HE01", "HE02"], [1])),
    "State,Demand,Prob,x\nboom,high,.4,1\nboom,low,.1,2\nbust,high,.2,3\nbust,low,.3,4\n",
])
def test_rows_that_are_scenarios_are_not_pivoted(server, text):
    assert upload(server, text)["rows"] == 4


@pytest.mark.parametrize("key, days, doubt, answer", [
    ("Peril", DAYS[:2] * 2, "was pivoted", "pivot=Peril"),
    ("Ticker", DAYS[:4], "kept as one series", "pivot=none"),
])
def test_the_job_is_told_of_a_guess_at_the_layout(server, key, days, doubt, answer):
    text = csv(["Date", key, "x"], zip(days, "AABB", range(4)))
    assert doubt in mean(server, "sum(r)", {"dataset": upload(server, text)["id"]})[1]
    assert mean(server, "sum(r)", {"dataset": upload(server, text, answer)["id"]})[1] == ""


def test_a_loss_written_with_nines_is_data_unless_a_note_names_it(server):
    text = "gain\n-340\n-999\n2500\n-99\n"
    value, warnings = mean(server, "r", {"dataset": upload(server, text)["id"]})
    assert value == 1062 / 4 and "mark of a missing value" in warnings
    noted = upload(server, f"Gaps are -999 or -99.99\n\n{text}-5000\n")
    assert means(server, noted, missing="drop_rows") == [-2939 / 4]


def test_a_sentinel_stops_or_warns_the_job(server):
    dataset = upload(server, "sentinel.csv")
    assert "'Radio' has no value" in fault(server, {"dataset": dataset["id"]})
    value, warnings = mean(server, "r[2]", {"dataset": dataset["id"], "missing": "drop_rows"})
    assert value == pytest.approx((2.3 - 0.8 + 1.4) / 3) and "-99.99 was taken" in warnings
    kept = upload(server, "sentinel.csv", "gap=none")
    for block in [{"dataset": kept["id"]}, {"rows": [0.1, -999, 0.2]}]:
        assert "mark of a missing value" in mean(server, "sum(r)", block)[1]


def test_one_part_of_a_two_row_header_chooses_columns(server):
    block = {"dataset": upload(server, "two-row-header.csv")["id"]}
    closes = block | {"columns": ["Close"], "last": 1}
    assert mean(server, "r @ [1, 10, 100]", closes) == (pytest.approx(7334.61), "")
    assert mean(server, "r[1]", closes | {"columns": ["CCC"]})[0] == 58.76
    assert "'Close: AAA' and 'Open: AAA'" in mean(server, "r[0]", block)[1]


def test_the_first_of_two_tables_is_read_and_the_job_knows(server):
    dataset = upload(server, "two-tables.csv")
    assert dataset["rows"] == 4 and means(server, dataset) == pytest.approx([0.225, 0])
    assert "another table" in mean(server, "r[0]", {"dataset": dataset["id"]})[1]
    second, first = re.findall(r"skip_\w+=\d+", dataset["warnings"][0])
    assert means(server, upload(server, "two-tables.csv", second)) == pytest.approx([0.4, 1.95])
    confirmed = {"dataset": upload(server, "two-tables.csv", first)["id"]}
    assert mean(server, "r[0]", confirmed) == (pytest.approx(0.225), "")


def test_a_second_table_is_found_below_a_long_first(server):
    text = csv("ab", [(k % 7, 1) for k in range(700)]) + "\nYears\n" + csv("xyz", [(1, 2, 3)])
    assert means(server, upload(server, text)) == pytest.approx([3, 1])


def test_suffixes_multiply(server):
    dataset = upload(server, "suffixes.csv")
    assert means(server, dataset, last=1) == [1204.5, 12400, 0.0038]
    assert means(server, dataset)[1] == pytest.approx((12400 + 1050000 + 980200) / 3)


def test_the_job_is_warned_of_repeated_dates_and_of_jumps(server):
    mixed = {"dataset": upload(server, "long.csv", "pivot=none")["id"], "transform": "returns"}
    warnings = mean(server, "r", mixed)[1]
    assert "2024-01-02 has more than one row" in warnings and "markets hardly do" in warnings
    split = {"rows": [100, 101, 100, 50, 50.5], "transform": "returns"}
    assert "from 100 to 50" in mean(server, "r", split)[1]
    assert mean(server, "r", split | {"last": 1})[1] == ""
    assert mean(server, "r", split | {"rows": [100, 140, 100, 50, 70]})[1] == ""
    percents = spec("0", {"rows": [1.2, -2.1, 0.7]})
    percents["objective"]["model"] = {"type": "portfolio"}
    assert "-210%" in str(server.run(percents)["warnings"])


@pytest.mark.parametrize("text", [
    "a,b\n1,2\n3,x\n4,5\n",
    "d;x\n01/02/2024;1.234\n02/01/2024;2\n",
    "n,x\na,1\nb,3\nMean,2\nSource: us, them, you\n",
    "a,b\n1,2\nPart two\n3,4\n",
    "a,b\nm,kg\n1,2\n",
    "a,b,c\n1,2 kg,3 m\n3,4 kg,5 m\n",
])
def test_each_suggestion_of_a_refusal_works(server, text):
    suggestions = re.split(r"; (?:or )?set ", upload(server, text, status=422)["detail"])[1:]
    assert suggestions
    for suggestion in suggestions:
        upload(server, text, "&".join(re.findall(r"\w+=\S+", suggestion)))


# ---- Pairs and joins ----


def test_paired_blocks_find_the_index(server):
    assets = np.random.default_rng(0).normal(0, [0.02, 0.01], (40, 2))
    rows = zip(DAYS, *assets.T, assets @ [0.7, 0.3])
    dataset = {"dataset": upload(server, csv(["Date", "A", "B", "Index"], rows))["id"]}

    def track(**pairing):
        return server.run({
            "variables": [{"name": "w", "size": 2, "lower": 0}],
            "uncertainty": [dataset | {"name": "r", "columns": ["A", "B"]},
                            dataset | {"name": "index", "columns": ["Index"]} | pairing],
            "objective": {"model": {"formula": "(r @ w - index)^2"}},
            "constraints": [{"type": "linear", "coefficients": 1, "equals": 1}],
            "stop": {"max_iterations": 20},
        })

    job = track(paired_with="r")
    assert job["result"]["x"] == pytest.approx([0.7, 0.3], abs=1e-6) and job["warnings"] == []
    assert '"paired_with": "r"' in " ".join(track()["warnings"])
    assert "paired_with" not in str(track(paired_with=False)["warnings"])


def test_returns_pair_only_over_the_same_time(server):
    prices = [100, 110, 99, 120, 90, 135]
    full = upload(server, csv(["Date", "p"], zip(DAYS, prices)))["id"]
    holed = upload(server, csv(["Date", "p"], zip(DAYS, prices[:2] + [""] + prices[3:])))["id"]
    first = {"dataset": full, "transform": "returns"}
    second = first | {"dataset": holed, "missing": "drop_rows", "paired_with": "r"}
    value, warnings = mean(server, "r + s + t", first, second, first | {"paired_with": "s"})
    assert value == pytest.approx(0.1 - 0.25 + 0.5) and "only 3 cover the same time" in warnings


def test_rows_pair_by_position_and_share_weights(server):
    first, second = {"rows": [1, 2]}, {"rows": [10, 20], "weights": [1, 3], "paired_with": "r"}
    assert mean(server, "r * s", first, second)[0] == pytest.approx(32.5)
    assert "paired_with" in mean(server, "r * s", {"rows": [1, 2, 3]}, {"rows": [4, 5, 6]})[1]
    assert "different weights" in fault(server, first | {"weights": [1, 1]}, second)
    assert "equally many" in fault(server, {"rows": [1, 2, 3]}, second)
    assert "just before" in fault(server, first, {"distribution": "normal", "std": 1}, second)


def test_files_of_tickers_are_joined_by_date(server):
    def ticker(days, closes):
        return upload(server, csv(["Date", "Open", "Close"], zip(days, [1] * 9, closes)))["id"]

    files = {"BBB": ticker(DAYS[4:0:-1], [80, 7, 40, 20]),
             "AAA": ticker(DAYS[:3] + DAYS[4:], [5, 10, 11, 22])}
    block = {"dataset": files, "columns": ["Close"], "transform": "returns"}
    value, warnings = mean(server, "r[0] + 10 * r[1]", block)
    assert value == pytest.approx(1 + 10 * 0.55)
    assert "1 of 'BBB' (first 2024-01-05), 1 of 'AAA' (first 2024-01-02)" in warnings
    server.delete(f"/v1/datasets/{files['AAA']}").expect(409)
    assert "name each dataset" in fault(server, {"dataset": list(files.values())})
    for other, cause in [(ticker(DAYS[9:], [1, 2]), "shares no date"),
                         (ticker(DAYS[:1] * 2, [1, 2]), "twice"),
                         (upload(server, "a\n1\n")["id"], "no dates")]:
        assert cause in fault(server, {"dataset": files | {"CCC": other}})


def test_days_of_different_zones_are_joined(server):
    def ticker(time):
        rows = [(f"{day}{time}", k) for k, day in enumerate(DAYS[:3])]
        return upload(server, csv(["Date", "Close"], rows))["id"]

    files = {name: ticker(time) for name, time in
             zip("ABCD", ["", " 00:00:00-05:00", " 00:00:00+09:00", "T00:00:00.000+13:00"])}
    assert mean(server, "sum(r)", {"dataset": files}) == (pytest.approx(4), "")
    assert "shares no date" in fault(server, {"dataset": files | {"E": ticker(" 05:00:00")}})


def test_a_join_warns_of_a_ticker_left_out_and_of_unequal_times(server):
    def joined(label, days):
        files = {"AAA": csv(["Date", "Open", "Close"], [(day, 1, 2) for day in DAYS[:3]]),
                 "BBB": csv(["Date", "Open", label], [(day, 1, 2) for day in days])}
        ids = {name: upload(server, text)["id"] for name, text in files.items()}
        return mean(server, "sum(r)", {"dataset": ids, "columns": ["Close"]})[1]

    assert "'BBB' is left out" in joined("Price", DAYS[:3])
    assert "unequal times" in joined("Close", DAYS[:3:2])
    assert "unequal times" not in joined("Close", DAYS[:2])


# ---- Workbooks and archives ----


def workbook(fill, **options):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, options) as book:
        fill(book)
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def fill_prices(book):
    book.add_worksheet("Old").hide()
    sheet = book.add_worksheet("Prices")
    sheet.activate()
    sheet.write("B1", "Our funds")
    sheet.write_row("B3", ["Date", 'A, "x" & é', "Rate"])
    sheet.write_rich_string("E3", "Tw", book.add_format({"bold": True}), "ice")
    for row, (day, style) in enumerate([(DAYS[1], 14), (DAYS[0], 'd" of "mmm yy')], 3):
        sheet.write_datetime(row, 1, day, book.add_format({"num_format": style}))
        sheet.write(row, 2, row + 0.125, book.add_format({"num_format": '[Red]0" days"'}))
        sheet.write(row, 3, row / 64, book.add_format({"num_format": "0%"}))
        sheet.write_formula(row, 4, f"=2*C{row + 1}", None, 2 * row + 0.25)
    book.add_worksheet("1").write_column("A1", ["x", 7])


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_a_workbook_is_read_as_it_is_stored(server, options):
    file = workbook(fill_prices, **options)
    dataset = upload(server, file)
    assert dataset["columns"] == ['A, "x" & é', "Rate", "Twice"]
    assert means(server, dataset, last=1) == [3.125, 3 / 64, 6.25]
    reading = dataset["read_as"]
    assert (reading["sheet"], reading["header_row"]) == ("Prices", 3)
    assert (reading["dates"]["first"], reading["dates"]["last"]) == ("2024-01-02", "2024-01-03")
    assert "'Prices', '1'" in dataset["warnings"][-1]
    assert means(server, upload(server, file, "sheet=1")) == [7]
    assert "'Prices', '1'" in upload(server, file, "sheet=Costs", 422)["detail"]


@pytest.mark.parametrize("shown", ["#,##0.00 USD", "0.00 CHF", "Standard"])
def test_letters_in_the_format_of_a_number_make_no_date(server, shown):
    def fill(book):
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["x", 1, 2])
        sheet.write_column("B1", ["y", 20.5, 10.5], book.add_format({"num_format": shown}))

    assert means(server, upload(server, workbook(fill)), last=1) == [2, 10.5]


def test_text_does_not_change_what_a_stored_number_means(server):
    file = workbook(lambda book: book.add_worksheet().write_column("A1", ["x", "1,5", 1.125]))
    assert "decimal=comma" in upload(server, file, status=422)["detail"]
    assert means(server, upload(server, file, "decimal=comma")) == [1.3125]


@pytest.mark.parametrize("value, cause", [(0, "never been calculated"), ("#DIV/0!", "row 3")])
def test_formulas_without_a_number_are_refused(server, value, cause):
    def fill(book):
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["x", 1])
        sheet.write_formula("A3", "=A2/0", None, value)

    assert cause in upload(server, workbook(fill), status=422)["detail"]


def test_packed_files_are_read_unless_they_are_damaged(server):
    text = (TABLES / "long.csv").read_bytes()
    for file in [gzip.compress(text), gzip.compress(text[:50]) + gzip.compress(text[50:]),
                 archive({"a/long.csv": text, "__MACOSX/a/._long.csv": "x"})]:
        assert means(server, upload(server, file), last=1) == [20.1, 150.2]
        assert "cut short" in upload(server, file[:-5], status=422)["detail"]
    assert "2 files" in upload(server, archive({"a": text, "b": text}), status=422)["detail"]


def test_small_files_that_stand_for_huge_ones_are_refused(server):
    with zipfile.ZipFile(io.BytesIO(workbook(fill_prices))) as book:
        parts = {name: book.read(name) for name in book.namelist()}

    def with_sheet(text):
        return archive(parts | {"xl/worksheets/sheet2.xml": text})

    bomb = gzip.compress(b"1,2\n" * 2**18) * 257
    wide = with_sheet("<w>" + '<row><c><v>1</v></c><c r="XFD1"><v>1</v></c></row>' * 2000 + "</w>")
    sparse = csv(["Date", "ISIN", "x"], [(k // 2 + 30000, f"T{k % 2000}", 1) for k in range(4000)])
    with Daemon("--memory", "64M") as small:
        for file in [bomb, wide, sparse]:
            assert upload(small, file, status=422)["code"] == "over_budget"
        assert upload(small, gzip.compress(b"a,b\n" + b"1,2\n" * 50_000))["rows"] == 50_000
    assert "256 MiB" in upload(server, bomb, status=422)["detail"]
    for text, cause in [('<!DOCTYPE w [<!ENTITY a "1">]><w>&a;</w>', "document type"),
                        ("<w>" * 100_000, "too deep")]:
        assert cause in upload(server, with_sheet(text), status=422)["detail"]
