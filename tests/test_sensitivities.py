"""Sensitivities against closed forms, and against differences of runs at 30 digits."""

import math
import random
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import METHODS, problem, slow
from gmpy2 import context, mpfr
from pytest import approx

import odectl
from odectl.integrate.abilities import Feature

STEP = "1e-10"  # of central differences: their error is then 1e-18 or so


def differences(model, names, **settings):
    """By state, and for the final time; and by name."""
    plain = odectl.solve(model, estimate=False, save="final", **settings)
    start = odectl.compile(model, names).values.tolist()
    found = {}
    for name, value in zip(names, start, strict=True):
        ends = [
            odectl.solve(model, digits=30, set={name: f"{value!r} {sign} {STEP}"}, estimate=False, **settings).stats
            for sign in "+-"
        ]
        assert ends[0].events == ends[1].events == plain.stats.events
        with context(precision=120):
            for key in [*plain.states, "t"]:
                up, down = (mpfr((end.final | {"t": end.t})[key]) for end in ends)
                found[key, name] = float((up - down) / (2 * mpfr(STEP)))
    return found


def agree(model, names, **settings):
    run = odectl.solve(model, sensitivity=names, **settings)
    stats, expected = run.stats, differences(model, names)
    found = {(state, name): value for state, row in stats.sensitivities.items() for name, value in row.items()}
    found |= {("t", name): stats.t_sensitivities.get(name, 0) for name in names}
    assert found == approx(expected, rel=2e-7, abs=1e-8 * max(map(abs, expected.values())))
    return run


GROWTH = problem("n': rate*n*(1 - n/K)", "n: 0.5", "0, 5", "parameters: {r: 0.4, K: 10, rate: 2*r}")


def logistic(t, rate=0.8, most=10, first=0.5):
    """The derivatives by the rate, by K and by n(0)."""
    n = most / (1 + (most / first - 1) * np.exp(-rate * t))
    return t * n * (1 - n / most), (n / most) ** 2 * (1 - np.exp(-rate * t)), (n / first) ** 2 * np.exp(-rate * t)


def test_through_a_parameter_that_another_defines(cli):
    Path("p.yaml").write_text(GROWTH.text)
    done = cli("solve", "p.yaml", "--sensitivity", "r,rate", "--sensitivity", "K,n", "--every", 1, "-o", "r.h5")
    by_rate, by_most, by_first = logistic(np.arange(6.0))
    with h5py.File("r.h5") as file:
        assert list(file["variable"].asstr()) == ["r", "rate", "K", "n"] and file["y"].shape == (6, 1)
        assert file["sensitivity"][:, 0] == approx(np.column_stack([2 * by_rate, by_rate, by_most, by_first]), rel=1e-8)
    run = odectl.read("r.h5")
    assert run["dn/dn(0)"] == approx(by_first) and run.sensitivity.shape == (6, 1, 4)
    assert run.to_xarray().sensitivity.sel(variable="K").values[:, 0] == approx(by_most)
    assert list(run.to_pandas()) == ["t", "n", "dn/dr", "dn/drate", "dn/dK", "dn/dn(0)"]
    assert (
        run.stats.parameters == {"r": 0.4, "K": 10, "rate": 0.8}
        and "final dn/dK" in done.out
        and "warning" not in done.err
    )
    assert run.stats.sensitivities == odectl.solve(GROWTH, **run.settings).stats.sensitivities


def test_many_digits():
    run = odectl.solve(problem("y': -k*y", "y: 1", more="parameters: {k: 1}"), sensitivity="k", digits=30, out="r.h5")
    assert run.stats.sensitivities["y"]["k"].startswith("-3.678794411714423215955237")
    assert odectl.read("r.h5").sensitivity[-1, 0, 0] == approx(-1 / math.e, rel=1e-15)


BALL = ("h'': -g", "h: 10, h': 0")
BOUNCE = "bounce: {when: h, direction: down, set: {h': -c*h'}}"
DOSED = ("gut': -ka*gut, body': ka*gut - body/4", "gut: 0, body: 0", "0, 20")
DOSES = "parameters: {ka: 1.1, gap: 6, lag: 0.7, dose: 3}\nevents:\n  dose: {%s, set: {gut: gut + dose}}"
JUMPS = {
    "bounces": (problem(*BALL, "0, 4", "parameters: {g: 9.81, c: 0.8}\nevents: {" + BOUNCE + "}"), "g c h h'"),
    "a stop": (
        problem(
            "x'': 0, h'': -g",
            "x: 0, x': 3, h: 1, h': 4",
            "0, inf",
            "parameters: {g: 9.81}\nevents: {a: {when: h, stop: true}}",
        ),
        "g h'",
    ),
    "a period": (problem(*DOSED, DOSES % "every: gap, start: lag"), "ka gap lag dose"),
    "listed times": (problem(*DOSED, DOSES % "at: [9 + lag, lag, gap], until: 19"), "gap lag"),
    "a period that equals another time": (problem(*DOSED, DOSES % "every: gap, start: 6"), "gap"),
    "a delay": (problem(*DOSED, DOSES % "every: gap, delay: lag + body/10"), "ka gap lag"),
    "a delayed root": (problem(*DOSED, DOSES % "whenever: body < 1, delay: lag"), "ka lag dose"),
    "a time that an event sets": (
        problem(
            "x': 1 - on*k*x",
            "x: 0",
            "0, 6",
            "parameters: {on: 0, k: 3, wait: 0.6, off: -1, last: 0}\nevents:\n"
            "  up: {when: x > 1, set: {on: 1, off: t + wait, last: t}}\n  down: {at: off, set: {on: 0, x: x*last/t}}",
        ),
        "k wait x",
    ),
    "a period that an event sets": (
        problem(
            "x': -x/2",
            "x: 1",
            "0, 6",
            "parameters: {gap: 1, a: 0.7}\nevents: {e: {every: gap, set: {x: x + 1, gap: a*x}}}",
        ),
        "a x",
    ),
    "a cascade": (
        problem(
            "x': k, y': -y",
            "x: 0, y: 1",
            "0, 2.5",
            "parameters: {k: 1.1}\nevents:\n  a: {when: x > 1, set: {x: 0, y: y + 2}}\n"
            "  b: {whenever: y > 2, set: {y: y^2/4}}",
        ),
        "k y",
    ),
    "switches": (
        problem(
            "x': 'if(x < a, 2, 1) + pulse(t, b, 0.3) + floor(3*y)', y': 0.4",
            "x: 0, y: 0.1",
            "0, 2",
            "parameters: {a: 1, b: 1.1}",
        ),
        "a b x y",
    ),
    "a jump over a switch": (
        problem(
            "x': if(x > 1, -x, -2*x)", "x: 0.5", "0, 2", "parameters: {a: 0.5}\nevents: {e: {at: a, set: {x: x + 1.5}}}"
        ),
        "a x",
    ),
    "an infusion that ends on a dose": (
        problem(
            "x': if(t < end, 2, 0) - x",
            "x: 0",
            "0, 3",
            "parameters: {end: 1}\nevents: {e: {every: 1, set: {x: x + 1}}}",
        ),
        "end",
    ),
    "sliding": (
        problem(
            "v': a*sin(t) + y/5 - mu*sign(v)*(2 + y), y': sign(v) - y",
            "v: 1, y: 0",
            "0, 4",
            "parameters: {a: 1.2, mu: 0.5}",
        ),
        "a mu v",
    ),
    "a span that moves": (
        problem(
            "x': sin(t) - k*x",
            "x: 1",
            "a, 2*pi/k",
            "parameters: {a: 0.5, k: 2}\nevents: {e: {every: 1, set: {x: 2*x}}}",
        ),
        "a k",
    ),
    "a table": (
        problem(
            "x': u(t - lag) - x",
            "x: 0",
            "0, 3",
            "parameters: {lag: 0.4}\ntables: {u: {x: [0, 1, 1, 2], y: [0, 1, 3, 2]}}",
        ),
        "lag",
    ),
    "a root at rest": (problem("x': -k*x, y': sqrt(x) + k*t^k", "x: 0, y: 1", "0, 2", "parameters: {k: 1.5}"), "k y"),
    "a mass": (
        odectl.load(
            {"span": [0, 2], "parameters": {"m": 2}, "equations": ["(m + x^2)*x'' = -x"], "initial": {"x": 1, "x'": 0}}
        ),
        "m x",
    ),
}


@pytest.mark.parametrize("name", JUMPS)
def test_across_what_moves(name):
    model, names = JUMPS[name]
    stats = agree(model, names.split()).stats
    assert [text for text in stats.warnings if "is unused" not in text] == [] and stats.trusted_digits >= 6


def random_model(seed):
    """Three states that stay bounded, with an event at a root, one at set times, and a switch."""
    draw = random.Random(seed)

    def term():
        x, y, k = draw.choice("xyz"), draw.choice("xyz"), draw.choice("abd")
        forms = [
            "{k}*sin({x} + {y})",
            "{x}/({k} + {y}^2)",
            "tanh({k}*{x})*cos(t)",
            "exp(-{k}*{x}^2)",
            "sqrt({k} + {x}^2)/3",
        ]
        return draw.choice("+-") + draw.choice(forms).format(x=x, y=y, k=k)

    number = lambda: round(draw.uniform(0.5, 1.5), 3)  # noqa: E731
    return odectl.load(
        {
            "span": [0, 4],
            "parameters": {"a": number(), "b": number(), "d": "a*b + 0.1"},
            "equations": {
                "x'": f"2 + ({term()})/2",
                "y'": f"-y {term()} {term()} + if(x > b/2, a, 0)/2",
                "z'": f"-a*z {term()} {term()}",
            },
            "initial": {"x": 0.1, "y": number(), "z": "y*a"},
            "events": {
                "root": {"when": "x > 1.5 + sin(y)/5", "set": {"x": "cos(t*z)/5", "z": "z*b + y"}},
                "timed": {"every": "1.3*a", "start": "b/3", "set": {"y": f"y {term()}"}},
            },
        }
    )


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 20))])
def test_random_models(seed):
    run = agree(random_model(seed), ["a", "b", "y"], method=("auto", "radau", "dop853")[seed % 3])
    assert min(run.stats.events.values()) > 1


@pytest.mark.parametrize(
    "method", [slow(each) for each in METHODS if Feature.TANGENTS in each.supports], ids=lambda x: x.name
)
def test_every_method(method):
    spring = problem("x'': -k*x", "x: 1, x': 0", "0, 2", "parameters: {k: 4}\nevents: {e: {when: x, set: {x': -x'}}}")
    step = {} if "adaptive" in method.policies else {"step": 0.01}
    found = odectl.solve(spring, method=method.name, sensitivity="k", **step).stats.sensitivities
    assert found["x"]["k"] == approx(math.sin(4) / 2, rel=1e-5)


CHAIN = {
    "span": [0, 2],
    "parameters": {"N": 30, "k[i] for i in 1..N": "1e4/i^3"},
    "equations": {"u[1]'": "-k[1]*u[1]", "u[i]' for i in 2..N": "k[i-1]*u[i-1] - k[i]*u[i]"},
    "initial": {"u[1]": 1, "others": 0},
}


@pytest.mark.parametrize("copied", [0, 10**6])
def test_a_stiff_family_by_a_family_has_the_factors_of_its_states(monkeypatch, copied):
    from scipy.linalg import expm_frechet

    from odectl.linear.lu import Factors

    sizes, make = [], Factors.__init__
    monkeypatch.setattr(Factors, "__init__", lambda self, *args: make(self, *args) or sizes.append(self.n))
    monkeypatch.setattr("odectl.expr.tangents.MOST_COPIED", copied)
    run = odectl.solve(CHAIN, sensitivity="k", method="radau", tol=1e-10, estimate=False)
    moves = np.eye(30, k=-1) - np.eye(30)
    rates = moves * 1e4 / np.arange(1, 31) ** 3
    expected = [expm_frechet(2 * rates, 2 * moves * unit)[1][:, 0] for unit in np.eye(30)]
    assert run.sensitivity[-1] == approx(np.transpose(expected), abs=1e-9) and sizes == [30]


def test_the_steps_follow_a_sensitivity_whose_state_is_at_rest():
    resting = problem("y': a*sin(40*t) - y", "y: 0", "0, 3", "parameters: {a: 0}")
    exact = (math.sin(120) - 40 * math.cos(120) + 40 * math.exp(-3)) / 1601
    for method in ("auto", "radau"):
        assert odectl.solve(resting, sensitivity="a", method=method).stats.sensitivities["y"]["a"] == approx(exact)


def test_the_estimate_covers_them():
    stats = odectl.solve(GROWTH, sensitivity="r", tol=1e-4, method="dop853", save="final").stats
    error = abs(stats.sensitivities["n"]["r"] - 2 * logistic(5)[0])
    assert stats.error_estimate == approx(error, rel=0.3) and "dn/dr" in stats.least_trusted


def test_going_on(cli):
    model, names = JUMPS["a delay"]
    Path("p.yaml").write_text(model.text)
    cli("solve", "p.yaml", "--sensitivity", names.replace(" ", ","), "--until", 6.3, "--every", 2, "-o", "r.h5")
    assert cli("resume", "r.h5", "--until", 20).code == 0
    whole = odectl.solve(model, sensitivity=names.split(), every=2)
    assert odectl.read("r.h5").sensitivity == approx(whole.sensitivity, abs=1e-8)
    assert odectl.read("r.h5").events["dose"].y == approx(whole.events["dose"].y)


@pytest.mark.parametrize(
    "model, names, words",
    [
        (GROWTH, "rr", "`rr` is no parameter or state.*Did you mean r"),
        (GROWTH, "", "expected"),
        (odectl.load(CHAIN), "N", "shapes the equations"),
        (problem("x': -x(t - k)", "x: 1", more="parameters: {k: 1}"), "k", "delays"),
        (
            odectl.load(
                {"span": [0, 1], "equations": ["x' = y", "y^3 + y = x"], "initial": {"x": 1}, "guess": {"y": 1}}
            ),
            "x",
            "constraints",
        ),
        (problem("x': -1", "x: 1", more="solver: {nonnegative: [x]}"), "x", "nonnegative"),
        (problem("x': 1", "x: sqrt(k)", more="parameters: {k: 0}"), "k", "no finite derivative"),
        (
            problem("x': b", "x: 0", more="parameters: {a: 1, b: 2*a}\nevents: {e: {at: 0.5, set: {a: 2}}}"),
            "b",
            "follows",
        ),
    ],
)
def test_refusals(model, names, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.solve(model, sensitivity=names)


@pytest.mark.parametrize("more", ["", "events: {mark: {when: z - 15.05}}"])
def test_an_event_elsewhere_hides_no_error(more):
    model = problem("x': p - 5*x, z': 1", "x: 0, z: 0", "0, 20", f"parameters: {{p: 0}}\n{more}")
    run = odectl.solve(model, sensitivity="p", method="rk4", step=0.4, estimate=True)
    assert run.stats.error_estimate == approx(abs(run["dx/dp"] - (1 - np.exp(-5 * run.t)) / 5).max(), rel=0.2)


def test_derivatives_that_are_one_sided_or_at_a_fixed_end():
    model = problem("x': pulse(t, lag, 2) - x", "x: 0", "0, T", "parameters: {lag: 0, T: 1}")
    assert "exactly at the start" in odectl.solve(model, sensitivity="lag").stats.warnings[0]
    assert "--until is a fixed time" in odectl.solve(model, sensitivity="T", until="T").stats.warnings[0]
    assert not odectl.solve(model, sensitivity="lag", set={"lag": 0.1}).stats.warnings


def test_a_stiff_model_with_a_sensitivity_that_cancels():
    rates = "a': -(v*k*a^2)/v + (w*b/100)/v, b': (v*1e5*c)/w - (w*b/100)/w, c': (v*k*a^2)/v - (v*1e5*c)/v"
    model = problem(rates, "a: 100, b: 0, c: 0", "0, 240", "parameters: {k: 0.002, v: 1.4, w: 0.45}")
    plain, run = (odectl.solve(model, rtol=1e-6, atol=1e-12, estimate=False, sensitivity=x) for x in (None, "k,v"))
    assert run.stats.ns + run.stats.nrs < 4 * plain.stats.ns and abs(run["da/dv"]).max() < 1e-6
