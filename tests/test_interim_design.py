"""Designs with looks: every rule and question, what they print, and their simulation."""

import json
import math
import re

import by_hand
import numpy as np
import pytest
from helpers import EXAMPLE, mixed_endpoints, z_endpoints
from numpy.testing import assert_allclose
from scipy.signal import convolve
from scipy.stats import binom, chi2_contingency, norm, t

import coprimary as cp
from coprimary.report.call import reproducing_call

TWO, THREE = cp.Looks([0.6, 1], spending="pocock"), cp.Looks([0.5, 0.75, 1])
RULES = ["equal_power", "equal_alpha", "conjunctive", "disjunctive", "all_must_win"]


@pytest.mark.parametrize("rule", RULES)
def test_z_tests_are_the_papers_scale(rule):
    options = {"looks": THREE} | ({} if rule.startswith("equal") else {"corr": 0.3})
    trial = cp.design(z_endpoints(0.2 * np.array(EXAMPLE[:2])), rule=rule, **options)
    assert trial.n_unrounded == pytest.approx(
        50 * getattr(cp, rule)(EXAMPLE[:2], **options).n_scaled, rel=1e-7
    )


@pytest.mark.parametrize("rule", RULES)
def test_every_type_under_every_rule_delivers_its_power(rule):
    looks = {"score": TWO, "response": cp.Looks([None, 0.7, 1]), "death": THREE}
    options = {
        "rule": rule,
        "corr": 0.2,
        "looks": looks,
        "min_alpha": 0.002,
        "power": 0.8,
    }
    trial = cp.design(mixed_endpoints(), **options)
    assert trial.achieved_power >= 0.8 and trial.alphas.min() >= 0.002
    assert (
        cp.design(
            mixed_endpoints(), n_enrolled=trial.n_total - 4, **options
        ).achieved_power
        < 0.8
    )
    table = cp.simulate(trial, trials=2500).to_frame()
    power, error = table.iloc[:-1], table.iloc[-1]
    # Small disjunctive trials are where the large-sample formulas are roughest.
    assert (abs(power.simulated - power.formula) < 4 * power.se + 0.01).all()
    assert error.simulated < 0.025 + 3 * error.se


@pytest.mark.parametrize("look_back", [False, True])
def test_recycling_meets_its_target_through_the_whole_procedure(look_back):
    graph = cp.Graph([1, 0], [[0, 1], [0, 0]])
    options = {"corr": 0.4, "looks": TWO, "look_back": look_back}
    trial = cp.design(z_endpoints([0.3, 0.33]), graph=graph, recycle=True, **options)
    means = np.array([0.3, 0.33]) * math.sqrt(trial.n_unrounded / 2)
    assert cp.outcomes(graph, means, **options).marginal.min() == pytest.approx(
        0.9, abs=1e-6
    )
    if look_back:  # then a fixed sequence succeeds exactly when both have crossed
        assert (
            cp.design(trial.endpoints, rule="all_must_win", **options).n_total
            == trial.n_total
        )


def cumulative_power(effect, n_control, level):
    """Two Pocock looks at 0.6 and 1, by SciPy."""
    first = level * math.log(1 + (math.e - 1) * 0.6)
    bounds = np.array([norm.isf(first), TWO.boundaries(level)["z"].iloc[1]])
    limits = bounds - effect * np.sqrt(np.array([0.6, 1]) * n_control / 2)
    return norm.sf(bounds), [
        norm.sf(limits[0]),
        1 - by_hand.below(limits, [[1, 0.6**0.5], [0.6**0.5, 1]]),
    ]


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("given", [{}, {"n_enrolled": 400}, {"alphas": [0.005, 0.02]}])
def test_what_is_printed_about_the_looks(sides, given):
    effects, options = [0.3, -0.36], {"alpha": 0.025 * sides, "sides": sides} | given
    trial = cp.design(z_endpoints(effects), looks=TWO, **options)
    summary, paragraph = " ".join(repr(trial).split()), cp.protocol_paragraph(trial)
    for name, effect, level in zip(trial.names, effects, trial.alphas / sides):
        nominal, powers = cumulative_power(abs(effect), trial.n_control, level)
        patients = [2 * math.ceil(0.6 * trial.n_control - 1e-9), trial.n_total]
        rows = np.array(
            re.findall(rf"{name} [12] (\d+) (\S+) (\S+) (\S+)", summary), dtype=float
        )
        assert rows[:, 0].tolist() == patients
        assert (rows[:, 1] <= sides * nominal).all()
        assert_allclose(rows[:, 1], sides * nominal, rtol=1e-3)
        errors = np.sqrt(2 / (np.array([0.6, 1]) * trial.n_control))
        assert_allclose(
            rows[:, 2], np.sign(effect) * norm.isf(nominal) * errors, rtol=1e-3
        )
        assert_allclose(rows[:, 3], np.floor(1000 * np.array(powers)) / 1000)
        assert (
            f"For every endpoint, the looks are at analyses 1 and 2, after {patients[0]} and {patients[1]} evaluable patients (60% and 100%"
            in paragraph
        )
        assert f" {rows[0, 1]:.4g} and {rows[1, 1]:.4g} for {name}" in paragraph
    fixed = cp.design(z_endpoints(effects), **options)
    if "n_enrolled" in given:
        assert (
            f"lowest power would be {math.floor(1000 * fixed.achieved_power) / 10}%"
            in summary
        )
    else:
        assert (
            f"would need {fixed.n_total} evaluable patients: the looks add {trial.n_total - fixed.n_total} "
            in summary
        )
    assert (
        "Pocock" in paragraph
        and "its latest look" in paragraph
        and "at most" in paragraph
    )


def test_boundaries_hold_every_level_that_can_be_reached():
    graph = cp.Graph([0.8, 0.2, 0], [[0, 0.5, 0.5], [1, 0, 0], [0, 0, 0]])
    table = cp.design(
        z_endpoints([0.3] * 3), graph=graph, n_enrolled=400, looks=THREE
    ).boundaries()
    levels = table.groupby("endpoint")["level"].unique()
    for name, shares in {"E0": [0.8, 1], "E1": [0.2, 0.6], "E2": [0.4, 1]}.items():
        assert_allclose(levels[name], 0.025 * np.array(shares))
    for (_, level), rows in table.groupby(["endpoint", "level"]):
        assert_allclose(
            rows[["z", "p", "spent"]], THREE.boundaries(level)[["z", "p", "spent"]]
        )


def test_the_effect_at_a_bound_is_just_significant():
    last = (
        cp.design(mixed_endpoints(), n_enrolled=400, looks=TWO)
        .boundaries()
        .groupby("endpoint")
        .last()
    )
    score, response, death, flares = (last.loc[e.name] for e in mixed_endpoints())
    assert t.sf(score.effect / (10 * math.sqrt(2 / 200)), 398) == pytest.approx(score.p)
    counts = 200 * np.array(
        [[0.3, 0.7], [0.3 + response.effect, 0.7 - response.effect]]
    )
    assert chi2_contingency(counts, correction=False).pvalue / 2 == pytest.approx(
        response.p
    )
    assert math.log(death.effect) * math.sqrt(280 / 4) == pytest.approx(-death.z)
    error = math.sqrt((1 / 2 + 1 / (2 * flares.effect) + 2 * 0.6) / 200)
    assert math.log(flares.effect) / error == pytest.approx(-flares.z)


def test_it_is_saved_loaded_and_reproduced():
    looks = {
        "score": cp.Looks(
            [None, 0.5, 1], spending="kim_demets", parameter=2, spending_times=[0.4, 1]
        ),
        "death": TWO,
    }
    trial = cp.design(mixed_endpoints(), looks=looks, look_back=True)
    loaded = cp.load_design(json.loads(json.dumps(trial.to_dict())))
    assert (
        loaded.looks == trial.looks and loaded.look_back and repr(loaded) == repr(trial)
    )
    namespace = {}
    exec(reproducing_call(trial), namespace)
    assert namespace["trial"].to_dict() == trial.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"looks": [0.5, 1]}, "must be a Looks"),
        ({"looks": [TWO]}, "looks must have 2 entries"),
        ({"looks": {"E9": TWO}}, "each name in looks must be one of"),
        ({"look_back": True}, "look_back=True needs looks"),
        ({"looks": cp.Looks([0.1, 1]), "n_enrolled": 8}, "too few patients"),
    ],
)
def test_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cp.design(
            [cp.Continuous(name, delta=1, sd=2) for name in ("E0", "E1")], **options
        )


def test_small_looks_draw_a_note():
    rare = cp.Binary("x", p_control=0.05, p_treatment=0.15)
    assert cp.design(rare, power=0.95).notes == ()
    assert (
        "at analysis 1, one arm expects only"
        in cp.design(rare, power=0.95, looks=TWO).notes[0]
    )
    close = cp.design(
        cp.Continuous("x", delta=1.5, sd=1), looks=cp.Looks([0.5, 0.95, 1])
    )
    assert "fall on the same data" in close.notes[0]


def test_a_design_with_no_joint_power_still_loads():
    trial = cp.design(
        z_endpoints([0.3, 0.3]),
        rule="conjunctive",
        corr=0.5,
        alphas=[0.025, 0],
        n_enrolled=500,
        looks=TWO,
    )
    assert cp.load_design(trial.to_dict()).achieved_power == pytest.approx(0, abs=1e-8)


def test_simulated_proportions_with_looks_against_every_outcome():
    """The accuracy page compares two formulas with this simulation. The bounds are rpact's."""
    chances, before, power = np.ones((1, 1)), 0, 0
    for n, bound in [(38, 2.962588), (57, 2.359018), (76, 2.014084)]:
        new = n - before
        step = np.outer(
            binom.pmf(range(new + 1), new, 0.05),
            binom.pmf(range(2 * new + 1), 2 * new, 0.2),
        )
        chances, before = convolve(chances, step), n
        control, treated = np.ogrid[: n + 1, : 2 * n + 1]
        pooled = (control + treated) / (3 * n)
        se = np.sqrt(pooled * (1 - pooled) * 1.5 / n)
        wins = treated / (2 * n) - control / n > bound * se
        power += chances[wins].sum()
        chances[wins] = 0
    trial = cp.design(
        cp.Binary("x", p_control=0.05, p_treatment=0.2),
        layout=cp.Parallel(2),
        looks=cp.Looks([0.5, 0.75, 1]),
        n_enrolled=228,
    )
    simulated = cp.simulate(trial, trials=40_000)
    assert (
        abs(simulated.all - power) < 3 * simulated.all_se
        and power > 0.9 > trial.achieved_power
    )
