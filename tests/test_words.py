"""Every figure that a design prints is checked against `by_hand`, and none goes unchecked."""

import math
import re
from itertools import product

import by_hand
import numpy as np
import pytest
from helpers import EXAMPLE, z_endpoints

import coprimary as cp
from coprimary.report.call import reproducing_call

# Endpoints, their correlation and the layout. No name holds a digit.
PAIRS = {
    "means and proportions": (
        [
            cp.Continuous("A", delta=-3, sd=10),
            cp.Binary("B", p_control=0.3, p_treatment=0.46),
        ],
        -0.4,
        cp.Parallel(),
    ),
    "hazards and counts": (
        [
            cp.TimeToEvent(
                "A", hazard_ratio=0.75, median_control=9, accrual=12, follow_up=6
            ),
            cp.Count("B", rate_control=2, rate_treatment=1.6, dispersion=0.5),
        ],
        0.3,
        cp.Parallel(),
    ),
    "margins": (
        [
            cp.Binary("A", p_control=0.8, p_treatment=0.8, margin=0.1, better="higher"),
            cp.TimeToEvent(
                "B", hazard_ratio=1, p_event=0.7, margin=1.3, better="lower"
            ),
        ],
        -0.3,
        cp.Parallel(2),
    ),
    "crossover": (
        [cp.Continuous("A", delta=1, sd=3), cp.Continuous("B", delta=1.2, sd=3.2)],
        0.5,
        cp.Crossover(),
    ),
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


def is_supported(rule, options):
    if np.ndim(options.get("power", 0)) and AIMS[rule] != "each":
        return False
    if "recycle" in options and rule in ("disjunctive", "all_must_win"):
        return False
    return not ("alphas" in options and rule == "all_must_win")


GRID = [
    case
    for case in product(PAIRS, AIMS, QUESTIONS, [1, 2])
    if is_supported(case[1], QUESTIONS[case[2]])
]
NUMBER = r"(-?\d+(?:\.\d+)?(?:e-\d+)?)"


class Text:
    """Printed text, from which each figure is struck out as it is checked."""

    def __init__(self, text):
        self.left = " ".join(text.split())

    def take(self, pattern):
        """Strike out the first match, in which # is a number, and return its numbers."""
        found = re.search(pattern.replace("#", NUMBER), self.left)
        if found is None:
            return None
        self.left = self.left.replace(found[0], " | ", 1)
        return [float(group) for group in found.groups()]


def assert_cut(printed, true, digit):
    """A power or a level may be cut down to its last digit, but is never overstated."""
    assert -1e-4 * digit <= true - printed <= 1.001 * digit


class Truth:
    def __init__(self, pair, rule, question, sides):
        self.endpoints, self.corr, layout = PAIRS[pair]
        self.options = dict(QUESTIONS[question])
        for level in {"alphas", "min_alpha"} & set(self.options):
            self.options[level] = np.multiply(self.options[level], sides)
        self.trial = cp.design(
            self.endpoints,
            rule=rule,
            alpha=0.025 * sides,
            sides=sides,
            corr=self.corr,
            layout=layout,
            **self.options,
        )
        self.aim = AIMS[rule] + (", recycled" if "recycle" in self.options else "")
        self.arms = self.trial.n_control, self.trial.n_treatment
        self.crossover = layout == cp.Crossover()
        self.levels = self.trial.alphas / sides
        self.targets = np.atleast_1d(self.options.get("power", 0.9))
        self.chances = self.chances_at(self.corr)

    def chances_at(self, corr):
        return by_hand.chances(
            self.endpoints, self.levels, corr, *self.arms, self.crossover
        )

    def needed(self, levels, corr):
        ratio = self.trial.layout.ratio
        return by_hand.patients_needed(
            self.endpoints, levels, corr, self.aim, self.targets, ratio, self.crossover
        )

    def expected_events(self, endpoint):
        return sum(self.arms) * by_hand.event_share(endpoint, *self.arms)

    def check_patients(self, text, lead, dropout=0):
        arms = [math.ceil(n / (1 - dropout) - 1e-9) for n in self.arms]
        group = "sequence" if self.crossover else "arm"
        if arms[0] == arms[1]:
            assert text.take(f"{lead} # per {group}, # in all") == [arms[0], sum(arms)]
        else:
            assert text.take(f"{lead} # on control and # on treatment, # in all") == [
                *arms,
                sum(arms),
            ]

    def check_each(self, text, lead, powers):
        for printed, true in zip(text.take(f"{lead} #% for A and #% for B"), powers):
            assert_cut(printed / 100, true, 1e-3)

    def check_power(self, text, lead):
        meant = np.array(self.chances[self.aim])
        event = {
            "each": "each endpoint",
            "all": "all endpoints",
            "any": "at least one endpoint",
        }
        assert f"for {event[self.aim.split(',')[0]]} to be significant" in text.left
        assert ("significant through the whole procedure" in text.left) == (
            "recycled" in self.aim
        )
        if "n_enrolled" not in self.options:
            claimed = text.take(
                f"{lead}(?: at least)? #% and #% respectively"
            ) or text.take(f"{lead}(?: at least)? #%")
            assert claimed == (100 * self.targets).tolist()
            assert (meant > self.targets - 1e-6).all()
        elif re.search(f"{lead} [\\d.]+% for A", text.left):
            self.check_each(text, lead, meant)
        else:
            (printed,) = text.take(f"{lead} #%")
            for power in meant:
                assert_cut(printed / 100, power, 1e-3)

    def check_events_required(self, text):
        has_own_target = self.aim == "each" and "n_enrolled" not in self.options
        for i, endpoint in enumerate(self.endpoints):
            if isinstance(endpoint, cp.TimeToEvent) and has_own_target:
                (events,) = text.take(
                    f"target power requires # events for {endpoint.name}"
                )
                fewer, enough = (
                    by_hand.schoenfeld(
                        endpoint, d, self.levels[i], self.trial.layout.ratio
                    )
                    for d in (events - 1, events)
                )
                assert fewer < self.targets[i % len(self.targets)] <= enough + 1e-9

    def check_level(self, printed, i):
        level = self.trial.alphas[i]
        assert level * (1 - 2e-3) <= printed <= level * (1 + 1e-11)


@pytest.fixture(params=GRID, ids=lambda case: "-".join(map(str, case)), scope="module")
def truth(request):
    return Truth(*request.param)


def test_the_summary(truth):
    trial = truth.trial
    text = Text(repr(trial))
    assert text.take(f"{['one', 'two'][trial.sides - 1]}-sided alpha #") == [
        0.025 * trial.sides
    ]
    truth.check_power(text, "Power:")
    truth.check_patients(text, "Evaluable patients:")
    if trial.dropout:
        assert text.take("with #% dropout") == [100 * trial.dropout]
        truth.check_patients(text, ":", trial.dropout)
    truth.check_events_required(text)
    for i, endpoint in enumerate(truth.endpoints):
        timed = isinstance(endpoint, cp.TimeToEvent)
        row = f" {endpoint.name} {endpoint.direction}" + (" hazard" if timed else "")
        row += f" {endpoint.margin}" if endpoint.margin else ""
        level, first_step, *rest = text.take(row + " #" * (2 + trial.recycle + timed))
        truth.check_level(level, i)
        assert first_step == pytest.approx(truth.chances["each"][i], abs=6e-5)
        if trial.recycle:
            assert rest[0] == pytest.approx(
                truth.chances["each, recycled"][i], abs=6e-5
            )
        if timed:
            assert rest[-1] == pytest.approx(truth.expected_events(endpoint), abs=1)

    saving = text.take(r"needs # evaluable patients: this design saves # \(#%\)")
    cost = text.take(r"needs # evaluable patients: this design needs # more \(#%\)")
    same = text.take("needs the same # evaluable")
    if saving or cost or same:
        rival = truth.needed([0.0125, 0.0125], truth.corr)
        saved = rival - trial.n_total
        assert (saved > 0, saved < 0) == (bool(saving), bool(cost))
        assert (saving or cost or [*same, 0, 0]) == [
            rival,
            abs(saved),
            round(100 * abs(saved) / rival, 1),
        ]

    is_opposed = (
        by_hand.benefit_correlation(*truth.endpoints, truth.corr, *truth.arms) < 0
    )
    assert ("taken to be opposed" in text.left) == is_opposed
    assert ("taken to go together" in text.left) != is_opposed
    if is_opposed and truth.aim == "each":
        assert text.take("would still have # evaluable") == [trial.n_total]
    elif is_opposed:
        if "n_enrolled" in truth.options:
            assert text.take("of these # evaluable") == [trial.n_total]
        else:
            other = cp.design(
                truth.endpoints, **trial.question.options() | {"corr": -truth.corr}
            )
            assert text.take("would need # evaluable") == [
                truth.needed(other.alphas / trial.sides, -truth.corr)
            ]
        assert_cut(
            text.take("would be #%")[0] / 100,
            min(truth.chances_at(-truth.corr)[truth.aim]),
            1e-3,
        )
    if text.take("is below 0.0001") is not None:
        assert trial.alphas[trial.alphas > 0].min() < 1e-4
    assert not re.search(
        r"\d", text.left.split("Note: check A by")[0].split("Note: check B by")[0]
    )


def test_the_paragraph(truth):
    trial = truth.trial
    text = Text(cp.protocol_paragraph(trial))
    assert "in favour of treatment" in text.left
    has_margin = any(endpoint.margin for endpoint in truth.endpoints)
    assert ("one-sided at half" in text.left) == (has_margin and trial.sides == 2)
    assert text.take("randomised #:# to") == (
        None if truth.crossover else [trial.layout.ratio, 1]
    )
    for endpoint in truth.endpoints:
        sentence = re.search(rf"For {endpoint.name}, .*?\. ", text.left)[0]
        text.take(re.escape(sentence))
        inputs = {x for x in vars(endpoint).values() if isinstance(x, float)}
        printed = {
            round(float(number) / (100 if per_cent else 1), 9)
            for number, per_cent in re.findall(NUMBER + "(%| percentage)?", sentence)
        }
        in_words = {1} if "followed for one" in sentence else set()
        assert printed | in_words == inputs
    assert text.take(f"{['one', 'two'][trial.sides - 1]}-sided #%") == [
        2.5 * trial.sides
    ]
    if trial.rule != "all_must_win":
        levels = text.take("levels are # for A and # for B")
        assert sum(levels) <= trial.alpha + 1e-15
        for i, level in enumerate(levels):
            truth.check_level(level, i)
    assert text.take("minimum level of #") in (None, [trial.min_alpha])
    assert text.take("power targets of #% and #%") in (
        None,
        (100 * truth.targets).tolist(),
    )
    assert text.take("assumed to be #") == (
        None if truth.aim == "each" else [truth.corr]
    )
    assert ("within-patient differences" in text.left) == (
        truth.crossover and truth.aim != "each"
    )
    truth.check_patients(text, "numbering")
    truth.check_power(text, "the power is")
    if truth.aim.startswith("each") and "n_enrolled" not in truth.options:
        truth.check_each(text, "Endpoint by endpoint, it is", truth.chances[truth.aim])
    if truth.aim != "each":
        truth.check_each(
            text, "(?:first step|being significant) is", truth.chances["each"]
        )
    truth.check_events_required(text)
    for endpoint in truth.endpoints:
        if isinstance(endpoint, cp.TimeToEvent):
            # They are left unsaid only where they are the events required.
            (events,) = text.take(f"an expected # events for {endpoint.name}") or [
                trial.events[endpoint.name]
            ]
            assert events == pytest.approx(truth.expected_events(endpoint), abs=1)
    if trial.dropout:
        assert text.take("allow for #% dropout") == [100 * trial.dropout]
        truth.check_patients(text, "will enrol", trial.dropout)
    assert not re.search(
        r"\d", text.left.replace("Bretz et al., 2009", "").replace(cp.__version__, "")
    )


def test_the_reproducing_call(truth):
    namespace = {}
    exec(reproducing_call(truth.trial), namespace)
    assert namespace["trial"].to_dict() == truth.trial.to_dict()


def test_the_call_runs_on_inputs_from_numpy():
    name, better, test, rule = np.array(["pain", "lower", "z", "equal_alpha"])
    endpoint = cp.Continuous(
        name, delta=np.int64(-1), sd=np.float32(3), better=better, test=test
    )
    trial = cp.design([endpoint], rule=rule, sides=np.int64(2), n_enrolled=np.int64(90))
    namespace = {}
    exec(reproducing_call(trial), namespace)
    assert namespace["trial"].to_dict() == trial.to_dict()


def test_savings_compare_like_with_like():
    twins = cp.design(z_endpoints([0.3, 0.3]), corr=0.3, recycle=True)
    assert "saves" not in repr(twins) and twins.n_equal_alpha > twins.n_total
    example = cp.design(
        z_endpoints(0.2 * np.array(EXAMPLE)), alpha=0.05, corr=0.3, recycle=True
    )
    assert (example.n_total, example.n_equal_alpha) == (878, 1242)
    assert (
        "needs 892 evaluable patients: this design saves 14" in Text(repr(example)).left
    )


def test_a_doubtful_sign_is_priced():
    endpoints = [
        cp.TimeToEvent("survival", hazard_ratio=0.75, p_event=0.6),
        cp.Binary("response", p_control=0.3, p_treatment=0.4),
    ]
    opposed, together = (
        cp.design(endpoints, rule="disjunctive", corr=rho) for rho in (-0.5, 0.5)
    )
    assert opposed.n_total == 508 and together.notes == ()
    assert f"would need {together.n_total} evaluable" in opposed.notes[0]
    assert re.search(r"would be 7[34]\.\d%", opposed.notes[0])
    for result in (
        opposed.outcomes(),
        cp.simulate(opposed, trials=10),
        cp.disjunctive([1, 1], corr=-0.5),
    ):
        assert "opposed" in repr(result)


def test_cautions_go_by_the_distance_from_the_null_and_the_events_quoted():
    margin = cp.TimeToEvent(
        "x", hazard_ratio=1, p_event=0.3, margin=1.8, better="lower"
    )
    assert "check x by simulation" in cp.design(margin, layout=cp.Parallel(3)).notes[0]
    endpoints = [
        cp.TimeToEvent("x", hazard_ratio=0.4, p_event=0.8),
        *z_endpoints([0.2]),
    ]
    trial = cp.design(endpoints, rule="equal_alpha")
    # It would need under 100 events, but the trial gives it more.
    assert trial.events["x"] < 100 < 0.8 * trial.n_total and not trial.notes
    alone = cp.design(endpoints[0])
    assert f"only {alone.events['x']} events" in alone.notes[0]


def test_an_endpoint_that_no_alpha_reaches_is_not_promised_any():
    graph = cp.Graph([1, 0], [[0, 0], [0, 0]])
    trial = cp.design(z_endpoints([0.3, 0.3]), graph=graph, n_enrolled=300)
    assert trial.notes == ("Note: E1 can never win, because no alpha can reach there.",)
    assert "is not passed on" in cp.protocol_paragraph(trial)
