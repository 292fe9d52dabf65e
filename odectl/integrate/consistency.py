"""Holds the states to the constraints: at the start, after a jump or a switch, and where the steps let them drift.

A correction goes the way that an impulse of the algebraic unknowns would take. So a rod's force keeps the momentum
along its circle, and a capacitor its charge.
"""

from __future__ import annotations

import numpy as np

from odectl.expr.derivatives import roundings
from odectl.integrate.outcome import Outcome
from odectl.integrate.suspects import LOST
from odectl.integrate.system import Formula, System
from odectl.kernel import NAN, Array, Real, Record, finite, maximum, outlined, patternless, peak, positions, where
from odectl.linear.lu import Factors
from odectl.linear.matrix import Matrix, Pattern
from odectl.linear.numbers import Reals
from odectl.model.model import Constraints
from odectl.model.start import MOST_ITERATIONS, ROUNDINGS, SMALLEST_SHARE

# Corrections, in tolerances
NEGLIGIBLE = 0.01
DRIFTED, DRIFTED_AT_A_ROOT = 0.3, 5  # worth making after a step; at a root it may move the guard off its zero
UNMOVED = 3  # not made after a jump, for that same reason
CONTRADICTS = 30  # a value that was given. More than at the start, since the others have the errors of the steps
OFF_THE_BRANCH = 1e4  # after a step: what has been found is another solution


class Consistency(Record):
    fault: int = Outcome.FINE  # of the last `reconcile`
    culprit: int = 0  # the state that had to move, or the stage that had no solution

    def __init__(self, system: System, constraints: Constraints) -> None:
        state, zeros, size = system.state, system.arithmetic.zeros, constraints.size
        self.request, self.position, self.levels, self.depths = (
            state.request,
            state.position,
            state.levels,
            state.depths,
        )
        self.symptoms = state.symptoms
        self.rows, self.first_row = positions(constraints.rows), positions(constraints.first_residual)
        self.states, self.columns = positions(constraints.states), positions(constraints.columns)
        self.first_state, self.stages = positions(constraints.first_state), len(constraints.first_state) - 1
        # A method that solves the last stage's equations itself does not let them drift.
        self.drifting_stages = self.stages - int(constraints.is_algebraic.any())
        self.is_given = constraints.is_given * 1.0
        deep = constraints.states[: constraints.first_state[max(self.stages - 2, 0)]]
        self.is_continuous = np.isin(np.arange(system.n), deep) * 1.0  # it could jump only by an infinite impulse

        self.equations = system.formula(constraints.residuals, roundings(constraints.residuals))
        self.entries = system.formula(constraints.entries.nodes)
        self.matrix = Matrix(Pattern(size, *np.divmod(constraints.entries.positions, size)), system.arithmetic)
        self.factors, self.no_shift = Factors(self.matrix, Reals(), system.arithmetic), zeros(1)
        self.residuals, self.noise = zeros(len(self.rows)), zeros(len(self.rows))
        self.signs = np.where(patternless(len(self.rows)) < 1, -1, 1) * patternless(len(self.rows), seed=1)
        self.y, self.before, self.step, self.left, self.given = (zeros(system.n) for _ in range(5))
        self.reach, self.at_once, self.aim = zeros(system.n), zeros(system.n), zeros(len(self.rows))
        self.terms, self.left_over = zeros(len(self.rows)), zeros(len(self.rows))

    # What must not move

    def begin(self) -> None:
        """A second run has a tolerance that the given values were not made for."""
        is_checked = not (self.request.resumed or self.request.is_second)
        self.given[:] = where(self.is_given * int(is_checked) > 0, self.position.y, NAN)

    def hold_what_is_continuous(self) -> None:
        self.given[:], self.fault = where(self.is_continuous > 0, self.position.y, NAN), Outcome.FINE

    def hold(self, i: int) -> None:
        self.given[i] = self.position.y[i]

    @outlined
    def verdict(self) -> Outcome:
        """On the last `reconcile`."""
        self.left[:] = where(self.given == self.given, abs(self.position.y - self.given) / self._tolerances(), 0.0)
        self.given[:], worst = NAN, peak(self.left)
        if self.fault != Outcome.FINE or worst <= CONTRADICTS:
            return self.fault  # type: ignore[return-value]
        for i in range(len(self.left)):
            self.culprit = i if self.left[i] == worst else self.culprit
        return Outcome.CONTRADICTED

    def _tolerances(self) -> Array:
        """A state near zero is moved by the errors of all terms in its equations, which is its `reach`."""
        request, y = self.request, self.position.y
        return request.weights(y, y) + maximum(request.rtol, ROUNDINGS * request.eps) * (self.levels.peak + self.reach)

    # Corrections

    @outlined
    def reconcile(self, first_stage: int) -> None:
        """After something has jumped."""
        self.fault = Outcome.FINE if self._solve_from(first_stage) else Outcome.INCONSISTENT
        if self.fault == Outcome.FINE and first_stage < self.stages - 1 and self._depends_on_the_way():
            self.fault = Outcome.AMBIGUOUS_JUMP
        self.left[:] = abs(self.y - self.position.y) / self._tolerances()
        for i in range(len(self.y) if self.fault == Outcome.FINE else 0):
            if self.left[i] > UNMOVED:
                self.position.set_state(i, self.y[i])
                self.depths.excuse(i, self.y[i])
                self.levels.note_jump(i, self.y[i])

    def _depends_on_the_way(self) -> bool:
        """Whether an impulse in two halves would end elsewhere than it has at once."""
        stage = max(self.stages - 2, 0)
        if self._moved(stage, self.y - self.position.y) <= UNMOVED:
            return False
        self.at_once[:], self.y[:] = self.y, self.position.y
        self._measure()
        self.aim[:], is_solved = self.residuals / 2, True
        for _ in range(2):
            self._measure()
            is_solved = self._solve(stage) and is_solved
            self.aim[:] = 0.0
        self.before[:], self.y[:] = self.y, self.at_once
        return not is_solved or self._moved(stage, self.before - self.at_once) > CONTRADICTS

    def _moved(self, stage: int, change: Array) -> Real:
        """The most, in tolerances, of a stage's states."""
        self.left[:], most = abs(change) / self._tolerances(), 0.0
        for k in range(self.first_state[stage], self.first_state[stage + 1]):
            most = maximum(self.left[self.states[k]], most)
        return most

    @outlined
    def has_drifted(self, is_at_root: bool) -> bool:
        self.y[:] = self.position.y
        self._measure()
        if peak(self.residuals[: self.first_row[self.drifting_stages]]) == 0:
            return False
        self._factor()
        for stage in range(self.drifting_stages):
            self._correction(stage, self.step)
            if not peak(self.step / self.request.weights(self.y, self.y)) <= (
                DRIFTED_AT_A_ROOT if is_at_root else DRIFTED
            ):
                return True
        return False

    @outlined
    def look_for_looseness(self) -> None:
        """As where all diodes at a node are off: its voltage then follows from terms that rounding has swamped."""
        request, t = self.request, self.position.t
        self.respond(t, self.position.y, 0, self.left)
        worst = peak(self.left)
        for i in range(
            len(self.left) if request.eps * worst > maximum(LOST, request.rtol) * peak(self.levels.peak) > 0 else 0
        ):
            if self.left[i] == worst:
                self.symptoms.note_looseness(t, i)

    @outlined
    def project(self, controls_error: bool) -> Outcome:
        if not self._solve_from(0):
            return Outcome.INCONSISTENT
        if controls_error and peak((self.y - self.position.y) / self._tolerances()) > OFF_THE_BRANCH:
            return Outcome.INCONSISTENT
        self.position.move(self.position.t, self.y)
        return Outcome.FINE

    @outlined
    def _solve_from(self, first_stage: int) -> bool:
        self.y[:] = self.position.y
        self._measure()
        for stage in range(first_stage, self.stages):
            if not self._solve(stage):
                self.culprit = stage
                return False
        self.respond(self.position.t, self.y, 0, self.reach)
        return True

    @outlined
    def _solve(self, stage: int) -> bool:
        """Newton's method. A correction is cut until the residuals, or the next correction, are smaller."""
        request = self.request
        for _ in range(MOST_ITERATIONS):
            if peak(self.residuals[self.first_row[stage] : self.first_row[stage + 1]]) == 0:
                return True
            self._factor()
            self._correction(stage, self.step)
            self.before[:], share = self.y, 1.0
            scale = abs(self.before) + abs(self.step) + self.levels.peak + request.tiny
            self.terms[:] = self.noise + abs(self.residuals) + request.tiny
            size, miss = peak(self.step / scale), self._miss(stage)
            is_last = size < ROUNDINGS * request.eps or peak(self.step / request.weights(self.y, self.y)) < NEGLIGIBLE
            while True:
                self.y[:] = self.before - share * self.step
                self._measure()
                if is_last:
                    return True
                self._correction(stage, self.left)
                if peak(self.left / scale) <= (1 - share / 2) * size or self._miss(stage) <= (1 - share / 2) * miss:
                    break
                share /= 2
                if share < SMALLEST_SHARE or not finite(size):
                    return False
        return False

    def _miss(self, stage: int) -> Real:
        first, last = self.first_row[stage], self.first_row[stage + 1]
        self.left_over[:] = self.residuals / self.terms
        return peak(self.left_over[first:last])

    @outlined
    def _measure(self) -> None:
        self.equations(self.position.t, self.y, self.residuals, self.noise)
        self.residuals -= self.aim
        is_noise = (abs(self.residuals) <= ROUNDINGS * self.request.eps * self.noise) & finite(self.noise)
        self.residuals[:] = where(is_noise, 0.0, self.residuals)

    def _factor(self) -> None:
        self.factor_at(self.position.t, self.y)

    @outlined
    def factor_at(self, t: Real, y: Array) -> None:
        self.entries(t, y, self.matrix.values[: self.matrix.count])
        self.factors.factor(self.no_shift, -1.0)

    @outlined
    def _correction(self, stage: int, out: Array) -> None:
        x = self.factors.x
        x[:], out[:] = 0.0, 0.0
        for k in range(self.first_row[stage], self.first_row[stage + 1]):
            x[self.rows[k], 0] = self.residuals[k]
        self.factors.solve()
        for k in range(self.first_state[stage], self.first_state[stage + 1]):
            out[self.states[k]] = x[self.columns[k], 0]

    @outlined
    def respond(self, t: Real, y: Array, first_stage: int, out: Array) -> None:
        """How far the states move as all terms change by their own size: with their signs alike, or mixed."""
        self.equations(t, y, self.residuals, self.noise)
        self.factor_at(t, y)
        out[:] = 0.0
        for mixed in range(2):
            self.residuals[:] = self.noise * where(mixed > 0, self.signs, abs(self.signs))
            for stage in range(first_stage, self.stages):
                self._correction(stage, self.step)
                out[:] = maximum(where(finite(self.step), abs(self.step), 0.0), out)

    def slopes_by(self, changes: Formula, t: Real, y: Array, out: Array) -> None:
        """Of the algebraic states, given how the last stage's residuals would change if those stood still."""
        changes(t, y, self.residuals[self.first_row[self.stages - 1] :])
        self.factor_at(t, y)
        self._correction(self.stages - 1, out)
        out[:] = -out
