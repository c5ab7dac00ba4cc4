"""Other true effects, assurance, and the warning that a split is fragile."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import mixed_endpoints, reference
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy.stats import nct, norm, t

import coprimary as cp
from coprimary import At
from coprimary.report.scenarios import scenario_table

LOOKS = cp.Looks([0.5, 1], futility=cp.Futility(z=[0.3]))
SURVIVAL = [
    cp.TimeToEvent("PFS", hazard_ratio=0.68, p_event=0.7),
    cp.TimeToEvent("OS", hazard_ratio=0.72, p_event=0.55),
]
TRIAL = cp.design(SURVIVAL, corr=0.5)


def chances(result):
    return np.array([*result.marginal, result.all, result.any])


@pytest.mark.parametrize("case", reference("what_if")["cases"])
def test_the_chances_are_those_simulated_in_r(case):
    entries = [
        cp.Continuous(f"E{i}", delta=effect, sd=1, test="z")
        if kind == "Continuous"
        else cp.TimeToEvent(f"E{i}", hazard_ratio=effect, events=350)
        for i, (kind, effect) in enumerate(zip(case["types"], case["assumed"]))
    ]
    looks = cp.Looks(case["fractions"]) if len(case["fractions"]) > 1 else None
    trial = cp.design(
        entries, n_enrolled=600, alphas=case["alphas"], corr=case["corr"], looks=looks
    )
    if "effects" in case:
        result = trial.outcomes(effects=dict(zip(trial.names, case["effects"])))
    else:
        result = cp.assurance(
            trial,
            dict(zip(trial.names, case["priors"])),
            effect_corr=case["effect_corr"],
        )
    assert_allclose(
        chances(result),
        [*case["marginal"], case["all"], case["any"]],
        rtol=0,
        atol=2e-3,
    )


@pytest.mark.parametrize(
    "timing",
    [
        {"p_event": 0.6},
        {"p_control": 0.6},
        {"median_control": 12, "accrual": 12, "follow_up": 6},
    ],
)
@pytest.mark.parametrize("ratio", [0.6, 1, 1.11])
def test_the_events_stay_and_a_harm_is_no_success(timing, ratio):
    trial = cp.design(cp.TimeToEvent("OS", hazard_ratio=0.8, **timing))
    root_information = (norm.isf(0.025) + norm.ppf(trial.achieved_power)) / -math.log(
        0.8
    )
    result = trial.outcomes(effects={"OS": ratio})
    assert result.all == pytest.approx(
        norm.cdf(-math.log(ratio) * root_information - norm.isf(0.025))
    )
    assert result.fwer == pytest.approx(result.all * (ratio >= 1))


def test_a_constant_ratio_takes_the_place_of_a_delay():
    timeline = {"median_control": 12, "accrual": 12}
    delayed = cp.design(
        cp.TimeToEvent("OS", hazard_ratio={0: 1, 3: 0.6}, events=400, **timeline),
        n_enrolled=600,
    )
    constant = cp.TimeToEvent(
        "OS", hazard_ratio=0.75, events=400, formula="direct", **timeline
    )
    expected = cp.design(constant, n_enrolled=600).achieved_power
    assert delayed.outcomes(effects={"OS": 0.75}).all == pytest.approx(expected)
    assert cp.what_if(delayed)["all"][0] == pytest.approx(delayed.achieved_power)


@pytest.mark.parametrize("looks", [None, LOOKS])
def test_proportions_and_counts_agree_with_simulation(looks):
    entries = [
        entry
        for arm in ("low", "high")
        for entry in (
            cp.Binary("cure", p_control=0.1, p_treatment=0.22, arm=arm),
            cp.Count(
                "flares", rate_control=2, rate_treatment=1.4, dispersion=0.6, arm=arm
            ),
        )
    ]
    trial = cp.design(entries, corr=-0.2, looks=looks)
    effects = {"cure": 0.08, "flares (low)": 1.05, "flares (high)": 0.78}
    simulated = cp.simulate(trial, effects=effects, trials=6000)
    assert_allclose(
        chances(simulated), chances(trial.outcomes(effects=effects)), atol=0.025
    )


def test_equivalence_fails_on_either_side():
    auc = cp.LogNormal(
        "AUC", mean_ratio=0.95, cv=0.25, lower_limit=0.8, upper_limit=1.25
    )
    trial = cp.design(auc, alpha=0.05)
    powers = cp.what_if(trial, {"AUC": [0.8, 1 / 0.95, 1.25]})["all"]
    assert_allclose(powers, [0.05, trial.achieved_power, 0.05], atol=1e-3)
    with pytest.raises(ValueError, match="equivalence"):
        cp.assurance(trial, {"AUC": (0.9, 1.1)})


def test_stopping_follows_the_given_effects_on_a_calendar():
    entry = cp.TimeToEvent("OS", hazard_ratio=0.7, median_control=12)
    options = {
        "calendar": cp.Calendar(30, [At.events("OS", 170), At.events("OS", 340)]),
        "looks": cp.Looks(at=[1, 2], futility=cp.Futility(z=[0.5])),
        "n_enrolled": 500,
    }
    given = cp.design(entry, **options).stopping(effects={"OS": 0.85})
    designed = cp.design(replace(entry, hazard_ratio=0.85), **options).stopping()
    assert given.by_analysis["effects"].tolist() == ["given", "none"]
    assert_allclose(
        given.by_analysis.iloc[:, 1:], designed.by_analysis.iloc[:, 1:], atol=1e-9
    )
    assert_allclose(given.expected, designed.expected)


def test_a_simulation_keeps_its_date_and_says_so():
    entry = cp.TimeToEvent(
        "OS", hazard_ratio=0.4, median_control=30, accrual=6, follow_up=6
    )
    trial = cp.design(entry)
    simulated = cp.simulate(trial, effects={"OS": 0.7})
    on_that_date = cp.design(
        replace(entry, hazard_ratio=0.7), n_enrolled=trial.n_total
    ).achieved_power
    assert simulated.all == pytest.approx(on_that_date, abs=0.015)
    assert any("keep their dates" in note for note in simulated.notes)


def test_the_standard_scenarios_scale_as_effect_sensitivity_does():
    trial = cp.design(
        [*SURVIVAL, cp.Continuous("pain", delta=1, sd=4, secondary=True)], corr=0.3
    )
    table = cp.what_if(trial).set_index("scenario")
    scaled = cp.effect_sensitivity(trial, scales=[0, 0.8]).set_index(
        ["endpoint", "scale"]
    )
    assert len(table) == 6
    for name in "PFS", "OS":
        for words, scale in ("at its null value", 0), ("a fifth smaller", 0.8):
            row = table.loc[f"{name} {words}", [f"power {name}", "all_primaries"]]
            assert_allclose(row, scaled.loc[(name, scale), ["marginal", "all"]])
    assert_allclose(
        table.iloc[-1][["effect PFS", "effect OS"]], np.array([0.68, 0.72]) ** 0.8
    )
    assert (table["all"] < table["all_primaries"]).all()


def test_sizes_are_those_of_the_same_question_and_say_where_there_is_none():
    table = cp.what_if(TRIAL, {"PFS": [0.6, 0.7], "OS": [0.8, 1.1]}, sizes=True)
    again = cp.design(
        [replace(e, hazard_ratio=x) for e, x in zip(SURVIVAL, (0.7, 0.8))]
    )
    assert table["n_total"].isna().tolist() == [False, True, False, True]
    assert (
        table["n_total"][2] == again.n_total and "No size would do" in table["note"][1]
    )


def averaged_by_hand(trial, priors, rho, nodes=14):
    """Average `outcomes` over two correlated priors for differences, by Gauss and Hermite's rule."""
    x, weights = hermegauss(nodes)
    ends = np.array(list(priors.values()))
    centres, sds = ends.mean(axis=1), np.diff(ends)[:, 0] / (2 * norm.isf(0.025))
    total = 0
    for (i, j), weight in np.ndenumerate(
        np.outer(weights, weights) / weights.sum() ** 2
    ):
        if weight > 1e-6:
            effects = centres + sds * [x[i], rho * x[i] + math.sqrt(1 - rho**2) * x[j]]
            total += weight * chances(
                trial.outcomes(
                    effects=dict(zip(priors, np.maximum(effects, -0.049))),
                    tolerance=2e-3,
                )
            )
    return total


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"looks": LOOKS},
        {"procedure": "simes"},
        {"rule": "all_must_win", "looks": cp.Looks([0.6, 1])},
    ],
    ids=str,
)
def test_assurance_is_the_average_of_outcomes_for_proportions(options):
    entries = [
        cp.Binary("A", p_control=0.05, p_treatment=0.14),
        cp.Binary("B", p_control=0.4, p_treatment=0.55),
    ]
    trial, priors = (
        cp.design(entries, corr=0.1, **options),
        {"A": (0.01, 0.17), "B": (0.03, 0.25)},
    )
    assert_allclose(
        chances(cp.assurance(trial, priors, effect_corr=0.6)),
        averaged_by_hand(trial, priors, 0.6, 30 if not options else 20),
        atol=3e-3,
    )


def test_a_bare_name_is_one_draw_and_the_benefits_go_together():
    doses = cp.design(
        [cp.Continuous("A", delta=-3, sd=10, arm=arm) for arm in ("low", "high")]
    )
    one = cp.assurance(doses, {"A": (-5, -1)})
    each = dict.fromkeys(doses.names, (-5, -1))
    assert_allclose(chances(one), chances(cp.assurance(doses, each, effect_corr=1)))
    opposed = cp.design(
        [cp.Continuous("A", delta=-3, sd=10), cp.Continuous("B", delta=3, sd=10)],
        corr=0,
    )
    every = [
        cp.assurance(opposed, {"A": (-5, -1), "B": (1, 5)}, effect_corr=rho).all
        for rho in (0, 0.9)
    ]
    assert every[1] > every[0] + 0.02


def test_a_prior_with_no_width_is_the_outcome_there():
    trial = cp.design(mixed_endpoints(), corr=0.1)
    assert_allclose(
        chances(cp.assurance(trial, {"death": (0.8, 0.8)})),
        chances(trial.outcomes(effects={"death": 0.8})),
    )


CURE = cp.design(cp.Binary("cure", p_control=0.3, p_treatment=0.45))
SLIPS = {
    "each name in effects": lambda: TRIAL.outcomes(effects={"os": 0.8}),
    "where 1 is no effect": lambda: TRIAL.outcomes(effects={"OS": 0}),
    "a mapping from": lambda: cp.what_if(TRIAL, [0.7, 0.8]),
    "between -0.3 and 0.7": lambda: CURE.outcomes(effects={"cure": 15}),
    "impossible effects": lambda: cp.assurance(CURE, {"cure": (-0.3, 0.5)}),
    "lower end first": lambda: cp.assurance(TRIAL, {"OS": (0.9, 0.6)}),
    "two ends": lambda: cp.assurance(TRIAL, {"OS": 0.7}),
    "needs effect_corr": lambda: cp.assurance(
        TRIAL, {"OS": (0.6, 0.9), "PFS": (0.6, 0.9)}
    ),
    "effect_corr": lambda: cp.assurance(
        TRIAL, {"OS": (0.6, 0.9), "PFS": (0.6, 0.9)}, effect_corr=50
    ),
    "what_if needs corr": lambda: cp.what_if(cp.design(SURVIVAL)),
    "at least two values": lambda: cp.plot_what_if(TRIAL, {"OS": [0.7]}),
    "sizes=True cannot": lambda: cp.what_if(
        cp.design(cp.TimeToEvent("A", hazard_ratio=0.7, events=300), n_enrolled=500),
        sizes=True,
    ),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        SLIPS[message]()


def test_a_plot_is_in_the_endpoints_own_units():
    trial = cp.design(
        [cp.Continuous("$BP$", delta=-5, sd=12, unit="mmHg"), SURVIVAL[1]], corr=0.2
    )
    effects = {"$BP$": [-2, -5, 0]}
    ax = cp.plot_what_if(trial, effects)
    assert (
        ax.get_xlabel() == "True difference for $BP$, in mmHg"
        and not ax.xaxis.label.get_parse_math()
    )
    assert_allclose(
        ax.lines[0].get_ydata(), cp.what_if(trial, effects)["power $BP$"][[1, 0, 2]]
    )
    grid = cp.plot_what_if(trial, {"OS": [0.72, 1], **effects})
    assert (
        grid.texts[0].get_text() == f"{trial.outcomes().all:.0%}"
        and "boxed" in grid.get_title()
    )


def test_the_commands_give_the_same(command, tmp_path):
    path, picture = tmp_path / "design.json", tmp_path / "map.png"
    TRIAL.save(path)
    status, out, _ = command(
        "what-if",
        path,
        "--effect",
        "OS=0.8",
        1,
        "--effect",
        "PFS",
        0.7,
        0.9,
        "--sizes",
        "--plot",
        picture,
    )
    assert (
        status == 0
        and f"{TRIAL.outcomes(effects={'OS': 0.8, 'PFS': 0.9}).all:.3f}" in out
    )
    assert "No size would do" in out and picture.read_bytes().startswith(b"\x89PNG")
    assert "OS a fifth smaller" in command("what-if", path)[1]
    assert command("assurance", path, "--prior", "OS", 0.6, 0.9)[1].strip() == str(
        cp.assurance(TRIAL, {"OS": (0.6, 0.9)})
    )
    assert (
        "those given for OS"
        in command("simulate", path, "--trials", 100, "--effect", "OS", 1)[1]
    )
    assert (
        "repeat --effect"
        in command("what-if", path, "--effect", "OS", 0.8, "PFS", 0.7)[2]
    )


def t_power(effect, level, n):
    return nct.sf(t.isf(level, 2 * n - 2), 2 * n - 2, effect * math.sqrt(n / 2))


@pytest.mark.parametrize(
    "effects, arms", [((0.3, 0.42), ("low", "high")), ((0.3, 0.56), (None, None))]
)
def test_a_fragile_split_names_a_floor_and_what_it_buys(effects, arms):
    entries = [
        cp.Continuous("A" if arm else name, delta=x, sd=1, arm=arm)
        for name, x, arm in zip("AB", effects, arms)
    ]
    trial = cp.design(entries)
    said = r"is (\d+\.\d)%\. Giving min_alpha=([\d.]+) would make that (\d+\.\d)%, for (\d+) more"
    before, floor, after, extra = map(
        float, re.search(said, " ".join(str(trial).split())).groups()
    )
    safer = cp.design(entries, min_alpha=floor)
    assert extra == safer.n_total - trial.n_total <= 0.03 * trial.n_total
    for stated, each in (before, trial), (after, safer):
        assert (
            stated
            == math.floor(
                1000 * t_power(0.8 * effects[1], each.alphas[1], each.n_control)
            )
            / 10
        )
    assert after > before + 10 and "fragile" not in str(safer) + cp.protocol_paragraph(
        trial
    )
    given = " ".join(str(cp.design(entries, n_enrolled=trial.n_total)).split())
    floor = float(re.search(r"min_alpha=([\d.]+)", given)[1])
    left = cp.design(entries, n_enrolled=trial.n_total, min_alpha=floor).achieved_power
    assert f"lowest power of {math.floor(1000 * left) / 10}%" in given


@pytest.mark.parametrize("ratio", [1, 1.15, 1.3])
def test_a_sound_split_draws_no_such_sentence(ratio):
    assert "fragile" not in str(
        cp.design(
            [
                cp.Continuous("A", delta=0.3, sd=1),
                cp.Continuous("B", delta=0.3 * ratio, sd=1),
            ]
        )
    )


def test_the_report_sets_each_scenario_beside_the_same_patients_split_equally(tmp_path):
    equal = cp.design(SURVIVAL, rule="equal_alpha", corr=0.5, n_enrolled=TRIAL.n_total)
    own, other = cp.what_if(TRIAL), cp.what_if(equal)
    columns = scenario_table(TRIAL).columns
    assert list(columns["all win"]) == [
        f"{a:.{2 + (a < 0.1)}f} ({b:.{2 + (b < 0.1)}f})"
        for a, b in zip(own["all"], other["all"])
    ]
    assert (
        columns["lowest power"][1]
        == f"{own['power OS'][1]:.2f} ({other['power OS'][1]:.2f})"
    )
    cp.write_report(TRIAL, tmp_path / "report.html")
    assert "PFS at its null value" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_what_a_reader_could_miss_is_said():
    part = replace(SURVIVAL[1], hazard_ratio=0.6, population=cp.Subgroup("part", 0.5))
    nested = cp.design([part, SURVIVAL[1]], n_enrolled=700)
    table = cp.what_if(nested, {"OS": [1]}, sizes=True)
    for said in (
        table.attrs["note"],
        *(
            " ".join(each.notes)
            for each in (
                nested.outcomes(effects={"OS": 1}),
                cp.assurance(nested, {"OS": (0.7, 1)}),
            )
        ),
    ):
        assert "stays as assumed for OS (part)" in said
    assert "target power of 90%" in table.attrs["note"]
    assert (
        "stays" not in cp.what_if(nested, {"OS": [1], "OS (part)": [1]}).attrs["note"]
    )
    for prior, is_far in ((0.35, 0.55), True), ((0, 0.2), False):
        assert (
            "far outside" in " ".join(cp.assurance(CURE, {"cure": prior}).notes)
        ) == is_far


def test_a_secondary_that_fails_leaves_the_size_alone():
    safety = cp.Continuous(
        "QT", delta=0, sd=8, lower_limit=-5, upper_limit=5, secondary=True
    )
    trial = cp.design([SURVIVAL[1], safety], corr=0)
    assert cp.what_if(trial, {"QT": [6]}, sizes=True)["n_total"][0] == trial.n_total
