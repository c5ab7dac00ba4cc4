"""What must hold of any design and any history. The examples are the same on every run."""

import json
import math
import re
from collections.abc import Mapping
from functools import cache

import numpy as np
import pytest
from generated_designs import (
    FEATURES,
    KINDS_OF_FUTILITY,
    RULES,
    arguments,
    covering_outlines,
    ending,
    features_of,
    pairs_in,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from printed import printed_table, repeated_sentences
from scipy.stats import norm

import coprimary as cp
from coprimary import At
from coprimary.report.call import reproducing_call
from coprimary.report.scenarios import scenario_table

quick = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)


def endpoints_named(name):
    name = st.just(name)
    return st.one_of(
        st.builds(cp.Continuous, name, delta=st.floats(-3, -2), sd=st.floats(6, 10)),
        st.builds(cp.LogNormal, name, mean_ratio=st.floats(1.1, 1.2), cv=st.just(0.5)),
        st.builds(
            cp.Binary, name, p_control=st.floats(0.2, 0.3), p_treatment=st.just(0.45)
        ),
        st.builds(
            cp.Count,
            name,
            rate_control=st.floats(1.3, 1.6),
            rate_treatment=st.just(1),
            dispersion=st.floats(0, 1),
        ),
        st.builds(
            cp.TimeToEvent,
            name,
            hazard_ratio=st.floats(0.6, 0.8) | st.just({0: 1, 2.5: 0.6}),
            median_control=st.floats(6, 12),
            accrual=st.just(12),
            follow_up=st.floats(12, 24),
        ),
    )


@st.composite
def looks(draw):
    fractions = draw(
        st.sampled_from([[0.4, 0.7, 1], [None, 0.6, 1], [0.5, None, 1], [0.75, 1]])
    )
    return cp.Looks(
        fractions,
        spending=draw(st.sampled_from(["obrien_fleming", "pocock"])),
        spending_times=draw(st.sampled_from([None, fractions])),
    )


@st.composite
def designs(draw, with_looks=None):
    names = draw(st.lists(NAMES, min_size=2, max_size=2, unique=True))
    sides = draw(st.sampled_from([1, 2]))
    options = {
        "rule": draw(st.sampled_from(["equal_power", "equal_alpha", "all_must_win"])),
        "alpha": 0.025 * sides,
        "sides": sides,
        "corr": draw(st.floats(-0.2, 0.4)),
        "layout": cp.Parallel(draw(st.sampled_from([1, 2, 2 / 3]))),
        "dropout": draw(st.floats(0, 0.3)),
        "n_enrolled": draw(st.none() | st.integers(400, 900)),
    }
    if with_looks or draw(st.booleans()):
        options["looks"] = [draw(looks()), draw(st.none() | looks())]
        options["look_back"] = draw(st.booleans())
    elif options["rule"] != "all_must_win":
        options["procedure"] = draw(st.sampled_from(["bonferroni", "simes"]))
        options["recycle"] = draw(st.booleans())
    return cp.design([draw(endpoints_named(name)) for name in names], **options)


@st.composite
def histories(draw):
    """Return a design, and its whole course as a row for each look."""
    trial, rows = draw(designs(with_looks=True)), []
    planned = trial.boundaries().drop_duplicates(["endpoint", "analysis"])
    for look in planned.itertuples():
        is_held = draw(st.integers(0, 5)) < 5
        p = 10 ** -draw(st.floats(0.5, 3.5))
        information = round(look.information * draw(st.floats(0.9, 1.1)))
        rows.append(
            (
                look.endpoint,
                look.analysis,
                *([p, information] if is_held else [None, None]),
            )
        )
    return trial, rows


def result_at(trial, rows, analysis, scale=1):
    p, information = ({name: [None] * analysis for name in trial.names} for _ in "pi")
    for name, at, value, amount in rows:
        if at <= analysis and value:
            p[name][at - 1], information[name][at - 1] = scale * value, amount
    return trial.test(p, information=information, analysis=analysis)


def assert_reopens_the_same(trial):
    loaded = cp.load_design(json.loads(json.dumps(trial.to_dict())))
    assert loaded.to_dict() == trial.to_dict()
    assert loaded.boundaries().equals(trial.boundaries())
    assert cp.protocol_paragraph(loaded) == cp.protocol_paragraph(trial)


@quick
@given(designs())
def test_a_saved_design_reopens_the_same(trial):
    assert_reopens_the_same(trial)


@quick
@given(histories())
def test_a_later_analysis_never_changes_an_earlier_decision(history):
    trial, rows = history
    analyses = sorted({at for _, at, *_ in rows})
    final = result_at(trial, rows, analyses[-1])
    for analysis in analyses[:-1]:
        earlier = result_at(trial, rows, analysis)
        by_then = np.where(final.rejected_at <= analysis, final.rejected_at, 0)
        assert earlier.rejected_at.tolist() == by_then.tolist()
        assert (final.adjusted_p <= earlier.adjusted_p * (1 + 1e-9)).all()
        same_looks = final.bounds.query(f"analysis <= {analysis}")
        assert_allclose(
            same_looks["repeated_p"].tolist(), earlier.bounds["repeated_p"].tolist()
        )
        if "Stop:" in repr(earlier):
            assert earlier.rejected.tolist() == final.rejected.tolist()


@quick
@given(histories())
def test_smaller_p_values_never_lose_a_win(history):
    trial, rows = history
    last = max(at for _, at, *_ in rows)
    weaker, stronger = (result_at(trial, rows, last, scale) for scale in (1, 0.5))
    assert (stronger.rejected >= weaker.rejected).all()


PART = cp.Subgroup("part", 0.7)
EXAMPLES = {
    # The power of PFS is flat in the last date.
    "looks over early": (
        [
            cp.TimeToEvent("PFS", hazard_ratio=0.65, median_control=4, population=PART),
            cp.TimeToEvent("PFS", hazard_ratio=0.67, median_control=4),
            cp.TimeToEvent("OS", hazard_ratio=0.69, median_control=8, population=PART),
            cp.TimeToEvent("OS", hazard_ratio=0.72, median_control=8),
        ],
        {
            "calendar": cp.Calendar(30, [At.follow_up(6), At.target_power()]),
            "looks": [cp.Looks(at=[1])] * 2 + [cp.Looks(at=[1, 2])] * 2,
            "n_enrolled": 700,
            "corr": 0.4,
        },
    ),
    # No outcome is known until long after recruitment has ended.
    "late outcome": (
        [cp.Continuous("score", delta=0.4, sd=1, assessed_at=12)],
        {"calendar": cp.Calendar(50, [At.target_power()]), "n_enrolled": 300},
    ),
}
OUTLINES = {
    f"seed {plan.seed}": plan
    for plan in covering_outlines(range(400)) + covering_outlines(range(400, 800))[:5]
}


def asked(case):
    return EXAMPLES[case] if case in EXAMPLES else arguments(OUTLINES[case])


def redesigned(case, **changes):
    entries, options = asked(case)
    return cp.design(entries, **options | changes)


@cache
def solved(case):
    return redesigned(case)


def for_each(is_wanted=lambda plan: True):
    """Run a test on both examples, and on each generated trial that it applies to."""
    wanted = [case for case, plan in OUTLINES.items() if is_wanted(plan)]
    return pytest.mark.parametrize("case", [*EXAMPLES, *wanted])


def has_a_split(plan):
    return plan.rule != "all_must_win" or "arms" in plan.features


def dates_of(trial):
    return trial.analyses()["time"].to_numpy() if trial.calendar else np.zeros(0)


def is_sampled(trial):
    """Say whether the power that is solved for may come from Sobol points."""
    is_joint = trial.recycle or trial.rule not in ("equal_power", "equal_alpha")
    return is_joint and len(trial.names) > 1


def slack_of(trial):
    """Return how far a power, and in proportion a date, may move from solving alone.

    A search stops within 2e-7 of the size, or within 1e-3 if the power is sampled. Late in
    a trial, a date moves a few times as fast as the size that it makes up for.
    """
    return (1e-3, 5e-3) if is_sampled(trial) else (1e-5, 1e-4)


def slack_between_triggers(trial):
    """Return the same, for an analysis that is held on a date in place of a count of events.

    With a delayed effect those are two trials: the log-rank score has another variance.
    """
    is_delayed = any(
        isinstance(getattr(e, "hazard_ratio", 1), Mapping) for e in trial.endpoints
    )
    return (5e-3, 0.02) if is_delayed else slack_of(trial)


def assert_same_design(again, trial, slack=slack_of):
    in_power, in_date = slack(trial)
    assert again.n_by_arm == trial.n_by_arm and again.n_enrolled == trial.n_enrolled
    assert_allclose(dates_of(again), dates_of(trial), rtol=in_date)
    # A level that changes by 5% changes its power by about 0.01.
    assert_allclose(again.alphas, trial.alphas, rtol=0, atol=5 * in_power * trial.alpha)
    assert_allclose(again.powers, trial.powers, rtol=0, atol=in_power)
    assert again.achieved_power == pytest.approx(trial.achieved_power, abs=in_power)


def test_every_two_features_meet_in_some_generated_trial():
    met = set()
    for case, plan in OUTLINES.items():
        assert features_of(*asked(case)) == plan.features
        met |= pairs_in(plan.features)
    # Only one hypothesis has futility bounds.
    assert pairs_in(FEATURES) - met == pairs_in(KINDS_OF_FUTILITY)
    assert {plan.rule for plan in OUTLINES.values()} == set(RULES)
    assert "test='corrected'" in repr(list(map(asked, OUTLINES)))


@for_each(has_a_split)
def test_a_design_given_its_own_levels_is_the_same(case):
    trial = solved(case)
    assert_same_design(redesigned(case, alphas=trial.alphas), trial)


@for_each()
def test_a_design_given_its_own_size_is_the_same(case):
    trial = solved(case)
    again = redesigned(case, n_enrolled=trial.n_enrolled)
    if trial.question.n_enrolled is None and has_a_split(OUTLINES[case]):
        # The levels were found before the size was rounded up, and are now found after.
        # One patient in each arm is worth about half as much in power as in size.
        patient = 1 / min(trial.n_by_arm.values())
        assert again.n_by_arm == trial.n_by_arm
        if not trial.recycle:  # which keeps the split of another size
            assert_allclose(
                again.alphas, trial.alphas, rtol=0, atol=patient * trial.alpha
            )
            assert_allclose(again.powers, trial.powers, rtol=0, atol=patient / 2)
        again = redesigned(case, n_enrolled=trial.n_enrolled, alphas=trial.alphas)
    assert_same_design(again, trial)


@for_each(lambda plan: "target_power" in plan.features)
def test_a_design_given_its_own_last_date_is_the_same(case):
    trial = solved(case)
    calendar = ending(trial.calendar, At.time(dates_of(trial)[-1]))
    assert_same_design(
        redesigned(case, calendar=calendar), trial, slack_between_triggers
    )


def reaches_its_targets(trial):
    targets = np.array(trial.power, float)  # with NaN for no target
    is_each = targets.ndim and not trial.recycle
    primaries = [not e.secondary for e in trial.endpoints]
    spare = (
        trial.powers[primaries] - targets
        if is_each
        else trial.achieved_power - np.nanmin(targets)
    )
    return np.nanmin(spare) >= -slack_of(trial)[0]


@for_each(lambda plan: plan.analyses)
@pytest.mark.parametrize("levels", ["free", "fixed"])
def test_a_power_that_some_date_gives_is_found_by_then(case, levels):
    trial = solved(case)
    date, given = 1.01 * dates_of(trial)[-1], {"n_enrolled": trial.n_enrolled}
    if levels == "fixed" and trial.model.procedure.shares_alpha:
        given["alphas"] = trial.alphas
    if not reaches_its_targets(trial):  # its size was given, and is a little short
        given["power"] = (
            [target and target - 0.02 for target in trial.power]
            if np.iterable(trial.power)
            else trial.power - 0.02
        )
    dated, found = (
        redesigned(case, calendar=ending(trial.calendar, at), **given)
        for at in (At.time(date), At.target_power())
    )
    assert reaches_its_targets(dated) and reaches_its_targets(found)
    assert dates_of(found)[-1] <= date * (1 + slack_between_triggers(trial)[1])


def test_the_date_of_a_late_outcome_is_that_of_its_last_needed_patient():
    # The usual approximation to the size of a t test, in each arm.
    z = norm.isf(0.025)
    needed = 2 * ((z + norm.ppf(0.9)) / 0.4) ** 2 + z**2 / 4
    assert dates_of(solved("late outcome")) == pytest.approx(
        [12 + needed / 25], abs=0.01
    )


@for_each()
def test_the_reports_code_gives_the_reports_design(case):
    trial, scope = solved(case), {}
    exec(reproducing_call(trial), scope)
    assert scope["trial"].to_dict() == trial.to_dict()


@for_each()
def test_the_protocols_text_is_in_short_paragraphs_and_opens_with_the_size(case):
    trial = solved(case)
    paragraphs = cp.protocol_paragraph(trial).split("\n\n")
    assert (
        f" {trial.n_total} in all." in paragraphs[0]
        and "The power is " in paragraphs[0]
    )
    assert all(
        len(text.split()) <= 130 and re.fullmatch(r"[A-Z].*\.", text)
        for text in paragraphs
    )
    assert not repeated_sentences(paragraphs)


def test_rules_that_are_left_out_do_not_repeat_their_advice():
    note = cp.compare_rules(solved("seed 406")).attrs["note"]
    assert note.count("is left out") > 1 and not repeated_sentences([note])


@for_each()
def test_a_hypothesiss_power_is_one_figure_in_every_table(case):
    trial = solved(case)
    summary = str(trial)
    first = printed_table(summary, trial.question.roles.noun)
    powers = first.get("first-step power") or first["power"]
    assert [power for power, level in zip(powers, trial.alphas) if level] == [
        min(math.floor(1000 * power + 1e-6), 999) / 1000
        for power in trial.powers[trial.alphas > 0]
    ]
    if "The bounds at each analysis" in summary:
        bounds = printed_table(
            summary.split("The bounds at each analysis")[1], trial.question.roles.noun
        )
        labels = next(iter(bounds.values()))
        last = {
            str(label): power for label, power in zip(labels, bounds["power by then"])
        }
        for label, power, level in zip(
            next(iter(first.values())), powers, trial.alphas
        ):
            assert not level or last[str(label)] == power


@for_each()
def test_a_saved_design_with_any_features_reopens_the_same(case):
    assert_reopens_the_same(solved(case))


@for_each()
def test_the_stated_powers_are_those_of_simulated_trials(case):
    trial, trials = solved(case), 2000
    powers = cp.simulate(trial, trials=trials).to_frame().drop("family-wise error")
    stated = powers["formula"]
    # The accuracy page finds 0.02, or 0.05 where a note doubts Schoenfeld's formula.
    approximation = 0.05 if any("Schoenfeld" in note for note in trial.notes) else 0.02
    allowed = approximation + 3 * np.sqrt(stated * (1 - stated) / trials)
    assert ((powers["simulated"] - stated).abs() <= allowed).all(), powers


@pytest.mark.parametrize(
    "rates, ratios", [((0.25, 0.42, 0.46), (1, 1)), ((0.1, 0.25, 0.3), (1, 1.5))]
)
def test_the_correlation_of_two_doses_is_that_of_their_simulated_tests(rates, ratios):
    arms = ["low", "high"]
    trial = cp.design(
        [
            cp.Binary("cure", p_control=rates[0], p_treatment=rate, arm=arm)
            for arm, rate in zip(arms, rates[1:])
        ],
        layout=cp.Parallel(dict(zip(arms, ratios))),
        n_enrolled=2100,
    )
    n = np.array(list(trial.n_by_arm.values()))
    cured = np.random.default_rng(0).binomial(n, rates, (200_000, 3))
    pooled = (cured[:, :1] + cured[:, 1:]) / (n[0] + n[1:])
    z = (cured[:, 1:] / n[1:] - cured[:, :1] / n[0]) / np.sqrt(pooled * (1 - pooled))
    assert trial.statistic_corr[0, 1] == pytest.approx(np.corrcoef(z.T)[0, 1], abs=0.01)


@for_each()
def test_the_assumed_effects_given_back_have_the_designs_outcomes(case):
    trial = solved(case)
    constant = [
        (label, entry)
        for label, entry in zip(trial.names, trial.endpoints)
        if not (isinstance(getattr(entry, "hazard_ratio", 1), Mapping) or entry.margin)
    ]
    effects = {label: entry._on_own_scale(entry._effect) for label, entry in constant}
    expected = trial.outcomes(tolerance=2e-3).marginal
    assert_allclose(
        trial.outcomes(effects=effects, tolerance=2e-3).marginal, expected, atol=1e-6
    )
    if effects:
        narrow = {
            label: (effect - 1e-4, effect + 1e-4) for label, effect in effects.items()
        }
        assured = cp.assurance(trial, narrow, effect_corr=0, tolerance=2e-3)
        assert_allclose(assured.marginal, expected, atol=4e-3)
    assert "as assumed" in scenario_table(trial).columns["true effects"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@for_each()
def test_a_bound_never_contradicts_the_verdict(case):
    trial, rng = solved(case), np.random.default_rng(1)
    plans, hypotheses = trial.model.schedule.plans, trial.question.hypotheses
    signs = np.array([1 if e.direction == "higher" else -1 for e in trial.endpoints])
    nulls = np.array([e._on_own_scale(e._null) for e in trial.endpoints])
    for repeat in range(12):
        analysis = int(rng.integers(trial.model.schedule.count)) + 1
        given = {"estimate": {}, "se": {}, "p": {}}
        for title, (i, *_) in hypotheses.comparisons.items():
            entry, count = trial.endpoints[i], plans[i].latest(analysis - 1) + 1
            z = rng.normal(rng.choice([1, 3, 5]), 1, count)
            effects = entry._null + signs[i] * 0.04 * z
            given["estimate"][title] = [entry._on_own_scale(x) for x in effects]
            given["se"][title] = [0.04] * count
            if repeat % 2:  # p-values from another test, which then decide
                given["p"][trial.names[i]] = norm.sf(z + rng.normal(0, 1, count))
        result = trial.test(**given, analysis=analysis, df=rng.choice([None, 20]))
        if "bound" not in result.intervals:
            assert trial.procedure != "bonferroni" or trial.rule == "all_must_win"
            continue
        beyond = signs * (result.intervals["bound"].to_numpy() - nulls)
        assert (beyond[result.rejected] >= -1e-12).all()
        assert (beyond[~result.rejected] <= 1e-12).all()
        if not (repeat % 2 or hypotheses.tested_twice):
            assert (beyond[~result.rejected] < 0).all() and "*" not in str(result)
