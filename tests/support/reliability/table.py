"""A chance limit on a table of scenarios. The optimum is from a mixed-integer program."""

import numpy as np
from scipy import optimize

from tests.support.reliability.problem import Chance, Problem, block, spec_of, term, variable

ROWS, SOURCES, FAILING_ROWS = 200, 4, 10
ROUNDING = 1e-6  # by which a row may fall short and still hold


def _cheapest(price, rows):
    return optimize.linprog(price, -rows, -np.ones(len(rows)), bounds=(0, 10)).x


def _rows_to_keep(price, rows):
    """A binary variable excuses each row, by as much as it can fall short at a feasible x."""
    least = np.sort((rows[:, None] / rows).min(axis=2), axis=1)[:, -FAILING_ROWS - 1]
    excuses = np.r_[np.zeros(SOURCES), np.ones(ROWS)]
    covered = optimize.LinearConstraint(np.hstack([rows, np.diag(np.maximum(1 - least, 0))]), lb=1)
    best = optimize.milp(np.r_[price, np.zeros(ROWS)], integrality=excuses,
                         constraints=[covered, optimize.LinearConstraint(excuses, ub=FAILING_ROWS)],
                         bounds=optimize.Bounds(0, 10 - 9 * excuses), options={"mip_rel_gap": 0})
    return rows[best.x[SOURCES:] < 0.5]


def supply(rng):
    """The cheapest mix of sources that covers the demand in 95% of the rows.

    The local optimum below an x is the cheapest mix that covers the rows which x covers.
    """
    rows, price = rng.lognormal(0, 0.4, (ROWS, SOURCES)).round(4), rng.uniform(0.8, 1.2, SOURCES)
    allowed = FAILING_ROWS / ROWS

    def covered(x):
        return rows @ x >= 1 - ROUNDING

    spec = spec_of([variable("x", 0, 10, 1, SOURCES)], [block("output", "scenarios", rows=rows)],
                   term("price @ x", {"price": price}),
                   [term("output @ x", min=1, failure_probability=allowed)])
    return Problem(spec, lambda x: price @ x, [Chance(allowed, lambda x: np.mean(~covered(x)))],
                   _cheapest(price, _rows_to_keep(price, rows)),
                   lambda x: _cheapest(price, rows[covered(x)]))
