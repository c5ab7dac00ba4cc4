"""Time this checkout beside release 0.1.0, which is taken from the repository's history.

Run as a script, it times the "designs" or the "reports" of whichever coprimary is on
the path, and prints JSON.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path
from typing import Any

from timing import general_matrix

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "d90a462"
# A shared machine changes speed, so the versions take turns and each keeps its best.
ROUNDS = {"designs": 10, "reports": 1}


def time_designs() -> dict[str, float]:
    import coprimary as cp

    # So that nothing is cached.
    new_ratio = (0.65 + i * 1e-9 for i in itertools.count())

    def mixed(**options: Any) -> cp.Design:
        endpoints = [
            cp.Continuous("score", delta=3.5, sd=10),
            cp.Binary("response", p_control=0.3, p_treatment=0.47),
            cp.TimeToEvent(
                "death",
                hazard_ratio=next(new_ratio),
                median_control=9,
                accrual=12,
                follow_up=12,
            ),
            cp.Count("flares", rate_control=2, rate_treatment=1.35, dispersion=0.6),
        ]
        return cp.design(endpoints, **options)

    calls = {
        "equal power, 4": partial(cp.equal_power, [1, 1.2, 1.3, 1.5]),
        "design, 4 types": mixed,
        "conjunctive design, 4 types": partial(mixed, rule="conjunctive", corr=0.3),
        "recycled design, 4 types": partial(mixed, recycle=True, corr=0.3),
    }
    return {
        task: min(timeit.repeat(call, number=1, repeat=30))
        for task, call in calls.items()
    }


def time_reports() -> dict[str, float]:
    import coprimary as cp

    times = {}
    twelve = [cp.Continuous(f"E{i}", delta=0.3 + 0.015 * i, sd=1) for i in range(12)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        cp.write_report(cp.design(twelve[:2]), path)  # to import Matplotlib
        for label, corr in ("common", 0.3), ("general", general_matrix(12)):
            report = partial(cp.write_report, cp.design(twelve, corr=corr), path)
            times[f"report, 12, {label}"] = timeit.timeit(report, number=1)
    return times


def _times_of(source: Path | str, script: str, part: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(source), "TQDM_DISABLE": "1"}
    return json.loads(
        subprocess.check_output([sys.executable, script, part], env=environment)
    )


def before_and_now(
    commit: str, script: str, parts: dict[str, int]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the least of what a script prints for each task, under a release and under this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", commit, "coprimary", "settings.ini"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        before, now = {}, {}
        for part, rounds in parts.items():
            for source, best in [(folder, before), (ROOT, now)] * rounds:
                for task, time in _times_of(source, script, part).items():
                    best[task] = min(time, best.get(task, time))
    return before, now


def release_rows() -> list[dict[str, Any]]:
    """Return a row for each task, with both versions run in turn."""
    before, now = before_and_now(RELEASE, __file__, ROUNDS)
    return [
        {
            "task": task,
            "now, ms": float(f"{1000 * now[task]:.3g}"),
            "0.1.0, ms": float(f"{1000 * before[task]:.3g}"),
            "times faster": float(f"{before[task] / now[task]:.3g}"),
            "goal": 4 if task.startswith("report") else 1,
        }
        for task in now
    ]


if __name__ == "__main__":
    print(json.dumps(time_designs() if sys.argv[1] == "designs" else time_reports()))
