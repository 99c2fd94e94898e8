"""When should a second clerk open, and for how long? A discrete-event simulation of one day."""

import math
import random
from typing import Dict

import tailopt


def day(opens: float, hours: float, seed: int) -> Dict[str, float]:
    """Customers come from 9 to 17, most of them around 12:30, and are served in turn."""
    dice = random.Random(seed)
    clock, longest = 9.0, 0.0
    free = [9.0, opens]  # when each clerk can next begin
    while (clock := clock + dice.expovariate(24)) < 17:
        # Both numbers are drawn for every arrival, so that designs are compared on the same day.
        chance, service = dice.random(), dice.expovariate(15)
        if chance > 0.25 + 0.75 * math.exp(-((clock - 12.5) / 1.2) ** 2):
            continue
        begins = [max(clock, each) for each in free]
        clerk = 1 if begins[1] < min(begins[0], opens + hours) else 0
        free[clerk] = begins[clerk] + service
        longest = max(longest, begins[clerk] - clock)
    return {"longest_wait": 60 * longest}


if __name__ == "__main__":
    job = tailopt.optimize(
        day,
        variables=[{"name": "opens", "lower": 9, "upper": 16, "start": 10},
                   {"name": "hours", "lower": 0, "upper": 8, "start": 2}],
        objective="longest_wait + 5 * hours",
        risk={"measure": "cvar", "level": 0.9},
    )
    print(job.result.variables, job.result.objective)
