"""Testing a finished trial, and the graph that a design hands out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, z_endpoints
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp

TWINS = z_endpoints([0.3, 0.3])
FOUR = ROOT / "examples" / "four_endpoints.csv"


def test_a_design_tests_at_its_own_alpha():
    strict = cp.design(TWINS, alpha=0.01)
    assert not strict.test([0.02, 0.02]).rejected.any()
    assert not strict.graph.test([0.012, 0.012]).rejected.any()
    assert strict.graph.remove(0).test([1, 0.011]).alpha == 0.01
    # Holm's test by hand: twice the smaller p-value, then the larger.
    result = cp.design(TWINS, alpha=0.05, sides=2).test({"E1": 0.04, "E0": 0.02})
    assert result.rejected.all()
    assert_allclose(result.adjusted_p, [0.04, 0.04])


def test_a_two_sided_design_gives_its_larger_level():
    trial = cp.design(z_endpoints([0.3, 0.4]), alpha=0.05, sides=2)
    assert trial.alphas[0] > 0.03 and trial.test([0.03, 0.03]).rejected.all()


def test_a_splits_graph_has_its_alpha():
    graph = cp.equal_alpha([1, 1], alpha=0.1).graph
    assert graph.test([0.04, 0.09]).rejected.all()
    assert cp.outcomes(graph, [0, 0], corr=0).any == pytest.approx(1 - 0.95**2)
    assert cp.Graph(graph.weights, graph.transitions).test([0.04, 0.09]).alpha == 0.025
    assert cp.design(TWINS, graph=graph, alpha=0.01).graph.test([1, 1]).alpha == 0.01
    assert "more than the 0.1" in graph.test([1, 1], alpha=0.2).notes[0]


def test_a_two_sided_designs_graph_warns():
    graph = cp.design(TWINS, alpha=0.02, sides=2).graph
    with pytest.warns(UserWarning, match="Design.test"):
        assert graph.test([0.5, 0.5]).alpha == 0.01
    with pytest.warns(UserWarning, match="Design.test"):
        assert cp.outcomes(graph, [0, 0], corr=0).any == pytest.approx(1 - 0.995**2)
    with warnings.catch_warnings(action="error"):
        assert graph.test([0.01, 0.02], alpha=0.02).notes == ()


def test_all_must_win_rejects_all_or_none():
    trial = cp.design(TWINS, rule="all_must_win", corr=0.3)
    failed = trial.test([0.02, 0.045])
    assert not failed.rejected.any() and failed.adjusted_p.tolist() == [0.045, 0.045]
    assert "E1 is not significant" in failed.steps[0]
    assert trial.test([0.025, 0.02]).rejected.all()
    assert "no claim" in trial.graph.test([0.02, 0.045]).notes[0]


def test_all_must_wins_other_chances_are_called_no_claims(tmp_path):
    trial = cp.design(TWINS, rule="all_must_win", corr=0.3)
    shown = [
        trial,
        trial.outcomes(),
        cp.all_must_win([1, 1], corr=0),
        cp.simulate(trial, trials=10),
        cp.protocol_paragraph(trial),
        cp.compare_rules(cp.design(TWINS, corr=0.3)).attrs["note"],
        cp.effect_sensitivity(trial).attrs["note"],
        cp.correlation_sensitivity(trial).attrs["note"],
        cp.plot_power(trial).get_title(),
        cp.plot_sensitivity(trial).get_suptitle(),
    ]
    assert all("claim" in str(item) for item in shown)
    assert "Design.test" in repr(trial)
    assert "claim" not in repr(cp.design(TWINS, corr=0.3).outcomes())


@pytest.mark.parametrize(
    "favourable",
    [[False, True], np.array([False, True]), pd.Series({"E1": True, "E0": False})],
)
def test_a_harm_neither_wins_nor_passes_alpha_on(favourable):
    trial = cp.design(TWINS, alpha=0.05, sides=2)
    result = trial.test([1e-6, 0.04], favourable=favourable)
    assert not result.rejected.any() and result.p.tolist() == [1e-6, 0.04]
    assert_allclose(result.adjusted_p, [1, 0.08])
    assert "E0 cannot win" in result.steps[0] and "assumed" not in repr(result)
    assert "assumed to favour" in repr(trial.test([1e-6, 0.04]))
    together = cp.design(TWINS, rule="all_must_win", corr=0, alpha=0.05, sides=2)
    assert not together.test([1e-6, 0.04], favourable=favourable).rejected.any()


def test_two_sided_p_values_give_the_one_sided_verdict():
    rng = np.random.default_rng(0)
    endpoints = z_endpoints([0.3, 0.33, 0.36])
    one, two = cp.design(endpoints), cp.design(endpoints, alpha=0.05, sides=2)
    for z in rng.normal(1, 2.5, (300, 3)):
        both = two.test(2 * norm.sf(abs(z)), favourable=z > 0)
        assert both.rejected.tolist() == one.test(norm.sf(z)).rejected.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"favourable": ["no", "yes"]}, "favourable must hold True or False"),
        ({"favourable": [True]}, "favourable must have 2 values"),
        ({"information": [100, 100]}, "information is for a design with interim looks"),
    ],
)
def test_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        cp.design(TWINS).test([0.1, 0.1], **arguments)


def test_from_table_to_verdict_by_command(command, tmp_path):
    saved = tmp_path / "design.json"
    flags = "--rule all_must_win --corr 0.3 --alpha 0.05 --sides 2"
    assert command("design", FOUR, *flags.split(), "--save", saved)[0] == 0
    test = ["test", "--design", saved, "--p", 0.01, 0.02, 0.03]
    assert "Reject all" in command(*test, 0.045)[1]
    assert "Reject none" in command(*test, 0.055)[1]
    assert (
        "Reject none"
        in command(*test, 0.045, "--favourable", "yes", "no", "yes", "yes")[1]
    )
    status, out, err = command("simulate", saved, "--trials", 50, "--seed", 2)
    assert (status, err) == (0, "")
    assert out == f"{cp.simulate(cp.load_design(saved), trials=50, seed=2)}\n"


@pytest.mark.parametrize(
    ("levels", "warns"),
    [
        ([0.025] * 2, True),
        ([0.05] * 3, True),
        ([0.01] * 2, True),
        ([0.0125] * 2, False),
        ([0.008333] * 3, False),
        ([0.02, 0.005], False),
    ],
)
def test_levels_that_look_unsplit_draw_a_warning(command, levels, warns):
    status, _, err = command("test", "--alphas", *levels, "--p", *[0.02] * len(levels))
    assert status == 0 and ("all_must_win" in err) == warns
