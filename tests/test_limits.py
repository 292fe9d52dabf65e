"""Expressions that have a finite limit where, as written, they have no value."""

import math

import mpmath
import numpy as np
import pytest
from conftest import dense_jacobian, problem

import odectl
from odectl.arithmetic import DOUBLES
from odectl.expr.evaluate import evaluate
from odectl.expr.limits import with_limits
from odectl.integrate.equations import working_rates

# With the point at which each is 0/0. k is 3.
REMOVABLE = {
    "x/(exp(x) - 1)": 0,
    "0.1*(x + 40)/(1 - exp(-0.1*x - 4))": -40,
    "1/(1 - exp((k - x)/k))*(x - k)": 3,
    "x*(2 - k*exp(-x/25))/(1 - exp(-x/25))": 0,
    "x/(exp(x/2) - exp(-x/2))": 0,
    "sin(k*x)/x": 0,
    "(1 - cos(x))/x^2": 0,
    "x/tanh(x)": 0,
    "log(x)/(x - 1)": 1,
    "(sqrt(1 + x) - 1)/x": 0,
    "(x^2 - 1)/(x - 1)": 1,
    "1/tanh(x) - 1/x": 0,
    "x/(x*(1 + x^12))": 0,
}
OVERFLOWING = [
    "1/(1 + exp(x))",
    "exp(x)/(1 + exp(x))",
    "log(1 + exp(x))",
    "log1p(exp(k*x))",
    "(exp(x) - exp(-x))/(exp(x) + exp(-x))",
    "x/cosh(x)^2",
    "log(cosh(x))",
    "1/(1 + 10^x)",
    "log(exp(x) + exp(2*x))",
    "x/(exp(x) - 1)",
]


def value_and_slope(text, x):
    dynamics = problem(f"x': {text}", "x: 1", more="parameters: {k: 3}").model.dynamics
    rates, _ = with_limits(working_rates(dynamics, DOUBLES), DOUBLES)
    point = {"t": 0.0, "y": np.array([float(x)]), "p": np.array([3.0])}
    return evaluate(rates, point)[0], dense_jacobian(rates, point)[0, 0]


def exactly(text, x):
    with mpmath.workdps(250):
        source = text.replace("^", "**").replace("0.1", "(mpf(1)/10)")
        f = lambda x: eval(source, vars(mpmath) | {"x": x, "k": 3})  # noqa: E731
        x, h = mpmath.mpf(x) + mpmath.mpf(10) ** -40, mpmath.mpf(10) ** -60
        return float(f(x)), float((f(x + h) - f(x - h)) / (2 * h))


@pytest.mark.parametrize(("text", "centre"), REMOVABLE.items())
def test_at_and_beside_zero_over_zero(text, centre):
    for offset in (0, 1e-15, -1e-9, 1e-5, -2e-3, 0.05, -0.4, 3):
        (value, slope), truth = value_and_slope(text, centre + offset), exactly(text, centre + offset)
        assert value == pytest.approx(truth[0], rel=1e-10, abs=1e-15) and slope == pytest.approx(truth[1], abs=1e-8)


@pytest.mark.parametrize("text", OVERFLOWING)
def test_far_beyond_overflow(text):
    for x in (-1e9, -2000, -60, 0.3, 49, 51, 2000, 1e5):
        if x < -100 and "2*x" in text:  # both terms underflow, and a run would fail
            assert value_and_slope(text, x)[0] == -math.inf
        else:
            assert value_and_slope(text, x) == pytest.approx(exactly(text, x), rel=1e-12, abs=1e-15)


def test_overflow_with_many_digits():
    run = odectl.solve(problem("y': exp(1e10*t)/(1 + exp(1e10*t))", "y: 0", "1, 2"), digits=20)
    assert run.y[-1] == pytest.approx([1], abs=1e-15)


def test_what_is_small_at_the_probe_is_not_taken_for_zero():
    assert math.isnan(value_and_slope("exp(-(x - 40)^2)/(exp(-(x - 40)^2) + exp(-(x - 41)^2))", 75)[0])
    gated = problem("x': x/(x + 1 - tanh(v + 40)), v': 0", "x: 0, v: -40")
    assert odectl.solve(gated, max_steps=100).y[-1].tolist() == [0, -40]


@pytest.mark.parametrize("method", ["taylor", "radau"])
def test_limits_in_parameters_alone(method):
    rates = "m': (1 - m)*0.1*(V + 40)/(1 - exp(-(V + 40)/10)), n': exp(-20*V)/(1 + exp(-20*V)), s': (1 - exp(-k*t))/k"
    clamped = problem(rates, "m: 0, n: 0, s: 0", "0, 2", "parameters: {V: -40, k: 0}")
    for k in (0, 1e-12, 1e-3, 2):
        area = float(mpmath.quad(lambda t: -mpmath.expm1(-k * t) / k if k else t, [0, 2]))  # noqa: B023
        run = odectl.solve(clamped, set={"k": k}, method=method)
        assert run.y[-1] == pytest.approx([1 - math.exp(-2), 2, area], rel=1e-8) and not run.stats.warnings


def test_a_sweep_across_a_limit_in_an_initial_value():
    resting = problem("m': 0", "m: (V + 40)/(1 - exp(-(V + 40)/10))", more="parameters: {V: -65}")
    assert odectl.sweep(resting, {"V": [-40, -40 + 1e-14]}, jobs=1)["m"] == pytest.approx([10, 10], rel=1e-13)


def test_a_pole_stays_one_and_so_does_the_edge_of_a_domain():
    assert value_and_slope("(x + 1)/(exp(x) - 1)", 0)[0] == math.inf
    assert math.isnan(value_and_slope("(sqrt(1 + x) - 1)/x", -2)[0])
    assert value_and_slope("k*x*log(2/x)", 0)[0] == 0


@pytest.mark.parametrize("settings", [{}, {"method": "radau"}, {"digits": 25, "tol": 1e-20}])
def test_through_zero_over_zero(settings):
    run = odectl.solve(problem("y': sin(t)/t, z': (t - 1)/(exp(t - 1) - 1)", "y: 0, z: 0", "0, 2"), **settings)
    assert run.y[-1] == pytest.approx(
        [float(mpmath.si(2)), 2 * float(mpmath.quad(lambda x: x / 2 / mpmath.tanh(x / 2), [0, 1]))], abs=1e-8
    )


@pytest.mark.optimised
def test_a_quotient_with_many_harmless_zeros():
    run = odectl.solve(problem("y': sin(2*t)/sin(t)", "y: 0", "0, 20"))
    assert run.y[-1] == pytest.approx([2 * math.sin(20)], abs=1e-8) and not run.stats.warnings


def test_a_zero_base_to_a_varying_power_beside_stiffness():
    run = odectl.solve(problem("c': -c^(2 + t), d': -d^1.5, p': 1e7*(1 + c + d^1.5 - p)", "c: 0, d: 0, p: 0", "0, 30"))
    assert run.y[-1] == pytest.approx([0, 0, 1], abs=1e-9) and run.stats.ns < 500


def test_the_cut_of_atan2_is_a_switch():
    run = odectl.solve(problem("a': atan2(sin(t), cos(t))^3", "a: 0", "0, 2*pi + 1"), tol=1e-10)
    assert run["a"][-1] == pytest.approx(1 / 4, abs=1e-8) and run.stats.nrs < 5


@pytest.mark.parametrize("rate", ["-cbrt(y)", "-sign(y)*abs(y)^(1/3)", "-y^(1/3)"])
@pytest.mark.parametrize("settings", [{}, {"method": "dop853", "tol": 1e-9}])
def test_a_solution_that_reaches_zero_stays_there(rate, settings):
    run = odectl.solve(problem(f"y': {rate}", "y: 1", "0, 100"), at=[1, 100], **settings)
    assert run["y"] == pytest.approx([3**-1.5, 0], abs=1e-8) and run.stats.ns < 2000


def test_a_constant_that_overflows_on_its_way():
    numbers = "parameters: {a: 1000, k: exp(a)/(1 + exp(a))}"
    assert odectl.solve(problem("y': k", "y: log(1 + exp(a))", "0, 1", numbers))["y"][-1] == pytest.approx(1001)
