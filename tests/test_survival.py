"""Time to event, as trials plan it."""

import json

import numpy as np
import pytest
from helpers import reference, z_endpoints
from numpy.testing import assert_allclose

import coprimary as cp

PLAIN = {"hazard_ratio": 0.72, "median_control": 8, "accrual": 22, "follow_up": 2.24}


@pytest.mark.parametrize("case", reference("survival")["cases"])
def test_agrees_with_rpact(case):
    trial = cp.design(
        cp.TimeToEvent("x", **case["endpoint"]),
        looks=cp.Looks(**case["looks"]),
        layout=cp.Parallel(case["ratio"]),
        alpha=case["alpha"],
        power=case["power"],
    )
    assert trial.n_unrounded == pytest.approx(case["n_unrounded"], rel=1e-4)
    assert (
        trial.events["x"]
        == np.ceil(case["events"])
        == trial.boundaries()["information"].iloc[-1]
    )
    assert_allclose(trial.boundaries()["time"], case["times"], atol=0.01)
    on_dates = cp.design(
        trial.endpoints,
        **trial.question.options() | {"looks": cp.Looks(times=case["times"])},
    )
    assert on_dates.n_unrounded == pytest.approx(case["n_unrounded"], rel=1e-4)


@pytest.mark.parametrize("case", reference("logrank_power")["cases"])
def test_the_direct_formula_agrees_with_simulation_in_r(case):
    options = {
        "layout": cp.Parallel(case["ratio"]),
        "alpha": case["alpha"],
        "n_enrolled": case["n_total"],
    }
    direct = cp.design(
        cp.TimeToEvent("x", **case["endpoint"], formula="direct"), **options
    )
    assert direct.achieved_power == pytest.approx(case["power"], abs=0.012)
    usual = cp.design(cp.TimeToEvent("x", **case["endpoint"]), **options)
    differs = abs(usual.achieved_power - direct.achieved_power) > 0.01
    assert any("direct log-rank" in note for note in usual.notes) == differs


def test_rare_events_and_a_huge_effect_are_flagged():
    (note,) = cp.design(cp.TimeToEvent("x", hazard_ratio=0.06, p_event=0.01)).notes
    assert "90.0% by Schoenfeld's formula, but 5" in note


def test_loss_is_censoring_and_dropout_points_to_it():
    assert (
        cp.design(cp.TimeToEvent("x", **PLAIN, loss=0.2, loss_time=12)).n_enrolled
        == 750
    )
    discarded = cp.design(cp.TimeToEvent("x", **PLAIN), dropout=0.2)
    assert discarded.n_enrolled == 840 and "loss and loss_time" in discarded.notes[0]


def test_keynote_598():
    case = reference("interim_published")["cases"][2]
    checks = {check["quantity"]: check["recomputed"] for check in case["checks"]}
    deaths = cp.TimeToEvent(
        "OS",
        hazard_ratio=0.7,
        median_control=20,
        accrual=20,
        loss=0.01,
        loss_time=12,
        events=361,
    )
    by_events = cp.design(
        deaths, n_enrolled=568, looks=cp.Looks(np.divide([255, 307, 361], 361))
    )
    months = by_events.boundaries()["time"]
    assert_allclose(months, checks["months of looks"], atol=1e-4)
    progression = cp.TimeToEvent(
        "PFS",
        hazard_ratio=0.69,
        median_control={0: 6.5, 6.5: 14.5},
        accrual=20,
        follow_up=months[2 - 1] - 20,
        loss=0.13,
        loss_time=12,
    )
    events = cp.design(
        progression, n_enrolled=568, looks=cp.Looks(times=months[:2])
    ).boundaries()["information"]
    assert_allclose(events, checks["PFS events at looks"], atol=1)
    trial = cp.design(
        [deaths, progression],
        alphas=[0.019, 0.006],
        n_enrolled=568,
        looks=[cp.Looks([0.71, 0.85, 1]), cp.Looks([0.92, 1])],
    )
    for (name, level), rows in trial.boundaries().groupby(["endpoint", "level"]):
        assert_allclose(rows["p"], checks[f"{name} nominal p at {level:g}"], atol=1e-7)
        if name == "OS":
            assert_allclose(
                rows["power"], checks[f"OS cumulative power at {level:g}"], atol=1e-6
            )


def test_events_alone_fix_the_power():
    trial = cp.design(
        cp.TimeToEvent("x", hazard_ratio=0.7, events=250), n_enrolled=501, dropout=0.1
    )
    same = cp.design(cp.TimeToEvent("x", hazard_ratio=0.7, p_event=0.5), n_enrolled=500)
    assert trial.events == {"x": 250} and trial.achieved_power == pytest.approx(
        same.achieved_power
    )


DELAYED = cp.TimeToEvent(
    "x",
    hazard_ratio={0: 1, 4: 0.55},
    median_control={0: 9, 6: 14},
    accrual=14,
    accrual_rates={0: 1, 3: 0, 4: 3},
    follow_up=14,
    loss=0.15,
    loss_time=12,
)


@pytest.mark.parametrize(
    "looks", [None, cp.Looks([0.5, 1], spending="pocock"), cp.Looks(times=[18, 28])]
)
def test_a_delayed_effect_by_simulation(looks):
    trial = cp.design(DELAYED, power=0.8, looks=looks, layout=cp.Parallel(2))
    result = cp.simulate(trial, trials=3000)
    assert abs(result.all - 0.8) < 0.005 + 3.5 * result.all_se
    assert abs(result.fwer - 0.025) < 3.5 * result.fwer_se
    assert cp.load_design(json.loads(json.dumps(trial.to_dict()))).endpoints == (
        DELAYED,
    )


def test_times_line_up_by_time():
    early = cp.TimeToEvent("early", **PLAIN)
    late = cp.TimeToEvent("late", **PLAIN | {"follow_up": 18})
    trial = cp.design(
        [early, late, *z_endpoints([0.3])],
        looks={
            "early": cp.Looks(times=[20, 24.24]),
            "late": cp.Looks(times=[24.24, 30, 40]),
        },
    )
    analyses = (
        trial.boundaries().groupby("endpoint")["analysis"].unique().map(list).to_dict()
    )
    assert (
        analyses == {"early": [1, 2], "late": [2, 3, 4], "E0": [4]}
        and trial.notes == ()
    )
    assert (
        "A Calendar would"
        in cp.design([early, late], looks=cp.Looks([0.5, 1])).notes[0]
    )


REFUSALS = {
    "disagree with its timeline": lambda: cp.design(
        DELAYED, looks=cp.Looks(times=[18, 30])
    ),
    "more events .250. than evaluable patients .200.": lambda: cp.design(
        cp.TimeToEvent("x", hazard_ratio=0.7, events=250), n_enrolled=200
    ),
    "events needs n_enrolled": lambda: cp.design(
        cp.TimeToEvent("x", hazard_ratio=0.7, events=250)
    ),
    "can expect at most": lambda: cp.design(
        cp.TimeToEvent(
            "x",
            hazard_ratio=0.7,
            median_control=9,
            accrual=9,
            events=190,
            loss=0.5,
            loss_time=9,
        ),
        n_enrolled=200,
    ),
    "Looks.times=.... needs a time-to-event": lambda: cp.design(
        z_endpoints([1]), layout=cp.Crossover(), looks=cp.Looks(times=[1, 2])
    ),
    "needs a time-to-event endpoint with a timeline": lambda: cp.design(
        z_endpoints([1]), looks=cp.Looks(times=[1, 2])
    ),
    "both sides of 1": lambda: cp.TimeToEvent(
        "x", **PLAIN | {"hazard_ratio": {0: 1.2, 3: 0.5}}
    ),
    "is a harm": lambda: cp.TimeToEvent(
        "x", **PLAIN | {"hazard_ratio": {0: 1.2, 30: 0.5}}, better="lower"
    ),
    "needs a constant hazard_ratio": lambda: cp.TimeToEvent(
        "x", **PLAIN | {"hazard_ratio": {0: 1, 3: 0.5}}, formula="schoenfeld"
    ),
    "the first of them 0": lambda: cp.TimeToEvent(
        "x", **PLAIN | {"hazard_ratio": {3: 0.5}}
    ),
    "loss and loss_time together": lambda: cp.TimeToEvent("x", **PLAIN, loss=0.1),
    "loss needs a timeline": lambda: cp.TimeToEvent(
        "x", hazard_ratio=0.7, p_event=0.5, loss=0.1, loss_time=1
    ),
    "before accrual=22 ends": lambda: cp.TimeToEvent(
        "x", **PLAIN, accrual_rates={0: 1, 22: 2}
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


LATE = {"hazard_ratio": {0: 1, 9: 0.3}, "median_control": 12, "accrual": 18}


@pytest.mark.parametrize(
    ("timing", "options"),
    [
        ({"events": 163}, {"n_enrolled": 224}),
        ({"follow_up": 24}, {"looks": cp.Looks([0.5, 0.75, 1])}),
    ],
)
def test_waiting_for_events_costs_a_delayed_effect_power(timing, options):
    trial = cp.design(cp.TimeToEvent("x", **LATE, **timing), **options)
    result = cp.simulate(trial, trials=12_000)
    assert abs(result.all - trial.achieved_power) < 0.003 + 3 * result.all_se
    on_a_date = cp.TimeToEvent(
        "x", **LATE, follow_up=trial.boundaries()["time"].iloc[-1] - 18
    )
    assert (
        cp.design(on_a_date, n_enrolled=trial.n_total).achieved_power
        > trial.achieved_power + 0.015
    )


@pytest.mark.parametrize("formula", ["schoenfeld", "direct"])
def test_events_that_are_fixed_stay_fixed_as_the_effect_changes(formula):
    def with_ratio(ratio):
        endpoint = cp.TimeToEvent(
            "x",
            hazard_ratio=ratio,
            median_control=24,
            accrual=12,
            events=200,
            formula=formula,
        )
        return cp.design(endpoint, n_enrolled=600)

    detectable = cp.detectable_effects(with_ratio(0.7)).loc["x", "detectable"]
    assert with_ratio(detectable).achieved_power == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("n", [60, 400, 3000])
def test_what_crossing_hazards_can_detect(n):
    def with_ratios(power):
        ratios = {0: 1.5**power, 6: 0.5**power}
        endpoint = cp.TimeToEvent(
            "x",
            hazard_ratio=ratios,
            better="lower",
            median_control=12,
            accrual=6,
            follow_up=24,
        )
        return cp.design(endpoint, n_enrolled=n)

    row = cp.detectable_effects(with_ratios(1)).loc["x"]
    if n < 3000:
        assert (row["detectable"], row["multiple"]) == (0, np.inf)
    else:
        fed_back = with_ratios(row["multiple"])
        assert fed_back.achieved_power == pytest.approx(0.9, abs=1e-6)
        assert cp.detectable_effects(fed_back).loc["x", "assumed"] == pytest.approx(
            row["detectable"]
        )
