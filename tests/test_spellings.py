"""Reactions, complex states, arrays from files, initial values that read each other, more functions, open spans."""

import cmath
import math
from itertools import product
from pathlib import Path

import mpmath
import numpy as np
import pytest
from conftest import problem, slow

import odectl
from odectl.arithmetic import DOUBLES, Digits
from odectl.expr.special import OF_NUMBERS
from odectl.readers.loading import from_text
from odectl.solver.preparation import prepare


def rates(loaded, y=None, t=0.0, **settings):
    job = prepare(loaded, **settings)
    return job.setup.evaluate(job.model.dynamics.rates, t=t, y=job.initial if y is None else np.array(y, float))


def scheme(lines, initial, more=""):
    reactions = "".join(f"\n  {line.strip()}" for line in lines.split(";"))
    return from_text(f"span: [0, 1]\nreactions:{reactions}\ninitial: {{{initial}}}\n{more}", "p.yaml")


def test_mass_action():
    lines = (
        "- A + 2B <-> C: [3, 5]; - 2 D + A → 3*D + A: 7; - A + A -> ∅: 11; - C => n E: C^2; - -> E: k; - X + E -> X: 1"
    )
    loaded = scheme(lines, "A: 2, B: 3, C: 4, D: 5, E: 6", "parameters: {k: 13, n: 2, X: 10}")
    net = 3 * 2 * 9 - 5 * 4
    assert loaded.states == list("ABCDE")
    assert rates(loaded) == pytest.approx([-net - 2 * 11 * 4, -2 * net, net - 16, 7 * 25 * 2, 32 + 13 - 60])


def test_a_family_of_reactions_beside_an_equation():
    loaded = scheme("c[i] + c[j] -> c[i+j] for i in 1..999, j in 1..2: T", "c: 1, T: 2", "equations: {T': -c[1001]}")
    found = dict(zip(loaded.states, rates(loaded), strict=True))
    assert [found[name] for name in ("T", "c[1]", "c[2]", "c[500]", "c[1001]")] == [-1, -2002, -2000, 0, 2]
    assert len(loaded.model.dynamics.rates[0].graph.nodes) < 60


@pytest.mark.parametrize(
    "lines, more, words",
    [
        ("A + B: 1", "", "3:3: expected a reaction with one arrow"),
        ("A <-> B: 1", "", "3:12: .* takes two constants"),
        ("A -> B: [1, 2]", "", "takes one constant"),
        ("A -> B - A: 1", "", "3:8: expected `.`, an arrow"),
        ("A -> 2: 1", "", "expected a species"),
        ("2E+3B -> C: 1", "", "Put a space after the count"),
        ("A -> B: q", "", "3:11: unknown name `q`"),
        ("A -> B: 1", "equations: {B': 1}", "3:8: B has an equation, and is in a reaction"),
    ],
)
def test_errors_in_reactions(lines, more, words):
    with pytest.raises(odectl.ProblemError, match=words):
        scheme(lines, "others: 1", more)


@pytest.mark.parametrize(
    "formula",
    [
        *(f"{name}(z)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs")),
        *("z**3/(z - 2j)", "z**z", "2**z", "z**-1.5", "conj(z)*g", "arg(z) + 1j*re(z)*im(g)"),
    ],
)
def test_complex_formulas(formula):
    names = vars(cmath) | {
        "z": -0.7 + 0.4j,
        "g": 1 - 6j,
        "conj": np.conj,
        "arg": cmath.phase,
        "re": np.real,
        "im": np.imag,
    }
    loaded = problem(
        f"z': {formula.replace('j)', 'i)').replace('1j', 'i').replace('coni', 'conj')}",
        "z: -0.7 + 0.4i",
        more="complex: z\nparameters: {g: 1 + 3*h, h: -2i}",
    )
    assert complex(*rates(loaded)) == pytest.approx(eval(formula, names), rel=1e-14)


def test_complex_states_in_a_run():
    more = "complex: [a]\nparameters: {w: 2i}\nevents: {turn: {at: 0.5, set: {'a[1]': 'i*a[1]'}}}"
    loaded = problem("a[k]' for k in 1..2: k*w*a[k]*abs(a[k])^2", "a: [1, 0]", more=more)
    assert loaded.states == ["re(a[1])", "re(a[2])", "im(a[1])", "im(a[2])"]
    run = odectl.solve(loaded, set={"w": "3i"})
    assert run["a[1]"][-1] == pytest.approx(1j * cmath.exp(3j)) and not run["a[2]"].any() and not run.stats.warnings
    assert prepare(loaded, set={"im(a[2])": 5, "a[1]": "2 + i"}).initial.tolist() == [2, 0, 1, 5]
    assert "not the imaginary" in problem("a[i]' for i in 1..2: i*a[i]", "a: 1", more="complex: a").warnings[0]


@pytest.mark.parametrize(
    "equations, more, words",
    [
        ("a': 1, x': i*x", "", "2:24: this is complex, and x' is real"),
        ("a': max(a, 1), x': 1", "", "2:17: this function takes real arguments"),
        ("a': a > 1, x': 1", "", "no order"),
        ("a': 1, x': 1", "invariants: {n: a*conj(a)}", "a real value is needed"),
        ("b': 1, x': 1", "", "4:11: a is listed under `complex`, and is no state"),
    ],
)
def test_errors_with_complex_states(equations, more, words):
    with pytest.raises(odectl.ProblemError, match=words):
        problem(equations, "others: 1", more=f"complex: [a]\n{more}")


def test_initial_values_read_each_other():
    equations = "u[i]' for i in 1..3: 1, v[i]'' for i in 1..2: 1, w': 1, z': 1"
    loaded = problem(equations, "others: 7, u: 2*w, u[2]: v[1] + E', v': 1, w: r", "2, 3", "let: {r: z + t, E: v[1]^2}")
    assert prepare(loaded).initial.tolist() == [18, 21, 18, 7, 1, 7, 1, 9, 7]
    assert prepare(loaded, set={"z": 0, "v": 3}).initial.tolist() == [4, 9, 4, 3, 1, 3, 1, 2, 0]
    listed = problem(equations, "u: m, v: m, v': 0", more="parameters: {m: [4, 5, 6]}\nhistory: {others: t + 8}")
    assert prepare(listed).initial.tolist() == [4, 5, 6, 4, 0, 5, 0, 8, 8]
    with pytest.raises(odectl.ProblemError, match="circular definition: x"):
        problem("x': 1, y': 1", "x: y, y: x")


def test_extremes_over_loops():
    loaded = problem(
        "u[i]' for i in 1..5: max(u[j] for j in 1..i) - min(u[j]/10 for j in i..5)", "u: [3, 1, 4, 1.5, 9]"
    )
    assert rates(loaded) == pytest.approx([2.9, 2.9, 3.85, 3.85, 8.1])
    with pytest.raises(odectl.ProblemError, match="empty loop"):
        problem("x': max(j for j in 1..0)", "x: 0")


def from_csv(text, more=""):
    Path("m.csv").write_text(text, encoding="utf-8")
    job = prepare(problem("x': 1", "x: 0", more=f"parameters: {{M: {{file: m.csv{more}}}}}"))
    return job.parameters_by_name()


@pytest.mark.parametrize(
    "text, more",
    [
        ("1.5,2,7\n4,-5,6\n", ""),
        ("a,b,c\n1.5,2,7\n4,-5,6", ""),
        ("Contacts\n\nage;0-4;5-9;10+\nyoung;1,5;2;7\nold;4;-5;6\n", ""),
        (",0,1,2\n0,1.5,2,7\n1,4,-5,6\n", ""),
        ('"a" "b" "c"\n"1" 1.5 2 7\n"2" 4 -5 6\n', ""),
        ("# from NumPy\n1.5e+00 2.0e+00 7.0e+00\n4.0e+00 -5.0e+00 6.0e+00\n", ""),
        ("young\t1.5\t2\t7\nold\t4\t-5\t6\n", ""),
        ("0,10,20,30\n1,1.5,2,7\n2,4,-5,6\n", ", header: true, labels: true"),
    ],
)
def test_a_matrix_from_a_file(text, more):
    assert from_csv(text, more) == {f"M[{i + 1},{j + 1}]": x for (i, j), x in np.ndenumerate([[1.5, 2, 7], [4, -5, 6]])}


@pytest.mark.parametrize(
    "text, more",
    [("3\n1.5\n", ""), ("3,1.5", ""), ("name,mass\na,3\nb,1.5", ""), ("k,mass\n7,3\n8,1.5", ", column: mass")],
)
def test_a_list_from_a_file(text, more):
    assert from_csv(text, more) == {"M": [3, 1.5]}


@pytest.mark.parametrize(
    "text, words",
    [
        ("1,2,4\n4,5\n7,8,9", "m.csv:2:1: expected 3 cells"),
        ("1,2,4\n4,,6", "m.csv:2:1: column 2: expected a number, got an empty"),
        ("0,1,2\n4,5,6", "may be a header"),
        ("id,a\n1,5\n2,6\n3,7", "may be labels"),
        ("1,5\n2,25", "decimal commas"),
        ("k,a,b\nx,1,5\ny,2,6\nTotal,3,11", "m.csv:4:1: the last row or column looks like a total"),
        ("m\n\n1\n2", "m.csv:3:1: the line before this is empty"),
        ("m\nn/a\n1\n2", "m.csv:2:1: column 1: expected a number"),
        ("a,b\nabout 3,1\n1.5,2\n4,1", "m.csv:2:1: column 1: expected a number"),
        (",3,1\n1.5,2,4", "may be a header"),
        ("1/3\n2\n3", "m.csv:1:1: column 1: expected a number"),
        ("1,2O\n3,4.5", "m.csv:1:3: column 2: expected a number"),
        ("a,b", "expected rows of numbers"),
    ],
)
def test_a_file_that_is_in_doubt(text, words):
    with pytest.raises(odectl.ProblemError, match=words):
        from_csv(text)


def test_a_result_keeps_its_arrays_and_tables(cli):
    Path("m.csv").write_text("1,2\n3,4.5\n")
    Path("u.csv").write_text("t,u\n3,0\n1,2\n1,1\n0,1\n")
    more = "parameters: {M: {file: m.csv}}\ntables: {u: {file: u.csv, x: t, y: u}}"
    Path("p.yaml").write_text(problem("x': M[2,2]*u(t)", "x: 0", "0, 0.5", more).text)
    assert cli("solve", "p.yaml", "--out", "r.h5").code == 0
    Path("m.csv").unlink(), Path("u.csv").unlink()
    assert cli("resume", "r.h5", "--until", 4, "--format", "json").record["final"]["x"] == pytest.approx(13.5)


@pytest.mark.parametrize("interpolation, inside", [("linear", 5), ("previous", 4), ("cubic", 4.75), ("pchip", 4.75)])
def test_tables_with_jumps(interpolation, inside):
    table = f"tables: {{u: {{x: [0, 0, 1, 1, 2, 3, 3], y: [9, 0, 0, 4, 6, 10, 7], interpolation: {interpolation}}}}}"
    found = [rates(problem("x': u(t)", "x: 0", more=table), t=t)[0] for t in (-1, 0.5, 1, 1.5, 3)]
    assert found == pytest.approx([9, 0, 4, inside, 7], abs=0.05 * (interpolation == "pchip"))


@pytest.mark.parametrize("arithmetic", [DOUBLES, slow(Digits(40))], ids=["doubles", "digits"])
@mpmath.workdps(60)
def test_special_functions(arithmetic):
    cases = [
        *(
            (f"bessel{kind}", (order, 0, x))
            for kind, order, x in product("jyik", (0, 1, 2.25, 30, -2, -0.5), (2**-9, 3.5, 90))
        ),
        *(("besselj", (3, 0, x)) for x in (0, -2, 1e5, 1e-20)),
        *((name, (0, 0, 1e-307)) for name in ("besselj", "besseli")),
        *(("lambertw", (x,)) for x in (-0.359375, -1e-9, 1, 1e300)),
        *(("hurwitz", pair) for pair in product((1, 2, 9), (2**-7, 7.25, -2.25))),
    ]
    truths = {
        "hurwitz": lambda s, x: (-1) ** s * mpmath.psi(s - 1, x) / mpmath.factorial(s - 1),
        "lambertw": mpmath.lambertw,
    }
    with arithmetic.active():
        for name, args in cases:
            found = OF_NUMBERS[name](arithmetic.eps, *arithmetic.array(list(args)))
            right = truths[name](*args) if name in truths else getattr(mpmath, name)(args[0], args[2])
            assert abs(mpmath.mpf(str(found)) - right) <= 200 * float(arithmetic.eps) * abs(right), (name, args)


def test_rounding_towards_zero():
    final = odectl.solve(problem("""x': trunc(t), y': "fmod(t, 2)\"""", "others: 0", "-3.5, 1.5")).stats.final
    assert final == pytest.approx({"x": -1.5 - 2 - 1 + 0.5, "y": -1.125 - 2 + 1.125})


def test_composite_functions():
    names = ("sigmoid", "softplus", "sinc", "sec", "csc", "cot", "sech", "csch", "coth", "round", "heaviside")
    loaded = problem(
        ", ".join(f"x{i}': {name}(t)" for i, name in enumerate(names)) + ", z': ifelse(t, sinc(0), 0)*where(0, 1, 2)",
        "others: 0",
    )
    right = [
        1 / (1 + math.exp(-1.7)),
        math.log(1 + math.exp(1.7)),
        *(getattr(mpmath, name)(1.7) for name in names[2:9]),
        2,
        1,
        2,
    ]
    assert rates(loaded, t=1.7) == pytest.approx(list(map(float, right)))
    with pytest.raises(odectl.ProblemError, match=r"For a product write gamma\*"):
        problem("x': gamma(1 - x)", "x: 0", more="parameters: {gamma: 2}")
    with pytest.raises(odectl.ProblemError, match="order of besselj comes first"):
        problem("x': besselj(t, 0)", "x: 0")


@pytest.mark.parametrize("settings", [{"method": "taylor"}, slow({"method": "radau"}), slow({"digits": 30})], ids=str)
def test_series_and_slopes_of_special_functions(settings):
    formulas = [
        "besselj(0, t)",
        "bessely(1.5, t + 1)",
        "besseli(1, t)",
        "besselk(0, t + 1)",
        "gamma(t + 1)",
        "lambertw(t)",
    ]
    formulas += ["loggamma(t + 1)", "sinc(t)"]
    text = ", ".join(f"x{i}': {formula.replace('logg', 'lg')}" for i, formula in enumerate(formulas))
    run = odectl.solve(problem(text, "others: 0", "0, 3"), estimate=False, **settings)
    with mpmath.workdps(35 if "digits" in settings else 15):
        for found, formula in zip(run.stats.final.values(), formulas, strict=True):
            right = mpmath.quad(
                lambda t, formula=formula: eval(formula, vars(mpmath) | {"t": t}), [0, 3], method="gauss-legendre"
            )
            assert abs(mpmath.mpf(found) - right) < (1e-26 if "digits" in settings else 1e-8)
    assert run.stats.ns < 150 and len(run.stats.methods) == 1


def test_an_open_span(cli):
    cooling = problem(
        "x': -x/k", "x: 1", "0, inf", "parameters: {k: 1000}\nevents: {cold: {when: x - 0.5, stop: true}}"
    )
    run = odectl.solve(cooling, every=100)
    assert run.t == pytest.approx([*range(0, 700, 100), 1000 * math.log(2)]) and run.stats.trusted_digits >= 8
    assert odectl.solve(cooling, until="-inf", set={"x": 0.25}).stats.t == pytest.approx(-1000 * math.log(2))
    with pytest.raises(odectl.SolveError, match="no event has stopped the run"):
        odectl.solve(cooling, set={"k": "inf"})
    with pytest.raises(odectl.ProblemError, match="so many parts"):
        prepare(cooling, points=5)
    with pytest.raises(odectl.ProblemError, match="1:7: expected a finite end"):
        prepare(problem("x': 1", "x: 0", "0, inf"))


@pytest.mark.slow
def test_an_open_span_in_studies():
    cooling = problem("x': -x/k", "x: 1", "0, inf", "parameters: {k: 1}\nevents: {cold: {when: x - 0.5, stop: true}}")
    assert odectl.sweep(cooling, vary={"k": [1e-6, 1, 1e6]}).t_final == pytest.approx(
        math.log(2) * np.array([1e-6, 1, 1e6])
    )
    assert odectl.compile(cooling, "k")(50) == pytest.approx(0.5)
    assert float(odectl.solve(cooling, digits=20).stats.t) == pytest.approx(math.log(2))
    assert odectl.solve(cooling, accuracy=1e-11).stats.t == pytest.approx(math.log(2), abs=1e-11)
