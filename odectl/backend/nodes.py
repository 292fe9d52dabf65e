"""Machine code for the nodes of the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

from odectl.backend.compiler.ir import Operand
from odectl.backend.compiler.statements import call
from odectl.backend.compiler.unit import Unit
from odectl.backend.compiler.views import View
from odectl.expr import special
from odectl.expr.evaluate import literal
from odectl.expr.fusing import FUSED
from odectl.expr.graph import Node, is_half_integer
from odectl.kernel import Array

_SYMBOLS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}


def operation(unit: Unit, data: Array | View, node: Node, args: Sequence[Operand]) -> Operand:
    code, op = unit.code, node.op

    def number(x: object) -> Operand:
        return cast(Operand, unit.adopt(unit.arithmetic.number(x)))

    if not args:
        return number(literal(node, unit.arithmetic))
    if op in _SYMBOLS:
        return code.binary(_SYMBOLS[op], args[0], args[1])
    x = args[0]
    if op in FUSED:
        first, last = (x if sign > 0 else code.negate(x) for x, sign in zip(args[::2], FUSED[op], strict=True))
        return code.fma(first, args[1], last)
    if op == "neg":
        return code.negate(x)
    if op == "frozen":
        return x
    if op == "positive":
        return code.select(code.compare(">", x, 0), number(1), number(0))
    if op == "select":
        return code.select(code.compare(">", x, 0), args[1], code.select(code.compare("<=", x, 0), args[2], x))
    if op == "sign":
        return code.select(code.compare(">", x, 0), number(1), code.select(code.compare("<", x, 0), number(-1), x))
    if op == "pow" and is_half_integer(node.args[1]):
        power: Operand = code.function("sqrt", x)
        for _ in range(int(abs(node.args[1].value))):
            power = code.mul(x, power)
        return power if node.args[1].value > 0 else code.binary("/", 1.0, power)
    if op == "atan2":
        return code.function(op, code.binary("+", x, 0.0), args[1])  # the graph does not keep the sign of a zero
    if op in special.OF_NUMBERS:
        return _each_lane(unit, special.OF_NUMBERS[op], [number(unit.arithmetic.eps)], args)
    if op in special.OF_TABLES:
        return _each_lane(unit, special.OF_TABLES[op], [unit.adopt(data), *node.value], args)
    return code.function(op, *args)


def _each_lane(unit: Unit, kernel: Callable[..., float], first: Sequence[object], args: Sequence[Operand]) -> Operand:
    function = unit.dependencies.function(kernel)
    return unit.code.each_lane(lambda *lane: cast(Operand, call(unit, function, *first, *lane)), *args)


def element(array: View, i: Operand) -> Operand:
    """Element i, or its row of lanes."""
    return array.at((i,)) if len(array.shape) == 1 else array.at((i, 0), array.fixed_shape()[1])


def store(array: View, values: Sequence[Operand]) -> None:
    """In the chunks in which array expressions will load them: the processor then forwards the stores."""
    if len(array.shape) > 1:
        for i, x in enumerate(values):
            array.put(x, (i, 0), array.fixed_shape()[1])
        return
    for start in range(0, len(values), array.code.vector):
        part = values[start : start + array.code.vector]
        array.put(array.code.pack(part), (start,), len(part))


def argument(x: View | list[Operand] | Operand, i: Any) -> Operand:
    """Element i of an array; or without i a scalar, which may be a row of lanes."""
    if not isinstance(x, View):
        return x[i] if isinstance(x, list) else x
    return element(x, i) if i is not None else x.at((0,), x.fixed_shape()[0]) if x.shape else x.at()


def _short_lived(nodes: Sequence[Node]) -> list[Node]:
    """In an order that keeps few values waiting, and so in registers: each is made when the first result needs it,
    and at once read by all that can."""
    readers: dict[Node, list[Node]] = {node: [] for node in nodes}
    for node in nodes:
        for arg in node.args:
            readers.get(arg, []).append(node)
    done: dict[Node, None] = {}
    pending = [node for node in reversed(nodes) if not readers[node]]

    def lacking(node: Node) -> list[Node]:
        return [arg for arg in node.args if arg in readers and arg not in done]

    while pending:
        if first := lacking(pending[-1]):
            pending += reversed(first)
        elif (node := pending.pop()) not in done:
            done[node] = None
            pending += [reader for reader in readers[node] if not lacking(reader)]
    return list(done)


def compute(
    unit: Unit, data: Array, nodes: Sequence[Node], load: Callable[[Node], Operand]
) -> Callable[[Node], Operand]:
    """Emits the nodes, and returns the way to any one's value. What they read is loaded where it is first used."""
    values: dict[Node, Operand] = {}

    def value(node: Node) -> Operand:
        if node not in values:
            values[node] = load(node)
        return values[node]

    for node in _short_lived(nodes):
        values[node] = operation(unit, data, node, [value(arg) for arg in node.args])
    return value
