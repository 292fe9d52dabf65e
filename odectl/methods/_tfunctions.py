"""The T-functions: the exact response of x'' + γx' + αx to a force sum(w_n C_n), over one step.

In θ = (t - t_n)/h, with a = αh², g = γh and b = βh: C_0 = cos bθ, and each C_n is the integral of the one before.
K_{n+2} solves K'' + gK' + aK = C_n from rest, K_{n+1} is its derivative, and I + D carries the free motion.
"""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import count

from odectl.arithmetic import Arithmetic
from odectl.integrate.segments import Segment
from odectl.kernel import Array, Real, Record, cos, fused, outlined, sin, sqrt


class TFunctions(Record):
    """K_1..K_{q+1} for q up to `capacity`, by scaling and doubling: no case for resonance or repeated roots."""

    def __init__(self, arithmetic: Arithmetic, capacity: int) -> None:
        self.eps, self.one = arithmetic.eps, arithmetic.number(1)
        self.terms = 5 + next(
            j for j in count(1) if (j * math.log(2) + math.lgamma(j + 1)) > arithmetic.bits * math.log(2)
        )
        self.inverse_factorial = arithmetic.table(
            [Fraction(1, math.factorial(j)) for j in range(capacity + self.terms + 3)]
        )
        self.e, self.u = arithmetic.zeros(self.terms + 4), arithmetic.zeros(self.terms + 4)
        self.C, self.powers = arithmetic.zeros(capacity + 1), arithmetic.zeros(capacity + 1)

    @outlined
    @fused
    def basis(self, n: int, b: Real, theta: Real) -> Real:
        """C_n(θ)"""
        x = b * theta
        if abs(x) <= n + 1:
            term = self.inverse_factorial[n]
            for _ in range(n):
                term *= theta
            value = term
            smallest = self.eps * abs(term) / 64
            while abs(term) > smallest:
                term *= -x * x / ((n + 1) * (n + 2))
                value += term
                n += 2
            return value
        value = sin(x) / b if n % 2 else cos(x)
        term = theta if n % 2 else self.one
        for k in range(n % 2, n, 2):
            value = (term - value) / (b * b)
            term *= theta * theta / ((k + 1) * (k + 2))
        return value

    @outlined
    def evaluate(self, a: Real, g: Real, b: Real, theta: Real, q: int, K: Array, D: Array) -> None:
        """D is flat: D00, D01, D10, D11."""
        tau = theta
        halvings = 0
        while abs(tau) * max(abs(g) + sqrt(abs(a)), abs(b)) > 0.5:
            tau /= 2
            halvings += 1
        self._sum_series(a, g, b, tau, q, K, D)
        for _ in range(halvings):
            self._double(b, tau, q, K, D)
            tau *= 2

    @fused
    def _sum_series(self, a: Real, g: Real, b: Real, tau: Real, q: int, K: Array, D: Array) -> None:
        e, u = self.e, self.u  # e_j τ^j and u_j τ^j, after four zeros
        terms, inverse = self.terms, self.inverse_factorial
        at, gt, bt = a * tau * tau, g * tau, b * tau * b * tau
        e[4], u[4] = self.one, self.one
        for j in range(5, terms + 4):
            e[j] = -(at * bt * e[j - 4] + gt * bt * e[j - 3] + (at + bt) * e[j - 2] + gt * e[j - 1])
            u[j] = -(at * u[j - 2] + gt * u[j - 1])
        power = tau
        for n in range(1, q + 2):
            K[n] = power * (e[4:] @ inverse[n:][:terms])
            power *= tau
        U, W = tau * (u[4:] @ inverse[1 : terms + 1]), tau * tau * (u[4:] @ inverse[2 : terms + 2])
        D[0], D[1], D[2], D[3] = -a * W, U, -a * U, -a * W - g * U

    @fused
    def _double(self, b: Real, tau: Real, q: int, K: Array, D: Array) -> None:
        C, powers = self.C, self.powers
        powers[0] = self.one
        for n in range(1, q):
            powers[n] = powers[n - 1] * (tau / n)
        for n in range(q - 1, -1, -1):
            downward = n < q - 2 and abs(b * tau) <= n + 2
            C[n] = powers[n] - b * b * C[n + 2] if downward else self.basis(n, b, tau)
        k1, k2, k3, below = K[1], K[2], K[3], -b * b * C[1]
        for n in range(q - 1, -1, -1):
            value = D[0] * K[n + 2] + D[1] * K[n + 1] + C[n] * k2 + (C[n - 1] if n else below) * k3
            for j in range(2, n + 1):
                value += powers[n - j] * K[j + 2]
            K[n + 2] += value
        K[1] = k1 + D[2] * k2 + D[3] * k1 + C[0] * k1 + below * k2
        cross, trace = D[1] * D[2], 2 + D[0] + D[3]
        D[0], D[1], D[2], D[3] = D[0] * (2 + D[0]) + cross, D[1] * trace, D[2] * trace, D[3] * (2 + D[3]) + cross


@fused
def respond(h: Real, start: Array, w: Array, K: Array, D: Array, out: Array) -> None:
    """One oscillator's x and x', from those at the step's start."""
    x, v = start[0], start[1]
    out[0] = x + (D[0] * x + D[1] * h * v + h * h * (w @ K[2:][: len(w)]))
    out[1] = v + (D[2] * x / h + D[3] * v + h * (w @ K[1:][: len(w)]))


class Response(Segment):
    """The exact solution under the force of one step, which is no polynomial. Its unit is h."""

    count: int = 0

    def __init__(self, functions: TFunctions, arithmetic: Arithmetic, oscillators: int, capacity: int) -> None:
        zeros, self.functions = arithmetic.zeros, functions
        self.alpha, self.gamma, self.beta = (zeros(oscillators) for _ in range(3))
        self.y, self.w = zeros(oscillators, 2), zeros(oscillators, capacity)
        self.K, self.D, self.pair = zeros(capacity + 2), zeros(4), zeros(2)

    def take(self, alpha: Array, gamma: Array, beta: Array, y: Array, w: Array, count: int) -> None:
        self.alpha[:], self.gamma[:], self.beta[:] = alpha, gamma, beta
        self.y[:], self.w[:], self.count = y, w, count

    @outlined
    def at(self, t: Real, out: Array) -> None:
        h, theta = self.unit, (t - self.start) / self.unit
        for e in range(len(self.y)):
            a, g, b = self.alpha[e] * h * h, self.gamma[e] * h, self.beta[e] * h
            self.functions.evaluate(a, g, b, theta, self.count, self.K, self.D)
            respond(h, self.y[e], self.w[e, : self.count], self.K, self.D, self.pair)
            out[2 * e], out[2 * e + 1] = self.pair[0], self.pair[1]
