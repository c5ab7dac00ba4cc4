import json
import math

import by_hand
import numpy as np
import pytest
from helpers import EXAMPLE, endpoints_from, mixed_endpoints, reference, z_endpoints
from numpy.testing import assert_allclose
from scipy.stats import nct, norm, t

import coprimary as cp

RULES = ["equal_power", "equal_alpha", "conjunctive", "disjunctive", "all_must_win"]


@pytest.mark.parametrize("case", reference("trials")["cases"])
def test_agrees_with_r(case):
    options = {
        key: case[key] for key in ("rule", "alpha", "power", "corr") if key in case
    }
    trial = cp.design(
        endpoints_from(case["endpoints"]), layout=cp.Parallel(case["ratio"]), **options
    )
    assert (trial.n_control, trial.n_treatment) == (
        case["n_control"],
        case["ratio"] * case["n_control"],
    )
    if "alphas" in case:
        assert_allclose(trial.alphas, case["alphas"], rtol=1e-4)


@pytest.mark.parametrize("case", reference("rpact")["cases"])
def test_non_inferiority_and_accrual_agree_with_rpact(case):
    trial = cp.design(
        endpoints_from([case["endpoint"]]),
        power=case["power"],
        layout=cp.Parallel(case["ratio"]),
    )
    assert trial.n_unrounded == pytest.approx(case["n_control"], rel=1e-6)
    assert trial.events == (
        {"E0": math.ceil(case["events"])} if "events" in case else {}
    )


@pytest.mark.parametrize("row", reference("published")["sozu_2010_binary"]["outputs"])
def test_sozu_2010(row):
    endpoints = [
        cp.Binary(i, p_control=row[f"pC{i}"], p_treatment=row[f"pT{i}"]) for i in "12"
    ]
    assert (
        cp.design(endpoints, rule="all_must_win", corr=row["rho"], power=0.8).n_control
        == row["AN"]
    )


@pytest.mark.parametrize("rule", RULES)
def test_z_tests_are_the_papers_scale(rule):
    options = {} if rule.startswith("equal") else {"corr": 0.3}
    split = getattr(cp, rule)(EXAMPLE, **options)
    trial = cp.design(
        z_endpoints(0.2 * np.array(EXAMPLE)),
        rule=rule,
        layout=cp.Parallel(2),
        **options,
    )
    assert trial.n_unrounded == pytest.approx(1.5 * split.n_scaled / 0.04, rel=1e-8)
    assert_allclose(trial.alphas, split.alphas, atol=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_t_tests_meet_their_targets_by_scipy(seed):
    rng = np.random.default_rng(seed)
    k, ratio, scale = (
        rng.integers(1, 6),
        rng.choice([0.5, 1, 1.1, 3]),
        10 ** rng.uniform(-3, 3),
    )
    effects, targets = rng.uniform(0.2, 1.2, k), rng.uniform(0.7, 0.95, k)
    endpoints = [
        cp.Continuous(f"E{i}", delta=-e * scale, sd=scale)
        for i, e in enumerate(effects)
    ]
    trial = cp.design(endpoints, power=targets, layout=cp.Parallel(ratio))

    def powers(n_c, n_t):
        df = n_c + n_t - 2
        return nct.sf(t.isf(trial.alphas, df), df, effects / np.sqrt(1 / n_c + 1 / n_t))

    assert_allclose(
        powers(trial.n_unrounded, ratio * trial.n_unrounded), targets, atol=1e-8
    )
    assert_allclose(powers(trial.n_control, trial.n_treatment), trial.powers, atol=1e-8)
    assert trial.alphas.sum() == pytest.approx(0.025, rel=1e-13)
    assert trial.n_treatment == math.ceil(round(ratio * trial.n_control, 9))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "effects", [[0.01, 10], [0.3, 300], [3, 3000], [20, 30], [1e-4, 0.1], [2, 4, 50]]
)
def test_extreme_t_effects_still_have_their_power(rule, effects):
    trial = cp.design(
        [cp.Continuous(f"E{e}", delta=e, sd=1) for e in effects], rule=rule, corr=0.3
    )
    assert trial.n_control >= 2 and trial.achieved_power >= 0.9 - 1e-9
    if rule != "all_must_win":
        assert trial.alphas.sum() == pytest.approx(0.025)
    json.dumps(trial.to_dict(), allow_nan=False)


def test_a_minute_level_gives_a_small_t_test_no_power():
    endpoints = [cp.Continuous(name, delta=3, sd=1) for name in "ab"]
    for level in 1e-80, 1e-110, 1e-200, 1e-300:
        assert (
            cp.design(endpoints, alphas=[0.02, level], n_enrolled=6).powers[1] < 1e-12
        )


@pytest.mark.parametrize("rule", RULES)
def test_mixed_endpoints_under_every_rule(rule):
    options = {
        "rule": rule,
        "corr": 0.2,
        "dropout": 0.15,
        "min_alpha": 0.001,
        "layout": cp.Parallel(1.5),
    }
    trial = cp.design(mixed_endpoints(), **options)
    assert trial.achieved_power >= 0.9 and trial.alphas.min() >= 0.001
    assert trial.n_enrolled == math.ceil(trial.n_control / 0.85) + math.ceil(
        trial.n_treatment / 0.85
    )

    two_sided = cp.design(
        mixed_endpoints()[::-1],
        **options | {"alpha": 0.05, "sides": 2, "min_alpha": 0.002},
    )
    assert two_sided.n_total == trial.n_total
    assert_allclose(two_sided.alphas[::-1], 2 * trial.alphas, rtol=1e-9)

    same = cp.design(mixed_endpoints(), n_enrolled=trial.n_enrolled, **options)
    fewer = cp.design(mixed_endpoints(), n_enrolled=trial.n_enrolled - 5, **options)
    assert (
        same.n_control == trial.n_control and fewer.n_enrolled <= trial.n_enrolled - 5
    )
    assert (
        fewer.achieved_power < 0.9 <= trial.achieved_power <= same.achieved_power + 1e-9
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("n", [4, 30, 10**4, 10**8])
def test_any_given_size_has_a_split(rule, n):
    trial = cp.design(mixed_endpoints(), rule=rule, corr=0.2, n_enrolled=n)
    assert trial.n_total == n and (trial.achieved_power > 0.999) == (n > 1000)
    assert trial.alphas.sum() == pytest.approx(0.1 if rule == "all_must_win" else 0.025)


def test_a_given_size_equalises_power():
    assert np.ptp(cp.design(mixed_endpoints(), n_enrolled=300).powers) < 1e-9


def test_own_split_gives_javelins_events():
    endpoints = [
        cp.TimeToEvent("PFS", hazard_ratio=0.65, p_event=0.6),
        cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=0.5),
    ]
    trial = cp.design(endpoints, alphas={"OS": 0.021, "PFS": 0.004})
    assert trial.events == {"PFS": 334, "OS": 346}
    assert trial.n_control == 346 and trial.alphas.tolist() == [0.004, 0.021]


def test_own_fixed_sequence_needs_what_all_must_win_needs():
    endpoints, graph = (
        z_endpoints([0.3, 0.35]),
        cp.Graph([1, 0], [[0, 1], [0, 0]], ["E1", "E0"]),
    )
    trial = cp.design(endpoints, graph=graph, corr=0.4, recycle=True)
    assert trial.alphas.tolist() == [0, 0.025]
    assert trial.n_unrounded == pytest.approx(
        cp.design(endpoints, rule="all_must_win", corr=0.4).n_unrounded, rel=1e-7
    )


def test_recycling_keeps_the_split_and_lowers_n():
    twins = cp.design(z_endpoints([0.1, 0.1]), corr=0.3, recycle=True)
    assert twins.n_unrounded * 0.01 / 2 == pytest.approx(10.988, abs=5e-4)
    assert (
        "first-step power  whole procedure" in repr(twins) and twins.powers.max() < 0.87
    )
    for endpoints in (
        mixed_endpoints(),
        [*mixed_endpoints(), cp.Continuous("fifth", delta=0.36, sd=1)],
    ):
        plain, recycled = (
            cp.design(endpoints, corr=0.2, recycle=r) for r in (False, True)
        )
        assert (
            recycled.alphas.tolist() == plain.alphas.tolist()
            and recycled.n_control < plain.n_control
        )
        assert 0.9 <= recycled.outcomes(tolerance=1e-4).marginal.min() < 0.903


def test_opposite_directions_flip_the_correlation():
    up, down = (
        cp.Continuous("b", delta=sign * 0.3, sd=1, test="z") for sign in (1, -1)
    )
    trial = cp.design([*z_endpoints([0.3]), down], rule="all_must_win", corr=-0.6)
    assert (
        trial.n_control
        == cp.design([*z_endpoints([0.3]), up], rule="all_must_win", corr=0.6).n_control
    )
    limit = 0.3 * math.sqrt(trial.n_control / 2) + norm.ppf(0.025)
    assert trial.outcomes().all == pytest.approx(
        by_hand.below([limit] * 2, [[1, 0.6], [0.6, 1]]), abs=1e-5
    )
    assert "lower" in repr(trial) and "taken to go together" in repr(trial)


def test_crossover_is_a_t_test_on_period_differences():
    trial = cp.design([cp.Continuous("x", delta=2, sd=4)], layout=cp.Crossover())

    def power(total):
        return nct.sf(
            t.isf(0.025, total - 2), total - 2, 2 / (4 * math.sqrt(2 / total))
        )

    assert (
        power(trial.n_total - 2)
        < 0.9
        <= power(trial.n_total)
        == pytest.approx(trial.powers[0])
    )


@pytest.mark.parametrize(
    ("endpoint", "warning"),
    [
        (cp.Binary("x", p_control=0.05, p_treatment=0.5), "rarer outcome"),
        (cp.TimeToEvent("x", hazard_ratio=0.3, p_event=0.5), "events, fewer than 100"),
        (cp.Count("x", rate_control=1, rate_treatment=0.2), "fewer than 30"),
        (cp.Continuous("x", delta=1.5, sd=1, test="z"), "SD as known"),
    ],
)
def test_a_formula_outside_its_range_is_flagged(endpoint, warning):
    assert any(warning in note for note in cp.design([endpoint]).notes)
    assert cp.design(mixed_endpoints()).notes == ()


def test_to_dict_keys_are_attributes():
    trial = cp.design(mixed_endpoints(), corr=0.2, dropout=0.1)
    data = json.loads(json.dumps(trial.to_dict()))
    assert all(hasattr(trial, key) for key in data)
    assert (data["n_enrolled"], data["alphas"]) == (
        trial.n_enrolled,
        trial.alphas.tolist(),
    )


def test_compare_rules():
    table = cp.compare_rules(
        cp.design(z_endpoints([0.47, 0.48]), corr=0.3, power=0.8, recycle=True)
    )
    assert (
        list(table.index) == ["as_designed", *RULES]
        and table.n_control["all_must_win"] == 90
    )
    without = cp.compare_rules(cp.design(mixed_endpoints()))
    assert (
        list(without.index) == RULES[:2]
        and "need a correlation" in without.attrs["note"]
    )


def test_sensitivity_by_hand():
    trial = cp.design(z_endpoints([0.3, -0.4]), alpha=0.05, sides=2)
    z = norm.ppf(trial.alphas / 2)
    means = np.array([0.3, 0.4]) * math.sqrt(trial.n_control / 2)
    assert_allclose(
        cp.effect_sensitivity(trial, scales=[0.5]).first_step, norm.cdf(0.5 * means + z)
    )
    table = cp.correlation_sensitivity(trial, correlations=[0, 0.7])
    assert table["any"][0] == pytest.approx(1 - np.prod(norm.sf(means + z)))
    assert (
        table["any"][1] < table["any"][0]
    )  # benefits that go together, whatever their signs


def test_sensitivity_leaves_out_impossible_defaults_only():
    trial = cp.design(
        [
            cp.Binary("a", p_control=0.7, p_treatment=0.98),
            cp.Binary("b", p_control=0.2, p_treatment=0.5),
        ]
    )
    assert cp.effect_sensitivity(trial).query("endpoint == 'a'").scale.max() == 1
    assert cp.correlation_sensitivity(trial)["corr"].tolist() == [0]
    with pytest.raises(ValueError, match="not between 0 and 1"):
        cp.effect_sensitivity(trial, scales=[1.2])


def test_a_hopeless_size_still_gets_its_best_split():
    endpoints = [
        cp.Continuous("a", delta=0.1, sd=1),
        cp.Continuous("b", delta=0.5, sd=1),
    ]
    options = {"rule": "conjunctive", "corr": 0.3, "n_enrolled": 60}
    others = [
        cp.design(endpoints, alphas=[a, 0.025 - a], **options).achieved_power
        for a in np.linspace(0.001, 0.024, 24)
    ]
    assert cp.design(endpoints, **options).achieved_power >= max(others)


def test_a_correlation_beyond_normal_data_is_flagged():
    endpoints = [*z_endpoints([0.3]), cp.Binary("b", p_control=0.05, p_treatment=0.12)]
    assert "cannot exceed 0.47" in cp.design(endpoints, corr=0.9).notes[0]
    assert cp.design(endpoints, corr=0.45).notes == ()


def test_strong_benefits_that_go_together_are_possible_whatever_their_signs():
    endpoints = [
        *z_endpoints([0.3, -0.3]),
        cp.TimeToEvent("death", hazard_ratio=0.7, p_event=0.7),
    ]
    as_given = [[1, -0.7, 0.7], [-0.7, 1, 0.7], [0.7, 0.7, 1]]
    trial = cp.design(endpoints, rule="all_must_win", corr=as_given)
    upright = [*z_endpoints([0.3, 0.3]), endpoints[2]]
    assert trial.n_total == cp.design(upright, rule="all_must_win", corr=0.7).n_total
    assert cp.correlation_sensitivity(trial)["corr"].max() == 0.8
