"""Prose never decides, a flag wins over the file, and a doubt is always voiced.

The tables here are in the format of release 0.1.0, and each has its trial typed in Python beside it.
So whatever an earlier release read rightly among them is still read rightly.
"""

import csv
import json
import math
import warnings

import openpyxl
import pytest

import coprimary as cp

TRIALS = {
    "name,delta,sd\nPain,-0.8,2.8": cp.Continuous("Pain", delta=-0.8, sd=2.8),
    "name,type,p_control,p_treatment\nResponse,binary,0.3,0.45": cp.Binary(
        "Response", p_control=0.3, p_treatment=0.45
    ),
    "name,type,rate_control,rate_treatment\nFlares,count,1.4,1": cp.Count(
        "Flares", rate_control=1.4, rate_treatment=1
    ),
    "name,type,hazard_ratio,median_control,accrual,follow_up\nOS,survival,0.75,18,24,12": cp.TimeToEvent(
        "OS", hazard_ratio=0.75, median_control=18, accrual=24, follow_up=12
    ),
}
PAIN = next(iter(TRIALS))
SENTENCES = [
    "ALPHA 3 study",
    "POWER 2 trial",
    "ALPHA 3",
    "Powered at 80%",
    "Crossover trial 2026",
    "Phase 2 had 80% power",
    "Draft v2",
    "We assume 10% dropout, 80% power, 5% alpha",
    "Source: Smith et al., 2019, 120 patients",
    "Recruitment 2026 to 2028",
    "Follow-up 2 study",
    "Randomisation 2024",
    "Randomised 2:1",
    "Rates per 100 patient-years",
    "All figures in %",
    "Non-inferiority trial",
    "Median in months; accrual in years",
    "Dropout 10% per year",
    "Loss 5 patients",
    "Secondary endpoints",
    "Author,unknown",
    "Power,TBD",
    "Confidential",
    "Date,2026-03-04",
    "Randomisation,permuted blocks of 4",
]
# Directly below a table, one with a number may be an unfinished endpoint.
RECORDS = [
    "Events,380",
    "Interim analyses,1",
    "ICC,0.05",
    "Margin,0.5",
    "Beta,0.2",
]
NAMES = [
    "Polyps (removed)",
    "*Vitality",
    "SF-36: vitality",
    "# of attacks",
    "# tender joints",
    "Power",
    "Response (%)",
    "MI per 100 patient-years",
    "Sleep (secondary)",
    "Safety",
    "Source of pain",
    "a) Pain",
    "2019 ACR",
    "Change from baseline in pain at week 12",
    "Reference: pain",
]
NOTES = [
    "Responders (%)",
    "per 100 patient-years",
    "median in months; accrual in years",
    "secondary",
    "dropped",
    "paired t-test",
    "non-inferiority",
]
UNITS = [
    "points",
    "per year",
    "months",
    "days or months",
    "proportion",
    "events",
    "per patient",
    "log10",
    "n/a",
    "SD units",
    "x10^9/L",
    "0-100",
    "yes/no",
]
SHEETS = {
    "References": "Study,Year,N,Difference,SD\nA,2019,120,-0.9,2.7",
    "Sheet2": "Paper,Control,Treatment\nA,0.3,0.4",
    "Vitals": "id,HR,SBP\n1,72,120",
    "Pilot": "Endpoint,Control,Treatment,SD\nSleep,5,4,2",
    "Earlier": "Outcome,Year,HR\nDFS,2019,0.7",
    "Budget": "Name,Type,Cost\nSite,fixed,100",
    "History": "Version,Change\n1,Sized for 80% power",
    "Design": "Randomised 2:1 in phase 2\nAge,18,75",
    "Notes": "Power,0.8",
    "Results": "Endpoint,Difference,SD\nPain,-1.5,2.5",
    "Table 1": "Variable,Control,Treatment\nAge,54,55\nFemale,48%,51%",
}


@pytest.fixture
def read(tmp_path):
    """Return a table's endpoints and its warnings."""

    def read(text, **sheets):
        path = tmp_path / ("t.xlsx" if sheets else "t.csv")
        if sheets:
            book = openpyxl.Workbook()
            for title, lines in {"Trial": text, **sheets}.items():
                sheet = book.create_sheet(title)
                for row in csv.reader(lines.splitlines()):
                    sheet.append(row)
            book.save(path)
        else:
            path.write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            return cp.read_endpoints(path), " ".join(
                str(each.message) for each in caught
            )

    return read


@pytest.fixture
def sized(command, tmp_path):
    def sized(text, flags=""):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        status, out, err = command(
            "design", tmp_path / "t.csv", "--json", *flags.split()
        )
        assert status == 0, err
        return json.loads(out), err

    return sized


def assumptions(endpoints):
    return [
        {key: value for key, value in vars(each).items() if key not in ("name", "unit")}
        for each in endpoints
    ]


def with_column(table, header, cell):
    top, row = table.split("\n")
    return f"{top},{header}\n{row},{cell}"


@pytest.mark.parametrize("table", TRIALS)
def test_a_line_round_the_table_is_quoted_and_changes_nothing(read, table):
    for line in [*SENTENCES, *RECORDS]:
        for text in [
            f"{line}\n{table}",
            f"{table}\n\n{line}",
            *[f"{table}\n{line}"] * (line in SENTENCES),
        ]:
            endpoints, said = read(text)
            assert endpoints == [TRIALS[table]] and "to design" not in said, text
            assert f"{line.replace(', ', ',')}' was not used" in said.replace(
                ", ", ","
            ), text


@pytest.mark.parametrize("table", TRIALS)
def test_names_notes_units_and_other_sheets_change_nothing(read, table):
    expected = assumptions([TRIALS[table]])
    texts = [table.replace(f"\n{TRIALS[table].name},", f"\n{name},") for name in NAMES]
    texts += [with_column(table, "comment", note) for note in NOTES]
    texts += [with_column(table, "units", unit) for unit in UNITS]
    for text in texts:
        assert assumptions(read(text)[0]) == expected, text
    for title, lines in SHEETS.items():
        endpoints, said = read(table, **{title: lines})
        assert assumptions(endpoints) == expected and "to design" not in said, title


@pytest.mark.parametrize("note", NOTES[:3])
def test_a_note_that_names_a_unit_is_quoted(read, note):
    assert (
        f"{note!r} names a unit, which was not used"
        in read(with_column(PAIN, "notes", note))[1]
    )


def test_the_rest_of_a_line_of_settings_is_quoted(sized):
    saved, err = sized(f"alpha 0.01; powered at 80%\n{PAIN}")
    assert (saved["alpha"], saved["power"]) == (0.01, 0.9)
    assert "powered at 80%' was not used, but for its alpha" in err


TWO_SIDED = "Two-sided alpha,0.05"


@pytest.mark.parametrize(
    ("line", "flags", "options", "note"),
    [
        ("Power (each endpoint),80%", "", {"power": 0.8}, "Took power"),
        ("Dropout,10% (overall)", "", {"dropout": 0.1}, "Took dropout"),
        (
            "Allocation 2:1 (active:placebo)",
            "",
            {"layout": cp.Parallel(2)},
            "Took allocation",
        ),
        (
            "Allocation,2:1 in favour of active",
            "",
            {"layout": cp.Parallel(2)},
            "Took allocation",
        ),
        ("Power (%),0.8", "", {"power": 0.8}, "Took power"),
        ("Dropout (%),0.15", "", {"dropout": 0.0015}, "but 0.15 may be meant"),
        ("Allocation,2:1 (placebo:active)", "", {}, "was not used"),
        ("Power (overall),80%", "", {}, "was not used"),
        ("#alpha,0.05", "", {}, "was not used"),
        ("Power,0.8", "--power 0.85", {"power": 0.85}, "the flag was used"),
        (TWO_SIDED, "--alpha 0.025", {}, "one-sided unless"),
        (TWO_SIDED, "--alpha 0.05", {"alpha": 0.05, "sides": 2}, "Took sides"),
        (
            TWO_SIDED,
            "--alpha 0.01 --sides 2",
            {"alpha": 0.01, "sides": 2},
            "the flag was used",
        ),
        (TWO_SIDED, "--sides 1", {"alpha": 0.05}, "the flag was used"),
        (
            "Two-sided tests",
            "",
            {"alpha": 0.05, "sides": 2},
            "a two-sided 0.05 was used",
        ),
        (
            "Two-sided tests",
            "--alpha 0.01",
            {"alpha": 0.01, "sides": 2},
            "a two-sided 0.01 was used",
        ),
    ],
)
def test_settings_and_flags(sized, line, flags, options, note):
    saved, err = sized(f"{line}\n{PAIN}", flags)
    assert saved == cp.design(TRIALS[PAIN], **options).to_dict() and note in err


@pytest.mark.parametrize(
    ("flags", "alpha", "levels"),
    [
        ("--alpha 0.05", 0.05, [0.04, 0.01]),
        ("--alphas 0.005 0.02", 0.025, [0.005, 0.02]),
    ],
)
def test_a_flag_wins_over_a_column_of_levels(sized, flags, alpha, levels):
    saved, err = sized("name,delta,sd,alpha\na,1,3,0.02\nb,1,2,0.005", flags)
    assert (saved["alpha"], saved["alphas"]) == (
        alpha,
        levels,
    ) and "the flag was used" in err


def rates(control, treatment, **more):
    return [cp.Count("a", rate_control=control, rate_treatment=treatment, **more)]


def ratio(cv):
    return [cp.LogNormal("a", mean_ratio=1.2, cv=cv)]


def cv_of(log_sd):
    return math.sqrt(math.exp(log_sd**2) - 1)


def sleep(**role):
    return [
        cp.Continuous("a", delta=1, sd=2),
        cp.Continuous("b", delta=1, sd=8, **role),
    ]


DOUBTS = {
    "Control (%),Treatment (%)\na,0.30,0.45": (
        [cp.Binary("a", p_control=0.003, p_treatment=0.0045)],
        [cp.Binary("a", p_control=0.3, p_treatment=0.45)],
        "0.30 was read as 0.003",
    ),
    "GMR,CV (%)\na,1.2,0.25": (ratio(0.0025), ratio(0.25), "write '0.25%' in the cell"),
    "GMR,SD (log scale)\na,1.2,0.4": (
        ratio(cv_of(0.4)),
        ratio(cv_of(0.4 * math.log(10))),
        "base 10 may be meant",
    ),
    "rate_control,rate_treatment,unit\na,1.4,1,per 100 patient-years": (
        rates(0.014, 0.01),
        rates(1.4, 1),
        "1.4 was read as 0.014",
    ),
    "rate_control,rate_treatment,unit,Timepoint\na,0.4,0.3,per month,12 months": (
        rates(0.4, 0.3),
        rates(0.4, 0.3, follow_up=12),
        "'12 months' may be meant",
    ),
    "rate_control,rate_treatment,unit,Timepoint\na,0.4,0.3,per month,M12": (
        rates(0.4, 0.3),
        rates(0.4, 0.3, follow_up=12),
        "'M12' may be meant",
    ),
    "Priority,delta,sd\na,Primary,1,2\nb,Supportive,1,8": (
        sleep(),
        sleep(secondary=True),
        "'Supportive' was sized as a primary",
    ),
    "Role,delta,sd\na,Primary,1,2\nb,Supportive,1,8": (
        sleep(),
        sleep(secondary=True),
        "'Supportive' was sized as a primary",
    ),
}


@pytest.mark.parametrize("text", DOUBTS)
def test_a_doubt_is_voiced_with_the_other_size(sized, read, text):
    kept, other, words = DOUBTS[text]
    saved, err = sized(f"name,{text}")
    assert saved["n_total"] == cp.design(kept).n_total
    assert f"would need {cp.design(other).n_total} evaluable patients" in err
    assert words in err and words in read(f"name,{text}")[1]


def test_a_long_name_with_exponents_is_no_sentence(read):
    endpoints, said = read(f"{PAIN}\nChange in the viral load,1e-3,4e-2")
    assert (endpoints[1].delta, endpoints[1].sd, said) == (0.001, 0.04, "")


def test_a_wide_sd_of_logarithms(read):
    (endpoint,), said = read("name,GMR,SD of log10 titre\na,2,0.9")
    assert endpoint.cv == pytest.approx(cv_of(0.9 * math.log(10))) and not said
    with pytest.raises(ValueError, match="too large for an SD of logarithms"):
        read("name,GMR,SD of log10 titre\na,2,90")


def test_shares_that_may_be_medians(read):
    endpoints, said = read(
        "name,type,Control,Treatment,Accrual,Follow-up\na,survival,0.70,0.78,3,3"
    )
    assert endpoints[0].median_control == 0.7
    assert "0.7 was read as a median time" in said
    endpoints, said = read("name,Control,Treatment,Accrual\na,70%,78%,3")
    assert endpoints[0].p_control == 0.7 and "it may give survival" in said


def test_a_json_file_of_many_keys_and_a_very_long_cell(tmp_path, read):
    pairs = ",".join(f'"k{i}":1' for i in [*range(70_000), 69_999])
    (tmp_path / "d.json").write_text(f"{{{pairs}}}")
    with pytest.raises(ValueError, match="'k69999' is repeated"):
        cp.load_design(tmp_path / "d.json")
    with pytest.raises(ValueError, match="row 2: a cell is longer than"):
        read(with_column(PAIN, "notes", "x" * 200_000))


def test_an_empty_weight_is_reported_with_its_place(command, tmp_path):
    (tmp_path / "t.csv").write_text("name,delta,sd\na,1,3\nb,1,3")
    (tmp_path / "g.csv").write_text("name,weight,a,b\na,0.5,0,1\nb,,1,0")
    status, _, err = command(
        "design", tmp_path / "t.csv", "--graph", tmp_path / "g.csv"
    )
    assert status == 2 and "row 3, column 'weight': the weight is empty" in err


def test_a_pilot_never_stands_in_for_a_sheet_with_an_unknown_column(read):
    real = "Endpoint,Expected benefit,SD\nPain,-0.8,2.8"
    with pytest.raises(ValueError, match="'Expected benefit': unknown column"):
        read(real, Pilot="name,delta,sd\nPain,-1.5,2.5")
    assert (
        "'Pain' may be an endpoint"
        in read(real, Sheet2="name,delta,sd\nPain,-1.5,2.5")[1]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{PAIN}\n\nAge range,18,75", "'Age range' was taken as an endpoint"),
        (
            "Outcome,Cohen's d\nStrength,0.4\nPower,0.5",
            "'Power' was taken as a setting",
        ),
        (f"{PAIN}\nPower,80%,Alpha,0.01", "pass alpha=0.01 to design"),
        (
            "name,type,Control,Treatment,Accrual,Follow-up\na,survival,70,78,3,3",
            "70 was read as a median",
        ),
        ("name,rate_control,rate_treatment\nAttacks per month,0.4,0.3", "names a unit"),
        (
            "name,rate_control,rate_treatment,notes\na,0.4,0.3,monthly rate",
            "names a unit",
        ),
    ],
)
def test_what_could_be_something_else_is_reported(read, text, words):
    assert words in read(text)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{PAIN}\nEvents,380", "only a note, leave an empty row"),
        (
            "name,type,Control,Treatment,Unit,Accrual,Follow-up\na,survival,70,78,%,3,3",
            "in per cent, so they are not medians",
        ),
        ("name,GMR,SD\na,1.2,0.4", "give a cv, or head this column 'SD .ln.'"),
        (
            "name,Control survival at 3 years,HR,Accrual,Follow-up\na,70,0.7,3,3",
            "such as 70%; got '70'",
        ),
    ],
)
def test_a_refusal_has_one_cause_and_says_what_to_do(read, text, words):
    with pytest.raises(ValueError, match=words) as refusal:
        read(text)
    assert len(str(refusal.value).splitlines()) == 1


THREE_YEARS = cp.TimeToEvent(
    "a",
    hazard_ratio=0.7,
    median_control=3 * math.log(2) / -math.log(0.7),
    accrual=2,
    follow_up=3,
)
FORMS = {
    "GMR,SD (log base 10)\na,1.2,0.4": ratio(cv_of(0.4 * math.log(10))),
    "GMR,SD (log₁₀)\na,1.2,0.4": ratio(cv_of(0.4 * math.log(10))),
    "GMR,SD (log),Unit\na,1.2,0.4,log10": ratio(cv_of(0.4 * math.log(10))),
    "GMR,SD (ln),Unit\na,1.2,0.4,log10": ratio(cv_of(0.4)),
    "GMR,sdlog\na,1.2,0.4": ratio(cv_of(0.4)),
    "GMR,SD of logs\na,1.2,0.4": ratio(cv_of(0.4)),
    "Mean difference (SD)\na,-0.8 (2.8)": [TRIALS[PAIN]],
    "type,delta,sd\na,#N/A,-0.8,2.8": [TRIALS[PAIN]],
    "type,Control survival at 28 days,Treatment survival at 28 days\na,binary,70%,80%": [
        cp.Binary("a", p_control=0.7, p_treatment=0.8)
    ],
    "HR,Control 3-year RFS rate,Accrual (years),Follow-up (years)\na,0.7,70%,2,3": [
        THREE_YEARS
    ],
    "HR,Control survival,Landmark (years),Accrual (years),Follow-up (years)\na,0.7,70%,3,2,3": [
        THREE_YEARS
    ],
}


@pytest.mark.parametrize("text", FORMS)
def test_ordinary_forms(read, text):
    assert assumptions(read(f"name,{text}")[0]) == [
        pytest.approx(each) for each in assumptions(FORMS[text])
    ]


def test_a_population_called_primary_is_no_role(read):
    endpoints, said = read(
        "name,Population,Share,delta,sd\na,all,,1,3\na,primary,60%,1.2,3"
    )
    assert endpoints[1].population == cp.Subgroup("primary", 0.6) and not said


def test_a_double_spaced_table_has_no_stray_row(read):
    assert read("name,delta,sd\n\na,1,3\n\nb,1,2")[1] == ""


@pytest.mark.parametrize("flag", ["--accrual", "--follow-up"])
def test_a_mistyped_flag_over_a_rows_own_time_is_refused(command, tmp_path, flag):
    (tmp_path / "t.csv").write_text(list(TRIALS)[-1])
    status, _, err = command("design", tmp_path / "t.csv", flag, "abc")
    assert status == 2 and f"{flag}: 'abc' is not a finite number" in err
