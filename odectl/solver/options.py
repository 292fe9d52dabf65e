"""A method's options, from their text."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from odectl.arithmetic import DOUBLES
from odectl.errors import ProblemError, unknown
from odectl.integrate.method import Method, Option, Written
from odectl.kernel import INF
from odectl.model.model import Expressions
from odectl.readers.constants import Constants
from odectl.readers.document import Item
from odectl.readers.exact import LONGEST_DENOMINATOR, exact
from odectl.readers.layers import flag_layer
from odectl.readers.loading import load
from odectl.readers.settings import whole_number
from odectl.solver import auto

NO_PROBLEM = {"span": [0, 1], "equations": {"y'": 0}, "initial": {"y": 0}}


def read_options(method: type[Method], given: Mapping[str, Item], constants: Constants) -> dict[str, Any]:
    for name, item in given.items():
        if not method.options:
            raise item.error(f"{method.name} has no options, so none named `{name}`.")
        if name not in method.options:
            raise unknown(f"option of {method.name}", name, method.options, item.place())
    return {
        name: _read(name, option, given[name], constants)
        if name in given and given[name].content != "default"
        else option.default
        for name, option in method.options.items()
    }


def options_alone(method: type[Method], written: Any) -> dict[str, Any]:
    """With no problem to go by."""
    return read_options(method, flag_layer({"options": written or {}})["options"], Constants(load(NO_PROBLEM), DOUBLES))


def _read(name: str, option: Option, item: Item, constants: Constants) -> Any:
    what = f"option {name}"
    if isinstance(option.kind, tuple):
        return item.word(what, option.kind)
    if isinstance(option.kind, range):
        return whole_number(item, what, constants, option.kind.start, option.kind.stop - 1)
    if option.kind in (float, Fraction):
        if not 0 < (value := float(constants.of(item, what))) < INF:
            raise item.error(f"{what}: expected a positive number, got {item.content}.")
        return value if option.kind is float else _fraction(item, what, value)
    if option.kind is Written.EXPRESSION:
        return constants.expression(item, name, juxtapose=True)
    return _by_variable(name, item, constants) if option.kind is Written.CONSTANT_BY_VARIABLE else item.plain()


def _fraction(item: Item, what: str, double: float) -> Fraction:
    """The double, if it is irrational."""
    with suppress(ProblemError):  # it may use any function
        if (found := exact(item, what)).denominator <= LONGEST_DENOMINATOR:
            return found
    return Fraction(double)


def _by_variable(name: str, item: Item, constants: Constants) -> tuple[Expressions | None, ...]:
    variables = constants.problem.model.dynamics.states.labels[::2]

    def constant(entry: Item) -> Expressions:
        if (found := constants.expression(entry, name)).nodes[0].varies:
            raise entry.error(
                f"option {name} must be a constant: it cannot depend on time or a state. For that, use {auto.SMOOTH}."
            )
        return found

    if item.is_text:
        return (constant(item),) * len(variables)
    for key, _ in item.pairs(name):
        if key.content not in variables:
            raise unknown(f"variable in option {name}:", key.content, variables, key.place())
    given = {key.content: constant(value) for key, value in item.pairs(name)}
    return tuple(map(given.get, variables))
