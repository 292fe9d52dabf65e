"""Complex names. A line for `a` stands for one for `re(a)` and one for `im(a)`, which are names like any other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from odectl.readers.definitions import Definitions
from odectl.readers.syntax import Head, Loop, Term

PARTS = ("re", "im")
REAL_VALUED = (*PARTS, "abs", "arg")


def part_of(part: str, name: str) -> str:
    return f"{part}({name})"


def as_a_name(head: Head, definitions: Definitions) -> Head:
    """`re(a[1])` on a left side."""
    inner = head.arguments[0] if head.name in PARTS and head.arguments and len(head.arguments) == 1 else None
    if not inner or inner.kind != "name" or inner.value[0] not in definitions.complex:
        return head
    return Head(part_of(head.name, inner.value[0]), inner.args, inner.value[1] + head.primes, None, head.loops)


def complex_parameters(
    parameters: Mapping[str, Sequence[Term]], others: Mapping[str, Sequence[Term]], known: frozenset[str]
) -> set[str]:
    """Those that are made of complex names, directly or through the lets and functions in `others`."""
    found, reads = set(known), {name: _read_as_they_are(terms) for name, terms in {**others, **parameters}.items()}
    while more := {name for name, names in reads.items() if name not in found and not found.isdisjoint(names)}:
        found |= more
    return found.intersection(parameters)


def _read_as_they_are(terms: Sequence[Term]) -> set[str]:
    """Names and functions; but not in indices or loops over them, nor under a function whose value is real."""
    found, stack = set(), [(term, frozenset[str]()) for term in terms]
    while stack:
        term, bound = stack.pop()
        if term.kind == "name":
            found |= {term.value[0]} - bound
        elif term.kind != "call" or term.value not in REAL_VALUED:
            found |= {term.value} if term.kind == "call" else set()
            inner = bound | {loop.variable for loop in term.value[1]} if term.kind == "loop" else bound
            stack += [(arg, inner) for arg in term.args]
    return found


def under_loops(head: Head, term: Term) -> Term:
    """The term with the head's loop variables and arguments bound."""
    names = [*(loop.variable for loop in head.loops), *(name for arg in head.arguments or () for name in arg.names())]
    return Term("loop", term.at, ("sum", tuple(Loop(name, term, term, None) for name in names)), (term,))
