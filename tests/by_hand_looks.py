"""Bounds and powers of a trial with looks, from the definitions and by quadrature."""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import by_hand
import by_hand_log_rank
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import coprimary as cp

SPENT = {
    "obrien_fleming": lambda a, t, _: 2 * ndtr(ndtri(a / 2) / math.sqrt(t)),
    "pocock": lambda a, t, _: a * math.log(1 + (math.e - 1) * t),
    "hwang_shih_decani": lambda a, t, g: a * math.expm1(-g * t) / math.expm1(-g),
    "kim_demets": lambda a, t, power: a * t**power,
}


class Plan(NamedTuple):
    """An endpoint's analyses, from 1, its fractions, and the `Looks` that they were read from."""

    analyses: tuple = (1,)
    fractions: tuple = (1,)
    given: cp.Looks = cp.Looks([1])

    def spent(self, level, look):
        time = (self.given.spending_times or self.fractions)[look]
        return SPENT[self.given.spending](level, time, self.given.parameter)


def plans_of(endpoints, looks, n_c, n_t):
    """Line up the looks: fractions by position, times by time, and the rest at the end."""
    each = looks if isinstance(looks, list) else [looks] * len(endpoints)
    dates = sorted({date for own in each if own for date in own.times or ()})
    plans = {}
    for i, (e, own) in enumerate(zip(endpoints, each)):
        if own and own.times:
            shares = [by_hand.event_share(e, n_c, n_t, date) for date in own.times]
            analyses = tuple(dates.index(date) + 1 for date in own.times)
            plans[i] = Plan(analyses, tuple(x / shares[-1] for x in shares), own)
        elif own:
            held = {at: x for at, x in enumerate(own.fractions, start=1) if x}
            plans[i] = Plan(tuple(held), tuple(held.values()), own)
    last = max((plan.analyses[-1] for plan in plans.values()), default=1)
    return [plans.get(i, Plan((last,))) for i in range(len(endpoints))]


def overlap(fractions):
    """Return the correlation of a Brownian motion's standardised values."""
    t = np.array(fractions)
    return np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))


@cache
def nominal_levels(plan, level):
    """Return the one-sided p-value bounds at which each look spends what it should."""
    if level == 0 or len(plan.fractions) == 1:
        return [level] * len(plan.fractions)
    bounds = [-ndtri(plan.spent(level, 0))]

    def overspent(z):
        look = len(bounds)
        signs = np.array([1] * look + [-1])
        corr = overlap(plan.fractions[: look + 1]) * np.outer(signs, signs)
        due = plan.spent(level, look) - plan.spent(level, look - 1)
        return by_hand.below([*bounds, -z], corr) - due

    for _ in plan.fractions[1:]:
        bounds.append(brentq(overspent, 0, 10, xtol=1e-10))
    return ndtr(np.negative(bounds)).tolist()


def probits(e, plan, level, n_c, n_t, crossover):
    """Return the normal quantile of the chance of crossing each look's bound, taken alone."""
    return ndtri(
        [
            by_hand.power(e, p, t * n_c, t * n_t, crossover)
            for p, t in zip(nominal_levels(plan, level), plan.fractions)
        ]
    )


def power_by_look(quantiles, plan):
    corr = overlap(plan.fractions)
    return [
        1 - by_hand.below(-quantiles[:k], corr[:k, :k])
        for k in range(1, len(quantiles) + 1)
    ]


def direct_log_rank_power(e, plan, level, n_c, n_t, is_event_driven):
    quantiles = []
    for p, t in zip(nominal_levels(plan, level), plan.fractions):
        mean, sd = by_hand_log_rank.mean_and_sd(e, t, n_t / n_c, is_event_driven)
        quantiles.append((mean * math.sqrt(n_c + n_t) + ndtri(p)) / sd)
    return power_by_look(np.array(quantiles), plan)[-1]


def winners(grades, plans, look_back, all_must_win):
    """Run the trial. A look's grade is 0 if it crosses at the first level, 1 if only at alpha."""
    won = [False, False]
    for analysis in range(1, max(plan.analyses[-1] for plan in plans) + 1):
        best = []
        for own, plan in zip(grades, plans):
            so_far = [2, *(g for g, at in zip(own, plan.analyses) if at <= analysis)]
            best.append(min(so_far) if look_back else so_far[-1])
        if all_must_win:
            won = [won[0] or best == [0, 0]] * 2
        else:
            for i in (0, 1, 0):
                won[i] = won[i] or best[i] <= won[1 - i]
    return won


def chance(aim, endpoints, plans, levels, corr, size, look_back, all_must_win):
    """Return a power of two endpoints, by running the trial on every way the looks can fall.

    `aim` is a key of `by_hand.chances`, and `size` is n_c, n_t and whether it is a crossover.
    """
    cuts = []
    for e, plan, level in zip(endpoints, plans, levels):
        reached = [level, sum(levels)] if "recycled" in aim else [level]
        cuts += np.transpose([probits(e, plan, a, *size) for a in reached]).tolist()
    whose = np.repeat([0, 1], [len(plan.fractions) for plan in plans])
    rho = by_hand.benefit_correlation(*endpoints, corr, *size[:2])
    matrix = overlap(plans[0].fractions + plans[1].fractions)
    matrix *= np.where(whose[:, None] == whose, 1, rho)
    cells = np.reshape(
        [by_hand.below(at, matrix) for at in product(*([*c, np.inf] for c in cuts))],
        [len(reached) + 1] * len(cuts),
    )
    for axis in range(cells.ndim):
        cells = np.diff(cells, axis=axis, prepend=0)
    total = 0
    for cell, mass in np.ndenumerate(cells):
        grades = np.array(cell) * (1 if "recycled" in aim else 2)
        grades = [grades[whose == i].tolist() for i in (0, 1)]
        won = winners(grades, plans, look_back, all_must_win)
        counted = {"each": won, "all": [all(won)], "any": [any(won)]}
        total = total + mass * np.array(counted[aim.split(",")[0]])
    return total
