"""Delays, against the method of steps in exact arithmetic and against solutions that are known."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from conftest import problem, slow

import odectl
from odectl.integrate import past
from odectl.solver.integrator import integrator_for
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job


def by_steps(t, lag=1):
    """Of y' = -y(t - lag), with y = 1 up to t = 0."""
    t, lag = Fraction(t), Fraction(lag)
    return sum((-(t - (k - 1) * lag)) ** k / math.factorial(k) for k in range(int(t / lag) + 2))


def decay(span="0, 6", more=""):
    return problem("y': -y(t - lag)", "y: 1", span, f"parameters: {{lag: 1}}\n{more}")


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_long_and_short_lags(method):
    lagged = decay()
    for lag in ("1", "0.3", "0.02"):
        run = odectl.solve(lagged, method=method, set={"lag": lag}, tol=1e-11, every=0.75)
        assert run["y"] == pytest.approx([float(by_steps(t, lag)) for t in run.t], abs=1e-10)
        assert run.stats.ns < 150 and not run.stats.warnings
    assert odectl.solve(lagged, method=method, set={"lag": 0}).stats.final["y"] == pytest.approx(math.exp(-6), rel=1e-8)


def test_a_history_that_nothing_reads():
    assert "No delay reads the history (test.yaml:4" in problem("y': 1", "y: 1", more="history: {y: t}").warnings[0]


def test_kinks_are_stepped_to():
    run = odectl.solve(decay(), tol=1e-12)
    assert set(range(7)) <= set(run.t.tolist()) and run.stats.nrs < 8


@pytest.mark.parametrize(
    "equations, initial, span, more, right",
    [
        ("y': y(t/2)", "y: 1", "0, 3", "", sum(3**k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(30))),
        slow("y': y*y(log(y) + 0*t)/t", "y: 1", "1, 7", "", math.exp(7 / math.e)),
        slow("y': y(t - 1)", "y: 1", "0, 2.5", "history: {y: 0}", 2.625),
        slow("y': y(t - 2)", "y: 0", "0, 2", "history: {y: step(t + 0.5)}", 0.5),
        slow("y': y(t - 2)", "", "0, 2", "tables: {h: {x: [-2, -1, 0], y: [0, 2, 1]}}\nhistory: {y: h(t)}", 3.5),
        slow("y': -y(floor(t))/2", "y: 1", "0, 3.5", "", 0.75 / 8),
        slow("y'': y(t - pi) + y'(t - pi/2) - y", "", "0, 7", "history: {y: sin(t)}", math.sin(7)),
        slow("y': -1e6*(y(t - 1e-9) - cos(t - 1e-9)) - sin(t)", "", "0, 9", "history: {y: cos(t)}", math.cos(9)),
        slow("y': cos(t) + y(t - y^2) - sin(t - y^2)", "", "0, 7", "history: {y: sin(t)}", math.sin(7)),
        slow("y': y(t - 1)", "y: 0", "0, 3", "events: {kick: {at: 0.5, set: {y: 1}}}", 2.625),
    ],
)
def test_known_solutions(equations, initial, span, more, right):
    run = odectl.solve(problem(equations, initial, span, more))
    assert run.stats.final["y"] == pytest.approx(right, rel=3e-8) and run.stats.ns < 500 and not run.stats.warnings


@pytest.mark.slow
def test_a_family_with_a_lag_for_each():
    ring = problem("u[i]' for i in 1..900: -u[i](t - (1 + mod(i, 2))/2)", "u: 1", "0, 3")
    final = odectl.solve(ring, save="final").y[-1]
    assert final == pytest.approx([float(by_steps(3)), float(by_steps(3, "1/2"))] * 450, abs=1e-8)


@pytest.mark.slow
def test_columns_events_and_constraints_read_the_past():
    more = "events: {half: {when: y(t - 2) - 0.5}}\noutput: {every: 0.5, columns: {old: y(t - 3)}}"
    run = odectl.solve(decay(more=more))
    assert run["old"][6:] == pytest.approx(run["y"][:-6], abs=1e-9) and run.events["half"].t == pytest.approx([2.5])
    implicit = problem("y': z, z + z^3: -y(t - 1) - y(t - 1)^3", "y: 1", "0, 4", "guess: {z: 0}")
    assert odectl.solve(implicit).stats.final["y"] == pytest.approx(float(by_steps(4)), abs=1e-7)


@pytest.mark.slow
def test_sweeps_and_digits():
    found = odectl.sweep(decay(), vary={"lag": [0.5, 1, 2]}).final[:, 0]
    assert found == pytest.approx([float(by_steps(6, lag)) for lag in (0.5, 1, 2)], abs=1e-8)
    right = by_steps(6)
    with mpmath.workdps(40):
        assert (
            abs(mpmath.mpf(odectl.solve(decay(), digits=25).stats.final["y"]) * right.denominator - right.numerator)
            < 1e-21 * right.denominator
        )


def test_resume_keeps_the_past(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(decay().text)
    assert cli("solve", "p.yaml", "--until", 2.5, "--out", "r.h5").code == 0
    assert cli("resume", "r.h5", "--until", 6, "--format", "json").record["final"]["y"] == pytest.approx(
        float(by_steps(6)), abs=1e-8
    )


def pieces_kept(job):
    run = solve_job(job)
    with integrator_for(job) as integrator:
        return run, (len(integrator.state.tables.data) - integrator.past.base) // integrator.past.width


def test_memory_follows_the_lag_and_grows_with_it(monkeypatch):
    monkeypatch.setattr(past, "KEPT", 1)
    wave = problem(
        "y': cos(t) + (sin(t - lag) - y(t - lag))/lag", "", "0, 500", "parameters: {lag: 1}\nhistory: {y: sin(t)}"
    )
    rooms = []
    for lag in (1, 100):
        run, room = pieces_kept(prepare(wave, set={"lag": lag}, tol=1e-10))
        assert run.status == "ok" and run["y"] == pytest.approx(np.sin(run.t), abs=1e-7)
        rooms.append(room / run.stats.ns)
    assert rooms[0] < 0.3 < rooms[1]


@pytest.mark.parametrize(
    "rate, words",
    [
        ("y(2*t)", r"y\(t\*2\) lies in the future"),
        slow("-y(t - if(t < 40, 0.1, 30))/100 + sin(9*t)", "has been let go"),
    ],
)
def test_a_time_that_is_out_of_reach(rate, words, monkeypatch):
    monkeypatch.setattr(past, "KEPT", 1)
    with pytest.raises(odectl.SolveError, match=words):
        odectl.solve(problem(f"y': {rate}", "y: 1", "0, 50"))


@pytest.mark.parametrize(
    "rate, more, settings, words",
    [
        ("y(1 - y)", "", {}, r"2:17: y is not a function. For a product write y\*\("),
        ("y'(t - 1)", "", {}, "neutral|circular"),
        ("r(1 - t/10)", "let: {r: 2}", {}, r"For a product write r\*"),
        ("u(t - 1)", "parameters: {k: 1}\nlet: {u: k*t}\nevents: {e: {at: 1, set: {k: 2}}}", {}, "an event sets"),
        ("f(t - 1)", "let: {f: y^2}", {}, "f is no state"),
        ("y(t - 1)", "history: {y: y}", {}, "4:14: a history is a function of t"),
        ("y(t - 1)", "history: {z: 1}", {}, "z is not a state"),
        ("y(t - 1)", "parameters: {k: 1}\nhistory: {y: k}\nevents: {e: {at: 1, set: {k: 2}}}", {}, "an event sets"),
        ("y(t - 1)", "", {"until": -1}, "must run forward"),
        ("y(t - 1)", "", {"method": "taylor"}, "taylor cannot work with delays. Use dop853, radau or auto"),
    ],
)
def test_errors(rate, more, settings, words):
    with pytest.raises(odectl.ProblemError, match=words):
        prepare(problem(f"y': {rate}", "y: 1", more=more), **settings)


@pytest.mark.slow
def test_a_pulse_among_many_jumps_is_found_or_warned_of():
    more = "parameters: {gap: 1}\nevents: {tick: {every: gap, until: 3, set: {n: n + 1}}, on: {at: 4, set: {z: 1000}}, "
    pulse = problem("y': z(t - 5), z': 0, n': 0", "others: 0", "0, 10", more + "off: {at: 4.001, set: {z: 0}}}")
    assert odectl.solve(pulse, set={"gap": 0.001}).stats.final["y"] == pytest.approx(1)
    assert "too many jumps" in odectl.solve(pulse, set={"gap": 0.0003}).stats.warnings[0]


@pytest.mark.parametrize("method", ["auto", slow("radau")])
def test_a_smooth_pulse_is_not_stepped_over_when_a_lag_brings_it_back(method):
    more = "events: {echo: {when: x(t - 30) > 1.5}}"
    pulse = problem("x': -2e4*(t - 5)*exp(-1e4*(t - 5)^2), y': x(t - 70)", "x: 1, y: 0", "0, 100", more)
    for tol in (1e-5, 1e-9):
        run = odectl.solve(pulse, method=method, tol=tol)
        assert run.stats.final["y"] == pytest.approx(100 + math.sqrt(math.pi) / 100, rel=5 * tol)
        assert run.events["echo"].t == pytest.approx([35 - math.sqrt(math.log(2)) / 100], abs=100 * tol)
