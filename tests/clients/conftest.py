"""Fixtures for the tests of clients."""

import pytest

import tailopt
from tests.support.daemon import Daemon


@pytest.fixture(scope="module")
def shared():
    """One daemon for all the tests of a file."""
    with Daemon("--threads", 2) as daemon:
        yield daemon


@pytest.fixture
def client(shared):
    return tailopt.Client(shared.url)
