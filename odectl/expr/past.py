"""The past of the states, as operations on a part of the tables' array. integrate/pieces.py and knots.py fill it.

From `start` on lie the fields below. A piece is a polynomial in (t - its start)*its scale for each state that is read;
piece 0 is what holds before the run. A knot is a time at which the past is not smooth. The knots are a table that is
searched, so passing one is a switch, and while its cell is held the pieces of that cell are continued beyond it.
"""

from __future__ import annotations

from collections.abc import Callable

from odectl.expr.graph import Node
from odectl.kernel import Array, Real, fused, number_like, outlined

MOST_KNOTS = 8192
DEGREE = 7
# Single numbers: where the pieces begin, their length and their number; that of the knots
BASE, WIDTH, PIECES, KNOTS = range(4)
# Up to when the pieces are final; 1 if a later time has been asked for; the step in hand, if a lag is shorter
KNOWN, HAS_STRAYED, STEP = range(4, 7)
# The longest lag so far; the number of pieces at which old ones are dropped
LONGEST, TRIM_AT = range(7, 9)
# The piece that was found last, unless its cell is negative
LAST_CELL, LAST_PIECE, LAST_PLACE, LAST_FROM, LAST_TO = range(9, 14)
# By knot: its time, or infinity; the lowest derivative that may jump there; the first piece after it
TIME_OF, ORDER_OF, FIRST_OF = range(14, 14 + 3 * MOST_KNOTS, MOST_KNOTS)
SLOT_OF = FIRST_OF + MOST_KNOTS  # by state: where in a piece its coefficients begin
BEGINNING, SCALE, COEFFICIENTS = range(3)  # of a piece
NEAR = 8  # a lag of a step over this is half as near as no lag


def value_at(start: int, when: Node, states: Node, before: Node | None) -> Node:
    """`before` is the history, as far as it is not piece 0."""
    graph = when.graph
    cell = graph.apply("search", when, value=(start + TIME_OF, MOST_KNOTS))
    value = graph.apply(
        "past", graph.apply("piece", cell, when, value=(start,)), when, states, graph.zero, value=(start,)
    )
    return graph.select(cell, value, before) if before else value


def slope(node: Node) -> Node:
    return node.graph.apply("past", *node.args[:3], node.args[3] + 1, value=node.value)


def drawn_to_the_present(node: Node, args: tuple[Node, ...]) -> Node | None:
    """A rule for `rewrite`. Within a step the past is a draft, and is off by about as much as the draft is now.

    What this adds vanishes as the draft settles. Until then it makes a short lag act as none does: in a method's
    stages, in the Jacobian, and where stiffness is measured.
    """
    graph = node.graph
    if node.op != "past" or args[3] is not graph.zero:
        return None
    _, when, states, _ = args
    present = graph.input("y", int(states.value) if states.size == 1 else states.value.numerators)
    gap = present - graph.apply("drafted", graph.time, states, value=node.value)
    return (
        graph.apply("past", *args, value=node.value)
        + graph.apply("nearness", graph.time - when, value=node.value) * gap
    )


def piece(data: Array, start: int, cell: Real, when: Real) -> Real:
    """Where it lies. Most often that is where the last one did."""
    if cell == data[start + LAST_CELL] and data[start + LAST_FROM] <= when < data[start + LAST_TO]:
        return data[start + LAST_PLACE]
    return _searched_piece(data, start, cell, when)


@outlined
def _searched_piece(data: Array, start: int, cell: Real, when: Real) -> Real:
    base, width = int(data[start + BASE]), int(data[start + WIDTH])
    if not cell > 0:
        return data[start + BASE]
    low, end = int(data[start + FIRST_OF + int(cell) - 1]), int(data[start + PIECES])
    if cell < data[start + KNOTS]:
        end = int(data[start + FIRST_OF + int(cell)])
    elif when > data[start + KNOWN]:
        data[start + HAS_STRAYED] = 1.0
    high, near = end, int(data[start + LAST_PIECE])
    if low < near < end - 2 and data[base + (near - 1) * width] <= when < data[base + (near + 2) * width]:
        low, high = near - 1, near + 2
    while high - low > 1:
        middle = (low + high) // 2
        is_begun = data[base + middle * width + BEGINNING] <= when
        low, high = middle if is_begun else low, high if is_begun else middle
    place = base + low * width
    if low + 1 < end:
        data[start + LAST_CELL], data[start + LAST_PIECE], data[start + LAST_PLACE] = cell, low, place
        data[start + LAST_FROM], data[start + LAST_TO] = data[place + BEGINNING], data[place + width + BEGINNING]
    return number_like(data[start + BASE], place)


@fused
def past(data: Array, start: int, place: Real, when: Real, state: Real, order: Real) -> Real:
    """A state's derivative of this order."""
    first, scale = int(place) + int(data[start + SLOT_OF + int(state)]), data[int(place) + SCALE]
    s, c = (when - data[int(place) + BEGINNING]) * scale, data[first : first + DEGREE + 1]
    if order != 0:
        return _derivative(c, s, scale, int(order))
    square = s * s  # Estrin's scheme, whose products do not wait for each other
    low, high = (c[3] * s + c[2]) * square + (c[1] * s + c[0]), (c[7] * s + c[6]) * square + (c[5] * s + c[4])
    return high * (square * square) + low


@outlined
def _derivative(c: Array, s: Real, scale: Real, order: int) -> Real:
    value = 0 * s
    for k in range(DEGREE, order - 1, -1):
        term = c[k]
        for j in range(order):
            term *= (k - j) * scale
        value = value * s + term
    return value


def drafted(data: Array, start: int, t: Real, state: Real) -> Real:
    if data[start + STEP] == 0:
        return 0 * t
    return _newest(data, start, t, state)


@outlined
def _newest(data: Array, start: int, t: Real, state: Real) -> Real:
    return past(data, start, data[start + BASE] + (data[start + PIECES] - 1) * data[start + WIDTH], t, state, 0.0)


def nearness(data: Array, start: int, lag: Real) -> Real:
    """From 1 for no lag to 0 for a long one, and smoothly, so that a method keeps its order."""
    if data[start + STEP] == 0:
        return 0 * lag
    share = NEAR * lag / data[start + STEP]
    return 1 / (1 + share * share)


KERNELS: dict[str, Callable[..., Real]] = {kernel.__name__: kernel for kernel in (piece, past, drafted, nearness)}
ARITIES = {"piece": 2, "past": 4, "drafted": 2, "nearness": 1}
