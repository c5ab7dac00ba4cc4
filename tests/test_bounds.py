"""Interim bounds, and the splits that rest on them."""

import numpy as np
import pytest
from helpers import EXAMPLE, looks_from, reference
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, norm

import coprimary as cp
from coprimary.interim.schedule import _check_falling

THREE = cp.Looks([0.5, 0.75, 1])
SPENT = {
    ("obrien_fleming", None): lambda alpha, t: (
        2 * norm.sf(norm.isf(alpha / 2) / np.sqrt(t))
    ),
    ("pocock", None): lambda alpha, t: alpha * np.log(1 + (np.e - 1) * t),
    ("hwang_shih_decani", -4): lambda alpha, t: (
        alpha * (1 - np.exp(4 * t)) / (1 - np.exp(4))
    ),
    ("hwang_shih_decani", 0): lambda alpha, t: alpha * t,
    ("kim_demets", 3): lambda alpha, t: alpha * t**3,
}


@pytest.mark.parametrize("case", reference("interim_bounds")["cases"])
def test_bounds_and_sizes_agree_with_gsdesign(case):
    looks = cp.Looks(**case["looks"])
    assert_allclose(looks.boundaries(case["alpha"])["z"], case["z"], atol=1e-5)
    assert cp.equal_power(
        [1], alpha=case["alpha"], looks=looks
    ).n_scaled == pytest.approx(case["n_scaled"], abs=1e-5)


@pytest.mark.parametrize(("spending", "parameter"), SPENT)
@pytest.mark.parametrize("alpha", [0.4, 0.025, 1e-20])
@pytest.mark.parametrize("first", [0.1, 0.6, 0.99])
def test_two_looks_spend_what_they_should_by_quadrature(
    spending, parameter, alpha, first
):
    table = cp.Looks([first, 1], spending=spending, parameter=parameter).boundaries(
        alpha
    )
    early = SPENT[spending, parameter](alpha, first)
    assert_allclose(table["spent"], [early, alpha], rtol=1e-10)
    assert table["p"].iloc[0] == pytest.approx(early, rel=1e-9, abs=0)
    (b1, b2), rho = table["z"], np.sqrt(first)

    def crossing_only_now(z):
        return (
            norm.pdf(z)
            * norm.cdf((b1 - rho * z) / np.sqrt(1 - first))
            / (alpha - early)
        )

    assert quad(crossing_only_now, b2, b2 + 9, points=[b2 + 0.1, b2 + 1])[
        0
    ] == pytest.approx(1, rel=1e-7)


def test_ten_looks_by_simulation():
    t = np.arange(1, 11) / 10
    table = cp.Looks(t, spending="pocock").boundaries(0.1)
    z = np.random.default_rng(0).normal(size=(400_000, 10)).cumsum(axis=1) / np.sqrt(
        10 * t
    )
    crossed = np.maximum.accumulate(z >= table["z"].to_numpy(), axis=1).mean(axis=0)
    assert_allclose(
        crossed, SPENT["pocock", None](0.1, t), atol=4 * np.sqrt(0.09 / 400_000)
    )


@pytest.mark.parametrize(("spending", "parameter"), SPENT)
def test_bounds_fall_as_the_level_rises_even_beyond_a_third(spending, parameter):
    looks = cp.Looks([0.1, 0.5, 0.9, 0.95, 1], spending=spending, parameter=parameter)
    bounds = [
        looks.boundaries(alpha)["z"]
        for alpha in (1e-300, 1e-20, 0.01, 0.3, 0.35, 0.6, 0.99)
    ]
    assert np.isfinite(bounds).all() and (np.diff(bounds, axis=0) < 0).all()


def test_bounds_that_rose_would_be_refused():
    with pytest.raises(ValueError, match="a bound rises as its level rises"):
        _check_falling(np.array([-2.0, -3.0]), np.array([[3, 2.5], [4, 2.4]]))


def test_a_look_sat_out_has_no_row():
    assert cp.Looks([None, 0.6, None, 1]).boundaries(0.025).index.tolist() == [2, 4]


@pytest.mark.parametrize("case", reference("interim_splits")["cases"])
def test_equal_power_agrees_with_gsdesign(case):
    split = cp.equal_power(
        case["effects"],
        alpha=case["alpha"],
        power=case["power"],
        looks=looks_from(case["looks"]),
    )
    assert split.n_scaled == pytest.approx(case["n_scaled"], rel=1e-5)
    assert_allclose(split.alphas, case["alphas"], atol=1e-6)


def test_the_four_endpoint_example():
    assert round(cp.equal_power(EXAMPLE, alpha=0.05, looks=THREE).n_scaled, 4) == 9.5363


@pytest.mark.parametrize("effects", [[1, 3], [1, 30], [1, 1e4], [1e-3, 1e-3]])
def test_extreme_effects_keep_their_power(effects):
    split = cp.equal_power(effects, looks=THREE)
    assert split.alphas.sum() == pytest.approx(
        0.025
    ) and split.powers.min() == pytest.approx(0.9)


@pytest.mark.parametrize(
    "rule",
    [cp.equal_power, cp.equal_alpha, cp.conjunctive, cp.disjunctive, cp.all_must_win],
)
def test_one_look_is_the_fixed_design(rule):
    options = {} if rule.__name__.startswith("equal") else {"corr": 0.3}
    assert rule(EXAMPLE, looks=cp.Looks([1]), **options).n_scaled == pytest.approx(
        rule(EXAMPLE, **options).n_scaled, rel=1e-8
    )


def joint_by_scipy(effects, n_scaled, alphas, looks, rho, rule):
    t = np.concatenate([own.fractions for own in looks])
    cov = np.kron([[1, rho], [rho, 1]], np.ones((2, 2))) * np.sqrt(
        np.minimum.outer(t, t) / np.maximum.outer(t, t)
    )
    limits = np.concatenate(
        [own.boundaries(level)["z"] for own, level in zip(looks, alphas)]
    )
    limits = limits - np.repeat(effects, 2) * np.sqrt(n_scaled * t)

    def below(which, sign=1):
        return multivariate_normal(
            cov=cov[np.ix_(which, which)], seed=0, abseps=2e-6
        ).cdf(sign * limits[which])

    if rule is cp.all_must_win:
        return below([0, 2], -1) + below([1, 3], -1) - below([0, 1, 2, 3], -1)
    neither = below([0, 1, 2, 3])
    return (
        1 - neither
        if rule is cp.disjunctive
        else 1 - below([0, 1]) - below([2, 3]) + neither
    )


@pytest.mark.parametrize("rule", [cp.conjunctive, cp.disjunctive, cp.all_must_win])
def test_joint_rules_by_scipy(rule):
    looks = [cp.Looks([0.4, 1], spending="pocock"), cp.Looks([0.8, 1])]
    split = rule([1.05, 1], corr=0.6, looks=looks)

    def power(alphas):
        return joint_by_scipy([1.05, 1], split.n_scaled, alphas, looks, 0.6, rule)

    assert power(split.alphas) == pytest.approx(0.9, abs=1e-5)
    if rule is not cp.all_must_win:
        best = minimize_scalar(
            lambda a: -power([a, 0.025 - a]),
            bounds=(1e-4, 0.0249),
            options={"xatol": 1e-3},
        )
        assert -best.fun < 0.9 + 2e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fractions": [0.6, 0.5, 1]}, "fractions must rise"),
        ({"fractions": [0.5, 0.5, 1]}, "fractions must rise"),
        ({"fractions": [0.5, 0.9]}, "fractions must end at 1"),
        ({"fractions": [None]}, "fractions must end at 1"),
        ({"fractions": [50, 100]}, "give 0.5"),
        ({"fractions": [0.999999, 1]}, "by at least 0.01%"),
        ({"fractions": np.arange(1, 12) / 11}, "at most 10 analyses"),
        ({"fractions": [1], "spending": "kim_demets"}, "needs a parameter"),
        ({"fractions": [1], "parameter": 2}, "takes no parameter"),
        (
            {"fractions": [1], "spending": "kim_demets", "parameter": -1},
            "must lie between",
        ),
        ({"fractions": [1], "spending": "haybittle"}, "spending must be one of"),
        ({"fractions": [0.5, 1], "spending_times": [1]}, "one per look"),
        ({"fractions": [1], "times": [3]}, "either fractions or times"),
        ({"times": [30, 20]}, "times must rise"),
        ({"times": [20, 30]}, "needs an endpoint's timeline"),
    ],
)
def test_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        cp.Looks(**arguments).boundaries(0.025)
