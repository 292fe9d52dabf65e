"""Indexed graphs, against the same equations written out element by element by the test itself."""

import math

import numpy as np
import pytest
from conftest import dense_jacobian, problem
from scipy.integrate import solve_ivp

import odectl
from odectl.expr.derivatives import along_flow, directional
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import HELD, Graph, copied, ordered
from odectl.expr.jacobian import jacobian
from odectl.solver.preparation import prepare

N = 13
RANGE = range(1, N + 1)


def at(u, i):
    return u[i - 1] if 1 <= i <= N else 0.0


def running(u, i):
    return u[0] if i == 1 else running(u, i - 1) / 2 + u[i - 1]


# The right side of u[i]', the lets that it reads, and the same in Python
CASES = {
    "stencil": ("u[i-1] - 2*u[i] + u[i+1] + t", "", lambda t, u, i: at(u, i - 1) - 2 * u[i - 1] + at(u, i + 1) + t),
    "root at a wall": ("sqrt(u[i-1]) - u[i]^1.5", "", lambda t, u, i: math.sqrt(at(u, i - 1)) - u[i - 1] ** 1.5),
    "ring": ("u[mod(i, N) + 1]/i - u[i]*(-1)^i", "", lambda t, u, i: u[i % N] / i - u[i - 1] * (-1) ** i),
    "mean field": ("sum(u[j]^2 for j in 1..N)/N - u[i]", "", lambda t, u, i: sum(u**2) / N - u[i - 1]),
    "pairs": (
        "sum(sin(u[j] - u[i])*j for j in 1..N if j != i)/N^2",
        "",
        lambda t, u, i: sum(math.sin(u[j - 1] - u[i - 1]) * j for j in RANGE) / N**2,
    ),
    "empty sums": (
        "sum(u[j]*u[i-j] for j in 1..i-1)/N - u[i]",
        "",
        lambda t, u, i: sum(u[j - 1] * u[i - j - 1] for j in range(1, i)) / N - u[i - 1],
    ),
    "products": (
        "prod(cos(u[j]) for j in i..N-2) - u[i]",
        "",
        lambda t, u, i: math.prod(np.cos(u[i - 1 : N - 2])) - u[i - 1],
    ),
    "fluxes": (
        "F[i-1] - F[i]",
        "F[k] for k in 0..N+9: tanh(u[k] - u[k+1])",
        lambda t, u, i: math.tanh(at(u, i - 1) - u[i - 1]) - math.tanh(u[i - 1] - at(u, i + 1)),
    ),
    "recursion": ("-c[i]", "c[1]: u[1], c[k] for k in 2..N: c[k-1]/2 + u[k]", lambda t, u, i: -running(u, i)),
    "past an end": ("if(i < N - 1, u[i+2], 1) - u[i]", "", lambda t, u, i: (u[i + 1] if i < N - 1 else 1) - u[i - 1]),
    "half of the pairs": (
        "sum(1/r[i,j]^3 for j in 1..i-1) - sum(1/r[j,i]^3 for j in i+1..N)",
        "'r[a,b] for a in 1..N, b in 1..a-1': 'sqrt(9 + (u[a] - u[b])^2)'",
        lambda t, u, i: sum(np.sign(i - j) / (9 + (u[i - 1] - u[j - 1]) ** 2) ** 1.5 for j in RANGE),
    ),
    "kinks": (
        "max(u[i-1] - u[i], 0) - abs(u[i] - u[i+1])/4 + f(u[i], i)",
        "'f(a, k)': a/k^2",
        lambda t, u, i: max(at(u, i - 1) - u[i - 1], 0) - abs(u[i - 1] - at(u, i + 1)) / 4 + u[i - 1] / i**2,
    ),
}
START = 1.5 + np.sin(np.square(RANGE))


def case(name):
    right, lets, rate = CASES[name]
    more = f"parameters: {{N: {N}}}\nlet: {{u[0]: 0, u[N+1]: 0, {lets}}}"
    loaded = problem(f'u[i]\' for i in 1..N: "{right}"', "u[i] for i in 1..N: 1.5 + sin(i^2)", "0, 0.25", more)
    return loaded, lambda t, u: np.array([rate(t, u, i) for i in RANGE])


@pytest.fixture
def indexed(monkeypatch):
    """Nothing is small enough to be written out."""
    monkeypatch.setattr("odectl.expr.elements.LARGEST_WRITTEN_OUT", 0)


def slope(function, h=1e-3):
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)


@pytest.mark.parametrize("name", CASES)
def test_values_and_derivatives(name):
    loaded, f = case(name)
    rates, point = copied(loaded.model.dynamics.rates, Graph()), {"t": 0.3, "y": START, "p": [N]}
    assert evaluate(rates, point) == pytest.approx(f(0.3, START), rel=1e-13, abs=1e-14)
    second = slope(lambda h: f(0.3 + h, START + h * f(0.3, START)), 1e-4)
    assert evaluate(along_flow(rates, rates), point) == pytest.approx(second, rel=1e-8, abs=1e-10)
    columns = [slope(lambda h, e=e: f(0.3, START + h * e), 1e-4) for e in np.eye(N)]
    assert dense_jacobian(rates, point) == pytest.approx(np.array(columns).T, rel=1e-8, abs=1e-10)


def check_run(name, **settings):
    loaded, f = case(name)
    truth = solve_ivp(f, (0, 0.25), START, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert odectl.solve(loaded, tol=1e-10, estimate=False, **settings).y[-1] == pytest.approx(truth, abs=2e-8)


@pytest.mark.parametrize("name", CASES)
def test_written_out(name):
    check_run(name, method="gauss-radau", digits=20)


@pytest.mark.parametrize(("name", "method"), list(zip(CASES, ["nordsieck6", "taylor", "radau"] * 4, strict=True)))
def test_as_loops(name, method, indexed):
    check_run(name, method=method)


@pytest.mark.parametrize(
    ("name", "method"), [("recursion", "taylor"), ("half of the pairs", "radau"), ("kinks", "dop853")]
)
def test_from_a_tape(name, method, indexed, monkeypatch):
    monkeypatch.setattr("odectl.backend.program.LARGEST_STRAIGHT", 0)
    check_run(name, method=method)


def test_the_graph_follows_the_text_and_not_the_number_of_states():
    def nodes(n):
        rates = copied(prepare("brusselator_1d", set={"N": n}).model.dynamics.rates, Graph())
        return len(ordered([*rates, *along_flow(rates, rates), jacobian(rates).slopes]))

    assert nodes(100) == nodes(100_000) < 200


def test_a_sum_that_ignores_the_outer_loop_is_made_once():
    loaded = problem("u[i]' for i in 1..10^5: sum(u[j] for j in 1..10^5)/10^5 - 2*u[i]", "u[i] for i in 1..10^5: 1")
    assert odectl.solve(loaded, save="final").y[-1] == pytest.approx(np.full(10**5, 1 / math.e))


def test_index_arithmetic_is_exact():
    lets = "let: {'w[k] for k in 1..70': k, 'p[2^k] for k in 0..59': k}"
    right = "w[if(i > 1, 60/(i - 1), 1)] + p[2^(10*i - 11 + (i == 1))] + (0.1*i == i/10) + floor(3^(20*i)/3^(20*i - 1))"
    loaded = problem(f'u[i]\' for i in 1..7: "{right}"', "u[i] for i in 1..7: 0", more=lets)
    expected = [(60 // (i - 1) if i > 1 else 1) + (10 * i - 11 + (i == 1)) + 1 + 3 for i in range(1, 8)]
    assert list(evaluate(loaded.model.dynamics.rates)) == expected


@pytest.mark.parametrize(
    ("equations", "more", "words"),
    [
        ("u[i]' for i in 1..99: u[i+1]", "", r"u\[100\] is not defined; there are u\[1\] to u\[99\]"),
        ("u[i]' for i in 1..99: u[i/2]", "", "whole number"),
        ("u[i]' for i in 1..99: 0, u[50]': 1", "", r"duplicate: u\[50\]' is given twice"),
        ("u[floor(i/2)]' for i in 2..199: 0", "", r"duplicate: u\[1\]' is given twice"),
        ("u[i]' for i in 1..100: 0", "", r"missing initial value for u\[100\]"),
        ("u[i]' for i in 1..99: c[i]", "let:\n  c[k] for k in 1..99: c[mod(k, 99) + 1]", "circular"),
        ("u[i]' for i in 1..99: k[i]", "parameters:\n  k[i] for i in 1..99: 1/(i - 40)", r"parameter k\[40\]"),
    ],
)
def test_an_error_names_the_element(equations, more, words):
    with pytest.raises(odectl.ProblemError, match=words):
        problem(equations, "u[i] for i in 1..99: 0", more=more)


def test_a_failure_names_the_element(indexed):
    loaded = problem(
        "u[i]' for i in 1..50: -sqrt(u[i] - k[i])",
        "u[i] for i in 1..50: 1",
        more="parameters:\n  k[i] for i in 1..50: i/37",
    )
    with pytest.raises(odectl.SolveError, match=r"in u\[38\]', sqrt\(u\[38\] - k\[38\]\) is not a number"):
        odectl.solve(loaded, method="dop853")


def test_one_surface_is_one_switch_however_it_is_written(indexed):
    """Dry friction between neighbours, which stick together one after another and keep their momentum."""
    friction = "if(i > 1, sign(v[i-1] - v[i]), 0) - if(i < 3, sign(v[i] - v[i+1]), 0)"
    run = odectl.solve(
        problem(f'v[i]\' for i in 1..3: "{friction} + (i == 1)/10"', "v: [3, 1, 0]", "0, 5"), method="dop853"
    )
    assert run.y[-1] == pytest.approx([1.5] * 3, abs=1e-9)


def test_families_in_events_invariants_columns_and_bounds(indexed):
    more = """
parameters:
  k[i] for i in 1..40: i/40
let: {}
events:
  refill:
    at: 0.5
    set:
      u[i] for i in 1..20: 1
      k[i] for i in 21..40: 0
invariants:
  v[i] for i in 1..40: v[i] - v[i]
output:
  points: 3
  columns:
    c[i] for i in 1..40: k[i]*u[i]
solver:
  nonnegative: v[i] for i in 1..20
"""
    loaded = problem(
        "u[i]' for i in 1..40: -k[i]*u[i], v[i]' for i in 1..40: -1",
        "u[i] for i in 1..40: 1, v[i] for i in 1..40: 0.3",
        more=more,
    )
    run, k = odectl.solve(loaded, method="dop853"), np.arange(1, 41) / 40
    assert run.y[-1] == pytest.approx([*np.exp(-k / 2), *[0] * 20, *[-0.7] * 20], abs=1e-8)
    assert run.columns[-1] == pytest.approx(k * np.exp(-k / 2) * (k <= 0.5), abs=1e-8)


def test_a_derivative_by_a_parameter():
    rates = copied(problem("y': -2*k*y", "y: 3", more="parameters: {k: 5}").model.dynamics.rates, graph := Graph())
    assert evaluate(directional(rates, HELD, lambda _: graph.one), {"y": [3], "p": [5]}) == [-6]


@pytest.mark.parametrize("method", ["taylor", "radau", "nordsieck6"])
@pytest.mark.parametrize("powers", ["0, 1, 2, 3, 7", "0, 2, 5, -2, 1.5"])
def test_whole_powers_that_differ_by_element_are_smooth_through_zero(powers, method, indexed):
    """The first three bases cross zero, on the end of a step."""
    exponents = np.array([float(x) for x in powers.split(",")])
    more = f"parameters: {{start: [-0.5, -0.5, -0.5, 1, 1]}}\nlet: {{p: [{powers}]}}"
    equations = "x[i]' for i in 1..5: 1, s[i]' for i in 1..5: x[i]^p[i]"
    loaded = problem(equations, "x[i] for i in 1..5: start[i], s[i] for i in 1..5: 0", more=more)
    start = np.array([-0.5, -0.5, -0.5, 1, 1])
    run = odectl.solve(loaded, method=method, step=1 / 128)
    area = ((start + 1) ** (exponents + 1) - start ** (exponents + 1)) / (exponents + 1)
    assert run.y[-1, 5:] == pytest.approx(area, rel=1e-9, abs=1e-12) and list(run.stats.methods) == [method]
