"""Settings as numbers, checked."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from odectl.arithmetic import DOUBLES, Arithmetic, working
from odectl.kernel import INF, Array, Real
from odectl.model.settings import Grid, Rows, Settings, finest_tolerance
from odectl.spec import limits
from odectl.spec.document import Item
from odectl.spec.families import collect, entries, expand
from odectl.spec.layers import Layer
from odectl.spec.problem import Constants, Problem
from odectl.spec.reader import labelled
from odectl.spec.scope import Key, Rule
from odectl.spec.syntax import parse_expression, parse_head

POLICIES = ("adaptive", "fixed", "paper")
DEFAULT_MAX_STEPS = 10**8


def whole_number(item: Item, what: str, constants: Constants, lowest: int, highest: int) -> int:
    value = constants.of(item, what)
    if not lowest <= value <= highest or value != int(value):
        raise item.error(f"{what}: expected a whole number from {lowest} to {highest}, got {item.content}.")
    return int(value)


def read_arithmetic(problem: Problem, layer: Layer) -> Arithmetic:
    if "digits" not in layer or layer["digits"].text("digits").lower() in ("double", "doubles"):
        return DOUBLES
    constants = Constants(problem, DOUBLES)
    return working(whole_number(layer["digits"], "digits", constants, limits.FEWEST_DIGITS, limits.MOST_DIGITS))


def span_rules(problem: Problem, layer: Layer) -> list[Rule]:
    until = layer.get("until")
    return [problem.span[0], Rule(parse_expression(until, "until"), until) if until else problem.span[1]]


def read_settings(problem: Problem, layer: Layer, constants: Constants) -> Settings:
    arithmetic = constants.arithmetic

    def positive(key: str, default: Real, zero: bool = False) -> Real:
        return _positive(layer[key], key, constants, zero) if key in layer else arithmetic.number(default)

    start, end = constants.checked(span_rules(problem, layer), "span")
    default = Fraction(1, 10 ** (arithmetic.digits - 2 if arithmetic.digits else 9))
    rtol = positive("rtol", default)
    if rtol < finest_tolerance(arithmetic):
        have = f"{arithmetic.digits} digits" if arithmetic.digits else "doubles"
        finest = f"1e-{(arithmetic.digits or 16) + 1}"
        raise layer["rtol"].error(
            f"{have} cannot meet a tolerance (rtol) below {finest}. Loosen it, or raise --digits."
        )
    if not rtol < 1:
        raise layer["rtol"].error(f"rtol: expected a tolerance below 1, got {layer['rtol'].content}. Try 1e-9.")
    policy = (
        layer["policy"].word("policy", POLICIES) if "policy" in layer else "fixed" if "step" in layer else "adaptive"
    )
    if "step" in layer and policy == "adaptive":
        raise layer["step"].error(
            "a step size means a fixed step, but the policy is adaptive. For a first step use --h0."
        )
    if policy == "fixed" and "step" not in layer:
        raise layer["policy"].error("the fixed policy needs a step size: give --step H, or step.size.")
    settings = Settings(
        arithmetic=arithmetic,
        start=start,
        end=end,
        rtol=rtol,
        atol=_atol(problem, layer.get("atol"), constants, rtol if "rtol" in layer else None, default),
        has_tolerance="rtol" in layer or "atol" in layer,
        policy=policy,
        step=positive("step", 0),
        h0=positive("h0", 0),
        hmin=positive("hmin", 0, zero=True),
        hmax=positive("hmax", INF),
        max_steps=whole_number(layer["max_steps"], "max_steps", constants, 1, 10**18)
        if "max_steps" in layer
        else DEFAULT_MAX_STEPS,
        nonnegative=_nonnegative(problem, layer.get("nonnegative")),
        grid=_grid(layer, constants, start, end),
        columns=labelled(layer.get("columns"), "columns", problem.model.scope),
    )
    if settings.hmin > settings.hmax:
        raise layer["hmin"].error("the smallest step allowed is larger than the largest.")
    return settings


def _positive(item: Item, what: str, constants: Constants, zero: bool = False) -> Real:
    value = constants.of(item, what)
    if value < 0 or (value == 0 and not zero) or (value == INF and what != "hmax"):
        hint = " Try 1e-9." if "tol" in what else " It has no sign, also on a backward span." if value < 0 else ""
        name = "tolerance" if what == "rtol" else what
        raise item.error(f"{name}: expected a positive number, got {item.content}.{hint}")
    return value


def _members(problem: Problem, key: Key, left: Item) -> list[int]:
    """A state, or by its bare name a whole family."""
    states = problem.definitions.states
    if key in states:
        return [states[key]]
    if found := [i for other, i in states.items() if other._replace(indices=()) == key]:
        return found
    from odectl.errors import nearest

    raise left.error(f"{key} is not a state.{nearest(str(key), problem.states[:20_000])}")


def _atol(problem: Problem, item: Item | None, constants: Constants, rtol: Real | None, default: Fraction) -> Array:
    atol = constants.arithmetic.zeros(len(problem.model.states))
    if item and item.is_text:
        return atol + _positive(item, "atol", constants, zero=True)
    atol += constants.arithmetic.number(default) if rtol is None else min(rtol, constants.arithmetic.number(default))
    for entry in entries(item, "atol", problem.definitions.time):
        for key, rule in collect([entry], "atol", problem.model.scope.shape).items():
            value = constants.checked([rule], "atol")[0]
            if value < 0:
                raise rule.error(f"atol: expected zero or more, got {rule.item.content}.")
            atol[_members(problem, key, entry[1])] = value
    return atol


def _nonnegative(problem: Problem, item: Item | None) -> tuple[int, ...]:
    if item is None or str(item.content).lower() in ("", "false", "no", "none", "[]"):
        return ()
    if (
        item.is_text
        and item.content.lower() in ("true", "all", "yes")
        and Key(item.content) not in problem.definitions.states
    ):
        return tuple(range(len(problem.model.states)))
    found: set[int] = set()
    for left in [item] if item.is_text else item.items("nonnegative"):
        left.text("nonnegative")
        entry = parse_head(left, problem.definitions.time), left, Item("0", left.source)
        for key, _ in expand(entry, "nonnegative", problem.model.scope.shape):
            found.update(_members(problem, key, left))
    return tuple(sorted(found))


def _grid(layer: Layer, constants: Constants, start: Real, end: Real) -> Grid:
    arithmetic, length = constants.arithmetic, end - start
    if "points" in layer:
        count = whole_number(layer["points"], "points (rows of output)", constants, 2, limits.OUTPUT_ROWS)
        return _even(layer["points"], Grid(Rows.EVEN, count, length, count - 1), start, end, arithmetic)
    if "every" in layer:
        item = layer["every"]
        spacing = _positive(item, "every", constants)
        if not abs(length) / spacing < limits.OUTPUT_ROWS:
            raise item.error(
                f"every: this gives more rows than the limit of {limits.OUTPUT_ROWS}. Use a longer spacing."
            )
        slack = 8 * arithmetic.eps * max(abs(start), abs(end)) / spacing
        count = max(1, int(math.ceil(abs(length) / spacing - slack))) + 1
        numerator, denominator = ratio(constants, Rule(parse_expression(item, "every"), item))
        return _even(
            item, Grid(Rows.EVEN, count, numerator if length >= 0 else -numerator, denominator), start, end, arithmetic
        )
    if "at" in layer:
        items = [layer["at"]] if layer["at"].is_text else layer["at"].items("at")
        times = constants.checked([Rule(parse_expression(item, "at"), item) for item in items], "at")
        slack = 8 * arithmetic.eps * max(abs(start), abs(end))
        low, high = min(start, end), max(start, end)
        if "until" in layer:
            times = [t for t in times if low - slack <= t <= high + slack]
        for item, t in zip(items, times, strict=False):
            if not low - slack <= t <= high + slack:
                raise item.error(f"at: {item.content} lies outside the span [{float(start):g}, {float(end):g}].")
        times = sorted({min(max(t, low), high) for t in times} or {end}, reverse=bool(length < 0))
        return Grid(Rows.LISTED, len(times), times=times)
    return Grid(Rows[layer["save"].word("save", ("steps", "final")).upper()]) if "save" in layer else Grid()


def _even(item: Item, grid: Grid, start: Real, end: Real, arithmetic: Arithmetic) -> Grid:
    if start == end:
        return Grid(Rows.FINAL)
    if abs(grid.numerator) / grid.denominator < 2 * arithmetic.eps * max(abs(start), abs(end)):
        raise item.error("the output times are closer together than the resolution of t. Ask for fewer rows.")
    return grid


def ratio(constants: Constants, rule: Rule) -> tuple[Any, Any]:
    """A spacing as a quotient where it is a short one, so that three times 0.1 is 0.3."""
    exact = constants.node(rule, "every").exact
    if exact is not None and max(exact.numerator, exact.denominator) < 10**7:
        return constants.arithmetic.number(exact.numerator), constants.arithmetic.number(exact.denominator)
    return constants.checked([rule], "every")[0], constants.arithmetic.number(1)
