"""What names hold where paths of control meet: after a branch, and at the head of a loop.

A number becomes a variable. An array is copied, which means what Python means only if it is new and nothing else
refers to it. Whatever else differs between the paths is `Unsure`, and reading it is refused.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from odectl.backend.compiler.arrays import element_kind, fill, shape_of
from odectl.backend.compiler.ir import Operand, Refusal, Value, is_natural, natural, widest
from odectl.backend.compiler.unit import Unit
from odectl.backend.compiler.views import Storage, View
from odectl.kernel import unroll

Names = dict[str, object]
NOT_ONE_THING = (
    "is chosen at run time, and only numbers and new arrays of one shape can be. "
    "Move what uses it into each branch; or, if an array is only read, take its .copy()"
)


class Unsure:
    def __init__(self, reason: str) -> None:
        self.reason = reason


class Path(NamedTuple):
    """Control has jumped to `label`, which is still to be written."""

    label: str
    names: Names


def views_in(x: object) -> Iterator[View]:
    if isinstance(x, View):
        yield x
    elif isinstance(x, tuple):
        for item in x:
            yield from views_in(item)


def _is_same(a: object, b: object) -> bool:
    if isinstance(a, View) and isinstance(b, View):
        return a.is_same(b)
    if isinstance(a, Value):
        return a == b
    return a is b or (isinstance(a, Operand | str) and type(a) is type(b) and repr(a) == repr(b))


class Flow:
    """For one call of a function."""

    def __init__(self, unit: Unit) -> None:
        self.unit, self.code = unit, unit.code
        self.first_serial = next(unit.serials)

    def leave(self, names: Names) -> list[Path]:
        """The path in hand, unless it has ended."""
        if not self.code.open:
            return []
        path = Path(self.code.name(), dict(names))
        self.code.jump(path.label)
        return [path]

    def _movable(self, names: Iterable[object], since: int) -> set[Storage]:
        """The temporaries that only one name refers to."""
        holders = Counter(view.storage for x in names for view in views_in(x))
        return {each for each, count in holders.items() if count == 1 and (each.serial or 0) > since}

    # Branches

    def join(self, paths: Sequence[Path]) -> Names:
        """Goes on where the paths meet. With none, control stays closed."""
        if len(paths) < 2:
            for path in paths:
                self.code.label(path.label)
            return paths[0].names if paths else {}
        movable = [self._movable(path.names.values(), self.first_serial) for path in paths]
        stores: list[tuple[View, Sequence[object]]] = []
        names: Names = {}
        for name in dict.fromkeys(name for path in paths for name in path.names):
            if all(name in path.names for path in paths):
                names[name] = self._merged([path.names[name] for path in paths], movable, stores)
            else:
                names[name] = Unsure("may have no value here. Give it one before the branch or the loop")
        done = self.code.name()
        for i, path in enumerate(paths):
            self.code.label(path.label)
            for variable, values in stores:
                fill(variable, values[i])  # type: ignore[arg-type]
            self.code.jump(done)
        self.code.label(done)
        return {name: _loaded(x) for name, x in names.items()}

    def _merged(
        self, values: Sequence[object], movable: Sequence[set[Storage]], stores: list[tuple[View, Sequence[object]]]
    ) -> object:
        first = values[0]
        if unsure := [x for x in values if isinstance(x, Unsure)]:
            return unsure[0]
        if all(_is_same(first, x) for x in values):
            return first
        if all(x is range or x is unroll for x in values):
            return range
        tuples = [x for x in values if type(x) is tuple]
        if len(tuples) == len(values) and len(set(map(len, tuples))) == 1:
            items = tuple(self._merged(column, movable, stores) for column in zip(*tuples, strict=True))
            return next((item for item in items if isinstance(item, Unsure)), items)
        are_numbers = all(isinstance(x, Operand) for x in values)
        are_new = all(
            isinstance(x, View) and x.storage in free and _is_alike(x, first)
            for x, free in zip(values, movable, strict=True)
        )
        if not are_numbers and not are_new:
            return Unsure(NOT_ONE_THING)
        variable = self.unit.temporary(shape_of(first), widest(*map(element_kind, values)))
        stores.append((variable, values))
        return _Variable(variable, all(isinstance(x, Operand) and is_natural(x) for x in values))

    # Loops

    def enter_loop(self, names: Names, assigned: Iterable[str]) -> dict[str, View]:
        """Variables for the names that go round. Those that cannot are unsure until the body assigns them."""
        movable, carried = self._movable(names.values(), self.first_serial), {}
        for name in assigned:
            x = names.get(name)
            if isinstance(x, Operand) or (isinstance(x, View) and x.storage in movable and _is_alike(x, x)):
                carried[name] = self.unit.temporary(shape_of(x), element_kind(x))
                fill(carried[name], x)
            elif name in names and not isinstance(x, Unsure):
                names[name] = Unsure(NOT_ONE_THING)
        return carried

    @staticmethod
    def at_head(names: Names, carried: dict[str, View]) -> Names:
        return names | {name: _loaded(_Variable(variable, False)) for name, variable in carried.items()}

    def go_round(self, names: Names, carried: dict[str, View]) -> None:
        since = min((variable.storage.serial or 0 for variable in carried.values()), default=0) - 1
        movable = self._movable((names[name] for name in carried), since)
        own = {variable.storage for variable in carried.values()}
        changed: list[tuple[View, View | Operand]] = []
        for name, variable in carried.items():
            x = names[name]
            if isinstance(x, View) and x.storage in movable and _is_alike(x, variable):
                if not x.is_same(variable):
                    changed.append((variable, self.unit.copied(x) if x.storage in own else x))
            elif not isinstance(x, Operand) or variable.shape:
                raise Refusal(f"`{name}` {x.reason if isinstance(x, Unsure) else NOT_ONE_THING}")
            elif widest(element_kind(x), variable.kind) != variable.kind:
                raise Refusal(
                    f"`{name}` is of type {variable.kind} before this loop, and {element_kind(x)} in it. "
                    f"Start it from {'0.0' if element_kind(x) == 'real' else '0'}"
                )
            else:
                changed.append((variable, x))
        for variable, x in changed:
            fill(variable, x)


@dataclass(eq=False, repr=False)
class _Variable:
    view: View
    natural: bool


def _is_alike(x: View, other: object) -> bool:
    """Of temporaries. One whose length is not known belongs to universal code, and has the same in every sample."""

    def known(view: View) -> object:
        return view.kind, [size if isinstance(size, int) else None for size in view.shape]

    return isinstance(other, View) and known(x) == known(other)


def _loaded(x: object) -> object:
    if isinstance(x, _Variable):
        value = x.view if x.view.shape else x.view.at()
        return natural(value) if x.natural and isinstance(value, Value) else value
    if type(x) is tuple and any(isinstance(item, _Variable | tuple) for item in x):
        return tuple(map(_loaded, x))
    return x
