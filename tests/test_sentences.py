"""What a design says in words is so, is said where it is needed, and is said nowhere else."""

import re

import by_hand
import pytest
from worded_designs import ENDPOINTS, GRID, OS, PFS, case_name, options_of, truth_of

import coprimary as cp

WITH_LOOKS = [case for case in GRID if "looks" in options_of(case[2])]
WITH_EVENTS = [
    case
    for case in GRID
    if any(isinstance(e, cp.TimeToEvent) for e in ENDPOINTS[case[0]][0])
]
# The sentences of a note that are for whoever is at the keyboard, and not for a protocol.
HINTS = (
    "A Calendar would give the whole trial one recruitment and one date for each analysis. "
    "Give calendar, or --recruitment and --analyses on the command line.",
    "A minimum level (min_alpha) prevents this.",
    "A committee may not accept so small a level.",
    "With a correlation, recycle=True gives those of the whole procedure. "
    "If the trial need not be sized for an endpoint, make it secondary.",
    "Check the error by simulation, or try another allocation.",
    "To use that formula, give formula='direct'.",
    "The default procedure, bonferroni, always does.",
    "If those who leave count until they do, treat them as censored instead (loss and "
    "loss_time), which needs fewer patients.",
)
NEVER_ENDS = "the interim looks can never end the trial"
LENGTH = "The trial's length depends on its events"


def over(cases):
    return pytest.mark.parametrize("truth", cases, ids=case_name, indirect=True)


@pytest.fixture
def truth(request):
    return truth_of(*request.param)


def flat(text):
    return " ".join(text.split())


def both_texts(trial):
    return flat(repr(trial)), cp.protocol_paragraph(trial)


def texts_of(truth):
    return flat(truth.summary), truth.paragraph


def sentences_of(printed):
    """Return the sentences of a text, with its wrapped lines joined and its tables left out."""
    lines = re.sub(r"\n +", " ", printed).splitlines()
    prose = [line for line in lines if line and "  " not in line]
    return [sentence for line in prose for sentence in re.split(r"(?<=\.) ", line)]


def verdict_at(truth, analysis, p, information=None):
    """Test the trial at an analysis, with the same p-value at each look so far."""
    if not truth.looks:
        return truth.trial.test([p] * len(truth.names))
    due = [sum(at <= analysis for at in plan.analyses) for plan in truth.plans]
    seen = {name: truth.information(i)[: due[i]] for i, name in enumerate(truth.names)}
    return truth.trial.test(
        [[p] * count for count in due],
        information=seen | (information or {}),
        analysis=analysis,
    )


# Cautions


@over(GRID)
def test_the_paragraph_has_every_caution_and_no_hint(truth):
    for note in truth.trial.notes:
        fact = re.sub(
            r" Where higher is better for one outcome.*?together\.",
            "",
            note.removeprefix("Note: "),
        )
        for hint in HINTS:
            fact = fact.removesuffix(f" {hint}")
        fact = re.sub(
            r"check (\w+) by simulation",
            r"for \1 is only approximate",
            fact,
        ).replace("check the sign of the correlation, which", "the correlation assumed")
        assert truth.paragraph.count(fact) == 1
    filed = re.findall("Note that|is only approximate", truth.paragraph)
    assert len(filed) == len(truth.trial.notes)
    assert not any(hint in truth.paragraph for hint in HINTS)
    code = r"\w=|\w_\w|[`\[\]{}]|--\w|\b(True|False|None|nan|inf)\b|[a-z]\.[a-z]|\w\("
    assert not re.search(code, truth.paragraph)


def test_the_paragraph_gives_the_lower_power_of_an_extreme_hazard_ratio():
    trial = cp.design(cp.TimeToEvent("x", hazard_ratio=0.06, p_event=0.0143))
    summary, paragraph = both_texts(trial)
    assert "55.9% by the direct log-rank formula" in summary
    assert "55.9% by the direct log-rank formula" in paragraph
    assert "formula='direct'" in summary and "formula=" not in paragraph


@pytest.mark.parametrize("corr", [-0.3, 0, 0.3])
@pytest.mark.parametrize("procedure", ["simes", "bonferroni"])
def test_simes_with_a_negative_correlation_may_not_control_the_error(procedure, corr):
    for text in both_texts(cp.design([PFS, OS], corr=corr, procedure=procedure)):
        assert ("may not control the family-wise error" in text) == (
            procedure == "simes" and corr < 0
        )


# What is said only where it is so


@over(GRID)
def test_each_statement_is_made_just_where_it_is_true(truth):
    trial = truth.trial
    is_dated = any(truth.is_event_driven(i) and truth.dates(i) for i in truth.timed)
    given = truth.options.get("n_enrolled", trial.n_enrolled)
    in_both = {
        "are recomputed from the counts observed": truth.looks,
        "was rounded down": given > trial.n_enrolled,
        LENGTH: is_dated,
        "may not control the family-wise error": truth.simes and truth.is_opposed,
    }
    for text in texts_of(truth):
        said = {phrase: phrase in text for phrase in in_both}
        assert said == {phrase: bool(is_so) for phrase, is_so in in_both.items()}
        assert truth.looks or NEVER_ENDS not in text

    has_two_sided_margin = trial.sides == 2 and any(e.margin for e in truth.endpoints)
    in_the_paragraph = {
        "the repeated confidence interval, whose confidence level is one minus that "
        "nominal bound, must exclude the margin": has_two_sided_margin and truth.looks,
        "the two-sided confidence interval at that level must exclude the margin": (
            has_two_sided_margin and not (truth.looks or truth.simes)
        ),
        "a count's variance is its mean plus the dispersion times the square of its mean": any(
            isinstance(e, cp.Count) for e in truth.endpoints
        ),
        "which this calculation does not estimate": any(
            not truth.dates(i) for i in truth.timed
        ),
        "no patients have been added to make up for dropout": not trial.dropout,
    }
    said = {phrase: phrase in truth.paragraph for phrase in in_the_paragraph}
    assert said == {phrase: bool(is_so) for phrase, is_so in in_the_paragraph.items()}


@pytest.mark.parametrize("n_enrolled", [14, 15])
def test_a_crossover_of_fifteen_is_said_to_be_rounded_down(n_enrolled):
    endpoint = cp.Continuous("x", delta=1, sd=1)
    trial = cp.design(endpoint, layout=cp.Crossover(), n_enrolled=n_enrolled)
    for text in both_texts(trial):
        assert ("15 patients, was rounded down to 14" in text) == (n_enrolled == 15)
        assert ("rounded" in text) == (n_enrolled == 15)


@over(WITH_LOOKS)
def test_looks_are_said_to_be_idle_only_if_no_result_can_win_at_them(truth):
    can_win = verdict_at(truth, truth.last_analysis - 1, 1e-15).rejected.any()
    for text in texts_of(truth):
        assert (NEVER_ENDS in text) != can_win


def test_all_must_win_cannot_stop_early_if_one_endpoint_waits_for_the_end():
    looks = {"x": cp.Looks([0.5, 1])}
    trial = cp.design([PFS, OS], rule="all_must_win", corr=0.5, looks=looks)
    for text in both_texts(trial):
        assert NEVER_ENDS in text
        assert "because y is tested only at the last analysis" in text


def test_conjunctive_power_cannot_be_had_early_if_one_endpoint_waits_for_the_end():
    for looks, is_said in (
        ({"x": cp.Looks([0.5, 1])}, True),
        (cp.Looks([0.5, 1]), False),
    ):
        for text in both_texts(
            cp.design([PFS, OS], rule="conjunctive", corr=0.5, looks=looks)
        ):
            assert (
                "never show that all the endpoints win, because y" in text
            ) == is_said


def test_a_trial_that_runs_to_a_given_number_of_events_says_how_long_it_lasts():
    timeline = {"hazard_ratio": 0.7, "median_control": 9, "accrual": 12}
    endpoint = cp.TimeToEvent("x", events=300, unit="months", **timeline)
    for text in both_texts(cp.design(endpoint, n_enrolled=400)):
        months = float(re.search(f"{LENGTH}.* to be (\\S+) months for x", text)[1])
        earlier, later = (
            400 * by_hand.event_share(endpoint, 1, 1, months + step)
            for step in (-0.005, 0.005)
        )
        assert earlier < 300 < later


def test_the_repeated_interval_excludes_the_margin_just_when_the_test_rejects():
    endpoint = cp.Continuous("x", delta=0, sd=1, margin=0.3, better="higher", test="z")
    trial = cp.design(endpoint, alpha=0.05, sides=2, looks=cp.Looks([0.5, 1]))
    paragraph = cp.protocol_paragraph(trial)
    assert "the repeated confidence interval" in paragraph
    nominal = float(re.search(r"p-value bounds are (\S+) and", paragraph)[1])
    # An interval at the level 1 - a excludes the margin just when the two-sided p is below a.
    assert trial.test([[0.999 * nominal]], analysis=1).rejected[0]
    assert not trial.test([[1.001 * nominal]], analysis=1).rejected[0]


# Events and information


def assert_one_event_target(trial, texts, name, target):
    summary, paragraph = texts
    quoted = re.findall(rf"(\d+) events for {name}\b", f"{summary} {paragraph}")
    assert set(quoted) == {str(target)}
    row = re.search(rf" {name} lower hazard [\d. ]+", summary)[0]
    assert row.split()[-1] == str(target)
    table = trial.boundaries().query("endpoint == @name")
    assert set(table[table["fraction"] == 1]["information"]) == {target}


@over(WITH_EVENTS)
def test_each_endpoint_has_one_event_target(truth):
    for i in truth.timed:
        name, target = truth.names[i], truth.information(i)[-1]
        assert_one_event_target(truth.trial, texts_of(truth), name, target)
        if truth.looks:
            bounds = verdict_at(truth, truth.last_analysis, 0.5).bounds
            assert bounds[bounds["endpoint"] == name]["fraction"].tolist() == [
                events / target for events in truth.information(i)
            ]


def test_an_endpoint_with_power_to_spare_is_not_given_a_second_target():
    trial = cp.design([PFS, OS], rule="equal_alpha", looks=cp.Looks([0.5, 1]))
    alone = cp.design(PFS, alpha=0.0125, looks=cp.Looks([0.5, 1])).events["x"]
    target = int(trial.boundaries().query("endpoint == 'x'")["information"].max())
    assert target > 2 * alone
    texts = both_texts(trial)
    assert_one_event_target(trial, texts, "x", target)
    assert not re.search(rf"\b{alone}\b", " ".join(texts))
    result = trial.test([[0.5], [0.5]], information=[[alone], [300]], analysis=1)
    assert result.bounds["fraction"][0] == alone / target


def test_one_survival_endpoint_has_one_event_target():
    trial = cp.design(cp.TimeToEvent("x", hazard_ratio=0.7, p_event=0.6))
    texts = both_texts(trial)
    # Schoenfeld's formula gives 4 (1.96 + 1.2816)^2 / log(0.7)^2 = 330.4.
    assert_one_event_target(trial, texts, "x", 331)
    assert set(re.findall(r"(\d+) events", " ".join(texts))) == {"331"}
    assert trial.events == {"x": 331}


def is_said_of(paragraph, name, statement):
    found = re.search(rf"(?:For ([^.,]+), |\. ){statement}", paragraph, re.IGNORECASE)
    return bool(found) and name in (found[1] or name).split(" and ")


@over(WITH_LOOKS)
def test_a_look_that_reaches_the_planned_information_does_what_is_said(truth):
    ends = (
        "a look that reaches the planned final information becomes that endpoint's last"
    )
    goes_on = "alpha is spent by the fixed spending times, so the looks go on even if the planned final information is reached early"
    for i, (name, plan) in enumerate(zip(truth.names, truth.plans)):
        if len(plan.analyses) == 1:
            continue
        is_last = is_said_of(truth.paragraph, name, ends)
        assert is_last == (plan.given.spending_times is None)
        assert is_last != is_said_of(truth.paragraph, name, goes_on)
        if truth.levels[i] == 0:
            continue
        everything = {name: truth.information(i)[-1:]}
        result = verdict_at(truth, plan.analyses[0], 0.5, everything)
        (bound,) = result.bounds.query("endpoint == @name")["nominal_p"]
        spent = truth.levels[i] if is_last else plan.spent(truth.levels[i], 0)
        assert bound == pytest.approx(truth.trial.sides * spent, rel=1e-9)
        printed = flat(repr(result))
        has_next_look = (
            re.search(rf" {name} \d \d+ (events|patients) ", printed)
            or f"No later bound can be given for {name}," in printed
        )
        assert bool(has_next_look) != is_last


def test_the_bounds_are_recomputed_at_the_counts_observed():
    trial = cp.design(PFS, looks=cp.Looks([0.5, 1], spending="kim_demets", parameter=2))
    target = trial.events["x"]
    for events in (target // 2, 200):
        result = trial.test([[0.5]], information=[[events]], analysis=1)
        assert result.bounds["nominal_p"][0] == pytest.approx(
            0.025 * (events / target) ** 2
        )


# Style


@over(GRID)
def test_no_sentence_starts_in_lower_case_or_has_a_retired_phrase(truth):
    analyses = {1, truth.last_analysis}
    verdicts = [repr(verdict_at(truth, at, p)) for at in analyses for p in (1e-5, 0.3)]
    for text in truth.summary, truth.paragraph, *verdicts:
        sentences = sentences_of(text)
        assert sentences and [s for s in sentences if s[0].islower()] == []
        assert "No dropout is allowed for" not in flat(text)
        assert "for want of" not in flat(text)


def test_a_sentence_in_lower_case_would_be_seen():
    printed = "Title\n\nname  level\nx       0.1\n\nIt wraps\n  here. x wins.\ny loses."
    assert sentences_of(printed) == ["Title", "It wraps here.", "x wins.", "y loses."]
