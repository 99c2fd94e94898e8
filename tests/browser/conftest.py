"""Any complaint on the browser's console fails a test, which covers script errors and breaches of
the content security policy."""

import contextlib

import pytest

from tests.support.browser import Browser


@pytest.fixture(scope="session")
def chromium():
    with contextlib.closing(Browser()) as started:
        yield started


@pytest.fixture
def browser(chromium, start_daemon):
    """Leaves the page before any daemon stops."""
    yield chromium
    complaints = chromium.complaints()
    chromium.leave()
    chromium.emulate()
    assert complaints == []
