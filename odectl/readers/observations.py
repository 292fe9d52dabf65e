"""Measured data: a CSV file whose columns are named after what they observe, and may have gaps."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from odectl.errors import Place
from odectl.kernel import Array
from odectl.readers.csvfile import CsvFile, spelled_as

TIME = ("t", "time")  # headers that serve for the time, whatever the problem calls it
DEVIATION = "_sd"  # after a name


class Observations:
    """`columns` has those of the `known` names and their deviations, with NaN in the gaps."""

    def __init__(self, path: Path, known: Collection[str], time: str, place: Place) -> None:
        wanted = [time, *known, *(name + DEVIATION for name in known)]
        file, self.source = CsvFile(path, [*wanted, *TIME], place), str(path)
        names = [spelled_as(name, wanted) for name in file.names]
        if time not in names:
            names = [time if name not in wanted and name.lower() in TIME else name for name in names]
        positions = [i for i, name in enumerate(names) if name in wanted]
        for i in positions:
            if names.count(names[i]) > 1:
                raise file.named_twice(names[i])
        values = file.doubles(positions)[1]
        self.columns: dict[str, Array] = {names[i]: column for i, column in zip(positions, values, strict=True)}
        self.others = [name for i, name in enumerate(names) if name and i not in positions and not file.is_remark(i)]

    @property
    def observed(self) -> list[str]:
        return [name for name in self.columns if name.removesuffix(DEVIATION) + DEVIATION != name]

    def deviations(self, name: str) -> Array | None:
        return abs(self.columns[name + DEVIATION]) if name + DEVIATION in self.columns else None
