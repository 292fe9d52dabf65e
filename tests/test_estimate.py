"""The estimate covers all that a run shows; and events and settings that are not heeded are warned of."""

import math
from pathlib import Path

import gmpy2
import numpy as np
import pytest
from conftest import problem, slow

import odectl
from odectl.errors import Abandoned
from odectl.readers.loading import from_text
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job


def with_events(equations, initial, span, events, more=""):
    return problem(equations, initial, span, f"events: {{{events}}}\n{more}")


def warning(*args, **settings):
    (only,) = odectl.solve(*args, **settings).stats.warnings
    return only


@pytest.mark.parametrize("output", [{"points": 400}, {"save": "steps"}])
def test_rows_that_are_worse_than_the_end(output):
    run = odectl.solve(problem("y': -2*(t - 3)*y", "y: exp(-9)", "0, 7"), method="dop853", tol=1e-7, **output)
    true = abs(run["y"] - np.exp(-((run.t - 3) ** 2))).max()
    assert run.stats.error_estimate == run.stats.estimates["rows"] == pytest.approx(true, rel=0.2)
    assert run.stats.estimates["final"] < true / 100


@pytest.mark.parametrize("settings", [{"step": 3}, {"tol": 1e-3}])
def test_steps_that_events_cut_are_not_taken_again(settings):
    ticking = with_events("x'': -x", "x: 1, x': 0", "0, 20", "tick: {every: 1}")
    stats = odectl.solve(ticking, method="dop853", h0=None if "step" in settings else 1, save="final", **settings).stats
    true = max(abs(stats.final["x"] - math.cos(20)), abs(stats.final["x'"] + math.sin(20)))
    assert stats.error_estimate == pytest.approx(true, rel=0.3)


def test_the_time_of_a_stop():
    fading = with_events("x': 1 - x", "x: 0", "0, 100", "there: {when: x - 1 + 1e-6, stop: true}")
    stats = odectl.solve(fading, method="dop853", tol=1e-5).stats
    assert stats.estimates["stop"] == pytest.approx(abs(stats.t - math.log(1e6)), rel=0.3)
    assert "there" in stats.least_trusted
    assert odectl.solve(fading, method="dop853", tol=1e-5, accuracy=1e-6).stats.t == pytest.approx(
        math.log(1e6), abs=1e-6
    )


def test_rows_on_a_mildly_stiff_problem():
    text = """
span: [0, 2]
let: {'u[0]': 0, 'u[50]': 0}
equations:
  u[i]' for i in 1..49: 150*(u[i-1] - 2*u[i] + u[i+1])
initial:
  u[i] for i in 1..49: sin(pi*i/50)
exact:
  u[i] for i in 1..49: exp(-600*sin(pi/100)^2*t)*sin(pi*i/50)
"""
    assert odectl.solve(from_text(text, "rod"), method="dop853", tol=1e-9, points=999).stats.max_error < 3e-8


def test_a_parameter_that_decides_a_branch_is_not_disturbed():
    chosen = problem("y': 'if(k == 0.1, 1, 2) + floor(10*m)'", "y: 0", "0, 1", "parameters: {k: 0.1, m: 0.3}")
    stats = odectl.solve(chosen, accuracy=1e-9).stats
    assert stats.final["y"] == pytest.approx(4) and not stats.warnings


@pytest.mark.parametrize(
    ("when", "times"),
    [
        ("mod(t - 8, 24) < 1e-3", [8, 32, 56]),
        ("mod(y, 24) < 0.5 and t > 1", [24, 48]),
        ("pulse(t, 50, 1e-3) > 0", [50]),
        ("step(y - 40) == 1", [40]),
        ("floor(t/12) >= 2 and on >= 1", [24]),
        ("sign(cos(y/10))", [5 * math.pi, 15 * math.pi]),
        ("mod(t, 24) - 6", [6, 30, 54]),
    ],
)
def test_a_when_that_jumps(when, times):
    events = f"it: {{when: '{when}', set: {{n: n + on}}}}"
    run = odectl.solve(with_events("y': 1, n': 0", "y: 0, n: 0", "0, 60", events, "parameters: {on: 1}"))
    assert run.events["it"].t == pytest.approx(times, abs=1e-12) and not run.stats.warnings


@pytest.mark.parametrize(
    ("rate", "when", "settings"),
    [("-sqrt(h)", "h <= 0", ""), ("-sqrt(max(h, 0))", "h", ""), ("-1", "h", "nonnegative: [h]")],
)
def test_a_state_that_comes_to_rest_on_zero_fires_once(rate, when, settings):
    tank = with_events(f"h': '{rate}'", "h: 4", "0, 10", f"dry: {{when: {when}}}", f"solver: {{{settings}}}")
    run = odectl.solve(tank)
    assert run.events["dry"].t == pytest.approx([4], abs=1e-6) and not run.stats.warnings


@pytest.mark.optimised
def test_two_guards_with_one_pole():
    both = with_events("x'': -x", "x: 1, x': 0", "0, 20", "a: {when: tan(t) - 1e6}, b: {when: 1/x - 1e7}")
    stats = odectl.solve(both).stats
    assert stats.events == {"a": 6, "b": 6} and not stats.warnings


def test_a_threshold_that_is_only_approached():
    neuron = with_events("v': (15 - v)/10", "v: 0", "0, 1000", "spike: {when: v >= 15, set: {v: 0}}")
    for method in ("taylor", "dop853", "radau"):
        stats = odectl.solve(neuron, method=method, estimate=False).stats
        assert stats.events["spike"] == 0 or "on noise" in stats.warnings[0]


def test_accuracy_beside_a_loose_atol():
    run = odectl.solve("harmonic", accuracy=1e-11, atol=1e-3, method="dop853", until=10)
    assert run["x"][-1] == pytest.approx(math.cos(10), abs=1e-11)


def test_roots_that_hide():
    pole = with_events("c': -1", "c: 1", "0, 2", "low: {when: 5 - 1e-5/c, stop: true}")
    assert odectl.solve(pole).stats.t == pytest.approx(1 - 2e-6, abs=1e-12)
    near = with_events("p': 1", "p: 0", "0, 100", "near: {when: 'hypot(cos(p) - 1.0001, sin(p - 0.00001)) < 2e-4'}")
    assert odectl.solve(near, set={"p": 1}).stats.events == {"near": 16}


@pytest.mark.parametrize("method", ["taylor", "dop853", "radau"])
@pytest.mark.parametrize(("rate", "when"), [("5*(t - 1)^4", "x"), ("1", "(x + 1)^3 - 3*(x + 1)^2 + 3*x + 2")])
def test_a_crossing_with_no_slope_fires_once_and_the_estimate_admits_its_error(method, rate, when):
    """Rounding leaves the root of (t - 1)^5 open by the fifth root of some eps."""
    run = odectl.solve(with_events(f"x': {rate}", "x: -1", "0, 3", f"zero: {{when: {when}}}"), method=method)
    (time,) = run.events["zero"].t
    assert abs(time - 1) < min(2e-3, 10 * run.stats.estimates["event_times"])


def test_roots_of_noise_are_warned_of():
    follower = with_events("a': 1e9*(cos(t) - a)", "a: 1", "0, 30", "crest: {when: a', direction: down}")
    assert "crest may have fired on noise" in odectl.solve(follower, tol=1e-8, estimate=False).stats.warnings[0]


def test_times_that_an_event_moves():
    events = "dose: {at: next, set: {y: y + 1, next: t + gap, gap: 2*gap}}"
    doses = with_events("y': 0", "y: 0", "0, 40", events, "parameters: {next: 1, gap: 1}")
    run = odectl.solve(doses)
    assert run.events["dose"].t.tolist() == [1, 2, 4, 8, 16, 32] and not run.stats.warnings
    assert "had passed" in warning(doses, set={"gap": -0.5})
    assert odectl.sweep(doses, {"gap": [1, 10]}, jobs=1)["y"].tolist() == [6, 3]


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ("it: {when: y < 5}", "true from the start"),
        ("it: {when: 'max(0, t - 1)'}", "leaving zero is no crossing"),
        ("push: {at: 1, set: {y: 9}}, it: {when: y > 5}", "a jump is no crossing"),
        ("it: {when: 'mod(t, 0.7)', set: {y: 0}}", "write `every`"),
        ("it: {when: '1/(t - 1) > 0'}", "against its slope"),
        ("it: {when: 'atan2(sin(2*t), cos(2*t)) < -1'}", "against its slope"),
        ("it: {when: 'mod(t, 0.7) - 0.3', direction: down}", "against its slope"),
        ("it: {at: [1, 2/2]}", "twice"),
        ("it: {every: 1, until: k, set: {k: k/2}}", "keeps its first value"),
    ],
)
def test_an_event_that_passes_unfired(events, words):
    assert words in warning(with_events("y': k", "y: 0", "0.1, 2", events, "parameters: {k: 1}"))


@pytest.mark.parametrize(("when", "gap"), [("atan2(y, x) - 1", 2 * math.pi), ("atan(y/x) - 1", math.pi)])
def test_an_angle_that_jumps_back_raises_no_doubt(when, gap):
    stats = odectl.solve(with_events("x': -y, y': x", "x: 1, y: 0", "0, 20", f"it: {{when: '{when}'}}")).stats
    assert stats.events["it"] == 1 + 19 // gap and stats.trusted_digits >= 8 and not stats.warnings


def test_the_estimate_of_a_run_that_goes_on_after_its_stop(cli):
    Path("p.yaml").write_text(
        "span: [0, 2]\nequations: {y': y}\ninitial: {y: 1}\nevents: {it: {when: y - 2, stop: true}}"
    )
    cli("solve", "p.yaml", "--out", "p.h5")
    record = cli("resume", "p.h5", "--estimate", "--format", "json").record
    assert (
        record["final"]["y"] == pytest.approx(math.exp(2)) and record["trusted_digits"] >= 8 and not record["warnings"]
    )


@pytest.mark.parametrize(
    ("rate", "start", "true"),
    [
        ("k*y", 1, math.e),
        ("(1/sqrt(1 - (v/c)^2) - 1)*2e14*y", 1, math.e),
        ("y", "(sqrt(c^2 + 1e4) - c)*c/5e3", math.e),
        ("(sqrt(1 + 1e-18*exp(-t)) - 1)*2e18", 1, 2 - 1 / math.e),
    ],
)
def test_terms_that_cancel(rate, start, true):
    numbers = "parameters: {v: 30, c: 3e8, k: (1/sqrt(1 - v^2/c^2) - 1)*2*c^2/v^2}"
    stats = odectl.solve(problem(f"y': {rate}", f"y: {start}", "0, 1", numbers), method="dop853").stats
    assert 0.1 < stats.estimates["cancellation"] / abs(stats.final["y"] - true) < 10
    assert "Terms cancel" in stats.warnings[-1]


def test_flows_that_balance_are_no_cancellation():
    steady = problem(
        "a': 0.3*b - 0.1*a*a, b': 0.1*a*a - 0.3*b + sin(pi*k)", "a: sqrt(3), b: 1", "0, 9", "parameters: {k: 1}"
    )
    stats = odectl.solve(steady).stats
    assert stats.trusted_digits >= 9 and not stats.warnings


@pytest.mark.parametrize(
    "rate", ["pulse(t, 1e6, w)/w", "if(abs(t - 1e6) < w/2, 1/w, 0)", "if(mod(t, 1e6) < w, 1/w, 0)"]
)
def test_a_pulse_that_time_cannot_resolve(rate):
    dosed = problem(f"y': '{rate}'", "y: 0", "1, 1.5e6", "parameters: {w: 1}")
    for width in (1e-12, 1e-9, 1e-6):
        stats = odectl.solve(dosed, set={"w": width}).stats
        assert (
            "faster than t can resolve" in stats.warnings[0] and stats.error_estimate > abs(stats.final["y"] - 1) / 10
        )
    assert not odectl.solve(dosed, set={"w": 0.01}).stats.warnings


def test_settings_that_are_not_heeded():
    fixed = {"method": "dop853", "step": 0.1, "estimate": False}
    for key in ("hmax", "h0", "tol"):
        assert "is not used" in warning("harmonic", **fixed, **{key: 0.01})
    assert "not in the order" in warning("harmonic", at=[2, 1]) and "merged" in warning("harmonic", at=[1, 1, 2])
    assert not odectl.solve("harmonic", at=[1, 2]).stats.warnings
    assert "gives 2 values, where the problem has 7" in warning("pleiades", set={"x": np.ones(2)}, until=0)
    with pytest.raises(odectl.ProblemError, match="e is one number"):
        odectl.solve("kepler", set={"e": np.array([0.1, 0.2])})


def test_a_drift_is_absolute_with_the_relative_one_beside_it(cli):
    stats = odectl.solve("kepler").stats
    assert stats.relative_drifts["energy"] == pytest.approx(2 * stats.invariants["energy"])
    assert "absolute, " in (out := cli("solve", "kepler", "--no-out").out) and "relative" in out and "worst: " in out


def test_accuracy_raises_the_digits(cli):
    done = cli("solve", "lorenz", "--accuracy", "1e-6", "--save", "final", "--format", "json", "--out", "l.h5")
    assert done.code == 0 and done.record["error"] < 1e-6 and done.record["digits"] == 30
    assert "30 digits" in done.err and "30 digits" in done.record["warnings"][0]
    assert odectl.read("l.h5").y_digits[-1].tolist() == list(done.record["final"].values())


@pytest.mark.slow
@pytest.mark.optimised
def test_accuracy_far_into_chaos():
    """Against heyoka with 400 bits."""
    run = odectl.solve("lorenz", until=200, accuracy=1e-6)
    assert run.y[-1] == pytest.approx([7.06321475916739, 10.6108584993025, 18.7567280603890], abs=1e-6)


def test_an_accuracy_that_doubles_cannot_hold():
    stats = odectl.solve("harmonic", until=3, accuracy=1e-40).stats
    assert stats.digits > 40 and stats.error < 1e-40


@pytest.mark.parametrize("settings", [{"digits": "double"}, {"digits": 18}, {"method": "scipy-dop853"}])
def test_digits_that_were_given_or_that_the_method_lacks_are_not_raised(settings):
    with pytest.raises(odectl.SolveError, match="out of reach .* Try --digits [23]"):
        odectl.solve("harmonic", until=3, accuracy=1e-24, **settings)


CANCELLING = problem("y': (sqrt(1 + x^2) - 1)*1e36", "y: 0", more="parameters: {x: 1e-18}")


def logistic(turns):
    with gmpy2.context(precision=2 * turns + 100):
        return float(gmpy2.sin(2**turns * gmpy2.asin(gmpy2.sqrt(gmpy2.mpq(1, 10)))) ** 2)


def iterated(formula, turns):
    return with_events("y': 0", "y: 0.1", f"0, {turns}.5", f"m: {{every: 1, start: 1, set: {{y: '{formula}'}}}}")


@pytest.mark.parametrize(
    ("loaded", "truth"),
    [
        (CANCELLING, 0.5),
        (iterated("4*y*(1 - y)", 100), logistic(100)),
        slow(iterated("mod(2*y, 1)", 200), 0.6),
        slow(problem("y'': -sin(y) - y'/2", "y: pi, y': 0", "0, 200"), math.pi),
        (problem("y': y - 1", "y: 1 + 1e-24", "0, 55"), 1 + math.exp(55) * 1e-24),
        (problem("y'': -y", "y: 1, y': 0", "1e15 + 0.1, 1e15 + 10.3"), math.cos(10.2)),
    ],
)
def test_accuracy_where_two_runs_in_one_arithmetic_would_round_alike(loaded, truth):
    run = odectl.solve(loaded, accuracy=1e-6)
    assert run["y"][-1] == pytest.approx(truth, abs=1e-6) and run.stats.digits


@pytest.mark.parametrize("digits", [40, 340, 400])
def test_terms_that_cancel_at_many_digits(digits):
    stats = odectl.solve(CANCELLING, set={"x": "1.1e-18"}, digits=digits, estimate=True).stats
    with gmpy2.context(precision=2000):
        true = abs(gmpy2.mpfr(stats.final["y"]) - (gmpy2.sqrt(1 + gmpy2.mpfr("1.21e-36")) - 1) * 10**36)
        assert 0.5 < gmpy2.mpfr(stats.error_estimate) / true < 2


def test_problems_that_set_makes_alike_are_kept_apart():
    one, two = (problem("y': -k*y", "y: 1", more=f"parameters: {{k: {k}}}") for k in (1, 2))
    finals = [odectl.solve(one, set={"k": 2}, accuracy=1e-20).y[-1, 0], odectl.solve(two, accuracy=1e-20).y[-1, 0]]
    assert finals == pytest.approx([math.exp(-2)] * 2)


@pytest.mark.parametrize("estimate", [None, True])
def test_near_round_off_the_estimate_is_the_error(estimate):
    """Here the rounding of k is most of it, which no second run in doubles can know."""
    run = odectl.solve(problem("y': k*y", "y: 1", "0, 300", "parameters: {k: 0.1}"), tol=1e-16, estimate=estimate)
    with gmpy2.context(precision=200):
        true = float(abs(run.y[-1, 0] - gmpy2.exp(30)))
    assert (
        run.stats.estimates["final"] == pytest.approx(true, abs=np.spacing(run.y[-1, 0])) and run.stats.digits is None
    )
    assert true > 4 * np.spacing(run.y[-1, 0])


def test_near_round_off_a_row_at_a_timed_jump_is_no_error():
    kicked = with_events("y': -y", "y: 1", "0, 0.9", "kick: {every: 0.1, set: {y: y + 1}}")
    stats = odectl.solve(kicked, tol=1e-15, estimate=True).stats
    assert stats.error_estimate < 1e-13 and not stats.warnings


def test_a_signal_in_the_search_for_an_accuracy_leaves_no_run():
    monitor = Monitor()
    with pytest.raises(Abandoned):
        solve_job(prepare("harmonic", until=3, accuracy=1e-20), monitor=monitor, note=lambda text: monitor.hear())
