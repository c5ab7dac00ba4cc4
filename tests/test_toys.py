"""A new procedure or layout is one class and one registration, from design to verdict."""

import json
import math
from dataclasses import dataclass

import by_hand
import numpy as np
import pytest
from helpers import ROOT, mixed_endpoints, z_endpoints
from numpy.testing import assert_allclose
from scipy.stats import nct, norm, t

import coprimary as cp
from coprimary.layouts import LAYOUTS, Layout, round_up
from coprimary.planning.answer import forecast_for
from coprimary.procedures import PROCEDURES, Bonferroni, Procedure


class SingleStep(Procedure):
    """Each hypothesis keeps its first level, and nothing is passed on."""

    name = "single_step"
    title = "the single-step test"

    def test(self, graph, p, alpha):
        adjusted = np.minimum(p / graph.weights, 1)
        return cp.GraphTest(graph.names, p, alpha, adjusted, adjusted <= alpha, ())

    def significant(self, p, level_table):
        return p <= level_table[0]

    def sentences(self, graph, levels, alpha, sided):
        return ["Each endpoint is tested once, at its own level."]


class Halved(Bonferroni):
    """The graph, with looks, at half of alpha."""

    name = "halved"

    def test_looks(self, graph, evidence, alpha):
        course = super().test_looks(graph, evidence, alpha / 2)
        return course._replace(adjusted=np.minimum(2 * course.adjusted, 1))

    def level_table(self, graph, alpha):
        return super().level_table(graph, alpha / 2)


@dataclass(frozen=True)
class Clusters(Layout):
    """Clusters of one size are randomised, and a t test is run on their means."""

    size: int
    icc: float
    ratio: float = 1

    @property
    def _variance_share(self):
        return 1 + (self.size - 1) * self.icc

    @property
    def _patients_per_unit(self):
        return self.size

    def _whole(self, patients):
        return self.size * round_up(patients / self.size)

    def _noise(self, rng, shape):
        shared = rng.standard_normal((*shape[:-1], shape[-1] // self.size))
        own = math.sqrt(1 - self.icc) * rng.standard_normal(shape)
        return own + math.sqrt(self.icc) * shared.repeat(self.size, axis=-1)

    def _units(self, outcomes):
        return outcomes.reshape(len(outcomes), -1, self.size).mean(axis=2)

    def _sentence(self):
        return f"Clusters of {self.size} patients are randomised."


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for procedure in SingleStep(), Halved():
        monkeypatch.setitem(PROCEDURES, procedure.name, procedure)
    LAYOUTS.append(Clusters)
    yield
    LAYOUTS.pop()


TWO = z_endpoints([0.3, 0.3])
SCORE = cp.Continuous("score", delta=0.4, sd=1)
CLUSTERS = Clusters(size=12, icc=0.1)


def assert_simulated(simulated, marginal):
    assert (abs(simulated.marginal - marginal) < 4 * simulated.marginal_se).all()


def test_a_new_procedure_gives_the_verdict(command, tmp_path):
    p = [0.01, 0.02]
    assert cp.design(TWO).test(p).rejected.all()
    cp.design(TWO, procedure="single_step").save(tmp_path / "d.json")
    loaded = cp.load_design(tmp_path / "d.json")
    for result in loaded.test(p), loaded.graph.test(p, procedure="single_step"):
        assert result.rejected.tolist() == [True, False]
    assert "tested once, at its own level" in cp.protocol_paragraph(loaded)
    out = command("test", "--design", tmp_path / "d.json", "--p", *p)[1]
    assert out == f"{loaded.test(p)}\n"
    flags = ["--procedure", "single_step", "--json"]
    out = command("design", ROOT / "examples/four_endpoints.csv", *flags)[1]
    assert json.loads(out)["procedure"] == "single_step"


def test_a_new_procedure_gives_the_chances_and_the_simulation(tmp_path):
    trial = cp.design(TWO, procedure="single_step", corr=0.5, n_enrolled=300)
    mean = 0.3 * math.sqrt(150 / 2)
    probit = mean + norm.ppf(0.0125)
    both = by_hand.below([probit, probit], [[1, 0.5], [0.5, 1]])
    for result in (
        trial.outcomes(),
        cp.outcomes(trial.graph, [mean, mean], corr=0.5, procedure="single_step"),
    ):
        expected = [norm.cdf(probit), norm.cdf(probit), both]
        assert_allclose([*result.marginal, result.all], expected, atol=result.error)
    assert_simulated(cp.simulate(trial, trials=4000), norm.cdf(probit))
    # Nothing is passed on, so there is nothing to gain by counting it.
    recycled = cp.design(TWO, procedure="single_step", corr=0.5, recycle=True)
    assert recycled.n_total == cp.design(TWO).n_total


def test_a_procedure_takes_looks_only_if_it_says_so():
    looks = cp.Looks([0.5, 1])
    with pytest.raises(ValueError, match="'single_step' is not supported with looks"):
        cp.design(TWO, procedure="single_step", looks=looks)
    given = {"looks": looks, "n_enrolled": 400, "corr": 0.3}
    toy = cp.design(TWO, procedure="halved", **given)
    same = cp.design(TWO, alpha=0.0125, **given)
    p = [[0.2, 0.005], [0.2, 0.02]]
    assert cp.design(TWO, **given).test(p).rejected.all()
    assert toy.test(p).rejected.tolist() == [True, False]
    assert_allclose(toy.outcomes().marginal, same.outcomes().marginal)
    assert_simulated(cp.simulate(toy, trials=4000), same.outcomes().marginal)


def cluster_power(clusters):
    """Return the power of a t test on the means of so many clusters per arm."""
    variance, df = 0.1 + 0.9 / 12, 2 * clusters - 2
    return nct.sf(t.isf(0.025, df), df, 0.4 / math.sqrt(2 * variance / clusters))


def test_a_new_layout_gives_the_size():
    trial = cp.design(SCORE, layout=CLUSTERS, dropout=0.1)
    clusters = next(n for n in range(2, 100) if cluster_power(n) >= 0.9)
    assert trial.n_control == trial.n_treatment == 12 * clusters
    assert trial.n_enrolled == 2 * 12 * math.ceil(clusters / 0.9)
    assert trial.achieved_power == pytest.approx(cluster_power(clusters), abs=1e-9)
    given = cp.design(SCORE, layout=CLUSTERS, n_enrolled=110)
    assert given.n_total == 96
    assert given.achieved_power == pytest.approx(cluster_power(4), abs=1e-9)
    just_significant = t.isf(0.025, 6) * math.sqrt(2 * (0.1 + 0.9 / 12) / 4)
    assert given.boundaries()["effect"][0] == pytest.approx(just_significant)


@pytest.mark.parametrize("looks", [None, cp.Looks([0.5, 1])])
def test_a_new_layout_is_simulated(looks):
    trial = cp.design(SCORE, layout=CLUSTERS, n_enrolled=240, looks=looks)
    simulated = cp.simulate(trial, trials=6000)
    assert_simulated(simulated, trial.powers if looks else cluster_power(10))
    assert abs(simulated.fwer - 0.025) < 4 * simulated.fwer_se


def test_a_new_layout_is_saved_tested_and_reported(tmp_path):
    trial = cp.design([SCORE, *TWO], layout=CLUSTERS, looks=cp.Looks([0.45, 1]))
    trial.save(tmp_path / "d.json")
    loaded = cp.load_design(tmp_path / "d.json")
    assert loaded.layout == CLUSTERS and repr(loaded) == repr(trial)
    assert (loaded.boundaries()["information"] % 24 == 0).all()
    assert loaded.test([[1e-9], [1], [1]]).rejected.tolist() == [True, False, False]
    cp.write_report(loaded, tmp_path / "r.html")
    assert "Clusters of 12" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "endpoint",
    [*mixed_endpoints()[1:], cp.Continuous("Welch", delta=1, sd=2, sd_treatment=3)],
    ids=lambda endpoint: endpoint.name,
)
def test_a_type_that_cannot_take_a_layout_refuses_it(endpoint):
    with pytest.raises(ValueError, match=f"layout=Clusters.*{endpoint.name}"):
        cp.design(endpoint, layout=CLUSTERS)


@dataclass(frozen=True)
class Stratified(cp.Parallel):
    """Parallel arms, in which stratification halves the variance."""

    @property
    def _variance_share(self):
        return 0.5


def test_a_layout_keeps_its_class_when_each_arm_has_a_ratio():
    doses = [cp.Continuous("A", delta=0.3, sd=1, test="z", arm=arm) for arm in "ab"]
    trial = cp.design(doses, layout=Stratified({"a": 1, "b": 1}))
    size = ((norm.isf(0.0125) + norm.ppf(0.9)) / 0.3) ** 2
    assert trial.n_unrounded == pytest.approx(size)


def test_an_effect_is_scaled_only_by_its_label():
    trial = cp.design(TWO)
    with pytest.raises(ValueError, match="E2"):
        forecast_for(trial).with_scales(trial.n_control, {"E2": 0.5})


@pytest.mark.parametrize("base", [SingleStep, type(PROCEDURES["simes"])])
def test_a_procedure_that_only_says_it_takes_looks(base, monkeypatch):
    boastful = type("Boastful", (base,), {"name": "boastful", "takes_looks": True})
    monkeypatch.setitem(PROCEDURES, "boastful", boastful())
    trial = cp.design(TWO, procedure="boastful", looks=cp.Looks([0.5, 1]), corr=0.3)
    for task in trial.outcomes, trial.stopping, lambda: trial.test([[0.1], [0.1]]):
        with pytest.raises(NotImplementedError, match="'boastful' says that it takes"):
            task()


@pytest.mark.parametrize("task", [repr, cp.compare_rules])
def test_a_fault_in_a_rule_is_not_taken_for_an_impossible_design(task, monkeypatch):
    looks = cp.Looks([0.5, 1], futility=cp.Futility(z=[0]))
    trial = cp.design(z_endpoints([0.3, 0.4]), looks=looks)

    def broken(*_):
        raise ValueError("a fault")

    monkeypatch.setattr(type(trial.question.rule), "split", broken)
    with pytest.raises(ValueError, match="a fault"):
        task(trial)
