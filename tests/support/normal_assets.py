"""Long-only least CVaR of normal returns, which is the mean plus a multiple of the deviation."""

import numpy as np
from scipy import stats

LEVEL = 0.95
MULTIPLE = stats.norm.pdf(stats.norm.ppf(LEVEL)) / (1 - LEVEL)


def onto_simplex(point):
    falling = np.sort(point)[::-1]
    shifts = (np.cumsum(falling) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - shifts[falling > shifts][-1], 0)


class NormalAssets:
    """With no common factors the assets are independent."""

    def __init__(self, n, factors=5, seed=1):
        random = np.random.default_rng(seed)
        self.mean, self.own = random.uniform(0, 0.1, n), random.uniform(0.05, 0.3, n)
        loadings = random.normal(0, 0.05, (n, factors)) + 0.1 * (np.arange(factors) == 0)
        self.factors, self.covariance = factors, loadings @ loadings.T + np.diag(self.own**2)

    def value(self, w):
        return -self.mean @ w + MULTIPLE * np.sqrt(w @ self.covariance @ w)

    def optimum(self, steps=3000):
        """By accelerated projected gradients."""
        stiffness = MULTIPLE * np.linalg.eigvalsh(self.covariance)[-1]
        w = ahead = np.full(len(self.mean), 1 / len(self.mean))
        for step in range(steps):
            pull = self.covariance @ ahead
            deviation = np.sqrt(ahead @ pull)
            moved = onto_simplex(ahead + (deviation * self.mean - MULTIPLE * pull) / stiffness)
            w, ahead = moved, moved + step / (step + 3) * (moved - w)
        return self.value(w)

    def spec(self):
        law = ({"distribution": "multivariate_normal", "covariance": self.covariance.tolist()}
               if self.factors else {"distribution": "normal", "std": self.own.tolist()})
        return {"variables": [{"name": "w", "size": len(self.mean), "lower": 0}],
                "uncertainty": [{"name": "r", "mean": self.mean.tolist(), **law}],
                "objective": {"model": {"formula": "-r @ w"},
                              "risk": {"measure": "cvar", "level": LEVEL}},
                "constraints": [{"type": "linear", "coefficients": 1, "equals": 1}]}
