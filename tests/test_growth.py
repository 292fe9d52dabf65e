"""Long implicit steps do not damp what should grow."""

import math

import numpy as np
import pytest
from conftest import problem

import odectl
from odectl.arithmetic import DOUBLES
from odectl.linear.bounds import Bounds
from odectl.linear.hessenberg import Hessenberg
from odectl.linear.lu import Factors
from odectl.linear.matrix import Matrix, Pattern
from odectl.linear.numbers import Reals
from odectl.readers.loading import from_text

# The square of the distance from (2, 2) is logistic, with the rate 2*mu
FOCUS = problem(
    "x': g*(x - 2) - 3*(y - 2), y': g*(y - 2) + 3*(x - 2), z': 1e7*(square - z)",
    "x: 2 + 2^-36, y: 2, z: 0",
    "0, 400",
    "parameters: {mu: 0.2, drift: 0}\nlet: {square: (x - 2)^2 + (y - 2)^2, g: mu + drift*t - square}",
)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 16])
def test_eigenvalues_against_lapack(n):
    random, found = np.random.default_rng(n), Hessenberg(DOUBLES, n)
    for matrix in (np.triu(random.normal(size=(n, n)), -1), np.roll(np.eye(n), 1, axis=0)):
        found.solve(matrix, n)
        apart = abs((found.real + 1j * found.imaginary)[:, None] - np.linalg.eigvals(matrix))
        assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-8


@pytest.mark.optimised
def test_a_spiral_grows_from_below_the_tolerance():
    run = odectl.solve(FOCUS, tol=1e-7, at=[120, 400], estimate=False)
    assert run["z"] == pytest.approx([0.2 / (1 + 0.2 * 2**72 * math.exp(-48)), 0.2], rel=1e-2)
    assert "radau" in run.stats.methods and not run.stats.warnings


def test_a_drift_through_a_hopf_point_is_warned_of():
    stats = odectl.solve(FOCUS, tol=1e-7, set={"mu": -0.3, "drift": 0.002}, estimate=False).stats
    assert "unstable" in stats.warnings[0]


@pytest.mark.parametrize("settings", [{"method": "radau", "step": 40}, {"method": "scipy-radau", "tol": 1e-7}])
def test_steps_that_cannot_be_shortened_are_warned_of(settings):
    run = odectl.solve(FOCUS, estimate=False, **settings)
    assert run["z"][-1] < 1e-6 and "unstable" in run.stats.warnings[0]  # it should have reached 0.2
    assert not odectl.solve(FOCUS, set={"mu": -0.01}, estimate=False, **settings).stats.warnings


def test_a_sweep_says_which_members_are_in_doubt():
    found = odectl.sweep(FOCUS, {"mu": [-1, 0.2, -2, 0.3]}, method="radau", step=40, jobs=1, out="doubts.h5")
    assert [bool(record["warnings"]) for record in odectl.read("doubts.h5").records()] == [False, True, False, True]
    warning, of_the_estimate = found.stats.warnings
    assert "2 of the 4 members whose error was estimated" in of_the_estimate
    assert warning.startswith("2 of 4 members") and "member 1 (mu = 0.2)" in warning and "unstable" in warning


def test_a_stable_focus_keeps_its_long_steps():
    stats = odectl.solve(FOCUS, tol=1e-7, set={"mu": -0.01}, estimate=False).stats
    assert stats.ns < 60 and not stats.warnings


def test_an_absent_species_does_not_hold_the_steps_back():
    absent = problem("n': 1e4*n*(1 - n), z': 1e6*(1 + n - z)", "n: 0, z: 0", "0, 1e3")
    stats = odectl.solve(absent, tol=1e-7, method="radau").stats
    assert stats.ns < 100 and stats.final["n"] == 0 and not stats.warnings
    seeded = odectl.solve(absent, tol=1e-7, method="radau", set={"n": 1e-40}, estimate=False).stats
    assert seeded.final["n"] == pytest.approx(1)


def test_a_large_system_leaves_its_unstable_state():
    text = """
span: [0, 300]
let: {'u[0]': 'u[1]', 'u[61]': 'u[60]'}
equations:
  u[i]' for i in 1..60: 1e4*(u[i-1] - 2*u[i] + u[i+1]) + (u[i] - 1)*(2 - u[i])/2
initial:
  u[i] for i in 1..60: 1 + 1e-12*(1 + sin(i))
"""
    assert odectl.solve(from_text(text, "rod"), method="radau", tol=1e-6, estimate=False).y[-1] == pytest.approx(
        2, abs=1e-5
    )


ROD_AT_A_FOCUS = """
span: [0, 400]
parameters: {mu: 0.3, drift: 0, w: 3}
let: {'u[0]': x, 'u[401]': 1, g: mu + drift*t - (x - 2)^2 - (y - 2)^2}
equations:
  x': g*(x - 2) - w*(y - 2)
  y': g*(y - 2) + w*(x - 2)
  u[i]' for i in 1..400: 1e3*(u[i-1] - 2*u[i] + u[i+1])
initial:
  x: 2 + 2^-36
  y: 2
  u[i] for i in 1..400: 2 - i/401
"""


@pytest.mark.optimised
@pytest.mark.parametrize(("mu", "drift", "w"), [(0.3, 0, 3), (0.3, 0, 20), (-0.1, 0.002, 3), (-0.1, 0.002, 20)])
def test_a_fast_swing_is_found_among_the_modes_of_diffusion(mu, drift, w):
    """It ends on a circle whose squared radius is the rate of growth."""
    settings = {"method": "radau", "tol": 1e-7, "save": "final", "estimate": False}
    rod = from_text(ROD_AT_A_FOCUS, "rod")
    stats = odectl.solve(rod, set={"mu": mu, "drift": drift, "w": w}, **settings).stats
    assert (stats.final["x"] - 2) ** 2 + (stats.final["y"] - 2) ** 2 == pytest.approx(mu + 400 * drift, rel=0.01)
    assert not drift or "unstable" in stats.warnings[0]
    stable = odectl.solve(rod, set={"mu": -0.01, "w": w}, **settings).stats
    assert stable.ns < 60 and not stable.warnings


def random_matrices(direction, damping=0):
    """The bounds of each, and by LAPACK the largest |λ| of its growing modes."""
    random = np.random.default_rng(5)
    for _ in range(200):
        dense = random.normal(size=(6, 6)) * (random.random((6, 6)) < 0.4) * 10 ** random.uniform(-1, 1, (6, 6))
        dense -= direction * damping * np.diag(random.random(6) ** 2)
        scales = 10 ** random.uniform(-damping, damping, 6)
        dense *= scales[:, None] / scales
        matrix = Matrix(Pattern(6, *dense.nonzero()), DOUBLES)
        matrix.values[:-1] = dense[dense.nonzero()]
        modes = np.linalg.eigvals(direction * dense)
        yield Bounds(Factors(matrix, Reals(), DOUBLES), DOUBLES), abs(modes[modes.real > 1e-6]).max(initial=0)


@pytest.mark.parametrize("direction", [1, -1])
def test_no_growing_mode_is_faster_than_the_bound(direction):
    is_tight = []
    for bounds, fastest in random_matrices(direction):
        bound = bounds.fastest_growing(direction)
        assert fastest <= bound * (1 + 1e-9)
        is_tight.append(bound < 10 * fastest)
    assert np.mean(is_tight) > 0.5


@pytest.mark.parametrize("direction", [1, -1])
def test_only_modes_that_are_absent_are_ruled_out_whatever_the_units(direction):
    shift, is_tight = np.array([3.6]), []
    for bounds, fastest in random_matrices(direction, damping=4):
        before = bounds.matrix.values.copy()
        for share in (0.999, 0.5, 1e-3) if fastest else ():
            assert not bounds.rules_out(share * fastest, direction, shift)
        is_tight.append(bounds.rules_out(max(3 * fastest, 1), direction, shift))
        assert (bounds.matrix.values == before).all()
    assert np.mean(is_tight) > 0.5


@pytest.mark.parametrize("tol", [1e-10, 3e-11])
def test_a_mode_that_an_event_lets_loose_is_followed_at_once(tol):
    kicked = problem(
        "x': g*(x - 2) - 3*(y - 2), y': g*(y - 2) + 3*(x - 2), z': 1e7*(square - z)",
        "x: 2.1, y: 2, z: 0",
        "0, 400",
        "parameters: {mu: -1}\nlet: {square: (x - 2)^2 + (y - 2)^2, g: mu - square}\n"
        "events: {kick: {at: [100], set: {mu: 0.2, x: 2 + 2^-30, y: 2}}}",
    )
    run = odectl.solve(kicked, method="radau", tol=tol, at=[200], estimate=False)
    assert run["z"][0] == pytest.approx(0.2 / (1 + 0.2 * 2**60 * math.exp(-40)), rel=1e-4)


def test_a_mode_at_the_end_of_a_rejected_step_alone_is_no_alarm():
    """The network is stable all along, but a long step overshoots to where it is not."""
    network = problem(
        "a': 8.92e5*b*f - 121.0162*a - 15.9*c*a + 0.00159*e,"
        "b': 0.0239*e - 8.92e5*b*f + 0.0162*a + 0.00136*d - 5.77e6*b*d,"
        "c': 1.17e6*e*e - 15.9*c*a + 5.77e6*b*d,"
        "d': 121*a + 31.8*c*a - 0.00136*d - 5.77e6*b*d,"
        "e': 8.92e5*b*f - 2.34e6*e*e + 5.77e6*b*d - 2.17549*e,"
        "f': 1.17e6*e*e - 8.92e5*b*f + 2.15*e",
        "a: 1, b: 0, c: 0, d: 0.001, e: 0.946, f: 0",
        "0, 1",
    )
    run, peer = odectl.solve(network, method="radau", tol=1e-4), odectl.solve(network, method="scipy-lsoda", tol=1e-11)
    assert run.y[-1] == pytest.approx(peer.y[-1], abs=1e-4) and not run.stats.warnings


def test_a_mode_off_the_solution_holds_the_steps_back_only_for_a_while():
    network = problem(
        "a': 2.6e7*f*c + 36*f*c - 11000*a + 350*d + 21*f*b, b': 2.6e7*f*c - 1.1e5*a*b - 21*f*b,"
        "c': 1.7*f - 2.6e7*f*c - 18*f*c, d': 11000*a - 350*d, f': 1.1e5*a*b - 1.7*f - 2.6e7*f*c - 18*f*c",
        "a: 1, b: 0.001, c: 0, d: 0.3, f: 0",
        "0, 10",
    )
    for tol in np.arange(10, 100) / 1e4:
        assert odectl.solve(network, method="radau", tol=tol, estimate=False).stats.ns < 5000


@pytest.mark.parametrize("ring", [3, 20])
def test_a_mode_that_is_too_fast_to_show_at_the_step(ring):
    """From s = 4 on, u grows at once from next to nothing to 1."""
    rates = [f"x{i}': x{(i + 1) % ring} - x{i}" for i in range(ring)]
    lit = problem(
        ", ".join([*rates, "s': 1", "u': 1e10*((s - 4)*u*(1 - u) + 1e-30)"]),
        ", ".join([*(f"x{i}: {i}" for i in range(ring)), "s: 0", "u: 0"]),
        "0, 10",
    )
    assert odectl.solve(lit, method="radau", tol=1e-6, estimate=False)["u"][-1] == pytest.approx(1)
