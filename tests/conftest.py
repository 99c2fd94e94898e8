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


def pytest_configure(config):
    config.addinivalue_line("markers", "plain: adds nothing under a sanitizer, so is skipped there")
    config.addinivalue_line("markers", "services(*programs): skipped without them, except in CI")


def pytest_runtest_setup(item):
    if item.get_closest_marker("plain") and BUILD.name in ("address", "thread"):
        pytest.skip("runs in the plain build only")
    for marker in item.iter_markers("services"):
        missing = [program for program in marker.args if not shutil.which(program)]
        if missing and os.environ.get("CI") != "true":
            pytest.skip(f"needs {', '.join(missing)}: deploy/install-packages services")


@pytest.fixture
def start_daemon():
    """Takes Daemon's arguments; what it starts is stopped and checked after the test."""
    with contextlib.ExitStack() as started:
        yield lambda *flags, **options: started.enter_context(Daemon(*flags, **options))


@pytest.fixture
def daemon(start_daemon):
    """A daemon with two threads and an empty database."""
    return start_daemon("--threads", 2)
