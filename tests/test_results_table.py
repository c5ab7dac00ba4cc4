"""The table of results, from its template to the verdict."""

import io

import openpyxl
import pandas as pd
import pytest
from helpers import z_endpoints

import coprimary as cp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TRIAL = cp.design(
    [
        cp.TimeToEvent("PFS", hazard_ratio=0.68, events=380),
        cp.TimeToEvent("OS", hazard_ratio=0.72, events=400),
    ],
    n_enrolled=640,
    alphas=[0.005, 0.02],
    looks=[cp.Looks([None, 0.8, 1]), cp.Looks([0.4, 0.6, 0.8, 1])],
)
TABLE = """hypothesis,analysis,information,p
OS,1,150,0.2
PFS,2,298,0.006
OS,2,,not held
PFS,3,385,0.0011
OS,3,316,0.008
OS,4,,
"""
EXPECTED = repr(
    TRIAL.test(
        [[0.006, 0.0011], [0.2, None, 0.008]],
        information=[[298, 385], [150, None, 316]],
        analysis=3,
    )
)
FRAME = pd.read_csv(io.StringIO(TABLE))


def verdict(tmp_path, text, trial=TRIAL):
    (tmp_path / "results.csv").write_text(text, encoding="utf-8")
    return trial.test(tmp_path / "results.csv")


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.upper(),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace("\n", "\r\n"),
        f"\ufeffAn invented trial\n\n{TABLE}\nCut-off in March\n",
        TABLE.replace(",,not held", ",Not held,"),
        TABLE.replace("0.2", "20%").replace("150", "150 events"),
        FRAME.iloc[::-1, ::-1].to_csv(index=False),
        FRAME.to_csv(na_rep="NA"),
    ],
)
def test_any_case_order_or_dialect(tmp_path, text):
    assert repr(verdict(tmp_path, text)) == EXPECTED


def test_a_dataframe():
    for frame in FRAME, FRAME.set_index(["hypothesis", "analysis"]):
        assert repr(TRIAL.test(frame)) == EXPECTED
    with pytest.warns(UserWarning, match="and not 'date'"):
        assert repr(TRIAL.test(FRAME.assign(date="March"))) == EXPECTED
    with pytest.raises(ValueError, match="latest results are for analysis 3"):
        TRIAL.test(FRAME, analysis=4)
    with pytest.raises(ValueError, match="information is one of its columns"):
        TRIAL.test(FRAME, information=[[1], [1]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("OS,2,,not held\n", "", "no result for 'OS' at analysis 2"),
        ("OS,2,,not held", "OS,2,,", "no result for 'OS' at analysis 2"),
        ("PFS,3,385,0.0011\n", "", "'PFS' was due a look at analysis 2 and 3"),
        (",,not held", ",250,not held", "row 4: a look that was not held has neither"),
        ("316,0.008", "316,", "row 6: the p-value is missing"),
        ("316,0.008", ",0.008", "row 6: the information is missing"),
        ("316,0.008", "316,0,008", "row 6, column 5: '008' has no header"),
        ("316,0.008", "316,0.000", "p must be above 0"),
        ("316,0.008", "316,8", "at most 1"),
        ("316", "79%", "a number of events"),
        ("316", "600 patients", "a number of events"),
        ("OS,3,316,0.008", "OS;3;316;0.008", "row 6: .* all in one cell"),
        ("OS,3,316,0.008", "OS 3 316 0.008", "row 6: .* all in one cell"),
        ("not held", "not hled", "row 4: the p-value is missing"),
        ("OS,3", "OS,final", "the analysis must be its number"),
        ("150", "0.4", "looks like fractions"),
        ("OS,3", "OS,1", "'OS' has a row for analysis 1 already"),
        ("OS,3", "OS,", "the analysis must be its number"),
        ("OS,3", "DFS,3", "must be one of .'PFS', 'OS'.; got 'DFS'"),
        ("PFS,2", "PFS,1", "not at analysis 1. A look that was not planned"),
        ("OS,4,,", "OS,5,420,0.01", "not at analysis 5. A look that was not planned"),
        ("information", "events", "no column called information"),
        ("information,p", "information,p,P", "the column p is repeated"),
    ],
)
def test_a_slip_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        verdict(tmp_path, TABLE.replace(old, new))


def test_a_final_result_typed_into_the_first_row_draws_a_remark(tmp_path):
    result = verdict(tmp_path, "hypothesis,analysis,information,p\nOS,1,390,0.019")
    assert "390 events, far from the plan (160 events)" in result.notes[0]


def test_no_row_is_due_after_a_look_that_was_the_last(tmp_path):
    early = TABLE.replace("PFS,3,385,0.0011\n", "").replace("298", "381")
    assert "PFS at analysis 2 reached the planned" in verdict(tmp_path, early).notes[1]


def test_one_analysis_and_the_direction_of_each_result(tmp_path):
    trial = cp.design(z_endpoints([0.3, 0.3]), alpha=0.05, sides=2)
    table = "Hypothesis,P,Favorable\nE1,0.04,yes\nE0,0.001,{}\n"
    assert verdict(tmp_path, table.format("TRUE"), trial).rejected.all()
    assert not verdict(tmp_path, table.format("no"), trial).rejected.any()
    with pytest.raises(ValueError, match="row 3: favourable is missing"):
        verdict(tmp_path, table.format(""), trial)
    with pytest.raises(
        ValueError, match="'E0' was due a look at analysis 1, but has no entry"
    ):
        verdict(tmp_path, "hypothesis,p\nE1,0.04\n", trial)
    with pytest.raises(ValueError, match="'Favourble' says yes or no"):
        verdict(tmp_path, table.format("no").replace("Favorable", "Favourble"), trial)
    silent = verdict(tmp_path, "hypothesis,p\nE1,0.04\nE0,0.001\n", trial)
    assert "assumed to favour" in silent.notes[-1]


def test_from_the_template_to_the_verdict(command, tmp_path):
    saved, results = tmp_path / "design.json", tmp_path / "results.xlsx"
    TRIAL.save(saved)
    status, out, _ = command("template", results, "--design", saved)
    assert status == 0 and "the events for PFS and OS" in " ".join(out.split())
    assert "no results yet" in command("test", "--design", saved, results)[2]
    book = openpyxl.load_workbook(results)
    rows = list(book["Results"].iter_rows(min_row=2))
    assert [(row[0].value, row[1].value) for row in rows] == list(
        zip(FRAME["hypothesis"], FRAME["analysis"])
    )
    for row, line in zip(rows, TABLE.splitlines()[1:]):
        for cell, text in zip(row[2:], line.split(",")[2:]):
            cell.value = float(text) if text[:1].isdigit() else text or None
    book.save(results)
    assert command("test", "--design", saved, results) == (0, f"{EXPECTED}\n", "")
    flags = "--analysis 3 --p 0.006 0.0011 --p 0.2 - 0.008 --information 298 385 --information 150 - 316"
    assert command("test", "--design", saved, *flags.split())[1] == f"{EXPECTED}\n"
    assert command("test", "--design", saved, results, "--p", 0.1, 0.1)[0] == 2
    assert "exists already" in command("template", results, "--design", saved)[2]


def test_names_stay_text_in_a_template(command, tmp_path):
    names = ["=1+1", "-ve, 痛み"]
    trial = cp.design([cp.Continuous(name, delta=1, sd=3) for name in names])
    trial.save(saved := tmp_path / "design.json")
    command("template", tmp_path / "r.xlsx", "--design", saved)
    column = openpyxl.load_workbook(tmp_path / "r.xlsx")["Results"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in column] == [
        (n, "s") for n in names
    ]
    text = command("template", "--design", saved)[1]
    assert "\n'=1+1," in text
    filled = text.replace(",1,,", ",1,,0.01")
    assert verdict(tmp_path, filled, trial).rejected.all()
