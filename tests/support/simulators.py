"""Problems with simulators, and workers for them."""

import csv
import io

from tests.support.workers import MockSimulator

PLATES = 11
MESH_ERROR = "cannot mesh"
BY_GRADIENTS = {"solver": {"method": "gradient"}}


def beam(width, depth, force):
    return {"stress": force / (width * depth**2),
            "sag": [force / (width * depth**3), depth / width]}


def beam_slopes(width, depth, force):
    stress, (sag, ratio) = beam(width, depth, force).values()
    return {"stress": {"width": -stress / width, "depth": -2 * stress / depth},
            "sag": {"width": [-sag / width, -ratio / width],
                    "depth": [-3 * sag / depth, 1 / width]}}


def beam_worker(start_worker, gradients=False, function=beam, **options):
    return start_worker(function, ["width", "depth", "force"], ["stress", "sag"],
                        beam_slopes if gradients else None, kind=MockSimulator, **options)


def beam_spec(*workers, **simulator):
    """The least w t under limits on the stress and the sag. Without workers, as formulas."""
    outputs = {"stress": "(load / ((w + dw) * t^2))", "sag": "(load / ((w + dw) * t^3))"}
    spec = {
        "variables": [{"name": name, "lower": 1, "upper": 4, "start": 3} for name in "wt"],
        "uncertainty": [{"name": "dw", "distribution": "normal", "std": 0.02},
                        {"name": "load", "distribution": "normal", "mean": 100, "std": 10},
                        {"name": "strength", "distribution": "normal", "mean": 5, "std": 0.2}],
        "objective": {"model": {"formula": "w * t"}},
    }
    if workers:
        outputs = {"stress": "stress", "sag": "sag[0]"}
        spec["stop"] = {"max_evaluations": 1500}
        spec["simulators"] = [{"name": "beam", "urls": [worker.url for worker in workers],
                               "inputs": {"width": "w + dw", "depth": "t", "force": "load"},
                               "outputs": ["stress", {"name": "sag", "size": 2}], **simulator}]
    risk = {"measure": "cvar", "level": 0.9}
    spec["constraints"] = [
        {"model": {"formula": f"{outputs['stress']} - strength"}, "max": 0, "risk": risk},
        {"model": {"formula": outputs["sag"]}, "max": 2, "risk": risk}]
    return spec


def plates_worker(start_worker):
    return start_worker(lambda t, load: {"excess": [a - b for a, b in zip(load, t)]},
                        ["t", "load"], ["excess"], kind=MockSimulator)


def plates_spec(worker, **simulator):
    return {
        "variables": [{"name": "t", "size": PLATES, "lower": 5, "upper": 20, "start": 15}],
        "uncertainty": [{"name": "load", "size": PLATES, "distribution": "normal",
                         "mean": 10, "std": 1}],
        "simulators": [{"name": "plates", "urls": [worker.url],
                        "outputs": [{"name": "excess", "size": PLATES}], **simulator}],
        "objective": {"model": {"formula": "sum(t)"}},
        "constraints": [{"name": "holds", "model": {"formula": "excess"}, "max": 0,
                         "risk": {"measure": "cvar", "level": 0.99865}}],
    }


def mesh_worker(start_worker, **options):
    def bend(t, a):
        if t < 1.5:
            raise ValueError(MESH_ERROR)
        return {"bending": a / t**3}

    return start_worker(bend, ["t", "a"], ["bending"], kind=MockSimulator, **options)


def mesh_spec(*workers, **simulator):
    """The least t with E[a] / t^3 at most 1, which is 2."""
    return {
        "variables": [{"name": "t", "lower": 0.5, "upper": 6, "start": 4}],
        "uncertainty": [{"name": "a", "distribution": "uniform", "lower": 6, "upper": 10}],
        "simulators": [{"urls": [worker.url for worker in workers], "outputs": ["bending"],
                        **simulator}],
        "objective": {"model": {"formula": "t"}},
        "constraints": [{"model": {"formula": "bending"}, "max": 1, "risk": {"measure": "mean"}}],
    }


def paid(job):
    return job["evaluations"]["values"] + job["evaluations"]["validation"]


def runs_table(daemon, job_id, query=""):
    reply = daemon.get(f"/v1/jobs/{job_id}/runs?format=csv{query}")
    assert reply.status == 200 and reply.headers["Content-Type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(reply.text, newline="")))
