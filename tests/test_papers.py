"""The papers' tables and figures."""

from pathlib import Path

import pytest
from conftest import slow

from odectl.studies.reproduce import experiments

LONG = ("tfunctions-problem2", "tfunctions-variable-step")


@pytest.mark.optimised
@pytest.mark.parametrize(
    "experiment", [slow(x) if x.name in LONG else x for x in experiments(["all"])], ids=lambda x: x.name
)
def test_the_papers_are_within_their_bands(experiment):
    cells = list(experiment.cells())
    assert cells and not [cell for cell in cells if cell["verdict"] == "failed"]


def test_reproduce(cli, monkeypatch):
    assert "nordsieck-table1" in cli("reproduce").out
    cells = cli("reproduce", "nordsieck-table3", "--format", "json", "--plot", "orbit.pdf").records
    assert (cells[0]["printed"], cells[0]["ours"], cells[0]["verdict"]) == (759, 663, "erratum") and Path(
        "orbit.pdf"
    ).exists()
    monkeypatch.setattr("odectl.methods.nordsieck6.MILNE", 50)
    monkeypatch.setattr("odectl.solver.integrator._idle", {})  # so that the method is put together again
    done = cli("reproduce", "nordsieck-table3")
    assert done.code == 1 and "failed: not in" in done.out
