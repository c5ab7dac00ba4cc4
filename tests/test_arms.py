"""Trials with several arms, subgroups and secondary hypotheses."""

import json
import math
import pickle

import by_hand
import numpy as np
import pytest
from helpers import reference
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import nct, norm, t

import coprimary as cp

CASES = reference("arms")["cases"]
POSITIVE = cp.Subgroup("positive", 0.6)
HIGH = cp.Subgroup("high", 0.3, within=POSITIVE)
OLD = cp.Subgroup("old", 0.4)


def z(name, delta, **place):
    return cp.Continuous(name, delta=delta, sd=1, test="z", **place)


def designed(case):
    entries = [
        z(
            h["name"],
            h["delta"],
            arm=h["arm"],
            population=cp.Subgroup("part", h["share"]) if h["share"] < 1 else None,
            secondary=h["secondary"],
        )
        for h in case["hypotheses"]
    ]
    given = {key: case[key] for key in ("rule", "procedure", "corr")}
    return cp.design(entries, layout=cp.Parallel(case["ratios"]), **given)


DOSES = [z("A", 0.3, arm="low"), z("A", 0.4, arm="high")]
GATED = [
    *DOSES,
    z("B", 0.2, arm="low", secondary=True),
    z("B", 0.3, arm="high", secondary=True),
]
GRID = [*DOSES, z("B", 0.35, arm="low"), z("B", 0.38, arm="high")]


@pytest.mark.parametrize("case", CASES)
def test_a_design_agrees_with_r(case):
    trial = designed(case)
    assert trial.n_unrounded == pytest.approx(case["n_unrounded"], rel=1e-5)
    assert (trial.n_control, trial.n_total) == (case["n_control"], case["n_total"])
    assert_allclose(trial.alphas, case["alphas"], rtol=0, atol=1e-6)
    assert_allclose(trial.statistic_corr, case["statistic_corr"], atol=1e-9)
    if "marginal" in case:
        assert_allclose(trial.outcomes().marginal, case["marginal"], rtol=0, atol=2e-3)
        assert_allclose(
            trial.test(case["p"]).adjusted_p, case["adjusted_p"], rtol=0, atol=1e-5
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_a_design_is_saved_whole(case):
    trial = designed(case)
    for again in (
        cp.load_design(json.loads(json.dumps(trial.to_dict()))),
        pickle.loads(pickle.dumps(trial)),
    ):
        assert again.to_dict() == trial.to_dict()
        assert (again.endpoints, again.layout) == (trial.endpoints, trial.layout)
        assert repr(again) == repr(trial)


def test_every_arm_is_counted():
    doses = [z("A", 0.3713, arm=arm) for arm in ("low", "high")]
    n = math.ceil(2 * ((norm.isf(0.0125) + norm.ppf(0.9)) / 0.3713) ** 2)
    trial = cp.design(doses, dropout=0.1)
    assert trial.n_by_arm == {"control": n, "low": n, "high": n}
    assert (trial.n_treatment, trial.n_total, trial.n_enrolled) == (
        2 * n,
        3 * n,
        3 * math.ceil(n / 0.9),
    )
    assert f"{n} in each of 3 arms, {3 * n} in all" in repr(trial)
    given = cp.design(doses, n_enrolled=601, layout=cp.Parallel({"high": 1, "low": 1}))
    assert_allclose(given.powers, norm.cdf(0.3713 * 10 - norm.isf(0.0125)))
    assert "rounded down to 600" in repr(given) and "is 603" in repr(given)


def test_each_arm_is_rounded_from_the_control():
    trial = cp.design(
        DOSES, layout=cp.Parallel({"low": 1.5, "high": 0.7}), n_enrolled=325
    )
    assert trial.n_by_arm == {"control": 101, "low": 152, "high": 71}
    means = [0.3 / math.sqrt(1 / 101 + 1 / 152), 0.4 / math.sqrt(1 / 101 + 1 / 71)]
    assert_allclose(trial.powers, norm.cdf(means + norm.ppf(trial.alphas)))
    assert trial.statistic_corr[0, 1] == pytest.approx(
        ((1 + 101 / 152) * (1 + 101 / 71)) ** -0.5
    )


def test_a_subgroup_has_its_share_of_the_patients():
    trial = cp.design(
        cp.Continuous("A", delta=1, sd=1, population=cp.Subgroup("part", 0.25)),
        n_enrolled=80,
    )
    assert trial.powers[0] == pytest.approx(nct.sf(t.isf(0.025, 18), 18, math.sqrt(5)))
    bounds = trial.boundaries()
    assert bounds["information"][0] == 20
    assert bounds["effect"][0] == pytest.approx(t.isf(0.025, 18) * math.sqrt(0.2))


@pytest.mark.parametrize(
    "kind, arguments",
    [
        (cp.Continuous, {"delta": 1, "sd": 3, "sd_treatment": 4}),
        (cp.Continuous, {"delta": 1, "sd": 3, "baseline_corr": 0.5}),
        (cp.Continuous, {"delta": 0.1, "sd": 3, "lower_limit": -1, "upper_limit": 1}),
        (cp.LogNormal, {"mean_ratio": 1.2, "cv": 0.5}),
        (cp.Binary, {"p_control": 0.3, "p_treatment": 0.45}),
        (cp.Count, {"rate_control": 2, "rate_treatment": 1.5, "dispersion": 0.4}),
        (cp.TimeToEvent, {"hazard_ratio": 0.7, "events": 150}),
        (
            cp.TimeToEvent,
            {
                "hazard_ratio": {0: 1, 2: 0.6},
                "median_control": 9,
                "accrual": 12,
                "follow_up": 12,
            },
        ),
    ],
)
@pytest.mark.parametrize("looks", [None, cp.Looks([0.6, 1])])
def test_a_hypothesis_is_a_trial_of_its_own_two_arms_and_population(
    kind, arguments, looks
):
    if looks and "lower_limit" in arguments:
        looks = None
    entries = [
        kind("A", **arguments, arm="high", population=OLD),
        z("B", 0.3, arm="low"),
    ]
    trial = cp.design(
        entries,
        layout=cp.Parallel({"low": 1, "high": 2}),
        n_enrolled=1000,
        alphas=[0.02, 0.005],
        looks=looks,
    )
    alone = cp.design(
        kind("A", **arguments),
        layout=cp.Parallel(2),
        n_enrolled=300,
        alpha=0.02,
        looks=looks,
    )
    assert trial.powers[0] == pytest.approx(alone.powers[0], abs=1e-9)
    assert list(trial.events.values()) == list(alone.events.values())
    expected = alone.boundaries()[["information", "z", "effect", "power"]]
    assert_allclose(
        trial.boundaries().head(len(expected))[expected.columns], expected, rtol=1e-8
    )


def test_a_time_to_event_goes_by_its_share_of_the_events():
    entries = [
        cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=share, population=population)
        for share, population in [(0.8, HIGH), (0.7, POSITIVE), (0.6, None)]
    ]
    events = np.array([0.8 * 0.3, 0.7 * 0.6, 0.6])
    expected = np.sqrt(
        np.minimum.outer(events, events) / np.maximum.outer(events, events)
    )
    assert_allclose(cp.design(entries).statistic_corr, expected)


def test_proportions_are_correlated_through_the_patients_that_they_share():
    entries = [
        cp.Binary(
            "cure", p_control=0.1, p_treatment=0.5, arm="high", population=POSITIVE
        ),
        cp.Binary("cure", p_control=0.2, p_treatment=0.45, arm="high"),
        cp.Binary("cure", p_control=0.2, p_treatment=0.35, arm="low"),
    ]
    trial = cp.design(entries, layout=cp.Parallel({"low": 1, "high": 2}))
    # Each estimate as a sum over the independent counts of five cells, for one control patient.
    variances = np.array(
        [0.6 * 0.09, 0.16 - 0.6 * 0.09, 1.2 * 0.25, 2 * 0.2475 - 1.2 * 0.25, 0.2275]
    )
    sums = np.array(
        [[-1 / 0.6, 0, 1 / 1.2, 0, 0], [-1, -1, 0.5, 0.5, 0], [-1, -1, 0, 0, 1]]
    )
    # Between arms it is the tests that count, whose standard errors move with each cell.
    slopes = [by_hand.slopes_of_test(e, 1, n) for e, n in zip(entries, [2, 2, 1])]
    for weights, pairs in (
        (sums, ([0], [1])),
        (sums * np.repeat(slopes, [2, 3], axis=1), ([0, 1], [2, 2])),
    ):
        cov = weights * variances @ weights.T
        corr = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
        assert_allclose(trial.statistic_corr[pairs], corr[pairs])


def test_a_secondary_does_not_change_the_size():
    for options in (
        {},
        {"rule": "conjunctive"},
        {"rule": "disjunctive"},
        {"min_alpha": 0.01},
        {"looks": cp.Looks([0.5, 1])},
    ):
        trial, without = (
            cp.design(entries, corr=0.3, **options) for entries in (GATED, DOSES)
        )
        assert trial.n_unrounded == pytest.approx(without.n_unrounded)
        assert_allclose(trial.alphas, [*without.alphas, 0, 0])
        assert trial.n_equal_alpha == without.n_equal_alpha


def test_a_secondary_has_its_whole_power_or_none():
    entries = [z("A", 0.35), z("B", 0.25, secondary=True)]
    trial = cp.design(entries, corr=0.4)
    probits = np.array([0.35, 0.25]) * math.sqrt(trial.n_control / 2) + norm.ppf(0.025)
    both = by_hand.below(probits, [[1, 0.4], [0.4, 1]])
    assert (
        f"passed on, is {math.floor(1000 * both) / 10}% for B"
        in cp.protocol_paragraph(trial)
    )
    assert trial.to_frame()["whole_procedure"]["B"] == pytest.approx(both, abs=1e-4)
    assert cp.design(entries, corr=0.4, recycle=True).n_total == trial.n_total
    unknown = cp.design(entries)
    for text in repr(unknown), cp.protocol_paragraph(unknown):
        assert (
            "no power is given for B" in text
            and "0.0%" not in text.replace("90.0%", "")
            and "0.0000" not in text
        )


def test_recycling_counts_the_secondaries_in_the_way():
    holm, gated = (
        cp.design(entries, corr=0.3, recycle=True) for entries in (DOSES, GATED)
    )
    assert holm.n_unrounded < gated.n_unrounded < cp.design(DOSES).n_unrounded
    rng = np.random.default_rng(0)
    means = np.array([0.3, 0.4, 0.2, 0.3]) * math.sqrt(gated.n_control / 2)
    p = norm.sf(
        rng.multivariate_normal(
            means, np.kron([[1, 0.3], [0.3, 1]], [[1, 0.5], [0.5, 1]]), 400_000
        )
    )
    low, high = gated.alphas[:2]
    wins = (p[:, 0] <= low) | ((p[:, 0] <= 0.025) & (p[:, [1, 3]].max(axis=1) <= high))
    assert (
        gated.achieved_power
        == pytest.approx(wins.mean(), abs=0.0015)
        == pytest.approx(0.9, abs=0.003)
    )


def test_fixed_levels_leave_the_rest_to_the_rule():
    three = [z("A", 0.3), z("B", 0.35), z("C", 0.6)]
    for rule in "equal_power", "equal_alpha":
        trial, rest = (
            cp.design(three, rule=rule, alphas={"C": 0.001}),
            cp.design(three[:2], rule=rule, alpha=0.024),
        )
        assert_allclose(trial.alphas, [*rest.alphas, 0.001])
        assert trial.n_unrounded == pytest.approx(rest.n_unrounded)
        assert cp.load_design(trial.to_dict()).to_dict() == trial.to_dict()
    # Here the fixed level sets the size, and the other two share what power is spare.
    trial = cp.design(three, alphas={"A": 0.002}, alpha=0.05, sides=2)
    assert trial.n_unrounded == pytest.approx(
        2 * ((norm.isf(0.001) + norm.ppf(0.9)) / 0.3) ** 2
    )
    assert (
        trial.powers[1] == pytest.approx(trial.powers[2], abs=1e-3)
        and trial.powers[1] > 0.95
    )
    assert trial.alphas.sum() == pytest.approx(0.05)


@pytest.mark.parametrize("rule, sign", [("conjunctive", 1), ("disjunctive", -1)])
def test_a_joint_rule_finds_the_best_split_of_the_rest(rule, sign):
    effects = np.array([0.3, 0.33, 0.4])
    common, weights = np.polynomial.hermite_e.hermegauss(40)

    def size(first):
        def excess(n):
            probits = effects * math.sqrt(n / 2) + norm.ppf(
                [first, 0.02 - first, 0.005]
            )
            given = norm.cdf(
                (sign * probits[:, None] - math.sqrt(0.3) * common) / math.sqrt(0.7)
            )
            return (
                (sign < 0) + sign * given.prod(axis=0) @ weights / weights.sum() - 0.9
            )

        return brentq(excess, 50, 600, xtol=1e-3)

    trial = cp.design(
        [z(*pair) for pair in zip("ABC", effects)],
        rule=rule,
        corr=0.3,
        alphas={"C": 0.005},
    )
    best = minimize_scalar(size, bounds=(1e-4, 0.0199), options={"xatol": 1e-6})
    assert trial.alphas[2] == 0.005 and trial.alphas.sum() == pytest.approx(0.025)
    assert trial.n_unrounded == pytest.approx(best.fun, rel=1e-5)


def test_a_name_stands_for_all_its_hypotheses():
    trial = cp.design(
        GRID,
        power={"A": 0.8, "B": 0.9, "B (high)": 0.95},
        looks={"A": cp.Looks([0.5, 1])},
    )
    assert trial.power.tolist() == [0.8, 0.8, 0.9, 0.95]
    assert [looks is None for looks in trial.looks] == [False, False, True, True]


def test_arms_that_must_win_on_all_are_tested_as_claims():
    trial = cp.design(GRID, rule="all_must_win", corr=0.3, alphas={"A (low)": 0.02})
    assert_allclose(trial.alphas, [0.02, 0.005, 0.02, 0.005])
    assert trial.test([0.001, 0.001, 0.03, 0.02]).rejected.tolist() == [False] * 4
    assert trial.test([0.001, 0.001, 0.02, 0.025]).rejected.all()
    patterns = trial.outcomes().patterns
    assert {index for index, chance in patterns.items() if chance} == {
        (a, b, a, b) for a in (False, True) for b in (False, True)
    }
    recycled = cp.design(GRID, rule="all_must_win", corr=0.3, recycle=True)
    assert recycled.n_total < cp.design(GRID, rule="all_must_win", corr=0.3).n_total
    assert recycled.outcomes().marginal.min() == pytest.approx(0.9, abs=0.003)


def test_the_parametric_test_takes_the_observed_share():
    entries = [z("A", 0.35, population=cp.Subgroup("part", 0.7)), z("A", 0.3)]
    trial = cp.design(entries, procedure="parametric", rule="equal_alpha")

    def error(level, share):
        rho = math.sqrt(share)
        return 1 - by_hand.below([norm.isf(level)] * 2, [[1, rho], [rho, 1]])

    assert error(trial.alphas[0], 0.7) == pytest.approx(0.025, abs=1e-6)
    assert error(trial.alphas[0], 0.5) == pytest.approx(0.0275, abs=5e-5)
    with pytest.raises(ValueError, match="needs corr, the observed"):
        trial.test([0.01, 0.5])
    assert trial.test([0.016, 0.5], corr=math.sqrt(0.5)).adjusted_p[0] == pytest.approx(
        error(0.016, 0.5), abs=1e-6
    )


def test_the_parametric_test_uses_only_correlations_within_an_endpoint():
    trial = cp.design(GRID, procedure="parametric", corr=0.9, alpha=0.05, sides=2)
    assert_allclose(trial.alphas, 2 * cp.design(GRID, procedure="parametric").alphas)
    assert np.ptp(trial.powers) < 2e-3 and trial.alphas.sum() > 0.05
    p = [0.02, 0.004, 0.03, 0.01]
    known = np.where(np.kron(np.eye(2), np.ones((2, 2))), 0.5 + 0.5 * np.eye(4), np.nan)
    expected = (
        2
        * trial.graph.test(
            np.divide(p, 2), alpha=0.025, procedure="parametric", corr=known
        ).adjusted_p
    )
    for corr in None, 0.5, trial.statistic_corr:
        assert_allclose(trial.test(p, corr=corr).adjusted_p, expected)


def test_the_parametric_test_says_when_it_raises_no_first_level():
    same = "the same as Bonferroni's"
    gated = cp.design(GATED, procedure="parametric")
    assert_allclose(gated.alphas, cp.design(GATED).alphas)
    assert same in repr(gated) and same not in repr(
        cp.design(DOSES, procedure="parametric")
    )


def test_the_parametric_test_asks_for_a_correlation_that_rests_on_two_sds():
    doses = [z("A", 0.3, arm=arm, sd_treatment=0.5) for arm in ("low", "high")]
    trial = cp.design(doses, procedure="parametric")
    assert "observed variances of the arms" in cp.protocol_paragraph(trial)
    with pytest.raises(ValueError, match="needs corr, the observed"):
        trial.test([0.01, 0.5])


@pytest.mark.parametrize("share, is_noted", [(0.5, False), (0.7, True)])
def test_a_subgroup_with_another_prognosis_needs_a_stratified_test(share, is_noted):
    entries = [
        cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=share, population=OLD),
        cp.TimeToEvent("OS", hazard_ratio=0.75, p_event=0.5),
    ]
    assert (
        "stratified"
        in cp.protocol_paragraph(cp.design(entries, procedure="parametric"))
    ) == is_noted
    assert "stratified" not in repr(cp.design(entries))


def test_an_unknown_overlap_stops_only_what_needs_it():
    entries = [z("A", 0.4, population=POSITIVE), z("A", 0.45, population=OLD)]
    trial = cp.design(entries)
    assert np.ptp(trial.powers) < 1e-3 and trial.test([0.001, 0.02]).rejected.all()
    for needs_it in (
        trial.outcomes,
        lambda: trial.statistic_corr,
        lambda: cp.correlation_sensitivity(trial),
        lambda: cp.design(entries, rule="conjunctive"),
        lambda: cp.design(entries, recycle=True),
        lambda: cp.design(entries, procedure="parametric"),
    ):
        with pytest.raises(
            ValueError, match="overlap of the subgroups positive and old"
        ):
            needs_it()


def test_a_large_trial_has_bounds_and_a_verdict():
    entries = [
        z(f"E{j}", 0.3 + 0.01 * j + 0.02 * i, arm=arm, secondary=j > 1)
        for i, arm in enumerate("ABC")
        for j in range(8)
    ]
    trial = cp.design(entries, looks=cp.Looks([0.5, 1]))
    table = trial.boundaries()
    assert_allclose(table.groupby("endpoint")["level"].max(), 0.025)
    assert not table.attrs["note"]
    assert trial.test([[1e-9]] * 3 + [[0.5]] * 21).rejected.sum() == 3
    holm = cp.design([z(e.name, e.delta, arm=e.arm) for e in entries])
    assert (
        len(holm.boundaries()) == 48
        and "too many to list" in holm.boundaries().attrs["note"]
    )


def binary(p_control, p_treatment, **place):
    return cp.Binary("cure", p_control=p_control, p_treatment=p_treatment, **place)


REFUSALS = {
    "need the same p_control": lambda: cp.design(
        [binary(0.3, 0.5, arm="a"), binary(0.35, 0.5, arm="b")]
    ),
    "disagree about what is better": lambda: cp.design(
        [z("A", 0.3, arm="a"), z("A", -0.3, arm="b")]
    ),
    "one is Binary and the other": lambda: cp.design(
        [binary(0.3, 0.5, arm="a"), z("cure", 0.3, arm="b")]
    ),
    "more patients with the outcome": lambda: cp.design(
        [binary(0.5, 0.7, population=POSITIVE), binary(0.2, 0.5)]
    ),
    "'B' has no arm": lambda: cp.design([*DOSES, z("B", 0.3)]),
    "look like one": lambda: cp.design([*DOSES, z("B", 0.3, arm="Low")]),
    "cannot be 'Control'": lambda: z("A", 0.3, arm="Control"),
    "population must be a Subgroup": lambda: z("A", 0.3, population="ITT"),
    "secondary must be one of": lambda: z("A", 0.3, secondary="no"),
    r"for 60%, give 0\.6": lambda: cp.Subgroup("positive", 60),
    "leave population out": lambda: cp.Subgroup("all", 1),
    "described in two ways": lambda: cp.design(
        [z("A", 0.3, population=OLD), z("B", 0.3, population=cp.Subgroup("old", 0.5))]
    ),
    "every hypothesis is secondary": lambda: cp.design(z("A", 0.3, secondary=True)),
    "arm 'high' has no primary": lambda: cp.design([GATED[0], GATED[3]]),
    "ratio must name the treatment arms": lambda: cp.design(
        DOSES, layout=cp.Parallel({"control": 2, "low": 1, "high": 1})
    ),
    "no endpoint has an arm": lambda: cp.design(
        z("A", 0.3), layout=cp.Parallel({"low": 1})
    ),
    "takes one treatment": lambda: cp.design(DOSES, layout=cp.Crossover()),
    "corr is between the endpoints": lambda: cp.design(GRID, corr=np.eye(4)),
    "secondary hypothesis has no target": lambda: cp.design(
        GATED, power={"A": 0.9, "B": 0.8}
    ),
    "starts with none": lambda: cp.design(GATED, alphas=[0.01, 0.01, 0.005, 0]),
    "which has several hypotheses": lambda: cp.design(GRID, alphas={"A": 0.005}),
    "leaves none for": lambda: cp.design(DOSES, alphas={"A (low)": 0.025}),
    "at 0; make it secondary": lambda: cp.design(DOSES, alphas={"A (low)": 0}),
    "alphas leaves only": lambda: cp.design(
        DOSES, alphas={"A (low)": 0.02}, min_alpha=0.01
    ),
    "have one level": lambda: cp.design(
        GRID, rule="all_must_win", corr=0, alphas=[0.01, 0.01, 0.015, 0.01]
    ),
    "give rule='equal_alpha'": lambda: cp.design(DOSES, procedure="hochberg"),
    "no secondary hypotheses": lambda: cp.design(
        GATED, procedure="hochberg", rule="equal_alpha"
    ),
    "makes no use of corr": lambda: cp.design(DOSES).test([0.1, 0.1], corr=0.5),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_a_secondary_with_alpha_of_its_own_is_not_said_to_wait_for_the_primary():
    entries = [z("A", 0.3), z("B", 0.3, secondary=True)]
    # The fallback procedure has the arrows of a fixed sequence. Only its weights differ.
    sequence, fallback = (
        cp.design(entries, graph=cp.Graph(weights, [[0, 1], [0, 0]]), corr=0.3)
        for weights in ([1, 0], [0.8, 0.2])
    )
    gate = "Only if A is rejected"
    assert sequence.test([0.5, 0.004]).rejected.tolist() == [False, False]
    assert gate in cp.protocol_paragraph(sequence)
    assert fallback.test([0.5, 0.004]).rejected.tolist() == [False, True]
    assert gate not in cp.protocol_paragraph(fallback)
    assert (
        "All of the level of A goes to B. Nothing is passed on from B."
        in cp.protocol_paragraph(fallback)
    )
