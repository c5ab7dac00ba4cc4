import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, common, random_correlation, reference
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm

import coprimary as cp
from coprimary.numerics.normal import Orthant

RULES = [cp.conjunctive, cp.disjunctive, cp.all_must_win]


@pytest.mark.parametrize("case", reference("joint_splits")["cases"])
def test_agrees_with_r(case):
    split = getattr(cp, case["rule"])(
        case["effects"], corr=case["corr"], alpha=case["alpha"], power=case["power"]
    )
    assert split.n_scaled == pytest.approx(case["n_scaled"], rel=1e-5)
    # The optimum is flat, so R's levels are rough. Ours must have no less power at our size.
    sign = 1 if case["rule"] == "conjunctive" else -1
    theirs = np.array(case["alphas"]) * case["alpha"] / sum(case["alphas"])
    limits = split.effects * np.sqrt(split.n_scaled) + norm.ppf([split.alphas, theirs])
    ours, rs = sign * Orthant(np.array(case["corr"]))(sign * limits)[0]
    assert ours >= rs - 1e-10


@pytest.mark.parametrize(
    "row", reference("published")["sozu_2011_continuous"]["outputs"]
)
def test_sozu_2011(row):
    for rho, n in zip([0, 0.3, 0.5, 0.8], row["n_by_rho"]):
        assert (
            math.ceil(
                2
                * cp.all_must_win([row["d1"], row["d2"]], corr=rho, power=0.8).n_scaled
            )
            == n
        )


@pytest.mark.parametrize("row", reference("published")["mpe_all_must_win"]["outputs"])
def test_mpe(row):
    split = cp.all_must_win(row["d"], corr=row["rho_common"], power=0.8)
    assert 2 * split.n_scaled == pytest.approx(
        row["n"], abs=1e-3 if len(row["d"]) == 2 else 0.1
    )


@pytest.mark.parametrize("rule", RULES)
def test_the_papers_quantile_gives_the_same_n(rule):
    effects, corr = (
        np.array([1, 1.1, 1.25]),
        np.array([[1, 0.3, -0.2], [0.3, 1, 0.1], [-0.2, 0.1, 1]]),
    )
    split = rule(effects, corr=corr)
    flip, probability = (1, 0.1) if rule is cp.disjunctive else (-1, 0.9)

    def miss(q):
        y = multivariate_normal(
            flip * split.z / effects,
            corr / np.outer(effects, effects),
            seed=0,
            abseps=1e-6,
        )
        return y.cdf(np.full(3, flip * q)) - probability

    assert brentq(miss, -5, -1, xtol=1e-7) ** 2 == pytest.approx(
        split.n_scaled, rel=2e-5
    )


def simplex_grid(k, parts):
    cuts = np.array(list(combinations(range(parts + k - 1), k - 1)))
    return (np.diff(cuts, prepend=-1, append=parts + k - 1) - 1) / parts


@pytest.mark.parametrize("seed", range(80))
@pytest.mark.parametrize(("rule", "sign"), [(cp.conjunctive, 1), (cp.disjunctive, -1)])
def test_no_split_on_a_grid_does_better(rule, sign, seed):
    rng = np.random.default_rng(seed)
    k = 2 + seed % 4
    if k == 5 or rng.random() < 0.3:
        corr = common(k, rng.choice([0, 0.6, 0.7, 0.8, 0.9, 0.99]))
    else:
        corr = random_correlation(
            rng, k, rank=k - 1 if k > 2 and rng.random() < 0.3 else None
        )
    effects = np.exp(rng.normal(size=k) * rng.choice([0, 0.03, 0.15, 0.5]))
    split = rule(effects, corr=corr, power=0.85)
    # Squaring crowds the grid towards the boundary, which it includes.
    shares = simplex_grid(k, {2: 400, 3: 50, 4: 18, 5: 10}[k]) ** 2
    z = np.vstack(
        [split.z, norm.ppf(0.025 * shares / shares.sum(axis=1, keepdims=True))]
    )
    chance = Orthant(corr)(sign * (effects * np.sqrt(split.n_scaled) + z))[0]
    power = chance if sign > 0 else 1 - chance
    assert power[0] == pytest.approx(0.85, abs=1e-8)
    assert power.max() < 0.85 + 1e-7
    assert split.alphas.sum() == pytest.approx(0.025, rel=1e-13)


def test_a_boundary_optimum_is_the_single_endpoint_design():
    split = cp.disjunctive([1, 1.05, 1], corr=0.95)
    assert split.alphas.tolist() == [0, 0.025, 0]
    assert split.n_scaled == pytest.approx(
        (norm.ppf(0.025) + norm.ppf(0.1)) ** 2 / 1.05**2
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("effects", [[1], [1, 1e3], [1e-3, 1], [1, 30, 1e3]])
def test_one_decisive_endpoint_gives_its_own_size(rule, effects):
    decisive = max(effects) if rule is cp.disjunctive else min(effects)
    alone = (norm.ppf(0.025) + norm.ppf(0.1)) ** 2 / decisive**2
    assert rule(effects, corr=0.4).n_scaled == pytest.approx(alone, rel=1e-7)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("k", [3, 6])
def test_reordering_by_label_changes_nothing(rule, k):
    rng = np.random.default_rng(k)
    names = list("abcdef"[:k])
    effects = pd.Series(rng.uniform(1, 1.3, k), index=names)
    corr = pd.DataFrame(random_correlation(rng, k), index=names, columns=names)
    forward, backward = rule(effects, corr=corr), rule(effects[::-1], corr=corr)
    assert backward.n_scaled == forward.n_scaled
    assert backward.alphas[::-1].tolist() == forward.alphas.tolist()


@pytest.mark.parametrize("rule", [cp.conjunctive, cp.disjunctive])
def test_the_general_route_matches_the_one_factor_route(rule):
    effects, nudged = np.linspace(1, 1.4, 7), common(7, 0.4)
    nudged[0, 1] = nudged[1, 0] = 0.4 + 1e-9
    assert rule(effects, corr=nudged).n_scaled == pytest.approx(
        rule(effects, corr=0.4).n_scaled, rel=1e-4
    )


def test_the_lowest_common_correlation_is_allowed():
    split = cp.conjunctive(EXAMPLE, corr=-1 / 3)
    z = np.random.default_rng(0).multivariate_normal(
        np.zeros(4), common(4, -1 / 3), 400_000
    )
    wins = (z + split.effects * np.sqrt(split.n_scaled) >= -split.z).all(axis=1)
    assert wins.mean() == pytest.approx(0.9, abs=0.002)
