"""Every problem of reliability by name: `problem("cantilever", seed=3).spec`.

An event may carry its probability, as in `linear@1e-9`; a design its budget, as in `column-box@40`;
and either a method, as in `column-box/gradient`. The seed is the job's, and also draws the
coefficients of a generated design.
"""

import dataclasses
from functools import partial

import numpy as np

from tests.support.reliability import awkward, cones, designs, events, systems, table
from tests.support.reliability.comparisons import COMPARISONS

FORMULAS = {**{name: partial(designs.as_problem, design)
               for name, design in designs.DESIGNS.items()}, **COMPARISONS}
SIMULATED = {f"{name}-worker": partial(designs.as_problem, design, simulated=True)
             for name, design in designs.DESIGNS.items()}
FLAWS = {"box": {}, "digits": {"digits": 5}, "noisy": {"noise": 1e-4}}
BOXES = {f"{name}-{kind}": partial(designs.as_problem, design, True, gradients=False, **flaws)
         for kind, flaws in FLAWS.items() for name, design in designs.DESIGNS.items()}
GENERATED = {
    **{f"var-{size}": partial(cones.least_value_at_risk, assets=size) for size in (10, 50)},
    **{f"shortfall-{size}": partial(cones.limited_shortfall, assets=size) for size in (10, 50)},
    **{f"cone-1e-{n}": partial(cones.production, allowed=10.0 ** -n) for n in (1, 3, 5, 8)},
    "cone-index": partial(cones.production, allowed=1e-4, spelling=cones.as_index),
    "cone-quantile": partial(cones.production, allowed=1e-4, spelling=cones.as_quantile_measure),
    "cone-probability": partial(cones.production, allowed=1e-4,
                                spelling=cones.as_probability_measure),
    "beside-cvar": cones.beside_cvar,
    "joint": systems.joint,
    "joint-units": partial(systems.joint, unit_ratio=1e6),
    "redundant": systems.redundant,
    "budget": systems.safest_within_budget,
    **{f"priced-1e-{n}": lambda rng, n=n: systems.priced(rng, 10.0 ** -n) for n in (2, 4, 6)},
    "priced-several": lambda rng: systems.priced(rng, 1e-2, 1e-4, 1e-6),
    "band": awkward.tolerance_band,
    "payloads": awkward.payloads,
    "assured-profit": awkward.assured_profit,
    "curved-50": awkward.curved,
    "failing-start": partial(awkward.beam, start=0.2),
    "safe-start": partial(awkward.beam, start=50),
    "beyond-cvar": awkward.beyond_cvar,
    "concave": awkward.concave_quantile,
    "table": table.supply,
}
NAMES = [*FORMULAS, *SIMULATED, *BOXES, *events.EVENTS, *GENERATED]


def problem(name, seed=0):
    name, _, method = name.partition("/")
    stem, _, figure = name.partition("@")
    if stem in events.EVENTS:
        made = events.as_problem(stem, float(figure or events.PROBABILITY))
    elif stem in GENERATED:
        made = GENERATED[stem](np.random.default_rng(seed))
    else:
        made = {**FORMULAS, **SIMULATED, **BOXES}[stem]()
    if figure and stem not in events.EVENTS:
        made.spec = {**made.spec, "stop": {"max_evaluations": int(figure)}}
    if method:
        made.spec = {**made.spec, "solver": {"method": method}}
    return dataclasses.replace(made, spec={"name": f"{name}:{seed}", **made.spec, "seed": seed})
