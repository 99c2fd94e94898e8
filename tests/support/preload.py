"""Mocks of the C library's calls, for a daemon to preload."""

import os
import subprocess
from pathlib import Path

from tests.support.daemon import ROOT


def preloading(name: str, folder: Path) -> dict[str, str]:
    """The environment in which a program uses the functions of tests/support/mocks/NAME.c."""
    library = folder / f"{name}.so"
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library,
                    ROOT / "tests/support/mocks" / f"{name}.c"], check=True)
    options = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return {"LD_PRELOAD": str(library), "ASAN_OPTIONS": options}
