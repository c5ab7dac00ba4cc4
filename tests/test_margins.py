"""A benefit that must be exceeded, and an analysis that adjusts for baseline."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, nct, norm, t

import coprimary as cp

Z = norm.isf(0.025), norm.ppf(0.9)
VACCINE = {"hazard_ratio": 0.3, "superiority_margin": 0.7, "p_event": 0.005}
EVERY_TYPE = [
    cp.Continuous("x", delta=-5, sd=10, superiority_margin=2),
    cp.LogNormal("x", mean_ratio=2, cv=0.8, superiority_margin=1.5),
    cp.Binary("x", p_control=0.5, p_treatment=0.2, superiority_margin=0.15),
    cp.Count("x", rate_control=0.2, rate_treatment=0.06, superiority_margin=0.7),
    cp.Count(
        "x", rate_control=2, rate_treatment=1, dispersion=0.6, superiority_margin=0.7
    ),
    cp.TimeToEvent("x", hazard_ratio=0.4, superiority_margin=0.7, p_event=0.3),
]


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_vaccine_needs_the_events_of_the_binomial_test(ratio):
    """With rare events, the treated arm's share of them is binomial."""
    null, true = (ratio * h / (1 + ratio * h) for h in (0.7, 0.3))
    sds = [math.sqrt(q * (1 - q)) for q in (null, true)]
    events = (np.dot(Z, sds) / (null - true)) ** 2
    trial = cp.design(cp.TimeToEvent("x", **VACCINE), layout=cp.Parallel(ratio))
    assert trial.events["x"] == pytest.approx(events, abs=2)
    seen = trial.events["x"]
    share = null - Z[0] * sds[0] / math.sqrt(seen)
    assert binom.cdf(share * seen, seen, true) == pytest.approx(0.9, abs=0.03)
    at_bound = trial.boundaries()["effect"][0]
    assert at_bound == pytest.approx(share / (1 - share) / ratio, abs=0.003)
    assert "the direct log-rank formula" in cp.protocol_paragraph(trial)


def test_schoenfelds_formula_is_too_hopeful_for_a_vaccine():
    trial = cp.design(cp.TimeToEvent("x", **VACCINE, formula="schoenfeld"))
    assert trial.events["x"] == math.ceil(4 * (sum(Z) / math.log(3 / 7)) ** 2) == 59
    assert any("by the direct log-rank formula" in note for note in trial.notes)


def test_a_margin_of_superiority_shifts_a_difference():
    shifted = cp.design(cp.Continuous("x", delta=-3, sd=10))
    assert cp.design(EVERY_TYPE[0]).n_unrounded == pytest.approx(shifted.n_unrounded)


@pytest.mark.parametrize("endpoint", EVERY_TYPE, ids=repr)
@pytest.mark.parametrize("ratio", [1, 2])
def test_every_type_keeps_its_power_and_its_level(endpoint, ratio):
    trial = cp.design(endpoint, layout=cp.Parallel(ratio), alpha=0.05, sides=2)
    simulated = cp.simulate(trial, trials=4000)
    assert simulated.all == pytest.approx(0.9, abs=0.03)
    assert simulated.fwer == pytest.approx(0.025, abs=0.011)
    assert cp.load_design(trial.to_dict()).endpoints == (endpoint,)
    paragraph = cp.protocol_paragraph(trial)
    assert "superiority with a margin of" in paragraph
    assert "Superiority with a margin is tested one-sided at half" in paragraph
    assert "inferiority" not in paragraph and "must beat" in repr(trial)


HAZARD, MEAN = {"hazard_ratio": 0.3, "p_event": 0.1}, {"delta": -5, "sd": 10}
SHARES = {"p_control": 0.5, "p_treatment": 0.2}


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        (cp.TimeToEvent, HAZARD | {"margin": 0.7}, "give superiority_margin"),
        (
            cp.TimeToEvent,
            HAZARD | {"margin": 0.7, "better": "lower"},
            "must be above 1.*give superiority_margin=0.7",
        ),
        (cp.Continuous, MEAN | {"margin": -2}, "give superiority_margin=2"),
        (cp.Binary, SHARES | {"margin": -0.1}, "give superiority_margin=0.1"),
        (cp.TimeToEvent, HAZARD | {"superiority_margin": 30}, "must be below 1"),
        (cp.TimeToEvent, HAZARD | {"superiority_margin": 0.3}, "does not beat"),
        (cp.TimeToEvent, HAZARD | {"superiority_margin": 1}, "leave it out"),
        (cp.Continuous, MEAN | {"superiority_margin": -2}, "so give 2"),
        (cp.Binary, SHARES | {"superiority_margin": 0.7}, "which is a difference"),
        (cp.Binary, SHARES | {"superiority_margin": 10}, "for 10%, give 0.1"),
        (cp.Continuous, MEAN | {"superiority_margin": 2, "margin": 1}, "not both"),
        (
            cp.Continuous,
            MEAN | {"superiority_margin": 2, "lower_limit": -9, "upper_limit": 9},
            "equivalence",
        ),
        (cp.Continuous, MEAN | {"baseline_corr": 60}, "for 60%, give 0.6"),
        (cp.Continuous, MEAN | {"baseline_corr": 1}, "below 1"),
        (cp.Continuous, MEAN | {"baseline_corr": 0.5, "sd_treatment": 9}, "one sd"),
    ],
)
def test_a_slip_is_refused_with_its_cure(kind, given, message):
    with pytest.raises(ValueError, match=message):
        kind("x", **given)


def ancova_power(n, effect):
    """Average the noncentral t over the imbalance at baseline, which is itself a t."""
    imbalance = t.ppf((np.arange(4000) + 0.5) / 4000, 2 * n - 2)
    shift = effect * np.sqrt(n / 2 / (1 + imbalance**2 / (2 * n - 2)))
    return nct.sf(t.isf(0.025, 2 * n - 3), 2 * n - 3, shift).mean()


@pytest.mark.parametrize(("delta", "rho"), [(60, 0.6), (200, 0.6), (150, -0.8)])
def test_the_size_is_that_of_the_exact_ancova(delta, rho):
    trial = cp.design(cp.Continuous("FEV1", delta=delta, sd=230, baseline_corr=rho))
    effect = delta / 230 / math.sqrt(1 - rho**2)
    exact = brentq(lambda n: ancova_power(n, effect) - 0.9, 5, 500)
    assert trial.n_unrounded == pytest.approx(exact, abs=0.06)
    assert "ANCOVA" in cp.protocol_paragraph(trial)


def test_a_z_test_adjusts_only_the_sd():
    adjusted = cp.Continuous("x", delta=1, sd=5, baseline_corr=0.6, test="z")
    assert cp.design(adjusted).n_unrounded == pytest.approx(2 * (4 * sum(Z)) ** 2)


@pytest.mark.parametrize("limits", [{}, {"lower_limit": -4, "upper_limit": 6}])
def test_the_simulated_ancova_agrees(limits):
    endpoint = cp.Continuous("x", delta=3, sd=3, baseline_corr=0.7, **limits)
    trial = cp.design(endpoint)
    simulated = cp.simulate(trial, trials=40_000)
    assert abs(simulated.all - trial.achieved_power) < 4 * simulated.all_se
    assert abs(simulated.fwer - 0.025) < 4 * simulated.fwer_se


def test_a_crossover_takes_no_baseline():
    with pytest.raises(ValueError, match="does not take baseline_corr"):
        cp.design(
            cp.Continuous("x", **MEAN, baseline_corr=0.5), layout=cp.Crossover()
        )
