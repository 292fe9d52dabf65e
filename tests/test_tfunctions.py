import mpmath
import numpy as np
import pytest
from conftest import problem

import odectl
from odectl.arithmetic import DOUBLES
from odectl.methods._tfunctions import TFunctions
from odectl.methods.tmultistep import ForceFit


def functions(a, g, b, q=4):
    K, D = np.zeros(q + 2), np.zeros(4)
    TFunctions(DOUBLES, q).evaluate(a, g, b, 1.0, q, K, D)
    return K, D


def test_known_values():
    expected = [0.6908866453380181, 0.4207354924039483, 0.1505843394698784, 0.03896220172791202]
    assert functions(1, 0, 1)[0][1:5] == pytest.approx(expected, rel=2e-15)
    K, D = functions(810, 900.9, 0.9)
    assert [D[0], K[2], K[3]] == pytest.approx(
        [-0.593023363623024, 6.16123798373666e-4, 3.89086749344344e-4], rel=1e-13
    )
    w = np.zeros(4)
    ForceFit(TFunctions(DOUBLES, 4), DOUBLES, 4)(np.array([1.0, 0, -1, -2]), np.array([1.0, 2, 4, 8]), 0, 4, 1.5, w)
    assert w == pytest.approx([2, -0.97705920774074, 5.7106370792191, -5.7106370792191], rel=1e-13)


@pytest.mark.parametrize(("a", "g", "b"), [(4, 0, 2), (1, 2, 0), (0, 0, 0), (-3, 1, 1), (5, 1e9, 2), (900, 0.1, 25)])
@mpmath.workdps(60)
def test_against_a_matrix_exponential(a, g, b):
    """The states are K, K', C_0 and C_1."""
    flow = mpmath.expm(mpmath.matrix([[0, 1, 0, 0], [-a, -g, 1, 0], [0, 0, 0, -b * b], [0, 0, 1, 0]]))
    K, D = functions(a, g, b)
    assert [K[2], K[1], D[0] + 1, D[1]] == pytest.approx(
        [float(flow[at]) for at in ((0, 2), (1, 2), (0, 0), (0, 1))], rel=1e-12, abs=1e-16
    )


@pytest.mark.parametrize(
    ("right_side", "found"),
    [
        ("-(4*x + x'/5 - 3*sin(2*t+1))/2", (2, 0.1, 2)),
        ("2*(1-x^2)*x' - x", (1, 0, 0)),
        ("-x + cos(t) + 5*sin(3*t)", (1, 0, 3)),
        ("-sin(x)", (0, 0, 0)),
        ("spring(x) + 2*cos(t) + 2*sin(t) - 3*wave", (5, 0, 1)),
    ],
)
def test_detection(right_side, found):
    more = "parameters: {k: 5}\nfunctions: {spring(a): -k*a}\nlet: {wave: sin(k*t)}"
    options = odectl.solve(
        problem(f"x'': {right_side}", "x: 1, x': 0", more=more), method="tseries", estimate=False
    ).stats.options
    assert (options["alpha"], options["gamma"], options["beta"]) == pytest.approx(found)


def test_options_override_what_is_detected_and_change_no_answer():
    found = odectl.solve(
        "duffing", digits="double", policy="adaptive", tol=1e-11, option={"alpha": 0.5, "gamma": {"x": 0.1}}
    ).stats
    assert (found.options["alpha"], found.options["gamma"]) == (0.5, 0.1) and found.error < 1e-8


def test_the_files_options_pass_to_the_sibling_and_to_no_other_method():
    short = {"digits": "double", "until": 1}
    assert odectl.solve("duffing", method="tseries", **short).stats.options["beta"] == 2
    assert odectl.solve("duffing", method="taylor", **short).stats.options["order"] != 8
    assert odectl.compare("duffing", method="nordsieck6,tmultistep", tol=1e-6, **short)[1]["options"]["beta"] == 2


def test_the_starter_is_cut_for_a_stiff_linear_part():
    stiff = problem("x'': -1001*x' - 1000*x + x^2", "x: 1, x': 0", "0, 5")
    run, truth = (
        odectl.solve(stiff, method="tmultistep", step=0.1, every=0.03),
        odectl.solve(stiff, method="radau", tol=1e-13, every=0.03),
    )
    assert abs(run["x"] - truth["x"]).max() < 1e-5


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("lorenz", {}, "x' is of order 1. Use taylor"),
        ("harmonic", {"option": {"order": 1}}, "from 2"),
        ("harmonic", {"option": {"alpha": "x"}}, "must be a constant"),
        ("harmonic", {"option": {"beta": {"u": 1}}}, "unknown variable"),
        ("lambert", {"step": 3.1}, "above 3.*T-function series"),
        ("harmonic", {"policy": "paper"}, "fixed step"),
    ],
)
def test_refusals(name, settings, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.solve(name, method="tmultistep", **settings)


def test_a_large_constant_force_does_not_magnify_rounding_at_a_high_order():
    assert odectl.solve("j2_circular", digits="double", estimate=False).stats.error < 3e-14
