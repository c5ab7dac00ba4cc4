from fractions import Fraction
from itertools import combinations, permutations

import numpy as np
import pytest
from helpers import random_graph, reference
from numpy.testing import assert_allclose

import coprimary as cp


@pytest.mark.parametrize("case", reference("graph_tests")["cases"])
def test_agrees_with_graphicalmcp(case):
    result = cp.Graph(case["weights"], case["transitions"]).test(
        case["p"], alpha=case["alpha"]
    )
    assert_allclose(result.adjusted_p, case["adjusted_p"], atol=1e-8, rtol=0)
    assert result.rejected.tolist() == case["rejected"]


def test_six_hypotheses_of_bretz_2011():
    case = reference("published")["bretz_2011_six_hypotheses"]
    given, expected = case["inputs"], case["outputs"]
    graph = cp.Graph(given["w"], given["G"], given["names"])
    result = graph.test(given["p"], alpha=given["alpha"])
    assert result.rejected.tolist() == expected["rejected"]
    assert_allclose(result.adjusted_p, expected["adjusted_p"])
    assert [step.split(":")[0] for step in result.steps] == [
        "Reject H31",
        "Reject H21",
        "Reject H32",
        "Stop",
    ]
    assert_allclose(
        graph.remove("H21").remove("H31").remove("H32").weights, expected["final_w"]
    )


def remove_exactly(w, g, j):
    """The textbook update, in rational arithmetic."""
    nodes = range(len(w))

    def arrow(a, b):
        if j in (a, b) or a == b or g[a][j] * g[j][a] == 1:
            return 0
        return (g[a][b] + g[a][j] * g[j][b]) / (1 - g[a][j] * g[j][a])

    return [(w[i] + w[j] * g[j][i]) * (i != j) for i in nodes], [
        [arrow(a, b) for b in nodes] for a in nodes
    ]


@pytest.mark.parametrize("order", list(permutations(range(4), 3)))
def test_tiny_arrows_lose_nothing_in_any_order(order):
    e, half = Fraction(1, 10**12), Fraction(1, 2)
    w = [half, half, 0, 0]
    g = [[0, 1 - e, e, 0], [1 - e, 0, 0, e], [e, 0, 0, 1 - e], [0, e, 1 - e, 0]]
    graph = cp.Graph(np.array(w, float), np.array(g, float))
    for j in order:
        graph, (w, g) = graph.remove(j), remove_exactly(w, g, j)
        assert graph.weights.max() <= 1
        assert_allclose(graph.weights, np.array(w, float), rtol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_adjusted_p_is_that_of_the_closed_test(seed):
    rng = np.random.default_rng(seed)
    graph, p = random_graph(rng, 4), rng.random(4) ** 4
    worst = np.zeros(4)
    for size in range(4):
        for gone in combinations(range(4), size):
            w, g = graph.weights, graph.transitions
            for j in gone:
                w, g = remove_exactly(w, g, j)
            left = [i for i in range(4) if i not in gone]
            local = min([p[i] / w[i] for i in left if w[i] > 0] + [1])
            worst[left] = np.maximum(worst[left], local)
    assert_allclose(graph.test(p).adjusted_p, worst, rtol=1e-10)


def test_a_hypothesis_without_weight_is_never_rejected():
    result = cp.Graph([1, 0], [[0, 0], [1, 0]]).test([0, 0])
    assert result.rejected.tolist() == [True, False]
    assert result.adjusted_p.tolist() == [0, 1]


def test_p_at_its_level_rejects_and_just_above_does_not():
    rng = np.random.default_rng(0)
    for _ in range(300):
        graph, alpha = cp.Graph.holm(rng.dirichlet(np.ones(3))), rng.uniform(0.001, 0.2)
        p = np.array([graph.weights[0] * alpha, graph.remove(0).weights[1] * alpha, 1])
        at = graph.test(p, alpha=alpha)
        assert (
            at.rejected.tolist()
            == [True, True, False]
            == (at.adjusted_p <= alpha).tolist()
        )
        assert not graph.test(p * [1 + 1e-12, 1, 1], alpha=alpha).rejected.any()


def test_rounding_is_accepted_and_excess_refused():
    assert cp.Graph.holm([0.5, 0.5 + 4e-16]).weights.sum() <= 1
    assert cp.Graph.holm([0.1] * 10).test([1e-3] * 9 + [0.025]).rejected.all()
    with pytest.raises(ValueError, match="weights must add up to at most 1"):
        cp.Graph.holm([0.5, 0.5 + 1e-10])


def test_names_match_in_any_order_and_graphs_do_not_change():
    graph = cp.Graph.holm({"a": 0.8, "b": 0.2})
    assert graph.test({"b": 0.5, "a": 0.01}).rejected.tolist() == [True, False]
    assert graph.remove("a").weights.tolist() == [0, 1]
    assert graph.weights.tolist() == [0.8, 0.2]
    with pytest.raises(ValueError, match="read-only"):
        graph.weights[0] = 1


@pytest.mark.parametrize("k", range(2, 9))
def test_plot_labels_do_not_overlap(k):
    ax = cp.Graph.holm({f"cost ${i}$": 1 / k for i in range(k)}).plot(alpha=0.025)
    ax.figure.canvas.draw()
    names = [text for text in ax.texts if text.get_text().startswith("cost")]
    assert len(names) == k and not any(text.get_parse_math() for text in names)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
