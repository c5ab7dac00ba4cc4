"""Each refusal must name the argument and the cause."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import mixed_endpoints, z_endpoints

import coprimary as cp

TWO, GRAPH = z_endpoints([0.3, 0.4]), cp.Graph.holm([0.5, 0.5])
RARE = [
    cp.Binary("a", p_control=0.1, p_treatment=0.4),
    cp.Binary("b", p_control=0.5, p_treatment=0.7),
]
power, design = partial(cp.equal_power, [1, 2]), partial(cp.design, TWO)
joint = partial(cp.conjunctive, {"a": 1, "b": 1.1, "c": 1.2})

REFUSALS = {
    "effects must not be zero": lambda: cp.equal_power([1, 0]),
    "effects must be a finite number.*nan": lambda: cp.equal_power([1, np.nan]),
    "effects must be a finite number.*inf": lambda: cp.equal_alpha([1, np.inf]),
    "effects is empty": lambda: cp.equal_power([]),
    "effects must be a sequence": lambda: cp.equal_power("12"),
    "effects must be a number": lambda: cp.equal_power([[1, 2]]),
    "alpha must be.*got 5.*give 0.05": lambda: power(alpha=5),
    "alpha must be above 0": lambda: power(alpha=0),
    "alpha must be a number": lambda: power(alpha="0.05"),
    "power must be.*got 90.*give 0.9": lambda: power(power=90),
    "power must be above alpha": lambda: power(power=0.025),
    "power must have 2 values": lambda: power(power=[0.9] * 3),
    "min_alpha=0.02 cannot be met.*at most 0.0125": lambda: power(min_alpha=0.02),
    "min_alpha must be at least 0": lambda: power(min_alpha=-1),
    "size_for must be one of": lambda: cp.equal_alpha([1], size_for="mean"),
    "ratios must be above 0": lambda: cp.lookup_table(ratios=[0]),
    "weights must not be negative": lambda: cp.Graph.holm([-0.1, 0.5]),
    "transitions must be a 2 by 2": lambda: cp.Graph([0.5, 0.5], [[0, 1], [1]]),
    "transitions from 'H1' to itself": lambda: cp.Graph([0.5, 0.5], np.eye(2)),
    "transitions from 'H2' must add up": lambda: cp.Graph(
        [0.5, 0.5], [[0, 1], [1.1, 0]]
    ),
    "'a' is repeated": lambda: cp.Graph.holm([0.5, 0.5], ["a", "a"]),
    "name_or_index must be one of": lambda: GRAPH.remove(2),
    "p must lie between 0 and 1": lambda: GRAPH.test([0.1, 1.1]),
    "p must have 2 values": lambda: GRAPH.test([0.1]),
    "conjunctive needs corr": lambda: joint(),
    "at least -1/2 = -0.5": lambda: joint(corr=-0.6),
    "corr must lie between -1 and 1": lambda: joint(corr=30),
    "Perfectly correlated": lambda: joint(corr=1),
    "corr can be at most 0.9999": lambda: cp.outcomes(GRAPH, [1, 1], corr=-1),
    "corr must be a 3 by 3": lambda: joint(corr=np.eye(2)),
    "corr must be symmetric": lambda: joint(
        corr=np.triu(np.full((3, 3), 0.5)) + 0.5 * np.eye(3)
    ),
    "1 on its diagonal": lambda: joint(corr=2 * np.eye(3)),
    "not positive semi-definite": lambda: joint(
        corr=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    ),
    "corr must be labelled": lambda: joint(
        corr=pd.DataFrame(np.eye(3), list("abx"), list("abx"))
    ),
    "disjunctive takes at most 12": lambda: cp.disjunctive([1] * 13, corr=0),
    "outcomes takes at most 60": lambda: cp.outcomes(
        cp.Graph.holm([0.01] * 61), [1] * 61, corr=0
    ),
    "means must have 2 values": lambda: cp.outcomes(GRAPH, [1], corr=0),
    "r must be at most 2": lambda: cp.outcomes(GRAPH, [1, 1], corr=0).at_least(3),
    "'x': delta=0 is a zero effect": lambda: cp.Continuous("x", delta=0, sd=1),
    "'x': sd must be above 0": lambda: cp.Continuous("x", delta=1, sd=0),
    "test must be one of": lambda: cp.Continuous("x", delta=1, sd=1, test="F"),
    "is a harm when lower is better": lambda: cp.Continuous(
        "x", delta=1, sd=1, better="lower"
    ),
    "a margin needs better": lambda: cp.Continuous("x", delta=0, sd=1, margin=1),
    "delta=-2 is on the wrong side": lambda: cp.Continuous(
        "x", delta=-2, sd=1, margin=1, better="higher"
    ),
    "0.7 against p_control=0.8 is on the wrong side": lambda: cp.Binary(
        "x", p_control=0.8, p_treatment=0.7, margin=0.1, better="higher"
    ),
    "p_control must be.*give 0.45": lambda: cp.Binary(
        "x", p_control=45, p_treatment=0.6
    ),
    "leaves the range": lambda: cp.Binary(
        "x", p_control=0.05, p_treatment=0.05, margin=0.1, better="higher"
    ),
    "hazard_ratio=1 is a zero effect": lambda: cp.TimeToEvent(
        "x", hazard_ratio=1, p_event=0.5
    ),
    "give either p_event": lambda: cp.design(
        cp.TimeToEvent("x", hazard_ratio=0.7, median_control=9)
    ),
    "margin is a ratio and must be above 1": lambda: cp.Count(
        "x", rate_control=1, rate_treatment=1, margin=0.2, better="lower"
    ),
    "dispersion must be at least 0": lambda: cp.Count(
        "x", rate_control=1, rate_treatment=2, dispersion=-1
    ),
    "ratio must be above 0": lambda: cp.Parallel(0),
    "endpoints is empty": lambda: cp.design([]),
    "each of endpoints must be": lambda: cp.design([0.3]),
    "'E0' is repeated": lambda: cp.design(TWO + TWO),
    "check its units": lambda: cp.design(z_endpoints([1e-9])),
    "rule must be one of": lambda: design(rule="holm"),
    "sides must be one of": lambda: design(sides=3),
    "dropout must be.*give 0.1": lambda: design(dropout=10),
    "rule='all_must_win' needs corr": lambda: design(rule="all_must_win"),
    "recycle=True needs corr": lambda: design(recycle=True),
    "recycle=True changes nothing": lambda: design(
        recycle=True, rule="disjunctive", corr=0
    ),
    "power must be one number": lambda: design(
        rule="conjunctive", corr=0, power=[0.8, 0.9]
    ),
    "outcomes needs corr": lambda: design().outcomes(),
    "alphas must.*at most alpha=0.025": lambda: design(alphas=[0.025, 0.025]),
    "alphas or graph, not both": lambda: design(alphas=[0.01, 0.01], graph=GRAPH),
    "'E1' starts with no alpha": lambda: design(alphas=[0.025, 0]),
    "never passes any alpha to 'E1'": lambda: design(
        graph=cp.Graph([1, 0], np.zeros((2, 2))), corr=0, recycle=True
    ),
    "n_enrolled must be a whole number, at least 4": lambda: design(n_enrolled=3),
    "takes only continuous": lambda: cp.design(
        mixed_endpoints(), layout=cp.Crossover()
    ),
    "between -0.3333 and 0.3333": lambda: cp.design(RARE, corr=0.6),
    "can be simulated only between": lambda: cp.simulate(
        cp.design([RARE[0], TWO[0]], corr=0.9)
    ),
    "null must be one of": lambda: cp.simulate(design(corr=0), null=["E9"]),
    "trial must be the result of design": lambda: cp.protocol_paragraph(power()),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
