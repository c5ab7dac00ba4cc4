"""What the site's pages share: spreadsheets as grids, folded tables, and the command at work."""

import contextlib
import csv
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import ascii_uppercase
from tempfile import TemporaryDirectory

from IPython.display import HTML
from openpyxl import load_workbook

from coprimary.cli import main

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
# Given with each cell, so that a grid looks the same in JupyterLab.
_CELL = "border:1px solid #ccc;text-align:left;font-size:0.85em;padding:0.2em 0.4em"
_MARGIN = f"{_CELL};background:#eee;color:#555;font-weight:normal;text-align:center"


def _table(header: str, rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        '<table class="dataframe" data-quarto-disable-processing="true">'
        f"<thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
    )


def _cells(tag: str, style: str, texts: Iterable[object]) -> str:
    return "".join(
        f'<{tag} style="{style}">{escape(str(text))}</{tag}>' for text in texts
    )


def _as_shown(cell) -> str:
    if cell.value is None:
        return ""
    return f"{cell.value:.0%}" if "%" in cell.number_format else str(cell.value)


def grid(source: str) -> HTML:
    """Show a file, or some lines of CSV, as a spreadsheet program would."""
    if source.endswith(".xlsx"):
        rows = [
            list(map(_as_shown, row))
            for row in load_workbook(source).worksheets[0].rows
        ]
    else:
        text = Path(source).read_text("utf-8") if source.endswith(".csv") else source
        rows = list(csv.reader(text.strip("\n").splitlines()))
    width = max(map(len, rows))
    lines = [
        _cells("td", _MARGIN, [number])
        + _cells("td", _CELL, row + [""] * (width - len(row)))
        for number, row in enumerate(rows, start=1)
    ]
    return HTML(_table(_cells("th", _MARGIN, [" ", *ascii_uppercase[:width]]), lines))


def folded(summary: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> HTML:
    """Show a table of words in a fold. A row with an empty cell is left out."""
    left = "text-align:left;vertical-align:top"
    lines = [_cells("td", left, row) for row in rows if all(row)]
    table = _table(_cells("th", left, header), lines)
    return HTML(f"<details><summary>{escape(summary)}</summary>{table}</details>")


def among_the_examples() -> contextlib.ExitStack:
    """Move to a temporary folder that holds the example files, until the result is closed."""
    stay = contextlib.ExitStack()
    folder = stay.enter_context(TemporaryDirectory())
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    stay.callback(os.chdir, os.getcwd())
    os.chdir(folder)
    return stay


def run(line: str, status: int = 0) -> None:
    """Show a command and what it prints."""
    print("$", line)
    with contextlib.redirect_stderr(sys.stdout):
        assert main(shlex.split(line)[1:]) == status
