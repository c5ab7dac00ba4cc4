"""A natural slip in the results must not give a win in silence."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import z_endpoints

import coprimary as cp

pytestmark = pytest.mark.filterwarnings("error")
POSITIVE = cp.Subgroup("positive", 0.6)


def words(result):
    return " ".join(str(result).split())


def doses(*arms, name="A", **options):
    return [
        cp.Continuous(name, delta=0.3, sd=1, test="z", arm=arm, **options)
        for arm in arms
    ]


NULLS = [
    (
        cp.TimeToEvent("x", hazard_ratio=0.3, p_event=0.01, superiority_margin=0.7),
        "a hazard ratio of 0.7 or more",
        "is below 0.7",
    ),
    (
        cp.Count("x", rate_control=1, rate_treatment=1, margin=1.25, better="lower"),
        "a rate ratio of 1.25 or more",
        "is below 1.25",
    ),
    (
        cp.Binary("x", p_control=0.8, p_treatment=0.8, margin=0.1, better="higher"),
        "a difference of -10 percentage points or less",
        "is above -10 percentage points",
    ),
    (
        cp.Continuous("x", delta=-5, sd=9, superiority_margin=2, unit="mmHg"),
        "of -2 mmHg or more",
        "is below -2 mmHg",
    ),
    (
        cp.LogNormal("x", mean_ratio=1, cv=0.3, lower_limit=0.8, upper_limit=1.25),
        "of 0.8 or less, or of 1.25 or more",
        "is between 0.8 and 1.25",
    ),
]


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("entry", "null", "good_side"), NULLS)
def test_a_null_that_is_not_the_ordinary_one_is_stated(
    entry, null, good_side, sides, command, tmp_path
):
    trial = cp.design([entry, *z_endpoints([0.3])], alpha=0.025 * sides, sides=sides)
    trial.save(design := tmp_path / "design.json")
    printed = command("template", tmp_path / "results.xlsx", "--design", design)[1]
    help_sheet = openpyxl.load_workbook(tmp_path / "results.xlsx")["Help"]
    verdict = trial.test([0.2, 0.2], favourable=[True, True])
    for text in verdict, printed, " ".join(row[0] for row in help_sheet.values):
        assert null in words(text) and good_side in words(text)
        assert ("p must be twice" in words(text)) == (sides == 2)
        assert "For E0" not in words(text)
    table = pd.read_csv(io.StringIO(command("template", "--design", design)[1]))
    assert null in table["null hypothesis"][0]
    assert trial.test(table.assign(p=1e-30, favourable="yes")).rejected.all()


def test_the_ordinary_null_needs_no_words():
    assert "must be" not in words(cp.design(z_endpoints([0.3, 0.4])).test([0.1, 0.1]))


def test_a_correlation_far_from_the_plan():
    trial = cp.design(doses("a", "b", "c"), procedure="parametric")
    p = [0.011, 0.5, 0.5]
    with pytest.warns(UserWarning, match="0.8, far from the 0.5.*above alpha"):
        slip = trial.test(p, corr=0.8)
    assert slip.rejected[0] and words(slip).startswith("corr gives A (a) and A (b)")
    with pytest.warns(UserWarning, match="loses power"):
        trial.test(p, corr=0.2)
    assert not trial.test(p, corr=0.53).rejected[0]


def survival(**options):
    entries = [
        cp.TimeToEvent("OS", hazard_ratio=ratio, p_event=0.6, population=population)
        for ratio, population in [(0.65, POSITIVE), (0.75, None)]
    ]
    return cp.design(entries, n_enrolled=900, rule="equal_alpha", **options)


@pytest.mark.parametrize("looks", [None, cp.Looks([0.7, 1])])
def test_a_subgroup_with_more_events_than_its_whole(looks):
    trial = survival(looks=looks)
    table = pd.DataFrame({"hypothesis": trial.names, "analysis": 1, "p": [0.001, 0.3]})
    with pytest.warns(UserWarning, match="341 events, but OS.*only 302") as caught:
        result = trial.test(table.assign(information=[341, 302]))
    assert "within the subgroup positive" in str(caught[0].message)
    assert "swapped" in words(result) and result.rejected[0]
    assert "swapped" not in words(trial.test(table.assign(information=[230, 370])))


def test_the_total_of_four_arms_is_not_one_comparisons():
    trial = cp.design(doses("a", "b", "c"), n_enrolled=1200, looks=cp.Looks([0.5, 1]))
    p = [[0.005], [0.4], [0.4]]
    assert not trial.test(p, information=[[300]] * 3, analysis=1).rejected.any()
    match = "makes it the last. Count only the patients in the arm a and the control"
    with pytest.warns(UserWarning, match=match):
        slip = trial.test(p, information=[[600]] * 3, analysis=1)
    assert slip.rejected[0] and "both arms" not in words(slip)


@pytest.fixture(scope="module")
def stopped_dose():
    """Dose a stops on its second endpoint, with a p-value on its first that just misses."""
    entries = doses("a", "b") + doses("a", "b", name="B")
    looks = cp.Looks([0.5, 1], spending="pocock", futility=cp.Futility(z=[0]))
    return cp.design(entries, looks=looks, n_enrolled=900)


@pytest.mark.parametrize(("last_p", "rests"), [(0.0055, True), (1e-5, False)])
def test_a_claim_that_rests_on_a_stopped_arm(stopped_dose, last_p, rests):
    # Pocock spending gives the first look 0.62 of the level: 0.0039 of a quarter, 0.0052 of a third.
    p = [[0.0045, None], [0.1, 1e-4], [0.9, None], [0.1, last_p]]
    result = stopped_dose.test(p, analysis=2)
    assert result.rejected_at.tolist() == [2, 2, 0, 2]
    assert "A (a) rests on an arm that has stopped: arm a has no result" in words(
        result
    )
    assert ("The claim for B (b) rests on that arm too" in words(result)) == rests
    assert "The power assumes that a stopped arm" in cp.protocol_paragraph(stopped_dose)


def test_an_arm_that_won_before_it_stopped_or_went_on_needs_no_such_note(stopped_dose):
    for first, third in ([1e-4, None], [0.9, None]), ([0.0045, 1e-4], [0.9, 0.5]):
        result = stopped_dose.test([first, [0.1, 1e-4], third, [0.1, 0.5]], analysis=2)
        assert result.rejected[0] and "rests on" not in words(result)


@pytest.mark.parametrize("sides", [1, 2])
def test_co_primaries_are_drawn_as_one_node(sides):
    entries = doses("a", "b") + doses("a", "b", name="B")
    trial = cp.design(
        entries, rule="all_must_win", corr=0.4, alpha=0.025 * sides, sides=sides
    )
    texts = [words(t.get_text()) for t in trial.graph.plot(alpha=trial.alpha).texts]
    assert {"A (a) + B (a)", "A (b) + B (b)"} <= set(texts) and "A (a)" not in texts
    assert texts.count(f"{0.0125 * sides:g}") == 2
    assert f"levels are {['one', 'two'][sides - 1]}-sided" in texts[-1]
    assert "stands in" in words(trial.graph)


def test_a_picture_says_what_its_numbers_are():
    graph = cp.design(z_endpoints([0.3, 0.4]), alpha=0.05, sides=2).graph
    for alpha, legend in [
        (0.05, "The levels are two-sided."),
        (0.025, "The levels are one-sided."),
        (None, "shares of a two-sided alpha of 0.05"),
        (0.1, "but the design has a two-sided alpha of 0.05"),
    ]:
        assert legend in graph.plot(alpha=alpha).get_title()


SAVED = cp.design(
    [cp.Continuous(name, delta=0.3, sd=1.0) for name in ("FEV₁", "B")], corr=0.3
).to_dict()


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, own in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(own, (*path, key))
    else:
        yield path, value


@pytest.mark.parametrize(("path", "value"), list(leaves(SAVED)), ids=str)
def test_no_edit_opens_in_silence(path, value):
    place = edited = json.loads(json.dumps(SAVED))
    for key in path[:-1]:
        place = place[key]
    if isinstance(value, bool) or value is None:
        place[path[-1]] = not value
    else:
        place[path[-1]] = value + "x" if isinstance(value, str) else value + 1e-9
    with pytest.raises((UserWarning, ValueError), match="edited|the dict"):
        cp.load_design(edited)


def test_the_verdict_of_an_edited_design_says_so(command, tmp_path):
    edited = SAVED | {"procedure": "simes"}
    with pytest.warns(UserWarning, match="edited after it was saved"):
        loaded = cp.load_design(edited)
    with pytest.warns(UserWarning, match="edited"):
        assert loaded.test([0.02, 0.024]).rejected.all()
    (path := tmp_path / "d.json").write_text(json.dumps(edited))
    status, out, _ = command("test", "--design", path, "--p", 0.02, 0.024)
    assert status == 0 and out.startswith("The design's file was edited")
    del edited["checksum"]
    assert "edited" not in words(cp.load_design(edited).test([0.02, 0.024]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_checksum_survives_another_layout(encoding, tmp_path):
    text = json.dumps(SAVED, indent="\t", sort_keys=True, ensure_ascii=False)
    # JavaScript writes a whole number with no point.
    text = text.replace("1.0,", "1,").replace("\n", "\r\n")
    (tmp_path / "d.json").write_bytes(text.encode(encoding))
    loaded = cp.load_design(tmp_path / "d.json")
    assert not loaded.is_edited and np.array_equal(loaded.alphas, SAVED["alphas"])
