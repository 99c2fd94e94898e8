"""Portfolio problems on a table of scenarios: as a job spec, and as a linear program for HiGHS."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, sparse, special


def draw_returns(random, count, assets):
    """Daily returns with heavy tails and one common factor."""
    market = 0.01 * random.standard_t(5, (count, 1)) * random.uniform(0.5, 1.5, assets)
    own = random.standard_t(5, (count, assets)) * random.uniform(0.005, 0.02, assets)
    return market + own + random.uniform(0, 0.002, assets)


def cvar(level):
    return {"measure": "cvar", "level": level}


MEAN = {"measure": "expectation"}


def parts(risk):
    return risk.get("terms", [{**risk, "share": 1}])


def risk_of(risk, losses, p):
    """Any measure of losses with probabilities p, straight from its definition."""
    losses, p = losses[p > 0], p[p > 0]
    mean, kind = p @ losses, risk["measure"]
    if kind == "mixture":
        return sum(term["share"] * risk_of(term, losses, p) for term in risk["terms"])
    if kind == "cvar":
        order = np.argsort(-losses)
        tail = np.diff(np.minimum(np.cumsum(p[order]), 1 - risk["level"]), prepend=0)
        return tail @ losses[order] / tail.sum()
    if kind == "entropic":
        return special.logsumexp(risk["aversion"] * losses, b=p) / risk["aversion"]
    if kind == "evar":
        def bound(log_heat):
            heat = np.exp(log_heat)
            return heat * (special.logsumexp(losses / heat, b=p) - np.log(1 - risk["level"]))
        return optimize.minimize_scalar(bound, bounds=(-35, 5), options={"xatol": 1e-9}).fun
    if kind == "expectation":
        return mean
    deviations = losses - mean if kind == "mean_std" else np.maximum(losses - mean, 0)
    return mean + risk["weight"] * np.sqrt(p @ deviations**2)


@dataclass
class Portfolio:
    """Weights sum to 1. `rows` are (coefficients, min, max), and `limits` are (risk, max)."""

    returns: np.ndarray
    risk: dict
    weights: np.ndarray = None
    lower: object = 0.0
    upper: object = np.inf
    rows: list = field(default_factory=list)
    limits: list = field(default_factory=list)

    def __post_init__(self):
        count, self.n = self.returns.shape
        weights = np.ones(count) if self.weights is None else self.weights
        self.p = weights / weights.sum()
        self.lower, self.upper = (np.broadcast_to(b, self.n) for b in (self.lower, self.upper))
        self.all_rows = [(np.ones(self.n), 1, 1), *self.rows]

    def value(self, x, risk=None):
        return risk_of(risk or self.risk, -self.returns @ x, self.p)

    def violation(self, x):
        rows = [max(low - row @ x, row @ x - high) for row, low, high in self.all_rows]
        return max(*rows, *(self.lower - x), *(x - self.upper))

    def spec(self, dataset=None):
        table = {"dataset": dataset} if dataset else {"rows": self.returns.tolist()}
        if self.weights is not None:
            table["weights"] = self.weights.tolist()
        model = {"type": "portfolio"}
        rows = [{"type": "linear", "coefficients": row.tolist(),
                 **({"equals": low} if low == high else finite(min=low, max=high))}
                for row, low, high in self.all_rows]
        limits = [{"type": "model", "model": model, "risk": risk, "max": most}
                  for risk, most in self.limits]
        bounds = finite(lower=self.lower.tolist(), upper=self.upper.tolist())
        return {"variables": [{"name": "w", "size": self.n, **bounds}],
                "uncertainty": [{"name": "r", "distribution": "scenarios", **table}],
                "objective": {"model": model, "risk": self.risk},
                "constraints": rows + limits}

    def highs(self, **options):
        """The optimum and the limits' multipliers, for mixtures of the mean and CVaR."""
        unit = np.abs(self.returns).mean()
        losses, count = -self.returns / unit, len(self.p)
        risks = [self.risk] + [risk for risk, _ in self.limits]
        tails = [(k, part) for k, risk in enumerate(risks) for part in parts(risk)
                 if part["measure"] == "cvar"]
        # The columns are x, then for each CVaR its threshold and an excess for each scenario.
        extra = len(tails) * (1 + count)
        costs = np.zeros((len(risks), self.n + extra))
        for k, risk in enumerate(risks):
            neutral = sum(part["share"] for part in parts(risk) if part["measure"] != "cvar")
            costs[k, :self.n] = neutral * self.p @ losses
        for place, (k, part) in enumerate(tails):
            first = self.n + place * (1 + count)
            costs[k, first:first + 1 + count] = part["share"] * np.append(
                1, self.p / (1 - part["level"]))
        sides = [(sign * row, sign * side) for row, low, high in self.all_rows
                 for sign, side in ((1, high), (-1, low)) if np.isfinite(side)]
        blocks = [costs[1:], np.pad([row for row, _ in sides], ((0, 0), (0, extra)))]
        if tails:
            excess = sparse.hstack([-np.ones((count, 1)), -sparse.identity(count)])
            blocks.append(sparse.hstack([np.tile(losses, (len(tails), 1)),
                                         sparse.block_diag([excess] * len(tails))]))
        right = [most / unit for _, most in self.limits] + [side for _, side in sides]
        solution = optimize.linprog(
            costs[0], sparse.vstack([sparse.csr_matrix(block) for block in blocks]),
            right + [0] * (len(tails) * count), method="highs", options=options,
            bounds=[*zip(self.lower, self.upper),
                    *([(None, None)] + [(0, None)] * count) * len(tails)])
        assert solution.status == 0, solution.message
        return unit * solution.fun, -solution.ineqlin.marginals[:len(self.limits)]


def finite(**fields):
    return {name: value for name, value in fields.items() if np.all(np.isfinite(value))}
