"""Holds a method's file against the order conditions: what it is, what it claims, and what looks like a slip."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import gmpy2
import numpy as np

from odectl.arithmetic import log10
from odectl.integrate.policies import Adaptive, Fixed
from odectl.methods._tabulated import slips
from odectl.methods._tabulated.conditions import HIGHEST_CHECKED, Order, order_of
from odectl.methods._tabulated.family import Tabulated
from odectl.methods._tabulated.reading import TABLEAU, MethodFile

SLACK = 1e-10  # a condition holds if it is met so well, relatively: what is left of entries rounded to doubles
FEWEST_ROUNDED = 6  # digits: a shorter decimal is meant as it stands
AMPLIFIED = 300  # at most, the rounding of the entries in a condition
SPARE_DIGITS = 40  # of the analysis, beyond the longest decimal; a miss in the last half of them is its own rounding
NO_LOSS = 13  # digits: entries that are good to so many cost a run in doubles nothing to speak of


class Analysis:
    def __init__(self, file: MethodFile, kind: type[Tabulated], name: str) -> None:
        self.file, self.kind, self.name = file, kind, name
        longest = max(file.decimals(), default=0)
        self.slack = max(SLACK, AMPLIFIED * 0.1**longest) if longest >= FEWEST_ROUNDED else SLACK
        decimals = max(longest, SPARE_DIGITS) + SPARE_DIGITS
        with gmpy2.context(precision=math.ceil(decimals * math.log2(10))):
            self.entries = {key: np.frompyfunc(gmpy2.mpfr, 1, 1)(values) for key, values in file.entries.items()}
            self._check_nodes()
            self.order = self._order("order", file.kind[1], self.entries)
            self.embedded = self._embedded() if "bhat" in self.entries or "embedded_order" in file.given else None
            self.qualities = kind.qualities(self.entries, self.slack)
        self.weakest = max(filter(None, (self.order, self.embedded)), key=lambda order: order.miss).weakest
        digits = -log10(self.weakest.miss) if self.weakest else math.inf
        self.digits = None if digits > decimals - SPARE_DIGITS / 2 else int(digits)

    def members(self) -> dict[str, Any]:
        """Of the method's class."""
        qualities, cautions = self.kind.cautions(self.name, self.file.entries)
        failed = self.order.failed or f"none up to order {HIGHEST_CHECKED}, which is as far as they are checked"
        orders = {"order": self.order.value, "embedded_order": self.embedded and self.embedded.value}
        return {
            "entries": self.file.entries,
            "order": str(self.order.value),
            "policies": (Adaptive.name, Fixed.name) if self.embedded else (Fixed.name,),
            "most_digits": self.digits,
            "computed": orders | self.qualities | qualities | {"failed_condition": str(failed)},
            "remarks": [*self._remarks(), *cautions],
        }

    def _check_nodes(self) -> None:
        """They follow from A. If they are given, they are a check of its rows."""
        for i, node in enumerate(self.entries.get("c", ())):
            if abs((total := sum(row := self.entries["A"][i])) - node) > self.slack * max(1, *abs(row)):
                raise (
                    self.file.given["A"]
                    .content[i]
                    .error(f"row {i + 1} of A adds up to {float(total):.12g}, and c has {float(node):.12g}. Mend one.")
                )

    def _order(self, claim: str, key: str, entries: dict[str, Any]) -> Order:
        order, given = order_of(self.kind.conditions(entries), self.slack), self.file.given
        if order.value < 1:
            blamed = next((each for each in self.file.kind if f"sum {each}_" in str(order.failed)), key)
            raise given[key if key == "bhat" else blamed].error(
                f"{self.name} has no {claim.replace('_', ' ')}, so an entry is mistyped: {self._failure(key, order)}."
            )
        if claim in given and (claimed := given[claim].text(claim)) != str(order.value):
            raise given[claim].error(
                f"{self.name} has {claim.replace('_', ' ')} {order.value}, not {claimed}: {self._failure(key, order)}."
                + self._slip(order) * (key != "bhat")
            )
        return order

    def _embedded(self) -> Order:
        if "bhat" not in self.entries:
            raise self.file.given["embedded_order"].error("`bhat` is missing: without it there is no embedded order.")
        if (self.entries["bhat"] == self.entries["b"]).all():
            raise self.file.given["bhat"].error("bhat equals b, so it estimates no error. Leave it out, or mend it.")
        return self._order("embedded_order", "bhat", self.entries | {"b": self.entries["bhat"]})

    @staticmethod
    def _failure(key: str, order: Order) -> str:
        text = str(order.failed or "no higher order is checked")
        return text.replace("sum b_i", "sum bhat_i") if key == "bhat" else text

    def _slip(self, order: Order) -> str:
        if self.file.kind != TABLEAU:
            return ""
        if not (found := slips.mended(self.entries["A"].astype(float), self.entries["b"].astype(float), order.value)):
            return ""
        return " With entry {1} of row {0} of A at {2:.10g} it would have order {3}.".format(*found)

    def _remarks(self) -> Iterator[str]:
        name, order = self.name, self.order
        if "order" not in self.file.given:
            is_flat = self.embedded and self.embedded.value == order.value  # pairs are made with two orders
            if (slip := self._slip(order)) or is_flat:
                yield (
                    f"{name} has order {order.value} only{', like its bhat' if is_flat else ''}: {order.failed}.{slip} "
                    f"If that order is meant, write `order: {order.value}` in its file."
                )
        if self.digits is not None and self.digits < NO_LOSS:
            yield (
                f"The entries of {name} are good to {self.digits} digits only, and so at best is a run: "
                f"{self.weakest}. Write them as fractions, or with more digits."
            )
