"""Splitting methods: for each i, the positions drift by drift[i] h, and then the momenta are kicked by kick[i] h."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from odectl.expr.elements import picked
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.policies import Policy
from odectl.integrate.separation import separated
from odectl.integrate.system import Formula, System
from odectl.kernel import Array, Real, fused, unroll
from odectl.methods._tabulated.conditions import HIGHEST_CHECKED, Condition
from odectl.methods._tabulated.family import Entries, Tabulated
from odectl.methods._tabulated.hermite import Bootstrap

DRIFT, KICK = range(2)
NAMES = ("drift", "kick")


def _flows(entries: Entries) -> list[tuple[int, Any]]:
    """In their order, each with its weight."""
    pairs = zip(entries["drift"], entries["kick"], strict=True)
    return [(side, weight) for pair in pairs for side, weight in enumerate(pair) if weight]


def _spelt(word: int, length: int) -> str:
    letters = [NAMES[int(bit)] for bit in format(word, f"0{length}b")]
    return f"sum {letters[0]}_i" if length == 1 else f"the weight of ({', '.join(letters)}) in the step's series"


class Splitting(Tabulated):
    summary = "A splitting method, for separable equations."
    needs = (Need.RATES, Need.SEPARABLE)
    supports = DONE_BY_THE_DRIVER - {Feature.NONNEGATIVE}

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, flows = system.arithmetic, _flows(self.entries)
        *drifts, time_drifts = separated(system.equations)
        self.sides = tuple(side for side, _ in flows)
        self.weights = arithmetic.table([weight for _, weight in flows])
        clock = [weight * (side == (DRIFT if time_drifts else KICK)) for side, weight in flows]
        self.c = arithmetic.table([sum(clock[:i], Fraction(0)) for i in range(len(flows))])
        self.rates = self._rates_of(np.array(drifts)), self._rates_of(~np.array(drifts))
        self.keeps_kick = self.sides[0] == self.sides[-1] == KICK  # the last of a step is the first of the next
        self.f, self.kept, self.first_f = (arithmetic.zeros(system.n) for _ in range(3))
        self.dense = Bootstrap(system, int(self.order) - 1)
        self.segment = self.dense.segment

    def _rates_of(self, moves: Array) -> Formula:
        """With zero for the other states."""
        equations, moving = self.system.equations, np.flatnonzero(moves)
        own = picked(equations.rates, moving) if len(moving) else []
        return self.system.formula(
            picked([*own, equations.graph.zero], np.where(moves, moves.cumsum() - 1, len(moving)))
        )

    def _evaluate(self, side: int, t: Real, y: Array, out: Array) -> None:
        self.counters.count_rates(int(side == KICK))  # a drift and a kick are one f between them
        self.rates[side](t, y, out)

    def start(self, t: Real, y: Array, h: Real) -> Real:
        if self.keeps_kick:
            self._evaluate(KICK, t, y, self.kept)
        return h

    @fused
    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        change = 0 * y  # gathered apart from y, so that a step rounds y once
        for i in unroll(len(self.sides)):
            if i == 0 and self.keeps_kick:
                self.f[:] = self.kept
            else:
                self._evaluate(self.sides[i], t + self.c[i] * h, y + change, self.f)
            change = change + h * self.weights[i] * self.f
        new[:] = y + change
        return 0.0

    def accept(self, t: Real, y: Array, h: Real) -> None:
        if self.keeps_kick:
            self.kept[:] = self.f

    def build_segment(self, start: Real, end: Real) -> None:
        self.system.rare_rhs(start, self.state.y, self.first_f)
        self.system.rare_rhs(end, self.stepping.new, self.f)
        self.dense.build(start, end, self.state.y, self.stepping.new, self.first_f, self.f)

    @staticmethod
    def conditions(entries: Entries, weights: str) -> Iterator[Condition]:
        """The product of the flows' exponentials must be exp(D + K), where each word of n letters weighs 1/n!."""
        flows, zero = _flows(entries), 0 * entries["drift"][:1]
        # For the product of the first few flows, by length: the words' weights. A word is the bits of its index.
        products = [[zero + 1] for _ in range(len(flows) + 1)]
        for n in range(1, HIGHEST_CHECKED + 1):
            products[0].append(zero.repeat(2**n))
            for (side, weight), before, after in zip(flows, products, products[1:], strict=False):
                after.append(before[n].copy())
                for k in range(1, n + 1):
                    after[n][side * (2**k - 1) :: 2**k] += before[n - k] * (weight**k / math.factorial(k))
            for word, value in enumerate(products[-1][n]):
                wanted, miss = Fraction(1, math.factorial(n)), abs(value * math.factorial(n) - 1)
                yield Condition(n, NAMES[word % 2], partial(_spelt, word, n), value, wanted, miss)

    @staticmethod
    def qualities(entries: Entries, slack: float) -> dict[str, Any]:
        """Each flow is exact, and so symplectic; and each is explicit."""
        return {"a_stable": False, "symplectic": True}

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        raise NotImplementedError(
            "is a splitting method, and y' = λy cannot be split, so it has no region of stability"
        )
