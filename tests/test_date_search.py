"""The earliest date that gives the target power, and the refusal if there is none."""

import numpy as np
import pytest
from scipy.stats import norm

import coprimary as cp

OPEN_END = cp.Calendar(50, [cp.At.target_power()])
LATE_OUTCOME = cp.Continuous("score", delta=0.4, sd=1, test="z", assessed_at=12)


def last_date(trial):
    return trial.analyses()["time"].iloc[-1]


def test_the_search_waits_for_the_first_outcome():
    needed = 4 * ((norm.isf(0.025) + norm.ppf(0.9)) / 0.4) ** 2
    trial = cp.design(LATE_OUTCOME, calendar=OPEN_END, n_enrolled=300)
    assert last_date(trial) == pytest.approx(12 + needed / 50, abs=1e-4)


@pytest.mark.parametrize(
    "ratio", [{0: 1, 12: 0.5}, {0: 1.3, 6: 0.45}, {0: 0.5, 6: 1.2}]
)
def test_an_effect_that_comes_late_or_fades(ratio):
    entry = cp.TimeToEvent("OS", hazard_ratio=ratio, median_control=12, better="lower")

    def ending(at):
        return cp.design(entry, calendar=cp.Calendar(200, [at]), n_enrolled=600)

    # The date is found for an analysis that waits for its events.
    events = ending(cp.At.target_power()).analyses()["OS"].iloc[0]
    fewer, more = (ending(cp.At.events("OS", int(events) + x)) for x in (0, 1))
    assert fewer.achieved_power < 0.9 < more.achieved_power


def test_a_flat_power_does_not_hold_up_the_size():
    entries = [
        cp.TimeToEvent("PFS", hazard_ratio=0.65, median_control=6),
        cp.TimeToEvent("OS", hazard_ratio=0.7, median_control=14),
    ]
    options = {
        "calendar": cp.Calendar(30, [cp.At.events("PFS", 300), cp.At.follow_up(18)]),
        "looks": [cp.Looks(at=[1]), cp.Looks(at=[2])],
    }
    trial = cp.design(entries, **options)
    again = cp.design(entries, alphas=trial.alphas, **options)
    assert again.n_total == trial.n_total and np.allclose(again.powers, trial.powers)


EASY = cp.Continuous("easy", delta=0.9, sd=1, assessed_at=0)
EARLY_LOOK = {
    "calendar": cp.Calendar(50, [cp.At.time(13), cp.At.target_power()]),
    "looks": [cp.Looks(at=[2]), cp.Looks(at=[1])],
    "n_enrolled": 900,
}


@pytest.mark.parametrize(
    ("entries", "options", "message"),
    [
        ([LATE_OUTCOME], {"n_enrolled": 200}, "80.7% for 'score'.*about 264"),
        ([EASY, LATE_OUTCOME], {"n_enrolled": 200}, "weakest endpoint is 'score'$"),
        ([EASY, LATE_OUTCOME], EARLY_LOOK, "'score', whose last look is at analysis 1"),
        (
            [EASY, LATE_OUTCOME],
            {"calendar": cp.Calendar(50, [cp.At.time(10)])},
            "no outcome of 'score' is known",
        ),
    ],
)
def test_a_refusal_names_the_hypothesis_at_fault(entries, options, message):
    with pytest.raises(ValueError, match=message):
        cp.design(entries, **{"calendar": OPEN_END} | options)


def test_a_size_at_which_a_look_drops_out_is_not_the_answer():
    spent = cp.Futility(spending="obrien_fleming")
    analyses = [cp.At.fraction("A", 0.45), cp.At.events("A", 214), cp.At.follow_up(24)]
    options = {
        "endpoints": [
            cp.TimeToEvent("A", hazard_ratio=0.64, median_control=15),
            cp.Binary("B", p_control=0.25, p_treatment=0.44, assessed_at=12),
        ],
        "rule": "disjunctive",
        "power": 0.8,
        "layout": cp.Parallel(2),
        "dropout": 0.25,
        "corr": 0.4,
        "looks": [cp.Looks(at=[1, 2, 3], spending="pocock", futility=spent), None],
        "calendar": cp.Calendar(40, analyses),
    }
    powers = [cp.design(**options, n_enrolled=n).achieved_power for n in (600, 640)]
    assert powers[0] < 0.8 < powers[1]
    assert 600 < cp.design(**options).n_enrolled < 640
