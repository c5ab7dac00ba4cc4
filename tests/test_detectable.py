"""The question turned round."""

import math
from dataclasses import replace

import by_hand
import pytest
from helpers import mixed_endpoints, z_endpoints
from scipy.stats import t

import coprimary as cp


def test_three_per_arm():
    trial = cp.design(
        cp.Continuous("x", delta=-1, sd=2),
        alpha=0.001,
        sides=2,
        power=0.99,
        n_enrolled=6,
    )
    row = cp.detectable_effects(trial).loc["x"]
    assert round(row["detectable"] / 2, 4) == -13.0712
    assert row["significant"] == pytest.approx(-t.isf(0.0005, 4) * 2 * math.sqrt(2 / 3))


def with_effect(endpoint, effect):
    changes = {
        cp.Continuous: lambda: {"delta": effect},
        cp.Binary: lambda: {"p_treatment": endpoint.p_control + effect},
        cp.TimeToEvent: lambda: {"hazard_ratio": effect},
        cp.Count: lambda: {"rate_treatment": endpoint.rate_control * effect},
        cp.LogNormal: lambda: {"mean_ratio": effect},
    }
    return replace(endpoint, **changes[type(endpoint)]())


def test_each_detectable_effect_has_the_target_power_by_hand():
    endpoints = [
        *mixed_endpoints(),
        cp.Binary("cure", p_control=0.8, p_treatment=0.8, margin=0.1, better="higher"),
        cp.TimeToEvent(
            "PFS", hazard_ratio=0.8, median_control=9, accrual=12, follow_up=6
        ),
    ]
    trial = cp.design(
        endpoints, rule="equal_alpha", n_enrolled=600, power=0.8, layout=cp.Parallel(2)
    )
    for endpoint, effect in zip(endpoints, cp.detectable_effects(trial)["detectable"]):
        assert by_hand.power(
            with_effect(endpoint, effect), 0.025 / 6, 200, 400
        ) == pytest.approx(0.8, abs=1e-6)


@pytest.mark.parametrize(
    ("endpoint", "options"),
    [
        (
            cp.LogNormal(
                "x", mean_ratio=1.02, cv=0.3, lower_limit=0.8, upper_limit=1.25
            ),
            {},
        ),
        (
            cp.Continuous("x", delta=1, sd=2, sd_treatment=4),
            {"looks": cp.Looks([0.5, 1])},
        ),
    ],
)
def test_it_undoes_design(endpoint, options):
    effect = cp.detectable_effects(cp.design(endpoint, n_enrolled=200, **options)).loc[
        "x", "detectable"
    ]
    assert cp.design(
        with_effect(endpoint, effect), **options
    ).n_unrounded == pytest.approx(100, rel=1e-6)


def test_what_cannot_be_detected_is_not_given_a_number():
    endpoints = [cp.Binary("b", p_control=0.9, p_treatment=0.95), *z_endpoints([0.3])]
    table = cp.detectable_effects(
        cp.design(endpoints, alphas=[0.025, 0], n_enrolled=20)
    )
    assert (table[["detectable", "significant"]] == math.inf).all().all()
