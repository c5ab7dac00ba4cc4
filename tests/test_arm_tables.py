"""Arms, subgroups and secondary hypotheses in a table and on the command line.

Each table must give the trial that is typed in Python beside it.
"""

import json
import shlex

import openpyxl
import pytest
from helpers import ROOT
from scipy.stats import multivariate_normal, norm

import coprimary as cp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DOSES, SUBGROUP = (
    ROOT / "examples" / name for name in ("two_doses.csv", "subgroup.csv")
)
SEVERE = cp.Subgroup("severe", 0.6)


def mean(name="A", **place):
    return cp.Continuous(name, delta=1, sd=3, **place)


def doses():
    return [
        cp.Continuous("HbA1c", delta=-0.4, sd=1.1, arm="low", unit="%"),
        cp.Continuous("HbA1c", delta=-0.5, sd=1.1, arm="high", unit="%"),
        cp.Continuous("Weight", delta=-1.5, sd=5, arm="low", secondary=True, unit="kg"),
        cp.Continuous(
            "Weight", delta=-2.2, sd=5, arm="high", secondary=True, unit="kg"
        ),
    ]


@pytest.fixture
def table(saved):
    """Write a table from lines parted by bars, each starting with a name, and give every row one effect."""

    def write(text):
        header, *rows = text.split("|")
        return saved(
            "\n".join([f"delta,sd,name,{header}", *(f"1,3,{row}" for row in rows)])
        )

    return write


@pytest.fixture
def designed(command):
    def run(*words):
        status, out, err = command("design", *words, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def stored(tmp_path):
    def store(*arguments, **options):
        cp.design(*arguments, **options).save(tmp_path / "design.json")
        return tmp_path / "design.json"

    return store


def in_arms(*arms):
    return [mean(arm=arm) for arm in arms]


ONE_SECONDARY = [mean(), mean("B", secondary=True)]
ONE_SUBGROUP = [mean(), mean(population=SEVERE)]
READ = {
    "Arm|A,low|A,high": in_arms("low", "high"),
    "Treatment arm|A,A|A,B|A,C": in_arms("A", "B", "C"),
    "dose|A,10|A,20": in_arms("10", "20"),
    "Dose|A,1.5 mg|A,15 mg": in_arms("1.5 mg", "15 mg"),
    "Dose (mg)|A,10|A,20": in_arms("10 mg", "20 mg"),
    "Arm,Dose|A,drug,10|A,drug,20": in_arms("10", "20"),
    "population,share|A,ITT,|A,severe,0.6": ONE_SUBGROUP,
    "Subgroup,Prevalence|A,,|A,severe,60%": ONE_SUBGROUP,
    "Subgroup,Prevalence (%)|A,Adults,100|A,severe,60": ONE_SUBGROUP,
    "Population,Subgroup,share|A,FAS,overall,1|A,FAS,severe,3/5": ONE_SUBGROUP,
    "arm,population,share|A,drug,all,|A,drug,severe,0.6": ONE_SUBGROUP,
    "population,share|A,all,|A,severe,0.6|B,severe,": [
        *ONE_SUBGROUP,
        mean("B", population=SEVERE),
    ],
    "population,share,within|A,worst,0.2,severe|A,severe,0.6,ITT": [
        mean(population=cp.Subgroup("worst", 0.2, within=SEVERE)),
        mean(population=SEVERE),
    ],
    "Role|A,Co-primary|B,Key secondary": ONE_SECONDARY,
    "role|A,|B,secondary": ONE_SECONDARY,
    "Endpoint type|A,Primary|B,Secondary": ONE_SECONDARY,
    "Tier,Objective|A,primary,primary|B,secondary,secondary": ONE_SECONDARY,
    "Secondary?|A,no|B,yes": ONE_SECONDARY,
    "secondary|A,|B,x": ONE_SECONDARY,
    "superiority_margin,Baseline correlation|A,0.2,0.6": [
        mean(superiority_margin=0.2, baseline_corr=0.6)
    ],
}


@pytest.mark.parametrize("text", READ)
def test_a_table_gives_its_hypotheses(table, text):
    assert cp.read_endpoints(table(text)) == READ[text]


def test_the_examples():
    assert cp.read_endpoints(DOSES) == doses()
    assert cp.read_endpoints(SUBGROUP) == [
        cp.TimeToEvent("OS", hazard_ratio=0.75, p_event=0.65),
        cp.TimeToEvent(
            "OS",
            hazard_ratio=0.68,
            p_event=0.62,
            population=cp.Subgroup("positive", 0.6),
        ),
    ]


def test_a_superiority_margin_is_on_its_effects_scale(saved):
    text = (
        "name,p_control,p_treatment,GMR,CV,Delta (mL),SD (mL),superiority_margin,baseline_corr\n"
        "A,30%,50%,,,,,5%,\nB,,,150%,40%,,,110%,\nC,,,,,60,230,10 mL,0.6"
    )
    endpoints = cp.read_endpoints(saved(text))
    assert [e.superiority_margin for e in endpoints] == [0.05, 1.1, 10]
    assert endpoints[2].baseline_corr == 0.6
    with pytest.raises(ValueError, match="row 2.*on that scale"):
        cp.read_endpoints(
            saved(
                "name,rate_control,Vaccine efficacy,superiority_margin\nA,0.1,80%,0.3"
            )
        )


# Releases 0.2.0 and 0.3.0 read each of these as two primary endpoints, in all the patients of two arms.
AS_RELEASED = {
    "population|A,ITT|B,PP": None,
    "population,analysis set|A,Adults,FAS|B,Adults,mITT": None,
    "Treatment|A,drug|B,drug": None,
    "prevalence,within|A,common,this|B,rare,that": None,
    "role|A,efficacy|B,efficacy": "column 'role'.*sized as a primary",
    "Secondary|A,sleep|B,mood": None,
    "Baseline correlation|A,moderate|B,unknown": None,
    "Superiority margin|A,to be agreed|B,": None,
    "subgroup|A,all|B,severe": "row 3, column 'subgroup'.*no share",
    "arm|A,oral|B,patch": "column 'arm'.*no endpoint's name repeats",
    "role|A,primary|B,secondry": "row 3, column 'role'.*sized as a primary",
    "Category|A,Primary|B,Secondary or not": "row 3.*sized as a primary",
    "notes|A,|B,secondary": "row 3.*column called role",
    "Primary|A,yes|B,yes|C,no": "row 4.*column with one called role.*left out",
    "include,role|A,yes,primary|B,yes,|C,no,secondary": "row 4.*left out",
}


@pytest.mark.parametrize("text", AS_RELEASED)
def test_a_table_that_was_read_before_keeps_its_meaning(table, text):
    if AS_RELEASED[text] is None:
        endpoints = cp.read_endpoints(table(text))
    else:
        with pytest.warns(UserWarning, match=AS_RELEASED[text]):
            endpoints = cp.read_endpoints(table(text))
    assert endpoints == [mean(), mean("B")]


def test_lines_that_were_left_out_still_are(saved):
    text = "Baseline correlation,0.5\nname,delta,sd,include,role\nA,1,3,yes,primary\nB,,,no,secondary"
    with pytest.warns(UserWarning, match="not used|left out"):
        assert cp.read_endpoints(saved(text)) == [mean()]


REFUSED = {
    "arm|A,low|A,low": "row 3, column 'name'.*repeated",
    "amr|A,oral|A,patch": "row 3, column 'name'.*column called arm",
    "arm|A low,low|A high,high": "column 'arm'.*same name in each arm",
    "arm|A,low|A,high|B,": "row 4, column 'arm'.*missing",
    "arm|A,low|A,high|B,Low": "row 4, column 'arm'.*looks like 'low'",
    "dose|A,10 mg|A,20 mg|B,10mg": "row 4, column 'dose'.*looks like",
    "arm|A,low|A,high|a,low": "row 4, column 'name'.*looks like 'A'",
    "arm|A,low|A,high|B,low.": "row 4, column 'arm'.*looks like",
    "arm|A,Placebo|A,high": "row 2, column 'arm'.*no row of its own",
    "arm|A,low|A,high|B,both": "row 4, column 'arm'.*a row for each",
    "arm|A,low|A,high|B,low and high": "row 4, column 'arm'.*a row for each",
    "arm,baseline_corr|A,low,0.5|A,high,": "row 3.*same baseline_corr",
    "arm,allocation|A,low,1|A,high,2|B,low,2": "row 4, column 'allocation'.*earlier row",
    "population|A,ITT|A,severe": "row 3, column 'share'.*share of 'severe' is missing",
    "population,share|A,ITT,|A,severe,60": "row 3, column 'share'.*60%",
    "population,share (%)|A,ITT,|A,severe,0.6": "row 3.*write the sign",
    "population,share|A,ITT,0.4|A,severe,0.6": "row 2, column 'share'.*means all the patients",
    "populaton,share|A,ITT,|A,severe,0.6": "row 3, column 'share'.*names no subgroup",
    "population,prevalance|A,ITT,|A,severe,0.6": "did you mean 'prevalence'",
    "population,share|A,severe,0.6|B,severe,0.5": "row 3, column 'share'.*earlier row",
    "population,share|A,severe,0.6|B,Severe,": "row 3, column 'population'.*looks like",
    "population,share,within|A,severe,0.6,|A,worst,0.2,sever": "row 3, column 'within'.*'severe'",
    "population,share,within|A,severe,0.4,|A,worst,0.5,severe": "row 3, column 'within'.*give 0.2",
    "population,share,within|A,a,0.4,b|A,b,0.5,a": "row 3, column 'within'",
    "within|A,0.5": "may hold an assumption",
    "role|A,primary|B,secondary|C,secondry": "row 4, column 'role'.*primary or secondary",
    "role|A,primary|B,secondary|C,": "row 4, column 'role'.*missing",
    "role|A,primary|B,secondary|C,exploratory": "row 4, column 'role'.*delete",
    "arm,role|A,low,primary|A,high,Secondary or not": "row 3, column 'role'.*primary or secondary",
    "role|A,secondary": "row 2, column 'role'.*needs a primary",
    "secondary|A,no|B,maybe": "row 3, column 'secondary'.*yes or no",
    "role,secondary|A,primary,no|B,primary,yes": "row 3.*the role is 'primary'",
    "role,alpha|A,primary,0.02|B,secondary,0.005": "row 3, column 'alpha'.*no alpha",
    "baseline_corr|A,60": "row 2.*below 1",
}


@pytest.mark.parametrize("text", REFUSED)
def test_a_slip_is_refused_at_its_cell(table, text):
    with pytest.raises(ValueError, match=REFUSED[text]):
        cp.read_endpoints(table(text))


@pytest.mark.parametrize(
    "text, warning",
    [
        ("arm|A,low|A,high|B,low|B,hgih", "arms are .*'hgih'.*has no row for"),
        ("population,share|A,severe,0.6|B,severe,0.6", "every row is in this subgroup"),
        ("population,share|A,all,|A,severe,0.6|B,sever,", "row 4.*no share"),
    ],
)
def test_a_likely_slip_draws_a_warning(table, text, warning):
    with pytest.warns(UserWarning, match=warning):
        cp.read_endpoints(table(text))


def test_a_hidden_column_that_counts_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in ["name", "delta", "sd", "dose"], ["A", 1, 3, 10], ["A", 1, 3, 20]:
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert cp.read_endpoints(path) == in_arms("10", "20")
    book.active.column_dimensions["D"].hidden = True
    book.save(path)
    with pytest.raises(ValueError, match="column 'dose'.*hidden"):
        cp.read_endpoints(path)


def test_the_templates_columns_can_be_filled(command, tmp_path):
    command("template", path := tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(path)
    sheet = book["Endpoints"]
    at = {cell.value: cell.column for cell in sheet[1]}
    assert list(at)[-6:] == ["role", "arm", "population", "share", "within", "notes"]
    assert "Passed over" not in command("design", path)[1]
    for column, value in {
        "role": "secondary",
        "population": "severe",
        "share": 0.6,
    }.items():
        sheet.cell(3, at[column], value)
    book.save(path)
    response = cp.read_endpoints(path)[1]
    assert (response.secondary, response.population) == (True, SEVERE)


def test_columns_of_settings_follow_arms_and_roles(table, designed):
    path = table(
        "arm,role,power,allocation,looks|A,low,primary,0.8,1,0.5; 1|A,high,primary,0.9,2,0.7; 1|B,high,secondary,,2,"
    )
    trial = cp.design(
        [*in_arms("low", "high"), mean("B", arm="high", secondary=True)],
        power=[0.8, 0.9],
        layout=cp.Parallel({"low": 1, "high": 2}),
        looks=[cp.Looks([0.5, 1]), cp.Looks([0.7, 1]), None],
    )
    assert designed(path) == trial.to_dict()
    assert designed(path, "--ratio", "high=2", "low=1") == trial.to_dict()


def test_a_secondary_changes_neither_the_size_nor_the_levels(table, designed, command):
    alone = designed(table("power,alpha|A,0.8,0.02|B,0.8,0.005"))
    path = table(
        "role,power,alpha|A,primary,0.8,0.02|C,secondary,0.8,|B,primary,0.8,0.005"
    )
    both = designed(path)
    assert (both["n_total"], both["alphas"]) == (
        alone["n_total"],
        pytest.approx([0.02, 0, 0.005]),
    )
    assert "no target power" in command("design", path)[2]


RATIOS = {"layout": cp.Parallel({"low": 1, "high": 2})}
FIXED = {"alphas": {"HbA1c (high)": 0.005}}
FLAGS = {
    "--ratio 2:1 FILE": {"layout": cp.Parallel(2)},
    "--ratio low=1 high=2 FILE": RATIOS,
    "FILE --ratio Low=1,high=2:1": RATIOS,
    "FILE --ratio low = 1 --ratio high=2": RATIOS,
    "FILE --ratio placebo=2 low=2 high=4": RATIOS,
    "--alphas 'HbA1c (high)=0.5%' FILE": FIXED,
    "FILE --alphas hba1c-high=0,005": FIXED,
    "FILE --alphas HbA1c high=0.005 --alphas HbA1c low=0.02": {"alphas": [0.02, 0.005]},
    "FILE --procedure Parametric": {"procedure": "parametric"},
}


@pytest.mark.parametrize("line", FLAGS)
def test_flags_reach_design(designed, line):
    words = [DOSES if word == "FILE" else word for word in shlex.split(line)]
    assert designed(*words) == cp.design(doses(), **FLAGS[line]).to_dict()


@pytest.mark.parametrize(
    "line, cause",
    [
        ("--ratio 1 2", "--ratio low=1 high=2"),
        ("--ratio 1:1:2", "--ratio low=1 high=2"),
        ("--ratio low:1 high:2", "--ratio low=1 high=2"),
        ("--ratio high=2", "each of the table's arms"),
        ("--ratio low=1 hihg=2", "'hihg'"),
        ("--ratio low=1 low=2", "twice"),
        ("--ratio low=1 2", "for every value or for none"),
        ("--ratio low=1 high=two", "for 'high'"),
        ("--ratio low=1 high=2 --crossover", "--crossover"),
        ("--alphas HbA1c=0.01", "several hypotheses"),
        ("--alphas low=0.01", "HbA1c (low)"),
        ("--alphas weight-low=0.01", "secondary"),
        ("--alphas hba1c-low 0.01", "NAME=LEVEL"),
    ],
)
def test_a_mistyped_flag_is_refused(command, line, cause):
    status, _, err = command("design", DOSES, *line.split())
    assert status == 2 and cause in err


def test_correlations_use_names_and_graphs_use_labels(saved, designed):
    corr = saved(",Weight,HbA1c\nWeight,1\nHbA1c,0.3,1", "corr.csv")
    assert cp.read_correlation(corr, doses()).to_dict() == {
        "HbA1c": {"HbA1c": 1, "Weight": 0.3},
        "Weight": {"HbA1c": 0.3, "Weight": 1},
    }
    assert designed(DOSES, "--corr", corr)["corr"] == [[1, 0.3], [0.3, 1]]
    graph = saved(
        "name,weight,OS (positive),OS\nOS positive,0.4,,1\nOS,0.6,1,", "graph.csv"
    )
    assert designed(SUBGROUP, "--graph", graph)["alphas"] == pytest.approx(
        [0.015, 0.01]
    )


def test_results_go_by_label(command, stored, saved, tmp_path):
    entries = [*in_arms("low", "high"), mean(arm="high", population=SEVERE)]
    design = stored(entries, looks=cp.Looks([0.5, 1]))
    out = " ".join(
        command("template", tmp_path / "r.csv", "--design", design)[1].split()
    )
    assert "own arm and the control" in out and "within the population" in out
    blank = (tmp_path / "r.csv").read_text()
    assert '"A (high, severe)",1,,' in blank
    filled = (
        blank.replace("(high),1,,", "(high),1,400,1e-7")
        .replace("(low),1,,", "(low),1,400,0.3")
        .replace(",1,,", ",1,240,0.3")
    )
    assert cp.load_design(design).test(saved(filled)).rejected.tolist() == [
        False,
        True,
        False,
    ]


def dunnett(p, rho, sides=1):
    """Return the chance that either of two p-values is below p."""
    z = norm.isf(p / sides)
    lower = [-z, -z] if sides == 2 else [-40, -40]
    return 1 - multivariate_normal(cov=[[1, rho], [rho, 1]], seed=0, abseps=1e-9).cdf(
        [z, z], lower_limit=lower
    )


def first_adjusted_p(outcome):
    status, out, err = outcome
    assert status == 0, err
    return float(
        next(line for line in out.splitlines() if line.startswith("A ")).split()[-2]
    )


def test_the_observed_correlation_reaches_the_test(command, stored, saved):
    design = stored([*ONE_SUBGROUP], procedure="parametric", alphas=[0.0125, 0.0125])
    line, expected = (
        ["test", "--design", design, "--p", 0.01, 0.2],
        pytest.approx(dunnett(0.01, 0.7), abs=2e-5),
    )
    assert first_adjusted_p(command(*line, "--corr", 0.7)) == expected
    assert (
        first_adjusted_p(command(*line, "--corr", saved("A,A (severe),0.7")))
        == expected
    )
    assert "needs corr" in command(*line)[2]
    assert (
        "is missing"
        in command(*line, "--corr", saved(",A,A (severe)\nA,1,\nA (severe),,1"))[2]
    )
    assert (
        "only for"
        in command("test", "--design", stored(ONE_SUBGROUP), *line[3:], "--corr", 0.7)[
            2
        ]
    )


def test_the_parametric_test_with_no_design(command, saved):
    def test(line, *more):
        return command("test", "--procedure", "parametric", *line.split(), *more)

    assert first_adjusted_p(
        test("--alphas A=0.0125 B=0.0125 --p 0.01 0.2 --corr 0.5")
    ) == pytest.approx(dunnett(0.01, 0.5), abs=2e-5)
    two_sided = "--alphas A=0.025 B=0.025 --p 0.02 0.2 --corr 0.5"
    assert "--sides" in test(two_sided)[2]
    assert first_adjusted_p(test(two_sided, "--sides", 2)) == pytest.approx(
        dunnett(0.02, 0.5, 2), abs=2e-5
    )
    assert "raised already" in test("--alphas 0.0135 0.0135 --p 0.01 0.2 --corr 0.5")[2]
    # C is in no group, so its third of alpha stays apart from the two thirds of A and B.
    outcome = test(
        "--alphas A=0.008333 B=0.008333 C=0.008333 --p 0.005 0.2 0.2 --corr",
        saved("A,B,0.5"),
    )
    assert first_adjusted_p(outcome) == pytest.approx(
        1.5 * dunnett(0.005, 0.5), abs=3e-5
    )
    assert "no correlation was used for 'A' with 'C'" in outcome[2]


def test_hochberg(command, table, designed):
    flags = ["--procedure", "hochberg"]
    assert (
        designed(table("arm|A,low|A,high"), *flags, "--rule", "equal_alpha")[
            "procedure"
        ]
        == "hochberg"
    )
    outcome = command(
        "test", "--alphas", "A=0.0125", "B=0.0125", "--p", 0.02, 0.024, *flags
    )
    assert first_adjusted_p(outcome) == 0.024


@pytest.mark.parametrize(
    "typed, labels",
    [("hba1c-low", ["HbA1c (low)"]), ("Weight", ["Weight (low)", "Weight (high)"])],
)
def test_null_takes_labels(command, stored, typed, labels):
    out = command(
        "simulate", stored(doses()), "--null", typed, "--trials", 50, "--corr", 0
    )[1]
    assert f"no effect on {' and '.join(labels)}." in " ".join(out.split())
