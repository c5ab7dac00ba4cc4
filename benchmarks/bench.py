"""Time coprimary beside R and its last release in one run, and print the ratios with each side's error.

`--save` also writes results.json, which the validation page shows.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from interim import interim_rows
from release import release_rows
from scipy.optimize import brentq
from scipy.stats import multivariate_normal
from timing import general_matrix, seconds
from waits import scenario_rows, wait_rows

import coprimary as cp

HERE = Path(__file__).parent
ALPHA, POWER, R_REPEATS = 0.025, 0.9, 5
Row = dict[str, Any]


def trial_with(k: int) -> tuple[np.ndarray, cp.Graph, np.ndarray]:
    """Return the effects, graph and means of an equal-power design with k endpoints."""
    effects = np.array([1, 1.2, 1.3, 1.5][:k]) if k <= 4 else np.linspace(1, 1.5, k)
    split = cp.equal_power(effects, alpha=ALPHA, power=POWER)
    return effects, split.graph, effects * np.sqrt(split.n_scaled)


def run_r(case: Row, versions: set[str]) -> tuple[float, np.ndarray] | None:
    """Return R's median time and its answers, or None if graphicalMCP is missing."""
    case = case | {"alpha": ALPHA, "power": POWER, "repeats": R_REPEATS}
    text = json.dumps(case, default=np.ndarray.tolist)
    done = subprocess.run(
        ["Rscript", HERE / "baseline.R"], input=text, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"R failed; it needs mvtnorm, nloptr and jsonlite.\n{done.stderr}")
    if (result := json.loads(done.stdout)) is None:
        return None
    versions.update(result["versions"])
    runs = pd.DataFrame(result["runs"])
    return float(runs["seconds"].median()), np.array(runs["value"].tolist())


def size_by_scipy(split: cp.Split, corr: np.ndarray) -> float:
    """Return the scaled size that a split needs, by SciPy's normal probabilities."""
    sign, target = (1, POWER) if split.rule == "conjunctive" else (-1, 1 - POWER)

    def miss(root_n: float) -> float:
        limits = sign * (split.effects * root_n + split.z)
        return multivariate_normal(cov=corr, seed=0, abseps=2e-7).cdf(limits) - target

    near = np.sqrt(split.n_scaled)
    return brentq(miss, 0.99 * near, 1.01 * near, xtol=1e-8) ** 2


def row(
    task: str, goal: int, ours: float, error: float, r_time: float, r_error: float
) -> Row:
    return {
        "task": task,
        "ours, ms": float(f"{1000 * ours:.3g}"),
        "R, ms": round(1000 * r_time),
        "times faster": float(f"{r_time / ours:.3g}"),
        "goal": goal,
        "our error": f"{error:.0e}",
        "R's error": f"{r_error:.0e}",
    }


def split_rows(versions: set[str]) -> list[Row]:
    rows = []
    for k, corr, goal in (
        (2, np.array([[1, 0.3], [0.3, 1]]), 100),
        (4, general_matrix(4), 50),
    ):
        effects = trial_with(k)[0]
        for rule in cp.conjunctive, cp.disjunctive:
            call = partial(rule, effects, corr=corr, alpha=ALPHA, power=POWER)
            truth = size_by_scipy(call(), corr)
            case = {"rule": rule.__name__, "effects": effects, "corr": corr}
            r_time, r_sizes = run_r(case, versions)
            error, r_error = (
                abs(call().n_scaled / truth - 1),
                np.abs(r_sizes / truth - 1).mean(),
            )
            rows.append(
                row(
                    f"{rule.__name__} split, {k}",
                    goal,
                    seconds(call),
                    error,
                    r_time,
                    r_error,
                )
            )
    return rows


def headline(result: cp.Outcomes) -> np.ndarray:
    return np.array([*result.marginal, result.all, result.any])


def outcome_rows(versions: set[str]) -> list[Row]:
    rows = []
    for k in 4, 8:
        (_, graph, means), corr = trial_with(k), general_matrix(k)
        case = {
            "weights": graph.weights,
            "transitions": graph.transitions,
            "means": means,
        }
        if (r_result := run_r(case | {"corr": corr}, versions)) is None:
            print("graphicalMCP is not installed, so outcomes are not compared.\n")
            return []
        call = partial(cp.outcomes, graph, means, corr=corr, alpha=ALPHA)
        tight = call(tolerance=2e-5)
        r_error = np.abs(r_result[1] - headline(tight)).max(axis=1).mean()
        settings = {"": (call, 100)}
        if k == 8:  # our 99.9% bound is set to the error that R typically makes
            loose = partial(call, tolerance=r_error)
            settings = {", default tolerance": (call, 1), ", at R's error": (loose, 10)}
        for label, (ours, goal) in settings.items():
            error = max(np.abs(headline(ours()) - headline(tight)).max(), tight.error)
            rows.append(
                row(
                    f"outcomes, {k}{label}",
                    goal,
                    seconds(ours),
                    error,
                    r_result[0],
                    r_error,
                )
            )
    return rows


def doses_with(endpoints: int, primaries: int) -> list[cp.Continuous]:
    """Return three doses of an invented drug, each with so many endpoints."""
    return [
        cp.Continuous(
            f"E{j}",
            delta=3 + 0.3 * i + 0.1 * j,
            sd=10,
            arm=arm,
            secondary=j >= primaries,
        )
        for i, arm in enumerate(["low", "middle", "high"])
        for j in range(endpoints)
    ]


def power_in_r(trial: cp.Design, versions: set[str]) -> tuple[float, float] | None:
    """Return graphicalMCP's time for a design's powers, and its typical largest error."""
    means = np.array([e.delta / e.sd for e in trial.endpoints]) * np.sqrt(
        trial.n_control / 2
    )
    case = {
        "weights": trial.graph.weights,
        "transitions": trial.graph.transitions,
        "means": means,
        "corr": trial.statistic_corr,
        "parametric": trial.procedure == "parametric",
    }
    if (result := run_r(case, versions)) is None:
        return None
    tight = cp.outcomes(
        trial.graph, means, corr=case["corr"], procedure=trial.procedure, tolerance=1e-4
    )
    return result[0], np.abs(result[1] - headline(tight)).max(axis=1).mean()


def arm_rows(versions: set[str]) -> list[Row]:
    """Time a design with its outcomes. R is given 12 hypotheses where we are given 24."""

    def outcomes(entries: list[cp.Continuous], **options: Any) -> cp.Outcomes:
        return cp.design(entries, corr=0.3, **options).outcomes()

    twelve = power_in_r(cp.design(doses_with(4, 4), corr=0.3), versions)
    dunnett = power_in_r(cp.design(doses_with(1, 1), procedure="parametric"), versions)
    if twelve is None or dunnett is None:
        return []
    tasks = [
        (
            "3 doses, 2 primary and 6 secondary endpoints",
            1,
            partial(outcomes, doses_with(8, 2)),
            twelve,
        ),
        (
            "3 doses, 8 primary endpoints",
            1,
            partial(outcomes, doses_with(8, 8)),
            twelve,
        ),
        (
            "3 doses, Dunnett",
            10,
            partial(outcomes, doses_with(1, 1), procedure="parametric"),
            dunnett,
        ),
    ]
    return [
        row(task, goal, seconds(call), call().error, *in_r)
        for task, goal, call, in_r in tasks
    ]


def growth_rows() -> list[Row]:
    rows = []
    for k in 3, 6, 10, 12:  # the comparison with R has 2, 4 and 8
        effects, graph, means = trial_with(k)
        calls = {"equal power": partial(cp.equal_power, effects)}
        for label, corr in ("common", 0.3), ("general", general_matrix(k)):
            calls[f"outcomes, {label}"] = partial(cp.outcomes, graph, means, corr=corr)
        for rule in cp.conjunctive, cp.disjunctive:
            calls[f"{rule.__name__}, general"] = partial(
                rule, effects, corr=general_matrix(k)
            )
        times = {
            name: float(f"{1000 * seconds(call, 0.3):.2g}")
            for name, call in calls.items()
        }
        rows.append({"endpoints": k, **times})
    return rows


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [
        line.split(":")[1].strip() for line in lines if line.startswith("model name")
    ]
    return models[0] if models else platform.processor()


def store(results: dict[str, Any]) -> None:
    """Put these results in place of any of the same names in results.json."""
    path = HERE / "results.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | results, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="write results.json")
    save = parser.parse_args().save
    own = {"scenarios": scenario_rows(), "waits": wait_rows()}
    for rows in own.values():
        print(f"{pd.DataFrame(rows).to_string(index=False)}\n")
    if save:
        store(
            own
            | {
                "own_setting": f"{processor()}, {os.cpu_count()} cores; coprimary {cp.__version__}"
            }
        )
    if not shutil.which("Rscript"):
        sys.exit(
            "The rest of the benchmark needs R. On Debian: r-cran-mvtnorm r-cran-nloptr r-cran-jsonlite r-cran-rpact."
        )
    versions = {
        f"Python {platform.python_version()}",
        f"NumPy {np.__version__}",
        f"SciPy {scipy.__version__}",
    }
    comparison = split_rows(versions) + outcome_rows(versions)
    print(pd.DataFrame(comparison).to_string(index=False))
    print(
        "\nErrors are relative in n for a split, and the largest in any power for outcomes."
    )
    arms, interim, release = arm_rows(versions), interim_rows(versions), release_rows()
    for title, rows in (
        ("A design with several arms, and its outcomes:", arms),
        ("With three looks:", interim),
        ("Beside release 0.1.0:", release),
    ):
        print(f"\n{title}\n{pd.DataFrame(rows).to_string(index=False)}")
    growth = growth_rows()
    print("\nMilliseconds by the number of endpoints:")
    print(pd.DataFrame(growth).to_string(index=False))
    versions.add(f"coprimary {cp.__version__}")
    setting = f"{processor()}, {os.cpu_count()} cores; {', '.join(sorted(versions, key=str.lower))}"
    print(f"\n{setting}")
    if save:
        results = {
            "setting": setting,
            "comparison": comparison,
            "arms": arms,
            "interim": interim,
            "growth": growth,
        }
        store(results)


if __name__ == "__main__":
    main()
