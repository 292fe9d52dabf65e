"""Arrays in memory, indexed and sliced as NumPy does it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from odectl.backend.compiler.ir import Builder, Kind, Operand, Refusal, Value, is_natural, kind_of, natural
from odectl.kernel import Array

Index = tuple[Operand, ...]
SHORT = 8  # elements that one load may take


@dataclass(eq=False, repr=False)
class Storage:
    """The memory under an array and all its views."""

    serial: int | None = None  # of a temporary; they are numbered as they are made
    borrowed: bool = False  # an argument of an outlined function, which may be anything but that one's temporaries
    constant: bool = False
    natural: bool = False  # it holds `Positions`
    rounds: bool = False  # it holds doubles, among reals of more digits

    def may_overlap(self, other: Storage) -> bool:
        return self is other or ((self.borrowed or other.borrowed) and self.serial is None and other.serial is None)


@dataclass(eq=False, repr=False)
class View:
    """Elements in memory; with no axes, a scalar variable. `at` and `put` take indices that are known to be right."""

    code: Builder
    storage: Storage
    pointer: str
    shape: tuple[Operand, ...]
    strides: tuple[Operand, ...]
    kind: Kind
    offset: Operand = 0
    known: Array | None = None  # the flat contents, if they are constant
    is_scattered: bool = False  # the short and only column of a matrix: one load of it would wait for each row's store
    exists: Operand = True  # else it stands for None

    def is_same(self, other: View) -> bool:
        mine, theirs = ((view.storage, view.shape, view.strides, view.offset) for view in (self, other))
        return mine == theirs

    def fixed_shape(self) -> tuple[int, ...]:
        return fixed(self.shape)

    def _moved(self, position: Operand, steps: Operand, stride: Operand) -> Operand:
        distance = steps if stride == 1 or steps == 0 else self.code.mul(steps, stride)
        return position if distance == 0 else distance if position == 0 else self.code.add(position, distance)

    def _position(self, index: Index) -> Operand:
        position = self.offset
        for i, stride in zip(index, self.strides, strict=True):
            position = self._moved(position, i, stride)
        return position

    def address(self, index: Index | None = None) -> str:
        return self.code.address(self.pointer, self.offset if index is None else self._position(index))

    def _neighbours(self, index: Index, width: int) -> list[Index]:
        return [(*index[:-1], self.code.add(index[-1], i)) for i in range(width)]

    def known_at(self, index: Index) -> object:
        """The element, if it is known at compile time."""
        if self.known is None or any(isinstance(x, Value) for x in (self.offset, *index, *self.strides)):
            return None
        return self.known.item(*fixed([self._position(index)]))

    def at(self, index: Index = (), width: int = 1) -> Operand:
        """`width` neighbours along the last axis."""
        if width > 1 and (self.strides[-1] != 1 or self.is_scattered):
            return self.code.pack([self.at(each) for each in self._neighbours(index, width)], self.kind)
        if width == 1 and isinstance(known := self.known_at(index), int | float):
            return known
        read = self.code.peek if index else self.code.load  # an expression of arrays is stored before they change
        value = read(self.address(index), self.kind, width)
        return natural(value) if self.storage.natural else value

    def put(self, x: Operand, index: Index = (), width: int = 1) -> None:
        if self.storage.constant:
            raise Refusal("this array is constant")
        if width > 1 and self.strides[-1] != 1:
            for i, each in enumerate(self._neighbours(index, width)):
                self.put(self.code.lane(x, i), each)
            return
        if self.storage.natural and not is_natural(x):
            self.code.check(lambda: self.code.compare(">=", x, 0), "a position is negative")
        self.code.store(self.address(index), self.code.as_float(x) if self.storage.rounds else x, self.kind, width)

    def __getitem__(self, key: object) -> View:
        shape: list[Operand] = []
        strides: list[Operand] = []
        offset, axis = self.offset, 0
        for item in key if isinstance(key, tuple) else (key,):
            if item is None:
                shape.append(1)
                strides.append(0)
                continue
            if axis == len(self.shape):
                raise Refusal(f"too many indices for an array of {axis} axes")
            size, stride = self.shape[axis], self.strides[axis]
            if isinstance(item, slice):
                first, length, step = self._range(item, size)
                shape.append(length)
                strides.append(stride if step == 1 else self.code.mul(stride, step))
            else:
                first = self._element(_whole(item), size)
            offset = self._moved(offset, first, stride)
            axis += 1
        is_only_column = self.shape[1:] == (1,) and axis == 2 and len(shape) == 1
        is_scattered = is_only_column and isinstance(shape[0], int) and shape[0] <= SHORT
        axes = (*shape, *self.shape[axis:]), (*strides, *self.strides[axis:])
        return View(self.code, self.storage, self.pointer, *axes, self.kind, offset, self.known, is_scattered)

    def _from_end(self, i: Operand, size: Operand) -> Operand:
        if is_natural(i):
            return i
        wrapped = self.code.add(i, size)
        return self.code.select(self.code.compare("<", i, 0), wrapped, i) if isinstance(i, Value) else wrapped

    def _element(self, i: Operand, size: Operand) -> Operand:
        code, position = self.code, self._from_end(i, size)
        if isinstance(position, Value) or isinstance(size, Value):
            inside = lambda: code.binary("&", code.compare(">=", position, 0), code.compare("<", position, size))  # noqa: E731
            code.check(inside, "the index is out of bounds")
        elif not 0 <= position < size:
            raise Refusal(f"the index {i} is out of bounds for an axis of {size}")
        return position

    def _range(self, item: slice, size: Operand) -> tuple[Operand, Operand, int]:
        """A slice's first index, length and step."""
        code = self.code
        bounds = [x if x is None else _whole(x) for x in (item.start, item.stop, item.step)]
        if isinstance(size, int) and not any(isinstance(x, Value) for x in bounds):
            chosen = range(size)[item]
            return chosen.start, len(chosen), chosen.step
        if item.step is not None:
            raise Refusal("a slice with a step needs bounds that are known at compile time")

        def clamped(i: Operand, low: Operand) -> Operand:
            i = self._from_end(i, size)
            i = code.select(code.compare("<", i, low), low, i)
            return code.select(code.compare(">", i, size), size, i)

        first = clamped(item.start, 0) if item.start not in (None, 0) else 0
        if isinstance(size, int) and isinstance(item.start, int):
            first = range(size)[item.start :].start
        return first, natural(code.binary("-", size if item.stop is None else clamped(item.stop, first), first)), 1


def _whole(x: object) -> Operand:
    if not isinstance(x, Value | int) or kind_of(x) != "int":
        raise Refusal("an index must be one whole number")
    return x


def fixed(shape: Sequence[Operand]) -> tuple[int, ...]:
    sizes = tuple(size for size in shape if isinstance(size, int))
    if len(sizes) < len(shape):
        raise Refusal("an array whose length is known only at run time cannot be kept or copied")
    return sizes


def contiguous(
    code: Builder, storage: Storage, pointer: str, shape: Sequence[Operand], kind: Kind, offset: Operand = 0
) -> View:
    strides: list[Operand] = [1] if shape else []
    for size in shape[:0:-1]:
        strides.insert(0, size if strides[0] == 1 else code.mul(size, strides[0]))
    return View(code, storage, pointer, tuple(shape), tuple(strides), kind, offset)
