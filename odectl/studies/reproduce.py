"""The papers' tables and figures. Each is data in experiments/; every value of ours is computed on the spot.

An experiment has `columns`, each with a measure, a band and perhaps an erratum, and `rows`, each with its settings
and the `printed` values. A band is two expressions of `printed`, of `expected` (where the paper cannot be followed,
or prints no number) and of `tol`. A row may replace a column's `band` or `erratum`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from odectl.errors import ProblemError, unknown
from odectl.readers.numbers import value_of
from odectl.studies import catalogue
from odectl.studies.quantities import MEASURES, Trial, merged


def _case(row: dict[str, Any]) -> str:
    settings = {
        key: x
        for name, value in row.get("settings", {}).items()
        for key, x in (value if isinstance(value, dict) else {name: value}).items()
    }
    words = [
        x if key in ("method", "mode", "policy") else f"{key} {x}" for key, x in settings.items() if key != "points"
    ]
    return row.get("case") or ", ".join([*filter(None, [row.get("problem")]), *words])


def _number(text: str | None) -> Any:
    """A printed value is a number, or a claim in words."""
    try:
        return text and (int(text) if text.isdigit() else float(value_of(text, {})))
    except ProblemError:
        return text


@dataclass
class Experiment:
    name: str
    data: dict[str, Any]
    errata: dict[str, str]

    @property
    def title(self) -> str:
        return self.data["title"]

    @cached_property
    def trials(self) -> dict[str, Trial]:
        problem, settings = self.data.get("problem", ""), self.data.get("settings", {})
        return {
            _case(row): Trial(
                row.get("problem", problem), merged(settings, row.get("settings", {})), row.get("against")
            )
            for row in self.data["rows"]
        }

    def cells(self) -> Iterator[dict[str, Any]]:
        for row, (case, trial) in zip(self.data["rows"], self.trials.items(), strict=True):
            for name, column in self.data["columns"].items():
                own = {key: row[key][name] for key in ("printed", "expected", "band") if name in row.get(key, {})}
                if not own:
                    continue
                printed = _number(own.get("printed"))
                names = {key: own.get(key) for key in ("printed", "expected")} | {"tol": trial.settings.get("tol")}
                low, high = (float(value_of(edge, names)) for edge in own.get("band") or column["band"])
                ours = MEASURES[column.get("measure", name)](trial)
                erratum = self.errata.get(row.get("erratum", {}).get(name) or column.get("erratum"))
                verdict = "failed" if not low <= ours <= high else "erratum" if erratum else "reproduced"
                yield {
                    "name": self.name,
                    "quantity": f"{name}, {case}",
                    "printed": "unbounded" if printed == float("inf") else printed,
                    "ours": "unbounded" if ours == float("inf") else ours,
                    "verdict": verdict,
                    "band": [low, high],
                    "why": erratum,
                }


def experiments(names: list[str]) -> list[Experiment]:
    """By paper, by part, or `all`."""
    found, papers = [], catalogue.read()["papers"]
    for paper in papers:
        parts = catalogue.read(f"experiments/{paper}")
        errata = parts.pop("errata", {})
        found += [(paper, Experiment(f"{paper}-{part}", data, errata)) for part, data in parts.items()]
    for name in names:
        if name not in (known := ["all", *papers, *(experiment.name for _, experiment in found)]):
            raise unknown("experiment", name, known)
    return [experiment for paper, experiment in found if {"all", paper, experiment.name} & set(names)]
