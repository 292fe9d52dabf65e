"""SBML, in small models whose solutions are known."""

import os
import sys
from pathlib import Path
from xml.sax.saxutils import quoteattr

import libsbml
import numpy as np
import pytest
from conftest import posix, problem, slow
from pytest import approx

import odectl
from odectl import ProblemError

T = np.array([0.0, 0.7, 1.5, 2.6])
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1].replace("\n", "")


def tag(kind, inside="", **given):
    texts = {key: str(x).lower() if isinstance(x, bool) else str(x) for key, x in given.items()}
    return f"<{kind} {' '.join(f'{key}={quoteattr(x)}' for key, x in texts.items())}>{inside}</{kind}>"


def room(id="C", size=1, constant=True):
    return tag("compartment", id=id, size=size, constant=constant)


def species(id, compartment="C", **given):
    usual = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag("species", id=id, compartment=compartment, **usual | given)


def value(id, x=None, constant=False):
    return tag("parameter", id=id, constant=constant, **({} if x is None else {"value": x}))


def rule(kind, variable, formula):
    return tag(f"{kind}Rule", math(formula), **({"variable": variable} if variable else {}))


def starts(symbol, formula):
    return tag("initialAssignment", math(formula), symbol=symbol)


def reaction(id, used, made, law, local="", **given):
    def side(kind, shares):
        counts = {key: x if isinstance(x, dict) else {"stoichiometry": x} for key, x in shares.items()}
        lines = "".join(tag("speciesReference", species=key, **{"constant": True} | x) for key, x in counts.items())
        return tag(f"listOf{kind}", lines) * bool(shares)

    law = tag("kineticLaw", math(law) + tag("listOfLocalParameters", local) * bool(local))
    return tag("reaction", side("Reactants", used) + side("Products", made) + law, id=id, reversible=False, **given)


def event(trigger, sets, delay=None, priority=None, keeps=True, persistent=True, initialValue=True):
    inside = tag("trigger", math(trigger), persistent=persistent, initialValue=initialValue)
    inside += "".join(tag(key, math(x)) for key, x in (("delay", delay), ("priority", priority)) if x)
    inside += tag(
        "listOfEventAssignments", "".join(tag("eventAssignment", math(x), variable=k) for k, x in sets.items())
    )
    return tag("event", inside, useValuesFromTriggerTime=keeps)


def lists(parts):
    found = dict.fromkeys(LISTS.values(), "")
    for part in parts:
        found[LISTS[part[1:].split()[0]]] += f"\n{part}"
    return "".join(f"<listOf{key}>{text}</listOf{key}>" for key, text in found.items() if text)


def model(*parts, version=2, root="", inside="", after="", path="m.xml", **given):
    head = f'<sbml xmlns="http://www.sbml.org/sbml/level3/version{version}/core" level="3" version="{version}" {root}>'
    Path(path).write_text(f"{head}{tag('model', lists(parts) + inside, id='m', **given)}{after}</sbml>", "utf-8")
    return path


def values(path, *formulas, **settings):
    """At the times T. The converted file must give the same bits."""
    settings |= {"until": T[-1], "at": T, "columns": {f"c{k}": x for k, x in enumerate(formulas)}, "estimate": False}
    run = odectl.solve(path, **settings)
    Path("converted.yaml").write_text(run.problem, "utf-8")
    converted = odectl.load("converted.yaml")
    assert converted.model.dynamics == odectl.load(path).model.dynamics and not run.stats.warnings
    assert converted.model.values == odectl.load(path).model.values
    found = [run[f"c{k}"] for k in range(len(formulas))]
    return found if len(found) > 1 else found[0]


def decay(*more, **given):
    local = tag("localParameter", id="k", value=0.5)
    parts = room(size=2), species("A", initialAmount=6), value("k", 99), reaction("J", {"A": 1}, {}, "C*k*A", local)
    return model(*parts, *more, **given)


def test_amounts_concentrations_and_conversion_factors():
    path = model(
        *(room("in_", 2), room("out", 5), value("f", 3, True), value("g", 10, True)),
        species("A", "in_", initialAmount=6),
        species("B", "out", initialConcentration=1, conversionFactor="g"),
        species("N", "out", initialConcentration=1, hasOnlySubstanceUnits=True),
        species("E", "in_", initialConcentration=0.2, boundaryCondition=True),
        reaction("J", {"A": 1, "E": 1}, {"B": 2, "N": 1}, "E*A"),
        conversionFactor="f",
    )
    a, b, n = values(path, "A", "B", "N")
    done = (3 - (exact := 3 * np.exp(-0.3 * T))) * 2 / 3
    assert np.array([a, b, n]) == approx(np.array([exact, 1 + 20 * done / 5, 5 + 3 * done]), rel=1e-8)


def test_a_local_parameter_hides_a_global_one():
    assert values(decay(), "A", set={"J_k": 1, "C": 3}) == approx(2 * np.exp(-T), rel=1e-8)
    assert "k (--set k) is unused" in odectl.solve(decay(), until=1, set={"k": 1}).stats.warnings[0]


@pytest.mark.parametrize("growth", [("rate", "C", "1"), ("assignment", "C", "2 + time")])
def test_a_compartment_that_grows(growth):
    path = model(room("C", 2, False), species("A", initialAmount=6), rule(*growth), reaction("J", {"A": 1}, {}, "A*C"))
    assert values(path, "A") == approx(6 * np.exp(-T) / (2 + T), rel=1e-8)
    assert values(path, "A", set={"A": 1}) == approx(2 * np.exp(-T) / (2 + T), rel=1e-8)
    assert odectl.sweep(path, {"A": [1, 2]}, until=1)["A"] == approx(np.array([2, 4]) / np.e / 3, rel=1e-8)


def test_a_compartment_that_jumps_keeps_the_amounts():
    held = species("B", initialConcentration=1, boundaryCondition=True)
    parts = room("C", 1, False), species("A", initialConcentration=4), held, rule("rate", "B", "1")
    late = event("time >= 0.5", {"A": "time"}, delay="1.5")
    a, b = values(model(*parts, event("time >= 1", {"C": "2"}), late), "A", "B")
    assert a == approx([4, 4, 2, 0.5]) and b == approx([1, 1.7, 1.5, 2.6])


def test_an_event_sets_a_species_and_all_else_at_once():
    """No other event sees a half of it, and the amount is by the size at the time of acting."""
    parts = room("C", 1, False), species("A", initialConcentration=1), value("x", 1), value("seen", 0)
    both = event("time >= 0.5", {"A": "4*time", "x": "2*x", "C": "C + 2.5"}, delay="0.5")
    watcher = event("x > 1.5 && A*C < 2", {"seen": "1"}, priority="INF")
    amount, size, seen = values(model(*parts, rule("rate", "C", "1"), both, watcher), "A*C", "C", "seen")
    assert amount == approx([1, 1, 4, 4]) and size[-1] == approx(5.6) and not seen.any()
    late = event("time >= 0.5", {"A": "k^2"}, delay="k")
    path = model(*parts, value("k", 0.5, True), rule("rate", "C", "1"), late)
    assert odectl.solve(path, until=2, sensitivity="k").stats.sensitivities["A_amount"]["k"] == approx(2 + 0.25)


def test_what_starts_from_an_algebraic_rule():
    parts = room("C", 9, False), species("A", initialConcentration=3), value("p", constant=True), starts("p", "C^2 + A")
    path = model(*parts, rule("algebraic", None, "C - 2 - time"), reaction("J", {"A": 1}, {}, "A*C"))
    a, p = values(path, "A", "p")
    assert a == approx(6 * np.exp(-T) / (2 + T), rel=1e-8) and p == approx([7] * 4)


def test_an_initial_assignment_holds_only_at_the_start():
    parts = value("x", 2), value("p", 1), value("q", constant=True), value("r", constant=True), rule("rate", "x", "1")
    path = model(*parts, starts("q", "3*x + time"), starts("r", "p + q"), event("time > 1", {"p": "5"}))
    q, r, p = values(path, "q", "r", "p", set={"x": 1})
    assert (q.tolist(), r.tolist(), p.tolist()) == ([3] * 4, [4] * 4, [1, 1, 5, 5])


def test_a_stoichiometry_that_varies_and_an_algebraic_rule():
    count = {"id": "n", "stoichiometry": 1, "constant": False}
    parts = room(), species("A", initialAmount=0), value("z", 1), reaction("J", {}, {"A": count}, "1")
    a, z = values(model(*parts, rule("rate", "n", "2"), rule("algebraic", None, "z^3 - A - 1")), "A", "z")
    assert a == approx(T + T**2, rel=1e-8) and z == approx(np.cbrt(1 + a), rel=1e-8)


def test_a_fast_reaction_is_always_in_balance():
    parts = room(size=2), species("A", initialConcentration=4), species("B", initialConcentration=0)
    laws = reaction("F", {"A": 1}, {"B": 1}, "3*A - B", fast=True), reaction("J", {"B": 1}, {}, "C*B", fast=False)
    a, b = values(model(*parts, *laws, version=1), "A", "B")
    assert a == approx(np.exp(-0.75 * T), rel=1e-7) and b == approx(3 * a)


def test_fast_reactions_that_depend_on_each_other():
    parts = room(), species("A", initialConcentration=4), species("B", initialConcentration=0)
    forth, back = reaction("F", {"A": 1}, {"B": 1}, "3*A", fast=True), reaction("G", {"B": 2}, {"A": 2}, "B", fast=True)
    a, b = values(model(*parts, forth, back, version=1), "A", "B")
    assert a == approx([1.6] * 4) and b == approx([2.4] * 4)


def test_delays_and_rates():
    parts = [*map(value, "xyuv"), starts("x", "sin(time)"), rule("rate", "x", "cos(time)")]
    rules = {"y": "x^2 + time", "u": "delay(y, 1)", "v": "delay(rateOf(x), 1) + rateOf(y)"}
    u, v = values(model(*parts, *(rule("assignment", *each) for each in rules.items())), "u", "v")
    assert u == approx(np.sin(T - 1) ** 2 + T - 1, abs=1e-7) and v == approx(
        np.cos(T - 1) + np.sin(2 * T) + 1, abs=1e-7
    )


FORMULAS = {
    "2 - (3 - x) - -x": 2.4 - 2,
    "12/(x*4)/2": 1.5 / 0.7,
    "(-2)^2 - 2^-x^2": 4 - 2**-0.49,
    "(2^x)^2": 4**0.7,
    "log(2, 8) + log10(1e3) + ln(exponentiale)": 7,
    "root(3, 8) + sqrt(9) + factorial(4)": 29,
    "quotient(-7, 2) + 10*rem(-7, 2)": -13,
    "rem(" * 30 + "time + 6.5" + ", 4)" * 30: 3.5,
    "1.5e-30*1e30": 1.5,
    "arccot(-x) + arcsec(2)": np.arctan(-1 / 0.7) + np.pi / 3,
    "xor(true, true, x > 0) + 2*implies(x > 1, false) + 4*lt(0, x, 1) + 8*(!(x > 0) == 1)": 7,
    "piecewise(1, x > 1, 2, x > 0, 3) + max(x) + avogadro/1e23": 2.7 + 6.02214179,
    "twice(twice(x)) + seven()": 9.8,
}


def test_mathematics():
    functions = [
        tag("functionDefinition", math(f"lambda({x})"), id=key) for key, x in (("twice", "t, 2*t"), ("seven", "7"))
    ]
    parts = [x for k, text in enumerate(FORMULAS) for x in (value(f"y{k}"), rule("assignment", f"y{k}", text))]
    run = odectl.solve(model(*functions, value("x", 0.7), *parts), until=1)
    assert [run[f"y{k}"][-1] for k in range(len(FORMULAS))] == approx(list(FORMULAS.values()))


def test_ids_that_mean_something_here():
    ids = {"t": 2, "sin": 3, "gamma": 4, "in": 5, "null": 6, "others": 7, "np": 8}
    parts = [value(key, x) for key, x in ids.items()]
    path = model(
        *parts, value("y", 0), rule("rate", "y", "t + sin(sin) + factorial(gamma) + in + null + others + np*time")
    )
    run = odectl.solve(path, until=1)
    assert run.stats.final["y"] == approx(2 + np.sin(3) + 24 + 18 + 4) and "in_" in run.stats.warnings[0]
    assert odectl.solve(odectl.readers.loading.from_text(run.problem, "x"), until=1).stats.final == run.stats.final


def counter(*events):
    return values(model(value("x", 1), value("y", 1), *events), "x").tolist()


def test_events_keep_the_values_of_their_trigger_if_they_say_so():
    assert counter(event("time >= 1", {"x": "time"}, delay="1")) == [1, 1, 1, 1]
    assert counter(event("time >= 1", {"x": "time"}, delay="1", keeps=False)) == [1, 1, 1, 2]
    first = event("time >= 1", {"y": "5"}, priority="2")
    assert counter(event("time >= 1", {"x": "2*y"}, priority="1"), first)[-1] == 2
    assert counter(event("time >= 1", {"x": "2*y"}, priority="1", keeps=False), first)[-1] == 10


def test_events_at_the_start_and_ones_that_lapse():
    assert counter(event("time >= 0", {"x": "2"}))[0] == 1
    assert counter(event("time >= 0", {"x": "2"}, initialValue=False))[0] == 2
    assert counter(event("time > 0", {"x": "2"}))[-1] == 2
    for persistent, last in ((True, 2), (False, 1)):
        assert counter(event("time > 1 && time < 1.2", {"x": "2"}, delay="0.5", persistent=persistent))[-1] == last


TRIGGERS = {
    "time == 1 || time == 2": 2,
    "time == 2 && y > 0": 1,
    "time == 2 && time >= 2": 1,
    "time == 2 && time > 2": 0,
    "time > 0 && time == 0": 0,
    "time != 2": 1,
    "xor(time == 1, time == 2)": 2,
    "exp(-time) == 0.5 && y > 0": 1,
    "rem(time, 0.3) == 0": 8,
    "time > 0 && rem(time, 1) == 0": 2,
    "time > 1 || sqrt(-time - y) > 0": 1,
    "time > 1 && sqrt(-time - y) > 0": 0,
    "!(sqrt(1 - time) > -1)": 1,
}


@pytest.mark.parametrize("trigger", TRIGGERS)
def test_triggers_that_hold_for_an_instant_or_have_no_value(trigger):
    assert counter(event(trigger, {"x": "x + 1"}))[-1] - 1 == TRIGGERS[trigger]


def test_infinite_delays_and_values(cli):
    assert counter(event("time > 1", {"x": "2"}, delay="INF"))[-1] == 1
    off = event("time > 0.5", {"y": "INF"}), event("time > 0.6", {"z": "y"}, delay="1")
    path = model(value("x", 0), value("y", 1), value("z", 1), rule("rate", "x", "1/y + 1/z"), *off)
    assert cli("solve", path, "--until", 1, "-o", "r.h5").code == 0
    assert cli("resume", "r.h5", "--until", 3, "--format", "json").record["final"]["x"] == approx(2.1)
    with pytest.raises(odectl.SolveError, match="`priority` has no value"):
        counter(event("time > 1", {"x": "2"}, priority="sqrt(-time)"))


def test_what_is_left_open_is_a_warning():
    parts = room(), species("A", initialAmount=0), value("k", 1, True), rule("rate", "k", "1")
    run = odectl.solve(model(*parts, reaction("J", {}, {"A": {"id": "n"}}, "k")), until=2)
    assert run.stats.final["A"] == approx(4) and len(run.stats.warnings) == 2


def test_what_an_event_brings_about_takes_its_place_by_priority():
    def digit(trigger, k, **more):
        return event(trigger, {"x": f"10*x + {k}"} | more, priority=str(k), keeps=False)

    assert counter(digit("time > 1", 2), digit("time > 1", 4, y="2"), digit("y > 1", 3))[-1] == 1432


def test_equal_priorities_draw_lots():
    rivals = [
        event("time - last >= 0.001", {"last": "time", k: f"{k} + 1"}, priority="1", persistent=False) for k in "ab"
    ]
    a, b = values(model(value("last", 0), value("a", 0), value("b", 0), *rivals), "a", "b")
    assert a[-1] + b[-1] == approx(2600, abs=1) and 0 < abs(a[-1] - b[-1]) < 4 * np.sqrt(2600)


DOSED = problem(
    "x': -k*x",
    "x: 1",
    "0, 3",
    "parameters: {k: 0.9, lag: 1}\nevents: {dose: {whenever: x < 0.5, delay: lag, values: firing, set: {x: x + t}}}",
)


@pytest.mark.parametrize("digits", [None, slow(25)])
def test_sensitivities_across_the_agenda(digits):
    found = odectl.solve(DOSED, sensitivity="k,lag", digits=digits, until=2.5).stats.sensitivities["x"]
    end = lambda k, lag: (0.5 + np.log(2) / k) * np.exp(-k * (2.5 - lag) + np.log(2))  # noqa: E731
    exact = {"k": end(0.9 + 1e-20j, 1).imag * 1e20, "lag": end(0.9, 1 + 1e-20j).imag * 1e20}
    assert {name: float(x) for name, x in found.items()} == approx(exact, rel=1e-7)


def test_a_constraint_that_fails_is_a_warning():
    warning = odectl.solve(decay(tag("constraint", math("A > 1"))), until=9).stats.warnings[0]
    assert "constraint_1 has fired" in warning and "line 5" in warning


def test_level_1():
    Path("old.xml").write_text("""<?xml version="1.0" encoding="ISO-8859-1"?>
<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="old">
<listOfCompartments><compartment name="c"/></listOfCompartments>
<listOfSpecies><species name="A" compartment="c" initialAmount="3"/></listOfSpecies>
<listOfReactions><reaction name="J"><listOfReactants><speciesReference species="A" stoichiometry="1" denominator="2"/>
</listOfReactants><listOfProducts><speciesReference species="A" stoichiometry="2"/></listOfProducts>
<kineticLaw formula="-A"/></reaction></listOfReactions></model></sbml>""")
    assert values("old.xml", "A") == approx(3 * np.exp(-1.5 * T), rel=1e-8)
    Path("old.xml").write_text(Path("old.xml").read_text().replace('"-A"', '"-A *"'))
    with pytest.raises(ProblemError, match="old.xml:7:1: cannot read the formula"):
        odectl.load("old.xml")


def whole(source, path="m.xml"):
    inside = '<comp:listOfSubmodels><comp:submodel comp:id="part" comp:modelRef="other"/></comp:listOfSubmodels>'
    external = f'<comp:externalModelDefinition comp:id="other" comp:source="{source}" comp:modelRef="m"/>'
    return model(
        root=COMP, inside=inside, after=tag("comp:listOfExternalModelDefinitions", external), path=path, version=1
    )


def test_a_submodel_keeps_its_own_factor_and_its_local_names():
    local = tag("localParameter", id="f", value=0.5)
    parts = (
        room(),
        species("A", initialAmount=1),
        value("g", 3, True),
        reaction("J", {"A": 1}, {}, "f*A", local, fast=False),
    )
    inner = tag("comp:modelDefinition", lists(parts), id="inner", conversionFactor="g")
    inside = '<comp:submodel comp:id="s" comp:modelRef="inner" comp:extentConversionFactor="f"/>'
    around = {"inside": tag("comp:listOfSubmodels", inside), "after": tag("comp:listOfModelDefinitions", inner)}
    path = model(value("f", 2, True), root=COMP, version=1, **around)
    assert values(path, "s__A") == approx(np.exp(-3 * T), rel=1e-7)
    assert values(path, "s__A", set={"s__J_f": 0}) == approx([1] * 4)


def test_a_deleted_local_parameter_gives_way():
    law = reaction("J", {}, {"A": 1}, "f", tag("localParameter", id="f", metaid="gone", value=9))
    inner = tag(
        "comp:modelDefinition", lists([room(), species("A", initialAmount=0), value("f", 2, True), law]), id="i"
    )
    deletion = tag("comp:listOfDeletions", '<comp:deletion comp:metaIdRef="gone"/>')
    inside = tag("comp:listOfSubmodels", tag("comp:submodel", deletion, **{"comp:id": "s", "comp:modelRef": "i"}))
    assert values(model(root=COMP, inside=inside, after=tag("comp:listOfModelDefinitions", inner)), "s__A") == approx(
        2 * T
    )


def test_a_rate_in_a_submodel_with_its_own_time_is_a_warning():
    parts = value("x", 0), value("y"), rule("rate", "x", "1"), rule("assignment", "y", "rateOf(x)")
    inner = tag("comp:listOfModelDefinitions", tag("comp:modelDefinition", lists(parts), id="inner"))
    inside = '<comp:submodel comp:id="s" comp:modelRef="inner" comp:timeConversionFactor="f"/>'
    run = odectl.solve(
        model(value("f", 2, True), root=COMP, inside=tag("comp:listOfSubmodels", inside), after=inner), until=1
    )
    assert run.stats.final["s__x"] == approx(0.5) and "rateOf" in run.stats.warnings[0]


def test_a_result_needs_neither_the_files_nor_libsbml(cli, monkeypatch):
    os.makedirs("lab/parts")
    model(
        value("x", 3),
        rule("rate", "x", "-x"),
        event("time > 0.5", {"x": "x + 1"}, "1"),
        path="lab/parts/x.xml",
        version=1,
    )
    assert cli("solve", whole("parts/x.xml", "lab/m.xml"), "--until", 1, "-o", "r.h5").code == 0
    os.remove("lab/parts/x.xml")
    for name in [name for name in sys.modules if "sbml." in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    record = cli("resume", "r.h5", "--until", 2, "--format", "json").record
    assert record["final"] == approx({"part__x": (3 * np.exp(-0.5) + 1) * np.exp(-0.5)}) and not record["warnings"]
    assert "pip install '.[sbml]'" in cli("check", "lab/m.xml").err


def test_every_command_takes_it(cli):
    path = decay()
    Path("a.csv").write_text(f"time,A\n1,{3 / np.e}\n2,{3 / np.e**2}\n")
    assert "Give its end with --until" in cli("solve", path).err
    assert cli("check", path, "--format", "json").record["span"] is None
    assert cli("fit", path, "--data", "a.csv", "--free", "J_k", "--format", "json").record["estimates"][
        "J_k"
    ] == approx(1)
    assert cli("steady", path, "--format", "json").record["eigenvalues"] == [[-0.5, 0]]
    assert cli("lyapunov", path, "--until", 50, "--format", "json").record["exponents"] == approx([-0.5])
    for command in (["sweep", "--vary", "A=1,2"], ["compare", "-m", "taylor", "--tol", "1e-6"]):
        outcome = cli(*command, path, "--until", 1)
        assert (outcome.code, "warning" in outcome.err) == (0, False)
    text = cli("convert", path, "--until", 4).out
    assert "span: [0, 4]" in text and "reactions:\n  A => 0: J/C\n" in text


def test_names_stay_text(cli):
    name = 'a: b # "c"\nevil: 1\u2028x: [\x7f'
    path = model(tag("parameter", id="p", value=1, constant=True, name=name), name=name)
    Path("c.yaml").write_text(cli("convert", path).out, "utf-8")
    assert odectl.load("c.yaml").description == odectl.load(path).description != ""
    assert odectl.solve("c.yaml").stats.parameters == {"p": 1}


BROKEN = {
    "m.xml:6:1: nothing has the id `kk`. Did you mean k?": lambda: decay(value("y"), rule("rate", "y", "kk")),
    "m.xml:5:1: the id k is given twice": lambda: decay(value("k", 1)),
    "y has no value": lambda: decay(value("y"), value("z", 1), rule("rate", "z", "y")),
    "A has a rule, and the reaction J changes it": lambda: decay(rule("rate", "A", "1")),
    "nothing left to determine": lambda: decay(rule("algebraic", None, "A - 1")),
    "there is no function `f`": lambda: decay(rule("rate", "k", "f(1)")),
    "defined by itself": lambda: decay(
        tag("functionDefinition", math("lambda(x, f(x))"), id="f"), event("f(A) > 1", {"A": "1"})
    ),
    "m.xml:5:\\d+: not valid SBML": lambda: decay('<parameter id="q" value="abc" constant="true"/>'),
    "m.xml:5:\\d+: not valid XML": lambda: decay('<parameter id="q" <'),
    "package `qual`": lambda: decay(root=COMP.replace("comp", "qual")),
    "nested deeper than the limit": lambda: decay(tag("constraint", "<a>" * 300 + "</a>" * 300)),
    "more operands than the limit": lambda: decay(
        tag("constraint", math("A + 1").replace("<ci> A </ci>", "<ci>A</ci>" * 6000))
    ),
    "with those in it": lambda: decay(
        tag(
            "constraint",
            math("1").replace(
                '<cn type="integer"> 1 </cn>', ("<apply><plus/>" + "<ci>A</ci>" * 900) * 9 + "</apply>" * 9
            ),
        )
    ),
    "m.xml:5:\\d+: `0,3` is no number": lambda: decay(tag("constraint", math("A > 0.3").replace("0.3", "0,3"))),
    "`1111111111": lambda: decay(tag("constraint", math("A > 0.3").replace("0.3", "1" * 200_000 + "x"))),
    "no number of the type integer": lambda: decay(tag("constraint", math("A > 7").replace(" 7 ", "0.3"))),
    "two initial assignments": lambda: decay(starts("k", "1"), starts("k", "2")),
    "sets k twice": lambda: decay(event("A < 1", {"k": "1", "C": "2"}).replace('"C"', '"k"')),
    "both an initial amount": lambda: decay(species("B", initialAmount=1, initialConcentration=1)),
    "the id q is given twice": lambda: decay(
        reaction("K", {}, {"A": 1}, "q", tag("localParameter", id="q", value=1) * 2)
    ),
    "x%00 is not read": lambda: whole("x%00"),
    "own folder, or below": lambda: whole("../x.xml"),
    "is not read": lambda: whole("http://example.invalid/x.xml"),
    "there is no file": lambda: whole("x.xml"),
    "contains itself": lambda: whole("m.xml"),
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file(message):
    with pytest.raises(ProblemError, match=message.replace("?", "\\?")):
        odectl.load(BROKEN[message]())


def test_entities_and_other_xml():
    for text, message in (('<!DOCTYPE a [<!ENTITY b "c">]><sbml>&b;</sbml>', "no DOCTYPE"), ("<html/>", "no SBML")):
        Path("m.xml").write_text(text)
        with pytest.raises(ProblemError, match=message):
            odectl.load("m.xml")


def test_submodels_that_multiply():
    def level(k):
        two = "".join(f'<comp:submodel comp:id="s{j}" comp:modelRef="d{k + 1}"/>' for j in range(2))
        return tag("comp:listOfSubmodels", two)

    definitions = "".join(tag("comp:modelDefinition", level(k) * (k < 30), id=f"d{k}") for k in range(1, 31))
    with pytest.raises(ProblemError, match="more elements than the limit"):
        odectl.load(model(root=COMP, inside=level(0), after=tag("comp:listOfModelDefinitions", definitions), version=1))


@posix
def test_a_link_does_not_lead_out_of_the_folder():
    os.mkdir("lab")
    os.symlink(os.path.abspath(decay(path="outside.xml")), "lab/x.xml")
    with pytest.raises(ProblemError, match="own folder"):
        odectl.load(whole("x.xml", "lab/m.xml"))
