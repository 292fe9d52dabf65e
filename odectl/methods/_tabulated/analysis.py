"""Holds a method's file against the order conditions: what it is, what it claims, and what looks like a slip."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import gmpy2
import numpy as np

from odectl.arithmetic import log10
from odectl.methods._tabulated import slips
from odectl.methods._tabulated.ball import Ball
from odectl.methods._tabulated.conditions import HIGHEST_CHECKED, Order, order_of
from odectl.methods._tabulated.family import Entries, Findings, Tabulated
from odectl.methods._tabulated.reading import TABLEAU, MethodFile

SLACK = 1e-8  # a condition that is met so well holds: published entries come from searches, or are near fractions
LOOSEST = 1e-2  # however coarse the entries, a condition that misses by more fails
WITHIN_SLACK = 1e-14  # a rounding of the entries that need not be followed through the conditions
AMPLIFIED = 30  # at most, the rounding of the entries in a test of stability or symplecticity
SPARE_DIGITS = 40  # of the analysis, beyond the longest decimal; a miss in the last half of them is its own rounding
NO_LOSS = 13  # digits: entries that are good to so many cost a run in doubles nothing to speak of


class Analysis:
    def __init__(self, file: MethodFile, kind: type[Tabulated]) -> None:
        self.file, self.kind, self.name = file, kind, file.name
        entries = file.entries  # first, since it finds what is no expression
        self.rounding = max(values.max() for key, values in file.roundings.items() if key != "c")
        decimals = max(file.longest_decimal, SPARE_DIGITS) + SPARE_DIGITS
        self._check_nodes()
        with gmpy2.context(precision=math.ceil(decimals * math.log2(10))):
            self.entries = {key: np.frompyfunc(gmpy2.mpfr, 1, 1)(values) for key, values in entries.items()}
            self.order, self.embedded = self._order("order", "b"), self._embedded()
            self.qualities = kind.qualities(self.entries, max(SLACK, AMPLIFIED * self.rounding))
        self.weakest = max(filter(None, (self.order, self.embedded)), key=lambda order: order.miss).weakest
        digits = -log10(self.weakest.miss) if self.weakest else math.inf
        self.digits = None if digits > decimals - SPARE_DIGITS / 2 else int(digits)

    def findings(self) -> Findings:
        failed = self.order.failed or f"none up to order {HIGHEST_CHECKED}, which is as far as they are checked"
        orders = {"order": self.order.value, "embedded_order": self.embedded and self.embedded.value}
        found = Findings(orders | self.qualities | {"failed_condition": str(failed)}, list(self._warnings()))
        return self.kind.completed(found, self.name, self.file.entries)

    def _check_nodes(self) -> None:
        """They follow from A. If they are given, they are a check of its rows."""
        entries, roundings = self.file.entries, self.file.roundings
        for i, node in enumerate(entries.get("c", ())):
            total = sum(entries["A"][i])
            if abs(total - node) > SLACK + roundings["A"][i].sum() + roundings["c"][i]:
                sums = f"row {i + 1} of A adds up to {float(total):.12g}, and c has {float(node):.12g}. Mend one."
                raise self.file.given["A"].content[i].error(sums)

    def _slacks(self, weights: str) -> Iterator[float]:
        """For each condition."""
        if self.rounding < WITHIN_SLACK:
            return repeat(SLACK)
        ball: Any = np.frompyfunc(Ball, 2, 1)
        balls: Entries = {key: ball(values, self.file.roundings[key]) for key, values in self.file.entries.items()}
        return (min(SLACK + condition.miss.radius, LOOSEST) for condition in self.kind.conditions(balls, weights))

    def _order(self, claim: str, weights: str) -> Order:
        order = order_of(self.kind.conditions(self.entries, weights), self._slacks(weights))
        given, what = self.file.given, claim.replace("_", " ")
        if order.value < 1 and order.failed:
            raise given[order.failed.key].error(f"{self.name} has no {what}, so an entry is mistyped: {order.failed}.")
        if claim in given and (claimed := given[claim].text(claim)) != str(order.value):
            message = f"{self.name} has {what} {order.value}, not {claimed}"
            if not claimed.isdecimal() or float(claimed) < order.value:
                raise given[claim].error(f"{message}.")
            if order.failed:  # else the claim is beyond what is checked
                slip = self._slip(order) if weights == "b" else ""
                raise given[claim].error(f"{message}: {order.failed}.{slip}")
        return order

    def _embedded(self) -> Order | None:
        given = self.file.given
        if "bhat" not in given:
            if "embedded_order" in given:
                raise given["embedded_order"].error("`bhat` is missing: without it there is no embedded order.")
            return None
        if max(abs(self.entries["bhat"] - self.entries["b"])) <= max(SLACK, self.rounding):
            raise given["bhat"].error("bhat equals b, so it estimates no error. Leave it out, or mend it.")
        return self._order("embedded_order", "bhat")

    def _slip(self, order: Order) -> str:
        if self.file.kind != TABLEAU:
            return ""
        a, b = (self.entries[key].astype(float) for key in TABLEAU)
        slip = slips.found(a, b, order.value, max(SLACK, AMPLIFIED * self.rounding))
        return f" {slip}" if slip else ""

    def _is_simplest(self) -> bool:
        """One stage, one step, or one drift and one kick: only those are commonly of order 1."""
        entries: dict[str, Any] = self.entries
        return len(entries["alpha"]) == 2 if "alpha" in entries else len(entries[self.file.kind[0]]) == 1

    def _warnings(self) -> Iterator[str]:
        name, order = self.name, self.order
        if "order" not in self.file.given:
            gap = self.embedded and self.embedded.value - order.value
            is_odd_pair = gap is not None and (gap == 0 or gap > 1)  # bhat has a lower order, or one more
            beside = f", and its bhat {order.value + gap}" if gap is not None else ""
            if (slip := self._slip(order)) or is_odd_pair or order.value == 1 and not self._is_simplest():
                yield (
                    f"{name} has order {order.value} only{beside}: {order.failed}.{slip} "
                    f"If that order is meant, write `order: {order.value}` in its file."
                )
        if self.digits is not None and self.digits < NO_LOSS:
            yield (
                f"The entries of {name} are good to {self.digits} digits only, and so at best is a run: "
                f"{self.weakest}. Mend one that is mistyped, or write them as fractions or with more digits."
            )
