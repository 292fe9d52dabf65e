"""The expressions of a kernel."""

from __future__ import annotations

import ast
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from odectl.backend.compiler import operators, source
from odectl.backend.compiler.arrays import AnyArray, Lazy, Numbers, element_kind, elementwise
from odectl.backend.compiler.flow import Flow, Names, Unsure
from odectl.backend.compiler.ir import Operand, Refusal, Value
from odectl.backend.compiler.primitives import PRIMITIVES
from odectl.backend.compiler.unit import Unit, Unknown
from odectl.backend.compiler.views import View
from odectl.backend.layout import is_visible
from odectl.kernel import Record

Operator = tuple[str, Callable[[Any, Any], Any]]
_BINARY: dict[type, Operator] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.BitXor: ("^", operator.xor),
    ast.Pow: ("**", operator.pow),
    ast.MatMult: ("@", operator.matmul),
}
_RELATIONS: dict[type, Operator] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
    ast.Is: ("is", operator.is_),
    ast.IsNot: ("is not", operator.is_not),
    ast.In: ("in", lambda a, b: a in b),
    ast.NotIn: ("not in", lambda a, b: a not in b),
}
_RUN_TIME, _SEQUENCE = Value | AnyArray | np.ndarray, tuple | list
RESULT = ""  # the name under which paths carry a value


def is_static(*values: object) -> bool:
    """Whether all is known at compile time."""
    return not any(isinstance(x, _RUN_TIME) or (isinstance(x, _SEQUENCE) and not is_static(*x)) for x in values)


def numbers(x: object) -> Numbers:
    element_kind(x)
    return x  # type: ignore[return-value]


def sure(x: object, what: str) -> object:
    if isinstance(x, Unsure):
        raise Refusal(f"{what} {x.reason}")
    return x


WORDS = "Use the words of odectl.kernel, such as sqrt, total and peak, and make arrays in __init__"


def not_a_word(name: object) -> str:
    return f"a kernel cannot call `{name}`. {WORDS}"


class Evaluator(ABC):
    def __init__(self, unit: Unit, function: FunctionType) -> None:
        self.unit, self.code, self.function, self.flow = unit, unit.code, function, Flow(unit)
        self.names: Names = {}

    @abstractmethod
    def call(self, function: object, /, *args: object, **keywords: object) -> object: ...

    def value(self, node: ast.expr | None) -> object:
        match node:
            case None:
                return None
            case ast.Constant(value=constant):
                return constant
            case ast.Name(id=name):
                return self._name(name)
            case ast.Attribute(value=owner, attr=name):
                return self.attribute(self.value(owner), name)
            case ast.Subscript(value=owner, slice=key):
                return self.read(self.subscript(self.settled(self.value(owner)), self.value(key)))
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(self.value(lower), self.value(upper), self.value(step))
            case ast.Tuple(elts=items):
                return tuple(map(self.settled, self.values(items)))
            case ast.Call():
                return self._call(node)
            case ast.BinOp(left=ast.BinOp(op=ast.Mult()) as product, op=op, right=right) if self.fuses(op):
                a, b, addend = self.values([product.left, product.right, right])
                return self.fused(op, a, b, addend, is_product_first=True)
            case ast.BinOp(left=left, op=op, right=ast.BinOp(op=ast.Mult()) as product) if self.fuses(op):
                addend, a, b = self.values([left, product.left, product.right])
                return self.fused(op, a, b, addend, is_product_first=False)
            case ast.BinOp(left=left, op=op, right=right):
                return self.binary(op, *self.values([left, right]))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                x = numbers(self.value(operand))
                return -x if isinstance(x, int | float) else operators.negative(self.code, x)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                test = self.truth(operand)
                return not test if isinstance(test, bool) else self.code.binary("^", test, True)
            case ast.Compare(left=left, ops=ops, comparators=others):
                return self._compare(self.before(self.value(left), others), ops, others)
            case ast.BoolOp(op=op, values=operands):
                return self._logical(isinstance(op, ast.And), operands, self.value)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return self._choose(self.truth(test), lambda: self.value(yes), lambda: self.value(no))
        raise Refusal(f"`{ast.unparse(node)}` is not in the kernel language")

    def values(self, nodes: Sequence[ast.expr]) -> list[object]:
        found: list[object] = []
        for i, node in enumerate(nodes):
            if isinstance(node, ast.Starred):
                found += self.items(self.value(node.value))
            else:
                found.append(self.before(self.value(node), nodes[i + 1 :]))
        return found

    def items(self, sequence: object) -> list[object]:
        if not isinstance(sequence, tuple | list):
            raise Refusal("expected a tuple, or a list that is known at compile time")
        return list(map(self.unit.adopt, sequence))

    def settled(self, x: object) -> object:
        return self.unit.copied(x) if isinstance(x, Lazy) else x

    def before(self, x: object, later: Sequence[ast.expr]) -> object:
        """A lazy array is worked out before a call can change what it reads."""
        if not isinstance(x, Lazy):
            return x
        callees = [callee for root in later for callee in source.callees(root)]
        are_words = all(isinstance(callee, ast.Name) and self._name(callee.id) in PRIMITIVES for callee in callees)
        return x if are_words else self.settled(x)

    @staticmethod
    def read(x: object) -> object:
        return x.at() if isinstance(x, View) and not x.shape else x

    # Names, attributes and elements

    def _name(self, name: str) -> object:
        if name in self.names:
            return sure(self.names[name], f"`{name}`")
        if name in self.function.__code__.co_varnames:
            raise Refusal(f"`{name}` may have no value here. Give it one before the loop")
        return self._constant(self.unit.dependencies.name(self.function, name), name)

    def _constant(self, x: object, name: str) -> object:
        if not isinstance(x, MethodType) and not self.unit.dependencies.covers(x):
            raise Refusal(
                not_a_word(name) if callable(x) else f"compiled code cannot read `{name}`, a {type(x).__name__}"
            )
        return self.unit.adopt(x)

    def attribute(self, owner: object, name: str) -> object:
        if (variable := self.unit.field(owner, name)) is not None:
            return variable.at()
        if isinstance(owner, Unknown):
            found = self.unit.attribute_of(owner, name)
            return self.call(found.fget, owner) if isinstance(found, property) else found
        if isinstance(owner, AnyArray) and name in ("shape", "copy"):
            return owner.shape if name == "shape" else partial(self.unit.copied, owner)
        if not isinstance(owner, Record | ModuleType | type | tuple):
            raise Refusal(f"compiled code cannot read the attribute `{name}` of {_described(owner)}. {WORDS}")
        if isinstance(owner, Record) and not hasattr(owner, name):
            raise Refusal(f"{type(owner).__name__} has no `{name}`. Set it in __init__, or annotate it in its class")
        if isinstance(owner, Record) and isinstance(getattr(type(owner), name, None), property):
            getter = self.unit.dependencies.getter(owner, name)
            if not source.only_reads(getter):  # an attribute is not watched for effects, as a call is
                raise Refusal(f"the property `{name}` must be one `return` with no call in it")
            return self.call(getter, owner)
        found = self.unit.dependencies.attribute(owner, name)
        if isinstance(owner, Record) and name in vars(owner) and (name[0] == "_" or not is_visible(found)):
            raise Refusal(f"{type(owner).__name__}.{name} is Python's alone: compiled code cannot read it")
        return self._constant(found, name)

    def subscript(self, owner: object, key: object) -> object:
        if isinstance(owner, View):
            return owner[key]
        bounds = (key.start, key.stop, key.step) if isinstance(key, slice) else (key,)
        if not isinstance(owner, tuple | list) or not is_static(*bounds):
            raise Refusal("only an array takes an index that is known at run time")
        return self.unit.adopt(owner[key])  # type: ignore[call-overload]

    def _call(self, node: ast.Call) -> object:
        if not all(keyword.arg for keyword in node.keywords):
            raise Refusal("`**` in a call is not in the kernel language")
        function, given = self.value(node.func), self.values([*node.args, *(each.value for each in node.keywords)])
        if isinstance(function, partial) and function.func == self.unit.copied and not given:
            return function()
        if (function is getattr and len(given) == 2) or (function is setattr and len(given) == 3):
            return self._by_name(*given)
        count = len(given) - len(node.keywords)
        keywords = {each.arg or "": x for each, x in zip(node.keywords, given[count:], strict=True)}
        return self.call(function, *given[:count], **keywords)

    def _by_name(self, owner: object, name: object, *new: object) -> object:
        """`getattr`, or with a new value `setattr`."""
        if not isinstance(name, str):
            raise Refusal("getattr and setattr take a name that is known at compile time")
        if not new:
            return self.attribute(owner, name)
        if (variable := self.unit.field(owner, name)) is None:
            raise Refusal(f"`{name}` is a constant or an array. Only what is annotated in its class can be set")
        self.unit.assign(variable, numbers(new[0]))
        return None

    # Operators

    def binary(self, op: ast.operator, a: object, b: object) -> object:
        if type(op) not in _BINARY:
            raise Refusal(f"the operator {type(op).__name__} is not in the kernel language")
        symbol, now = _BINARY[type(op)]
        if is_static(a, b):
            return now(a, b)
        return operators.binary(self.code, symbol, numbers(a), numbers(b))

    def fuses(self, op: ast.operator) -> bool:
        return isinstance(op, ast.Add | ast.Sub) and hasattr(self.function, "fused")

    def fused(self, op: ast.operator, a: object, b: object, addend: object, is_product_first: bool) -> object:
        """A sum with the product a*b. The text alone says what is rounded once, and not the optimiser."""
        if is_static(a, b) or "real" not in (element_kind(a), element_kind(b)):
            product = self.binary(ast.Mult(), a, b)
            return self.binary(op, product, addend) if is_product_first else self.binary(op, addend, product)
        sign = 1 if isinstance(op, ast.Add) else -1
        signs = (1, sign) if is_product_first else (sign, 1)
        return operators.fused(self.code, numbers(a), numbers(b), numbers(addend), signs)

    def _compare(self, a: object, ops: Sequence[ast.cmpop], others: Sequence[ast.expr]) -> object:
        b, (symbol, now) = self.before(self.value(others[0]), others[1:]), _RELATIONS[type(ops[0])]
        if symbol.startswith("is") and not (a is None or b is None or isinstance(a, Record | type)):
            raise Refusal("`is` compares with None, or records. For numbers use `==`")
        holds: object
        if symbol.startswith("is") and b is None and isinstance(exists := getattr(a, "exists", True), Value):
            holds = exists if symbol == "is not" else self.code.binary("^", exists, True)
        elif symbol.startswith("is") or is_static(a, b):
            holds = now(a, b)
        elif symbol.endswith("in"):
            raise Refusal("`in` needs values that are known at compile time")
        else:
            holds = elementwise(self.code, partial(self.code.compare, symbol), numbers(a), numbers(b), kind="bool")
        if len(ops) == 1:
            return holds
        return self._choose(self._truth_of(holds), lambda: self._compare(b, ops[1:], others[1:]), lambda: False)

    def truth(self, node: ast.expr) -> bool | Value:
        if isinstance(node, ast.BoolOp):  # only the truth of its operands matters, so they may be of any type
            return self._truth_of(self._logical(isinstance(node.op, ast.And), node.values, self.truth))
        return self._truth_of(self.value(node))

    def _truth_of(self, x: object) -> bool | Value:
        if isinstance(x, AnyArray):
            raise Refusal("an array has no truth value. Use peak() or where()")
        return self.code.cast(x, "bool") if isinstance(x, Value) else bool(x)

    def _logical(self, conjunction: bool, operands: Sequence[ast.expr], evaluate: Callable[..., object]) -> object:
        first = evaluate(operands[0])
        if len(operands) == 1:
            return first
        test, rest = self._truth_of(first), partial(self._logical, conjunction, operands[1:], evaluate)
        decided = not conjunction if isinstance(first, Value) and first.kind == "bool" else first
        return self._choose(test, rest, lambda: decided) if conjunction else self._choose(test, lambda: decided, rest)

    def _choose(self, test: Operand, yes: Callable[[], object], no: Callable[[], object]) -> object:
        """Evaluates one side only."""
        if not isinstance(test, Value):
            return yes() if test else no()
        starts, paths = (self.code.name(), self.code.name()), []
        self.code.branch(test, *starts)
        for start, side in zip(starts, (yes, no), strict=True):
            self.code.label(start)
            paths += self.flow.leave(self.names | {RESULT: self.settled(side())})
        return sure(self.flow.join(paths)[RESULT], "this value")


def _described(x: object) -> str:
    return "a number" if isinstance(x, Operand) else "an array" if isinstance(x, AnyArray) else repr(x)[:60]
