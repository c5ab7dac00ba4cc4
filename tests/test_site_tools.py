"""The commands that build the site, tried on a copy of the project with a few pages."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from tools.notebooks import run
from tools.prerender import finish

BIN = Path(sys.executable).parent
needs_quarto = pytest.mark.skipif(not shutil.which("quarto"), reason="needs Quarto")
CAPTION = "Power: it rises with n."


def figure_cell(source):
    png = BytesIO()
    Figure(figsize=(1, 1)).savefig(png)
    data = {"image/png": base64.b64encode(png.getvalue()).decode()}
    return new_code_cell(source, outputs=[new_output("display_data", data)])


def finished(cell, page="method/01_graph.ipynb"):
    text = finish(json.dumps(new_notebook(cells=[cell])), Path(page))
    assert finish(text, Path(page)) == text, "a preview would render for ever"
    return "".join("".join(cell["source"]) for cell in json.loads(text)["cells"])


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("LIMIT = 1\nclass Graph: ...\ndef _step(): ...", "Source: Graph"),
        ("def _step(): ...", "Source: _step"),
        ("LIMIT: int = 1", "Source: LIMIT"),
        ("\n".join(f"def {f}(): ..." for f in "abcde"), "Source: a, b, c and 2 more"),
        ("#| code-summary: The test: by steps\ndef f(): ...", "The test: by steps"),
        ("%time 1", "Setting up"),
    ],
)
def test_a_listing_is_folded_and_named(code, name):
    source = finished(new_code_cell(f"#| exports: true\n{code}"))
    assert "#| code-fold: true\n" in source
    assert f'#| code-summary: "{name}"\n' in source


@pytest.mark.parametrize(
    ("option", "page", "fold"),
    [
        ("#| code-fold: show\n", "method/a.ipynb", "show"),
        ("#| code-fold: false\n", "method/a.ipynb", "false"),
        ("", "source/trial/a.ipynb", "show"),
    ],
)
def test_a_listing_may_stay_open(option, page, fold):
    source = finished(new_code_cell(f"#| exports: true\n{option}x = 1"), page)
    assert re.findall(r"code-fold: (\w+)", source) == [fold]


def test_a_solution_is_wrapped_once():
    cell = new_markdown_cell("Yes.", metadata={"tags": ["solution"]})
    assert finished(cell).count("<details") == 1


def printing(text, **metadata):
    outputs = [new_output("stream", text=text)]
    return new_code_cell("#| echo: false\nshow()", outputs=outputs, metadata=metadata)


def test_a_command_gets_a_block_of_its_own():
    cell = printing("$ coprimary table\nA table\n")
    assert finished(cell, "guide/a.ipynb").startswith("```sh\ncoprimary table\n```")


def test_a_quotation_is_set_as_prose():
    notebook = new_notebook(cells=[printing("We plan.\n", tags=["quotation"])])
    text = finish(json.dumps(notebook), Path("guide/a.ipynb"))
    assert '"text/markdown": ["> We plan.\\n"]' in text
    assert finish(text, Path("guide/a.ipynb")) == text


def test_notebooks_show_no_progress_bars(tmp_path, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    cell = new_code_cell("import os; print(os.environ['TQDM_DISABLE'])")
    nbformat.write(new_notebook(cells=[cell]), tmp_path / "a.ipynb")
    assert run(tmp_path / "a.ipynb").cells[0].outputs[0].text == "1\n"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    top = tmp_path_factory.mktemp("project")
    ignore = shutil.ignore_patterns("*.ipynb", "sample_report.*", "__pycache__")
    for folder in "coprimary", "examples", "nbs", "tools":
        shutil.copytree(ROOT / folder, top / folder, ignore=ignore)
    for name in "_quarto.yml", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, top)
    for folder in [path for path in (top / "nbs").iterdir() if path.is_dir()]:
        shutil.rmtree(folder)
    for folder in "guide", "method":
        (top / "nbs" / folder).mkdir()
    pages = {
        "index": [new_markdown_cell("[Size](guide/01_size_a_trial.ipynb#files)")],
        "guide/01_size_a_trial": [
            new_markdown_cell(
                "## Files\n\n[Sheet](../../examples/mixed_trial.xlsx), "
                "[report](../../examples/sample_report.html)"
            ),
            figure_cell(f"#| code-fold: true\n#| fig-cap: {CAPTION}\nplot()"),
        ],
        "guide/02_check": [new_code_cell("#| exports\nclass Graph: ...")],
        "method/00_start": [new_markdown_cell("The route.")],
        "method/01_graph": [
            new_markdown_cell("[Size](../guide/01_size_a_trial.ipynb#files)"),
            new_code_cell("6 * 7", metadata={"tags": ["solution"]}),
        ],
    }
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    for name, cells in pages.items():
        title = new_markdown_cell(f"# Page {name[-5:]}\n\n> About it.")
        notebook = new_notebook(cells=[title, *cells], metadata={"kernelspec": kernel})
        nbformat.write(notebook, top / "nbs" / f"{name}.ipynb")
    return top


def call(*command, cwd):
    # Without PYTHONPATH, as in a terminal: tools/ is not importable there.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    environment["PATH"] = f"{BIN}{os.pathsep}{environment['PATH']}"
    environment["SITE_URL"] = "https://example.org/trials"
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True
    )


def read_site(project):
    site = project / "_docs"
    return {
        path.relative_to(site).as_posix(): path.read_text("utf-8", errors="replace")
        for path in site.rglob("*.*")
        if path.is_file() and "site_libs" not in path.parts
    }


@pytest.fixture(scope="module")
def site(project):
    result = call(sys.executable, "-m", "tools.site", cwd=project)
    assert result.returncode == 0, result.stderr
    assert not re.search("Unable to resolve|broken link", result.stdout + result.stderr)
    return read_site(project)


def test_addresses_drop_the_number_and_the_sidebar_keeps_it(site):
    home = site["index.html"]
    assert "guide/size_a_trial.html#files" in home
    assert home.index("guide/size_a_trial.html") < home.index("guide/check.html")


def test_captions_and_folds(site):
    page = site["guide/size_a_trial.html"]
    assert re.search(rf"<figcaption[^>]*>\s*{CAPTION}", page)
    assert "<summary>Source of the figure</summary>" in page
    assert "<summary>Source: Graph</summary>" in site["guide/check.html"]


def test_downloads(site):
    for name in "mixed_trial.xlsx", "sample_report.html":
        assert f'href="../examples/{name}"' in site["guide/size_a_trial.html"]
        assert site[f"examples/{name}"]
    assert "Lung function" in site["examples/sample_report.html"]


def test_a_chapter_is_copied_twice_and_rendered_once(site):
    copies = ["notebooks/graph.ipynb", "notebooks/graph_student.ipynb"]
    assert sorted(n for n in site if "notebooks/" in n or ".ipynb" in n) == copies
    assert "notebooks/" not in site["search.json"] + site["method/start.html"]
    for name in copies:
        assert f'href="../{name}?download" download' in site["method/graph.html"]
        assert "https://example.org/trials/guide/size_a_trial.html#files" in site[name]
    assert ["6 * 7" in site[name] for name in copies] == [True, False]


def test_nbdev_readme_leaves_the_readme_alone(project):
    assert call(BIN / "nbdev-readme", cwd=project).returncode == 0
    assert (project / "README.md").read_bytes() == (ROOT / "README.md").read_bytes()


@needs_quarto
def test_nbdev_docs_builds_the_same_site(project, site):
    for folder in "_proc", "_docs":
        shutil.rmtree(project / folder)
    result = call(BIN / "nbdev-docs", cwd=project)
    assert result.returncode == 0, result.stderr
    again = read_site(project)
    assert again.keys() == site.keys()
    for name in "index.html", "guide/size_a_trial.html", "guide/check.html":
        assert again[name] == site[name]


@needs_quarto
@pytest.mark.parametrize("folder", [".", "nbs"])
def test_a_bare_render_stops_and_names_the_command(project, site, folder):
    result = call("quarto", "render", cwd=project / folder)
    assert result.returncode != 0 and "make site" in result.stderr
    assert read_site(project).keys() == site.keys()
