"""Narrow features and kinks are found, however they are spelt, and wherever they lie."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
from conftest import problem

import odectl

ROOT_PI = math.sqrt(math.pi)
# Of s = (u - c)/w, with their integrals over all s
SHAPES = {
    "exp(-s^2)": ROOT_PI,
    "exp(-s*s)": ROOT_PI,
    "2^(-(u - c)*(u/w - c/w)/w)": math.sqrt(math.pi / math.log(2)),
    "1/exp(s^4)": math.gamma(1 / 4) / 2,
    "exp(400 - s^2)/exp(400)": ROOT_PI,
    "exp(-sqrt(s^2))": 2,
    "1/cosh(s)^2": 2,
    "1 - tanh(s)^2": 2,
    "exp(s)/(1 + exp(s))^2": 1,
    "tanh(s + 1) - tanh(s - 1)": 4,
    "erf(s + 2) + erf(2 - s)": 8,
    "1/(1 + exp(-s - 3))/(1 + exp(s - 3))": 6 / (1 - math.exp(-6)),
    "1/(1 + s^8)": math.pi / 4 / math.sin(math.pi / 8),
    "(1 + s^2)^-5.5": ROOT_PI * math.gamma(5) / math.gamma(5.5),
    "s^2*exp(-s^2)": ROOT_PI / 2,
    "max(0, 1 - s^2)^3": 32 / 35,
}
# A path for u from 0 to 10, its speed at u, and how often it passes
PATHS = {
    "time": ("", "", "u: t", "0, 10", lambda u: 1, 1),
    "drift": ("u': 2,", "u: 0,", "", "0, 5", lambda u: 2, 1),
    "throw": ("u'': -5,", "u: 0, u': 10,", "", "0, 4", lambda u: math.sqrt(100 - 10 * u), 2),
    "swing": ("u'': 5 - u,", "u: 0, u': 0,", "", "0, 3*pi", lambda u: math.sqrt(25 - (u - 5) ** 2), 3),
}


def feature(shape, path, argument="u - c"):
    equations, initial, let, span, _, _ = PATHS[path]
    more = f"parameters: {{c: 5, w: 1}}\nlet: {{s: ({argument})/w, {let}}}"
    return problem(f"{equations} y': ({shape})/w", f"{initial} y: 0", span, more)


def places(seed, count):
    draw = random.Random(seed)
    return [{"c": draw.uniform(0.5, 9), "w": 10 ** draw.uniform(-7, -3.5)} for _ in range(count)]


def area(shape, path, place):
    *_, speed, passes = PATHS[path]
    return passes * SHAPES[shape] / speed(place["c"])


CASES = [
    (shape, list(PATHS)[i % 4], ("auto", "dop853", "auto", "radau", "auto")[i % 5]) for i, shape in enumerate(SHAPES)
]


@pytest.mark.parametrize(("shape", "path", "method"), CASES)
def test_a_feature_anywhere(shape, path, method):
    loaded = feature(shape, path)
    for place in places(shape, 12):
        run = odectl.solve(loaded, set=place, method=method, tol=1e-9, estimate=False)
        assert run["y"][-1] == pytest.approx(area(shape, path, place), rel=1e-4) and not run.stats.warnings


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("1e6/(1 + (1e6*(exp(t) - 5))^6)", 2 * math.pi / 15),
        ("1e6/(1 + ((exp(t) - 5)/1e-6)^6)", 2 * math.pi / 15),
        ("1e6/(1 + (1e6*(2 - sinh(t)))^6)", 2 * math.pi / 3 / math.sqrt(5)),
        ("1e6*exp(-(1e6*(t*t - 4))^2)", ROOT_PI / 4),
        ("1e6*sin(t)/(t*(1 + (1e6*(t - 1.3))^4))", math.sin(1.3) / 1.3 * math.pi / math.sqrt(2)),
        ("1e6*sin(t)/(t + t*(1e6*(t - 1.3))^4)", math.sin(1.3) / 1.3 * math.pi / math.sqrt(2)),
    ],
)
def test_a_feature_behind_a_curved_argument_or_a_harmless_zero(rate, area):
    run = odectl.solve(problem(f"y': 1 + {rate}", "y: 0", "0, 3"), tol=1e-9, estimate=False)
    assert run["y"][-1] == pytest.approx(3 + area, abs=1e-5) and not run.stats.warnings


@pytest.mark.parametrize(
    ("shape", "path", "argument", "slope", "method", "c", "w"),
    [
        ("max(0, 1 - s^2)^3", "time", "u*u - c*c", 8, "taylor", 4, 1e-7),  # its guard is 1e16 a step away
        ("max(0, 1 - s^2)^3", "time", "u - c", 1, "gauss-radau", 5.9, 7e-5),  # and the held branch 1e27
        ("exp(-sqrt(s^2))", "throw", "u*u - c*c", 11.42, "taylor", 5.71, 1e-6),  # inside the first step
        ("exp(-s*s)", "swing", "exp(u/3) - exp(c/3)", math.exp(4.166 / 3) / 3, "taylor", 4.166, 7e-5),  # the second
    ],
)
def test_a_feature_that_the_ends_of_a_step_hide(shape, path, argument, slope, method, c, w):
    run = odectl.solve(feature(shape, path, argument), set={"c": c, "w": w}, method=method, tol=1e-9, estimate=False)
    assert run["y"][-1] == pytest.approx(area(shape, path, {"c": c}) / slope, rel=1e-4)


@pytest.mark.parametrize("square", ["2*(cosh(u - c) - 1)", "18*(1 - cos((u - c)/3))", "(u*u - 2*c*u + c*c)"])
def test_an_argument_that_comes_to_zero_and_goes_back_in_one_step(square):
    more = f"parameters: {{c: 2.8818, w: 3.1e-4}}\nlet: {{q: {square}/w^2}}"
    run = odectl.solve(problem("u': 40*t^3, y': 1/(1 + q^4)/w", "u: 0, y: 0", "0, 1", more), tol=1e-6, estimate=False)
    assert run["y"][-1] == pytest.approx(math.pi / 4 / math.sin(math.pi / 8) / (40 * 0.28818**0.75), rel=1e-3)


def test_features_in_the_lanes_of_a_sweep():
    centres = np.linspace(0.5, 9, 40)
    found = odectl.sweep(feature("exp(-s*s)", "throw"), {"c": centres, "w": [1e-6]}, method="taylor", tol=1e-9, jobs=1)
    assert found["y"] == pytest.approx([area("exp(-s*s)", "throw", {"c": c}) for c in centres], rel=1e-5)


@pytest.mark.parametrize("settings", [{"tol": 1e-9}, {"digits": 20, "tol": 1e-9}])
def test_a_feature_on_the_way_back(settings):
    run = odectl.solve(problem("y': 1e6*exp(-(1e6*(t - 3.3))^2)", "y: 0", "10, 0"), estimate=False, **settings)
    assert run["y"][-1] == pytest.approx(-ROOT_PI, rel=1e-6)


@pytest.mark.optimised
def test_any_number_of_walls():
    walls = "sum(exp(-((x - k)/1e-4)^2) for k in 1..40)"
    run = odectl.solve(problem(f"x': 1, y': {walls}/1e-4", "x: 0, y: 0", "0, 41"), tol=1e-9)
    assert run["y"][-1] == pytest.approx(40 * ROOT_PI, rel=1e-6)


def test_crests_of_high_powers_and_kinks_of_smooth_functions():
    equations = "a': sin(t)^40, b': cos(t)^2000, c': asin(sin(t))^2, d': hypot(t - 2, 0) - hypot(t - 2.001, 0)"
    run = odectl.solve(problem(equations, "a: 0, b: 0, c: 0, d: 0", "0, 4*pi"), tol=1e-10)
    mean = lambda n: math.comb(n, n // 2) / 2**n  # noqa: E731
    ramp = lambda c: (c**2 + (4 * math.pi - c) ** 2) / 2  # noqa: E731
    truth = [4 * math.pi * mean(40), 4 * math.pi * mean(2000), math.pi**3 / 3, ramp(2) - ramp(2.001)]
    assert run.y[-1] == pytest.approx(truth, abs=1e-7)


def test_a_bump_that_is_made_of_two_kinks():
    bump = feature("(1 - s^2 + sqrt((1 - s^2)^2))/2", "drift")
    for c in (0.7, 3.3, 8.1):
        assert odectl.solve(bump, set={"c": c, "w": 3e-3}, tol=1e-8)["y"][-1] == pytest.approx(2 / 3, rel=1e-4)


def test_a_feature_just_after_a_kick_from_rest():
    more = "parameters: {c: 1}\nevents: {kick: {at: 1000, set: {x': 1}}}"
    kicked = problem("x'': 0, y': exp(-((x - c)/1e-5)^2)/1e-5", "x: 0, x': 0, y: 0", "0, 1002", more)
    for c in (0.01, 0.3, 1, 1.7):
        assert odectl.solve(kicked, set={"c": c}, tol=1e-9)["y"][-1] == pytest.approx(ROOT_PI, rel=1e-5)


@pytest.mark.parametrize("settings", [{"method": "dop853", "step": 0.1}, {"hmin": 0.01}, {"set": {"w": 1e-17}}])
def test_what_cannot_be_followed_is_warned_of(settings):
    settings = {"set": {"c": 5.03, "w": 1e-6}, "tol": None if "step" in settings else 1e-9} | settings
    warnings = odectl.solve(feature("exp(-s^2)", "time"), estimate=False, **settings).stats.warnings
    assert len(warnings) == 1 and "exp(-s^2) may have a narrow feature" in warnings[0]


def test_a_warning_outlives_a_sweep_and_a_resumed_run(cli):
    text = "span: [0, 10]\nparameters: {w: 1e-6}\nequations: {y': exp(-((t - 5.03)/w)^2)}\ninitial: {y: 0}"
    Path("pulse.yaml").write_text(text + "\nevents: {low: {when: y < 100}}")
    fixed = ("--method", "dop853", "--step", 0.1, "--format", "json")
    first = cli("solve", "pulse.yaml", *fixed, "--no-estimate", "--out", "pulse.h5").record["warnings"]
    resumed = cli("resume", "pulse.h5", "--until", 20, "--format", "json").record["warnings"]
    assert len(first) == 2 and resumed[:2] == first
    swept = cli("sweep", "pulse.yaml", *fixed, "--vary", "w=5,1e-6", "--no-out", "--jobs", 1)
    assert [len(record["warnings"]) for record in swept.records] == [1, 2] and "narrow feature" in swept.err


def test_a_polynomial_problem_has_no_lookout():
    from odectl.integrate.equations import Equations
    from odectl.solver.preparation import prepare

    for name, has_one in (("lorenz", False), ("henon_heiles", False), ("harmonic", False), ("kepler", True)):
        job = prepare(name)
        assert bool(Equations.of(job.model.dynamics, job.settings).hazards) == has_one
