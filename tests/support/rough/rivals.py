"""Standard solvers for a `Model`. Each gives its answers on some seeds, at each setting."""

from itertools import product

import nlopt
import numpy as np
from scipy import optimize

SIZES = (3, 10, 30, 100)


def _sizes(model):
    return [size for size in SIZES if model.budget // size > 2 * len(model.start) + 2]


def _fixed_sample(model, size, seed):
    seeds = np.random.default_rng(seed).random((size, 1))
    return lambda x, *_: float(model.mean(x, seeds))


def _first_steps(model):
    return 0.3 * np.maximum(np.abs(model.start), 1e-2 * (model.upper - model.lower))


def nelder_mead(model, seeds):
    def solve(size, seed):
        start, steps = np.array(model.start, float), _first_steps(model)
        steps = np.where(start + steps > model.upper, -steps, steps)
        options = {"maxfev": model.budget // size, "adaptive": len(start) > 2,
                   "initial_simplex": np.vstack([start, start + np.diag(steps)])}
        return optimize.minimize(_fixed_sample(model, size, seed), start, method="Nelder-Mead",
                                 bounds=[(model.lower, model.upper)] * len(start),
                                 options=options).x
    return [[solve(size, seed) for seed in seeds] for size in _sizes(model)]


def bobyqa(model, seeds):
    def solve(size, seed):
        mean, tried = _fixed_sample(model, size, seed), []

        def objective(x, _):
            tried.append((mean(x), list(x)))
            return tried[-1][0]

        solver = nlopt.opt(nlopt.LN_BOBYQA, len(model.start))
        solver.set_lower_bounds(model.lower)
        solver.set_upper_bounds(model.upper)
        solver.set_initial_step(_first_steps(model))
        solver.set_maxeval(model.budget // size)
        solver.set_min_objective(objective)
        try:
            solver.optimize(np.array(model.start, float))
        except nlopt.RoundoffLimited:
            pass
        return min(tried)[1]
    return [[solve(size, seed) for seed in seeds] for size in _sizes(model)]


def spsa(model, seeds, pairs=5):
    """Spall's gains, on common seeds. The grid is of the first move and of the perturbation."""
    grid = np.array(list(product((0.03, 0.1, 0.3, 1, 3), (0.1, 0.3, 1))))
    moves, widths = np.repeat(grid, len(seeds), axis=0).T[:, :, None]
    dice, scale = np.random.default_rng(seeds[0]), _first_steps(model)
    x, steps = np.tile(np.array(model.start, float), (len(moves), 1)), model.budget // (2 * pairs)

    def costs(points, draws):
        points = np.repeat(np.clip(points, model.lower, model.upper), pairs, axis=0)
        return model.cost(points, draws).reshape(-1, pairs).mean(axis=1, keepdims=True)

    first = 0
    for step in range(steps):
        signs, draws = dice.choice([-1, 1], x.shape), dice.random((len(x) * pairs, 1))
        width = widths / (step + 1) ** 0.101
        slope = (costs(x + width * scale * signs, draws)
                 - costs(x - width * scale * signs, draws)) / (2 * width) * signs
        first = first or np.abs(slope).mean()
        gain = moves * ((1 + steps / 10) / (step + 1 + steps / 10)) ** 0.602
        x = np.clip(x - scale * np.clip(gain * slope / first, -1, 1), model.lower, model.upper)
    return x.reshape(len(grid), len(seeds), -1)


RIVALS = {"Nelder-Mead": nelder_mead, "BOBYQA": bobyqa, "SPSA": spsa}
