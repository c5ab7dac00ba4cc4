"""The text for a protocol can be pasted as it is, and a report says each thing once."""

import html
import re
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pytest
from matplotlib.figure import Figure
from printed import printed_table, read_tables, repeated_sentences
from scipy.stats import norm

import coprimary as cp
from coprimary import At, Futility, Looks

PAIN = cp.Continuous("pain", delta=-0.8, sd=2.8, baseline_corr=0.5)
CURE = cp.Binary("cure", p_control=0.3, p_treatment=0.48)
MARKER = cp.Subgroup("marker", 0.7)
FUTILITY_ALONE = Looks([0.5, 1], efficacy=[False, True], futility=Futility(z=[0]))
DOSES = [
    entry
    for arm, delta, cured in [("low", -0.4, 0.45), ("high", -0.48, 0.54)]
    for entry in [
        cp.Continuous("glucose", delta=delta, sd=1.1, arm=arm),
        cp.Binary("target", p_control=0.3, p_treatment=cured, arm=arm, secondary=True),
    ]
]
SURVIVAL = [
    cp.TimeToEvent("OS", hazard_ratio=ratio, median_control=12, arm=arm)
    for arm, ratio in [("A", 0.72), ("B", 0.68)]
]
DESIGNS = {
    "ANCOVA": lambda: cp.design(
        [PAIN, CURE], corr=0.4, rule="conjunctive", dropout=0.1
    ),
    "futility alone": lambda: cp.design([PAIN, CURE], corr=-0.4, looks=FUTILITY_ALONE),
    "all must win": lambda: cp.design(
        [PAIN, CURE], corr=-0.4, rule="all_must_win", looks=FUTILITY_ALONE
    ),
    "Simes": lambda: cp.design(
        [PAIN, CURE], corr=0.2, procedure="simes", n_enrolled=401
    ),
    "doses": lambda: cp.design(
        DOSES, corr=-0.3, looks=Looks([0.5, 1], futility=Futility(z=[0]))
    ),
    "Dunnett": lambda: cp.design(
        [
            cp.Continuous("score", delta=delta, sd=1, arm=arm, population=population)
            for arm, delta in [("low", 0.3), ("high", 0.4)]
            for population in (MARKER, None)
        ],
        procedure="parametric",
    ),
    "calendar": lambda: cp.design(
        SURVIVAL,
        calendar=cp.Calendar(
            40, [At.events("OS (A)", 200), At.events("OS (A)", 450)], unit="months"
        ),
        looks=Looks(at=[1, 2], futility=Futility(effect=[1.0])),
        n_enrolled=900,
    ),
    "margin": lambda: cp.design(
        cp.Continuous("pain", delta=0, sd=2.8, margin=1, better="lower"),
        looks=FUTILITY_ALONE,
    ),
}
every_design = pytest.mark.parametrize("case", DESIGNS)


@cache
def trial(case):
    return DESIGNS[case]()


def text(case):
    return cp.protocol_paragraph(trial(case))


def summary(case):
    return " ".join(str(trial(case)).split())


@cache
def page(case):
    with TemporaryDirectory() as folder, patch.object(Figure, "savefig"):
        cp.write_report(trial(case), path := Path(folder, "report.html"))
        return html.unescape(path.read_text(encoding="utf-8"))


def prose(case):
    blocks = re.findall(r"<(p|caption|figcaption|li)\b.*?>(.*?)</\1>", page(case))
    return [re.sub("<.*?>", "", words) for _, words in blocks]


def table(case, words):
    return next(
        columns for caption, columns in read_tables(page(case)) if words in caption
    )


@every_design
def test_a_report_says_no_sentence_twice(case):
    assert repeated_sentences(prose(case)) == []


def test_the_report_gives_the_parts_their_headings():
    assert re.findall("<h3>(.*?)</h3>", page("doses")) == [
        "Sample size and power",
        "Assumptions",
        "Multiplicity",
        "Interim analyses",
        "Cautions",
    ]
    assert (
        "has one caution about this design" in page("doses")
        and len(trial("doses").notes) == 1
    )


def test_an_assumption_is_stated_once_for_all_the_doses():
    for words in (
        "standard deviation of 1.1",
        "30% on control",
        "t test is",
        "O'Brien-Fleming",
    ):
        assert text("doses").count(words) == 1
    assert (
        "a mean difference of -0.4 for glucose (low) and -0.48 for glucose (high)."
        in text("doses")
    )
    assert (
        "on treatment, a proportion of 45% for target (low) and 54% for target (high)."
        in text("doses")
    )


def test_an_assumption_that_differs_is_stated_for_each():
    entries = [
        cp.TimeToEvent(
            "OS",
            hazard_ratio=0.7,
            median_control=median,
            accrual=12,
            follow_up=9,
            unit="months",
            population=population,
        )
        for median, population in [(10, MARKER), (11, None)]
    ]
    words = cp.protocol_paragraph(cp.design(entries))
    assert "a median of 10 months for OS (marker) and 11 months for OS." in words
    assert (
        words.count("hazard ratio of 0.7")
        == words.count("recruitment over 12 months")
        == 1
    )


def test_a_long_design_stands_alone_in_short_paragraphs():
    entries = [cp.Continuous(f"item {i}", delta=0.3 + i / 500, sd=1) for i in range(40)]
    paragraphs = cp.protocol_paragraph(cp.design(entries)).split("\n\n")
    assert max(len(words.split()) for words in paragraphs) <= 130
    for entry in entries:
        assert re.search(
            rf"For {entry.name}, [^.]* {entry.delta:g} and", " ".join(paragraphs)
        )
        assert re.search(rf"\d for {entry.name}\b", " ".join(paragraphs))


def test_advice_is_in_the_summary_alone():
    assert "A committee may not accept" in summary("Dunnett")
    assert "below 0.0001" in text("Dunnett") and "committee" not in page("Dunnett")


@pytest.mark.parametrize("case", ["futility alone", "all must win", "margin"])
def test_a_look_for_futility_alone_has_no_efficacy_bounds(case):
    words = "efficacy bound|bounds for efficacy|stops? for efficacy|% for efficacy|Fleming|DeMets|spending|nominal|2013"
    for said in summary(case), re.sub("<pre>.*</pre>", "", page(case), flags=re.S):
        assert not re.search(words, said)
    assert "Only the last tests for efficacy" in text(case)


def test_no_effect_is_told_from_an_effect_on_the_margin():
    assert "If the treatment has no effect, the chance" in text("futility alone")
    # On the margin the statistic is standard normal, so half of the trials fall below z = 0.
    assert (
        "If each true effect lies on its margin, the chance of stopping early is 50.0% for futility"
        in text("margin")
    )
    assert "lies on its margin" in summary("margin")


def test_under_ancova_the_correlation_has_one_meaning():
    assert "after any adjustment for baseline" in text("ANCOVA")
    assert "as measured" not in summary("ANCOVA") + page("ANCOVA")


def test_benefits_that_go_together_are_mentioned_only_where_the_sign_could_mislead():
    alike = cp.design([CURE, cp.Continuous("walk", delta=1, sd=3)], corr=0.4)
    turned = trial("futility alone")
    assert "go together" in summary("futility alone")
    for result in (
        alike,
        alike.outcomes(),
        turned.outcomes(),
        cp.disjunctive([1, 1], corr=0.5),
    ):
        assert "together" not in str(result)


def test_every_correlation_of_a_parametric_test_is_given():
    part = np.sqrt(0.7)
    for name, others in {
        "low, marker": f"{part:.4g} with score (low), 0.5 with score (high, marker) and {part / 2:.4g} with score (high)",
        "low": f"{part / 2:.4g} with score (high, marker) and 0.5 with score (high)",
        "high, marker": f"{part:.4g} with score (high)",
    }.items():
        assert f"The correlation of score ({name}) is {others}." in text("Dunnett")


def test_an_analysis_that_waits_for_an_arm_has_a_date_if_that_arm_stops():
    date = trial("calendar").analyses()["time"][2]
    assert re.findall(
        r"If arm (\w) has stopped by then, analysis (\d) is held (\S+) months",
        text("calendar"),
    ) == [("A", "2", f"{date:.4g}")]
    assert "if arm A has stopped" in summary("calendar")


def test_a_count_is_one_figure_throughout():
    expected, bounds = (
        table("calendar", "information expected"),
        table("calendar", "The bounds"),
    )
    first, last = expected["analysis 1"][1], expected["analysis 2"][1]
    assert bounds["events"][-2:] == [first, last]
    assert f"an expected {first:g} and {last:g} events" in text("calendar")


def test_a_secondarys_power_is_one_figure_throughout():
    stated = re.search(
        r"is (\S+)% for target \(low\) and (\S+)% for target \(high\)", text("doses")
    )
    powers = pytest.approx([float(x) / 100 for x in stated.groups()], abs=1e-9)
    assert table("doses", "level of significance")["whole procedure"][1::2] == powers
    assert table("doses", "Each secondary")["100%"] == powers


def test_a_secondary_has_its_bounds_at_the_level_that_it_can_get():
    level = trial("doses").alphas[0]
    first = 2 * norm.sf(norm.isf(level / 2) / np.sqrt(0.5))
    printed = re.search(r"target \(low\) (\S+) 1 \d+ (\S+)", summary("doses")).groups()
    assert list(map(float, printed)) == pytest.approx([level, first], rel=1e-3)
    assert re.search(
        rf"{printed[1]} and \S+ for target \(low\) at a level of {printed[0]}",
        text("doses"),
    )


def test_a_lone_primary_has_one_power_though_the_whole_procedure_is_sampled():
    both = {
        "hazard_ratio": 0.85,
        "better": "lower",
        "rate_control": 0.02,
        "accrual": 2,
        "follow_up": 3,
    }
    entries = [
        cp.TimeToEvent("MACE", margin=1.3, **both),
        cp.TimeToEvent("MACE", secondary=True, **both),
    ]
    pair = cp.design(entries, looks=Looks([0.5, 1], futility=Futility(z=[0])))
    # No alpha can reach the primary, so the whole procedure adds nothing to its 90%.
    columns = printed_table(str(pair), "hypothesis")
    assert columns["whole procedure"][0] == columns["first-step power"][0] == 0.9
