"""Every number in the report's tables, and every line in its plots, against SciPy."""

import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pytest
from helpers import events_by
from matplotlib.figure import Figure
from pair_by_hand import (
    PAIRS,
    effect_of,
    is_equivalence,
    scaled,
    solved,
    under_each_rule,
)
from printed import (
    chances,
    check_columns,
    four_digits,
    powers,
    printed_table,
    read_cell,
    read_tables,
)
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import norm

import coprimary as cp

every_pair = pytest.mark.parametrize("case", PAIRS)
SCALES = 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2
CORRELATIONS = -0.2, 0, 0.2, 0.4, 0.6, 0.8


class Such:
    """Equal to any cell for which a condition holds."""

    def __init__(self, condition):
        self.condition = condition

    def __eq__(self, cell):
        return self.condition(cell)


def levels(values, pair):
    """Levels are cut to four digits, not rounded."""
    return [approx(pair.sides * value, rel=1e-3) for value in values]


def report_of(trial):
    """Return the report's page, and the axes of the figures that were drawn for it."""
    spy = patch.object(Figure, "savefig", autospec=True, side_effect=Figure.savefig)
    with TemporaryDirectory() as folder, spy as saved:
        cp.write_report(trial, path := Path(folder, "report.html"))
        page = path.read_text(encoding="utf-8")
    return page, [call.args[0].axes for call in saved.call_args_list]


@cache
def report(case):
    return report_of(PAIRS[case].design())


def summary_table(pair):
    first = "power" if pair.rule == "all_must_win" else "first-step power"
    table = {
        "endpoint": pair.names,
        "level": levels(pair.levels, pair),
        first: powers(pair.powers()),
    }
    if pair.recycle:
        table["whole procedure"] = powers(pair.meant())
    if is_equivalence(pair.endpoints[0]):
        table["limits"] = [[e.lower_limit, e.upper_limit] for e in pair.endpoints]
    elif pair.endpoints[0].margin:
        table["margin"] = [pair.endpoints[0].margin, "-"]
    if isinstance(pair.endpoints[1], cp.TimeToEvent):
        table["events"] = ["-", math.ceil(replace(pair, n=pair.n_unrounded).events(1))]
    return table


# The numbers in the words on each endpoint's test, and on what is assumed of it.
IN_WORDS = {
    "pain": ("", "-0.8 2.8"),
    "cure": ("", "30 46"),
    "flares": ("", "2 1.35 0.6"),
    "score": ("2", "1 9"),
    "relapse": ("", "0.65 70"),
    "death": ("", "0.7 14 18 12"),
    "area": ("-0.5 0.5", "0.12 1"),
    "peak": ("-0.7 0.8", "-0.2 1.5"),
}


def endpoints_table(pair):
    tests, assumed = zip(*(map(read_cell, IN_WORDS[name]) for name in pair.names))
    table = {"endpoint": pair.names, "assumed": list(assumed)}
    if any(tests):
        table["test"] = [
            numbers or Such(lambda cell: isinstance(cell, str)) for numbers in tests
        ]
    return table


def correlations_table(pair):
    first, second = pair.names
    return {"": pair.names, first: [1, pair.corr], second: [pair.corr, 1]}


def bounds_at(pair, i, level):
    """Return a row for each look: the analysis, fraction, bound and power by then."""
    *early, (_, last) = pair.looks(i, level)
    rows = [(1, t, z, norm.sf(pair.windows(i, level)[0][0])) for t, z in early]
    return [*rows, (2, 1, last, pair.power(i, level))]


def bounds_table(pair):
    events = replace(pair, n=pair.n_unrounded).events(1)
    rows = [
        {
            "endpoint": pair.names[i],
            "level": levels([level], pair)[0],
            "analysis": analysis,
            "patients": "-" if i else sum(pair.arms),
            "events": math.ceil(t * events) if i else "-",
            "fraction": approx(t, abs=5e-4),
            "time": four_digits([pair.time_of(i, t)])[0] if i else "-",
            "z": approx(z + 5e-4, abs=5.1e-4),  # rounded up to three decimals
            "nominal p": levels([norm.sf(z)], pair)[0],
            "cumulative alpha": levels([norm.sf(z) if t < 1 else level], pair)[0],
            "effect at bound": four_digits([pair.just_significant(i, z, t)])[0],
            "power by then": powers([power])[0],
        }
        for i in (0, 1)
        for level in (pair.levels[i], pair.alpha)
        for analysis, t, z, power in bounds_at(pair, i, level)
    ]
    return {header: [row[header] for row in rows] for header in rows[0]}


def detectable_table(pair):
    return {
        "endpoint": pair.names,
        "assumed": four_digits(map(effect_of, pair.endpoints)),
        "power": [approx(100 * pair.target)] * 2,
        "detectable": four_digits(map(pair.detectable, (0, 1))),
        "just significant": four_digits(
            pair.just_significant(i, pair.looks(i, pair.levels[i])[-1][1])
            for i in (0, 1)
        ),
    }


def rules_table(asked):
    titles, trials = zip(*under_each_rule(asked).items())
    whole = [trial.whole_procedure() for trial in trials]
    # With equivalence the package samples these, and for a report it stops at an error of 0.001.
    error = 1e-3 if is_equivalence(asked.endpoints[0]) else 0
    table = {
        "rule": list(titles),
        "evaluable": [sum(trial.arms) for trial in trials],
        "lowest power": powers(min(trial.powers()) for trial in trials),
        "all win": powers([each["all"] for each in whole], error=error),
        "any wins": powers([each["any"] for each in whole], error=error),
    }
    if asked.dropout:
        table["enrolled"] = [
            sum(math.ceil(n / (1 - asked.dropout)) for n in trial.arms)
            for trial in trials
        ]
    return table


def level_of(pair, i):
    """With looks, the best split is found on so flat a top that it is judged by its power."""
    if not (pair.fraction and pair.rule in ("conjunctive", "disjunctive")):
        return levels([pair.levels[i]], pair)[0]

    def is_as_good(cell):
        split = np.roll([cell / pair.sides, pair.alpha - cell / pair.sides], i)
        power = replace(pair, levels=tuple(split), n=pair.n_unrounded).meant()[0]
        return power > pair.target - 1e-6

    return Such(is_as_good)


def rule_levels_table(asked):
    trials = under_each_rule(asked)
    return {"rule": list(trials)} | {
        f"level of {name}": [level_of(trial, i) for trial in trials.values()]
        for i, name in enumerate(asked.names)
    }


def by_scale_table(pair, power_of):
    return {"endpoint": pair.names} | {
        f"{scale:.0%}": powers(power_of(pair.with_scale(i, scale))[i] for i in (0, 1))
        for scale in SCALES
    }


def scenarios_table(pair):
    """Each cell has the design's chance and, if it splits alpha unequally, that of an equal split."""
    equal = replace(pair, levels=(pair.alpha / 2,) * 2)
    splits = [pair] if pair.rule == "all_must_win" else [pair, equal]
    table = {"lowest power": [], "all win": [], "any wins": []}
    for scales in (1, 1), (0, 1), (1, 0), (0.8, 1), (1, 0.8), (0.8, 0.8):
        each = [under_scales(split, scales).whole_procedure() for split in splits]
        real = np.flatnonzero(scales)
        cells = [
            [np.min(np.array(own["each"])[real]), own["all"], own["any"]]
            for own in each
        ]
        cells = np.where(np.array(cells) > 0.995, 0.99, cells)  # printed as ">0.99"
        for column, cell in zip(table.values(), np.sort(cells, axis=0).T):
            column.append(
                approx(cell.tolist() if len(cell) > 1 else cell[0], abs=0.0071)
            )
    return table


def under_scales(pair, scales):
    """The events stay as designed, and an effect on its null value is put just beyond it."""
    first, second = pair.endpoints
    if isinstance(second, cp.TimeToEvent):
        share = pair.events(1) / sum(pair.arms)
        second = cp.TimeToEvent(
            second.name, hazard_ratio=second.hazard_ratio, p_event=share
        )
    return replace(
        pair,
        endpoints=tuple(
            map(scaled, (first, second), np.maximum(scales, 1e-6).tolist())
        ),
    )


def by_correlation(pair):
    each = [pair.with_benefits_correlated(r).whole_procedure() for r in CORRELATIONS]
    return {
        "lowest of any endpoint": [min(result["each"]) for result in each],
        "all": [result["all"] for result in each],
        "at least one": [result["any"] for result in each],
    }


def expected_tables(asked):
    """Return the tables that the report must have, by a pattern in their captions."""
    pair = solved(asked)
    tables = {
        "level of significance": summary_table(pair),
        "^The endpoints": endpoints_table(pair),
        "correlations assumed": correlations_table(pair),
        "can be detected": detectable_table(pair),
        "trial under each rule": rules_table(asked),
        "levels under each rule": rule_levels_table(asked),
        "not as assumed": scenarios_table(pair),
        "own power.*share of": by_scale_table(pair, lambda trial: trial.powers()),
        "one correlation": {"correlation": list(CORRELATIONS)}
        | {label: powers(values) for label, values in by_correlation(pair).items()},
    }
    if pair.fraction:
        tables["^The bounds"] = bounds_table(pair)
    return tables


def check_tables(page, expected):
    for caption, columns in read_tables(page):
        known = [pattern for pattern in expected if re.search(pattern, caption)]
        assert len(known) == 1, f"nothing checks this table: {caption}"
        check_columns(columns, expected.pop(known[0]))
    assert not expected, f"tables are missing: {list(expected)}"


@every_pair
def test_every_number_in_every_table(case):
    check_tables(report(case)[0], expected_tables(PAIRS[case]))


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("</body>", "<table><caption>Costs</caption></table>", "nothing checks"),
        ("</tr>", "<td>7</td></tr>", "'7'"),
    ],
)
def test_an_unknown_table_or_column_fails(old, new, phrase):
    page = report("simes")[0].replace(old, new)
    with pytest.raises(AssertionError, match=phrase):
        check_tables(page, expected_tables(PAIRS["simes"]))


def curves(ax, legend=None):
    """Return the x and y of each line, by the name that the legend gives to its style."""

    def style(line):
        return line.get_color(), line.get_linestyle(), line.get_marker()

    legend = legend or ax.get_legend()
    lines = {style(line): line.get_xydata().T for line in ax.lines}
    return {
        text.get_text(): lines[style(handle)]
        for text, handle in zip(legend.get_texts(), legend.legend_handles)
    }


def check_power_plot(ax, pair):
    def at(totals):
        return [replace(pair, n=total / (1 + pair.ratio)) for total in totals]

    total, drawn = sum(pair.arms), curves(ax)
    for i, name in enumerate(pair.names):
        x, y = drawn.pop(name)
        assert x[0] < total < x[-1]
        assert list(y) == chances(trial.power(i) for trial in at(x))
    assert len(drawn) == (pair.recycle or pair.rule != "equal_power")
    for label, (x, y) in drawn.items():
        assert label.startswith("lowest" if pair.recycle else "all")
        assert list(y) == chances(min(trial.meant()) for trial in at(x))
    upright, dot = (line for line in ax.lines if len(line.get_xydata()) <= 2)
    assert list(upright.get_xdata()) == [total, total]
    assert list(dot.get_xydata()[0]) == [total, *chances([min(pair.meant())])]


def check_curves(drawn, expected):
    assert {name: [list(x), list(y)] for name, (x, y) in drawn.items()} == {
        name: [list(x), chances(y)] for name, (x, y) in expected.items()
    }


def check_sensitivity_plot(axes, pair):
    effects, correlations = axes
    check_curves(
        curves(effects),
        {
            name: (SCALES, [pair.with_scale(i, scale).power(i) for scale in SCALES])
            for i, name in enumerate(pair.names)
        },
    )
    check_curves(
        curves(correlations),
        {label: (CORRELATIONS, y) for label, y in by_correlation(pair).items()},
    )


def check_bounds_plot(axes, pair):
    for ax, column in zip(axes, (2, 3), strict=True):
        check_curves(
            curves(ax, axes[1].get_legend()),
            {
                name: np.transpose(bounds_at(pair, i, pair.levels[i]))[[0, column]]
                for i, name in enumerate(pair.names)
            },
        )


def check_graph_plot(ax, pair):
    """Each name has its level as the nearest text, and both arrows pass everything on."""
    texts = [(read_cell(t.get_text()), t.get_position()) for t in ax.texts]
    for name, level in zip(pair.names, levels(pair.levels, pair)):
        spot = dict(texts)[name]
        assert sorted(texts, key=lambda text: math.dist(text[1], spot))[1][0] == level
    assert [text for text, _ in texts].count(1) == 2 and len(texts) == 6


def test_six_endpoints_have_their_levels_and_correlations_in_the_right_cells():
    effects = np.linspace(0.3, 0.4, 6)
    corr = np.outer(loadings := np.arange(3, 9) / 10, loadings).round(2)
    np.fill_diagonal(corr, 1)
    names = list("abcdef")
    endpoints = [
        cp.Continuous(name, delta=effect, sd=1, test="z")
        for name, effect in zip(names, effects)
    ]
    # Two targets leave out the joint rules, which are slow for six.
    targets = [0.8] + [0.9] * 5
    page, _ = report_of(cp.design(endpoints, corr=corr, power=targets))

    def table(words):
        return next(table for caption, table in read_tables(page) if words in caption)

    def needed(n):
        return norm.sf(effects * math.sqrt(n / 2) - norm.ppf(targets))

    split = needed(brentq(lambda n: needed(n).sum() - 0.025, 50, 1000))
    assert table("levels under each rule") == {
        "endpoint": names,
        "Equal power": approx(list(split), rel=1e-3),
        "Equal alpha": approx([0.025 / 6] * 6, rel=1e-3),
    }
    assert table("correlations assumed") == {"": [1, 2, 3, 4, 5, 6]} | {
        str(j + 1): list(corr[:, j]) for j in range(6)
    }


@every_pair
def test_the_reports_figures(case):
    pair, figures = solved(PAIRS[case]), iter(report(case)[1])
    if pair.rule != "all_must_win":
        check_graph_plot(*next(figures), pair)
    if pair.fraction:
        check_bounds_plot(next(figures), pair)
    check_power_plot(*next(figures), pair)
    check_sensitivity_plot(next(figures), pair)
    assert not list(figures), "nothing checks this figure"


def test_the_same_plots_on_their_own():
    trial, pair = PAIRS["simes"].design(), solved(PAIRS["simes"])
    check_power_plot(cp.plot_power(trial), pair)
    check_sensitivity_plot(cp.plot_sensitivity(trial).axes, pair)


def test_the_command_compares_the_rules_with_the_same_numbers(command, tmp_path):
    asked = PAIRS["two-sided"]
    (path := tmp_path / "trial.csv").write_text(
        "name,delta,sd,p_control,p_treatment\npain,-0.8,2.8,,\ncure,,,0.3,0.46\n"
    )
    flags = "--compare --corr -0.4 --alpha 0.05 --sides 2 --ratio 2 --dropout 0.15"
    status, out, _ = command("design", path, *flags.split())
    assert status == 0
    check_columns(printed_table(out, "rule"), rules_table(asked))
    assert printed_table(out, "level of") == {"level of": asked.names} | {
        title: levels(trial.levels, asked)
        for title, trial in under_each_rule(asked).items()
    }


# 500 patients enter over 25 months. The first analysis is at 120 deaths, and the last at month 40.
HAZARDS = math.log(2) / 12 * np.array([1, 0.7])


def deaths(date, hazards=HAZARDS):
    return events_by(date, 10, 25, hazards)


def first_date(hazards=HAZARDS):
    return brentq(lambda date: deaths(date, hazards) - 120, 1, 40)


@pytest.fixture(scope="module")
def calendar_report():
    trial = cp.design(
        cp.TimeToEvent("OS", hazard_ratio=0.7, median_control=12, unit="months"),
        calendar=cp.Calendar(20, [cp.At.events("OS", 120), cp.At.time(40)]),
        looks=cp.Looks(at=[1, 2], futility=cp.Futility(z=[0.5])),
        n_enrolled=500,
    )
    return report_of(trial)


def first_bound():
    return norm.isf(2 * norm.sf(norm.isf(0.0125) / math.sqrt(120 / deaths(40))))


def test_the_tables_of_a_calendar_with_futility(calendar_report):
    def check(words, expected):
        (columns,) = (
            t for caption, t in read_tables(calendar_report[0]) if words in caption
        )
        check_columns(columns, expected)

    dates = np.array([first_date(), first_date(HAZARDS[[0, 0]])])
    means = np.array([-math.log(0.7) * math.sqrt(120) / 2, 0])
    wins, stops = norm.sf(first_bound() - means), norm.cdf(0.5 - means)
    early = wins + stops
    check(
        "What sets off",
        {
            "analysis": [1, 2],
            "held": [120, 40],
            "expected time": four_digits([dates[0], 40]),
            "enrolled": [round(20 * dates[0]), 500],
        },
    )
    check(
        "information expected",
        {"analysis 1": [120], "analysis 2": [math.ceil(deaths(40))]},
    )
    check(
        "Futility bounds",
        {
            "analysis": [1],
            "stop if z is below": [0.5],
            "effect at bound": four_digits([math.exp(-0.5 * 2 / math.sqrt(120))]),
            "chance by then": chances(stops[:1]),
        },
    )
    check(
        "chance of stopping",
        {
            "analysis": [1, 1],
            "stops for efficacy": chances(wins),
            "stops for futility": chances(stops),
        },
    )
    check(
        "on average",
        {
            "expected patients": chances(500 - early * (500 - 20 * dates), places=0),
            "expected duration": chances(40 - early * (40 - dates), places=1),
        },
    )


def test_the_plots_of_a_calendar_with_futility(calendar_report):
    by_label = {axes[0].get_ylabel(): axes[0] for axes in calendar_report[1]}
    drawn = curves(by_label["Expected number"])
    x, y = drawn["patients enrolled"]
    assert y == approx(np.minimum(20 * x, 500)) and x[-1] == approx(40)
    x, y = drawn["OS, events"]
    assert y == approx([deaths(date) for date in x], abs=1e-6)
    at_first_look = {
        line.get_marker(): line.get_ydata()[0]
        for line in by_label["Bound on the z statistic"].lines
    }
    assert at_first_look == approx({"o": first_bound(), "v": 0.5})
