"""What is said of arms, subgroups and secondary hypotheses, against a trial worked by hand.

`Truth` reads only what was asked. It solves the levels and the size with SciPy, builds the
correlations from the patients that two hypotheses share, and runs the testing rules of the guide on
quasi-random statistics.
"""

import html
import math
import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import by_hand
import numpy as np
import pytest
from matplotlib.figure import Figure
from printed import chances, check_columns, powers, printed_table, read_tables
from pytest import approx
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import coprimary as cp

ALPHA = 0.025  # one-sided
SAMPLING = 1e-3  # the error of a chance from our statistics, and from the package's
POSITIVE = cp.Subgroup("positive", 0.6)
STRONG = cp.Subgroup("strong", 0.35, within=POSITIVE)


def share_of(e):
    return e.population.share if e.population else 1


def label_of(e):
    places = [e.arm] * bool(e.arm) + ([e.population.name] if e.population else [])
    return f"{e.name} ({', '.join(places)})" if places else e.name


def listed(items):
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def sds_of(e):
    """Return the SD of one patient's part in the estimate, on control and on treatment."""
    if isinstance(e, cp.TimeToEvent):
        return np.ones(2)
    return np.sqrt(by_hand.arm_variances(e, 1, 1))


def benefit_sign(e):
    if isinstance(e, cp.Count):
        return np.sign(e.rate_treatment - e.rate_control)
    return np.sign(e.p_treatment - e.p_control if isinstance(e, cp.Binary) else e.delta)


def power_of(e, level, n_c, n_t):
    """Return a hypothesis's power, if its two arms have these patients in the whole population."""
    n_c, n_t = n_c * share_of(e), n_t * share_of(e)
    if not isinstance(e, cp.Binary):
        return by_hand.power(e, level, n_c, n_t)
    pooled = (n_c * e.p_control + n_t * e.p_treatment) / (n_c + n_t)
    null_error = math.sqrt(pooled * (1 - pooled) * (1 / n_c + 1 / n_t))
    distance = abs(e.p_treatment - e.p_control) + ndtri(level) * null_error
    return ndtr(distance / by_hand.standard_error(e, n_c, n_t, False))


def up(value):
    return math.ceil(round(value, 7))


@cache
def normals(k):
    return ndtri(qmc.Sobol(k, seed=1).random_base2(16))


@dataclass(frozen=True, eq=False)
class Truth:
    """A question, and its answer by hand. Levels are one-sided, and subgroups are nested."""

    entries: list
    rule: str = "equal_power"
    procedure: str = "bonferroni"
    corr: float | None = None
    ratios: dict = field(default_factory=dict)
    fixed: dict = field(default_factory=dict)
    floor: float = 0
    sides: int = 1
    dropout: float = 0
    given: int | None = None
    recycle: bool = False
    splits_equally: bool = False  # for the design that the saving is measured from

    # What the package says

    @cached_property
    def trial(self):
        return cp.design(
            self.entries,
            rule=self.rule,
            procedure=self.procedure,
            corr=self.corr,
            layout=cp.Parallel(self.ratios or 1),
            alphas={name: self.sides * a for name, a in self.fixed.items()} or None,
            min_alpha=self.sides * self.floor,
            alpha=self.sides * ALPHA,
            sides=self.sides,
            dropout=self.dropout,
            n_enrolled=self.given,
            recycle=self.recycle,
        )

    @cached_property
    def printed(self):
        return str(self.trial)

    @property
    def summary(self):
        return " ".join(self.printed.split())

    @cached_property
    def paragraph(self):
        return cp.protocol_paragraph(self.trial)

    @cached_property
    def page(self):
        with TemporaryDirectory() as folder, patch.object(Figure, "savefig"):
            cp.write_report(self.trial, path := Path(folder, "report.html"))
            return path.read_text(encoding="utf-8")

    def report_table(self, start):
        (columns,) = [
            columns
            for caption, columns in read_tables(self.page)
            if html.unescape(caption).startswith(start)
        ]
        return columns

    # Who is who

    @property
    def labels(self):
        return [label_of(e) for e in self.entries]

    @property
    def arms(self):
        return list(dict.fromkeys(e.arm for e in self.entries))

    @property
    def subgroups(self):
        return list(dict.fromkeys(e.population for e in self.entries if e.population))

    @property
    def endpoint_count(self):
        return len({e.name for e in self.entries})

    @property
    def noun(self):
        return "endpoint" if self.endpoint_count == len(self.entries) else "hypothesis"

    @property
    def primaries(self):
        return [i for i, e in enumerate(self.entries) if not e.secondary]

    @property
    def secondaries(self):
        return [i for i, e in enumerate(self.entries) if e.secondary]

    def of_arm(self, arm, among):
        return [i for i in among if self.entries[i].arm == arm]

    @property
    def all_must_win(self):
        return self.rule == "all_must_win"

    @cached_property
    def claims(self):
        """The sets of primary hypotheses that win together."""
        if self.all_must_win:
            return [self.of_arm(arm, self.primaries) for arm in self.arms]
        return [[i] for i in self.primaries]

    @property
    def claim_names(self):
        if self.all_must_win:
            return [f"arm {arm}" for arm in self.arms]
        return [self.labels[i] for i in self.primaries]

    @property
    def knows_corr(self):
        return self.corr is not None or self.endpoint_count == 1

    # Patients

    def planned(self, n):
        return {"control": n} | {a: n * self.ratios.get(a, 1) for a in self.arms}

    def whole(self, n):
        return {arm: up(size) for arm, size in self.planned(n).items()}

    def enrolled(self, n):
        return {a: up(size / (1 - self.dropout)) for a, size in self.whole(n).items()}

    def correlations(self, sizes):
        """Return those of the tests between arms, and those of the estimates within one."""
        same_arm = [[e.arm == f.arm for e in self.entries] for f in self.entries]
        return np.where(same_arm, *(self.derived(sizes, x) for x in (False, True)))

    def derived(self, sizes, of_tests):
        """Write each statistic as a sum over the strata of each arm, which are independent."""
        edges = sorted({0, 1, *(subgroup.share for subgroup in self.subgroups)})
        weights = np.array(
            [
                [
                    (arm in ("control", e.arm) and top <= share_of(e))
                    * sds_of(e)[int(arm != "control")]
                    * by_hand.slopes_of_test(e, sizes["control"], sizes[e.arm])[
                        int(arm != "control")
                    ]
                    ** of_tests
                    * math.sqrt((top - bottom) / size)
                    for arm, size in sizes.items()
                    for bottom, top in pairwise(edges)
                ]
                for e in self.entries
            ]
        )
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        rho = [
            [
                1 if e.name == f.name else self.corr * benefit_sign(e) * benefit_sign(f)
                for e in self.entries
            ]
            for f in self.entries
        ]
        return weights @ weights.T * rho

    # The first step

    def power(self, i, level, sizes):
        e = self.entries[i]
        return power_of(e, level, sizes["control"], sizes[e.arm]) if level else 0

    def claim_power(self, claim, level, sizes):
        own = [self.power(i, level, sizes) for i in claim]
        if len(claim) == 1:
            return own[0]
        corr = self.correlations(sizes)[np.ix_(claim, claim)]
        return by_hand.below(ndtri(own), corr)

    def error_of(self, levels):
        if self.procedure != "parametric":
            return sum(levels)
        return 1 - by_hand.below(-ndtri(levels), self.correlations(self.planned(1)))

    def levels_for(self, n, target):
        """Return the level that gives each claim the target, where it is free to move."""

        def needed(claim):
            def gap(z):
                return self.claim_power(claim, ndtr(z), self.planned(n)) - target

            return ndtr(-7 if gap(-7) > 0 else brentq(gap, -7, 4, xtol=1e-9))

        return [
            self.fixed.get(self.labels[claim[0]]) or max(needed(claim), self.floor)
            for claim in self.claims
        ]

    @cached_property
    def solution(self):
        """The unrounded size of the control arm, and each claim's level."""
        k = len(self.claims)
        if self.given:
            n = max(
                n
                for n in range(self.given)
                if sum(self.enrolled(n).values()) <= self.given
            )
            target = brentq(
                lambda t: self.error_of(self.levels_for(n, t)) - ALPHA, 0.3, 0.99
            )
            return n, self.levels_for(n, target)
        if self.rule != "equal_alpha" and k > 1 and not self.splits_equally:
            n = brentq(
                lambda n: self.error_of(self.levels_for(n, 0.9)) - ALPHA,
                100,
                2000,
                xtol=1e-5,
            )
            return n, self.levels_for(n, 0.9)
        level = brentq(lambda a: self.error_of([a] * k) - ALPHA, 1e-4, 0.1, xtol=1e-14)

        def gap(n):
            sizes = self.planned(n)
            return min(self.claim_power(c, level, sizes) for c in self.claims) - 0.9

        return brentq(gap, 20, 5000), [level] * k

    @cached_property
    def levels(self):
        levels = np.zeros(len(self.entries))
        for claim, level in zip(self.claims, self.solution[1]):
            levels[claim] = level
        return levels

    @cached_property
    def n(self):
        n = up(self.solution[0])
        while self.recycle and self.chances_at(n - 1)[self.primaries].min() >= 0.9:
            n -= 1
        return n

    @property
    def sizes(self):
        return self.whole(self.n)

    @property
    def powers(self):
        return [self.power(i, a, self.sizes) for i, a in enumerate(self.levels)]

    @property
    def claim_powers(self):
        if self.recycle:
            return self.chances[self.primaries]
        return [self.claim_power(c, self.levels[c[0]], self.sizes) for c in self.claims]

    # The whole procedure

    @cached_property
    def nodes(self):
        return self.claims + [[i] for i in self.secondaries]

    @cache  # noqa: B019 (the cases last as long as the tests)
    def levels_after(self, won):
        """Return the nodes' levels once some have won, by Bretz's update with exact fractions."""
        k = len(self.nodes)
        arms = [self.entries[node[0]].arm for node in self.nodes]
        first, later = range(len(self.claims)), range(len(self.claims), k)
        arrows = np.full((k, k), Fraction(0))
        for i in range(k):
            peers = [
                j
                for j in first
                if i in first and j != i and (arms[j] == arms[i] or not later)
            ]
            behind = [j for j in later if j > i and arms[j] == arms[i]]
            onward = behind[:1] or [j for j in first if arms[j] != arms[i] and later]
            leak = Fraction(1, 10**30) * bool(onward) if peers else Fraction(1)
            arrows[i, peers] = (1 - leak) / max(len(peers), 1)
            arrows[i, onward] = leak / max(len(onward), 1)
        levels = np.array([Fraction(self.levels[node[0]]) for node in self.nodes])
        for j in (j for j in range(k) if won >> j & 1):
            levels = levels + levels[j] * arrows[j]
            for i in (i for i in range(k) if i != j):
                kept = 1 - arrows[i, j] * arrows[j, i]
                arrows[i] = (arrows[i] + arrows[i, j] * arrows[j]) / (kept or 1)
                arrows[i, [i, j]] = Fraction(0)
            levels[j], arrows[j] = Fraction(0), Fraction(0)
        return [float(level) if level > 1e-20 else 0 for level in levels]

    def chances_at(self, n, entries=None):
        """Return each hypothesis's chance of winning, perhaps with other true effects."""
        sizes, k = self.whole(n), len(self.entries)
        actual = replace(self, entries=entries or self.entries)
        noise = normals(k) @ np.linalg.cholesky(actual.correlations(sizes)).T
        won = np.zeros(len(noise), int)
        for _ in self.nodes:
            before = won.copy()
            for state in np.unique(before):
                rows = np.flatnonzero(before == state)
                for j, level in enumerate(self.levels_after(int(state))):
                    node = self.nodes[j]
                    limits = ndtri([actual.power(i, level, sizes) for i in node])
                    wins = (noise[np.ix_(rows, node)] < limits).all(axis=1)
                    won[rows[wins]] |= 1 << j
        result = np.zeros(k)
        for j, node in enumerate(self.nodes):
            result[node] = np.mean(won >> j & 1)
        return result

    @cached_property
    def chances(self):
        return self.chances_at(self.n)


def mean(name, delta, arm=None, population=None, secondary=False):
    return cp.Continuous(
        name,
        delta=delta,
        sd=1,
        test="z",
        arm=arm,
        population=population,
        secondary=secondary,
    )


def doses(name, *deltas, secondary=False):
    arms = "low", "high", "top"
    return [mean(name, d, arm, secondary=secondary) for arm, d in zip(arms, deltas)]


def survival(hazard_ratio, **place):
    return cp.TimeToEvent("OS", hazard_ratio=hazard_ratio, p_event=0.6, **place)


SCORE, WALK = doses("score", 0.3, 0.36), doses("walk", 0.34, 0.35)
SLEEP = doses("sleep", 0.25, 0.3, secondary=True)
MOOD = doses("mood", 0.3, secondary=True)
CURE = [
    cp.Binary("cure", p_control=0.2, p_treatment=p, arm=arm)
    for arm, p in [("low", 0.33), ("high", 0.36)]
]
FLARES = [
    cp.Count(
        "flares",
        rate_control=2,
        rate_treatment=rate,
        dispersion=0.5,
        arm=arm,
        secondary=True,
    )
    for arm, rate in [("low", 1.55), ("high", 1.45)]
]
OS = [survival(0.65, population=POSITIVE), survival(0.75)]
NESTED = [
    mean("score", 0.5, population=STRONG),
    mean("score", 0.4, population=POSITIVE),
    mean("score", 0.29),
]
PAIR = [mean("score", 0.3), mean("walk", 0.35)]
LATER = [mean("sleep", 0.3, secondary=True), mean("mood", 0.25, secondary=True)]
UNEVEN = {"low": 1.5, "high": 2}

CASES = {
    "doses": Truth(SCORE),
    "uneven doses": Truth(SCORE, ratios=UNEVEN, dropout=0.15, sides=2),
    "a floor": Truth(doses("score", 0.3, 0.36, 0.5), floor=0.002),
    "a fixed level": Truth(SCORE + WALK, fixed={"walk (high)": 0.004}, sides=2),
    "a given size": Truth(SCORE + SLEEP, corr=0.3, given=611, dropout=0.1),
    "nested": Truth(NESTED),
    "survival": Truth(OS),
    "survival on doses": Truth(
        [
            survival(ratio, arm=arm, population=population)
            for arm, ratios in [("low", (0.68, 0.75)), ("high", (0.66, 0.74))]
            for ratio, population in zip(ratios, (POSITIVE, None))
        ],
        ratios=UNEVEN,
    ),
    "a sequence": Truth(PAIR[:1] + LATER, corr=0.4),
    "a gate": Truth(PAIR + LATER, corr=0.4, sides=2),
    "no correlation": Truth(PAIR + LATER),
    "the whole behind its subgroup": Truth(
        [NESTED[1], mean("score", 0.29, secondary=True)]
    ),
    "gates on doses": Truth(SCORE + WALK + SLEEP + MOOD, corr=0.4),
    "three doses": Truth(doses("score", 0.3, 0.33, 0.36) + SLEEP, corr=0.2),
    "cure and flares": Truth(CURE + FLARES, corr=-0.3, ratios=UNEVEN),
    "equal alpha": Truth(SCORE + SLEEP, corr=0.5, rule="equal_alpha"),
    "recycled": Truth(SCORE + SLEEP, corr=0.5, recycle=True),
    "Dunnett": Truth(SCORE, procedure="parametric", ratios=UNEVEN, sides=2),
    "Dunnett, nested": Truth(OS, procedure="parametric"),
    "Hochberg": Truth(SCORE + WALK, rule="equal_alpha", procedure="hochberg"),
    "arms win": Truth(SCORE + WALK, rule="all_must_win", corr=0.4),
    "arms win, then more": Truth(SCORE + WALK + SLEEP, rule="all_must_win", corr=0.4),
    "both win, then more": Truth(PAIR + LATER, rule="all_must_win", corr=0.4),
}
REPORTED = "cure and flares", "the whole behind its subgroup"


def over(condition=lambda truth: True):
    names = [name for name, truth in CASES.items() if condition(truth)]
    return pytest.mark.parametrize("truth", [CASES[name] for name in names], ids=names)


reported = over(lambda truth: truth in [CASES[name] for name in REPORTED])


def figures_after(opening, text):
    """Return a sentence's "90.1% for this and 0.02 for that", as a mapping to numbers."""
    rest = re.search(rf"{opening} (.*?)(\.\s+[A-Z]|;)", text)[1]
    pairs = re.findall(r"([\d.e-]+)(%?) for (.+?)(?=, \d| and \d|$)", rest)
    return {name: float(x) / (100 if percent else 1) for x, percent, name in pairs}


def cut_down(names, values, error=1e-6):
    """A percentage is cut to one decimal, so that it never promises too much."""
    return {
        name: approx(power - 5e-4, abs=5e-4 + error)
        for name, power in zip(names, values, strict=True)
    }


def cut_levels(truth, levels):
    return [approx(truth.sides * level, rel=1e-3) for level in levels]


def patients_in_words(sizes):
    counts, total = set(sizes.values()), f"{sum(sizes.values())} in all"
    if len(counts) > 1:
        return f"{listed([f'{n} on {arm}' for arm, n in sizes.items()])}, {total}"
    where = "per arm" if len(sizes) == 2 else f"in each of {len(sizes)} arms"
    return f"{counts.pop()} {where}, {total}"


# Figures


@over()
def test_every_arm_is_counted(truth):
    evaluable = patients_in_words(truth.sizes)
    assert f"Evaluable patients: {evaluable}" in truth.summary
    assert truth.paragraph.startswith(
        f"The number of evaluable patients is {evaluable}."
    )
    enrolled = patients_in_words(truth.enrolled(truth.n))
    assert (f"dropout: {enrolled}" in truth.summary) == bool(truth.dropout)
    assert (f"will enrol {enrolled}." in truth.paragraph) == bool(truth.dropout)


@over()
def test_the_allocation_is_in_the_order_of_its_arms(truth):
    ratio, arms = re.search(r"randomised (\S+) to (.*?), in", truth.paragraph).groups()
    *parts, control = map(int, ratio.split(":"))
    assert arms == listed([arm or "treatment" for arm in truth.arms] + ["control"])
    assert [part / control for part in parts] == [
        truth.ratios.get(arm, 1) for arm in truth.arms
    ]


@over()
def test_each_subgroup_has_its_share_and_its_place(truth):
    pattern = r"subgroup (\w+) is assumed to hold (\d+)% of all the patients(?:, and lies within (\w+))?\."
    assert set(re.findall(pattern, truth.paragraph)) == {
        (s.name, f"{100 * s.share:.0f}", s.within.name if s.within else "")
        for s in truth.subgroups
    }


def summary_table(truth):
    table = {
        truth.noun: truth.labels,
        "level": cut_levels(truth, truth.levels),
        "first-step power": [
            "-" if e.secondary else power
            for e, power in zip(truth.entries, powers(truth.powers))
        ],
    }
    if truth.secondaries:
        table["role"] = [
            "secondary" if e.secondary else "primary" for e in truth.entries
        ]
    if truth.knows_corr and (truth.secondaries or truth.all_must_win):
        table["whole procedure"] = powers(truth.chances, SAMPLING)
    if events := events_of(truth):
        table["events"] = events
    return table


def events_of(truth):
    """Return the events by Schoenfeld's formula, which counts a hypothesis's own two arms."""
    return [
        up((ndtri(0.9) - ndtri(a)) ** 2 * (1 + r) ** 2 / r / math.log(hr) ** 2)
        for e, a in zip(truth.entries, truth.levels)
        if (hr := getattr(e, "hazard_ratio", None))
        for r in [truth.ratios.get(e.arm, 1)]
    ]


@over()
def test_the_table_of_the_summary(truth):
    check_columns(printed_table(truth.printed, truth.noun), summary_table(truth))


@over(lambda truth: isinstance(truth.entries[0], cp.TimeToEvent))
def test_the_events_are_those_of_each_comparison(truth):
    each = [f"{d} events for {name}" for d, name in zip(events_of(truth), truth.labels)]
    assert f"The target power requires {listed(each)}." in truth.summary
    assert f"The target power requires {listed(each)}, by Sch" in truth.paragraph


@over(lambda truth: truth.procedure != "hochberg" and len(truth.claims) > 1)
def test_the_paragraph_has_each_claims_level(truth):
    sided = "one-sided" if truth.sides == 1 else "two-sided"
    opening = f"initial {sided} (?:levels are|level:)"
    assert figures_after(opening, truth.paragraph) == dict(
        zip(truth.claim_names, cut_levels(truth, truth.solution[1]))
    )


@over(lambda truth: truth.procedure == "parametric")
def test_the_parametric_test_states_its_shares_and_its_correlation(truth):
    shares = ALPHA * truth.levels / truth.levels.sum()
    assert figures_after("shares of alpha are", truth.paragraph) == dict(
        zip(truth.labels, cut_levels(truth, shares))
    )
    rho = truth.correlations(truth.planned(1))[0, 1]
    assert (
        f"The correlation between {listed(truth.labels)} is {rho:.4g}."
        in truth.paragraph
    )


def test_hochbergs_levels_run_from_alpha_to_its_share():
    assert (
        f"the largest with {ALPHA}, the next with half of that, the next with a third, "
        f"and so on, down to {ALPHA / 4} for the smallest."
    ) in CASES["Hochberg"].paragraph


@over(lambda truth: len(truth.claims) > 1 and not truth.given)
def test_the_paragraph_has_each_claims_power(truth):
    noun = "arm" if truth.all_must_win else truth.noun
    stated = figures_after(f"{noun.capitalize()} by {noun}, it is", truth.paragraph)
    error = SAMPLING if truth.recycle else 1e-6
    assert stated == cut_down(truth.claim_names, truth.claim_powers, error)


def test_a_given_size_states_its_power_and_its_rounding():
    truth = CASES["a given size"]
    power = math.floor(1000 * min(truth.claim_powers)) / 10
    used, larger = (sum(truth.enrolled(n).values()) for n in (truth.n, truth.n + 1))
    for text in truth.summary, truth.paragraph:
        assert f"{power}% for each primary hypothesis to be significant" in text
        assert re.search(
            rf"611 patients, was rounded down to {used};.* {larger}\.", text
        )


@over(lambda truth: truth.all_must_win)
def test_the_separate_chances_are_for_information(truth):
    opening = "For information only, .*? being significant(?: at the first step)? is"
    assert figures_after(opening, truth.paragraph) == cut_down(
        [truth.labels[i] for i in truth.primaries],
        [truth.powers[i] for i in truth.primaries],
    )


@over(lambda truth: truth.secondaries and truth.knows_corr)
def test_a_secondary_has_the_power_of_the_whole_procedure(truth):
    assert figures_after("no alpha is passed on, is", truth.paragraph) == cut_down(
        [truth.labels[i] for i in truth.secondaries],
        truth.chances[truth.secondaries],
        SAMPLING,
    )


@over(lambda truth: not truth.recycle)
def test_the_saving_counts_every_arm(truth):
    stated = re.findall(
        r"Equal alpha.*? needs (\d+) evaluable patients: this design saves (\d+) \((.*?)\)",
        truth.summary,
    )
    if truth.given or truth.rule == "equal_alpha" or len(truth.claims) == 1:
        assert stated == []
        return
    rival = sum(replace(truth, splits_equally=True).sizes.values())
    saved = rival - sum(truth.sizes.values())
    assert stated == [(str(rival), str(saved), f"{saved / rival:.1%}")]


# The report


@reported
def test_the_report_opens_with_the_same_table(truth):
    check_columns(truth.report_table(f"Each {truth.noun}'s one"), summary_table(truth))
    assert f"Evaluable patients: {patients_in_words(truth.sizes)}" in truth.page


@reported
def test_the_derived_correlations(truth):
    columns = truth.report_table("The correlations of the test statistics")
    rows = truth.correlations(truth.sizes)
    check_columns(columns, dict(zip(truth.labels, map(chances, rows))))


def scaled(e, share):
    if isinstance(e, cp.Count):
        ratio = e.rate_treatment / e.rate_control
        return replace(e, rate_treatment=e.rate_control * ratio**share)
    return replace(e, delta=e.delta * share)


@reported
def test_a_secondarys_power_as_its_effect_changes(truth):
    def power(i, share):
        entries = list(truth.entries)
        entries[i] = scaled(entries[i], share)
        return truth.chances_at(truth.n, entries)[i]

    expected = {
        f"{share}%": powers(
            [power(i, share / 100) for i in truth.secondaries], 2 * SAMPLING
        )
        for share in range(60, 130, 10)
    }
    expected[truth.noun] = [truth.labels[i] for i in truth.secondaries]
    check_columns(truth.report_table("Each secondary"), expected)


# Statements, each made just where it is true


def has_arms(truth):
    return len(truth.arms) > 1


def uses_correlation(truth):
    return truth.knows_corr and bool(truth.all_must_win or truth.secondaries)


IN_THE_PARAGRAPH = {
    "compares the arm that it names with control": has_arms,
    "uses all the patients of its arms, unless it names a subgroup": lambda t: (
        t.subgroups
    ),
    "count only those that it uses": events_of,
    "starts with any alpha": lambda t: t.secondaries and not t.all_must_win,
    "Only when all of an arm's primary hypotheses have been rejected": lambda t: (
        t.secondaries and has_arms(t)
    ),
    "shared equally among the primary hypotheses of the other arms": lambda t: (
        t.secondaries and has_arms(t)
    ),
    "Only when all the primary endpoints have been rejected": lambda t: (
        t.secondaries and not has_arms(t) and len(t.primaries) > 1
    ),
    "is rejected does its level pass on": lambda t: len(t.primaries) == 1,
    "that remain in its arm": lambda t: (
        t.secondaries and len(t.claims) > len(t.arms) > 1
    ),
    "each is tested only if the one before it has been rejected": lambda t: any(
        len(t.of_arm(arm, t.secondaries)) > 1 for arm in t.arms
    ),
    "An arm wins only if all its": lambda t: t.all_must_win and has_arms(t),
    "an equal chance of winning": lambda t: t.all_must_win and has_arms(t),
    "The trial succeeds only if": lambda t: t.all_must_win and not has_arms(t),
    "no power target": lambda t: t.secondaries and t.knows_corr,
    "the shared control arm": lambda t: uses_correlation(t) and has_arms(t),
    "the patients that the populations have in common": lambda t: (
        uses_correlation(t) and t.subgroups
    ),
    "This holds whatever the correlation between endpoints": lambda t: (
        t.endpoint_count > 1
        and len(t.primaries) > 1
        and not (t.all_must_win or t.recycle)
    ),
    "parametric (Dunnett) test": lambda t: t.procedure == "parametric",
    "afresh from the observed shares": lambda t: (
        t.procedure == "parametric" and t.subgroups
    ),
    "The other levels were chosen": lambda t: t.fixed,
    "as far as a minimum level of": lambda t: t.floor,
}
IN_THE_SUMMARY = {
    "The levels add up to more than alpha": lambda t: t.procedure == "parametric",
    "win together or not at all": lambda t: t.all_must_win,
    "An arm's primaries have one level": lambda t: t.all_must_win and has_arms(t),
}
IN_BOTH = {
    "no power is given for": lambda t: t.secondaries and not t.knows_corr,
    "The initial level was fixed in advance for walk (high).": lambda t: t.fixed,
    "provided that the test statistics are not negatively correlated": lambda t: (
        t.procedure == "hochberg"
    ),
}


@over()
def test_each_statement_is_made_just_where_it_is_true(truth):
    for text, statements in [
        (truth.paragraph, IN_THE_PARAGRAPH | IN_BOTH),
        (truth.summary, IN_THE_SUMMARY | IN_BOTH),
    ]:
        assert {words for words in statements if words in text} == {
            words for words, holds in statements.items() if holds(truth)
        }


@over(lambda truth: truth.secondaries)
def test_the_roles_and_the_order_of_the_secondaries(truth):
    for role, members in ("primary", truth.primaries), ("secondary", truth.secondaries):
        named = re.search(rf"The {role} \w+ (?:is|are) (.*?)\.", truth.paragraph)[1]
        assert named == listed([truth.labels[i] for i in members])
    routes = [
        f"for arm {arm}, " * has_arms(truth)
        + "to "
        + ", then ".join(truth.labels[i] for i in own)
        for arm in truth.arms
        if (own := truth.of_arm(arm, truth.secondaries))
    ]
    assert re.search(r"pass on[,:] (.*?)\.", truth.paragraph)[1] == "; ".join(routes)


# Faults


def test_two_arms_that_must_win_are_told_that_their_levels_are_not_a_split():
    summary = Truth(PAIR, rule="all_must_win", corr=0.4).summary
    assert "These levels are not a split" in summary


def test_an_arms_only_primary_has_a_power_that_counts():
    assert "for information only" not in Truth(SCORE, rule="all_must_win").summary


def test_doses_analysed_at_different_dates_share_only_the_earlier_events():
    events = {"low": 330, "high": 160}
    entries = [
        cp.TimeToEvent(
            "OS", hazard_ratio=0.7, median_control=12, accrual=18, events=d, arm=arm
        )
        for arm, d in events.items()
    ]
    # Under the null, half of each comparison's events are on control, and the scores have
    # independent increments.
    rho = 0.5 * math.sqrt(events["high"] / events["low"])
    try:
        trial = cp.design(
            entries, n_enrolled=600, rule="equal_alpha", procedure="parametric"
        )
    except ValueError as refusal:
        assert "events" in str(refusal)
    else:
        error = 1 - by_hand.below(-ndtri(trial.alphas), [[1, rho], [rho, 1]])
        assert error <= ALPHA + 1e-6


def test_a_subgroup_followed_for_longer_shares_only_its_earlier_events():
    whole = cp.TimeToEvent(
        "OS", hazard_ratio=0.7, median_control=12, accrual=18, follow_up=6
    )
    part = replace(whole, follow_up=24, population=POSITIVE)
    early, late = (by_hand.event_share(e, 1, 1) for e in (whole, part))
    rho = POSITIVE.share * early / math.sqrt(early * POSITIVE.share * late)
    try:
        derived = cp.design([whole, part], rule="conjunctive").statistic_corr
    except ValueError as refusal:
        assert "follow_up" in str(refusal)
    else:
        assert derived[0, 1] == approx(rho, abs=0.01)


def test_shares_with_an_event_must_leave_room_for_one_control_arm():
    # The first needs events in at least 80% of the controls, and the second in at most 40%.
    entries = [
        cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=share, arm=arm)
        for arm, share in [("low", 0.9), ("high", 0.2)]
    ]
    with pytest.raises(ValueError, match="p_event"):
        cp.design(entries)


def test_endpoint_names_that_look_like_one_are_refused():
    with pytest.raises(ValueError, match="HbA1C"):
        cp.design([mean("HbA1c", 0.3, "low"), mean("HbA1C", 0.36, "high")], corr=0.3)
