"""Evaluates a graph without compiling it: on doubles, arrays of doubles, or gmpy2 numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.expr import special
from odectl.expr.elements import flat, moved
from odectl.expr.graph import MOVES, Node, is_half_integer, ordered
from odectl.kernel import IN_MPFR, Array, Real, in_numpy

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "fabs": operator.abs,
}


def _elementwise(function: Callable[..., Real]) -> Callable[..., Any]:
    return lambda *args: np.vectorize(lambda *x: function(*map(np.float64, x)), otypes=[float])(*args)[()]


def function_of(node: Node, arithmetic: Arithmetic, data: Callable[[], Array]) -> Callable[..., Any]:
    op = node.op
    if op == "frozen":
        return lambda x: x
    if op == "positive":
        return lambda x: (x > 0) * arithmetic.number(1)
    if op in _OPERATORS:
        return _OPERATORS[op]
    if op in MOVES:
        return partial(_move, node, arithmetic)
    if op in special.OF_NUMBERS:
        function: Callable[..., Any] = partial(special.OF_NUMBERS[op], arithmetic.eps)
    elif op in special.OF_TABLES:
        function = lambda *x: special.OF_TABLES[op](data(), *node.value, *x)  # noqa: E731
    elif arithmetic.is_double:
        return _double(op)
    else:
        function = _precise(node)
    if arithmetic.is_double:
        return _elementwise(function)
    return np.frompyfunc(function, len(node.args), 1) if node.size > 1 else function


def _move(node: Node, arithmetic: Arithmetic, *args: Any) -> Any:
    result = moved(node, args) + arithmetic.number(0)  # so that an empty sum is a number of the arithmetic too
    return result[0] if result.shape == (1,) else result


def _double(op: str) -> Callable[..., Any]:
    match op:
        case "select":
            return lambda test, yes, no: np.where(test > 0, yes, np.where(test <= 0, no, test))[()]
        case "atan2":
            return lambda y, x: np.arctan2(y + 0.0, x)  # the graph does not keep the sign of a zero
        case "erf" | "erfc":
            return _elementwise(getattr(math, op))
        case "pow":
            return np.power
        case "tgamma" | "lgamma":
            return _elementwise(partial(_gamma, math.gamma if op == "tgamma" else math.lgamma))
    name = in_numpy(op)
    assert hasattr(np, name), f"NumPy has no {name}, so it needs a kernel in OF_NUMBERS of expr/special.py"
    return getattr(np, name)


def _gamma(function: Callable[[float], float], x: float) -> float:
    try:
        return function(x)
    except (OverflowError, ValueError):
        return math.inf if x >= 0 else math.nan


def _precise(node: Node) -> Callable[..., Any]:
    import gmpy2

    match node.op:
        case "select":
            return lambda test, yes, no: yes if test > 0 else no if test <= 0 else test
        case "sign":
            return lambda x: gmpy2.mpfr(gmpy2.sign(x)) if abs(x) > 0 else x
        case "atan2":
            return lambda y, x: gmpy2.atan2(y if y else abs(y), x)
        case "pow" if is_half_integer(node.args[1]):  # MPFR's general power is far slower than its square root
            return lambda base, _: _half_power(base, node.args[1].value)
        case "pow":
            return lambda base, exponent: gmpy2.mpfr(base) ** exponent
    return getattr(gmpy2, IN_MPFR.get(node.op, node.op))


def _half_power(base: Real, exponent: Fraction) -> Real:
    import gmpy2

    power = gmpy2.sqrt(base)
    for _ in range(abs(exponent.numerator) // 2):
        power = base * power
    return power if exponent.numerator > 0 else 1 / power


def literal(node: Node, arithmetic: Arithmetic) -> Any:
    if node.op != "numbers":
        return arithmetic.pi() if node.op == "pi" else arithmetic.number(math.inf if node.op == "inf" else node.value)
    above, below = node.value.numerators, node.value.denominators
    if arithmetic.is_double and max(abs(above).max(), below.max()) < 2**53:
        return (above / below).astype(float)
    return arithmetic.array([node.value.at(i) for i in range(node.size)])


class Interpreter:
    """Maps the values of `inputs`, which may be any nodes, to those of `outputs`."""

    def __init__(
        self, inputs: Sequence[Node], outputs: Sequence[Node], arithmetic: Arithmetic, data: Callable[[], Array]
    ) -> None:
        slot = {node: i for i, node in enumerate(inputs)}
        self.rest: list[Any] = []
        self.steps = []
        for node in ordered(outputs, stop=slot.__contains__):
            if node not in slot:
                slot[node] = len(inputs) + len(self.rest)
                self.rest.append(None if node.args else literal(node, arithmetic))
                if node.args:
                    first, *others = (slot[arg] for arg in node.args)
                    self.steps.append((slot[node], function_of(node, arithmetic, data), first, others))
        self.results = [slot[node] for node in outputs]

    def __call__(self, inputs: list[Any]) -> list[Any]:
        values = inputs + self.rest
        for target, function, first, others in self.steps:
            if not others:
                values[target] = function(values[first])
            elif len(others) == 1:
                values[target] = function(values[first], values[others[0]])
            else:
                values[target] = function(values[first], *[values[other] for other in others])
        return [values[i] for i in self.results]


Inputs = Mapping[str, "Real | Array"]  # by kind


def evaluator(roots: Sequence[Node], arithmetic: Arithmetic, data: Callable[[], Array]) -> Callable[[Inputs], Array]:
    """From the inputs to the roots' elements in one array. A matrix of inputs has a row for each member of a sweep,
    and then the result has too if it reads one."""
    inputs = [node for node in ordered(roots) if node.op == "input"]
    with arithmetic.active():
        interpreter = Interpreter(inputs, roots, arithmetic, data)

    def read(node: Node, given: Inputs) -> Any:
        values = np.asarray(given[node.value[0]], arithmetic.dtype)
        return values[:, np.atleast_1d(node.where)] if values.ndim == 2 else values.ravel()[node.where]

    def values(given: Inputs) -> Array:
        with arithmetic.active():
            return flat(interpreter([read(node, given) for node in inputs]), roots, arithmetic.dtype)

    return values


def evaluate(
    roots: Sequence[Node],
    given: Inputs | None = None,
    arithmetic: Arithmetic = DOUBLES,
    data: Callable[[], Array] = lambda: np.zeros(0),
) -> Array:
    return evaluator(roots, arithmetic, data)(given or {})
