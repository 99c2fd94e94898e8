"""The daemon on what the system gives it: a slow resolver, OpenBLAS, and little address space."""

import glob
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.daemon import wait_until
from tests.support.preload import preloading
from tests.support.steady import steady
from tests.support.workers import outcome, remote_spec

THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


@pytest.fixture
def resolving(start_daemon, tmp_path):
    """A daemon for which the names slow* resolve only once tmp_path/ready exists."""
    env = {**preloading("resolver", tmp_path), "NAMES_READY": str(tmp_path / "ready")}
    yield start_daemon(env=env)
    (tmp_path / "ready").touch()


def test_a_name_that_is_slow_to_resolve_holds_nothing_up(resolving, start_worker, tmp_path):
    worker = start_worker()
    quick, slow = (f"http://{name}.test:{worker.port}" for name in ("quick", "slow"))
    expected = outcome(resolving.run(remote_spec(worker)))
    assert outcome(resolving.run(remote_spec(slow, quick), seconds=20)) == expected

    job = resolving.submit(remote_spec(slow, timeout_seconds=0.3))
    wait_until(lambda: "resolv" in (resolving.job(job)["progress"]["waiting"] or ""), seconds=20)
    assert resolving.post(f"/v1/jobs/{job}/cancel").expect(200)["state"] == "cancelled"

    job = resolving.submit(remote_spec(slow))
    wait_until(lambda: resolving.job(job)["progress"]["workers"])
    (tmp_path / "ready").touch()
    assert outcome(resolving.wait(job)) == expected


def test_names_that_hang_take_a_bounded_number_of_threads(resolving, start_worker, tmp_path):
    def threads():
        return len(os.listdir(f"/proc/{resolving.process.pid}/task"))

    worker, before = start_worker(), threads()
    for _ in range(2):
        job = resolving.submit(remote_spec(*(f"http://slow{i}.test:9" for i in range(200)),
                                           timeout_seconds=0.1))
        wait_until(lambda job=job: "resolv" in (resolving.job(job)["progress"]["waiting"] or ""))
        resolving.post(f"/v1/jobs/{job}/cancel").expect(200)
    assert 128 <= threads() - before < 140
    assert resolving.run(remote_spec(f"http://localhost:{worker.port}"))["state"] == "succeeded"
    job = resolving.submit(remote_spec(f"http://quick.test:{worker.port}"))
    (tmp_path / "ready").touch()
    assert resolving.wait(job)["state"] == "succeeded"


def test_the_guard_judges_what_a_name_resolves_to(start_daemon, start_worker, tmp_path):
    worker = start_worker()
    guarded = start_daemon("--allow-worker", "127.0.0.2", env=preloading("resolver", tmp_path))
    for host in "quick.test", "localhost":
        job = guarded.run(remote_spec(f"http://{host}:{worker.port}", wait_seconds=0.2))
        assert "not allowed" in job["error"]["detail"] and not worker.pairs


def test_a_stop_does_not_wait_for_a_name(resolving):
    job = resolving.submit(remote_spec("http://slow.test:9"))
    wait_until(lambda: resolving.job(job)["progress"]["workers"])
    resolving.stop()


def test_a_name_without_an_address_is_named(resolving):
    error = resolving.run(remote_spec("http://unknown.test:9", wait_seconds=0.2))["error"]
    assert error["code"] == "workers_unreachable"
    assert "resolve" in error["detail"] and "unknown.test" in error["detail"]


def correlated(size=300):
    """Reading it factors a matrix, and running it multiplies by one."""
    spec = steady(2000, 3, size=size)
    covariance = [[0.5 ** abs(i - j) for j in range(size)] for i in range(size)]
    spec["uncertainty"] = [{"name": "xi", "distribution": "multivariate_normal",
                            "mean": [3] * size, "covariance": covariance}]
    return spec


def blas_builds():
    """The folders of OpenBLAS's builds: those installed, and any in TAILOPT_TEST_BLAS."""
    named = filter(None, os.environ.get("TAILOPT_TEST_BLAS", "").split(":"))
    return [*glob.glob("/usr/lib/*/openblas-*"), *named] or [""]


@pytest.mark.parametrize("build", blas_builds(), ids=os.path.basename)
def test_no_setting_gives_openblas_threads(start_daemon, build):
    seen = []
    for count in "1", "4":
        env = {"LD_LIBRARY_PATH": build, **dict.fromkeys(THREAD_SETTINGS, count)}
        daemon = start_daemon("--threads", 1, env=env)
        process = Path(f"/proc/{daemon.process.pid}")
        seen.append((outcome(daemon.run(correlated())), (process / "comm").read_text()))
        settings = (process / "environ").read_text().split("\0")
        assert "serial" in build or {f"{name}=1" for name in THREAD_SETTINGS} & set(settings)
    assert seen[0] == seen[1]


def budget(daemon):
    return float(re.search(r"\ntailopt_memory_budget_bytes (\S+)", daemon.get("/metrics").text)[1])


@pytest.mark.plain
@pytest.mark.parametrize("kind, megabytes", [("as", 500), ("as", 1000), ("data", 500)])
def test_jobs_end_under_a_limit_on_address_space(daemon, start_daemon, kind, megabytes):
    limited = start_daemon("--threads", 8, prefix=["prlimit", f"--{kind}={megabytes << 20}"],
                           env=dict.fromkeys(THREAD_SETTINGS, "8"))
    assert 2 * budget(limited) + limited.memory("VmData") <= megabytes << 20
    spec = correlated(100)
    with ThreadPoolExecutor(6) as clients:
        outcomes = [outcome(job) for job in clients.map(limited.run, [spec] * 6)]
    assert outcomes == [outcome(daemon.run(spec))] * 6


@pytest.mark.plain
def test_too_little_address_space_is_refused(start_daemon):
    with pytest.raises(AssertionError, match="ulimit -v"):
        start_daemon(prefix=["prlimit", f"--as={300 << 20}"])
