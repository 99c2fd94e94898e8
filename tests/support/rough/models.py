"""Random simulators from textbook descriptions. Each takes a row of x and a seed for each run.

The engine was developed on FIRST. SECOND was written once it was finished.
"""

from dataclasses import dataclass
from typing import Callable

import numpy as np

from tests.support.claims.cases import stated
from tests.support.claims.problem import Problem, Simulator, Truth
from tests.support.claims.worker import uniforms

JUDGING_SEEDS = (np.arange(20_000)[:, None] + 0.25) / 20_000


@dataclass
class Model:
    """The mean of `cost(x, seeds)` is to be least."""
    cost: Callable
    start: list
    lower: float
    upper: float
    budget: int

    def mean(self, x, seeds=JUDGING_SEEDS):
        return self.cost(np.tile(np.asarray(x, float), (len(seeds), 1)), seeds).mean()

    def problem(self, seed):
        spec = stated({"lower": self.lower, "upper": self.upper, "start": self.start}, [], "cost",
                      stop={"max_evaluations": self.budget}, seed=seed)
        simulator = Simulator(["cost"], lambda x, seeds: {"cost": self.cost(x, seeds)},
                              seeded=True, remote=bool(seed % 2))
        return Problem(spec, lambda x: Truth(self.mean(x)), np.nan, simulator=simulator)


def exponentials(seeds, count, stream=0):
    return -np.log(uniforms(seeds + stream, count))


def inventory(x, seeds, periods=60):
    """(s, S) with x = (s, S - s): exponential demand, backorders, and orders that take 0 to 5
    periods. An order costs 36 and 2 a unit; a unit held costs 1 a period, and one short 4."""
    demands = 100 * exponentials(seeds, periods)
    leads = (6 * uniforms(seeds + 1, periods)).astype(int)
    rows, due = np.arange(len(x)), np.zeros((len(x), periods + 7))
    stock, position, cost = x.sum(axis=1), x.sum(axis=1), 0
    for period in range(periods):
        stock = stock + due[:, period] - demands[:, period]
        position = position - demands[:, period]
        order = np.where(position < x[:, 0], x.sum(axis=1) - position, 0)
        due[rows, period + 1 + leads[:, period]] += order
        position = position + order
        cost = cost + 36 * (order > 0) + 2 * order + np.maximum(stock, -4 * stock)
    return cost / periods


def queue(x, seeds, customers=100):
    """M/M/1 with arrivals at rate 1.5: the share of customers who stay over 2, and a price on the
    rate of service x."""
    gaps, works = exponentials(seeds, customers) / 1.5, exponentials(seeds, customers, 1) / x
    stay, late = 0, 0
    for customer in range(customers):
        stay = np.maximum(stay - gaps[:, customer], 0) + works[:, customer]
        late = late + (stay > 2)
    return late / customers + 0.02 * x[:, 0] ** 2


ARCS = [(0, 1), (0, 2), (1, 2), (1, 3), (1, 5), (2, 5), (3, 4), (3, 6), (4, 5), (4, 7), (5, 8),
        (6, 7), (7, 8)]


def network(x, seeds):
    """The longest path through 13 activities with exponential times of means x, which cost 1/x."""
    times, reached = x * exponentials(seeds, len(ARCS)), np.zeros((len(x), 9))
    for arc, (tail, head) in enumerate(ARCS):
        reached[:, head] = np.maximum(reached[:, head], reached[:, tail] + times[:, arc])
    return reached[:, 8] + np.sum(1 / x, axis=1)


def routing(x, seeds, messages=120):
    """Each message goes to one of six links, with chances in proportion to x, and queues there.
    Slower links have lower tolls."""
    edges = np.cumsum(x, axis=1) / x.sum(axis=1, keepdims=True)
    links = (uniforms(seeds, messages)[:, :, None] > edges[:, None, :-1]).sum(axis=2)
    arrivals = np.cumsum(exponentials(seeds, messages, 1), axis=1)
    works = (1 + links) * (0.5 + uniforms(seeds + 2, messages))
    rows, free, cost = np.arange(len(x)), np.zeros(x.shape), 0
    for message, link in enumerate(links.T):
        free[rows, link] = np.maximum(free[rows, link], arrivals[:, message]) + works[:, message]
        cost = cost + free[rows, link] - arrivals[:, message] + 4 / (1 + link)
    return cost / messages


FIRST = {
    "inventory": Model(inventory, [900, 600], 0, 3000, 1000),
    "queue": Model(queue, [6], 0.5, 10, 1000),
    "network": Model(network, [8] * 13, 0.01, 100, 10_000),
    "routing": Model(routing, [1] * 6, 0.01, 10, 3000),
}
SECOND = {}
