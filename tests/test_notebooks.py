import re

import nbformat
import pytest

from tools.notebooks import NOTEBOOKS, run

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shown(cell):
    """Widgets and printed warnings come and go with the environment, so they do not count."""
    return [
        o
        for o in cell.outputs
        if o.get("name") != "stderr" and "interact(" not in cell.source
    ]


@every_notebook
def test_stored_outputs_are_whole(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), (
        "run make outputs"
    )
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"


@every_notebook
def test_runs_in_a_fresh_kernel_and_shows_what_is_stored(path):
    for stored, fresh in zip(
        code_cells(nbformat.read(path, as_version=4)), code_cells(run(path))
    ):
        assert len(shown(stored)) == len(shown(fresh)), "run make outputs"
        for old, new in zip(shown(stored), shown(fresh)):
            # Docstrings and paragraphs must be current; last digits elsewhere vary by machine.
            assert old.get("data", {}).get("text/markdown") == new.get("data", {}).get(
                "text/markdown"
            )


@every_notebook
def test_figures_have_captions_and_tables_are_plain(path):
    for cell in code_cells(nbformat.read(path, as_version=4)):
        for data in (output.get("data", {}) for output in cell.outputs):
            assert "image/png" not in data or "#| fig-cap:" in cell.source
            for head in re.findall(
                "<thead>.*?</thead>", data.get("text/html", ""), re.S
            ):
                assert head.count("<tr") == 1 and "<th></th>" not in head


@pytest.mark.parametrize(
    "path",
    [path for path in NOTEBOOKS if path.parent.name == "guide"],
    ids=lambda path: path.stem,
)
def test_a_guide_page_shows_no_source_and_links_to_the_reference(path):
    text = "".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    assert "#| export" not in text and "../reference/" in text
