"""What the workers of a sweep receive: a model whose values read the members' own, and the settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from odectl.errors import ProblemError
from odectl.expr.elements import dependent
from odectl.expr.graph import VARIED, Node
from odectl.kernel import Array, Real
from odectl.model.names import Key
from odectl.readers.constants import Constants
from odectl.readers.definitions import Rule
from odectl.readers.document import Item
from odectl.readers.layers import GRIDS, Layer
from odectl.readers.problem import Problem
from odectl.solver.preparation import job_for


@dataclass
class Task:
    problem: Problem
    layer: Layer
    keys: list[Key | None]  # by column of the members' values; None for the tolerance
    nominal: Array  # the values that the file gives those
    finest: Real | None  # of the tolerances, if they vary
    has_lanes: bool
    shares_settings: bool = True  # the members differ only in their parameters, initial values, span and tolerance

    @staticmethod
    def of(constants: Constants, layer: Layer, keys: Sequence[Key], finest: Real | None, has_lanes: bool) -> Task:
        known, setup, nominal = constants.known, constants.setup, constants.arithmetic.zeros(len(keys))
        own = [key if key in known.parameters or key in known.states else None for key in keys]
        for i, key in enumerate(keys):
            if own[i]:
                nominal[i] = (
                    setup.parameters[known.parameters.find(key)]
                    if key in known.parameters
                    else setup.initial[known.states.find(key)]
                )
        task = Task(constants.problem.with_varied(own), layer, own, nominal, finest, has_lanes)
        probe = Constants(task.problem, constants.arithmetic, nominal)
        job, times = job_for(probe, layer), task.problem.model.values.times
        varying = {
            key
            for key, written in layer.items()
            if any(item is other for item in _texts(written) for other in probe.varying)
        }
        span_varies = _vary(task.span(probe))
        if job.settings.grid.count and (span_varies or varying & set(GRIDS)):
            raise ProblemError(
                "the span or the output times depend on what is varied, so there is no common grid. "
                "Keep final values only."
            )
        timed = [node for each in times for node in (each.every, each.start, *each.at) if node]
        task.shares_settings = not (varying - {"until"} or _vary(timed) or (timed and span_varies))
        return task

    def span(self, constants: Constants) -> list[Node]:
        start, end = self.problem.model.values.span
        return [start, constants.node(Rule.of(self.layer["until"], "until"), "until") if "until" in self.layer else end]

    def derived(self) -> list[str]:
        """The parameters that follow a varied one."""
        model, varied = self.problem.model, set(map(str, self.keys))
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
