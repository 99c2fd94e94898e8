"""The event stream, as a browser's own EventSource reads it."""

from tests.support.daemon import wait_until
from tests.support.steady import steady


def test_an_event_source_stops_after_the_end(daemon, browser):
    job = daemon.run(steady(10, 3))["id"]
    browser.open(daemon.url)
    browser.run("""window.seen = [];
                   window.source = new EventSource(arguments[0]);
                   for (const type of ['iteration', 'job']) {
                     source.addEventListener(type, () => seen.push(type));
                   }""", f"v1/jobs/{job}/events")
    wait_until(lambda: browser.run("return source.readyState === EventSource.CLOSED"), seconds=30)
    assert browser.run("return seen") == ["iteration"] * 3 + ["job"]
