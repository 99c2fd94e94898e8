"""The dashboard in headless Chromium, against the real daemon."""

import contextlib
import csv
import http.client
import io
import itertools
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xlsxwriter
from selenium.webdriver.common.keys import Keys

import tailopt
from tests.clients.rough import LOPSIDED
from tests.support.browser import MARKUP
from tests.support.daemon import ROOT, example, wait_until
from tests.support.steady import endless, starved, steady
from tests.support.tls import start_secured
from tests.support.workers import MockWorker, remote_spec

pytestmark = pytest.mark.slow
CURVES = ["Objective by iteration", "Objective by evaluations", "Sample size"]


def expect_refusals(browser, *statuses):
    """The browser notes each refused request on its console."""
    found = [re.search(r"status of (\d+)|$", each)[1] for each in browser.complaints()]
    assert set(found) == {str(status) for status in statuses}


def curve(browser, title=CURVES[0]):
    return (browser.plot(title) or [[]])[0]


def newsvendor(level):
    spec = example("newsvendor", validation={"samples": 4000}, stop={"max_evaluations": 3000})
    spec["objective"]["risk"]["level"] = level
    return spec


def test_a_submitted_job_is_plotted_as_it_runs(browser, daemon):
    allowed = threading.Semaphore(0)
    worker = MockWorker(lambda request, reply: allowed.acquire(timeout=120) and reply)
    with contextlib.closing(worker):
        browser.open(daemon.url)
        browser.wait_for("No jobs yet")
        browser.click("Submit a job")
        browser.write_spec(remote_spec(worker, iterations=40, samples=4))
        browser.click("Submit")
        browser.wait_for(worker.url)
        assert browser.plot(CURVES[0]) == []
        for more in (8, 8):  # requests: enough for two iterations, and far from all forty
            shown = len(curve(browser))
            allowed.release(more)
            wait_until(lambda: all(len(curve(browser, title)) > shown for title in CURVES))
            assert "running" in browser.text(".title")
        allowed.release(1000)
        browser.wait_for("Stopped at max iterations")

    log = daemon.iterations("1")
    objective, low, high = browser.plot(CURVES[0])
    assert objective == [[row["iteration"], row["objective"]] for row in log]
    assert high[5][1] - low[5][1] == pytest.approx(2 * 1.96 * log[5]["standard_error"])
    assert [x for x, _ in curve(browser, CURVES[1])] == [row["evaluations"] for row in log]
    assert sum(y for _, y in curve(browser, "Loss distribution")) == pytest.approx(100)
    assert "x[2] = " in browser.text(".decision")
    hosts = browser.run("return performance.getEntriesByType('resource').map((e) => e.name)")
    assert all(name.startswith(daemon.url) for name in hosts)


def test_pause_resume_cancel_and_delete(browser, daemon):
    job = daemon.submit(starved())
    browser.open(daemon.url, f"/job?id={job}")
    for label, state in [("Pause", "paused"), ("Resume", "running"), ("Cancel", "cancelled")]:
        browser.click(label)
        browser.wait_for(state, ".title")
        assert daemon.job(job)["state"] == state
    browser.click("Delete")
    browser.click("Delete", "//dialog")
    browser.wait_for("No jobs yet")
    browser.open(daemon.url, f"/job?id={job}")
    browser.wait_for("Not found")
    browser.leave()
    assert all("404" in each for each in browser.complaints())


def test_extend_and_copy(browser, daemon):
    seed = 2**62 + 1  # more digits than a JavaScript number holds
    spec = steady(10, 5, seed=seed)
    spec["variables"][0]["upper"] = 1e20  # JavaScript writes it as an integer
    job = daemon.run(spec)["id"]
    browser.open(daemon.url, f"/job?id={job}")
    browser.click("Extend")
    browser.click("Extend", "//dialog")
    wait_until(lambda: len(curve(browser)) == 10)
    browser.wait_for("succeeded", ".title")
    browser.click("Copy")
    browser.click("Submit")
    browser.wait_for("#2 ")
    assert daemon.get("/v1/jobs/2/spec").json() == daemon.get("/v1/jobs/1/spec").json()
    assert daemon.wait("2")["result"]["x"] == daemon.job(job)["result"]["x"]


def test_a_lopsided_interval_shows_both_ends(browser, daemon):
    job = daemon.run(LOPSIDED)
    low, high = job["result"]["objective"]["interval"]
    for page in (f"/job?id={job['id']}", "/"):
        browser.open(daemon.url, page)
        ends = wait_until(lambda: re.search(r"\[([\d.]+) to ([\d.]+)\]", browser.text()))
        assert [*map(float, ends.groups())] == pytest.approx([low, high], abs=0.05)


def test_an_objective_without_spread_has_no_histogram(browser, daemon):
    job = daemon.run(example("beam"))
    browser.open(daemon.url, f"/job?id={job['id']}")
    browser.wait_for("Sample size")
    assert "Loss distribution" not in browser.text()


def test_two_jobs_are_compared_by_keyboard(browser, daemon):
    jobs = [daemon.run(newsvendor(level)) for level in (0.5, 0.95)]
    browser.open(daemon.url)
    browser.find("[data-id='2'] input").send_keys(Keys.SPACE)
    for keys in (Keys.TAB, Keys.TAB, Keys.SPACE):
        browser.driver.switch_to.active_element.send_keys(keys)
    browser.click("Compare 2")
    points = wait_until(lambda: browser.plot("Mean against risk"))[:2]
    losses = [job["result"]["loss"] for job in reversed(jobs)]
    assert points == [[[loss["std"], loss["mean"]]] for loss in losses]
    for job, shown in zip(reversed(jobs), browser.plot(CURVES[0])):
        assert [y for _, y in shown] == [row["objective"] for row in daemon.iterations(job["id"])]


def test_faults_are_shown_at_their_fields(browser, daemon):
    browser.open(daemon.url, "/new")
    browser.click("sphere")
    wait_until(lambda: '"sphere"' in browser.find("textarea").get_attribute("value"))
    browser.click("Check")
    browser.wait_for("The spec is valid")

    browser.write_spec({**newsvendor(95), "s/ed": 1})
    browser.click("Submit")
    browser.wait_for("2 faults")
    assert browser.text("mark").split("\n") == ['"level": 95', '"s/ed": 1']
    assert "0.95" in browser.text(".callout")

    browser.write_spec('{\n  "name": "é",\n  "seed": 1 2\n}')
    browser.click("Submit")
    browser.wait_for("1 fault to mend")
    assert "Line 3 " in browser.text() and browser.text("mark") == "2"
    browser.click("basic")
    browser.wait_for("Replace your spec?")
    expect_refusals(browser, 400, 422)


def test_users_text_stays_text(browser, daemon, tmp_path):
    labels = [MARKUP, "=1+1", '@"x", y']
    with open(tmp_path / "returns.csv", "w", newline="") as file:
        rows = [[0.01 * (i % 5 - 2), 0.01 * (i % 7 - 3), 0.02 * (i % 3 - 1)] for i in range(200)]
        csv.writer(file).writerows([labels, *rows])
    browser.open(daemon.url, "/new")
    browser.find("[type=file]").send_keys(str(tmp_path / "returns.csv"))
    browser.wait_for(MARKUP, ".chips")
    browser.click("Returns")
    spec = json.loads(browser.find("textarea").get_attribute("value"))
    browser.write_spec({**spec, "name": MARKUP})
    browser.click("Submit")
    browser.wait_for("succeeded", ".title")
    browser.click("More digits")
    assert MARKUP in browser.text(".solution") and MARKUP in browser.text(".decision")
    assert browser.text("h1") == MARKUP

    result = daemon.job("1")["result"]
    saved = list(csv.reader(io.StringIO(browser.download("Solution (CSV)", tmp_path))))[1:]
    assert [row[1] for row in saved] == [MARKUP, "'=1+1", "'" + labels[2]]
    assert [float(row[2]) for row in saved] == result["x"]
    assert json.loads(browser.download("Result (JSON)", tmp_path))["result"] == result
    assert browser.download("Iterations (CSV)", tmp_path).startswith("iteration,")
    for page in ("/", "/compare?id=1"):
        browser.open(daemon.url, page)
        browser.wait_for(MARKUP, ".name")
        assert browser.run("return document.querySelector('main script, main img')") is None


def test_an_ambiguous_file_points_to_its_option(browser, daemon, tmp_path):
    (tmp_path / "prices.csv").write_text("Date,A\n01/02/2024,1\n02/01/2024,2\n03/04/2024,3\n")
    browser.open(daemon.url, "/new")
    browser.find("[type=file]").send_keys(str(tmp_path / "prices.csv"))
    browser.find("[name=date_order][aria-invalid]").send_keys("dmy", Keys.ENTER)
    browser.wait_for("3 rows, 1 column")
    expect_refusals(browser, 422)


def test_a_workbook_with_two_header_rows_offers_its_groups(browser, daemon, tmp_path):
    rows = [["", "Open", "Open", "Close", "Close"], ["Date", "A", "B", "A", "B"],
            ["2024-01-02", 1, 2, 3, 4], ["2024-01-03", 2, 3, 4, 5]]
    with xlsxwriter.Workbook(tmp_path / "prices.xlsx") as book:
        sheet = book.add_worksheet()
        for place, row in enumerate(rows):
            sheet.write_row(place, 0, row)
    browser.open(daemon.url, "/new")
    browser.find("[type=file]").send_keys(str(tmp_path / "prices.xlsx"))
    browser.wait_for("2 rows, 4 columns")
    browser.click("Prices")
    spec = json.loads(browser.find("textarea").get_attribute("value"))
    assert spec["uncertainty"][0]["columns"] == ["Close"]
    assert daemon.run(spec)["result"]["x"] == pytest.approx([1, 0], abs=1e-6)


def test_failures_and_other_tasks_fit_a_dark_phone(browser, daemon):
    broken = newsvendor(0.9)
    broken["objective"]["model"]["formula"] = "log(order - demand)"
    failed = daemon.run({**broken, "name": "x" * 150})
    daemon.run({**newsvendor(0.9), "task": "check_gradient"})
    daemon.run({**newsvendor(0.9), "task": "evaluate"})
    browser.emulate(360, 700, "dark")
    pages = {"/job?id=1": failed["error"]["detail"][1:], "/job?id=2": "Finite difference",
             "/job?id=3": "Loss distribution", "/compare?id=1&id=3": "Std. dev.",
             "/?state=failed": "Not finite", "/new": "Examples"}
    for page, words in pages.items():
        browser.open(daemon.url, page)
        browser.wait_for(words)
        assert browser.run("return document.documentElement.scrollWidth") <= 360, page
    assert browser.run("return getComputedStyle(document.body).color") == "rgb(228, 232, 239)"


def test_a_long_log_is_thinned_and_survives_a_restart(browser, daemon):
    job = daemon.submit(endless(2))
    browser.open(daemon.url, f"/job?id={job}")
    wait_until(lambda: curve(browser) and curve(browser)[-1][0] > 5000, pause=0.1)
    daemon.post(f"/v1/jobs/{job}/pause")
    browser.wait_for("paused", ".title")
    last = daemon.job(job)["progress"]["iteration"]
    wait_until(lambda: len(curve(browser)) <= 3000 and curve(browser)[-1][0] == last)
    assert curve(browser)[0][0] == 1

    browser.open(daemon.url, f"/job?id={daemon.submit(starved())}")
    browser.wait_for("running", ".title")
    daemon.kill()
    browser.wait_for("does not answer", "#offline")
    daemon.start(same_port=True)
    wait_until(lambda: browser.text("#offline") == "")
    assert all("net::ERR_" in each for each in browser.complaints())


@contextlib.contextmanager
def prefix_proxy(daemon, paths):
    """Serves the daemon under /tools/tailopt, and notes each path that is asked for."""
    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

        def do_GET(self):
            paths.append(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with contextlib.closing(daemon.connect()) as upstream, \
                    contextlib.suppress(OSError, http.client.HTTPException):
                upstream.request(self.command, self.path.removeprefix("/tools/tailopt"), body,
                                 dict(self.headers))
                reply = upstream.getresponse()
                self.send_response(reply.status)
                for name in ("Content-Type", "Content-Security-Policy"):
                    self.send_header(name, reply.headers[name])
                self.end_headers()
                while piece := reply.read1():
                    self.wfile.write(piece)

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/tools/tailopt"
        server.shutdown()


def test_tokens_behind_a_proxy(browser, start_daemon, tmp_path):
    (tmp_path / "tokens").write_text("full-secret\nview-secret read-only\n")
    daemon = start_daemon("--token-file", tmp_path / "tokens", token="full-secret")
    job, paths = daemon.submit(starved()), []
    with prefix_proxy(daemon, paths) as url:
        browser.open(url, f"/job?id={job}")
        browser.find("[type=password]").send_keys("wrong-secret", Keys.ENTER)
        browser.wait_for("not one of this daemon's")
        browser.find("[type=password]").clear()
        browser.find("[type=password]").send_keys("view-secret", Keys.ENTER)
        browser.wait_for("running", ".title")
        assert "read-only" in browser.text("#account")
        assert browser.text(".heading .actions").strip() == "Download"
        assert "New job" not in browser.text()

        browser.click("Sign out", "//header")
        browser.find("[type=password]").send_keys("full-secret", Keys.ENTER)
        browser.click("Cancel")
        browser.wait_for("cancelled", ".title")
        assert "secret" not in browser.driver.current_url + "".join(paths) + daemon.log
        assert all(path.startswith("/tools/tailopt/") for path in paths)
        assert any("/events" in path for path in paths)
        browser.leave()
    expect_refusals(browser, 401, 403)


def test_tls(browser, start_daemon, tmp_path):
    daemon = start_secured(start_daemon, tmp_path)
    browser.open(daemon.url, "/new")
    browser.find("[type=password]").send_keys(daemon.token, Keys.ENTER)
    browser.write_spec(steady(10, 5))
    browser.click("Submit")
    browser.wait_for("succeeded", ".title")
    expect_refusals(browser, 401)


def test_every_example_is_built_in(daemon):
    files = sorted((ROOT / "schema/examples").glob("*.json"))
    assert sorted(daemon.get("/static/examples.json").json()) == sorted(f.stem for f in files)
    for file in files:
        assert daemon.get(f"/static/examples/{file.name}").body == file.read_bytes()


def test_an_overdue_run_and_failed_runs_are_shown(browser, daemon, tmp_path):
    def fragile(t, load):
        if next(calls) == 5:
            released.wait(120)
        if load > 0.9:
            raise RuntimeError(MARKUP)
        return {"cost": t * load}

    calls, released = itertools.count(), threading.Event()
    with tailopt.Worker(fragile, max_batch=1) as worker:
        job = daemon.submit({
            "task": "evaluate", "variables": [{"name": "t", "start": 1}],
            "uncertainty": [{"name": "load", "distribution": "uniform"}],
            "simulators": [{"name": "fragile", "urls": [worker.url], "outputs": ["cost"],
                            "drop_failures": True}],
            "objective": {"model": {"formula": "cost"}}})
        try:
            browser.open(daemon.url, f"/job?id={job}")
            browser.wait_for("overdue", ".status")
            assert "load = " in browser.text(".status") and "left" not in browser.text(".status")
            assert browser.text(".design").split()[:5] == ["Current", "design", "t", "=", "1"]
        finally:
            released.set()
        failed = daemon.wait(job)["evaluations"]["failed"]
    browser.wait_for("succeeded", ".title")
    assert failed > 0 and f"{failed} failed" in browser.text(".tiles")
    saved = csv.DictReader(io.StringIO(browser.download("Runs (CSV)", tmp_path)))
    assert sum(MARKUP in row["error"] for row in saved) == failed
