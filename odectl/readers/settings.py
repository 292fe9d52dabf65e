"""Settings as numbers, checked."""

from __future__ import annotations

import math

import numpy as np

from odectl.arithmetic import DOUBLES, Arithmetic, working
from odectl.errors import Place, ProblemError
from odectl.expr.vectors import Index
from odectl.kernel import INF, Array, Real, finite
from odectl.model.names import MISSING, Key
from odectl.model.settings import Grid, PolicyName, Rows, Settings, default_tolerance, finest_tolerance, has_delays
from odectl.readers import limits
from odectl.readers.constants import Constants
from odectl.readers.definitions import Definitions, Rule
from odectl.readers.document import Item
from odectl.readers.families import Line, expand, lines
from odectl.readers.layers import Layer
from odectl.readers.problem import Problem
from odectl.readers.syntax import parse_head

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


def read_settings(layer: Layer, constants: Constants) -> Settings:
    arithmetic = constants.arithmetic

    def positive(key: str, default: Real, zero: bool = False) -> Real:
        return _positive(layer[key], key, constants, zero) if key in layer else arithmetic.number(default)

    if not constants.problem.has_span and "until" not in layer:
        raise ProblemError(
            "an SBML model has no span of its own. Give its end with --until.", Place(constants.problem.source)
        )
    start, end = constants.setup.span
    end = constants.of(layer["until"], "until") if "until" in layer else end
    _check_span(start, end, layer, constants)
    rtol = positive("rtol", default_tolerance(arithmetic))
    if rtol < finest_tolerance(arithmetic):
        have = f"{arithmetic.digits} digits" if arithmetic.digits else "doubles"
        finest = f"1e-{arithmetic.decimals + 1}"
        raise layer["rtol"].error(
            f"{have} cannot meet a tolerance (rtol) below {finest}. Loosen it, or raise --digits."
        )
    if not rtol < 1:
        raise layer["rtol"].error(f"rtol: expected a tolerance below 1, got {layer['rtol'].content}. Try 1e-9.")
    atol, has_atol = _atol(layer.get("atol"), constants, rtol)
    if "own_scale" in layer:
        has_atol = ~_chosen_states(layer["own_scale"], "own_scale", constants)
    sizes = _variable_sizes(constants)
    if tangents := constants.problem.model.dynamics.tangents:
        atol, has_atol = _with_tangents(atol[: tangents.states], has_atol[: tangents.states], sizes)
    is_held = _chosen_states(layer["nonnegative"], "nonnegative", constants) if "nonnegative" in layer else None
    settings = Settings(
        arithmetic=arithmetic,
        start=start,
        end=end,
        rtol=rtol,
        atol=atol,
        has_atol=has_atol,
        has_tolerance="rtol" in layer or "atol" in layer,
        policy=_policy(layer),
        step=positive("step", 0),
        first_step=positive("h0", 0),
        shortest=positive("hmin", 0, zero=True),
        longest=positive("hmax", INF),
        max_steps=whole_number(layer["max_steps"], "max_steps", constants, 1, 10**18)
        if "max_steps" in layer
        else DEFAULT_MAX_STEPS,
        nonnegative=None if is_held is None else Index(np.flatnonzero(is_held)) or None,
        grid=_grid(layer, constants, start, end),
        columns=constants.columns(layer.get("columns")),
        measures=constants.measures(layer.get("measures"), layer.get("columns")),
        variable_sizes=sizes,
    )
    _check_derived(settings, layer, constants)
    if settings.nonnegative and constants.problem.model.dynamics.is_algebraic:
        raise layer["nonnegative"].error("no state can be held nonnegative in equations that stay implicit.")
    if settings.shortest > settings.longest:
        raise layer["hmin"].error("the smallest step allowed is larger than the largest.")
    return settings


def _span(layer: Layer, constants: Constants) -> Item:
    return layer.get("until") or constants.problem.reading.sections["span"]


def _check_span(start: Real, end: Real, layer: Layer, constants: Constants) -> None:
    item, dynamics = _span(layer, constants), constants.problem.model.dynamics
    if not finite(end) and not any(event.stop for event in dynamics.events):
        raise item.error("expected a finite end: only an event with `stop` can end an infinite span.")
    if not finite(end) and "points" in layer:
        raise layer["points"].error("an infinite span cannot be cut into so many parts. Give `every` or `at`.")


def _check_derived(settings: Settings, layer: Layer, constants: Constants) -> None:
    start, end, measures = settings.start, settings.end, settings.measures
    if end < start and has_delays(constants.problem.model, settings):
        raise _span(layer, constants).error("with delays, the span must run forward.")
    if measures.labels and settings.arithmetic.decimals > limits.MEASURED_DIGITS:
        raise layer["digits"].error(f"measures are taken with {limits.MEASURED_DIGITS} digits at most.")
    if measures.labels:
        windows = constants.setup.evaluate(measures.windows.nodes)
        if (misfits := measures.misfits(windows, start, end, settings.arithmetic.eps)).any():
            raise measures.refusal(int(misfits.argmax()), windows, start, end)


def _policy(layer: Layer) -> PolicyName:
    if "policy" not in layer:
        return PolicyName.FIXED if "step" in layer else PolicyName.ADAPTIVE
    policy = PolicyName(layer["policy"].word("policy", tuple(PolicyName)))
    if "step" in layer and policy is PolicyName.ADAPTIVE:
        raise layer["step"].error(
            "a step size means a fixed step, but the policy is adaptive. For a first step use --h0."
        )
    if policy is PolicyName.FIXED and "step" not in layer:
        raise layer["policy"].error("the fixed policy needs a step size: give --step H, or step.size.")
    return policy


def _positive(item: Item, what: str, constants: Constants, zero: bool = False) -> Real:
    value = constants.of(item, what)
    if value < 0 or (value == 0 and not zero) or (value == INF and what != "hmax"):
        hint = " Try 1e-9." if "tol" in what else " It has no sign, also on a backward span." if value < 0 else ""
        name = "tolerance" if what == "rtol" else what
        raise item.error(f"{name}: expected a positive number, got {item.content}.{hint}")
    return value


def _members(definitions: Definitions, key: Key, left: Item) -> Array:
    """States, or by its bare name a whole family."""
    positions = definitions.states.find_all(key)
    if (positions != MISSING).all():
        return positions
    family = [
        np.atleast_1d(where)
        for other, where in definitions.states.families
        if (other.name, other.primes) == (key.name, key.primes)
    ]
    if family and not key.indices:
        return np.concatenate(family)
    key = key.at(int((positions == MISSING).argmax()))
    raise left.error(f"{key} is not a state.{definitions.suggestion(key, definitions.states)}")


def _atol(item: Item | None, constants: Constants, rtol: Real) -> tuple[Array, Array]:
    """And the states for which it is given."""
    definitions, arithmetic = constants.definitions, constants.arithmetic
    atol = arithmetic.zeros(len(constants.problem.model.dynamics.states))
    if item and item.is_text:
        return atol + _positive(item, "atol", constants, zero=True), np.ones(len(atol), bool)
    atol, is_given = atol + min(rtol, default_tolerance(arithmetic)), np.zeros(len(atol), bool)
    for line in lines(item, "atol", definitions):
        for entry in expand(line, "atol", constants.scope):
            if ((values := constants.all_of(entry.rule, "atol")) < 0).any():
                raise entry.rule.error(f"atol: expected zero or more, got {entry.rule.item.content}.")
            members = _members(definitions, entry.key, line.left)
            atol[members], is_given[members] = values, True
    return atol, is_given


def _variable_sizes(constants: Constants) -> Array:
    """At least 1, since a small value may as well be zero, and says nothing of the range in which it acts."""
    dynamics, setup = constants.problem.model.dynamics, constants.setup
    values = [
        setup.guessed[dynamics.states.find(key)]
        if key in dynamics.states
        else setup.parameters[dynamics.parameters.find(key)]
        for key in constants.problem.variables
    ]
    directions = dynamics.tangents.size if dynamics.tangents else 0
    return constants.arithmetic.array([max(1, abs(x)) for x in values or [1] * directions])


def _with_tangents(atol: Array, has_atol: Array, sizes: Array) -> tuple[Array, Array]:
    """A sensitivity has its state's atol, over the size of its variable."""
    scaled = atol[:, None] / np.where(has_atol[:, None], sizes, 1)
    return np.append(atol, scaled), np.append(has_atol, has_atol.repeat(len(sizes)))


def _chosen_states(item: Item, what: str, constants: Constants) -> Array:
    """None, all, or those that are listed."""
    definitions = constants.definitions
    is_chosen = np.zeros(len(constants.problem.model.dynamics.states), bool)
    if str(item.content).lower() in ("", "false", "no", "none", "[]"):
        return is_chosen
    if item.is_text and item.content.lower() in ("true", "all", "yes") and Key(item.content) not in definitions.states:
        return ~is_chosen
    for left in [item] if item.is_text else item.items(what):
        left.text(what)
        line = Line(parse_head(left, definitions.time), left, Item("0", left.source))
        for entry in expand(line, what, constants.scope):
            is_chosen[_members(definitions, entry.key, left)] = True
    return is_chosen


def _grid(layer: Layer, constants: Constants, start: Real, end: Real) -> Grid:
    arithmetic, length, is_open = constants.arithmetic, end - start, not finite(end)
    largest = abs(start) if is_open else max(abs(start), abs(end))
    if "points" in layer:
        count = whole_number(layer["points"], "points (rows of output)", constants, 2, limits.OUTPUT_ROWS)
        return _even(layer["points"], Grid(Rows.EVEN, count, length, count - 1), start, end, arithmetic)
    if "every" in layer:
        item = layer["every"]
        spacing = _positive(item, "every", constants)
        if not (abs(length) / spacing < limits.OUTPUT_ROWS or is_open):
            raise item.error(
                f"every: this gives more rows than the limit of {limits.OUTPUT_ROWS}. Use a longer spacing."
            )
        slack = 8 * arithmetic.eps * largest / spacing
        count = limits.OUTPUT_ROWS if is_open else max(1, int(math.ceil(abs(length) / spacing - slack))) + 1
        short = constants.setup.short_ratio(constants.node(Rule.of(item, "every"), "every"))
        numerator, denominator = short or (spacing, arithmetic.number(1))
        return _even(
            item, Grid(Rows.EVEN, count, numerator if length >= 0 else -numerator, denominator), start, end, arithmetic
        )
    if "at" in layer:
        items = [layer["at"]] if layer["at"].is_text else layer["at"].items("at")
        times = [constants.of(item, "at", may_be_infinite=False) for item in items]
        slack = 8 * arithmetic.eps * largest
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
    if abs(grid.numerator) / grid.denominator < 2 * arithmetic.eps * max(abs(start), abs(end) if finite(end) else 0):
        raise item.error("the output times are closer together than the resolution of t. Ask for fewer rows.")
    return grid
