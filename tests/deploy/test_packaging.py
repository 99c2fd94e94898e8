"""The installed product works with the checkout out of reach."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.clients.desk import skip_if_a_daemon_has_the_default_port
from tests.support.daemon import BUILD, ROOT

pytestmark = pytest.mark.slow

ENVIRONMENT = {"PATH": os.environ["PATH"], "OPENBLAS_NUM_THREADS": "1", "LC_ALL": "C.UTF-8"}
ANSWERS = json.loads((ROOT / "tests/data/answers.json").read_text())
PROGRAMS = ["tailoptd", "tailopt", "tailopt-shell"]


def run(*command, cwd="/", **variables):
    ended = subprocess.run([str(word) for word in command], cwd=cwd, capture_output=True, text=True,
                           env={**ENVIRONMENT, **variables}, timeout=600)
    assert ended.returncode == 0, ended.stdout[-2000:] + ended.stderr[-2000:]
    return ended


def make(*arguments):
    run("make", "-s", f"BUILD={os.path.relpath(BUILD, ROOT)}", *arguments, cwd=ROOT)


def options_in(text):
    return set(re.findall(r"--[a-z][a-z-]+", text.replace("\\-", "-")))


def files_under(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.fixture(scope="module")
def hidden():
    """A prefix for a command, under which an empty folder covers the checkout."""
    cover = 'mount -t tmpfs none "$0" && test ! -e "$0/Makefile" && exec "$@"'
    words = ["unshare", "--map-root-user", "--mount", "sh", "-c", cover, str(ROOT)]
    if subprocess.run([*words, "true"], cwd="/", capture_output=True).returncode != 0:
        pytest.skip("needs mount namespaces")
    return words


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    make("install", f"PREFIX={folder}")
    return folder


def check_portfolio_job(prefix, hidden, home):
    command = [*hidden, prefix / "bin/tailoptd", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd="/", env={**ENVIRONMENT, "HOME": str(home)},
                          stdout=subprocess.PIPE, text=True) as daemon:
        try:
            url = daemon.stdout.readline().split()[-1]
            printed = run(*hidden, prefix / "bin/tailopt", "run", "--json", "--url", url,
                          prefix / "share/tailopt/examples/portfolio.json").stdout
            page = run("curl", "-sSf", "--noproxy", "*", url + "/").stdout
        finally:
            daemon.terminate()
    objective = json.loads(printed)["result"]["objective"]
    miss = objective["estimate"] - ANSWERS["portfolio"]["optimum"]
    assert abs(miss) < 2e-3 + 4 * objective["standard_error"]
    assert "<title>" in page


def test_make_install_runs_the_portfolio_job(prefix, hidden, tmp_path):
    check_portfolio_job(prefix, hidden, tmp_path)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deb")
    make("deb", f"DEB_FOLDER={folder}")
    (built,) = folder.glob("tailopt_*.deb")
    return built


@pytest.mark.services("lintian")
def test_lintian_finds_no_error_no_warning_and_no_want_of_hardening(package):
    found = run("lintian", "--no-cfg", "--no-override", "--display-info", "--fail-on",
                "error,warning", package).stdout
    assert "hardening" not in found


def test_the_deb_installs_runs_the_portfolio_job_and_is_removed(package, hidden, tmp_path):
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    assert all(name in depends for name in ["libmicrohttpd", "libopenblas", "r-mathlib", "libcsv"])
    assert "ca-certificates" in depends

    root = tmp_path / "root"
    (root / "var/lib/dpkg").mkdir(parents=True)
    dpkg = ["dpkg", f"--root={root}", f"--log={tmp_path}/log",
            "--force-depends,not-root,script-chrootless,bad-path"]
    run(*dpkg, "--install", package)
    check_portfolio_job(root / "usr", hidden, tmp_path)
    packages = root / "usr/lib/python3/dist-packages"
    run(*hidden, sys.executable, "-m", "tailopt_calculix", "--help", PYTHONPATH=packages)
    usage = run(*hidden, root / "usr/bin/tailopt-announce", "--help", PYTHONPATH=packages).stdout
    page = run("zcat", root / "usr/share/man/man1/tailopt-announce.1.gz").stdout
    assert options_in(page) == options_in(usage)
    (described,) = root.glob("usr/lib/*/pkgconfig/tailopt.pc")
    library_folder = run("pkg-config", "--variable=libdir", described).stdout.strip()
    assert (root / library_folder.lstrip("/") / "libtailopt.a").exists()

    enabled = root / "etc/systemd/system/multi-user.target.wants/tailoptd.service"
    assert not enabled.is_symlink()
    enabled.parent.mkdir(parents=True)
    enabled.symlink_to("/usr/lib/systemd/system/tailoptd.service")
    run(*dpkg, "--remove", "tailopt")
    assert not enabled.is_symlink()
    run(*dpkg, "--purge", "tailopt")
    assert not (root / "usr").exists()


@pytest.mark.services("ccx")
def test_the_installed_examples_run_in_any_folder_without_a_daemon(prefix, hidden, tmp_path):
    skip_if_a_daemon_has_the_default_port()
    examples = prefix / "share/tailopt/examples"

    def tailopt(*words):
        return json.loads(run(*hidden, prefix / "bin/tailopt", "--json", *words, cwd=tmp_path,
                              HOME=str(tmp_path)).stdout)

    result = tailopt("run", examples / "bracket/bracket.json")["result"]
    assert result["stop_reason"] == "converged"
    assert [limit["verdict"] for limit in result["constraints"]] == ["met", "met"]
    assert bracket_sag_chance(*result["x"]) == pytest.approx(0.01, rel=0.3)
    assert tailopt("upload", examples / "prices/prices.csv")["rows"] > 500


def bracket_sag_chance(width, depth):
    """By beam theory, which the finite elements are within 1% of."""
    dice, count = np.random.default_rng(1), 400_000
    scale = 400 * 6 ** 0.5 / np.pi
    main = dice.gumbel(4000 - np.euler_gamma * scale, scale, count)
    side = dice.normal(2000, 300, count)
    modulus = 210000 * dice.lognormal(-0.0004, 6000 / 210000, count)
    sag = 4e9 / (modulus * width * depth) * np.hypot(main / depth ** 2, side / width ** 2)
    return np.mean(sag > 14)


def test_the_manuals_c_program_builds_by_pkg_config(prefix, hidden, tmp_path):
    source = re.search(r"```c\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.S)[1]
    (tmp_path / "order.c").write_text(source)
    build = "cc order.c $(pkg-config --cflags --libs tailopt) -o order && ./order"
    ended = run(*hidden, "sh", "-c", build, cwd=tmp_path, PKG_CONFIG_PATH=prefix / "lib/pkgconfig")
    order = float(re.match(r"order ([\d.]+)", ended.stdout)[1])
    assert order == pytest.approx(ANSWERS["newsvendor"]["x"][0], rel=0.02)


def test_pip_installs_from_a_git_url(hidden, tmp_path):
    clone, site = tmp_path / "clone", tmp_path / "site"
    shutil.copytree(ROOT / "clients/python", clone / "clients/python",
                    ignore=shutil.ignore_patterns("build", "*.egg-info", "__pycache__"))
    run("git", "init", cwd=clone)
    run("git", "add", ".", cwd=clone)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test",
        cwd=clone)
    run(*hidden, sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation",
        "--no-cache-dir", "--disable-pip-version-check",
        "--target", site, f"git+file://{clone}#subdirectory=clients/python")
    shown = run(*hidden, site / "bin/tailopt-announce", "--version", PYTHONPATH=site).stdout
    assert shown.split()[-1] == run(BUILD / "tailoptd", "--version").stdout.split()[-1]


def test_the_readmes_lines_install_the_python_package(tmp_path):
    shutil.copytree(ROOT / "clients/python", tmp_path / "clients/python",
                    ignore=shutil.ignore_patterns("build", "*.egg-info", "__pycache__"))
    readme = (ROOT / "README.md").read_text()
    lines = re.search(r"install-packages python\n(.*?)```", readme, re.S)[1]
    found = run("sh", "-ec", lines + "python3 -c 'import tailopt; print(tailopt.__file__)'",
                cwd=tmp_path, HOME=str(tmp_path), PIP_NO_INDEX="1").stdout
    assert found.splitlines()[-1].startswith(f"{tmp_path}/.venvs/tailopt")


def test_destdir_only_stages_and_uninstall_leaves_no_file(tmp_path):
    places = ["PREFIX=/opt/risk", f"DESTDIR={tmp_path}/a stage"]
    make("install", *places)
    described = (tmp_path / "a stage/opt/risk/lib/pkgconfig/tailopt.pc").read_text()
    assert described.startswith("prefix=/opt/risk\n")
    assert not [path for path in files_under(tmp_path) if b"a stage/" in path.read_bytes()]
    make("uninstall", *places)
    assert files_under(tmp_path) == []


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_man_page_has_the_programs_options(prefix, program):
    page = (prefix / f"share/man/man1/{program}.1").read_text()
    assert options_in(page) == options_in(run(BUILD / program, "--help").stdout)


@pytest.mark.services("systemd-analyze")
def test_the_unit_verifies_and_is_hardened(prefix):
    unit = prefix / "lib/systemd/system/tailoptd.service"
    checked = run("systemd-analyze", "verify", "--man=no", unit)
    assert "tailoptd" not in checked.stdout + checked.stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
