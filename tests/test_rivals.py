"""What the split is said to save, and what the looks are said to cost."""

import math
import re

import by_hand
import pytest
from helpers import events_by, z_endpoints
from scipy.optimize import brentq
from scipy.stats import norm

import coprimary as cp

EFFECTS = [0.3, 0.4]


def report_words(trial, tmp_path):
    cp.write_report(trial, tmp_path / "report.html")
    return " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())


def size_with_recycling(levels, rho):
    """Return the patients with which each of two z tests has 90%, at its level or after the other wins."""

    def lowest(n):
        means = [effect * math.sqrt(n / 2) for effect in EFFECTS]
        first = [mean + norm.ppf(level) for mean, level in zip(means, levels)]
        full, corr = [mean + norm.ppf(0.025) for mean in means], [[1, rho], [rho, 1]]
        return min(
            norm.cdf(first[i])
            + by_hand.below([full[i], first[1 - i]], corr)
            - by_hand.below(first, corr)
            for i in (0, 1)
        )

    return 2 * math.ceil(brentq(lambda n: lowest(n) - 0.9, 100, 400))


def test_a_report_makes_both_comparisons(tmp_path):
    trial = cp.design(z_endpoints(EFFECTS), corr=0.3)
    holm, own = (
        size_with_recycling(each, 0.3) for each in ([0.0125] * 2, trial.alphas)
    )
    alone = norm.cdf(0.3 * math.sqrt(holm / 4) + norm.ppf(0.0125))
    first = 2 * math.ceil(2 * ((norm.isf(0.0125) + norm.ppf(0.9)) / 0.3) ** 2)
    page = report_words(trial, tmp_path)
    assert f"same power at the first step, needs {first} evaluable" in page
    assert (
        f"needs {holm} evaluable patients, and the split of this design needs {own}."
        in page
    )
    assert f"give E0 a power of {math.floor(1000 * alone) / 10}%" in page
    page = report_words(
        cp.design(z_endpoints(EFFECTS), corr=0.3, recycle=True), tmp_path
    )
    assert f"same power through the whole procedure, needs {holm} evaluable" in page
    assert (
        f"needs {first} evaluable patients, and the split of this design needs {trial.n_total}."
        in page
    )


def test_a_report_with_no_correlation_says_what_it_leaves_out(tmp_path):
    page = report_words(cp.design(z_endpoints(EFFECTS)), tmp_path)
    assert "That comparison needs a correlation" in page


def size_when_read_at(follow_ups):
    """Return the patients for 90% on PFS and on OS at half of alpha, by Schoenfeld's formula."""

    def spare(n, ratio, median, follow_up):
        hazards = [math.log(2) / median * each for each in (1, ratio)]
        events = events_by(n / 30 + follow_up, 15, n / 30, hazards)
        return events - 4 * ((norm.isf(0.0125) + norm.ppf(0.9)) / math.log(ratio)) ** 2

    each = zip([0.72, 0.68], [9, 16], follow_ups)
    return 2 * math.ceil(max(brentq(spare, 100, 2000, args) for args in each) / 2)


@pytest.mark.parametrize("os_looks", [[1, 2], [2]])
def test_reading_early_is_told_from_testing_often(os_looks):
    trial = cp.design(
        [
            cp.TimeToEvent("PFS", hazard_ratio=0.72, median_control=9),
            cp.TimeToEvent("OS", hazard_ratio=0.68, median_control=16),
        ],
        rule="equal_alpha",
        calendar=cp.Calendar(30, [cp.At.follow_up(1), cp.At.follow_up(18)]),
        looks=[cp.Looks(at=[1]), cp.Looks(at=os_looks)],
    )
    late, early = size_when_read_at([18, 18]), size_when_read_at([1, 18])
    said = re.search("With one analysis.*?[.]", " ".join(repr(trial).split()))[0]
    tests = f", and the interim tests add {trial.n_total - early}" * (len(os_looks) - 1)
    assert said == (
        f"With one analysis the trial would need {late} evaluable patients: "
        f"reading PFS before the last analysis adds {early - late}{tests}."
    )
