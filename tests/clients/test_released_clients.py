"""The clients of release 1.0, taken from the history, against this daemon and this library."""

import json
import re
import subprocess
import sys

import pytest
from scipy import stats

from clients.shell import demo
from tests.support.daemon import BUILD, PATIENCE, ROOT, example
from tests.support.known import ANSWERS

RELEASE = "aaa3ede"
pytestmark = pytest.mark.plain


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "clients", "core", "formats",
                              "docs/library.md"], capture_output=True)
    if archive.returncode != 0:
        pytest.skip(f"needs a clone with the commit {RELEASE}: {archive.stderr.decode()}")
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return folder


def output_of(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(release, name, sources, libraries):
    files = [file for pattern in sources.split() for file in release.glob(pattern)]
    output_of(release, "cc", "-std=c11", "-D_GNU_SOURCE", "-I.", "-Icore", "-pthread", *files,
              *libraries, "-o", name)
    return release / name


def python(release, daemon):
    return ["env", f"PYTHONPATH={release}/clients/python:{release}/clients/calculix",
            f"TAILOPT_URL={daemon.url}", sys.executable, "-B"]


def test_the_python_package_optimises_and_reads_its_job(release, shared):
    printed = output_of(release, *python(release, shared), "-c", """if True:
        import json, tailopt
        job = tailopt.optimize(
            lambda x, xi: max(x[0] - xi[0], 3 * (xi[0] - x[0])) + (x[1] - 5) ** 2,
            [{"name": "order", "start": 80}, {"name": "other"}],
            [{"name": "demand", "distribution": "normal", "mean": 100, "std": 20}],
            constraints=[{"model": lambda x, xi: x[1] + len(xi), "max": 2}])
        client = tailopt.Client()
        assert list(client.stream(job)) == client.iterations(job) != []
        assert next(client.jobs()).id == job.id and client.spec(job)["stop"]
        print(json.dumps([tailopt.__file__, job.result.x, job.result.constraints[0].satisfied]))""")
    source, x, satisfied = json.loads(printed)
    assert source.startswith(str(release)) and satisfied is True
    assert x == pytest.approx([stats.norm.ppf(0.75, 100, 20), 2], rel=0.03)


def test_the_python_worker_joins_a_pool_and_gives_gradients(release, shared):
    script = """if True:
        import tailopt
        def cost(x, xi, config):
            miss = x[0] - config["scale"] * xi[0]
            return miss ** 2, [2 * miss]
        tailopt.serve({"other": lambda x, xi: (0, [0]), "cost": cost}, 1, 1, gradients=True,
                      pool="released", token="sesame")"""
    with demo.Program(*python(release, shared), "-c", script):
        job = shared.run({
            "variables": [{"name": "x"}],
            "uncertainty": [{"distribution": "normal", "mean": 3, "std": 1}],
            "objective": {"model": {"type": "remote", "pool": "released", "output": "cost",
                                    "config": {"scale": 2}}}})
    assert job["result"]["x"] == pytest.approx([6], rel=0.03)
    assert job["evaluations"]["gradients"] > 0


def assert_shell_improves(daemon, worker, spec, factor):
    assert spec["objective"]["model"]["type"] == "remote"
    job = daemon.run({**demo.with_paper_settings(spec, 0), "stop": {"max_iterations": 8}})
    assert job["state"] == "succeeded", job["error"]
    sample, x = demo.common_sample(1, 8), job["result"]["x"]
    before, after = (demo.evaluate(worker, "energy", design, sample).mean()
                     for design in ([0] * len(x), x))
    assert after < before / factor and abs(demo.area_error(worker, x)) < 0.01


def test_the_shell_worker_runs_its_own_job(release, shared):
    shell = build(release, "shell", "clients/shell/*.c core/base/error.c",
                  "-lmicrohttpd -ljansson -lcholmod -lopenblas -lgomp -lm".split())
    with demo.Program(shell, "--mesh", "6x6") as worker:
        spec = json.loads(output_of(release, shell, "--mesh", "6x6", "--spec", worker.url))
        assert_shell_improves(shared, worker, spec, 3)


@pytest.mark.services("ccx")
def test_the_calculix_worker_runs_its_own_job(release, shared):
    command = [*python(release, shared), "-m", "tailopt_calculix", "--mesh", "5x4"]
    with demo.Program(*command) as worker:
        text = (release / "clients/calculix/job.json").read_text()
        assert_shell_improves(shared, worker,
                              json.loads(text.replace("http://127.0.0.1:8472", worker.url)), 3)


def test_the_command_runs_lists_and_shows_a_job(release, shared):
    command = [build(release, "tailopt", "clients/cli/*.c formats/*.c core/base/error.c",
                     ["-lcurl", "-ljansson", "-lm"]), "--url", shared.url]
    (release / "job.json").write_text(json.dumps(example(
        "newsvendor", constraints=[{"name": "cap", "coefficients": 1, "max": 1000}])))
    report = output_of(release, *command, "run", "job.json")
    job = re.match(r"Job (\d+) \(newsvendor\): succeeded, converged", report)[1]
    assert float(re.search(r"^order +(\S+)", report, re.M)[1]) == pytest.approx(
        ANSWERS["newsvendor"]["x"][0], rel=0.01)
    assert re.search(r"^cap .* slack", report, re.M)
    assert output_of(release, *command, "show", job) == report
    assert output_of(release, *command, "list").splitlines()[1].split()[:2] == [job, "succeeded"]
    assert len(output_of(release, *command, "logs", job).splitlines()) == 1 + len(
        shared.iterations(job))


def test_the_librarys_example_builds_and_finds_the_best_order(release):
    page = (release / "docs/library.md").read_text()
    (release / "order.c").write_text(re.search(r"```c\n(.*?)```", page, re.S)[1])
    output_of(release, "cc", "-std=c11", "-Wall", "-Werror", "order.c", f"-I{ROOT}/core",
              (BUILD / "libtailopt.a").resolve(),
              *re.search(r"build/libtailopt\.a (.*) -o order", page)[1].split(), "-o", "order")
    order = float(re.search(r"\d+\.\d+", output_of(release, "./order"))[0])
    assert order == pytest.approx(ANSWERS["newsvendor"]["x"][0], rel=0.01)
