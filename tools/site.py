"""Build the site into _docs: with Quarto if it is installed, and else with smalldocs."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from nbdev.config import nbpath2html
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parent.parent
SITE = ROOT / "_docs"


def drop_numbers(folder: Path) -> None:
    """Rename 01_graph.ipynb to graph.ipynb, keeping its links and its place in the sidebar.

    The numbers order the notebooks in JupyterLab; a page's address should outlive them.
    nbdev tells Quarto the address with `output-file`, which smalldocs does not read.
    """
    paths = sorted(folder.rglob("*.ipynb"))
    names = {path.name: nbpath2html(path).stem + ".ipynb" for path in paths}
    # A name followed by a backtick is prose about the file, not a link.
    link = re.compile(r"\b\w+\.ipynb(?!`)")
    for order, path in enumerate(paths):
        text = link.sub(lambda m: names.get(m[0], m[0]), path.read_text("utf-8"))
        notebook = json.loads(text)
        front = notebook["cells"][0]
        front["source"] = re.sub(
            r"(?m)^output-file: .*", f"order: {order}", "".join(front["source"])
        )
        path.unlink()
        path.with_name(names[path.name]).write_text(json.dumps(notebook), "utf-8")


def build() -> None:
    """Process the notebooks with nbdev, and render them."""
    # nbdev-docs is avoided: where Quarto is missing, it runs sudo to install it.
    for stale in ROOT / "_proc", SITE:
        shutil.rmtree(stale, ignore_errors=True)
    processed = proc_nbs(str(ROOT / "nbs"), n_workers=0)
    # On Windows, git may have checked out the link nbs/_quarto.yml as plain text.
    shutil.copy(ROOT / "_quarto.yml", processed)
    if quarto := shutil.which("quarto"):
        command = [quarto, "render", processed, "--no-execute"]
    else:
        print(
            "Quarto is not installed, so smalldocs renders the site instead.",
            flush=True,
        )
        drop_numbers(processed)
        command = [Path(sys.executable).with_name("smalldocs"), "render", processed]
    environment = os.environ | {"QUARTO_PYTHON": sys.executable}
    subprocess.run(command, env=environment, check=True)
    shutil.move(processed / SITE.name, SITE)
    print(f"The site is in {SITE.name}/; open {SITE.name}/index.html.")


if __name__ == "__main__":
    build()
