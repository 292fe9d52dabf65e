"""NumPy's array expressions as vector code. An expression is lazy until it is stored or reduced, so it is one loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from odectl.backend.ir import Builder, Operand, Value, kind_of, widest

CHUNK = 8  # elements to a vector; LLVM splits it to fit the registers
UNROLLED = 4  # loops of no more vectors than this are written out
Index = tuple[Operand, ...]


@dataclass(frozen=True)
class Lazy:
    """`at(index, width)` gives `width` neighbours along the last axis."""

    shape: tuple[Operand, ...]
    kind: str
    at: Callable[[Index, int], Operand]


@dataclass(frozen=True)
class View:
    """Elements in memory; with no axes, a scalar variable."""

    code: Builder
    pointer: str
    shape: tuple[Operand, ...]
    strides: tuple[int, ...]
    kind: str
    offset: Operand = 0
    known: Any = None  # the flat contents, if they are constant

    def _position(self, index: Index) -> Operand:
        position = self.offset
        for i, stride in zip(index, self.strides, strict=True):
            position = self.code.add(position, self.code.mul(i, stride))
        return position

    def address(self, index: Index | None = None) -> str:
        return self.code.address(self.pointer, self.offset if index is None else self._position(index))

    def _neighbours(self, index: Index, width: int) -> list[Index]:
        return [(*index[:-1], self.code.add(index[-1], i)) for i in range(width)]

    def at(self, index: Index = (), width: int = 1) -> Operand:
        if width > 1 and self.strides[-1] != 1:
            return self.code.pack([self.at(each) for each in self._neighbours(index, width)], self.kind)
        position = self._position(index)
        if self.known is not None and width == 1 and isinstance(position, int):
            return self.known[position].item()
        return self.code.load(self.code.address(self.pointer, position), self.kind, width)

    def put(self, x: Operand, index: Index = (), width: int = 1) -> None:
        assert self.known is None, "the array is constant"
        if width > 1 and self.strides[-1] != 1:
            for i, each in enumerate(self._neighbours(index, width)):
                self.put(self.code.lane(x, i), each)
        else:
            self.code.store(self.address(index), x, self.kind, width)

    def __getitem__(self, key: Any) -> View:
        shape: list[Operand] = []
        strides: list[int] = []
        offset, axis = self.offset, 0
        for item in key if isinstance(key, tuple) else (key,):
            if item is None:
                shape.append(1)
                strides.append(0)
                continue
            size, stride, first = self.shape[axis], self.strides[axis], item
            if isinstance(item, slice):
                first = self._from_end(0 if item.start is None else item.start, size)
                stop = size if item.stop is None else self._from_end(item.stop, size)
                shape.append(self.code.add(stop, self.code.negate(first)))
                strides.append(stride)
            offset = self.code.add(offset, self.code.mul(self._from_end(first, size), stride))
            axis += 1
        return replace(
            self, shape=(*shape, *self.shape[axis:]), strides=(*strides, *self.strides[axis:]), offset=offset
        )

    def _from_end(self, i: Operand, size: Operand) -> Operand:
        return self.code.add(size, i) if isinstance(i, int) and i < 0 else i


def contiguous(
    code: Builder, pointer: str, shape: Sequence[int], kind: str, offset: int = 0, known: Any = None
) -> View:
    strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    return View(code, pointer, tuple(shape), strides, kind, offset, known)


def is_array(x: Any) -> bool:
    return isinstance(x, View | Lazy)


def broadcast(x: Any, index: Index, width: int) -> Operand:
    if not is_array(x):
        return x
    own = tuple(0 if size == 1 else i for size, i in zip(x.shape, index[len(index) - len(x.shape) :], strict=True))
    return x.at(own, 1 if x.shape[-1] == 1 else width)


def elementwise(function: Callable[..., Operand], *operands: Any, kind: str | None = None) -> Any:
    shapes = [x.shape for x in operands if is_array(x)]
    if not shapes:
        return function(*operands)
    shape = []
    for axis in range(-max(map(len, shapes)), 0):
        sizes = [each[axis] for each in shapes if len(each) >= -axis and each[axis] != 1] or [1]
        assert len({size for size in sizes if isinstance(size, int)}) <= 1, f"shapes {shapes} do not match"
        shape.append(sizes[0])
    kind = kind or widest(*(x.kind if is_array(x) else kind_of(x) for x in operands))
    return Lazy(tuple(shape), kind, lambda index, width: function(*(broadcast(x, index, width) for x in operands)))


def count_to(code: Builder, stop: Operand, step: int = 1, unrolled: int = UNROLLED) -> Iterator[Operand]:
    if isinstance(stop, int) and stop <= unrolled * step:
        yield from range(0, stop, step)
    else:
        with code.loop(0, stop, step) as (i, _, _):
            yield i


def chunks(code: Builder, size: Operand) -> Iterator[tuple[Operand, int]]:
    if isinstance(size, Value):
        yield from ((i, 1) for i in count_to(code, size))
        return
    yield from ((i, CHUNK) for i in count_to(code, size - size % CHUNK, CHUNK))
    if size % CHUNK:
        yield size - size % CHUNK, size % CHUNK


def assign(target: View, source: Any, index: Index = ()) -> None:
    if not target.shape:
        target.put(source)
    elif len(index) < len(target.shape) - 1:
        for i in count_to(target.code, target.shape[len(index)]):
            assign(target, source, (*index, i))
    else:
        for start, width in chunks(target.code, target.shape[-1]):
            target.put(broadcast(source, (*index, start), width), (*index, start), width)


def _accumulate(
    code: Builder, count: Operand, width: int, more: Callable[[Operand, Any], Operand], unrolled: int
) -> Operand:
    """Folds `more(i, so_far)` over i, starting from None, or in a loop from zero."""
    if isinstance(count, int) and count <= unrolled:
        so_far = None
        for j in range(count):
            so_far = more(j, so_far)
        return 0.0 if so_far is None else so_far
    cell = contiguous(code, code.allocate(width), [width], "real")
    cell.put(0.0, (0,), width)
    with code.loop(0, count) as (i, _, _):
        cell.put(more(i, cell.at((0,), width)), (0,), width)
    return cell.at((0,), width)


def reduce(code: Builder, combine: Callable[[Operand, Operand], Operand], x: View | Lazy) -> Any:
    """Along the first axis. Zero must be neutral for `combine`."""

    def fold(count: Operand, width: int, item: Callable[[Operand], Operand]) -> Operand:
        more = lambda i, so_far: item(i) if so_far is None else combine(so_far, item(i))  # noqa: E731
        return _accumulate(code, count, width, more, UNROLLED)

    size = x.shape[0]
    if len(x.shape) > 1:
        return Lazy(x.shape[1:], "real", lambda index, width: fold(size, width, lambda i: x.at((i, *index), width)))
    if isinstance(size, Value):
        return fold(size, 1, lambda i: x.at((i,), 1))
    whole, rest = divmod(size, CHUNK)
    parts = [fold(whole, CHUNK, lambda i: x.at((code.mul(i, CHUNK),), CHUNK))] if whole else []
    parts += [x.at((size - rest,), rest)] if rest else []
    folded = [code.fold_lanes(combine, part) for part in parts] or [0.0]
    return combine(*folded) if len(folded) == 2 else folded[0]


def matmul(code: Builder, left: View | Lazy, right: View | Lazy) -> Any:
    """`left @ right`. Constant zeros in `left` are skipped."""
    if len(left.shape) == len(right.shape) == 1:
        return reduce(code, code.add, elementwise(code.mul, left, right))
    if len(right.shape) == 1:

        def row(i: Operand) -> Operand:
            return matmul(code, Lazy(left.shape[1:], "real", lambda index, width: left.at((i, *index), width)), right)

        return Lazy(
            left.shape[:1], "real", lambda at, width: code.pack([row(code.add(at[0], i)) for i in range(width)])
        )

    def at(index: Index, width: int) -> Operand:
        def more(j: Operand, so_far: Operand) -> Operand:
            weight = left.at((*index[:-1], j), 1)
            return so_far if weight == 0 else code.fma(weight, right.at((j, index[-1]), width), so_far)

        return _accumulate(code, left.shape[-1], width, more, unrolled=16)

    return Lazy((*left.shape[:-1], right.shape[-1]), "real", at)
