"""The chapters as notebooks to download, and the instructions to install."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT
from nbdev.config import nbpath2html
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from pasting import first_failure, steps, undefined_names

from tools.downloads import download, is_hidden, page_address, plain_markdown
from tools.notebooks import NOTEBOOKS
from tools.prerender import chapters, finish, is_chapter, is_solution

SITE = "https://example.org/trials"
REPOSITORY = "https://git.example.org/someone/trials"
every_chapter = pytest.mark.parametrize("path", chapters(), ids=lambda path: path.stem)
both_copies = pytest.mark.parametrize(
    "for_student", [False, True], ids=["full", "student"]
)


@pytest.fixture(autouse=True)
def no_addresses(monkeypatch):
    for name in "GITHUB_SERVER_URL", "GITHUB_REPOSITORY", "SITE_URL":
        monkeypatch.delenv(name, raising=False)


def text_of(notebook, kind):
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == kind]
    return "\n".join("".join(cell["source"]) for cell in cells)


@every_chapter
@both_copies
def test_a_copy_is_a_plain_notebook(path, for_student):
    copy = download(path, for_student)
    nbformat.validate(copy)
    assert not re.search(r"(?m)^# ?\|", text_of(copy, "code"))
    leftovers = r"\]\((?!https?:)[\w./#-]*(ipynb|#|\.\./)|:::|\{=html\}| \{[#.]\w"
    assert not re.search(leftovers, text_of(copy, "markdown"))


@every_chapter
@both_copies
def test_a_copy_defines_every_name_that_it_uses(path, for_student):
    assert not undefined_names(download(path, for_student))


@every_chapter
def test_only_the_full_copy_has_the_solutions(path):
    cells = [c for c in nbformat.read(path, 4).cells if not is_hidden(c)]
    solutions = {cell.id for cell in cells if is_solution(cell)}
    full, student = (
        {c["id"] for c in download(path, s)["cells"]} for s in (False, True)
    )
    assert solutions <= full and not solutions & student


@both_copies
def test_a_copy_runs_outside_the_checkout(for_student, tmp_path):
    # The full copy of every chapter has the code of its page, which test_pasting.py runs.
    copy = download(chapters()[0], for_student)
    assert not first_failure(steps(copy), tmp_path)


def test_what_each_copy_keeps(tmp_path):
    solution = {"tags": ["solution"]}
    answer = [new_output("stream", text="forty-two")]
    cells = [
        new_markdown_cell("# Title"),
        new_code_cell("#| default_exp method.a"),
        new_code_cell("#| exports\n#| code-fold: show\nx = 1"),
        new_markdown_cell("**1.** Why?"),
        new_code_cell(
            "#| fig-cap: It rises.\nplot()", metadata=solution, outputs=answer
        ),
        new_code_cell("#| hide\nassert x"),
        new_markdown_cell("Because.", metadata=solution),
        new_code_cell("check()", outputs=answer),
    ]
    nbformat.write(new_notebook(cells=cells), path := tmp_path / "01_a.ipynb")
    full, student = download(path, False), download(path, True)
    assert [cell["source"] for cell in full["cells"][2:]] == [
        "x = 1",
        "**1.** Why?",
        "plot()",
        "*Figure.* It rises.",
        "Because.",
        "check()",
    ]
    assert text_of(student, "code") == "x = 1\n\ncheck()"
    assert "forty-two" in str(full)
    assert not re.search("forty-two|rises|Because", str(student))


@pytest.mark.parametrize(
    ("target", "address"),
    [
        ("02_marginal.ipynb#the-factor-d", "method/marginal.html#the-factor-d"),
        ("#closed-testing", "method/graph.html#closed-testing"),
        ("../index.ipynb", "index.html"),
        ("../reference/names/02_x.ipynb#ref-A.b", "reference/names/x.html#ref-A.b"),
        ("../../examples/two_doses.csv", "examples/two_doses.csv"),
    ],
)
def test_a_link_leads_to_the_site_or_becomes_text(target, address):
    text, chapter = f"In [0, 1], see [`w[i]`\nthere]({target}).", Path("01_graph.ipynb")
    assert plain_markdown(text, chapter, None) == "In [0, 1], see `w[i]`\nthere."
    for site in SITE, f"{SITE}/":
        linked = text.replace(target, f"{SITE}/{address}")
        assert plain_markdown(text, chapter, site) == linked


def test_other_brackets_are_left_alone():
    text = "[Bond](https://example.org/a.ipynb#b), `f[0](x)`, `g[1]()` and $a {.5}$"
    assert plain_markdown(text, Path("01_graph.ipynb"), None) == text


def test_an_address_is_the_one_that_nbdev_gives():
    for path in (path.relative_to(ROOT.resolve() / "nbs") for path in NOTEBOOKS):
        expected = f"{SITE}/{nbpath2html(path).as_posix()}"
        assert page_address(SITE, f"../{path.as_posix()}") == expected


def test_a_chapter_is_known_with_or_without_its_number():
    assert is_chapter(Path("method/01_graph.ipynb"))
    assert is_chapter(Path("method/graph.ipynb"))
    assert not is_chapter(Path("source/graph.ipynb"))


def instructions():
    """Return the prose of the front page and of both copies of a chapter."""
    page = Path("index.ipynb")
    front = finish((ROOT / "nbs" / page).read_text("utf-8"), page)
    assert finish(front, page) == front, "a preview would render for ever"
    copies = [download(chapters()[0], for_student) for for_student in (False, True)]
    return [text_of(notebook, "markdown") for notebook in (json.loads(front), *copies)]


def test_with_no_address_the_instructions_are_for_a_clone():
    for text in instructions():
        assert "in a clone" in text.casefold() and "\npip install ." in text
        assert "git+" not in text


def test_the_instructions_give_the_address_where_it_is_known(monkeypatch):
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://git.example.org")
    monkeypatch.setenv("GITHUB_REPOSITORY", "someone/trials")
    front, *copies = instructions()
    assert f"git clone {REPOSITORY}\ncd trials\npip install .\n" in front
    for text in front, *copies:
        assert f"\npip install git+{REPOSITORY}" in text
        assert "in a clone" not in text.casefold()


def test_nothing_suggests_that_the_package_is_on_pypi():
    pages = [path.read_text("utf-8") for path in (*NOTEBOOKS, ROOT / "README.md")]
    for text in *pages, *instructions():
        assert not re.search(r"pip install [\\\"']*coprimary", text)
