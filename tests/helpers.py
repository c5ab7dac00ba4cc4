"""Reference files and seeded random inputs."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import coprimary as cp

ROOT = Path(__file__).parent.parent
EXAMPLE = [1, 1.2, 1.3, 1.5]


def reference(name):
    path = ROOT / "tests" / "reference" / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8"))


def endpoints_from(specs):
    return [
        getattr(cp, spec["kind"])(
            f"E{i}", **{k: v for k, v in spec.items() if k != "kind"}
        )
        for i, spec in enumerate(specs)
    ]


def looks_from(specs):
    return [cp.Looks(**spec) for spec in specs]


def graph_from(case):
    return cp.Graph(case["weights"], case["transitions"])


def headline(result):
    return np.array([*result.marginal, result.all, result.any])


def expected_headline(case):
    return np.array([*case["marginal"], case["all"], case["any"]])


def z_endpoints(effects):
    return [
        cp.Continuous(f"E{i}", delta=e, sd=1, test="z") for i, e in enumerate(effects)
    ]


def mixed_endpoints():
    return [
        cp.Continuous("score", delta=3.5, sd=10),
        cp.Binary("response", p_control=0.3, p_treatment=0.47),
        cp.TimeToEvent("death", hazard_ratio=0.65, p_event=0.7),
        cp.Count("flares", rate_control=2, rate_treatment=1.35, dispersion=0.6),
    ]


def common(k, rho):
    return rho + (1 - rho) * np.eye(k)


def random_correlation(rng, k, rank=None):
    """Entries go up to 0.99 in size; a rank below k gives a singular matrix."""
    while True:
        loadings = rng.normal(rng.choice([0, 1, 3]), size=(k, rank or k + 1))
        unit = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
        corr = unit @ unit.T
        if np.abs(corr - np.eye(k)).max() <= 0.99:
            return corr


def random_graph(rng, k):
    """Some weights and arrows are zero, and some rows leak."""
    weights = rng.random(k) * (rng.random(k) < 0.75)
    weights[rng.integers(k)] += 0.1
    arrows = rng.random((k, k)) * (rng.random((k, k)) < 0.7) * (1 - np.eye(k))
    totals = arrows.sum(axis=1, keepdims=True) * rng.choice([1, 1, 1, 1.3], size=(k, 1))
    return cp.Graph(weights / weights.sum(), arrows / np.where(totals > 0, totals, 1))


def events_by(date, rate, end, hazards):
    """Return the events among `rate` patients a month in each arm, entering until `end`."""

    def with_event(entry):
        return sum(-math.expm1(-hazard * (date - entry)) for hazard in hazards)

    return rate * quad(with_event, 0, min(date, end))[0]
