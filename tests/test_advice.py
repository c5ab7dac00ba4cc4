"""Following the advice of a refusal or a note leads to the trial that was meant."""

import json
import re

import openpyxl
import pytest
from helpers import ROOT

import coprimary as cp

INPUTS = ROOT / "tests" / "inputs"
SIZES = {
    case["args"][0]: case["n_total"]
    for case in json.loads((INPUTS / "cases.json").read_text())["cases"]
}


@pytest.fixture
def size(command):
    def run(*arguments):
        status, out, err = command("design", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)["n_total"]

    return run


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Visit", "Week 4", "Week 12"),
        ("Week", "4", "12"),
        ("Time point", "early", "late"),
        ("Assessment", "Day 28", "Day 84"),
    ],
)
def test_one_measure_at_two_visits_is_told_to_name_each(
    command, saved, size, header, first, second
):
    rows = f"Endpoint,{header},Difference,SD\nVMS,{first},-2,5\n{{}},{second},-2,5\n"
    _, _, err = command("design", saved(rows.format("VMS")))
    assert f"differ in {header!r}" in err and " arm" not in err
    name = re.search("such as '(.*)'", err)[1]
    assert size(saved(rows.format(f'"{name}"'))) == SIZES["two_visits.csv"]


def test_a_repeated_name_with_no_clue_is_told_of_visits_first(command, saved):
    _, _, err = command("design", saved("name,delta,sd\nVMS,-2,5\nVMS,-3,5\n"))
    assert err.index("its own name") < err.index("called arm")


@pytest.mark.parametrize(
    "header",
    [
        "Placebo,Low dose,High dose",
        "Placebo,10 mg,20 mg",
        "Placebo mean,Low mean,High mean",
        "Placebo,Treatment,Treatment",
        "Control,Active (low),Active (high)",
        "Placebo,Drug 10 mg,Drug 20 mg",
    ],
)
def test_doses_in_columns_are_told_to_be_rows(command, saved, size, header):
    status, _, err = command(
        "design", saved(f"Endpoint,{header},SD\nADAS-Cog,5.0,3.2,2.6,8\n")
    )
    assert status == 2 and all(
        "row for each" in line and "called arm" in line for line in err.splitlines()
    )
    control = header.split(",")[0]
    treated = re.sub("Placebo|Control", "treatment", control)
    rows = f"Endpoint,arm,{control},{treated},SD\nADAS-Cog,low,5.0,3.2,8\nADAS-Cog,high,5.0,2.6,8\n"
    assert size(saved(rows)) == SIZES["doses_across.csv"]


@pytest.mark.parametrize(
    "header",
    ["Difference low,Difference high", "Difference (week 4),Difference (week 12)"],
)
def test_effects_in_several_columns_are_told_to_be_rows(command, saved, header):
    status, _, err = command("design", saved(f"Endpoint,{header},SD\nVMS,-2,-3,5\n"))
    assert status == 2 and "row for each" in err


TWO = "Endpoint,Difference,SD\nwalk,25,70\nscore,5,16\n"


@pytest.mark.parametrize(
    "table",
    [
        TWO + "\nCorrelation,walk,score\nwalk,1,0.4\nscore,0.4,1\n",
        TWO + ",walk,score\nwalk,1,\nscore,0.4,1\n",
        TWO + "\nCorrelations\nwalk,1\nscore,0.4,1\n",
        "Endpoint,Difference,SD,,walk,score\nwalk,25,70,,1,0.4\nscore,5,16,,0.4,1\n",
    ],
)
def test_correlations_among_the_endpoints_get_one_error(command, saved, table):
    status, _, err = command("design", saved(table))
    assert status == 2 and err.count("error") == 1 and "--corr" in err


def test_a_footnote_on_correlations_hides_no_other_problem(command, saved):
    table = "name,arm,delta,sd\nA,low,1,3\nA,high,x,3\n\nCorrelations are from the pilot study\n"
    err = command("design", saved(table))[2]
    assert "row 3, column 'delta'" in err and "--corr" not in err


def test_correlations_moved_to_their_own_sheet_are_read(command, size, tmp_path):
    book = openpyxl.load_workbook(INPUTS / "correlation_below.xlsx")
    first, moved = book.active, book.create_sheet("Moved")
    for row in first.iter_rows(min_row=5, values_only=True):
        moved.append(row)
    first.delete_rows(5, 3)
    book.save(path := tmp_path / "trial.xlsx")
    assert size(path, "--corr-sheet", "Moved") == SIZES["correlation_below.xlsx"]
    assert command("design", path, "--corr-sheet", "Moved")[2] == ""


@pytest.mark.parametrize(
    ("name", "used", "flags"),
    [
        (
            "sheet_of_looks.xlsx",
            ["from 'Interim'", "no interim analysis (--looks)"],
            "--looks 0.5 0.75 1",
        ),
        (
            "study_design_sheet.xlsx",
            ["power 0.9 (--power)", "1:1 (--ratio)"],
            "--power 0.8 --ratio 2:1",
        ),
        ("placebo_first_ratio.csv", ["treatment:control 1:1 (--ratio)"], "--ratio 2:1"),
    ],
)
def test_what_was_not_used_is_followed_by_what_was(command, size, name, used, flags):
    last = command("design", INPUTS / name)[2].splitlines()[-1]
    assert all(words in last for words in used)
    assert size(INPUTS / name, *flags.split()) == SIZES[name]


def test_the_settings_are_those_of_the_design(command, saved):
    flags = "--alpha 0.05 --sides 2 --n-enrolled 300 --ratio 2 --dropout 0.1 --corr 0.3 --looks 0.5 1"
    err = command("design", saved(f"A draft\n{TWO}"), *flags.split())[2]
    assert err.endswith(
        "the settings used were two-sided alpha 0.05 (--alpha, --sides), 300 patients (--n-enrolled), the rule equal_power (--rule), "
        "treatment:control 2:1 (--ratio), dropout 0.1 (--dropout), the correlation given (--corr) and 2 analyses (--looks)\n"
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header",
    [
        "Difference vs placebo",
        "Difference (vs. placebo)",
        "Difference from placebo",
        "Mean difference versus control",
        "LS mean difference",
        "LSM difference",
        "LSMean diff",
        "Least-squares mean difference",
        "Least squares means difference vs placebo",
        "Difference in LS means",
        "Adjusted mean difference",
        "Adjusted difference",
        "Placebo-adjusted difference",
        "Placebo-corrected change from baseline",
        "Treatment difference compared with placebo",
        "LS mean difference at week 12",
        "ls_mean_difference",
        "Effect size (mean difference)",
        "Difference in adjusted means",
        "Placebo-subtracted LS mean change",
        "Difference to placebo",
        "Difference in mean change from baseline",
        "Estimated treatment difference",
        "LS mean treatment difference",
        "Difference in least-squares mean change",
    ],
)
def test_the_usual_names_of_a_difference_are_read(saved, header):
    table = saved(f'Endpoint,"{header}",SD\nWASO,-15,40\n')
    assert cp.read_endpoints(table) == [cp.Continuous("WASO", delta=-15, sd=40)]


@pytest.mark.parametrize(
    "header",
    [
        "Difference from baseline",
        "Difference (placebo vs active)",
        "Reduction vs placebo",
        "LS mean",
        "Adjusted SD",
        "Change vs baseline",
        "Effect size",
        "Percent change vs placebo",
    ],
)
def test_a_name_that_may_mean_something_else_is_still_refused(saved, header):
    with pytest.raises(ValueError):
        cp.read_endpoints(saved(f'Endpoint,"{header}",SD\nWASO,-15,40\n'))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "role",
    [
        "Secondary (key) 2",
        "Secondary 1",
        "Key secondary #2",
        "Secondary endpoint 3",
        "2nd secondary",
        "Secondary (1)",
        "secondary-1",
    ],
)
def test_a_numbered_secondary_is_a_secondary(saved, role):
    table = saved(f"name,role,delta,sd\nA,Primary 1,1,3\nB,{role},1,3\n")
    assert [entry.secondary for entry in cp.read_endpoints(table)] == [False, True]


def test_secondaries_that_are_numbered_against_their_rows_draw_a_warning(saved):
    table = saved(
        "name,role,delta,sd\nA,Primary,1,3\nB,Secondary 2,1,3\nC,Secondary 1,1,3\n"
    )
    with pytest.warns(UserWarning, match="row 4.*in the order of their rows"):
        cp.read_endpoints(table)


def test_a_name_in_a_refusal_is_never_reworded(command, saved):
    table = saved("name,hazard_ratio,median_control\nAt.time,0.7,12\n")
    err = command("design", table, "--recruitment", 30, "--analyses", "At.time=400")[2]
    assert "a last analysis At.time=400 needs --n-enrolled" in err


@pytest.mark.parametrize(
    ("header", "cell", "advice"),
    [
        ("Testing order", "1", "under role"),
        ("Rank", "1", "under role"),
        ("Correlation with primary", "0.4", "--corr"),
        ("Interim at", "50%", "call it looks"),
    ],
)
def test_a_column_that_belongs_elsewhere_is_told_where(
    command, saved, header, cell, advice
):
    status, _, err = command("design", saved(f"name,delta,sd,{header}\nA,1,3,{cell}\n"))
    assert status == 2 and advice in err


@pytest.mark.parametrize(
    "header",
    ["Difference (placebo - active)", "Mean reduction", "Improvement over placebo"],
)
def test_an_effect_whose_sign_is_in_doubt_is_told_which_way_round(
    command, saved, header
):
    status, _, err = command("design", saved(f"name,{header},sd\npain,0.8,2.4\n"))
    assert status == 2 and "treatment less control" in err


def test_a_column_called_order_is_said_not_to_set_it(command, saved):
    table = saved(
        "name,role,Order,delta,sd\nA,primary,1,1,3\nB,secondary,3,1,3\nC,secondary,2,1,3\n"
    )
    _, out, err = command("design", table)
    assert "does not set the order of testing" in out and "move its row up" in err


def test_co_primary_endpoints_are_told_of_their_rule(command, saved):
    table = saved("name,role,delta,sd\nA,Co-primary,1,3\nB,Co-primary,1,3\n")
    assert "the rule for that is all_must_win" in command("design", table)[1]


def test_a_sheet_of_correlations_is_named_when_they_are_missed(command, size, tmp_path):
    book = openpyxl.Workbook()
    for line in TWO.splitlines():
        book.active.append(line.split(","))
    book.create_sheet("Correlations").append(["walk", "score", 0.4])
    book.save(path := tmp_path / "trial.xlsx")
    status, _, err = command("design", path, "--rule", "all_must_win")
    assert status == 2 and "add --corr-sheet Correlations" in err
    assert size(path, "--rule", "all_must_win", "--corr-sheet", "Correlations") == size(
        path, "--rule", "all_must_win", "--corr", 0.4
    )
