"""What must hold of any design and any history. The examples are the same on every run."""

import json

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import coprimary as cp

quick = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)


def endpoints_named(name):
    name = st.just(name)
    return st.one_of(
        st.builds(cp.Continuous, name, delta=st.floats(-3, -2), sd=st.floats(6, 10)),
        st.builds(cp.LogNormal, name, mean_ratio=st.floats(1.1, 1.2), cv=st.just(0.5)),
        st.builds(
            cp.Binary, name, p_control=st.floats(0.2, 0.3), p_treatment=st.just(0.45)
        ),
        st.builds(
            cp.Count,
            name,
            rate_control=st.floats(1.3, 1.6),
            rate_treatment=st.just(1),
            dispersion=st.floats(0, 1),
        ),
        st.builds(
            cp.TimeToEvent,
            name,
            hazard_ratio=st.floats(0.6, 0.8) | st.just({0: 1, 2.5: 0.6}),
            median_control=st.floats(6, 12),
            accrual=st.just(12),
            follow_up=st.floats(12, 24),
        ),
    )


@st.composite
def looks(draw):
    fractions = draw(
        st.sampled_from([[0.4, 0.7, 1], [None, 0.6, 1], [0.5, None, 1], [0.75, 1]])
    )
    return cp.Looks(
        fractions,
        spending=draw(st.sampled_from(["obrien_fleming", "pocock"])),
        spending_times=draw(st.sampled_from([None, fractions])),
    )


@st.composite
def designs(draw, with_looks=None):
    names = draw(st.lists(NAMES, min_size=2, max_size=2, unique=True))
    sides = draw(st.sampled_from([1, 2]))
    options = {
        "rule": draw(st.sampled_from(["equal_power", "equal_alpha", "all_must_win"])),
        "alpha": 0.025 * sides,
        "sides": sides,
        "corr": draw(st.floats(-0.2, 0.4)),
        "layout": cp.Parallel(draw(st.sampled_from([1, 2, 2 / 3]))),
        "dropout": draw(st.floats(0, 0.3)),
        "n_enrolled": draw(st.none() | st.integers(400, 900)),
    }
    if with_looks or draw(st.booleans()):
        options["looks"] = [draw(looks()), draw(st.none() | looks())]
        options["look_back"] = draw(st.booleans())
    elif options["rule"] != "all_must_win":
        options["procedure"] = draw(st.sampled_from(["bonferroni", "simes"]))
        options["recycle"] = draw(st.booleans())
    return cp.design([draw(endpoints_named(name)) for name in names], **options)


@st.composite
def histories(draw):
    """Return a design, and its whole course as a row for each look."""
    trial, rows = draw(designs(with_looks=True)), []
    planned = trial.boundaries().drop_duplicates(["endpoint", "analysis"])
    for look in planned.itertuples():
        is_held = draw(st.integers(0, 5)) < 5
        p = 10 ** -draw(st.floats(0.5, 3.5))
        information = round(look.information * draw(st.floats(0.9, 1.1)))
        rows.append(
            (
                look.endpoint,
                look.analysis,
                *([p, information] if is_held else [None, None]),
            )
        )
    return trial, rows


def result_at(trial, rows, analysis, scale=1):
    p, information = ({name: [None] * analysis for name in trial.names} for _ in "pi")
    for name, at, value, amount in rows:
        if at <= analysis and value:
            p[name][at - 1], information[name][at - 1] = scale * value, amount
    return trial.test(p, information=information, analysis=analysis)


@quick
@given(designs())
def test_a_saved_design_reopens_the_same(trial):
    loaded = cp.load_design(json.loads(json.dumps(trial.to_dict())))
    assert loaded.to_dict() == trial.to_dict()
    assert loaded.boundaries().equals(trial.boundaries())
    assert cp.protocol_paragraph(loaded) == cp.protocol_paragraph(trial)


@quick
@given(histories())
def test_a_later_analysis_never_changes_an_earlier_decision(history):
    trial, rows = history
    analyses = sorted({at for _, at, *_ in rows})
    final = result_at(trial, rows, analyses[-1])
    for analysis in analyses[:-1]:
        earlier = result_at(trial, rows, analysis)
        by_then = np.where(final.rejected_at <= analysis, final.rejected_at, 0)
        assert earlier.rejected_at.tolist() == by_then.tolist()
        assert (final.adjusted_p <= earlier.adjusted_p * (1 + 1e-9)).all()
        same_looks = final.bounds.query(f"analysis <= {analysis}")
        assert_allclose(
            same_looks["repeated_p"].tolist(), earlier.bounds["repeated_p"].tolist()
        )
        if "Stop:" in repr(earlier):
            assert earlier.rejected.tolist() == final.rejected.tolist()


@quick
@given(histories())
def test_smaller_p_values_never_lose_a_win(history):
    trial, rows = history
    last = max(at for _, at, *_ in rows)
    weaker, stronger = (result_at(trial, rows, last, scale) for scale in (1, 0.5))
    assert (stronger.rejected >= weaker.rejected).all()
