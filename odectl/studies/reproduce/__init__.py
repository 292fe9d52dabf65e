"""The papers' tables and figures. Each is data in experiments/; every value of ours is computed on the spot."""

from __future__ import annotations

from odectl.errors import unknown
from odectl.studies import catalogue
from odectl.studies.reproduce.cells import Ground, Reason
from odectl.studies.reproduce.experiment import Experiment


def _of_paper(paper: str) -> list[Experiment]:
    parts = catalogue.read(f"experiments/{paper}")
    claims = parts.pop("claims", {})
    reasons = {key: Reason(text, ground) for ground in Ground for key, text in parts.pop(ground.value, {}).items()}
    return [Experiment(f"{paper}-{part}", data, reasons, claims) for part, data in parts.items()]


def experiments(names: list[str]) -> list[Experiment]:
    """By paper, by part, or `all`."""
    papers = catalogue.read()["papers"]
    found = [(paper, experiment) for paper in papers for experiment in _of_paper(paper)]
    for name in names:
        if name not in (known := ["all", *papers, *(experiment.name for _, experiment in found)]):
            raise unknown("experiment", name, known)
    return [experiment for paper, experiment in found if {"all", paper, experiment.name} & set(names)]
