"""The benchmark's columns, by title. Each gives its cell from a problem's outcomes."""

import numpy as np

from tests.support.reliability.examine import FAULTS


def count(kind):
    return lambda outcomes: sum(outcome.counts[kind] for outcome in outcomes)


def held(claim):
    def cell(outcomes):
        made = count(claim)(outcomes)
        return f"{count(f'{claim} held')(outcomes) / made:.0%}" if made else "-"
    return cell


def figure(summary, of, style):
    """Leaves out the outcomes that have no such figure."""
    def cell(outcomes):
        values = [value for value in map(of, outcomes) if not np.isnan(value)]
        return format(summary(values), style) if values else "-"
    return cell


def faults(outcomes):
    counts = {kind: count(kind)(outcomes) for kind in FAULTS}
    return ", ".join(f"{kind} {times}" for kind, times in counts.items() if times) or "0"


COLUMNS = {
    "Converged": held("converged"),
    "Met": held("limit"),
    "Worst cost": figure(max, lambda outcome: outcome.excess_cost, "+.3%"),
    "Worst p/limit": figure(max, lambda outcome: outcome.overshoot, ".3f"),
    "Good": figure(np.mean, lambda each: each.excess_cost <= 0.005 and each.overshoot <= 1.2,
                   ".0%"),
    "p covered": held("interval"),
    "Cost covered": held("objective interval"),
    "Evaluations": figure(np.median, lambda outcome: outcome.evaluations, ",.0f"),
    "Runs": figure(np.median, lambda outcome: outcome.evaluations + outcome.validation, ",.0f"),
    "Most runs": figure(max, lambda outcome: outcome.evaluations + outcome.validation, ",.0f"),
    "Seconds": figure(np.median, lambda outcome: outcome.seconds, ".2f"),
    "Worst seconds": figure(max, lambda outcome: outcome.seconds, ".2f"),
    "Faults": faults,
    "Error": figure(np.median, lambda outcome: outcome.estimate.error, ".1%"),
    "Worst error": figure(max, lambda outcome: outcome.estimate.error, ".1%"),
    "Within 10%": figure(np.mean, lambda outcome: outcome.estimate.error <= 0.1, ".0%"),
    "Covered": figure(np.mean, lambda outcome: outcome.estimate.covers, ".0%"),
    "Width": figure(np.mean, lambda outcome: outcome.estimate.high - outcome.estimate.low, ".1%"),
}


def cells(titles, outcomes):
    return [COLUMNS[title](outcomes) for title in titles]
