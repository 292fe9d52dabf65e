"""SciPy's solvers under our driver, as cross-checks. They choose their own steps and do not count rejected ones."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from odectl.backend.native import MachineCode
from odectl.expr.derivatives import jacobian
from odectl.integrate.controllers import Proposed
from odectl.integrate.method import Method
from odectl.integrate.state import NOT_FINITE, STEP_TOO_SMALL, State
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, Record

LARGEST_DENSE = 200  # states; above it, SciPy is told the Jacobian's pattern


class _Rates(Record):
    """The right-hand side as machine code, with a state of its own."""

    t: Real = 0.0

    def __init__(self, system: System) -> None:
        self.state = State(system.arithmetic, system.state.sizes)
        self.system = System(self.state, system.equations, system.arithmetic)

    def refresh(self) -> None:
        self.system.refresh()

    def evaluate(self) -> None:
        self.system.rates(self.t, self.state.y, self.state.new)


class _SciPy(Method):
    solver_name: ClassVar[str]
    citation = (
        "P. Virtanen and others, SciPy 1.0: "
        "fundamental algorithms for scientific computing in Python, Nature Methods 17 (2020) 261-272."
    )
    policies = ("adaptive",)
    most_digits = 0
    compiles = False

    def __init__(self, system: System, policy: str, options: Mapping[str, Any]) -> None:
        import scipy.integrate

        super().__init__(system, policy, options)
        self.controller: Proposed = Proposed(self.state)
        self.solver_class = getattr(scipy.integrate, self.solver_name)
        self.rates = _Rates(system)
        self.machine = MachineCode(self.rates, ("refresh", "evaluate"))
        self.extra = {}
        if self.solver_name in ("Radau", "BDF") and system.n > LARGEST_DENSE:
            rows = jacobian(system.equations.rates, system.equations.states)
            entries = np.array([(i, j) for i, row in enumerate(rows) for j in {i, *row}]).T
            self.extra["jac_sparsity"] = scipy.sparse.csc_array((np.ones(entries.shape[1]), entries))

    def _f(self, t: Real, y: Array) -> Array:
        self.state.fcn += 1
        self.rates.t, self.rates.state.y[:] = t, y
        self.machine("evaluate")
        return self.rates.state.new.copy()

    def start(self, t: Real, y: Array, h: Real) -> Real:
        state, own = self.state, self.rates.state
        own.parameters[:], own.cells[:], own.tables.data[:] = state.parameters, state.cells, state.tables.data
        self.machine("refresh")
        state.fcn -= 1  # SciPy makes the same evaluation
        if not np.isfinite(self._f(t, y)).all():
            state.status = NOT_FINITE
            return h
        first = min(state.first_step, abs(state.target - t)) or None
        with warnings.catch_warnings(action="ignore"):
            tolerances = {"rtol": state.rtol, "atol": state.atol + state.tiny, "max_step": state.longest}
            self.solver = self.solver_class(
                self._f, t, y.copy(), state.target, first_step=first, **tolerances, **self.extra
            )
        self.known_jacobians = 0
        return self._take_step()

    def _take_step(self) -> Real:
        """SciPy is one step ahead of the driver, which then attempts exactly that step."""
        state, solver = self.state, self.solver
        before, evaluations = solver.t, solver.nfev
        try:
            with warnings.catch_warnings(action="ignore"):
                solver.step()
        except (ValueError, RuntimeError):  # its linear algebra refuses NaN
            solver.status = "failed"
        self.failed = solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all()
        self.failed |= abs(solver.t - before) < state.shortest and solver.status == "running"
        state.jacobians += solver.njev - self.known_jacobians
        self.known_jacobians = solver.njev
        if hasattr(solver, "n_stages") and not self.failed:
            state.nrs += (solver.nfev - evaluations) // solver.n_stages - 1
        self.pending = (
            None if self.failed else (solver.t, solver.y.copy(), solver.dense_output() if self._needs_dense() else None)
        )
        return (solver.t - before) or state.direction

    def _needs_dense(self) -> bool:
        return self.state.grid_count > 1 or len(self.state.cells) > 0 or len(self.state.times) > 0

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        if self.pending is None or self.state.retried:
            self.state.status = STEP_TOO_SMALL
            return NAN
        new[:] = self.pending[1]
        return 0.0

    def accept(self, t: Real, y: Array, h: Real) -> None:
        assert self.pending
        self.dense: Any = self.pending[2]
        self.controller.factor = self._take_step() / h if self.solver.status == "running" else 1.0

    def interpolate(self, t: Real, out: Array) -> None:
        out[:] = self.dense(t)


METHODS = {
    name: type(
        solver, (_SciPy,), {"name": name, "solver_name": solver, "order": order, "stiff": stiff, "summary": summary}
    )
    for solver, order, stiff in [
        ("RK45", "5", False),
        ("DOP853", "8", False),
        ("Radau", "5", True),
        ("BDF", "1-5", True),
        ("LSODA", "1-12", True),
    ]
    for name, summary in [(f"scipy-{solver.lower()}", f"SciPy's {solver}, as a cross-check.")]
}
