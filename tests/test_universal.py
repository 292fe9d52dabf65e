"""One machine code serves all problems, with the bits of the code that is tailored to each."""

import math
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from conftest import METHODS, problem, slow, wait_for

import odectl
from odectl import methods
from odectl.backend import native, universal
from odectl.cli import compiling
from odectl.readers.files import bundled
from odectl.readers.loading import from_text
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job

UNIVERSAL = [method.name for method in METHODS if method.is_universal]
CANNOT = {
    "mackey_glass": ["taylor", "nordsieck6"],
    "pendulum_on_a_rod": ["nordsieck6"],
    "transistor_amplifier": ["nordsieck6"],
}
EVERY_FUNCTION = problem(
    "x': sin(y) - x^1.5 + tanh(x)*erf(y) + atan2(x, y) + kepler_E(0.3, t) + f(t),"
    "y': exprel(-x) - y*x^-2.5 + hypot(x, y)^0.3 - max(y, 1) + log(x)*floor(2*t)",
    "x: 1, y: 2",
    "0, 2",
    "tables: {f: {x: [0, 1, 2], y: [1, 3, 2], interpolation: cubic}}",
)


def chain(n):
    """Stiff, and not indexed."""
    rates = [f"x{i}': {10 ** (i % 5)}*(x{(i + 1) % n} - x{i}) - x{i}*x{i // 2}/(1 + x{3 * i % n})" for i in range(n)]
    return problem(", ".join(rates), ", ".join(f"x{i}: {i % 3}" for i in range(n)), "0, 5")


@contextmanager
def compilations():
    found, before = [], native.on_compile
    native.on_compile = lambda: found.append(1) or before()
    yield found
    native.on_compile = before


def assert_same_bits(loaded, monkeypatch, **settings):
    monkeypatch.setattr(universal, "WORTH_A_LOOK", math.inf)
    job = prepare(loaded, digits="double", policy="adaptive", max_steps=5000, **settings)
    with monkeypatch.context() as patched:
        patched.delattr(native.MachineCode, "get")
        quick = solve_job(replace(job, is_one_off=True))
    tailored = solve_job(job)
    assert quick.stats.ns > 0 and np.array_equal(quick.y, tailored.y)
    assert quick.stats.record() | {"seconds": 0} == tailored.stats.record() | {"seconds": 0}


@pytest.mark.optimised
@pytest.mark.parametrize("name", ["kepler", "bouncing_ball", "dosing", slow("hires")])
def test_bundled_problems(name, monkeypatch):
    assert_same_bits(name, monkeypatch, method="auto")


@pytest.mark.parametrize("method", UNIVERSAL)
def test_every_method_and_function(method, monkeypatch):
    assert_same_bits(EVERY_FUNCTION, monkeypatch, method=method)


@pytest.mark.parametrize("n", [25, slow(60), 320])
def test_stiff_systems_of_each_size(n, monkeypatch):
    assert_same_bits(chain(n), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    "equations, more",
    [
        ("x': -1e4*(x - x(t - 1 - x^2)/2), y': x(t/2)", ""),
        ("x': -1e4*z, y': 0, x + y + z: step(t - 1)", "guess: {z: 0}"),
        ("x': 1, y': -y", "events: {e: {whenever: x > 1.5, delay: 0.1, set: {x: y}}}"),
        ("x': z, y': -y, z: x(t - 1)", "guess: {z: 0}\nevents: {e: {at: 1, priority: 1, set: {x: y}}}"),
    ],
)
def test_delays_constraints_and_triggers_have_their_own(equations, more, monkeypatch):
    assert_same_bits(problem(equations, "x: 1, y: 1", "0, 3", more), monkeypatch)


@pytest.mark.parametrize("method", ["taylor", slow("radau"), slow("dop853"), slow("nordsieck6")])
def test_measures_have_their_own(method, monkeypatch):
    more = "measures: {a: {argmax: x*y}, b: {integral: abs(x - 1.5)/y, to: 2}, c: {value: y, at: 1}}"
    assert_same_bits(problem("x': y, y': -y", "x: 1, y: 1", "0, 3", more), monkeypatch, method=method)


def test_a_family_with_floors_of_its_own(monkeypatch):
    over = "for i in 0..11"
    ring = problem(f'"x[i]\'\' {over}": "x[mod(i+1, 12)] - x[i]"', f'"x[i] {over}": 9^-i, "x[i]\' {over}": 0', "0, 3")
    assert_same_bits(ring, monkeypatch)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    "name, method",
    [
        (name, method)
        for name in sorted(set(bundled("problems")) - {"brusselator_1d"})
        for method in UNIVERSAL
        if method not in CANNOT.get(name, ())
    ],
)
def test_all_bundled_problems(name, method, monkeypatch):
    assert_same_bits(name, monkeypatch, method=method, tol=1e-8)


def test_a_new_problem_compiles_nothing(cli):
    assert cli("solve", "rober", "--no-out").code == 0
    job = prepare(problem("y': -1e6*(y - cos(t))/(1 + t) - sin(t)", "y: 1", more="events: {half: {when: y - 0.75}}"))
    with compilations() as compiled:
        run = solve_job(replace(job, is_one_off=True))
    assert not compiled and run["y"][-1] == pytest.approx(math.cos(1)) and run.stats.method == "radau"
    assert run.events["half"].t == pytest.approx([math.acos(0.75)])


def test_a_long_run_changes_to_tailored_code_and_no_bit_changes(monkeypatch):
    job = prepare(problem("x'': -x - x^3/7", "x: 1, x': 0", "0, 1e5"), points=50)
    solve_job(replace(job.with_settings(end=1.0), is_one_off=True))
    monkeypatch.setattr(universal, "WORTH_COMPILING", 0.0)
    with compilations() as compiled:
        changed = solve_job(replace(job, is_one_off=True))
        assert compiled == [1] and np.array_equal(changed.y, solve_job(job).y) and compiled == [1]


def test_hundreds_of_events():
    def kicked(n):
        events = "".join(f"  e{i}: {{when: x - {(i + 0.5) / n}, set: {{y: y + 1}}}}\n" for i in range(n))
        return from_text(f"span: [0, 1]\nequations: {{x': 1, y': -y}}\ninitial: {{x: 0, y: 0}}\nevents:\n{events}", "e")

    truth = np.exp((np.arange(400) + 0.5) / 400 - 1).sum()
    assert odectl.solve(kicked(400), estimate=False)["y"][-1] == pytest.approx(truth, rel=1e-9)


def test_a_long_compilation_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(native, "on_compile", native.on_compile)
    monkeypatch.setattr(compiling, "PATIENCE", 0.01)
    compiling.announce(quiet=False)
    with native.on_compile():
        said = [capsys.readouterr().err]
        wait_for(lambda: said.append(capsys.readouterr().err) or " of 3: " in "".join(said), seconds=60)
    assert said[0].startswith("Compiling to machine code")


def test_a_subclass_from_elsewhere_gets_code_of_its_own(monkeypatch):
    class Mine(methods.find("dop853")):
        pass

    monkeypatch.setattr("odectl.methods.find", lambda *_: Mine)
    monkeypatch.delattr("odectl.solver.code.universal")
    run = solve_job(replace(prepare("harmonic", method="mine"), is_one_off=True))
    assert run["x"] == pytest.approx(np.cos(run.t), abs=1e-7)
