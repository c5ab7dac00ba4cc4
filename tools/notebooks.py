"""Run notebooks, each in a process of its own, and store their outputs, which the site shows."""

import multiprocessing
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = sorted(
    path
    for path in (ROOT / "nbs").rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
TIME_LIMIT = 600  # seconds for one notebook

# Most notebooks take less time than their imports. So where it is safe to fork, each process is
# a copy of one that has imported these and run nothing else.
if sys.platform == "linux":
    PROCESSES = multiprocessing.get_context("forkserver")
    PROCESSES.set_forkserver_preload(
        [
            "IPython",
            "matplotlib.pyplot",
            "nbformat",
            "openpyxl",
            "pandas",
            "scipy.stats",
        ]
    )
else:
    PROCESSES = multiprocessing.get_context("spawn")


def _run_here(path: Path, time_limit: float) -> nbformat.NotebookNode:
    from tools.shell import execute

    return execute(path, time_limit)


def run(path: Path, time_limit: float = TIME_LIMIT) -> nbformat.NotebookNode:
    """Return the notebook at `path` run top to bottom; a failing cell raises."""
    with ProcessPoolExecutor(1, PROCESSES) as process:
        try:
            return process.submit(_run_here, path.resolve(), time_limit).result()
        except BrokenExecutor:
            raise RuntimeError(
                f"{path.name} crashed, or was stopped after {time_limit} s"
            ) from None


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        start = time.perf_counter()
        nbformat.write(run(path), path)
        print(f"{path.name}: {time.perf_counter() - start:.1f} s")
