"""Events, switches and tables, against closed forms."""

import math

import mpmath
import numpy as np
import pytest
from conftest import ADAPTIVE, problem, slow
from scipy.interpolate import CubicSpline, PchipInterpolator

import odectl

EVERY = [*({"method": name} for name in [*ADAPTIVE, "tseries", "tmultistep"]), {"method": "lmef", "step": 0.01}]
BALL = problem("h'': -2", "h: 1, h': 0", "0, 20", "events: {bounce: {when: h, set: {h': -h'}}}")


def solve(*args, **settings):
    run = odectl.solve(*args, **settings)
    assert not run.stats.warnings
    return run


def fired(equations, initial, span, event, **settings):
    return solve(problem(equations, initial, span, f"events: {{it: {{{event}}}}}"), **settings).events["it"].t


@pytest.mark.parametrize("settings", EVERY, ids=lambda settings: settings["method"])
def test_a_ball_both_ways_in_time(settings):
    for sign in (1, -1):
        run = solve(BALL, until=20 * sign, every=0.5, **settings)
        assert run.events["bounce"].t == pytest.approx(sign * np.arange(1, 20, 2), abs=1e-9)
        assert run.events["bounce"].y[:, 1] == pytest.approx(-2 * sign)  # the state before the set
        assert run["h"] == pytest.approx(1 - ((run.t + 1) % 2 - 1) ** 2, abs=1e-8)


@pytest.mark.parametrize("settings", EVERY, ids=lambda settings: settings["method"])
def test_dry_friction_comes_to_rest(settings):
    """Each half swing loses twice the friction, until the spring cannot overcome it."""
    run = solve(problem("x'': -x - 0.3*sign(x')", "x: 2.2, x': 0", "0, 20"), **settings)
    assert run.y[-1] == pytest.approx([-0.2, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["taylor", "radau", "gauss-radau"])
def test_events_and_switches_at_many_digits(method):
    bent = problem(
        "y': if(y < 2, y, 2), z': abs(t - 0.1)", "y: 1, z: 0", "0, 3", "events: {end: {when: y - 3, stop: true}}"
    )
    stats = solve(bent, method=method, digits=30, tol=1e-26).stats
    with mpmath.workdps(40):
        end = mpmath.log(2) + 0.5
        assert stats.status == "stopped" and abs(mpmath.mpf(stats.t) - end) < 1e-24
        assert abs(mpmath.mpf(stats.final["z"]) - ((end - mpmath.mpf("0.1")) ** 2 + mpmath.mpf("0.01")) / 2) < 1e-24


@pytest.mark.parametrize("method", ADAPTIVE)
def test_hundreds_of_crossings_in_one_step(method):
    times = fired("s': 1", "s: 0", "0, 1000", "when: sin(s) - 0.999, direction: down", method=method)
    assert times == pytest.approx(math.pi - math.asin(0.999) + math.tau * np.arange(159), abs=1e-9)


def test_grazing_is_two_crossings_and_touching_is_none():
    assert fired("y': 2*(t - 3)", "y: 9", "0, 7", "when: y - 1e-10") == pytest.approx([3 - 1e-5, 3 + 1e-5], abs=1e-9)
    for equation, start, when in (("2*(t - 3)", 9, "y"), ("1", 0, "1 - cos(y)")):
        stats = odectl.solve(
            problem(f"y': {equation}", f"y: {start}", "0, 30", f"events: {{it: {{when: {when}}}}}")
        ).stats
        assert stats.events == {"it": 0} and "only touches zero" in stats.warnings[0]


def test_a_pole_is_no_crossing():
    assert fired("s': 1", "s: 1", "0, 6", "when: tan(s)") == pytest.approx([math.pi - 1, math.tau - 1])
    assert len(fired("s': 1", "s: 0", "0, 6", "when: 1/(t - 2.5)")) == 0


def test_a_guard_that_is_nan_for_a_while():
    assert fired("s': 1", "s: -3", "0, 6", "when: sqrt(s) - 1") == pytest.approx([4])


def test_directions_and_comparisons():
    circle = "x'': -x", "x: 0, x': 1"
    assert fired(*circle, "0, 10", "when: x, direction: up") == pytest.approx([math.tau])
    assert fired(*circle, "0, -10", "when: x, direction: up") == pytest.approx([-math.tau])
    assert fired(*circle, "0, -7", "when: x > 0") == pytest.approx([-math.pi])
    assert fired(*circle, "0, 7", "when: x > 0.5 and x' < 0") == pytest.approx([math.pi / 2])
    assert fired(*circle, "0, 20", "when: x', stop: 3") == pytest.approx(np.array([0.5, 1.5, 2.5]) * math.pi)
    assert fired(*circle, "0, 5", "when: t >= 5") == [5]


def test_a_jump_is_no_crossing_and_a_reset_fires_again():
    more = "events: {spike: {when: v > 1, set: {v: -1}}, zero: {when: v}, back: {at: 4.25, set: {v: 0}}}"
    events = solve(problem("v': 1", "v: 0.5", "0, 6", more)).events
    assert events["spike"].t == pytest.approx([0.5, 2.5, 5.25]) and events["zero"].t == pytest.approx([1.5, 3.5])


def test_events_at_one_instant_fire_in_order_and_a_set_is_simultaneous():
    events = (
        "swap: {when: 3*t - 0.9, set: {a: b, b: a}}, double: {at: [0.1 + 0.2], set: {a: 2*a}}, add: "
        "{when: s - 0.3, set: {a: a + 1}}"
    )
    run = solve(problem("a': 0, b': 0, s': 1", "a: 1, b: 5, s: 0", more=f"events: {{{events}}}"), every=0.1)
    assert run["a"].tolist() == [1] * 3 + [11] * 8 and run["b"][-1] == 1


def test_timed_events_at_both_ends_and_rows_after_the_set():
    doses = problem(
        "y': 0", "y: 0", "0, 0.7", "events: {dose: {every: 0.1, set: {y: y + 1}}, late: {every: 0.3, start: 0.2}}"
    )
    for settings in ({}, {"every": 0.1}):
        run = solve(doses, **settings)
        assert run.stats.events == {"dose": 8, "late": 2} and (np.diff(run.t) > 0.01).all()
        assert run["y"] == pytest.approx(np.floor(10 * run.t + 1e-9) + 1)
    assert solve(doses, until=0).y.tolist() == [[1]]


@pytest.mark.parametrize("event", ["at: [1, 2]", "when: (t - 1)*(t - 2)"])
@pytest.mark.parametrize("method", [*ADAPTIVE, "scipy-dop853"])
def test_a_set_changes_a_parameter_and_those_made_of_it_but_no_earlier_row(method, event):
    more = f"parameters: {{a: 1, b: 2*a}}\nevents: {{up: {{{event}, set: {{a: a + 1}}}}}}\n"
    decay = problem("y': -b*y/4", "y: 1", "0, 3", more + "output: {columns: {flux: b*y}}")
    run = solve(decay, method=method, tol=1e-11, every=0.07)
    assert run["y"] == pytest.approx(np.exp(-np.interp(run.t, [0, 1, 2, 3], [0, 2, 6, 12]) / 4), abs=1e-8)
    assert run["flux"] == pytest.approx(2 * np.minimum(1 + np.floor(run.t), 3) * run["y"], rel=1e-12)


@pytest.mark.parametrize("settings", [*EVERY[-3:], {"method": "gauss-radau", "step": 0.1}])
def test_rows_before_a_change_of_frequency(settings):
    more = "parameters: {w: 1}\nevents: {up: {at: pi, set: {w: 2}}}"
    run = solve(problem("x'': -w^2*x", "x: 1, x': 0", "0, 5", more), every=0.07, **settings)
    assert run["x"] == pytest.approx(np.where(run.t < np.pi, np.cos(run.t), -np.cos(2 * run.t)), abs=1e-6)


@pytest.mark.parametrize("restitution", [0, 1e-6, 1e-3, 0.5, 0.99])
@pytest.mark.parametrize("method", ["taylor", "dop853", "nordsieck6", "radau"])
def test_a_pile_up_is_a_failure(method, restitution):
    more = "parameters: {c: 1}\nevents: {bounce: {when: h, direction: down, set: {h': -c*h'}}}"
    with pytest.raises(odectl.SolveError, match="bounce.*pile up") as caught:
        odectl.solve(problem("h'': -2", "h: 1, h': 0", "0, 300", more), method=method, set={"c": restitution})
    assert caught.value.partial.stats.t == pytest.approx((1 + restitution) / (1 - restitution), rel=1e-6)


def test_a_pile_up_that_is_lost_in_rounding():
    more = "events: {bounce: {when: h - 0.3, set: {h': -1e-4*h'}}}"
    with pytest.raises(odectl.SolveError, match="bounce.*pile up"):
        odectl.solve(problem("h'': -2", "h: 1, h': 0", "0, 300", more))


def test_a_fast_sawtooth_is_no_pile_up():
    assert len(fired("v': 1", "v: 0", "0, 10.0005", "when: v - 0.001, set: {v: 0}")) == 10_000


def test_many_events_outgrow_the_buffer():
    run = solve(BALL, until=40_000, save="final")
    assert run.events["bounce"].t == pytest.approx(np.arange(1, 40_000, 2), abs=1e-5)


def test_an_event_has_no_absolute_tolerance_on_time():
    assert fired("u': -u*1e25", "u: 1", "0, 1e-24", "when: u - 0.5")[0] * 1e25 == pytest.approx(math.log(2), rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "span", "area"),
    [
        ("1e6*pulse(t, 71.3, 1e-6)", "0, 100", 1),
        ("pulse(mod(t, 7), 2, 0.01)", "700, 0", -1),
        ("floor(t) + ceil(t)", "0, 5", 25),
        ("abs(sin(t))", "0, 20*pi", 40),
        ("max(0, sin(t) - 0.9999)", "0, 2*pi", 2 * (math.sqrt(1 - 0.9999**2) - 0.9999 * math.acos(0.9999))),
        ("clip(t, 1, 2) + min(t, 1, 3 - t)", "0, 3", 6.5),
        ("sign(t)", "0, -2", 2),
        ("sqrt(abs(t - 1))", "0, 2", 4 / 3),
        ("if(t < 1, sqrt(1 - t), 0)", "0, 2", 2 / 3),
        ("if(t == 0, 1, sin(t)/t)", "0, 1", 0.946083070367183),
        ("if(t > 1, abs(log(t - 1)) < 1, 0)", "0, 5", math.e - 1 / math.e),
        ("floor(t^2)", "0, 2", 5 - math.sqrt(2) - math.sqrt(3)),
        ("exp(-((t - 613)/0.001)^2)*1e3", "0, 1000", math.sqrt(math.pi)),
        ("1 + 1e6*(t - 61)*exp(-(1e3*(t - 61))^2)", "0, 100", 100),
        ("1 + 1e3*tanh(1e3*(t - 61))/cosh(1e3*(t - 61))", "0, 100", 100),
        ("1e3/cosh(1e3*(t - 61))^2", "0, 61.3", 2),
        ("tanh(1e4*(t - 5)) - tanh(1e4*(t - 5.01))", "0, 100", 0.02),
        ("exp(-(sin(t)/0.001)^2)*1e3", "1, 1 + 10*pi", 10 * math.sqrt(math.pi) * (1 + 0.25e-6)),
    ],
)
@pytest.mark.parametrize("method", ["taylor", slow("dop853")])
def test_nothing_is_stepped_over(rate, span, area, method):
    assert solve(problem(f"y': {rate}", "y: 0", span), method=method)["y"][-1] == pytest.approx(
        area, rel=1e-6, abs=1e-8
    )


@pytest.mark.parametrize(
    ("method", "order", "step", "digits"),
    [("nordsieck6", 6, 0.02, 28), ("dop853", 8, 0.02, 28), ("gauss-radau", 15, 0.1, 50)],
)
def test_a_method_keeps_its_order_across_a_switch(method, order, step, digits):
    bent = problem("y': if(y < 2, y, y^2/4)", "y: 1", "0, log(2) + 1", "reference: {y: 4}")
    coarse, fine = (
        odectl.solve(bent, method=method, step=h, digits=digits, estimate=False).stats.error for h in (step, step / 4)
    )
    assert math.log(coarse / fine, 4) > order - 1


@pytest.mark.parametrize("method", ADAPTIVE)
def test_sliding_ends_when_the_push_grows(method):
    """x is 0 from 2 - sqrt(2) until t = 2."""
    run = solve(problem("x': t/2 - sign(x)", "x: 0.5", "0, 4"), method=method, at=[1, 2, 4])
    assert run["x"] == pytest.approx([0, 0, 1], abs=1e-7)


def test_sliding_carries_the_other_states():
    """On x = 0 the heater is on a quarter of the time."""
    relay = problem("x': 4*on - 1, used': on", "x: -3, used: 0", "0, 9", "let: {on: x < 0}")
    assert solve(relay).y[-1] == pytest.approx([0, 3], abs=1e-9)
    backward = problem("x': sign(x)", "x: 1", "0, -3")
    assert solve(backward)["x"][-1] == pytest.approx(0, abs=1e-9)


def test_sliding_on_two_surfaces():
    assert solve(problem("x': 0.5 - sign(x), y': 0.3*sign(x) - sign(y), z': sign(y)", "x: 0, y: 0, z: 0", "0, 4")).y[
        -1
    ] == pytest.approx([0, 0, 0.6], abs=1e-9)
    with pytest.raises(odectl.SolveError, match="switch.*not unique"):
        odectl.solve(problem("x': -sign(x), y': -sign(y), z': sign(x)*sign(y)", "x: 1, y: 2, z: 0", "0, 4"))


def test_a_kick_ends_a_slide():
    run = solve(problem("x': -sign(x)", "x: 1", "0, 6", "events: {kick: {at: 2, set: {x: -3}}}"), at=[1.5, 3, 6])
    assert run["x"] == pytest.approx([0, -2, 0], abs=1e-9)


def test_a_branch_that_is_undefined_past_its_switch():
    tank = problem("h': -sqrt(max(h, 0))", "h: 1", "0, 3")
    for method in ADAPTIVE:
        assert solve(tank, method=method, at=[1, 3])["h"] == pytest.approx([0.25, 0], abs=1e-6)


KNOTS, VALUES = [0, 1, 1.5, 4, 5], [1, 3, 3.5, -2, 0]
CURVES = {
    "linear": lambda t: np.interp(t, KNOTS, VALUES),
    "previous": lambda t: np.array(VALUES)[np.searchsorted(KNOTS, t, "right") - 1],
    "cubic": CubicSpline(KNOTS, VALUES),
    "pchip": PchipInterpolator(KNOTS, VALUES),
}


@pytest.mark.parametrize("kind", CURVES)
def test_tables(kind):
    more = (
        f"tables: {{f: {{x: {KNOTS}, y: {VALUES}, interpolation: {kind}}}}}\noutput: "
        f"{{columns: {{f: f(t)}}, every: 0.25}}"
    )
    run = solve(problem("y': f(t), s': 1, z': f(s)", "y: 0, s: -1, z: 0", "-1, 7", more))
    assert run["f"] == pytest.approx(CURVES[kind](np.clip(run.t, 0, 5)), abs=1e-13)
    area = 1 + float(mpmath.quad(lambda t: float(CURVES[kind](float(t))), KNOTS, method="gauss-legendre"))
    assert (run["y"][-1], run["z"][-1]) == pytest.approx((area, area), abs=1e-10)


FROM_FILE = "span: [0, 2]\ntables: {f: {file: data.csv, x: hour, y: speed}}\nequations: {y': f(t)}\ninitial: {y: 0}"


@pytest.mark.parametrize(
    "content",
    [
        "hour,speed\n0,0.5\n1,1500.25\n2,-1\n",
        "\ufeffWind at the mast\r\n\r\nHour [h];Speed (m/s);note\r\n0;0,5;calm\r\n;;\r\n1;1.500,25;\r\n2;−1;\r\n\r\n",
        "sep=;\nspeed;hour\n(m/s);(h)\n0,5;0\n1500,25;1\n-1;2",
        'hour\tspeed\n# checked\n0\t5e-1\n1\t"1,500.25"\n2\t-1\n',
        '"hour","speed"\n"0","0,5"\n"1","1500,25"\n"2","-1"\n',
        "```csv\nhour,speed\nh,m/s\n0,0.5\n1,1500.25\n2,-1\n```\n",
        "# hour speed\n0   0.5\n1   1500.25\n2   -1\n",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "p.yaml").write_text(FROM_FILE)
    (tmp_path / "data.csv").write_bytes(content.encode())
    assert solve("p.yaml")["y"][-1] == pytest.approx(1500)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("hour,speed\n0,1\n1,n/a\n", "data.csv:3.*expected a number"),
        ("hour,speed\n0,1\n1,\n2,1\n", "data.csv:3.*empty cell"),
        ("hour,speed\n0,1\n1,2\n2,1,5\n", "data.csv:4.*3 cells"),
        ("hour;speed\n0;1,500\n1;2\n", "data.csv:2.*thousands"),
        ("hour,speed\n0,1\n2,1\n1,1\n", "data.csv:4.*must increase"),
        ("hour,speed\n#DIV/0!,1\n1,2\n2,1\n", "data.csv:2.*expected a number"),
        ("hour,speed\nn/a,n/a\n1,2\n2,1\n", "data.csv:2.*expected a number"),
        ("hour,sped\n0,1\n1,1\n", "Did you mean sped"),
        ("0,1\n1,1\n", "header"),
    ],
)
def test_bad_tables(tmp_path, content, words):
    (tmp_path / "p.yaml").write_text(FROM_FILE)
    (tmp_path / "data.csv").write_text(content)
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.load("p.yaml")


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_thin_wall_is_not_stepped_through(method):
    """The wall is 2 high and the particle's energy is 1/2, so it comes back."""
    wall = problem("x'': 4e4*(x - 50)*exp(-((x - 50)/0.01)^2)", "x: 0, x': 1", "0, 100")
    assert solve(wall, method=method, tol=1e-11)["x'"][-1] == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("method", ["taylor", "dop853"])
def test_where_a_run_pauses_changes_no_bit(method, monkeypatch):
    switched = problem("x'': -x - x'/100 + 0.3*sign(sin(7*x) + 0.2) + cos(t)", "x: 1, x': 0", "0, 60")
    unbroken = odectl.solve(switched, method=method, estimate=False)
    monkeypatch.setattr("odectl.solver.integration.FIRST_SLICE", 1)
    for budget in (1, 7):
        monkeypatch.setattr("odectl.solver.integration.next_budget", lambda *_, budget=budget: budget)
        paused = odectl.solve(switched, method=method, estimate=False)
        assert np.array_equal(paused.y, unbroken.y) and paused.stats.fcn == unbroken.stats.fcn


@pytest.mark.parametrize("output", [{}, {"every": 0.3}])
def test_a_row_is_held_to_the_closed_form_with_the_parameters_of_its_time(output):
    more = "parameters: {k: 1, s: 0}\nexact: {x: k*t + s}\nevents: {bend: {at: 1, set: {k: 2, s: -1}}}"
    assert solve(problem("x': k", "x: 0", "0, 2", more), **output).stats.max_error < 1e-14
    assert solve(problem("x': k", "x: 0", "0, 2", more), set={"s": 0.5}, **output).stats.max_error == pytest.approx(0.5)
