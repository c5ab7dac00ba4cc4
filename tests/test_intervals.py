"""From estimates to a verdict, its intervals and its report."""

import itertools
import re
import warnings

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import graph_from, reference
from numpy.testing import assert_allclose
from scipy.stats import norm, t

import coprimary as cp
from coprimary.procedures import PROCEDURES, Bonferroni

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PAIN = cp.Continuous("pain", delta=-0.8, sd=2.8, unit="points")
CURE = cp.Binary("cure", p_control=0.3, p_treatment=0.48)
DEATH = cp.TimeToEvent("OS", hazard_ratio=0.72, p_event=0.7)
TRIAL = cp.design([PAIN, CURE, DEATH], corr=0)
TWO_SIDED = cp.design([PAIN, CURE, DEATH], alpha=0.05, sides=2)
GIVEN = {"estimate": [-0.7, 0.15, 0.85], "se": [0.22, 0.04, 0.1]}
STATISTICS = np.array([0.7 / 0.22, 0.15 / 0.04, -np.log(0.85) / 0.1])
TABLE = "hypothesis,estimate,se\npain,-0.7,0.22\ncure,0.15,0.04\nOS,0.85,0.1\n"
LOOKS = cp.Looks([0.5, 0.75, 1])
PFS = cp.TimeToEvent("PFS", hazard_ratio=0.7, events=400)
OS = cp.TimeToEvent("OS", hazard_ratio=0.72, events=400)
SURVIVAL = {"n_enrolled": 700, "alphas": [0.005, 0.02], "looks": LOOKS}
SEQUENTIAL = cp.design([PFS, OS], **SURVIVAL)


def from_text(tmp_path, text, trial=TRIAL):
    (tmp_path / "results.csv").write_text(text, encoding="utf-8")
    return trial.test(tmp_path / "results.csv")


def said(result):
    return " ".join(result.notes)


@pytest.mark.filterwarnings("ignore:The (standard error|design planned)")
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("case", reference("intervals")["cases"])
def test_the_reference_intervals(case, sides):
    entries, options = [], {}
    for i, spec in enumerate(case["hypotheses"]):
        shared = {"better": spec["better"], "margin": spec.get("margin")}
        if spec["type"] == "TimeToEvent":
            entries.append(
                cp.TimeToEvent(f"H{i + 1}", hazard_ratio=0.75, events=400, **shared)
            )
        else:
            delta = 0.3 if spec["better"] == "higher" else -0.3
            entries.append(cp.Continuous(f"H{i + 1}", delta=delta, sd=1.2, **shared))
    if "fractions" in case:
        options["looks"] = cp.Looks(case["fractions"])
    trial = cp.design(
        entries,
        graph=graph_from(case),
        n_enrolled=600,
        alpha=0.025 * sides,
        sides=sides,
        corr=0,
        **options,
    )
    given = {
        key: case[key]
        for key in ("estimate", "se", "df", "information", "analysis")
        if key in case
    }
    result = trial.test(**given)
    assert result.rejected.tolist() == case["rejected"]
    none = [
        np.inf if spec["better"] == "lower" else -np.inf for spec in case["hypotheses"]
    ]
    bounds = [
        own if bound is None else bound for bound, own in zip(case["bound"], none)
    ]
    assert_allclose(
        result.intervals[["lower", "upper", "bound"]].T,
        [case["lower"], case["upper"], bounds],
        atol=1e-5,
    )


def test_walds_p_values_with_their_sides():
    assert_allclose(TRIAL.test(**GIVEN).p, norm.sf(STATISTICS))
    assert_allclose(TWO_SIDED.test(**GIVEN, df=40).p, 2 * t.sf(STATISTICS, 40))
    some = TRIAL.test({"OS": 0.04}, **GIVEN, df={"pain": 30})
    assert_allclose(some.p, [t.sf(STATISTICS[0], 30), norm.sf(STATISTICS[1]), 0.04])
    assert "For pain and cure, a p-value that was not given is Wald's" in said(some)
    assert TRIAL.test([0.01] * 3).intervals is None


def test_a_significant_harm_is_no_win():
    harm = GIVEN | {"estimate": [0.7, 0.15, 0.85]}
    p = 2 * norm.sf(STATISTICS)
    for trial, more in (
        (TRIAL, {}),
        (TWO_SIDED, {}),
        (TWO_SIDED, {"p": p}),
    ):
        result = trial.test(**harm, **more)
        assert result.rejected.tolist() == [False, True, False]
        assert "assumed to favour" not in said(result)
    with pytest.warns(UserWarning, match="pain has won .* on the wrong side"):
        assert TRIAL.test(p / 2, **harm).rejected[0]


def test_an_interval_serves_for_a_standard_error():
    centre, half = (
        np.array([-0.7, 0.15, np.log(0.85)]),
        t.isf(0.025, 50) * np.array(GIVEN["se"]),
    )
    lower, upper = (
        [*ends[:2], np.exp(ends[2])] for ends in (centre - half, centre + half)
    )
    result = TRIAL.test(
        estimate=GIVEN["estimate"], lower_95=lower, upper_95=upper, df=50
    )
    assert_allclose(result.intervals[["lower", "upper"]].T, [lower, upper])
    assert_allclose(result.p, t.sf(STATISTICS, 50))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"se": [0, 0.04, 0.1]}, "For 'pain', se must be above 0"),
        ({"se": [0.2, 4, 0.1]}, "For 'cure', se must be a proportion"),
        ({"estimate": [-0.7, 15, 0.85]}, "for 15 percentage points, give 0.15"),
        (
            {"estimate": [-0.7, 0.15, -0.16]},
            "For 'OS', estimate must be a positive ratio",
        ),
        ({"estimate": [-0.7, 0.15, np.nan]}, "must be a finite number"),
        ({"estimate": {"pian": 1}}, "each name in estimate must be one of"),
        ({"estimate": None}, "se is given, but the estimate is missing"),
        ({"se": None}, "needs its standard error"),
        ({"se": [0.2, 0.04]}, "se must have 3 values"),
        ({"df": 0}, "df must be at least 1"),
        (
            {"lower_95": {"pain": 0.2}, "upper_95": {"pain": 1.2}},
            "must lie inside its interval",
        ),
        ({"estimate": None, "se": None}, "test needs the results"),
        ({"estimate": {"pain": -1}, "se": {"pain": 0.2}}, "no value for 'cure'"),
    ],
)
def test_a_slip_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        TRIAL.test(**GIVEN | change)


def test_what_looks_wrong_draws_a_warning():
    expected = 2.8 * np.sqrt(2 / TRIAL.n_control)
    with pytest.warns(UserWarning, match=f"pain is 2.8, far from the {expected:.3g}"):
        TRIAL.test(**GIVEN | {"se": [2.8, 0.04, 0.1]})
    with pytest.warns(UserWarning, match="OS at analysis 1 is 0.06, far from the 0.2 "):
        SEQUENTIAL.test(
            estimate=[0.8, 0.8], se=[0.14, 0.06], information=[200, 100], analysis=1
        )
    with pytest.warns(UserWarning, match="estimate of OS, 85, is far from the 0.72"):
        TRIAL.test(**GIVEN | {"estimate": [-0.7, 0.15, 85]})
    with pytest.warns(UserWarning, match="p-value of OS is 0.001, but .* give 0.0521"):
        assert "below 1*" in str(TRIAL.test({"OS": 0.001}, **GIVEN))
    TRIAL.test({"cure": 0.001}, **GIVEN | {"se": [0.22, 0.03, 0.1]})  # as "<0.001"
    small = cp.design(cp.Continuous("x", delta=1, sd=1))
    with pytest.warns(UserWarning, match="under 100 degrees of freedom for x"):
        small.test(estimate=1, se=0.3)
    small.test(estimate=1, se=0.3, df=44)
    doses = cp.design([cp.Continuous("x", delta=0.3, sd=1, arm=arm) for arm in "ab"])
    with pytest.warns(
        UserWarning, match="The same estimate was given for x .a. and x .b."
    ):
        doses.test(estimate={"x": 0.3}, se={"x": 0.1})


def test_a_bound_that_a_given_p_overrules_is_put_at_the_null_value():
    result = TRIAL.test({"OS": 0.03}, **GIVEN | {"estimate": [-0.7, 0.15, 0.81]})
    assert not result.rejected[2] and result.intervals["bound"]["OS"] == 1
    assert "at most 1*" in str(result) and "another verdict for OS" in said(result)
    assert "no claim for OS, although" in said(result)


def test_an_endpoint_that_is_tested_twice_has_one_bound():
    both = {"hazard_ratio": 0.85, "better": "lower", "p_event": 0.1}
    entries = [
        cp.TimeToEvent("MACE", margin=1.3, **both),
        cp.TimeToEvent("MACE", secondary=True, **both),
    ]
    trial = cp.design(entries)
    for estimate, wins in (1.2, 0), (0.9, 1), (0.7, 2):
        result = trial.test(estimate={"MACE": estimate}, se={"MACE": 0.13})
        assert result.rejected.sum() == wins
        assert_allclose(
            result.intervals["bound"], estimate * np.exp(norm.isf(0.025) * 0.13)
        )
    with pytest.raises(ValueError, match="need the same estimate"):
        trial.test(estimate=[0.9, 0.8], se=[0.13, 0.13])


def test_equivalence_has_the_larger_of_two_p_values_and_a_90_percent_interval():
    auc = cp.LogNormal(
        "AUC", mean_ratio=0.95, cv=0.25, lower_limit=0.8, upper_limit=1.25
    )
    result = cp.design(auc, alpha=0.05, layout=cp.Crossover()).test(
        estimate=1.1, se=0.06, df=36
    )
    assert_allclose(result.p, t.sf(np.log(1.25 / 1.1) / 0.06, 36))
    assert_allclose(result.intervals["upper"], 1.1 * np.exp(t.isf(0.05, 36) * 0.06))
    assert "bound" not in result.intervals and "90% interval" in said(result)
    assert "verdict of a trial with a test of equivalence" in said(result)


class Lenient(Bonferroni):
    name, title = "lenient", "a lenient test"


@pytest.mark.parametrize(
    "options",
    [
        {"procedure": "simes"},
        {"procedure": "lenient"},
        {"procedure": "hochberg", "rule": "equal_alpha"},
        {"rule": "all_must_win"},
    ],
)
def test_no_other_procedure_has_bonferronis_bounds(options, monkeypatch):
    monkeypatch.setitem(PROCEDURES, "lenient", Lenient())
    result = cp.design([PAIN, CURE, DEATH], corr=0, **options).test(**GIVEN)
    assert list(result.intervals) == ["estimate", "lower", "upper"]
    assert "No simultaneous bounds are given" in said(result)


def test_looking_back_takes_the_best_bound_and_a_futility_look_gives_none():
    given = {
        "estimate": [[1, 1], [0.68, 0.9]],
        "se": [[0.14, 0.115]] * 2,
        "analysis": 2,
    }
    z = LOOKS.boundaries(0.02)["z"].to_numpy()
    own = np.array([0.68, 0.9]) * np.exp(z[:2] * [0.14, 0.115])
    assert own[0] < own[1]
    for look_back, expected in (True, own[0]), (False, own[1]):
        result = cp.design([PFS, OS], **SURVIVAL, look_back=look_back).test(**given)
        assert result.intervals["bound"]["OS"] == pytest.approx(expected)
        assert "too hopeful" in said(result)
    looks = cp.Looks([0.5, 1], efficacy=[False, True], futility=cp.Futility(z=[0]))
    result = cp.design(CURE, looks=looks).test(estimate=[0.3], se=[0.08], analysis=1)
    assert result.intervals["bound"]["cure"] == -np.inf and "no bound for cure" in said(
        result
    )


def test_a_hypothesis_with_no_look_yet_and_a_look_that_was_not_held():
    trial = cp.design(
        [PFS, OS], **SURVIVAL | {"looks": [LOOKS, cp.Looks([None, 0.6, 1])]}
    )
    first = trial.test(estimate={"PFS": [0.8]}, se={"PFS": [0.14]}, analysis=1)
    assert first.intervals["estimate"].isna().tolist() == [False, True]
    assert first.conditional_power_at_trend[1] == first.conditional_power[1]
    assert len(first.plot().axes) == 1
    later = trial.test(estimate=[[0.8, None], [0.7]], se=[[0.14], [0.13]], analysis=2)
    p = norm.cdf(np.log([0.8, 0.7]) / [0.14, 0.13])
    assert_allclose(
        later.adjusted_p, trial.test([[p[0], None], [p[1]]], analysis=2).adjusted_p
    )


def test_conditional_power_at_the_trend_needs_only_the_p_value():
    looks, z = cp.Looks([0.6, 1]), 1.4
    final = looks.boundaries(0.025)["z"].iloc[-1]
    expected = norm.cdf((z / np.sqrt(0.6) - final) / np.sqrt(0.4))
    alone = cp.interim_test(cp.Graph.holm([1]), [[norm.sf(z)]], looks=looks)
    designed = cp.design(PAIN, alpha=0.05, sides=2, looks=looks)
    for result in alone, designed.test([[2 * norm.sf(z)]], [[True]]):
        assert_allclose(result.conditional_power_at_trend, expected, atol=1e-8)
        assert f"{np.floor(1000 * expected) / 10}% for" in str(result)
    assert (
        designed.test([[2 * norm.sf(z)]], [[False]]).conditional_power_at_trend < 1e-6
    )
    assert designed.test([[0.2, 0.2]]).conditional_power_at_trend is None


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.upper().replace(",", ";").replace(".", ","),
        TABLE.replace("-0.7", "−0.7 points").replace("0.15,0.04", "15%,4%"),
        TABLE.replace("se\n", "se,p,lower_95,df\n"),
    ],
)
def test_a_table_of_estimates(tmp_path, text):
    assert repr(from_text(tmp_path, text)) == repr(TRIAL.test(**GIVEN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.22", "-0.22", "se must be above 0"),
        ("0.22", "", "needs its standard error"),
        ("0.15", "15", "not a percentage"),
        ("0.85", "15%", "with no unit"),
        ("-0.7", "-0.7 mmHg", "with no unit"),
        ("0.85", "0.85 (0.7 to 1.03)", "not a finite number"),
    ],
)
def test_a_bad_estimate_is_refused_unless_the_table_has_every_p(
    tmp_path, old, new, message
):
    text = TABLE.replace(old, new)
    with pytest.raises(ValueError, match=message):
        from_text(tmp_path, text)
    text = "".join(
        f"{line},{p}\n"
        for line, p in zip(text.splitlines(), ["p", 0.001, 0.0001, 0.05])
    )
    with pytest.warns(UserWarning, match=f"estimates were not used.*{message}"):
        result = from_text(tmp_path, text)
    assert result.intervals is None and result.rejected.tolist() == [True, True, False]


def test_a_two_sided_table_with_every_p_keeps_its_verdict_unless_it_asks_for_directions():
    table = pd.DataFrame(
        {
            "hypothesis": TRIAL.names,
            "p": 2 * norm.sf(STATISTICS),
            **GIVEN | {"estimate": [0.7, 0.15, 0.85]},
        }
    )
    with pytest.warns(UserWarning, match="A harm is no win"):
        assert TWO_SIDED.test(table).rejected[0]
    assert not TWO_SIDED.test(table.assign(favourable=None)).rejected[0]
    assert not TWO_SIDED.test(table.assign(favourable=[None, "yes", "yes"])).rejected[0]


def test_the_command_from_the_template_to_the_report(command, tmp_path):
    TRIAL.save(saved := tmp_path / "design.json")
    expected = (0, f"{TRIAL.test(**GIVEN)}\n", "")
    command("template", path := tmp_path / "results.xlsx", "--design", saved)
    pd.read_excel(path).assign(**GIVEN).to_excel(path, index=False)
    report = tmp_path / "verdict.html"
    assert command("test", "--design", saved, path, "--report", report) == expected
    assert "from design.json and results.xlsx" in report.read_text("utf-8")
    flags = "--estimate -7e-1 15% 0.85 --se 0.22 0.04 0.1"
    assert command("test", "--design", saved, *flags.split()) == expected
    some = command(
        "test", "--design", saved, *f"{flags} --df 30 - - --p - - 0.04".split()
    )
    assert some[1] == f"{TRIAL.test({'OS': 0.04}, **GIVEN, df={'pain': 30})}\n"
    assert (
        "would overwrite"
        in command("test", "--design", saved, path, "--report", path)[2]
    )
    assert (
        "goes with --design" in command("test", "--alphas", 0.025, "--estimate", 1)[2]
    )


def test_the_forest_plot_has_an_axis_for_each_scale_and_marks_each_null():
    names = ["$a$ <b>", "PFS"]
    ratios = [
        cp.TimeToEvent(
            name, hazard_ratio=0.72, p_event=0.7, margin=margin, better="lower"
        )
        for name, margin in zip(names, [1.1, None])
    ]
    result = cp.design([PAIN, *ratios]).test(
        estimate=[-0.7, 0.8, 0.9], se=[0.22, 0.1, 0.1]
    )
    difference, ratio = result.plot().axes
    assert (difference.get_xscale(), ratio.get_xscale()) == ("linear", "log")
    assert [label.get_text() for label in ratio.get_yticklabels()] == names
    assert [each.get_segments()[0][0, 0] for each in ratio.collections] == [1.1, 1]
    assert_allclose(
        ratio.lines[0].get_xdata(), 0.8 * np.exp(norm.ppf([0.025, 0.975]) * 0.1)
    )
    with pytest.raises(ValueError, match="needs estimates"):
        TRIAL.test([0.01] * 3).plot()


def test_the_report_on_an_interim_analysis(tmp_path):
    result = SEQUENTIAL.test(estimate=[[0.55], [0.8]], se=[[0.14], [0.14]], analysis=1)
    cp.write_report(result, tmp_path / "verdict.docx")
    document = docx.Document(tmp_path / "verdict.docx")
    text = " ".join(each.text for each in document.paragraphs)
    assert "rejected for PFS. It is not rejected for OS." in text
    assert "The graph as it stands" in text and "Go on" in text
    assert all(text.count(sentence) == 1 for sentence in (*result.steps, *result.notes))
    assert len(document.inline_shapes) == 2
    bound = 0.8 * np.exp(LOOKS.boundaries(0.025)["z"].iloc[0] * 0.14)
    assert document.tables[1].rows[2].cells[-1].text == f"at most {bound:.3f}"
    with pytest.raises(ValueError, match="result of Design.test"):
        cp.write_report(TRIAL.graph.test([0.01] * 3), tmp_path / "other.html")


@pytest.mark.parametrize(
    "options", [{"procedure": "simes"}, {"rule": "all_must_win"}, {}]
)
def test_a_report_can_be_written_whatever_has_won(tmp_path, options):
    entries = [
        cp.Continuous(name, delta=0.3, sd=1, arm=arm) for name in "x<" for arm in "ab"
    ]
    trial = cp.design(entries, corr=0.3, **options)
    for first, second in itertools.combinations_with_replacement([0.4, 0], 2):
        with warnings.catch_warnings(action="ignore"):
            result = trial.test(estimate=[first, second] * 2, se=[0.1] * 4)
        cp.write_report(result, tmp_path / "verdict.html")
        page = (tmp_path / "verdict.html").read_text("utf-8")
        assert len(re.findall("<figure>", page)) == 2 and "&lt; (a)" in page


@pytest.mark.parametrize(
    ("cell", "words"),
    [("(0.3)", "(0.3)"), ("about 1", "about 1"), ("", "row 2.*missing")],
)
def test_an_estimate_that_cannot_be_read_is_named(saved, cell, words):
    trial = cp.design([cp.Continuous(name, delta=1, sd=3) for name in "AB"])
    with pytest.raises(ValueError, match=words):
        trial.test(saved(f"hypothesis,estimate,se\nA,{cell},0.3\nB,1,0.3\n"))


def test_a_row_with_no_p_beside_every_p_only_describes(saved):
    trial = cp.design([cp.Continuous(name, delta=1, sd=3) for name in "AB"])
    table = saved(
        "hypothesis,p,estimate,se\nA,0.0004,1,0.3\nB,0.5,0,0.3\nexploratory,,2,0.4\n"
    )
    assert trial.test(table).rejected.tolist() == [True, False]


def safety():
    both = {"hazard_ratio": 0.85, "better": "lower", "p_event": 0.1}
    return cp.design(
        [
            cp.TimeToEvent("MACE", margin=1.3, **both),
            cp.TimeToEvent("MACE", secondary=True, **both),
        ]
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("test", "estimate", "null"),
    [("superiority", 0.845, 1), ("non-inferiority", 1.1, 1.3)],
)
def test_neither_bound_of_a_pair_passes_a_null_value_that_stands(test, estimate, null):
    result = safety().test(
        {f"MACE ({test})": 0.026}, estimate={"MACE": estimate}, se={"MACE": 0.084}
    )
    assert result.intervals["bound"].tolist() == pytest.approx([null, null])
    assert str(result).count(f"at most {null}") == 2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pair_needs_its_estimate_only_once(saved):
    table = saved(
        "hypothesis,estimate,se\nMACE (non-inferiority),0.8,0.08\nMACE (superiority),,\n"
    )
    expected = norm.cdf(np.log([0.8 / 1.3, 0.8]) / 0.08)
    for result in safety().test(table), safety().test(estimate=[0.8], se=[0.08]):
        assert result.p == pytest.approx(expected)


def test_an_interval_that_would_conclude_otherwise_draws_a_warning():
    trial = cp.design(
        cp.Binary("cure", p_control=0.9, p_treatment=0.9, margin=0.1, better="higher")
    )
    # Newcombe's interval for 189 of 205 against 200 of 205.
    with pytest.warns(UserWarning, match="not centred.*another conclusion"):
        trial.test(estimate=-0.0537, lower_95=-0.1007, upper_95=-0.0106)


def test_a_harm_that_is_called_favourable_draws_a_warning_and_is_called_no_benefit():
    entries = [cp.Continuous(name, delta=1, sd=3, test="z") for name in "AB"]
    trial = cp.design(entries, rule="all_must_win", corr=0, alpha=0.05, sides=2)
    with pytest.warns(
        UserWarning, match="A is marked as favourable, but its estimate is not"
    ):
        result = trial.test(estimate=[-1, 1], se=[0.28, 0.28], favourable=[True, True])
    assert not result.rejected.any()
    assert "A is not significant in favour of treatment" in result.steps[-1]
