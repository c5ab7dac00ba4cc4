"""A whole trial of two endpoints in SciPy alone: its split, its size, its bounds and its powers.

It covers the designs in PAIRS. Only the second endpoint may have an interim look, with the default
spending, and equivalence is by z tests.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import by_hand
import numpy as np
from scipy.integrate import fixed_quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri
from scipy.stats import t as student

import coprimary as cp

FAR = 9  # as good as infinity, for a normal score


def normal_integral(f, low, high):
    low, high = np.clip([low, max(low, high)], -FAR, FAR)
    total, _ = fixed_quad(lambda z: np.exp(-z * z / 2) * f(z), low, high, n=80)
    return total / math.sqrt(2 * math.pi)


def crosses_early(z, bound, fraction):
    """Return the chance that the interim score is above `bound`, given the final score z."""
    return ndtr((math.sqrt(fraction) * z - bound) / math.sqrt(1 - fraction))


@cache
def obrien_fleming(level, fraction):
    """Return the interim and the final bound of Lan and DeMets (1983)."""
    first = -ndtri(2 * ndtr(ndtri(level / 2) / math.sqrt(fraction)))

    def spent(last):
        early = normal_integral(lambda z: crosses_early(z, first, fraction), -FAR, last)
        return early + ndtr(-last)

    return first, brentq(lambda last: spent(last) - level, 0, FAR)


def is_equivalence(e):
    return getattr(e, "lower_limit", None) is not None


def effect_of(e):
    if isinstance(e, cp.Continuous):
        return e.delta
    if isinstance(e, cp.Binary):
        return e.p_treatment - e.p_control
    if isinstance(e, cp.Count):
        return e.rate_treatment / e.rate_control
    return e.hazard_ratio


def null_of(e):
    """Return the difference under the null hypothesis: the nearer limit, the margin or 0."""
    if is_equivalence(e):
        return min(e.lower_limit, e.upper_limit, key=lambda limit: abs(limit - e.delta))
    return (e.margin or 0) * (-1 if e.better == "higher" else 1)


def scaled(e, scale):
    """Return the endpoint with its effect `scale` times as far from the null."""
    if isinstance(e, cp.Continuous):
        return replace(e, delta=null_of(e) + scale * (e.delta - null_of(e)))
    if isinstance(e, cp.Binary):
        return replace(e, p_treatment=e.p_control + scale * effect_of(e))
    if isinstance(e, cp.Count):
        return replace(e, rate_treatment=e.rate_control * effect_of(e) ** scale)
    return replace(e, hazard_ratio=e.hazard_ratio**scale)


@dataclass(frozen=True)
class Pair:
    """What is asked and, once it is solved, the one-sided `levels` and the `n` on control."""

    endpoints: tuple
    corr: float
    rule: str = "equal_power"
    alpha: float = 0.025  # one-sided
    sides: int = 1
    target: float = 0.9
    ratio: int = 1
    dropout: float = 0
    fraction: float | None = None
    procedure: str = "bonferroni"
    recycle: bool = False
    levels: tuple = ()
    n: float = 0
    n_unrounded: float = 0

    def design(self):
        """Put the same question to the package."""
        looks = self.fraction and {self.names[1]: cp.Looks([self.fraction, 1])}
        return cp.design(
            self.endpoints,
            corr=self.corr,
            rule=self.rule,
            alpha=self.sides * self.alpha,
            sides=self.sides,
            power=self.target,
            layout=cp.Parallel(self.ratio),
            dropout=self.dropout,
            looks=looks,
            procedure=self.procedure,
            recycle=self.recycle,
        )

    @property
    def names(self):
        return [e.name for e in self.endpoints]

    @property
    def arms(self):
        return self.n, self.ratio * self.n

    def events(self, i):
        return sum(self.arms) * by_hand.event_share(self.endpoints[i], *self.arms)

    def se(self, i):
        if isinstance(self.endpoints[i], cp.TimeToEvent):
            return (1 + self.ratio) / math.sqrt(self.ratio * self.events(i))
        return math.sqrt(by_hand.arm_variances(self.endpoints[i], *self.arms).sum())

    def with_scale(self, i, scale):
        endpoints = list(self.endpoints)
        if (
            i == 1 and self.fraction
        ):  # The looks wait for the planned events, whatever the effect.
            e, share = endpoints[1], self.events(1) / sum(self.arms)
            endpoints[1] = cp.TimeToEvent(
                e.name, hazard_ratio=e.hazard_ratio, p_event=share
            )
        endpoints[i] = scaled(endpoints[i], scale)
        return replace(self, endpoints=tuple(endpoints))

    def with_benefits_correlated(self, rho):
        opposed = {e.direction for e in self.endpoints} == {"higher", "lower"}
        timed = any(isinstance(e, cp.TimeToEvent) for e in self.endpoints)
        return replace(self, corr=-rho if opposed and not timed else rho)

    def looks(self, i, level):
        """Return the fraction and the bound of each of an endpoint's looks."""
        if i == 1 and self.fraction:
            return list(zip([self.fraction, 1], obrien_fleming(level, self.fraction)))
        return [(1, -ndtri(level))]

    def windows(self, i, level):
        """Return, look by look, the range in which the endpoint's standard normal error wins."""
        e, se = self.endpoints[i], self.se(i)
        if is_equivalence(e):
            low, high = (np.array([e.lower_limit, e.upper_limit]) - e.delta) / se
            return [(low - ndtri(level), high + ndtri(level))]
        if isinstance(e, cp.TimeToEvent):
            drift = abs(math.log(e.hazard_ratio)) / se
            return [(z - drift * math.sqrt(t), FAR) for t, z in self.looks(i, level)]
        return [(-ndtri(by_hand.power(e, level, *self.arms)), FAR)]

    def _chance(self, first, second, early=()):
        """Return the chance that the first wins, and the second does at the end or early."""
        rho = by_hand.benefit_correlation(*self.endpoints, self.corr, *self.arms)

        # Given the second's final error, its interim one is independent of the first's.
        def first_wins(z):
            low, high = ((edge - rho * z) / math.sqrt(1 - rho**2) for edge in first)
            return np.maximum(ndtr(high) - ndtr(low), 0)

        chance = normal_integral(first_wins, *second)
        for bound, _ in early:
            chance += normal_integral(
                lambda z, b=bound: first_wins(z) * crosses_early(z, b, self.fraction),
                -FAR,
                second[0],
            )
        return chance

    def power(self, i, level=None):
        *early, last = self.windows(i, level or self.levels[i])
        if early:
            return self._chance((-math.inf, math.inf), last, early)
        return max(ndtr(last[1]) - ndtr(last[0]), 0)

    def powers(self):
        return [self.power(0), self.power(1)]

    def both(self, first_level, second_level):
        # Alpha that is passed on does not reopen an earlier look, and if all must win they must at once.
        early = self.windows(1, self.levels[1])[:-1]
        return self._chance(
            self.windows(0, first_level)[-1],
            self.windows(1, second_level)[-1],
            () if self.rule == "all_must_win" else early,
        )

    def whole_procedure(self):
        """Return the chances that each, all and any win, counting the alpha passed on."""
        (a, b), full, own = self.levels, self.alpha, self.powers()
        if self.rule == "all_must_win":
            some = sum(own) - replace(self, rule="equal_alpha").both(a, b)
            return {"each": own, "all": self.both(a, b), "any": some}
        first_helps, second_helps = self.both(a, full), self.both(full, b)
        every = first_helps + second_helps - self.both(a, b)
        if self.procedure == "simes":
            every = self.both(full, full)
        each = [own[0] + every - first_helps, own[1] + every - second_helps]
        return {"each": each, "all": every, "any": sum(each) - every}

    def meant(self):
        """Return, for each endpoint, the power that the rule is about."""
        if self.recycle:
            return self.whole_procedure()["each"]
        if self.rule in ("conjunctive", "all_must_win"):
            return [self.both(*self.levels)] * 2
        if self.rule == "disjunctive":
            return [sum(self.powers()) - self.both(*self.levels)] * 2
        return self.powers()

    def detectable(self, i):
        def spare(scale):
            return self.with_scale(i, scale).power(i) - self.target

        return effect_of(scaled(self.endpoints[i], brentq(spare, 0.3, 1.3)))

    def just_significant(self, i, z, fraction=1):
        """Return the observed effect that has the statistic z."""
        e, se = self.endpoints[i], self.se(i) / math.sqrt(fraction)
        if isinstance(e, cp.TimeToEvent):
            return math.exp(-z * se)
        if isinstance(e, cp.Continuous):
            bound = z if e.test == "z" else student.isf(ndtr(-z), sum(self.arms) - 2)
            return null_of(e) + math.copysign(bound * se, e.delta - null_of(e))

        # A z test's power is a half when the true effect is at its bound.
        def spare(scale):
            return by_hand.power(scaled(e, scale), ndtr(-z), *self.arms) - 0.5

        return effect_of(scaled(e, brentq(spare, 0.1, 1.3)))

    def time_of(self, i, fraction):
        """Return when that fraction of the events is expected, from the start of recruitment."""
        e = self.endpoints[i]
        entry = e.accrual * (np.arange(4000) + 0.5) / 4000

        def spare(time):
            halvings = np.maximum(time - entry, 0) / e.median_control
            shares = [1 - np.mean(0.5 ** (r * halvings)) for r in (1, e.hazard_ratio)]
            return np.dot(self.arms, shares) - fraction * self.events(i)

        return brentq(spare, 0, 2 * (e.accrual + e.follow_up))


@cache
def solved(pair):
    def split(share):
        return pair.alpha * share, pair.alpha * (1 - share)

    def size(levels, power=lambda trial: min(trial.meant())):
        def spare(n):
            return power(replace(pair, levels=levels, n=n)) - pair.target

        return brentq(spare, 20, 2000, xtol=1e-9)

    def gap(share):
        sizes = [size(split(share), lambda trial, i=i: trial.power(i)) for i in (0, 1)]
        return sizes[0] - sizes[1]

    if pair.rule == "all_must_win":
        levels = pair.alpha, pair.alpha
    elif pair.rule == "equal_alpha":
        levels = split(0.5)
    elif pair.rule == "equal_power":
        levels = split(brentq(gap, 0.001, 0.999, xtol=1e-8))
    else:
        levels = split(minimize_scalar(lambda s: size(split(s)), bounds=(0, 1)).x)
    n = size(levels)
    return replace(pair, levels=levels, n=math.ceil(n), n_unrounded=n)


def under_each_rule(pair):
    """Return the solved trial under each rule that can take it, by the rule's title."""
    rules = ["equal_power", "equal_alpha", "conjunctive", "disjunctive", "all_must_win"]
    if any(map(is_equivalence, pair.endpoints)):
        del rules[2:4]
    trials = {"As designed": solved(pair)} if pair.recycle else {}
    for rule in rules:
        title = rule.replace("_", " ").capitalize()
        trials[title] = solved(replace(pair, rule=rule, recycle=False))
    return trials


PAIN = cp.Continuous("pain", delta=-0.8, sd=2.8)
CURE = cp.Binary("cure", p_control=0.3, p_treatment=0.46)
FLARES = cp.Count("flares", rate_control=2, rate_treatment=1.35, dispersion=0.6)
SCORE = cp.Continuous("score", delta=1, sd=9, margin=2, better="higher", test="z")
RELAPSE = cp.TimeToEvent("relapse", hazard_ratio=0.65, p_event=0.7)
DEATH = cp.TimeToEvent(
    "death", hazard_ratio=0.7, median_control=14, accrual=18, follow_up=12
)
AREA = cp.Continuous(
    "area", delta=0.12, sd=1, lower_limit=-0.5, upper_limit=0.5, test="z"
)
PEAK = cp.Continuous(
    "peak", delta=-0.2, sd=1.5, lower_limit=-0.7, upper_limit=0.8, test="z"
)
PAIRS = {
    "two-sided": Pair((PAIN, CURE), -0.4, sides=2, ratio=2, dropout=0.15),
    "conjunctive": Pair((SCORE, RELAPSE), 0.3, rule="conjunctive", target=0.8),
    "looks": Pair((SCORE, DEATH), 0.3, fraction=0.6, sides=2),
    "simes": Pair((CURE, FLARES), -0.3, procedure="simes", recycle=True),
    "equivalence": Pair((AREA, PEAK), 0.5, rule="all_must_win", alpha=0.05, target=0.8),
}
