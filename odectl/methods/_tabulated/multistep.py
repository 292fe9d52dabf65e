"""Linear multistep methods: sum(alpha_j y_{n+j}) = h sum(beta_j f_{n+j}), with index 0 the oldest value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from odectl import polynomials
from odectl.errors import ProblemError
from odectl.integrate.abilities import Need
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import PowerSeries
from odectl.integrate.system import System
from odectl.kernel import Array, Real
from odectl.methods import _roots
from odectl.methods._multistep import LinearMultistep, Starter, TaylorStarter, companion
from odectl.methods._tabulated.conditions import Condition
from odectl.methods._tabulated.family import Entries, Findings, Tabulated
from odectl.methods._tabulated.stages import Stages, Substeps

VERY_STIFF = -1e6  # a method that is stable at this hλ will be run where Taylor steps cannot follow


def _newest_first(entries: Entries) -> Array:
    return np.concatenate([entries["alpha"][::-1], entries["beta"][::-1]])


def _radius(entries: Entries, z: float) -> float:
    with np.errstate(all="ignore"):
        matrix = companion(_newest_first(entries).astype(float), np.array([z]))
    return abs(np.linalg.eigvals(np.nan_to_num(matrix))).max()


def _spelt(q: int) -> str:
    """Of the residual on t^q."""
    lowest = ("sum alpha_j", "sum (j alpha_j - beta_j)", "sum (j^2 alpha_j - 2 j beta_j)")
    return lowest[q] if q < len(lowest) else f"sum (j^{q} alpha_j - {q} j^{q - 1} beta_j)"


class StiffStarter(Starter):
    """Steps of Radau IIA, of at least two orders more than the method."""

    def __init__(self, system: System, order: int) -> None:
        arithmetic, s, self.system = system.arithmetic, order // 2 + 2, system
        with arithmetic.finer():
            legendre = polynomials.shifted_legendre
            nodes = polynomials.roots(legendre(s) - np.append(legendre(s - 1), 0))
            integrals = list(map(polynomials.integral, polynomials.lagrange(nodes)))
            a = np.array([[polynomials.value(poly, node) for poly in integrals] for node in nodes])
            self.stages = Stages(system, a, a[-1], to_tolerance=False)
        self.dense = Substeps(self.stages, order + 1)
        self.degree = self.dense.degree

    def step(self, t: Real, y: Array, h: Real, new: Array) -> Outcome:
        if not self.stages.solve(t, y, h):
            return Outcome.DIVERGED
        new[:] = y + self.stages.change
        return Outcome.FINE

    def build(self, segment: PowerSeries, start: Real, end: Real) -> None:
        self.dense.build(segment, start, end, self.system.state.y, self.system.state.stepping.new)


class Multistep(Tabulated, LinearMultistep):
    summary = "A linear multistep method."
    needs = (Need.RATES, Need.JACOBIAN_IF_IMPLICIT, Need.JET_TO_START)

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        is_stiff = _radius(self.entries, VERY_STIFF) <= 1
        starter = StiffStarter(system, int(self.order)) if is_stiff else TaylorStarter(system)
        self.set_formula(
            _newest_first(self.entries), starter, self.entries["beta"][-1] != 0, interpolates_f=not is_stiff
        )

    @staticmethod
    def conditions(entries: Entries, weights: str) -> Iterator[Condition]:
        """The miss is taken about the middle of the steps, where the terms cancel least."""
        alpha, beta = entries["alpha"], entries["beta"]
        j = np.arange(len(alpha)).astype(object)

        def terms(t: Array, h: int, q: int) -> Array:
            return np.concatenate([alpha * t**q, beta * (-h * q * t ** max(q - 1, 0))])

        for q in range(2 * len(alpha)):  # no method meets them all
            centred = terms(2 * j - j[-1], 2, q)
            miss = abs(centred.sum()) / abs(centred).sum()
            yield Condition(q, "beta" if q else "alpha", partial(_spelt, q), terms(j, 1, q).sum(), 0, miss)

    @staticmethod
    def qualities(entries: Entries, slack: float) -> dict[str, Any]:
        """A-stable: the boundary locus ρ/σ keeps out of the left half-plane, and one point in there is stable."""
        alpha, beta, k = entries["alpha"].astype(float), entries["beta"].astype(float), len(entries["alpha"]) - 1
        products = np.correlate(alpha, beta, "full")
        real_part = Chebyshev([products[k], *(products[k + 1 :] + products[:k][::-1])])  # of ρ conj(σ), in cos θ
        turns = np.clip(real_part.deriv().roots().real, -1, 1)
        keeps_out = real_part(np.array([-1, 1, *turns])).min() >= -slack * abs(products).sum()
        return {"a_stable": bool(beta[-1] and keeps_out and _radius(entries, -1) <= 1 + slack), "symplectic": False}

    @staticmethod
    def completed(findings: Findings, name: str, entries: Entries) -> Findings:
        try:
            roots = _roots.check(_newest_first(entries), sum(entries["alpha"]) == 0, "It cannot converge.", name)
        except ProblemError as error:
            return Findings(findings.properties | {"zero_stable": False}, findings.warnings, str(error))
        weak = _roots.weak_instability(roots, "Adams or BDF")
        return Findings(findings.properties | {"zero_stable": True}, findings.warnings + weak)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        return companion(_newest_first(cls.entries).astype(float), z)
