"""Parses expressions, and the left-hand sides that name what they define."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

from odectl.errors import ProblemError
from odectl.readers import limits
from odectl.readers.document import Item
from odectl.readers.tokens import Token, exact_number, tokenize

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Term(NamedTuple):
    """By kind, `value` is: number, a Fraction; name, (name, primes), with the indices as `args`; call, the name;
    chain and compare, the operators between the `args`; loop, (sum or prod, Loops). Also neg, not, ^, and, or;
    prime; at, for a name at a time; varied, for one of a sweep's values by its number; and element, for those of
    `value.vector(scope)` that the nameless loop variable picks."""

    kind: str
    at: int
    value: Any = None
    args: tuple[Term, ...] = ()

    def walk(self) -> Iterator[Term]:
        stack = [self]
        while stack:
            yield (term := stack.pop())
            stack += term.args
            if term.kind == "loop":
                stack += [part for loop in term.value[1] for part in loop[1:] if part]

    def names(self) -> set[str]:
        return {term.value[0] for term in self.walk() if term.kind == "name"}


def chained(symbols: Sequence[str], args: Sequence[Any]) -> Any:
    """The value of a chain, from left to right, in the arithmetic of its `args`."""
    result = args[0]
    for symbol, arg in zip(symbols, args[1:], strict=True):
        result = _OPERATORS[symbol](result, arg)
    return result


class Loop(NamedTuple):
    variable: str
    first: Term
    last: Term
    condition: Term | None


class Head(NamedTuple):
    """`name[indices]'' for ...`, or `name(arguments)`."""

    name: str
    indices: tuple[Term, ...]
    primes: int
    arguments: tuple[Term, ...] | None
    loops: tuple[Loop, ...]


_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_LEVELS = [("or",), ("and",), (), _RELATIONS, ("+", "-"), ("*", "/")]  # `not` has the empty one
_LEVEL = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_NOT, _SUM, _PRODUCT, _UNARY = 2, 4, 5, 6
_AFTER_A_NAME = ("+", "-", "*", "/", "^", ")", ",", "end")  # that has no index, prime or argument
_LEIBNIZ = re.compile(r"\s*[d∂]\^?(\d*|[²³⁴]) ?(.+?) ?/ ?[d∂]([^\W\d][^\W²³⁴]*?)\^?(\1)(\s+for\s.*|\s*\(.*\))?\s*")
_BARE_CALLS = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "ln", "sqrt")


class Parser:
    def __init__(self, item: Item, juxtapose: bool = False) -> None:
        """With `juxtapose`, `2x` is a product. In a constant it is more likely a unit, as in `2 m`."""
        self.item, self.stream, self.juxtapose = item, tokenize(item), juxtapose
        self.tokens = list(islice(self.stream, 2))  # those read, the next, and one more
        self.position = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *kinds: str) -> Token | None:
        token = self.tokens[self.position]
        if token.kind not in kinds:
            return None
        self.position += 1
        self.tokens += islice(self.stream, 1)
        return token

    def expect(self, kind: str, wanted: str = "") -> Token:
        if token := self.take(kind):
            return token
        raise self._unexpected(wanted or f"`{kind}`")

    def _unexpected(self, wanted: str) -> ProblemError:
        token, before = self.next, self.tokens[self.position - 1]
        if token.kind == "," and before.kind == self.tokens[self.position + 1].kind == "number":
            message = "a comma in a number is ambiguous. Write a decimal point, 0.5, and 1000 or 1_000 for a thousand."
        elif (before.kind, token.text) == ("number", "j"):
            message = "the imaginary unit is written i, as in 2i."
        elif token.kind == before.kind == "number":
            message = "two numbers in a row. Write 1000 or 1_000 with no space, or put an operator between them."
        elif token.kind in ("name", "number", "(") and before.kind in ("name", "number", ")", "]", "primes"):
            message = f"an operator is missing before `{token.text}`. Write products with `*` (2*x), "
            message += "calls with parentheses (sin(x)), and numbers without units."
        else:
            message = f"expected {wanted}, got {f'`{token.text}`' if token.text else 'the end of the expression'}."
        return self.item.error(message, token.start)

    def expression(self, lowest: int = 0) -> Term:
        self.depth += 1
        if self.depth > 3 * limits.EXPRESSION_DEPTH:  # a pair of parentheses may take three levels
            raise self.item.error(f"nested deeper than the limit of {limits.EXPRESSION_DEPTH}.", self.next.start)
        left = self._operand()
        while (level := self._level(left)) >= lowest:
            operators, operands = list[str](), [left]
            while self._level(operands[-1]) == level:
                written = self.take(*_LEVELS[level])
                if not written and operators[-1:] == ["/"]:
                    raise self.item.error("1/2x is ambiguous. Write 1/(2*x) or x/2.", self.next.start)
                operators.append(written.kind if written else "*")
                operands.append(self.expression(level + 1))
            kind = "chain" if level >= _SUM else "compare" if operators[0] in _RELATIONS else operators[0]
            left = Term(kind, left.at, tuple(operators), tuple(operands))
        self.depth -= 1
        return left

    def _level(self, left: Term) -> int:
        """Of the next operator, written or implied; -1 if there is none."""
        token = self.next
        if token.kind != "name" and token.kind != "(":
            return _LEVEL.get(token.kind, -1)
        while left.kind == "neg":
            left = left.args[0]
        if left.kind == "number" and self.tokens[self.position - 1].kind == "number":
            broken_exponent = token.text in ("e", "E", "d", "D") or token.text.startswith("_")
            if (self.juxtapose or token.text in ("pi", "π", "i")) and not broken_exponent:
                return _PRODUCT
        return -1

    def _operand(self) -> Term:
        at = self.next.start
        if prefix := self.take("not", "-", "+"):
            operand = self.expression(_NOT if prefix.kind == "not" else _UNARY)
            return operand if prefix.kind == "+" else Term("neg" if prefix.kind == "-" else "not", at, None, (operand,))
        base = self._atom()
        if self.next.kind == "primes" and self.tokens[self.position - 1].kind == ")":
            for _ in self.expect("primes").text:
                base = Term("prime", at, None, (base,))
        return Term("^", at, None, (base, self.expression(_UNARY))) if self.take("^") else base

    def _atom(self) -> Term:
        at = self.next.start
        if token := self.take("number"):
            try:
                return Term("number", at, exact_number(token.text))
            except ValueError as error:
                raise self.item.error(str(error), at) from None
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.next.kind == "name" and self.tokens[self.position + 1].kind in _AFTER_A_NAME:  # as most are
            return Term("name", at, (self.expect("name").text, 0))
        name = (self.take("if") or self.expect("name", "a number, a name or `(`")).text
        if self.take("("):
            return self._call(name, at)
        if name.lstrip(".") in _BARE_CALLS and self.next.kind in ("name", "number"):
            argument = Term("name", self.next.start, *self._name()) if self.next.kind == "name" else self._atom()
            if self.next.kind not in ("+", "-", ")", ",", "end"):
                raise self.item.error(f"how far does {name} reach? Write {name}(...) with parentheses.", at)
            return Term("call", at, name, (argument,))
        self.position -= 1
        term = Term("name", at, *self._name())
        if self.take("("):  # x'(t)
            return Term("at", at, None, (term, *self._list(")")))
        return term

    def _name(self) -> tuple[tuple[str, int], tuple[Term, ...]]:
        name = self.expect("name", "a name").text
        primes, indices = 0, tuple[Term, ...]()
        while token := self.take("primes", "["):
            primes += token.text.count("'")
            indices += self._list("]") if token.kind == "[" else ()
        return (name, primes), indices

    def _list(self, closer: str) -> tuple[Term, ...]:
        terms = [self.expression()]
        while self.take(","):
            terms.append(self.expression())
        self.expect(closer)
        return tuple(terms)

    def _call(self, name: str, at: int) -> Term:
        if self.take(")"):
            return Term("call", at, name)
        first = self.expression()
        if self.next.kind == "for":
            term = Term("loop", at, (name.lstrip("."), self.loops()), (first,))
        elif self.take(","):
            return Term("call", at, name, (first, *self._list(")")))
        else:
            term = Term("call", at, name, (first,))
        self.expect(")")
        return term

    def loops(self) -> tuple[Loop, ...]:
        loops: list[Loop] = []
        while self.take("for") or (loops and self.take(",")):
            variable = self.expect("name", "a loop variable").text
            self.expect("in")
            first = self.expression(_SUM)
            self.expect("..", "a range such as 1..N")
            loops.append(Loop(variable, first, self.expression(_SUM), self.expression() if self.take("if") else None))
        return tuple(loops)

    def counted_names(self) -> Iterator[tuple[Term, Term]]:
        """A side of a reaction: `A + 2 B + n*C`."""
        while True:
            count = Term("number", self.next.start, Fraction(1))
            is_counted = self.next.kind == "name" and self.tokens[self.position + 1].kind in ("name", "*")
            if self.next.kind == "number" and re.search("[de]", self.next.text.lower()):
                raise self.item.error("is this a count and a species? Put a space after the count.", self.next.start)
            if is_counted or self.next.kind in ("number", "("):
                count = Term("name", self.next.start, *self._name()) if is_counted else self._atom()
                self.take("*")
            if self.next.kind != "name":
                raise self.item.error("expected a species, as in A + 2 B. Write 0 for none.", self.next.start)
            yield count, (species := Term("name", self.next.start, *self._name()))
            if species.value[1] or self.next.kind not in ("+", "end"):
                raise self.item.error("expected `+`, an arrow or the colon after this species.", species.at)
            if not self.take("+"):
                return

    def head(self) -> Head:
        (name, primes), indices = self._name()
        arguments = None if not self.take("(") else () if self.take(")") else self._list(")")
        head = Head(name, indices, primes, arguments, self.loops())
        if self.next.kind != "end":
            raise self.item.error(f"expected a name such as k, x' or u[i] for i in 1..N, got `{self.item.content}`.")
        return head


def parse_expression(item: Item, what: str, juxtapose: bool = False) -> Term:
    if juxtapose not in item.parsed:
        item.text(what)
        parser = Parser(item, juxtapose)
        term = parser.expression()
        parser.expect("end", "an operator")
        item.parsed[juxtapose] = term
    return item.parsed[juxtapose]


def parse_loops(item: Item) -> tuple[Loop, ...]:
    parser = Parser(item)
    loops = parser.loops()
    parser.expect("end", "the end of the loops")
    return loops


def parse_head(item: Item, time: str) -> Head:
    if time not in item.parsed:
        item.parsed[time] = _head(item, time)
    return item.parsed[time]


def _head(item: Item, time: str) -> Head:
    leibniz = _LEIBNIZ.fullmatch(item.content) if "/" in item.content and len(item.content) < 1000 else None
    if not leibniz:
        return Parser(item).head()
    order, name, variable, _, rest = leibniz.groups()
    if variable != time:
        raise item.error(
            f"the independent variable is {time}, not {variable}. Add `time: {variable}`, or write {name}'."
        )
    head = Parser(replace(item, content=name + (rest or ""))).head()
    return head._replace(primes=head.primes + int(order.translate(str.maketrans("²³⁴", "234"))[:9] or 1))
