"""What a tape can do, and how its batches are written."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from odectl.expr import past
from odectl.expr.functions import COSTLY, PARTIALS, PIECEWISE_CONSTANT
from odectl.expr.fusing import FUSED

SUM = "sum"  # of any number of terms, each with a sign
HALF_POWERS = [Fraction(n, 2) for n in range(-15, 16, 2)]  # which are a root and products
OPERATIONS: list[Any] = [
    SUM,
    "mul",
    "div",
    "neg",
    "fabs",
    *FUSED,
    "select",
    *PIECEWISE_CONSTANT,
    *PARTIALS,
    "past",
    *HALF_POWERS,
]
UNUSUAL = (*COSTLY, *past.KERNELS)
NUMBERS = {operation: i for i, operation in enumerate(OPERATIONS)}
# The columns of a batch: so many instructions of one operation, whose results lie side by side
OPERATION, COUNT, FIRST_RESULT, FIRST_READ, ARITY, KNOTS = range(6)
WIDTH = KNOTS + 2
