"""A Taylor jet with its Cauchy products in vector lanes.

Products of one kind (the pairs of an N-body problem) fill vectors together, and their tails are vectors too.
The odd ones share what is left. A small jet is written out order by order; a larger one loops over the orders.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, permutations
from typing import Any

from odectl.backend import nodes
from odectl.backend.compiler.arrays import fill
from odectl.backend.compiler.ir import Operand, Value, natural
from odectl.backend.compiler.unit import Unit
from odectl.backend.compiler.views import View
from odectl.backend.routine import Routine
from odectl.expr.graph import Node, ordered
from odectl.expr.recurrences import Recurrences

WIDTH = 4
ACCUMULATORS = 8  # sums to a loop: what the registers hold
LARGEST_UNROLLED = 2000  # operations
Lanes = tuple[int, ...]
Halves = Sequence[Operand | None]  # of a Cauchy sum; None is empty


def _kinds(rules: Recurrences) -> list[list[int]]:
    """The products, sorted by the parts their factors play: what they are, and what is first made of them."""
    first_use: dict[Node, tuple[Node, int]] = {}
    for node in ordered(rules.roots):
        for position, arg in enumerate(node.args):
            first_use.setdefault(arg, (node, position))

    def role(series: int) -> tuple[Any, ...]:
        node, weighted = rules.series[series]
        path: list[Any] = [weighted, node.op]
        for _ in range(3):
            if node not in first_use or node.op in ("pow", "sqrt"):
                break
            node, position = first_use[node]
            path.append((node.op, position if node.op != "mul" else 0))
        return tuple(path)

    kinds = defaultdict(list)
    for i, (left, right) in enumerate(rules.products):
        kinds[frozenset((role(left), role(right))), left == right].append(i)
    return list(kinds.values())


class PackedJet:
    def __init__(self, unit: Unit, rules: Recurrences, first: Routine, tail: Routine, capacity: int) -> None:
        self.unit, self.code, self.rules = unit, unit.code, rules
        self.first, self.tail, self.capacity = first, tail, capacity

    def _plan(self, width: int) -> None:
        """Groups the products into vectors. `self.factors[group]` are the series in the lanes of its two factors."""
        self.groups: list[Lanes] = []
        odd: list[int] = []
        for kind in _kinds(self.rules):
            if len(kind) > WIDTH and width > 1:
                self.groups += [_padded(kind[i : i + width], width) for i in range(0, len(kind), width)]
            else:
                odd += kind
        self.alike = set(self.groups)
        odd.sort(key=lambda i: self.rules.products[i][0] == self.rules.products[i][1])
        self.groups += [_padded(odd[i : i + width], width) for i in range(0, len(odd), width)]
        self.factors = {
            group: list(zip(*(self.rules.products[i] for i in group), strict=True)) for group in self.groups
        }
        self.groups.sort(key=lambda group: max(max(lanes[0] for lanes in self.factors[group]), 0))
        self.packs = list(dict.fromkeys(lanes for group in self.groups for lanes in self.factors[group]))

    def emit(self, t: Any, constants: View, time_unit: Any, order: Value, c: View, extra: View | None) -> None:
        code, rules, capacity = self.code, self.rules, self.capacity
        self.members = c.fixed_shape()[2] if len(c.shape) == 3 else 1  # lanes that a sweep has taken
        self._plan(WIDTH if self.members == 1 else 1)
        self.time_unit = time_unit.at((0,), self.members) if isinstance(time_unit, View) else time_unit
        self.c, self.extra = c, extra
        roots, bases = self.first.operands(self.unit, [t, c[0], constants])
        self.bases: dict[Any, Operand] = dict(zip(rules.bases, bases, strict=True))
        newest = self._keep(0, roots)
        size = (len(self.groups) * capacity / 2 + len(self.tail)) * capacity
        if size <= LARGEST_UNROLLED and self.members == 1:
            self._unrolled(order, newest)
            return
        # One table, so that a loop over the terms moves two pointers and no more.
        starts = [0, *accumulate(-(-self._width(lanes) // WIDTH) * WIDTH for lanes in self.packs)]
        table = self.unit.temporary((capacity + 1, starts[-1]), "real")
        self.history = {lanes: table[:, start:] for lanes, start in zip(self.packs, starts, strict=False)}
        fill(table[0], 0.0)
        with code.loop(1, order) as counter:
            k = natural(counter)
            counters = [
                code.cast(k, "real"),
                code.binary("/", 1.0, k),
                code.select(code.compare("==", k, 1), self.time_unit, 0.0),
            ]
            newest = [nodes.element(c[k], i) for i in range(rules.n)]
            tail = _Tail(self, counters, newest, self._looped_sums(k))
            for lanes in self.packs:
                self.history[lanes].put(tail.series(lanes), (k, 0), self._width(lanes))
            self._keep(k, [tail.scalar(node) for node in rules.root_tails])

    def _width(self, lanes: Lanes) -> int:
        return len(lanes) * self.members

    def _keep(self, k: Operand, roots: Sequence[Operand]) -> list[Operand]:
        """Coefficient k of the rates gives coefficient k + 1 of the states."""
        code, n = self.code, self.rules.n
        factor = code.mul(self.time_unit, 1 / (k + 1) if isinstance(k, int) else code.binary("/", 1.0, code.add(k, 1)))
        newest = [code.mul(root, factor) for root in roots[:n]]
        nodes.store(self.c[code.add(k, 1)], newest)
        if self.extra is not None:
            nodes.store(self.extra[k], roots[n:])
        return newest

    def _unrolled(self, order: Value, newest: list[Operand]) -> None:
        code, done = self.code, self.code.name()
        vectors: dict[Lanes, list[Operand]] = {lanes: [0.0] for lanes in self.packs}
        tails: list[Any] = [None]
        for k in range(1, self.capacity):
            more = code.name()
            code.branch(code.compare(">", order, k), more, done)
            code.label(more)
            sums: dict[Any, Operand] = {}
            for group in self.groups:
                # Packing and unpacking would lengthen the chain from one order to the next, so a mixed vector
                # leaves the terms with the newest coefficients to scalars.
                mixed = len(group) > 1 and group not in self.alike
                left, right = (vectors[lanes] for lanes in self.factors[group])
                if not mixed:
                    sums[group] = self._sum(self._halves(left, right, k, 1))
                    continue
                halves = self._halves(left, right, k, 2) if k > 3 else (None, None)
                for lane, i in enumerate(dict.fromkeys(group)):
                    sums[i] = self._with_ends(tails, k, i, [x if x is None else code.lane(x, lane) for x in halves])
            tails.append(_Tail(self, [float(k), 1 / k, self.time_unit if k == 1 else 0.0], newest, sums))
            for lanes in self.packs:
                vectors[lanes].append(tails[k].series(lanes))
            newest = self._keep(k, [tails[k].scalar(node) for node in self.rules.root_tails])
        code.label(done)

    def _halves(self, left: Sequence[Operand], right: Sequence[Operand], k: int, edge: int) -> Halves:
        """Of the terms edge..k-edge, in the order that jet.py lays down."""
        code = self.code
        lower = upper = code.mul(code.mul(0.5, left[k // 2]), right[k // 2]) if k % 2 == 0 else None
        for j in range((k - 1) // 2, edge - 1, -1):
            lower = code.fma(left[j], right[k - j], lower)
            upper = lower if left is right else code.fma(left[k - j], right[j], upper)
        return lower, upper

    def _sum(self, halves: Halves) -> Operand:
        lower, upper = halves
        return 0.0 if lower is None or upper is None else self.code.add(lower, upper)

    def _with_ends(self, tails: Sequence[Any], k: int, product: int, halves: Halves) -> Operand:
        if k == 1:
            return 0.0
        code, (lower, upper) = self.code, halves
        left, right = (self.rules.series_tails[series] for series in self.rules.products[product])
        (a, b), (last_a, last_b) = ((tails[j].scalar(left), tails[j].scalar(right)) for j in (1, k - 1))
        if k == 2:
            return self._sum(self._halves([0.0, a], [0.0, b], k, 1))
        lower = code.fma(a, last_b, lower)
        return code.add(lower, lower if left is right else code.fma(last_a, b, upper))

    def _looped_sums(self, k: Value) -> dict[Any, Operand]:
        code, sums = self.code, dict[Any, Operand]()
        middle = code.binary(">>", k, 1)
        share = code.mul(code.cast(code.binary("&", code.add(k, 1), 1), "real"), 0.5)  # none if k is odd
        per_loop = ACCUMULATORS * WIDTH // max(WIDTH, self.members)

        def at(lanes: Lanes, j: Operand) -> Operand:
            return self.history[lanes].at((j, 0), self._width(lanes))

        for start in range(0, len(self.groups), per_loop):
            batch = self.groups[start : start + per_loop]
            # Each half by its two factors, so a square has only one.
            halves = [pair for group in batch for pair in permutations(self.factors[group])]
            cells = {pair: self.unit.temporary((self._width(pair[0]),), "real") for pair in dict.fromkeys(halves)}
            for left, right in (self.factors[group] for group in batch):
                first = code.mul(code.mul(share, at(left, middle)), at(right, middle))
                for pair in (left, right), (right, left):
                    cells[pair].put(first, (0,), self._width(left))
            with code.loop(code.binary(">>", code.add(k, -1), 1), 0, -1) as j:
                mirror = code.binary("-", k, j)
                for (older, newer), cell in cells.items():
                    width = self._width(older)
                    cell.put(code.fma(at(older, j), at(newer, mirror), cell.at((0,), width)), (0,), width)
            for group in batch:
                sums[group] = self._sum(
                    [cells[x].at((0,), self._width(group)) for x in permutations(self.factors[group])]
                )
        return sums


def _padded(items: Sequence[int], width: int) -> Lanes:
    size = width if len(items) > 2 or width == 1 else len(items)
    return (*items, *[items[-1]] * (size - len(items)))


class _Tail:
    """One order's tail. Like nodes that are asked for together become one vector operation."""

    def __init__(
        self, jet: PackedJet, counters: Sequence[Operand], newest: Sequence[Operand], sums: dict[Any, Operand]
    ):
        rules = jet.rules
        self.jet, self.code = jet, jet.code
        self.scalars = {
            **jet.bases,
            **dict(
                zip(
                    [*rules.counters, *(rules.graph.input("newest", i) for i in range(rules.n))],
                    [*counters, *newest],
                    strict=True,
                )
            ),
        }
        self.vectors: dict[tuple[Node, ...], Operand] = {}
        self.lanes: dict[Node, tuple[Operand, int]] = {}
        for key, total in sums.items():
            if isinstance(key, int) or len(key) == 1:
                self.scalars[rules.sums[key if isinstance(key, int) else key[0]]] = total
            else:
                self._note(tuple(rules.sums[i] for i in key), total)
        for lanes in jet.packs:
            if any(lanes in jet.factors[group] for group in jet.alike):
                self.vector(tuple(rules.series_tails[i] for i in lanes))
        tails = ordered(rules.root_tails)
        for group in jet.groups:  # a product that only the rates read is finished in its vector too
            if group in jet.alike:
                self._finish(tuple(rules.sums[i] for i in group), tails)

    def _finish(self, sums: tuple[Node, ...], tails: Sequence[Node]) -> None:
        users: dict[Node, Node] = {}
        for node in tails:
            for arg in node.args:
                users.setdefault(arg, node)
        for _ in range(2):  # the terms with coefficient 0 of either factor
            if all(node in users for node in sums):
                sums = tuple(users[node] for node in sums)
        self.vector(sums)

    def _note(self, group: tuple[Node, ...], vector: Operand) -> None:
        self.vectors[group] = vector
        for lane, node in enumerate(group):
            self.lanes.setdefault(node, (vector, lane))

    def series(self, lanes: Lanes) -> Operand:
        group = tuple(self.jet.rules.series_tails[i] for i in lanes)
        if group in self.vectors:
            return self.vectors[group]
        return self.code.pack([self.scalar(node) for node in group])

    def scalar(self, root: Node) -> Operand:
        for node in ordered([root], stop=lambda node: node in self.scalars or node in self.lanes):
            if node in self.lanes and node not in self.scalars:
                self.scalars[node] = self.code.lane(*self.lanes[node])
            elif node not in self.scalars:
                self.scalars[node] = self._apply(node, [self.scalars[arg] for arg in node.args])
        return self.scalars[root]

    def _apply(self, node: Node, args: Sequence[Operand]) -> Operand:
        return nodes.operation(self.jet.unit, self.jet.tail.tables.data, node, args)

    def vector(self, group: tuple[Node, ...], depth: int = 0) -> Operand:
        if group not in self.vectors:
            first = group[0]
            fresh = all(node.op == first.op and node not in self.scalars and node not in self.lanes for node in group)
            leaves = all(arg.op == "input" and arg.value[0] == "newest" for node in group for arg in node.args)
            if len(set(group)) == 1:
                self.vectors[group] = self.code.cast(self.scalar(first), "real", len(group))
            elif fresh and not leaves and depth < 12:
                args = [self.vector(column, depth + 1) for column in zip(*(node.args for node in group), strict=True)]
                self._note(group, self._apply(first, args))
            else:
                self.vectors[group] = self.code.pack([self.scalar(node) for node in group])
        return self.vectors[group]
