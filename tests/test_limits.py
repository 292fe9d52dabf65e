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
        if x > -100 or "2*x" not in text:  # there both terms underflow, which is not mended
            assert value_and_slope(text, x) == pytest.approx(exactly(text, x), rel=1e-12, abs=1e-15)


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
