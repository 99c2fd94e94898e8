"""A job's answer on the dashboard, the designs of several side by side, and log scales."""

import re

import pytest

from tests.clients.reliable import NAME, PROBABILITY, SHARES, TIE
from tests.clients.rough import LADDER, verdicts_of
from tests.support.daemon import example, wait_until
from tests.support.steady import endless, steady

pytestmark = pytest.mark.slow
CURVE = "Objective by iteration"
PLACES = """return [...document.querySelectorAll('main h2')].map((each) =>
    [each.innerText, Math.round(each.getBoundingClientRect().top), each.getBoundingClientRect().x])
"""


def test_the_decision_comes_first_and_the_plots_last(browser, daemon):
    job = daemon.run(example("beam", validation={"samples": 4000}))
    browser.open(daemon.url, f"/job?id={job['id']}")
    browser.wait_for(job["summary"]["confidence"], ".confidence")
    assert browser.text(".decision").strip() == job["summary"]["decision"]
    assert "(CVaR): the mean of the worst 1% of outcomes" in browser.text(".limits")
    titles = ["Design", "Limits", "What drives the tail", "How sure this is", CURVE]
    for width in (1280, 375):
        browser.emulate(width, 700)
        wait_until(browser.fits)
        places = {title: place for title, *place in browser.run(PLACES)}
        assert sorted(titles, key=places.get) == titles and places["Limits"][0] < 700


def test_a_running_job_shows_its_design_as_it_moves(browser, daemon):
    spec = endless(size=120)
    spec["objective"]["risk"] = {"measure": "cvar", "level": 0.9}
    job = daemon.submit({**spec, "solver": {**spec["solver"], "initial_samples": 200}})
    browser.open(daemon.url, f"/job?id={job}")
    browser.wait_for("not checked", ".design")
    assert "Current design" in browser.text(".design") and "first 100" in browser.text(".design")
    assert "value at risk (CVaR): the mean of the worst 10% of" in browser.text(".design")
    first = browser.text(".solution")
    wait_until(lambda: browser.text(".solution") != first)
    browser.click("Cancel")
    browser.wait_for("and 116 more (unfinished)", ".decision")
    assert "Last design" in browser.text(".design") and "x[119]" in browser.text(".solution")


def test_each_verdict_is_shown_as_itself_and_the_worst_first(browser, daemon):
    job = daemon.run(LADDER)
    verdicts = verdicts_of(job)
    browser.emulate(360, 700)
    browser.open(daemon.url, f"/job?id={job['id']}")
    browser.click(f"{verdicts.count('met')} more, all met")
    assert browser.text(".limits .badge").split("\n") == sorted(verdicts, reverse=True)
    assert browser.fits()
    for page, place in ((f"/job?id={job['id']}", ".title"), (f"/compare?id={job['id']}", "td")):
        browser.open(daemon.url, page)
        browser.wait_for(f"{verdicts.count('violated')} limits violated", place)
        assert re.search(rf"\b{verdicts.count('undecided')} limits? undecided", browser.text(place))


def test_failure_probabilities_and_drivers_are_shown(browser, daemon):
    browser.emulate(360, 700)
    browser.open(daemon.url, f"/job?id={daemon.run(TIE)['id']}")
    browser.wait_for(NAME, ".drivers h3")
    assert "Quantile 0.9" in browser.text(".tile")
    limits = browser.text(".limits")
    chance = re.search(r"Failure probability\n(\S+).*\nlimit ≤ 0.00621", limits)[1]
    assert float(chance) == pytest.approx(PROBABILITY, rel=0.1) and "below" in limits
    panel = browser.text(".drivers > :nth-child(2)")
    shares = {name: int(percent) / 100 for name, percent in re.findall(r"(\w+)\t(\d+)%", panel)}
    assert shares == pytest.approx(SHARES, abs=0.05) and "A typical failure" in panel
    assert browser.fits()


def test_compare_shows_designs_and_verdicts_side_by_side(browser, daemon):
    jobs = [daemon.run({**TIE, "variables": variables, "validation": {"samples": 2000}})
            for variables in ([{"name": "area", "start": 0.5}],
                              [{"name": "spare", "start": 7}, {"name": "area", "start": 1.25}])]
    browser.emulate(375, 700)
    browser.open(daemon.url, "/compare?id=1&id=2")
    browser.wait_for(jobs[1]["summary"]["confidence"], ".confidences")
    rows = browser.run("return [...document.querySelectorAll('.designs tbody tr')]"
                       ".map((row) => [...row.cells].map((cell) => cell.innerText))")
    rows = {name: cells for name, *cells in rows}
    assert (rows["area"], rows["spare"]) == (["0.5", "1.25"], ["–", "7"])
    assert [cell.split()[:3] for cell in rows[f"Limit {NAME}"]] == [
        [verdict, "failure", "probability"] for verdict in ("violated", "met")]
    assert browser.fits()


def test_a_log_scale_says_what_it_leaves_out(browser, daemon):
    def plotted(shift):
        objective = {"model": {"formula": f"sum((x - xi)^2) - {shift}"}}
        job = daemon.run(steady(10, 12, objective=objective))["id"]
        browser.open(daemon.url, f"/job?id={job}")
        browser.wait_for(f"#{job} ")
        assert browser.scale(CURVE) == "linear"
        browser.switch_scale(CURVE)
        return [row["objective"] for row in daemon.iterations(job)]

    values = plotted(15)
    lost = sum(value <= 0 for value in values)
    assert 1 < lost < len(values) and browser.scale(CURVE) == "logarithmic"
    assert [y for _, y in browser.plot(CURVE)[0]] == [y if y > 0 else None for y in values]
    assert f"leaves out {lost} points at or below zero" in browser.text()
    browser.switch_scale(CURVE)
    assert [y for _, y in browser.plot(CURVE)[0]] == values and "leaves out" not in browser.text()
    assert max(plotted(1000)) < 0 and "No value is above zero" in browser.text()
