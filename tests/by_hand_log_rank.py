"""The log-rank statistic's mean and spread, by the delta method on a life table."""

import math
from functools import cache

import by_hand
import numpy as np
from scipy.optimize import brentq

INTERVALS = 200


def life_table(e, date, ratio):
    """Return the share of patients in each cell, by arm, event or censoring, and interval."""
    edges = np.linspace(0, date, INTERVALS + 1)
    hazards = np.array([[1], [e.hazard_ratio]]) * math.log(2) / (e.median_control or 1)
    alive = np.exp(-hazards * edges)

    def watched(time):
        return np.minimum((date - time) / e.accrual, 1) if e.accrual else 1

    events = -np.diff(alive) * watched((edges[1:] + edges[:-1]) / 2)
    # A last interval holds those who are watched to the end without an event.
    leaving = -np.diff(alive * watched(edges), append=0)
    events = np.pad(events, [(0, 0), (0, 1)])
    arms = np.array([1, ratio]) / (1 + ratio)
    return np.stack([events, leaving - events], axis=1) * arms[:, None, None]


def statistic(tables, null):
    """Return the score statistic of each life table, for a hazard ratio under the null."""
    leaving = tables.sum(axis=-2)
    at_risk = leaving[..., ::-1].cumsum(axis=-1)[..., ::-1] - leaving / 2
    control, treated = at_risk[..., 0, :-1], null * at_risk[..., 1, :-1]
    share, events = treated / (control + treated), tables[..., 0, :-1]
    score = events[..., 1, :] - share * events.sum(axis=-2)
    variance = share * (1 - share) * events.sum(axis=-2)
    return score.sum(axis=-1) / np.sqrt(variance.sum(axis=-1))


@cache
def mean_and_sd(e, fraction, ratio, is_event_driven):
    """Return the statistic's mean per root patient, and its SD, at a fraction of the events."""
    null, share = e.margin or 1, fraction * by_hand.event_share(e, 1, ratio)
    date = brentq(lambda at: life_table(e, at, ratio)[:, 0].sum() - share, 1e-6, 100)
    table = life_table(e, date, ratio)
    mean = statistic(table, null)
    # A small imaginary step in each cell gives the effect of one more patient there.
    steps = 1e-20j * np.eye(table.size).reshape(-1, *table.shape)
    influence = 1e20 * statistic(table + steps, null).imag.reshape(table.shape)
    if is_event_driven:  # then one more event also brings the analysis forward
        later = life_table(e, date * (1 + 1e-6), ratio)
        influence[:, 0] -= (statistic(later, null) - mean) / (later - table)[:, 0].sum()
    variance = sum(
        (cells * own**2).sum() - (cells * own).sum() ** 2 / cells.sum()
        for cells, own in zip(table, influence)
    )
    return abs(mean), math.sqrt(variance)
