"""The closed weighted Simes test."""

import by_hand
import numpy as np
import pytest
from helpers import (
    expected_headline,
    graph_from,
    headline,
    random_correlation,
    random_graph,
    reference,
    z_endpoints,
)
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp
from coprimary.procedures import simes_chances
from coprimary.procedures.simes import Simes
from coprimary.procedures.weighted_graph import weight_table

PAIR = cp.Graph.holm([0.5, 0.5])


@pytest.mark.parametrize("case", reference("simes")["cases"])
def test_agrees_with_graphicalmcp(case):
    options = {"alpha": case["alpha"], "procedure": "simes"}
    assert_allclose(
        graph_from(case).test(case["p"], **options).adjusted_p,
        case["adjusted_p"],
        atol=1e-8,
    )
    if "means" in case:
        result = cp.outcomes(
            graph_from(case), case["means"], corr=case["corr"], **options
        )
        assert_allclose(headline(result), expected_headline(case), atol=4e-3)


def test_two_equal_weights_are_hochbergs_test(command):
    assert PAIR.test([0.020, 0.024], procedure="simes").rejected.all()
    assert not PAIR.test([0.020, 0.024]).rejected.any()
    assert (
        "All are rejected"
        in command(
            "test",
            "--alphas",
            0.0125,
            0.0125,
            "--p",
            0.02,
            0.024,
            "--procedure",
            "simes",
        )[1]
    )
    both = by_hand.below(np.array([2.5, 3]) + norm.ppf(0.025), [[1, 0.4], [0.4, 1]])
    assert cp.outcomes(
        PAIR, [2.5, 3], corr=0.4, procedure="simes"
    ).all == pytest.approx(both, abs=1e-9)


def test_the_batched_test_is_graph_test():
    rng = np.random.default_rng(0)
    for _ in range(10):
        graph, p = random_graph(rng, 5), 0.032 * rng.random((60, 5))
        expected = [graph.test(row, procedure="simes").rejected.tolist() for row in p]
        assert Simes().significant(p, 0.025 * weight_table(graph)).tolist() == expected


@pytest.mark.parametrize(("k", "along_lines"), [(2, 8), (3, 8), (5, 8), (5, 2)])
def test_outcomes_against_plain_simulation(k, along_lines, monkeypatch):
    monkeypatch.setattr(simes_chances, "MOST_ALONG_LINES", along_lines)
    rng = np.random.default_rng(k)
    graph, corr, means = (
        random_graph(rng, k),
        random_correlation(rng, k),
        rng.uniform(2.2, 3.2, k),
    )
    won = Simes().significant(
        norm.sf(rng.multivariate_normal(means, corr, 400_000)),
        0.025 * weight_table(graph),
    )
    simulated = np.column_stack([won, won.all(axis=1), won.any(axis=1)]).mean(axis=0)
    result = cp.outcomes(graph, means, corr=corr, procedure="simes", tolerance=1e-3)
    assert_allclose(
        headline(result), simulated, atol=result.error + 4 * 0.5 / np.sqrt(400_000)
    )


@pytest.mark.parametrize("rule", ["equal_power", "conjunctive", "disjunctive"])
def test_a_design_counts_it_when_it_recycles(rule):
    endpoints, options = z_endpoints([0.1, 0.1]), {"rule": rule, "corr": 0.4}
    plain, trial = (
        cp.design(endpoints, **options),
        cp.design(endpoints, procedure="simes", recycle=True, **options),
    )
    assert (
        cp.design(endpoints, procedure="simes", **options).n_total
        == plain.n_total
        > trial.n_total
    )
    result = cp.outcomes(
        PAIR, [0.1 * np.sqrt(trial.n_unrounded / 2)] * 2, corr=0.4, procedure="simes"
    )
    meant = {
        "equal_power": result.marginal[0],
        "conjunctive": result.all,
        "disjunctive": result.any,
    }
    assert meant[rule] == pytest.approx(0.9, abs=1e-6)
    assert cp.load_design(trial.to_dict()).test([0.02, 0.024]).rejected.all()
    assert "Hochberg" in cp.protocol_paragraph(
        trial
    ) and "not negatively correlated" in cp.protocol_paragraph(trial)


def test_simulated_patients_get_it():
    trial = cp.design(
        z_endpoints([0.5, 0.5, 0.5]), corr=0.5, procedure="simes", n_enrolled=90
    )
    table = cp.simulate(trial, trials=20_000).to_frame().iloc[:-1]
    assert (abs(table.simulated - table.formula) < 4 * table.se).all()


def test_opposed_benefits_draw_a_warning():
    for effects, rho, warns in (
        ([0.3, 0.3], -0.3, True),
        ([0.3, -0.3], 0.3, True),
        ([0.3, -0.3], -0.3, False),
    ):
        trial = cp.design(z_endpoints(effects), corr=rho, procedure="simes")
        for result in trial, trial.outcomes():
            assert any("Simes test may not" in note for note in result.notes) == warns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"procedure": "hommel"}, "procedure must be one of"),
        ({"looks": cp.Looks([0.5, 1])}, "not supported with looks"),
        ({"rule": "all_must_win", "corr": 0}, "has its own test"),
    ],
)
def test_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cp.design(z_endpoints([0.3, 0.3]), **{"procedure": "simes"} | options)
