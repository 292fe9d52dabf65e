"""The room that a job's past needs, and that past as a result keeps it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.expr import past
from odectl.expr.graph import PAST, Node, ordered
from odectl.kernel import INF, Array

# Numbers in all pieces, before any is dropped; in doubles, and at many digits, where each is an object
KEPT, KEPT_IN_DIGITS = 2**17, 2**11
SPARE = 2  # times the longest lag so far is kept, since a lag may grow
FEWEST_KEPT = 32  # pieces
KNOT_FIELDS = {"times": past.TIME_OF, "orders": past.ORDER_OF, "first_pieces": past.FIRST_OF}


class Layout(NamedTuple):
    start: int
    states: int
    read: Array  # the states whose past is
    is_double: bool

    @staticmethod
    def of(roots: Sequence[Node], states: int, arithmetic: Arithmetic) -> Layout | None:
        nodes = [node for node in ordered(root for root in roots if root.depends & PAST) if node.op == "past"]
        if not nodes:
            return None
        read = np.unique(np.concatenate([node.args[2].rationals.numerators for node in nodes]))
        return Layout(nodes[0].value[0], states, read, arithmetic.is_double)

    @property
    def base(self) -> int:
        return self.start + past.SLOT_OF + self.states

    @property
    def width(self) -> int:
        return past.COEFFICIENTS + len(self.read) * (past.DEGREE + 1)

    @property
    def least_kept(self) -> int:
        return max(FEWEST_KEPT, (KEPT if self.is_double else KEPT_IN_DIGITS) // self.width)

    def size(self, pieces: int) -> int:
        """Of the tables' array."""
        return self.base + pieces * self.width

    def save(self, data: Array, t: Any, arithmetic: Arithmetic) -> dict[str, Any]:
        """What a lag may yet reach. A piece is its start, its scale, and each state's powers."""
        own = data[self.start :]
        pieces = data[self.base : self.size(int(own[past.PIECES]))].reshape(-1, self.width)
        old = max(0, int((pieces[2:-1, past.BEGINNING] <= t - SPARE * own[past.LONGEST]).sum()))
        knots = {name: own[first : first + int(own[past.KNOTS])].copy() for name, first in KNOT_FIELDS.items()}
        knots["first_pieces"] = np.maximum(knots["first_pieces"] - old, 1)
        found = {**knots, "pieces": np.concatenate([pieces[:1], pieces[1 + old :]]).ravel()}
        return {name: arithmetic.export_all(x) for name, x in found.items()} | {"longest": float(own[past.LONGEST])}

    def restore(self, data: Array, saved: Mapping[str, Any], arithmetic: Arithmetic) -> None:
        own, count = data[self.start :], len(saved["pieces"]) // self.width
        own[past.TIME_OF : past.ORDER_OF] = INF
        for name, first in KNOT_FIELDS.items():
            own[first : first + len(saved[name])] = arithmetic.array(saved[name])
        data[self.base : self.size(count)] = arithmetic.array([np.nan if x is None else x for x in saved["pieces"]])
        fields = [past.BASE, past.WIDTH, past.PIECES, past.KNOTS, past.LONGEST, past.TRIM_AT]
        own[fields] = arithmetic.array(
            [self.base, self.width, count, len(saved["times"]), saved["longest"], max(2 * count, self.least_kept)]
        )
        slots = past.COEFFICIENTS + np.arange(len(self.read)) * (past.DEGREE + 1)
        own[past.SLOT_OF + self.read] = arithmetic.array(slots.tolist())
