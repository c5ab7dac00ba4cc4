import tracemalloc
from collections import Counter

import numpy as np
import pytest
from helpers import EXAMPLE, common, random_correlation, random_graph, reference
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.stats import binom, norm

import coprimary as cp


def headline(result):
    return np.array([*result.marginal, result.all, result.any])


def everything(result):
    counts = [result.at_least(r + 1) for r in range(len(result.names))]
    return np.array([*result.patterns, *result.marginal, *counts, result.fwer])


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [(case, 1e-8) for case in reference("outcomes")["cases"]]
    + [(case, 2e-3) for case in reference("outcomes_simulated")["cases"]],
)
def test_agrees_with_r(case, tolerance):
    graph = cp.Graph(case["weights"], case["transitions"])
    result = cp.outcomes(graph, case["means"], corr=case["corr"], alpha=case["alpha"])
    assert_allclose(
        headline(result),
        [*case["marginal"], case["all"], case["any"]],
        atol=tolerance,
        rtol=0,
    )
    assert result.patterns.sum() == pytest.approx(1, abs=1e-12)
    assert len(result.patterns) == 2 ** len(graph)


@pytest.mark.parametrize(("k", "general"), [(3, True), (5, False), (5, True)])
def test_agrees_with_running_the_graph_on_simulated_trials(k, general):
    rng, trials = np.random.default_rng(k), 10_000
    graph, means = random_graph(rng, k), np.append(rng.uniform(2, 3.5, k - 1), 0)
    corr = random_correlation(rng, k) if general else common(k, 0.5)
    z = rng.multivariate_normal(means, corr, trials)
    rejected = np.array([graph.test(p, alpha=0.1).rejected for p in norm.sf(z)])
    result, seen = (
        cp.outcomes(graph, means, corr=corr, alpha=0.1),
        Counter(map(tuple, rejected)),
    )
    pairs = [(seen[pattern], chance) for pattern, chance in result.patterns.items()]
    pairs += [
        (rejected[:, -1].sum(), result.fwer),
        ((rejected.sum(axis=1) >= 2).sum(), result.at_least(2)),
    ]
    for count, chance in pairs:
        assert (
            binom.ppf(1e-5, trials, chance) <= count <= binom.isf(1e-5, trials, chance)
        )
    assert result.expected == pytest.approx(rejected.sum(axis=1).mean(), abs=0.05)


@pytest.mark.parametrize("rho", [0, 0.3, 0.95, 0.99])
@pytest.mark.parametrize("k", [4, 7, 12])
def test_holm_with_equal_means_by_order_statistics(k, rho):
    """Holm rejects r or more when, for each m <= r, m statistics pass the mth critical value."""
    critical = norm.isf(0.025 / np.arange(k, 0, -1))
    counts = np.arange(k + 1)

    def at_least(x):
        passing = np.append(
            0, norm.sf((critical - 3 - np.sqrt(rho) * x) / np.sqrt(1 - rho))
        )
        passed, chances = np.eye(k + 1)[0], []
        for m in range(1, k + 1):
            newly = (passing[m] - passing[m - 1]) / max(1 - passing[m - 1], 1e-300)
            newly = newly * (newly > 1e-100)
            passed = (
                passed
                @ binom.pmf(counts - counts[:, None], k - counts[:, None], newly)
                * (counts >= m)
            )
            chances.append(passed.sum())
        return norm.pdf(x) * np.array(chances)

    expected = quad_vec(
        at_least, -8, 8, epsabs=1e-11, epsrel=0, points=[-1.5, -1, -0.5, 0, 0.5]
    )[0]
    result = cp.outcomes(cp.Graph.holm(np.full(k, 1 / k)), np.full(k, 3), corr=rho)
    assert result.error <= 1e-8
    assert_allclose(
        [result.at_least(r + 1) for r in range(k)], expected, atol=result.error, rtol=0
    )


@pytest.mark.parametrize("seed", range(12))
def test_four_endpoints_in_any_order_even_if_singular(seed):
    """Each order integrates along a different path, so agreement measures the error."""
    rng = np.random.default_rng(seed)
    graph, means, order = (
        random_graph(rng, 4),
        rng.uniform(1.5, 3, 4),
        np.roll(np.arange(4), 1 + seed % 3),
    )
    corr, both = random_correlation(rng, 4, rank=2 + seed % 4), np.ix_(order, order)
    moved = cp.outcomes(
        cp.Graph(graph.weights[order], graph.transitions[both]),
        means[order],
        corr=corr[both],
    )
    result = cp.outcomes(graph, means, corr=corr)
    assert_allclose(
        headline(moved), headline(result)[[*order, 4, 5]], atol=result.error, rtol=0
    )


def test_the_sobol_error_is_an_honest_bound():
    """A nudge to a one-factor matrix forces the Sobol route where the exact answer is known."""
    exceeded, runs = 0, 200
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        k = rng.integers(5, 9)
        loadings = rng.uniform(0.2, 0.97, k) * rng.choice([1, 1, 1, -1], k)
        corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        graph, means = (
            random_graph(rng, k),
            rng.uniform(2, 4, k) * (rng.random(k) < 0.85),
        )
        exact = cp.outcomes(graph, means, corr=corr)
        corr[0, 1] = corr[1, 0] = corr[0, 1] + 1e-9
        result = cp.outcomes(graph, means, corr=corr)
        assert (exact.method, result.method) == (
            "one-factor",
            "sobol",
        ) and result.error <= 5e-4
        exceeded += np.abs(everything(result) - everything(exact)).max() > result.error
    assert exceeded <= 0.01 * runs


def test_sobol_results_repeat_reorder_and_tighten():
    rng = np.random.default_rng(1)
    graph, means, corr = (
        random_graph(rng, 6),
        rng.uniform(2, 4, 6),
        random_correlation(rng, 6),
    )
    result = cp.outcomes(graph, means, corr=corr)
    flipped = cp.Graph(graph.weights[::-1], graph.transitions[::-1, ::-1])
    assert cp.outcomes(graph, means, corr=corr).all == result.all
    assert_allclose(
        cp.outcomes(flipped, means[::-1], corr=corr[::-1, ::-1]).marginal[::-1],
        result.marginal,
        atol=1e-12,
    )
    assert cp.outcomes(graph, means, corr=corr, tolerance=5e-5).error <= 5e-5
    with pytest.raises(ValueError, match="tolerance=1e-09 is out of reach"):
        cp.outcomes(graph, means, corr=corr, tolerance=1e-9)


def test_the_error_rate_is_controlled_and_can_be_reached():
    graph = cp.equal_power(EXAMPLE).graph
    assert cp.outcomes(graph, [0] * 4, corr=0).fwer == pytest.approx(
        1 - np.prod(1 - 0.025 * graph.weights)
    )
    assert cp.outcomes(graph, [30, 30, 30, 0], corr=0.5).fwer == pytest.approx(0.025)
    assert cp.outcomes(graph, [1, 1, 1, 1], corr=0.5).fwer == 0


@pytest.mark.parametrize("general", [False, True])
def test_memory_at_the_limit(general):
    rng = np.random.default_rng(0)
    corr = random_correlation(rng, 12) if general else 0.99
    tracemalloc.start()
    cp.outcomes(random_graph(rng, 12), np.full(12, 3), corr=corr)
    cp.disjunctive(np.linspace(1, 1.2, 12), corr=corr)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500e6


def test_the_papers_figures():
    sizes = cp.sample_size_curves(ratios=[1, 1.5])
    assert sizes.query(
        "ratio == 1.5 and rule == 'equal power'"
    ).n_scaled.item() == pytest.approx(10.53, abs=0.005)
    assert len(cp.plot_sample_size_curves(sizes).axes[0].lines) == 5
    chances = cp.outcome_curves(ratios=[1, 1.5])
    null = chances.query(
        "scenario == 'Null' and corr == 0 and ratio == 1 and outcome == 'conjunctive'"
    )
    assert_allclose(null.probability, 0.025**2 - 0.0125**2)
    axes = cp.plot_outcome_curves(chances).axes
    assert len(axes) == 20 and all(len(ax.lines) == 7 for ax in axes)
