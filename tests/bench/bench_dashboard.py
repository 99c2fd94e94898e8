"""How long a job's page takes to open, for a long log and for a short one."""

import contextlib
import statistics
import time

from tests.support.browser import Browser
from tests.support.daemon import Daemon, wait_until
from tests.support.steady import steady

REPEATS = 5


def seconds_to_open(browser, daemon, job, iterations):
    """From an empty tab until the plots reach the last iteration."""
    browser.leave()
    start = time.monotonic()
    browser.open(daemon.url, f"/job?id={job}")
    curve = wait_until(lambda: browser.plot("Sample size"))[0]
    assert curve[-1][0] == iterations
    return time.monotonic() - start


def main():
    with Daemon() as daemon, contextlib.closing(Browser()) as browser:
        jobs = {count: daemon.run(steady(2, count), 900)["id"] for count in (100, 100_000)}
        medians = [statistics.median(seconds_to_open(browser, daemon, job, count)
                                     for _ in range(REPEATS)) for count, job in jobs.items()]
        for count, seconds in zip(jobs, medians):
            print(f"{count:7,} iterations: {seconds:.2f} s, {seconds / medians[0]:.1f} x the first")


if __name__ == "__main__":
    main()
