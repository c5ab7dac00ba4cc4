"""Testing at an analysis."""

import numpy as np
import pytest
from helpers import graph_from, looks_from, reference, z_endpoints
from numpy.testing import assert_allclose
from scipy.stats import norm

import coprimary as cp

CASES = reference("interim_tests")["cases"]
PUBLISHED = {
    case["name"].split()[0]: case for case in reference("interim_published")["cases"]
}
THREE, PAIR, ONE = (
    cp.Looks([0.5, 0.75, 1]),
    cp.Graph.holm([0.5, 0.5]),
    cp.Graph.holm([1]),
)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("look_back", [False, True])
def test_agrees_with_r(case, look_back):
    result = cp.interim_test(
        graph_from(case),
        case["p"],
        looks=looks_from(case["looks"]),
        alpha=case["alpha"],
        look_back=look_back,
    )
    expected = case["rejected_at_with_look_back" if look_back else "rejected_at"]
    assert result.rejected_at.tolist() == expected
    for name, analysis in zip(result.names, expected):
        assert any(
            f"Analysis {analysis}: reject {name}." in step for step in result.steps
        ) == bool(analysis)


@pytest.mark.parametrize("case", CASES[:4])
def test_an_adjusted_p_value_is_the_smallest_alpha_that_rejects(case):
    def at(alpha):
        return cp.interim_test(
            graph_from(case), case["p"], looks=looks_from(case["looks"]), alpha=alpha
        )

    for i, p in enumerate(at(0.025).adjusted_p):
        if p < 0.9:
            assert any(f"reject H{i + 1}." in step for step in at(p * 1.000001).steps)
            assert not any(
                f"reject H{i + 1}." in step for step in at(p * 0.999999).steps
            )


def test_maurer_and_bretz():
    given, checks = (
        PUBLISHED["Maurer-Bretz"]["inputs"],
        PUBLISHED["Maurer-Bretz"]["checks"],
    )
    result = cp.interim_test(
        graph_from(given), given["p"], looks=cp.Looks(given["fractions"])
    )
    assert result.rejected_at.tolist() == given["rejected_at_look"]
    for analysis, check in enumerate(checks[3:], start=1):
        repeated = result.bounds.query(f"analysis == {analysis}")["repeated_p"]
        assert_allclose(repeated, check["quoted"], atol=check["tolerance"])
    in_force = result.bounds.query("analysis == 2")["nominal_p"]
    assert_allclose(in_force[:2], checks[1]["quoted"][:2], atol=checks[1]["tolerance"])


def test_the_gmcplite_example():
    given, checks = PUBLISHED["gMCPLite"]["inputs"], PUBLISHED["gMCPLite"]["checks"]
    looks = [
        cp.Looks(np.divide(events, events[-1]), spending_times=times)
        for events, times in zip(given["events"], given["spending_time"])
    ]
    graph = cp.Graph(np.divide(given["alpha"], 0.025), given["transitions"])
    result = cp.interim_test(
        graph, given["p"], looks=looks + [cp.Looks([1])] * 2, look_back=True
    )
    # The published H1 is the floor of gsDesign's search, and its others are good to 2e-6.
    assert_allclose(result.sequential_p[1:], checks[0]["quoted"][1:], atol=2e-6)
    assert_allclose(result.adjusted_p[1:], checks[1]["quoted"][1:], atol=2e-6)
    assert 1e-6 <= result.sequential_p[0] < 1e-4
    for own, level, check in zip(looks, [0.01, 0.02, 0.004, 0.004], checks[2:6]):
        assert_allclose(
            own.boundaries(level)["z"], check["quoted"], atol=check["tolerance"]
        )


def test_keynote_189_spends_by_the_deaths_observed():
    given, check = (
        PUBLISHED["KEYNOTE-189"]["inputs"],
        PUBLISHED["KEYNOTE-189"]["checks"][0],
    )
    deaths = cp.TimeToEvent("OS", hazard_ratio=given["hr"], events=416)
    looks = cp.Looks(np.divide(given["deaths_planned"], 416))
    trial = cp.design(
        deaths,
        alpha=given["alpha_os"],
        n_enrolled=600,
        layout=cp.Parallel(2),
        looks=looks,
    )
    assert trial.boundaries()["information"].tolist() == given["deaths_planned"]
    result = trial.test([[0.001]], information=[[given["deaths_observed_ia1"]]])
    assert result.bounds["nominal_p"][0] == pytest.approx(check["recomputed"], rel=1e-6)


@pytest.mark.parametrize("last", [0.9, 1.2])
def test_the_last_look_spends_the_rest_and_moves_no_earlier_bound(last):
    seen = [0.45, 0.8, last]
    z = [
        cp.interim_test(ONE, [[0.5] * n], looks=THREE, information=[seen[:n]]).bounds[
            "z"
        ]
        for n in (2, 3)
    ]
    assert_allclose(z[1][:2], z[0], rtol=1e-12)
    by_hand = cp.Looks(np.divide(seen, last), spending_times=[0.45, 0.8, 1])
    assert_allclose(z[1], by_hand.boundaries(0.025)["z"], rtol=1e-10)


def test_a_look_that_reaches_the_maximum_is_the_last():
    result = cp.interim_test(
        ONE, [[0.5, 0.024]], looks=THREE, information=[[0.5, 1.05]], analysis=2
    )
    assert result.rejected_at.tolist() == [2]
    with pytest.raises(ValueError, match="more p-values than looks"):
        cp.interim_test(ONE, [[0.5] * 3], looks=THREE, information=[[0.5, 1.05, 1.1]])


def test_fixed_spending_times_ignore_the_information():
    looks = cp.Looks([0.5, 1], spending_times=[0.3, 1])
    result = cp.interim_test(ONE, [[0.5]], looks=looks, information=[[0.6]])
    assert result.bounds["nominal_p"][0] == pytest.approx(
        2 * norm.sf(norm.isf(0.0125) / 0.3**0.5)
    )


def test_p_values_at_the_edges():
    on_bounds = THREE.boundaries(0.0125)["p"].tolist()
    assert cp.interim_test(
        PAIR, [[1, on_bounds[1]], []], looks=THREE
    ).rejected_at.tolist() == [2, 0]
    result = cp.interim_test(PAIR, [[0], [1]], looks=THREE)
    assert result.sequential_p.tolist() == [0, 1] == result.adjusted_p.tolist()
    late = [THREE, cp.Looks([None, 0.5, 1])]
    assert cp.interim_test(
        PAIR, [[0.5, 0.5], [None, 1e-5]], looks=late
    ).rejected_at.tolist() == [0, 2]


def test_a_two_sided_design_halves_and_takes_patients():
    trial = cp.design(z_endpoints([0.3, 0.35]), alpha=0.05, sides=2, looks=THREE)
    p, patients = np.array([[0.02, 0.004], [0.3, 0.022]]), np.array([[200, 390]] * 2)
    two = trial.test(p, information=patients)
    one = cp.interim_test(
        trial.graph,
        p / 2,
        looks=THREE,
        alpha=0.025,
        information=patients / trial.n_total,
    )
    assert two.rejected_at.tolist() == one.rejected_at.tolist() == [2, 2]
    assert_allclose(two.adjusted_p, 2 * one.adjusted_p)
    assert "assumed to favour" in repr(two) and "assumed to be as planned" in repr(
        trial.test(p)
    )
    assert not trial.test(p, [[True, False], [True, True]], patients).rejected.any()
    with pytest.warns(UserWarning, match="design with interim looks"):
        trial.graph.test([0.5, 0.5], alpha=0.05)


@pytest.mark.parametrize(("look_back", "expected"), [(False, [0, 0]), (True, [2, 2])])
def test_all_must_cross_at_one_analysis(look_back, expected):
    trial = cp.design(
        z_endpoints([0.3, 0.35]),
        rule="all_must_win",
        corr=0.3,
        looks=THREE,
        look_back=look_back,
    )
    assert trial.test([[1e-4, 0.02], [0.1, 1e-4]]).rejected_at.tolist() == expected


@pytest.mark.parametrize(
    ("p", "information", "message"),
    [
        ([[0.1] * 4, []], None, "more p-values .4. than looks .3."),
        ([[0.1, 0.1], []], [[0.6, 0.5], []], "information for 'H1' must rise"),
        ([[0.1, 0.1], []], [[0.6], []], "one value for each of its 2 p-values"),
        ([[0.1], []], [[150], []], "check its unit"),
        ([[0.1, 0.1, 0.1, None], [0.1] * 3 + [None, 0.1]], None, "and at no other"),
        ([[], []], None, "no look has been made"),
        ([[2], []], None, "between 0 and 1"),
    ],
)
def test_is_refused(p, information, message):
    with pytest.raises(ValueError, match=message):
        cp.interim_test(PAIR, p, looks=THREE, information=information)


def test_the_command(command, tmp_path):
    trial = cp.design(z_endpoints([0.3, 0.35]), looks=THREE)
    trial.save(tmp_path / "d.json")
    start = ["test", "--design", tmp_path / "d.json"]
    expected = (
        f"{trial.test([[0.02, 0.004], [0.3]], information=[[200, 390], [210]])}\n"
    )
    flags = "--p 2% 0,004 --p 0.3 --information 200 390 --information 210"
    assert command(*start, *flags.split()) == (0, expected, "")
    status, out, err = command(*start, "--p", "<0.0001", "-")
    assert status == 0 and "reject E0" in out and "taken at its bound" in err
    status, _, err = command(*start, "--p", 0.1, 0.1, 0.1)
    assert status == 2 and "once for each of its 2 endpoints" in err


def test_leaving_out_a_look_does_not_let_an_earlier_one_stand():
    together = cp.design(
        z_endpoints([0.3, 0.3]), rule="all_must_win", corr=0.3, looks=THREE
    )
    result = together.test([[0.001], [0.2, 0.1, 0.01]])
    assert not result.rejected.any() and "E0 at a look that was due" in result.notes[-2]
    stale = [[0.001], [0.2, 1e-4]]
    assert cp.interim_test(PAIR, stale, looks=THREE).rejected_at.tolist() == [0, 2]
    assert cp.interim_test(PAIR, stale, looks=THREE, look_back=True).rejected.all()
    with pytest.warns(UserWarning, match="no graph tests"):
        cp.interim_test(together.graph, stale, looks=THREE)


def test_a_graph_says_when_it_is_not_used_as_designed():
    endpoints = z_endpoints([0.3, 0.3])
    assert (
        "procedure='simes'"
        in cp.design(endpoints, procedure="simes").graph.test([1, 1]).notes[0]
    )
    graph = cp.design(endpoints, looks=THREE, look_back=True).graph
    assert "look_back=True" in cp.interim_test(graph, [[1], [1]], looks=THREE).notes[-1]
