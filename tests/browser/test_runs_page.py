"""The dashboard's table and scatter of a job's runs."""

import contextlib
import itertools
import threading

import pytest

from tests.support.browser import MARKUP
from tests.support.daemon import PATIENCE, wait_until
from tests.support.workers import MockSimulator

pytestmark = pytest.mark.slow
SCATTER = "Scatter of the runs"


def simulator(function, inputs, outputs, **options):
    return contextlib.closing(MockSimulator(function, inputs, outputs, **options))


def evaluation(samples, formula, *simulators):
    return {"task": "evaluate", "variables": [{"name": "t", "start": 2}],
            "uncertainty": [{"name": "load", "size": 6, "distribution": "uniform"}],
            "simulators": simulators, "objective": {"model": {"formula": formula}},
            "validation": {"samples": samples}}


def sag(t, load):
    if load[5] > 0.95:
        raise ValueError(MARKUP)
    return {"sag": [sum(load) / t, load[5] - 0.5]}


def sag_of(worker):
    return {"name": "plate", "urls": [worker.url], "drop_failures": True,
            "outputs": [{"name": "sag", "size": 2}]}


def run_numbers(browser):
    return [int(cell.replace(",", "")) for cell in browser.text(".runs td:first-child").split()]


def test_any_input_is_plotted_against_any_output_with_failures_marked(browser, daemon, tmp_path):
    with simulator(sag, ["t", "load"], ["sag"]) as first, \
            simulator(lambda t: {"mass": 3 * t}, ["t"], ["mass"]) as second:
        scales = {"name": "scales", "urls": [second.url], "inputs": ["t"], "outputs": ["mass"]}
        job = daemon.run(evaluation(200, "sag[0] + mass", sag_of(first), scales))["id"]
    everything = daemon.runs(job)
    runs = [run for run in everything if run["simulator"] != "scales"]
    failed = [run for run in runs if run["error"]]
    browser.emulate(375, 700)
    browser.open(daemon.url, f"/job?id={job}")
    browser.click("Runs")
    browser.wait_for(f"{len(everything)} runs, {len(failed)} failed")
    browser.choose("Simulator", runs[0]["simulator"])
    browser.choose("Horizontal axis", "load[5]")
    browser.choose("Vertical axis", "sag[1]")
    _, checked, _, edge = browser.plot(SCATTER)
    assert checked == sorted([run["inputs"]["load"][5], run["outputs"]["sag"][1]]
                             for run in runs if not run["error"])
    assert failed and [x for x, _ in edge] == sorted(run["inputs"]["load"][5] for run in failed)
    browser.switch_scale(SCATTER)
    assert f"leaves out {sum(y <= 0 for _, y in checked)} points" in browser.text(".scatter")
    browser.choose("Vertical axis", "load[0]")
    assert sorted(y for _, y in browser.plot(SCATTER)[2]) == sorted(
        run["inputs"]["load"][0] for run in failed)

    browser.find("label.controls").click()
    assert [everything[number - 1] for number in run_numbers(browser)] == failed[:25]
    assert MARKUP in browser.text(".reason") and browser.fits()
    assert browser.run("return document.querySelector('main script, main img')") is None
    browser.choose("Simulator", "scales")
    assert "mass" in browser.text(".runs th") and "load" not in browser.text(".runs th")
    saved = browser.download("Download CSV", tmp_path, menu=False)
    assert len(saved.splitlines()) == 1 + len(everything)


def test_many_runs_are_paged_sorted_and_thinned_without_losing_the_extremes(browser, daemon):
    with simulator(sag, ["t", "load"], ["sag"]) as worker:
        job = daemon.run(evaluation(5000, "sag[0]", sag_of(worker)))["id"]
    runs = daemon.runs(job)
    browser.open(daemon.url, f"/runs?id={job}")
    browser.wait_for(f"1 to 25 of {len(runs):,}")
    sags = {number: run["outputs"]["sag"][0] for number, run in enumerate(runs, 1)
            if run["outputs"]}
    drawn = [y for _, y in browser.plot(SCATTER)[1]]
    assert len(drawn) < len(sags) and "are not drawn" in browser.text(".scatter")
    assert [min(drawn), max(drawn)] == pytest.approx(
        [min(sags.values()), max(sags.values())], abs=0.04)
    for label in ("sag[0]", "sag[0] ↑", "Next"):
        browser.click(label)
    assert run_numbers(browser) == sorted(sags, key=sags.get, reverse=True)[25:50]


def test_runs_appear_as_a_job_makes_them(browser, daemon):
    def held(t, load):
        if next(calls) >= 3:
            released.wait(PATIENCE)
        return {"sag": [load[0], t]}

    calls, released = itertools.count(), threading.Event()
    with simulator(held, ["t", "load"], ["sag"], max_batch=1) as worker:
        job = daemon.submit(evaluation(20, "sag[0]", sag_of(worker)))
        try:
            wait_until(lambda: len(daemon.runs(job)) == 3)
            browser.open(daemon.url, f"/runs?id={job}")
            browser.wait_for("1 to 3 of 3")
        finally:
            released.set()
        daemon.wait(job)
    wait_until(lambda: run_numbers(browser) == [*range(1, len(daemon.runs(job)) + 1)], pause=0.1)
