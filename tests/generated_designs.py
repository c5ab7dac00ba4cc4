"""Short lists of seeded trials, in which every two features meet at least once.

Hypothesis mixes the constants of the imported source into its draws, so its examples
move whenever the source does. These must not, since the list is chosen for what it covers.
"""

import math
import random
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

import coprimary as cp
from coprimary import At

KINDS_OF_ANALYSIS = {"time", "follow_up", "events", "fraction", "target_power"}
KINDS_OF_FUTILITY = {"futility z", "futility effect", "futility spending"}
FEATURES = {
    *KINDS_OF_ANALYSIS,
    *KINDS_OF_FUTILITY,
    "assessed_at",
    "early last look",
    "arms",
    "unequal arms",
    "subgroup",
    "secondary",
    "unequal targets",
    "unequal correlations",
    "given size",
    "tested twice",
    "control rate",
    "no target",
}
WITH_ALL_MUST_WIN = {"arms", "secondary", "tested twice", "futility z"}  # and looks
RULES = ["equal_power", "equal_alpha", "conjunctive", "disjunctive", "all_must_win"]


class Outline(NamedTuple):
    """What a trial is to have. Its numbers are drawn later, from the seed."""

    seed: int
    rule: str
    analyses: tuple  # the kind of each, if there is a calendar
    has_interims: bool
    features: frozenset


def outline(seed):
    rng = random.Random(f"outline {seed}")
    chances = {
        "arms": 0.35,
        "subgroup": 0.3,
        "secondary": 0.3,
        "unequal correlations": 0.25,
        "given size": 0.3,
    }
    features = {name for name, chance in chances.items() if rng.random() < chance}

    def perhaps(feature, chance=0.5):
        if rng.random() < chance:
            features.add(feature)

    interims, analyses = rng.choice([0, 1, 1, 1, 2]), ()
    if rng.random() < 0.7:
        last = rng.choice(["time", "follow_up", "events", *["target_power"] * 2])
        early = [rng.choice(["time", "events", "fraction"]) for _ in range(interims)]
        if interims and rng.random() < 0.4:
            early[-1] = "follow_up"
            perhaps("early last look", 0.7)
        if last in ("events", "target_power"):
            features.add("given size")
        analyses = (*early, last)
        perhaps("assessed_at")
    if interims:
        perhaps(rng.choice(sorted(KINDS_OF_FUTILITY)), 0.6)
    if "arms" in features:
        perhaps("unequal arms")
    rule = rng.choice([*RULES, "equal_power", "equal_power"])
    if rule in ("equal_power", "equal_alpha"):
        perhaps("unequal targets")
        perhaps("no target", 0.4)
    perhaps("tested twice", 0.35)
    perhaps("control rate", 0.35)
    return Outline(
        seed, rule, analyses, interims > 0, frozenset({*features, *analyses})
    )


def pairs_in(features):
    return set(combinations(sorted(features), 2))


def covering_outlines(seeds):
    """Take the outline that adds the most pairs, until none adds any."""
    pool = [outline(seed) for seed in seeds]
    wanted = {
        each: pairs_in(each.features)
        | {
            (each.rule, feature)
            for feature in each.features & WITH_ALL_MUST_WIN
            if each.rule == "all_must_win" and each.has_interims
        }
        | {(each.rule, bool(each.analyses)), (each.has_interims, bool(each.analyses))}
        for each in pool
    }
    chosen, covered = [], set()
    while True:
        best = max(pool, key=lambda each: len(wanted[each] - covered))
        if wanted[best] <= covered:
            return chosen
        chosen.append(best)
        covered |= wanted[best]


def entry(kind, name, strength, timeline, **place):
    """Return an entry whose effect is about `strength` standard deviations."""
    if kind is cp.TimeToEvent:
        ratio = round(math.exp(-1.25 * strength), 2)
        ratio = {0: 1, 1.5: round(0.9 * ratio, 2)} if timeline["is_delayed"] else ratio
        effect = {"hazard_ratio": ratio, **timeline["survival"]}
    else:
        place["assessed_at"] = timeline["assessed_at"]
        effect = {
            cp.Continuous: {"delta": round(-8 * strength, 2), "sd": 8},
            cp.LogNormal: {"mean_ratio": round(math.exp(strength / 2), 3), "cv": 0.5},
            cp.Binary: {
                "p_control": 0.25,
                "p_treatment": round(0.25 + strength / 2, 2),
            },
            cp.Count: {
                "rate_control": 1.5,
                "rate_treatment": round(1.5 * math.exp(-1.1 * strength), 2),
                "dispersion": 0.5,
            },
        }[kind]
    return kind(name, **effect, **place)


def entries_for(plan, rng):
    """Return the entries. The first is primary, and is tested at every analysis."""
    has = plan.features
    count = 3 if "unequal correlations" in has else 2
    needs_two = has & {"secondary", "early last look", "assessed_at", "unequal targets"}
    if count == 2 and has & {"arms", "subgroup"} and not needs_two:
        count = 1
    if {"secondary", "unequal targets"} <= has and not has & {"arms", "subgroup"}:
        count = 3
    at_a_visit = [cp.Continuous, cp.LogNormal, cp.Binary, cp.Count]
    kinds = [rng.choice([*at_a_visit, cp.TimeToEvent]) for _ in range(count)]
    if "assessed_at" in has:
        kinds[-1] = rng.choice(at_a_visit)
    # Only events go on coming once everyone has been seen.
    if has & {"events", "control rate"} or "follow_up" in plan.analyses[:-1]:
        kinds[0] = cp.TimeToEvent

    arms = ["low", "high"] if "arms" in has else [None]
    part, entries = cp.Subgroup("part", rng.choice([0.6, 0.7])), []
    for i, (name, kind) in enumerate(zip("ABC", kinds)):
        survival = {
            "median_control": rng.randint(12, 16) if i == 0 else rng.randint(4, 8)
        }
        if "control rate" in has:
            survival = {"rate_control": round(0.7 / survival["median_control"], 3)}
        timeline = {
            "survival": survival
            | ({} if plan.analyses else {"accrual": 12, "follow_up": 15}),
            "is_delayed": i == 0 and rng.random() < 0.2,
            "assessed_at": rng.choice([1, 3, 12]) if "assessed_at" in has else None,
        }
        if "control rate" in has and not (plan.analyses or timeline["is_delayed"]):
            timeline["survival"] = {"p_control": 0.7}
        strength = rng.uniform(0.34, 0.42)
        places = [(arms[0], None, 1)]
        if i == 0:
            places += [(arm, None, rng.uniform(1, 1.2)) for arm in arms[1:]]
            places += [(arms[0], part, rng.uniform(1.1, 1.25))] * ("subgroup" in has)
        entries += [
            entry(
                kind,
                name,
                strength * gain,
                timeline,
                arm=arm,
                population=population,
                secondary="secondary" in has and i == count - 1,
            )
            for arm, population, gain in places
        ]
    return entries


def with_more(plan, entries, options):
    """Add a second test of the first entry, and a last entry with a fixed level and no target."""
    entries, options, first = list(entries), dict(options), entries[0]
    looks = options.get("looks")
    if "tested twice" in plan.features:
        ratio = 1.04 if first.direction == "lower" else 0.96
        margin = {cp.Continuous: 0.3, cp.Binary: 0.02}.get(type(first), ratio)
        entries[0] = replace(first, margin=margin, better=first.direction)
        entries.append(replace(first, secondary=True))
        looks = looks and [*looks, looks[0]]
    if "no target" in plan.features:
        targets = np.broadcast_to(
            options["power"], sum(not e.secondary for e in entries)
        )
        is_once = looks or not plan.has_interims
        entries.append(
            cp.Binary(
                "R",
                p_control=0.3,
                p_treatment=0.4,
                arm=first.arm,
                test="corrected" if is_once else None,
            )
        )
        looks = looks and [*looks, None]
        options |= {"power": [*targets.tolist(), None], "alphas": {"R": 0.001}}
        corr = options.get("corr", 0.2)
        options["corr"] = block_diag(corr, 1) if np.ndim(corr) else corr
    return entries, options | {"looks": looks}


def futility_for(plan, lead, interims, rng):
    unbounded = [None] * (interims - 1)
    if "futility z" in plan.features:
        return cp.Futility(z=[rng.choice([-0.5, 0, 0.3]), *unbounded])
    if "futility effect" in plan.features:
        is_difference = isinstance(lead, cp.Continuous | cp.Binary)
        slight = {cp.Continuous: -0.2, cp.Binary: 0.01, cp.LogNormal: 1.01}
        effect = rng.choice([slight.get(type(lead), 0.98), 0 if is_difference else 1])
        return cp.Futility(effect=[effect, *unbounded])
    if "futility spending" in plan.features:
        return cp.Futility(spending=rng.choice(["obrien_fleming", "pocock"]))
    return None


def options_for(plan, entries, rng):
    has, sides = plan.features, rng.choice([1, 2])
    ratio = rng.choice([1, 1, 2, 2 / 3])
    if "arms" in has:
        ratio = (
            {"low": 1, "high": rng.choice([0.75, 1.5])} if "unequal arms" in has else 1
        )
    options = {
        "rule": plan.rule,
        "alpha": 0.025 * sides,
        "sides": sides,
        "power": rng.choice([0.8, 0.9]),
        "layout": cp.Parallel(ratio),
        "dropout": rng.choice([0, 0.1, 0.25]),
    }
    if "unequal targets" in has:
        primaries = [e for e in entries if not e.secondary]
        targets = rng.sample([0.8, 0.85, 0.9], 2)
        options["power"] = [targets[i % 2] for i in range(len(primaries))]
    if "unequal correlations" in has:
        # Two equal entries, or a zero, are what a shortcut for a common correlation could mistake.
        ab, ac, bc = rng.choice([(0.4, 0.4, 0.1), (0, 0.3, 0), (0.3, -0.2, 0.1)])
        options["corr"] = [[1, ab, ac], [ab, 1, bc], [ac, bc, 1]]
    elif len({e.name for e in entries}) > 1:
        options["corr"] = round(rng.uniform(-0.2, 0.4), 2)
    if plan.has_interims:
        options["look_back"] = rng.random() < 0.3
    elif plan.rule != "all_must_win":
        options["procedure"] = rng.choice(["bonferroni", "simes"])
    # On a calendar, recycling among more than two takes seconds for each solution.
    is_quick = len(entries) == 2 or not plan.analyses
    if plan.rule in ("equal_power", "equal_alpha") and is_quick:
        options["recycle"] = rng.random() < 0.5
    return options


def with_fractions(plan, entries, options, rng):
    if plan.has_interims:
        fractions = rng.choice([[0.4, 0.7, 1], [0.5, 1], [0.75, 1]])
        spending = rng.choice(["obrien_fleming", "pocock"])
        futility = futility_for(plan, entries[0], len(fractions) - 1, rng)
        options["looks"] = [
            cp.Looks(fractions, spending=spending, futility=futility),
            *(rng.choice([None, cp.Looks(fractions)]) for _ in entries[1:]),
        ]
    if "given size" in plan.features:
        options["n_enrolled"] = rng.randint(500, 900)
    return options


def looks_on_calendar(plan, entries, rng):
    last = len(plan.analyses)
    every = list(range(1, last + 1))
    futility = futility_for(plan, entries[0], last - 1, rng)
    if not (futility or "early last look" in plan.features):
        return None
    spending = rng.choice(["obrien_fleming", "pocock"])
    others = cp.Looks(at=[last - 1 if "early last look" in plan.features else last])
    return [
        cp.Looks(at=every, spending=spending, futility=futility),
        *(cp.Looks(at=every) if e.name == "A" else others for e in entries[1:]),
    ]


def with_calendar(plan, entries, options, rng):
    """Size a pilot whose analyses are sure to be in order, and take dates and counts from it."""
    rate = rng.choice([25, 40, 100])
    rates = rng.choice([rate, {0: rate / 2, 3: rate}])
    lead = "A (low)" if "arms" in plan.features else "A"
    seen = max(e.assessed_at or 0 for e in entries)
    shares = [0.45, 0.7] if len(plan.analyses) == 3 else [rng.choice([0.5, 0.6])]
    sure = [
        At.follow_up(max(seen, 5)) if kind == "follow_up" else At.fraction(lead, share)
        for kind, share in zip(plan.analyses[:-1], shares)
    ]
    sure.append(At.follow_up(max(seen, 5) + rng.choice([9, 12])))
    options["looks"] = looks_on_calendar(plan, entries, rng)
    options["calendar"] = cp.Calendar(rates, sure)
    if (
        set(plan.analyses) <= {"fraction", "follow_up"}
        and "given size" not in plan.features
    ):
        return options

    all_entries, all_options = with_more(plan, entries, options)
    pilot = cp.design(all_entries, **all_options)
    expected = pilot.analyses()
    analyses = [
        {
            "time": At.time(math.ceil(10 * time) / 10),
            "events": At.events(lead, round(count)),
            "target_power": At.target_power(),
        }.get(kind, at)
        for kind, at, time, count in zip(
            plan.analyses, sure, expected["time"], expected[pilot.names[0]]
        )
    ]
    options["calendar"] = cp.Calendar(rates, analyses)
    if "given size" in plan.features:
        options["n_enrolled"] = round(pilot.n_enrolled * rng.uniform(1.01, 1.05))
    return options


@cache
def arguments(plan):
    """Return the entries and the options to give to `design`."""
    rng = random.Random(plan.seed)
    entries = entries_for(plan, rng)
    timed = with_calendar if plan.analyses else with_fractions
    options = timed(plan, entries, options_for(plan, entries, rng), rng)
    return with_more(plan, entries, options)


def ending(calendar, at):
    return replace(calendar, analyses=[*calendar.analyses[:-1], at])


def features_of(entries, options):
    """Read the features from the arguments of `design`, whatever an outline promised."""
    looks = [each for each in options.get("looks") or () if each]
    analyses = options["calendar"].analyses if "calendar" in options else ()
    ratio = options["layout"].ratio
    targets = np.atleast_1d(options["power"]).tolist()
    twice = any(e.margin for e in entries)
    found = {
        "tested twice": twice,
        "control rate": isinstance(entries[0], cp.TimeToEvent)
        and entries[0].median_control is None,
        "no target": None in targets,
        "assessed_at": any(e.assessed_at for e in entries),
        "early last look": any(
            each.at and each.at[-1] < len(analyses) for each in looks
        ),
        "arms": len({e.arm for e in entries}) > 1,
        "unequal arms": isinstance(ratio, Mapping) and len(set(ratio.values())) > 1,
        "subgroup": any(e.population for e in entries),
        "secondary": sum(e.secondary for e in entries) > twice,
        "unequal targets": len(set(targets) - {None}) > 1,
        "unequal correlations": len(np.unique(options.get("corr", 0))) > 2,
        "given size": "n_enrolled" in options,
    }
    for kind in "z", "effect", "spending":
        found[f"futility {kind}"] = any(
            getattr(each.futility, kind, None) for each in looks
        )
    return {at.kind for at in analyses} | {name for name in found if found[name]}
