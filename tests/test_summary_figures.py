"""The numbers that results print, in a terminal and in Jupyter, against SciPy or worked by hand."""

import math
import re

import by_hand
import numpy as np
import pytest
from pair_by_hand import PAIRS, solved
from printed import chances, printed_table, read_tables
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import norm

import coprimary as cp

GRAPH = cp.Graph([0.8, 0.2], [[0, 1], [1, 0]])


def table_of(result, corner):
    table = printed_table(repr(result), corner)
    assert read_tables(result._repr_html_())[0][1] == table
    return table


def number_after(words, result):
    return float(re.search(rf"{words}\D*?(\d[\d.e-]*\d)", repr(result))[1])


def both_below(limits, rho):
    return by_hand.below(limits, [[1, rho], [rho, 1]])


def equal_power_split(effects, alpha, power):
    def needed(n):
        return norm.sf(np.multiply(effects, math.sqrt(n)) - norm.ppf(power))

    n = brentq(lambda n: needed(n).sum() - alpha, 0.1, 1000)
    return n, needed(n)


@pytest.mark.parametrize("means", [(2.5, 2), (2.5, 0)])
def test_outcomes(means):
    def both(*levels):
        return both_below(means + norm.ppf(levels), 0.4)

    own = norm.cdf(means + norm.ppf([0.02, 0.005]))
    helped = np.array([both(0.025, 0.005), both(0.02, 0.025)]) - both(0.02, 0.005)
    each, every = own + helped, both(0.02, 0.005) + helped.sum()
    false = 0 if means[1] else each[1]
    result = cp.outcomes(GRAPH, means, corr=0.4)
    assert table_of(result, "rejected") == {
        "rejected": ["H1", "H2", "all", "at least one", "any with no effect (FWER)"],
        "probability": chances([*each, every, each.sum() - every, false], 5),
    }
    assert [number_after("Expected rejections", result)] == chances([each.sum()], 4)
    assert number_after("Numerical error below", result) == approx(
        result.error, rel=0.05
    )


def test_outcomes_by_analysis():
    pair = solved(PAIRS["looks"])
    early, whole = (
        norm.sf(pair.windows(1, pair.levels[1])[0][0]),
        pair.whole_procedure(),
    )
    table = table_of(pair.design().outcomes(), "rejected")
    assert table["by analysis 1"] == [*chances([0, early, 0, early], 5), "-"]
    assert table["by the end"] == chances(
        [*whole["each"], whole["all"], whole["any"], 0], 5
    )


def test_a_split():
    effects = [0.8, 1.1]
    n, levels = equal_power_split(effects, 0.05, 0.85)
    split = cp.equal_power(effects, alpha=0.05, power=0.85)
    assert table_of(split, "endpoint") == {
        "endpoint": ["H1", "H2"],
        "effect": effects,
        "level": approx(list(levels), rel=1e-3),
        "z": chances(norm.ppf(levels), 2),
        "power": [0.85, 0.85],
    }
    assert number_after("alpha", split) == 0.05
    assert number_after("scaled n", split) == approx(n, rel=5e-6)


def test_an_equal_split_has_unequal_powers():
    z = norm.isf(0.0125)
    powers = table_of(cp.equal_alpha([1, 1.2]), "endpoint")["power"]
    assert powers == chances([0.9, norm.cdf(1.2 * (z + norm.ppf(0.9)) - z)], 4)


def test_a_split_lists_its_looks():
    split = cp.equal_power([1, 1.2], looks=[cp.Looks([0.4, 1]), cp.Looks([0.7, 1])])
    assert table_of(split, "endpoint")["looks"] == [[0.4, 1], [0.7, 1]]


def test_a_simulation():
    pair, trials = solved(PAIRS["simes"]), 2000
    whole = pair.whole_procedure()
    formula = [*pair.powers(), *whole["each"], whole["all"], whole["any"], pair.alpha]
    result = cp.simulate(pair.design(), trials=trials, seed=17)
    # tests/test_simulation.py checks the attributes. Here each must reach its own row.
    shares = np.hstack(
        [result.first_step, result.marginal, result.all, result.any, result.fwer]
    )
    assert table_of(result, "quantity") == {
        "quantity": [
            "cure, first step",
            "flares, first step",
            "cure, whole procedure",
            "flares, whole procedure",
            "all",
            "any",
            "family-wise error",
        ],
        "simulated": chances(shares, 4),
        "se": chances(np.sqrt(shares * (1 - shares) / trials), 4),
        "formula": chances(formula, 4),
    }
    assert repr(result).startswith("2,000 ") and number_after("seed", result) == 17


def test_a_graph_and_its_test():
    graph = cp.Graph([0.5, 0.3, 0.2], [[0, 0.75, 0.25], [1, 0, 0], [0.4, 0.6, 0]])
    assert table_of(graph, "hypothesis") == {
        "hypothesis": ["H1", "H2", "H3"],
        "weight": [0.5, 0.3, 0.2],
        "to H1": [0, 1, 0.4],
        "to H2": [0.75, 0, 0.6],
        "to H3": [0.25, 0, 0],
    }
    # Once H1 falls, H2 has 0.3 + 0.5 x 0.75 = 0.675 and H3 has 0.325; then H3 has it all.
    result = graph.test([0.011, 0.027, 0.06], alpha=0.05)
    assert table_of(result, "hypothesis") == {
        "hypothesis": ["H1", "H2", "H3"],
        "p": [0.011, 0.027, 0.06],
        "adjusted p": [0.022, 0.04, 0.06],
        "rejected": ["yes", "yes", "no"],
    }
    assert number_after("alpha", result) == 0.05
    steps = re.split(r"\n\d\. ", repr(result))[1:]
    assert [re.findall(r"H\d|0\.\d+", step) for step in steps] == [
        ["H1", "0.011", "0.025", "H2", "0.03375", "H3", "0.01625"],
        ["H2", "0.027", "0.03375", "H3", "0.05"],
        ["H3"],
    ]


def test_the_commands_table(command):
    grid = "--ratios 1.25 0.8 --alphas 0.01 0.05 --powers 0.85 0.7"
    status, out, _ = command("table", *grid.split())
    columns = list(
        zip(re.findall(r"alpha (\d+)%", out), re.findall(r"power (\d+)%", out))
    )
    assert status == 0 and columns == [
        ("1", "85"),
        ("1", "70"),
        ("5", "85"),
        ("5", "70"),
    ]
    for ratio, line in zip([1.25, 0.8], out.splitlines()[-2:]):
        expected = [ratio]
        for alpha, power in columns:
            n, levels = equal_power_split(
                [1, ratio], int(alpha) / 100, int(power) / 100
            )
            expected += [approx(100 * levels[0], rel=5e-3), *chances([n], 2)]
        assert list(map(float, line.replace(",", "").split())) == expected
