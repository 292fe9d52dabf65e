"""Says why a run failed: the time, what is at fault, the likely cause and what to try."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.expr.elements import element_of, elements
from odectl.expr.graph import Graph, Node, ordered
from odectl.expr.switches import switch_of
from odectl.expr.text import text
from odectl.integrate.health import MUCH
from odectl.integrate.outcome import Outcome
from odectl.kernel import INF, Array, Real, finite, where
from odectl.solver import auto
from odectl.solver.impasse import impasse, inconsistency, near_impasse
from odectl.solver.integration import Integration

MOST_NAMED = 300  # elements of a let, for messages to call them by name


class Diagnosis:
    def __init__(self, integration: Integration) -> None:
        self.integration, self.integrator, self.state = integration, integration.integrator, integration.state
        self.model, self.dynamics = integration.job.model, integration.job.model.dynamics
        self.time, self.method, self.graph = self.model.time, integration.choice.method.name, Graph()

    def _state(self, i: int) -> str:
        return str(self.dynamics.states.key_at(i))

    def _names(self, root: Node) -> dict[Node, str]:
        """For the parts of a node of this graph."""
        names = {self.graph.time: self.time}
        lets = [(key, node) for key, node in self.model.lets if key.size <= MOST_NAMED]
        parts = elements([(node, min(i, node.size - 1)) for key, node in lets for i in range(key.size)], self.graph)
        labels = [label for key, _ in lets for label in key.labels()]
        names |= {part: label for part, label in zip(parts, labels, strict=True) if part.args}
        for node in ordered([root]):
            if node.op == "past":
                names[self.graph.input("y", int(node.args[2].value))] = self._state(int(node.args[2].value))
            if node.kind in ("y", "p"):
                names[node] = str(
                    (self.dynamics.states if node.kind == "y" else self.dynamics.parameters).key_at(int(node.where))
                )
        return names

    def written(self, nodes: Sequence[Node], i: int) -> str:
        """One of their elements, in the problem's names."""
        node = element_of(nodes, i, self.graph)
        return text(node, self._names(node))

    def message(self) -> str:
        return f"At {self.time} = {float(self.state.t):.10g}: {self._cause()}{self._regrown()}{self._negative_start()}"

    def _negative_start(self) -> str:
        job = self.integration.job
        below = [i for i in job.settings.nonnegative.array if job.initial[i] < 0] if job.settings.nonnegative else []
        return f" But {self._state(int(below[0]))} starts below zero, and is listed as nonnegative." if below else ""

    def _regrown(self) -> str:
        if not len(risen := self.state.depths.has_regrown.nonzero()[0]):
            return ""
        name = self._state(int(risen[0]))
        return f" But {name} had sunk below atol, so this may have grown from an error: lower --atol."

    def _cause(self) -> str:
        state = self.state
        match self.integration.outcome:
            case Outcome.REFUSED:
                return self.integration.refusal
            case Outcome.BAD_ASSIGNMENT:
                return f"the event {self._event()} sets a value that is not finite (NaN or infinite)."
            case Outcome.BAD_TIME:
                return (
                    f"the `delay` or `every` of {self._event()} has become negative, too short or not finite; "
                    "or its `priority` has no value."
                )
            case Outcome.TOO_MANY_DELAYED:
                waiting = state.queue.count + state.pending.count
                return f"{self._event()} fires while {waiting} firings wait for their delay: that is the limit."
            case Outcome.CASCADE:
                return f"events such as {self._busiest()} turn each other's `whenever` true without end."
            case Outcome.GRAZING:
                return (
                    "an event or a switch only grazes its condition, or leaves rates that are not finite. "
                    "So the solution has no derivative here. End the span earlier."
                )
            case Outcome.ENDLESS:
                return "no event has stopped the run, and its span has no end. Check the `when`, or give --until."
            case Outcome.LOOKS_AHEAD | Outcome.FORGOTTEN:
                return self._out_of_reach()
            case Outcome.INCONSISTENT | Outcome.CONTRADICTED | Outcome.AMBIGUOUS_JUMP:
                return impasse(self.integration) or inconsistency(self.integration)
            case Outcome.NOT_FINITE:
                return impasse(self.integration) or self._undefined() or self._overflow()
            case Outcome.STEP_TOO_SMALL:
                return impasse(self.integration) or self._underflow() + near_impasse(self.integration)
            case Outcome.TOO_MANY_STEPS:
                advice = self._held_back() or "Raise --max-steps, or loosen --tol."
                return f"max_steps = {state.request.max_steps} is used up; {self._fastest()} sets the pace. {advice}"
            case Outcome.CRAWLING:
                needed = (
                    float(abs(state.request.end - state.t) / state.symptoms.pace)
                    if state.symptoms.pace
                    else float("inf")
                )
                pace = f"the pace is not improving, and even at this one the rest would take {needed:.0e} steps."
                return f"{pace} {self._held_back()}"
            case Outcome.DIVERGED:
                cause = (
                    f"the corrector of {self.method} does not converge: the step is too large for {self._fastest()}."
                )
                return (
                    self._undefined(ahead=False)
                    or f"{cause} Use a smaller --step, or an adaptive run ({auto.STIFF} if it is stiff)."
                )
            case Outcome.NEGATIVE:
                return (
                    f"the fixed step takes {self._state(int(state.stepping.new.argmin()))} below zero by more than "
                    "atol. Use a smaller --step."
                )
            case Outcome.AMBIGUOUS_SLIDING:
                return (
                    f"the solution sticks to the switch {self._guard(state.cells.sliding.nonzero()[0][-1])} "
                    "and to another at once, and they interact, so the sliding motion is not unique. "
                    "Smooth one of them, as with tanh."
                )
        return self._pile_up()

    def _event(self) -> str:
        return self.dynamics.event_names[self.state.schedule.culprit]

    def _busiest(self) -> str:
        return self.dynamics.event_names[int(self.state.schedule.counts.argmax())]

    def _out_of_reach(self) -> str:
        roots = [*self.dynamics.nodes, *self.integration.job.settings.derived]
        pasts = [node for node in ordered(roots) if node.op == "past"]
        times = [node.graph.spread(node.args[1], node.size) for node in pasts]
        values = np.concatenate([self.integrator.values_at([x], self.state.t, self.state.y) for x in times])
        if self.integration.outcome == Outcome.LOOKS_AHEAD:
            i = int(where(finite(values), values, -INF).argmax())
            return (
                f"{self.written(pasts, i)} lies in the future, at {self.time} = {float(values[i]):.10g}. A delay "
                "reaches back only. If a product was meant, write its `*`."
            )
        i = int(where(values >= self.state.request.start, values, INF).argmin())
        lag = float(self.state.t - values[i])
        return (
            f"{self.written(pasts, i)} reaches back by {lag:.6g}, more than twice as far as any lag before it, and "
            "that part of the past has been let go. To keep it, add a column that reads a state with the longest lag."
        )

    def _guard(self, i: int) -> str:
        switch, element = switch_of(self.integrator.equations.switches, i)
        return f"at {self.written([switch.written], element)} = {'0' if switch.op == 'sign' else 'a step'}"

    def _pile_up(self) -> str:
        events = [name for event in self.dynamics.events if event.guard for name in event.names]
        position = self.state.cells.culprit - (len(self.state.cells.cell) - len(events))
        if position >= 0:
            return (
                f"the event {events[position]} fires again and again at one instant: "
                "the events pile up, as when a "
                "ball comes to rest. End the span earlier, or add an event that stops the run."
            )
        return (
            f"the switch {self._guard(self.state.cells.culprit)} flips again and again at one instant (chatter), "
            "and no sliding motion is defined. Smooth it, as with tanh, or end the span earlier."
        )

    def _held_back(self) -> str:
        state = self.state
        if 4 * state.symptoms.stiff_steps > state.counters.ns:
            return f"The problem is stiff and {self.method} is explicit: use --method {auto.STIFF}, or auto."
        if state.cells.flips > MUCH * state.counters.ns:
            hits = state.cells.last_hit[: self.integrator.equations.cell_count]
            latest = int(where(finite(hits), state.request.direction * hits, -INF).argmax())
            return f"The switch {self._guard(latest)} chatters, ever faster. Smooth it, as with tanh."
        return self._undefined() if 4 * state.symptoms.undefined_steps > state.counters.ns else ""

    def _rates(self) -> Array:
        return self.integrator.values_at(self.dynamics.rates, self.state.t, self.state.y)

    def _fastest_index(self) -> int:
        speeds = abs(self._rates()) / self.state.weights(self.state.y, self.state.y)
        return int(where(speeds == speeds, speeds, INF).argmax())

    def _fastest(self) -> str:
        i = self._fastest_index()
        return f"{self._state(i)} = {float(self.state.y[i]):.6g}"

    def _undefined(self, ahead: bool = True) -> str:
        """The first expression that is not finite: here, or a little way on."""
        state, rates = self.state, self._rates()
        shortest = state.request.resolution(state.t) + state.request.tiny
        reaches = (
            [shortest, 100 * shortest, 1e4 * shortest, 1e8 * shortest, abs(state.stepping.h), 2 * abs(state.stepping.h)]
            if ahead
            else []
        )
        points = [
            (state.t + state.request.direction * h, state.y + state.request.direction * h * rates) for h in reaches
        ]
        for n, (t, y) in enumerate([(state.t, state.y), *points]):
            is_finite = finite(self.integrator.values_at(self.dynamics.rates, t, y))
            if not is_finite.all() and finite(y).all():
                rate = element_of(self.dynamics.rates, first := int(is_finite.argmin()), self.graph)
                value = dict(zip(nodes := ordered([rate]), self.integrator.values_at(nodes, t, y), strict=True))
                return self._blame(self._state(first), rate, value, n > 0)
        return ""

    def _blame(self, name: str, node: Node, value: dict[Node, Real], ahead: bool) -> str:
        while True:
            live = [node.args[0], node.args[1 if value[node.args[0]] > 0 else 2]] if node.op == "select" else node.args
            bad = next((arg for arg in live if not finite(value[arg])), None)
            if bad is None:
                break
            node = bad
        names = {other: label for other, label in self._names(node).items() if other is not node}
        given = ", ".join(
            f"{text(arg, names)} = {float(value[arg]):.3g}" for arg in dict.fromkeys(node.args) if arg.op != "number"
        )
        what = "not a number (NaN)" if value[node] != value[node] else "infinite"
        if node.op == "div" and value[node.args[1]] == 0 or (node.op == "pow" and value[node.args[0]] == 0):
            advice = "That is a division by zero: start just off the singular point, or give the limit with if(...)."
        elif what == "infinite" and node.op != "log":
            advice = "It overflows: the solution blows up, or a fixed step is too large."
        else:
            advice = (
                "That is outside its domain: guard it with max(..., 0), or list the state under solver.nonnegative."
            )
        return (
            f"in {name}', {text(node, names)} {'becomes' if ahead else 'is'} {what}, with "
            f"{given or 'these constants'}. {advice}"
        )

    def _overflow(self) -> str:
        advice = "The solution blows up, or the fixed step is too large to be stable; try a smaller --step."
        return f"the next step is not finite (NaN or infinite); the fastest state is {self._fastest()}. {advice}"

    def _underflow(self) -> str:
        state = self.state
        if state.request.shortest > 0:
            return (
                f"the step must fall below step.min = {float(state.request.shortest):g} to follow {self._fastest()}. "
                "Lower it, or loosen --tol."
            )
        cause = f"the step fell below the resolution of {self.time}"
        if (state.stepping.undefined or not self.integration.choice.method.compiles) and (
            undefined := self._undefined()
        ):
            return f"{cause}: {undefined}"
        start, i = self.integration.job.settings.start, self._fastest_index()
        if abs(state.t - start) < 1e-3 * abs(state.t) and state.counters.ns < 50:
            spacing = float(state.request.resolution(state.t) / 4)
            return (
                f"{cause}, about {spacing:.0e} here, while following {self._fastest()}. "
                f"Shift the origin of {self.time} to the start, or use --digits."
            )
        return (
            f"{cause}, with {self._fastest()} and {self._state(i)}' = {float(self._rates()[i]):.3g}. "
            "The solution is singular "
            "here: it blows up, or bodies collide. "
            "Check the signs and the initial values, end the span earlier, or let an event act well before it."
        )
