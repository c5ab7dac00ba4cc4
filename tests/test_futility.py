"""Non-binding futility: bounds, power, stops and advice."""

import json
import math

import by_hand
import numpy as np
import pytest
from helpers import expected_headline, headline, reference, z_endpoints
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm

import coprimary as cp

SCORE = cp.Continuous("score", delta=0.3, sd=1, test="z")


def looks_of(case):
    return [
        cp.Looks(
            **spec
            | {
                "futility": cp.Futility(**spec["futility"])
                if "futility" in spec
                else None
            }
        )
        for spec in case["looks"]
    ]


def at_half(**bound):
    return cp.Looks([0.5, 1], futility=cp.Futility(**bound))


@pytest.mark.parametrize("case", reference("futility")["cases"])
def test_a_split_agrees_with_r(case):
    given = {"alpha": case["alpha"], "power": case["power"], "looks": looks_of(case)}
    split = cp.equal_power(case["effects"], **given)
    # Effects this small leave nothing to the rounding of the patients.
    trial = cp.design(z_endpoints(np.multiply(case["effects"], 0.001)), **given)
    for size, alphas in (
        (split.n_scaled, split.alphas),
        (trial.n_unrounded / 2e6, trial.alphas),
    ):
        assert size == pytest.approx(case["n_scaled"], rel=1e-4)
        assert_allclose(alphas, case["alphas"], rtol=0, atol=1e-5)
    if "futility_z" in case:
        assert_allclose(
            trial.boundaries()["futility_z"][:-1], case["futility_z"], atol=1e-4
        )
        share = trial.stopping().expected["patients"]["assumed"] / trial.n_total
        assert share == pytest.approx(case["expected_fraction"], abs=1e-4)


@pytest.mark.parametrize("case", reference("futility_outcomes")["cases"])
def test_outcomes_agree_with_r(case):
    result = cp.outcomes(
        cp.Graph.holm(case["weights"]),
        case["means"],
        corr=case["corr"],
        looks=looks_of(case),
    )
    assert_allclose(headline(result), expected_headline(case), rtol=0, atol=1.5e-3)


def test_a_look_for_futility_alone_spends_nothing():
    looks = cp.Looks([0.5, 1], futility=cp.Futility(z=[0.5]), efficacy=[False, True])
    trial = cp.design(SCORE, looks=looks, n_enrolled=400)
    assert_allclose(trial.boundaries()["p"], [0, 0.025])
    rho = math.sqrt(0.5)
    power = by_hand.below([3 * rho - 0.5, 3 - norm.isf(0.025)], [[1, rho], [rho, 1]])
    assert trial.achieved_power == pytest.approx(power, abs=1e-6)
    assert not trial.test([[1e-12]], analysis=1).rejected[0]
    assert trial.test([[0.9, 0.025]], analysis=2).rejected[0]
    later = cp.Looks(
        [0.3, 0.6, 1], futility=cp.Futility(z=[0, None]), efficacy=[False, True, True]
    )
    assert_allclose(
        later.boundaries(0.025)["z"][1:], cp.Looks([0.6, 1]).boundaries(0.025)["z"]
    )


@pytest.mark.parametrize(
    "endpoint, effect, z_for",
    [
        (SCORE, 0.1, lambda n: 0.1 * math.sqrt(n / 4)),
        (SCORE, -0.05, lambda n: -0.05 * math.sqrt(n / 4)),
        (
            cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=0.5),
            0.9,
            lambda n: -math.log(0.9) * math.sqrt(n / 8),
        ),
        (cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=0.5), 1, lambda n: 0),
        (
            cp.Binary("cure", p_control=0.3, p_treatment=0.45),
            0.02,
            lambda n: 0.02 * math.sqrt(n / 4 / (0.31 * 0.69)),
        ),
    ],
)
def test_a_bound_on_the_effect_is_that_z_at_the_size(endpoint, effect, z_for):
    trial = cp.design(endpoint, looks=at_half(effect=[effect]))
    bound = trial.boundaries().iloc[0]
    assert bound["futility_z"] == pytest.approx(z_for(trial.n_control), abs=1e-9)
    assert bound["futility_effect"] == pytest.approx(effect)
    same = cp.design(endpoint, looks=at_half(z=[z_for(trial.n_unrounded)]))
    assert trial.n_unrounded == pytest.approx(same.n_unrounded, rel=1e-5)


def run_by_hand(trial, means, arms, floor, trials=400_000):
    """Run two hypotheses with a look half way under Holm's graph, or as all must win."""
    rng = np.random.default_rng(0)
    first, rest = rng.multivariate_normal([0, 0], trial.statistic_corr, (2, trials))
    z = [first + means * 0.5**0.5, (first + rest) * 0.5**0.5 + means]
    own, full = (
        np.array([cp.Looks([0.5, 1]).boundaries(a)["z"] for a in levels]).T
        for levels in (trial.alphas, [0.025] * 2)
    )
    won, running, ends = np.zeros((trials, 2), bool), np.ones((trials, 2), bool), []
    for look in 0, 1:
        for _ in range(2):
            now = running & (z[look] > np.where(won[:, ::-1], full[look], own[look]))
            won |= (
                now & now.all(axis=1, keepdims=True)
                if trial.rule == "all_must_win"
                else now
            )
        if look == 0:
            futile = ~won & (z[0] < floor)
            futile = (
                futile if arms == 2 else np.tile(futile.any(axis=1, keepdims=True), 2)
            )
            running &= ~futile
            ends = (
                (won.copy() if arms == 2 else won.all(axis=1, keepdims=True)),
                futile[:, :arms],
            )
    return won, *ends


@pytest.mark.parametrize(
    "rule, arms",
    [("equal_power", 1), ("equal_power", 2), ("all_must_win", 1), ("disjunctive", 1)],
)
def test_every_stop_is_counted(rule, arms):
    places = [("A", "low"), ("A", "high")] if arms == 2 else [("A", None), ("B", None)]
    entries = [
        cp.Continuous(name, delta=d, sd=1, test="z", arm=arm)
        for (name, arm), d in zip(places, (0.3, 0.32))
    ]
    trial = cp.design(entries, rule=rule, corr=0.3, looks=at_half(z=[1]))
    stopping = trial.stopping()
    for effects, scale in ("assumed", 1), ("none", 0):
        won, early, futile = run_by_hand(
            trial,
            scale * np.array([0.3, 0.32]) * math.sqrt(trial.n_control / 2),
            arms,
            1,
        )
        rows = stopping.by_analysis.query("effects == @effects")
        assert_allclose(
            rows[["efficacy", "futility"]].T,
            [early.mean(axis=0), futile.mean(axis=0)],
            atol=3e-3,
        )
        goes_on = ~(early | futile)
        patients = (
            trial.n_control
            * ((1 + goes_on.mean(axis=0)).sum() + 1 + goes_on.any(axis=1).mean())
            / 2
        )
        assert stopping.expected["patients"][effects] == pytest.approx(
            patients, rel=2e-3
        )
        if scale:
            result, simulated = trial.outcomes(), cp.simulate(trial, trials=3000)
            assert result.all == pytest.approx(won.all(axis=1).mean(), abs=2.5e-3)
            assert abs(simulated.all - result.all) < 4 * simulated.all_se
            assert (
                abs(simulated.first_step - trial.powers) < 4 * simulated.first_step_se
            ).all()
            meant = {"all_must_win": won.all(axis=1), "disjunctive": won.any(axis=1)}
            if rule in meant:
                assert meant[rule].mean() == pytest.approx(0.9, abs=3e-3)
            else:
                assert_allclose(result.marginal, won.mean(axis=0), atol=2.5e-3)


def test_recycling_makes_up_for_the_other_endpoints_stops():
    pair, given = z_endpoints([0.3, 0.32]), {"corr": 0.3, "looks": at_half(z=[1])}
    trial = cp.design(pair, **given, recycle=True)
    won, _, _ = run_by_hand(
        trial, np.array([0.3, 0.32]) * math.sqrt(trial.n_control / 2), 1, 1
    )
    assert trial.achieved_power == pytest.approx(won.mean(axis=0).min(), abs=2e-3)
    assert (
        0.9 <= trial.achieved_power < 0.903
        and trial.n_total > cp.design(pair, **given).n_total
    )


def test_a_power_that_another_can_stop_is_never_stated_alone():
    pair = z_endpoints([0.3, 0.32])
    looks = [at_half(z=[1]), cp.Looks([0.5, 1])]
    blind, known = (cp.design(pair, looks=looks, corr=corr) for corr in (None, 0.3))
    stop = norm.cdf(1 - 0.3 * math.sqrt(blind.n_control / 4))
    whole = (
        math.floor(1000 * (known.outcomes().marginal[1] - known.outcomes().error)) / 10
    )
    for trial, words in (
        (blind, f"at most about {stop:.1%} from the bounds of E0"),
        (known, f"{whole}% for E1"),
    ):
        for text in " ".join(repr(trial).split()), cp.protocol_paragraph(trial):
            assert (
                "another can stop the trial too" in text
                and words in text
                and "holds whatever" not in text
            )
    assert not cp.design(SCORE, looks=at_half(z=[1])).notes


def test_a_crossing_is_advice_and_later_results_are_tested():
    trial = cp.design(z_endpoints([0.3, 0.3]), looks=at_half(z=[0.5]))
    now = trial.test([[0.4], [0.2]], analysis=1)
    assert now.futility_at.tolist() == [
        1,
        0,
    ] and "advises stopping the trial" in " ".join(repr(now).split())
    assert "Go on" not in repr(now) and "Go on" in repr(
        trial.test([[0.3], [0.2]], analysis=1)
    )
    later = trial.test([[0.4, 0.001], [0.2, 0.5]], analysis=2)
    assert (
        later.rejected.tolist() == [True, False] and "was not binding" in later.notes[0]
    )
    two_sided = cp.design(SCORE, looks=at_half(z=[0]), alpha=0.05, sides=2)
    assert [
        two_sided.test([[0.6]], [[flag]], analysis=1).futility_at[0]
        for flag in (True, False)
    ] == [0, 1]


def test_a_bound_on_the_effect_moves_with_the_information():
    trial = cp.design(SCORE, looks=at_half(effect=[0.1]), n_enrolled=400)
    for patients in 160, 240:
        z = 0.1 * math.sqrt(patients / 4)
        advice = [
            trial.test(
                [[norm.sf(z + gap)]], information=[[patients]], analysis=1
            ).futility_at[0]
            for gap in (-0.01, 0.01)
        ]
        assert advice == [1, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "bound",
    [
        {"z": [0.3]},
        {"effect": [0.05]},
        {"spending": "hwang_shih_decani", "parameter": -2},
    ],
)
@pytest.mark.parametrize(
    "options", [{}, {"n_enrolled": 400}, {"rule": "conjunctive", "corr": 0.2}]
)
def test_futility_is_saved(bound, options):
    trial = cp.design(z_endpoints([0.3, 0.35]), looks=at_half(**bound), **options)
    loaded = cp.load_design(json.loads(json.dumps(trial.to_dict())))
    assert loaded.looks == trial.looks and loaded.boundaries().equals(
        trial.boundaries()
    )
    assert loaded.to_dict() == trial.to_dict()
    if "spending" in bound:  # those of its own design, whatever the rule or the size
        alone = cp.design(SCORE, alpha=trial.alphas[0], looks=at_half(**bound))
        assert trial.boundaries()["futility_z"][0] == pytest.approx(
            alone.boundaries()["futility_z"][0]
        )


SPENT = at_half(spending="obrien_fleming")
REFUSALS = {
    "above its efficacy bound": lambda: cp.design(SCORE, looks=at_half(z=[3.1])),
    "secondary hypothesis 'B' has none": lambda: cp.design(
        [SCORE, cp.Continuous("B", delta=1, sd=3, secondary=True)], looks=SPENT
    ),
    "'E1' starts with no alpha": lambda: cp.design(
        z_endpoints([0.3, 0.3]), alphas=[0.025, 0], n_enrolled=400, looks=SPENT
    ),
    "an entry for each interim look, which makes 1": lambda: at_half(z=[0, 1]),
    "just one of z, effect and spending": lambda: cp.Futility(z=[0], effect=[1]),
    "must be a sequence": lambda: cp.Futility(z=0),
    "must be a Futility": lambda: cp.Looks([0.5, 1], futility=[0]),
    "must end with True": lambda: cp.Looks([0.5, 1], efficacy=[True, False]),
    "neither an efficacy bound nor a futility bound": lambda: cp.Looks(
        [0.5, 1], efficacy=[False, True]
    ),
    "as good as the 0.3 that is assumed": lambda: cp.design(
        SCORE, looks=at_half(effect=[0.3])
    ),
    "works only in design": lambda: cp.equal_power([1], looks=at_half(effect=[0.1])),
    "follow from a design": lambda: cp.outcomes(cp.Graph.holm([1]), [3], looks=SPENT),
    "needs the target power": lambda: SPENT.boundaries(0.025),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_a_lone_primary_is_not_said_to_be_stopped_by_another():
    entries = [
        cp.Continuous("a", delta=1, sd=3),
        cp.Continuous("b", delta=1, sd=3, secondary=True),
    ]
    looks = cp.Looks(
        [0.4, 0.7, 1], futility=cp.Futility(z=[0, None]), efficacy=[False, True, True]
    )
    text = cp.protocol_paragraph(cp.design(entries, looks={"a": looks}, corr=0.2))
    assert "another can stop" not in text and "no alpha is spent at analysis 1," in text
    # A secondary's own bound can stop the primary.
    assert "another can stop" in cp.protocol_paragraph(
        cp.design(entries, looks=looks, corr=0.2)
    )


def test_each_hypothesis_spends_its_own_beta():
    levels, targets, rho = [0.015, 0.01], [0.8, 0.95], math.sqrt(0.5)
    trial = cp.design(
        z_endpoints([0.3, 0.4]), alphas=levels, power=targets, looks=SPENT
    )

    def both_below(first, last):
        return by_hand.below([first, last], [[1, rho], [rho, 1]])

    def spent_by_half(total):
        return 2 * norm.sf(norm.isf(total / 2) / rho)

    def bound_by_hand(level, beta):
        early = norm.isf(spent_by_half(level))
        late = brentq(lambda z: 1 - both_below(early, z) - level, 1, 4)
        floor = norm.ppf(spent_by_half(beta))  # measured from the interim mean

        def chance_of_no_win(mean):
            return (
                spent_by_half(beta)
                + both_below(early - rho * mean, late - mean)
                - both_below(floor, late - mean)
            )

        return floor + rho * brentq(lambda mean: chance_of_no_win(mean) - beta, 2, 5)

    first_looks = trial.boundaries().query("analysis == 1")
    assert_allclose(
        first_looks.groupby("endpoint")["futility_z"].first(),
        [bound_by_hand(level, 1 - power) for level, power in zip(levels, targets)],
        atol=1e-4,
    )


def test_a_hypothesis_that_has_won_cannot_stop_the_trial_for_futility():
    looks = cp.Looks(
        [0.3, 0.7, 1], spending="pocock", futility=cp.Futility(z=[None, 2.4])
    )
    trial = cp.design(
        z_endpoints([0.2, 0.3]),
        looks={"E0": looks},
        alphas=[0.0125, 0.0125],
        n_enrolled=600,
        corr=0,
    )
    first, second = 0.2 * np.sqrt(150 * np.array([0.3, 0.7]))
    wins_above = norm.isf(0.0125 * math.log(1 + (math.e - 1) * 0.3))
    rho = math.sqrt(0.3 / 0.7)
    stops = by_hand.below([wins_above - first, 2.4 - second], [[1, rho], [rho, 1]])
    assert (
        norm.cdf(2.4 - second) - stops > 0.015
    )  # these have won, and then fallen back
    rows = trial.stopping().by_analysis.query("effects == 'assumed'")
    assert_allclose(rows["futility"], [0, stops], atol=2e-3)


def test_a_rule_that_leaves_beta_spending_no_level_is_left_out_of_the_comparison():
    spent = cp.Looks([0.5, 1], futility=cp.Futility(spending="pocock"))
    trial = cp.design(
        z_endpoints([0.2, 0.6]), corr=0.9, looks=[spent, cp.Looks([0.5, 1])]
    )
    table = cp.compare_rules(trial)
    assert "disjunctive" not in table.index
    assert (
        "Disjunctive is left out: beta spending needs a first level"
        in table.attrs["note"]
    )


def test_on_a_calendar_such_a_rule_is_refused_and_not_given_patients_to_spare():
    entries = [
        cp.TimeToEvent("OS", hazard_ratio={0: 1, 6: 0.6}, median_control=15),
        cp.Continuous("score", delta=0.5, sd=1, assessed_at=1),
    ]
    looks = [
        cp.Looks(at=[1, 2], futility=cp.Futility(spending="pocock")),
        cp.Looks(at=[2]),
    ]
    calendar = cp.Calendar(25, [cp.At.time(24), cp.At.time(50)])
    with pytest.raises(ValueError, match="beta spending needs a first level"):
        cp.design(entries, rule="disjunctive", corr=0.9, looks=looks, calendar=calendar)
