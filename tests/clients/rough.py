"""Jobs too rough for any design of the sample to help, whose intervals are therefore wide."""

from tests.support.specs import tilted

LOPSIDED = tilted({"measure": "entropic", "aversion": 1}, samples=100,
                  model={"formula": "x * exp(2 * sin(1e6 * u))"})
ROUGH = {"model": {"formula": "x * sin(1e6 * u)"}, "risk": {"measure": "expectation"}}
# Its constraints get every verdict.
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
