from fractions import Fraction

import numpy as np
import pytest
from helpers import EXAMPLE, reference
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp
from coprimary.foundations.display import format_levels


def test_the_papers_example():
    split = cp.equal_power(EXAMPLE, alpha=0.05, power=0.9)
    assert split.z.round(2).tolist() == [-1.78, -2.39, -2.70, -3.31]
    assert split.alphas[:3].round(4).tolist() == [0.0376, 0.0084, 0.0035]
    assert 0.00046 <= split.alphas[3] < 0.00047
    assert_allclose(split.graph.transitions, (1 - np.eye(4)) / 3)


def test_the_papers_table():
    cases, table = reference("paper_table")["cases"], cp.lookup_table()
    assert len(table) == len(cases) == 20
    for case, row in zip(cases, table.itertuples()):
        assert (row.ratio, row.alpha, row.power) == (
            case["ratio"],
            case["alpha"],
            case["power"],
        )
        assert round(100 * row.alpha_1, 2) == case["alpha_1_percent"]
        assert round(row.n_scaled, 2) == case["n_scaled"]


@pytest.mark.parametrize("seed", range(150))
def test_properties(seed):
    rng = np.random.default_rng(seed)
    k = rng.choice([1, 2, 3, 5, 12, 60])
    effects = 10 ** (rng.uniform(-3, 3, k) * rng.choice([0.02, 0.2, 1]))
    alpha, power = rng.choice([1e-6, 0.025, 0.3]), rng.uniform(0.4, 0.999, k)
    floor = rng.choice([0, 0, 0.01, 0.9, 1]) * alpha / k
    split = cp.equal_power(effects, alpha=alpha, power=power, min_alpha=floor)

    assert split.alphas.sum() == pytest.approx(alpha, rel=1e-14)
    assert split.alphas.min() >= floor and split.graph.weights.min() > 0
    assert_allclose(split.alphas, norm.cdf(split.z), rtol=1e-11, atol=1e-299)
    achieved = norm.cdf(effects * np.sqrt(split.n_scaled) + split.z)
    free = split.alphas > floor * (1 + 1e-9)
    assert_allclose(achieved[free], power[free], atol=1e-8)
    assert (achieved - power).min() == pytest.approx(0, abs=1e-8)

    order = rng.permutation(k)
    again = cp.equal_power(
        7 * effects[order], alpha=alpha, power=power[order], min_alpha=floor
    )
    assert again.n_scaled * 49 == pytest.approx(split.n_scaled, rel=1e-11)
    assert_allclose(again.z, split.z[order], rtol=1e-9)


def test_equal_alpha_sizes_for_either_end():
    for size_for, effect in ("weakest", 1), ("strongest", 1.5):
        split = cp.equal_alpha([1.2, 1.5, 1], size_for=size_for)
        assert split.n_scaled == pytest.approx(
            (norm.ppf(0.025 / 3) + norm.ppf(0.1)) ** 2 / effect**2
        )
        assert split.alphas.tolist() == [0.025 / 3] * 3


def test_a_tiny_level_is_pointed_out():
    assert "level of strong is below 0.0001" in repr(
        cp.equal_power({"weak": 1, "strong": 2})
    )
    assert "Note" not in repr(cp.equal_power([1, 2], min_alpha=1e-4))


def test_printed_levels_never_exceed_alpha():
    rng = np.random.default_rng(0)
    for _ in range(300):
        alpha = rng.choice(["0.025", "0.05", "0.0123456"])
        effects = rng.choice([1, 1, 1.1, 1.37, 3, 40], size=rng.integers(1, 8))
        levels = cp.equal_power(effects, alpha=float(alpha)).alphas
        printed = format_levels(levels, float(alpha))
        assert sum(map(Fraction, printed)) <= Fraction(alpha)
        assert_allclose([float(text) for text in printed], levels, rtol=2e-3)


def test_results_are_frozen_and_escape_names():
    split = cp.equal_power({"<b>": 1, "a & b": 1.2})
    assert "&lt;b&gt;" in split._repr_html_() and "<b>" not in split._repr_html_()
    assert list(split.to_frame().index) == ["<b>", "a & b"]
    with pytest.raises(AttributeError):
        split.n_scaled = 1
