"""All of an arm's primaries must win, with looks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp

FRACTIONS = np.array([0.4, 0.7, 1])
EFFECTS = {"A": 0.3, "B": 0.33, "C": 0.2}


def entries(arms=("low", "high")):
    return [
        cp.Continuous(name, delta=delta, sd=1, test="z", arm=arm, secondary=name == "C")
        for arm in arms
        for name, delta in EFFECTS.items()
    ]


def by_hand(looks, n, rho, floor, look_back, trials=400_000):
    """Return who wins in trials of two doses, each holding half of alpha or, once the other has won throughout, all."""
    corr = np.kron([[1, 0.5], [0.5, 1]], rho + (1 - rho) * np.eye(3))
    steps = np.random.default_rng(1).multivariate_normal(np.zeros(6), corr, (trials, 3))
    z = (steps * np.sqrt(np.diff(FRACTIONS, prepend=0))[:, None]).cumsum(
        axis=1
    ) / np.sqrt(FRACTIONS)[:, None]
    z += np.outer(np.sqrt(FRACTIONS * n / 2), 2 * list(EFFECTS.values()))
    bounds = np.array([looks.boundaries(level)["z"] for level in (0.0125, 0.025)])
    won, running = np.zeros((trials, 6), bool), np.ones((trials, 2), bool)
    for at in range(3):
        counted, crossed = slice(0 if look_back else at, at + 1), {}
        for arm in 2 * [0, 1]:
            own = slice(3 * arm, 3 * arm + 3)
            limits = bounds[won[:, 5 - 3 * arm].astype(int), counted, None]
            crossed[arm] = (z[:, counted, own] > limits).any(axis=1) & running[:, [arm]]
            won[:, own][:, :2] |= crossed[arm][:, :2].all(axis=1)[:, None]
            won[:, 3 * arm + 2] |= won[:, 3 * arm] & crossed[arm][:, 2]
        for arm in 0, 1:
            own = slice(3 * arm, 3 * arm + 3)
            is_safe = won[:, own] | (crossed[arm] & [True, True, False])
            running[:, arm] &= (is_safe | (z[:, at, own] > floor)).all(axis=1)
    return won


@pytest.mark.parametrize("look_back", [False, True])
def test_futility_and_looking_back_agree_with_trials_run_by_hand(look_back):
    looks = cp.Looks(FRACTIONS, spending="pocock", futility=cp.Futility(z=[0.8, 0.8]))
    options = {
        "rule": "all_must_win",
        "corr": 0.3,
        "looks": looks,
        "look_back": look_back,
    }
    trial = cp.design(entries(), **options, n_enrolled=600)
    expected = by_hand(looks, 200, 0.3, 0.8, look_back).mean(axis=0)
    assert_allclose(trial.outcomes().marginal, expected, atol=0.003)
    assert_allclose(cp.simulate(trial, trials=4000).marginal, expected, atol=0.03)


@pytest.mark.parametrize("look_back", [False, True])
def test_a_secondary_leaves_the_size_alone_unless_it_can_stop_the_trial(look_back):
    looks = cp.Looks([0.5, 1], futility=cp.Futility(z=[0.5]))
    options = {"rule": "all_must_win", "corr": 0.3, "look_back": look_back}
    plain = cp.design(entries([None])[:2], looks=looks, **options)
    gated = cp.design(entries([None]), looks=[looks, looks, None], **options)
    assert gated.n_total == plain.n_total
    stoppable = cp.design(entries([None]), looks=looks, **options)
    assert stoppable.n_total > plain.n_total + 50
    assert stoppable.outcomes().marginal[0] == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("look_back", [False, True])
def test_primaries_must_cross_at_one_analysis_unless_the_test_looks_back(look_back):
    trial = cp.design(
        entries([None]),
        rule="all_must_win",
        corr=0.3,
        looks=cp.Looks([0.5, 1]),
        look_back=look_back,
    )
    result = trial.test([[0.0001, 0.03], [0.1, 0.01], [0.00001, 0.001]])
    assert result.rejected_at.tolist() == [2 * look_back] * 3
    assert ("at one and the same analysis" in cp.protocol_paragraph(trial)) != look_back


def test_an_arm_that_wins_throughout_passes_its_level_on():
    looks = cp.Looks([0.5, 1])
    trial = cp.design(entries(), rule="all_must_win", corr=0.3, looks=looks)
    half, whole = (looks.boundaries(level)["p"][1] for level in (0.0125, 0.025))
    low = [[(half + whole) / 2], [1e-5], [0.5]]
    for last, wins in (1e-5, True), (0.01, False):
        result = trial.test([*low, [1e-5], [1e-5], [last]])
        assert result.rejected.tolist() == [wins, wins, False, True, True, wins]
        assert (result.adjusted_p <= 0.025).tolist() == result.rejected.tolist()


def test_a_primary_that_has_missed_with_its_last_look_ends_the_trial():
    looks = [cp.Looks([1]), cp.Looks([0.5, 1]), cp.Looks([0.5, 1])]
    trial = cp.design(entries([None]), rule="all_must_win", corr=0.3, looks=looks)
    assert "no later look can change" in str(trial.test([[0.2], [norm.sf(4)], [0.01]]))
    assert "Go on" in str(trial.test([[0.02], [0.2], [0.01]]))


def test_the_heading_and_the_comparison_say_that_it_is_each_arms_primaries():
    trial = cp.design(entries(), rule="all_must_win", corr=0.3)
    assert str(trial).startswith("All of an arm's primaries must win")
    table = cp.compare_rules(trial)
    assert table.loc["all_must_win", "all"] < 0.9
    assert "does not mean that every arm must win" in table.attrs["note"]
