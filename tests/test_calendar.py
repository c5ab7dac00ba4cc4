"""One calendar for the whole trial."""

import json
import math
import pickle

import numpy as np
import pytest
from helpers import events_by, reference
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp
from coprimary import At
from coprimary.report.call import reproducing_call

CASES = reference("calendar")["cases"]
PFS = cp.TimeToEvent("PFS", hazard_ratio=0.7, median_control=8, unit="months")
OS = cp.TimeToEvent("OS", hazard_ratio=0.72, median_control=16)
SCORE = cp.Continuous("score", delta=0.3, sd=1, test="z", assessed_at=3)


def designed(case, **options):
    entries = [
        (cp.Continuous if "delta" in given else cp.TimeToEvent)(name, **given)
        for name, given in case["endpoints"].items()
    ]
    calendar = cp.Calendar(
        case["recruitment"],
        [getattr(At, kind)(*rest) for kind, *rest in case["analyses"]],
    )
    looks = {name: cp.Looks(at=at) for name, at in case["at"].items()}
    return cp.design(
        entries,
        calendar=calendar,
        looks=looks,
        layout=cp.Parallel(case["ratio"]),
        n_enrolled=case["n_enrolled"],
        **options,
    )


def on(analyses, entries=(PFS, OS), rates=30, **options):
    return cp.design(entries, calendar=cp.Calendar(rates, analyses), **options)


def flat(text):
    return " ".join(str(text).split())


@pytest.mark.parametrize("case", CASES)
def test_a_design_agrees_with_r(case):
    trial = designed(case)
    assert trial.n_unrounded * (1 + case["ratio"]) == pytest.approx(
        case["patients"], abs=0.01
    )
    assert_allclose(trial.alphas, case["alphas"], rtol=0, atol=1e-6)
    table = trial.analyses()
    if case["n_enrolled"]:
        assert trial.achieved_power == pytest.approx(case["power"], abs=1e-5)
        assert_allclose(table["time"], case["times"], rtol=0, atol=1e-3)
        assert_allclose(
            table[list(trial.names)], case["information"], rtol=0, atol=0.01
        )
    else:  # whole patients come a little later
        assert 0.9 <= trial.achieved_power < 0.902
        assert (table["time"] - case["times"]).between(0, 0.1).all()
    assert trial.achieved_power >= 0.9 or case["power"] != 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES[:3])
def test_a_calendar_is_saved_and_reproduced(case):
    trial, scope = designed(case, dropout=0.05), {}
    exec(reproducing_call(trial), scope)
    for again in (
        cp.load_design(json.loads(json.dumps(trial.to_dict()))),
        pickle.loads(pickle.dumps(trial)),
        scope["trial"],
    ):
        assert again.to_dict() == trial.to_dict() and again.calendar == trial.calendar
        assert repr(again) == repr(trial)


def test_one_analysis_by_hand():
    trial = on([At.time(40)], OS, dropout=0.1)
    hazard, enrolled = math.log(2) / 16, 2 * trial.n_unrounded / 0.9
    needed = 4 * ((norm.isf(0.025) + norm.ppf(0.9)) / math.log(0.72)) ** 2
    assert events_by(
        40, 15 * 0.9, enrolled / 30, [hazard, 0.72 * hazard]
    ) == pytest.approx(needed, rel=1e-6)
    timed = on([At.target_power()], OS, n_enrolled=600)
    assert timed.analyses()["OS"][1] == pytest.approx(needed, rel=1e-6)
    assert f"held when OS has {math.ceil(needed)} events" in cp.protocol_paragraph(
        timed
    )
    assert timed.test([0.025]).rejected[0]


def test_an_outcome_is_known_only_after_its_delay():
    trial = on(
        [At.time(9), At.time(12), At.follow_up(3), At.follow_up(9)],
        [SCORE, OS],
        n_enrolled=600,
    )
    assert_allclose(
        trial.analyses()[["time", "enrolled", "score"]].T,
        [[9, 12, 23, 29], [270, 360, 600, 600], [180, 270, 600, 600]],
    )
    own = trial.boundaries().query("endpoint == 'score' and level == level.max()")
    assert own["analysis"].tolist() == [1, 2, 3] and own["information"].tolist() == [
        180,
        270,
        600,
    ]
    early = on([At.time(12)], SCORE, n_enrolled=600)
    assert early.achieved_power == pytest.approx(
        norm.cdf(0.3 * math.sqrt(270 / 4) - norm.isf(0.025))
    )
    assert "only 360 of the 600 patients are enrolled" in early.notes[0]


@pytest.mark.parametrize(
    "given",
    [
        {
            "hazard_ratio": 0.7,
            "median_control": {0: 6, 5: 12},
            "loss": 0.1,
            "loss_time": 12,
        },
        {"hazard_ratio": {0: 1, 4: 0.6}, "median_control": 12},
        {"hazard_ratio": 1, "median_control": 12, "margin": 1.35, "better": "lower"},
    ],
)
def test_a_calendar_gives_what_the_same_timeline_does(given):
    timeline = {"accrual": 20, "accrual_rates": {0: 1, 5: 3}, "follow_up": 10}
    options = {"n_enrolled": 600, "layout": cp.Parallel(2)}
    alone = cp.design(
        cp.TimeToEvent("x", **given, **timeline),
        looks=cp.Looks(times=[18, 30]),
        **options,
    )
    trial = on(
        [At.time(18), At.follow_up(10)],
        cp.TimeToEvent("x", **given),
        {0: 12, 5: 36},
        **options,
    )
    columns = ["information", "time", "z", "effect", "power"]
    assert_allclose(trial.boundaries()[columns], alone.boundaries()[columns], rtol=1e-7)


def test_arms_subgroups_and_secondaries_count_their_own_patients():
    part = cp.Subgroup("part", 0.5)
    entries = [
        cp.TimeToEvent("OS", hazard_ratio=0.7, median_control=12, arm="low"),
        cp.TimeToEvent(
            "OS", hazard_ratio=0.6, median_control=12, arm="high", population=part
        ),
        cp.Binary(
            "cure",
            p_control=0.3,
            p_treatment=0.5,
            arm="low",
            secondary=True,
            assessed_at=2,
        ),
    ]
    trial = on(
        [At.events("OS (high, part)", 80), At.follow_up(12)], entries, 45, corr=0.2
    )
    table, hazard, end = trial.analyses(), math.log(2) / 12, trial.n_total / 45
    first = table["time"][1]
    assert events_by(first, 7.5, end, [hazard, 0.6 * hazard]) == pytest.approx(80)
    assert table["OS (low)"][1] == pytest.approx(
        events_by(first, 15, end, [hazard, 0.7 * hazard])
    )
    assert table["cure (low)"][1] == pytest.approx(30 * min(first - 2, end))
    assert 0.9 <= trial.achieved_power < 0.903


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "equal_alpha"},
        {"rule": "conjunctive", "corr": 0.4},
        {"rule": "disjunctive", "corr": 0.4},
        {"rule": "all_must_win", "corr": 0.4},
        {"recycle": True, "corr": 0.4},
        {"min_alpha": 0.01},
        {"looks": cp.Looks(at=[1, 2], futility=cp.Futility(spending="obrien_fleming"))},
        {"looks": cp.Looks(at=[1, 2], futility=cp.Futility(effect=[0.9]))},
    ],
)
def test_the_solved_size_is_the_least_with_the_power(options):
    analyses = [At.fraction("OS", 0.6), At.follow_up(12)]
    trial = on(analyses, **options)
    fixed = (
        {"alphas": trial.alphas, "min_alpha": 0}
        if trial.model.procedure.shares_alpha
        else {}
    )
    fewer, same = (
        on(analyses, **options | fixed, n_enrolled=trial.n_total - gap)
        for gap in (2, 0)
    )
    assert (
        fewer.achieved_power
        < 0.9
        <= same.achieved_power
        == pytest.approx(trial.achieved_power)
    )
    if "rule" not in options and "recycle" not in options:
        assert (
            trial.n_equal_alpha
            == on(analyses, **options | {"rule": "equal_alpha"}).n_total
        )


def test_simulated_trials_trigger_their_own_analyses():
    looks = {
        "PFS": cp.Looks(at=[1]),
        "OS": cp.Looks(at=[1, 2]),
        "score": cp.Looks(at=[1]),
    }
    trial = on(
        [At.events("PFS", 200), At.events("OS", 330)],
        [PFS, OS, SCORE],
        n_enrolled=560,
        looks=looks,
        corr=0,
    )
    result = cp.simulate(trial, trials=2000)
    assert (abs(result.first_step - trial.powers) < 4 * result.first_step_se).all()
    assert abs(result.fwer - 0.025) < 4 * result.fwer_se
    rng = np.random.default_rng(1)
    hazards = math.log(2) / 16 * np.repeat([1, 0.72], 280)
    dates = np.sort(
        rng.uniform(0, 560 / 30, (4000, 560))
        + rng.exponential(1 / hazards, (4000, 560))
    )[:, 329]
    assert_allclose(
        result.dates.loc[2, ["5%", "median", "95%"]],
        np.quantile(dates, [0.05, 0.5, 0.95]),
        atol=0.25,
    )


def test_with_no_effect_the_events_come_sooner():
    trial = on([At.events("OS", 200), At.events("OS", 400)], OS, n_enrolled=600)
    duration = trial.stopping().expected["duration"]
    first, last = trial.analyses()["time"]
    assert duration["assumed"] == pytest.approx(
        last - trial.boundaries()["power"][0] * (last - first)
    )
    assert events_by(duration["none"], 15, 20, [math.log(2) / 16] * 2) == pytest.approx(
        400, abs=0.5
    )


def test_the_paragraph_says_what_sets_off_each_analysis():
    trial = on(
        [At.time(12), At.events("PFS", 400), At.fraction("OS", 0.9), At.follow_up(20)],
        rates={0: 10, 6: 35},
        n_enrolled=620,
    )
    text, times, deaths = (
        cp.protocol_paragraph(trial),
        trial.analyses()["time"],
        trial.analyses()["OS"],
    )
    for words in (
        "a rate of 10 per month at first, then 35 from 6 months, so recruitment is expected to last 22 months",
        "Analysis 1 is held 12 months after recruitment starts, with about 270 patients enrolled",
        f"Analysis 2 is held when PFS has 400 events, which is expected {times[2]:.4g} months after",
        f"Analysis 3 is held when OS has {math.ceil(0.9 * deaths[4])} events",
        "Analysis 4 is held 20 months after the last patient enters, which is expected 42 months after",
        "Every other date and count is what is expected",
    ):
        assert words in text


def test_patients_with_no_outcome_yet_are_pointed_out():
    assert (
        "only 540 of the 600 evaluable patients have an outcome"
        in cp.protocol_paragraph(on([At.follow_up(1)], SCORE, n_enrolled=600))
    )
    assert not on([At.follow_up(3)], SCORE, n_enrolled=600).notes


def test_the_power_curve_follows_the_calendar():
    line = cp.plot_power(on([At.follow_up(12)], OS)).lines[0]
    for total, power in line.get_xydata()[::8]:
        assert power == pytest.approx(
            on([At.follow_up(12)], OS, n_enrolled=round(total)).achieved_power
        )


def test_with_no_effect_a_bound_on_the_effect_meets_more_events():
    looks = cp.Looks(at=[1, 2], futility=cp.Futility(effect=[0.85]))
    trial = on([At.time(14), At.time(30)], OS, n_enrolled=500, looks=looks)
    z = -math.log(0.85) * math.sqrt(
        events_by(14, 15, 500 / 30, [math.log(2) / 16] * 2) / 4
    )
    assert trial.stopping().by_analysis["futility"][1] == pytest.approx(norm.cdf(z))


def timed(name, median, **changes):
    return cp.TimeToEvent(
        name,
        **{
            "hazard_ratio": 0.7,
            "median_control": median,
            "accrual": 18,
            "follow_up": 12,
        }
        | changes,
    )


@pytest.mark.parametrize(
    "entries, looks, words",
    [
        ([timed("A", 6), timed("B", 18)], None, None),
        ([timed("A", 6), timed("B", 18)], cp.Looks(times=[20, 30]), None),
        (
            [timed("A", 6), timed("B", 18)],
            cp.Looks([0.5, 1]),
            "analysis 1 is expected at different times",
        ),
        (
            [timed("A", 6, accrual=6, follow_up=24), timed("B", 18)],
            None,
            "recruitment lasts 6 for A but 18 for B",
        ),
        (
            [timed("A", 6, accrual_rates={0: 1, 6: 3}), timed("B", 18)],
            None,
            "recruited at different rates",
        ),
        (
            [timed("A", 6, follow_up=6), timed("B", 18)],
            None,
            "the one analysis is expected at different times",
        ),
        (
            [timed("A", 6), timed("B", 18)],
            [cp.Looks([0.3, 0.4, 1]), cp.Looks([0.8, None, 1])],
            "is expected before analysis 1",
        ),
        (
            [timed("A", 6), cp.Continuous("B", delta=1, sd=3)],
            [cp.Looks(times=[9, 30]), cp.Looks([0.8, 1])],
            "only 300 are in",
        ),
    ],
)
def test_timelines_that_disagree_say_so(entries, looks, words):
    trial = cp.design(entries, looks=looks, n_enrolled=600)
    for text in flat(trial), cp.protocol_paragraph(trial):
        assert ("the timelines disagree" in text) == (words is not None) and (
            words or ""
        ) in text


LOST = cp.TimeToEvent(
    "OS", hazard_ratio=0.72, median_control=16, loss=0.2, loss_time=12
)
REFUSALS = {
    r"by time 24 at most 480 patients can be enrolled, and they give a power of \d\d\.\d%": lambda: (
        on([At.time(24)], rates=20)
    ),
    r"however late the last analysis, 300 patients give a power of": lambda: on(
        [At.target_power()], OS, n_enrolled=300
    ),
    "last look comes too soon": lambda: on(
        [At.time(10), At.follow_up(12)], looks={"PFS": cp.Looks(at=[1])}
    ),
    r"can expect at most \d+\.\d events": lambda: on(
        [At.events("OS", 390)], LOST, n_enrolled=400
    ),
    "out of order: with 600 patients": lambda: on(
        [At.events("OS", 400), At.events("PFS", 400)], n_enrolled=600
    ),
    "out of order": lambda: on([At.events("OS", 500), At.follow_up(3)]),
    "must stay below that": lambda: on([At.events("OS", 600)], OS, n_enrolled=600),
    r"futility bounds of 'OS' stop 1\d\.\d% of the trials": lambda: on(
        [At.events("OS", 100), At.target_power()],
        OS,
        n_enrolled=900,
        looks=cp.Looks(at=[1, 2], futility=cp.Futility(z=[0.6])),
    ),
    "needs n_enrolled": lambda: on([At.events("OS", 400)]),
    "must come before that look": lambda: on([At.fraction("OS", 0.8)], n_enrolled=600),
    "only the last analysis": lambda: cp.Calendar(30, [At.target_power(), At.time(40)]),
    r"for 80%, give 0\.8": lambda: At.fraction("OS", 80),
    "must be one of 'PFS', 'OS'; got 'os'": lambda: on(
        [At.events("os", 400)], n_enrolled=600
    ),
    "needs a time-to-event endpoint": lambda: on(
        [At.events("score", 100)], SCORE, n_enrolled=600
    ),
    "must be an At": lambda: cp.Calendar(30, [12, 24]),
    "must be above 0": lambda: cp.Calendar({0: 10, 12: 0}, [At.time(24)]),
    "the calendar sets the recruitment": lambda: on([At.time(40)], timed("A", 6)),
    "for a design with a calendar, median_control alone": lambda: cp.design(OS),
    "assessed_at needs a calendar": lambda: cp.design(SCORE),
    r"in Looks\(at": lambda: on([At.time(20), At.time(40)], looks=cp.Looks([0.5, 1])),
    r"only in design\(calendar": lambda: cp.design(
        timed("A", 6), looks=cp.Looks(at=[1, 2])
    ),
    "but the calendar has 2": lambda: on(
        [At.time(20), At.time(40)], looks=cp.Looks(at=[1, 3])
    ),
    "must bring it more information": lambda: on(
        [At.time(30), At.time(40)],
        [SCORE, OS],
        looks=cp.Looks(at=[1, 2]),
        n_enrolled=600,
    ),
    "no hypothesis is tested at analysis 1": lambda: on(
        [At.time(20), At.time(40)], looks=cp.Looks(at=[2]), n_enrolled=600
    ),
    "one unit of time": lambda: cp.design(
        PFS, calendar=cp.Calendar(30, [At.time(4)], unit="years")
    ),
    "needs a design with a calendar": lambda: cp.design(timed("A", 6)).analyses(),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_events_set_off_a_solved_last_analysis_whichever_endpoint_comes_first():
    trial = on([At.target_power()], [SCORE, OS], n_enrolled=700, rule="equal_alpha")
    needed = 4 * ((norm.isf(0.0125) + norm.ppf(0.9)) / math.log(0.72)) ** 2
    assert f"held when OS has {math.ceil(needed)} events" in cp.protocol_paragraph(
        trial
    )
