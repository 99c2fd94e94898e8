"""Fixtures for every pytest file."""

import contextlib
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "clients/python")]

from tests.support.daemon import BUILD, Daemon  # noqa: E402

MARKERS = [
    "slow: left to `make test-slow`, which CI runs in the plain build",
    "plain: adds nothing under a sanitizer, so is left out there",
    "numerics: adds nothing under the thread sanitizer, so is left out there",
    "services(*programs): skipped without them",
]
LEFT_OUT = {"address": {"slow", "plain"}, "thread": {"slow", "plain", "numerics"}}


def pytest_configure(config):
    for marker in MARKERS:
        config.addinivalue_line("markers", marker)


def pytest_collection_modifyitems(config, items):
    unwanted = LEFT_OUT.get(BUILD.name, set())
    left_out = {item for item in items if any(map(item.get_closest_marker, unwanted))}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_runtest_setup(item):
    for marker in item.iter_markers("services"):
        if missing := [program for program in marker.args if not shutil.which(program)]:
            pytest.skip(f"needs {', '.join(missing)}; see deploy/install-packages")


def forbid_skipping_in_ci(report):
    """CI has all that any test needs, so a skip there would hide a test for good."""
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI may skip nothing. {report.longrepr[-1]}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    forbid_skipping_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    forbid_skipping_in_ci(report)
    # xdist dies on captured text that is not UTF-8.
    report.sections = [(title, text.encode(errors="backslashreplace").decode())
                       for title, text in report.sections]


@pytest.fixture
def start_daemon():
    """Takes Daemon's arguments; what it starts is stopped and checked after the test."""
    with contextlib.ExitStack() as started:
        yield lambda *flags, **options: started.enter_context(Daemon(*flags, **options))


@pytest.fixture
def daemon(start_daemon):
    """A daemon with two threads and an empty database."""
    return start_daemon("--threads", 2)
