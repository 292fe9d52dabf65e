"""Values at an arbitrary point, which tell what is zero everywhere from what is not."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES, Digits
from odectl.expr.elements import dependent, flat
from odectl.expr.evaluate import Interpreter, function_of, literal
from odectl.expr.functions import COSTLY, PARTIALS, PIECEWISE_CONSTANT
from odectl.expr.graph import VARIED, Node, ordered
from odectl.expr.hazards import EXPONENTIAL
from odectl.kernel import Array, finite, where
from odectl.model.model import Model
from odectl.model.setup import Setup

DIGITS = 400  # so that a small term is not taken for none, not even (x/1000)^100
ROUNDINGS = 1000  # of its terms, within which a sum is zero
# Far out these are flat or overwhelm all else, and elsewhere they do not. So their argument is drawn back.
STEEP, TAME = (*EXPONENTIAL, "tanh", "erf", "erfc"), 3
POINTS, SPREAD = 256, 3.0  # for a look at how a value changes; the states' deviation there


class Probe:
    """A parameter has its value, unless an event or a sweep may change it. A branch counts with both its sides."""

    def __init__(self, model: Model, is_precise: bool) -> None:
        """Doubles can only show that something is not zero."""
        self.arithmetic = Digits(DIGITS) if is_precise else DOUBLES
        self._random, parameters = random.Random(0), model.values.parameters
        varied = [np.max(node.where) for node in ordered(parameters) if node.kind == "varied"]
        self._is_free = model.dynamics.is_set | (dependent(parameters, VARIED) if parameters else False)
        self._values: dict[Node, Any] = {}
        self._arbitrary: set[Node] = set()
        self._inputs: dict[tuple[str | None, int], Any] = {}
        with self.arithmetic.active():
            self.setup = Setup(model, self.arithmetic, self._draw(max(varied) + 1) if varied else None)
            self._parameters = where(self._is_free, self._draw(len(self._is_free)), self.setup.parameters)

    def _draw(self, count: int) -> Array:
        return self.arithmetic.array([0.5 + self._random.random() for _ in range(count)])

    def values(self, roots: Sequence[Node]) -> Array:
        with self.arithmetic.active(), np.errstate(all="ignore"):
            for node in ordered(roots, stop=self._values.__contains__):
                if node not in self._values:
                    self._values[node] = self._value(node, [self._values[arg] for arg in node.args])
            return flat([self._values[root] for root in roots], roots, self.arithmetic.dtype)

    def cleared(self, total: Any, terms: Any) -> Any:
        """A sum of terms of this size."""
        return where((abs(total) <= ROUNDINGS * self.arithmetic.eps * terms) & finite(terms), 0 * terms, total)

    def _any(self, node: Node) -> Any:
        return self._draw(node.size) if node.size > 1 else self._draw(1)[0]

    def _value(self, node: Node, args: list[Any]) -> Any:
        if node.op == "input":
            return self._input(node)
        if not args:
            return literal(node, self.arithmetic)
        is_arbitrary = [arg in self._arbitrary for arg in node.args]
        if any(is_arbitrary):
            self._arbitrary.add(node)
        if node.op == "past" or (any(is_arbitrary) and node.op in (*PIECEWISE_CONSTANT, *COSTLY)):
            return self._any(node)
        if node.op == "select" and is_arbitrary[0]:
            share = self._share(node.args[0])
            return self.cleared(share * args[1] + args[2], abs(args[1]) + abs(args[2])) / (1 + share)
        if is_arbitrary[-1] and node.op in STEEP:
            size = abs(args[-1])
            args[-1] = where(size > TAME, args[-1] / size * (TAME + 1 / (1 + size)), args[-1])
        function = function_of(node, self.arithmetic, lambda: self.setup.data)
        value = function(*args)
        if node.op in ("add", "sub", "sums"):
            return self.cleared(value, function(abs(args[0])) if node.op == "sums" else abs(args[0]) + abs(args[1]))
        if any(is_arbitrary) and node.op in PARTIALS:  # outside its domain or its range, it might be anything
            return where(finite(value) & ((value != 0) | (args[-1] == 0) | (args[0] == 0)), value, self._any(node))
        return value

    def _share(self, test: Node) -> Any:
        return self._inputs.setdefault((None, test.id), self._draw(1)[0])

    def _input(self, node: Node) -> Any:
        if node.kind == "p":
            if np.any(self._is_free[node.where]):
                self._arbitrary.add(node)
            return self._parameters[node.where]
        self._arbitrary.add(node)
        keys = [(node.kind, i) for i in np.atleast_1d(node.where).tolist()]
        values = np.array(list(map(self._inputs.setdefault, keys, self._draw(len(keys)))), self.arithmetic.dtype)
        return values if node.size > 1 else values[0]

    def far_and_wide(self, roots: Sequence[Node]) -> list[Array]:
        """Single nodes in doubles, at many points."""
        generator = np.random.default_rng(0)
        inputs = [x for x in ordered(roots, stop=lambda x: x.op == "past") if x.op in ("input", "past")]
        inputs += [x for x in ordered(roots) if x.op == "search" and x.value[0] >= len(self.setup.data)]

        def points(node: Node) -> Any:
            if node.kind != "p":
                return generator.normal(0, SPREAD, POINTS)
            return (
                generator.uniform(0.5, 1.5, POINTS)
                if self._is_free[node.where]
                else float(self._parameters[node.where])
            )

        with np.errstate(all="ignore"):
            found = Interpreter(inputs, roots, DOUBLES, lambda: self.setup.data.astype(float))(
                list(map(points, inputs))
            )
        return [np.broadcast_to(x, POINTS) for x in found]
