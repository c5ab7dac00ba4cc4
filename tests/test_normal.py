import numpy as np
import pytest
from helpers import common, random_correlation
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from coprimary.numerics.normal import Orthant, small_orthant


def factor_integral(limits, loadings):
    def integrand(x):
        return (
            norm.pdf(x)
            * norm.cdf((limits - loadings * x) / np.sqrt(1 - loadings**2)).prod()
        )

    steps = np.clip(limits / loadings, -8, 8)
    return quad(integrand, -9, 9, points=steps, epsabs=1e-13, epsrel=1e-13, limit=400)[
        0
    ]


@pytest.mark.parametrize("k", [2, 3, 4, 5, 12])
@pytest.mark.parametrize("strength", [0.3, 0.9, 0.995, 0.9999])
def test_agrees_with_adaptive_quadrature(k, strength):
    rng = np.random.default_rng(k)
    loadings = strength * rng.choice([1, 1, 0.9, -1], k)
    limits = rng.normal(1, 0.7, k)
    corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    assert (
        abs(Orthant(corr)(limits[None])[0][0] - factor_integral(limits, loadings))
        < 1e-10
    )


@pytest.mark.parametrize("seed", range(20))
def test_three_variables_at_zero_have_a_closed_form(seed):
    corr = random_correlation(np.random.default_rng(seed), 3, rank=2 + seed % 2)
    expected = 1 / 8 + np.arcsin(corr[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    assert abs(Orthant(corr)(np.zeros((1, 3)))[0][0] - expected) < 1e-10


@pytest.mark.parametrize("seed", range(8))
def test_four_variables_are_an_integral_of_three(seed):
    rng = np.random.default_rng(seed)
    corr, limits = random_correlation(rng, 4), rng.normal(0.5, 1, 4)
    slopes = corr[3, :3]
    sds = np.sqrt(1 - slopes**2)
    given = (corr[:3, :3] - np.outer(slopes, slopes)) / np.outer(sds, sds)
    expected = quad(
        lambda x: norm.pdf(x) * small_orthant((limits[:3] - slopes * x) / sds, given),
        -9,
        limits[3],
        epsabs=1e-12,
        epsrel=1e-12,
    )[0]
    assert abs(small_orthant(limits, corr) - expected) < 1e-10


@pytest.mark.parametrize("k", [5, 8])
def test_sobol_route_agrees_with_scipy(k):
    rng = np.random.default_rng(k)
    corr, limits = random_correlation(rng, k), np.sort(rng.uniform(1.5, 3, k))
    expected = multivariate_normal(cov=corr, seed=0, abseps=3e-6).cdf(limits)
    assert abs(Orthant(corr)(limits[None])[0][0] - expected) < 5e-5


@pytest.mark.parametrize("k", [1, 2, 4, 6])
def test_gradients_match_differences(k):
    rng = np.random.default_rng(k)
    for corr in random_correlation(rng, k), common(k, 0.6):
        orthant, limits, step = (
            Orthant(corr, 1024),
            rng.normal(1, 0.5, (1, k)),
            1e-5 * np.eye(k),
        )
        expected = (orthant(limits + step)[0] - orthant(limits - step)[0]) / 2e-5
        assert_allclose(orthant(limits)[1][0], expected, atol=1e-8)
