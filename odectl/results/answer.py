"""What a question about a model gives: records as JSON holds them, and arrays for its tables and its picture."""

from __future__ import annotations

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from odectl.kernel import Array
from odectl.model.tables import Stored
from odectl.results import files
from odectl.results.tables import strict_json

if TYPE_CHECKING:
    from odectl.results.sheets import Sheet

Arrays = dict[str, Array]


@dataclass(repr=False)
class Answer(ABC):
    """The keys of its first record are attributes too."""

    FORMAT: ClassVar[str]
    DIMENSIONS: ClassVar[dict[str, tuple[str, ...]]]  # by array. One that is its own dimension has that one's labels

    records: list[dict[str, Any]]
    problem_text: str
    settings: dict[str, Any]
    time: str  # its name
    tables: Stored
    make_arrays: Callable[[], Arrays]  # only when they are wanted, since that may take longer than the answer

    def __getattr__(self, name: str) -> Any:
        if name in (record := vars(self).get("records", [{}])[0]):
            return record[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.records[0]]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"make_arrays": partial(dict, self.arrays)}

    @cached_property
    def arrays(self) -> Arrays:
        return self.make_arrays()

    @abstractmethod
    def summary(self) -> Sheet:
        """The answer itself, as a table."""

    @abstractmethod
    def sheet(self) -> Sheet:
        """What the picture shows."""

    def to_pandas(self) -> Any:
        return self.sheet().to_pandas()

    def save(self, path: str | os.PathLike[str]) -> None:
        """As HDF5; or under a name that ends in .csv, the rows alone."""
        named = [record | {"output": os.fspath(path)} for record in self.records]
        if files.is_csv(path):
            self.sheet().save(path)
        else:
            texts = {"summary": strict_json(named), "settings": strict_json(self.settings), "time": self.time}
            with files.new_file(Path(path), self.FORMAT, self.problem_text, **texts) as file:
                self._write_arrays(file)
                files.write_tables(file, dict(self.tables))
        self.records = named

    def _write_arrays(self, file: Any) -> None:
        import h5py

        arrays = self.arrays
        scales = {name: files.scale(file, name, x.tolist()) for name, x in arrays.items() if self._is_labels(name)}
        for name, values in arrays.items():
            if not self._is_labels(name):
                for dimension, size in zip(self.DIMENSIONS[name], values.shape, strict=True):
                    if dimension not in scales:
                        scales[dimension] = files.scale(file, dimension, np.arange(size))
                kind = h5py.string_dtype() if values.dtype == object else values.dtype
                dataset = files.along(file, name, [scales[dimension] for dimension in self.DIMENSIONS[name]], kind)
                if values.size:
                    dataset[...] = values

    def _is_labels(self, name: str) -> bool:
        return self.DIMENSIONS[name] == (name,)

    @classmethod
    def of(cls, file: Any) -> Answer:
        datasets = {name: file[name] for name in cls.DIMENSIONS if name in file}
        arrays = {name: (x.asstr() if x.dtype == object else x)[...] for name, x in datasets.items()}
        records, settings = (json.loads(file.attrs[key]) for key in ("summary", "settings"))
        tables = files.read_tables(file)
        return cls(records, file.attrs["problem"], settings, file.attrs["time"], tables, partial(dict, arrays))


def words(texts: Any) -> Array:
    return np.array(list(texts), object)
