"""odectl.compile, against closed forms and SciPy."""

import math
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from conftest import problem
from scipy.optimize import least_squares

import odectl

TIMES = np.linspace(0, 2, 9)
LOGISTIC = problem("y': r*y*(1 - y/K)", "y: 1", "0, 2", "parameters: {r: 3, half: 5, K: 2*half}")
# It turns stiff with k, and the slow solution is cos(t) whatever k is.
FOLLOWER = problem("y': -k*(y - cos(t)) - sin(t)", "y: 1", "0, 2", "parameters: {k: 1}")


def logistic(r, half, y, t=TIMES):
    return (2 * half / (1 + (2 * half / y - 1) * np.exp(-r * np.asarray(t))))[:, None]


@pytest.fixture(scope="module")
def solver():
    return odectl.compile(LOGISTIC, free=["r", "half", "y"], at=TIMES, tol=1e-11)


def test_parameters_those_made_of_them_and_initial_values(solver):
    assert solver([2, 4, 0.5]) == pytest.approx(logistic(2, 4, 0.5), rel=1e-9)
    assert solver() == pytest.approx(logistic(3, 5, 1), rel=1e-9) and solver.values.tolist() == [3, 5, 1]
    assert (solver.free, solver.states, solver.t.tolist()) == (["r", "half", "y"], ["y"], TIMES.tolist())


def test_a_call_has_the_bits_of_solve_and_keeps_nothing_of_the_last(solver):
    first = solver([2, 4, 0.5])
    solver([40, 1e6, 1e-9])[:] = 0
    alone = odectl.solve(LOGISTIC, set={"r": 2, "half": 4, "y": 0.5}, at=TIMES, tol=1e-11)
    assert first.tolist() == solver([2, 4, 0.5]).tolist() == alone.y.tolist()


@pytest.mark.parametrize("count", [0, 1, 11, 5000])
def test_a_matrix(solver, count):
    values = np.random.default_rng(count).uniform(0.5, 4, (count, 3))
    found = solver(values)
    assert found.shape == (count, 9, 1)
    assert np.allclose(found, np.reshape([logistic(*row) for row in values], found.shape), rtol=1e-9, atol=0)


def test_members_that_turn_stiff_among_those_that_do_not():
    solver, rates = odectl.compile(FOLLOWER, "k", at=TIMES, tol=1e-10), [1, 1e7, 2, 1e9, 1e7]
    truth = np.cos(TIMES)[:, None]
    for k, y in zip(rates, solver(np.array(rates)[:, None]), strict=True):
        assert y == pytest.approx(truth, abs=1e-8)
        assert solver(k).tolist() == odectl.solve(FOLLOWER, set={"k": k}, at=TIMES, tol=1e-10).y.tolist()


def test_changes_of_method_back_and_forth_and_more_rows_than_the_buffer_holds():
    settings = {"points": 30_000, "until": 3000, "tol": 1e-8}
    run = odectl.solve("van_der_pol", set={"mu": 1000}, estimate=False, **settings)
    assert len(run.stats.methods) == 2
    assert np.array_equal(odectl.compile("van_der_pol", "mu", **settings)(1000), run.y)


def test_the_rows_are_at_the_times_as_they_were_given():
    times = [2, 0.5, 0.5, 1]
    assert odectl.compile(LOGISTIC, "r", at=times)(2) == pytest.approx(logistic(2, 5, 1, times))
    assert odectl.compile(LOGISTIC, "r")(2) == pytest.approx(logistic(2, 5, 1, [2]))


def test_a_stop_leaves_nan_and_the_time_of_an_event_may_be_free():
    dosed = problem(
        "x': 1",
        "x: 0",
        "0, 4",
        "parameters: {at: 1, top: 9}\nevents: {dose: {at: [at], set: {x: x + 2}}, full: {when: x - top, stop: true}}",
    )
    stopped = odectl.compile(dosed, "top", every=1)(4.5)[:, 0]
    assert stopped == pytest.approx([0, 3, 4, math.nan, math.nan], nan_ok=True)
    assert odectl.compile(dosed, "at", every=1)([[0.5], [2.5]])[..., 0] == pytest.approx(
        np.array([[0, 3, 4, 5, 6], [0, 1, 2, 5, 6]])
    )


@pytest.mark.parametrize("settings", [{"digits": 25}, {"method": "scipy-dop853"}, {"method": "dop853", "step": 0.01}])
def test_other_arithmetics_and_methods(settings):
    assert odectl.compile(LOGISTIC, "r", at=TIMES, **settings)(2) == pytest.approx(logistic(2, 5, 1), rel=1e-7)


def test_rates_and_jacobian_on_each_branch():
    solver = odectl.compile(problem("x': k*abs(y)*t, y': x^2", "x: 1, y: 1", more="parameters: {k: 2}"), "k")
    assert solver.rhs(3, [5, -1]).tolist() == [6, 25] and solver.rhs(3, [5, 1], [10]).tolist() == [30, 25]
    assert solver.jacobian(3, [5, -1]).tolist() == [[0, -6], [10, 0]]
    assert solver.jacobian(3, [5, 1], 10).tolist() == [[0, 30], [10, 0]]


def test_a_failure_names_the_values_and_the_cause_and_spoils_nothing():
    blowing_up = problem("y': sqrt(a)*y^2", "y: 1", "0, 2", "parameters: {b: 1e-2, a: sqrt(b)}")
    solver = odectl.compile(blowing_up, "b", at=TIMES)
    with pytest.raises(odectl.SolveError, match=r"With b = 1: At t = (1|0\.9999).*blows up") as caught:
        solver(1)
    assert caught.value.partial["y"][:4] == pytest.approx(1 / (1 - TIMES[:4]))
    with pytest.raises(odectl.SolveError, match=r"Member 1 \(b = -1\) failed. a: expected a finite number"):
        solver([[0], [-1]])
    assert solver(1 / 256)[:, 0] == pytest.approx(1 / (1 - TIMES / 4))


@pytest.mark.parametrize("many", [False, True])
def test_what_solve_warns_of(many):
    wrong = problem("x': -k*x", "x: 1", more="parameters: {k: 0}\ninvariants: {mass: x}")
    solver = odectl.compile(wrong, "k")
    with warnings.catch_warnings(action="error"):
        solver([[0]] if many else 0)
    with pytest.warns(RuntimeWarning, match="mass drifted"):
        solver([[0], [1]] if many else 1)


@pytest.mark.parametrize(
    ("free", "settings", "values", "words"),
    [
        ("rr", {}, 1, "Did you mean r"),
        ("r,r", {}, 1, "twice"),
        ({"r", "y"}, {}, 1, "in the order"),
        ({"r": 3}, {}, 1, "list of names"),
        ("r", {"at": []}, 1, "empty"),
        ("r", {"save": "steps"}, 1, "differ from call to call"),
        ("r", {"accuracy": 1e-6}, 1, "no `accuracy`"),
        ("r", {"at": [1, 3], "until": 2}, 1, "outside the span"),
        ("r,y", {}, 1, r"expected 2 values \(r, y\)"),
        ("r", {}, [1, 2], r"got the shape \(2,\)"),
        ("r", {}, [1j], "real numbers"),
    ],
)
def test_bad_input(free, settings, values, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.compile(LOGISTIC, free, **settings)(values)


def test_a_free_value_that_another_has_made_idle():
    with pytest.warns(RuntimeWarning, match="half .* is unused"):
        odectl.compile(LOGISTIC, ["half", "K"])


def test_a_start_below_zero_is_named():
    held = problem("x': -x", "x: 1", more="solver: {nonnegative: [x]}")
    with pytest.raises(odectl.SolveError, match="x starts below zero"):
        odectl.compile(held, "x")(-1)


def test_a_fit(solver):
    found = least_squares(lambda values: (solver(values) - logistic(2, 4, 0.5)).ravel(), solver.values)
    assert found.x == pytest.approx([2, 4, 0.5])


def test_threads_and_processes(solver):
    values = np.random.default_rng(0).uniform(0.5, 4, (400, 3))
    alone = np.array(list(map(solver, values)))
    with ThreadPoolExecutor(4) as threads, ProcessPoolExecutor(1, get_context("spawn")) as process:
        assert np.array_equal(list(threads.map(solver, values)), alone)
        assert np.array_equal(list(process.map(solver, values[:20])), alone[:20])
    assert np.array_equal(pickle.loads(pickle.dumps(solver))(values[0]), alone[0])


def test_runs_of_one_loaded_problem_share_nothing():
    times = np.array([1.0, 2.0])
    first = odectl.solve(LOGISTIC, at=times)
    first.stats.parameters.clear(), first.settings["set"].update(r=0), first.stats.warnings.append("mine")
    again = odectl.solve(LOGISTIC, at=times)
    assert again.stats.parameters["K"] == 10 and not again.settings["set"] and not again.stats.warnings
    times[0] = 0.5
    assert odectl.solve(LOGISTIC, at=times).y == pytest.approx(logistic(3, 5, 1, [0.5, 2]))
