"""All must win, with more endpoints than a table of outcomes can hold."""

import numpy as np
import pytest
from helpers import reference, z_endpoints
from scipy.stats import norm

import coprimary as cp


@pytest.mark.parametrize("case", reference("many_endpoints")["cases"])
def test_agrees_with_mvtnorm(case):
    i = np.arange(len(case["effects"]))
    corr = case["rho"] ** abs(i[:, None] - i) if case["banded"] else case["rho"]
    assert cp.all_must_win(case["effects"], corr=corr).n_scaled == pytest.approx(
        case["n_scaled"], rel=5e-4
    )


@pytest.mark.parametrize("rho", [0.3, 0.9])
def test_fifty_in_independent_pairs_meet_their_stated_error(rho):
    split = cp.all_must_win([1] * 50, corr=np.kron(np.eye(25), [[1, rho], [rho, 1]]))
    pair = cp.design(
        z_endpoints([np.sqrt(split.n_scaled / 50)] * 2),
        rule="all_must_win",
        corr=rho,
        n_enrolled=200,
    )
    assert abs(pair.achieved_power**25 - 0.9) < split.error < 5e-4
    assert "numerical error" in repr(split)


def test_a_long_design_is_readable_and_can_be_checked():
    serotypes = [
        cp.LogNormal(
            f"S{i}", mean_ratio=0.9, cv=1 + i % 2 / 10, margin=0.5, better="higher"
        )
        for i in range(14)
    ]
    trial = cp.design(serotypes, rule="all_must_win", corr=0)
    assert (
        trial.achieved_power == pytest.approx(trial.powers.prod())
        and trial.error == 1e-9
    )
    assert cp.protocol_paragraph(trial).count("is used to show") == 2
    assert not trial.test([0.001] * 13 + [0.03]).rejected.any()
    simulated = cp.simulate(trial, trials=1500)
    assert abs(simulated.all - trial.achieved_power) < 4 * simulated.all_se
    assert cp.correlation_sensitivity(trial, correlations=[0])["all"][
        0
    ] == pytest.approx(trial.achieved_power)
    table = cp.compare_rules(trial)
    assert (
        table.n_total["all_must_win"] == trial.n_total
        and "at most 12 endpoints" in table.attrs["note"]
    )
    result = trial.outcomes()
    assert abs(result.all - trial.powers.prod()) < result.error <= 5e-4
    assert abs(result.marginal - trial.powers).max() < result.error


def test_a_hundred_independent_endpoints_by_hand():
    assert cp.all_must_win([1] * 100, corr=0).n_scaled == pytest.approx(
        (norm.ppf(0.9**0.01) + norm.isf(0.025)) ** 2
    )
    with pytest.raises(ValueError, match="at most 100"):
        cp.all_must_win([1] * 101, corr=0)
