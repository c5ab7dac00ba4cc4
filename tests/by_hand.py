"""Textbook formulas in SciPy alone, as an independent route to a design's figures."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import multivariate_normal, nct, norm, t

import coprimary as cp


def event_share(endpoint, n_c, n_t):
    if endpoint.p_event:
        return endpoint.p_event
    watched = endpoint.follow_up + endpoint.accrual * (np.arange(4000) + 0.5) / 4000
    control, treated = (
        1 - np.mean(0.5 ** (ratio * watched / endpoint.median_control))
        for ratio in (1, endpoint.hazard_ratio)
    )
    return (n_c * control + n_t * treated) / (n_c + n_t)


def schoenfeld(endpoint, events, level, ratio):
    distance = abs(math.log(endpoint.hazard_ratio / (endpoint.margin or 1)))
    return norm.cdf(
        distance * math.sqrt(events * ratio) / (1 + ratio) + norm.ppf(level)
    )


def arm_variances(e, n_c, n_t):
    if isinstance(e, cp.Continuous):
        return np.array([e.sd**2 / n_c, e.sd**2 / n_t])
    if isinstance(e, cp.Binary):
        return np.array(
            [p * (1 - p) / n for p, n in [(e.p_control, n_c), (e.p_treatment, n_t)]]
        )
    arms = [(e.rate_control, n_c), (e.rate_treatment, n_t)]
    return np.array([(1 / (rate * e.follow_up) + e.dispersion) / n for rate, n in arms])


def power(e, level, n_c, n_t, crossover=False):
    """Return one endpoint's power at a one-sided level."""
    if level <= 0:
        return 0.0
    if isinstance(e, cp.TimeToEvent):
        return schoenfeld(e, (n_c + n_t) * event_share(e, n_c, n_t), level, n_t / n_c)
    se = math.sqrt(arm_variances(e, n_c, n_t).sum() / (2 if crossover else 1))
    if isinstance(e, cp.Count):
        distance = abs(math.log(e.rate_treatment / e.rate_control / (e.margin or 1)))
        return norm.cdf(distance / se + norm.ppf(level))
    null = (e.margin or 0) * (-1 if e.better == "higher" else 1)
    if isinstance(e, cp.Continuous):
        shift, df = abs(e.delta - null) / se, n_c + n_t - 2
        if e.test == "z":
            return norm.cdf(shift + norm.ppf(level))
        return nct.sf(t.isf(level, df), df, shift)

    def deviance(p):
        arms = [(n_c, e.p_control, p), (n_t, e.p_treatment, p + null)]
        return -sum(
            n * (y * math.log(q) + (1 - y) * math.log(1 - q)) for n, y, q in arms
        )

    bounds = max(0, -null) + 1e-9, min(1, 1 - null) - 1e-9
    p = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-10}).x
    null_se = math.sqrt(p * (1 - p) / n_c + (p + null) * (1 - p - null) / n_t)
    return norm.cdf(
        (abs(e.p_treatment - e.p_control - null) + norm.ppf(level) * null_se) / se
    )


def benefit_correlation(first, second, corr, n_c, n_t):
    if isinstance(first, cp.TimeToEvent) or isinstance(second, cp.TimeToEvent):
        return corr
    a, b = (arm_variances(e, n_c, n_t) for e in (first, second))
    sign = 1 if first.direction == second.direction else -1
    return sign * corr * np.sqrt(a * b).sum() / math.sqrt(a.sum() * b.sum())


def chances(endpoints, levels, corr, n_c, n_t, crossover=False):
    """Return the chances of two endpoints, of which a winner passes its level to the other."""
    rho = benefit_correlation(*endpoints, corr, n_c, n_t)

    def both(p, q):
        if min(p, q) == 0:
            return 0
        return multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(norm.ppf([p, q]))

    first = [
        power(e, level, n_c, n_t, crossover) for e, level in zip(endpoints, levels)
    ]
    full = [power(e, sum(levels), n_c, n_t, crossover) for e in endpoints]
    together = both(*first)
    helped = [both(full[0], first[1]) - together, both(first[0], full[1]) - together]
    return {
        "each": first,
        "all": [together],
        "any": [sum(first) - together],
        "each, recycled": np.add(first, helped),
        "all, recycled": [together + sum(helped)],
    }


def patients_needed(endpoints, levels, corr, aim, targets, ratio=1, crossover=False):
    def spare(n):
        return np.min(
            np.subtract(
                chances(endpoints, levels, corr, n, ratio * n, crossover)[aim], targets
            )
        )

    n_c = math.ceil(brentq(spare, 5, 3000, xtol=1e-5))
    return n_c + math.ceil(ratio * n_c)
