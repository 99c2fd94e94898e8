"""A function with named parameters as a worker, without a daemon."""

import collections
import dataclasses
import functools
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tailopt
from tests.clients.test_python_worker import ENVIRONMENT, call, conforming
from tests.support.daemon import PATIENCE

pytestmark = pytest.mark.plain


def runs_of(function, *inputs, seed=None, gradient=False, config=None, **options):
    request = {"runs": [{"inputs": each, **({} if seed is None else {"seed": seed})}
                        for each in inputs], "gradient": gradient, "config": config or {}}
    with tailopt.Worker(function, **{"gradients": gradient, **options}) as worker:
        status, reply = call(worker, "/v1/runs", request)
    assert status == 200, reply
    return conforming("runs_reply", reply)["runs"]


def described(function, *sizes, **options):
    with tailopt.Worker(function, *sizes, **options) as worker:
        return conforming("description", call(worker, "/v1/model")[1])


def beam(width, depth, force=1000, *, seed, config):
    return {"stress": config.get("scale", 1) * force / (width * depth ** 2), "drawn": seed}


def test_the_parameters_describe_the_simulator():
    assert described(beam) == {
        "name": "beam", "inputs": ["width", "depth"], "optional_inputs": ["force"], "seeded": True,
        "gradients": False, "concurrency": 1}
    assert described(lambda **given: given, inputs=["a", "seed"], outputs=["a"])["inputs"] == [
        "a", "seed"]
    for outputs in (["a", {"name": "b", "size": 3}], ("a", {"name": "b", "size": np.int64(3)})):
        assert described(beam, outputs=outputs)["outputs"] == ["a", {"name": "b", "size": 3}]
    assert described(beam, outputs={"b": 3})["outputs"] == [{"name": "b", "size": 3}]


def test_inputs_seed_and_config_arrive_by_name_and_a_failure_is_alone():
    assert runs_of(beam, {"depth": 2, "width": 5}, {"width": 0, "depth": 1},
                   {"width": 1, "depth": 1, "force": 3, "unused": 1}, seed=0,
                   config={"scale": 2}) == [
        {"outputs": {"stress": 100, "drawn": 0}},
        {"error": "ZeroDivisionError: float division by zero"},
        {"outputs": {"stress": 6, "drawn": 0}}]
    assert '"seeded": true' in runs_of(beam, {"depth": 2, "width": 5})[0]["error"]
    assert runs_of(lambda a, seed=5: seed, {"a": 1}) == [{"outputs": {"value": 5}}]


def test_a_vector_is_an_array_where_numpy_is_imported_unless_a_list_is_asked_for():
    def doubled(t, u: list[float]):
        return {"t": 2 * t, "u": 2 * u}

    assert runs_of(doubled, {"t": [1, 2], "u": [1, 2]})[0]["outputs"] == {
        "t": [2, 4], "u": [1, 2, 1, 2]}
    script = ("import tailopt, urllib.request as r; w = tailopt.Worker(lambda t: t + [3]); print(r."
              """urlopen(w.url + '/v1/runs', b'{"runs": [{"inputs": {"t": [1, 2]}}]}').read())""")
    assert b"[1.0,2.0,3.0]" in subprocess.check_output(
        [sys.executable, "-c", script], env={**ENVIRONMENT, "no_proxy": "*"})


@pytest.mark.parametrize("result, outputs", [
    ({"a": np.float32(0.5), "b": np.int8(2), "c": np.True_, "log": "fine"},
     {"a": 0.5, "b": 2, "c": 1}),
    ({"a": np.array([[1, 2], [3, 4]]), "b": np.array([7]), "c": (np.float64(1), 2)},
     {"a": [1, 2, 3, 4], "b": 7, "c": [1, 2]}),
    (collections.namedtuple("Result", "a b")(1, 2), {"a": 1, "b": 2}),
    (dataclasses.make_dataclass("Result", "ab")(1, [2, 3]), {"a": 1, "b": [2, 3]}),
    (np.float64(3), {"value": 3}),
])
def test_results_of_many_types_become_numbers(result, outputs):
    assert runs_of(lambda t: result, {"t": 1}) == [{"outputs": outputs}]


def test_declared_outputs_are_all_that_is_looked_at():
    assert runs_of(lambda t: {"a": t, "b": np.nan, "mesh": object()}, {"t": 1},
                   outputs=["a"]) == [{"outputs": {"a": 1}}]


@pytest.mark.parametrize("result, options, named", [
    (None, {}, "returned None"),
    ({}, {}, "no numbers"),
    ({"a": [1, np.nan]}, {}, "the output a holds nan"),
    ({"a": None}, {}, "the output a holds None"),
    ({"a": []}, {}, "empty"),
    ({1: 2}, {}, "must be a string"),
    ({"a": "1.5"}, {"outputs": ["a"]}, "not a number"),
    ({"a": 1}, {"outputs": ["b"]}, "no output 'b', only ['a']"),
    ({"a": [1, 2]}, {"outputs": {"a": 3}}, "has 2 entries"),
    (({"a": 1}, {"a": {"t": [1, 2]}}), {}, "gradients=True"),
    ({"a": 1}, {"gradient": True}, "(outputs, gradients)"),
    (({"a": 1}, {"a": [1, 2]}), {"gradient": True}, "of dicts by input"),
    (({"a": 1}, {"a": {"t": [1, np.inf]}}), {"gradient": True}, "gradient of a in t holds inf"),
    (({"a": [1, 2, 3]}, {"a": {"t": np.ones((2, 3))}}), {"gradient": True}, "must be 3 by 2"),
])
def test_a_wrong_result_says_what_is_wrong(result, options, named):
    assert named in runs_of(lambda t: result, {"t": [1, 2]}, **options)[0]["error"]


def test_any_message_is_text_that_the_daemon_can_read():
    def broken(t):
        raise RuntimeError(b"a\0b\xff".decode(errors="surrogateescape") + "." * 9000 + "why")

    message = runs_of(broken, {"t": 1})[0]["error"]
    assert message.startswith("RuntimeError: a b?") and message.endswith("why")
    assert len(message.encode()) <= 500


def test_a_gradient_has_a_row_for_each_entry_of_its_output():
    draw = random.Random(0)
    for rows, columns in [(1, 1), (1, 3), (3, 1), (2, 3), (3, 2)]:
        matrix = np.array([[draw.random() for _ in range(columns)] for _ in range(rows)])
        [run] = runs_of(lambda t: ({"y": matrix @ np.ravel(t)}, {"y": {"t": matrix}}),
                        {"t": [1.0] * columns if columns > 1 else 1.0}, gradient=True)
        assert run["gradients"] == {"y": {"t": matrix.squeeze().tolist()}}


def test_gradients_are_sent_only_if_asked_for():
    def square(t, gradient):
        return {"y": t * t}, {"y": {"t": 2 * t}} if gradient else None

    assert runs_of(square, {"t": 3}, gradients=True) == [{"outputs": {"y": 9}}]
    assert "gradient_cost" not in described(square, gradients=True)
    assert described(lambda t: square(t, True), gradients=True)["gradient_cost"] == 0


def test_bad_requests_never_reach_the_function():
    calls, good = [], {"inputs": {"t": 1}}
    with tailopt.Worker(lambda t: calls.append(t) or 0) as worker:
        for bad in (1, {}, {"inputs": {}}, {"inputs": {"u": 2}}, {"inputs": {"t": "1"}},
                    {"inputs": {"t": [[1]]}}, {"inputs": {"t": 10 ** 400}}, {**good, "seed": 0.5}):
            assert call(worker, "/v1/runs", {"runs": [good, bad]})[0] == 400
        for body in ([], {}, {"runs": [good], "gradient": True}, {"runs": [good], "config": 1}):
            assert call(worker, "/v1/runs", body)[0] == 400
        assert call(worker, "/v1/evaluate", {"x": [1], "xi": [[]]})[0] == 404
    assert calls == []


@pytest.mark.parametrize("arguments, options, named", [
    ([lambda *values: 0], {}, "name no input"),
    ([lambda a, /: 0], {}, "positional only"),
    ([lambda a, b: 0], {"inputs": ["a"]}, "parameter b has no default"),
    ([lambda a: 0], {"inputs": ["a", "c"]}, "no parameter for the input 'c'"),
    ([beam], {"outputs": [{"name": "a", "length": 2}]}, '"name" and "size"'),
    ([{"a": beam}], {}, "`variables` and `random`"),
    ([lambda x, xi: 0, 1], {}, "`variables` and `random`"),
    ([beam, 2, 1], {"outputs": ["stress"]}, "takes no sizes"),
])
def test_a_function_that_cannot_be_served_is_refused_at_once(arguments, options, named):
    with pytest.raises(TypeError, match=named):
        tailopt.Worker(*arguments, **options)


def test_partials_decorated_functions_and_objects_are_simulators():
    class Scaled:
        def __call__(self, t):
            return 2 * t

    for function in (functools.partial(lambda k, t: k * t, 2), Scaled(), Scaled().__call__,
                     functools.lru_cache(lambda t: 2 * t)):
        assert runs_of(function, {"t": 4}) == [{"outputs": {"value": 8}}]


def test_one_worker_speaks_both_protocols():
    with tailopt.Worker({"sum": lambda x, xi: x[0] + xi[0]}, 1, 1, outputs=["product"],
                        simulator=lambda a, b: a * b) as worker:
        model = conforming("description", call(worker, "/v1/model")[1])
        assert (model["inputs"], model["variables"]) == (["a", "b"], 1)
        assert model["outputs"] == ["sum", "product"]
        assert call(worker, "/v1/evaluate", {"x": [2], "xi": [[3]]})[1] == {"values": [5]}
        assert call(worker, "/v1/runs", {"runs": [{"inputs": {"a": 2, "b": 3}}]})[1] == {
            "runs": [{"outputs": {"product": 6}}]}


@pytest.mark.parametrize("timeout, overtaken", [(None, False), (0.05, True)])
def test_a_call_that_hangs_gives_up_its_turn_only_after_the_timeout(timeout, overtaken):
    hung, released = threading.Event(), threading.Event()

    def sticky(t):
        if t == 0:
            hung.set()
            released.wait(PATIENCE if overtaken else 0.3)
            return released.is_set()
        released.set()
        return t

    with tailopt.Worker(sticky, timeout_seconds=timeout) as worker, ThreadPoolExecutor() as pool:
        first = pool.submit(call, worker, "/v1/runs", {"runs": [{"inputs": {"t": 0}}]})
        assert hung.wait(PATIENCE)
        assert call(worker, "/v1/runs", {"runs": [{"inputs": {"t": 1}}]})[0] == 200
        assert first.result()[1]["runs"] == [{"outputs": {"value": overtaken}}]
