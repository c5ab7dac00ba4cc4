"""Every figure that a design prints is checked by an independent route, and none goes unchecked."""

import math
import re

import by_hand
import by_hand_looks
import numpy as np
import pytest
from helpers import EXAMPLE, z_endpoints
from printed import powers as cut_powers
from scipy.stats import norm
from worded_designs import GRID, case_name, truth_of

import coprimary as cp
from coprimary.report.call import reproducing_call

NUMBER = r"(-?\d+(?:\.\d+)?(?:e-\d+)?)"
SPENDING = {
    "obrien_fleming": "Lan-DeMets O'Brien-Fleming spending function",
    "pocock": "Lan-DeMets Pocock spending function",
    "hwang_shih_decani": "Hwang-Shih-DeCani spending function with gamma = #",
    "kim_demets": "Kim-DeMets spending function with power #",
}


class Text:
    """Printed text, from which each figure is struck out as it is checked."""

    def __init__(self, text):
        self.left = " ".join(text.split())

    def take(self, pattern):
        """Strike out the first match, in which # is a number, and return its numbers."""
        found = re.search(pattern.replace("#", NUMBER), self.left)
        if found is None:
            return None
        self.left = f"{self.left[: found.start()]} | {self.left[found.end() :]}"
        return [float(group) for group in found.groups()]

    def take_passage(self, pattern):
        """Strike out the first match, and return it to be checked by itself."""
        found = re.search(pattern, self.left)
        self.take(pattern)
        return found and Text(found[0])

    def assert_no_figure_is_left(self):
        assert re.findall(r".{0,60}\d.{0,30}", self.left) == []


def listing(items):
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def assert_cut(printed, true, digit):
    """A power or a level may be cut down to its last digit, but is never overstated."""
    assert -1e-4 * digit <= true - printed <= 1.001 * digit


def last_digit(true):
    """Return the value of a number's fourth significant digit."""
    return 10.0 ** (math.floor(math.log10(abs(true))) - 3) if true else 0


def assert_four_digits(printed, true):
    assert abs(printed - true) <= 0.501 * last_digit(true)


def check_level(truth, printed, i):
    level = truth.trial.alphas[i]
    assert level - 1.001 * last_digit(level) <= printed <= level * (1 + 1e-11)


# What both texts say


def check_patients(truth, text, lead, dropout=0):
    arms = [math.ceil(n / (1 - dropout) - 1e-9) for n in truth.arms]
    group = "sequence" if truth.crossover else "arm"
    if arms[0] == arms[1]:
        assert text.take(f"{lead} # per {group}, # in all") == [arms[0], sum(arms)]
    else:
        printed = text.take(f"{lead} # on control and # on treatment, # in all")
        assert printed == [*arms, sum(arms)]


def check_rounding(truth, text):
    dropout = truth.options.get("dropout", 0)
    enrolled = sum(math.ceil(n / (1 - dropout) - 1e-9) for n in truth.arms)
    given = truth.options.get("n_enrolled", enrolled)
    controls = truth.arms[0] + 1
    next_arms = controls, math.ceil(truth.trial.layout.ratio * controls)
    larger = sum(math.ceil(n / (1 - dropout) - 1e-9) for n in next_arms)
    printed = text.take(
        "size given, # patients, was rounded down to #; the next size .*? is #"
    )
    assert printed == (None if given == enrolled else [given, enrolled, larger])


def check_each(text, lead, powers):
    for printed, true in zip(text.take(f"{lead} #% for x and #% for y"), powers):
        assert_cut(printed / 100, true, 1e-3)


def check_power(truth, text, lead):
    event = {
        "each": "each endpoint",
        "all": "all endpoints",
        "any": "at least one endpoint",
    }
    assert (
        f"for {event[truth.aim.split(',')[0]]} to be significant"
        if len(truth.names) > 1
        else "to reject the null hypothesis"
    ) in text.left
    assert ("significant through the whole procedure" in text.left) == (
        "recycled" in truth.aim
    )
    at_once = truth.all_must_win and "look_back" not in truth.options
    assert (", at one and the same analysis" in text.left) == bool(
        truth.looks and at_once
    )
    assert ("counting every analysis" in text.left) == bool(truth.looks and not at_once)
    if not truth.size_is_given:
        claimed = text.take(
            f"{lead}(?: at least)? #% and #% respectively"
        ) or text.take(f"{lead}(?: at least)? #%")
        assert claimed == (100 * truth.targets).tolist()
        assert (truth.meant > truth.targets - 1e-6).all()
    elif re.search(f"{lead} [\\d.]+% for x", text.left):
        check_each(text, lead, truth.meant)
    else:
        (printed,) = text.take(f"{lead} #%")
        for power in truth.meant:
            assert_cut(printed / 100, power, 1e-3)


def check_events_required(truth, text):
    """Check the events said to be the fewest for the target, and return whose they are."""
    sentence = text.take_passage(r"The target power requires .*?\. ") or Text("")
    has_own_target = truth.aim == "each" and not truth.size_is_given
    required = []
    for i in truth.timed:
        endpoint, final = truth.endpoints[i], truth.information(i)[-1]
        per_control = (1 + truth.ratio) * by_hand.event_share(endpoint, *truth.arms)
        fewer, enough = (
            truth.powers("each", n_c=events / per_control)[i]
            for events in (final - 1, final)
        )
        is_fewest = fewer < truth.targets[i % len(truth.targets)] <= enough + 1e-9
        if has_own_target and is_fewest:
            assert sentence.take(f"# events for {endpoint.name}") == [final]
            required.append(i)
    sentence.assert_no_figure_is_left()
    return required


def check_duration(truth, text):
    dated = [i for i in truth.timed if truth.is_event_driven(i) and truth.dates(i)]
    sentence = text.take_passage(r"The trial's length depends on its events: .*?\. ")
    assert bool(sentence) == bool(dated)
    for i in dated:
        e = truth.endpoints[i]
        (length,) = sentence.take(f"# {e.unit or 'units of time'} for {e.name}")
        assert_four_digits(length, truth.dates(i)[-1])
    if sentence:
        sentence.assert_no_figure_is_left()


def check_doubt(truth, note, i):
    """Check the reasons why an endpoint needs a check by simulation."""
    e, plan = truth.endpoints[i], truth.plans[i]
    (analysis,) = note.take("at analysis #,") or plan.analyses[-1:]
    look = plan.analyses.index(analysis)
    arms = np.ceil(plan.fractions[look] * np.array(truth.arms))
    if events := note.take("may have only # events, fewer than 100"):
        assert events == [truth.information(i)[look]] and events[0] < 100
    at = "" if truth.levels[i] else " at the full alpha"
    if powers := note.take(
        f"power{at} is #% by Schoenfeld's formula, but #% by the direct"
    ):
        level = truth.levels[i] or 0.025  # one that starts with none is judged at alpha
        usual = truth.power_by_look(i, plan, level)[-1]
        direct = by_hand_looks.direct_log_rank_power(
            e, plan, level, *truth.arms, truth.is_event_driven(i)
        )
        assert_cut(powers[0] / 100, usual, 1e-3)
        assert_cut(powers[1] / 100, direct, 1e-3)
        assert abs(usual - direct) > 0.01
    if rarer := note.take("only # patients with its rarer outcome, fewer than 10"):
        shares = np.array([e.p_control, e.p_treatment])
        fewest = min(arms * np.minimum(shares, 1 - shares))
        assert abs(rarer[0] - fewest) <= 0.0501 and fewest < 10
    if events := note.take("expects only # events, fewer than 30"):
        fewest = min(arms * [e.rate_control, e.rate_treatment]) * e.follow_up
        assert abs(events[0] - fewest) <= 0.501 and fewest < 30
    if note.take("under 50 patients in an arm") is not None:
        assert min(arms) < 50
    if note.take("SD as known, and with under 100 patients") is not None:
        assert e.test == "z" and sum(arms) < 100
    note.assert_no_figure_is_left()


def check_other_sign(truth, text):
    if truth.aim == "each":
        assert text.take("would still have # evaluable") == [truth.trial.n_total]
        return
    corr = -truth.corr
    if truth.size_is_given:
        assert text.take("of these # evaluable") == [truth.trial.n_total]
    else:
        (needed,) = text.take("instead, the trial would need # evaluable")
        assert truth.is_fewest(needed, levels=truth.levels_if(corr=corr), corr=corr)
    (power,) = text.take(r"(?:patients|design) would be #%")
    assert_cut(power / 100, min(truth.powers(corr=corr)), 1e-3)


def check_dates_apart(truth, text):
    dates = [
        dict(zip(plan.analyses, truth.dates(i))) for i, plan in enumerate(truth.plans)
    ]
    apart = []
    for analysis in range(1, truth.last_analysis + 1):
        each = [own[analysis] for own in dates if analysis in own]
        if truth.looks and each and min(each) < 0.9 * max(each):
            apart.append([analysis, *each])
    furthest = min(apart, key=lambda own: min(own[1:]) / max(own[1:]), default=[])
    printed = text.take(
        "analysis # is expected at different .*?: # [a-z ]+ for x and # [a-z ]+ for y"
    )
    for figure, true in zip(printed or [], furthest, strict=True):
        assert_four_digits(figure, true)


def real_level(truth, i, level):
    """A proportion's test is enumerated, the log-rank test is simulated, and any other is taken to be exact."""
    if isinstance(truth.endpoints[i], cp.Binary):
        return by_hand.real_level(truth.endpoints[i], level, *truth.arms)
    if isinstance(truth.endpoints[i], cp.TimeToEvent):
        z = by_hand.null_log_ranks(*truth.arms, truth.information(i)[-1])
        return (z > norm.isf(level)).mean()
    return level


def check_cautions(truth, text, doubt):
    trial = truth.trial
    for i, name in enumerate(truth.names):
        if note := text.take_passage(doubt.format(name) + r": .*?\.(?= |$)"):
            check_doubt(truth, note, i)
        elif i in truth.timed:
            assert truth.information(i)[-1] >= 100
    if truth.is_opposed:
        check_other_sign(truth, text)
    check_dates_apart(truth, text)
    if error := text.take("error rate may be about #, and not 0.025"):
        alone = max(real_level(truth, i, 0.025) for i in (0, 1))
        shared = sum(
            real_level(truth, i, 0.025 * trial.graph.weights[i]) for i in (0, 1)
        )
        assert error[0] == pytest.approx(max(alone, shared), abs=0.002)
    if text.take("is below 0.0001") is not None:
        assert trial.alphas[trial.alphas > 0].min() < 1e-4
    if text.take("approximate with under 30 patients") is not None:
        assert trial.n_total < 30


@pytest.fixture(params=GRID, ids=case_name, scope="module")
def truth(request):
    return truth_of(*request.param)


# The summary


def check_endpoint_row(truth, text, i):
    e, timed = truth.endpoints[i], i in truth.timed
    if by_hand.has_limits(e):
        row = f" {e.name} {e.lower_limit} to {e.upper_limit}"
    else:
        row = f" {e.name} {e.direction}" + (" hazard" if timed else "")
        row += f" {e.margin}" if e.margin else ""
    level, first_step, *rest = text.take(row + " #" * (2 + truth.trial.recycle + timed))
    check_level(truth, level, i)
    assert_cut(first_step, truth.first_step[i], 1e-3)
    if truth.trial.recycle:
        assert [rest[0]] == cut_powers([truth.powers("each, recycled")[i]])
    if timed:
        assert rest[-1] == truth.information(i)[-1]


def check_look_rows(truth, text, i):
    e, plan, dates = truth.endpoints[i], truth.plans[i], truth.dates(i)
    level = (
        truth.levels[i] or 0.025
    )  # one that starts with none is shown at all of alpha
    powers = truth.power_by_look(i, plan, level)
    shown_level = "" if min(truth.levels) else r" [\d.]+"
    for look, p in enumerate(truth.nominal_p(i, level)):
        row = f" {e.name}{shown_level} {plan.analyses[look]}(?: -)? #(?: -)*"
        row += " #" * bool(dates) + (" # # #" if p else " # - #")
        amount, *rest, power = text.take(row)
        assert amount == truth.information(i)[look]
        assert [power] == cut_powers([powers[look]])
        if dates:
            assert_four_digits(rest.pop(0), dates[look])
        assert_cut(rest[0], p, last_digit(p))
        if p:
            arms = plan.fractions[look] * np.array(truth.arms)
            effect = by_hand.effect_at_bound(
                e, p / truth.trial.sides, *arms, truth.crossover
            )
            assert_four_digits(rest[1], effect)


def check_saving(truth, text):
    saving = text.take(r"needs # evaluable patients: this design saves # \(#%\)")
    cost = text.take(r"needs # evaluable patients: this design needs # more \(#%\)")
    same = text.take("needs the same # evaluable")
    if saving or cost or same:
        rival, *change = saving or cost or [*same, 0, 0]
        assert truth.is_fewest(rival, levels=[0.0125, 0.0125])
        saved = rival - truth.trial.n_total
        assert (saved > 0, saved < 0) == (bool(saving), bool(cost))
        assert change == [abs(saved), round(100 * abs(saved) / rival, 1)]


def check_cost_of_looks(truth, text):
    once = {"levels": truth.levels_if(looks=None, look_back=False), "looks": False}
    if truth.size_is_given:
        powers = text.take(
            "With one analysis the (?:lowest )?power would be #%, against #%"
        )
        fixed = truth.powers(**once)
        assert (powers is None) == (min(fixed) < 1e-3)
        for printed, true in zip(powers or [], [fixed, truth.meant]):
            assert_cut(printed / 100, min(true), 1e-3)
        return
    (fixed,) = text.take("With one analysis the trial would need # evaluable")
    assert truth.is_fewest(fixed, **once)
    extra = truth.trial.n_total - fixed
    change = "add # to" if extra >= 0 else "take # off"
    assert text.take(rf"the looks {change} the maximum \(#%\)") == [
        abs(extra),
        round(100 * abs(extra) / fixed, 1),
    ]


def test_the_summary(truth):
    trial, text = truth.trial, Text(truth.summary + " End.")
    assert text.take(f"{['one', 'two'][trial.sides - 1]}-sided alpha #") == [
        0.025 * trial.sides
    ]
    check_power(truth, text, "Power:")
    at_most = ", at most" if truth.looks else ""
    check_patients(truth, text, f"Evaluable patients{at_most}:")
    if trial.dropout:
        assert text.take("with #% dropout") == [100 * trial.dropout]
        check_patients(truth, text, ":", trial.dropout)
    check_rounding(truth, text)
    check_events_required(truth, text)
    check_duration(truth, text)
    for i in range(len(truth.names)):
        check_endpoint_row(truth, text, i)
        if truth.looks:
            check_look_rows(truth, text, i)
    check_saving(truth, text)
    # test_what_if.py checks these figures.
    text.take("The split is fragile: .*? would make that #%,(?: for # more)?")
    if truth.looks:
        check_cost_of_looks(truth, text)
    if error := text.take("numerical error of the joint power is below #"):
        assert abs(trial.achieved_power - truth.meant[0]) < error[0]
    has_benefits = len(truth.names) > 1 and not by_hand.has_limits(truth.endpoints[0])
    assert ("taken to be opposed" in text.left) == truth.is_opposed
    assert ("taken to go together" in text.left) == (
        has_benefits and not truth.is_opposed and truth.corr < 0
    )
    check_cautions(truth, text, "Note: check {} by simulation")
    text.assert_no_figure_is_left()


# The paragraph


def check_assumptions(text, endpoint):
    sentence = text.take_passage(rf"For {endpoint.name}, .*?\. ").left
    inputs = {x for x in vars(endpoint).values() if isinstance(x, float)}
    printed = {
        round(float(number) / (100 if per_cent else 1), 9)
        for number, per_cent in re.findall(NUMBER + "(%| percentage)?", sentence)
    }
    in_words = {1} if "followed for one" in sentence else set()
    assert printed | in_words == inputs


def check_testing(truth, text):
    trial = truth.trial
    has_limits = by_hand.has_limits(truth.endpoints[0])
    assert ("in favour of treatment" in text.left) != has_limits
    has_margin = any(endpoint.margin for endpoint in truth.endpoints)
    assert ("one-sided at half" in text.left) == (
        (has_margin or has_limits) and trial.sides == 2
    )
    assert text.take(f"{['one', 'two'][trial.sides - 1]}-sided #%") == [
        2.5 * trial.sides
    ]
    is_split = len(truth.names) > 1 and not truth.all_must_win
    if is_split:
        levels = text.take("levels are # for x and # for y")
        assert sum(levels) <= trial.alpha + 1e-15
        for i, level in enumerate(levels):
            check_level(truth, level, i)
    assert text.take("the #% confidence interval must lie within the limits") == (
        [95] if has_limits and not is_split else None
    )
    assert text.take("minimum level of #") in (None, [trial.min_alpha])
    assert text.take("power targets of #% and #%") in (
        None,
        (100 * truth.targets).tolist(),
    )


def passages_about(truth, text, words):
    """Strike out the sentences of one kind, and return a copy for each endpoint that they name."""
    found = {}
    while passage := text.take_passage(
        rf"For (?:every endpoint|x|y), (?:{words}).*?\. "
    ):
        whom = re.match(r"For (every endpoint|x|y)", passage.left)[1]
        for name in truth.names if whom == "every endpoint" else [whom]:
            assert name not in found
            found[name] = Text(passage.left)
    return found


def check_schedule(truth, passage, i):
    e, plan, dates = truth.endpoints[i], truth.plans[i], truth.dates(i)
    count = len(plan.analyses)
    each = listing(["#"] * count)
    lead = "at analyses" if count > 1 else "one look, at analysis"
    assert passage.take(f"{lead} {each},") == list(plan.analyses)
    lead = "with an expected" if dates and not truth.is_event_driven(i) else "after"
    unit = "events" if i in truth.timed else "evaluable patients"
    assert passage.take(f"{lead} {each} {unit}") == truth.information(i)
    printed = passage.take(f"at {each} {e.unit or 'units of time'} from the start")
    for date, true in zip(printed or [], dates, strict=True):
        assert_four_digits(date, true)
    if count > 1:
        shares = passage.take(f"{listing(['#%'] * count)} of the information")
        for share, true in zip(shares, plan.fractions):
            assert_four_digits(share, 100 * true)
    passage.assert_no_figure_is_left()


def check_spending(truth, passage, bounds, i):
    plan, name = truth.plans[i], truth.names[i]
    given, each = plan.given, listing(["#"] * len(plan.analyses))
    assert passage.take(SPENDING[given.spending]) == (
        [] if given.parameter is None else [given.parameter]
    )
    assert passage.take(f"at the fixed spending times {each}") == (
        given.spending_times and list(given.spending_times)
    )
    passage.assert_no_figure_is_left()
    later = "" if truth.levels[i] else f" at a level of {0.025 * truth.trial.sides}"
    for bound, true in zip(
        bounds.take(f" {each} for {name}{later}"),
        truth.nominal_p(i, truth.levels[i] or 0.025),
    ):
        assert_cut(bound, true, last_digit(true))


def check_looks(truth, text):
    schedules = passages_about(truth, text, "there is one look|the looks are")
    spending = passages_about(truth, text, "alpha is spent by the (?!fixed)")
    sided = ["one", "two"][truth.trial.sides - 1]
    bounds = text.take_passage(
        rf"(?:nominal {sided}-sided p-value bounds are.*?\. (?:Once alpha has been passed on, the )?)+"
    )
    for i, (name, plan) in enumerate(zip(truth.names, truth.plans)):
        check_schedule(truth, schedules[name], i)
        assert (name in spending) == (len(plan.analyses) > 1)
        if name in spending:
            check_spending(truth, spending[name], bounds, i)
        earliest = truth.earliest_claim(i)
        assert text.take(f"{name} before analysis #") == (
            [earliest] if earliest > plan.analyses[0] else None
        )
    if bounds:
        bounds.assert_no_figure_is_left()


def check_correlation(truth, text):
    # It is stated if the power rests on it, or if a caution is about it.
    doubt = "Note: (the |check the sign of the )?(correlation|joint power of t tests)"
    is_doubted = any(re.match(doubt, note) for note in truth.trial.notes)
    is_stated = truth.aim != "each" or is_doubted
    assert text.take("assumed to be #") == ([truth.corr] if is_stated else None)
    assert ("within-patient differences" in text.left) == (
        truth.crossover and is_stated
    )


def test_the_paragraph(truth):
    trial, text = truth.trial, Text(truth.paragraph)
    assert text.take("randomised #:# to") == (
        None if truth.crossover else [trial.layout.ratio, 1]
    )
    for endpoint in truth.endpoints:
        check_assumptions(text, endpoint)
    check_testing(truth, text)
    if truth.looks:
        assert text.take("up to # analyses") == [truth.last_analysis]
        check_looks(truth, text)
    check_correlation(truth, text)
    check_patients(truth, text, "patients is at most" if truth.looks else "patients is")
    check_power(truth, text, "The power is")
    if (
        truth.aim.startswith("each")
        and not truth.size_is_given
        and len(truth.names) > 1
    ):
        check_each(text, "Endpoint by endpoint, it is", truth.meant)
    if truth.aim != "each":
        check_each(text, "(?:first step|being significant) is", truth.first_step)
    required = check_events_required(truth, text)
    for i in set(truth.timed) - set(required):
        assert text.take(f"# events for {truth.names[i]}") == truth.information(i)[-1:]
    check_duration(truth, text)
    if trial.dropout:
        assert text.take("allow for #% dropout") == [100 * trial.dropout]
        check_patients(truth, text, "will enrol", trial.dropout)
    check_rounding(truth, text)
    check_cautions(truth, text, "for {} is only approximate")
    for source in "Bretz et al., 2009", "Maurer and Bretz, 2013", cp.__version__:
        text.take(re.escape(source))
    text.assert_no_figure_is_left()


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
    assert trial.notes == (
        "Note: E1 can never win, because the graph never passes any alpha there.",
    )
    assert "is not passed on" in cp.protocol_paragraph(trial)
