"""One comparison against two null values, and a secondary with no benefit."""

import json
import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import reference
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp
from coprimary import At

LABELS = ("MACE (non-inferiority)", "MACE (superiority)")
TIMELINE = {"rate_control": 0.02, "accrual": 2, "follow_up": 3}


def mace(ratio=1, timeline=TIMELINE, **place):
    both = {"hazard_ratio": ratio, "better": "lower", **timeline, **place}
    return [
        cp.TimeToEvent("MACE", margin=1.3, **both),
        cp.TimeToEvent("MACE", secondary=True, **both),
    ]


@pytest.mark.parametrize("case", reference("more_trials")["cases"])
def test_the_powers_are_those_simulated_in_r(case):
    entries = [
        cp.Continuous(**entry, sd=1, test="z", arm=f"dose {arm}")
        for arm in range(case["arms"])
        for entry in case["entries"]
    ]
    looks = cp.Looks(case["fractions"]) if len(case["fractions"]) > 1 else None
    trial = cp.design(
        entries,
        rule=case["rule"],
        corr=case["corr"],
        looks=looks,
        n_enrolled=250 * (case["arms"] + 1),
    )
    assert_allclose(trial.outcomes().marginal, case["marginal"], rtol=0, atol=2e-3)


def test_a_safety_trial_has_schoenfelds_events_and_alpha_for_superiority():
    trial = cp.design(mace())
    events = math.ceil(4 * ((norm.ppf(0.975) + norm.ppf(0.9)) / math.log(1.3)) ** 2)
    assert trial.names == LABELS and dict(trial.events) == dict.fromkeys(LABELS, events)
    assert trial.statistic_corr.tolist() == [[1, 1], [1, 1]]
    assert trial.outcomes().marginal[1] == pytest.approx(0.025, abs=1e-6)
    text = cp.protocol_paragraph(trial)
    assert text.count("611 events") == 1 and "at most 2.5%" in text
    assert "correlation" not in text and "median" not in text and not trial.notes


def test_one_count_of_events_where_another_endpoint_sets_the_size():
    trial = cp.design(
        [*mace(), cp.Continuous("score", delta=0.04, sd=1)], rule="equal_alpha"
    )
    assert len(set(trial.events.values())) == 1


PAIRS = [
    cp.Continuous("A", delta=-2, sd=10, margin=1.5, better="lower"),
    cp.LogNormal("A", mean_ratio=1.1, cv=0.5, margin=0.92, better="higher"),
    cp.Binary("A", p_control=0.4, p_treatment=0.5, margin=0.08, better="higher"),
    cp.Count("A", rate_control=1.5, rate_treatment=1.25, margin=1.15, better="lower"),
    cp.TimeToEvent("A", hazard_ratio=0.8, p_control=0.7, margin=1.15, better="lower"),
]


@pytest.mark.parametrize("easier", PAIRS, ids=lambda e: type(e).__name__)
def test_each_type_has_the_powers_of_its_two_tests_alone(easier):
    harder = replace(easier, margin=None, better=None)
    trial = cp.design([replace(harder, secondary=True), easier])
    assert trial.n_total == cp.design(easier).n_total
    alone = [
        cp.design(e, n_enrolled=trial.n_total).achieved_power for e in (harder, easier)
    ]
    assert_allclose(trial.outcomes().marginal, alone, atol=1e-5)
    simulated = cp.simulate(trial, trials=4000)
    assert_allclose(simulated.marginal, alone, atol=0.03)
    assert simulated.fwer == pytest.approx(0.025, abs=0.01)
    # With no effect, non-inferiority mostly holds and superiority is falsely claimed at alpha.
    assert cp.simulate(
        trial, trials=4000, null=["A (superiority)"]
    ).fwer == pytest.approx(0.025, abs=0.01)


def test_labels_name_the_test_only_for_a_pair():
    first = mace(0.8, arm="low")[0]
    entries = [
        replace(first, margin=1.8),
        replace(first, secondary=True),
        replace(first, arm="high"),
    ]
    assert cp.design(entries).names == (
        "MACE (low, non-inferiority margin 1.8)",
        "MACE (low, non-inferiority margin 1.3)",
        "MACE (high)",
    )


@pytest.mark.parametrize("procedure", ["bonferroni", "simes", "parametric"])
def test_pairs_on_two_doses_agree_with_simulation(procedure):
    entries = [
        replace(PAIRS[0], arm=arm, **role)
        for arm in ("low", "high")
        for role in ({}, {"margin": None, "secondary": True})
    ]
    trial = cp.design(entries, procedure=procedure)
    simulated = cp.simulate(trial, trials=4000)
    assert_allclose(simulated.marginal, trial.outcomes().marginal, atol=0.025)
    assert simulated.fwer < 0.033


def test_scaling_one_effect_moves_both_tests():
    trial = cp.design(mace(0.85))
    table = cp.effect_sensitivity(trial, scales=[0]).set_index("endpoint")
    at_no_effect = cp.design(mace(1)[0], n_enrolled=trial.n_total).achieved_power
    assert table.loc[LABELS[1], "all"] == pytest.approx(at_no_effect, abs=1e-6)


@pytest.mark.parametrize("key", ["MACE", *LABELS])
def test_a_pair_has_one_set_of_looks_and_one_futility_bound(key):
    looks = cp.Looks([0.5, 1], futility=cp.Futility(spending="pocock"))
    trial, alone = (
        cp.design(mace(), looks={key: looks}),
        cp.design(mace()[0], looks=looks),
    )
    assert trial.n_total == alone.n_total
    table = trial.boundaries()
    assert (
        table["information"].tolist() == 2 * alone.boundaries()["information"].tolist()
    )
    assert np.isfinite(table["futility_z"]).tolist() == [True, False, False, False]
    none = [
        each.stopping().by_analysis.set_index("effects").loc["none", "futility"]
        for each in (trial, alone)
    ]
    assert none[0] == pytest.approx(none[1], abs=1e-3)
    assert trial.test([[0.1], [0.9]]).futility_at.tolist() == [0, 0]
    assert trial.test([[0.6], [0.99]]).futility_at.tolist() == [1, 0]


def test_a_calendar_is_triggered_by_the_comparison():
    calendar = cp.Calendar(3000, [At.fraction("MACE", 0.5), At.events("MACE", 620)])
    entries = mace(0.9, {"rate_control": 0.02})
    trial, alone = (
        cp.design(each, calendar=calendar, n_enrolled=8000)
        for each in (entries, entries[0])
    )
    assert_allclose(
        trial.analyses().to_numpy(), alone.analyses().to_numpy()[:, [0, 1, 2, 2]]
    )
    assert_allclose(
        trial.stopping().expected.loc["none"],
        alone.stopping().expected.loc["none"],
        rtol=0.002,
    )
    assert "when MACE has 620 events" in cp.protocol_paragraph(trial)
    assert (
        cp.load_design(json.loads(json.dumps(trial.to_dict()))).to_dict()
        == trial.to_dict()
    )


SLIPS = {
    "same hazard_ratio": lambda: cp.design([mace()[0], mace(0.8)[1]]),
    "is repeated": lambda: cp.design([mace()[0], replace(mace()[0], secondary=True)]),
    "what is better": lambda: cp.design(
        [mace(1.1)[0], replace(mace(1.1)[1], better=None)]
    ),
    "one set of looks": lambda: cp.design(
        mace(), looks=[cp.Looks([0.5, 1]), cp.Looks([0.6, 1])]
    ),
    "tested twice, so it has one set": lambda: cp.design(
        mace(), looks=[cp.Looks([0.5, 1]), None]
    ),
    "tested for equivalence": lambda: cp.design(
        [PAIRS[0], cp.Continuous("A", delta=-2, sd=10, lower_limit=-5, upper_limit=5)]
    ),
    "zero effect, which no trial can detect$": lambda: replace(
        mace()[1], secondary=False
    ),
    "if that is meant, give better": lambda: replace(mace()[1], better=None),
    "one count of events": lambda: cp.design(mace(), looks=cp.Looks([0.5, 1])).test(
        [[0.01], [0.3]], information=[[316], [271]]
    ),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        SLIPS[message]()


def test_one_p_value_for_both_tests_draws_a_warning():
    trial = cp.design(mace())
    with pytest.warns(UserWarning, match="against its own null value"):
        trial.test([0.004, 0.004])
    with warnings.catch_warnings(action="error"):
        assert trial.test([0.004, 0.4]).rejected.tolist() == [True, False]
        assert trial.test([0.0001, 0.0001]).rejected.all()


def test_a_count_serves_both_tests():
    trial = cp.design(mace(), looks=cp.Looks([0.5, 1]))
    for information in {"MACE": [350]}, [[350], None]:
        fractions = trial.test([[0.01], [0.3]], information=information).bounds[
            "fraction"
        ]
        assert_allclose(fractions, 350 / trial.events[LABELS[0]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("looks", [None, cp.Looks([0.5, 1])])
@pytest.mark.parametrize(
    "entry, is_harm",
    [
        (cp.Continuous("B", delta=0, sd=1, better="higher", secondary=True), False),
        (
            cp.Continuous(
                "B", delta=-0.1, sd=1, sd_treatment=2, better="higher", secondary=True
            ),
            True,
        ),
        (
            cp.Binary(
                "B", p_control=0.3, p_treatment=0.3, better="lower", secondary=True
            ),
            False,
        ),
        (
            cp.Count(
                "B", rate_control=1, rate_treatment=1.1, better="lower", secondary=True
            ),
            True,
        ),
        (
            cp.TimeToEvent(
                "B",
                hazard_ratio=1,
                p_event=0.5,
                formula="direct",
                better="lower",
                secondary=True,
            ),
            False,
        ),
    ],
)
def test_a_secondary_with_no_benefit_has_at_most_alpha(entry, is_harm, looks, tmp_path):
    trial = cp.design([cp.Continuous("A", delta=0.3, sd=1), entry], corr=0, looks=looks)
    result = trial.outcomes()
    assert result.fwer == pytest.approx(result.marginal[1]) and result.fwer < 0.025
    if not (is_harm or looks):
        assert result.marginal[1] == pytest.approx(0.025 * trial.powers[0], abs=1e-6)
    assert any("wrong side" in note for note in trial.notes) == is_harm
    assert np.isfinite(trial.boundaries()["effect"]).all()
    cp.write_report(trial, tmp_path / "report.html")
    assert "null hypothesis true for B" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_a_table_and_flags_give_the_same_trial(command, saved):
    table = saved(
        "name,role,hazard_ratio,margin,better,rate_control,futility_z\n"
        "MACE,primary,1,1.3,lower,0.02,0\nMACE,secondary,1,,lower,0.02,\n"
    )
    status, out, _ = command(
        "design",
        table,
        "--recruitment",
        3000,
        "--analyses",
        "MACE=50%",
        "follow-up=3",
        "--json",
    )
    calendar = cp.Calendar(3000, [At.fraction("MACE", 0.5), At.follow_up(3)])
    looks = cp.Looks(at=[1, 2], futility=cp.Futility(z=[0]))
    trial = cp.design(mace(1, {"rate_control": 0.02}), calendar=calendar, looks=looks)
    assert status == 0 and json.loads(out) == json.loads(json.dumps(trial.to_dict()))


def test_a_forgotten_role_is_pointed_out():
    forgotten = cp.design([PAIRS[0], replace(PAIRS[0], margin=None)])
    assert "give it secondary=True" in " ".join(str(forgotten).split())
    assert "need not" not in str(cp.design(mace(0.8)))
