"""SciPy's solvers under our driver, as cross-checks. They choose their own steps and do not count rejected ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from threading import RLock
from typing import Any, ClassVar

import numpy as np

from odectl.backend.native import MachineCode
from odectl.expr.evaluate import evaluator
from odectl.expr.jacobian import jacobian
from odectl.hush import hushed
from odectl.integrate.controllers import Proposed
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import Segment
from odectl.integrate.state import State
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record
from odectl.linear.growth import DAMPED, SHOWS

LARGEST_DENSE = 200  # states; above it, SciPy is told the Jacobian's pattern
LONGER_STEP = 4  # times the one at the last look for a growing mode, before the next look
SAME_STEP = 4  # resolutions of t between the end of SciPy's step and of the driver's
FINEST_RTOL = 100 * np.finfo(float).eps  # SciPy raises any below it
DOUBT = 1e-10  # in an eigenvalue, for the largest


class _Rates(Record):
    """The right-hand side as machine code, with a state of its own."""

    t: Real = 0.0

    def __init__(self, system: System) -> None:
        self.system = System(State(system.arithmetic, system.state.sizes), system.equations)
        self.y, self.f = np.zeros(system.n), np.zeros(system.n)
        self.parameters, self.cells = system.state.position.parameters.copy(), system.state.cells.cell.copy()

    def refresh(self) -> None:
        self.system.rates.refresh(self.parameters, self.cells)

    def evaluate(self) -> None:
        self.system.rates(self.t, self.y, self.f)


class _Growth:
    """Notes a step that damps a mode which should grow. SciPy's steps are its own, so none is shortened."""

    def __init__(self, system: System) -> None:
        self.state, self.longest = system.state, 0.0
        self.rows, self.columns, slopes = jacobian(system.equations.rates)
        self.slopes = evaluator([slopes], system.arithmetic, lambda: system.state.tables.data)

    def look(self, t: Real, y: Array, h: Real) -> None:
        state, left = self.state, self.state.request.ahead(self.state.request.end, self.state.t)
        if abs(h) < LONGER_STEP * self.longest and t != state.stepping.target:
            return
        self.longest, matrix = abs(h), np.zeros((len(y), len(y)))
        slopes = self.slopes({"t": t, "y": y, "p": state.position.parameters, "cell": state.cells.cell})
        matrix[self.rows, self.columns] = np.nan_to_num(slopes, posinf=0, neginf=0)
        is_free = y != state.levels.first  # what has never moved lies on an invariant surface
        z = h * np.linalg.eigvals(matrix[is_free][:, is_free])
        least = max(SHOWS * abs(h) / left, DOUBT * abs(z).max(initial=0))
        if ((z.real > least) & (abs(z) > DAMPED)).any():
            state.symptoms.note_damping(t)


class _DenseOutput(Segment):
    def take(self, dense: Callable[[Real], Array]) -> None:
        self._dense = dense

    def at(self, t: Real, out: Array) -> None:
        out[:] = self._dense(t)


class _SciPy(Method):
    solver_name: ClassVar[str]
    citation = (
        "P. Virtanen and others, SciPy 1.0: "
        "fundamental algorithms for scientific computing in Python, Nature Methods 17 (2020) 261-272."
    )
    policies = ("adaptive",)
    most_digits = 0
    compiles = False
    chooses_steps = True

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        import scipy.integrate

        super().__init__(system, policy, options)
        self.controller: Proposed = Proposed(self.state)
        self.solver_class = getattr(scipy.integrate, self.solver_name)
        self.rates = _Rates(system)
        self.segment: _DenseOutput = _DenseOutput()
        self.code = MachineCode(self.rates, ("refresh", "evaluate")).get()
        self.growth = _Growth(system) if self.stiff and system.n <= LARGEST_DENSE else None
        self.extra = {}
        if self.solver_name in ("Radau", "BDF") and system.n > LARGEST_DENSE:
            rows, columns, _ = jacobian(system.equations.rates)
            pattern = scipy.sparse.csc_array((np.ones(len(rows)), (rows, columns)), (system.n, system.n))
            self.extra["jac_sparsity"] = pattern + scipy.sparse.eye_array(system.n)

    @classmethod
    def remarks_on(cls, rtol: Real) -> list[str]:
        raised = f"SciPy raised rtol from {rtol:.3g} to {FINEST_RTOL:.3g}, the finest that it takes."
        return [raised] if rtol < FINEST_RTOL else []

    def _f(self, t: Real, y: Array) -> Array:
        self.counters.count_rates(1)
        self.rates.t, self.rates.y[:] = t, y
        self.code("evaluate")
        return self.rates.f.copy()

    def start(self, t: Real, y: Array, h: Real) -> Real:
        state, request, target = self.state, self.request, self.stepping.target
        self.rates.parameters[:], self.rates.cells[:] = state.position.parameters, state.cells.cell
        self.rates.system.state.tables.data[:] = state.tables.data
        self.code("refresh")
        self.counters.count_rates(-1)  # SciPy makes the same evaluation
        if not np.isfinite(self._f(t, y)).all():
            return self.meet(Outcome.NOT_FINITE)
        first = min(request.first_step, abs(target - t)) or None
        with hushed():
            tolerances = {"rtol": request.rtol, "atol": request.atol + self.tiny, "max_step": request.longest}
            self.solver = self.solver_class(self._f, t, y.copy(), target, first_step=first, **tolerances, **self.extra)
        self.known_jacobians = 0
        if self.growth:
            self.growth.longest = 0.0
        return self._take_step()

    def _take_step(self) -> Real:
        """SciPy is one step ahead of the driver, which then attempts exactly that step."""
        solver = self.solver
        before, evaluations = solver.t, solver.nfev
        try:
            with hushed():
                solver.step()
        except (ValueError, RuntimeError):  # its linear algebra refuses NaN
            solver.status = "failed"
        has_failed = solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all()
        has_failed |= abs(solver.t - before) < self.request.shortest and solver.status == "running"
        self.counters.count_jacobians(solver.njev - self.known_jacobians)
        self.known_jacobians = solver.njev
        if hasattr(solver, "n_stages") and not has_failed:
            self.counters.count_rejections((solver.nfev - evaluations) // solver.n_stages - 1)
        self.pending = None if has_failed else (solver.y.copy(), solver.dense_output())
        return (solver.t - before) or self.request.direction

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        is_its_own = abs(t + h - self.solver.t) <= SAME_STEP * self.request.resolution(abs(t) + abs(h))
        if self.pending is None or self.stepping.retried or not is_its_own:
            return self.meet(Outcome.STEP_TOO_SMALL)
        new[:] = self.pending[0]
        return 0.0

    def accept(self, t: Real, y: Array, h: Real) -> None:
        assert self.pending
        if self.growth:
            self.growth.look(t, y, h)
        self.segment.take(self.pending[1])
        self.controller.factor = self._take_step() / h if self.solver.status == "running" else 1.0


class RK45(_SciPy):
    name, solver_name, order = "scipy-rk45", "RK45", "5"
    summary = "SciPy's RK45, as a cross-check."


class DOP853(_SciPy):
    name, solver_name, order = "scipy-dop853", "DOP853", "8"
    summary = "SciPy's DOP853, as a cross-check."


class Radau(_SciPy):
    name, solver_name, order, stiff = "scipy-radau", "Radau", "5", True
    summary = "SciPy's Radau, as a cross-check."


class BDF(_SciPy):
    name, solver_name, order, stiff = "scipy-bdf", "BDF", "1-5", True
    summary = "SciPy's BDF, as a cross-check."


class LSODA(_SciPy):
    name, solver_name, order, stiff = "scipy-lsoda", "LSODA", "1-12", True
    summary = "SciPy's LSODA, as a cross-check."
    exclusive = RLock()  # in older SciPy, its Fortran has one memory for all


METHODS = {method.name: method for method in (RK45, DOP853, Radau, BDF, LSODA)}
