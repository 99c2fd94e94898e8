"""Simulators when all goes well: one run for every term, names, seeds, gradients and UM-Bridge."""

import json

import jsonschema
import pytest

from tests.support.daemon import ROOT
from tests.support.simulators import (PLATES, beam, beam_spec, beam_worker, paid, plates_spec,
                                      plates_worker, runs_table)
from tests.support.specs import ABSENT, SCHEMA, changed
from tests.support.workers import SIZE, MockSimulator, MockUmBridge, outcome, remote_spec

WORKER_SCHEMA = json.loads((ROOT / "schema/worker.schema.json").read_text())
SHORT = {"solver": {"method": "spgd", "step": 0.2, "initial_samples": 8, "adaptive": False},
         "stop": {"max_iterations": 4}, "validation": {"samples": 8}}


def conforms(message, name):
    schema = {"$defs": WORKER_SCHEMA["$defs"], "$ref": f"#/$defs/{name}"}
    return jsonschema.Draft202012Validator(schema).is_valid(message)


def formulas_answer(daemon):
    return outcome(daemon.run({**beam_spec(), "validation": {"samples": 0}}))[0]["x"]


@pytest.mark.plain
def test_eleven_plates_take_one_call_and_one_line_for_each_input(daemon, start_worker):
    worker = plates_worker(start_worker)
    job = daemon.run(plates_spec(worker))
    limits = outcome(job)[0]["constraints"]
    assert [limit["name"] for limit in limits] == [f"holds[{i}]" for i in range(PLATES)]
    table = runs_table(daemon, job["id"])
    assert len(worker.calls) == len(set(worker.calls)) == paid(job) == len(table)
    for row in table:
        assert float(row["excess[7]"]) == float(row["load[7]"]) - float(row["t[7]"])


@pytest.mark.parametrize("gradients", [pytest.param(False, marks=pytest.mark.plain), True])
@pytest.mark.numerics
def test_a_simulator_gives_the_answer_of_its_formulas(daemon, start_worker, gradients):
    worker = beam_worker(start_worker, gradients)
    spec = beam_spec(worker, config={"mesh": "fein ξ"})
    SCHEMA.validate(spec)
    job = daemon.run(spec)
    assert outcome(job)[0]["x"] == pytest.approx(formulas_answer(daemon), rel=0.03)
    assert len(set(worker.calls)) == paid(job)
    assert any(request["gradient"] for request in worker.requests) == gradients
    first = worker.requests[0]
    assert first["config"] == {"mesh": "fein ξ"} and conforms(first, "runs_request")
    assert conforms(worker.description, "description")
    assert conforms({"runs": [worker.compute(first["runs"][0], gradients)]}, "runs_reply")


def test_the_chain_rule_runs_through_inputs_and_formulas_of_two_simulators(daemon, start_worker):
    def pair(v, shift):
        return {"σ": [v[0] * v[1], v[0] + shift], "spare": 1}

    slopes = lambda v, shift: {"σ": {"v": [[v[1], v[0]], [1, 0]]}}  # noqa: E731
    first = start_worker(pair, ["v", "shift"], None, slopes, kind=MockSimulator)
    second = beam_worker(start_worker, gradients=True)
    spec = {**beam_spec(second), **SHORT, "constraints": []}
    spec["variables"].append({"name": "x", "size": 2, "start": [1, 2]})
    spec["simulators"].append({
        "name": "pair", "url": first.url, "inputs": {"v": "k * x + dw", "shift": 0.5},
        "constants": {"k": [0.5, 0.25]}, "outputs": ["spare", {"name": "σ", "size": 2}]})
    spec["objective"] = {"model": {"formula": "σ[0] * sag[1] + σ[1]^2 + w * stress / strength"}}
    local = changed(spec, {"/simulators": ABSENT, "/objective/model/formula": """
        (x[0] / 2 + dw) * (x[1] / 4 + dw) * t / (w + dw) + (x[0] / 2 + dw + 0.5)^2
        + w * load / ((w + dw) * t^2) / strength"""})
    job = daemon.run(spec)
    assert outcome(job)[0]["x"] == pytest.approx(outcome(daemon.run(local))[0]["x"], abs=1e-12)
    assert len(first.calls) == len(second.calls) == paid(job) / 2


def test_random_inputs_that_no_simulator_takes_cost_no_runs(daemon, start_worker):
    worker = beam_worker(start_worker)
    spec = beam_spec(worker, inputs={"width": "w", "depth": "t", "force": 100})
    job = daemon.run({**spec, "task": "evaluate"})
    assert len(worker.calls) == paid(job) == 1
    tail_of_strength = 5 - 0.2 * 1.75498  # the mean of a normal's lowest tenth
    assert outcome(job)[0]["constraints"][0]["value"] == pytest.approx(
        100 / 27 - tail_of_strength, abs=0.01)


def test_long_outputs_that_the_spec_ignores_cost_no_repeats(daemon, start_worker):
    worker = beam_worker(start_worker, function=lambda **run: {**beam(**run), "log": "x" * 100000})
    job = daemon.run({**beam_spec(worker), "task": "evaluate", "validation": {"samples": 300}})
    assert len(worker.calls) == paid(job) > 0


def test_each_entry_of_a_vector_is_a_limit_with_its_own_side(daemon):
    spec = {"variables": [{"name": "x", "size": 3}], "uncertainty": [],
            "objective": {"model": {"formula": "sum((x - 5)^2)"}},
            "constraints": [{"name": "cube", "model": {"formula": "x^3"}, "max": [1, 8, 216]},
                            {"name": "sum", "coefficients": 1, "max": 100}]}
    SCHEMA.validate(spec)
    result = outcome(daemon.run(spec))[0]
    assert result["x"] == pytest.approx([1, 2, 5], abs=1e-3)
    assert [(limit["name"], limit["max"], limit["binding"]) for limit in result["constraints"]] == [
        ("cube[0]", 1, True), ("cube[1]", 8, True), ("cube[2]", 216, False), ("sum", 100, False)]


def test_seeds_are_whole_fresh_and_common_across_designs(daemon, start_worker):
    worker = start_worker(lambda x, seed: {"y": (x - seed / 2**31) ** 2}, ["x"], ["y"],
                          kind=MockSimulator, seeded=True)
    spec = {"variables": [{"name": "x"}], **SHORT,
            "simulators": [{"url": worker.url, "outputs": ["y"], "seeded": True}],
            "objective": {"model": {"formula": "y"}}}
    SCHEMA.validate(spec)
    job = daemon.run(spec)
    seeds = [run["seed"] for run in daemon.runs(job["id"])]
    assert seeds == [run["seed"] for request in worker.requests for run in request["runs"]]
    assert all(type(seed) is int and 0 <= seed < 2**31 for seed in seeds)
    assert (len(seeds), len(set(seeds))) == (2 * 4 * 8 + 8, 4 * 8 + 8)
    unseeded = daemon.run(changed(spec, {"/simulators/0/seeded": False}))
    assert '"seeded": true' in unseeded["error"]["detail"]


@pytest.mark.parametrize("changes, named", [
    ({"inputs": ["width", "depth", "force", "heat"]}, 'lack "heat"'),
    ({"inputs": ["width", "depth"]}, 'no input "force"'),
    ({"outputs": ["stress"]}, 'no output "sag"'),
    ({"outputs": ["stress", {"name": "sag", "size": 3}]}, '"sag" the size 2'),
    ({"inputs": ABSENT, "variables": 2, "random": 3}, "remote model"),
    ({"inputs": 3}, 'the names "inputs"'),
])
def test_a_worker_that_does_not_fit_gets_no_run(daemon, start_worker, changes, named):
    worker = beam_worker(start_worker)
    worker.description = changed(worker.description, {f"/{key}": v for key, v in changes.items()})
    assert named in daemon.run(beam_spec(worker))["error"]["detail"] and not worker.requests


@pytest.mark.parametrize("changes, pointer, named", [
    ({"/simulators/0": {"command": "ccx beam", "outputs": {"tip": {}}}}, "/simulators/0/command",
     "never runs a command"),
    ({"/simulators/0/inputs/width": "w + dx"}, "/simulators/0/inputs/width", "'dx'"),
    ({"/simulators/0/inputs/width": "stress"}, "/simulators/0/inputs/width", "'stress'"),
    ({"/simulators/0/inputs/width": [1]}, "/simulators/0/inputs/width", "constants"),
    ({"/simulators/0/inputs": ["w", "lod"]}, "/simulators/0/inputs/1", '"load"'),
    ({"/simulators/0/inputs": ["w", "w"]}, "/simulators/0/inputs/1", "twice"),
    ({"/simulators/0/inputs": {}}, "/simulators/0/inputs", "formulas"),
    ({"/simulators/0/outputs/0": "load"}, "/simulators/0/outputs/0", "a block"),
    ({"/simulators/0/outputs/0": "sag"}, "/simulators/0/outputs/1/name", "an output"),
    ({"/simulators/0/outputs/1/size": 10000}, "/simulators/0/outputs", "10000"),
    ({"/simulators/0/outputs": ABSENT}, "/simulators/0/outputs", "names"),
    ({"/simulators/0/urls": ABSENT}, "/simulators/0", "urls or a pool"),
    ({"/simulators/0/reuse": ["first"]}, "/simulators/0/reuse/0", "id"),
    ({"/constraints/1/model/constants": {"sag": 1}}, "/constraints/1/model/constants/sag",
     "an output"),
    ({"/constraints/1/risk": ABSENT}, "/constraints/1", "risk"),
    ({"/constraints/1/model/formula": "sag", "/constraints/1/max": [1]}, "/constraints/1/max", "2"),
    ({"/simulators/0/outputs/1/size": 65, "/constraints/1/model/formula": "sag"},
     "/constraints/1/model/formula", "max()"),
    ({"/objective/model/formula": "sag"}, "/objective/model/formula", "scalar"),
])
def test_one_slip_gives_one_fault(daemon, start_worker, changes, pointer, named):
    spec = changed(beam_spec(beam_worker(start_worker)), changes)
    [fault] = daemon.post("/v1/jobs", spec).expect(422)["errors"]
    assert fault["pointer"] == pointer and named in fault["detail"]


def test_the_shown_spec_hides_credentials_and_reads_the_same(daemon, start_worker):
    worker = beam_worker(start_worker)
    spec = {**beam_spec(worker, token="hunter2"), "task": "evaluate"}
    spec["simulators"].append({"name": "idle", "url": worker.url.replace("//", "//me:hunter3@"),
                               "outputs": ["unused"]})
    job = daemon.run(spec)
    shown = daemon.get(f"/v1/jobs/{job['id']}/spec")
    assert worker.headers[-1]["Authorization"] == "Bearer hunter2" and "hunter" not in shown.text
    assert any('"idle"' in warning for warning in job["warnings"])
    SCHEMA.validate(shown.json())
    assert outcome(daemon.run(shown.json())) == outcome(job)


class BeamBridge(MockUmBridge):
    """The beam, as [[force], [width, depth]] -> [[stress], [sag, ratio]]."""

    def __init__(self):
        super().__init__(input_sizes=[1, 2], several=True)

    def compute(self, path, request):
        self.requests.append(request)
        (force,), (width, depth) = request["input"]
        stress, (sag, ratio) = beam(width, depth, force).values()
        if path == "/Evaluate":
            return {"output": [[stress], [sag, ratio]]}
        assert request["inWrt"] == 1 and request["sens"][0] == 1
        power = 2 + request["outWrt"]
        value = (stress, sag)[request["outWrt"]]
        return {"output": [-value / width, -power * value / depth]}


def test_umbridge_gets_a_simulators_inputs_in_order(daemon, start_worker):
    server = start_worker(kind=BeamBridge)
    inputs = {"force": "load", "width": "w + dw", "depth": "t"}
    few = {"stop": {"max_evaluations": 150}, "validation": {"samples": 16}}
    job = daemon.run({**beam_spec(server, protocol="umbridge", inputs=inputs), **few})
    assert outcome(job)[0]["x"] == pytest.approx(formulas_answer(daemon), rel=0.1)
    assert server.paths.count("/Evaluate") == paid(job)
    assert len({json.dumps(request) for request in server.requests}) == len(server.requests)


def test_umbridge_gradients_are_joined_from_several_vectors(daemon, start_worker):
    class Halves(MockUmBridge):
        def compute(self, path, request):
            self.requests.append(request)
            (a, u), (b,) = request["input"]
            slopes = [[2 * (a - u), 9.0], [2 * (b - 1)]]
            return {"output": [[(a - u)**2 + (b - 1)**2]] if path == "/Evaluate"
                    else slopes[request["inWrt"]]}

    server = start_worker([2, 1], kind=Halves)
    spec = {"variables": [{"name": "a"}, {"name": "b"}], **SHORT,
            "uncertainty": [{"name": "u", "distribution": "normal", "mean": 3, "std": 1}],
            "objective": {"model": {"formula": "(a - u)^2 + (b - 1)^2"}}}
    expected = outcome(daemon.run(spec))[0]["x"]
    spec.update(objective={"model": {"formula": "y"}}, simulators=[
        {"url": server.url, "protocol": "umbridge", "inputs": ["a", "u", "b"], "outputs": ["y"]}])
    assert outcome(daemon.run(spec))[0]["x"] == pytest.approx(expected, abs=1e-12)

    spec["simulators"][0].update(seeded=True, config={"k": 1})
    job = daemon.run(spec)
    assert server.requests[-1]["config"] == {"seed": daemon.runs(job["id"])[-1]["seed"], "k": 1}


def test_remote_models_of_one_umbridge_server_share_its_requests(daemon, start_worker):
    server = start_worker(kind=MockUmBridge, several=True, gradients=False)
    spec = {**remote_spec(server, protocol="umbridge", output=2), "solver": {},
            "stop": {"max_evaluations": 600}}
    norm = {**spec["objective"]["model"], "output": 1}
    spec["constraints"] = [{"model": norm, "max": 1, "risk": {"measure": "mean"}}]
    job = daemon.run(spec)
    assert sum(x * x for x in outcome(job)[0]["x"]) == pytest.approx(1, abs=0.02)
    assert len(server.pairs) == len(set(server.pairs)) == paid(job)
    assert set(daemon.runs(job["id"])[0]["outputs"]) == {"output 1", "output 2"}


def test_a_remote_model_ignores_the_output_vectors_that_it_does_not_use(daemon, start_worker):
    class Talkative(MockUmBridge):
        def answer(self, path, request, headers):
            if path == "/OutputSizes":
                return {"outputSizes": [1, 2] * 300 + [1, 5]}
            if path == "/Gradient":
                request["outWrt"] -= 600
            reply = super().answer(path, request, headers)
            if path == "/Evaluate":
                return {"output": [[0], [0, 0]] * 300 + json.loads(reply[1])["output"] + [["-"]]}
            return reply

    spec = remote_spec(start_worker(kind=Talkative), protocol="umbridge", iterations=1, output=900)
    expected = daemon.run(remote_spec(start_worker(), iterations=1))
    assert outcome(daemon.run(spec)) == outcome(expected)


def test_without_uncertainty_a_limit_shares_the_objectives_requests(daemon, start_worker):
    server = start_worker([SIZE], kind=MockUmBridge, several=True)
    spec = {**remote_spec(server, protocol="umbridge", output=2), "uncertainty": [],
            "task": "evaluate"}
    spec["variables"][0]["start"] = 2
    spec["constraints"] = [{"model": {**spec["objective"]["model"], "output": 0}, "max": 1}]
    job = daemon.run(spec)
    result = outcome(job)[0]
    assert (result["objective"]["estimate"], result["constraints"][0]["value"]) == (4 * SIZE, -1)
    assert server.paths.count("/Evaluate") == paid(job) == 1


def test_the_order_of_umbridge_inputs_is_not_guessed(daemon, start_worker):
    class RandomFirst(MockUmBridge):
        def compute(self, path, request):
            self.requests.append(request)
            xi, (x,) = request["input"]
            return {"output": [[(x - sum(xi))**2]]}

    server = start_worker([2, 1], gradients=False, kind=RandomFirst)
    source = {"url": server.url, "protocol": "umbridge"}
    spec = {"variables": [{"name": "x"}], "objective": {"model": source},
            "uncertainty": [{"name": "xi", "distribution": "normal", "mean": [2, 4], "std": 0.1}]}
    named = {**spec, "objective": {"model": {"formula": "y"}}}
    for wrong in (spec, {**named, "simulators": [{**source, "outputs": ["y"]}]},
                  {**named, "simulators": [{**source, "outputs": ["y"], "inputs": ["x", "xi"]}]}):
        detail = daemon.run(wrong)["error"]["detail"]
        assert '"inputs"' in detail and "[2, 1]" in detail and not server.requests
    named["simulators"] = [{**source, "outputs": ["y"], "inputs": ["xi", "x"]}]
    named.update(stop={"max_evaluations": 200}, validation={"samples": 0})
    assert outcome(daemon.run(named))[0]["x"] == pytest.approx([6], abs=0.05)


@pytest.mark.parametrize("sizes, model, warned", [
    ([SIZE, SIZE], {}, True), ([SIZE, SIZE], {"inputs": "separate"}, False),
    ([SIZE + 1, SIZE - 1], {}, True)])
def test_sizes_that_fit_another_order_give_a_warning(daemon, start_worker, sizes, model, warned):
    server = start_worker(sizes, kind=MockUmBridge)
    job = daemon.run(remote_spec(server, protocol="umbridge", iterations=1, **model))
    assert any("another order" in warning for warning in job["warnings"]) == warned
    assert outcome(job) == outcome(daemon.run(remote_spec(start_worker(), iterations=1)))
