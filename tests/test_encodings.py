"""A name outside ASCII survives every file and pipe, as it must on Windows."""

import codecs
import json
import os
import subprocess
import sys

import pytest

import coprimary as cp
from coprimary.result.saving import checksum

LUNGS = cp.Continuous("FEV₁", delta=1, sd=3)


def redirected(*arguments):
    """Return what the command writes to a pipe, where Python would choose Windows's code page."""
    program = "import sys; from coprimary.cli import main; sys.exit(main())"
    return subprocess.check_output(
        [sys.executable, "-c", program, *map(str, arguments)],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )


def test_redirected_text_is_utf_8(saved):
    table = saved("name,delta,sd\nFEV₁,1,3\n")
    assert "endpoint is FEV₁." in redirected("design", table, "--paragraph").decode()


def test_a_redirected_template_can_be_filled_in(command, tmp_path):
    cp.design(LUNGS).save(design := tmp_path / "design.json")
    template = redirected("template", "--design", design)
    assert template.startswith(codecs.BOM_UTF8)
    (results := tmp_path / "results.csv").write_bytes(
        template.replace(b",1,,", b",1,,0.001")
    )
    assert "Reject FEV₁" in command("test", "--design", design, results)[1]


@pytest.mark.parametrize("name", ["trial.csv", "trial.tsv"])
def test_a_template_has_a_byte_order_mark(command, tmp_path, name):
    command("template", tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(codecs.BOM_UTF8)
    assert command("design", tmp_path / name)[0] == 0


@pytest.mark.parametrize("point", [0xD800, 0xDCFF, 0xFFFE, 0xFFFF])
def test_a_name_must_be_made_of_characters(point):
    name = f"a{chr(point)}"
    for make in (
        lambda: cp.Continuous(name, delta=1, sd=3),
        lambda: cp.Continuous("a", delta=1, sd=3, arm=name),
        lambda: cp.Subgroup(name, 0.5),
    ):
        with pytest.raises(
            ValueError, match=rf"U\+{point:X}, which is not a character"
        ):
            make()


def test_a_design_that_was_saved_with_such_a_name_still_opens(tmp_path):
    trial = cp.design(
        [LUNGS, cp.Continuous("odd", delta=1, sd=2)], looks=cp.Looks([0.5, 1])
    )
    stored = json.loads(json.dumps(trial.to_dict()).replace('"odd"', r'"odd\ufffe"'))
    (path := tmp_path / "design.json").write_text(
        json.dumps(stored | {"checksum": checksum(stored)})
    )
    with pytest.warns(UserWarning, match="not a character") as said:
        opened = cp.load_design(path)
    assert len(said) == 1 and opened.names == ("FEV₁", "oddU+FFFE")
    assert (opened.alphas == trial.alphas).all() and opened.n_total == trial.n_total
