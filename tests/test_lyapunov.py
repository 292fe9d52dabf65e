"""`lyapunov`, against eigenvalues, Floquet's multipliers, maps and published spectra."""

import numpy as np
import pytest
from conftest import problem
from pytest import approx

import odectl
from odectl import ProblemError


def holds(found, truth, most):
    """The truth lies within the uncertainty, which is no wider than this."""
    assert (abs(found.exponents - truth) <= found.uncertainty).all() and (found.uncertainty < most).all()


def lorenz(x=1):
    return problem("x': 10*(y - x), y': x*(28 - z) - y, z': x*y - 8/3*z", f"x: {x}, y: 1, z: 1", "0, 2000")


def test_lorenz():
    found = odectl.lyapunov(lorenz())
    holds(found, [0.9056, 0, -14.5723], 0.04)
    assert found.exponents.sum() == approx(-41 / 3, abs=1e-5) and found.dimension == approx(2.062, abs=0.003)
    first = odectl.lyapunov(lorenz(), count=1)
    holds(first, [0.9056], 0.04)
    assert not found.warnings and first.dimension is None and "--count" in first.warnings[0]


def test_the_uncertainty_of_short_runs_is_honest():
    model = lorenz()
    runs = [odectl.lyapunov(model, until=300, set={"x": 1 + k / 7}) for k in range(12)]
    misses = np.array([abs(x.exponents[0] - 0.9056) / x.uncertainty[0] for x in runs])
    assert (misses < 1).sum() >= 11 and misses.max() > 0.1


def test_a_node_whose_states_differ_in_size_and_are_not_coupled():
    found = odectl.lyapunov(problem("a': -3*a, b': -b/2, c': 1e9 - c", "a: 1e-9, b: 0, c: 1", "0, 400"))
    holds(found, [-0.5, -1, -3], 1e-4)
    assert found.dimension == 0


def test_a_cycle():
    found = odectl.lyapunov(problem("x': x - y - x*(x^2 + y^2), y': x + y - y*(x^2 + y^2)", "x: 0.1, y: 0", "0, 300"))
    holds(found, [0, -2], 0.01)
    assert found.dimension == 1


def test_a_map_at_fixed_times():
    events = "events: {turn: {every: 1, set: {x: 1 - 1.4*x^2 + y, y: 0.3*x}}}"
    holds(odectl.lyapunov(problem("x': 0, y': 0", "x: 0.1, y: 0", "0, 20000", events)), [0.41922, -1.62319], 0.02)


def test_impacts_whose_times_move():
    """Without the jump of the tangents at each impact, neither would be zero."""
    events = "events: {hit: {when: x, direction: down, set: {x': -x'/2 + 1}}}"
    found = odectl.lyapunov(problem("x'': -1", "x: 1, x': 0", "0, 4000", events))
    holds(found, [0, np.log(0.5) / 4], 0.005)


def test_a_switch():
    """A relay that closes a cycle: the field jumps, and the exponent along the flow is still zero."""
    found = odectl.lyapunov(problem("x'': -x - x'/2 + sign(x')", "x: 1, x': 0.5", "0, 3000"))
    holds(found, [0, -1 / 4], 0.005)


def test_a_reset_that_merges_solutions():
    events = "events: {spike: {when: v > 1, set: {v: 0, w: 0}}}"
    found = odectl.lyapunov(problem("v': 2 - v - w, w': v/10", "v: 0, w: 0", "0, 1000", events))
    assert abs(found.exponents[0]) <= found.uncertainty[0] < 0.01 and found.exponents[1] == -np.inf
    assert "minus infinity" in found.warnings[0] and found.dimension == 1


def test_a_transient_is_warned_of():
    found = odectl.lyapunov(problem("x': -(1 + 1/(1 + t/100))*x", "x: 1", "0, 300"))
    assert "has not settled" in found.warnings[0]


@pytest.mark.parametrize(
    ("more", "keywords", "message"),
    [
        ("parameters: {p: 1}\nevents: {e: {when: x > 2, set: {p: x}}}", {}, "in the parameter p"),
        ("events: {e: {when: x > 2, delay: 1, set: {x: 0}}}", {}, "next firing"),
        ("", {"skip": 1}, "below the span's length"),
        ("", {"count": 2}, "from 1 to 1"),
        ("", {"every": 1}, "unknown keyword"),
    ],
)
def test_refusals(more, keywords, message):
    with pytest.raises(ProblemError, match=message):
        odectl.lyapunov(problem("x': 1", "x: 0", more=more), **keywords)


def test_the_command(cli, drawn):
    with open("l.yaml", "w") as file:
        file.write(lorenz().text)
    record = cli("lyapunov", "l.yaml", "--until", 500, "-o", "l.h5", "--plot", "l.png", "--format", "json").record
    assert [axes.lines[0].get_ydata()[-1] for axes in drawn[0]] == record["exponents"]
    assert cli("show", "l.h5", "--format", "json").record == record and "dimension" in cli("show", "l.h5").out
    assert odectl.read("l.h5").exponents.tolist() == record["exponents"]
