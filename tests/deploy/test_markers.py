"""Which tests run in which build, and that CI skips none."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.daemon import ROOT

pytestmark = pytest.mark.plain

SAMPLE = """import pytest
def test_any(): pass
@pytest.mark.slow
def test_slow(): pass
@pytest.mark.plain
def test_plain(): pass
@pytest.mark.numerics
def test_numerics(): pass
@pytest.mark.services("no-such-program")
def test_service(): pass
"""


def outcomes(folder, build, ci):
    shutil.copy(ROOT / "tests/conftest.py", folder)
    (folder / "test_sample.py").write_text(SAMPLE)
    (folder / "test_module.py").write_text("import pytest; pytest.importorskip('no_such_module')")
    printed = subprocess.run(
        [sys.executable, "-B", "-m", "pytest", "-q", "--continue-on-collection-errors"],
        cwd=folder, capture_output=True, text=True,
        env={**os.environ, "TAILOPT_BUILD": build, "CI": ci, "PYTHONPATH": str(ROOT)}).stdout
    return printed.splitlines()[-1].split(" in ")[0]


@pytest.mark.parametrize("build, ci, expected", [
    ("build", "", "4 passed, 2 skipped"),
    ("build", "true", "4 passed, 2 errors"),
    ("build/address", "", "2 passed, 2 skipped, 2 deselected"),
    ("build/thread", "", "1 passed, 2 skipped, 3 deselected"),
])
def test_markers_choose_the_tests(tmp_path, build, ci, expected):
    assert outcomes(tmp_path, build, ci) == expected
