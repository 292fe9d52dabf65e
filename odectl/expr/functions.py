"""The built-in functions: the smooth ones with their derivatives, and the rest in terms of `sign` and `floor`."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce

from odectl.expr.graph import Node

HALF = Fraction(1, 2)
ENDLESS = 10**300  # as good as infinite
LOGARITHMS = ("log", "log2", "log10")


def call(name: str, *args: Node) -> Node:
    return args[0].graph.apply(name, *args)


def _gaussian(x: Node) -> Node:
    return 2 / x.graph.node("pi") ** HALF * call("exp", -(x * x))


def _power_partials(f: Node, x: Node, p: Node) -> tuple[Node, Node]:
    """p*f/x keeps the recurrences of a varying power closed; at a zero base, both formulas need their limits."""
    select, is_apart = x.graph.select, call("positive", magnitude(x))
    by_base = select(is_apart, p * f / x, call("frozen", p * x ** (p - 1))) if p.varies else p * x ** (p - 1)
    return by_base, select(is_apart, f * call("log", x), f) if x.exact is None or x.value == 0 else f * call("log", x)


def _kepler_partials(f: Node, e: Node, _: Node) -> tuple[Node, Node]:
    by_anomaly = 1 / (1 - e * call("cos", f))
    return call("sin", f) * by_anomaly, by_anomaly


def _bessel_partials(lower: int, higher: int) -> Callable[..., tuple[Node, ...]]:
    """With these signs for the neighbouring orders. There is no formula for the derivative by the order."""

    def rule(f: Node, order: Node, shift: Node, x: Node) -> tuple[Node, ...]:
        unknown = 0 * x.graph.node("inf")
        below, above = (call(f.op, order, shift + k, x) for k in (-1, 1))
        return unknown, unknown, HALF * (lower * below + higher * above)

    return rule


BESSEL = {"besselj": (1, -1), "bessely": (1, -1), "besseli": (1, 1), "besselk": (-1, -1)}
ENDLESS_CHAINS = ("hurwitz", *BESSEL)  # each derivative brings in a new function
COSTLY = ("tgamma", "lgamma", "lambertw", *ENDLESS_CHAINS)  # to compile, so that only code which needs them has them

# The partial derivatives of f(x, ...), given f itself. They serve y'', the Jacobian and the Taylor recurrences.
PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "sin": lambda f, x: (call("cos", x),),
    "cos": lambda f, x: (-call("sin", x),),
    "tan": lambda f, x: (1 + f * f,),
    "asin": lambda f, x: (((1 - x) * (1 + x)) ** -HALF,),
    "acos": lambda f, x: (-(((1 - x) * (1 + x)) ** -HALF),),
    "atan": lambda f, x: (1 / (1 + x * x),),
    "atan2": lambda f, y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
    "sinh": lambda f, x: (call("cosh", x),),
    "cosh": lambda f, x: (call("sinh", x),),
    "tanh": lambda f, x: (1 - f * f,),
    "asinh": lambda f, x: ((x * x + 1) ** -HALF,),
    "acosh": lambda f, x: (((x - 1) * (x + 1)) ** -HALF,),
    "atanh": lambda f, x: (1 / ((1 - x) * (1 + x)),),
    "exp": lambda f, x: (f,),
    "expm1": lambda f, x: (call("exp", x),),
    "exprel": lambda f, x: (call("exprel_slope", x),),
    "exprel_slope": lambda f, x: ((call("exp", x) - 2 * f) / x,),
    "log": lambda f, x: (1 / x,),
    "log1p": lambda f, x: (1 / (1 + x),),
    "log2": lambda f, x: (1 / call("log", x.graph.number(2)) * (1 / x),),
    "log10": lambda f, x: (1 / call("log", x.graph.number(10)) * (1 / x),),
    "sqrt": lambda f, x: (HALF / f,),
    "cbrt": lambda f, x: (Fraction(1, 3) / (f * f),),
    "hypot": lambda f, x, y: (x / f, y / f),
    "erf": lambda f, x: (_gaussian(x),),
    "erfc": lambda f, x: (-_gaussian(x),),
    "kepler_E": _kepler_partials,
    "pow": _power_partials,
    "tgamma": lambda f, x: (-f * call("hurwitz", x.graph.one, x),),
    "lgamma": lambda f, x: (-call("hurwitz", x.graph.one, x),),
    "hurwitz": lambda f, s, x: (x.graph.zero, -s * call("hurwitz", s + 1, x)),
    "lambertw": lambda f, x: (call("exp", -f) / (1 + f),),
    **{name: _bessel_partials(*signs) for name, signs in BESSEL.items()},
}
# Derivatives take these as constant. The last two are no switches: x > 0 as 1 or, also for NaN, 0; and x itself.
PIECEWISE_CONSTANT = ("sign", "floor", "search", "lookup", "piece", "drafted", "nearness", "positive", "frozen")


def truth(test: Node) -> Node:
    return test.graph.select(test, test.graph.one, test.graph.zero)


def compare(relation: str, a: Node, b: Node) -> Node:
    side = call("sign", a - b)
    tests = {">": side, ">=": side + 1, "<": -side, "<=": 1 - side, "!=": side * side, "==": 1 - side * side}
    return truth(tests[relation])


def is_true(x: Node) -> Node:
    """1 where x is not zero."""
    graph = x.graph
    return x if x.op == "select" and x.args[1:] == (graph.one, graph.zero) else compare("!=", x, graph.zero)


def smaller(a: Node, b: Node) -> Node:
    return call("select", call("sign", a - b), b, a)


def larger(a: Node, b: Node) -> Node:
    return call("select", call("sign", a - b), a, b)


def magnitude(x: Node) -> Node:
    """|x| with no switch to locate."""
    return call("select", x, x, -x)


def _bessel(name: str, order: Node, x: Node) -> Node:
    return call(name, order, x.graph.zero, x)


def _sinc(x: Node) -> Node:
    """Where x moves, the quotient gets its limit as any other does."""
    return call("sin", x) / x if x.varies else call("select", magnitude(x), call("sin", x) / x, x + 1)


def _truncated(x: Node) -> Node:
    return call("select", call("floor", x) + HALF, call("floor", x), -call("floor", -x))


def _reciprocal(name: str, x: Node) -> Node:
    return 1 / call(name, x)


MANY = -1
# name: (number of arguments, builder)
BUILT_IN: dict[str, tuple[int, Callable[..., Node]]] = {
    **{name: (rule.__code__.co_argcount - 1, partial(call, name)) for name, rule in PARTIALS.items()},
    "ln": (1, partial(call, "log")),
    "sign": (1, lambda x: call("sign", x)),
    "abs": (1, lambda x: call("select", call("sign", x), x, -x)),
    "min": (MANY, lambda *args: reduce(smaller, args)),
    "max": (MANY, lambda *args: reduce(larger, args)),
    "clip": (3, lambda x, low, high: smaller(larger(x, low), high)),
    "floor": (1, lambda x: call("floor", x)),
    "ceil": (1, lambda x: -call("floor", -x)),
    "mod": (2, lambda a, b: a - b * call("floor", a / b)),
    "step": (1, lambda x: compare(">=", x, x.graph.zero)),
    "pulse": (3, lambda t, start, width: compare(">=", t, start) * compare("<", t, start + width)),
    "if": (3, lambda test, yes, no: call("select", is_true(test), yes, no)),
}
BUILT_IN |= {f"arc{name[1:]}": BUILT_IN[name] for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")}
del BUILT_IN["exprel_slope"], BUILT_IN["hurwitz"], BUILT_IN["tgamma"]  # only derivatives use the first two

_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# Files may have these as names of their own, and then call them by mistake, or at a time: gamma(1 - x), gamma(t).
YIELDING: dict[str, tuple[int, Callable[..., Node]]] = {
    **{name: BUILT_IN[name] for name in ("lgamma", "lambertw")},
    **{name: (2, partial(_bessel, name)) for name in BESSEL},
    **{name: (1, partial(_reciprocal, inverse)) for name, inverse in _RECIPROCALS.items()},
    "gamma": (1, partial(call, "tgamma")),
    "cot": (1, lambda x: call("cos", x) / call("sin", x)),
    "sigmoid": (1, lambda x: 1 / (1 + call("exp", -x))),
    "softplus": (1, lambda x: call("log1p", call("exp", x))),
    "sinc": (1, _sinc),
    "round": (1, lambda x: call("floor", x + HALF)),
    "trunc": (1, _truncated),
    "fmod": (2, lambda a, b: a - b * _truncated(a / b)),
    "heaviside": BUILT_IN["step"],
    "ifelse": BUILT_IN["if"],
    "where": BUILT_IN["if"],
}
BUILT_IN |= YIELDING
