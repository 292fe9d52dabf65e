"""Order conditions, and the order and the digits to which a method's entries meet them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from odectl.arithmetic import log10

HIGHEST_CHECKED = 14  # there are 53 272 trees up to that order, and twice as many again with each one more


class Condition(NamedTuple):
    order: int
    key: str  # of the file, that is most to blame if it fails
    spelt: Callable[[], str]  # its left side; few are ever shown
    value: Any
    wanted: Any
    miss: Any  # relative

    def __str__(self) -> str:
        shown = 6 + max(0, -math.floor(log10(self.miss))) if self.miss else 6
        value, wanted = (format(x + 0 * self.value, f".{shown}g").removesuffix(".0") for x in (self.value, self.wanted))
        is_short = getattr(self.wanted, "denominator", math.inf) < 10**12
        return f"{self.spelt()} = {value}, where order {self.order} needs {self.wanted if is_short else wanted}"


class Order(NamedTuple):
    value: int
    failed: Condition | None  # the first; None if all hold that are checked
    weakest: Condition | None  # of those that count as holding

    @property
    def miss(self) -> Any:
        return self.weakest.miss if self.weakest else 0


def order_of(conditions: Iterable[Condition], slacks: Iterable[float]) -> Order:
    """The conditions come by rising order, and each holds if it misses by no more than its slack."""
    weakest: dict[int, Condition] = {}
    failed = None
    for condition, slack in zip(conditions, slacks, strict=False):
        if not condition.miss <= slack:
            failed = condition
            weakest.pop(condition.order, None)
            break
        if condition.miss >= weakest.get(condition.order, condition).miss:
            weakest[condition.order] = condition
    return Order(max(weakest, default=0), failed, max(weakest.values(), key=lambda each: each.miss, default=None))
