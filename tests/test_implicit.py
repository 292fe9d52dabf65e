"""Implicit equations and constraints, against closed forms and against the same motion written as plain equations."""

import math

import mpmath
import numpy as np
import pytest
from conftest import slow
from scipy.integrate import solve_ivp

import odectl
from odectl.model.reduction import blocks
from odectl.readers.loading import from_text
from odectl.solver.preparation import prepare


def load(equations, initial="", guess="", span="0, 1", more=""):
    lines = "".join(f"\n  - {line.strip()}" for line in equations.split(";"))
    return from_text(f"span: [{span}]\nequations:{lines}\ninitial: {{{initial}}}\nguess: {{{guess}}}\n{more}", "p.yaml")


def rod(span="0, 10", more="", initial="y: 0, y': 0", guess="x: 0.9, x': 0, T: 0"):
    more = f"parameters: {{g: 9.81, L: 1}}\ninvariants: {{length: x^2 + y^2}}\n{more}"
    return load("x'' = -T*x; y'' = -T*y - g; x^2 + y^2 = L^2", initial, guess, span, more)


def swing(t, g="9.81"):
    """x, y and T of a pendulum that is let go level."""
    half = mpmath.ellipfun("cd", mpmath.sqrt(mpmath.mpf(g)) * t, m=0.5) / mpmath.sqrt(2)
    angle = 2 * mpmath.asin(half)
    return [mpmath.sin(angle), -mpmath.cos(angle), 3 * mpmath.mpf(g) * mpmath.cos(angle)]


def final(run, *names):
    return [run.stats.final[name] for name in names]


@pytest.fixture(params=["by formulas", "in each step"])
def either_form(request, monkeypatch):
    if request.param == "in each step":
        monkeypatch.setattr(blocks, "LARGEST", 0)
    return request.param


def test_a_rod_keeps_its_length_over_a_long_run(either_form):
    run = odectl.solve(rod("0, 200"), tol=1e-8, every=0.37, estimate=False)
    assert (run.stats.method == "radau") == (either_form == "in each step")
    assert run.stats.invariants["length"] < 3e-8 and abs(run["x"] * run["x'"] + run["y"] * run["y'"]).max() < 3e-7
    assert [run[name][27] for name in "xyT"] == pytest.approx(list(map(float, swing(27 * 0.37))), abs=2e-5)


@pytest.mark.parametrize("method", [*map(slow, ("dop853", "radau", "gauss-radau", "tsit5"))])
def test_each_method_that_takes_constraints(method):
    run = odectl.solve(rod(), method=method, tol=1e-10)
    assert final(run, "x", "y", "T") == pytest.approx(list(map(float, swing(10))), abs=1e-6)
    assert run.stats.invariants["length"] < 1e-9 and not run.stats.warnings


@pytest.mark.slow
def test_a_rod_at_40_digits():
    run = odectl.solve(rod("0, 1"), digits=40, save="final")
    with mpmath.workdps(50):
        assert max(abs(mpmath.mpf(a) - b) for a, b in zip(final(run, "x", "y", "T"), swing(1), strict=True)) < 1e-34


@pytest.mark.slow
def test_sweeps_and_compiled_problems_solve_for_each_start():
    lengths = [1, 2, 0.5]
    right = [length * float(swing(1, 9.81 / length)[0]) for length in lengths]
    assert odectl.sweep(rod("0, 1"), vary={"L": lengths}).final[:, 0] == pytest.approx(right, abs=1e-7)
    assert odectl.compile(rod("0, 1"), free="L")(np.array(lengths)[:, None])[:, 0, 0] == pytest.approx(right, abs=1e-7)
    cubic = load("x' = -z; z + z^3 = k*x + (k*x)^3", "x: 1", "z: 0", more="parameters: {k: 1}")
    assert odectl.compile(cubic, free="k")([[1], [30]])[:, 0, 0] == pytest.approx(np.exp([-1, -30]), rel=1e-7)


def test_a_method_that_cannot_says_so():
    with pytest.raises(odectl.ProblemError, match="nordsieck6 cannot work with constraints. Use taylor,"):
        prepare(rod(), method="nordsieck6")
    turning = load("cos(t)*a - sin(t)*b = 1; sin(t)*a + cos(t)*b = 0; x' = a", "x: 0", "a: 0, b: 0")
    with pytest.raises(odectl.ProblemError, match="dop853 cannot work with equations that .* Use radau or auto"):
        prepare(turning, method="dop853")


DIODE = 5 - 0.026 * float(mpmath.lambertw(1e-9 / 0.026 * mpmath.exp(5 / 0.026)))


def rates(problem, y, t=0.0):
    job = prepare(problem)
    return job.setup.evaluate(job.model.dynamics.rates, t=t, y=np.array(y, float))


def test_mass_matrices_become_plain_equations():
    coupled = from_text("span: [0, 1]\nequations: {x': 1 - y'/2, y': x - x'}\ninitial: {x: 0, y: 0}", "p.yaml")
    assert rates(coupled, [3, 0]) == pytest.approx([-1, 4]) and not coupled.model.dynamics.constraints
    mass = [[2, 1, 0], [1, 3, 1], [0, 1, 4]]
    more = f"parameters: {{M: {mass}}}"
    family = load("(1 + u[i]^2)*sum(M[i,j]*u[j]' for j in 1..3) = i for i in 1..3", "u: 0", more=more)
    assert rates(family, [1, 2, 3]) == pytest.approx(np.linalg.solve(mass, [1 / 2, 2 / 5, 3 / 10]))
    assert rates(load("((2 + t)*v)' = 1", "v: 0"), [5], t=2.0) == pytest.approx([-1])


def test_lagrange_and_hamilton():
    more = "parameters: {m: 2, k: 3*m}\nlet: {L: m*(r'^2 + r^2*a'^2)/2 + k/r}"
    polar = load("diff(L, r')' = diff(L, r); diff(L, a')' = diff(L, a)", "r: 1, others: 0", more=more)
    assert polar.states == ["r", "r'", "a", "a'"] and polar.model.is_second_order
    assert rates(polar, [2, 3, 1, 5]) == pytest.approx([3, 2 * 25 - 3 / 4, 5, -2 * 3 * 5 / 2])
    more = "let: {H: sum(p[i]^2/2 for i in 1..900) + sum((q[i+1] - q[i])^4/4 for i in 1..899)}"
    chain = load(
        "q[i]' = diff(H, p[i]) for i in 1..900; p[i]' = -diff(H, q[i]) for i in 1..900", "others: 0", more=more
    )
    y = np.random.default_rng(1).normal(size=1800)
    force = np.diff(np.diff(y[:900]) ** 3, prepend=0, append=0)
    assert rates(chain, y) == pytest.approx([*y[900:], *force]) and len(chain.model.dynamics.rates[0].graph.nodes) < 200


def test_diff_by_a_parameter_follows_what_it_defines():
    problem = load(
        "x' = diff(b*x^2 + a*t, a) + diff(t^2*x, t) + E''", "x: 0", more="parameters: {a: 2, b: a^3}\nlet: {E: t^3}"
    )
    assert rates(problem, [3], t=5.0) == pytest.approx([12 * 9 + 5 + 30 + 30])
    job = prepare(problem, set={"b": 7})
    assert job.setup.evaluate(job.model.dynamics.rates, t=5.0, y=np.array([3.0])) == pytest.approx([65])


def test_a_parameter_may_make_the_mass_singular():
    problem = load("x' = -y; eps*y' = x - y", "x: 1, y: 1", more="parameters: {eps: 0.1}")
    assert not problem.model.dynamics.constraints and prepare(problem, set={"eps": 0}).model.reduction.order == 1
    with pytest.raises(odectl.ProblemError, match="y = 2 contradict"):
        prepare(problem, set={"eps": 0, "y": 2})


@pytest.mark.parametrize(
    "term",
    [
        "if(t > 100, 1, 0)*x'",
        "tanh(200*x)'",
        "(1 + exp(-900*x))*x' - x'",
        "(1 - exp(-(x/300)^30))*x'",
        "(1 - 1/(1 + (x/300)^30))*x'",
    ],
)
def test_a_derivative_that_matters_only_in_places_is_not_dropped(term):
    assert not load(f"{term} = -x", "x: 0").model.dynamics.constraints


def test_diff_by_an_argument():
    more = "parameters: {k: 2}\nfunctions: {F(a, b): 'diff(a^2*b, a)', g(u): 'diff(u, k)'}"
    assert rates(load("x' = F(x, x) + F(k, 1)", "x: F(1, 5)", more=more), [3]) == pytest.approx([22])
    with pytest.raises(odectl.ProblemError, match="through the argument u"):
        load("x' = 1", "x: g(k^2)", more=more)


@pytest.mark.parametrize(
    "equations, initial, guess, start",
    [
        ("x' = -x; i = 2*x", "i: 6", "x: 0", {"x": 3}),
        ("x' = 2 - x^3", "x': 1", "x: 3", {"x": 1}),
        ("x'^2 = 4*x", "x: 9", "x': -1", {"x'": -6}),
        ("x' = i; i = 1e-12*(exp(v/0.026) - 1); v + 1000*i = 5", "x: 0", "i: 0, v: 0", {"v": DIODE}),
        ("u = sin(t + 1); u'' = w", "", "u: 0, u': 0, w: 0", {"u'": math.cos(1), "w": -math.sin(1)}),
        ("N' = 1; z + z^3 = 2; M = 3*N", "N: 1e25", "z: 3, M: 0", {"z": 1}),
        ("x' + y' = 1; 2*x' + 2*y' = x", "y: 0", "x: 0", {"x": 2}),
    ],
)
def test_consistent_starts(equations, initial, guess, start):
    job = prepare(load(equations, initial, guess))
    assert {name: job.by_state(job.initial)[name] for name in start} == pytest.approx(start, rel=1e-6)
    assert not job.origin.warnings


def test_guesses_that_are_left_open_or_set_get_a_warning():
    assert "do not fix the start at x" in prepare(rod(initial="", guess="x: 1, y: 1, others: 0")).origin.warnings[0]
    assert "only says where the search" in prepare(rod(), set={"x": -0.5}).origin.warnings[0]


@pytest.mark.parametrize(
    "equations, initial, guess, words",
    [
        (
            "x' = p; p + q = 1",
            "x: 1",
            "p: 0, q: 0",
            r"3:5: too few equations: x, p and q have only `x' = p` \(line 3\)",
        ),
        ("x' = z; z = 1; z = t", "x: 1", "z: 0", r"4:5: too many equations: `z = 1` .* are for only z"),
        ("x' = a; a + b = x; 2*a + 2*b = 2*x", "x: 1", "a: 0, b: 0", "repeats or contradicts"),
        ("x' = z; z^2 = -1 - x", "x: 1", "z: 1", r"4:5: no values were found that meet `z\^2 = -1 - x`"),
        ("x' = z; log(z) = x", "x: 1", "z: -1", "no finite value at the start"),
        ("x'' = -T*x; y'' = -T*y; x^2 + y^2 = 1", "x: 1, y: 0, x': 1, y': 0", "T: 0", "contradict the derivative of"),
        ("x' = z; x + z = 1", "x: 1", "", "3:10: unknown name `z`.* give it a `guess`"),
        ("x' = y; y = 2*x", "x: 0, y: 0", "", "4:5: an equation needs a derivative"),
        ("x' = z; x = z", "x: 1, z: 1", "z: 0", "under both"),
        ("x' = z; x = z; y' = 1", "x: 1, y: z", "z: 0", "cannot read z, which is only a guess"),
        ("x + z = 1 = 2", "x: 1", "", "3:"),
        ("x' = 1", "x: diff()", "", "diff takes an expression and a name"),
        ("x' = diff(x, 2*x)", "x: 1", "", "diff is by a real state"),
        ("x' = sign(z); x = t", "x: 0", "z: 0", "z has no equation"),
    ],
)
def test_errors_name_the_equations(equations, initial, guess, words):
    with pytest.raises(odectl.ProblemError, match=words):
        prepare(load(equations, initial, guess))


@pytest.mark.parametrize("either_form", ["by formulas", slow("in each step")], indirect=True)
def test_events_and_switches_keep_the_charge(either_form):
    """A source steps up behind a resistor and a floating capacitor, whose two ends then jump together."""
    more = "parameters: {E: 0}\nevents: {on: {at: 1, set: {E: 2}}, low: {when: b - 0.5, direction: down}}"
    circuit = load("(a - b)' = E + step(t - 3) - a; (b - a)' = -b", "a: 0, b: 0", span="0, 5", more=more)
    run = odectl.solve(circuit, at=[1, 2, 3, 4])
    right = np.exp(-(run.t - 1) / 2) + (run.t >= 3) * np.exp(-(run.t - 3) / 2) / 2
    assert run["b"] == pytest.approx(right, rel=1e-7) and not run.stats.warnings
    assert run.events["low"].t == pytest.approx([1 + 2 * math.log(2), 3 + 2 * math.log(1 + 2 / math.e)], rel=1e-7)


@pytest.mark.slow
def test_a_rod_that_hits_a_wall(either_form):
    run = odectl.solve(rod(more="events: {wall: {when: x, set: {x': -x', y': -y'}}}"), save="final")
    assert run.stats.final["x"] == pytest.approx(abs(float(swing(10)[0])), abs=1e-6) and run.stats.events["wall"] == 8


@pytest.mark.parametrize("change, name", [("x': 1", "x'"), slow("L: 2", "[xy]"), slow("T: 1", "T")])
def test_what_an_event_sets_is_not_moved_in_silence(change, name):
    with pytest.raises(odectl.SolveError, match=rf"t = 0.3: {name} would have to leave .*x\^2 \+ y\^2"):
        odectl.solve(rod(more=f"events: {{kick: {{at: 0.3, set: {{{change}}}}}}}"))


@pytest.mark.parametrize("either_form", ["by formulas", slow("in each step")], indirect=True)
def test_a_fold_ends_the_run(either_form):
    with pytest.raises(
        odectl.SolveError, match=r"impasse: `z - z\^3/3 = x` \(line 4\) can no longer be solved for z"
    ) as caught:
        odectl.solve(load("x' = z; z - z^3/3 = x", "x: -2/3", "z: 2", "0, 5"), tol=1e-6)
    assert caught.value.partial.stats.t == pytest.approx(1.5 - math.log(2), abs=1e-4)


@pytest.mark.slow
def test_a_large_system_with_a_mass_matrix_stays_indexed():
    equations = "(u[i-1]' + 4*u[i]' + u[i+1]')/6 = (u[i-1] - 2*u[i] + u[i+1])/h^2 for i in 1..N-1; u[0] = 0; u[N] = 0"
    more = "parameters: {N: 3000, h: 1/N}"
    problem = load(equations, "u[i] for i in 1..N-1: sin(pi*i*h)", "u[0]: 0, u[N]: 0", "0, 0.1", more)
    assert len(problem.model.dynamics.rates[0].graph.nodes) < 300
    rate = 6 * 3000**2 * 4 * math.sin(math.pi / 6000) ** 2 / (4 + 2 * math.cos(math.pi / 3000))
    assert odectl.solve(problem, tol=1e-7, save="final").stats.final["u[1500]"] == pytest.approx(
        math.exp(-rate / 10), rel=1e-6
    )


@pytest.mark.slow
def test_a_chain_of_rods_against_its_lagrangian(either_form):
    let = "let: {x[0]: 0, y[0]: 0, T[4]: 0, x[4]: 0, y[4]: 0}"
    force = "{0}[i]'' = T[i+1]*({0}[i+1] - {0}[i]) - T[i]*({0}[i] - {0}[i-1]) - {1} for i in 1..3"
    equations = (
        f"{force.format('x', 0)}; {force.format('y', 1)}; (x[i] - x[i-1])^2 + (y[i] - y[i-1])^2 = 1 for i in 1..3"
    )
    run = odectl.solve(load(equations, "x: [1, 2, 3], others: 0", "T: 0", "0, 3", let))
    weights = 3 - np.maximum.outer(range(3), range(3))

    def by_angles(t, z):
        gaps = np.subtract.outer(z[:3], z[:3])
        torque = -(weights * np.sin(gaps)) @ z[3:] ** 2 - np.diag(weights) * np.sin(z[:3])
        return [*z[3:], *np.linalg.solve(weights * np.cos(gaps), torque)]

    angles = solve_ivp(by_angles, (0, 3), [np.pi / 2] * 3 + [0] * 3, "DOP853", rtol=1e-12, atol=1e-12).y[:3, -1]
    assert run.stats.final["x[3]"] == pytest.approx(np.sin(angles).sum(), abs=1e-7)


def test_check_shows_what_was_made(cli):
    record = cli("check", "transistor_amplifier", "--format", "json").record
    assert record["reduction"][0] == "index 1, with 5 free initial values"
    assert sum("cancel" in note for note in record["reduction"]) == 3
    assert cli("check", "pendulum_on_a_rod", "--format", "json").record["initial"]["x"] == 1


@pytest.mark.parametrize(
    "name",
    [
        *map(slow, ("pendulum_on_a_rod", "double_pendulum", "mackey_glass", "enzyme", "two_level_atom")),
        "transistor_amplifier",
    ],
)
def test_bundled_problems_meet_their_references(name):
    run = odectl.solve(name, tol=1e-11)
    assert run.stats.error < 1e-7 and not run.stats.warnings


@pytest.mark.slow
def test_a_large_state_does_not_excuse_the_others():
    more = "parameters: {k: 2}\nevents: {up: {at: 0.5, set: {k: 10}}}"
    run = odectl.solve(load("N' = 1; z + z^3 = k; x' = z", "N: 1e20, x: 0", "z: 3", more=more))
    assert final(run, "z", "x") == pytest.approx([2, 1.5])


@pytest.mark.slow
def test_a_jump_through_a_mass_that_changes():
    divider = "(a + k*a^3)' = b'; a + b = 2*step(t - 0.5)"
    assert odectl.solve(load(divider, "a: 0, b: 0", more="parameters: {k: 0}")).stats.final["a"] == pytest.approx(1)
    with pytest.raises(odectl.SolveError, match="depends on the way"):
        odectl.solve(load(divider, "a: 0, b: 0", more="parameters: {k: 1}"))
    charged = load("q' = b'; q = a + a^3; a + b = 3*step(t - 0.5)", "q: 0, b: 0", "a: 0")
    assert odectl.solve(charged).stats.final["a"] == pytest.approx(1)


def test_a_prime_on_what_jumps_gets_a_warning():
    more = "parameters: {C: 1}\nevents: {e: {at: 0.5, set: {C: 2}}}"
    for left, warns in (("(C*v)'", True), ("(v - step(t - 1))'", True), ("C*(v - abs(t - 1))'", False)):
        assert ["line 3 may jump" in text for text in load(f"{left} = C", "v: 1", more=more).warnings] == [True] * warns


@pytest.mark.slow
def test_a_node_between_diodes_that_are_off_gets_a_warning():
    floating = load("exp(v - 60*t) - 1 = exp(-v - 60*t) - 1; x' = sin(90*t) + v", "x: 1", "v: 0")
    assert "hardly determine v" in odectl.solve(floating).stats.warnings[0]
