"""The designs whose words are checked, and what is true of each by an independent route.

To add a feature, name its endpoints in ENDPOINTS or its options in OPTIONS, and add a line to
GRID. The tests then fail on each new figure that it prints, until that has a check.
"""

import math
from functools import cache, cached_property
from itertools import product

import by_hand
import by_hand_looks
import numpy as np

import coprimary as cp
from coprimary import Looks

TIMELINE = {"accrual": 12, "follow_up": 18, "unit": "months"}
PFS = cp.TimeToEvent("x", hazard_ratio=0.7, median_control=9, **TIMELINE)
OS = cp.TimeToEvent("y", hazard_ratio=0.75, median_control=20, **TIMELINE)
AUC = cp.LogNormal("x", mean_ratio=0.95, cv=0.25, lower_limit=0.8, upper_limit=1.25)
LIMITS = {"lower_limit": -0.6, "upper_limit": 0.7}
WITHIN = [AUC, cp.Continuous("y", delta=0.1, sd=0.9, **LIMITS)]

# Endpoints, their correlation and the layout. The names hold no digit, and are in lower case
# so that a sentence which starts with one shows.
ENDPOINTS = {
    "means and proportions": (
        [
            cp.Continuous("x", delta=-3, sd=10),
            cp.Binary("y", p_control=0.3, p_treatment=0.46),
        ],
        -0.4,
        cp.Parallel(),
    ),
    "hazards and counts": (
        [
            cp.TimeToEvent(
                "x", hazard_ratio=0.75, median_control=9, accrual=12, follow_up=6
            ),
            cp.Count("y", rate_control=2, rate_treatment=1.6, dispersion=0.5),
        ],
        0.3,
        cp.Parallel(),
    ),
    "margins": (
        [
            cp.Binary("x", p_control=0.8, p_treatment=0.8, margin=0.1, better="higher"),
            cp.TimeToEvent(
                "y", hazard_ratio=1, p_event=0.7, margin=1.3, better="lower"
            ),
        ],
        -0.3,
        cp.Parallel(2),
    ),
    "crossover": (
        [cp.Continuous("x", delta=1, sd=3), cp.Continuous("y", delta=1.2, sd=3.2)],
        0.5,
        cp.Crossover(),
    ),
    "two survivals": ([PFS, OS], 0.5, cp.Parallel()),
    "one survival": ([PFS], None, cp.Parallel()),
    "rare events": (
        [cp.TimeToEvent("x", hazard_ratio=0.06, p_event=0.0143)],
        None,
        cp.Parallel(),
    ),
    # With unequal arms, Schoenfeld's formula and the direct one disagree.
    "three to one": (
        [
            cp.TimeToEvent("x", hazard_ratio=0.55, median_control=9, **TIMELINE),
            cp.TimeToEvent("y", hazard_ratio=0.5, median_control=20, **TIMELINE),
        ],
        0.5,
        cp.Parallel(3),
    ),
    "few patients": (
        [
            cp.Continuous("x", delta=0.8, sd=1, test="z"),
            cp.Count("y", rate_control=6, rate_treatment=3.5, dispersion=0.3),
        ],
        -0.2,
        cp.Parallel(),
    ),
    "large effects": (
        [
            cp.Binary("x", p_control=0.1, p_treatment=0.45),
            cp.Count("y", rate_control=1.5, rate_treatment=0.5, dispersion=0.4),
        ],
        -0.2,
        cp.Parallel(),
    ),
    # Only without correlation is there an exact route here to the joint power of t tests.
    "equivalence": (WITHIN, 0, cp.Parallel(2)),
    "crossover equivalence": (WITHIN, 0, cp.Crossover()),
    "equivalence by z": (
        [
            cp.Continuous("x", delta=0.2, sd=0.7, test="z", **LIMITS),
            cp.Continuous("y", delta=-0.1, sd=0.6, test="z", **LIMITS),
        ],
        0.5,
        cp.Parallel(),
    ),
    "one equivalence": ([AUC], None, cp.Crossover()),
}
AIMS = {
    "equal_power": "each",
    "equal_alpha": "each",
    "conjunctive": "all",
    "disjunctive": "any",
    "all_must_win": "all",
}
QUESTIONS = {
    "size": {},
    "power": {"n_enrolled": 450, "dropout": 0.1},
    "floor": {"min_alpha": 0.012, "power": 0.8},
    "two targets": {"power": [0.8, 0.9]},
    "own split": {"alphas": [0.005, 0.02], "dropout": 0.15},
    "gatekeeper": {"alphas": [0.025, 0], "n_enrolled": 300},
    "recycled": {"recycle": True},
    "recycled power": {"recycle": True, "n_enrolled": 420},
    "own graph": {"recycle": True, "graph": cp.Graph([1, 0], [[0, 1], [1, 0]])},
}
# A joint power can be checked for up to four looks between the two endpoints.
LOOKS = {
    "halfway": Looks([0.5, 1]),
    "pocock": Looks([0.3, 0.65, 1], spending="pocock"),
    "gamma": Looks([0.4, 0.7, 1], spending="hwang_shih_decani", parameter=-2),
    "fixed spending": Looks([0.45, 1], spending_times=[0.6, 1]),
    "staggered": [
        Looks([0.6, 1], spending="kim_demets", parameter=2),
        Looks([0.4, None, 1], spending="pocock", spending_times=[0.5, 1]),
    ],
    "y at the end": [Looks([0.4, 0.7, 1]), None],
    "x at the end": [None, Looks([0.5, 1])],
    "y starts late": [Looks([0.5, None, 1]), Looks([None, 0.7, 1])],
    "calendar": Looks(times=[16, 30]),
    "two calendars": [Looks(times=[14, 30]), Looks(times=[22, 30], spending="pocock")],
}
OPTIONS = {
    **QUESTIONS,
    **{name: {"looks": looks} for name, looks in LOOKS.items()},
    "look back": {"look_back": True},
    "simes": {"procedure": "simes"},
    "fifteen": {"n_enrolled": 15},
    "odd size": {"n_enrolled": 101},
}


def options_of(question):
    """Return the options of a question such as "halfway + power"."""
    names = question.split(" + ")
    return {key: value for name in names for key, value in OPTIONS[name].items()}


def is_supported(rule, options):
    if np.ndim(options.get("power", 0)) and AIMS[rule] != "each":
        return False
    if rule == "all_must_win":
        return not {"recycle", "alphas", "procedure"} & set(options)
    return (
        not (rule == "disjunctive" and "recycle" in options) or "procedure" in options
    )


def every(endpoints, rules, questions, sides=(1, 2)):
    return [
        case
        for case in product(endpoints, rules, questions, sides)
        if is_supported(case[1], options_of(case[2]))
    ]


def some(endpoints, rules, questions):
    """Cross the rules with the questions, and take the endpoints and the sides in turn."""
    turns = list(product((1, 2), endpoints))
    cases = []
    for (i, rule), (j, question) in product(enumerate(rules), enumerate(questions)):
        sides, name = turns[(i + j) % len(turns)]
        cases += every([name], [rule], [question], [sides])
    return cases


PAIRS = ["means and proportions", "hazards and counts", "margins", "crossover"]
TIMED = [*PAIRS, "two survivals"]
EQUIVALENT = ["equivalence", "crossover equivalence", "equivalence by z"]
EACH, ONE = ["equal_power", "equal_alpha"], ["equal_power"]
UNEVEN = ["staggered", "y at the end", "x at the end", "y starts late"]
CALENDARS = ["calendar", "two calendars + power"]
GRID = [
    *every(PAIRS, AIMS, QUESTIONS),
    # One endpoint, and designs that call for a check by simulation
    *every(["one survival"], ONE, ["size", "odd size", "pocock", "calendar"], [1]),
    *every(["rare events"], ONE, ["size"], [1]),
    *some(["large effects"], EACH, ["size", "odd size", "pocock"]),
    *some(["three to one"], EACH, ["size", "gatekeeper", "staggered", "calendar"]),
    *every(["few patients"], ONE, ["size"]),
    *every(["crossover"], ["all_must_win"], ["fifteen"], [1]),
    # Looks
    *every(TIMED, EACH, ["halfway"]),
    *some(TIMED, EACH, ["pocock", "gamma + power", "fixed spending + two targets"]),
    *some(TIMED, EACH, ["halfway + gatekeeper", "x at the end + gatekeeper"]),
    *every(["margins", "two survivals"], ["equal_alpha"], UNEVEN, [2]),
    *some(TIMED, AIMS, ["halfway + power", *UNEVEN]),
    *some(TIMED, ["all_must_win"], [f"{x} + look back" for x in ["halfway", *UNEVEN]]),
    *some(
        TIMED,
        ["equal_power", "conjunctive"],
        ["halfway + recycled", "staggered + recycled power + look back"],
    ),
    *some(["two survivals"], AIMS, CALENDARS),
    # The Simes test
    *some(PAIRS, AIMS, [f"simes + {question}" for question in QUESTIONS]),
    *every(["margins"], EACH, ["simes", "simes + recycled"]),
    # Equivalence
    *every(EQUIVALENT, [*EACH, "all_must_win"], ["size"]),
    *some(EQUIVALENT, [*EACH, "all_must_win"], ["odd size", "own split", "floor"]),
    *every(["one equivalence"], ONE, ["size", "fifteen"]),
]
GRID = list(dict.fromkeys(GRID))


class Truth:
    """A design and its two texts. Of its answer, only the size and the levels are taken as given."""

    def __init__(self, endpoints, rule, question, sides):
        self.endpoints, self.corr, layout = ENDPOINTS[endpoints]
        self.options = options_of(question)
        for level in {"alphas", "min_alpha"} & set(self.options):
            self.options[level] = np.multiply(self.options[level], sides)
        self.options |= {"rule": rule, "alpha": 0.025 * sides, "sides": sides}
        self.options |= {"corr": self.corr, "layout": layout}
        self.trial = cp.design(self.endpoints, **self.options)
        self.summary = repr(self.trial)
        self.paragraph = cp.protocol_paragraph(self.trial)

        self.names = [endpoint.name for endpoint in self.endpoints]
        self.aim = AIMS[rule] + (", recycled" if "recycle" in self.options else "")
        self.arms = self.trial.n_control, self.trial.n_treatment
        self.ratio = layout.ratio
        self.crossover = layout == cp.Crossover()
        self.levels = self.trial.alphas / sides
        self.targets = np.atleast_1d(self.options.get("power", 0.9))
        self.size_is_given = "n_enrolled" in self.options
        self.all_must_win = rule == "all_must_win"
        self.simes = self.options.get("procedure") == "simes"
        self.looks = self.options.get("looks")
        self.plans = by_hand_looks.plans_of(self.endpoints, self.looks, *self.arms)
        self.last_analysis = max(plan.analyses[-1] for plan in self.plans)
        self.timed = [
            i for i, e in enumerate(self.endpoints) if isinstance(e, cp.TimeToEvent)
        ]

    def powers(self, aim=None, *, n_c=None, levels=None, corr=None, looks=True):
        """Return the design's powers, or what they would be with something changed."""
        aim = aim or self.aim
        levels = self.levels if levels is None else levels
        corr = self.corr if corr is None else corr
        size = *((n_c, self.ratio * n_c) if n_c else self.arms), self.crossover
        plans = self.plans if looks else [by_hand_looks.Plan()] * len(levels)
        if aim == "each":
            return [
                self.power_by_look(i, plan, level, size)[-1]
                for i, (plan, level) in enumerate(zip(plans, levels))
            ]
        if not (looks and self.looks):
            return by_hand.chances(self.endpoints, levels, corr, *size, self.simes)[aim]
        look_back = "look_back" in self.options
        return by_hand_looks.chance(
            aim, self.endpoints, plans, levels, corr, size, look_back, self.all_must_win
        )

    def power_by_look(self, i, plan, level, size=None):
        size = size or (*self.arms, self.crossover)
        quantiles = by_hand_looks.probits(self.endpoints[i], plan, level, *size)
        return by_hand_looks.power_by_look(quantiles, plan)

    @cached_property
    def meant(self):
        return np.array(self.powers())

    @cached_property
    def first_step(self):
        return self.powers("each")

    @cached_property
    def is_opposed(self):
        if len(self.endpoints) == 1 or by_hand.has_limits(self.endpoints[0]):
            return False
        return by_hand.benefit_correlation(*self.endpoints, self.corr, *self.arms) < 0

    def is_fewest(self, patients, **changes):
        """Return whether these patients meet the targets, and one control fewer would not."""
        n_c, rest = divmod(patients, 1 + self.ratio)
        fewer, enough = (
            np.min(self.powers(n_c=n, **changes) - self.targets) for n in (n_c - 1, n_c)
        )
        return rest == 0 and fewer < 0 <= enough

    def levels_if(self, **changes):
        """Return the one-sided levels of a design that a text compares this one with."""
        other = cp.design(self.endpoints, **self.options | changes)
        return other.alphas / other.sides

    @cached_property
    def patients_for_events(self):
        """Events are planned on the size that just meets the target, before it is rounded up."""
        if self.size_is_given:
            return sum(self.arms)
        n_c = self.trial.n_unrounded
        assert math.ceil(n_c) == self.arms[0]
        assert abs(np.min(self.powers(n_c=n_c) - self.targets)) < 1e-6
        return n_c * (1 + self.ratio)

    def information(self, i):
        """Return the events, or else the patients, at each of an endpoint's looks."""
        totals = self.arms
        if i in self.timed:
            share = by_hand.event_share(self.endpoints[i], *self.arms)
            totals = [self.patients_for_events * share]
        return [
            sum(math.ceil(t * total - 1e-6) for total in totals)
            for t in self.plans[i].fractions
        ]

    def nominal_p(self, i, level):
        levels = by_hand_looks.nominal_levels(self.plans[i], level)
        return [self.trial.sides * each for each in levels]

    def dates(self, i):
        """Return when an endpoint's looks fall, if it has a timeline."""
        e, fractions = self.endpoints[i], self.plans[i].fractions
        if i not in self.timed or e.p_event:
            return []
        return [by_hand.date_of(e, t, *self.arms) for t in fractions]

    def is_event_driven(self, i):
        on_calendar = any(plan.given.times for plan in self.plans)
        return i in self.timed and bool(self.looks) and not on_calendar

    def earliest_claim(self, i):
        """Return the first analysis at which an endpoint can be rejected."""
        waits = self.all_must_win or self.levels[i] == 0
        return max(
            plan.analyses[0] for plan in (self.plans if waits else [self.plans[i]])
        )


truth_of = cache(Truth)


def case_name(case):
    return "-".join(map(str, case))
