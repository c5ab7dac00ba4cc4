"""Run notebooks in fresh kernels and store their outputs, which the site shows."""

import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = sorted(
    path
    for path in (ROOT / "nbs").rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)


def run(path: Path) -> nbformat.NotebookNode:
    """Return the notebook at `path` run top to bottom; a failing cell raises."""
    notebook = nbformat.read(path, as_version=4)
    # A progress bar would be stored as output, and differ on every run.
    environment = os.environ | {"TQDM_DISABLE": "1"}
    NotebookClient(
        notebook,
        record_timing=False,
        extra_arguments=[f"--IPKernelApp.exec_files={ROOT / 'tools/plain_tables.py'}"],
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute(env=environment)
    # These differ from run to run or machine to machine, and would clutter every diff.
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("data", {}).pop(
                "application/vnd.jupyter.widget-view+json", None
            ):
                output.data["text/plain"] = "Run the notebook to use the sliders."
    return notebook


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        start = time.perf_counter()
        nbformat.write(run(path), path)
        print(f"{path.name}: {time.perf_counter() - start:.1f} s")
