"""The whole procedure with looks."""

import numpy as np
import pytest
from helpers import (
    expected_headline,
    graph_from,
    headline,
    looks_from,
    random_correlation,
    random_graph,
    reference,
)
from numpy.testing import assert_allclose

import coprimary as cp

THREE = cp.Looks([0.5, 0.75, 1])


@pytest.mark.parametrize("case", reference("interim_outcomes")["cases"])
def test_agrees_with_r(case):
    options = {key: case[key] for key in ("corr", "alpha", "look_back")}
    result = cp.outcomes(
        graph_from(case), case["means"], looks=looks_from(case["looks"]), **options
    )
    assert_allclose(
        headline(result),
        expected_headline(case),
        atol=1e-6 if len(result.names) == 2 else case["tolerance"],
    )
    assert result.error <= (1e-6 if len(result.names) == 2 else 5e-4)


def random_looks(rng, k, analyses=3):
    looks = []
    for _ in range(k):
        fractions = [
            *np.sort(rng.choice(np.arange(4, 20), analyses - 1, replace=False)) / 20,
            1,
        ]
        if rng.random() < 0.3:
            fractions[0] = None
        elif rng.random() < 0.3:
            fractions = fractions[1:]
        looks.append(
            cp.Looks(fractions, spending=rng.choice(["pocock", "obrien_fleming"]))
        )
    return looks


def simulated_by_analysis(graph, means, corr, looks, look_back, rng, trials=100_000):
    """Run the procedure by the book, on statistics that are built from Brownian motions."""
    k, grid = len(graph), np.arange(1, 21) / 20
    steps = (
        rng.standard_normal((20, trials, k), dtype=np.float32)
        @ np.linalg.cholesky(corr).T
    )
    z = (
        steps.cumsum(axis=0) / np.sqrt(20) + np.multiply.outer(grid, means)[:, None]
    ) / np.sqrt(grid)[:, None, None]
    rejected, rows, bounds = np.zeros((trials, k), dtype=bool), [], {}
    for analysis in range(1, 1 + max(len(own.fractions) for own in looks)):
        for _ in range(k):
            codes = rejected @ 2 ** np.arange(k)
            for code in np.unique(codes):
                if code not in bounds:
                    left = graph
                    for j in np.flatnonzero(rejected[codes == code][0]):
                        left = left.remove(int(j))
                    bounds[code] = {
                        i: looks[i].boundaries(0.025 * w)
                        for i, w in enumerate(left.weights)
                        if w > 0
                    }
                for i, table in bounds[code].items():
                    made = table.loc[:analysis].to_numpy()
                    for fraction, bound, *_ in made if look_back else made[-1:]:
                        rejected[:, i] |= (codes == code) & (
                            z[round(20 * fraction) - 1, :, i] >= bound
                        )
        rows.append(
            np.column_stack(
                [rejected, rejected.all(axis=1), rejected.any(axis=1)]
            ).mean(axis=0)
        )
    return np.array(rows)


@pytest.mark.parametrize("look_back", [False, True])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_by_analysis_against_plain_simulation(k, look_back):
    rng = np.random.default_rng(k)
    graph = random_graph(rng, k)
    corr, looks, means = (
        random_correlation(rng, k),
        random_looks(rng, k),
        rng.uniform(1.5, 3.5, k),
    )
    result = cp.outcomes(
        graph, means, corr=corr, looks=looks, look_back=look_back, tolerance=1e-3
    )
    simulated = simulated_by_analysis(graph, means, corr, looks, look_back, rng)
    assert_allclose(result.by_analysis, simulated, atol=4 * 0.5 / np.sqrt(100_000))
    assert result.by_analysis.iloc[-1].tolist() == pytest.approx(headline(result))


@pytest.mark.parametrize(
    ("k", "seed"), [(3, 0), (3, 1), (3, 2), (3, 3), (4, 4), (4, 5), (8, 6)]
)
def test_the_sobol_error_is_honest(k, seed):
    """Endpoints that never get any alpha leave the exact answer for the first two."""
    rng = np.random.default_rng(seed)
    corr, looks, means = (
        random_correlation(rng, k),
        random_looks(rng, k),
        rng.uniform(2, 3.5, k),
    )
    arrows = np.zeros((k, k))
    arrows[0, 1] = arrows[1, 0] = 1
    options = {"look_back": bool(seed % 2), "tolerance": 1e-3}
    many = cp.outcomes(
        cp.Graph([0.7, 0.3] + [0] * (k - 2), arrows),
        means,
        corr=corr,
        looks=looks,
        **options,
    )
    two = cp.outcomes(
        cp.Graph.holm([0.7, 0.3]),
        means[:2],
        corr=corr[:2, :2],
        looks=looks[:2],
        **options,
    )
    columns = ["H1", "H2", "any"]
    gaps = (
        many.by_analysis[columns].iloc[: len(two.by_analysis)]
        - two.by_analysis[columns]
    )
    assert gaps.abs().max().max() <= many.error <= 1e-3


@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.99])
def test_two_endpoints_tested_once_are_the_fixed_design(rho):
    graph = cp.Graph.holm([0.7, 0.3])
    staggered = cp.outcomes(
        graph, [3, 2.5], corr=rho, looks=[cp.Looks([1]), cp.Looks([None, 1])]
    )
    assert_allclose(
        headline(staggered),
        headline(cp.outcomes(graph, [3, 2.5], corr=rho)),
        atol=staggered.error,
    )


def test_the_error_is_alpha_at_worst_and_means_may_differ_by_look():
    graph = cp.Graph.holm([0.5, 0.5])
    partial = cp.outcomes(graph, [[20, 20, 20], 0], corr=0.5, looks=THREE)
    assert partial.fwer == pytest.approx(0.025, abs=1e-7)
    assert_allclose(
        partial.by_analysis["H2"], THREE.boundaries(0.025)["spent"], atol=1e-7
    )
    with pytest.raises(ValueError, match="one for each of its 3 looks"):
        cp.outcomes(graph, [[1, 2], 0], corr=0, looks=THREE)
