"""SBML's mathematics as small trees, in the operations that a problem file has."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import libsbml

from odectl.errors import Place, ProblemError

AVOGADRO = "6.02214179e23"  # as SBML Level 3 has it


class Math(NamedTuple):
    """`op` is number, name, time, constant, call (of its own function), rate, delay, an operator or a built-in."""

    op: str
    args: tuple[Math, ...] = ()
    text: str = ""

    def walk(self) -> Iterator[Math]:
        waiting = [self]
        while waiting:
            yield (found := waiting.pop())
            waiting += found.args

    def names(self) -> set[str]:
        return {x.text for x in self.walk() if x.op == "name"}

    def replaced(self, given: Mapping[str, Math]) -> Math:
        if self.op == "name":
            return given.get(self.text, self)
        return self._replace(args=tuple(arg.replaced(given) for arg in self.args)) if self.args else self


def name(text: str) -> Math:
    return Math("name", (), text)


def apply(op: str, *args: Math) -> Math:
    return Math(op, args)


def number(value: float) -> Math:
    if value != value:
        return UNDEFINED
    if value < 0:
        return apply("neg", number(-value))
    return INFINITY if value == math.inf else Math("number", (), repr(value + 0).removesuffix(".0"))


TIME, INFINITY = Math("time"), Math("constant", (), "inf")
ZERO, ONE = number(0), number(1)
UNDEFINED = apply("*", ZERO, INFINITY)


def product(*factors: Math) -> Math:
    kept = [factor for factor in factors if factor != ONE]
    return ONE if not kept else kept[0] if len(kept) == 1 else apply("*", *kept)


def quotient(a: Math, b: Math) -> Math:
    return a if b == ONE else apply("/", a, b)


def total(*terms: Math) -> Math:
    kept = [term for term in terms if term != ZERO]
    return ZERO if not kept else kept[0] if len(kept) == 1 else apply("+", *kept)


def _chain(op: str, empty: Math) -> Callable[..., Math]:
    return lambda *args: empty if not args else args[0] if len(args) == 1 else apply(op, *args)


def _relation(op: str) -> Callable[..., Math]:
    return lambda *args: apply(op, *args) if len(args) > 1 else ONE


def _logic(op: str, empty: Math) -> Callable[..., Math]:
    return lambda *args: apply(op, *args) if len(args) > 1 else apply("!=", args[0], ZERO) if args else empty


def _xor(*args: Math) -> Math:
    """An odd number of them hold."""
    return apply("==", apply("mod", total(*(apply("!=", arg, ZERO) for arg in args)), number(2)), ONE)


def _piecewise(*args: Math) -> Math:
    found = args[-1] if len(args) % 2 else UNDEFINED
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        found = apply("if", condition, value, found)
    return found


def _scaled(mantissa: float, exponent: int) -> float:
    """Rounded once."""
    digits, _, own = repr(mantissa).partition("e")
    return float(f"{digits}e{int(own or 0) + exponent}") if math.isfinite(mantissa) else mantissa


def _root(degree: Math, x: Math | None = None) -> Math:
    return apply("sqrt", x or degree) if x is None or degree == number(2) else apply("^", x, apply("/", ONE, degree))


def _logarithm(base: Math, x: Math | None = None) -> Math:
    return (
        apply("log10", x or base)
        if x is None or base == number(10)
        else apply("/", apply("log", x), apply("log", base))
    )


def _function(op: str, of_reciprocal: bool = False) -> Callable[[Math], Math]:
    return lambda x: apply(op, apply("/", ONE, x) if of_reciprocal else x)


_PLAIN = "abs exp floor sin cos tan sinh cosh tanh sec csc cot sech csch coth"
_INVERSE = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_BY_NAME: dict[str, Callable[..., Math]] = {
    "PLUS": _chain("+", ZERO),
    "TIMES": _chain("*", ONE),
    "MINUS": lambda a, b=None: apply("neg", a) if b is None else apply("-", a, b),
    "DIVIDE": lambda a, b: apply("/", a, b),
    **dict.fromkeys(("POWER", "FUNCTION_POWER"), lambda a, b: apply("^", a, b)),
    **{f"FUNCTION_{op.upper()}": _function(op) for op in _PLAIN.split()},
    **{f"FUNCTION_ARC{op.upper()}": _function(f"a{op}") for op in _INVERSE.values()},
    **{f"FUNCTION_ARC{op.upper()}": _function(f"a{other}", True) for op, other in _INVERSE.items()},
    "FUNCTION_LN": _function("log"),
    "FUNCTION_CEILING": _function("ceil"),
    "FUNCTION_FACTORIAL": lambda x: apply("gamma", apply("+", x, ONE)),
    "FUNCTION_LOG": _logarithm,
    "FUNCTION_ROOT": _root,
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_MAX": _chain("max", UNDEFINED),
    "FUNCTION_MIN": _chain("min", UNDEFINED),
    "FUNCTION_QUOTIENT": lambda a, b: apply("trunc", apply("/", a, b)),
    "FUNCTION_REM": lambda a, b: apply("fmod", a, b),
    "FUNCTION_DELAY": lambda x, lag: apply("delay", x, lag),
    "FUNCTION_RATE_OF": lambda x: apply("rate", x),
    "LOGICAL_AND": _logic("and", ONE),
    "LOGICAL_OR": _logic("or", ZERO),
    "LOGICAL_XOR": _xor,
    "LOGICAL_NOT": lambda x: apply("not", x),
    "LOGICAL_IMPLIES": lambda a, b: apply("or", apply("not", a), b),
    **{f"RELATIONAL_{key}": _relation(op) for key, op in {"EQ": "==", "NEQ": "!=", "GT": ">", "LT": "<"}.items()},
    **{f"RELATIONAL_{key}": _relation(op) for key, op in {"GEQ": ">=", "LEQ": "<="}.items()},
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "CONSTANT_PI": lambda: Math("constant", (), "pi"),
    "CONSTANT_E": lambda: apply("exp", ONE),
    "NAME_TIME": lambda: TIME,
    "NAME_AVOGADRO": lambda: Math("number", (), AVOGADRO),
}
_BUILDERS = {getattr(libsbml, f"AST_{key}"): build for key, build in _BY_NAME.items()}
_LEAVES: dict[int, Callable[[Any], Math]] = {
    libsbml.AST_NAME: lambda node: name(node.getName().strip()),
    libsbml.AST_INTEGER: lambda node: number(node.getInteger()),
    libsbml.AST_REAL: lambda node: number(node.getReal()),
    libsbml.AST_REAL_E: lambda node: number(_scaled(node.getMantissa(), node.getExponent())),
    libsbml.AST_RATIONAL: lambda node: apply("/", number(node.getNumerator()), number(node.getDenominator())),
}
_ASSOCIATIVE = (libsbml.AST_PLUS, libsbml.AST_TIMES)


def read(node: Any, place: Place) -> Math:
    """From libSBML's tree."""
    if (kind := node.getType()) in _LEAVES:
        return _LEAVES[kind](node)
    children = list[Any]()
    while True:  # libSBML nests a long sum to the left
        children += [node.getChild(i) for i in reversed(range(node.getNumChildren()))]
        if (
            kind not in _ASSOCIATIVE
            or not children
            or children[-1].getType() != kind
            or not children[-1].getNumChildren()
        ):
            break
        node = children.pop()
    args = tuple(read(child, place) for child in reversed(children))
    if kind == libsbml.AST_FUNCTION:
        return Math("call", args, node.getName())
    if kind not in _BUILDERS:
        raise ProblemError(
            f"the function {node.getName() or 'here'} is not in SBML's core, and is not supported.", place
        )
    try:
        return _BUILDERS[kind](*args)
    except TypeError:
        raise ProblemError(
            f"{node.getName() or node.getCharacter()} cannot have {len(args)} arguments.", place
        ) from None
