"""Which workers the daemon may reach, their credentials, and pools. All is on loopback."""

import base64
import time

import pytest

from tests.support.daemon import wait_until
from tests.support.tls import self_signed
from tests.support.workers import MockTlsWorker, outcome, remote_spec

POOL = "/v1/pools/sim/workers"


def test_the_allow_list_holds_at_submit_at_joining_and_when_dialling(start_daemon, start_worker):
    daemon = start_daemon("--allow-worker", "127.0.0.2/32")
    outside, inside = start_worker(), start_worker(host="127.0.0.2")
    outcome(daemon.run(remote_spec(inside)))
    refusal = daemon.post("/v1/jobs", remote_spec(inside, outside)).expect(422)
    assert [fault["pointer"] for fault in refusal["errors"]] == ["/objective/model/urls/1"]
    daemon.post(POOL, {"url": outside.url}).expect(422)
    job = daemon.run(remote_spec(f"http://localhost:{outside.port}"))
    assert "--allow-worker" in job["error"]["detail"] and not outside.headers


@pytest.mark.parametrize("ending", ["stop", "kill"])
@pytest.mark.parametrize("flags, code", [(["--allow-worker", "127.0.0.2/32"], "invalid"),
                                         (["--memory", "1M"], "out_of_memory")])
def test_a_job_that_cannot_be_loaded_keeps_its_last_iterate(start_daemon, start_worker, ending,
                                                            flags, code):
    daemon = start_daemon()
    job = daemon.submit(remote_spec(start_worker(), iterations=10**6))
    wait_until(lambda: daemon.job(job)["progress"]["iteration"] > 1)
    assert daemon.job(job)["result"] is None
    getattr(daemon, ending)()
    daemon.flags += flags
    failed = daemon.start().wait(job)
    last = daemon.iterations(job, include_x=True)[-1]
    assert failed["error"]["code"] == code
    assert (failed["result"]["x"], failed["result"]["iterations"]) == (last["x"], last["iteration"])
    assert daemon.post(f"/v1/jobs/{job}/resume?wait=60").expect(200)["result"] == failed["result"]


def test_redirects_and_proxies_are_not_followed(start_daemon, start_worker):
    elsewhere = start_worker()
    proxies = dict.fromkeys(("http_proxy", "all_proxy", "ALL_PROXY"), elsewhere.url)
    daemon = start_daemon(env={**proxies, "no_proxy": "", "NO_PROXY": ""})
    worker = start_worker(lambda *_: (307, b"", {"Location": elsewhere.url + "/v1/evaluate"}))
    job = daemon.run(remote_spec(worker, retries=0))
    assert "redirects" in job["error"]["detail"] and not elsewhere.headers


def test_credentials_reach_the_worker_and_nobody_else(daemon, start_worker):
    worker = start_worker()
    worker.fault = lambda *_: (500, f"refused {worker.headers[-1]['Authorization']}".encode())
    with_password = worker.url.replace("//", "//me:hunter%402@")
    basic = base64.b64encode(b"me:hunter@2").decode()
    shown = daemon.post(POOL, {"url": worker.url, "token": "hunter3"}).text
    for spec, header in [(remote_spec(with_password, retries=0), f"Basic {basic}"),
                         (remote_spec(worker, token="hunter4", retries=0), "Bearer hunter4"),
                         (remote_spec(pool="sim", retries=0), "Bearer hunter3")]:
        job = daemon.run(spec)
        assert worker.headers[-1]["Authorization"] == header
        assert "refused" in job["error"]["detail"]
        shown += "".join(daemon.get(f"/v1/jobs/{job['id']}{part}").text
                         for part in ("", "/spec", "/events"))
        shown += daemon.post("/v1/jobs?dry_run=true", spec).text
    shown += daemon.post(POOL, {"url": with_password}).text
    shown += daemon.post("/v1/jobs", remote_spec(with_password + "?")).text
    shown += daemon.post("/v1/jobs", remote_spec(pool=with_password)).text
    shown += "".join(daemon.get(path).text for path in (POOL, "/v1/jobs", "/metrics")) + daemon.log
    assert "hunter" not in shown and basic not in shown


def test_an_https_worker_must_prove_its_name(daemon, start_daemon, start_worker, tmp_path):
    certificate, key = self_signed(tmp_path)
    worker = start_worker(certificate, key, kind=MockTlsWorker)
    trusting = start_daemon(env={"SSL_CERT_FILE": certificate})
    for asker, url in [(daemon, worker.url), (trusting, f"https://localhost:{worker.port}")]:
        job = asker.run(remote_spec(url, token="hunter5", wait_seconds=0.2))
        assert "SSL_CERT_FILE" in job["error"]["detail"] and not worker.headers

    worker.connections = 0
    sizes = {"iterations": 3, "samples": 2000}  # so that a message spans many TLS records
    job = trusting.run(remote_spec(worker, token="hunter5", **sizes))
    assert outcome(job) == outcome(daemon.run(remote_spec(start_worker(), **sizes)))
    assert worker.connections < len(worker.requests)


def test_workers_come_and_go_without_changing_the_answer(daemon, start_worker):
    def tiring(limit):
        worker = start_worker(max_batch=2)
        worker.fault = lambda request, reply: None if worker.requests[limit:] else reply
        return worker

    expected = outcome(daemon.run(remote_spec(start_worker())))
    job = daemon.submit(remote_spec(pool="sim", retries=100))
    assert '"sim" is empty' in wait_until(lambda: daemon.job(job)["progress"]["waiting"])
    daemon.post(POOL, {"url": start_worker(variables=9).url}).expect(201)
    wait_until(lambda: "9 variables" in str(daemon.job(job)["progress"]["waiting"]))
    for worker in tiring(5), tiring(9):
        member = daemon.post(POOL, {"url": worker.url}).expect(201)
        wait_until(lambda: worker.requests[5:])
        daemon.delete(f"{POOL}/{member['id']}").expect(204)
        wait_until(lambda: worker.url not in str(daemon.job(job)["progress"]["workers"]))
    daemon.post(POOL, {"url": start_worker().url}).expect(201)
    assert outcome(daemon.wait(job)) == expected


def test_a_worker_whose_lease_has_ended_gets_no_work(daemon, start_worker):
    worker = start_worker()
    daemon.post(POOL, {"url": worker.url}).expect(201)
    daemon.post(POOL, {"url": worker.url, "lease_seconds": 0.05}).expect(200)
    time.sleep(0.1)
    job = daemon.run(remote_spec(pool="sim", wait_seconds=0))
    assert job["error"]["code"] == "workers_unreachable" and not worker.headers
    assert daemon.get(POOL).expect(200) == {"workers": []}
