"""A job whose constraints get every verdict."""

# Too rough for any design of the sample to help, so the interval spans several rungs.
ROUGH = {"model": {"formula": "x * sin(1e6 * u)"}, "risk": {"measure": "expectation"}}
LADDER = {
    "task": "evaluate",
    "variables": [{"name": "x", "start": 1}],
    "uncertainty": [{"name": "u", "distribution": "normal"}],
    "objective": ROUGH,
    "constraints": [{"name": f"rung{k}", **ROUGH, "max": k / 20} for k in range(-12, 13)],
    "validation": {"samples": 100},
}


def verdicts_of(job):
    verdicts = [constraint["verdict"] for constraint in job["result"]["constraints"]]
    assert set(verdicts) == {"met", "violated", "undecided"}
    return verdicts
