import re
from multiprocessing import get_context

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output
from stored_outputs import SAMPLED, differences

from tools.notebooks import NOTEBOOKS, run

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@every_notebook
def test_stored_outputs_are_whole(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), (
        "run make outputs"
    )
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"


@every_notebook
def test_runs_alone_and_shows_what_is_stored(path):
    stored = nbformat.read(path, as_version=4)
    assert not differences(stored, run(path)), "run make outputs"


def test_a_doctored_size_is_caught():
    path = next(path for path in NOTEBOOKS if path.match("guide/*_size.ipynb"))
    fresh = run(path)
    text = nbformat.writes(fresh)
    assert not differences(nbformat.reads(text, 4), fresh)
    doctored = re.sub(r"\d+ per arm", "9999 per arm", text)
    assert "9999" in str(differences(nbformat.reads(doctored, 4), fresh))


def showing(text, form="text/plain"):
    output = (
        new_output("stream", text=text)
        if form == "stream"
        else new_output("display_data", {form: text})
    )
    return new_notebook(cells=[new_code_cell(outputs=[output])])


@pytest.mark.parametrize("form", ["stream", "text/plain", "text/html", "text/markdown"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("263 per arm", "264 per arm"),
        ("12,345 patients", "12,346 patients"),
        ("power 0.9", "power 0.8"),
        ("alpha 0.025", "alpha 0.026"),
        ("0.9012", "0.9014"),
        ("-0.9012", "0.9012"),
        ("9.885e-08", "9.885e-07"),
        ("0.9012", "nan"),
        ("rejected", "not rejected"),
        ("1 2", "1 2 3"),
        ("coprimary 0.2.0", "coprimary 0.2.1"),
    ],
)
def test_a_change_is_caught_in_every_form(form, old, new):
    assert differences(showing(old, form), showing(new, form))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.9012", "0.9013"),
        ("0.9010012694980156", "0.9010012694980311"),
        ("gap  3.1e-15", "gap -4e-14"),
        ("gap 0", "gap 2.2e-16"),
        ("-0.0000", "0.0000"),
        ("NumPy 2.0.1 and SciPy 1.16.0", "NumPy 2.4.6 and SciPy 1.17.1"),
    ],
)
def test_noise_is_forgiven(old, new):
    assert not differences(showing(old), showing(new))


def test_every_cell_that_is_allowed_a_sampling_error_exists():
    cells = [cell for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells]
    assert set(SAMPLED) <= {cell.id for cell in cells if cell.get("outputs")}


def run_cells(folder, *sources, **options):
    cells = [new_code_cell(source) for source in sources]
    nbformat.write(new_notebook(cells=cells), folder / "a.ipynb")
    return run(folder / "a.ipynb", **options).cells


def test_a_notebook_leaves_nothing_for_the_next(tmp_path):
    run_cells(tmp_path, "import numpy; x = numpy.x = 1")
    (cell,) = run_cells(tmp_path, "import numpy; 'x' in dir() + dir(numpy)")
    assert cell.outputs[0].data["text/plain"] == "False"


@pytest.mark.parametrize(
    ("source", "phrase"),
    [
        ("assert 1 == 2", "AssertionError"),
        ("x = (", "SyntaxError"),
        ("raise SystemExit", "SystemExit"),
        ("input()", "EOFError"),
        ("import ipywidgets; ipywidgets.interact(lambda x=0: 1 / x)", "ZeroDivision"),
        ("class A:\n def _repr_html_(self): 1 / 0\nA()", "ZeroDivision"),
        ("import os; os._exit(1)", "crashed"),
    ],
)
def test_a_failing_cell_stops_the_run(tmp_path, source, phrase):
    with pytest.raises(RuntimeError, match=phrase):
        run_cells(tmp_path, source)


def test_a_notebook_that_never_ends_is_stopped(tmp_path):
    with pytest.raises(RuntimeError, match="stopped after"):
        run_cells(
            tmp_path, "import threading; threading.Event().wait()", time_limit=0.5
        )


def test_a_notebook_runs_where_there_is_no_fork(tmp_path, monkeypatch):
    monkeypatch.setattr("tools.notebooks.PROCESSES", get_context("spawn"))
    (cell,) = run_cells(tmp_path, "import matplotlib.pyplot as plt; plt.plot([1]);")
    assert "image/png" in cell.outputs[0].data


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
