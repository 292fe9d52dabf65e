"""`steady`, against closed forms and published points of bifurcation."""

import numpy as np
import pytest
from conftest import problem
from pytest import approx

import odectl
from odectl import ProblemError, SolveError


def eigenvalues(point):
    return [complex(*pair) for pair in point["eigenvalues"]]


def located(result, kind):
    return [x for point in result.points if point["kind"] == kind for x in point["varied"].values()]


def said(result, part):
    return any(part in text for text in result.warnings)


def test_one_that_repels():
    (point,) = odectl.steady(problem("x': 1 - 4*x + x^2*y, y': 3*x - x^2*y", "x: 2, y: 2")).points
    assert point["final"] == approx({"x": 1, "y": 3}, rel=1e-14) and (point["stable"], point["reached"]) == (
        False,
        False,
    )
    assert eigenvalues(point) == approx([0.5 + 0.75**0.5 * 1j, 0.5 - 0.75**0.5 * 1j], rel=1e-13)


def test_where_it_settles_and_the_nearest():
    growth = odectl.steady(problem("n': n*(1 - n/10)", "n: 0.5"))
    assert [(x["final"]["n"], x["stable"]) for x in growth.points] == [(approx(10), True), (0, False)]
    upright = odectl.steady(problem("x'': -sin(x) - x'/10", "x: 3, x': 0"))
    assert [(x["final"]["x"], x["reached"]) for x in upright.points] == [(approx(np.pi), False), (0, True)]


def test_laws_hold_totals_that_are_ten_orders_apart():
    rates = "E': 1010*C - 1e9*E*S, S': 1000*C + P/100 - 1e9*E*S, C': 1e9*E*S - 1010*C, P': 10*C - P/100"
    found = odectl.steady(problem(rates, "E: 1e-12, S: 0.01, C: 0, P: 0"))
    assert found.conserved == {"E + C": 1e-12, "S + C + P": 0.01} and len(found.eigenvalues) == 2
    e, s, c, p = found.final.values()
    assert [e + c, s + c + p, 1e9 * e * s, p] == approx([1e-12, 0.01, 1010 * c, 1000 * c], rel=1e-12, abs=0)


def test_a_slow_leak_is_no_law():
    found = odectl.steady(problem("a': 1e6*(b - a), b': 1e6*(a - b) - 1e-4*b", "a: 1, b: 0"))
    assert (
        found.final == {"a": 0, "b": 0} and not found.conserved and found.eigenvalues[0][0] == approx(-5e-5, rel=1e-4)
    )


def test_in_a_family_the_run_decides():
    found = odectl.steady(problem("S': -2*S*I, I': 2*S*I - I, R': I", "S: 0.99, I: 0.01, R: 0"))
    s = found.final["S"]
    assert np.log(s / 0.99) == approx(2 * (s - 1), rel=1e-8) and found.final["I"] == 0 and said(found, "whole family")


def test_a_centre_is_not_called_stable():
    found = odectl.steady(problem("x': x*(1 - y), y': y*(x - 2)", "x: 1, y: 2"))
    assert found.final == approx({"x": 2, "y": 1}) and not found.stable and said(found, "do not decide")


@pytest.mark.parametrize("rates", ["x': 1 + x^2", "x': 1 - tanh(x)", "x': exp(-x)", "x': 1", "x': sin(t) - x"])
def test_none(rates):
    with pytest.raises(SolveError, match="no steady state"):
        odectl.steady(problem(rates, "x: 0"))


def test_one_that_the_run_flees_far_from():
    assert odectl.steady(problem("x': 1 + x", "x: 1")).final == {"x": -1}


def test_constraints():
    equations = ["x'' = -l*x - x'/10", "y'' = -l*y - 9 - y'/10", "x^2 + y^2 = 1"]
    initial = {"x": 0.6, "y": -0.8, "x'": 0, "y'": 0}
    found = odectl.steady({"span": [0, 10], "equations": equations, "initial": initial, "guess": {"l": 1}})
    assert [found.final[name] for name in "xyl"] == approx([0, -1, 9], abs=1e-12)
    assert eigenvalues(found.points[0]) == approx(sorted(np.roots([1, 0.1, 9]), key=lambda z: -z.imag))


def test_what_is_left_out_or_refused():
    dosed = problem("x': 1 - x", "x: 0", more="events: {dose: {every: 1, set: {x: x + 1}}}")
    assert (found := odectl.steady(dosed)).final == {"x": 1} and said(found, "Events (dose) are left out")
    with pytest.raises(ProblemError, match="delays"):
        odectl.steady({"span": [0, 1], "equations": {"y'": "-y(t - 1)"}, "history": {"y": 1}})


@pytest.mark.parametrize(("gain", "reach"), [(1, 1), (1, 1000), (1e-3, 1)])
def test_folds_however_narrow(gain, reach):
    found = odectl.steady(
        problem(f"x': r + {gain}*x - x^3", "x: -1", more="parameters: {r: 0}"), {"r": (-reach, reach)}
    )
    assert located(found, "fold") == approx([2 * (gain / 3) ** 1.5, -2 * (gain / 3) ** 1.5], rel=1e-11)
    for point in found.points:
        x, r = point["final"]["x"], point["varied"]["r"]
        assert r + gain * x - x**3 == approx(0, abs=1e-11 * reach)
        assert point["kind"] or point["stable"] == (gain < 3 * x**2)
    assert [found.points[k]["varied"]["r"] for k in (0, -1)] == [-reach, reach] and not found.warnings


@pytest.mark.parametrize("ends", ["0:2", "-100:200"])
def test_hopf_points(ends):
    model = problem("v': v - v^3/3 - w + I, w': 0.08*(v + 0.7 - 0.8*w)", "v: 0, w: 0", more="parameters: {I: 0}")
    v = np.array([-1, 1]) * np.sqrt(1 - 0.064)
    assert located(odectl.steady(model, f"I={ends}"), "hopf") == approx((v + 0.7) / 0.8 - v + v**3 / 3, rel=1e-10)


def test_a_neutral_saddle_is_no_hopf_point_and_a_pitchfork_no_fold():
    saddle = odectl.steady(problem("x': y, y': x + r*y", "x: 0, y: 0", more="parameters: {r: 0}"), "r=-1:1")
    fork = odectl.steady(problem("x': r*x - x^3", "x: 1", more="parameters: {r: 0}"), "r=1:-1")
    assert not any(point["kind"] for point in saddle.points + fork.points) and said(fork, "meets another")


def test_corners_and_infinity():
    model = problem("x': r - x + 2*max(0, x - 1) - 2*max(0, x - 2)", "x: 0", more="parameters: {r: 0}")
    assert located(odectl.steady(model, "r=-1:3"), "fold") == approx([1, 0], abs=1e-9)
    pole = odectl.steady(problem("x': 1 - r*x", "x: 1", more="parameters: {r: 0}"), "r=1:-1")
    assert said(pole, "infinity") and [x["final"]["x"] * x["varied"]["r"] for x in pole.points] == approx(
        [1] * len(pole.points)
    )


def test_laws_and_totals_that_move_along_a_branch():
    model = problem("a': (b - a)/V, b': (a - b)/3", "a: 1, b: 0", more="parameters: {V: 2}")
    for vary, level in (("V=1:5", lambda x: x / (x + 3)), ("a=0:5", lambda x: 0.4 * x)):
        for point in odectl.steady(model, vary).points:
            assert point["final"]["b"] == approx(level(*point["varied"].values()), abs=1e-12)


def rod(source, n, ends="0"):
    return {
        "span": [0, 1],
        "parameters": {"N": n, "lam": 1},
        "let": {"u[0]": ends.replace("END", "1"), "u[N+1]": ends.replace("END", "N")},
        "equations": {"u[i]' for i in 1..N": f"(u[i-1] - 2*u[i] + u[i+1])*(N + 1)^2 + {source}"},
        "initial": {"u[i] for i in 1..N": "i/N/10"},
    }


def test_large_systems():
    n, found = 5000, odectl.steady(rod("lam", 5000))
    x, k = np.arange(1, n + 1) / (n + 1), np.arange(1, 7)
    assert list(found.final.values()) == approx(x * (1 - x) / 2, rel=1e-8) and found.stable and not found.warnings
    assert eigenvalues(found.points[0]) == approx(-((2 * (n + 1) * np.sin(k * np.pi / (2 * n + 2))) ** 2), rel=1e-7)
    closed = odectl.steady(rod("0*lam", 500, "u[END]"))
    assert list(closed.final.values()) == approx([501 / 10_000] * 500, rel=1e-10) and len(closed.conserved) == 1
    assert closed.eigenvalues[0][0] == approx(-((2 * 501 * np.sin(np.pi / 1000)) ** 2), rel=1e-8)


def test_bratus_fold():
    assert located(odectl.steady(rod("lam*exp(u[i])", 250), "lam=3:4"), "fold") == approx([3.513830719], rel=2e-5)


def test_a_fast_mode_that_grows_is_not_hidden_by_slow_ones():
    model = rod("lam", 300)
    model["equations"] |= {"p'": "p - 1e5*q", "q'": "1e5*p + q"}
    model["initial"] |= {"p": 0, "q": 0}
    found = odectl.steady(model)
    assert not found.stable and eigenvalues(found.points[0])[0] == approx(1 + 1e5j)


def test_the_command(cli, drawn):
    with open("s.yaml", "w") as file:
        file.write(problem("x': r + x - x^3", "x: -1", more="parameters: {r: 0}").text)
    flags = ["--vary", "r=-1:1", "--column", "twice=2*x", "-o", "s.h5"]
    records = cli("steady", "s.yaml", *flags, "--plot", "s.png", "--format", "json").records
    assert [line.get_linestyle() for line in drawn[0][0].lines] == ["-", "--", "-", "None"]
    assert cli("show", "s.h5", "--format", "json").records == records == odectl.read("s.h5").points
    rows = [line.split() for line in cli("show", "s.h5").out.splitlines()[2:6]]
    assert [(row[0], row[3:]) for row in rows] == [
        ("start", ["stable"]),
        ("fold", ["unstable"]),
        ("fold", ["stable"]),
        ("end", []),
    ]
    table = odectl.read("s.h5").to_pandas()
    assert (table.twice == 2 * table.x).all() and list(table.kind).count("fold") == 2
    assert "eigenvalue  -2" in cli("steady", "s.yaml", "--plot", "t.png").out
    assert cli("steady", "s.yaml", "--vary", "r=0:1:5").code == 2


@pytest.mark.parametrize("n", [100, 400])
def test_a_flow_along_a_chain(n):
    """The matrix is far from normal, and its eigenvalues are known."""
    h, model = n + 1, rod("-50*(N + 1)*(u[i+1] - u[i-1]) + lam*u[i]", n)
    first = 2 * np.sqrt(h**4 - (50 * h) ** 2) * np.cos(np.pi / h) - 2 * h**2
    found = odectl.steady(model, set={"lam": 2480})
    assert found.stable and eigenvalues(found.points[0])[0] == approx(2480 + first, rel=1e-8) and not found.warnings


def test_a_long_network_with_a_law():
    model = {
        "span": [0, 100],
        "reactions": {"c[n] + c[1] <-> c[n+1] for n in 1..249": [1, 1]},
        "initial": {"c[1]": 10, "others": 0},
    }
    found = odectl.steady(model)
    c, flux = np.array([found.final[f"c[{n}]"] for n in range(1, 251)]), np.zeros((249, 250))
    for n in range(249):  # with detailed balance, the linearised rates have a symmetric form
        np.add.at(flux[n], [n, 0, n + 1], [-1, -1, 1])
    flux *= np.sqrt(c[1:, None] / c)
    assert eigenvalues(found.points[0])[:3] == approx(-np.linalg.eigvalsh(flux.T @ flux)[1:4], rel=1e-7)


def test_eigenvalues_fifteen_orders_apart():
    found = odectl.steady(problem("x': 1e9*(y - x), y': 1e-6*(2 - x)", "x: 0, y: 0"))
    assert found.stable and found.eigenvalues[0][0] == approx(-1e-6) and not found.warnings


def test_a_start_beside_one_that_repels():
    found = odectl.steady(problem("T': (T - 300)*(310 - T)/100", "T: 300.1", "0, 10"))
    assert {x["final"]["T"]: x["reached"] for x in found.points} == {300: False, 310: True}
    assert not odectl.steady(problem("x': y - 300, y': 300 - x", "x: 300.1, y: 300")).reached


def test_the_one_inside_a_cycle():
    model = problem(
        "N': N*(1 - N/K) - N*P/(1 + N), P': N*P/(2 + 2*N) - P/5", "N: 0.5, P: 0.2", "0, 100", "parameters: {K: 5}"
    )
    assert odectl.steady(model).final == approx({"N": 2 / 3, "P": 13 / 9})
    assert located(odectl.steady(model, "K=5:1"), "hopf") == approx([7 / 3], rel=1e-10)


def test_switches():
    on_a_kink = odectl.steady(problem("x': 2*max(x, 0) - x", "x: 0"))
    assert not on_a_kink.stable and said(on_a_kink, "on a switch")
    assert not odectl.steady(problem("x': -x - x*abs(x)", "x: 1")).warnings
    with pytest.raises(SolveError, match="comes to rest on a switch, at T = 20"):
        odectl.steady(problem("T': (10 - T)/10 + if(T < 20, 5, 0)", "T: 15", "0, 100"))
    jump = odectl.steady(problem("x': p - x + step(x - 1)", "x: 0", more="parameters: {p: 0}"), "p=-1:2")
    assert said(jump, "cannot be followed beyond p = 1.") and said(jump, "cannot be followed beyond p = 0.")


def test_branches_that_only_come_near_each_other():
    found = odectl.steady(problem("x': 1e-10 + r*x - x^2", "x: 0.1", more="parameters: {r: 0}"), "r=-1:1")
    assert found.points[-1]["final"]["x"] == approx(1) and all(x["stable"] for x in found.points) and not found.warnings


def test_hopf_points_close_together():
    model = problem("x': mu*x - y, y': x + mu*y", "x: 0, y: 0", more="parameters: {p: 0, mu: 0.001 - (p - 3.3)^2}")
    assert located(odectl.steady(model, "p=0:10"), "hopf") == approx(3.3 + np.array([-1, 1]) * 0.001**0.5, rel=1e-10)


def test_a_branch_of_centres_and_other_doubts():
    events = "parameters: {a: 1}\nevents: {end: {when: x > 9, stop: true}}"
    found = odectl.steady(problem("x': x*(a - y), y': y*(x - 2)", "x: 2, y: 1", "0, -1", events), "a=1:2", set={"a": 3})
    assert all(said(found, part) for part in ("do not decide", "Events (end)", "runs backward", "a is varied"))
