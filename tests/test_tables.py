"""Tables as people write them. Each must give the trial that is typed cleanly beside it."""

import io
import json
import re
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest
from helpers import ROOT
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

import coprimary as cp
from coprimary.endpoints import ENDPOINT_TYPES
from coprimary.files.headers import header_of
from coprimary.files.meanings import (
    ABOUT_THE_ROW,
    DESCRIPTIONS,
    LOOKS,
    SETTINGS,
    assumptions,
    phrases,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INPUTS = ROOT / "tests" / "inputs"
CASES = json.loads((INPUTS / "cases.json").read_text())["cases"]
CLEAN = "name,delta,sd\nPain,0.8,2.8\nFunction,5,15\n"
TWO = [
    cp.Continuous("Pain", delta=0.8, sd=2.8),
    cp.Continuous("Function", delta=5, sd=15),
]
ROWS = [["name", "delta", "sd"], ["Pain", 0.8, 2.8], ["Function", 5, 15]]


@pytest.fixture
def workbook(tmp_path):
    def save(edit=None, **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book.worksheets[1])
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case["args"]))
def test_the_cases(command, monkeypatch, case):
    monkeypatch.chdir(INPUTS)
    status, out, err = command("design", *case["args"], "--json")
    if status != 0:
        assert case["or_name"] in err
    elif json.loads(out)["n_total"] != case["n_total"]:
        assert case["or_warn"] in err


def test_no_name_has_two_meanings():
    tables = ABOUT_THE_ROW | DESCRIPTIONS | LOOKS | SETTINGS
    names = {
        meaning: phrases(entry) for meaning, entry in tables.items()
    } | assumptions()
    for meaning, others in names.items():
        for name in [meaning, *others]:
            assert header_of(name).meaning == meaning, name


SAME_AS_CLEAN = [
    "Primary outcome,Mean difference,Pooled SD\nPain,0.8,2.8\nFunction,5,15",
    "Endpoint,Absolute difference at week 12,SD (Week 12)\nPain,0.8,2.8\nFunction,5,15",
    "Endpoint,Reference mean,Test mean,Residual SD\nPain,4.2,5,2.8\nFunction,50,55,15",
    "Endpoint,Range,Difference,SD\nPain,0-10,0.8,2.8\nFunction,0 to 100,5,15",
    CLEAN + "a From Smith 2019",
    CLEAN + "SDs are from the pilot",
    "Interim analysis,none\nSD from a crossover study\nPrepared 10:30, randomised trial\n"
    + CLEAN,
    "Variable,Δ,σ\nPain,0.8,2.8\nFunction,5,15",
    "Endpoint,Expected difference (treatment − control),Standard deviation (SD)\nPain,0.8,2.8\nFunction,5,15",
    "endpointName,meanDiff,stdDev\nPain,0.8,2.8\nFunction,5,15",
    "#,Outcome,Name,Treatment effect,S.D.*\n1,Pain at rest,Pain,0.8,2.8\n2,Daily tasks,Function,5,15",
    "Questionnaire,Delta,SD,Source of SD,Responsible\nPain,0.8,2.8,Smith 2019,AB\nFunction,5,15,n = 40,CD",
    "Endpoint,Scale,Delta,SD,Follow-up,Role\nPain,Normal,0.8,2.8,12 weeks,Primary\nFunction,Normal,5,15,12 weeks,Primary",
    "name,delta,sd,SE,margin\nPain,0.8,2.8,,NULL\nFunction,5,15,n.a.,None",
    "name,delta,variance\nPain,0.8,7.84\nFunction,5,225",
    "Endpoint,Placebo,Active,SD\nPain,4.2,5,2.8\nFunction,50,55,15",
    "Endpoint,Control mean,Difference,SD\nPain,4.2,0.8,2.8\nFunction,50,5,15",
    "Endpoint,Mean,,SD\n,Control,Treatment,\nPain,4.2,5,2.8\nFunction,50,55,15",
    "name,delta,sd\nunits,points,points\nPain,0.8,2.8\nFunction,5,15",
    "name,delta,sd\nPain,0.8 points,2.8 points\nFunction,5mm,15mm*",
    "# name,delta,sd\nPain,0.8,2.8\n# from the pilot, 2019\nFunction,5,15",
    "name,delta,sd\nPrimary endpoints\nPain†,0.8,2.8\nFunction,5,15\n† From the pilot, 2019\nSD = standard deviation",
    CLEAN
    + "\nSource: pilot study, Smith et al., 2019\nAll of these are changes from baseline",
    "Study,Invented\nVersion,2\nDate,2024-01-05\nPower calculation\n\n" + CLEAN,
    '"name" "delta" "sd"\n"1" "Pain" 0.8 2.8\n"2" "Function" 5 15\n',
    "delta\tsd\nPain\t0.8\t2.8\nFunction\t5\t15",
    '"","X","name","delta","sd"\n"1",1,"Pain",0.8,2.8\n"2",2,"Function",5,15',
    "| name | delta | sd |\n|:--|--:|---|\n| Pain | 0.8 | 2.8 |\n| Function | 5 | 15 |",
    "An invented trial\n,Pain,Function\nDifference,0.8,5\nSD,2.8,15\n\n* From the pilot",
    "Parameter;Pain;Function\ntype;continuous;continuous\ndelta;0,8;5\nsd;2,8;15",
]


@pytest.mark.parametrize("text", SAME_AS_CLEAN)
def test_reads_as_the_clean_table(saved, text):
    warnings.filterwarnings("ignore", ".*' was not used$")
    assert cp.read_endpoints(saved(text)) == TWO


def binary(control, treatment, **more):
    return cp.Binary("a", p_control=control, p_treatment=treatment, **more)


def count(control, treatment, **more):
    return cp.Count("a", rate_control=control, rate_treatment=treatment, **more)


def survival(ratio=0.75, median=12, accrual=24, follow_up=6, unit="months"):
    return cp.TimeToEvent(
        "a",
        hazard_ratio=ratio,
        median_control=median,
        accrual=accrual,
        follow_up=follow_up,
        unit=unit,
    )


BIOEQUIVALENCE = cp.LogNormal(
    "a", mean_ratio=0.95, cv=0.25, lower_limit=0.8, upper_limit=1.25
)
ONE_ROW = {
    "Control (%),Treatment (%)\n0.9%,0.5%": binary(0.009, 0.005),
    "Placebo mean (SD),Active mean (SD)\n8.2 (4.1),6.9 (4.1)": cp.Continuous(
        "a", delta=-1.3, sd=4.1
    ),
    "Control mean ± SD,Treatment mean ± SD\n8 ± 4,7 ± 3": cp.Continuous(
        "a", delta=-1, sd=4, sd_treatment=3
    ),
    "Difference (log10),SD (log10)\n0.3,0.5": cp.Continuous(
        "a", delta=0.3, sd=0.5, unit="log10"
    ),
    "HR,Control survival at 24 months,accrual,follow_up,unit\n0.75,25%,24,6,months": survival(),
    "HR,1-year OS placebo (%),accrual,follow_up,unit\n0.75,50,24,6,months": survival(),
    "HR,Control survival,Timepoint,accrual,follow_up,unit\n0.75,0.5,Month 12,24,6,months": survival(),
    "HR,median_control,accrual,follow_up,Treatment duration\n0.75,12,24,6,3": survival(
        unit=None
    ),
    "rate_control,rate_treatment,Treatment duration,unit\n2,1,6 months,per year": count(
        2, 1, follow_up=0.5, unit="years"
    ),
    "delta,sd,p_control,p_treatment\n#N/A,#N/A,0.3,0.45": binary(0.3, 0.45),
    "GMR,CV,Acceptance range\n0.95,25%,80.00–125.00%": BIOEQUIVALENCE,
    "GMR,CV,BE limits (%)\n0.95,25%,80-125": BIOEQUIVALENCE,
    "theta0,CV,theta1,theta2\n0.95,0.25,0.8,1.25": BIOEQUIVALENCE,
    "delta,sd,Equivalence range\n0,2,-1 to 1.5": cp.Continuous(
        "a", delta=0, sd=2, lower_limit=-1, upper_limit=1.5
    ),
    "Attack rate (placebo),Vaccine efficacy\n2%,60%": binary(0.02, 0.008),
    "ORR sham,ORR active\n30%,45%": binary(0.3, 0.45),
    "HR,mOS control,accrual,follow_up\n0.75,12,24,6": survival(unit=None),
    "p_control %,p_treatment_pct\n30%,45": binary(0.3, 0.45),
    "Placebo response rate,Active response rate\n0.3,0.45": binary(0.3, 0.45),
    "type,Control rate,Treatment rate\nDichotomous,0.3,0.45": binary(0.3, 0.45),
    "Event rate (control),Event rate (treatment)\n30%,20%": binary(0.3, 0.2),
    "p_control,p_treatment,unit\n9,5,per 1000 patients": binary(0.009, 0.005),
    "p_control,p_treatment,unit\n0.3,0.45,proportion": binary(0.3, 0.45),
    "p_control,p_treatment,Test\n0.3,0.45,Chi-square test": binary(0.3, 0.45),
    "p_control,Relative risk\n0.3,1.5": binary(0.3, 0.45),
    "p_control,OR\n0.25,3": binary(0.25, 0.5),
    "p_control,Difference\n30%,15%": binary(0.3, 0.45),
    "p_control,RRR\n0.2,25%": binary(0.2, 0.15),
    "p_control,p_treatment,Odds ratio\n0.3,0.45,1.9": binary(0.3, 0.45),
    "p_control,p_treatment,NI margin,Higher is better,unit\n80,80,10,Yes,%": binary(
        0.8, 0.8, margin=0.1, better="higher"
    ),
    "delta,sd,margin,Direction\n0%,1.1%,0.3%,Decrease": cp.Continuous(
        "a", delta=0, sd=1.1, margin=0.3, better="lower", unit="%"
    ),
    "Delta (%),SD (%)\n0.4,1.1": cp.Continuous("a", delta=0.4, sd=1.1, unit="%"),
    "delta,sd,units,test\n5,15,mmHg,z-test": cp.Continuous(
        "a", delta=5, sd=15, test="z", unit="mmHg"
    ),
    "Delta [mL/min/1.73m²],SD\n5,15": cp.Continuous(
        "a", delta=5, sd=15, unit="mL/min/1.73m²"
    ),
    "delta,sd,Margin (see note),better\n0,2,1,higher": cp.Continuous(
        "a", delta=0, sd=2, margin=1, better="higher"
    ),
    "GMR,CV%,Lower limit (%),Upper limit\n0.95,25,80,125%": cp.LogNormal(
        "a", mean_ratio=0.95, cv=0.25, lower_limit=0.8, upper_limit=1.25
    ),
    "type,Geometric mean ratio,CV,margin,better\nLognormal,100%,0.9,67%,higher": cp.LogNormal(
        "a", mean_ratio=1, cv=0.9, margin=0.67, better="higher"
    ),
    "p_control,p_treatment,lower_limit,upper_limit\n60%,60%,-15%,15%": binary(
        0.6, 0.6, lower_limit=-0.15, upper_limit=0.15
    ),
    "delta,sd,lower_limit,upper_limit\n0%,1.1%,-0.4%,0.4%": cp.Continuous(
        "a", delta=0, sd=1.1, lower_limit=-0.4, upper_limit=0.4, unit="%"
    ),
    "delta,SD (placebo),SD (active),test\n5,12,18,Welch's t-test": cp.Continuous(
        "a", delta=5, sd=12, sd_treatment=18
    ),
    "delta,sd\n－１．５,４": cp.Continuous("a", delta=-1.5, sd=4),
    "Cohen's d\n0.3": cp.Continuous("a", delta=0.3, sd=1),
    "rate_control,Rate ratio\n2,0.7": count(2, 1.4),
    "type,rate_control,RR,dispersion\nNegative binomial,2,0.7,0.5": count(
        2, 1.4, dispersion=0.5
    ),
    "Control rate (per 100 PY),Treatment rate (per 100 PY),Follow-up (months)\n14,10,18": count(
        0.14, 0.1, follow_up=1.5, unit="years"
    ),
    "rate_control,rate_treatment\n14 per 1000 person-years,10/1000 PY": count(
        0.014, 0.01, unit="years"
    ),
    "Annualised rate control,Annualised rate treatment,Exposure\n2,1,6 months": count(
        2, 1, follow_up=0.5, unit="years"
    ),
    "rate_control,rate_treatment,follow_up,unit\n8,6,12 weeks,seizures per 28 days": count(
        8, 6, follow_up=3, unit="28-day periods"
    ),
    "rate_control,rate_treatment,unit\n2,1,events/patient/year": count(
        2, 1, unit="years"
    ),
    "rate_control,rate_treatment,unit\n2,1,exacerbations": count(2, 1),
    "HR,Median control (months),Accrual (years),Follow-up (months)\n0.75,12,2,6": survival(),
    "HR,median_control,accrual,follow_up,Time unit\n0.75,12,2 yr,6,Months": survival(),
    "HR,median_control_months,accrual_years,follow_up_years\n0.75,12,2,0.5": survival(),
    "Median OS (placebo),Median OS (experimental),Recruitment period,Minimum follow-up\n12,16,24,6": survival(
        unit=None
    ),
    "HR,median_control,median_treatment,accrual,follow_up\n0.75,1 year,16 months,2 years,6 months": survival(
        0.75, 1, 2, 0.5, "years"
    ),
    "median_control,median_treatment,Event probability\n12,16,60%": cp.TimeToEvent(
        "a", hazard_ratio=0.75, p_event=0.6
    ),
}


def with_name(text):
    header, row = text.split("\n")
    return f"name,{header}\na,{row}\n"


@pytest.mark.parametrize("text", ONE_ROW)
def test_one_row(saved, text):
    # The repr shows the unit, which equality leaves out.
    assert repr(cp.read_endpoints(saved(with_name(text)))) == repr([ONE_ROW[text]])


BAD_ROWS = {
    "delta,SE\n1,2": "column 'SE'.*standard error is not an SD",
    "HR,median_control,Accrual (years),Follow-up (years)\n0.7,12,2,1": "may be in months",
    "rate_control at week 24,rate_treatment\n2,1": "may hold an assumption",
    "delta,sd,Analysis\n1,2,Paired t-test": "would change the size",
    "delta,sd,Status\n1,2,Dropped in amendment 2": "primary endpoint",
    "delta,sd,Range\n1,2,-1 to 1": "column 'Range'",
    "delta,sd,Interim analyses\n1,2,1": "give looks",
    "delta,sd,Annual dropout\n1,2,5%": "loss and loss_time",
    "p_control,Risk reduction\n30%,10%": "absolute or relative",
    "GMR,CV,Acceptance range\n0.95,25%,20%": "not a range",
    "GMR,CV,Acceptance range,lower_limit\n0.95,25%,80-125%,0.9": "also gives lower_limit",
    "delta,sd,SE\n1,2,0.3": "column 'SE'",
    "Placebo,TXA,SD\n2.4,1.8,1.3": "column 'TXA'.*may be the treatment arm",
    "Control mean,Treatment mean\n8.2 (4.1),6.9 (4.1)": "head its column as in",
    "rate_control,rate_treatment,Treatment duration\n2,1,24": "give this duration its unit",
    "Control mean (SD),Treatment mean (SD)\n8.2,6.9 (4.1)": "not a mean and an SD",
    "delta,SD of log10 titre\n40,0.5": "not a unit",
    "HR,Control survival,p_event\n0.7,70%,0.5": "survival needs its time",
    "HR,Control survival at 3 years,accrual,follow_up\n0.7,70,3,3": "with its sign",
    "rate_control,rate_treatment,dispersion\n2,1,#N/A": "column 'dispersion'",
    "delta,SD (SE)\n1,2": "not a unit",
    "delta,SD (variance)\n1,2": "not a unit",
    "delta,SD²\n1,2": "unknown column",
    "Delta (control - treatment),sd\n1,2": "treatment less control",
    "Delta (SD units),sd\n0.5,2": "not a unit",
    "delta,sd\n0.5 SD,2": "not a unit",
    "delta,sd\n1 to 2,2": "column 'delta'",
    "delta,sd\n1 Feb,2": "column 'delta'",
    "delta,sd\n1,15²": "superscript",
    "delta,sd\n1,2O": "not a finite number",
    "Effect size,sd\n0.3,15": "raw or standardised",
    "delta,sd,Baseline mean\n1,2,0.5": "may hold an assumption",
    "delta,sd,Good\n1,2,higher": "may hold an assumption",
    "delta,sd,Hypothesis\n1,2,Non-inferiority": "needs a margin",
    "delta,sd,Role\n1,2,Secondary": "primary endpoint",
    "delta,sd,test\n1,2,Wilcoxon": "wilcoxon",
    "delta,sd,Difference\n1,2,3": "repeated",
    "Delta (mL),SD (L)\n70,0.26": "one unit",
    "Delta (mL),sd,unit\n70,0.26,L": "row's unit",
    "Delta (%),sd\n5,12": "ambiguous",
    "mean_control,mean_treatment,delta,sd\n5,4,2,3": "delta is 2, but",
    "mean_treatment,sd\n5,3": "needs mean_control",
    "Control (%),Treatment (%),margin,better\n0.9,0.9,0.5,lower": "column 'margin'.*no unit",
    "delta,sd,Hypothesis\n1,2,-0.5": "may hold an assumption",
    "GMR,CV\n1.2,25": "write the sign",
    "GMR,CV%,lower_limit,upper_limit\n95,25,80,125": "limit",
    "delta,sd,test\n1,2,Welch": "needs sd_treatment",
    "p1,p2\n0.3,0.4": "which arm",
    "Control rate,Treatment rate\n0.3,0.4": "count or binary",
    "p_control,OR,margin,better\n0.3,1,0.8,higher": "on that scale",
    "p_control,p_treatment,Test\n0.3,0.45,Fisher's exact": "cannot be sized",
    "p_control,p_treatment,unit\n3,2,% per year": "cannot be in",
    "Hazard rate,p_event\n0.7,0.5": "unknown column, which",
    "HR (log),p_event\n0.3,0.5": "ambiguous",
    "HR,p_event\n30%,0.5": "ambiguous",
    "HR,median_control,accrual,follow_up\n0.7,12 months,2 years,6": "differ in unit",
    "HR,median_control,accrual,follow_up\n0.7,12,24 cycles,6": "not a unit of time",
    "rate_control,rate_treatment,Follow-up (weeks)\n2,1,24": "rates have no unit",
    "rate_control,rate_treatment,unit\n14,10,per 10^5": "unit of rate",
    "rate_control,rate_treatment,unit\n14,10,per 1000 patient-days": "needs a follow_up",
    "rate_control,rate_treatment,Timepoint\n2,1,Week 24": "needs a follow_up",
    "rate_control,rate_treatment,theta\n2,1,1.25": "programs differ",
    "type,rate_control,rate_treatment\nnegative binomial,2,1": "needs a dispersion",
}


@pytest.mark.parametrize("text", BAD_ROWS)
def test_a_row_that_could_mean_two_things(saved, text):
    with pytest.raises(ValueError, match=f"row [12].*{BAD_ROWS[text]}"):
        cp.read_endpoints(saved(with_name(text)))


BAD_TABLES = {
    "name,delta,SE,p_control,p_treatment\na,1,2,,\nb,,,0.3,": "(?s)SE.*p_treatment.*missing",
    CLEAN + "Fatigue,,\n": "row 4, column 'delta'.*missing",
    CLEAN + "\nSecondary endpoints\nFatigue,2,12\n": "row 5.*primary",
    CLEAN + "\n" + CLEAN: "row 1 and row 5",
    "dropout,0,15\n" + CLEAN: "row 1.*more than one value",
    "power,9\n" + CLEAN: "row 1.*below 1",
    "power,0.8\n" + CLEAN + "\npower,0.9": "row 6.*one power",
    "name,delta,sd,power\nPain,0.8,2.8,0.8\nFunction,5,15,": "row 3, column 'power'.*missing",
    "name,delta,sd,dropout\nPain,0.8,2.8,0.1\nFunction,5,15,0.2": "row 3.*one dropout",
    "name,Pain,Function\ndelta,0.8,five\nsd,2.8,15": "column 3, row 'delta'",
}


@pytest.mark.parametrize("text", BAD_TABLES)
def test_a_table_that_could_mean_two_things(saved, text):
    with pytest.raises(ValueError, match=BAD_TABLES[text]):
        cp.read_endpoints(saved(text))


def test_all_problems_are_named_in_one_run(saved, command):
    text = "power,9\nname,delta,sd,SE\na,one,-1,1\nb,1,,1\nb,0,1,1\n"
    status, out, err = command("design", saved(text))
    places = re.findall(r"row \d(?:, column '\w+')?", err)
    assert (status, out, err.count("\n")) == (2, "", 7)
    assert set(places) == {
        "row 1",
        "row 2, column 'SE'",
        "row 3, column 'delta'",
        "row 3, column 'sd'",
        "row 4, column 'sd'",
        "row 5, column 'name'",
        "row 5",
    }


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "#Fatigue,2,12", "row 4.*commented out"),
        (CLEAN + "~~Fatigue~~,2,12", "row 4.*struck out"),
        (
            "Non-inferiority trial\n" + CLEAN,
            "row 1: .Non-inferiority trial. was not used",
        ),
        (
            CLEAN + "\nOne interim analysis at 50% of patients",
            "row 5.*not used",
        ),
        (CLEAN + "\nPatients are randomised 2:1", "row 5.*2:1. was not used"),
        (
            "name,delta,sd,notes\nPain,0.8,2.8,NI margin 0.5\nFunction,5,15,",
            "row 2.*needs a margin",
        ),
        ("Study duration,36\n" + CLEAN, "row 1.*not used"),
        ("Size,546\n" + CLEAN, "row 1.*not used"),
        (CLEAN + "// Fatigue,2,12", "row 4.*commented out"),
        (CLEAN + "\nFatigue", "row 5: .Fatigue. was not used"),
        (
            "name,delta,sd,Include\nPain,0.8,2.8,Y\nSleep,1,3,N\nFunction,5,15,Y",
            "row 3.*not included",
        ),
        ("Dose,10,20\n" + CLEAN, "row 1.*not used"),
        ("The pilot had 60% power\n" + CLEAN, "row 1.*not used"),
        ("Sites,12\n" + CLEAN, "row 1.*not used"),
        ("power,80%\n" + CLEAN, "pass power=0.8"),
        (CLEAN + "\nThe trial is to have 80% power.", "80% power.. was not used"),
        (
            "name,delta,sd,alpha\nPain,0.8,2.8,0.02\nFunction,5,15,0.005",
            r"alphas=\[0.02, 0.005\]",
        ),
    ],
)
def test_nothing_is_dropped_in_silence(saved, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert cp.read_endpoints(saved(text)) == TWO


def test_names_that_start_with_a_hash(saved):
    text = "name,delta,sd\n# of flares,1,2\n#2 Pain,1,2"
    assert [e.name for e in cp.read_endpoints(saved(text))] == [
        "# of flares",
        "#2 Pain",
    ]


def test_a_dataframe_may_have_its_names_in_its_index():
    frame = pd.DataFrame(
        {"Difference": [0.8, 5], "SD": [2.8, 15]}, ["Pain", "Function"]
    )
    assert cp.read_endpoints(frame) == TWO


def with_column(label, first, second):
    return f"name,delta,sd,{label}\nPain,0.8,2.8,{first}\nFunction,5,15,{second}\n"


ALL_THREE = {"alpha": 0.05, "sides": 2, "power": 0.8}


@pytest.mark.parametrize(
    ("text", "flags", "options"),
    [
        ("Significance level (two-sided),5%\nPower (%),80\n" + CLEAN, "", ALL_THREE),
        ("alpha = 0.05 (two-sided)\npower: 0.8\n" + CLEAN, "", ALL_THREE),
        ("Two-sided alpha 0.05, 80% power\n" + CLEAN, "", ALL_THREE),
        ("alpha,sides,power\n0.05,2,0.8\n\n" + CLEAN, "", ALL_THREE),
        (CLEAN + "\nalpha,0.05,two-sided\npower,0.8", "--power 80%", ALL_THREE),
        (
            "Trial X has 80% power at a two-sided alpha of 5%\n" + CLEAN,
            "--alpha 5% --sides 2 --power 0,8",
            ALL_THREE,
        ),
        ("Trial X has 90% power at a two-sided alpha of 5%\n" + CLEAN, "", {}),
        (
            "Allocation,2:1\nDrop-out rate,10%\n" + CLEAN,
            "",
            {"layout": cp.Parallel(2), "dropout": 0.1},
        ),
        (
            CLEAN,
            "--procedure Simes --corr 0.3 --recycle",
            {"procedure": "simes", "corr": 0.3, "recycle": True},
        ),
        (
            "name,delta,sd,,Alpha,0.05\nPain,0.8,2.8,,Sides,2\nFunction,5,15,,Power,80",
            "",
            ALL_THREE,
        ),
        (
            "Settings,,,name,delta,sd\nPower,0.8,,Pain,0.8,2.8\n,,,Function,5,15",
            "",
            {"power": 0.8},
        ),
        (
            "name,delta,sd,,power\nPain,0.8,2.8,,90\nFunction,5,15,,80",
            "",
            {"power": [0.9, 0.8]},
        ),
        (
            CLEAN.replace("sd", "Within-subject SD"),
            "--crossover",
            {"layout": cp.Crossover()},
        ),
        (CLEAN.replace("sd", "Between-subject SD"), "", {}),
        ("Randomised 1:1\n" + CLEAN, "--alpha p<0.05", {"alpha": 0.05}),
        ("Design,Crossover\n" + CLEAN, "", {"layout": cp.Crossover()}),
        (
            "Rule,All must win\nCorrelation,0.3\n" + CLEAN,
            "",
            {"rule": "all_must_win", "corr": 0.3},
        ),
        (with_column("Power", "80%", "80%"), "--power 0.8 0.8", {"power": 0.8}),
        (
            with_column("Alpha (2-sided)", 0.04, 0.01),
            "",
            {"alpha": 0.05, "sides": 2, "alphas": [0.04, 0.01]},
        ),
        (with_column("alpha", 0.0125, 0.0125), "", {"alphas": [0.0125, 0.0125]}),
        (with_column("alpha", 0.025, 0.025), "--alpha 0.025", {}),
        (
            with_column("alpha", 0.025, 0.025),
            "--alpha 0.05",
            {"alpha": 0.05, "alphas": [0.025, 0.025]},
        ),
        (
            with_column("alpha", 0.05, 0.05),
            "--rule all_must_win --corr 0",
            {"alpha": 0.05, "rule": "all_must_win", "corr": 0},
        ),
        (
            CLEAN,
            "--ratio 3:2 --dropout 10% --n-enrolled 1,000",
            {"layout": cp.Parallel(1.5), "dropout": 0.1, "n_enrolled": 1000},
        ),
        (
            CLEAN,
            "--corr -0,3 --power 80%,90% --alphas 2% 0,5%",
            {"corr": -0.3, "power": [0.8, 0.9], "alphas": [0.02, 0.005]},
        ),
    ],
)
def test_settings_reach_the_design(command, saved, text, flags, options):
    status, out, err = command("design", saved(text), *flags.split(), "--json")
    assert status == 0, err
    assert json.loads(out) == cp.design(TWO, **options).to_dict()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (with_column("alpha", 0.025, 0.025), "", "--alpha 0.025 or --alpha 0.05"),
        ("name,GMR,CVw (%)\nAUC,1.2,25", "", "column 'CVw.*add --crossover"),
        (
            CLEAN.replace("sd", "SD (between subject)"),
            "--crossover",
            "drop --crossover",
        ),
    ],
)
def test_a_file_that_needs_a_flag(command, saved, text, flags, message):
    status, _, err = command("design", saved(text), *flags.split())
    assert status == 2 and re.search(message, err)


@pytest.mark.parametrize("line", ["The pilot had 60% power.", "Beta,0.1", "Dose,10,20"])
def test_a_harmless_line_leaves_the_size_alone(command, saved, line):
    status, out, _ = command("design", saved(f"{line}\n{CLEAN}"), "--paragraph")
    assert status == 0 and out.strip() == cp.protocol_paragraph(cp.design(TWO))


def test_the_command_says_what_it_read(command, saved, workbook):
    path = workbook(
        Cover=[["An invented trial"]], Data=[["Outcome", "Difference", "sd"], *ROWS[1:]]
    )
    out = command("design", path)[1]
    assert (
        "rows 2 to 3" in out
        and "sheet 'Data'" in out
        and "'Difference' as delta" in out
    )
    _, out, err = command("design", path, "--paragraph")
    assert (
        out.strip() == cp.protocol_paragraph(cp.design(TWO))
        and "'Difference' as delta" in err
    )
    for flags in [], ["--json"], ["--paragraph"]:
        assert command("design", saved(CLEAN), *flags)[2] == ""


def test_units_reach_the_paragraph(command):
    assert (
        "margin of 0.3%"
        in command("design", INPUTS / "measured_in_per_cent.csv", "--paragraph")[1]
    )


def test_a_sheet_of_settings_is_used(workbook):
    with pytest.warns(UserWarning, match="sheet 'Settings', row 1.*power=0.8"):
        assert cp.read_endpoints(workbook(Data=ROWS, Settings=[["Power", 0.8]])) == TWO


def test_endpoints_on_another_sheet_under_unknown_headers(workbook):
    more = [["Measure", "Placebo resp", "Drug resp"], ["Response", 0.3, 0.45]]
    with pytest.warns(UserWarning, match="sheet 'More', row 2.*may be an endpoint"):
        assert cp.read_endpoints(workbook(Data=ROWS, More=more)) == TWO


def test_a_name_marked_secondary_draws_a_warning(saved):
    with pytest.warns(UserWarning, match="row 4.*sized as a primary"):
        assert len(cp.read_endpoints(saved(CLEAN + "Sleep (secondary),1,3"))) == 3


def test_other_sheets_are_no_rivals(workbook):
    pilot = [["id", "HR", "sd"], *([i, 70, 3] for i in range(20_000))]
    summary = [["Endpoint", "Mean", "SD"], ["Pain", 5, 2.8]]
    assert cp.read_endpoints(workbook(Pilot=pilot, Summary=summary, Data=ROWS)) == TWO


def test_only_a_pilot_may_give_both_arms_on_another_sheet(workbook):
    arms = [["Endpoint", "Control", "Treatment"], ["Response", 0.3, 0.45]]
    with pytest.warns(UserWarning, match="sheet 'Pilot': its table was not used"):
        assert cp.read_endpoints(workbook(Data=ROWS, Pilot=arms)) == TWO
    with pytest.raises(ValueError, match="--sheet"):
        cp.read_endpoints(workbook(Data=ROWS, Binary=arms))


def test_a_format_in_the_last_column_of_many_rows(workbook):
    def edit(sheet):
        for row in range(1, 9001):
            sheet.cell(row, 16384).number_format = "0.0"

    assert cp.read_endpoints(workbook(edit, Data=ROWS)) == TWO


def test_units_in_number_formats(workbook):
    def edit(sheet):
        for reference, unit in ("C2", "months"), ("D2", "years"), ("E2", "months"):
            sheet[reference].number_format = f'0 "{unit}"'

    rows = [
        ["name", "HR", "median_control", "accrual", "follow_up"],
        ["a", 0.75, 12, 2, 6],
    ]
    assert cp.read_endpoints(workbook(edit, Data=rows)) == [survival()]


def test_what_is_struck_out(workbook):
    def strike(*references):
        def edit(sheet):
            for reference in references:
                sheet[reference].font = Font(strike=True)

        return edit

    wide = [[*row, extra] for row, extra in zip(ROWS, ["margin", 1, 2])]
    with pytest.warns(UserWarning, match="column 'margin'.*struck out"):
        assert cp.read_endpoints(workbook(strike("D1"), Data=wide)) == TWO
    with pytest.raises(ValueError, match="row 3, column 'sd'.*struck out"):
        cp.read_endpoints(workbook(strike("C3"), Data=ROWS))
    corrected = CellRichText(TextBlock(InlineFont(strike=True), "1"), "5")
    with pytest.raises(ValueError, match="row 2, column 'sd'.*struck out"):
        cp.read_endpoints(workbook(Data=[ROWS[0], ["a", 1, corrected]]))


def test_raised_text(workbook):
    def raised(text, mark):
        return CellRichText(text, TextBlock(InlineFont(vertAlign="superscript"), mark))

    rows = [
        ROWS[0],
        [raised("Pain", "1"), 0.8, raised("2.8", "a")],
        ROWS[2],
        [],
        ["¹ At rest"],
    ]
    with pytest.warns(UserWarning, match="At rest"):
        assert cp.read_endpoints(workbook(Data=rows)) == TWO


def test_a_hidden_column_of_notes_does_no_harm(workbook):
    def hide(sheet):
        sheet.column_dimensions["D"].hidden = True

    wide = [[*row, extra] for row, extra in zip(ROWS, ["notes", "pilot", "guess"])]
    assert cp.read_endpoints(workbook(hide, Data=wide)) == TWO


def test_a_formula_that_was_calculated_as_zero_is_zero(tmp_path):
    with (
        zipfile.ZipFile(INPUTS / "never_calculated.xlsx") as old,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert cp.read_endpoints(tmp_path / "saved.xlsx")[0].dispersion == 0


THREE = [cp.Continuous(name, delta=1, sd=2) for name in ("Pain score", "6MWD", "Sleep")]
MATRIX = [[1, 0.3, 0.5], [0.3, 1, 0.2], [0.5, 0.2, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "Sleep,Pain.score,X6MWD\n1,0.5,0.2\n0.5,1,0.3\n0.2,0.3,1",
        "Sleep,1\nPain score,0.5,1\n6MWD,0.2,0.3,1",
        "Variable,1,2,3\n1. Pain score,—\n2. 6MWD,.30*,—\n3. Sleep,.50**,.20,—\n* p < .05",
        "Mood\tPain score\t6MWD\tSleep\nMood\t1\nPain score\t.1\t1\n6MWD\t.1\t.3\t1\nSleep\t.1\t.5\t.2\t1",
        ",SD,Pain score,6MWD,Sleep\nPain score,2.8,1\n6MWD,15,30%,1\nSleep,3,50%,20%,1",
        "Sleep,6MWD,Pain score,\n0.5,0.3,1,Pain score\n0.2,1,0.3,6MWD\n1,0.2,0.5,Sleep",
        ",Pain score,6MWD\n6MWD,0.3\nSleep,0.5,0.2",
        ",6MWD,Sleep\nPain score,0.3,0.5\n6MWD,,0.2",
        "First,Second,r\nPain score,6MWD,0.3\nSleep,Pain score,0.5\n6MWD,Sleep,0.2",
    ],
)
def test_forms_of_correlation(saved, text):
    assert cp.read_correlation(saved(text), THREE).to_numpy().tolist() == MATRIX


LOWER = ",Pain score,6MWD,Sleep\nPain score,1\n6MWD,0.3,1\nSleep,0.5,0.2,1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOWER + "\n" + LOWER, "row 6.*second matrix"),
        (LOWER.replace("0.3", "x").replace("0.5", ""), "(?s)row 3.*'x'.*missing"),
        ("a,b,c\n1,0.3,0.5\n0.3,1,0.2\n0.5,0.2,1", "labels"),
        ("Pain score,6MWD,0.3\nSleep,6MWD,0.2", "'Pain score' and 'Sleep' is missing"),
    ],
)
def test_bad_correlations(saved, text, message):
    with pytest.raises(ValueError, match=message):
        cp.read_correlation(saved(text), THREE)


def test_the_sheet_of_correlations_can_be_chosen(command, workbook):
    def matrix(rho):
        return [[None, "Pain", "Function"], ["Pain", 1], ["Function", rho, 1]]

    path = workbook(Data=ROWS, Low=matrix(0.1), High=matrix(0.6))
    assert "--corr-sheet" in command("design", path, "--corr", path)[2]
    expected = cp.design(TWO, corr=[[1, 0.6], [0.6, 1]]).to_dict()
    for flags in ["--corr", path], []:
        out = command("design", path, *flags, "--corr-sheet", "High", "--json")[1]
        assert json.loads(out) == expected


@pytest.mark.parametrize("name", ["clean.csv", "blank_formula.xlsx"])
def test_standard_input(command, monkeypatch, name):
    piped = io.TextIOWrapper(io.BytesIO((INPUTS / name).read_bytes()))
    monkeypatch.setattr("sys.stdin", piped)
    status, out, _ = command("design", "--power", "90%", "-")
    assert status == 0 and "546 in all" in out and "standard input" in out


@pytest.mark.parametrize("suffix", ["xlsx", "csv", "tsv"])
def test_the_template(command, tmp_path, suffix):
    path = tmp_path / f"trial.{suffix}"
    assert command("template", path)[0] == 0
    assert {type(endpoint) for endpoint in cp.read_endpoints(path)} == set(
        ENDPOINT_TYPES
    )
    assert command("design", path)[::2] == (0, "")
    path.write_text("mine")
    assert command("template", path)[0] == 2 and path.read_text() == "mine"


TIMED = "name,HR,median_control,unit\nPFS,0.7,6,months\nOS,0.75,12,months\n"


def timed(**timeline):
    return [
        cp.TimeToEvent(
            "PFS", hazard_ratio=0.7, median_control=6, unit="months", **timeline
        ),
        cp.TimeToEvent(
            "OS", hazard_ratio=0.75, median_control=12, unit="months", **timeline
        ),
    ]


PLAIN_TIMELINE = timed(accrual=24, follow_up=12)
WITH_TIMELINE = "Accrual (years),2\nFollow-up,12\n" + TIMED


@pytest.mark.parametrize(
    ("text", "flags", "endpoints", "options"),
    [
        (TIMED, "--accrual 2years --follow-up 12", PLAIN_TIMELINE, {}),
        (WITH_TIMELINE, "--accrual 24", PLAIN_TIMELINE, {}),
        (WITH_TIMELINE, "--accrual 1.5years", timed(accrual=18, follow_up=12), {}),
        (
            with_column("looks", "0.5; 1", "0.6; 1"),
            "--looks 0.4 1",
            TWO,
            {"looks": cp.Looks([0.4, 1])},
        ),
        (
            WITH_TIMELINE,
            "--accrual-rates 0:1 3:2,5 --loss 5% --loss-time 12",
            timed(
                accrual=24,
                follow_up=12,
                accrual_rates={0: 1, 3: 2.5},
                loss=0.05,
                loss_time=12,
            ),
            {},
        ),
        (
            WITH_TIMELINE,
            "--look-times 24 30 36 --look-back",
            PLAIN_TIMELINE,
            {"looks": cp.Looks(times=[24, 30, 36]), "look_back": True},
        ),
        (
            CLEAN,
            "--looks 50% 0,75 1 --spending HSD --spending-parameter -4",
            TWO,
            {
                "looks": cp.Looks(
                    [0.5, 0.75, 1], spending="hwang_shih_decani", parameter=-4
                )
            },
        ),
        (
            CLEAN,
            "--looks 1/2,1 --spending-times 0.4 1",
            TWO,
            {"looks": cp.Looks([0.5, 1], spending_times=[0.4, 1])},
        ),
        (
            with_column("looks", "-; 0.8; 1", '"50%, 75%, 100%"'),
            "--spending pocock",
            TWO,
            {
                "looks": [
                    cp.Looks([None, 0.8, 1], spending="pocock"),
                    cp.Looks([0.5, 0.75, 1], spending="pocock"),
                ]
            },
        ),
        (
            with_column(
                "Information fractions,Spending function", "0.5; 1,O'Brien-Fleming", ","
            ),
            "",
            TWO,
            {"looks": {"Pain": cp.Looks([0.5, 1])}},
        ),
        (
            'Looks,"0.5, 1"\n' + CLEAN,
            "--looks 50% 100%",
            TWO,
            {"looks": cp.Looks([0.5, 1])},
        ),
    ],
)
def test_timelines_and_looks(command, saved, text, flags, endpoints, options):
    status, out, err = command("design", *flags.split(), saved(text), "--json")
    assert status == 0, err
    assert json.loads(out) == cp.design(endpoints, **options).to_dict()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (CLEAN, "--accrual 24", "--accrual: this needs a time-to-event row"),
        (CLEAN, "--spending pocock", "--spending: this needs looks"),
        (CLEAN, "--looks 0.5 0.75", "--looks.*end at 1"),
        (with_column("spending", "pocock", ""), "", "row 2.*needs looks"),
        (
            TIMED.replace("12,months", "1,years"),
            "--accrual 2 --follow-up 1",
            "--accrual.*differ in their unit",
        ),
    ],
)
def test_bad_timelines_and_looks(command, saved, text, flags, message):
    status, _, err = command("design", saved(text), *flags.split())
    assert status == 2 and re.search(message, err)


def test_schedules_are_converted_with_their_row(saved):
    text = "name,HR,median_control,accrual,follow_up,unit\na,0: 1; 0.5 years: 0.6,0: 6; 6: 1 year,24,6,months"
    assert cp.read_endpoints(saved(text)) == [survival({0: 1, 6: 0.6}, {0: 6, 6: 12})]


def test_read_endpoints_says_how_to_pass_looks(saved):
    with pytest.warns(UserWarning, match=r"pass looks=\{'Pain': Looks\("):
        assert cp.read_endpoints(saved(with_column("looks", "0.5; 1", ""))) == TWO


@pytest.mark.parametrize(
    "text",
    [
        "Function,Pain,weight,name\n1,,75%,Pain\n,1/2,25%,Function",
        "weight\tPain\tFunction\nPain\t0.75\t0\t1\nFunction\t0.25\t0.5\t0\n\nFrom the protocol",
    ],
)
def test_forms_of_graph(command, saved, text):
    out = command("design", saved(CLEAN), "--graph", saved(text, "g.csv"), "--json")[1]
    graph = cp.Graph([0.75, 0.25], [[0, 1], [0.5, 0]])
    assert json.loads(out) == cp.design(TWO, graph=graph).to_dict()
