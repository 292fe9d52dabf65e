"""A network's mathematics as the text of a problem file."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from odectl.errors import Place, ProblemError
from odectl.readers import limits
from odectl.readers.sbml.mathml import TIME, ZERO, Math, apply
from odectl.readers.sbml.network import TIMELY
from odectl.readers.sbml.roles import Role, Roles

KEYWORDS = ("and", "or", "not", "for", "in", "if")
RELATIONS = ("==", "!=", "<", "<=", ">", ">=")
CONDITIONS = (*RELATIONS, "and", "or", "not")
# How tightly each binds
BINDING = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(RELATIONS, 4), "+": 5, "-": 5, "neg": 5, "*": 6, "/": 6, "^": 8}
ATOM = 9
T = TypeVar("T")


class When(NamedTuple):
    """The time at which a formula is read, if that is an earlier one. Up to the start, the initial assignments hold."""

    time: Math | None = None
    is_start: bool = False


NOW, START, BEFORE = When(), When(None, True), When(TIME, True)


class Formulas:
    def __init__(self, roles: Roles) -> None:
        self.roles, self.quantities, network = roles, roles.quantities, roles.network
        self.network = network
        self.functions, self.taken = network.functions, {*network.quantities, *network.functions}
        arguments = {key for function in self.functions.values() for key in function.arguments}
        network.taken |= arguments
        self.taken |= arguments
        self.time = "t" if "t" not in self.taken else network.unused("time")
        self.renamed = {key: network.unused(f"{key}_") for key in KEYWORDS if key in self.taken}
        self.past_rates = dict[Math, str]()  # only a state has a past, so each of these needs an unknown of that name
        self._room = limits.SBML_TERMS

    def name(self, key: str) -> str:
        return self.renamed.get(key, key)

    def is_kept(self, key: str) -> bool:
        """A function, as one. The others are written out where they are called."""
        function = self.functions[key]
        call = Math("call", (ZERO,) * len(function.arguments), key)
        return bool(function.arguments) and not any(x.op in TIMELY for x in self.network.parts([call], False))

    def text(self, math: Math, place: Place, when: When = NOW) -> str:
        return self._guarded(lambda: self._text(self._resolved(math, when))[0], place)

    def has_history(self, math: Math, place: Place) -> bool:
        """Whether it changes before the start, as it does where an initial assignment reads the time."""
        return self._guarded(lambda: TIME in self._resolved(math, BEFORE).walk(), place)

    def body(self, key: str) -> str:
        function = self.functions[key]
        return self._guarded(lambda: self._text(self._with_calls(function.body, False))[0], function.place)

    def condition(self, math: Math, place: Place) -> str:
        """With its calls written out, so that the root of each comparison is sought."""

        def text() -> str:
            found = self._resolved(self._with_calls(math, True), NOW)
            return self._text(found if found.op in CONDITIONS else apply("!=", found, ZERO))[0]

        return self._guarded(text, place)

    def _guarded(self, make: Callable[[], T], place: Place) -> T:
        try:
            return make()
        except RecursionError:
            raise ProblemError("this formula is defined by itself, or nests too deeply.", place) from None
        except _Unsupported as error:
            raise ProblemError(str(error), place) from None

    def _spend(self) -> None:
        self._room -= 1
        if self._room < 0:
            raise _Unsupported(f"written out, the formulas have more terms than the limit of {limits.SBML_TERMS}.")

    def _with_calls(self, math: Math, are_all: bool) -> Math:
        self._spend()
        math = math._replace(args=tuple(self._with_calls(arg, are_all) for arg in math.args)) if math.args else math
        if math.op != "call" or (self.is_kept(math.text) and not are_all):
            return math
        function = self.functions[math.text]
        return self._with_calls(function.body.replaced(dict(zip(function.arguments, math.args, strict=True))), are_all)

    def _resolved(self, math: Math, when: When) -> Math:
        """With no delay or rate but that of a name."""
        self._spend()
        if math.op == "name":
            return self._named(math, when) if when != NOW else math
        if math.op == "time":
            return when.time or math
        if math.op == "call" and not self.is_kept(math.text):
            return self._resolved(self._with_calls(math, False), when)
        if math.op == "delay":
            earlier = apply("-", when.time or TIME, self._resolved(math.args[1], when))
            return self._resolved(math.args[0], when._replace(time=earlier))
        if math.op == "rate":
            return self._rate(math.args[0], when)
        return math._replace(args=tuple(self._resolved(arg, when) for arg in math.args)) if math.args else math

    def _named(self, math: Math, when: When) -> Math:
        role, x = self.roles.roles[math.text], self.quantities[math.text]
        if role is Role.PARAMETER:
            return math
        if x.rule:
            return self._resolved(x.rule, when) if when.time or self.roles.is_delayed(math) else math
        if when.is_start:
            return self._resolved(x.start or ZERO, when) if when.time else math
        return Math("past", (when.time or TIME,), math.text)

    def _rate(self, math: Math, when: When) -> Math:
        if math.op == "time":
            return Math("number", (), "1")
        if not self.network.reads(math, lambda key: self.roles.roles[key] not in (Role.PARAMETER, Role.LET), TIMELY):
            return ZERO
        if not when.time:
            return apply("prime", self._resolved(math, when._replace(is_start=False)))
        if when.is_start:
            return self._slope_before(math, when.time)
        if math not in self.past_rates:
            self.past_rates[math] = self.network.unused(f"{math.text or 'past'}_rate")
        return Math("past", (when.time,), self.past_rates[math])

    def _slope_before(self, math: Math, time: Math) -> Math:
        """The start."""
        if TIME not in (before := self._resolved(math, BEFORE)).walk():
            return ZERO
        if time != TIME:
            raise _Unsupported("an initial assignment cannot read an earlier rate of what changes before the start.")
        return apply("diff", before, TIME)

    def _text(self, math: Math) -> tuple[str, int]:
        """And how tightly it binds."""
        op = math.op
        if op in ("number", "name", "time"):
            return self.time if op == "time" else self.name(math.text), ATOM
        if op == "prime":
            return f"{self._bound(math.args[0], ATOM if math.args[0].op == 'name' else ATOM + 1)}'", ATOM
        if op not in BINDING:
            own = op in ("call", "past")
            word = self.name(math.text) if own else math.text or op
            word = f"np.{word}" if word in self.taken and not own and word != "if" else word
            return word if op == "constant" else f"{word}({', '.join(self._text(x)[0] for x in math.args)})", ATOM
        binding = BINDING[op]
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "not ") + self._bound(math.args[0], binding + 1), binding
        first = self._bound(math.args[0], binding + (op in ("^", *RELATIONS)))
        gap = "" if binding > BINDING["+"] else " "
        rest = [
            f" - {self._bound(x.args[0], binding + 1)}"
            if op == "+" and x.op == "neg"
            else f"{gap}{op}{gap}{self._bound(x, binding + 1)}"
            for x in math.args[1:]
        ]
        return first + "".join(rest), binding

    def _bound(self, math: Math, least: int) -> str:
        text, binding = self._text(math)
        return text if binding >= least else f"({text})"


class _Unsupported(Exception):
    pass
