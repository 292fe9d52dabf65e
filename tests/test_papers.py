"""The papers' tables and figures."""

import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from conftest import slow

from odectl.methods._vshbm_formulas import as_printed
from odectl.studies.reproduce import experiments
from odectl.studies.reproduce.cells import Band, Cell, Claim, Ground, Reason
from odectl.studies.reproduce.trial import merged

NAMES = [experiment.name for experiment in experiments(["all"])]
LONG = ("gauss-radau-figure2", "tfunctions-problem2", "tfunctions-figure6", "tfunctions-variable-step")
CUT = ("tfunctions-problem1", "tfunctions-figure5")  # their rows in doubles, SciPy's among them, take most of the time
PECE, RATIO = {"option": {"mode": "pece"}}, {"option": {"ratio": "3/5"}}
TAYLOR, NO_BETA = {"method": "taylor"}, {"option": {"beta": "0"}}
NORDSIECK = {"method": "nordsieck6"}
ADAMS = {"option": {"preset": "default", "kind": "implicit", "steps": "4"}}
WRONG = {
    "nordsieck-readings": {"option": {"safety": "0.8"}},
    "nordsieck-starter": {"option": {"starter": "zeros"}},
    **{f"nordsieck-table{i}": PECE for i in (1, 2, 3, 4)},
    **{f"nordsieck-figure{i}": PECE for i in (1, 2, 3, 4, 5, 6)},
    **{f"vshbm-{part}": RATIO for part in ("formulas", "table1", "table2", "error-constants", "polynomials")},
    "vshbm-figure2": RATIO,
    "vshbm-solution": {"set": {"e": "0"}},  # where the printed solution is right
    **{f"vshbm-table{i}": NORDSIECK for i in (4, 5, 6)},
    **{f"lmef-{part}": ADAMS for part in ("energy", "figure1", "figure2", "circle")},
    "lmef-equations": {"method": "lmef", "step": "0.1", "option": {"kind": "explicit", "steps": "1"}},
    **{f"gauss-radau-{part}": TAYLOR for part in ("figure1", "figure2", "open-problem")},
    **{f"tfunctions-{part}": NO_BETA for part in ("problem1", "problem2", "figure5", "figure6", "variable-step")},
    "tfunctions-misprints": {"step": "0.1", "option": {"order": "2"}},
    "tfunctions-convergence": {"option": {"order": "6"}},
}
# Where no setting reaches the values, the derivation gets other data.
NORDSIECKS_DATA = [(0, 0), (1, 0), (2, 0), (1, -1), (2, -1), (1, -3), (2, -3)]
MISDERIVED = {
    **dict.fromkeys(["nordsieck-formulas", "nordsieck-matrix"], ("_nordsieck6_derivation.CARRIED", NORDSIECKS_DATA)),
    "vshbm-table3": ("_vshbm_formulas.as_printed", lambda t: as_printed(2 * t)),
}


def found(name):
    (experiment,) = experiments([name])
    return experiment


def with_rows(experiment, rows):
    return replace(experiment, data=experiment.data | {"rows": rows})


def assert_sound(experiment):
    cells = list(experiment.cells())
    assert cells and [cell for cell in cells if cell.verdict == "failed"] == []
    assert [cell for cell in cells if cell.verdict in ("erratum", "not reproduced") and not cell.why] == []
    assert len({cell.quantity for cell in cells}) == len(cells)
    assert all(math.isfinite(cell.band.high) or cell.band.low == math.inf for cell in cells)


@pytest.mark.optimised
@pytest.mark.parametrize("name", [slow(name) if name in LONG else name for name in NAMES])
def test_the_papers_are_within_their_bands(name):
    experiment = found(name)
    rows = [row.data for row in experiment.rows if name not in CUT or row.trial.settings.get("digits") != "double"]
    assert_sound(with_rows(experiment, rows))


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", CUT)
def test_so_are_the_rows_that_were_cut(name):
    assert_sound(found(name))


@pytest.mark.optimised  # to share the machine code of the tests above
@pytest.mark.parametrize("name", NAMES)
def test_a_wrong_method_or_option_fails(name, monkeypatch):
    """Every experiment must have an entry in WRONG or MISDERIVED. It must fail by a value, not for the lack of one."""
    experiment, wrong = found(name), {} if name in MISDERIVED else WRONG[name]
    if name in MISDERIVED:
        monkeypatch.setattr(f"odectl.methods.{MISDERIVED[name][0]}", MISDERIVED[name][1])

    def swapped(settings):
        return {key: x for key, x in settings.items() if key != "option" or "method" not in wrong}

    rows = [row | {"settings": merged(swapped(row.get("settings", {})), wrong)} for row in experiment.data["rows"]]
    data = experiment.data | {"rows": rows, "settings": swapped(experiment.data.get("settings", {}))}
    assert any(x.verdict == "failed" and not math.isnan(x.ours) for x in replace(experiment, data=data).cells())


@pytest.mark.optimised
def test_a_run_that_fails_meets_no_band():
    experiment = found("gauss-radau-figure1")
    cut_short = replace(experiment, data=experiment.data | {"settings": experiment.data["settings"] | {"max_steps": 3}})
    assert {cell.verdict for cell in cut_short.cells()} == {"failed"}


def test_every_value_has_its_column():
    for experiment in experiments(["all"]):
        parts = [row.get(key, {}) for row in experiment.data["rows"] for key in ("printed", "expected", "band", "why")]
        assert {name for part in parts for name in part} <= {*experiment.data["columns"], "ComT"}


SMALL = Claim("small", Band(0, 1))


@pytest.mark.parametrize(
    ("printed", "ours", "ground", "verdict"),
    [
        (None, 3, Ground.PROOF, "ours"),
        (9787, 9793, None, "reproduced"),
        (9787, 9793, Ground.PROOF, "reproduced"),
        (9787, 9793, Ground.OTHER_RUN, "not reproduced"),
        (6.92e-4, 2.85e-4, Ground.DIFFERENCE, "not reproduced"),
        (8, 11, None, "not reproduced"),
        (8, 11, Ground.PROOF, "erratum"),
        (Fraction(1, 3), Fraction(1, 3), None, "reproduced"),
        (Fraction(1, 3), Fraction(1 / 3), None, "not reproduced"),
        (SMALL, 0.5, Ground.PROOF, "consistent"),
        (SMALL, 2, Ground.DIFFERENCE, "not reproduced"),
        (SMALL, 2, Ground.PROOF, "erratum"),
        (1e5, 1e5, None, "failed"),
        (None, math.nan, None, "failed"),
    ],
)
def test_the_verdict_follows_from_the_cell(printed, ours, ground, verdict):
    cell = Cell("table", "x", printed, ours, Band(0, 1e4), ground and Reason("because", ground))
    assert cell.verdict == verdict
    assert cell.why == ("because" if ground and verdict in ("erratum", "not reproduced") else None)


@pytest.mark.optimised
def test_runs_that_are_not_the_papers_reproduce_nothing():
    names = ["nordsieck-table3", "nordsieck-table4", "vshbm-table4", "vshbm-table5"]
    cells = [cell for experiment in experiments(names) for cell in experiment.cells()]
    assert len(cells) == 2 * 4 * 5 + 5 * 5 + 9 * 3 and {cell.verdict for cell in cells} == {"not reproduced"}


def test_every_experiment_is_in_the_manual():
    pages = "".join(page.read_text("utf-8") for page in (Path(__file__).parents[1] / "docs" / "methods").iterdir())
    assert [name for name in NAMES if f"{name}`" not in pages and f"{name} " not in pages] == []


@pytest.mark.optimised
def test_reproduce(cli, monkeypatch):
    assert "nordsieck-table1" in cli("reproduce").out
    done = cli("reproduce", "nordsieck-table3", "vshbm-error-constants", "--format", "json")
    first, fraction = done.records[0], done.records[20]
    assert (first["printed"], first["ours"], first["verdict"]) == (759, 663, "not reproduced")
    assert (fraction["ours"], fraction["ours_fraction"]) == (-151 / 120960, "-151/120960")
    assert done.code == 0 and "3 reproduced, 0 consistent, 20 not reproduced, 0 erratum, 6 ours, 0 failed" in done.err
    for form in ("table", "markdown", "latex"):
        text = cli("reproduce", "vshbm-table4", "--format", form).out
        assert "20.9 to 23.1" in text and "2PVSPCM 30" in text and "ComT 452" in text and "no first step" in text
    monkeypatch.setattr("odectl.methods.nordsieck6.MILNE", 50)
    monkeypatch.setattr("odectl.solver.integrator._idle", {})  # so that the method is put together again
    done = cli("reproduce", "nordsieck-table3", "--quiet")
    assert done.code == 1 and " 0 failed" not in done.err


@pytest.mark.optimised
def test_the_figures_have_the_papers_panels(cli, drawn):
    assert cli("reproduce", "vshbm-table4", "vshbm-table3", "lmef-energy", "--plot", "figures.png").code == 0
    _, times, steps, orbit, _, momentum, _ = drawn[0]
    assert all(axes.get_xlabel() and axes.get_ylabel() and axes.get_legend() for axes in drawn[0])
    assert [list(line.get_xdata()) for line in steps.lines][1:] == [[18, 37, 93, 242, 502], [30, 61, 137, 322, 781]]
    assert times.lines[2].get_xydata()[0].tolist() == [944, 9.3294e-2]
    assert min(orbit.lines[2].get_xdata()) == pytest.approx(-1.2, abs=0.01)
    unfitted, _, fitted = (max(line.get_ydata()) for line in momentum.lines)
    assert fitted < unfitted < 1
