"""An answer, its events and its warnings do not depend on units, spelling, order or company."""

import math
import random

import numpy as np
import pytest
from conftest import problem

import odectl
from odectl.readers.loading import from_text

# A mass behind a thin barrier drives a decay chain. kx, ka, kb and kt are units.
RATES = {
    "x": "kx*v/kt",
    "v": "(-X + 2e3*(X - 0.5)*exp(-1e6*{square}))/kt",
    "a": "ka*(X^2 - 30*A^2)/kt",
    "b": "kb*(A - B)/kt",
}
SQUARES = ["(X - 0.5)^2", "(X - 0.5)*(X - 0.5)", "gap"]


def chain(square, order="xvab", company=""):
    rates = {name: RATES[name].format(square=square) for name in order} | ({"c": company} if company else {})
    initial = {"x": "kx", "v": 0, "a": 0, "b": 0, "c": "kc"}
    return odectl.load(
        {
            "span": [0, "7*kt"],
            "parameters": dict.fromkeys(("kx", "ka", "kb", "kt", *(["kc"] if company else [])), 1),
            "let": {"X": "x/kx", "A": "a/ka", "B": "b/kb", "gap": "(0.5 - X)^2"},
            "equations": {f"{name}'": rate for name, rate in rates.items()},
            "initial": {name: initial[name] for name in rates},
            "events": {"half": {"when": "B - 0.05", "direction": "up"}, "never": {"when": "X < 2"}},
        }
    )


def in_units(loaded, method, **units):
    run = odectl.solve(loaded, method=method, set=units, estimate=True)
    assert run.stats.trusted_digits >= 5 and len(run.stats.warnings) == 1 and "never" in run.stats.warnings[0]
    final = [run[name][-1] / units.get(f"k{name}", 1) for name in "xvab"]
    return [*final, *run.events["half"].t / units.get("kt", 1)]


@pytest.fixture(scope="module")
def truth():
    from scipy.integrate import solve_ivp

    def f(t, y):
        x, v, a, b = y
        return [v, -x + 2e3 * (x - 0.5) * math.exp(-1e6 * (x - 0.5) ** 2), x * x - 30 * a * a, a - b]

    found = solve_ivp(
        f, (0, 7), [1, 0, 0, 0], "DOP853", rtol=1e-11, atol=1e-13, max_step=2e-3, events=lambda t, y: y[3] - 0.05
    )
    return [*found.y[:, -1], *found.t_events[0]]


@pytest.mark.parametrize("method", ["auto", "dop853", "radau"])
def test_units_do_not_matter(method, truth):
    draw, loaded = random.Random(method), chain(SQUARES[0])
    for _ in range(8):
        units = {name: 10.0 ** draw.choice([-12, 0, 12]) for name in ("kx", "ka", "kb", "kt")}
        assert in_units(loaded, method, **units) == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(("square", "order"), [(SQUARES[1], "bvxa"), (SQUARES[2], "abvx")])
def test_spelling_order_and_company_do_not_matter(square, order, truth):
    loaded = chain(square, order, company="(3*kc - c)/kt")
    for size in (1e-12, 1, 1e12):
        assert in_units(loaded, "auto", kc=size) == pytest.approx(truth, abs=1e-6)


RINGING = problem("q'': -1e6*q, T': 300 - T", "q: 1e-18, q': 0, T: 350", "0, 0.1")


def test_a_small_state_beside_a_large_one():
    stats = odectl.solve(RINGING).stats
    assert stats.final["q"] == pytest.approx(1e-18 * math.cos(100), rel=1e-7, abs=0)
    assert stats.own_scale and stats.trusted_digits >= 7 and not stats.warnings
    lanes = odectl.sweep(RINGING, {"q": [1e-18, 1e-24, 1e6]}, method="taylor", jobs=1)
    assert lanes["q"] == pytest.approx(lanes.varied[:, 0] * math.cos(100), rel=1e-7, abs=0)


def test_a_given_atol_is_obeyed_and_its_price_is_told():
    stats = odectl.solve(RINGING, tol=1e-6).stats
    assert not stats.own_scale and stats.trusted_digits == 0 and "No digit of the final q" in stats.warnings[0]
    assert odectl.solve(RINGING, tol=1e-6, own_scale=["q", "q'"]).stats.trusted_digits >= 4


def test_the_settings_of_a_run_with_its_own_scales_repeat_it():
    run = odectl.solve(RINGING, atol={"T": 1e-3})
    assert odectl.solve(RINGING, **run.settings).y.tolist() == run.y.tolist()


@pytest.mark.parametrize("settings", [{}, {"tol": 1e-6}])
def test_a_positive_state_does_not_run_away(settings):
    run = odectl.solve(problem("a': -1e12*a^2", "a: 1", "0, 1e6"), **settings)
    assert run["a"][-1] == pytest.approx(1e-18, rel=1e-6, abs=settings.get("tol", 0))


def test_a_state_that_is_only_rounding_neither_crawls_nor_warns():
    run = odectl.solve(problem("x': 1 - exp(x), z': sin(t)^2 + cos(t)^2 - 1", "x: 1, z: 0", "0, 60"), method="dop853")
    assert run.stats.ns < 500 and not run.stats.warnings and abs(run.y[-1]).max() < 1e-12


def test_states_that_are_filled_are_healthy():
    text = """
span: [0, 0.01]
let: {'u[0]': 1, 'u[41]': 0}
equations:
  u[i]' for i in 1..40: 1600*(u[i-1] - 2*u[i] + u[i+1])
initial:
  u[i] for i in 1..40: 1e-14*i
"""
    for settings in ({}, {"tol": 1e-7}):
        run = odectl.solve(from_text(text, "rod"), method="dop853", estimate=True, **settings)
        assert not run.stats.warnings and run.stats.trusted_digits >= 5 and run.stats.ns < 200


def test_a_tiny_unit_of_time_for_an_implicit_method():
    run = odectl.solve(problem("y': -1e170*y", "y: 1", "0, 2e-170"), method="radau", step=1e-171, estimate=False)
    assert run["y"][-1] == pytest.approx(np.exp(-2), rel=1e-7)


@pytest.mark.parametrize("method", ["taylor", "dop853", "radau"])
def test_what_has_decayed_through_zero_keeps_its_digits(method):
    omega = math.sqrt(3) / 2
    ringing = math.exp(-40) * (math.cos(80 * omega) + math.sin(80 * omega) / (2 * omega))
    run = odectl.solve(problem("x'': -x - x'", "x: 1, x': 0", "0, 80"), method=method)
    assert run["x"][-1] == pytest.approx(ringing, rel=1e-5, abs=0)
    assert abs(run["x"][-1] / ringing - 1) < 10.0 ** (2 - run.stats.trusted_digits) and not run.stats.warnings
    creeping = odectl.solve(problem("y'': -y - 2*y'", "y: 1, y': -2", "0, 50"), method=method)
    assert creeping["y"][-1] == pytest.approx(-49 * math.exp(-50), rel=1e-5, abs=0)


def test_auto_finds_the_fastest_mode_behind_one_that_has_run_out():
    """A probe of w is tiny, so that w's slower mode at first outweighs that of x, which holds the steps back."""
    chain = problem(
        "x': 2e8*w - 7e8*x, w': 1e7*z*u - 3.7e8*w, z': 7e8*x - z, u': -1e6*z*u",
        "x: 0, w: 0.25, z: 1e-3, u: 1e-3",
        "0, 1",
    )
    stats, peer = odectl.solve(chain, tol=1e-4).stats, odectl.solve(chain, method="scipy-lsoda", tol=1e-11).stats
    assert stats.ns < 500 and stats.final["z"] == pytest.approx(peer.final["z"], abs=1e-4)


def test_auto_sees_stiffness_where_a_state_has_run_out():
    run = odectl.solve(problem("S': -S/(1e-9 + S), P': S/(1e-9 + S)", "S: 10, P: 0", "0, 100"), max_steps=5000)
    assert run["P"][-1] == pytest.approx(10, rel=1e-8) and "radau" in run.stats.methods


@pytest.mark.optimised
def test_a_state_that_an_event_makes_small():
    shrunk = problem("x'': -x", "x: 1, x': 0", "0, 20", "events: {it: {at: 10, set: {x: 1e-14, x': 0}}}")
    assert odectl.solve(shrunk)["x"][-1] == pytest.approx(1e-14 * math.cos(10), rel=1e-7, abs=0)


def test_auto_leaves_a_state_that_hovers_below_a_given_atol():
    run = odectl.solve(problem("S': -S/(1e-8 + S), P': S/(1e-8 + S)", "S: 1, P: 0", "0, 3"), tol=1e-6, max_steps=10**5)
    assert run["P"][-1] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "dop853"])
def test_a_state_whose_rate_is_noisy_has_no_more_digits_than_that_leaves(method):
    stats = odectl.solve(problem("x': cos(t), d': (x - 1e12)*d", "x: 1e12, d: 1e-3", "0, 10"), method=method).stats
    error = abs(stats.final["d"] / (1e-3 * math.exp(1 - math.cos(10))) - 1)
    assert error < 10.0 ** (1 - stats.trusted_digits) and error < 0.01


def test_members_of_a_sweep_that_are_lost_below_atol(cli):
    dipping = problem("y': (t - 100)*y/k", "y: a", "0, 200", "parameters: {k: 1, a: 1}")
    regrown, healthy = odectl.sweep(dipping, {"k": [50, 2000]}, tol=1e-8, jobs=1).records()
    assert "grew back" in regrown["warnings"][0] and not healthy["warnings"]
    odectl.sweep(dipping, {"a": [1, 1e-7]}, set={"k": 2000}, tol=1e-8, jobs=1).save("s.h5")
    assert "1 of 2 members are in doubt. Every state is as small as atol" in " ".join(cli("show", "s.h5").err.split())


@pytest.mark.parametrize("k", [3e7, 3e9])
def test_radau_sees_a_stiff_state_relax(k):
    """As x runs out, the last factors damp w far too much. w and p never rise above 1e-19."""
    relaxing = problem(
        "x': -60*x, w': 1e-20 - k*x*w - 100*w, p': k*x*w", "x: 0.3, w: 0, p: 0", "0, 2", f"parameters: {{k: {k}}}"
    )
    for tol in (1e-6, 1e-7, 1e-9, 1e-11):
        assert abs(odectl.solve(relaxing, method="radau", tol=tol, estimate=False).y[:, 1:]).max() < 10 * tol


def test_a_small_state_that_another_feeds_is_not_put_to_rest():
    fed = problem(
        "a': -a/100, b': 10*(1e4*a*a - b), c': 10*(1e4*b*b - c), p': 10*(c - 1e4*b*b), x'': 5*(1 - x^2)*x' - x",
        "a: 1e-4, b: 1e-4, c: 1e-4, p: 1, x: 2, x': 0",
        "0, 20",
    )
    run = odectl.solve(fed, method="dop853", tol=1e-4, estimate=False)
    assert run.stats.nrs and run["c"] + run["p"] == pytest.approx(1.0001, abs=1e-12)


def test_states_below_atol_keep_the_mass_that_flows_through_them():
    cycle = problem(
        "a': 6.34e8*b*b - 4.54e7*a + 2200*d, b': 33.1*d*c - 9.65e5*b*a - 6.34e8*b*b - 1.01e6*c*b,"
        "c': 4.54e7*a - 7.43e6*c + 9.65e5*b*a + 1.01e6*c*b, d': 7.43e6*c - 33.1*d*c - 2200*d",
        "a: 1, b: 0.001, c: 0, d: 0.001",
        "0, 100",
    )
    run = odectl.solve(cycle, method="radau", tol=1e-4, estimate=False, max_steps=2000)
    assert run.y.sum(axis=1) == pytest.approx(1.002, abs=1e-9)
