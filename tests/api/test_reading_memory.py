"""Reading a request stays within the memory budget, however much a few bytes ask for."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.daemon import Daemon

BUDGET = 64 << 20


def spec(size=1, uncertainty=(), name="x", constraints=(), **model):
    return {"variables": [{"name": name, "size": size}], "uncertainty": [*uncertainty],
            "objective": {"model": {"formula": f"sum({name}^2)", **model}},
            "constraints": [*constraints], "validation": {"samples": 0},
            "solver": {"method": "spgd", "max_samples": 100}}


def table(rows, columns):
    return ("1," * (columns - 1) + "2\n") * rows


def burst(daemon, body, path="/v1/jobs?dry_run=true"):
    """The outcomes of four such requests at once."""
    with ThreadPoolExecutor(4) as pool:
        replies = pool.map(lambda _: daemon.post(path, body), range(4))
        return {reply.json().get("code", reply.status) for reply in replies}


@pytest.fixture
def tight():
    """Fails if the peak rises by more than reading and the bodies are allowed."""
    with Daemon("--memory", BUDGET, "--threads", 1) as daemon:
        before = daemon.memory("VmHWM")
        yield daemon
        assert daemon.memory("VmHWM") - before < BUDGET * (1 / 2 + 4 / 32 + 1 / 4)


LARGE = {
    "constraints": lambda: spec(20000, constraints=[{"coefficients": 1, "max": 1}] * 1000),
    "variables": lambda: spec(100000, name="x" * 200),
    "coordinates": lambda: spec(1, [{"distribution": "normal", "size": 100000}]),
    "discrete": lambda: spec(1, [{"distribution": "discrete", "size": 1000, "values": [1] * 1000}]),
    "inline rows": lambda: spec(1, [{"rows": [[1]] * 700000}]),
    "formulas": lambda: spec(constraints=[{"model": {"formula": "x+" * 9999 + "x"},
                                           "max": 1}] * 50),
    "a computed array": lambda: spec(formula="x * sum(outer(c, c))", constants={"c": [1] * 2800}),
    "computed arrays": lambda: spec(constraints=[{"model": {
        "formula": "sum(x * outer(c, c))", "constants": {"c": [1] * 500}}, "max": 1}] * 50),
    "simulators' inputs": lambda: spec() | {"simulators": [
        {"pool": "p", "outputs": ["y"], "inputs": {f"u{i}": "2 * x" for i in range(15000)}}]},
    "simulators' blocks": lambda: spec(
        1, [{"name": f"u{i}", "distribution": "normal", "std": 1} for i in range(2000)],
        constraints=[{"model": {"pool": f"p{i}"}, "risk": {"measure": "mean"}, "max": 1}
                     for i in range(64)]),
    "entries": lambda: spec(64, constraints=[{"model": {"formula": "x+" * 9999 + "x"}, "max": 1}]),
    "objects": lambda: [{}] * 240000,
    "numbers": lambda: spec(constants={"rows": [[1] * 1000] * 1000}),
}


@pytest.mark.plain
@pytest.mark.parametrize("kind", LARGE)
def test_what_is_too_large_is_refused_before_it_is_built(tight, kind):
    assert burst(tight, LARGE[kind]()) == {"over_budget"}


@pytest.mark.plain
def test_specs_that_name_a_large_dataset_are_read_one_at_a_time(tight):
    dataset = tight.post("/v1/datasets", table(18000, 100)).expect(201)["id"]
    assert burst(tight, spec(1, [{"dataset": dataset}])) == {200}
    twice = [{"name": name, "dataset": dataset} for name in "ab"]
    assert burst(tight, spec(1, twice)) == {"over_budget"}


@pytest.mark.plain
@pytest.mark.parametrize("rows, columns", [(70000, 100), (2000000, 1)])
def test_a_table_that_no_job_could_read_is_refused(tight, rows, columns):
    assert tight.post("/v1/datasets", table(rows, columns)).expect(422)["code"] == "over_budget"


def test_a_job_reserves_the_arrays_that_its_formula_computes(start_daemon):
    daemon = start_daemon()
    small, large = (daemon.post("/v1/jobs?dry_run=true", spec(
        formula="x * sum(outer(c, c))", constants={"c": [1] * size})).expect(200)["memory_bytes"]
        for size in (2, 1000))
    assert large - small >= 8 * 1000 ** 2


def test_a_heavy_request_is_carried_out_once(start_daemon):
    daemon = start_daemon("--memory", BUDGET)
    dataset = daemon.post("/v1/datasets", table(2000, 100)).expect(201)["id"]
    heavy = spec(1, [{"dataset": dataset}]) | {"stop": {"max_iterations": 1}}
    job = daemon.post("/v1/jobs?wait=60", heavy, {"Idempotency-Key": "a"}).expect(201)
    resumed = daemon.post(f"/v1/jobs/{job['id']}/resume?wait=60", {"stop": {"max_iterations": 2}})
    assert resumed.expect(200)["state"] == "succeeded"
    assert [daemon.log.count(event) for event in ("dataset_added", "job_submitted")] == [1, 1]


@pytest.mark.parametrize("columns", [1, 10, 1000])
@pytest.mark.numerics
def test_a_job_can_read_the_largest_table_that_is_accepted(start_daemon, columns):
    daemon = start_daemon("--memory", BUDGET, "--threads", 1)
    rows = BUDGET // 2 // (16 * columns + 64)
    while (reply := daemon.post("/v1/datasets", table(rows, columns))).status == 422:
        rows -= rows // 100
    dataset = reply.expect(201)["id"]
    daemon.post("/v1/jobs?dry_run=true", spec(1, [{"dataset": dataset, "last": 10}])).expect(200)
