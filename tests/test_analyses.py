"""Which analysis a result is for, looks that were not held, and what follows."""

import math
import re
import warnings

import by_hand
import numpy as np
import pytest
from helpers import reference, z_endpoints
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

THREE = cp.Looks([0.5, 0.75, 1])
FIXED = cp.Looks([0.5, 0.75, 1], spending_times=[0.5, 0.75, 1])
OS = cp.TimeToEvent("OS", hazard_ratio=0.7, events=400)
PFS = cp.TimeToEvent("PFS", hazard_ratio=0.7, events=400)
ONE = cp.design(OS, n_enrolled=600, looks=THREE)
PAIR = cp.design([OS, PFS], n_enrolled=600, looks=THREE)


def words(result):
    return " ".join(repr(result).split())


def first_bound(fraction, level=0.025):
    """Return the nominal p of a first look: all that O'Brien-Fleming spending has spent."""
    return 2 * norm.sf(norm.isf(level / 2) / math.sqrt(fraction))


@pytest.mark.parametrize("case", reference("histories")["cases"])
def test_a_history_agrees_with_r(case):
    endpoint = cp.TimeToEvent(
        "OS", hazard_ratio=case["hazard_ratio"], events=case["events"]
    )
    trial = cp.design(endpoint, n_enrolled=900, looks=cp.Looks(**case["looks"]))
    result = trial.test(
        [case["p"]], information=[case["information"]], analysis=case["analysis"]
    )
    assert_allclose(result.bounds["nominal_p"], case["nominal_p"], rtol=1e-6)
    assert result.analysis == case["analysis"]
    assert result.is_final == (case["analysis"] == len(case["looks"]["fractions"]))
    if case["conditional_power"] is None:
        assert result.conditional_power is None
    else:
        assert_allclose(result.conditional_power, case["conditional_power"], atol=1e-6)
        assert f"{int(1000 * case['conditional_power']) / 10}% for OS" in words(result)
    assert ("was not held" in words(result)) == (None in case["p"])


@pytest.mark.parametrize("case", reference("histories")["cases"])
def test_the_bounds_are_known_before_the_p_values(case):
    endpoint = cp.TimeToEvent(
        "OS", hazard_ratio=case["hazard_ratio"], events=case["events"]
    )
    trial = cp.design(endpoint, n_enrolled=900, looks=cp.Looks(**case["looks"]))
    counts = [count for count in case["information"] if count]
    with warnings.catch_warnings(action="ignore"):  # some of these looks are very late
        table = trial.boundaries(information=[case["information"]]).head(len(counts))
    assert_allclose(table["p"], case["nominal_p"], rtol=1e-6)
    assert table["information"].tolist() == counts
    assert_allclose(table["effect"], np.exp(-2 * table["z"] / np.sqrt(counts)))


def test_the_effect_at_an_observed_count_is_exact_in_a_solved_design():
    trial = cp.design(cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=0.6), looks=THREE)
    table = trial.boundaries(information=[[170]])
    assert table["analysis"].tolist() == [1, 2, 3]
    counts = table["information"].to_numpy(float)
    assert_allclose(table["effect"], np.exp(-2 * table["z"] / np.sqrt(counts)))


def test_the_final_result_alone_is_no_silent_win():
    with pytest.warns(UserWarning, match="If this is analysis 3") as caught:
        result = ONE.test([[0.024]], information=[[400]])
    assert caught[0].filename == __file__
    assert result.rejected[0] and result.analysis == 1  # as released
    assert "nearer to the plan for analysis 3 (400 events)" in result.notes[0]
    assert words(result).startswith(result.notes[0])
    assert "OS is not rejected (its latest bound is then 0.022)" in words(result)
    with pytest.raises(ValueError, match="due a look at analysis 1, 2 and 3"):
        ONE.test([[0.024]], information=[[400]], analysis=3)
    with pytest.raises(ValueError, match="due a look at analysis 1, 2 and 3"):
        ONE.test([[0.2, 0.024]], information=[[200, 400]], analysis=3)
    with pytest.warns(UserWarning, match="If this is analysis 3"):
        cp.interim_test(ONE.graph, [[0.024]], looks=THREE, information=[[1]])
    with pytest.warns(UserWarning, match="nearer to the plan for analysis 3"):
        ONE.boundaries(information=[[400]])


def test_a_doubt_that_changes_no_verdict_is_said_without_a_warning():
    result = ONE.test([[0.3]], information=[[260]])
    assert "analysis 2 (300 events) than to its own (200 events)" in result.notes[0]
    assert "different" not in words(result)
    for clear in (
        ONE.test([[0.3]], information=[[249]]),
        ONE.test([[0.3]], information=[[260]], analysis=1),
    ):
        assert words(clear).startswith("Analysis 1 of 3, an interim analysis")


def test_a_result_without_information_moves_with_the_others():
    with pytest.warns(UserWarning, match="PFS is rejected"):
        PAIR.test([[0.5], [0.005]], information=[[400], []])


def test_a_look_that_was_not_held():
    p, events = [[0.2, None, 0.023]], [[200, None, 390]]
    for options in {"analysis": 3}, {}:
        result = ONE.test(p, information=events, **options)
        assert result.bounds["analysis"].tolist() == [1, 3] and result.rejected_at == 3
        assert result.bounds["nominal_p"][1] == pytest.approx(0.02452, abs=5e-6)
        assert "OS at analysis 2 was not held" in words(result)


def test_what_a_last_look_would_have_spent_is_never_spent():
    result = ONE.test([[0.2, 0.02, None]], information=[[200, 300]], analysis=3)
    assert result.is_final and not result.rejected[0] and "never spent" in words(result)
    assert_allclose(result.bounds["nominal_p"], [0.001525, 0.009162], atol=1e-6)


def test_after_a_look_not_held_the_one_before_is_the_latest():
    # 0.001 is within the first bound of 0.025, but not that of 0.0125.
    result = PAIR.test([[0.001, None], [0.2, 1e-4]], analysis=2)
    assert result.rejected_at.tolist() == [2, 2]
    nothing = ONE.test([[None]], analysis=1)
    assert nothing.bounds.empty and "analysis 1 was not held" in words(nothing)


def test_a_list_with_a_gap_where_it_sits_out_is_read_by_analysis():
    trial = cp.design(
        [OS, PFS], n_enrolled=600, looks=[THREE, cp.Looks([None, 0.6, 1])]
    )
    for late, held in [
        ([None, 0.2, 0.1], [2, 3]),
        ([0.2, 0.1], [2, 3]),
        ([None, None, 0.1], [3]),
        ([0.2, None], [2]),
    ]:
        bounds = trial.test([[0.5] * 3, late], analysis=3).bounds
        assert bounds.query("endpoint == 'PFS'")["analysis"].tolist() == held
    with pytest.raises(ValueError, match="'PFS' was due a look at analysis 2 and 3"):
        trial.test([[0.5] * 3, [None, 0.1]], analysis=3)


def test_with_fixed_spending_times_the_planned_maximum_ends_nothing():
    trial = cp.design(OS, n_enrolled=600, looks=FIXED)
    result = trial.test([[0.2, 0.02]], information=[[200, 401]], analysis=2)
    assert result.bounds["nominal_p"][1] == pytest.approx(0.0088, abs=5e-5)
    assert not (result.rejected[0] or result.is_final)
    assert result.conditional_power is None and "No later bound" in words(result)
    last = trial.test([[0.2, 0.02, 0.01]], information=[[200, 401, 450]], analysis=3)
    assert last.rejected_at == 3
    free = ONE.test([[0.2, 0.02]], information=[[200, 401]], analysis=2)
    assert free.is_final and free.rejected[0] and "so it is the last" in words(free)


def test_spending_by_the_lesser_of_planned_and_actual_information():
    given = {"information": [[230, 410], [230, 310]], "analysis": 2}
    result = PAIR.test([[0.2] * 2] * 2, spending_times={"OS": [0.5, 0.75]}, **given)
    assert_allclose(
        result.bounds.query("analysis == 1")["nominal_p"],
        [first_bound(0.5, 0.0125), first_bound(230 / 400, 0.0125)],
    )
    z, rho = result.bounds["z"][:2].to_numpy(), math.sqrt(230 / 410)
    spent = 1 - by_hand.below(z, [[1, rho], [rho, 1]])
    assert spent == pytest.approx(first_bound(0.75, 0.0125), abs=1e-7)
    assert "taken as given: 0.5 and 0.75" in words(result)


def test_a_final_p_value_alone_is_said_to_be_an_interim_one():
    result = PAIR.test([0.02, 0.02])
    assert words(result).startswith("Analysis 1 of 3, an interim analysis")
    assert "such as the final analysis" in words(result)
    assert "the trial continues, and its next look is at analysis 2" in words(result)
    assert "sequential p-value is" in words(result)


def test_the_next_bounds_are_those_that_the_next_tests_use():
    trial = cp.design(cp.TimeToEvent("OS", hazard_ratio=0.7, p_event=0.6), looks=THREE)
    now = trial.test([[0.2]], information=[[171]], analysis=1)
    rows = re.findall(r"OS (\d) (\d+) events 0.025 ([\d.]+)", words(now))
    counts = [171, *(int(count) for _, count, _ in rows)]
    final = trial.test([[0.2] * 3], information=[counts], analysis=3)
    printed = [float(p) for *_, p in rows]
    assert_allclose(printed, final.bounds["nominal_p"][1:], rtol=1e-5)
    assert words(final).endswith("Stop: this was the final analysis.")


def test_conditional_power_in_closed_form():
    """With one look left, it is one normal tail: two-sided, harmful, and with alpha passed on."""
    endpoints, looks = z_endpoints([0.3, 0.25, 0.25]), cp.Looks([0.5, 1])
    options = {"alpha": 0.05, "sides": 2, "n_enrolled": 600, "rule": "equal_alpha"}
    trial = cp.design(endpoints, looks=looks, **options)
    result = trial.test(
        [[1e-6], [0.2], [0.5]], [[True], [True], [False]], [[280]] * 3, analysis=1
    )
    t, drift = 280 / 600, 0.25 * math.sqrt(150)
    observed = cp.Looks([t, 1]).boundaries(0.0125)["z"][2]
    z = np.array([norm.isf(0.1), -norm.isf(0.25)])
    tail = norm.cdf((z * math.sqrt(t) + drift * (1 - t) - observed) / math.sqrt(1 - t))
    assert_allclose(result.conditional_power, [1, *tail], rtol=1e-8)


def test_conditional_power_with_no_look_yet_and_with_none_left():
    looks = {"OS": cp.Looks([1]), "PFS": cp.Looks([None, 1])}
    result = cp.design([OS, PFS], n_enrolled=600, looks=looks).test([[0.3], []])
    alone = norm.cdf(-math.log(0.7) * 10 + norm.ppf(0.0125))
    assert_allclose(result.conditional_power, [0, alone])


@pytest.mark.parametrize("p", [0, 1e-300, 0.5, 1])
@pytest.mark.parametrize("patients", [2, 3, 20, 39])
def test_conditional_power_is_never_nan(p, patients):
    endpoints = [cp.Continuous(name, delta=1, sd=1) for name in "AB"]
    trial = cp.design(endpoints, n_enrolled=40, looks=cp.Looks([0.5, 1]))
    result = trial.test([[p], [0.2]], information=[[patients]] * 2, analysis=1)
    assert (result.conditional_power is None) == (patients < 3)
    assert "nan" not in words(result)


def test_why_a_p_value_within_todays_bound_did_not_win():
    p = [[0.001, 0.2], [0.2, 1e-4]]
    said = "OS at analysis 1 is within today's bound for that look, but does not win"
    assert said in words(PAIR.test(p, analysis=2))
    assert "look back" not in words(PAIR.test([[0.002, 0.2], p[1]], analysis=2))


def test_the_trial_stops_when_nothing_can_change():
    assert "every hypothesis has been rejected" in words(PAIR.test([1e-5, 1e-5]))
    looks = [cp.Looks([1]), THREE]
    for options in {"rule": "all_must_win", "corr": 0}, {"alphas": [0.025, 0]}:
        trial = cp.design([OS, PFS], n_enrolled=600, looks=looks, **options)
        assert "no later look can change" in words(trial.test([0.3, 0.2]))
        assert "the trial continues" in words(trial.test([0.01, 0.2]))


def test_the_patients_of_one_arm_draw_a_remark():
    assert "both arms together" in words(ONE.test([[0.2]], information=[[100]]))


def test_padding_after_the_look_of_a_hypothesis_that_sits_out_is_read_as_released():
    trial = cp.design([PFS, OS], n_enrolled=600, looks={"OS": THREE})
    result = trial.test([[0.001, None, None], [0.2, 0.1, 0.01]])
    assert result.rejected_at.tolist() == [3, 3]


def test_a_level_that_was_passed_on_is_not_said_to_be_unspent():
    result = PAIR.test([[0.2, 0.1, 0.02], [1e-5, None, None]], analysis=3)
    assert result.rejected.all() and "never spent" not in words(result)


def test_a_hypothesis_that_waits_for_others_is_said_to():
    options = {"n_enrolled": 600, "looks": THREE}
    gated = cp.design([OS, PFS], alphas=[0.025, 0], **options).test([0.2, 1e-5])
    assert "PFS has no alpha yet" in words(gated) and "% for PFS" not in words(gated)
    together = cp.design([OS, PFS], rule="all_must_win", corr=0.3, **options)
    said = words(together.test([0.2, 1e-5]))
    assert "PFS is within its bound, but does not win without the other" in said
    assert said.endswith("supports no claim.")


SMALL = cp.design(z_endpoints([1]), looks=cp.Looks([0.5, 1]))


@pytest.mark.parametrize(
    ("trial", "arguments", "message"),
    [
        (SMALL, {"p": [[0.2, 0.02]], "information": [[0.5, 1]]}, "like fractions"),
        (SMALL, {"p": [[0.02]], "information": [[1]]}, "like fractions"),
        (ONE, {"p": [[0.2] * 4]}, "not planned cannot be tested. To add one"),
        (ONE, {"p": [[0.2] * 3], "analysis": 4}, "not planned cannot be tested"),
        (ONE, {"p": [[0.2] * 3], "analysis": 2}, "p-value for analysis 3"),
        (ONE, {"p": [[0.2]], "analysis": 0}, "at least 1"),
        (ONE, {"p": [[0.2]], "analysis": True}, "must be a number"),
        (ONE, {"p": [{1: 0.2}]}, "must be a list"),
        (ONE, {"p": [[0.2, math.nan]], "analysis": 2}, "finite"),
        (PAIR, {"p": [[0.2, 0.2], [0.2]], "analysis": 2}, "'PFS' was due"),
        (ONE, {"p": [[0.2, None, 0.2]], "information": [[200, 390]]}, "same places"),
        (ONE, {"p": [[None, 0.2]], "information": [[200, 300]]}, "same places"),
        (ONE, {"p": [[0.2]], "spending_times": [[50]]}, "shares from 0.001 to 1"),
        (ONE, {"p": [[0.2] * 2], "spending_times": [[0.5, 0.5]]}, "must rise"),
        (ONE, {"p": [[0.2]], "spending_times": {"os": [0.5]}}, "one of 'OS'"),
        (cp.design(z_endpoints([1])), {"p": [0.2], "analysis": 2}, "last is 1"),
        (cp.design(z_endpoints([1])), {"p": [0.2], "spending_times": [1]}, "leave it"),
    ],
)
def test_is_refused(trial, arguments, message):
    with pytest.raises(ValueError, match=message):
        trial.test(**arguments)
