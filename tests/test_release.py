"""Whatever a release offered must keep working, with the same answers."""

import importlib
import inspect
import json

import pandas as pd
import pytest
from helpers import reference, z_endpoints

import coprimary as cp
from coprimary.cli import main

RELEASES = {
    version: reference(f"release_{version.replace('.', '_')}")
    for version in ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0")
}
# A graph from a design or a split now knows its own alpha. A recorded table for each of
# these shows that any other graph still gets 0.025.
DEFAULTS_FOUND_LATER = {("Graph.test", "alpha"), ("outcomes", "alpha")}


def every(part):
    """Run a test on each of a part's entries, in every release."""
    cases = {}
    for version, release in RELEASES.items():
        entries = release[part]
        is_named = isinstance(entries, dict)
        for i, entry in enumerate(entries.items() if is_named else entries):
            cases[f"{version}-{entry[0] if is_named else i}"] = entry
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))


def assert_accepts(label, function, released):
    now = dict(inspect.signature(function).parameters)
    now.pop("self", None)
    positional = [p["name"] for p in released if p["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    for old in released:
        new = now.pop(old["name"])
        assert new.kind.name == old["kind"]
        if "default" in old and (label, new.name) not in DEFAULTS_FOUND_LATER:
            assert repr(new.default) == old["default"]
    assert all(added.default is not added.empty for added in now.values())


def assert_holds(now, released):
    """Every released key is there, with its value."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(now[key], value)
    elif isinstance(released, list):
        assert len(now) == len(released)
        for pair in zip(now, released):
            assert_holds(*pair)
    elif isinstance(released, float):
        # The optimiser's levels are flat at the best split, so they are good to 1e-7.
        assert now == pytest.approx(released, rel=1e-5, abs=1e-7)
    else:
        assert now == released


@pytest.fixture(scope="module")
def instances():
    trial = cp.design(z_endpoints([1, 1.2]), corr=0.3)
    made = [
        trial,
        trial.graph,
        trial.graph.test([0.01, 0.2]),
        trial.outcomes(),
        cp.equal_power([1, 1.2]),
        cp.simulate(trial, trials=10),
        cp.Parallel(),
        cp.Crossover(),
        cp.Continuous("x", delta=1, sd=1),
        cp.Binary("x", p_control=0.2, p_treatment=0.4),
        cp.TimeToEvent("x", hazard_ratio=0.7, p_event=0.5),
        cp.Count("x", rate_control=1, rate_treatment=2),
        cp.LogNormal("x", mean_ratio=1.2, cv=0.3),
        cp.Looks([0.5, 1]),
        cp.interim_test(cp.Graph.holm([1]), [[0.2]], looks=cp.Looks([0.5, 1])),
        cp.At.time(1),
        cp.Calendar(1, [cp.At.time(1)]),
        cp.Futility(z=[0]),
        cp.Subgroup("x", 0.5),
        cp.design(z_endpoints([1]), looks=cp.Looks([0.5, 1])).stopping(),
    ]
    return {type(instance).__name__: instance for instance in made}


@every("names")
def test_a_public_name_keeps_its_module_arguments_and_members(case, instances):
    name, released = case
    thing = getattr(cp, name)
    assert name in cp.__all__
    assert getattr(importlib.import_module(released["module"]), name) is thing
    if "arguments" in released:
        assert_accepts(name, thing, released["arguments"])
    for method, arguments in released.get("methods", {}).items():
        assert_accepts(f"{name}.{method}", getattr(thing, method), arguments)
    for attribute in released.get("attributes", []):
        assert attribute in dir(instances[name])


@every("flags")
def test_a_command_keeps_its_flags(case, capsys):
    name, flags = case
    with pytest.raises(SystemExit):
        main([name, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.split())


@every("designs")
def test_a_design_keeps_its_json(case):
    now = json.loads(json.dumps(eval(case["call"]).to_dict()))
    # Notes are words, which may be improved, and a format that adds keys has a new version.
    assert_holds(
        now,
        case["json"]
        | {key: now[key] for key in ("notes", "software", "format_version")},
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case", RELEASES["0.2.0"]["designs"] + RELEASES["0.3.0"]["designs"]
)
def test_a_design_saved_in_format_2_opens_whole(case, tmp_path):
    stored = case["json"]
    (tmp_path / "old.json").write_text(json.dumps(stored))
    loaded = cp.load_design(tmp_path / "old.json")
    now = json.loads(json.dumps(loaded.to_dict()))
    assert now["question"].pop("fixed_alphas") == {} and now.pop("calendar") is None
    assert now.pop("corrected_by") is None and now.pop("checksum")
    assert now.pop("n_by_arm") == {
        "control": stored["n_control"],
        "treatment": stored["n_treatment"],
    }
    assert now | {"notes": stored["notes"], "format_version": 2} == stored
    assert f"coprimary {stored['software']['coprimary']}" in cp.protocol_paragraph(
        loaded
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case", RELEASES["0.4.0"]["designs"] + RELEASES["0.5.0"]["designs"]
)
def test_a_design_saved_in_format_3_opens_whole(case):
    now = json.loads(json.dumps(cp.load_design(case["json"]).to_dict()))
    assert_holds(now, case["json"] | {"notes": now["notes"], "format_version": 4})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", RELEASES["0.5.0"]["corrected"])
def test_a_design_saved_with_a_wrong_power_says_that_it_was_corrected(case):
    stored = case["json"]
    with pytest.warns(UserWarning, match="this release has corrected") as caught:
        loaded = cp.load_design(stored)
    assert "edited" not in " ".join(
        [str(loaded.test([0.1] * len(loaded.names))), *(str(w.message) for w in caught)]
    )
    now = loaded.to_dict()
    for key in "n_by_arm", "alphas", "graph", "endpoints", "software":
        assert now[key] == stored[key]
    assert abs(now["achieved_power"] - stored["achieved_power"]) > 0.002
    assert f"{cp.__version__} corrected the power" in cp.protocol_paragraph(loaded)
    assert cp.load_design(now).to_dict() == now
    with pytest.warns(UserWarning, match="edited"):
        cp.load_design(stored | {"achieved_power": 0.95})


@pytest.mark.filterwarnings("ignore::UserWarning")
@every("tables")
def test_a_table_keeps_its_columns_and_values(case):
    table = eval(case["call"], {"cp": cp, "pd": pd})[case["table"]["columns"]]
    if "corr" in table:  # the release took the strongest correlations to be impossible
        table = table.head(len(case["table"]["index"]))
    now = json.loads(table.to_json(orient="split", double_precision=12))
    assert_holds(now, case["table"])
