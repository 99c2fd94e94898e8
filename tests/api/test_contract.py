"""The daemon against schema/openapi.json: its replies, its routes and who may use them."""

import contextlib
import json
import re
import urllib.parse

import jsonschema
import pytest

from tests.support.daemon import ROOT, Daemon, wait_until
from tests.support.steady import endless, starved, steady
from tests.support.workers import MockWorker, failing, remote_spec

OPENAPI = json.loads((ROOT / "schema/openapi.json").read_text())
JOB_SCHEMA = json.loads((ROOT / "schema/job.schema.json").read_text())
OPERATIONS = {
    (method.upper(), path): operation
    for path, item in OPENAPI["paths"].items()
    for method, operation in item.items()
    if method != "parameters"
}


def validate(value, schema):
    resolver = jsonschema.RefResolver("", OPENAPI, store={"job.schema.json": JOB_SCHEMA})
    jsonschema.Draft202012Validator(schema, resolver=resolver).validate(value)


def operation_of(method, path):
    for key in OPERATIONS:
        if key[0] == method and re.fullmatch(re.sub(r"{\w+}", "[^/]+", key[1]), path):
            return key
    raise AssertionError(f"{method} {path} is not described")


class CheckedDaemon(Daemon):
    """Holds every reply against its description, and notes which operations have succeeded."""

    def __init__(self):
        super().__init__("--threads", 2)
        self.succeeded = set()

    def request(self, method, path, body=None, headers=None):
        reply = super().request(method, path, body, headers)
        key = operation_of(method, urllib.parse.urlsplit(path).path)
        if reply.status < 300:
            self.succeeded.add(key)
            described = OPERATIONS[key]["responses"][str(reply.status)]
        else:
            described = OPENAPI["components"]["responses"]["Problem"]
        assert all(reply.headers[name] for name in described.get("headers", ()))
        if "content" not in described:
            assert not reply.body
            return reply
        kind = reply.headers.get_content_type()
        value = reply.json() if kind.endswith("json") else reply.text
        validate(value, described["content"][kind]["schema"])
        return reply


def exercise_jobs(api):
    api.post("/v1/jobs?dry_run=true", steady(10, 3)).expect(200)
    api.post("/v1/jobs", "{").expect(400)
    api.post("/v1/jobs", {"variables": 1}).expect(422)
    done = api.run(steady(10, 3))["id"]
    for view in ("spec", "iterations", "iterations?include=x&limit=1", "iterations?format=csv",
                 "runs?format=csv"):
        assert api.get(f"/v1/jobs/{done}/{view}").status == 200
    for event in api.get(f"/v1/jobs/{done}/events").text.strip().split("\n\n"):
        fields = dict(line.split(": ", 1) for line in event.split("\n"))
        schema = {"$ref": f"#/components/schemas/{fields['event'].title()}"}
        validate(json.loads(fields["data"]), schema)
    for task in ("evaluate", "check_gradient"):
        assert api.run(steady(10, 3, task=task))["state"] == "succeeded"
    broken = {"model": {"type": "expression", "formula": "sum(log(x - xi))"}}
    assert api.run(steady(10, 3, objective=broken))["error"]

    running = api.submit(endless())
    wait_until(lambda: api.job(running)["progress"]["seconds_to_limit"])
    assert api.job(running)["progress"]["variables"] and api.job(done)["summary"]
    api.get("/v1/jobs?limit=2").expect(200)
    for action in ("pause", "resume", "cancel"):
        api.post(f"/v1/jobs/{running}/{action}").expect(200)
    api.get("/v1/jobs").expect(200)
    api.delete(f"/v1/jobs/{running}").expect(204)
    api.get(f"/v1/jobs/{running}").expect(404)


def exercise_runs(api):
    """Some of the runs fail."""
    with contextlib.closing(MockWorker(failing(lambda x, xi: xi[0] > 2))) as worker:
        job = api.run(remote_spec(worker, iterations=1, drop_failures=True))
    assert {run["outputs"] is None for run in api.runs(job["id"], limit=10)} == {False, True}


def exercise_datasets(api):
    dataset = api.post("/v1/datasets?name=two", "a,b\n1,2\n3,4\n").expect(201)["id"]
    api.post("/v1/datasets", "a,b\n1,2\n3,4,5\n").expect(422)
    api.get("/v1/datasets").expect(200)
    api.get(f"/v1/datasets/{dataset}").expect(200)
    api.delete(f"/v1/datasets/{dataset}").expect(204)


def exercise_pools(api):
    """The daemon itself stands in for a worker, one that does not speak the protocol."""
    pool = "/v1/pools/p/workers"
    member = api.post(pool, {"url": api.url}).expect(201)
    api.post(pool, {"url": api.url, "lease_seconds": 60}).expect(200)
    api.post(pool, {"url": api.url, "lease": 60}).expect(422)
    assert len(api.get(pool).expect(200)["workers"]) == 1
    waiting = api.submit(starved(pool="p"))
    wait_until(lambda: api.job(waiting)["progress"]["workers"])
    api.delete(f"{pool}/{member['id']}").expect(204)
    api.post(pool, {"url": api.url}).expect(201)
    api.delete(f"{pool}?url={api.url}").expect(204)
    api.delete(f"{pool}?url={api.url}").expect(404)


def test_every_operation_answers_as_described():
    with CheckedDaemon() as api:
        exercise_jobs(api)
        exercise_runs(api)
        exercise_datasets(api)
        exercise_pools(api)
        assert api.get("/openapi.json").json() == OPENAPI
        assert api.get("/job.schema.json").json() == JOB_SCHEMA
        for path in ("/healthz", "/metrics", "/"):
            api.get(path)
        assert api.succeeded == set(OPERATIONS)


@pytest.mark.plain
def test_the_tables_in_the_source_are_the_described_ones():
    source = (ROOT / "server/http/routes.c").read_text()
    routes = re.findall(r'{\s*"([A-Z]+)",\s+"(/[^"]*)",[^}]*?(?:"([^"]*)"|NULL)}', source)
    assert {(method, path) for method, path, _ in routes} == set(OPERATIONS)
    for method, path, names in routes:
        described = OPERATIONS[method, path].get("parameters", ())
        if (method, path) != ("POST", "/v1/datasets"):
            assert names == ", ".join(p["name"] for p in described if p["in"] == "query")

    schemas = OPENAPI["components"]["schemas"]
    codes = re.findall(r'= {"(\w+)", \d+}', (ROOT / "server/http/reply.c").read_text())
    assert codes == schemas["Problem"]["properties"]["code"]["enum"]
    codes = re.findall(r'{TAILOPT_.*"(\w+)"}', (ROOT / "server/jobs/run.c").read_text())
    described = schemas["Job"]["properties"]["error"]["oneOf"][1]["properties"]["code"]["enum"]
    assert {*codes, "invalid", "storage_full"} == set(described)


def test_every_route_needs_its_token(start_daemon, tmp_path):
    (tmp_path / "tokens").write_text("writer-secret\nreader-secret read-only\n")
    daemon = start_daemon("--token-file", tmp_path / "tokens", token="writer-secret")
    job = daemon.run(steady(10, 1))

    def status(method, path, token):
        headers = {"Authorization": token and f"Bearer {token}"}
        body = steady(10, 1) if method == "POST" else None
        reply = daemon.request(method, re.sub(r"{\w+}", job["id"], path), body, headers)
        assert (reply.status == 401) == ("WWW-Authenticate" in reply.headers)
        return reply.status

    for (method, path), operation in OPERATIONS.items():
        is_open = path in ("/healthz", "/")
        assert (operation.get("security") == []) == is_open
        for token in (None, "writer-secre", "writer-secrets"):
            assert status(method, path, token) == (200 if is_open else 401), (method, path)
        allowed = (200, 404) if method == "GET" else (403,)
        assert status(method, path, "reader-secret") in allowed, (method, path)

    assert status("GET", "/v1/nothing", None) == 401
    assert status("GET", "/v1/jobs?access_token=writer-secret", None) == 401
    assert daemon.get("/v1/jobs").json()["jobs"][0]["finished_at"] == job["finished_at"]
    assert "status=401" in daemon.log and "secre" not in daemon.log
