"""Outcomes for more than 12 hypotheses, against exact results and a plainly written test."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import coprimary as cp
from coprimary.foundations.roles import Roles
from coprimary.graph import with_origin
from coprimary.interim.look_curves import Statistics
from coprimary.interim.schedule import Schedule
from coprimary.numerics.curves import Curves
from coprimary.numerics.lines import Lines
from coprimary.procedures.gates import gated_graph
from coprimary.procedures.large_graphs import (
    graph_thresholds,
    highest_weights,
    reachable_weights,
)
from coprimary.procedures.weighted_graph import Origin

ALPHA = 0.025
norm = stats.norm
FACTOR = np.linspace(-8, 8, 161)
SHARES = norm.pdf(FACTOR) / norm.pdf(FACTOR).sum()


def common(k, rho):
    return rho + (1 - rho) * np.eye(k)


def gated(primaries, endpoints=8, arms=3):
    roles = Roles(
        tuple(str(arm) for arm in range(arms) for _ in range(endpoints)),
        tuple(i >= primaries for i in range(endpoints)) * arms,
    )
    weights = (1 - np.array(roles.secondary)) / (arms * primaries)
    names = tuple(f"H{i}" for i in range(arms * endpoints))
    return with_origin(gated_graph(names, weights, roles), Origin(roles=roles))


def sequence(k):
    return cp.Graph(np.eye(k)[0], np.eye(k, k=1))


def random_graph(k, density, seed=0):
    rng = np.random.default_rng(seed)
    arrows = rng.random((k, k)) * (rng.random((k, k)) < density) * (1 - np.eye(k))
    totals = arrows.sum(axis=1, keepdims=True)
    kept = rng.choice([1, 1, 0.8], (k, 1))  # some rows lose alpha
    return cp.Graph(rng.dirichlet(np.ones(k)), kept * arrows / np.maximum(totals, 1e-9))


def without(weights, arrows, j):
    """Algorithm 1 of Bretz et al. (2009)."""
    left = 1 - arrows[:, [j]] * arrows[[j]].T
    after = (arrows + arrows[:, [j]] * arrows[[j]]) / np.where(left > 0, left, 1)
    after[(left <= 0).ravel()] = after[j] = after[:, j] = 0
    np.fill_diagonal(after, 0)
    weights = weights + weights[j] * arrows[j]
    weights[j] = 0
    return weights, after


def plain_test(graph, p):
    """Reject one at a time. A gate is an arrow of 1e-9, and a weight below 1e-7 has seeped through."""
    weights = graph.weights
    arrows = np.where(graph.transitions < 1e-80, 1e91, 1) * graph.transitions
    arrows /= np.maximum(arrows.sum(axis=1, keepdims=True), 1)
    won = np.zeros(len(p), dtype=bool)
    while (winners := (p <= ALPHA * weights) & (weights > 1e-7)).any():
        won[winners.argmax()] = True
        weights, arrows = without(weights, arrows, winners.argmax())
    return won


def simulated_gates(z, primaries):
    """The default graph from its description, on z by trial, arm and endpoint."""
    p, won = norm.sf(z), np.zeros(z.shape, dtype=bool)
    for _ in range(p[0].size):
        # The alpha of an arm that has won everything is shared equally by the other arms.
        arms_left = (~won.all(axis=2)).sum(axis=1)[:, None, None]
        primaries_left = (~won[..., :primaries]).sum(axis=2, keepdims=True)
        level = ALPHA / np.maximum(arms_left, 1) / np.maximum(primaries_left, 1)
        is_open = np.ones(z.shape, dtype=bool)
        is_open[..., primaries:] = won.cumprod(axis=2)[..., primaries - 1 : -1]
        won |= is_open & (p <= level)
    return won.reshape(len(z), -1)


def exact_sequence(means, loadings):
    """Each one's power, which is also the chance of at least that many."""
    wins = norm.sf(
        (norm.isf(ALPHA) - means - np.outer(FACTOR, loadings))
        / np.sqrt(1 - loadings**2)
    )
    return SHARES @ wins.cumprod(axis=1)


def exact_holm(k, mean, rho):
    """The chance of at least 1 to k: for r of them, j p-values are within the jth level up to r."""
    counts, at_least = np.arange(k + 1), []
    chances, before = np.outer(SHARES, counts == 0), 0
    for j in range(1, k + 1):
        limit = norm.isf(ALPHA / (k + 1 - j)) - mean - rho**0.5 * FACTOR
        beyond = norm.logcdf(limit / (1 - rho) ** 0.5)
        joins = -np.expm1(beyond - before)[:, None, None].clip(max=-1e-200)
        moves = stats.binom.pmf(counts - counts[:, None], k - counts[:, None], joins)
        chances, before = np.einsum("fa,fab->fb", chances, moves), beyond
        chances[:, :j] = 0
        at_least.append(chances.sum())
    return np.array(at_least)


def at_least(result):
    return np.array([result.at_least(r + 1) for r in range(len(result.names))])


GRAPHS = {
    "one primary": gated(1),
    "three primaries": gated(3),
    "too many gates to list": gated(6, 10),
    "holm": cp.Graph.holm(np.random.default_rng(1).dirichlet(np.ones(24))),
    "holm, with zeros": cp.Graph.holm([0.3, 0.5] + [0] * 12),
    "dense": random_graph(30, 1),
    "sparse": random_graph(30, 0.08),
    "closed pairs": cp.Graph(np.ones(20) / 20, np.kron(np.eye(10), 1 - np.eye(2))),
    "sixty": random_graph(60, 0.2),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_each_hypothesis_wins_just_beyond_its_threshold_and_not_before(name):
    graph, rng = GRAPHS[name], np.random.default_rng(2)
    k = len(graph)
    means, corr = rng.uniform(0, 5, k), np.corrcoef(rng.normal(size=(k, 2 * k)))
    lines = Lines(corr)
    starts = lines.head_starts(rng.normal(size=(2, k - 1)))
    statistics = Statistics(Curves.standardised(means), 1, corr, Schedule.single(k))
    thresholds = graph_thresholds(graph, ALPHA, statistics, lines)(starts)
    for start, own in zip(starts, thresholds):
        distinct = np.unique(own[own < 1e20])
        for t in [*(distinct - 1e-4), *(distinct + 1e-4), 100]:
            p = norm.sf(means + lines.direction * (start + t))
            assert plain_test(graph, p).tolist() == (own < t).tolist()


@pytest.mark.parametrize(
    "mean, rho, tolerance", [(3, 0, 5e-3), (3.5, 0.5, 5e-4), (0, 0.6, 2e-3)]
)
def test_holm_is_within_its_error_of_the_exact_chances(mean, rho, tolerance):
    k, exact = 24, exact_holm(24, mean, rho)
    result = cp.outcomes(
        cp.Graph.holm(np.ones(k) / k), [mean] * k, corr=rho, tolerance=tolerance
    )
    assert result.error <= tolerance
    assert abs(at_least(result) - exact).max() <= result.error
    assert abs(result.marginal - exact.mean()).max() <= result.error
    assert abs(result.fwer - (mean == 0) * exact[0]) <= result.error


def test_a_sequence_of_30_is_within_its_error_of_the_exact_chances():
    rng = np.random.default_rng(3)
    means, loadings = rng.uniform(3.5, 5.5, 30), rng.uniform(0.2, 0.9, 30)
    means[25], loadings[3] = 0, -0.3
    corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    result, exact = (
        cp.outcomes(sequence(30), means, corr=corr),
        exact_sequence(means, loadings),
    )
    found = [*result.marginal, *at_least(result), result.any, result.all, result.fwer]
    expected = [*exact, *exact, exact[0], exact[-1], exact[25]]
    assert found == pytest.approx(expected, abs=result.error)
    assert result.error <= 5e-4


def test_independent_pairs_multiply():
    means = np.linspace(3.5, 5, 16)
    graph = cp.Graph(np.ones(16) / 16, np.kron(np.eye(8), 1 - np.eye(2)))
    first, second = (
        norm.sf(norm.isf(ALPHA / n) - means).reshape(8, 2) for n in (16, 8)
    )
    each = first + (second - first) * first[:, ::-1]
    both = second.prod(axis=1) - (second - first).prod(axis=1)
    result = cp.outcomes(graph, means, corr=0, tolerance=3e-3)
    assert [*result.marginal, result.all, result.any] == pytest.approx(
        [*each.ravel(), both.prod(), 1 - (1 - first).prod()], abs=result.error
    )


def test_three_doses_agree_with_simulated_trials():
    rng, trials = np.random.default_rng(4), 50_000
    means, corr = rng.uniform(2.8, 4.4, 24), np.kron(common(3, 0.5), common(8, 0.4))
    z = rng.multivariate_normal(means, corr, trials)
    won = simulated_gates(z.reshape(-1, 3, 8), 2)
    primaries = won[:, np.arange(24) % 8 < 2]
    events = [won, won.sum(axis=1)[:, None] > np.arange(24)]
    seen = np.column_stack([*events, primaries.all(1), primaries.any(1)]).mean(axis=0)
    result = cp.outcomes(gated(2), means, corr=corr, tolerance=1e-3)
    found = [*result.marginal, *at_least(result), *result._of_primaries]
    noise = np.sqrt(seen * (1 - seen) / trials)
    assert (abs(found - seen) < 4 * noise + result.error).all()


@pytest.mark.parametrize("primaries, k", [(2, 13), (16, 17)])
def test_no_effect_however_large_wins_behind_a_closed_gate(primaries, k):
    graph = gated(primaries, k, arms=1)
    result = cp.outcomes(graph, [-1000] + [1000] * (k - 1), corr=0.3)
    expected = [0] + [1] * (primaries - 1) + [0] * (k - primaries)
    assert result.marginal == pytest.approx(expected, abs=1e-100)


def test_a_tiny_weight_is_not_taken_for_none():
    graph = cp.Graph([1e-60] + [0] * 12, np.eye(13, k=1))
    result = cp.outcomes(graph, [norm.isf(ALPHA * 1e-60)] + [30] * 12, corr=0.99)
    assert result.marginal == pytest.approx([0.5] * 13, abs=result.error)


@pytest.mark.parametrize("n", [4, 10, 100])
@pytest.mark.parametrize("alpha", [1e-4, 0.025, 0.3])
def test_interpolated_limits_of_t_tests_move_no_chance_by_five_millionths(n, alpha):
    k, df = 13, 2 * n - 2
    weights = np.geomspace(1e-4, 0.5, k)
    critical = stats.t.isf(alpha * weights, df)
    curves = replace(
        Curves.standardised(critical / n**0.5), t_test=np.ones(k, dtype=bool)
    )
    statistics = Statistics(curves, n**0.5, np.eye(k), Schedule.single(k))
    graph, lines = cp.Graph(weights, np.zeros((k, k))), Lines(np.eye(k))
    times = graph_thresholds(graph, alpha, statistics, lines)(np.zeros((1, k)))[0]
    assert norm.sf(times * lines.direction) == pytest.approx(
        stats.nct.sf(critical, df, critical), abs=5e-6
    )


def test_the_same_question_has_the_same_answer():
    first, second = (
        cp.outcomes(gated(2), [3.5] * 24, corr=0.4, tolerance=5e-3) for _ in range(2)
    )
    assert first.marginal.tolist() == second.marginal.tolist()
    assert first.error == second.error


def test_a_tolerance_that_cannot_be_met_is_refused():
    with pytest.raises(ValueError, match="tolerance=1e-06 is out of reach"):
        cp.outcomes(sequence(13), [3] * 13, corr=0.3, tolerance=1e-6)


def test_the_reachable_weights_are_those_of_every_set_that_can_occur():
    graph = random_graph(7, 0.4)
    graph = cp.Graph([0.5, 0.5] + [0] * 5, graph.transitions)
    expected = []
    for gone in (set(s) for size in range(8) for s in combinations(range(7), size)):
        weights, arrows = graph.weights, graph.transitions
        while live := [j for j in gone if weights[j] > 0]:
            weights, arrows = without(weights, arrows, live[0])
            gone.remove(live[0])
        if not gone:
            expected.append(weights)
    found = reachable_weights(graph)
    assert len(found) == len(expected)
    assert abs(found[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-12


def test_gates_reach_few_sets_and_holm_too_many():
    # An arm has 7 sets of primaries short of all three, and then 0 to 5 secondaries.
    assert len(reachable_weights(gated(3))) == 13**3
    assert len(reachable_weights(sequence(100))) == 101
    assert reachable_weights(GRAPHS["holm"]) is None


def test_the_highest_weights():
    assert highest_weights(gated(3)) == pytest.approx([1] * 24)
    assert highest_weights(GRAPHS["closed pairs"]) == pytest.approx([0.1] * 20)
    halving = cp.Graph(np.eye(15)[0], np.eye(15, k=1) / 2)
    assert highest_weights(halving) == pytest.approx(0.5 ** np.arange(15))
