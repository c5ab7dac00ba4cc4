"""Add each chapter to the rendered site as two notebooks: with its solutions, and without.

Quarto and smalldocs run this after they render, because both take any notebook that they
find for a page. Like prerender.py, it needs only the standard library.
"""

import json
import os
import posixpath
import re
import sys
from itertools import groupby
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).resolve().parent.parent))  # when run as a script

from tools.prerender import (
    Cell,
    chapters,
    download_path,
    is_solution,
    repository_address,
    unnumbered,
)

DIRECTIVE = re.compile(r"^# ?\|.*\n?", re.M)
HIDDEN = re.compile(r"^# ?\| *(hide|export|include: false) *$", re.M)
CAPTION = re.compile(r"^# ?\| *fig-cap: *(.*)", re.M)
# A link to a page, a heading or an example file. Its text may hold brackets of its own.
LINK = re.compile(
    r"\[((?:[^][]|\[[^][]*\])*)\]"
    r"\(((?:[\w./-]+\.ipynb|[./]+examples/[\w.-]+)?)(#[\w.-]+)?\)"
)
# The fence of a Quarto div, and the attributes after a heading.
QUARTO_MARKUP = re.compile(r"^:::.*\n?| +\{[#.][a-zA-Z][^{}\n]*\}$", re.M)


def is_hidden(cell: Cell) -> bool:
    return bool(HIDDEN.search("".join(cell["source"])))


def page_address(site: str, target: str) -> str:
    """Return the address of `target`, which is given as a chapter would link to it."""
    # examples/ is beside nbs/ in the repository, but inside the site.
    path = posixpath.normpath(f"method/{target}").removeprefix("../")
    folder, name = posixpath.split(path)
    if name.endswith(".ipynb"):
        name = f"{unnumbered(Path(name))}.html"
    return posixpath.join(site, folder, name)


def plain_markdown(text: str, chapter: Path, site: str | None) -> str:
    """Return prose that reads well anywhere: each link leads to the site, or is dropped."""

    def relink(link: re.Match[str]) -> str:
        words, target, anchor = link.groups("")
        if not (target or anchor):
            return link[0]
        if not site:
            return words
        return f"[{words}]({page_address(site, target or chapter.name)}{anchor})"

    return LINK.sub(relink, QUARTO_MARKUP.sub("", text))


def _markdown(name: str, text: str) -> Cell:
    return {"cell_type": "markdown", "id": name, "metadata": {}, "source": text}


def _empty_code(name: str) -> Cell:
    blank = {"cell_type": "code", "execution_count": None, "outputs": []}
    return _markdown(name, "") | blank


def plain_cells(cell: Cell, chapter: Path, site: str | None) -> list[Cell]:
    """Return a cell without its directives, followed by its figure's caption if it has one."""
    text = "".join(cell["source"])
    if cell["cell_type"] != "code":
        return [cell | {"source": plain_markdown(text, chapter, site)}]
    cells = [cell | {"source": DIRECTIVE.sub("", text).strip("\n")}]
    if caption := CAPTION.search(text):
        below = _markdown(f"{cell['id']}-caption", f"*Figure.* {caption[1]}")
        cells.append(below | {"metadata": cell["metadata"]})
    return [cell for cell in cells if cell["source"]]


def without_solutions(cells: list[Cell]) -> list[Cell]:
    """Put an empty cell in place of each solution.

    No output is kept, since that of an exercise's check could give the answer away.
    """
    kept = []
    for solves, group in groupby(cells, key=is_solution):
        run = list(group)
        kept += [_empty_code(f"{run[0]['id']}-answer")] if solves else run
    return [cell | {"outputs": []} if "outputs" in cell else cell for cell in kept]


def number_outputs(cells: list[Cell], has_run: bool) -> None:
    """Close the gaps that the hidden cells have left in the numbering."""
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    for count, cell in enumerate(code, 1):
        cell["execution_count"] = count if has_run else None
        for output in cell["outputs"]:
            if "execution_count" in output:
                output["execution_count"] = count


def how_to_install() -> str:
    repository = repository_address()
    where = "" if repository else ", in a clone of its repository"
    package = f"git+{repository}" if repository else "."
    return (
        "This notebook needs Python 3.11 or later. "
        f"To install the package and Jupyter, type this at a terminal{where}:\n\n"
        f"```sh\npip install {package} jupyterlab ipywidgets\n```\n\n"
        "Then open the notebook with `jupyter lab`, from any folder, and run its cells in order."
    )


def download(chapter: Path, for_student: bool) -> dict[str, Any]:
    """Return a chapter as a notebook that needs nothing from the repository."""
    site = os.environ.get("SITE_URL")
    notebook = json.loads(chapter.read_text("utf-8"))
    title, *cells = [
        plain
        for cell in notebook["cells"]
        if not is_hidden(cell)
        for plain in plain_cells(cell, chapter, site)
    ]
    if for_student:
        cells = without_solutions(cells)
    number_outputs(cells, has_run=not for_student)
    cells = [title, _markdown("install", how_to_install()), *cells]
    return notebook | {"cells": cells}


def main() -> None:
    rendered = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
    for chapter in chapters():
        for for_student in False, True:
            path = rendered / download_path(chapter, for_student)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(download(chapter, for_student), indent=1))


if __name__ == "__main__":
    main()
