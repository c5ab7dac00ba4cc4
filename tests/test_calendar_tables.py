"""A calendar and futility in a table and on the command line.

Each table must give the trial that is typed in Python beside it.
"""

import json
import re
import shlex

import pytest
from helpers import ROOT

import coprimary as cp
from coprimary import At
from coprimary.cli import main

HEAD = "name,hazard_ratio,median_control,unit"
TWO = f"{HEAD}\nPFS,0.7,8,months\nOverall survival,0.72,16,months\n"
PFS = cp.TimeToEvent("PFS", hazard_ratio=0.7, median_control=8, unit="months")
OS = cp.TimeToEvent(
    "Overall survival", hazard_ratio=0.72, median_control=16, unit="months"
)
SCORE = cp.Continuous("score", delta=1, sd=3)
RATE = "--recruitment 30 --n-enrolled 600"
ON = f"{RATE} --analyses time=20 time=30 time=40"


def survival(columns, cells):
    return f"{HEAD},{columns}\nPFS,0.7,8,months,{cells}\n"


def score(columns="notes", cells=""):
    return f"name,delta,sd,{columns}\nscore,1,3,{cells}\n"


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, table="", status=0):
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        return out, " ".join(err.split())

    return command


def check(command, table, flags, trial):
    out, _ = command(f"design --json {flags} t.csv", table)
    assert json.loads(out) == json.loads(json.dumps(trial.to_dict()))


def test_every_kind_of_analysis(command):
    analyses = [
        At.time(12),
        At.events("PFS", 350),
        At.fraction(OS.name, 0.75),
        At.follow_up(12),
        At.target_power(),
    ]
    check(
        command,
        TWO,
        "--n-enrolled 600 --recruitment 0=10 0.5years=35 --analyses year=1 pfs=350, overall survival=75% "
        "--analyses follow-up=12 target-power",
        cp.design(
            [PFS, OS],
            n_enrolled=600,
            calendar=cp.Calendar({0: 10, 6: 35}, analyses, unit="months"),
        ),
    )


def test_the_example(command):
    entries = [
        cp.TimeToEvent("PFS", hazard_ratio=0.68, median_control=8, unit="months"),
        cp.TimeToEvent("OS", hazard_ratio=0.7, median_control=18, unit="months"),
    ]
    looks = [
        cp.Looks(at=[1, 2]),
        cp.Looks(at=[1, 2, 3], futility=cp.Futility(effect=[1.1, 1])),
    ]
    calendar = cp.Calendar(35, [At.time(20), At.time(26), At.time(40)], unit="months")
    check(
        command,
        (ROOT / "examples" / "oncology_calendar.csv").read_text(),
        ON.replace("30 -", "35 -").replace("=30", "=26"),
        cp.design(entries, looks=looks, calendar=calendar, n_enrolled=600),
    )


@pytest.mark.parametrize(
    "given, options",
    [
        ({"futility_z": "-0,5 -"}, {"futility": cp.Futility(z=[-0.5, None])}),
        ({"futility_effect": "1 0.9"}, {"futility": cp.Futility(effect=[1, 0.9])}),
        (
            {
                "beta_spending": "HSD",
                "beta_spending_parameter": "-2",
                "futility_only": "1",
            },
            {
                "futility": cp.Futility(spending="hwang_shih_decani", parameter=-2),
                "efficacy": [False, True, True],
            },
        ),
        ({"spending": "pocock"}, {"spending": "pocock"}),
    ],
)
def test_flags_and_columns_give_the_same_looks(command, given, options):
    calendar = cp.Calendar(30, [At.time(20), At.time(30), At.time(40)], unit="months")
    trial = cp.design(
        PFS, calendar=calendar, n_enrolled=600, looks=cp.Looks(at=[1, 2, 3], **options)
    )
    flags = " ".join(
        f"--{name.replace('_', '-')} {value}" for name, value in given.items()
    )
    check(command, survival("notes", ""), f"{ON} {flags}", trial)
    check(
        command,
        survival(",".join(given), ",".join(f'"{value}"' for value in given.values())),
        ON,
        trial,
    )


@pytest.mark.parametrize(
    "header, cell",
    [
        ("assessed_at", "6"),
        ("Assessed at (years)", "0.5"),
        ("assessed_at", "0.5 years"),
        ("Assessed at", "Month 6"),
    ],
)
def test_a_delay_is_in_the_calendars_unit(command, header, cell):
    entry = cp.Continuous("score", delta=1, sd=3, unit="mmHg", assessed_at=6)
    trial = cp.design(
        entry, n_enrolled=600, calendar=cp.Calendar(30, [At.time(20)], unit="months")
    )
    check(
        command,
        score(f"unit,{header}", f"mmHg,{cell}"),
        f"{RATE} --analyses time=20 --time-unit month",
        trial,
    )


@pytest.mark.parametrize(
    "header, cell",
    [
        ("Assessed at", "Week 12"),
        ("assessed_at", "12"),
        ("Tested at", "Week 12"),
        ("Beta spending", "TBD"),
    ],
)
def test_with_no_calendar_a_description_stays_one(command, header, cell):
    check(command, score(header, cell), "", cp.design(SCORE))


def test_an_outcome_with_no_delay_draws_a_warning(command):
    _, err = command(
        f"design t.csv {RATE} --analyses time=20", score("Timepoint", "Week 12")
    )
    assert "taken as known on the day of entry" in err


def test_a_count_that_may_be_a_share_draws_a_warning(command):
    _, err = command(f"design t.csv {RATE} --analyses PFS=80 time=40", TWO)
    assert "taken as 80 events; for a share, write 80%" in err


def test_a_saved_design_is_tested_and_simulated(command):
    command(f"design t.csv {ON} --futility-z 0 - --futility-only 1 --save d.json", TWO)
    out, _ = command("template r.xlsx --design d.json")
    assert "A look for futility alone needs its result too" in " ".join(out.split())
    rows = command("template --design d.json")[0].splitlines()
    assert (
        rows[1:3] == ["PFS,1" + "," * 7, "Overall survival,1" + "," * 7]
        and len(rows) == 7
    )
    out, _ = command(
        "test --design d.json t.csv",
        f"{rows[0]}\nPFS,1,280,1e-9\nOverall survival,1,170,0.7\n",
    )
    assert "reject PFS" not in out and "futility" in out
    command("simulate d.json --corr 0.3 --trials 200")


@pytest.mark.parametrize(
    "table, flags, words",
    [
        (
            TWO,
            "",
            "'PFS' needs accrual and follow_up, as columns or flags, or else the flags --recruitment",
        ),
        (TWO, "--accrual 18", "give it here or with --follow-up"),
        (TWO, f"{RATE} --analyses PFS=0.8% time=40", "under 1%"),
        (TWO, f"{ON} --beta-spending hsd", "needs beta_spending_parameter"),
        (TWO, "--recruitment 30", "needs both --recruitment and --analyses"),
        (TWO, f"{ON} --accrual 18", "take the place of --accrual"),
        (TWO, f"{RATE} --analyses 24 36", "--analyses takes, for each analysis"),
        (TWO, f"{RATE} --analyses 24 PFS=400", "an analysis is LABEL=EVENTS"),
        (
            TWO,
            f"{RATE} --analyses OS=400",
            "the labels are ['PFS', 'Overall survival']",
        ),
        (TWO, f"{RATE} --analyses PFS=0.8 time=40", "a share with its sign"),
        (TWO, f"{RATE} --analyses month=12,24", "give one time"),
        (TWO, f"{RATE} --analyses time=40 PFS=300", "analysis 1, time=40, is expected"),
        (TWO, f"{RATE} --analyses PFS=80%", "analysis 1 is PFS=80%"),
        (
            TWO,
            f"{RATE} --analyses target-power time=40",
            "only the last analysis can be target-power",
        ),
        (TWO, "--recruitment 30 --analyses PFS=400", "PFS=400 needs --n-enrolled"),
        (TWO, "--recruitment 10 35 --analyses time=40", "START=RATE pairs"),
        (TWO, "--recruitment 10,35 --analyses time=40", "START=RATE pairs"),
        (TWO, "--recruitment 10=0 35=6 --analyses time=40", "must rise from 0"),
        (TWO, f"{ON} --time-unit years", "one unit of time, in --time-unit"),
        (TWO, f"{ON} --futility-z 0 0 0", "a row with 3 looks needs 2, and this has 3"),
        (TWO, f"{ON} --futility-z 0 0 --beta-spending pocock", "just one of"),
        (TWO, f"{ON} --futility-only 1", "just one of"),
        (TWO, f"{ON} --futility-z 0 0 --futility-only 3", "interim analyses, [1, 2]"),
        (TWO, f"{ON} --futility-effect 100% 90%", "no unit or per cent sign"),
        (score(), "--futility-z 0", "--futility-z: this needs an interim look"),
        (score(), f"{RATE} --analyses month=24", "give --time-unit"),
        (score("tested_at", "1; 2"), "", "tested_at needs the flags --recruitment"),
        (score("assessed_at", "Visit 3"), ON, "is not a finite number"),
        (score("assesed_at", "12"), ON, "did you mean 'assessed_at'"),
        (
            score("unit,assessed_at", "days,30"),
            f"{ON} --time-unit months",
            "write its unit beside it",
        ),
        (survival("tested_at", "1-3"), ON, "takes the numbers of analyses"),
        (survival("tested_at", "final"), ON, "takes the numbers of analyses"),
        (survival("tested_at", "20; 40"), ON, "but the calendar has 3"),
        (survival("looks", "0.5; 1"), ON, "give tested_at in place of looks"),
        (survival("tested_at,futility_z", "3,0"), ON, "tested only once"),
        (survival("accrual,follow_up", "18,12"), ON, "none of accrual, follow_up"),
    ],
)
def test_a_slip_is_refused_in_the_commands_words(command, table, flags, words):
    _, err = command(f"design t.csv {flags}", table, status=2)
    assert words in err and not re.search(
        r"At\.|Looks|Calendar|Futility|n_enrolled", err
    )
