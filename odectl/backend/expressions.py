"""The expressions of a kernel."""

from __future__ import annotations

import ast
import builtins
import operator
from functools import partial
from typing import TYPE_CHECKING, Any

from odectl.backend import arrays
from odectl.backend.arrays import View, elementwise, is_array
from odectl.backend.ir import Builder, Value, kind_of, widest

if TYPE_CHECKING:
    from odectl.backend.compiler import Compiler

_BINARY: dict[type, tuple[str, Any]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.Pow: ("**", operator.pow),
    ast.MatMult: ("@", operator.matmul),
}
_RELATIONS: dict[type, tuple[str, Any]] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
    ast.Is: ("is", operator.is_),
    ast.IsNot: ("is not", operator.is_not),
}


def is_static(*values: Any) -> bool:
    return not any(isinstance(x, Value) or is_array(x) for x in values)


class Expressions:
    def __init__(self, compiler: Compiler, namespace: dict[str, Any]) -> None:
        self.compiler, self.namespace = compiler, namespace
        self.code: Builder = compiler.code
        self.names: dict[str, Any] = {}

    def value(self, node: ast.expr | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant(value=constant):
                return constant
            case ast.Name(id=name) if name in self.names:
                return self.read(self.names[name])
            case ast.Name(id=name):
                return self.compiler.adopt(self.namespace[name] if name in self.namespace else getattr(builtins, name))
            case ast.Attribute(value=owner, attr=name):
                return self.compiler.attribute(self.value(owner), name)
            case ast.Subscript(value=owner, slice=key):
                return self.read(self.compiler.adopt(self.compiler.settled(self.value(owner))[self.value(key)]))
            case ast.Slice(lower=lower, upper=upper, step=None):
                return slice(self.value(lower), self.value(upper))
            case ast.Tuple(elts=items):
                return tuple(map(self.compiler.settled, self.values(items)))
            case ast.Call(func=function, args=args, keywords=[]):
                return self.compiler.call(self.value(function), *self.values(args))
            case ast.BinOp(left=left, op=op, right=right):
                return self.binary(op, self.value(left), self.value(right))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return elementwise(self.code.negate, self.value(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                x = self.value(operand)
                return not x if is_static(x) else self.code.compare("==", x, 0)
            case ast.Compare(left=left, ops=ops, comparators=others):
                return self._compare(ops, self.values([left, *others]))
            case ast.BoolOp(op=op, values=operands):
                return self._logical(isinstance(op, ast.And), operands)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return self._choose(self.value(test), lambda: self.value(yes), lambda: self.value(no))
        raise SyntaxError(f"cannot compile `{ast.unparse(node)}`")

    def values(self, nodes: list[ast.expr]) -> list[Any]:
        return [
            x
            for node in nodes
            for x in (self.value(node.value) if isinstance(node, ast.Starred) else [self.value(node)])
        ]

    @staticmethod
    def read(x: Any) -> Any:
        return x.at() if isinstance(x, View) and not x.shape else x

    def binary(self, op: ast.operator, a: Any, b: Any) -> Any:
        symbol, now = _BINARY[type(op)]
        if is_static(a, b):
            return now(a, b)
        if symbol == "@":
            return arrays.matmul(self.code, a, b)
        if symbol == "**" and b == 2:
            return elementwise(lambda x: self.code.mul(x, x), a)
        if symbol == "**":
            return elementwise(partial(self.code.math, "pow"), a, b, kind="real")
        return elementwise(partial(self.code.binary, symbol), a, b, kind="real" if symbol == "/" else None)

    def _compare(self, ops: list[ast.cmpop], operands: list[Any]) -> Any:
        result: Any = None
        for op, a, b in zip(ops, operands, operands[1:], strict=False):
            symbol, now = _RELATIONS[type(op)]
            if is_static(a, b) or symbol.startswith("is"):
                holds = now(a, b)
            else:
                holds = elementwise(partial(self.code.compare, symbol), a, b, kind="bool")
            result = holds if result is None else self.binary(ast.BitAnd(), result, holds)
        return result

    def _logical(self, conjunction: bool, operands: list[ast.expr]) -> Any:
        first = self.value(operands[0])
        truth = bool(first) if is_static(first) else self.code.cast(first, "bool")
        if len(operands) == 1:
            return truth
        rest = partial(self._logical, conjunction, operands[1:])
        return self._choose(truth, rest, lambda: False) if conjunction else self._choose(truth, lambda: True, rest)

    def _choose(self, test: Any, yes: Any, no: Any) -> Any:
        """Evaluates one side only."""
        if is_static(test):
            return yes() if test else no()
        code = self.code
        starts, ends, done = [code.name(), code.name()], [code.name(), code.name()], code.name()
        code.branch(test, *starts)
        results = []
        for start, end, side in zip(starts, ends, (yes, no), strict=True):
            code.label(start)
            results.append(side())
            code.jump(end)
        result = self.compiler.temporary((), widest(*map(kind_of, results)))
        for end, x in zip(ends, results, strict=True):
            code.label(end)
            result.put(x)
            code.jump(done)
        code.label(done)
        return result.at()
