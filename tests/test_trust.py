"""Failures say why, doubtful runs warn, and healthy ones do not."""

import math

import numpy as np
import pytest
from conftest import ADAPTIVE, problem

import odectl
from odectl.readers.files import bundled


def failure(*args, **settings):
    with pytest.raises(odectl.SolveError) as caught:
        odectl.solve(*args, **settings)
    run = caught.value.partial
    assert run.status == "failed" and run.t[-1] == float(run.stats.t) and np.isfinite(run.y).all()
    return run.stats


def warnings(*args, **settings):
    return " ".join(odectl.solve(*args, **settings).stats.warnings)


@pytest.mark.parametrize("method", [*ADAPTIVE, "scipy-dop853"])
def test_a_blow_up(method):
    stats = failure(problem("calm': -calm, wild': wild^2", "calm: 1, wild: 0.5", "0, 5"), method=method)
    assert stats.t == pytest.approx(2, abs=1e-5) and "wild" in stats.message and "blows up" in stats.message


def test_a_blow_up_at_many_digits():
    assert float(failure(problem("y': y^2", "y: 0.5", "0, 5"), digits=25).t) == pytest.approx(2, abs=1e-15)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_leaving_the_domain_names_the_expression(method):
    stats = failure(problem("x': -1, y': log(x)", "x: 1, y: 0", "0, 5"), method=method)
    assert stats.t == pytest.approx(1, abs=1e-6) and "log(x)" in stats.message
    stats = failure(problem("y': y/t", "y: 0"), method=method)
    assert stats.t == 0 and "y/t is not a number" in stats.message and stats.points == 1


def test_other_failures():
    assert "max_steps = 20" in failure("kepler", max_steps=20).message
    assert "step.min" in failure("kepler", hmin=0.1).message
    assert "fixed step" in failure(problem("y': -1e3*y", "y: 1", "0, 100"), method="dop853", step=0.1).message
    assert "Shift the origin" in failure(problem("y': -1e9*y", "y: 1", "1e12, 1e12 + 1"), method="dop853").message
    assert "event bad" in failure(problem("y': 1", "y: 0", more="events: {bad: {at: 0.5, set: {y: log(-y)}}}")).message


@pytest.mark.optimised
def test_hopeless_runs_end_early():
    stats = failure("rober", method="dop853", save="final")
    assert "stiff" in stats.message and "radau" in stats.message and stats.ns < 2e7
    assert "switch at x = 0" in failure(problem("x'': -sign(x) - x'", "x: 1, x': 0", "0, 200"), save="final").message


def test_doubtful_runs_warn():
    assert "stiff" in warnings("hires", method="dop853")
    assert "No digit" in warnings("lorenz")
    assert "invariant wrong drifted" in warnings(
        problem("x'': -x", "x: 1, x': 0", more="invariants: {wrong: x^2 + 1.001*x'^2}")
    )
    assert "energy" in warnings("kepler", method="dop853", tol=1e-3, until="100*pi")
    assert "as small as atol" in warnings(problem("x'': -x", "x: 1e-12, x': 0", "0, 50"), tol=1e-9)
    dip = problem("n': 20*(t - 2)*n", "n: 1", "0, 4")
    for method in ("dop853", "radau", "taylor"):
        assert "n sank below atol" in warnings(dip, method=method, tol=1e-9, estimate=False)
    run = odectl.solve(dip, atol=0)
    assert not run.stats.warnings and run["n"][-1] == pytest.approx(1, rel=1e-6)


def test_the_estimate_clears_a_state_that_grew_back_without_harm(cli):
    """x takes over a in a moment, from whatever size; no row tells when."""
    takeover = problem("a': -1e4*a*x, x': 1e4*a*x", "a: 1, x: 1e-14", "0, 10")
    settings = {"method": "radau", "tol": 1e-9, "points": 11}
    assert "x sank below atol" in warnings(takeover, **settings, estimate=False)
    run = odectl.solve(takeover, **settings, estimate=True, out="cleared.h5")
    assert not run.stats.warnings and run["x"][1:] == pytest.approx(1, abs=1e-8)
    cli("resume", "cleared.h5", "--until", "20")
    resumed = odectl.read("cleared.h5")
    assert resumed.t[-1] == 20 and not resumed.stats.warnings


@pytest.mark.parametrize("end", [1.85, 1.9])
def test_an_error_that_is_small_only_beside_a_state_s_peak_clears_nothing(end):
    dip = problem("n': 60*(t - 1)*n*(1 - n), z': -z", "n: 0.5, z: 1", f"0, {end}")
    run = odectl.solve(dip, method="radau", rtol=1e-3, atol=1e-6, estimate=True)
    exact = 1 / (1 + math.exp(-30 * ((end - 1) ** 2 - 1)))
    assert run["n"][-1] > 2 * exact and "n sank below atol" in run.stats.warnings[0]


def test_the_second_run_keeps_an_atol_that_is_stricter_than_a_state_s_own():
    mixed = problem(
        "n': 200*(t - 1)*n*(1 - n), x': 30*x*(1 - x)",
        "n: 0.5, x: 1e-12",
        "0, 2",
        "solver: {rtol: 1e-8, atol: {n: 0, x: 1e-10}}",
    )
    stats = odectl.solve(mixed, method="radau", save="final", estimate=True).stats
    assert 0.1 < stats.error_estimate / abs(stats.final["n"] - 0.5) < 10


@pytest.mark.parametrize("method", ["radau", "taylor"])
def test_two_runs_that_both_grow_back_too_soon_clear_nothing(method):
    """n falls to exp(-depth), and ends near exp(-depth/3). From an error of atol it is back at 1 by then."""
    dip = problem("n': 2*depth*(t - 1)*n*(1 - n)", "n: 0.5", "0, 1.816", "parameters: {depth: 60}")
    settings = {"method": method, "tol": 1e-6, "save": "final", "estimate": True}
    run = odectl.solve(dip, **settings)
    assert run.stats.error_estimate == pytest.approx(run["n"][-1] - math.exp(-20), rel=0.01)
    assert "n sank below atol" in warnings(dip, set={"depth": 200}, **settings)


@pytest.mark.parametrize("name", sorted(set(bundled("problems")) - {"lorenz"}))
def test_healthy_runs_do_not_warn(name):
    assert not warnings(name, digits="double", estimate=True)


def test_a_state_that_is_fed_again_is_no_trough():
    assert not warnings(problem("y': -5*y + pulse(mod(t, 20), 0, 1)", "y: 0", "0, 70"))
    assert not warnings("dosing", set={"absorption": 9})


def test_a_state_that_ends_on_zero_has_not_lost_its_digits():
    assert not warnings("kepler", tol=1e-7)
    assert not warnings("kepler", rtol=1e-8, atol=0)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_nonnegative(method):
    run = odectl.solve(
        problem("a': -sqrt(a), b': cos(t)", "a: 1, b: 0", "0, 2*pi"), method=method, nonnegative=["a", "b"], points=200
    )
    assert run.y.min() >= 0 and run.y[-1] == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize(
    "name", ["two_body", "arenstorf", "henon_heiles", "lorenz_short", "euler_rigid_body", "fast_oscillator"]
)
@pytest.mark.parametrize("method", ["auto", "nordsieck6"])
def test_the_estimate_is_near_the_true_error(name, method):
    for tol in (1e-6, 1e-9):
        stats = odectl.solve(name, method=method, tol=tol, estimate=True, save="final").stats
        assert 0.1 < stats.error_estimate / stats.error < 10


def test_the_estimate_is_made_by_default_only_where_it_is_cheap():
    assert odectl.solve("harmonic").stats.trusted_digits >= 8
    assert odectl.solve("harmonic", until=1e6, save="final").stats.error_estimate is None
    assert odectl.solve("harmonic", estimate=False).stats.error_estimate is None


def test_accuracy():
    stats = odectl.solve("arenstorf", method="dop853", tol=1e-4, accuracy=1e-7).stats
    assert stats.error < 1e-7 and stats.error_estimate < 1e-7 and stats.rtol < 1e-9
    assert odectl.solve("harmonic", method="lmef", step=0.5, accuracy=1e-9).stats.error < 1e-9
    assert "--digits 30" in failure("lorenz", accuracy=1e-6, digits="double").message
    assert odectl.solve("harmonic", accuracy=1e-18, digits=30, tol=1e-10, until=3).stats.error < 1e-18


@pytest.mark.slow
def test_accuracy_in_chaos():
    assert odectl.solve("lorenz", accuracy=1e-6, digits=30, tol=1e-20, save="final").stats.error < 1e-6


def test_output_forms():
    decay = problem("y': -y", "y: 1", "0, 0.7")
    assert odectl.solve(decay, every=0.1).t.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert odectl.solve(decay, every=0.3).t.tolist() == [0, 0.3, 0.6, 0.7]
    assert odectl.solve(decay, at=[0.5, 0.25, 0.5]).t.tolist() == [0.25, 0.5]
    assert odectl.solve(decay, save="final").t.tolist() == [0.7]
    assert all(odectl.solve(decay, until=0, **grid).y.tolist() == [[1]] for grid in ({}, {"every": 1}, {"points": 5}))
    many = odectl.solve(decay, points=100_001)
    assert abs(many["y"] - np.exp(-many.t)).max() < 1e-9 and len(many.t) == 100_001
    steps = odectl.solve("harmonic", method="dop853", h0=1e-3, hmax=0.1)
    assert steps.t[1] == 1e-3 and steps.stats.hmax == 0.1 and len(steps.t) == steps.stats.ns + 1
    assert math.isclose(np.diff(steps.t).max(), 0.1)
