"""The build's flags and tools, and its packages on systems that are not Debian 12."""

import os
import re
import shutil
import subprocess

import pytest

from tests.support.daemon import BUILD, ROOT

pytestmark = pytest.mark.plain

MOCKS = {
    "dpkg-query": 'test -e "$HOME/installed/$4" && echo installed',
    "apt-cache": """test -e "$HOME/lists" || exit 0
        shift
        for name; do
            test "$name" = calculix-ccx || echo " $name | 1.0 | file:/mirror trixie/main Packages"
        done""",
    "apt-get": """for word; do
            case $word in
                calculix-ccx) exit 100;;
                update) : >"$HOME/lists";;
                -*|install|DPkg*) ;;
                *) : >"$HOME/installed/$word";;
            esac
        done""",
    "sudo": 'test ! -e "$HOME/refuse" && exec "$@"',
}


class System:
    """An ordinary user's machine, where the mock apt has every package but CalculiX."""

    def __init__(self, home):
        self.home = home
        (home / "installed").mkdir()
        for tool in ("awk", "env", "fold", "paste", "sed", "sort", "true"):
            (home / tool).symlink_to(shutil.which(tool))
        for tool, script in MOCKS.items():
            (home / tool).write_text(f"#!/bin/sh\n{script}\n")
            (home / tool).chmod(0o755)

    def install(self, *groups):
        """What it warns of."""
        ended = subprocess.run([ROOT / "deploy/install-packages", *groups], capture_output=True,
                               env={"PATH": self.home, "HOME": self.home, "EUID": "1000"})
        assert ended.returncode == 0, ended.stderr
        return ended.stderr.decode()

    def installed(self):
        return set(os.listdir(self.home / "installed"))


@pytest.fixture
def system(tmp_path):
    return System(tmp_path)


def test_a_package_that_apt_lacks_is_named_and_the_rest_are_installed(system):
    assert "has no calculix-ccx" in system.install("build", "test")
    assert {"libboost-dev", "ca-certificates", "ngspice"} <= system.installed()
    (system.home / "refuse").touch()
    again = system.install("build", "test")
    assert "has no calculix-ccx" in again and "root" not in again


def test_no_package_is_tied_to_one_releases_compiler_or_boost(system):
    system.install("build", "test", "lint", "fuzz")
    assert not [name for name in system.installed() if re.search(r"\d\.\d|-\d+(-|$)", name)]


@pytest.mark.parametrize("absent, cause", [("apt-get", "no apt"), ("dpkg-query", "no apt"),
                                           ("sudo", "needs root"), (None, "needs root")])
def test_without_apt_or_root_the_libraries_are_named(system, absent, cause):
    (system.home / "refuse").touch()
    if absent:
        (system.home / absent).unlink()
    warning = system.install("build")
    assert cause in warning and {"libmicrohttpd-dev", "r-mathlib"} <= set(warning.split())
    assert system.installed() == set()


def output_of(*command, **variables):
    return subprocess.check_output(command, cwd=ROOT, text=True,
                                   env={"PATH": os.environ["PATH"], "LC_ALL": "C", **variables})


def planned(target, *settings):
    return output_of("make", "--dry-run", "--always-make", f"build/{target}", *settings)


def test_objcopy_is_the_users():
    plan = planned("libtailopt.a", "OBJCOPY=cross-objcopy")
    assert re.findall(r"^\S*objcopy", plan, re.MULTILINE) == ["cross-objcopy"]


@pytest.mark.services("dpkg-buildflags")
def test_the_build_has_each_of_debians_hardening_flags():
    def debians(features):
        options = f"hardening={features} qa=-all"
        return {flag for kind in ("CPPFLAGS", "CFLAGS", "LDFLAGS") for flag in
                output_of("dpkg-buildflags", "--get", kind, DEB_BUILD_OPTIONS=options).split()}

    hardening = debians("+all") - debians("-all,+pie") - {"-Wformat"}  # ours is -Wformat=2
    assert "-fstack-protector-strong" in hardening
    assert hardening <= set(planned("tailoptd").split())


@pytest.mark.parametrize("setting", ["CFLAGS=-O0", "CPPFLAGS=-D_FORTIFY_SOURCE=3"])
def test_fortifying_gives_way_to_the_users_flags(setting):
    assert "-D_FORTIFY_SOURCE=2" not in planned("objects/server/main.o", setting)


@pytest.mark.parametrize("program", ["tailoptd", "tailopt", "tailopt-shell"])
def test_the_programs_are_hardened(program):
    described = output_of("readelf", "-W", "--dynamic", "--segments", "--dyn-syms", BUILD / program)
    for mark in ("GNU_RELRO", "BIND_NOW", " PIE", "__stack_chk_fail"):
        assert mark in described
    assert re.search(r"GNU_STACK.* RW ", described)
