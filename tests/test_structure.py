"""A new rule or endpoint type is one class and one registration, and nobody else knows it."""

import ast
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, z_endpoints
from scipy.stats import norm

import coprimary as cp
from coprimary.endpoints import ENDPOINT_TYPES, Endpoint
from coprimary.endpoints.continuous import NormalMeasure
from coprimary.endpoints.endpoint import Assumption
from coprimary.foundations.checks import number
from coprimary.layouts import LAYOUTS
from coprimary.procedures import PROCEDURES
from coprimary.rules import RULES, Rule

SOURCES = {
    path.relative_to(ROOT / "coprimary").as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "coprimary").rglob("*.py")
}


class FirstGetsMost(Rule):
    name = "first_gets_most"

    def split(self, sizing, root_n):
        return self.sized(sizing, sizing.alpha * np.array([0.8, 0.2]), root_n)

    def aim(self, targets, size_is_given, whom):
        return "to favour the first endpoint"


@dataclass(frozen=True, repr=False, kw_only=True)
class Standardised(Endpoint):
    cohen: float

    _type_names = ("standardised",)

    def _check_values(self):
        self._accept(number, "cohen")

    @property
    def _effect(self):
        return self.cohen

    def _effect_arguments(self, shift):
        return {"cohen": shift.of(self.cohen)}

    def _arm_sds(self, effect, ratio):
        return 1, 1

    def _measure(self, is_treated, layout):
        return NormalMeasure(self.cohen * is_treated, 1)

    def _p_values(self, control, treated, layout):
        se = math.sqrt(1 / control.shape[1] + 1 / treated.shape[1])
        return norm.sf((treated.mean(axis=1) - control.mean(axis=1)) / se)

    def _assumptions(self):
        return [Assumption("a standardised effect of", str(self.cohen))]

    def _test_name(self):
        return "plain z test"


@pytest.fixture
def registered():
    RULES.append(FirstGetsMost())
    ENDPOINT_TYPES.append(Standardised)
    yield
    RULES.pop()
    ENDPOINT_TYPES.pop()


def test_a_new_rule_and_type_work_everywhere(registered, tmp_path):
    table = pd.DataFrame(
        {"name": ["E0", "E1"], "type": "standardised", "cohen": [0.3, 0.4]}
    )
    trial = cp.design(cp.read_endpoints(table), rule="first_gets_most", corr=0.3)
    assert (
        trial.n_total
        == cp.design(z_endpoints([0.3, 0.4]), alphas=[0.02, 0.005]).n_total
    )
    assert repr(cp.load_design(trial.to_dict())) == repr(trial)
    assert trial.test([0.019, 0.024]).rejected.all()
    simulated = cp.simulate(trial, trials=2000)
    assert (
        abs(simulated.first_step - trial.powers) < 4 * simulated.first_step_se
    ).all()
    cp.write_report(trial, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        words in page
        for words in ["First gets most", "favour the first", "plain z test"]
    )


def test_only_its_owner_tests_a_name_or_a_class():
    rules = "|".join([*(rule.name for rule in RULES), *PROCEDURES])
    kinds = "|".join(kind.__name__ for kind in ENDPOINT_TYPES + LAYOUTS)
    for name, source in SOURCES.items():
        for node in ast.walk(ast.parse(source)):
            is_isinstance = (
                isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
            )
            if isinstance(node, ast.Compare) or is_isinstance:
                code = ast.unparse(node)
                assert not re.search(f"'({rules})'", code), (name, code)
                assert name.startswith("endpoints/") or not re.search(
                    rf"\b({kinds})\b", code
                ), (name, code)


def test_a_design_lends_no_private_fields():
    assert not [
        name for name, source in SOURCES.items() if re.search(r"\btrial\._", source)
    ]
    assert not [
        name for name in vars(cp.design(z_endpoints([1]))) if name.startswith("_")
    ]
