import numpy as np
import pytest
from helpers import mixed_endpoints, random_graph, z_endpoints
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import coprimary as cp
from coprimary.procedures import Bonferroni
from coprimary.procedures.weighted_graph import weight_table


def p_value(endpoint, control, treated):
    return endpoint._p_values(
        control[None].astype(float),
        treated[None].astype(float),
        cp.Parallel(),
    )[0]


def test_proportions_get_pearsons_test():
    control, treated = np.arange(40) < 11, np.arange(55) < 27
    expected = stats.chi2_contingency([[11, 29], [27, 28]], correction=False).pvalue / 2
    assert p_value(
        cp.Binary("x", p_control=0.3, p_treatment=0.5), control, treated
    ) == pytest.approx(expected)


def test_a_margin_gets_the_restricted_likelihood():
    def deviance(p):
        return -stats.binom.logpmf(33, 40, p) - stats.binom.logpmf(44, 55, p - 0.15)

    p = minimize_scalar(deviance, bounds=(0.2, 0.999), options={"xatol": 1e-10}).x
    z = (44 / 55 - 33 / 40 + 0.15) / np.sqrt(
        p * (1 - p) / 40 + (p - 0.15) * (1.15 - p) / 55
    )
    endpoint = cp.Binary(
        "x", p_control=0.8, p_treatment=0.8, margin=0.15, better="higher"
    )
    assert p_value(endpoint, np.arange(40) < 33, np.arange(55) < 44) == pytest.approx(
        stats.norm.sf(z)
    )


def test_times_get_the_log_rank_test():
    rng = np.random.default_rng(0)
    arms = [
        rng.exponential(scale, 40) * rng.choice([1, 1, -1], 40) for scale in (1, 1.8)
    ]
    control, treated = (
        stats.CensoredData.right_censored(abs(arm), arm < 0) for arm in arms
    )
    expected = stats.logrank(treated, control, alternative="less").pvalue
    assert p_value(
        cp.TimeToEvent("x", hazard_ratio=0.6, p_event=0.7), *arms
    ) == pytest.approx(expected)


def test_counts_get_a_likelihood_fit():
    rng = np.random.default_rng(0)
    arms = [rng.negative_binomial(2, 2 / (2 + mean), 60) for mean in (3, 2)]

    def deviance(logs):
        *means, shape = np.exp(logs)
        return -sum(
            stats.nbinom.logpmf(y, shape, shape / (shape + m)).sum()
            for y, m in zip(arms, means)
        )

    *means, shape = np.exp(
        minimize(deviance, [1, 1, 0], method="Nelder-Mead", tol=1e-10).x
    )
    z = np.log(means[1] / means[0]) / np.sqrt(
        sum((1 / m + 1 / shape) / 60 for m in means)
    )
    endpoint = cp.Count("x", rate_control=3, rate_treatment=2, dispersion=0.5)
    assert p_value(endpoint, *arms) == pytest.approx(stats.norm.cdf(z), rel=1e-5)


def test_the_batched_graph_is_graph_test():
    rng = np.random.default_rng(0)
    for _ in range(10):
        graph, p = random_graph(rng, 5), 0.03 * rng.random((50, 5)) ** 2
        assert Bonferroni().significant(p, 0.025 * weight_table(graph)).tolist() == [
            graph.test(row).rejected.tolist() for row in p
        ]


NON_INFERIORITY = [
    cp.Continuous("a", delta=0, sd=1, margin=0.3, better="lower"),
    cp.Binary("b", p_control=0.7, p_treatment=0.72, margin=0.11, better="higher"),
    cp.TimeToEvent(
        "c",
        hazard_ratio=1,
        median_control=9,
        accrual=12,
        follow_up=12,
        margin=1.4,
        better="lower",
    ),
    cp.Count("d", rate_control=2, rate_treatment=2, margin=1.23, better="lower"),
]
TOGETHER = [
    [1, 0.5, 0.4, -0.4],
    [0.5, 1, 0.3, -0.3],
    [0.4, 0.3, 1, 0.4],
    [-0.4, -0.3, 0.4, 1],
]
CROSSOVER = [cp.Continuous("a", delta=1, sd=1.5), cp.Continuous("b", delta=-1, sd=1.3)]


@pytest.mark.parametrize(
    ("endpoints", "options"),
    [
        (mixed_endpoints(), {"corr": TOGETHER}),
        (
            mixed_endpoints(),
            {"corr": -0.2, "alpha": 0.05, "sides": 2, "rule": "disjunctive"},
        ),
        (NON_INFERIORITY, {"corr": 0.3, "power": 0.8}),
        (CROSSOVER, {"corr": -0.6, "layout": cp.Crossover(), "recycle": True}),
        (
            z_endpoints([0.5, 0.6]),
            {"corr": 0.5, "layout": cp.Parallel(2), "rule": "all_must_win"},
        ),
    ],
)
def test_simulated_trials_deliver_what_the_formulas_promise(endpoints, options):
    trial = cp.design(endpoints, **options)
    table = cp.simulate(trial, trials=6000, progress=False).to_frame()
    power, error = table.iloc[:-1], table.iloc[-1]
    assert (abs(power.simulated - power.formula) < 4 * power.se + 0.005).all()
    assert error.simulated < trial.alpha + 3 * error.se
    assert trial.rule == "all_must_win" or error.simulated > 0.6 * trial.alpha


def test_seeds_progress_and_partial_nulls(capsys):
    trial = cp.design(z_endpoints([1, 1]), rule="all_must_win", corr=0, power=0.999)
    first = cp.simulate(trial, trials=20_000, seed=3, null=["E1"], progress=True)
    assert "Simulating: 100%" in capsys.readouterr().err
    assert first.fwer == pytest.approx(0.025, abs=3 * first.fwer_se)
    assert_allclose(first.fwer_se, np.sqrt(0.025 * 0.975 / 20_000), rtol=0.1)
    assert cp.simulate(trial, trials=20_000, seed=3, null=["E1"]).fwer == first.fwer
    assert cp.simulate(trial, trials=20_000, seed=4, null=["E1"]).fwer != first.fwer
