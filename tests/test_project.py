"""The promises that the README, CONTRIBUTING.md and the package make."""

import ast
import configparser
import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
import yaml
from helpers import ROOT

import coprimary as cp
from tools.names import RESULTS

README = (ROOT / "README.md").read_text(encoding="utf-8")
MODULES = {
    ".".join(path.relative_to(ROOT / "coprimary").with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in (ROOT / "coprimary").rglob("*.py")
    if not (path.parent.name == "coprimary" and path.name.startswith("_"))
}


def test_the_readmes_python():
    blocks = "\n".join(re.findall(r"```pycon\n(.*?)```", README, re.S))
    test = doctest.DocTestParser().get_doctest(blocks, {}, "README", "README.md", 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_the_readmes_commands(command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"^\$ coprimary (.*)\n((?:[^$`].*\n|\n)*)", README, re.M)
    assert len(examples) >= 2
    for arguments, expected in examples:
        status, out, _ = command(*shlex.split(arguments))
        assert status == 0 and expected.strip() in out


@pytest.mark.parametrize("name", cp.__all__)
def test_docstring_examples(name):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(cp, name), name, globs={}):
        member = getattr(getattr(cp, name), test.name.split(".")[-1], None)
        is_method = inspect.isroutine(member) and "._" not in test.name
        needs_example = is_method or (test.name == name and name not in RESULTS)
        assert test.examples or not needs_example, test.name
        assert not runner.run(test).failed


def modules_imported(source, package="coprimary"):
    """Return our modules that `source` imports, however and wherever it does so."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                whole = f"{base}.{alias.name}"
                found.add(
                    whole if whole.removeprefix("coprimary.") in MODULES else base
                )
    return {
        name.removeprefix("coprimary.")
        for name in found
        if name.split(".")[0] == "coprimary"
    }


@pytest.mark.parametrize(
    ("source", "module"),
    [
        ("from .cli import main", "cli"),
        ("from coprimary.cli import (\n    main,\n)", "cli"),
        ("def late():\n    import coprimary.cli", "cli"),
        ("from . import cli", "cli"),
        ("from coprimary import design", "coprimary"),
    ],
)
def test_every_form_of_import_is_seen(source, module):
    assert modules_imported(source) == {module}


def test_imports_point_downward():
    guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    order = re.findall(
        r"`([\w.]+)`",
        "".join(re.findall(r"^\| .*", guide.split("may import which")[1], re.M)),
    )
    # A package's members stand where the package does, so a new one needs no entry.
    assert sorted(order) == sorted(name for name in MODULES if "." not in name)
    inside = {}
    for name, path in MODULES.items():
        top = name.split(".")[0]
        package = ".".join(path.parent.relative_to(ROOT).parts)
        imported = modules_imported(path.read_text(encoding="utf-8"), package)
        inside[name] = {other for other in imported if other.split(".")[0] == top}
        outside = {other.split(".")[0] for other in imported - inside[name]}
        assert outside <= set(order[: order.index(top)]), name
    TopologicalSorter(inside).prepare()  # raises on a cycle within a package
    assert not {name.split(".")[-1] for name in MODULES} & set(cp.__all__)


def test_the_source_notebooks_mirror_the_package():
    source = ROOT / "nbs" / "source"
    for path in source.rglob("*.ipynb"):
        folders = path.parent.relative_to(source).parts
        name = re.sub(r"^\d\d_", "", re.sub(r"^00_.*", "__init__", path.stem))
        exported = re.search(r"default_exp ([\w.]+)", path.read_text(encoding="utf-8"))
        assert exported[1] == ".".join([*folders, name]), path


def test_the_version_and_the_citation():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "settings.ini")
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert cp.__version__ == settings["DEFAULT"]["version"]
    assert citation["references"][0]["authors"][0]["family-names"] == "Bond"


def test_a_wheel_built_from_the_sdist_runs_elsewhere(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "coprimary", source / "coprimary")
    for name in (
        "setup.py",
        "settings.ini",
        "pyproject.toml",
        "MANIFEST.in",
        "README.md",
        "LICENSE",
    ):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", source, "--outdir", tmp_path],
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(
        installed := tmp_path / "installed"
    )
    assert (installed / "coprimary" / "py.typed").exists()
    script = (
        "import coprimary as cp; print(cp.__file__, cp.equal_power([1, 1.2]).n_scaled)"
    )
    environment = os.environ | {"PYTHONPATH": str(installed)}
    where, size = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    ).rsplit(maxsplit=1)
    assert where.startswith(str(installed)) and round(float(size), 2) == 10.94
