"""A model is plain data, and an override is the same text in the file."""

import copy
import math
import pickle
import pickletools
from dataclasses import replace

import numpy as np
import pytest
from conftest import problem

import odectl
from odectl import methods
from odectl.expr.graph import Graph, copied
from odectl.model.names import Key, Names
from odectl.readers import document, syntax
from odectl.readers.files import bundled
from odectl.readers.loading import from_text
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job

FILE = """
span: [0, T]
parameters:
  T: {T}
  N: {N}
  a: {a}
  b: {b}
  c: {c}
  w: {w}
  k[i] for i in 1..N: {k}
equations:
  u[i]' for i in 1..N: b + c*w[i] - k[i]*u[i]
  z': w[1]
initial:
  u[i] for i in 1..N: i
  z: {z}
events:
  more: {{at: 1, set: {{a: a + 1}}}}
"""
WRITTEN = {"T": "2", "N": "2", "a": "1", "b": "2", "c": "3*a", "w": "[1, 2, 3]", "k": "1/i", "z": "w[N]"}


@pytest.mark.parametrize(
    "changes",
    [
        {"a": "0.1"},
        {"b": "2*a"},  # it now follows what the event sets
        {"c": "3"},  # it no longer does
        {"b": "c/7", "c": "T"},
        {"N": "3"},
        {"N": "4", "w": "[4, 3, 2, a]"},
        {"w": "[5, 6]"},
        {"k": "a*i"},
        {"z": "b^2", "T": "b + 1/2"},
    ],
    ids=str,
)
def test_set_is_the_same_text_in_the_file(changes):
    edited = from_text(FILE.format(**WRITTEN | changes), "edited.yaml")
    flags = [f"{'k[i] for i in 1..N' if name == 'k' else name}={text}" for name, text in changes.items()]
    original = from_text(FILE.format(**WRITTEN), "original.yaml")
    by_flag, by_file = odectl.solve(original, set=flags), odectl.solve(edited)
    assert (by_flag.y == by_file.y).all() and by_flag.stats.parameters == by_file.stats.parameters
    assert by_flag.stats.final != odectl.solve(original).stats.final or changes == {"w": "[5, 6]"}


def test_a_parameter_that_is_set_follows_an_event():
    more = "parameters: {a: 1, b: 2}\nevents: {more: {at: 1, set: {a: a + 1}}}"
    assert odectl.solve(problem("y': b", "y: 0", "0, 2", more), set={"b": "2*a"})["y"][-1] == pytest.approx(2 + 4)


@pytest.mark.parametrize("name", ["kepler", "pleiades", "dosing", "heated_room", "brusselator_1d"])
def test_it_pickles_before_and_after_a_solve(name):
    loaded = odectl.load(name)
    before, size = pickle.dumps(loaded), len(loaded.model.dynamics.rates[0].graph.nodes)
    run = odectl.solve(loaded, method="radau", tol=1e-4)
    assert len(loaded.model.dynamics.rates[0].graph.nodes) == size
    for twin in map(pickle.loads, (before, pickle.dumps(loaded))):
        assert twin.model == loaded.model and hash(twin.model) == hash(loaded.model)
        assert odectl.solve(twin, method="radau", tol=1e-4).stats.final == run.stats.final


@pytest.mark.parametrize("name", bundled("problems"))
def test_a_job_holds_no_reader_and_no_machine_code(name):
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(prepare(name))) if isinstance(word, str)}
    assert "odectl.model.model" in words
    assert not [word for word in words if word.startswith(("odectl.readers", "odectl.backend"))]


def test_a_job_runs_from_its_pickle():
    job = prepare("bouncing_ball")
    assert solve_job(pickle.loads(pickle.dumps(job))).stats.final == solve_job(job).stats.final


def test_a_long_chain_and_a_long_number_pickle():
    lets = "let:\n" + "".join(f"  a{i}: a{i + 1} + x\n" for i in range(3000)) + "  a3000: 1e-19000"
    model = problem("x': a0", "x: 1", more=lets).model
    assert pickle.loads(pickle.dumps(model)) == model


def test_models_are_equal_where_their_contents_are():
    model = problem("x': -k*x", "x: 1", more="parameters: {k: 2}").model
    assert (
        model
        == from_text("# moved\nparameters: {k: 2}\nspan: [0, 1]\nequations: {x': -k*x}\ninitial: {x: 1}", "b").model
    )
    other = problem("x': -k*x", "x: 1", more="parameters: {k: 3}").model
    assert other != model and other.dynamics == model.dynamics
    assert problem("x': k*x", "x: 1", more="parameters: {k: 2}").model.dynamics != model.dynamics


@pytest.fixture
def parsed(monkeypatch):
    """The texts that the YAML parser and the expression parser are given."""
    texts, parse, tokenize = [], document.parse, syntax.tokenize
    monkeypatch.setattr(document, "parse", lambda text, source: (texts.append(text), parse(text, source))[1])
    monkeypatch.setattr(syntax, "tokenize", lambda item: (texts.append(item.content), tokenize(item))[1])
    return texts


def test_nothing_of_the_file_is_parsed_twice(parsed, cli):
    text, rate = FILE.format(**WRITTEN), "b + c*w[i] - k[i]*u[i]"
    loaded = from_text(text, "p.yaml")
    odectl.solve(loaded, set={"N": 3, "b": "2*a"}, out="r.h5")
    odectl.compare(loaded, method="taylor", tol=[1e-4, 1e-6], set={"N": 3})
    assert np.isfinite(odectl.sweep(loaded, {"c": [1, 2], "T": [2, 3]}).final).all()
    assert parsed.count(text) == parsed.count(rate) == 1
    assert cli("resume", "r.h5", "--until", 3).code == 0
    assert parsed.count(text) == parsed.count(rate) == 2


@pytest.mark.parametrize("method", [*methods.own(), *methods.SCIPY])
def test_a_job_of_any_method_pickles(method):
    job = prepare("harmonic", method=method, step=0.1 if method == "lmef" else None)
    assert solve_job(pickle.loads(pickle.dumps(job))).stats.final == solve_job(job).stats.final


def with_area(model):
    """A transform, as docs/architecture.md describes one: it appends the integral of the first state."""
    dynamics, values, graph, constants = model.dynamics, model.values, Graph(), Graph()
    states = Names(dynamics.states.families)
    states.append(Key("area"))
    rates = [*copied(dynamics.rates, graph), graph.input("y", 0)]
    initial = [*copied(values.initial, constants), constants.zero]
    parameters, span = copied(values.parameters, constants), copied(values.span, constants)
    return replace(
        model,
        dynamics=replace(dynamics, states=states, rates=rates),
        values=replace(values, initial=initial, parameters=parameters, span=span),
    )


def test_a_transform_reaches_methods_precisions_and_sweeps(monkeypatch):
    monkeypatch.setattr(odectl.Problem, "model", property(lambda self: with_area(self.reading.model)))
    decay = problem("y': -k*y", "y: 1", more="parameters: {k: 1}")
    for settings in ({}, {"method": "radau", "atol": {"y": 1e-12}}, {"digits": 20}):
        assert odectl.solve(decay, set={"k": 2}, **settings)["area"][-1] == pytest.approx((1 - math.exp(-2)) / 2)
    assert odectl.sweep(decay, "k=1,3")["area"] == pytest.approx([1 - math.exp(-1), (1 - math.exp(-3)) / 3])


def test_results_pickle_and_copy():
    run, members = odectl.solve("harmonic", out="r.h5"), odectl.sweep("kepler", "e=0,0.5", points=3)
    for result in (run, odectl.read("r.h5"), members):
        for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
            assert twin.stats == result.stats and (twin.y == result.y).all()


def test_a_list_is_set_from_text_and_a_number_is_no_list():
    loaded = problem("y': k[1] + k[2]", "y: 0", more="parameters: {k: [1, 2]}")
    assert odectl.solve(loaded, set={"k": "[4, 3]"})["y"][-1] == pytest.approx(7)
    with pytest.raises(odectl.ProblemError, match=r"It is a family.*k\[1\]"):
        odectl.solve(loaded, set={"k": 2})
