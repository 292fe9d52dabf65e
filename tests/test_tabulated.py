"""Methods as data: what is computed of them, how they run, and what a slip gets."""

import json
import math
import os
import pickle
import re
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from conftest import problem, slow

import odectl
from odectl import methods
from odectl.methods._tabulated import tableau
from odectl.studies.stability import region

BS3 = """name: mine
A: [[], [1/2], [0, 3/4], [2/9, 1/3, 4/9]]
b: [2/9, 1/3, 4/9, 0]
bhat: [7/24, 1/4, 1/3, 1/8]
"""
RADAU3 = {"A": [["5/12", "-1/12"], ["3/4", "1/4"]], "b": ["3/4", "1/4"]}
TRBDF2 = {
    "let": {"d": "1 - sqrt(2)/2", "w": "sqrt(2)/4"},
    "A": [[], ["d", "d"], ["w", "w", "d"]],
    "b": ["w", "w", "d"],
    "bhat": ["(1 - w)/3", "(3*w + 1)/3", "d/3"],
}
KICK_FIRST = {"drift": [0, 1], "kick": ["1/2", "1/2"]}
RUTH3 = {"drift": [1, "-2/3", "2/3"], "kick": ["-1/24", "3/4", "7/24"]}
# Separable, nonlinear, and forced so that x = u
FORCED = problem(
    "x'': u + u^3 - x - x^3 + 2*cos(t)^2*u^3 + sin(t)*u^2",
    "x: 0.5, x': -1/4",
    "0, 8",
    "let: {u: 1/(2 + sin(t))}\nexact: {x: u}",
)
SLAVED = problem("y': -1e9*(y - cos(t)) - sin(t)", "y: 1", "0, 3", "exact: {y: cos(t)}")
ORDERS = {"euler": 1, "verlet": 2} | {name: int(name[-1]) for name in methods.bundled() if name[-1].isdigit()}


def stats(*args, **settings):
    return odectl.solve(*args, **{"estimate": False} | settings).stats


def described(cli, content):
    Path("m.yaml").write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return cli("methods", "m.yaml", "--format", "json")


def test_the_trees_are_counted_as_cayley_counts_them():
    conditions = list(islice(tableau.conditions(np.eye(2), np.ones(2)), 486))
    assert np.bincount([each.order for each in conditions]).tolist() == [0, 1, 1, 2, 4, 9, 20, 48, 115, 286]
    assert {(each.spelt(), each.wanted) for each in conditions[4:8]} == {
        ("sum b_i c_i^3", Fraction(1, 4)),
        ("sum b_i c_i a_ij c_j", Fraction(1, 8)),
        ("sum b_i a_ij c_j^2", Fraction(1, 12)),
        ("sum b_i a_ij a_jk c_k", Fraction(1, 24)),
    }


def test_what_is_computed_of_the_bundled_methods():
    found = {name: methods.find(name).properties()[0] for name in methods.bundled()}
    assert {name: each["order"] for name, each in found.items()} == ORDERS
    having = {key: {name for name in found if found[name][key]} for key in ("a_stable", "symplectic", "embedded_order")}
    gauss = {"gauss2", "gauss4", "gauss6"}
    assert having["a_stable"] == gauss | {"am2", "bdf1", "bdf2"}
    assert having["symplectic"] == gauss | {"verlet", "yoshida4", "yoshida6", "yoshida8"}
    assert having["embedded_order"] == {"bs3", "dopri5", "tsit5"}
    assert not any(methods.find(name).properties()[1] for name in found)


def sdirk(gamma):
    return {"let": {"g": gamma}, "A": [["g"], ["1 - 2*g", "g"]], "b": ["1/2", "1/2"]}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (BS3, (3, 2, False, False)),
        (RADAU3, (3, None, True, False)),
        (TRBDF2, (2, 3, True, False)),
        (sdirk("1/2 + sqrt(3)/6"), (3, None, True, False)),
        (sdirk("1/2 - sqrt(3)/6"), (3, None, False, False)),
        (sdirk("1/4"), (2, None, True, True)),  # the edge of A-stability, and two midpoint steps
        (sdirk("0.2499"), (2, None, False, False)),
        ({"A": [[-1]], "b": [1]}, (1, None, False, False)),
        ({"A": [["1/2"], [0, -1]], "b": [1, 0]}, (2, None, True, True)),  # the stage with the pole is not used
        (
            {"A": [[], ["5/24", "1/3", "-1/24"], ["1/6", "2/3", "1/6"]], "b": ["1/6", "2/3", "1/6"]},
            (4, None, True, False),
        ),
        ("A: [[0.25, -0.038675134594812866], [0.5386751345948129, 0.25]]\nb: [0.5, 0.5]", (4, None, True, True)),
        ({"alpha": [-1, 0, 1], "beta": ["1/3", "4/3", "1/3"]}, (4, None, False, False)),
        ({"alpha": [-1, 0, 1], "beta": [1, 0, 1]}, (2, None, True, False)),
        ({"alpha": [-1, 1], "beta": [0.51, 0.49]}, (1, None, False, False)),
        ("A: [[0.499900]]\nb: [1]", (1, None, False, False)),
        (
            "A: [[], [0.5000000000000000], [0, 0.5], [0, 0, 1]]\nb: [1666667e-7, 0.3333333, 0.3333333, 0.1666667]",
            (4, None, False, False),
        ),
        (
            "let: {w: 1.3512072, v: 1 - 2*w}\ndrift: [w/2, (w + v)/2, (w + v)/2, w/2]\nkick: [w, v, w]",
            (4, None, False, True),
        ),
        ("alpha: [-0.000001, 0.000001]\nbeta: [0.000001, 0]", (1, None, False, False)),
        (KICK_FIRST, (2, None, False, True)),
        (RUTH3, (3, None, False, True)),
    ],
)
def test_what_is_computed_of_a_file(cli, content, expected):
    done = described(cli, content)
    assert tuple(done.record[key] for key in ("order", "embedded_order", "a_stable", "symplectic")) == expected


ON_MACHINE_CODE = ["rk4", "tsit5", "gauss4", "yoshida6", "ab3", "bdf3", RUTH3, KICK_FIRST]


@pytest.mark.parametrize(
    "method", [*ON_MACHINE_CODE, *(slow(name) for name in ORDERS if name not in ON_MACHINE_CODE)], ids=str
)
def test_the_order_at_the_steps_and_between_them(method):
    found = stats(FORCED, method=method, step=0.1)
    order = found.nominal_order
    count = 1600 if order < 3 else 400 if order < 5 else 150
    for rows in ({}, {"points": 997}):
        coarse, fine = (stats(FORCED, method=method, step=f"8/{n}", **rows).max_error for n in (count, 2 * count))
        assert -0.25 < math.log2(coarse / fine) - order < (1 if order > 5 else 0.25)


@pytest.mark.parametrize("method", ["dopri5", "tsit5", "gauss6", "yoshida4", "yoshida8", "am5", "bdf5"])
def test_no_entry_is_rounded_to_a_double(method):
    step = 10.0 ** -math.ceil(30 / ORDERS[method])
    assert stats(FORCED, method=method, step=step, until=9 * step, points=5, digits=50).max_error < 1e-27 * 9 * step


@pytest.mark.parametrize(
    "method", ["dopri5", TRBDF2, slow("bs3"), slow("tsit5")], ids=["dopri5", "trbdf2", "bs3", "tsit5"]
)
def test_a_pair_chooses_its_steps_and_output_changes_none(method):
    loose, tight = (stats(FORCED, method=method, tol=tol, until=-8, points=300) for tol in (1e-6, 1e-9))
    assert tight.max_error < loose.max_error / 50 and tight.max_error < (2e-6 if method is TRBDF2 else 1e-7)
    assert stats(FORCED, method=method, tol=1e-9, until=-8).final == tight.final


def test_rk4_is_the_textbooks_and_counts_its_evaluations():
    found = stats(problem("y': y", "y: 1"), method="rk4", step=0.25, digits=30)
    growth = sum(Fraction(1, 4) ** k / math.factorial(k) for k in range(5))
    assert abs(Fraction(found.final["y"]) - growth**4) < 1e-28 and found.fcn == 1 + 4 * 4
    counts = [stats(FORCED, method=each, step=1, digits=20).fcn for each in ("dopri5", "verlet", KICK_FIRST)]
    assert counts == [1 + 6 * 8, 8, 1 + 8]


@pytest.mark.parametrize("method", ["bdf3", RADAU3], ids=["bdf3", "radau3"])
def test_a_stiff_method_takes_long_steps_from_the_start(method):
    assert stats(SLAVED, method=method, step=0.07, points=200).max_error < 3e-5


@pytest.mark.parametrize("method", ["bdf2", slow("bdf1"), slow("bdf5")])
def test_robertsons_problem_from_where_its_jacobian_shows_no_stiffness(method):
    final = stats("rober", method=method, step=0.5, until=40).final
    assert list(final.values()) == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-2)


@pytest.mark.parametrize("method", ["verlet", "dopri5", slow("gauss4"), slow("bdf2"), slow("ab3")])
def test_events(method):
    events = "events: {bounce: {when: x < 0, set: {x': -x'/2}}}"
    run = odectl.solve(problem("x'': -2", "x: 1, x': 0", "0, 2.6", events), method=method, step=0.03)
    assert run.events["bounce"].t == pytest.approx([1, 2, 2.5], abs=1e-12)


def energy_errors(method, orbits):
    """The largest in the first and in the last tenth of the run."""
    settings = {"set": {"e": 0.3}, "until": f"{orbits}*2*pi", "step": "2*pi/50", "points": 20_012, "estimate": False}
    errors = abs(odectl.solve("two_body", method=method, **settings).invariant_error[:, 0])
    return errors[:2000].max(), errors[-2000:].max()


@pytest.mark.optimised
@pytest.mark.parametrize(
    "method", ["yoshida4", *map(slow, ("verlet", "yoshida6", "yoshida8", "gauss2", "gauss4", "gauss6"))]
)
def test_a_symplectic_method_keeps_the_energy_over_100000_orbits(method):
    first, last = energy_errors(method, 100_000)
    assert last < 1.05 * first


def test_the_energy_of_another_drifts():
    first, last = energy_errors("tsit5", 1000)
    assert last > 5 * first


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("x'': -x - x'/10", "the rate of x' reads x' itself"),
        ("x': y, y': z, z': -x", "in a ring of 3"),
        ("x': y*t, y': -x*t", "in a ring of 3"),
    ],
)
def test_a_splitting_method_says_why_equations_are_not_separable(equations, words):
    initial = "x: 1, x': 0" if "''" in equations else "x: 1, y: 0" + ", z: 0" * ("z" in equations)
    with pytest.raises(odectl.ProblemError, match=f"verlet needs separable equations.*{words}"):
        stats(problem(equations, initial), method="verlet", step=0.1)


def test_separable_equations_of_first_order_with_time_on_either_side():
    for equations in ("p': -q/2, q': 2*p + 1 - cos(t)", "p': -q/2 + t, q': 2*p"):
        system = problem(equations, "p: 1, q: 0")
        truth, found = (stats(system, digits=20, **how).final for how in ({}, {"method": "yoshida6", "step": 0.05}))
        assert float(found["q"]) == pytest.approx(float(truth["q"]), abs=1e-9)


@pytest.mark.parametrize("method", ["yoshida4", slow("gauss4"), slow("dopri5"), slow("bdf4")])
def test_a_large_system(method):
    equations, more = "u[i]'' for i in 1..700: 2*u[i]^3", "exact:\n  u[i] for i in 1..700: 1/(t + 1 + i/700)"
    many = problem(equations, "u[i] for i in 1..700: 1/(1 + i/700), u[i]' for i in 1..700: -1/(1 + i/700)^2", more=more)
    assert stats(many, method=method, step=0.004, points=7).max_error < 1e-7


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (BS3.replace("b: [2/9", "b: [2/8"), "m.yaml:3:4: mine has no order, so an entry is mistyped: sum b_i = 1.0277"),
        (BS3.replace("7/24", "7/25"), "m.yaml:4:7: mine has no embedded order.*sum bhat_i = 0.98833"),
        (
            BS3.replace("3/4", "2/4") + "order: 3",
            "order 1, not 3: sum b_i c_i = 0.38888.*needs 1/2.*row 3 of A at 0.75",
        ),
        (BS3.replace("3/4", "2/4") + "c: [0, 1/2, 3/4, 1]", "m.yaml:2:16: row 3 of A adds up to 0.5, and c has 0.75"),
        (BS3.replace("[], ", ""), "first row is"),
        (BS3.replace("1/8]", "1/8, 0]"), "bhat has 5 entries"),
        (BS3.replace("3/4", "3/0"), "divides by zero"),
        (BS3.replace("3/4", "g"), "m.yaml:2:20: unknown name in A: `g`"),
        (BS3.replace("bhat", "b_hat"), "Did you mean bhat"),
        (BS3.replace("mine", "auto"), "cannot be called"),
        (BS3 + "kick: [1]", "a method has one of"),
        ("", "a method has one of"),
        ("alpha: [1/2, -2, 3/2]\nbeta: [1]", "alpha has 3 entries and beta 1"),
        ("A: [[], [1/2], [0, 1/2], [0, 0, 1]]\nb: [0.166767, 0.333333, 0.333333, 0.166667]", "sum b_i = 1.0001"),
        ("A: [[], [1/2]]\nb: [0, 90000.0/100000]", "sum b_i = 0.9"),
        ("A: [[], [1]]\nb: [1/3, 2/3]\nbhat: [1/3, 0.6666666666666667]", "bhat equals b"),
        ("A: [[1e99]]\nb: [1]", "above the limit"),
        ("alpha: [-1, 1]", "`beta` is missing"),
        ("alpha: [0, -1, 1]\nbeta: [-1/2, 5/2, 0]", r"sum \(j alpha_j - beta_j\) = -1, where order 1 needs 0"),
        ("alpha: [-1, 2]\nbeta: [1]", "m.yaml:1:8: .*sum alpha_j = 1"),
        ("drift: [1/2, 1/3]\nkick: [1]", "m.yaml:1:8: .*sum drift_i = 0.83333"),
    ],
)
def test_a_slip_is_named(cli, content, words):
    done = described(cli, content)
    assert done.code == 2 and re.search(words, done.err), done.err


def test_a_slip_that_leaves_a_method_is_a_warning_until_its_order_is_claimed():
    classical = {"A": [[], ["1/2"], [0, "1/3"], [0, 0, 1]], "b": ["1/6", "1/3", "1/3", "1/6"]}
    run = {"step": 1, "digits": 20}
    (warning,) = stats(FORCED, method=classical, **run).warnings
    assert (
        "order 1 only: sum b_i c_i = 0.44444" in warning
        and "entry 2 of row 3 of A at 0.5 it would have order 4" in warning
    )
    assert not stats(FORCED, method=classical | {"order": 1}, **run).warnings
    assert not stats(FORCED, method=TRBDF2, step=0.5, digits=20).warnings


@pytest.mark.parametrize(
    "content", ["alpha: [0, 0, -1, 1]\nbeta: [-16/12, 5/12, 23/12]", "drift: [1/3, 2/3]\nkick: [1/2, 1/2]"]
)
def test_several_stages_of_order_1_are_a_warning(cli, content):
    assert "m has order 1 only" in described(cli, content).err


@pytest.mark.parametrize(("steps", "digits"), [(8, 6), (12, 10), (20, 17)])
def test_the_order_of_a_long_method_in_decimals(cli, steps, digits):
    beta = [f"{float(x):.{digits}g}" for x in odectl.lmef("explicit", steps=steps).b[::-1]]
    assert described(cli, {"alpha": [0] * (steps - 1) + [-1, 1], "beta": beta}).record["order"] == steps


def test_rounded_entries_give_their_own_digits(cli):
    a = [[], [0.4], [0.29697761, 0.15875964], [0.21810040, -3.05096516, 3.83286476]]
    ralston = {"A": a, "b": [0.17476028, -0.55148066, 1.20553560, 0.17118478]}
    done = described(cli, ralston)
    assert done.record["order"] == 4 and "good to 7 digits only" in done.err
    with pytest.raises(odectl.ProblemError, match="good to 7 digits, not 20"):
        stats(FORCED, method=ralston, step=1, digits=20)


def test_a_method_that_is_not_zero_stable_is_described_and_not_run(cli):
    done = described(cli, "alpha: [-5, 4, 1]\nbeta: [2, 4, 0]")
    assert (done.record["order"], done.record["zero_stable"]) == (3, False)
    with pytest.raises(odectl.ProblemError, match="the root -5"):
        stats(FORCED, method="m.yaml", step=0.1)


@pytest.mark.parametrize(
    ("name", "real", "growth"),
    [
        ("euler", 2, 0),
        ("rk4", 2.785294, 3 / 8),
        ("ab2", 1, 1),
        ("am3", 6, ...),
        ("gauss4", None, 7 / 19),
        ("bdf1", None, 0.5),
    ],
)
def test_stability(name, real, growth):
    found = region(name)
    assert found.real == (real and pytest.approx(real, rel=1e-6))
    assert growth is ... or found.radius([-1])[0] == pytest.approx(growth)


def test_a_result_keeps_its_method(cli):
    os.mkdir("Sub")
    Path("Sub/Mine.yaml").write_text(BS3)
    Path("Sub/p.yaml").write_text("span: [0, 1]\nequations: {y': -y}\ninitial: {y: 1}\nsolver: {method: Mine.yaml}")
    assert cli("solve", "Sub/p.yaml", "-o", "r.h5", "--format", "json").record["method"] == "mine"
    compiled = pickle.dumps(odectl.compile("Sub/p.yaml", free=["y"], at=[1]))
    swept = odectl.sweep("Sub/p.yaml", vary={"y": [1, 2]}, jobs=2)
    os.remove("Sub/Mine.yaml")
    found = cli("resume", "r.h5", "--until", "2", "--format", "json").record
    assert found["methods"].keys() == {"mine"} and found["final"]["y"] == pytest.approx(math.exp(-2), rel=1e-7)
    assert pickle.loads(compiled)([2])[0, 0] == pytest.approx(2 / math.e) == swept.final[1, 0]


def test_the_outer_solar_system_around_its_centre_of_mass():
    masses = np.array(stats("outer_solar_system", until=0).parameters["m"])
    here, there = (stats("outer_solar_system", until=3000, set={"barycentric": k}).final for k in (0, 1))
    x, moved = (np.array([final[f"x[{i}]"] for i in range(1, 7)]) for final in (here, there))
    assert abs(masses @ x) > 1e-2 and moved == pytest.approx(x - masses @ x / masses.sum(), abs=1e-9)
