"""The machine code around a compiled problem's runs, which keeps Python out of a call."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.backend.binding import Group, Source, Tables
from odectl.backend.native import MachineCode
from odectl.backend.program import plainest, routine
from odectl.expr.graph import Graph, Node, copied, count
from odectl.expr.limits import with_limits
from odectl.integrate.batch import Batch
from odectl.integrate.driver import Driver
from odectl.integrate.equations import working_rates
from odectl.kernel import Array, Real, Record, finite, outlined, peak, where
from odectl.solver.suspicions import has_crawled, may_have_drifted
from odectl.studies.task import Task


class Values(Record):
    """From the free values in `given` to all others."""

    def __init__(self, task: Task) -> None:
        values, graph = task.job.model.values, Graph()
        self.tables, self.given = Tables(np.array(task.job.setup.data, float)), np.zeros(len(task.keys))
        parts = [_mended(copied(nodes, graph)) for nodes in (values.parameters, values.initial, task.span)]
        self.routine = routine([Source("varied", len(task.keys))], parts, DOUBLES, self.tables)
        self.ends = 2 if finite(task.job.settings.end) else 1  # of the span, that must be finite
        self.parameters, self.initial, self.span = (np.zeros(count(nodes)) for nodes in parts)

    @outlined
    def work_out(self) -> bool:
        """Whether a run can begin with them. A parameter may be infinite."""
        self.routine(self.given, self.parameters, self.initial, self.span)
        undefined = peak(where(self.parameters != self.parameters, 1.0, 0.0))
        return undefined == 0 and finite(peak(self.initial)) and finite(peak(self.span[: self.ends]))


def _mended(nodes: Sequence[Node]) -> list[Node]:
    return with_limits(plainest([nodes], DOUBLES)[0], DOUBLES).roots


class Start(Record):
    """Of one run, whose first slice has so many steps."""

    def __init__(self, values: Values, driver: Driver, budget: int) -> None:
        self.values, self.driver, self.state, self.budget = values, driver, driver.method.state, budget

    def begin(self) -> bool:
        values, request = self.values, self.state.request
        if not values.work_out():
            return False
        request.load_member(values.span[0], values.span[1], request.rtol, request.given_atol)
        self.state.position.restore(values.span[0], values.initial, values.parameters)
        self.state.budget.grant(self.budget)
        self.driver.begin_anew()
        return True

    def is_in_doubt(self) -> bool:
        """Beside the driver's suspects."""
        return has_crawled(self.state) or may_have_drifted(self.state)


class Members(Record):
    """Fills a batch from the rows of `given`. A member that cannot begin gets no span, and is marked."""

    def __init__(self, values: Values, batch: Batch) -> None:
        self.values, self.batch = values, batch
        self.given, self.is_unusable = np.zeros((batch.capacity, len(values.given))), np.zeros(batch.capacity)

    def load(self) -> None:
        values, batch = self.values, self.batch
        for m in range(batch.count):
            values.given[:] = self.given[m]
            self.is_unusable[m] = 0.0 if values.work_out() else 1.0
            batch.parameters[m], batch.initial[m] = values.parameters, values.initial
            batch.start[m], batch.end[m] = (0.0, 0.0) if self.is_unusable[m] else (values.span[0], values.span[1])


class Rates(Record):
    """At any point, with each switch on the branch that the point is on."""

    t: Real = 0.0

    def __init__(self, task: Task) -> None:
        rates = with_limits(working_rates(task.job.model.dynamics, DOUBLES), DOUBLES).roots
        self.values, self.y, outputs = Values(task), np.zeros(count(rates)), plainest([self._outputs(rates)], DOUBLES)
        inputs: list[Group] = [rates[0].graph.time, Source("y", len(self.y)), Source("p", len(self.values.parameters))]
        self.routine, self.out = routine(inputs, outputs, DOUBLES, self.values.tables), np.zeros(count(outputs[0]))
        self._code = MachineCode(self, ["evaluate"]).get()

    def _outputs(self, rates: list[Node]) -> list[Node]:
        return rates

    def evaluate(self) -> None:
        self.values.work_out()
        self.routine(self.t, self.y, self.values.parameters, self.out)

    def at(self, t: float, y: Array, values: Array) -> Array:
        self.t, self.y[:], self.values.given[:] = t, y, values
        self._code("evaluate")
        return self.out.copy()


class Slopes(Rates):
    def _outputs(self, rates: list[Node]) -> list[Node]:
        from odectl.expr.jacobian import jacobian

        rows, columns, slopes = jacobian(rates)
        self._places = rows, columns
        return [slopes.graph.spread(slopes, len(rows))] if len(rows) else []

    def at(self, t: float, y: Array, values: Array) -> Array:
        matrix = np.zeros((len(y), len(y)))
        matrix[self._places] = super().at(t, y, values)
        return matrix
