"""Machine code for the nodes of the graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from odectl.arithmetic import DOUBLES
from odectl.backend.compiler.arrays import CHUNK
from odectl.backend.compiler.ir import Operand
from odectl.backend.compiler.statements import call
from odectl.backend.compiler.unit import Unit
from odectl.backend.compiler.views import View
from odectl.backend.routine import Group, Routine, Tables
from odectl.expr import special
from odectl.expr.evaluate import literal
from odectl.expr.graph import Node, is_half_integer

LARGEST_INLINED = 40  # nodes
_SYMBOLS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}


def operation(compiler: Unit, tables: Tables, node: Node, args: Sequence[Operand], fused: bool = False) -> Operand:
    code, op = compiler.code, node.op
    if not args:
        return float(literal(node, DOUBLES))
    if op in _SYMBOLS:
        return code.binary(_SYMBOLS[op], args[0], args[1], fused)
    x = args[0]
    if op == "neg":
        return code.negate(x)
    if op == "select":
        return code.select(code.compare(">", x, 0), args[1], code.select(code.compare("<=", x, 0), args[2], x))
    if op == "sign":
        return code.select(code.compare(">", x, 0), 1.0, code.select(code.compare("<", x, 0), -1.0, x))
    if op == "pow" and is_half_integer(node.args[1]):
        power = code.math("sqrt", x)
        for _ in range(int(abs(node.args[1].value))):
            power = code.mul(x, power)
        return power if node.args[1].value > 0 else code.binary("/", 1.0, power)
    if op == "atan2":
        return code.math(op, code.binary("+", x, 0.0), args[1])  # the graph does not keep the sign of a zero
    if op in special.OF_NUMBERS:
        return code.each_lane(
            lambda *lane: call(compiler, compiler.dependencies.function(special.OF_NUMBERS[op]), DOUBLES.eps, *lane),
            *args,
        )
    if op in special.OF_TABLES:
        data = compiler.array(tables.data)
        return code.each_lane(
            lambda lane: call(compiler, compiler.dependencies.function(special.OF_TABLES[op]), data, *node.value, lane),
            x,
        )
    return code.math(op, *args)


def element(array: View, i: int) -> Operand:
    """Element i, or its row of lanes."""
    return array.at((i,)) if len(array.shape) == 1 else array.at((i, 0), array.shape[1])


def store(array: View, values: Sequence[Operand]) -> None:
    """In the chunks in which array expressions will load them: the processor then forwards the stores."""
    if len(array.shape) > 1:
        for i, x in enumerate(values):
            array.put(x, (i, 0), array.shape[1])
        return
    for start in range(0, len(values), CHUNK):
        part = values[start : start + CHUNK]
        array.put(array.code.pack(part), (start,), len(part))


def compute(compiler: Unit, routine: Routine, args: Sequence[Any]) -> list[list[Operand]]:
    """The values of a routine's outputs. Inputs are loaded where they are first used."""
    inputs: Sequence[Group] = routine._inputs
    values: dict[Node, Operand] = {}
    unread: dict[Node, tuple[View, int]] = {}
    for group, arg in zip(inputs, args, strict=False):
        if isinstance(group, Node):
            values[group] = arg.at((0,), arg.shape[0]) if isinstance(arg, View) else arg
        else:
            unread |= {node: (arg, i) for i, node in enumerate(group)}

    def value(node: Node) -> Operand:
        if node not in values:
            values[node] = element(*unread[node])
        return values[node]

    for node in routine._nodes:
        values[node] = operation(compiler, routine.tables, node, [value(arg) for arg in node.args])
    return [[value(node) for node in group] for group in routine._outputs]


def emit_routine(compiler: Unit, routine: Routine, args: Sequence[Any]) -> None:
    def body(*given: Any) -> None:
        for array, values in zip(given[len(routine._inputs) :], compute(compiler, routine, given), strict=True):
            store(array, values)

    if len(routine._nodes) <= LARGEST_INLINED:
        body(*args)
    else:
        compiler.outline(routine, body, args)
