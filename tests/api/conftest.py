"""Fixtures for the tests of remote models."""

import contextlib

import pytest

from tests.support.workers import MockWorker


@pytest.fixture
def start_worker():
    """Takes MockWorker's arguments, or those of another `kind`."""
    with contextlib.ExitStack() as started:
        yield lambda *arguments, kind=MockWorker, **options: started.enter_context(
            contextlib.closing(kind(*arguments, **options)))
