import json
import subprocess
import sys
import warnings
from fractions import Fraction

import pytest
from helpers import ROOT

import coprimary as cp
from coprimary.cli.flags import p_value

FOUR = ROOT / "examples" / "four_endpoints.csv"


def test_the_papers_example(command):
    status, out, err = command("design", FOUR, "--alpha", 0.05)
    # 2 x 9.36614 / 0.2^2 = 468.3, against 2 x 12.4112 / 0.2^2 = 620.6 under equal alpha.
    assert (status, err) == (0, "")
    assert "469 per arm, 938 in all" in out and "saves 304" in " ".join(out.split())


def test_printed_levels_go_straight_into_test(command, tmp_path):
    (path := tmp_path / "e.csv").write_text(
        "name,delta,sd\nE1,1,4\nE2,1.1,4\nE3,900,4\n"
    )
    levels = [
        line.split()[2]
        for line in command("design", path)[1].splitlines()
        if line[:2] in ("E1", "E2", "E3")
    ]
    assert len(levels) == 3 and sum(map(Fraction, levels)) <= Fraction("0.025")
    for i, level in enumerate(levels):
        status, out, _ = command(
            "test",
            "--alphas",
            *levels,
            "--p",
            *[level if j == i else 1 for j in range(3)],
        )
        assert status == 0 and f"Reject H{i + 1}" in out


def test_flags_reach_design(command, tmp_path):
    flags = "--rule conjunctive --alpha 0.05 --sides 2 --power 0.8 --corr -0.2 --ratio 2 --dropout 0.1 --min-alpha 0.004 --recycle"
    _, out, _ = command(
        "design", FOUR, *flags.split(), "--json", "--report", tmp_path / "r.html"
    )
    trial = cp.design(
        cp.read_endpoints(FOUR),
        rule="conjunctive",
        alpha=0.05,
        sides=2,
        power=0.8,
        corr=-0.2,
        layout=cp.Parallel(2),
        dropout=0.1,
        min_alpha=0.004,
        recycle=True,
    )
    assert json.loads(out) == trial.to_dict()
    assert f"{trial.n_total} in all" in (tmp_path / "r.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["table"], "2.14, 10.94"),
        (["table", "--ratios", 1.3, "--powers", 0.8], "2.28, 8.07"),
        (["design", "--power", 0.8, FOUR], "Power: 80%"),
        (["design", FOUR, "--power", 0.8, 0.9, 0.9, 0.9], "respectively"),
        (["design", FOUR, "--crossover"], "per sequence"),
        (
            [
                "design",
                FOUR,
                "--n-enrolled",
                500,
                "--alphas",
                0.01,
                0.005,
                0.005,
                0.005,
            ],
            "250 per arm",
        ),
        (["design", FOUR, "--compare", "--corr", 0.3], "All must win"),
        (["design", FOUR, "--paragraph"], "The primary endpoints are"),
        (
            [
                "design",
                ROOT / "examples/mixed_trial.xlsx",
                "--corr",
                ROOT / "examples/mixed_correlation.csv",
                "--recycle",
            ],
            "whole procedure",
        ),
    ],
)
def test_prints(command, arguments, phrase):
    status, out, _ = command(*arguments)
    assert status == 0 and phrase in out


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ([], "required"),
        (["design"], "FILE"),
        (["design", "missing.csv"], "missing.csv"),
        (["design", ROOT], "cannot read"),
        (["design", FOUR, "--alpha", 5], "give 0.05"),
        (["design", FOUR, "--power", 90], "give 0.9"),
        (["design", FOUR, "--power", "high"], "--power"),
        (["design", FOUR, "--alpha", "nan"], "finite"),
        (["design", FOUR, "--rule", "conjunctive"], "needs corr"),
        (["design", FOUR, "--corr", "high"], "--corr"),
        (["design", FOUR, "--min-alpha", 0.01], "cannot be met"),
        (["design", FOUR, "--report", FOUR], "overwrite"),
        (["design", FOUR, "--report", ROOT / "no" / "folder.html"], "cannot write"),
        (["test", "--alphas", 2, 0.5, "--p", 0.1, 0.1], "give 0.02"),
        (["test", "--alphas", 0.02, 0.005, "--p", 0.1], "p must have 2 values"),
    ],
)
def test_a_refusal_is_one_line_and_status_2(command, arguments, phrase):
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and phrase in err


def test_a_refusal_leaves_the_report(command, tmp_path):
    (report := tmp_path / "design.html").write_text("old")
    assert command("design", FOUR, "--power", 90, "--report", report)[0] == 2
    assert report.read_text() == "old"


def test_slow_libraries_are_not_imported():
    script = f"import sys, coprimary.cli as c; c.main(['design', {str(FOUR)!r}]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "coprimary.trial" in loaded
    assert not {"matplotlib", "openpyxl", "scipy.stats", "nbdev", "fastcore"} & set(
        loaded
    )


def test_a_p_value_that_is_only_bounded():
    assert p_value("0,03") == p_value("p=3%") == 0.03
    for text, value in ("<0.001", 0.001), ("p < .001", 0.001), (">0.05", 1):
        with pytest.warns(UserWarning, match="was taken"):
            assert p_value(text) == value
    with pytest.raises(ValueError, match="not a p-value"):
        p_value("<0")


class OldCall(UserWarning, DeprecationWarning):
    """Like the warning that Matplotlib 3.9 draws from pyparsing."""


@pytest.mark.parametrize("category", [OldCall, DeprecationWarning, FutureWarning])
def test_another_librarys_deprecation_is_no_note(command, monkeypatch, category):
    def design(*endpoints, **options):
        warnings.warn("'oneOf' deprecated", category, stacklevel=1)
        warnings.warn("ours", stacklevel=1)
        return cp.design(*endpoints, **options)

    monkeypatch.setattr("coprimary.cli.design_command.design", design)
    status, _, err = command("design", ROOT / "examples/four_endpoints.csv")
    assert (status, err) == (0, "coprimary: note: ours\n")
