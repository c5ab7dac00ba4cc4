"""Long tasks show progress to a person, and to nobody else."""

import sys

import pytest
from helpers import z_endpoints

import coprimary as cp
from coprimary.foundations import progress

FIVE = z_endpoints([0.5, 0.55, 0.6, 0.65, 0.7])
TRIAL = cp.design(FIVE[:2], corr=0.3)
TASKS = {
    "Designing": lambda _: cp.design(FIVE, corr=-0.1, recycle=True),
    "Finding the split": lambda _: cp.disjunctive([1, 1.1, 1.2], corr=0.3),
    "Computing outcomes": lambda _: cp.outcomes(
        cp.Graph.holm([0.2] * 5), [3] * 5, corr=0.3
    ),
    "Comparing rules": lambda _: cp.compare_rules(TRIAL),
    "Scaling each effect": lambda _: cp.effect_sensitivity(TRIAL),
    "Simulating": lambda _: cp.simulate(TRIAL, trials=10),
    "Writing the report": lambda folder: cp.write_report(TRIAL, folder / "report.html"),
}


@pytest.mark.parametrize("title", TASKS)
@pytest.mark.parametrize(("terminal", "patience"), [(True, 0), (False, 0), (True, 1e6)])
def test_a_bar_needs_a_wait_and_a_terminal(
    title, terminal, patience, capsys, monkeypatch, tmp_path
):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    TASKS[title](tmp_path)
    out, err = capsys.readouterr()
    assert out == ""
    assert title in err if terminal and not patience else err == ""


def test_progress_can_be_turned_off(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    cp.simulate(TRIAL, trials=10, progress=False)
    assert capsys.readouterr().err == ""
