"""Two one-sided tests, log-normal endpoints, and Welch's test."""

import json
import math

import numpy as np
import pytest
from helpers import reference
from scipy import stats

import coprimary as cp

CASES = reference("equivalence")["cases"]
CROSSOVER = {"alpha": 0.05, "layout": cp.Crossover()}


def exposures(ratios, cvs):
    return [
        cp.LogNormal(
            f"E{i}", mean_ratio=ratio, cv=cv, lower_limit=0.8, upper_limit=1.25
        )
        for i, (ratio, cv) in enumerate(zip(ratios, cvs))
    ]


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_powertost(case):
    endpoints = exposures(case["mean_ratio"], case["cv"])
    options = {
        "alpha": 0.05,
        "layout": cp.Crossover() if case["crossover"] else cp.Parallel(),
    }
    if "target" in case:
        trial = cp.design(endpoints, power=case["target"], **options)
    else:
        trial = cp.design(
            endpoints,
            rule="all_must_win",
            corr=case["corr"],
            n_enrolled=case["n_total"],
            **options,
        )
    assert trial.n_total == case["n_total"]
    assert trial.achieved_power == pytest.approx(
        case["power"], abs=1e-6 if "target" in case else 0.005
    )


def test_the_two_tests_share_their_variance():
    assert (
        round(
            cp.design(
                exposures([0.95], [0.25]), n_enrolled=10, **CROSSOVER
            ).achieved_power,
            5,
        )
        == 0.21496
    )
    both = cp.design(
        exposures([0.95] * 2, [0.3, 0.2]),
        rule="all_must_win",
        corr=0,
        n_enrolled=40,
        **CROSSOVER,
    )
    assert round(both.achieved_power, 5) == 0.80346


@pytest.mark.parametrize("rho", [-0.9, 0.6, 0.95])
def test_three_endpoints_and_12_patients_against_wishart_draws(rho):
    ratios, cvs = np.array([0.97, 1.04, 1]), np.array([0.18, 0.17, 0.2])
    corr = np.array([[1, rho, 0.9 * rho], [rho, 1, 0.9], [0.9 * rho, 0.9, 1]])
    trial = cp.design(
        exposures(ratios, cvs),
        rule="all_must_win",
        corr=corr,
        n_enrolled=12,
        **CROSSOVER,
    )
    draws = np.random.default_rng(0).multivariate_normal(
        np.zeros(3), corr, (200_000, 11)
    )
    errors = np.sqrt(np.log1p(cvs**2) / 6)
    estimates, spreads = (
        np.log(ratios) + errors * draws[:, 0],
        errors * np.sqrt((draws[:, 1:] ** 2).mean(axis=1)),
    )
    passed = np.abs(estimates) + stats.t.isf(0.05, 10) * spreads <= math.log(1.25)
    assert trial.achieved_power == pytest.approx(passed.all(axis=1).mean(), abs=0.005)
    assert trial.notes == (
        "Note: the joint power of t tests is approximate with under 30 patients.",
    )


MIXED = [
    *exposures([1.05], [0.6]),
    cp.Continuous("mean", delta=-0.5, sd=4, lower_limit=-2, upper_limit=1.5),
    cp.Binary(
        "cure", p_control=0.6, p_treatment=0.61, lower_limit=-0.16, upper_limit=0.18
    ),
    cp.Continuous("unequal", delta=-1, sd=2, sd_treatment=3.5),
    cp.LogNormal("titre", mean_ratio=0.95, cv=1.2, margin=0.67, better="higher"),
]


@pytest.mark.parametrize("rule", ["equal_power", "equal_alpha", "all_must_win"])
def test_simulated_trials_deliver_what_the_formulas_promise(rule):
    trial = cp.design(MIXED, rule=rule, corr=0.3, power=0.8, alpha=0.1, sides=2)
    assert trial.achieved_power >= 0.8 and (
        rule != "equal_power" or np.ptp(trial.powers) < 0.003
    )
    table = cp.simulate(trial, trials=3000, null=["mean"]).to_frame()
    power, error = table.iloc[:-1], table.iloc[-1]
    assert (abs(power.simulated - power.formula) < 4 * power.se + 0.005).all()
    assert error.simulated < 0.05 + 3 * error.se
    loaded = cp.load_design(json.loads(json.dumps(trial.to_dict())))
    assert loaded.endpoints == trial.endpoints and repr(loaded) == repr(trial)


@pytest.mark.parametrize("n", [4, 6, 12, 10**6])
def test_any_given_size_has_a_split(n):
    trial = cp.design(exposures([0.95, 1], [0.4, 0.2]), n_enrolled=n, **CROSSOVER)
    assert trial.alphas.sum() == pytest.approx(0.05) and (
        trial.achieved_power > 0.99
    ) == (n > 100)


def test_log_normal_is_a_t_test_on_the_logs():
    logs = cp.Continuous(
        "x",
        delta=math.log(0.9),
        sd=math.sqrt(math.log(1 + 1.5**2)),
        margin=math.log(2),
        better="higher",
    )
    titre = cp.LogNormal("x", mean_ratio=0.9, cv=1.5, margin=0.5, better="higher")
    assert cp.design(titre).n_unrounded == pytest.approx(cp.design(logs).n_unrounded)


@pytest.mark.parametrize(("n_c", "n_t", "sd_t"), [(3, 3, 3), (5, 15, 0.4), (20, 10, 2)])
def test_welch_against_scipy_on_simulated_trials(n_c, n_t, sd_t):
    delta = 2.8 * math.sqrt(1 / n_c + sd_t**2 / n_t)
    trial = cp.design(
        cp.Continuous("x", delta=delta, sd=1, sd_treatment=sd_t),
        n_enrolled=n_c + n_t,
        layout=cp.Parallel(n_t / n_c),
    )
    rng = np.random.default_rng(0)
    arms = rng.normal(delta, sd_t, (100_000, n_t)), rng.normal(0, 1, (100_000, n_c))
    p = stats.ttest_ind(*arms, axis=1, equal_var=False, alternative="greater").pvalue
    assert trial.achieved_power == pytest.approx(
        (p <= 0.025).mean(), abs=4 * 0.5 / math.sqrt(100_000)
    )


def test_the_paragraph():
    for options in {"alpha": 0.05}, {"alpha": 0.1, "sides": 2}:
        trial = cp.design(
            exposures([0.95] * 2, [0.3, 0.2]), rule="all_must_win", corr=0.5, **options
        )
        paragraph = cp.protocol_paragraph(trial)
        assert (
            "the 90% confidence interval" in paragraph
            and "between 0.8 and 1.25" in paragraph
        )
        assert "benefit" not in paragraph + repr(trial) and "in favour" not in paragraph
    paragraph = cp.protocol_paragraph(cp.design(MIXED))
    for phrase in (
        "-16 percentage points and 18 percentage points",
        "Welch t test",
        "2 on control and a standard deviation of 3.5 on treatment",
        "variation of 120%",
    ):
        assert phrase in paragraph


PAIR = exposures([0.95] * 2, [0.3, 0.2])
REFUSALS = {
    "mean_ratio=1.25 is not between": lambda: exposures([1.25], [0.2]),
    "needs both lower_limit and upper_limit": lambda: cp.Continuous(
        "x", delta=0, sd=1, lower_limit=-1
    ),
    "neither margin nor better": lambda: cp.Continuous(
        "x", delta=0, sd=1, lower_limit=-1, upper_limit=1, better="lower"
    ),
    "wrong way round": lambda: cp.Continuous(
        "x", delta=0, sd=1, lower_limit=1, upper_limit=-1
    ),
    "within the range 0 to 1": lambda: cp.Binary(
        "x", p_control=0.95, p_treatment=0.95, lower_limit=-0.1, upper_limit=0.1
    ),
    "for 25%, give 0.25": lambda: exposures([1], [25]),
    "not supported with looks": lambda: cp.design(PAIR, looks=cp.Looks([0.5, 1])),
    "not supported with rule='disjunctive'": lambda: cp.design(
        PAIR, rule="disjunctive", corr=0
    ),
    "not supported with recycle": lambda: cp.design(PAIR, recycle=True, corr=0),
    "not supported with procedure='simes'": lambda: cp.design(PAIR, procedure="simes"),
    "give one endpoint a lower_limit and an upper_limit": lambda: cp.design(
        PAIR, corr=1
    ),
    "sd_treatment is not supported with lower_limit": lambda: cp.Continuous(
        "x", delta=0, sd=1, sd_treatment=2, lower_limit=-1, upper_limit=1
    ),
    "does not take sd_treatment": lambda: cp.design(MIXED[3], layout=cp.Crossover()),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_the_chance_that_any_passes_by_both_routes():
    trial = cp.design(
        exposures([0.95, 1.05, 1], [0.3] * 3),
        rule="all_must_win",
        corr=0.6,
        n_enrolled=16,
        **CROSSOVER,
    )
    by_windows, by_counting = (
        cp.effect_sensitivity(trial, scales=[1]).iloc[0],
        trial.outcomes(tolerance=2e-3),
    )
    assert by_windows["any"] == pytest.approx(by_counting.any, abs=by_counting.error)
