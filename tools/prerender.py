"""Finish the pages that nbdev has staged in _proc: fold them, and add the example files.

Quarto and smalldocs run this before they render, so `make site`, `nbdev-docs` and
`nbdev-preview` all give the same site. Quarto may pick any Python for it, so it imports
only the standard library. A preview runs it after each edit, so a second run changes nothing.
"""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
STAGED = ROOT / "_proc"
EXAMPLES = ROOT / "examples"
REPORTS = [EXAMPLES / f"sample_report.{form}" for form in ("html", "docx")]
# The trial of the case study that starts from a spreadsheet.
SAMPLE = (
    "design examples/mixed_trial.xlsx --alpha 0.05 --sides 2 --dropout 0.12 "
    "--min-alpha 0.005 --corr examples/mixed_correlation.csv"
)
WRONG_PLACE = """
The notebooks must go through nbdev before they are rendered.
Run `make site` or `nbdev-docs` to build the site, or `nbdev-preview` to preview it.
"""
OPTION = re.compile(r"#\| *([\w-]+): *(.*)\n?")
MOST_NAMES = 4
IN_A_CLONE = "In a clone of the repository:\n\n```sh\n"

Cell = dict[str, Any]


def defined_names(code: str) -> list[str]:
    """Return the names by which a reader would know a listing."""
    try:
        statements = ast.parse(code).body
    except SyntaxError:  # IPython's magics are not Python.
        return []
    definitions, constants = [], []
    for node in statements:
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            definitions.append(node.name)
        elif isinstance(node, (ast.Assign, ast.AnnAssign)):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            constants += [t.id for t in targets if isinstance(t, ast.Name)]
    public = [name for name in definitions if not name.startswith("_")]
    return list(dict.fromkeys(public or definitions or constants))


def fold_name(code: str, outputs: list[dict[str, Any]]) -> str:
    """Name a fold for what its code shows, or else for what it defines."""
    data = [output.get("data", {}) for output in outputs]
    if any(kind.startswith("image/") for kinds in data for kind in kinds):
        return "Source of the figure"
    if any("<table" in "".join(kinds.get("text/html", "")) for kinds in data):
        return "Source of the table"
    if outputs:
        return "Source of the result"
    names = defined_names(code)
    if len(names) > MOST_NAMES:
        shown = MOST_NAMES - 1
        return f"Source: {', '.join(names[:shown])} and {len(names) - shown} more"
    return f"Source: {', '.join(names)}" if names else "Setting up"


def set_options(cell: Cell, for_maintainers: bool) -> None:
    """Fold an exported listing unless it says otherwise, and give every fold a name."""
    code, options = "".join(cell["source"]), {}
    while option := OPTION.match(code):
        options[option[1]] = option[2]
        code = code[option.end() :]
    if "exports" in options:
        options.setdefault("code-fold", "show" if for_maintainers else "true")
    if options.get("code-fold", "false") != "false":
        options.setdefault("code-summary", fold_name(code, cell["outputs"]))
    # Options are YAML, which a colon in a sentence would break.
    for key in "code-summary", "fig-cap", "fig-alt":
        if key in options and not options[key].startswith(('"', "'", "[")):
            options[key] = json.dumps(options[key], ensure_ascii=False)
    lines = [f"#| {key}: {value}\n" for key, value in options.items()]
    cell["source"] = lines + code.splitlines(keepends=True)


def is_solution(cell: Cell) -> bool:
    return "solution" in cell["metadata"].get("tags", [])


def _fenced_cell(language: str, text: str) -> Cell:
    source = [f"```{language}\n", f"{text}\n", "```"]
    return {"cell_type": "markdown", "metadata": {}, "source": source}


def _html_cell(html: str) -> Cell:
    return _fenced_cell("{=html}", html)


def _printed(cell: Cell) -> str:
    return "".join(cell["outputs"][0].get("text", "")) if cell.get("outputs") else ""


def with_its_command(cell: Cell) -> list[Cell]:
    """Move the "$ command" that `run` prints to a block of its own, which can be pasted."""
    command, _, rest = _printed(cell).partition("\n")
    if not command.startswith("$ "):
        return [cell]
    cell["outputs"][0]["text"] = rest.splitlines(keepends=True)
    return [_fenced_cell("sh", command.removeprefix("$ ")), cell]


def quote(cell: Cell) -> None:
    """Set what a cell tagged "quotation" prints as prose, which wraps to fit the screen."""
    if "quotation" in cell["metadata"].get("tags", []) and (text := _printed(cell)):
        data = {"text/markdown": [f"> {line}" for line in text.splitlines(True)]}
        cell["outputs"][0] = {
            "output_type": "display_data",
            "data": data,
            "metadata": {},
        }


def fold_solutions(cells: list[Cell]) -> list[Cell]:
    """Wrap each run of cells tagged "solution" in a fold.

    It is a <details>, because a collapsed callout does not open from the keyboard.
    """
    folded = []
    for solves, group in groupby(cells, key=is_solution):
        run = list(group)
        if solves:
            for cell in run:
                cell["metadata"]["tags"].remove("solution")
            opening = '<details class="solution"><summary>Solution</summary>'
            run = [_html_cell(opening), *run, _html_cell("</details>")]
        folded += run
    return folded


def leave_out_of_search(front_matter: Cell) -> None:
    """Keep a maintainers' page from crowding out the pages that a user is looking for."""
    text = "".join(front_matter["source"])
    if text.startswith("---\n") and "\nsearch: false\n" not in text:
        front_matter["source"] = text.replace(
            "---\n", "---\nsearch: false\n", 1
        ).splitlines(keepends=True)


def repository_address() -> str | None:
    """Return the repository's address, if the build knows it, as GitHub's workflows do."""
    server, name = map(os.environ.get, ["GITHUB_SERVER_URL", "GITHUB_REPOSITORY"])
    return f"{server.rstrip('/')}/{name}" if server and name else None


def give_address(cell: Cell, repository: str) -> None:
    """Say where to get the clone that the front page's instructions start from."""
    instructions = (
        f"To install the library and the command from [the repository]({repository}):\n\n"
        f"```sh\npip install git+{repository}\n```\n\n"
        "To have the example files and the notebooks too, install from a clone instead:\n\n"
        f"```sh\ngit clone {repository}\ncd {repository.rpartition('/')[2]}\n"
    )
    text = "".join(cell["source"]).replace(IN_A_CLONE, instructions)
    cell["source"] = text.splitlines(keepends=True)


def unnumbered(notebook: Path) -> str:
    """Return a page's name in its address: "graph" for 01_graph.ipynb."""
    return re.sub(r"^\d+_", "", notebook.stem)


def chapters() -> list[Path]:
    """Return the notebooks that can be downloaded. The course's opening page is 00."""
    numbered = (ROOT / "nbs" / "method").glob("[0-9][0-9]_*.ipynb")
    return sorted(path for path in numbered if not path.name.startswith("00"))


def download_path(chapter: Path, for_student: bool) -> str:
    """Return where in the site downloads.py puts a copy of a chapter."""
    return f"notebooks/{unnumbered(chapter)}{'_student' * for_student}.ipynb"


def is_chapter(page: Path) -> bool:
    # Under smalldocs, the staged page has already lost its number.
    names = map(unnumbered, chapters())
    return page.parent == Path("method") and unnumbered(page) in names


def offer_downloads(cells: list[Cell], chapter: Path) -> None:
    """Link to a chapter's two notebooks, below its title."""
    # In Markdown, a link to a notebook would become a link to a page. Without the query,
    # Quarto would warn that there is no such page.
    full, student = (
        f'<a href="../{download_path(chapter, for_student)}?download" download>'
        for for_student in (False, True)
    )
    offer = _html_cell(
        '<p class="downloads">Download this chapter as a Jupyter notebook: '
        f"{student}a student’s copy</a>, with no solutions, "
        f"or {full}a copy with solutions</a>.</p>"
    )
    if offer not in cells:
        cells.insert(1, offer)


def finish(text: str, page: Path) -> str:
    """Return the notebook `text` ready to render; `page` is its path within nbs/."""
    # examples/ is beside nbs/ in the repository, but inside the site.
    up = "../" * len(page.parent.parts)
    notebook = json.loads(text.replace(f"]({up}../examples/", f"]({up}examples/"))
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            set_options(cell, for_maintainers=page.parts[0] == "source")
            quote(cell)
        elif page == Path("index.ipynb") and (repository := repository_address()):
            give_address(cell, repository)
    notebook["cells"] = [
        part
        for cell in fold_solutions(notebook["cells"])
        for part in with_its_command(cell)
    ]
    if is_chapter(page):
        offer_downloads(notebook["cells"], page)
    if page.parts[0] == "source":
        leave_out_of_search(notebook["cells"][0])
    return json.dumps(notebook)


def add_examples() -> None:
    """Write the sample reports afresh, and copy them and the example files to the site."""
    python = shutil.which("python", path=ROOT / ".venv" / "bin") or sys.executable
    command = "import sys; from coprimary.cli import main; sys.exit(main(sys.argv[1:]))"
    for report in REPORTS:
        subprocess.run(
            [python, "-c", command, *SAMPLE.split(), "--report", report],
            cwd=ROOT,
            stdout=subprocess.DEVNULL,
            check=True,
        )
    shutil.rmtree(STAGED / EXAMPLES.name, ignore_errors=True)
    shutil.copytree(EXAMPLES, STAGED / EXAMPLES.name)


def main() -> None:
    if Path.cwd().resolve() != STAGED:
        sys.exit(WRONG_PLACE)
    for path in STAGED.rglob("*.ipynb"):
        text = path.read_text("utf-8")
        finished = finish(text, path.relative_to(STAGED))
        # A preview renders again whatever is written.
        if finished != text:
            path.write_text(finished, "utf-8")
    whole_site = "QUARTO_PROJECT_RENDER_ALL" in os.environ
    if whole_site or not (STAGED / EXAMPLES.name).exists():
        add_examples()


if __name__ == "__main__":
    main()
