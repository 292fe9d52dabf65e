"""The `tables` of a problem file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from odectl.errors import ProblemError
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import Node
from odectl.model.tables import DEGREES, Stored, Table
from odectl.readers.document import Item


def read_table(name: str, item: Item, folder: Path, stored: Stored, constant: Callable[[Item], Node]) -> Table:
    what = f"table {name}"
    given = item.fields(what, ("x", "y", "file", "interpolation"))
    if "x" not in given or "y" not in given:
        raise item.error(f"{what} needs `x` and `y`: two lists, or with `file` the names of two columns.")
    interpolation = given["interpolation"].word("interpolation", DEGREES) if "interpolation" in given else "linear"
    x: Sequence[Any]
    y: Sequence[Any]
    if name in stored:
        return Table(*stored[name], interpolation, from_file=True, jumps=_jumps(list(map(float, stored[name][0]))))
    if "file" in given:
        from odectl.readers.csvfile import CsvFile

        path = folder / given["file"].text("file").replace("\\", "/")
        file = CsvFile(path, [given[axis].text(axis) for axis in "xy"], given["file"].place())
        lines, (x, y) = file.columns([file.position(given[axis].text(axis), given[axis].place()) for axis in "xy"])
        knots, values, place = list(map(float, x)), list(map(float, y)), lambda i: file.place(lines[i])
    else:
        x, y = ([constant(entry) for entry in given[axis].items(f"{what}, {axis}")] for axis in "xy")
        knots, values, place = evaluate(x).tolist(), evaluate(y).tolist(), lambda i: given["x"].content[i].place()
    if len(x) != len(y) or len(x) < 2:
        raise item.error(f"{what} needs as many x as y, and at least two; it has {len(x)} and {len(y)}.")
    sense = -1 if knots[-1] < knots[0] else 1
    for i, (knot, value) in enumerate(zip(knots, values, strict=True)):
        if not abs(knot) + abs(value) < float("inf"):
            raise ProblemError(f"{what}: expected finite numbers, got {knot:g} and {value:g}.", place(i))
        if i and sense * (knot - knots[i - 1]) < 0:
            verb = "increase" if sense > 0 else "decrease"
            message = f"x must {verb} throughout, but {knot:g} follows {knots[i - 1]:g}. Sort the rows."
            raise ProblemError(f"{what}: {message}", place(i))
        if i > 1 and knot == knots[i - 2]:
            raise ProblemError(f"{what}: x is {knot:g} three times. A jump takes two rows.", place(i))
    return Table(x[::sense], y[::sense], interpolation, from_file="file" in given, jumps=_jumps(knots[::sense]))


def _jumps(knots: Sequence[float]) -> tuple[int, ...]:
    return tuple(i for i in range(1, len(knots)) if knots[i] == knots[i - 1])
