"""The papers' own constructions and variants, each against a working of its own."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from conftest import problem

import odectl
from odectl.methods import nordsieck6
from odectl.methods.vshbm import Vshbm
from odectl.solver.options import options_alone
from odectl.studies.reproduce import experiments
from odectl.studies.stability import region

r, x = sympy.symbols("r x")


def block_coefficients(ratio):
    return Vshbm.coefficients(options_alone(Vshbm, {"ratio": ratio}))


def moment(weights, nodes, power):
    return sympy.cancel(sum(sympy.sympify(w) * node**power for w, node in zip(weights, nodes, strict=False)))


NODES = sympy.sympify([-2 * r, -r, 0, 1, "3/2", 2])


@pytest.mark.parametrize("point", NODES[3:])
@pytest.mark.parametrize("formula", ["predictor", "corrector"])
def test_the_block_formulas_integrate_polynomials_for_any_ratio(formula, point):
    found = block_coefficients("3/7")
    in_r = found[f"{formula} y({point}) in r"]
    assert [moment(in_r, NODES, k) for k in range(len(in_r))] == [point ** (k + 1) / (k + 1) for k in range(len(in_r))]
    assert [sympy.sympify(w).subs(r, sympy.Rational(3, 7)) for w in in_r] == found[f"{formula} y({point})"]


def test_the_proofs_against_formulas_9_and_12():
    printed = experiments(["vshbm-formulas"])[0].data["rows"][0]["printed"]
    excess = sympy.numer(sympy.cancel(moment(printed["(9) at"], NODES, 0) - sympy.Rational(3, 2)))
    assert [root for root in sympy.real_roots(excess) if root > 0] == [1]
    assert moment(printed["(12) at"], NODES, 1).subs(r, 1) == sympy.Rational(-33, 8)


def test_the_stability_polynomial_is_that_of_the_method():
    found = block_coefficients("3/7")
    at_minus_five = [float(sum(c * (-5) ** m for m, c in enumerate(found[f"stability t^{k}"]))) for k in (3, 2, 1, 0)]
    assert abs(np.roots(at_minus_five)).max() == pytest.approx(region("vshbm", {"ratio": "3/7"}).radius([-5])[0])


def test_a_ratio_is_exact_if_it_can_be():
    assert block_coefficients("0.1 + 0.2")["r"] == Fraction(3, 10)
    assert block_coefficients("sqrt(2)")["r"] == math.sqrt(2)
    assert block_coefficients("min(3, 2)")["r"] == 2
    with pytest.raises(odectl.ProblemError, match="positive"):
        block_coefficients("-1")


def test_a_long_ratio_is_printed_in_fractions(cli):
    found = cli("methods", "vshbm", "--option", "ratio=0.123456789", "--format", "json").record["coefficients"]
    assert sum(map(Fraction, found["corrector y(2)"])) == 2


def test_the_papers_starter_shortens_its_step_with_the_first():
    quick = {"span": [0, 1], "equations": {"y'": "-1e5*y^2"}, "initial": {"y": 1}}
    run = odectl.solve(quick, method="nordsieck6", option={"starter": "runge-kutta"}, estimate=False)
    assert run["y"][-1] == pytest.approx(1 / 100_001, rel=1e-5)


def test_the_nordsieck_kernel_has_the_derived_vectors():
    found = nordsieck6.Nordsieck6.coefficients({})
    assert (found["T1"], found["T2"], 1 / found["Milne's factor"]) == (nordsieck6.T1, nordsieck6.T2, nordsieck6.MILNE)
    assert [found[f"P row {k + 1}"] for k in range(7)] == [[math.comb(j, k) for j in range(7)] for k in range(7)]
    y = sum(x**k * (k + 2) for k in range(7))
    g = [y.diff(x, 2).subs(x, c) for c in found["starter abscissae"]]
    assert all(np.dot(found[f"starter h^{k} y^({k})"], g) == y.diff(x, k).subs(x, 0) for k in range(3, 7))


def test_the_runge_kutta_starter_is_within_h_to_the_7_of_the_exact_start():
    forced = problem("y': cos(3*t) - y^2", "y: 1")

    def gap(h):
        settings = {"method": "nordsieck6", "step": h, "until": 3 * h, "digits": 45, "estimate": False}
        ends = [odectl.solve(forced, option={"starter": name}, **settings) for name in ("runge-kutta", "series")]
        return float(Fraction(ends[0].y_digits[-1, 0]) - Fraction(ends[1].y_digits[-1, 0]))

    assert gap(2**-14) / gap(2**-15) == pytest.approx(2**7, rel=0.02)


def test_the_sweep_of_p_and_then_q():
    """On a pair that is not separable, stopped long before it converges."""
    c = np.append(0, np.sort(np.polynomial.legendre.legroots([0] * 7 + [1, 1]))[1:] + 1) / 2
    to_powers, k = np.linalg.inv(np.vander(c, increasing=True)), np.arange(1, 9)
    A, b, onward = (rows @ to_powers for rows in (c[:, None] ** k / k, 1 / k, np.vander(1 + c, increasing=True)))
    q, p, dq, dp = 0.5, 1.0, np.zeros(8), np.zeros(8)
    for sweeps in (40, 2, 2):
        dq, dp = onward @ dq, onward @ dp
        dq[0], dp[0] = p + q * q / 9, -q - 2 * q * p / 9
        for _ in range(sweeps):
            dp = -(q + A @ dq) * (1 + 2 * (p + A @ dp) / 9)
            dq = p + A @ dp + (q + A @ dq) ** 2 / 9
        q, p = q + b @ dq, p + b @ dp
    pair = problem("q': p + q^2/9, p': -q - 2*q*p/9", "q: 0.5, p: 1", "0, 3")
    ends = {
        sweep: odectl.solve(
            pair, method="gauss-radau", step=1, digits=20, estimate=False, option={"iterations": 2, "sweep": sweep}
        ).y[-1]
        for sweep in ("p-then-q", "at-once")
    }
    assert ends["p-then-q"] == pytest.approx([q, p], abs=1e-8) != ends["at-once"]


@mpmath.workdps(30)
def test_definition_4_as_printed():
    """With p = 2 the step solves L_4 x = (D² + β²)(a line through the force), from the equation's x'' and x'''."""
    h, force = mpmath.mpf(1) / 2, lambda t: mpmath.cos(t) + t * t
    forced = problem("x'': -3*x' - 2*x + cos(t) + t^2", "x: 1, x': 0")
    option = {"order": 2, "mode": "explicit", "formulas": "printed"}
    run = odectl.solve(forced, method="tmultistep", step=0.5, digits=30, option=option, estimate=False)
    x0, x1 = map(mpmath.mpf, run.y_digits[1])
    x2 = force(h) - 3 * x1 - 2 * x0
    x3 = mpmath.diff(force, h) - 3 * x2 - 2 * x1
    flow = mpmath.matrix(np.eye(6, k=1).tolist())  # of x to x''', and the line and its slope
    flow[3, :4] = mpmath.matrix([[-2, -3, -3, -3]])  # (D² + 1)(D² + 3D + 2)
    end = mpmath.expm(flow * h) * mpmath.matrix([x0, x1, x2, x3, force(h), (force(h) - force(0)) / h])
    assert max(abs(end[i] - mpmath.mpf(run.y_digits[2, i])) for i in (0, 1)) < 1e-26
