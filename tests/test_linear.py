"""The factors against LAPACK's, and Newton's iteration against known roots."""

import numpy as np
import pytest
from conftest import problem

import odectl
from odectl.arithmetic import DOUBLES, working
from odectl.backend.native import MachineCode
from odectl.kernel import Record, peak
from odectl.linear import ordering
from odectl.linear.lu import Factors
from odectl.linear.matrix import Matrix, Pattern
from odectl.linear.newton import Newton, ToRoundOff, Verdict
from odectl.linear.numbers import FourComplex, Reals


def sparse(dense, arithmetic=DOUBLES):
    matrix = Matrix(Pattern(len(dense), *np.nonzero(dense)), arithmetic)
    matrix.values[:-1] = arithmetic.array(dense[dense != 0].tolist())
    return matrix


class Solution(Record):
    def __init__(self, dense, numbers, shift, right):
        self.factors, self.shift, self.right = Factors(sparse(dense), numbers, DOUBLES), shift.copy(), right.copy()

    def run(self):
        self.factors.factor(self.shift)
        self.factors.x[:] = self.right
        self.factors.solve()


def solved(dense, numbers, shift, right, is_compiled):
    solution = Solution(dense, numbers, shift, right)
    with DOUBLES.active():
        MachineCode(solution, ["run"]).get()("run") if is_compiled else solution.run()
    return solution.factors


def random_matrix(n, seed, has_diagonal):
    """Regular, since it holds a heavy cycle."""
    random = np.random.default_rng(seed)
    dense = random.normal(size=(n, n)) * (random.random((n, n)) < 3 / n) + 9 * np.roll(np.eye(n), 1, axis=1)
    np.fill_diagonal(dense, 30.0 * has_diagonal)
    return dense, random


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("has_diagonal", [False, True])
@pytest.mark.parametrize("n", [2, 5, 60])
def test_real_systems(n, has_diagonal, is_compiled):
    dense, random = random_matrix(n, n, has_diagonal)
    right = random.normal(size=(n, 1))
    factors = solved(dense, Reals(), np.zeros(1), right, is_compiled)
    assert factors.x == pytest.approx(np.linalg.solve(-dense, right), rel=1e-10)
    assert factors.has_searched != has_diagonal


@pytest.mark.parametrize("corner", [0.0, 1e-17, 1e-9, 1.0])
def test_four_complex_systems_of_which_one_has_a_small_pivot(corner):
    dense, random = random_matrix(12, 1, False)
    shifts, right = np.array([corner, 2, 3, 1, 0, 1, -2, 5]), random.normal(size=(12, 8))
    x = solved(dense, FourComplex(), shifts, right, True).x
    for k in range(4):
        truth = np.linalg.solve(
            (shifts[k] + 1j * shifts[4 + k]) * np.eye(12) - dense, right[:, k] + 1j * right[:, 4 + k]
        )
        assert x[:, k] + 1j * x[:, 4 + k] == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("dense", [[[1.0, 2], [2, 4]], [[0.0, 1, 0], [0, 2, 0], [1, 0, 1]]])
def test_a_singular_matrix_gives_no_numbers(dense):
    assert not np.isfinite(solved(np.array(dense), Reals(), np.zeros(1), np.ones((len(dense), 1)), True).x).all()


def test_the_order_for_large_grids(monkeypatch):
    monkeypatch.setattr(ordering, "FEWEST_FOR_SUPERLU", 0)
    line = np.eye(12, k=1) + np.eye(12, k=-1) - 2 * np.eye(12)
    dense, right = np.kron(line, np.eye(12)) + np.kron(np.eye(12), line), np.arange(144.0)[:, None]
    factors = solved(dense, Reals(), np.ones(1), right, True)
    assert factors.x == pytest.approx(np.linalg.solve(np.eye(144) - dense, right), rel=1e-12)
    assert len(factors.planned.columns) < 144 * 20  # a band has 24 in a row


class Circle(Record):
    """x^3 + x = y and x^2 + y^2 = square, for the point (x, y + 1)."""

    def __init__(self, arithmetic, square):
        self.matrix, self.square = sparse(np.ones((2, 2)), arithmetic), square
        self.newton = Newton(Factors(self.matrix, Reals(), arithmetic), ToRoundOff(arithmetic.eps, ulps=4))
        self.point, self.shift = arithmetic.array([0, 3]), arithmetic.zeros(1)

    def residual(self, out, iteration):
        x, y = self.point[0], self.point[1] - 1
        self.matrix.values[:4] = 3 * x * x + 1, -1, 2 * x, 2 * y
        self.newton.factors.factor(self.shift)
        out[:, 0] = x**3 + x - y, x * x + y * y - self.square

    def correct(self, correction):
        self.point += correction[:, 0]
        return peak(correction[:, 0])


def test_newtons_iteration_doubles_the_digits_or_says_that_it_failed():
    with (arithmetic := working(60)).active():
        circle, nowhere = Circle(arithmetic, 5), Circle(arithmetic, -1)
        assert circle.newton.solve(circle, 20) == Verdict.CONVERGED and circle.newton.iterations < 14
        assert peak(circle.point - [1, 3]) < 1e-58
        assert nowhere.newton.solve(nowhere, 20) == Verdict.DIVERGED


def test_an_implicit_step_whose_matrix_has_a_zero_in_its_corner():
    loaded = problem("x': 10*x - 100*y, y': 100*x - 20*y", "x: 1, y: 0")
    run = odectl.solve(loaded, method="lmef", step=0.1, option={"kind": "bdf", "steps": 1}, estimate=False)
    step = np.linalg.inv(np.eye(2) - 0.1 * np.array([[10, -100], [100, -20]]))
    assert run.y[-1] == pytest.approx(np.linalg.matrix_power(step, 9) @ run.y[1], rel=1e-9)
