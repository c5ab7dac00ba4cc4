"""Every user page runs when its visible blocks are pasted in order, in an empty folder."""

import nbformat
import pytest
from helpers import ROOT
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from pasting import first_failure, only_imports, steps, undefined_names

from tools.notebooks import NOTEBOOKS

NBS = ROOT.resolve() / "nbs"
PAGES = [path for path in NOTEBOOKS if not path.is_relative_to(NBS / "source")]


@pytest.mark.parametrize("path", PAGES, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_page_runs_as_pasted(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not undefined_names(notebook)
    # That page takes a minute, and tests/test_notebooks.py runs it.
    is_slow = path.stem.endswith("accuracy")
    to_take = only_imports(steps(notebook)) if is_slow else steps(notebook)
    assert not first_failure(to_take, tmp_path)


def hidden_but_for(output):
    return new_code_cell("#| echo: false\nshow()", outputs=[output])


READ = new_code_cell("open('subgroup.csv').close()")
LINK = "[the table](../../examples/subgroup.csv)"


@pytest.mark.parametrize(
    ("cells", "phrase"),
    [
        ([new_code_cell("#| hide\nx = 1"), new_code_cell("x")], "NameError"),
        ([new_code_cell("#| export\nx = 1"), new_code_cell("x")], "NameError"),
        ([new_code_cell("#| echo: false\nx = 1"), new_code_cell("x")], "NameError"),
        ([new_code_cell("from IPython.display import Markdown")], "IPython"),
        ([new_code_cell("import ipywidgets")], "ipywidgets"),
        ([new_code_cell("from tools.notebooks import run")], "tools"),
        ([new_code_cell("%time 1")], "SyntaxError"),
        ([new_markdown_cell("- So:\n\n  ```python\n  1 / 0\n  ```")], "ZeroDivision"),
        ([new_markdown_cell("```sh\ncoprimary design none.csv\n```")], "none.csv"),
        (
            [hidden_but_for(new_output("stream", text="$ coprimary design a.csv"))],
            "a.csv",
        ),
        (
            [
                hidden_but_for(
                    new_output(
                        "display_data", {"text/markdown": "```python\nf(*, a)\n```"}
                    )
                )
            ],
            "SyntaxError",
        ),
        ([new_markdown_cell(f"Here is {LINK}."), READ], "FileNotFound"),
        ([READ, new_markdown_cell(f"Download {LINK}.")], "FileNotFound"),
    ],
)
def test_each_fault_would_be_caught(cells, phrase, tmp_path):
    assert phrase in first_failure(steps(new_notebook(cells=cells)), tmp_path)


def test_a_slow_page_is_checked_without_being_run(tmp_path):
    sources = "#| hide\nx = 1", "def f():\n    import IPython\n    return x"
    notebook = new_notebook(cells=[new_code_cell(source) for source in sources])
    assert "`x`" in undefined_names(notebook)
    assert "IPython" in first_failure(only_imports(steps(notebook)), tmp_path)
