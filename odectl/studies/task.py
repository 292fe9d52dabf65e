"""What the workers of a sweep receive: a job whose values read the members' own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from odectl.errors import ProblemError
from odectl.expr.elements import dependent
from odectl.expr.graph import VARIED, Node
from odectl.kernel import Array, finite
from odectl.model.names import Key
from odectl.model.settings import Rows
from odectl.model.setup import Setup
from odectl.model.timetables import Timetables
from odectl.readers.constants import Constants
from odectl.readers.definitions import Rule
from odectl.readers.document import Item
from odectl.readers.layers import GRIDS, Layer
from odectl.readers.problem import Problem
from odectl.solver.job import Job
from odectl.solver.preparation import job_for


@dataclass
class Task:
    job: Job  # for the values that the file gives
    span: list[Node]
    keys: Sequence[Key]  # by column of the members' values
    tolerance: int | None  # its column, if it varies
    keeps_atol: bool  # while the tolerance varies
    has_lanes: bool
    moves_events: bool  # their times differ between the members
    written: tuple[Problem, Layer] | None  # only where other settings than the span and the tolerance do
    keeps_firings: bool = False

    @staticmethod
    def of(
        constants: Constants,
        layer: Layer,
        keys: Sequence[Key],
        keeps_atol: bool = False,
        has_lanes: bool = False,
        variables: tuple[Key, ...] = (),
    ) -> Task:
        """With sensitivities by the `variables`."""
        definitions, setup, nominal = constants.definitions, constants.setup, constants.arithmetic.zeros(len(keys))
        own = [key if key in definitions.parameters or key in definitions.states else None for key in keys]
        for i, key in enumerate(keys):
            if key in definitions.parameters:
                nominal[i] = setup.parameters[definitions.parameters.find(key)]
            elif key in definitions.states:
                nominal[i] = setup.guessed[definitions.states.find(key)]
        problem = replace(constants.problem.with_varied(own), variables=variables)
        probe = Constants(problem, constants.arithmetic, nominal)
        job, (start, end) = job_for(probe, layer), problem.model.values.span
        span = [start, probe.node(Rule.of(layer["until"], "until"), "until") if "until" in layer else end]
        varying = {
            key
            for key, written in layer.items()
            if any(item is other for item in _texts(written) for other in probe.varying)
        }
        if job.settings.grid.kind == Rows.EVEN and not finite(job.settings.end):
            raise layer["every"].error("an open span has no common grid. List the times with `at`, or give --until.")
        if job.settings.grid.count and (_vary(span) or varying & set(GRIDS)):
            raise ProblemError(
                "the span or the output times depend on what is varied, so there is no common grid. "
                "Keep final values only."
            )
        timed = [node for each in job.model.values.times for node in (*each[:3], *each.at) if node]
        moves_events = bool(timed) and _vary([*timed, *span])
        written = (problem, layer) if varying - {"until"} else None
        tolerance = own.index(None) if None in own else None
        if tolerance is not None:
            job = job.with_settings(has_tolerance=True, has_atol=job.settings.has_atol | (not keeps_atol))
        return Task(job, span, keys, tolerance, keeps_atol, has_lanes, moves_events, written)

    def job_for(self, values: Array) -> Job:
        """With a member's settings and times of events."""
        if not (self.written or self.moves_events):
            return self.job
        if not self.written:
            setup = Setup(self.job.model, self.job.settings.arithmetic, values)
            return replace(self.job, timetables=Timetables(setup, setup.constants(self.span)[1]))
        problem, layer = self.written
        job = job_for(Constants(problem, self.job.settings.arithmetic, values), layer)
        return job.with_settings(has_tolerance=self.job.settings.has_tolerance, has_atol=self.job.settings.has_atol)

    def derived(self) -> list[str]:
        """The parameters that follow a varied one."""
        model, varied = self.job.model, set(map(str, self.keys))
        follows = zip(model.dynamics.parameters.labels, dependent(model.values.parameters, VARIED), strict=True)
        return [label for label, does in follows if does and label not in varied]


def _vary(nodes: Sequence[Node]) -> bool:
    return any(node.depends & VARIED for node in nodes)


def _texts(written: object) -> Iterator[Item]:
    inner = (
        written.content
        if isinstance(written, Item)
        else list(written.values())
        if isinstance(written, dict)
        else written
    )
    if isinstance(written, Item) and written.is_text:
        yield written
    for part in inner if isinstance(inner, list | tuple) else ():
        yield from _texts(part)
