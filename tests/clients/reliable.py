"""A job whose failure probabilities and drivers have closed forms."""

from scipy import stats

# The logarithm of load / strength is normal, with mean -0.75 and standard deviation 0.25.
INDEX = 3
PROBABILITY = stats.norm.sf(INDEX)
SHARES = {"load": 0.64, "strength": 0.36}
NAME = "<i>yield</i>"
TIE = {
    "task": "evaluate",
    "variables": [{"name": "area", "start": 1}],
    "uncertainty": [{"name": "strength", "distribution": "lognormal", "mu": 5.75, "sigma": 0.15},
                    {"name": "load", "distribution": "lognormal", "mu": 5, "sigma": 0.2}],
    "objective": {"model": {"formula": "load"}, "risk": {"measure": "quantile", "level": 0.9}},
    "constraints": [
        {"name": "size", "coefficients": 1, "max": 2},
        {"name": NAME, "model": {"formula": "load / (area * strength)"}, "max": 1,
         "reliability_index": 2.5},
        {"name": "never", "model": {"formula": "sin(load)"}, "max": 2, "failure_probability": 0.01},
    ],
    "validation": {"samples": 20000},
}
