"""Saved designs, and graphs in files."""

import copy
import json
import os
import pickle
import stat

import numpy as np
import pytest
from helpers import ROOT, mixed_endpoints, reference, z_endpoints
from numpy.testing import assert_allclose

import coprimary as cp

RELEASED = reference("release_0_1_0")["designs"]
TWO = z_endpoints([0.3, 0.4])


@pytest.mark.parametrize("case", RELEASED)
def test_a_design_comes_back_whole(case, tmp_path):
    trial = eval(case["call"])
    trial.save(tmp_path / "design.json")
    loaded = cp.load_design(tmp_path / "design.json")
    assert loaded.to_dict() == trial.to_dict() and repr(loaded) == repr(trial)
    assert cp.protocol_paragraph(loaded) == cp.protocol_paragraph(trial)
    assert loaded.graph.test([1] * len(trial.names), alpha=0.01).alpha == 0.01
    assert loaded.software["numpy"] == np.__version__


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("case", RELEASED)
def test_version_1_loads_with_its_size_and_split_as_given(case, encoding, tmp_path):
    stored = case["json"]
    (tmp_path / "old.json").write_text(json.dumps(stored, indent=2), encoding=encoding)
    loaded = cp.load_design(tmp_path / "old.json")
    now = loaded.to_dict()
    assert all(now[key] == value for key, value in stored.items() if key != "notes")
    assert loaded.question.n_enrolled == stored["n_enrolled"]
    words = " ".join(f"{loaded} {cp.protocol_paragraph(loaded)}".split())
    assert f"{int(1000 * stored['achieved_power']) / 10}%" in words
    assert "chosen" not in words and "saves" not in words and "coprimary 0.1.0" in words
    assert cp.load_design(now).to_dict() == now


def test_a_loaded_design_is_not_solved_again():
    edited = cp.design(TWO).to_dict() | {
        "n_control": 100,
        "n_treatment": 100,
        "n_total": 200,
        "n_enrolled": 200,
    }
    with pytest.warns(UserWarning, match="edited"):
        loaded = cp.load_design(edited)
    assert loaded.n_control == 100 and loaded.alphas.tolist() == edited["alphas"]
    assert_allclose(
        loaded.powers, cp.design(TWO, alphas=edited["alphas"], n_enrolled=200).powers
    )
    assert "90%" not in repr(loaded)
    assert "99%" not in repr(cp.load_design(cp.design(TWO).to_dict() | {"power": 0.99}))


GOOD = cp.design(mixed_endpoints(), corr=0.2).to_dict()
DAMAGED = {
    "newer coprimary": json.dumps(GOOD | {"format_version": 99}),
    "JSON cannot be read": json.dumps(GOOD)[:-40],
    "cannot be read": "",
    "no JSON object": "[1, 2]",
    "'endpoints' is missing": "{}",
    "'alpha' is repeated": json.dumps(GOOD)[:-1] + ', "alpha": 0.05}',
    "alphas and graph disagree": json.dumps(GOOD | {"alpha": 0.05}),
    "n_total disagree": json.dumps(GOOD | {"n_total": 10}),
    "n_control must be a whole number": json.dumps(GOOD | {"n_control": -3}),
    "finite": json.dumps(GOOD | {"alphas": [float("nan")] * 4}),
    "rule must be one of": json.dumps(GOOD | {"rule": "best"}),
    "type must be one of": json.dumps(GOOD).replace('"Binary"', '"design"'),
    "unexpected keyword argument 'spread'": json.dumps(GOOD).replace(
        '"sd"', '"spread"'
    ),
}


@pytest.mark.parametrize("message", DAMAGED)
def test_a_damaged_file_is_refused_by_name(message, tmp_path):
    (tmp_path / "bad.json").write_text(DAMAGED[message])
    with pytest.raises(ValueError, match=f"bad.json.*{message}"):
        cp.load_design(tmp_path / "bad.json")


@pytest.mark.filterwarnings("ignore:the stored powers", "ignore:the design was edited")
@pytest.mark.parametrize("junk", [None, "x", -1, [], [[]], {}, {"a": 1}, True, 10**400])
def test_junk_in_any_key_is_refused_or_harmless(junk):
    for key in GOOD:
        try:
            loaded = cp.load_design(GOOD | {key: junk})
        except ValueError as error:
            assert "the dict" in str(error)
        else:
            assert (
                loaded.alphas.tolist() == GOOD["alphas"]
                and loaded.n_total == GOOD["n_total"]
            )


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "design.json"
    path.write_text("old")

    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "replace", fail)
    with pytest.raises(ValueError, match="cannot write the design.*No space"):
        cp.design(TWO).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    path = tmp_path / "design.json"
    path.touch()
    path.chmod(mode)
    cp.design(TWO).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode and cp.load_design(path).names == (
        "E0",
        "E1",
    )


@pytest.mark.skipif(
    os.name != "posix", reason="Windows needs a privilege to make a link"
)
def test_a_link_to_itself_cannot_be_written(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    with pytest.raises(ValueError, match="cannot write the design"):
        cp.design(TWO).save(tmp_path / "loop")


def test_a_path_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    for name in "x" * 300, "file/inside", "missing/inside", "nul\0", "":
        with pytest.raises(ValueError, match="cannot write the design"):
            cp.design(TWO).save(f"{tmp_path}/{name}")


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_stay_read_only(clone):
    trial = cp.design(mixed_endpoints(), corr=0.2, power=[0.8, 0.9, 0.9, 0.9])
    arrays = [
        clone(trial).alphas,
        clone(trial).corr,
        clone(trial).power,
        clone(trial).graph.weights,
        clone(trial.outcomes()).marginal,
        clone(trial.test([0.1] * 4)).rejected,
        clone(cp.equal_power([1, 2])).alphas,
        clone(cp.simulate(trial, trials=5)).marginal,
    ]
    assert not any(array.flags.writeable for array in arrays)
    with pytest.raises(TypeError):
        clone(trial).events["death"] = 1
    assert repr(clone(trial)) == repr(trial)


GATE = cp.Graph(
    [0.75, 0.25, 0, 0],
    [[0, 0.5, 0.5, 0], [0, 0, 0, 1], [0, 1, 0, 0], [1, 0, 0, 0]],
    ["first", "second", "third", "fourth"],
)
GRAPH_FILES = [
    ("g.csv", GATE.to_frame().to_csv()),
    (
        "g.csv",
        "Gate\n;Weight;Fourth;Third;Second;First\nfourth;0;;;;1\nthird;0;;;1\nsecond;25%;1\nfirst;0,75;;1/2;0,5;-",
    ),
    (
        "g.json",
        json.dumps(
            {"weights": GATE.weights.tolist(), "transitions": GATE.transitions.tolist()}
        ),
    ),
]


@pytest.mark.parametrize(("name", "text"), GRAPH_FILES)
def test_a_graph_from_a_file(command, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    flags = ["--graph", tmp_path / name, "--corr", 0.3, "--n-enrolled", 900, "--json"]
    stored = json.loads(
        command("design", ROOT / "examples/four_endpoints.csv", *flags)[1]
    )
    assert stored["graph"]["weights"] == GATE.weights.tolist()
    assert stored["graph"]["transitions"] == GATE.transitions.tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("to fourth", "to fifth", "must be labelled"),
        ("0.75", "0.85", "add up to at most 1"),
        ("weight", "share", "no header row"),
        ("0.25", "a", "row 3"),
    ],
)
def test_a_bad_graph_file(command, tmp_path, old, new, message):
    (tmp_path / "g.csv").write_text(GRAPH_FILES[0][1].replace(old, new))
    status, _, err = command(
        "design", ROOT / "examples/four_endpoints.csv", "--graph", tmp_path / "g.csv"
    )
    assert status == 2 and message in err and "g.csv" in err


def test_a_design_too_large_to_open_is_not_saved(tmp_path):
    trial = cp.design([cp.Continuous(f"E{i}", delta=1, sd=3) for i in range(250)])
    with pytest.raises(ValueError, match="too large to save"):
        trial.save(tmp_path / "design.json")
    assert not list(tmp_path.iterdir())


def test_nothing_is_written_if_one_output_cannot_be(command, saved, tmp_path):
    table = saved("name,delta,sd\nA,1,3\n")
    for report, design in ("r.html", "missing/d.json"), ("missing/r.html", "d.json"):
        status, _, err = command(
            "design", table, "--report", tmp_path / report, "--save", tmp_path / design
        )
        assert status == 2 and "folder does not exist" in err
        assert list(tmp_path.iterdir()) == [table]
