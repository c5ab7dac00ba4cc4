"""Time other effects and assurance, and the longest ordinary waits beside release 0.5.0. It needs no R.

Run as a script, it times those waits for whichever coprimary is on the path, and prints JSON.
"""

import json
import tempfile
import timeit
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from release import before_and_now
from timing import general_matrix, seconds

import coprimary as cp

RELEASE = "39f48d3"
LOOKS = cp.Looks([0.5, 0.75, 1])
MIXED = [
    cp.Continuous("score", delta=3.5, sd=10),
    cp.Binary("response", p_control=0.3, p_treatment=0.47),
    cp.TimeToEvent("death", hazard_ratio=0.65, p_event=0.7),
    cp.Count("flares", rate_control=2, rate_treatment=1.35, dispersion=0.6),
]
PRIORS = {
    "score": (1, 6),
    "response": (0.05, 0.29),
    "death": (0.5, 0.85),
    "flares": (0.5, 0.9),
}


def means(k: int) -> list[cp.Continuous]:
    return [
        cp.Continuous(f"E{i}", delta=delta, sd=1)
        for i, delta in enumerate(np.linspace(0.3, 0.4, k))
    ]


def time_waits() -> dict[str, float]:
    doses = [
        cp.Continuous(name, delta=delta * gain, sd=1, arm=arm, secondary=name == "C")
        for arm, gain in zip("abc", (1, 1.1, 1.2))
        for name, delta in zip("ABC", (0.3, 0.33, 0.28))
    ]
    found = {}
    for task, entries in (
        ("recycled with looks, 6", means(6)),
        ("recycled with looks, 9", doses),
    ):
        start = timeit.default_timer()
        trial = cp.design(entries, corr=0.3, recycle=True, looks=LOOKS)
        found |= {
            task: timeit.default_timer() - start,
            f"size of {task}": trial.n_control,
        }
    found["printing, 1000"] = timeit.timeit(
        partial(str, cp.design(means(1000))), number=1
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        cp.write_report(cp.design(MIXED[:2]), path)  # to import Matplotlib
        for task, trial in {
            "report, 4": cp.design(MIXED, corr=0.1),
            "report, 4 with looks": cp.design(MIXED, corr=0.1, looks=LOOKS),
            "report, 6 with looks": cp.design(means(6), corr=0.3, looks=LOOKS),
        }.items():
            found[task] = timeit.timeit(partial(cp.write_report, trial, path), number=1)
    return found


def wait_rows() -> list[dict[str, Any]]:
    """Return a row for each wait, with the patients per arm that each release finds."""
    before, now = before_and_now(RELEASE, __file__, {"waits": 1})
    return [
        {
            "task": task,
            "now, s": float(f"{now[task]:.2g}"),
            "0.5.0, s": float(f"{before[task]:.2g}"),
            "times faster": float(f"{before[task] / now[task]:.2g}"),
            "change in n": now.get(f"size of {task}", 0)
            - before.get(f"size of {task}", 0),
            "goal": 0.67 if task.startswith("report") else 4,
        }
        for task in now
        if not task.startswith("size")
    ]


def scenario_rows() -> list[dict[str, Any]]:
    """Return the time of each task for four endpoints, and its ratio to one call of `outcomes`."""
    grid = {"score": np.linspace(0, 4, 5), "death": np.linspace(0.6, 1, 5)}
    rows = []
    for label, looks in ("", None), (", with looks", LOOKS):
        trial = cp.design(
            MIXED, corr=general_matrix(4) / 2 + np.eye(4) / 2, looks=looks
        )
        once = seconds(
            partial(trial.outcomes, corr=trial.corr)
        )  # naming corr passes the cache by
        calls = {"assurance": partial(cp.assurance, trial, PRIORS, effect_corr=0.5)}
        calls |= {} if looks else {"what_if, 25 rows": partial(cp.what_if, trial, grid)}
        for task, call in calls.items():
            time = seconds(call)
            rows.append(
                {
                    "task": task + label,
                    "ms": float(f"{1000 * time:.3g}"),
                    "in calls of outcomes": float(f"{time / once:.2g}"),
                    "goal": "3 calls, or 1 s" if looks else "1 s",
                }
            )
    return rows


if __name__ == "__main__":
    print(json.dumps(time_waits()))
