"""What large stiff systems need: the choice between methods, and an iteration where factors would fill up."""

import numpy as np
import pytest
from conftest import problem
from scipy.linalg import expm

import odectl
from odectl.arithmetic import DOUBLES
from odectl.linear import ordering
from odectl.linear.discs import Disc
from odectl.linear.matrix import Pattern

SHEET = """parameters: {N: 20}
let: {"e[i,j] for i in 0..N-1, j in 0..N-1": "u[mod(i+1,N),j] + u[mod(i-1,N),j] + u[i,mod(j+1,N)] + u[i,mod(j-1,N)]"}"""


@pytest.mark.parametrize(("end", "methods"), [(200, ["dop853"]), (1e5, ["dop853", "radau"])])
def test_auto_keeps_the_explicit_method_while_that_is_cheaper(end, methods):
    over = "for i in 0..N-1, j in 0..N-1"
    heat = problem(f'"u[i,j]\' {over}": "e[i,j] - 4*u[i,j]"', f'"u[i,j] {over}": 1 + cos(2*pi*i/N)', f"0, {end}", SHEET)
    run = odectl.solve(heat, at=[20, end], tol=1e-8, estimate=False)
    assert list(run.stats.methods) == methods and (run.stats.ns > 200) == (end == 200)
    assert run["u[0,3]"] == pytest.approx(1 + np.exp((2 * np.cos(np.pi / 10) - 2) * run.t), abs=1e-7)


def exchanges(n, decades):
    """A matrix that moves mass between random species, in fast pairs too: so slow modes lie behind fast ones."""
    random, matrix = np.random.default_rng(1), np.zeros((n, n))
    for _ in range(3 * n):
        i, j = random.choice(n, 2, replace=False)
        matrix[i, j] = float(f"{10 ** random.uniform(-2, decades):.3g}")
        matrix[j, i] = matrix[i, j] if random.random() < 0.3 else matrix[j, i]
    return matrix - np.diag(matrix.sum(axis=0))


@pytest.mark.parametrize(("tol", "trace"), [(1e-4, 1), (1e-9, 1), (1e-9, 1e-200)])
def test_a_network_whose_factors_fill_up(tol, trace, monkeypatch):
    """Beside it decays a species of which there may be only a trace, and whose weight is then huge."""
    monkeypatch.setattr(ordering, "MOST_WORK", 5)
    matrix = exchanges(n := 60, decades=6)
    assert ordering.sparse_elimination(Pattern(n, *matrix.nonzero())) is None
    rates = [
        f"x{i}': " + " + ".join(f"({k!r})*x{j}" for j, k in enumerate(row) if k)
        for i, row in enumerate(matrix.tolist())
    ]
    initial = [f"x{i}: {1 + i % 4}" for i in range(n)]
    network = problem(", ".join([*rates, "z': -z"]), ", ".join([*initial, "z: 1"]), "0, 10")
    run = odectl.solve(network, method="radau", rtol=tol, set={"z": trace}, at=[0.01, 1, 10], estimate=False)
    truth = [expm(matrix * t) @ (1 + np.arange(n) % 4) for t in run.t]
    assert np.allclose(run.y[:, :n], truth, rtol=10 * tol, atol=10 * tol)
    assert run.stats.ns < 400 and not run.stats.warnings


def test_a_grid_keeps_its_exact_factors():
    line = np.eye(25, k=1) + np.eye(25, k=-1) + np.eye(25)
    assert ordering.sparse_elimination(Pattern(625, *(np.kron(line, np.eye(25)) + np.kron(np.eye(25), line)).nonzero()))


@pytest.mark.parametrize("size", [1, 3, 10, 19])
def test_a_disc_holds_the_eigenvalues_or_not(size):
    matrix, disc = np.triu(np.random.default_rng(size).normal(size=(20, 20)), -1), Disc(DOUBLES, 20)
    radius = abs(np.linalg.eigvals(matrix[:size, :size]) - 0.5).max()
    assert disc.holds(matrix, size, 0.5, radius * (1 + 1e-7)) and not disc.holds(matrix, size, 0.5, radius * (1 - 1e-7))


def test_auto_takes_no_series_where_events_cut_every_step_short():
    drives = 1.5 + np.arange(40) / 41
    cells = {
        "span": [0, 5],
        "equations": {f"v{i}'": f"{drive} - v{i}" for i, drive in enumerate(drives)},
        "initial": {f"v{i}": 0 for i in range(40)},
        "events": {f"e{i}": {"when": f"v{i} - 1", "set": {f"v{i}": 0}} for i in range(40)},
    }
    run, periods = odectl.solve(cells, estimate=False), np.log(drives / (drives - 1))
    assert run.stats.method == "dop853" and run.y[-1] == pytest.approx(drives * -np.expm1(-(5 % periods)), abs=1e-7)
