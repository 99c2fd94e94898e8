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


def replacement(x, seeds, horizon=40):
    """A part with a Weibull life is replaced when it fails, for 5, or at the age x, for 1."""
    lives = 4 * exponentials(seeds, 120) ** (1 / 3)
    within = np.cumsum(np.minimum(lives, x), axis=1) < horizon
    return np.sum(within * np.where(lives < x, 5, 1), axis=1) / horizon


def ambulances(x, seeds, calls=40):
    """Two bases in a square town, x = their coordinates. A call gets the ambulance that can be
    there first, which is then busy for a while. The cost is the share of calls reached late."""
    places = np.sqrt(uniforms(seeds, 2 * calls)).reshape(-1, calls, 2) * [20, 14]
    times = np.cumsum(60 * exponentials(seeds, calls, 1), axis=1)
    busy = 15 + 10 * exponentials(seeds, calls, 2)
    rows, free, late = np.arange(len(x)), np.zeros((len(x), 2)), 0
    for call in range(calls):
        drives = np.abs(x.reshape(-1, 2, 2) - places[:, call, None]).sum(axis=2)
        reached = np.maximum(free, times[:, call, None]) + drives
        sent = reached.argmin(axis=1)
        late = late + (reached[rows, sent] > times[:, call] + 8)
        free[rows, sent] = reached[rows, sent] + busy[:, call]
    return late / calls


def appointments(x, seeds):
    """Gaps x between eleven patients, of whom a tenth stay away. Waiting costs 1 a minute, the
    doctor's day 2, and each patient who waits over 20 minutes complains, for 30."""
    visits = 15 * exponentials(seeds, 11) ** 0.7 * (uniforms(seeds + 1, 11) > 0.1)
    wait, cost = 0, 0
    for patient in range(10):
        wait = np.maximum(wait + visits[:, patient] - x[:, patient], 0)
        cost = cost + wait + 30 * (wait > 20)
    return cost + 2 * (x.sum(axis=1) + wait)


def assortment(x, seeds, customers=300):
    """A shop stocks whole numbers of twenty products. A customer who finds one sold out tries the
    next on the shelf. Prices run from 6 to 12, and each unit costs 4."""
    prices, tastes = np.linspace(6, 12, 20), np.cumsum(np.linspace(3, 1, 20)) / 40
    wishes = np.searchsorted(tastes, uniforms(seeds, customers)).clip(max=19)
    counts = customers * (0.4 + 0.6 * uniforms(seeds + 1, 1)[:, 0])
    rows, stock = np.arange(len(x)), np.round(x)
    cost = 4 * stock.sum(axis=1)
    for customer, wish in enumerate(wishes.T):
        taken = np.where(stock[rows, wish] > 0, wish, (wish + 1) % 20)
        sold = (stock[rows, taken] > 0) & (customer < counts)
        stock[rows, taken] -= sold
        cost = cost - sold * prices[taken]
    return cost


FIRST = {
    "inventory": Model(inventory, [900, 600], 0, 3000, 1000),
    "queue": Model(queue, [6], 0.5, 10, 1000),
    "network": Model(network, [8] * 13, 0.01, 100, 10_000),
    "routing": Model(routing, [1] * 6, 0.01, 10, 3000),
}
SECOND = {
    "replacement": Model(replacement, [8], 0.5, 20, 1000),
    "ambulances": Model(ambulances, [6, 6, 8, 5], 0, 20, 2000),
    "appointments": Model(appointments, [8] * 10, 0, 60, 5000),
    "assortment": Model(assortment, [25] * 20, 0, 60, 10_000),
}
