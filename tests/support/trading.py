"""Least CVaR under trading limits: as an analyst writes it, and split by hand for HiGHS."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from tests.support.scenarios import cvar, risk_of


@dataclass
class Rebalancing:
    """Weights sum to 1. They are long only unless there is a limit on gross leverage."""

    returns: np.ndarray
    held: np.ndarray
    turnover: float = None
    costs: np.ndarray = None
    leverage: float = None
    level: float = 0.95

    def value(self, w):
        count = len(self.returns)
        paid = 0 if self.costs is None else self.costs @ np.abs(w - self.held)
        return risk_of(cvar(self.level), -self.returns @ w, np.full(count, 1 / count)) + paid

    def violation(self, w):
        return max(abs(w.sum() - 1),
                   np.abs(w - self.held).sum() - (self.turnover or np.inf),
                   np.abs(w).sum() - self.leverage if self.leverage else -w.min())

    def spec(self, dataset=None):
        def model(formula, **constants):
            return {"formula": formula, "constants": constants}

        held = self.held.tolist()
        objective = model("-r @ w") if self.costs is None else model(
            "-r @ w + c @ abs(w - held)", held=held, c=self.costs.tolist())
        limits = [{"type": "linear", "coefficients": [1] * len(held), "equals": 1}]
        if self.turnover:
            limits.append({"model": model("sum(abs(w - held))", held=held), "max": self.turnover})
        if self.leverage:
            limits.append({"model": model("norm(w, 1)"), "max": self.leverage})
        table = {"dataset": dataset} if dataset else {"rows": self.returns.tolist()}
        return {"variables": [{"name": "w", "size": len(held),
                               **({} if self.leverage else {"lower": 0})}],
                "uncertainty": [{"name": "r", "distribution": "scenarios", **table}],
                "objective": {"model": objective, "risk": cvar(self.level)},
                "constraints": limits}

    def program(self):
        """The arguments of linprog. The columns are w, the threshold, an excess for each scenario,
        and then the positive and negative parts of w - held and of w, where they are needed."""
        (count, n), eye = self.returns.shape, sparse.identity(len(self.held))
        splits = [(self.held, self.costs, self.turnover)] * (
            self.costs is not None or self.turnover is not None)
        splits += [(np.zeros(n), None, self.leverage)] * (self.leverage is not None)
        first, width = n + 1 + count, n + 1 + count + 2 * n * len(splits)

        def widened(*blocks):
            """Each block is (its first column, its matrix)."""
            return sum(sparse.csr_matrix(block) @ sparse.eye(block.shape[1], width, at)
                       for at, block in blocks)

        prices = np.zeros(width)
        prices[n:first] = np.append(1, np.full(count, 1 / count / (1 - self.level)))
        below = [widened((0, -self.returns), (n, -np.ones((count, 1))),
                         (n + 1, -sparse.identity(count)))]
        equal, sides, levels = [widened((0, np.ones((1, n))))], [0] * count, [1]
        for k, (origin, costs, most) in enumerate(splits):
            at = first + 2 * n * k
            equal.append(widened((0, eye), (at, -eye), (at + n, eye)))
            levels.extend(origin)
            prices[at:at + 2 * n] = 0 if costs is None else np.tile(costs, 2)
            if most is not None:
                below.append(widened((at, np.ones((1, 2 * n)))))
                sides.append(most)
        free = [(None if self.leverage else 0, None)] * n + [(None, None)]
        return {"c": prices, "A_ub": sparse.vstack(below), "b_ub": sides,
                "A_eq": sparse.vstack(equal), "b_eq": levels,
                "bounds": free + [(0, None)] * (width - n - 1)}

    def highs(self, **options):
        solution = optimize.linprog(**self.program(), method="highs", options=options)
        assert solution.status == 0, solution.message
        return solution


def usual_cases(random, returns):
    n = returns.shape[1]
    held = random.dirichlet(np.full(n, 2.0))
    costs = random.uniform(0.0005, 0.003, n)
    return {"turnover": Rebalancing(returns, held, turnover=0.3),
            "transaction costs": Rebalancing(returns, held, costs=costs),
            "gross leverage": Rebalancing(returns, held, leverage=1.6),
            "all three": Rebalancing(returns, held, 0.9, costs, 1.2)}
