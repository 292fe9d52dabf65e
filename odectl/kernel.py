"""The vocabulary of kernels: Python that runs as it stands on any numbers, or compiles to machine code.

docs/architecture.md lists the subset of Python that compiles. The bodies below are what the words mean; the
compiler has an instruction sequence for each.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

import numpy as np

Real: TypeAlias = float  # a double; or with more digits a gmpy2.mpfr, which behaves as one
Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Function = TypeVar("Function", bound=Callable[..., Any])

INF = math.inf
NAN = math.nan
GOLDEN = 0.6180339887498949  # the fractions of its multiples spread evenly, and keep step with no grid
VECTOR = 8  # elements that machine code works on at once; LLVM splits that to fit the registers
IMPORTED = time.time()  # before any kernel was, so a file that is older still has their text


class Record:
    """An object that kernels work on.

    Class attributes annotated `Real`, `int` or `bool`, and writable arrays, can change while the kernel runs.
    Every other attribute is a constant that the code is specialised on.
    """


def patternless(count: int, seed: int = 0) -> Array:
    """Numbers between 0.5 and 1.5, no two alike, so that no sum or symmetry cancels them. For use outside kernels."""
    return 0.5 + (seed * 0.7548776662466927 + np.arange(1, count + 1) * GOLDEN) % 1


def fair_share(numbers: Array, share: float) -> Array:
    """Which of these whole numbers belong to so large a share of all. For use outside kernels."""
    return numbers * GOLDEN % 1 < share


def outlined(function: Function) -> Function:
    """Compile once and call, where the default is to inline."""
    function.outlined = True  # type: ignore[attr-defined]
    return function


def busy(function: Function) -> Function:
    """Outlined; and a run spends its time in it, so it is optimised even in universal code."""
    function.busy = True  # type: ignore[attr-defined]
    return outlined(function)


def fused(function: Function) -> Function:
    """In this function's own body, `a*b + c` and `c - a*b` and their like are rounded once, if the processor can."""
    function.fused = True  # type: ignore[attr-defined]
    return function


def unroll(*bounds: int) -> range:
    """`range`, written out at compile time."""
    return range(*bounds)


def constant(values: Any, dtype: Any = None) -> Array:
    """An array that is built into the code."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


class Positions(np.ndarray):
    """Whole numbers that are never negative, so that machine code may index by them as they are."""


def positions(values: Any) -> Array:
    array = np.array(values, dtype=np.int64, order="C")
    assert not (array < 0).any()
    return array.view(Positions)


# Other functions have libm's name
IN_MPFR = {"floor": "rint_floor", "ceil": "rint_ceil", "tgamma": "gamma", "lgamma": "lngamma"}


def in_numpy(name: str) -> str:
    return "arc" + name[1:] if name[0] == "a" else name


def _elementary(name: str) -> Callable[[Any], Any]:
    def function(x: Real | Array) -> Any:
        if isinstance(x, float | int) or (isinstance(x, np.ndarray) and x.dtype != object):
            return getattr(np, in_numpy(name))(x)
        import gmpy2

        return np.frompyfunc(getattr(gmpy2, IN_MPFR.get(name, name)), 1, 1)(x)

    function.__name__ = name
    return function


# Any other that has one name in libm, NumPy and gmpy2 may be added here.
ELEMENTARY = tuple(map(_elementary, ("sqrt", "floor", "ceil", "sin", "cos", "atan", "exp", "expm1", "log")))
sqrt, floor, ceil, sin, cos, atan, exp, expm1, log = ELEMENTARY


def number_like(x: Real, value: int) -> Real:
    """A whole number in the arithmetic of a finite x."""
    return x * 0 + value


def finite(x: Real | Array) -> Any:
    size: Any = abs(x)
    return size < INF


def where(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, np.ndarray) or isinstance(yes, np.ndarray) or isinstance(no, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


def maximum(a: Any, b: Any) -> Any:
    """The larger, element by element; `b` if either is NaN."""
    return where(a > b, a, b)


def minimum(a: Any, b: Any) -> Any:
    """The smaller, element by element; `b` if either is NaN."""
    return where(a < b, a, b)


def larger_or_nan(a: Any, b: Any) -> Any:
    """The larger, element by element; NaN if either is."""
    return where((a > b) | (a != a), a, b)


def peak(values: Array) -> Any:
    """The largest magnitude along the first axis, so a number for a vector; NaN if there is one."""
    if values.ndim > 1:
        return np.array([peak(column) for column in values.T])
    sizes = abs(values)
    return sizes.max(initial=0.0) if (sizes == sizes).all() else sizes.sum()


def total(values: Array) -> Real:
    """The sum along the first axis."""
    return values.sum(axis=0)


def combination(weights: Array, rows: Array) -> Array:
    """`weights @ rows` for constant weights. A row whose weight is zero is not read, and may hold anything."""
    used = weights != 0
    return weights[used] @ rows[used]


def dot(weights: Array, rows: Array) -> Array:
    """`weights @ rows`, of arrays that lie in memory. At many digits each sum is exact, and then rounded once."""
    if object not in (weights.dtype, rows.dtype):
        return weights @ rows
    (times, rounded_sum), factors = exact_products(), weights.tolist()
    return np.array([rounded_sum(map(times, factors, column)) for column in rows.T.tolist()], object)


def exact_products() -> tuple[Callable[[Real, Real], Real], Callable[[Iterable[Real]], Real]]:
    """For use outside kernels, at many digits: a product that is not rounded, and the sum of such."""
    import gmpy2

    zero = gmpy2.mpfr(0)  # so that a sum of zeros has no sign
    return gmpy2.context(precision=2 * gmpy2.get_context().precision).mul, lambda terms: gmpy2.fsum([zero, *terms])


def rough_power(x: Real, exponent: Real) -> Real:
    """x^exponent for x >= 0 and |exponent| <= 1/2, to a few percent: enough for a step size, and quick."""
    if x == 0 or not finite(x):
        return INF if (exponent < 0) == (x == 0) else 0.0
    if isinstance(x, float | int):
        return x ** float(exponent)
    import gmpy2

    scale, mantissa = gmpy2.frexp(abs(x))
    part, whole = math.modf(float(exponent) * (scale + math.log2(mantissa)))
    return gmpy2.mpfr(2.0**part) * gmpy2.mpfr(2) ** int(whole)
