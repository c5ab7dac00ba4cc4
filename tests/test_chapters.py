"""The code that a student reads in a chapter is the code that runs, there and in the library."""

import ast
import contextlib
import io
import re
import sys

import nbformat
import pytest
from helpers import ROOT

CHAPTERS = sorted((ROOT / "nbs" / "method").glob("0[1-9]_*.ipynb"))
every_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def visible_code(path):
    cells = nbformat.read(path, as_version=4).cells
    sources = [cell.source for cell in cells if cell.cell_type == "code"]
    hidden = re.compile(r"^#\| (hide|export|default_exp .*)$", re.M)
    return [source for source in sources if not hidden.search(source)]


def is_exported(source):
    return "#| exports" in source


def exported_functions(path):
    return {
        node.name
        for source in filter(is_exported, visible_code(path))
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef)
    }


def shown(trees):
    """Run cells in order, as if pasted, and yield the text that each shows."""
    space = {"__name__": "__main__"}
    for tree in trees:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            *body, last = tree.body
            is_shown = isinstance(last, ast.Expr)
            exec(
                compile(
                    ast.Module(body if is_shown else tree.body, []), "cell", "exec"
                ),
                space,
            )
            if is_shown:
                print(eval(compile(ast.Expression(last.value), "cell", "eval"), space))
        yield re.sub(r"0x\w+", "", out.getvalue())


def equation_lines(sources):
    return [
        (i, number)
        for i, source in enumerate(sources)
        for number, line in enumerate(source.splitlines(), 1)
        if is_exported(source) and re.search(r"\S  # equation \(\d+\)", line)
    ]


def with_a_slip(sources, cell, line):
    """Return the cells, with the value that one line computes made a tenth smaller."""
    trees = [ast.parse(source) for source in sources]
    (statement,) = [
        node
        for node in ast.walk(trees[cell])
        if isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign | ast.Return)
        and node.lineno <= line <= node.end_lineno
    ]
    statement.value = ast.BinOp(ast.Constant(0.9), ast.Mult(), statement.value)
    return [ast.fix_missing_locations(tree) for tree in trees]


@every_chapter
def test_the_examples_run_every_function_and_show_a_slip_in_any_equation(
    path, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    sources, called = visible_code(path), set()

    def note(frame, event, _):
        if frame.f_code.co_filename == "cell":
            called.add(frame.f_code.co_name)

    sys.settrace(note)
    try:
        right = list(shown(map(ast.parse, sources)))
    finally:
        sys.settrace(None)
    assert exported_functions(path) <= called and equation_lines(sources)
    for cell, line in equation_lines(sources):
        slipped = shown(with_a_slip(sources, cell, line))
        # A solver that now fails to converge has shown the slip too.
        with contextlib.suppress(ValueError):
            assert any(a != b for a, b in zip(right, slipped)), (cell, line)


@every_chapter
def test_the_library_calls_what_a_chapter_exports(path):
    module = re.search(r"default_exp method\.(\w+)", path.read_text("utf-8"))[1]
    calls = {
        node.id
        for source in (ROOT / "coprimary").rglob("*.py")
        if source.stem == module
        or f"method.{module} import" in source.read_text("utf-8")
        for node in ast.walk(ast.parse(source.read_text("utf-8")))
        if isinstance(node, ast.Name)
    }
    assert exported_functions(path) and exported_functions(path) <= calls


def test_the_chapters_export_little_and_hide_none_of_it():
    exported = [s for path in CHAPTERS for s in visible_code(path) if is_exported(s)]
    assert sum(len(source.splitlines()) for source in exported) <= 1200
    for path in CHAPTERS:
        assert '"#| export\\n"' not in path.read_text("utf-8"), path.name


@every_chapter
def test_a_chapter_shows_no_numpy_scalar_and_sets_two_kinds_of_exercise(path):
    text = path.read_text("utf-8")
    assert not re.search(
        r"np\.(float64|int64|True_|False_)\b(?![\]\)])", text.replace("dtype=np.", "")
    )
    assert "With a pencil." in text and "Write the function." in text
