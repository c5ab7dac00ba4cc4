"""Simulated trials with one control arm and one set of patients."""

import math

import by_hand
import numpy as np
import pytest
from helpers import random_graph
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm

import coprimary as cp
from coprimary.simulation.counted_wins import WinCounter
from coprimary.simulation.trials import Trials

POSITIVE = cp.Subgroup("positive", 0.6)
HIGH = cp.Subgroup("high", 0.3, within=POSITIVE)
NESTED = [HIGH, POSITIVE, None]


def score(delta=0.4, name="x", sd=1, **place):
    return cp.Continuous(name, delta=delta, sd=sd, test="z", **place)


def death(hazard_ratio, **others):
    return cp.TimeToEvent("x", hazard_ratio=hazard_ratio, **others)


def sized(entries, n=400, **options):
    return cp.design(entries, **{"n_enrolled": n, "rule": "equal_alpha"} | options)


def p_values(trial, trials, null=()):
    corr = np.eye(1) if trial.corr is None else trial.corr
    batches = Trials(trial, corr, null).p_values(np.random.default_rng(0), trials)
    return np.vstack([np.hstack(batch) for batch in batches])


@pytest.fixture
def seen(monkeypatch):
    """Return the control and treated outcomes that each test is given, look by look."""

    def run(trial, trials=1000, null=()):
        given = []

        def record(self, control, treated, layout):
            given.append((control, treated))
            return np.zeros(len(control))

        monkeypatch.setattr(type(trial.endpoints[0]), "_p_values", record)
        each = p_values(trial, trials, null).shape[1]
        return given[:each]

    return run


def assert_share(simulated, expected, trials):
    error = np.sqrt(np.multiply(expected, np.subtract(1, expected)) / trials)
    assert (np.abs(simulated - np.array(expected)) < 4 * error).all()


def both_below(a, b, rho):
    return by_hand.below([a, b], [[1, rho], [rho, 1]])


def printed(result):
    return " ".join(repr(result).split())


# The patients


def test_hypotheses_share_their_patients(seen):
    entries = [score(arm=arm, population=p) for arm in "ab" for p in (POSITIVE, None)]
    arms = seen(sized(entries, layout=cp.Parallel({"a": 1, "b": 2})), trials=1)
    (c_part, a_part), (c_all, a_all), (c_again, b_part), (_, b_all) = (
        [set(arm[0]) for arm in pair] for pair in arms
    )
    assert c_part == c_again and c_part < c_all and a_part < a_all and b_part < b_all
    assert not a_all & b_all
    sizes = [len(each) for each in (c_part, c_all, a_part, a_all, b_part, b_all)]
    assert sizes == [60, 100, 60, 100, 120, 200]


@pytest.mark.parametrize(
    ("null", "means"),
    [((), [1, 0.7, 0.4]), (("x",), [1, 0.7, 0]), (("x (high)",), [0, 0.7, 0.4])],
)
def test_every_population_has_its_mean_and_sd(seen, null, means):
    sds = [1.6, 1.8, 2]
    entries = [
        score(d, sd=s, population=p) for d, s, p in zip([1, 0.7, 0.4], sds, NESTED)
    ]
    for (control, treated), mean, sd in zip(
        seen(sized(entries), null=null), means, sds
    ):
        error = 4 * sd / math.sqrt(treated.size)
        assert_allclose([control.mean(), treated.mean()], [0, mean], atol=error)
        assert_allclose([control.std(), treated.std()], sd, atol=error)


def test_every_population_has_its_proportions(seen):
    stated = [(0.1, 0.5), (0.2, 0.45), (0.3, 0.42)]
    entries = [
        cp.Binary("x", p_control=c, p_treatment=t, population=p)
        for (c, t), p in zip(stated, NESTED)
    ]
    # 33 to an arm, so that no share is a whole number of patients.
    for arms, chances in zip(seen(sized(entries, 66), 7000), stated):
        assert_share([arm.mean() for arm in arms], chances, arms[0].size)


def test_every_population_has_its_rates_and_variance(seen):
    stated = [(3, 1.5, 0.3), (2, 1.4, 0.8)]
    entries = [
        cp.Count("x", rate_control=c, rate_treatment=t, dispersion=k, population=p)
        for (c, t, k), p in zip(stated, NESTED[1:])
    ]
    for arms, (*rates, k) in zip(seen(sized(entries)), stated):
        for arm, rate in zip(arms, rates):
            variance = rate + k * rate**2
            assert abs(arm.mean() - rate) < 4 * math.sqrt(variance / arm.size)
            squares = (arm - rate) ** 2
            assert abs(squares.mean() - variance) < 4 * squares.std() / arm.size**0.5


def test_a_poisson_whole_has_poisson_totals_and_says_what_differs(seen):
    entries = [
        cp.Count("x", rate_control=2, rate_treatment=t, population=p)
        for t, p in [(1.2, POSITIVE), (1.5, None)]
    ]
    trial = sized(entries, 100)
    # The others have the rate 1.95, and 0.6 * 0.4 * 0.75^2 is 9% of 1.5.
    assert "count is 9.0% above" in printed(cp.simulate(trial, trials=5))
    totals = seen(trial, 5000)[1][1].sum(axis=1)
    assert totals.var() == pytest.approx(50 * 1.5, rel=4 * math.sqrt(2 / 5000))


@pytest.mark.parametrize(("null", "ratio"), [((), 0.75), (("x",), 1)])
def test_every_population_has_its_survival_curves(seen, null, ratio):
    calendar = {"accrual": 0, "follow_up": 9}
    entries = [
        death(0.6, median_control=8, population=POSITIVE, **calendar),
        death(0.75, median_control=12, **calendar),
    ]
    times = np.array([1, 4, 8.9])
    for arms, median, hr in zip(seen(sized(entries), null=null), [8, 12], [0.6, ratio]):
        for arm, multiple in zip(arms, [1, hr]):
            alive = [(np.abs(arm) > time).mean() for time in times]
            assert_share(alive, 0.5 ** (multiple * times / median), arm.size)


def test_a_subgroup_has_its_events_in_the_same_follow_up(seen):
    entries = [death(0.6, p_event=0.7, population=POSITIVE), death(0.7, p_event=0.55)]
    part, whole = (np.hstack(arms) for arms in seen(sized(entries)))
    assert_share([(part > 0).mean(), (whole > 0).mean()], [0.7, 0.55], part.size)
    assert part.min() == pytest.approx(whole.min())  # the time of censoring


def test_doses_have_their_own_events_on_one_control_arm(seen):
    entries = [death(0.8, p_event=0.6, arm="a"), death(0.5, p_event=0.6, arm="b")]
    trial = sized(entries)
    assert "time of its own planned events" in printed(cp.simulate(trial, trials=5))
    a, b = seen(trial)
    assert_share([(np.hstack(x) > 0).mean() for x in (a, b)], 0.6, 2 * a[0].size)
    early = a[0] > 0
    assert (a[0][early] == b[0][early]).all()


def test_looks_count_a_hypothesis_own_events_and_patients(seen):
    looks = cp.Looks([0.5, 1])
    entries = [
        death(0.7, events=events, arm=arm, population=p)
        for arm in "ab"
        for events, p in [(80, POSITIVE), (120, None)]
    ]
    arms = seen(sized(entries, 300, looks=looks), trials=20)
    counts = [set((np.hstack(pair) > 0).sum(axis=1)) for pair in arms]
    assert counts == [{40}, {80}, {60}, {120}] * 2

    trial = sized([score(population=POSITIVE), score()], looks=looks)
    (early_part, _), _, (early_all, _), _ = seen(trial, trials=1)
    assert (early_part.size, early_all.size) == (60, 100)
    assert set(early_part[0]) < set(early_all[0])


def test_the_statistics_have_the_textbook_correlations():
    entries = [
        score(arm="a"),
        score(arm="b"),
        score(arm="b", population=HIGH),
        score(-0.4, "y", arm="a", population=POSITIVE),
    ]
    trial = sized(entries, 80, corr=-0.5, layout=cp.Parallel({"a": 1, "b": 2}))
    doses = math.sqrt(1 / 2 * 2 / 3)  # Dunnett's
    expected = [
        *(doses, doses * 0.3**0.5, 0.5 * 0.6**0.5),
        *(0.3**0.5, 0.5 * doses * 0.6**0.5),
        0.5 * doses * 0.5**0.5,
    ]
    corr = np.corrcoef(norm.isf(p_values(trial, 40_000)).T)
    assert_allclose(corr[np.triu_indices(4, 1)], expected, atol=4 / 200)


# The procedures


def test_dunnetts_test_spends_all_of_alpha():
    trial = sized([score(0.8, arm=arm) for arm in "ab"], 60, procedure="parametric")
    bound = brentq(lambda z: both_below(z, z, 0.5) - 0.975, 2, 3)
    result = cp.simulate(trial, trials=40_000)
    assert_share(result.first_step, norm.sf(bound - 0.8 * math.sqrt(10)), 40_000)
    assert_share(result.fwer, 0.025, 40_000)


def test_a_first_step_is_at_the_least_level_of_any_intersection():
    # Once a is gone, b has lost its partner and gained no weight.
    entries = [score(arm="a"), score(arm="b"), score(name="y", arm="a")]
    names = ["x (a)", "x (b)", "y (a)"]
    graph = cp.Graph([0.5, 0.5, 0], [[0, 0, 1], [0, 0, 1], [1, 0, 0]], names)
    trial = cp.design(entries, n_enrolled=300, graph=graph, procedure="parametric")
    p = [np.array([[0.9, 0.9]]).T, np.array([[0.0124, 0.013]]).T, np.full((2, 1), 0.9)]
    assert WinCounter(trial).wins(p)[:3].tolist() == [0, 1, 0]


def test_a_secondary_is_counted_but_has_no_first_step():
    trial = sized([score(0.8), score(0.6, "y", secondary=True)], 60, corr=0.5)
    first, second = np.array([0.8, 0.6]) * math.sqrt(15) - norm.isf(0.025)
    both = both_below(first, second, 0.5)
    result = cp.simulate(trial, trials=20_000, null=["y"])
    assert_share([result.all, result.any], [both, norm.cdf(first)], 20_000)
    assert_share(result.fwer, both_below(first, norm.ppf(0.025), 0.5), 20_000)
    table = result.to_frame()
    assert table.formula["all"] == pytest.approx(both, abs=1e-4)
    assert "x, first step" in table.index and "y, first step" not in repr(result)
    assert "count the secondary endpoints too" in printed(result)


def test_an_arm_claims_falsely_if_one_of_its_primaries_is_null():
    entries = [score(3, name, arm=arm) for arm in "ab" for name in "xy"]
    trial = sized(entries, 60, rule="all_must_win", corr=0, alpha=0.1, sides=2)
    # Arm b always wins and passes its level on; a harm is no part of a claim.
    assert_share(cp.simulate(trial, null=["x (a)"]).fwer, 0.05, 10_000)


def test_looks_with_doses_spend_a_level_each():
    entries = [score(3, arm="a"), score(0.5, arm="b", population=POSITIVE)]
    trial = sized(entries, 60, looks=cp.Looks([0.5, 1], spending="pocock"))
    assert_share(
        cp.simulate(trial, trials=20_000, null=["x (b, positive)"]).fwer, 0.025, 20_000
    )


LONG = [score(name=f"e{i}", arm=arm) for arm in "ab" for i in range(8)]
GATED = [
    score(name=f"e{i}", arm=arm, secondary=i > 2) for arm in "ab" for i in range(8)
]


@pytest.mark.parametrize(
    ("entries", "options"),
    [
        (LONG, {}),
        (LONG, {"procedure": "hochberg"}),
        (GATED, {}),
        (GATED, {"rule": "all_must_win", "corr": 0}),
        (GATED[2:4] + GATED[9:12], {"rule": "all_must_win", "corr": 0}),
        (LONG, {"graph": random_graph(np.random.default_rng(1), 16)}),
    ],
)
def test_many_trials_get_the_verdicts_of_one(entries, options):
    trial = sized(entries, **options)
    rng = np.random.default_rng(0)
    p = 0.04 * rng.random((120, len(entries))) ** rng.integers(1, 9, (120, 1))
    test = trial.model.procedure.for_many_trials(trial.graph, 0.025)
    assert test(p).tolist() == [trial.test(row).rejected.tolist() for row in p]


def test_a_long_list_is_simulated():
    # The effects are so large that the formulas are quick, and all but the null one win.
    entries = [score(5, f"e{i}") for i in range(14)]
    result = cp.simulate(sized(entries, 20, corr=0), trials=4000, null=["e3"])
    assert result.all == 1
    assert_share(result.fwer, 0.025, 4000)


# What is said, and what is refused


def test_null_takes_labels_and_names():
    doses = sized([score(name=name, arm=arm) for name in "xy" for arm in "ab"], corr=0)
    result = cp.simulate(doses, trials=5, null=["x", "y (b)", "x (a)"])
    assert sorted(result.null) == ["x (a)", "x (b)", "y (b)"]
    assert "subgroup" not in printed(result)

    nested = sized([score(population=POSITIVE), score()])
    result = cp.simulate(nested, trials=5, null=["x"])
    assert result.null == ("x",)
    assert "only one of x (positive) and x has its null hypothesis true" in printed(
        result
    )
    assert "only one" not in printed(cp.simulate(nested, trials=5))


def test_a_margin_is_not_called_no_effect():
    result = cp.simulate(sized([score(superiority_margin=0.1)]), trials=5)
    assert "no effect" not in printed(result)
    assert "x just on its margin or limit" in printed(result)


def response(p_treatment, **place):
    return cp.Binary("x", p_control=0.1, p_treatment=p_treatment, **place)


def flares(rate, **others):
    return cp.Count("x", rate_control=2, rate_treatment=rate, **others)


PART = {"population": POSITIVE}
LATE = {"median_control": 3, "accrual": 6, "follow_up": 24}
REFUSALS = {
    r"on treatment, .* 'positive' would need a variance of -2.75": [
        score(2, **PART),
        score(1),
    ],
    r"with null=\['x'\], .* a proportion of -0.2": [
        response(0.3, **PART),
        response(0.25),
    ],
    r"with null=\['x'\], .* a mean count of -1": [flares(4, **PART), flares(3)],
    "on control, .* vary less than Poisson": [
        flares(1.5, dispersion=0.3, **PART),
        flares(1.5),
    ],
    "survival curve that falls below 0": [
        death(0.4, **LATE, **PART),
        death(0.8, **LATE),
    ],
    "on control, .* survival curve that rises": [
        death(0.8, p_event=0.9, **PART),
        death(0.8, p_event=0.6),
    ],
    "same follow_up; got 0.5 and 1": [flares(1.5, follow_up=0.5, **PART), flares(1.5)],
    "same accrual; got None and 6": [
        death(0.7, p_event=0.9, **PART),
        death(0.7, **LATE),
    ],
    "same baseline_corr": [score(baseline_corr=0.5, **PART), score()],
    "all 200 on control are in the subgroup": [
        score(population=cp.Subgroup("most", 0.999)),
        score(),
    ],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_what_one_set_of_patients_cannot_have_is_refused_by_name(cause):
    trial = sized(REFUSALS[cause])
    with pytest.raises(ValueError, match=cause) as refusal:
        cp.simulate(trial, trials=5, null=["x"])
    assert all(repr(label) in str(refusal.value) for label in trial.names)


def test_an_unknown_overlap_is_refused():
    trial = sized([score(**PART), score(population=cp.Subgroup("old", 0.5))])
    with pytest.raises(ValueError, match="overlap of the subgroups positive and old"):
        cp.simulate(trial)
