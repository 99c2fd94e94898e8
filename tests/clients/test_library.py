"""The example of docs/library.md, built against the library as a user would build it."""

import re
import subprocess

import pytest

from tests.support.daemon import BUILD, ROOT
from tests.support.known import ANSWERS

pytestmark = pytest.mark.plain


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT).stdout


def test_the_documented_example_finds_the_best_order(tmp_path):
    page = (ROOT / "docs/library.md").read_text()
    (tmp_path / "order.c").write_text(re.search(r"```c\n(.*?)```", page, re.S)[1])
    libraries = re.search(r"build/libtailopt\.a (.*) -o order", page)[1].split()
    output_of("cc", "-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror", tmp_path / "order.c",
              "-Icore", BUILD / "libtailopt.a", *libraries, "-o", tmp_path / "order")

    order, low, high = map(float, re.findall(r"\d+\.\d+", output_of(tmp_path / "order")))
    answer = ANSWERS["newsvendor"]
    assert order == pytest.approx(answer["x"][0], rel=0.01)
    assert low < high
    assert (low + high) / 2 == pytest.approx(answer["optimum"], abs=high - low)


def test_the_library_exports_what_its_header_declares_and_nothing_else():
    symbols = output_of("nm", "--defined-only", "--extern-only", BUILD / "libtailopt.a")
    header = (ROOT / "core/tailopt.h").read_text()
    declared = set(re.findall(r"\b(tailopt_\w+)\(", header)) - {"tailopt_function"}
    assert set(re.findall(r"^\w+ \w (\S+)$", symbols, re.M)) == declared
