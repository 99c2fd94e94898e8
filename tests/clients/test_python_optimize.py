"""optimize() on simulators, and their runs, against the real daemon."""

import csv
import functools
import io
import random
import threading
import time

import numpy as np
import pytest
from scipy import stats

import tailopt
from tests.support.daemon import PATIENCE

pytestmark = pytest.mark.plain

T = [{"name": "t", "lower": 0.5, "upper": 6, "start": 4}]
LOAD = [{"name": "load", "distribution": "uniform", "lower": 6, "upper": 10}]
MEAN = {"measure": "expectation"}
BRIEF = {"stop": {"max_evaluations": 400}, "validation": {"samples": 64}}
# The least t with E[load] / t^3 <= 1 is 2.
STIFF_ENOUGH = {"objective": "t", "constraints": [{"formula": "sag", "risk": MEAN, "max": 1}]}


@pytest.fixture
def optimize(client):
    return functools.partial(tailopt.optimize, client=client, **BRIEF)


def counted():
    """A plate, and the list of its calls."""
    def plate(t, load):
        calls.append({"t": t, "load": load})
        return {"sag": load / t ** 3, "stress": load / t ** 2 * np.array([1, 0.5]), "log": "fine"}

    calls = []
    return plate, calls


def as_set(inputs):
    return sorted((each["t"], each["load"]) for each in inputs)


@pytest.mark.parametrize("problem", [
    STIFF_ENOUGH,
    {**STIFF_ENOUGH, "concurrency": 3, "seed": 5},
    {**STIFF_ENOUGH, "task": "evaluate"},
    {**STIFF_ENOUGH, "outputs": {"sag": 1, "stress": 2}},
    {"objective": "t + stress[1]", "risk": {"measure": "cvar", "level": 0.9}},
    {"objective": "t + sag", "constraints": [{"coefficients": 1, "max": 3}],
     "solver": {"method": "spgd", "step": 0.1}},
])
def test_every_call_is_one_run_of_the_job(client, optimize, caplog, problem):
    plate, calls = counted()
    before = {job.id for job in client.jobs()}
    job = optimize(plate, T, LOAD, **problem)
    runs = client.runs(job)
    assert as_set(run.inputs for run in runs) == as_set(calls)
    assert len(set(as_set(calls))) == len(calls) <= (
        job.evaluations.values + job.evaluations.validation)
    assert {job.id for job in client.jobs()} - before == {job.id}
    assert "no job keeps" not in caplog.text
    t, load = runs[-1].inputs["t"], runs[-1].inputs["load"]
    assert runs[-1].outputs == {"sag": load / t ** 3, "stress": [load / t ** 2, load / t ** 2 / 2]}
    assert (runs[-1].simulator, runs[-1].seed, runs[-1].error) == ("plate", None, None)
    table = list(csv.DictReader(io.StringIO(client.runs_csv(job))))
    assert [float(row["sag"]) for row in table] == [run.outputs["sag"] for run in runs]


def test_learning_the_outputs_changes_no_bit(optimize):
    learnt, told = (optimize(counted()[0], T, LOAD, **STIFF_ENOUGH, outputs=outputs)
                    for outputs in (None, ["sag", {"name": "stress", "size": 2}]))
    assert learnt.result == told.result and learnt.evaluations == told.evaluations
    assert learnt.result.x == pytest.approx([2], rel=0.02)


def test_the_first_run_outlasts_a_restart_of_the_daemon(daemon):
    def restarting(t, load):
        if not calls:
            daemon.kill()
            time.sleep(0.6)
            daemon.start(same_port=True)
        return plate(t, load)

    (plate, calls), client = counted(), tailopt.Client(daemon.url)
    job = tailopt.optimize(restarting, T, LOAD, **STIFF_ENOUGH, **BRIEF, client=client)
    assert as_set(run.inputs for run in client.runs(job)) == as_set(calls)


def test_inputs_are_formulas_numbers_blocks_or_defaults(client, optimize):
    def miss(width, target, factor, offset=1, unit=10):
        return {"miss": (width - factor * target - offset - unit) ** 2}

    job = optimize(miss, [{"name": "w"}],
                   [{"name": "dw", "distribution": "normal", "mean": 1, "std": 0.01},
                    {"name": "target", "distribution": "normal", "mean": 3, "std": 0.01}],
                   inputs={"width": "w + dw", "factor": np.int64(2), "unit": -0.5})
    assert job.result.x == pytest.approx([2 * 3 + 1 - 0.5 - 1], abs=0.02)
    assert set(client.runs(job)[0].inputs) == {"width", "target", "factor", "unit"}


def test_a_seed_parameter_makes_it_seeded_and_config_arrives(client, optimize):
    def noisy(t, seed, config):
        return {"miss": (t - random.Random(seed).gauss(config["mean"], 0.1)) ** 2}

    job = optimize(noisy, T, [], config={"mean": 3})
    assert job.result.x == pytest.approx([3], abs=0.05)
    runs = client.runs(job)
    assert all(run.outputs == noisy(run.inputs["t"], run.seed, {"mean": 3}) for run in runs)
    assert 64 <= len({run.seed for run in runs}) < len(runs)


def test_gradients_of_a_vector_reach_each_of_its_limits(optimize):
    def plates(t, load):
        return {"margin": load - t}, {"margin": {"t": -np.eye(3)}}

    job = optimize(plates, [{"name": "t", "size": 3, "start": 20}],
                   [{"name": "load", "distribution": "normal", "mean": [8, 9, 10], "std": 1}],
                   objective="sum(t)", gradients=True, stop={"max_evaluations": 2000},
                   constraints=[{"model": "margin", "max": 0,
                                 "risk": {"measure": "cvar", "level": 0.9}}])
    tail = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    assert job.result.x == pytest.approx(np.array([8, 9, 10]) + tail, abs=0.25)
    assert job.evaluations.gradients > 0 and len(job.result.constraints) == 3


def test_a_function_of_x_and_xi_may_limit_a_simulator(optimize):
    job = optimize(counted()[0], T, LOAD, objective={"formula": "-sag", "sense": "maximize"},
                   constraints=[{"model": lambda x, xi: x[0] ** 2, "max": 25}])
    assert job.result.x == pytest.approx([5], rel=1e-3)


def test_a_second_job_starts_from_the_first_ones_runs(client, optimize):
    plate, calls = counted()
    first = optimize(plate, T, LOAD, **STIFF_ENOUGH, config={"mesh": 1})
    paid = len(calls)
    second = optimize(plate, T, LOAD, **STIFF_ENOUGH, config={"mesh": 1}, reuse=first)
    assert second.evaluations.reused > 0 and len(calls) - paid == len(client.runs(second))
    assert len(set(as_set(calls))) == len(calls)
    with pytest.raises(tailopt.Refused, match="config"):
        optimize(plate, T, LOAD, **STIFF_ENOUGH, config={"mesh": 2}, reuse=[int(first.id)])


def test_failed_runs_are_kept_with_their_messages_even_the_first(client, optimize):
    def fragile(t, load):
        calls.append(load)
        if load == calls[0]:
            raise RuntimeError("the mesh is inverted")
        return {"cost": t + load / t}

    calls = []
    with pytest.raises(tailopt.JobFailed, match="the mesh is inverted") as failure:
        optimize(fragile, T, LOAD, solver={"method": "gradient"})
    assert "inverted" in client.runs(failure.value.job)[0].error
    job = optimize(fragile, T, LOAD, drop_failures=True, retries=0, solver={"method": "gradient"})
    failed = [run for run in client.runs(job) if run.error]
    assert job.evaluations.failed == len(failed) > 0 and job.evaluations.dropped > 0
    assert {(run.inputs["load"], run.outputs) for run in failed} == {(calls[0], None)}
    assert job.result.x == pytest.approx([8 ** 0.5], rel=0.03)


def test_a_call_that_hangs_is_a_failed_run_and_the_job_goes_on(client, optimize):
    def sticky(t, load):
        loads.append(load)
        if load == loads[min(len(loads), 3) - 1] and len(loads) >= 3:
            released.wait(PATIENCE)
        return {"cost": t + load / t}

    loads, released = [], threading.Event()
    try:
        job = optimize(sticky, T, LOAD, task="evaluate", timeout_seconds=0.3, retries=1,
                       drop_failures=True, max_batch=1)
    finally:
        released.set()
    assert [run.inputs["load"] for run in client.runs(job) if run.error] == [loads[2]]
    assert job.result.objective.estimate == pytest.approx(4 + 8 / 4, rel=0.03)


@pytest.mark.parametrize("options, error, named", [
    ({"risk": {"measure": "cvar", "level": 95}}, tailopt.Refused, "level is 95"),
    ({"retries": -1}, tailopt.Refused, "retries"),
    ({"sed": 1}, tailopt.Refused, 'did you mean "seed"'),
    ({"outputs": ["sag"], "objective": "sog"}, tailopt.Refused, "sog"),
    ({"inputs": {"t": "t + dt"}}, tailopt.Refused, "dt"),
    ({"inputs": {"width": "t"}}, TypeError, "no parameter for the input 'width'"),
    ({"inputs": ["t"]}, TypeError, "parameter load"),
    ({"seeded": True}, TypeError, "parameter called seed"),
    ({"objective": len}, TypeError, "must be a formula"),
    ({"objective": {"formula": "t", "risk": MEAN}, "risk": MEAN}, TypeError, "either"),
    ({"outputs": ["sag", "mass"], "objective": None}, TypeError, 'objective="sag"'),
])
def test_a_mistake_is_named_before_any_run(optimize, options, error, named):
    plate, calls = counted()
    with pytest.raises(error, match=named):
        optimize(plate, T, LOAD, **{"objective": "t + sag", **options})
    assert calls == []


def test_a_call_that_no_job_keeps_is_not_hidden(optimize, caplog):
    plate, calls = counted()
    with pytest.raises(tailopt.Refused, match="did you mean 'sag'"):
        optimize(plate, T, LOAD, objective="sog")
    assert len(calls) == 1 and "outputs={'sag': 1, 'stress': 2}" in caplog.text


def test_a_job_that_ran_out_of_budget_goes_on_as_its_warning_says(optimize, caplog):
    def cost(t, load):
        return {"cost": t + load / t}, {"cost": {"t": 1 - load / t ** 2}}

    first = optimize(cost, T, LOAD, gradients=True, stop={"max_evaluations": 20})
    assert first.result.stop_reason == "max_evaluations" and f"reuse={first.id}" in caplog.text
    second = optimize(cost, T, LOAD, gradients=True, reuse=int(first.id))
    assert second.evaluations.reused > 0 and second.result.x == pytest.approx([8 ** 0.5], rel=0.03)


def test_a_parameter_that_is_no_block_is_named(optimize):
    with pytest.raises(TypeError, match=r"force is none of the blocks \['t', 'load'\]"):
        optimize(lambda t, force: {"sag": force / t}, T, LOAD)


def of_x_and_xi(function):
    @functools.wraps(function)
    def wrapper(x, xi):
        return function(x[0], xi[0], 1)["cost"]
    return wrapper


def annotated(t, load, scale) -> dict:
    return {"cost": scale * t + load / t}


def with_details(t, load, details=False):
    if details:
        return {"thickness": t[0]}
    return t[0] + load[0] / t[0]


@pytest.mark.parametrize("function", [
    lambda t, load: t[0] + load[0] / t[0],
    lambda t, load, config, seed=None: t[0] + load[0] / t[0] if seed is None else {},
    lambda *both: both[0][0] + both[1][0] / both[0][0],
    of_x_and_xi(annotated),
    with_details,
])
def test_a_function_of_x_and_xi_stays_one_whatever_its_parameters_are_called(
        client, optimize, function):
    job = optimize(function, T, LOAD, timeout_seconds=60)
    assert job.result.x == pytest.approx([8 ** 0.5], rel=0.03)
    model = client.spec(job)["objective"]["model"]
    assert (model["type"], model["timeout_seconds"]) == ("remote", 60)


def test_a_simulator_that_was_taken_for_a_function_of_x_and_xi_gets_a_hint(optimize, caplog):
    with pytest.raises(tailopt.JobFailed):
        optimize(lambda t, load: annotated(t, load, 1), T, LOAD)
    assert "give an objective" in caplog.text
