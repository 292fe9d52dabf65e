"""The reader follows YAML where users will, and the schema for their editors says what the reader does."""

import copy
import json
import math
import re
from functools import reduce
from pathlib import Path

import jsonschema
import pytest
import yaml

import odectl
from odectl.readers.files import bundled
from odectl.readers.loading import from_text
from odectl.solver.preparation import prepare

DECAY = "span: [0, 1]\nequations: {x': -k*x}\ninitial: {x: 1}\n"
SCHEMA = json.loads((Path(__file__).parent.parent / "docs" / "problem.schema.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def job(more, parameters="{k: 1}"):
    return prepare(from_text(f"{DECAY}parameters: {parameters}\n{more}", "p.yaml"))


@pytest.mark.parametrize("null", ["null", "~", "Null", "NULL"])
def test_null_is_as_if_the_key_were_not_there(null):
    more = "name: N\ntime: N\nevents: N\nsolver: {method: N, step: N}\noutput: {every: 0.5, points: N}"
    found, plain = job(more.replace("N", null)), job("output: {every: 0.5}")
    assert (found.model, found.keywords(), found.origin.name) == (plain.model, plain.keywords(), "p")
    with pytest.raises(odectl.ProblemError, match="p.yaml:4:17: parameters: k: expected a single value"):
        job("", f"{{k: {null}}}")


def test_null_in_quotes_or_as_a_name_is_text():
    assert job("name: 'null'").origin.name == "null"
    assert job("", "{k: null, null: 2}").parameters.tolist() == [2, 2]


def test_infinity_whatever_the_user_calls_inf():
    found = job("solver: {step: {max: .INF}}", "{k: 1, inf: 2, a: .inf, b: -.Inf, c: +.inf}")
    assert found.parameters.tolist() == [1, 2, math.inf, -math.inf, math.inf] and found.settings.longest == math.inf
    assert prepare(from_text(DECAY + "parameters: {k: 1, inf: 2}", "p"), set={"k": math.inf}).parameters[0] == math.inf
    with pytest.raises(odectl.ProblemError, match="NaN"):
        job("", "{k: .nan}")


def test_merge_keys_mean_what_they_do_to_pyyaml():
    more = """events:
  a: &a {when: x - 0.5, direction: down, stop: 3}
  b: &b
    stop: 2
    <<: *a
    when: x - 0.8
  c: {<<: [*b, *a], direction: ~}
  d: {<<: [{stop: 7}, *a]}"""
    merged = job(more, "{k: 2, <<: {k: 3}}")
    assert merged.model == job(yaml.safe_dump(yaml.safe_load(more)), "{k: 2}").model
    assert [event.stop for event in merged.model.dynamics.events] == [3, 2, 2, 7]
    with pytest.raises(odectl.ProblemError, match="p.yaml:5:10: `<<` takes a mapping"):
        job("solver: {<<: 3}")


BASE = {
    "span": [0, 1],
    "parameters": {"k": 2},
    "equations": {"x'": "-x"},
    "initial": {"x": 1},
    "tables": {"f": {"x": [0, 1], "y": [0, 1]}},
    "events": {"e": {"when": "x"}},
    "output": {},
    "solver": {"method": "taylor", "step": {}},
}
# Of every JSON type, enough that each key finds one that it can use
VALUES = [None, True, 0, 1, 20, 0.5, "x", "s", "k", "k/4", "1/k", "10*k", "up", "final", "paper", "adaptive", "linear"]
VALUES += ["taylor", "f.csv", [], [0, 1], ["x"], [[0, 1]], {}, {"x": 1}, {"x'": 1}, {"z": 1}, {"g(a)": "a"}]
VALUES += [{"order": 9}, {"z": None}, {"z": {"when": "x"}}, {"z": {"x": [0, 1], "y": [0, 1]}}, {"max": 1}]
SPECIAL = {
    "whenever": ["x > 1"],
    "values": ["firing"],
    "equations": [["x' = 1"]],
    "reactions": [{"k -> 0": 1}, [{"k -> 0": 1}]],
}
FIXED_KEYS = [(), ("tables", "f"), ("events", "e"), ("output",), ("solver",), ("solver", "step")]


def schema_at(path):
    def inner(schema, key):
        found = schema.get("properties", {}).get(key) or schema["additionalProperties"]
        return next((each for each in found.get("anyOf", ()) if "properties" in each), found)

    return reduce(inner, path, SCHEMA)


def with_value(path, key, value):
    written = copy.deepcopy(BASE)
    home = reduce(dict.get, path, written)
    if path[:1] == ("events",) and key in ("every", "at", "start"):
        home |= {"when": None, "every": None if key == "at" else 1}
    if path[:1] == ("events",) and key in ("whenever", "delay"):
        home |= {"when": None} if key == "whenever" else {"stop": True}
    if path[:1] == ("events",) and key in ("lapses", "at_start", "values"):
        home |= {"when": None, "whenever": "x > 1", "set": {"x": 0}}
    if key in ("guess", "complex"):
        home |= {"equations": {"x'": "-x"}, "initial": {"others": 1}}
    if path[:1] == ("tables",) and isinstance(value, str) and key != "interpolation":
        home |= {"file": "f.csv", "x": "s", "y": "k"}
    home[key] = value
    return written


def complaint(written):
    try:
        prepare(from_text(yaml.safe_dump(written), "p.yaml"))
    except odectl.ProblemError as error:
        return str(error)
    return None


@pytest.mark.parametrize("path", FIXED_KEYS, ids=str)
def test_the_schema_has_the_keys_of_the_reader(path):
    written = with_value(path, "zzz", 1)
    known = re.search(r"Choose from: (.*)\.", complaint(written))[1].split(", ")
    assert set(known) == set(schema_at(path)["properties"]) and not VALIDATOR.is_valid(written)


@pytest.mark.parametrize("path", FIXED_KEYS, ids=str)
def test_the_schema_allows_a_kind_of_value_just_where_the_reader_does(path):
    """It cannot judge an expression. A list in place of a mapping, or a word for a list, is a repair."""
    Path("f.csv").write_text("s,k\n0,1\n1,2\n")
    differences = []
    for key in schema_at(path)["properties"]:
        allowed, used, is_prose = set(), set(), key in ("name", "description", "warn")  # there a colon is text
        for value in VALUES + SPECIAL.get(key, []):
            written, kind = with_value(path, key, value), float if type(value) is int else type(value)
            is_valid, is_read = VALIDATOR.is_valid(written), not complaint(written)
            allowed |= {kind} if is_valid else set()
            used |= {kind} if is_read else set()
            differences += [(key, value)] if is_read and not is_valid and value not in ([], {}) and not is_prose else []
        differences += [(key, kind) for kind in allowed - used]
    assert not differences, str(differences)


@pytest.mark.parametrize("path", bundled("problems").values(), ids=lambda path: path.stem)
def test_an_editor_finds_no_fault_in_a_bundled_problem(path):
    VALIDATOR.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
