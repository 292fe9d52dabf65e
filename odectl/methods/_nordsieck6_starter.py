"""The starter of the paper's section 3.1: N_3..N_6 from y'' at four stages of a Runge-Kutta step.

The paper names neither the method nor its abscissae. The stages must be right to O(h^5), so ours is the classical
method of order 4, taken from one quarter of the step to the next.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from odectl.integrate.system import Formula, System
from odectl.kernel import Array, Real, Record, outlined
from odectl.polynomials import integral, lagrange

PARTS = 4
ABSCISSAE = [Fraction(i, PARTS) for i in range(PARTS + 1)]


def starting_weights() -> Array:
    """From h²y'' at the abscissae to N_3..N_6: its quartic, integrated twice. So y and hy' have no weight."""
    return np.array([integral(integral(basis))[3:] for basis in lagrange(ABSCISSAE)]).T


class RungeKuttaStarter(Record):
    def __init__(self, system: System, both: Formula) -> None:
        zeros = system.arithmetic.zeros
        self.system, self.both, self.weights = system, both, system.arithmetic.table(starting_weights()[:, 1:])
        self.y, self.stage, self.k, self.g = (
            zeros(system.n),
            zeros(system.n),
            zeros(4, system.n),
            zeros(PARTS, system.n),
        )

    @outlined
    def fill(self, t: Real, h: Real, unit: Real, N: Array) -> None:
        """N_0..N_2 are given for a step of `unit`. All come back for h."""
        f, g = N[1] / unit, 2 * N[2] / (unit * unit)
        N[1], N[2] = h * f, h * h / 2 * g
        y, k, part = self.y, self.k, h / PARTS
        y[:], k[0] = N[0], f
        for i in range(PARTS):
            for j in range(1, 4):
                reach = part if j == 3 else part / 2
                self.stage[:] = y + reach * k[j - 1]
                self.system.rare_rhs(t + i * part + reach, self.stage, k[j])
            y += part / 6 * (k[0] + 2 * (k[1] + k[2]) + k[3])
            self.system.state.counters.count_derivatives()
            self.both(t + (i + 1) * part, y, k[0], self.g[i])
            self.g[i] -= g  # the weights sum to zero, and differences round less
        N[3:7] = h * h * (self.weights @ self.g)
