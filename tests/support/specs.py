"""A good spec, ways to change it, and the schema to hold it against."""

import copy
import json

import jsonschema

from tests.support.daemon import ROOT

SCHEMA = jsonschema.Draft202012Validator(json.loads((ROOT / "schema/job.schema.json").read_text()))
ABSENT = object()

QUADRATIC = {
    "name": "quadratic",
    "variables": [{"name": "x", "size": 2, "lower": -5, "upper": 5}],
    "uncertainty": [{"name": "xi", "distribution": "normal", "mean": [1, 2], "std": 1}],
    "objective": {"model": {"type": "expression", "formula": "sum((x - xi)^2)"},
                  "risk": {"measure": "cvar", "level": 0.9}},
    "stop": {"max_evaluations": 3000},
    "validation": {"samples": 1000},
}


def changed(spec, changes):
    """A copy of the spec with a value, or ABSENT, at each JSON pointer."""
    spec = copy.deepcopy(spec)
    for pointer, value in changes.items():
        *path, last = [int(key) if key.isdigit() else key for key in pointer.split("/")[1:]]
        parent = spec
        for key in path:
            parent = parent[key]
        if value is ABSENT:
            del parent[last]
        else:
            parent[last] = copy.deepcopy(value)
    return spec


def tilted(risk, samples, **objective):
    """Evaluates a risk of the standard normal loss."""
    return {"task": "evaluate", "variables": [{"name": "x", "start": 1}],
            "uncertainty": [{"name": "u", "distribution": "normal"}],
            "objective": {"model": {"formula": "x * u"}, "risk": risk, **objective},
            "validation": {"samples": samples}}
