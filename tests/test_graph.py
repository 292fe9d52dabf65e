"""Derivatives, jets and machine code against mpmath, on seeded random expressions that use every function."""

import random
from functools import partial

import mpmath
import numpy as np
import pytest
from conftest import dense_jacobian, problem

from odectl.arithmetic import DOUBLES
from odectl.backend import jet, packed, program
from odectl.backend.native import MachineCode
from odectl.expr.derivatives import along_flow
from odectl.expr.evaluate import evaluate
from odectl.expr.functions import COSTLY, PARTIALS
from odectl.expr.graph import Graph, copied
from odectl.integrate.system import System
from odectl.kernel import Record
from odectl.solver.integrator import Integrator
from odectl.solver.preparation import prepare

# Each takes and gives values within about (-1, 1).
FORMS = [
    *(
        f"{name}({{}}/2)/2"
        for name in [
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
            "sinh",
            "cosh",
            "tanh",
            "asinh",
            "atanh",
            "exp",
            "expm1",
            "log1p",
            "erf",
            "erfc",
        ]
    ),
    *(f"{name}(3 + {{}})/3" for name in ["log", "log2", "log10", "sqrt", "cbrt", "acosh"]),
    *(
        "exprel(2 + {})/9",
        "atan2({}, 2 + {})",
        "hypot({}, 2 + {})/4",
        "kepler_E((1 + {})/5, {})/2",
        "pow(2 + {}, {})/4",
    ),
    *("(2 + {})**-1.5", "(2 + {})**0.3/2", "({})**3", "{}*{}", "({} - {})/2", "{}/(3 + {})", "1/sqrt(2 + {})**3"),
]
NAMES = vars(mpmath) | {
    "log2": lambda x: mpmath.log(x, 2),
    "exprel": lambda x: mpmath.expm1(x) / x,
    "pow": mpmath.power,
    "kepler_E": lambda e, mean: mpmath.findroot(lambda x: x - e * mpmath.sin(x) - mean, mean),
}
START, ORDER = (0.3, -0.4), 6


def equations(seed):
    generator = random.Random(seed)

    def fill(form, depth):
        inner = (
            f"({fill(generator.choice(FORMS), depth - 1)})" if depth else generator.choice("xyxyt") for _ in range(2)
        )
        return form.format(*inner)

    return [" + ".join(fill(form, 1) for form in FORMS[2 * seed + i :: 12]) for i in range(2)]


def exact_rates(texts):
    return lambda t, y: [eval(text, NAMES | {"t": t, "x": y[0], "y": y[1]}) for text in texts]


def exact_jet(rates):
    """Picard's iteration, one order at a time, by high-precision differences."""

    def along(series, i, s):
        return rates(0.25 + s, [mpmath.polyval(c[::-1], s) for c in series])[i]

    series = [[mpmath.mpf(value)] for value in START]
    for k in range(ORDER):
        found = [mpmath.diff(partial(along, series, i), 0, k) / mpmath.factorial(k + 1) for i in range(2)]
        series = [[*c, new] for c, new in zip(series, found, strict=True)]
    return np.array(series).T


class Probe(Record):
    def __init__(self, system):
        self.system, self.jet, self.c = system, system.jet(ORDER), system.arithmetic.zeros(ORDER + 1, 2)
        self.c[0] = START

    def run(self):
        self.system.refresh()
        self.jet(0.25, 1.0, ORDER, self.c, None)


def probe(loaded, **settings):
    integrator = Integrator(prepare(loaded, **settings))
    return Probe(System(integrator.state, integrator.equations))


def test_every_function_is_tried():
    assert all(
        f"{name}(" in " ".join(FORMS) for name in PARTIALS if name not in ("exprel_slope", *COSTLY)
    )  # see test_spellings


@pytest.mark.parametrize("seed", range(6))
@mpmath.workdps(40)
def test_derivatives_and_jets(seed, monkeypatch):
    texts = equations(seed)
    loaded, rates = problem(f"x': {texts[0]}, y': {texts[1]}", "x: 0, y: 0"), exact_rates(texts)
    flow, truth, point = (
        copied(loaded.model.dynamics.rates, Graph()),
        exact_jet(rates),
        {"t": 0.25, "y": DOUBLES.array(START)},
    )
    assert evaluate(along_flow(flow, flow), point) == pytest.approx(2 * truth[2].astype(float), rel=1e-12)
    for i, row in enumerate(dense_jacobian(flow, point)):
        slopes = [
            float(mpmath.diff(lambda *y, i=i: rates(mpmath.mpf(0.25), y)[i], START, order))
            for order in ((1, 0), (0, 1))
        ]  # noqa: B023
        assert row == pytest.approx(slopes, rel=1e-12, abs=1e-14)

    precise = probe(loaded, digits=30)
    with precise.system.arithmetic.active():
        precise.c[0] = precise.system.arithmetic.array(START)
        precise.run()
    tolerance = 1e-15 if "0.3" in " ".join(texts) else 1e-25  # mpmath reads that exponent as a double
    assert max(abs(mpmath.mpf(str(a)) - b) for a, b in zip(precise.c.flat, truth.flat, strict=True)) < tolerance

    # Unrolled, looped over the orders, and in the form for large systems
    module, name = [(packed, "WIDTH"), (packed, "LARGEST_UNROLLED"), (jet, "LARGEST_PACKED")][seed % 3]
    monkeypatch.setattr(module, name, 4 if seed % 3 == 0 else -(10**6))
    monkeypatch.setattr(program, "LARGEST_STRAIGHT", 0 if seed % 3 == 2 else 10**6)
    native = probe(loaded)
    machine = MachineCode(native, ["run"]).get()
    machine("run")
    assert native.c == pytest.approx(truth.astype(float), rel=1e-10, abs=1e-13)


@pytest.mark.parametrize(
    "text", ["0*(1/x)", "x/x", "1/x - 1/x", "sqrt(x - 1)^2", "exp(log(x - 1))", "abs(x/x)", "max(x/x, 1)"]
)
def test_simplifying_keeps_a_nan(text):
    rates = problem(f"x': {text}", "x: 0").model.dynamics.rates
    assert np.isnan(evaluate(rates, {"y": [0]})[0])


def test_mirrored_differences_share_their_nodes():
    rates = problem("x': (x - y)^2, y': (y - x)^2", "x: 0, y: 0").model.dynamics.rates
    assert rates[0] is rates[1]


def test_the_slope_of_exprel_is_right_at_zero():
    rates = problem("x': exprel(x)", "x: 0").model.dynamics.rates
    for x in (0, 1e-9, -0.9, 3):
        with mpmath.workdps(50):
            slope = mpmath.quad(lambda s: s * mpmath.exp(s * x), [0, 1])  # noqa: B023
        assert dense_jacobian(rates, {"y": [x]})[0, 0] == pytest.approx(float(slope), rel=1e-14)
