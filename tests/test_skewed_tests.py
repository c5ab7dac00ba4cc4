"""Proportions and counts on several doses, against the enumeration of every result."""

import re
from dataclasses import replace

import by_hand
import numpy as np
import pytest
from scipy.stats import binom, norm, poisson

import coprimary as cp


def on_doses(entry, count):
    return [replace(entry, arm=f"dose {i}") for i in range(count)]


def cure(control, treatment):
    return cp.Binary("x", p_control=control, p_treatment=treatment)


def falls(control, treatment):
    return cp.Count("x", rate_control=control, rate_treatment=treatment)


def enumerated(trial, has_effect=True):
    """Return the chances that any dose, that one given dose and that every dose is within its first level."""
    entry, (n, m, *_) = trial.endpoints[0], trial.n_by_arm.values()
    treated = np.arange(1, 900)
    control = treated[:, None]
    if isinstance(entry, cp.Binary):
        p = entry.p_treatment if has_effect else entry.p_control
        chances = binom.pmf(treated, n, entry.p_control), binom.pmf(treated, m, p)
        pooled = np.minimum((control + treated) / (n + m), 0.999)
        z = (treated / m - control / n) / np.sqrt(
            pooled * (1 - pooled) * (1 / n + 1 / m)
        )
    else:
        rate = entry.rate_treatment if has_effect else entry.rate_control
        means = n * entry.rate_control, m * rate
        chances = [poisson.pmf(treated, mean) for mean in means]
        z = np.log(treated / m / (control / n)) / np.sqrt(1 / control + 1 / treated)
    sign = 1 if entry.direction == "higher" else -1
    # Given the control arm's result, the doses are independent.
    wins = (sign * z > norm.isf(trial.alphas[0])) @ chances[1]
    k = len(trial.names)
    return chances[0] @ (1 - (1 - wins) ** k), chances[0] @ wins, chances[0] @ wins**k


@pytest.mark.parametrize("rule", ["disjunctive", "conjunctive"])
@pytest.mark.parametrize(
    ("entry", "ratio"),
    [
        (cure(0.1, 0.2), 1),
        (cure(0.1, 0.05), 1),
        (cure(0.1, 0.05), 2),
        (cure(0.3, 0.45), 0.5),
        (falls(1, 0.7), 1),
        (falls(0.5, 0.7), 1),
    ],
)
def test_the_joint_power_of_doses(entry, ratio, rule):
    trial = cp.design(on_doses(entry, 3), rule=rule, layout=cp.Parallel(ratio))
    some, one, every = enumerated(trial)
    # One test's formula is a little cautious, so judge the correlation at the true power of one.
    bounds, corr = np.full(3, norm.ppf(one)), trial.statistic_corr
    assert 1 - by_hand.below(-bounds, corr) == pytest.approx(some, abs=0.005)
    assert by_hand.below(bounds, corr) == pytest.approx(every, abs=0.005)
    if rule == "disjunctive":
        assert trial.achieved_power == pytest.approx(some, abs=0.01)


def test_other_doses_leave_an_arms_own_correlation_alone():
    pair = [cure(0.05, 0.2), cp.Continuous("y", delta=0.4, sd=1)]
    several = cp.design([dose for e in pair for dose in on_doses(e, 2)], corr=0.4)
    assert (
        several.statistic_corr[0, 2] == cp.design(pair, corr=0.4).statistic_corr[0, 1]
    )


def test_one_count_under_two_names_still_has_a_correlation_matrix():
    superior = falls(1, 0.6)
    inferior = replace(superior, name="y", margin=1.5, better="lower")
    entries = on_doses(superior, 2) + on_doses(inferior, 2)
    corr = cp.design(entries, corr=0.9999).statistic_corr
    assert np.linalg.eigvalsh(corr)[0] > -1e-10 and corr[0, 2] > 0.99


@pytest.mark.parametrize(
    ("entry", "ratio", "procedure", "is_too_high"),
    [
        (cure(0.1, 0.25), 0.5, "parametric", True),
        (cure(0.15, 0.06), 3, "parametric", True),
        (falls(0.3, 0.7), 1 / 3, "parametric", True),
        (cure(0.1, 0.25), 1 / 3, "bonferroni", True),
        (cure(0.15, 0.06), 3, "bonferroni", False),
        (cure(0.1, 0.25), 1, "parametric", False),
        (cure(0.1, 0.25), 2, "parametric", False),
        (cure(0.4, 0.5), 0.5, "parametric", False),
    ],
)
def test_an_error_above_alpha_draws_a_caution(entry, ratio, procedure, is_too_high):
    trial = cp.design(
        on_doses(entry, 4), layout=cp.Parallel(ratio), procedure=procedure
    )
    true, *_ = enumerated(trial, has_effect=False)
    assert (true > 0.0275) == is_too_high
    for text in " ".join(trial.notes), cp.protocol_paragraph(trial):
        stated = re.search(r"error rate may be about ([\d.]+), and not 0.025", text)
        assert bool(stated) == is_too_high
        assert not stated or float(stated[1]) == pytest.approx(true, abs=0.003)


def test_a_secondary_endpoint_can_hold_the_excess():
    primaries = on_doses(cp.Continuous("y", delta=0.45, sd=1), 4)
    secondaries = on_doses(replace(cure(0.1, 0.25), secondary=True), 4)
    trial = cp.design(primaries + secondaries, layout=cp.Parallel(1 / 3), corr=0.2)
    assert "test of x rejects too often" in " ".join(trial.notes)
