"""Time designs with interim looks beside rpact, and beside a vectorised simulation in R."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import seconds

import coprimary as cp
from coprimary.procedures.weighted_graph import weight_table

FRACTIONS, EFFECTS = [0.5, 0.75, 1], np.array([1, 1.2, 1.3, 1.5])
NEVER = 1e9  # the bound of an endpoint with no alpha; JSON has no infinity


def on_calendar(with_pfs: bool) -> cp.Design:
    """Solve OS, and perhaps PFS beside it, for the patients."""
    futility = cp.Futility(spending="hwang_shih_decani", parameter=-2)
    endpoints = [cp.TimeToEvent("OS", hazard_ratio=0.72, median_control=16)]
    endpoints += [cp.TimeToEvent("PFS", hazard_ratio=0.7, median_control=8)] * with_pfs
    analyses = [
        *(cp.At.fraction("OS", share) for share in FRACTIONS[:2]),
        cp.At.follow_up(18),
    ]
    calendar = cp.Calendar({0: 10, 6: 35}, analyses)
    return cp.design(
        endpoints, calendar=calendar, looks=cp.Looks(at=[1, 2, 3], futility=futility)
    )


def interim_rows(versions: set[str]) -> list[dict[str, Any]]:
    """Return a row for each goal. No result of ours is cached between calls."""
    looks = cp.Looks(FRACTIONS)
    four = cp.equal_power(EFFECTS, looks=looks)
    means = EFFECTS * np.sqrt(four.n_scaled)
    bounds = [
        [looks.boundaries(0.025 * w)["z"].tolist() if w else [NEVER] * 3 for w in row]
        for row in weight_table(four.graph)
    ]
    case = {
        "fractions": FRACTIONS,
        "means": means.tolist(),
        "corr": (0.3 + 0.7 * np.eye(4)).tolist(),
        "bounds": bounds,
    }
    done = subprocess.run(
        ["Rscript", Path(__file__).with_suffix(".R")],
        input=json.dumps(case),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"R failed; it needs rpact and jsonlite.\n{done.stderr}")
    result = json.loads(done.stdout)
    versions.add(result["version"])
    rpact, simulation = (
        pd.DataFrame(result["rpact"]),
        pd.DataFrame(result["simulation"]),
    )

    def one_endpoint() -> float:
        looks.boundaries(0.025)
        return cp.equal_power([1], looks=looks).n_scaled

    def four_outcomes() -> cp.Outcomes:
        return cp.outcomes(four.graph, means, corr=0.3, looks=looks)

    # Both sides must be answering the same question.
    calendar = pd.DataFrame(result["calendar"])
    assert abs(2 * on_calendar(False).n_unrounded / calendar["value"][0] - 1) < 1e-4
    ours = four_outcomes()
    assert abs(one_endpoint() / rpact["value"][0] - 1) < 1e-5
    assert (
        np.abs(
            np.mean(simulation["value"].tolist(), axis=0)
            - [*ours.marginal, ours.all, ours.any]
        ).max()
        < 2e-3
    )

    two = cp.equal_power(EFFECTS[:2], looks=looks)
    two_means = EFFECTS[:2] * np.sqrt(two.n_scaled)
    tasks = [
        ("bounds and size, 1", one_endpoint, "rpact", 15),
        (
            "equal-power split, 2",
            lambda: cp.equal_power(EFFECTS[:2], looks=looks),
            "rpact",
            2,
        ),
        (
            "exact outcomes, 2",
            lambda: cp.outcomes(two.graph, two_means, corr=0.3, looks=looks),
            "rpact",
            1,
        ),
        ("outcomes, 4", four_outcomes, "simulation", 1),
        (
            "calendar and futility, 2, printed",
            lambda: repr(on_calendar(True)),
            "rpact, futility",
            4,
        ),
    ]
    r_times = {
        "rpact": rpact["seconds"].median(),
        "simulation": simulation["seconds"].median(),
        "rpact, futility": calendar["seconds"].median(),
    }
    rows = []
    for task, call, against, goal in tasks:
        time = seconds(call)
        rows.append(
            {
                "task": task,
                "ours, ms": float(f"{1000 * time:.3g}"),
                "against": against,
                "R, ms": round(1000 * r_times[against]),
                "times faster": float(f"{r_times[against] / time:.3g}"),
                "goal": goal,
            }
        )
    return rows
