"""What every method must do, and the figures of each."""

import math
from contextlib import suppress
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from conftest import ADAPTIVE, METHODS, problem, slow
from scipy.integrate import solve_ivp

import odectl
from odectl import methods
from odectl.arithmetic import Doubles
from odectl.methods.vshbm import NODES, Quadrature
from odectl.solver.preparation import prepare

# x = 1/(2 + sin(t/3)): nonlinear, forced, of second order, and with a decimal that no double holds
SMOOTH = problem(
    "x'': 2*x'^2/x + x^2*sin(t/3)/9 + 0.1*(1/(2 + sin(t/3)) - x)",
    "x: 0.5, x': -1/12",
    "0, 2",
    "exact: {x: 1/(2 + sin(t/3))}\ninvariants: {one: x*(2 + sin(t/3))}",
)
# Forced so that x = u, which no method is fitted to
DUFFING = problem(
    "x'': u + u^3 - x - x^3 + 2*cos(t)^2*u^3 + sin(t)*u^2",
    "x: 0.5, x': -1/4",
    "0, 8",
    "let: {u: 1/(2 + sin(t))}\nexact: {x: u}",
)
GROWTH = problem("y': y", "y: 1", more="exact: {y: exp(t)}")
ORDERS = [(method.name, *each) for method in METHODS for each in method.orders()]
# name, options, order, a step at which the error is far below 1e-16
FIXED = [
    ("nordsieck6", {}, 6, 1 / 1024),
    ("vshbm", {}, 6, 1 / 512),
    ("gauss-radau", {}, 15, 1 / 32),
    ("radau", {}, 5, 1 / 1024),
    ("radau", {"order": 9}, 9, 1 / 16),
    ("radau", {"order": 13}, 13, 1 / 8),
    ("taylor", {"order": 12}, 12, 1 / 16),
    ("lmef", {"steps": 6}, 7, 1 / 256),
    ("lmef", {"kind": "explicit", "steps": 7, "frequency": 0.3}, 7, 1 / 256),
    ("lmef", {"kind": "bdf", "steps": 6}, 6, 1 / 512),
    ("tseries", {"order": 8}, 8, 1 / 64),
    ("tmultistep", {"order": 6, "beta": "1/3"}, 7, 1 / 256),
]


def stats(*args, **settings):
    return odectl.solve(*args, **{"estimate": False} | settings).stats


def slope(coarse, fine):
    return math.log2(coarse / fine)


@pytest.mark.parametrize(("method", "options", "order"), ORDERS)
@pytest.mark.optimised
def test_order_of_the_machine_code(method, options, order):
    """The slope of the finest errors above round-off. One order less is outside the band, up to order 19."""
    between = {"radau": (order + 3) // 2, "gauss-radau": 9}.get(method, order)  # a collocation's stages, and one
    for output, expected in (({}, order), ({"points": 997}, between)):
        errors = {}
        for count in (round(2 ** (k / 2)) for k in range(4, 26)):
            with suppress(odectl.SolveError):  # an iteration may need shorter steps
                errors[count] = stats(DUFFING, method=method, option=options, step=f"8/{count}", **output).max_error
        finest = [(count, error) for count, error in errors.items() if 3e-14 < error < 1e-2][-6:]
        assert len(finest) >= 4 and -np.polyfit(*np.log(finest).T, 1)[0] > 0.95 * expected


@pytest.mark.parametrize(("method", "options", "order"), ORDERS)
def test_no_coefficient_is_a_double(method, options, order):
    """One would be off by 1e-17 of the distance covered, however short the steps."""
    step = 10.0 ** -math.ceil(22 / order)
    found = stats(SMOOTH, method=method, option=options, step=step, until=12 * step, digits=28 if order > 7 else 45)
    assert found.error < 1e-20 * 12 * step


@pytest.mark.parametrize(("method", "options", "order", "step"), FIXED)
def test_order_at_50_digits(method, options, order, step):
    """A single double in the arithmetic would stop the error at 1e-16."""
    settings = {"method": method, "option": options, "digits": 50, "points": 8, "until": min(2, 512 * step)}
    coarse, fine = (stats(SMOOTH, step=h, **settings) for h in (2 * step, step))
    assert slope(coarse.error, fine.error) == pytest.approx(order, abs=0.3)
    assert fine.error < 1e-19 and fine.invariants["one"] < 1e-18
    assert fine.max_error < {"radau": 1e-13, "gauss-radau": 1e-17}.get(
        method, 1e-18
    )  # their dense output has half the order


@pytest.mark.parametrize("method", [*ADAPTIVE, "tseries", "tmultistep"])
def test_adaptive_with_more_digits(method):
    order = max(order for _, order in methods.find(method).orders())
    until = min(0.7, 2000 * 1e-20 ** (1 / order))  # at most some thousand steps
    found = stats(SMOOTH, method=method, digits=26, tol=1e-20, points=8, until=until)
    assert found.max_error < 1e-17


def test_dop853_has_order_8_and_a_dense_output_of_order_7():
    coarse, fine = (stats(SMOOTH, method="dop853", step=h, digits=28) for h in (1 / 16, 1 / 32))
    assert slope(coarse.error, fine.error) == pytest.approx(8, abs=0.2) and fine.error < 1e-19
    local = [stats(GROWTH, method="dop853", step=h, until=h, at=[h / 3], digits=28).max_error for h in (1 / 32, 1 / 64)]
    assert slope(*local) == pytest.approx(8, abs=0.2)
    with pytest.raises(odectl.ProblemError, match="good to 28 digits"):
        stats(SMOOTH, method="dop853", digits=29)


@pytest.mark.parametrize("method", [name for name in (methods.AUTO, *methods.own(), *methods.SCIPY) if name != "lmef"])
def test_forward_and_backward_with_dense_output(method):
    for end in (9, -9):
        run = odectl.solve(SMOOTH, method=method, tol=1e-11, until=end, points=50)
        assert run.t == pytest.approx(np.linspace(0, end, 50), abs=1e-14)
        assert abs(run["x"] - 1 / (2 + np.sin(run.t / 3))).max() == pytest.approx(run.stats.max_error, abs=1e-15)
        assert run.stats.max_error < 2e-8 and not run.stats.warnings
    assert stats(SMOOTH, method=method, tol=1e-11, until=-9).final == run.stats.final  # output never changes the steps


@pytest.mark.parametrize(("method", "options"), [case[:2] for case in FIXED] + [("dop853", {})])
def test_a_fixed_step_that_does_not_divide_a_backward_span(method, options):
    found = stats(SMOOTH, method=method, option=options, step=0.03, until=-1.9, every=0.01)
    assert found.max_error < 1e-9 and found.hmin == found.hmax == 0.03 and found.t == -1.9


def scipy_final(job, tol):
    def rates(t, y):
        return job.setup.evaluate(job.model.dynamics.rates, t=t, y=y)

    return solve_ivp(rates, (job.settings.start, job.settings.end), job.initial, "DOP853", rtol=tol, atol=tol).y[:, -1]


def digits(job, final, floor=1.0):
    return -math.log10(max(abs(final[i] - value) / (floor + abs(value)) for i, value in job.reference().items()))


@pytest.mark.parametrize(
    "name", ["arenstorf", "euler_rigid_body", "henon_heiles", "lorenz_short", slow("outer_solar_system"), "pleiades"]
)
def test_smooth_problems_against_scipy(name):
    job = prepare(name)
    for tol in (1e-6, 1e-10):
        theirs = digits(job, scipy_final(job, tol))
        for method in ("auto", "dop853"):
            assert digits(job, list(stats(name, method=method, tol=tol).final.values())) > theirs - 1


@pytest.mark.parametrize("name", ["rober", "hires", "orego", "vdpol", "brusselator_1d"])
def test_stiff_problems(name):
    job, floor = prepare(name), 1e-6 if name == "rober" else 1
    for tol, needed in ((1e-6, 4.5), (1e-10, 8)):
        found = stats(name, rtol=tol, atol=tol * floor, estimate=None)
        assert digits(job, list(found.final.values()), floor) > needed
        assert found.method == "radau" and found.ns < 1000 and not found.warnings


def test_auto_changes_method_both_ways():
    """Stiff only in the middle; y = cos(t) throughout."""
    phases = problem("y': -1e7*pulse(t, 50, 50)*(y - cos(t)) - sin(t)", "y: 1", "0, 1000", "exact: {y: cos(t)}")
    found = stats(phases)
    assert found.max_error < 1e-7 and found.method == "taylor" and 0 < found.methods["radau"] < 300


def test_a_two_dimensional_heat_equation_is_sparse():
    loops = "for i in 1..N, j in 1..N"
    edges = ", ".join(f"u[{at}] for k in 1..N: 0" for at in ("0,k", "N+1,k", "k,0", "k,N+1"))
    equation = f"u[i,j]' {loops}: 1e3*(u[i-1,j] + u[i+1,j] + u[i,j-1] + u[i,j+1] - 4*u[i,j])"
    heat = problem(
        equation, f"u[i,j] {loops}: sin(pi*i/31)*sin(pi*j/31)", "0, 0.2", f"parameters: {{N: 30}}\nlet: {{{edges}}}"
    )
    decay = math.exp(-200 * 8 * math.sin(math.pi / 62) ** 2)
    assert stats(heat, method="radau").final["u[7,9]"] == pytest.approx(
        decay * math.sin(7 * math.pi / 31) * math.sin(9 * math.pi / 31), rel=1e-7
    )


@pytest.mark.parametrize("method", ["taylor", "tseries", "vshbm", "nordsieck6"])
def test_coefficients_that_vanish_do_not_fool_the_step(method):
    assert stats(problem("y'': 1722*t^40", "y: 0, y': 0"), method=method).final["y"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", ["taylor", "nordsieck6", "vshbm", "radau"])
def test_where_a_derivative_does_not_exist(method):
    assert stats(problem("y': 1.5*sqrt(t)", "y: 0", "0, 4"), method=method).final["y"] == pytest.approx(8, abs=1e-6)
    kink = problem("x': 1, s': sqrt(x^2)", "x: -1, s: 0", "0, 3")  # the series of sqrt(x^2) runs on as -x
    assert stats(kink, method=method).final["s"] == pytest.approx(2.5, abs=1e-6)


@pytest.mark.parametrize("unit", ["1e-30", "1e30"])
@pytest.mark.parametrize("method", ADAPTIVE)
def test_no_unit_of_time_is_assumed(method, unit):
    decay = problem("y': -y/tau", "y: 1", "0, 3*tau", "parameters: {tau: 1}")
    assert stats(decay, method=method, set={"tau": unit}).final["y"] == pytest.approx(math.exp(-3), abs=1e-7)


def test_taylor_at_60_digits_brings_kepler_back():
    final = stats("two_body", digits=60, set={"e": 0.5}, until="10*pi", save="final").final
    with mpmath.workdps(70):
        assert (
            max(
                abs(mpmath.mpf(x) - start) for x, start in zip(final.values(), (0.5, 0, 0, mpmath.sqrt(3)), strict=True)
            )
            < 1e-50
        )


def test_a_thousand_digits_of_e():
    with mpmath.workdps(1010):
        assert abs(mpmath.mpf(stats(GROWTH, digits=1000).final["y"]) - mpmath.e) < mpmath.mpf("1e-995")


def excess(**settings):
    with mpmath.workdps(70):
        return float(mpmath.mpf(stats(GROWTH, **settings).final["y"]) - mpmath.e)


@pytest.mark.parametrize(
    ("mode", "errors"),
    [
        ("pec", [-2.0630e-9, -2.3080e-11, -2.3461e-13, -4.8624e-21]),
        ("pece", [-1.1598e-9, -1.2681e-11, -1.4005e-13, -4.4673e-21]),
    ],
)
def test_nordsieck_errors_on_growth(mode, errors):
    settings = {"method": "nordsieck6", "option": {"mode": mode}}
    assert [excess(step=f"1/{n}", digits=60, **settings) for n in (10, 20, 40, 640)] == pytest.approx(
        errors, rel=1e-3, abs=0
    )
    assert [excess(step=f"1/{n}", **settings) for n in (10, 20)] == pytest.approx(errors[:2], rel=1e-3, abs=0)


def test_nordsieck_order_in_doubles():
    coarse, fine = (
        stats("two_body", method="nordsieck6", set={"e": 0.5}, until="10*pi", step=f"pi/{n}").error for n in (200, 400)
    )
    assert 6.4 < slope(coarse, fine) < 7.1


@pytest.mark.parametrize(
    ("name", "settings", "ns", "fcn", "error"),
    [
        ("two_body", {"set": {"e": 0.5}, "until": "10*pi"}, 492, 533, 4.5e-5),
        ("lorenz", {"until": 10}, 819, 1243, 6.5e-6),
        ("van_der_pol", {}, 599, 967, 2.2e-8),
    ],
)
def test_nordsieck_adaptive(name, settings, ns, fcn, error):
    run, truth = (
        odectl.solve(name, method=method, tol=tol, **settings)
        for method, tol in (("nordsieck6", 1e-9), ("taylor", 1e-15))
    )
    assert (run.stats.ns, run.stats.fcn) == pytest.approx((ns, fcn), rel=0.1) and run.stats.nrs <= 8
    assert abs(run.y[-1] - truth.y[-1]).max() < 3 * error


def test_nordsieck_does_not_let_an_oscillation_pile_up_errors():
    """By Milne's estimate alone, each step would add a whole tolerance, and 8000 in all."""
    run = odectl.solve("harmonic", method="nordsieck6", tol=1e-9, until=1500, save="final", estimate=False)
    assert run.stats.error < 1000 * 2e-9


def test_dop853_keeps_a_stiff_mode_down_beside_a_lively_one():
    text = "x'': -400*x, z': 1000*(x/100 - z)"
    run = odectl.solve(problem(text, "x: 1, x': 0, z: 0", "0, 4"), method="dop853", tol=1e-11, points=400)
    steady = (10 / (1000 + 20j) * np.exp(20j * run.t)).real
    assert run["z"][10:] == pytest.approx(steady[10:], abs=1e-11)


def test_the_papers_policy_counts_one_evaluation_an_attempt():
    found = stats("kepler", policy="paper")
    assert found.fcn == found.derivatives == 1 + found.ns + found.nrs


def test_gauss_radau_errors_on_growth():
    errors = [excess(method="gauss-radau", step=f"1/{n}", digits=50) for n in (1, 2, 4, 8)]
    assert errors == pytest.approx([1.92645e-17, 5.99474e-22, 1.85286e-26, 5.69479e-31], rel=1e-3, abs=0)


def test_gauss_radau_step_control():
    kepler = {"method": "gauss-radau", "set": {"e": 0.5}, "until": "10*pi"}
    assert stats("two_body", tol=1e-9, **kepler).error < 1e-8
    assert stats("two_body", tol=1e-15, **kepler).error < 1e-12
    assert stats("lorenz_short", method="gauss-radau").error < 1e-8


def test_gauss_radau_in_first_order_form():
    disguised = problem("q': 2*p, p': -q/2", "q: 0, p: 0.5", "0, 200*pi", "invariants: {energy: 4*p^2 + q^2}")
    for parts in (40, 10):
        first, second = (
            stats(each, method="gauss-radau", step=f"2*pi/{parts}") for each in (disguised, "oscillator_pq")
        )
        assert first.invariants["energy"] < 2e-14 and second.fcn < 0.9 * first.fcn


def test_gauss_radau_round_off_is_unbiased():
    kepler, errors = odectl.load("two_body"), []
    for angle in np.arange(8) * 0.2 + 0.1:
        start = {
            "x": 0.5 * np.cos(angle),
            "y": 0.5 * np.sin(angle),
            "x'": -(3**0.5) * np.sin(angle),
            "y'": 3**0.5 * np.cos(angle),
        }
        run = odectl.solve(
            kepler, method="gauss-radau", tol=1e-17, set=start, until="20000*pi", save="final", estimate=False
        )
        errors.append(2 * run.invariant_error[-1, 0])
    assert np.sqrt(np.mean(np.square(errors))) < 4e-14


class Rationals(Doubles):
    dtype = object
    number = staticmethod(Fraction)

    def zeros(self, *shape):
        return np.zeros(shape, object)


@pytest.mark.parametrize(
    ("r", "weights"),
    [
        ("1", "1/210 -2/45 22/45 14/15 128/315 19/90"),
        ("2", "1/1980 -1/140 73/180 16/15 1024/3465 43/180"),
        ("1/2", "8/225 -16/75 31/45 4/5 112/225 43/225"),
    ],
)
def test_vshbm_weights_are_exact(r, weights):
    corrector, lower = Quadrature(NODES, Rationals()), Quadrature(NODES[1:], Rationals())
    corrector.set_ratio(Fraction(r))
    lower.set_ratio(Fraction(r))
    assert " ".join(map(str, corrector.weights[2])) == weights
    if r == "1":
        assert (
            " ".join(map(str, corrector.weights[2] - [0, *lower.weights[2]])) == "1/210 -2/75 1/15 -2/15 64/525 -1/30"
        )
        nodes = np.array([Fraction(a + b) for a, b in NODES])
        constants = (nodes[3:] ** 7 / 7 - corrector.weights @ nodes**6) / 720
        assert " ".join(map(str, constants)) == "-151/120960 -151/143360 -11/7560"


def test_vshbm_errors_with_a_fixed_step():
    errors = [stats("two_body", method="vshbm", set={"e": 0.5}, step=h).max_error for h in (0.05, 0.025, 0.01)]
    assert errors == pytest.approx([3.58e-4, 7.35e-6, 3.25e-8], rel=0.1)


@pytest.mark.parametrize("method", ["vshbm", "gauss-radau"])
def test_a_corrector_that_does_not_converge(method):
    with pytest.raises(odectl.SolveError, match="does not converge.*smaller --step"):
        stats(problem("y': -1e3*step(t - 0.45)*(y - sin(t))", "y: 1", "0, 9"), method=method, step=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "dop835"}, "Did you mean dop853"),
        ({"method": "dop853", "option": {"order": 3}}, "no options"),
        ({"method": "taylor", "option": {"ordre": 3}}, "Did you mean order"),
        ({"method": "dop853", "policy": "paper"}, "no paper policy"),
        ({"method": "lmef"}, "fixed step only"),
        ({"policy": "fixed"}, "needs a step size"),
        ({"tol": -1e-9}, "expected a positive number"),
        ({"tol": 1e-20}, "raise --digits"),
        ({"tol": 1e-40, "digits": 30}, "raise --digits"),
        ({"digits": 16}, "from 17 to 10000"),
        ({"digits": 10_001}, "from 17 to 10000"),
        ({"digits": 20, "method": "scipy-rk45"}, "doubles only"),
        ({"every": 1e-300}, "limit"),
        ({"every": 1, "points": 3}, "only one"),
        ({"at": [3]}, "outside the span"),
        ({"set": {"z": 1}}, "neither a parameter nor a state"),
        ({"tolerence": 1}, "unknown keyword"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.solve(GROWTH, **settings)


@pytest.mark.parametrize("method", [*ADAPTIVE, "tseries", "lmef"])
def test_a_large_system_runs_as_loops(method):
    equations, more = "u[i]'' for i in 1..700: 2*u[i]^3", "exact:\n  u[i] for i in 1..700: 1/(t + 1 + i/700)"
    many = problem(equations, "u[i] for i in 1..700: 1/(1 + i/700), u[i]' for i in 1..700: -1/(1 + i/700)^2", more=more)
    assert stats(many, method=method, step=0.01 if method == "lmef" else None, points=7).max_error < 1e-7


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_the_dense_output_of_a_stiff_state(method):
    slaved = problem("y': -1e9*(y - cos(t)) - sin(t)", "y: 1", "0, 30", "exact: {y: cos(t)}")
    for tol in (1e-5, 1e-9, 1e-13):
        found = stats(slaved, method=method, tol=tol, points=500)
        assert found.max_error < 30 * tol and found.ns < 400


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_difference_of_equal_squares_is_not_negative(method):
    """A fused x*x - z*z would keep the rounding error of one square."""
    for x in (0.1, 0.3, 0.7):
        still = problem("x': 0, z': 0, y': sqrt(x*x - z*z)", "x: 1, z: 1, y: 0")
        assert stats(still, method=method, set={"x": x, "z": x}).final["y"] == 0
