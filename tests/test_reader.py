import math

import numpy as np
import pytest
from conftest import problem
from hypothesis import given
from hypothesis import strategies as st

import odectl
from odectl.readers.files import bundled
from odectl.readers.loading import from_text
from odectl.readers.numbers import constant
from odectl.solver.preparation import prepare

CLEAN = """\
name: spring
span: [0, 2*pi]
parameters:
  k: 1.5e-1
equations:
  x'': -2*x - k*x'^2 + sin(t)
initial:
  x: 1
  x': -0.5
"""


def final(text):
    return odectl.solve(from_text(text, "p.yaml"), estimate=False).stats.final


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("1 - 2 - 3", -4), ("12/2/3", 2), ("010", 10), ("1_000", 1000)],
        *[("1d-2 + .5 + 1E1", 10.51), ("0.1 + 0.2 == 0.3", 1), ("1 < 2 < 2", 0), ("not 1 > 2 and 0 or 1", 1)],
        *[
            ("mod(-1, 3)", 2),
            ("mod(1, -3)", -2),
            ("sign(0)", 0),
            ("step(0)", 1),
            ("pulse(3, 1, 2)", 0),
            ("ceil(-1.5)", -1),
        ],
        *[("clip(5, 1, 2)", 2), ("min(3, 1, 2)", 1), ("exprel(0)", 1), ("ln(exp(2))", 2), ("arctan(1)*4", math.pi)],
        *[("atan2(1 - 1, -1)", math.pi), ("cbrt(-8)", -2), ("prod(i for i in 1..5 if i != 2)", 60), ("2π", math.tau)],
        *[("3×10⁻²", 0.03), ("np.e", math.e), ("√4", 2)],
    ],
)
def test_expression(text, value):
    assert constant(text, "test") == pytest.approx(value, rel=1e-15)


def test_keplers_equation():
    for e, mean in [(0, 1), (0.5, 40), (0.999, 1e-3), (0.9, -3.1)]:
        anomaly = constant(f"kepler_E({e}, {mean})", "test")
        assert anomaly - e * math.sin(anomaly) == pytest.approx(mean, rel=1e-13)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("\n  ", "\n\t"),
        ("\n  x: 1", "\n\tx: 1"),
        (" ", "\xa0"),
        ("equations", "Equations"),
        ("-2*x - k*x'^2", "−2·x − k×x′²"),
        ("x'':", "x″:"),
        ("x':", "x’:"),
        ("x'':", "d2x/dt2:"),
        ("x'':", "d²x/dt²:"),
        ("x'':", "x'' ="),
        ("x'':", "- x'' ="),
        ("x'':", "x''(t):"),
        ("k: ", "k:"),
        ("-2*x", "-2x"),
        ("-2*x", "- 2 x"),
        ("-2*x", "-2*x(t)"),
        ("sin(t)", "sin t"),
        ("sin(t)", "np.sin(t);"),
        ("x: 1", "x(0): 1"),
        ("x': -0.5", "dx/dt: -1/2"),
        ("\n  x: 1\n  x': -0.5", " {x:max(1, 0), x' = min(-0.5, 3)}"),
        ("[0, 2*pi]", "[0, 2*atan2(0, -1)]"),
        ("name: spring", "---\nname: spring\ndescription: Note: x = 1, [roughly]"),
    ],
)
def test_as_people_type_it(old, new):
    assert final(CLEAN.replace(old, new)) == final(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "p.yaml").write_bytes(CLEAN.replace("k*x'^2", "k·x’²").encode(encoding))
    assert odectl.solve("p.yaml", estimate=False).stats.final == final(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("sin(t)", "sine(t)", "6:24", "Did you mean sin"),
        ("k*x'", "kk*x'", "6:15", "Did you mean k"),
        ("1.5e-1", "0,15", "4:7", "decimal point"),
        ("1.5e-1", "5 m", "4:8", "without units"),
        ("\n  k: 1.5e-1", " {k: 0,15}", "3:19", "decimal comma"),
        ("[0, 2*pi]", "[0, 6,28]", "2:11", "decimal comma"),
        ("-2*x", "1/2x", "6:11", "ambiguous"),
        ("sin(t)", "sin t*x", "6:24", "parentheses"),
        ("sin(t)", "sin(t", "6:29", "expected `)`"),
        ("sin(t)", "sin(t, 1)", "6:24", "takes 1 argument"),
        ("sin(t)", "k(t)", "6:24", "k*("),
        ("sin(t)", "x(1 - x)", "6:24", "For a product"),
        ("  x': -0.5\n", "", "8:3", "missing initial value for x'"),
        ("  x': -0.5\n", "  x': 0\n  x: 2\n", "10:3", "duplicate"),
        ("  x: 1", "  x(1): 1", "8:3", "span's start"),
        ("  x: 1", "  x: 2*x", "8:6", "circular"),
        ("  x: 1", "  x: sqrt(-1)", "8:6", "not a number"),
        ("name:", "nmae:", "1:1", "Did you mean name"),
        ("name: spring", "span: [0, 1]", "2:1", "duplicate key"),
        ("name: spring", "let: {a: b, b: a + 1}", "1:10", "circular"),
        ("name: spring", "functions: {f(a): f(a)}", "1:19", "circular"),
        ("name: spring", "let: {k: 1}", "1:7", "already defined"),
        ("name: spring", "solver: {tolerence: 1}", "1:10", "Did you mean tolerance"),
        ("name: spring", "events: {a: {when: x, every: 1}}", "1:13", "exactly one"),
        ("k: 1.5e-1", "k: t", "4:6", "must be constant"),
        ("x'':", "d2x/ds2:", "6:3", "time: s"),
        ("-2*x - k", ">-\n    -2*x\n    - q", "8:7", "unknown name `q`"),
        ("-2*x - k", "-2*sine(x) - k", "6:11", "unknown function `sine`"),
    ],
)
def test_errors_have_a_place_and_a_cause(old, new, place, words):
    with pytest.raises(odectl.ProblemError) as caught:
        from_text(text := CLEAN.replace(old, new), "p.yaml")
    assert str(caught.value).startswith(f"p.yaml:{place}: ")
    assert words in str(caught.value)
    assert text.splitlines()[int(place.split(":")[0]) - 1] in str(caught.value)


def test_yaml_types_nothing_and_user_names_hide_built_in_ones():
    loaded = problem(
        "no': on*pi + gamma, θ': lambda",
        "no: 010, θ: e",
        more="parameters: {on: 1, pi: 3, gamma: 1, lambda: 2, e: 7}",
    )
    assert loaded.states == ["no", "θ"] and list(prepare(loaded).initial) == [10, 7]
    assert odectl.solve(loaded).stats.final == pytest.approx({"no": 14, "θ": 9})


def test_an_unused_parameter_is_a_warning():
    (warning,) = problem("x': a", "x: b", more="parameters: {a: 1, b: 2*c, c: 1, spare: 3}").warnings
    assert "spare" in warning


def test_families():
    more = "parameters: {N: 4, w: [1, 2, 3, 4, 5], A: [[0, 1], [2, 0]]}\nlet: {u[0]: A[2,1]}"
    equations = "u[1]': u[0], u[i]' for i in 2..N: if(i < N, w[i+1], sum(w[mod(j, N) + 1] for j in 1..N if j > 2))"
    ring = problem(equations, "u[i] for i in 1..N: i", more=more)
    assert odectl.solve(ring).stats.final == pytest.approx({"u[1]": 3, "u[2]": 5, "u[3]": 7, "u[4]": 9})
    assert len(odectl.solve(ring, set={"N": 5}).states) == 5
    assert odectl.solve(ring, set={"w": [1, 1, 1, 1], "u[1]": 0}).y[-1] == pytest.approx([2, 3, 4, 6])
    with pytest.raises(odectl.ProblemError, match=r"w\[6\] is not defined"):
        odectl.solve(ring, set={"N": 7})


def test_a_dict_and_a_file_are_one():
    given = {
        "span": (0, np.float64(1)),
        "equations": {"x'": "-x"},
        "initial": {"x": 1.0},
        "solver": {"tolerance": 1e-12},
    }
    assert odectl.solve(given)["x"][-1] == pytest.approx(math.exp(-1), abs=1e-12)


def test_a_flag_beats_a_config_which_beats_the_file(tmp_path):
    (tmp_path / "c.yaml").write_text(
        "Solver: {Tolerance: 1e-5, method: DOP853}\noutput: {points: 3}\nparameters: {e: 0.1}"
    )
    stats = odectl.solve("kepler", config="c.yaml", rtol=1e-6).stats
    assert (stats.method, stats.rtol, stats.atol, stats.points, stats.parameters) == (
        "dop853",
        1e-6,
        1e-5,
        3,
        {"e": 0.1},
    )


def test_an_index_in_an_initial_value_follows_its_parameter():
    chosen = problem("x': 0", "x: options[which]", more="parameters: {which: 1, options: [5, 7]}")
    assert odectl.solve(chosen, set={"which": 2})["x"][0] == 7


def test_a_closed_form_is_for_the_files_initial_values():
    assert odectl.solve("harmonic", set={"omega": 2}).stats.error < 1e-7
    moved = odectl.solve("harmonic", set={"x'": 1}).stats
    assert moved.error is None and moved.max_error is None


def test_a_reference_is_for_the_file_as_written():
    assert odectl.solve("arenstorf").stats.error < 1e-5
    assert odectl.solve("arenstorf", set={"mu": 0.012}).stats.error is None
    assert odectl.solve("arenstorf", until=1).stats.error is None


@pytest.mark.parametrize("name", bundled("problems"))
def test_bundled_problems_read_without_warnings(name):
    loaded = odectl.load(name)
    assert loaded.name == name and loaded.description and not loaded.warnings


BOMB = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{n}: &{n} [{', '.join([f'*{p}'] * 8)}]\n" for p, n in zip("abcdefghij", "bcdefghijk", strict=True)
)
DOUBLING = "functions:\n  f0(a): a*a\n" + "".join(f"  f{i + 1}(a): f{i}(f{i}(a))\n" for i in range(40))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1.5e-1", "9^9^9^9", "too large"),
        ("1.5e-1", "1e999999999", "limit"),
        ("1.5e-1", "1" * 30_000, "limit"),
        ("1.5e-1", "(" * 5000 + "1" + ")" * 5000, "limit"),
        ("1.5e-1", "-" * 5000 + "1", "limit"),
        ("1.5e-1", "[" * 50_000, "limit"),
        ("1.5e-1", "sum(i for i in 1..10^12)", "limit"),
        ("1.5e-1", "sum(sum(i for j in 1..10^5) for i in 1..10^5)", "limit"),
        ("x'':", "u[i]' for i in 1..10^12: 0\n  x'':", "limit"),
        ("name: spring", BOMB, "limit"),
        ("name: spring", DOUBLING, "limit"),
        ("name: spring", "let: &a [*a]", "anchor"),
    ],
    ids=range(12),
)
def test_limits(old, new, words):
    with pytest.raises(odectl.ProblemError, match=words):
        from_text(CLEAN.replace(old, new), "p.yaml")


def test_long_sums_and_chains_work():
    long_sum = problem("x': " + " + ".join(f"{i}*x" for i in range(5000)), "x: 1", "0, 1/12497500")
    assert odectl.solve(long_sum, tol=1e-9)["x"][-1] == pytest.approx(math.e)
    lets = "let:\n" + "".join(f"  a{i}: a{i + 1} + x/2000\n" for i in range(2000))
    assert odectl.solve(problem("x': -a0", "x: 1", more=lets + "  a2000: 0"))["x"][-1] == pytest.approx(1 / math.e)
    with pytest.raises(odectl.ProblemError, match="circular"):
        problem("x': -a0", "x: 1", more=lets + "  a2000: a0")


PIECES = st.sampled_from(
    [
        *"xtk0129.,()[]{}+-*/^'<=:#&!|\"\n\t e_²−\0",
        "sin",
        "sum",
        "if",
        " for i in ",
        "..",
        "1e308",
        " and ",
        "np.",
        ": ",
    ]
)


@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.lists(PIECES, max_size=8).map("".join) | st.text(max_size=6))
def test_any_input_gives_a_problem_or_a_problem_error(at, cut, inserted):
    try:
        assert prepare(from_text(CLEAN[:at] + inserted + CLEAN[at + cut :], "p.yaml")).initial.size
    except odectl.ProblemError as error:
        assert str(error).startswith("p.yaml:")


@given(st.lists(PIECES, max_size=12).map("".join))
def test_any_expression_gives_a_number_or_a_problem_error(text):
    try:
        assert math.isfinite(constant(text, "flag"))
    except odectl.ProblemError as error:
        assert str(error).startswith("flag")
