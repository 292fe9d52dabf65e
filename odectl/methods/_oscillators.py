"""What the T-function methods share: a system x'' + γx' + αx = F, stepped exactly for F = sum(w_n C_n)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from odectl.errors import ProblemError
from odectl.expr.elements import written_out
from odectl.expr.graph import STATE, Node
from odectl.expr.oscillators import Oscillator, split
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.controllers import Proposed
from odectl.integrate.method import Method, Option, Written
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.series import Series
from odectl.integrate.system import System
from odectl.kernel import (
    INF,
    NAN,
    Array,
    Real,
    ceil,
    fused,
    larger_or_nan,
    log,
    maximum,
    minimum,
    outlined,
    peak,
    rough_power,
    sqrt,
)
from odectl.methods._tfunctions import Response, TFunctions, respond
from odectl.model.settings import Settings
from odectl.model.setup import Setup

WIDEST_ANGLE = 2.0  # |βh| of an adaptive step
LOWEST_ADAPTIVE = 6  # order, for the last terms to tell the error
CONSTANTS, BY_VARIABLE = ("alpha", "gamma", "beta"), Written.CONSTANT_BY_VARIABLE


def series_order(tolerance: Real) -> int:
    return max(LOWEST_ADAPTIVE, int(ceil(-log(tolerance) / 2)) + 4)


def oscillators(rates: Sequence[Node], options: Mapping[str, Any]) -> list[Oscillator]:
    """For equations of second order, whose states are each variable and then its derivative."""
    graph = rates[0].graph
    accelerations = written_out(rates, graph)[1::2]

    def chosen(name: str, e: int) -> Node | None:
        return written_out(options[name][e].nodes, graph)[0] if options[name] and options[name][e] else None

    return [
        split(rate, graph.input("y", 2 * e), graph.input("y", 2 * e + 1), *(chosen(name, e) for name in CONSTANTS))
        for e, rate in enumerate(accelerations)
    ]


class OscillatorMethod(Method):
    citation = (
        "M. Cortés-Molina, F. García-Alonso and J. A. Reyes, Numerical integration of forced and damped oscillators "
        "through a new multistep method, Journal of Applied Mathematics and Physics 7 (2019) 2440-2458."
    )
    order = "any"
    needs = (Need.SECOND_ORDER, Need.JET)
    supports = DONE_BY_THE_DRIVER - {Feature.NONNEGATIVE}
    paper_is_fixed = True
    options = {
        "alpha": Option(
            "α of x'' + γx' + αx = F: an expression, or a map by variable. Default: detected.", BY_VARIABLE
        ),
        "gamma": Option("γ, likewise.", BY_VARIABLE),
        "beta": Option("β, the frequency of F, likewise.", BY_VARIABLE),
        "order": Option(
            "The paper's number of T-functions less 2. Default: 8 with a fixed step, else from the precision.",
            range(2, 2001),
        ),
        "mode": Option(
            "How the multistep method corrects; the series has no use for it.", ("explicit", "implicit", "pc"), "pc"
        ),
        "formulas": Option(
            "The multistep method's: fitted to cos βt and sin βt too, or as printed, with a polynomial alone. "
            "The series is as printed either way.",
            ("fitted", "printed"),
            "fitted",
        ),
    }

    q: int = 0  # weights of a series step
    t: Real = 0.0  # where the step in hand begins, its length, and its number of weights
    h: Real = 0.0
    count: int = 0
    known_h: Real = 0.0  # that K and D are for
    known_count: int = 0
    unit: Real = 0.0

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, equations = system.arithmetic, system.equations
        zeros, capacity = arithmetic.zeros, options["capacity"]
        found = oscillators(equations.rates, options)
        forces = [each.force for each in found]
        self._options, self.m, self.capacity = options, len(found), capacity
        self.given_order = options["order"]
        self.controller: Proposed = Proposed(self.state)
        self.reads_state = any(force.depends & STATE for force in forces)
        self.constants, self.forces = (
            system.formula(*zip(*(each[:3] for each in found), strict=True)),
            system.formula(forces),
        )
        self.series, self.functions = Series(system, capacity, extra=forces), TFunctions(arithmetic, capacity)
        self.alpha, self.gamma, self.beta, self.force = (zeros(self.m) for _ in range(4))
        self.K, self.D, self.w = zeros(self.m, capacity + 2), zeros(self.m, 4), zeros(self.m, capacity)
        self.jet, self.force_jet = zeros(capacity + 1, system.n), zeros(capacity, self.m)
        self.y, self.pair, self.term = zeros(self.m, 2), zeros(2), zeros(system.n)
        self.segment: Response = Response(self.functions, arithmetic, self.m, capacity)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        if (options["order"] or 0) > 40 and not settings.arithmetic.digits:
            raise ProblemError(f"{cls.name}: an order above 40 gains nothing in doubles. Lower it, or add --digits.")
        order = options["order"] or (8 if settings.step else None)
        room = 0 if settings.step else series_order(settings.arithmetic.eps / 1000)
        variables = tuple(setup.model.dynamics.states.labels[::2])
        return options | {"order": order, "capacity": max((order or 0) + 2, room), "variables": variables}

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        raise NotImplementedError("is exact on linear equations, so it has no region of stability")

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        return [({"order": order}, order) for order in (4, 6)]

    def adaptive_order(self) -> int:
        finest, atol = self.request.rtol, self.request.atol
        for i in range(len(atol)):
            finest = atol[i] if 0 < atol[i] < finest else finest
        return min(self.capacity, series_order(finest))

    def report(self) -> tuple[dict[str, Any], list[str]]:
        variables = self._options["variables"]
        found = {name: [float(x) + 0.0 for x in getattr(self, name)] for name in CONSTANTS}
        return {
            name: x[0] if len(set(x)) == 1 else dict(zip(variables, x, strict=True)) for name, x in found.items()
        }, []

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.constants(t, y, self.alpha, self.gamma, self.beta)
        self.known_h = 0.0
        if h != 0:
            return self.request.direction * minimum(abs(h), self.longest())
        return self.request.direction * minimum(
            abs(self.request.end - t) / 100, 1 / (max(self.pace(), peak(self.beta)) + self.tiny)
        )

    def pace(self) -> Real:
        """Of the free motion."""
        fastest = 0.0
        for e in range(self.m):
            fastest = maximum(abs(self.gamma[e]) + sqrt(abs(self.alpha[e])), fastest)
        return fastest

    def longest(self) -> Real:
        return WIDEST_ANGLE / peak(self.beta) if peak(self.beta) > 0 else INF

    def propose(self, h: Real, factor: Real) -> None:
        self.controller.factor = minimum(factor, self.longest() / abs(h))

    def evaluate_force(self, t: Real, y: Array) -> None:
        self.counters.count_rates(1)
        self.forces(t, y, self.force)

    def norm(self, change: Array, new: Array) -> Real:
        return peak(change / self.state.weights(self.state.y, new))

    @outlined
    def begin_step(self, t: Real, y: Array, h: Real, count: int) -> None:
        self.t, self.h = t, h
        self.y[:, 0], self.y[:, 1] = y[::2], y[1::2]
        if h != self.known_h or count > self.known_count:
            self.known_h, self.known_count = h, count
            for e in range(self.m):
                self.functions.evaluate(
                    self.alpha[e] * h * h,
                    self.gamma[e] * h,
                    self.beta[e] * h,
                    self.functions.one,
                    count,
                    self.K[e],
                    self.D[e],
                )

    @outlined
    def apply(self, new: Array) -> None:
        """The step for the weights in `w`."""
        for e in range(self.m):
            respond(self.h, self.y[e], self.w[e, : self.count], self.K[e], self.D[e], self.pair)
            new[2 * e], new[2 * e + 1] = self.pair[0], self.pair[1]

    def build_segment(self, start: Real, end: Real) -> None:
        self.segment.take(self.alpha, self.gamma, self.beta, self.y, self.w, self.count)
        self.segment.cover(start, end, self.h)

    @outlined
    def series_step(self, t: Real, y: Array, h: Real, anew: bool, new: Array) -> None:
        """The weights come from the Taylor coefficients of F."""
        if anew:
            self.unit, obstacle = self.series.expand_anew(t, y, h, self.q, self.jet, self.force_jet)
            self.meet(obstacle)
        self.begin_step(t, y, h, self.q)
        self.count = self.q
        for e in range(self.m):
            w, b = self.w[e], self.beta[e] * h
            scale = self.functions.one
            for n in range(self.q):
                w[n] = scale * self.force_jet[n, e]
                scale *= (n + 1) * h / self.unit
            annihilate(w, b, self.q)
        self.apply(new)

    @fused
    def adaptive_series_step(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """Judged by its last two terms, and by how far F at the end is from the series: that sees a kink."""
        if abs(h) > 1.001 * self.longest():
            self.propose(h, 1.0)
            return INF
        self.series_step(t, y, h, not self.stepping.retried or self.t != t or self.count == 0, new)
        if self.obstacle != Outcome.FINE:
            return NAN
        self.evaluate_force(t + h, new)
        q, one = self.q, self.functions.one
        error = 0.0
        for part in range(3):
            n = min(q - 2 + part, q - 1)
            for e in range(self.m):
                weight = self.w[e, n]
                if part == 2:
                    weight = self.force[e]
                    for j in range(q):
                        weight -= self.w[e, j] * self.functions.basis(j, self.beta[e] * h, one)
                    weight = larger_or_nan(abs(weight) - 64 * self.eps * abs(self.force[e]), 0.0)
                    weight /= self.functions.basis(n, self.beta[e] * h, one)
                self.term[2 * e], self.term[2 * e + 1] = (
                    h * h * weight * self.K[e, n + 2],
                    h * weight * self.K[e, n + 1],
                )
            error = larger_or_nan(error, self.norm(self.term, new))
        ratio = 0.8 * rough_power(error, -1 / (q - 1))
        self.propose(h, minimum(ratio, 1.0 if self.stepping.retried else 5.0) if error <= 1 else maximum(ratio, 0.1))
        return error


@fused
def annihilate(w: Array, b: Real, count: int) -> None:
    """Derivatives at θ = 0 become weights of the C_n, by applying D² + b²."""
    for n in range(count - 1, 1, -1):
        w[n] += b * b * w[n - 2]
