"""Textbook formulas in SciPy alone, as an independent route to a design's figures."""

import copy
import math
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri
from scipy.stats import binom, chi, nct, t

import coprimary as cp

NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)
FAR = 6.5  # a normal variable goes beyond this with a chance of 4e-11


def below(limits, corr):
    """Return the chance that normal variables are all below their limits. Four is the most."""
    limits = np.asarray(limits, float)
    bounded = limits < np.inf
    if not bounded.any() or limits.min() == -np.inf:
        return float(not bounded.any())
    assert bounded.sum() <= 4
    root = np.linalg.cholesky(np.asarray(corr)[np.ix_(bounded, bounded)])
    # Integrate over one independent part after another, and keep the room left to the rest.
    room, mass = limits[bounded][:, None], np.ones(1)
    for i in range(len(root) - 1):
        half = (np.clip(room[0] / root[i, i], -FAR, FAR)[:, None] + FAR) / 2
        x = half * (NODES + 1) - FAR
        density = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
        mass = (mass[:, None] * half * WEIGHTS * density).ravel()
        room = room[1:, :, None] - root[i + 1 :, i, None, None] * x
        room = room.reshape(len(room), -1)
    return float(mass @ ndtr(room[0] / root[-1, -1]))


def event_share(endpoint, n_c, n_t, date=None):
    """Return the share of patients with an event by a date, or else by the end."""
    if endpoint.p_event:
        return endpoint.p_event
    date = endpoint.accrual + endpoint.follow_up if date is None else date
    watched = np.maximum(date - endpoint.accrual * (np.arange(4000) + 0.5) / 4000, 0)
    control, treated = (
        1 - np.mean(np.exp2(-ratio * watched / endpoint.median_control))
        for ratio in (1, endpoint.hazard_ratio)
    )
    return (n_c * control + n_t * treated) / (n_c + n_t)


def date_of(endpoint, fraction, n_c, n_t):
    """Return when a fraction of the final events is expected."""
    share = fraction * event_share(endpoint, n_c, n_t)
    return brentq(lambda date: event_share(endpoint, n_c, n_t, date) - share, 0, 500)


def schoenfeld(endpoint, events, level, ratio):
    distance = abs(math.log(endpoint.hazard_ratio / (endpoint.margin or 1)))
    return ndtr(distance * math.sqrt(events * ratio) / (1 + ratio) + ndtri(level))


def arm_variances(e, n_c, n_t):
    if isinstance(e, cp.LogNormal):
        return math.log(1 + e.cv**2) / np.array([n_c, n_t])
    if isinstance(e, cp.Continuous):
        return np.array([e.sd**2 / n_c, e.sd**2 / n_t])
    if isinstance(e, cp.Binary):
        return np.array(
            [p * (1 - p) / n for p, n in [(e.p_control, n_c), (e.p_treatment, n_t)]]
        )
    arms = [(e.rate_control, n_c), (e.rate_treatment, n_t)]
    return np.array([(1 / (rate * e.follow_up) + e.dispersion) / n for rate, n in arms])


def standard_error(e, n_c, n_t, crossover):
    return math.sqrt(arm_variances(e, n_c, n_t).sum() / (2 if crossover else 1))


def has_limits(e):
    return getattr(e, "lower_limit", None) is not None


def limits_in_errors(e, n_c, n_t, crossover):
    """Return how far each limit of equivalence is from the truth, in standard errors."""
    limits = np.array([e.lower_limit, e.upper_limit])
    is_ratio = isinstance(e, cp.LogNormal)
    distances = np.log(limits / e.mean_ratio) if is_ratio else limits - e.delta
    return distances / standard_error(e, n_c, n_t, crossover)


def two_one_sided_tests(e, level, n_c, n_t, crossover):
    """Return the exact power, by integrating over the estimate of the standard deviation."""
    low, high = limits_in_errors(e, n_c, n_t, crossover)
    if getattr(e, "test", "t") == "z":
        return max(ndtr(high + ndtri(level)) - ndtr(low - ndtri(level)), 0)
    df = n_c + n_t - 2
    slope = t.isf(level, df) / math.sqrt(df)
    least, most = chi.ppf([1e-12, 1 - 1e-12], df)
    half = max(min(most, (high - low) / (2 * slope)) - least, 0) / 2
    x = least + half * (NODES + 1)
    inside = ndtr(high - slope * x) - ndtr(low + slope * x)
    return half * WEIGHTS @ (inside * chi.pdf(x, df))


def null_difference(e):
    return (e.margin or 0) * (-1 if e.better == "higher" else 1)


def power(e, level, n_c, n_t, crossover=False):
    """Return one endpoint's power at a one-sided level."""
    if level <= 0:
        return 0.0
    if isinstance(e, cp.TimeToEvent):
        return schoenfeld(e, (n_c + n_t) * event_share(e, n_c, n_t), level, n_t / n_c)
    if has_limits(e):
        return two_one_sided_tests(e, level, n_c, n_t, crossover)
    se = standard_error(e, n_c, n_t, crossover)
    if isinstance(e, cp.Count):
        distance = abs(math.log(e.rate_treatment / e.rate_control / (e.margin or 1)))
        return ndtr(distance / se + ndtri(level))
    null = null_difference(e)
    if isinstance(e, cp.Continuous):
        shift, df = abs(e.delta - null) / se, n_c + n_t - 2
        if e.test == "z":
            return ndtr(shift + ndtri(level))
        return nct.sf(t.isf(level, df), df, shift)

    def deviance(p):
        arms = [(n_c, e.p_control, p), (n_t, e.p_treatment, p + null)]
        return -sum(
            n * (y * math.log(q) + (1 - y) * math.log(1 - q)) for n, y, q in arms
        )

    bounds = max(0, -null) + 1e-9, min(1, 1 - null) - 1e-9
    p = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-10}).x
    null_se = math.sqrt(p * (1 - p) / n_c + (p + null) * (1 - p - null) / n_t)
    return ndtr((abs(e.p_treatment - e.p_control - null) + ndtri(level) * null_se) / se)


def effect_at_bound(e, level, n_c, n_t, crossover=False):
    """Return the observed effect whose one-sided p-value is the level."""
    sign = 1 if e.direction == "higher" else -1
    if isinstance(e, cp.TimeToEvent):
        se = math.sqrt((1 / n_c + 1 / n_t) / event_share(e, n_c, n_t))
        return (e.margin or 1) * math.exp(-sign * ndtri(level) * se)
    if isinstance(e, cp.Continuous):
        bound = -ndtri(level) if e.test == "z" else t.isf(level, n_c + n_t - 2)
        return null_difference(e) + sign * bound * standard_error(
            e, n_c, n_t, crossover
        )

    def spare(**observed):
        """A normal test has a power of a half where the truth is on its bound."""
        seen = copy.copy(e)
        vars(seen).update(observed)
        return power(seen, level, n_c, n_t) - 0.5

    if isinstance(e, cp.Count):
        null = e.rate_control * (e.margin or 1)
        rate = brentq(lambda x: spare(rate_treatment=x), null, null * 8.0**sign)
        return rate / e.rate_control
    ends = e.p_control + null_difference(e), 0.5 + 0.4999 * sign
    return brentq(lambda x: spare(p_treatment=x), *ends) - e.p_control


def benefit_correlation(first, second, corr, n_c, n_t):
    if isinstance(first, cp.TimeToEvent) or isinstance(second, cp.TimeToEvent):
        return corr
    a, b = (arm_variances(e, n_c, n_t) for e in (first, second))
    sign = 1 if has_limits(first) or first.direction == second.direction else -1
    return sign * corr * np.sqrt(a * b).sum() / math.sqrt(a.sum() * b.sum())


def winning_range(e, level, n_c, n_t, crossover):
    """Return the values of a standard normal variable for which an endpoint wins."""
    if level > 0 and has_limits(e) and getattr(e, "test", "t") == "z":
        low, high = limits_in_errors(e, n_c, n_t, crossover)
        return low - ndtri(level), max(high + ndtri(level), low - ndtri(level))
    return -np.inf, ndtri(power(e, level, n_c, n_t, crossover))


def chances(endpoints, levels, corr, n_c, n_t, crossover=False, simes=False):
    """Return the chances of two endpoints, of which a winner passes its level to the other.

    For equivalence by t tests, the joint chances are right only if there is no correlation.
    """
    rho = benefit_correlation(*endpoints, corr, n_c, n_t)

    def chance(one, other=(-np.inf, np.inf)):
        return sum(
            (-1) ** (i + j) * below([one[i], other[j]], [[1, rho], [rho, 1]])
            for i, j in np.ndindex(2, 2)
        )

    first, full = (
        [winning_range(e, a, n_c, n_t, crossover) for e, a in zip(endpoints, each)]
        for each in (levels, [sum(levels)] * 2)
    )
    alone, together = [chance(own) for own in first], chance(*first)
    helped = [
        chance(full[0], first[1]) - together,
        chance(first[0], full[1]) - together,
    ]
    # The Simes test also rejects both if neither wins at first, but both are below alpha.
    gain = chance(*full) - together - sum(helped) if simes else 0
    return {
        "each": alone,
        "all": [together],
        "any": [sum(alone) - together],
        "each, recycled": np.add(alone, helped) + gain,
        "all, recycled": [together + sum(helped) + gain],
        "any, recycled": [sum(alone) - together + gain],
    }


def real_level(e, level, n_c, n_t):
    """Return how often the Farrington-Manning test rejects on its margin, over every result."""
    gap, x_c, x_t = null_difference(e), np.arange(n_c + 1)[:, None], np.arange(n_t + 1)
    p_c, p_t, r = x_c / n_c, x_t / n_t, n_c / n_t
    # Their cubic for the treated proportion under the null.
    a, b = 1 + r, -(1 + r + p_t + r * p_c + gap * (r + 2))
    c, d = gap**2 + gap * (2 * p_t + r + 1) + p_t + r * p_c, -p_t * gap * (1 + gap)
    v = b**3 / (3 * a) ** 3 - b * c / (6 * a**2) + d / (2 * a)
    u = np.copysign(np.sqrt(b**2 / (3 * a) ** 2 - c / (3 * a)), v)
    w = (np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3
    q = np.clip(2 * u * np.cos(w) - b / (3 * a), max(gap, 0), min(1 + gap, 1))
    error = np.sqrt(q * (1 - q) / n_t + (q - gap) * (1 - q + gap) / n_c)
    wins = p_t - p_c - gap > -ndtri(level) * error
    chances = binom.pmf(x_c, n_c, e.p_control) * binom.pmf(x_t, n_t, e.p_control + gap)
    return chances[wins].sum()


@cache
def null_log_ranks(n_c, n_t, events, trials=200_000):
    """Return the log-rank statistics of simulated trials with no effect, where fewer treated events is positive."""
    rng, treated, score, variance = np.random.default_rng(0), np.full(trials, n_t), 0, 0
    for at_risk in range(n_c + n_t, n_c + n_t - events, -1):
        share = treated / at_risk
        is_treated = rng.random(trials) < share
        score, variance = score + share - is_treated, variance + share * (1 - share)
        treated = treated - is_treated
    return score / np.sqrt(variance)


def slopes_of_test(e, n_c, n_t):
    """Return the slopes of a z statistic in the two arms' means, over those of its estimate."""
    if isinstance(e, cp.Binary):
        pooled = (n_c * e.p_control + n_t * e.p_treatment) / (n_c + n_t)
        bend = (e.p_treatment - e.p_control) * (0.5 - pooled) / (pooled * (1 - pooled))
        return 1 + bend * np.array([n_c, -n_t]) / (n_c + n_t)
    if isinstance(e, cp.Count):
        totals = e.follow_up * np.array([n_c * e.rate_control, n_t * e.rate_treatment])
        variance = (1 / totals + e.dispersion / np.array([n_c, n_t])).sum()
        bend = math.log(e.rate_treatment / e.rate_control) / (2 * variance)
        return 1 + bend / totals * [-1, 1]
    return np.ones(2)
