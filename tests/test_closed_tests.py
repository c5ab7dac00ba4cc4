"""Hochberg's test and the parametric test, on a graph alone."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp
from coprimary.procedures import PROCEDURES


@pytest.mark.parametrize("case", reference("closed_tests")["cases"])
def test_adjusted_p_values_agree_with_graphicalmcp(case):
    # The reference has eleven digits, so a third is a hair short.
    arrows = np.array(case["transitions"])
    graph = cp.Graph(case["weights"], arrows / arrows.sum(axis=1, keepdims=True))
    result = graph.test(case["p"], procedure=case["procedure"], corr=case.get("corr"))
    tolerance = 2e-4 if "corr" in case else 1e-8
    assert_allclose(result.adjusted_p, case["adjusted_p"], atol=tolerance, rtol=0)


@pytest.mark.parametrize(("k", "critical"), [(2, 1.916), (3, 2.062), (5, 2.234)])
def test_equal_weights_give_dunnetts_critical_values(k, critical):
    """Dunnett (1955), one-sided 5%, with infinite degrees of freedom."""
    graph = cp.Graph.holm([1 / k] * k)
    for z, wins in (critical + 0.001, True), (critical - 0.001, False):
        p = [norm.sf(z)] + [0.5] * (k - 1)
        result = graph.test(p, alpha=0.05, procedure="parametric", corr=0.5)
        assert result.rejected[0] == wins


def step_up(p, alpha):
    for rank, value in enumerate(sorted(p, reverse=True), start=1):
        if value <= alpha / rank:
            return p <= value
    return np.zeros(len(p), dtype=bool)


def test_hochberg_takes_any_number():
    rng = np.random.default_rng(0)
    for p in 0.03 * rng.random((20, 70)) ** 4:
        result = cp.Graph.holm([1 / 70] * 70).test(p, procedure="hochberg")
        assert result.rejected.tolist() == step_up(p, 0.025).tolist()


def drawn_p(means, corr, trials):
    rng = np.random.default_rng(1)
    return norm.sf(rng.multivariate_normal(means, corr, trials))


def assert_counted(result, won):
    counted = [*won.mean(axis=0), won.all(axis=1).mean(), won.any(axis=1).mean()]
    ours = np.array([*result.marginal, result.all, result.any])
    allowed = 4 * np.sqrt(ours * (1 - ours) / len(won)) + result.error
    assert (np.abs(ours - counted) < allowed).all()


@pytest.mark.parametrize("k", [3, 14])
def test_hochbergs_chances_agree_with_counting(k):
    means, corr = np.linspace(2.4, 3.6, k), 0.6 + 0.4 * np.eye(k)
    graph = cp.Graph.holm([1 / k] * k)
    result = cp.outcomes(graph, means, corr=corr, procedure="hochberg")
    won = np.array([step_up(p, 0.025) for p in drawn_p(means, corr, 40_000)])
    assert_counted(result, won)


CLOSE_PAIR = np.array([[1, 0.9, 0.1], [0.9, 1, 0.1], [0.1, 0.1, 1]])
GRAPHS = {
    "levels never fall": cp.Graph.holm([0.5, 0.3, 0.2]),
    "a level falls": cp.Graph([0.5, 0.5, 0], [[0, 0, 1], [0, 0, 1], [1, 0, 0]]),
}


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=list(GRAPHS))
def test_the_parametric_verdict_its_levels_and_its_chances_agree(graph):
    means = [2.3, 2.1, 1.5]
    procedure = PROCEDURES["parametric"].knowing(CLOSE_PAIR)
    p = drawn_p(means, CLOSE_PAIR, 400_000)
    won = procedure.significant(p, procedure.level_table(graph, 0.025))
    for own, expected in zip(p[:300], won):
        result = graph.test(own, procedure="parametric", corr=CLOSE_PAIR)
        assert result.rejected.tolist() == expected.tolist()
    assert_counted(
        cp.outcomes(graph, means, corr=CLOSE_PAIR, procedure="parametric"), won
    )


@pytest.mark.parametrize("k", [3, 6])
def test_the_parametric_test_spends_all_of_alpha_and_no_more(k):
    corr = 0.7 ** np.abs(np.subtract.outer(range(k), range(k)))
    graph = cp.Graph.holm(np.arange(1, k + 1) / sum(range(k + 1)))
    for null in combinations(range(k), k - 1):
        means = np.where(np.isin(range(k), null), 0, 30)
        result = cp.outcomes(graph, means, corr=corr, procedure="parametric")
        assert result.fwer == pytest.approx(0.025, abs=result.error + 1e-6)


def test_unknown_correlations_may_be_none_nan_or_labelled():
    graph, p = cp.Graph.holm([0.4, 0.4, 0.2]), [0.0105, 0.3, 0.3]
    nested = [[1, 0.5, None], [0.5, 1, None], [None, None, 1]]
    frame = pd.DataFrame(nested, index=graph.names, columns=graph.names)
    for corr in nested, np.array(nested, dtype=float), frame.iloc[::-1, ::-1]:
        result = graph.test(p, procedure="parametric", corr=corr)
        assert result.rejected.tolist() == [True, False, False]
        assert "between H1 and H2 is 0.5" in result.notes[0]


@pytest.mark.parametrize("p", [[0, 1], [1, 1], [1e-300, 1e-14], [0, 0]])
def test_extreme_p_values(p):
    graph = cp.Graph.holm([0.5, 0.5])
    result = graph.test(p, procedure="parametric", corr=0.5)
    assert_allclose(result.adjusted_p, graph.test(p).adjusted_p, rtol=1e-12)


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        ([0.5, 0.3, 0.2], {"procedure": "hochberg"}, "equal weights.*'simes'"),
        ([0.5, 0.3, 0.2], {"procedure": "parametric"}, "needs corr"),
        ([0.5, 0.3, 0.2], {"corr": 0.5}, "makes no use of corr"),
        (
            [0.5, 0.3, 0.2],
            {
                "procedure": "parametric",
                "corr": [[1, 0.5, None], [0.5, 1, 0.5], [None, 0.5, 1]],
            },
            "missing for 'H1' and 'H3'",
        ),
    ],
)
def test_what_cannot_be_tested_is_refused(weights, options, message):
    with pytest.raises(ValueError, match=message):
        cp.Graph.holm(weights).test([0.01] * 3, **options)


def test_hochberg_takes_thirds_as_they_are_typed():
    graph = cp.Graph([0.25] * 4, 0.333333 * (1 - np.eye(4)))
    result = graph.test([0.0041, 0.0032, 0.018, 0.011], procedure="hochberg")
    assert_allclose(result.adjusted_p, [0.0123, 0.0123, 0.018, 0.018])
