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
