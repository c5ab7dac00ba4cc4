"""A control's rate or chance of an event, Yates's correction, and a level with no target."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2_contingency, norm

import coprimary as cp

Z = norm.ppf(0.975), norm.ppf(0.9)
TIMES = {"hazard_ratio": 0.8, "accrual": 2, "follow_up": 3}


@pytest.mark.parametrize("rates", [0.02, {0: 0.05, 1: 0.02}])
def test_a_rate_is_the_median_that_it_implies(rates):
    medians = (
        {t: math.log(2) / r for t, r in rates.items()}
        if isinstance(rates, dict)
        else math.log(2) / rates
    )
    by_rate = cp.design(cp.TimeToEvent("A", rate_control=rates, unit="years", **TIMES))
    by_median = cp.design(cp.TimeToEvent("A", median_control=medians, **TIMES))
    assert by_rate.n_unrounded == pytest.approx(by_median.n_unrounded, rel=1e-12)
    assert "a hazard per year of 0.0" in cp.protocol_paragraph(by_rate)


@pytest.mark.parametrize("ratio", [1, 2])
def test_the_treated_chance_follows_by_proportional_hazards(ratio):
    trial = cp.design(
        cp.TimeToEvent("A", hazard_ratio=0.8, p_control=0.22), layout=cp.Parallel(ratio)
    )
    events = (sum(Z) / math.log(0.8)) ** 2 * (1 + ratio) ** 2 / ratio
    assert trial.n_unrounded == pytest.approx(events / (0.22 + ratio * (1 - 0.78**0.8)))
    assert (
        "22% of patients on control and an implied chance of an event of 18% on treatment"
        in cp.protocol_paragraph(trial)
    )


@pytest.mark.parametrize(
    "columns, cells, said",
    [
        ("rate_control,accrual,follow_up", "0.02,2,3", ""),
        (
            "Control event rate (per 100 patient-years),accrual (years),follow_up (years)",
            "2,2,3",
            "",
        ),
        ("Control annual event rate,accrual (years),follow_up (years)", "2%,2,3", ""),
        ("rate_control,accrual,follow_up,unit", "2% per year,24 months,3,years", ""),
        (
            "rate_control (per year),accrual,follow_up",
            "0.02,2,3",
            "taken to be in years",
        ),
        (
            "rate_control,accrual (years),follow_up (years)",
            "0.02,2,3",
            "taken to be per year",
        ),
    ],
)
def test_a_table_gives_a_rate(columns, cells, said, command, saved):
    status, out, err = command("design", saved(f"name,HR,{columns}\nA,0.8,{cells}\n"))
    expected = cp.design(cp.TimeToEvent("A", rate_control=0.02, **TIMES))
    assert status == 0 and f"{expected.n_total} in all" in out
    assert said in err if said else not err


@pytest.mark.parametrize(
    "columns, cells, flags, said",
    [
        (
            "rate_control (per year),accrual (months),follow_up (months)",
            "0.02,24,36",
            [],
            "one unit",
        ),
        (
            "rate_control (per year)",
            "0.02",
            ["--accrual", "24 months", "--follow-up", "36 months"],
            "one unit",
        ),
        (
            "rate_control (per year)",
            "0.02",
            [
                "--recruitment",
                300,
                "--analyses",
                "follow-up=36",
                "--time-unit",
                "months",
            ],
            "one unit of time",
        ),
        ("rate_control,accrual,follow_up", "22%,2,3", [], "give p_control"),
        (
            "rate_control,median_control,accrual,follow_up",
            "0.02,30,2,3",
            [],
            "give either",
        ),
    ],
)
def test_a_rate_in_another_unit_is_refused(columns, cells, flags, said, command, saved):
    status, _, err = command(
        "design", saved(f"name,HR,{columns}\nA,0.8,{cells}\n"), *flags
    )
    assert status != 0 and said in err


CORRECTED = cp.Binary("A", p_control=0.3, p_treatment=0.45, test="corrected")


@pytest.mark.parametrize("ratio", [1, 2, 0.5])
def test_the_corrected_size_is_that_of_fleiss_tytun_and_ury(ratio):
    pooled = (0.3 + ratio * 0.45) / (1 + ratio)
    spreads = (1 + ratio) * pooled * (1 - pooled), ratio * 0.3 * 0.7 + 0.45 * 0.55
    m = np.dot(Z, np.sqrt(spreads)) ** 2 / (ratio * 0.15**2)
    expected = m / 4 * (1 + math.sqrt(1 + 2 * (ratio + 1) / (m * ratio * 0.15))) ** 2
    assert cp.design(CORRECTED, layout=cp.Parallel(ratio)).n_unrounded == pytest.approx(
        expected
    )


def power_of_scipys_test(n):
    chances = np.outer(*(binom.pmf(range(n + 1), n, p) for p in (0.3, 0.6)))
    return sum(
        chances[c, t]
        for c, t in np.argwhere(chances > 1e-6)
        if t > c and chi2_contingency([[c, n - c], [t, n - t]]).pvalue <= 0.05
    )


def test_the_corrected_power_is_close_to_that_of_scipys_test():
    entry, sizes = replace(CORRECTED, p_treatment=0.6), range(56, 68)
    # The exact power is a sawtooth in the size, which the formula smooths.
    stated = [cp.design(entry, n_enrolled=2 * n).achieved_power for n in sizes]
    assert np.mean(stated) == pytest.approx(
        np.mean(list(map(power_of_scipys_test, sizes))), abs=0.01
    )
    trial = cp.design(entry)
    n = trial.n_control
    assert cp.simulate(trial, trials=20_000).first_step[0] == pytest.approx(
        power_of_scipys_test(n), abs=0.007
    )
    just = n * (0.3 + cp.detectable_effects(trial)["significant"].iloc[0])
    assert chi2_contingency(
        [[0.3 * n, 0.7 * n], [just, n - just]]
    ).pvalue == pytest.approx(0.05)


@pytest.mark.parametrize(
    "word, test", [("Corrected", "corrected"), ("chi-squared test", None), ("z", None)]
)
def test_a_table_names_the_test_of_a_proportion(word, test, saved):
    table = saved(f"name,p_control,p_treatment,test\nA,0.3,0.45,{word}\n")
    assert cp.read_endpoints(table) == [replace(CORRECTED, test=test)]


SURVIVAL = [
    cp.TimeToEvent("PFS", hazard_ratio=0.7, p_event=0.7),
    cp.TimeToEvent("OS", hazard_ratio=0.72, p_event=0.55),
]
RESPONSE = cp.Binary("response", p_control=0.3, p_treatment=0.36)
NO_TARGET = {"alphas": {"response": 0.001}, "power": [0.9, 0.9, None]}


@pytest.mark.parametrize("looks", [None, cp.Looks([0.6, 1])])
@pytest.mark.parametrize("rule", ["equal_power", "equal_alpha"])
def test_a_hypothesis_with_no_target_only_takes_its_level(rule, looks):
    trial = cp.design([*SURVIVAL, RESPONSE], **NO_TARGET, rule=rule, looks=looks)
    others = cp.design(SURVIVAL, alpha=0.024, rule=rule, looks=looks)
    assert trial.n_total == others.n_total and trial.events == others.events
    assert_allclose(trial.alphas, [*others.alphas, 0.001])
    assert trial.achieved_power == pytest.approx(others.achieved_power)
    assert (
        trial.n_equal_alpha
        == cp.design(SURVIVAL, alpha=0.025 * 2 / 3, looks=looks).n_equal_alpha
    )
    assert "90% for each of PFS and OS to be" in str(trial).replace("at least ", "")
    if rule == "equal_power":
        assert f"needs {others.n_equal_alpha} evaluable" in " ".join(str(trial).split())
    assert list(cp.detectable_effects(trial).index) == ["PFS", "OS"]


def test_it_still_gates_the_secondaries():
    secondary = cp.Continuous("score", delta=1, sd=3, secondary=True)
    trial = cp.design([*SURVIVAL, RESPONSE, secondary], **NO_TARGET)
    assert trial.test([1e-4, 1e-4, 0.03, 1e-4]).rejected.tolist() == [
        True,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    "cells, flags",
    [
        ([""] * 3, ["--power", 0.9, 0.9, "none"]),
        (["90%", "90%", "None"], []),
        (["90%", "90%", "none"], ["--power", 0.9, 0.9, "none"]),
    ],
)
def test_the_command_takes_no_target(cells, flags, command, saved, tmp_path):
    table = saved(
        "name,hazard_ratio,p_event,p_control,p_treatment,power\n"
        "PFS,0.7,0.7,,,{}\nOS,0.72,0.55,,,{}\nresponse,,,0.3,0.36,{}\n".format(*cells)
    )
    report = ["--report", tmp_path / "report.html"]
    status, out, _ = command(
        "design", "--json", *report, "--alphas", "response=0.001", *flags, table
    )
    trial = cp.design([*SURVIVAL, RESPONSE], **NO_TARGET)
    assert status == 0 and cp.load_design(json.loads(out)).to_dict() == trial.to_dict()


SLIPS = {
    "no margin or limits": lambda: replace(CORRECTED, margin=0.1, better="higher"),
    "not supported with looks": lambda: cp.design(CORRECTED, looks=cp.Looks([0.5, 1])),
    "test must be": lambda: replace(CORRECTED, test="fisher"),
    "needs a fixed level above 0": lambda: cp.design(
        [*SURVIVAL, RESPONSE], power=NO_TARGET["power"]
    ),
    "cannot go without a target": lambda: cp.design(
        [*SURVIVAL, RESPONSE], **NO_TARGET, rule="conjunctive", corr=0
    ),
    "beta spending needs a target": lambda: cp.design(
        [*SURVIVAL, RESPONSE],
        **NO_TARGET,
        looks=cp.Looks([0.5, 1], futility=cp.Futility(spending="pocock")),
    ),
    "nothing to size": lambda: cp.design(RESPONSE, alphas=[0.025], power=[None]),
    "give either p_event or p_control": lambda: cp.TimeToEvent(
        "A", p_control=0.2, **TIMES
    ),
    "same p_control": lambda: cp.design(
        [
            cp.TimeToEvent("A", hazard_ratio=0.7, p_control=p, arm=str(p))
            for p in (0.2, 0.3)
        ]
    ),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        SLIPS[message]()


@pytest.mark.parametrize("column", ["rate_control", "p_control"])
def test_an_empty_hazard_ratio_is_not_taken_for_another_type(column, saved):
    with pytest.raises(ValueError, match="column 'HR': a value is missing"):
        cp.read_endpoints(saved(f"name,HR,{column},better\nA,,0.02,lower\n"))


def test_a_yearly_rate_is_refused_beside_an_analysis_in_months(command, saved):
    table = saved("name,HR,rate_control\nA,0.8,2% per year\n")
    assert (
        "one unit"
        in command("design", table, "--recruitment", 5000, "--analyses", "month=60")[2]
    )
    assert (
        command("design", table, "--recruitment", 5000, "--analyses", "year=5")[0] == 0
    )
