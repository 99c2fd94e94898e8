"""Prints prices.csv: two years of daily prices of eight invented companies.

Returns share a market factor, and every shock has heavy tails (Student's t, 4 degrees of freedom).
"""

import math
import random
from datetime import date, timedelta

DAYS = 505
# Daily drift, exposure to the market, and the daily spread of the company's own shocks.
COMPANIES = {
    "BANK": (0.0004, 1.2, 0.009), "CHIP": (0.0011, 1.5, 0.016), "FOOD": (0.0003, 0.6, 0.008),
    "GRID": (0.0003, 0.4, 0.006), "MINE": (0.0006, 1.1, 0.017), "PILL": (0.0007, 0.7, 0.012),
    "SOFT": (0.0009, 1.3, 0.013), "WATER": (0.0002, 0.3, 0.007),
}


def shock(generator: random.Random) -> float:
    """Of mean 0 and variance 1."""
    return generator.gauss(0, 1) / math.sqrt(generator.gammavariate(2, 1))


def main() -> None:
    generator = random.Random(3)
    prices = [100.0] * len(COMPANIES)
    day = date(2023, 1, 2)
    print("Date", *COMPANIES, sep=",")
    for _ in range(DAYS):
        print(day, *(f"{price:.2f}" for price in prices), sep=",")
        market = 0.008 * shock(generator)
        prices = [price * (1 + drift + exposure * market + spread * shock(generator))
                  for price, (drift, exposure, spread) in zip(prices, COMPANIES.values())]
        day += timedelta(days=3 if day.weekday() == 4 else 1)


if __name__ == "__main__":
    main()
