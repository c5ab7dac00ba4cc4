"""Follow a page as a reader would who has only installed the package."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tools.downloads import is_hidden
from tools.notebooks import PROCESSES, ROOT

FENCE = re.compile(r"^( *)``` *(\w*)\n(.*?)^ *```", re.M | re.S)
EXAMPLE = re.compile(r"\]\([./]+examples/([\w.-]+)\)")


class Step(NamedTuple):
    kind: str  # "python", "sh" or "download"
    text: str
    status: int = 0  # that a command should end with


def steps_in_prose(text):
    """Yield each block of code, and each file that a paragraph tells the reader to download."""
    for piece in re.split(r"(^ *```.*?^ *```)", text, flags=re.M | re.S):
        if fence := FENCE.match(piece):
            indent, language, code = fence.groups()
            code = re.sub(f"(?m)^{indent}", "", code)
            if language in ("python", "py", "pycon"):
                yield Step("python", code)
            # The instructions to install come before any of this, and are for a clone.
            elif language in ("sh", "bash") and "pip install" not in code:
                for line in code.replace("\\\n", "").splitlines():
                    yield Step("sh", line)
            continue
        for paragraph in piece.split("\n\n"):
            if "download" in paragraph.casefold():
                yield from (Step("download", n) for n in EXAMPLE.findall(paragraph))


def steps(notebook):
    """Yield what a page shows its reader to do, in order."""
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if is_hidden(cell):
            continue
        if cell["cell_type"] == "markdown":
            yield from steps_in_prose(source)
        elif "#| echo: false" not in source:
            yield Step("python", source)
        for output in cell.get("outputs", []):
            yield from steps_in_prose(
                "".join(output.get("data", {}).get("text/markdown", ""))
            )
            if command := re.match(r"\$ (.*)", "".join(output.get("text", ""))):
                status = re.search(r"status=(\d)", source)
                yield Step("sh", command[1], int(status[1]) if status else 0)


def undefined_names(notebook):
    """Return ruff's complaints of names that the visible code uses but has not defined."""
    code = "\n".join(step.text for step in steps(notebook) if step.kind == "python")
    command = "-m ruff check --isolated --quiet --select F821 --output-format concise -"
    result = subprocess.run(
        [sys.executable, *command.split()],
        input=code,
        capture_output=True,
        encoding="utf-8",
    )
    return result.stdout + result.stderr


def only_imports(page_steps):
    """Return the steps of a slow page, cut down to their imports."""
    return [
        Step("python", ast.unparse(node))
        for step in page_steps
        if step.kind == "python"
        for node in ast.walk(ast.parse(step.text))
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]


def installed_with(name):
    """Return a distribution and all that pip installs with it."""
    found = {canonicalize_name(name)}
    for needed in map(Requirement, metadata.requires(name) or []):
        if not needed.marker or needed.marker.evaluate({"extra": ""}):
            found |= installed_with(needed.name)
    return found


@cache
def out_of_reach():
    """Return the modules that can be imported here, but not after a plain `pip install`."""
    installed = installed_with("coprimary")
    ours = {"tools", "benchmarks", *(path.stem for path in ROOT.glob("tests/*.py"))}
    return ours | {
        module
        for module, owners in metadata.packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, owners))
        and module not in sys.stdlib_module_names
    }


def _follow_here(page_steps, folder, missing):
    # Python refuses to import a module whose entry is None.
    loaded = [name for name in sys.modules if name.partition(".")[0] in missing]
    sys.modules.update(dict.fromkeys([*missing, *loaded]))
    import matplotlib

    from coprimary.cli import main

    matplotlib.use("Agg")
    names = {"__name__": "__main__"}
    with chdir(folder):
        for kind, text, status in page_steps:
            try:
                if kind == "download":
                    shutil.copy(ROOT / "examples" / text, text)
                elif kind == "python":
                    exec(text, names)
                else:
                    program, *arguments = shlex.split(text)
                    assert program == "coprimary" and main(arguments) == status
            except (Exception, SystemExit) as error:
                return f"{error!r} from:\n{text}"
    return None


def first_failure(page_steps, folder: Path):
    """Take the steps in `folder`, in a process of their own, and describe any that fails."""
    if not (page_steps := list(page_steps)):
        return None
    with ProcessPoolExecutor(1, PROCESSES) as process:
        return process.submit(_follow_here, page_steps, folder, out_of_reach()).result()
