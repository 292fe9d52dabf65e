"""Results as CSV, as data frames and on a narrow terminal; and data frames as input."""

import io
import re
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from conftest import problem
from pytest import approx

import odectl
from odectl.cli import console

FALL = """span: [0, 2]
parameters: {g: 2}
equations: {h'': -g}
initial: {h: 1, h': 0}
events:
  mark[i] for i in 1..2: {when: h + i - 1}
output: {columns: {"=speed": abs(h')}}
measures: {low: {min: h}}"""
DECAY = {"span": [0, 1], "parameters": {"k": 1}, "equations": {"y'": "-k*y"}, "initial": {"y": 1}}


def table(text):
    """With Python's own reading of the numbers, which is exact."""
    return pandas.read_csv(io.StringIO(text), dtype=object).map(
        lambda x: float(x) if re.fullmatch(r"-?[\d.]+(e-\d+)?", str(x)) else x
    )


def test_the_rows_and_the_firings_of_a_run(cli):
    Path("fall.yaml").write_text(FALL)
    asked = ["solve", "fall.yaml", "--every", 0.5, "--column", "twice=2*h"]
    assert cli(*asked, "-o", "r.csv").code == cli(*asked, "-o", "r.h5").code == 0
    rows = table(text := Path("r.csv").read_text())
    assert list(rows) == ["t", "h", "h'", "'=speed", "twice"] and rows.twice.tolist() == approx(2 - 2 * rows.t**2)
    assert text == cli("show", "r.h5", "--format", "csv").out == cli("show", "r.h5", "--rows", "--format", "csv").out
    assert [record["h"] for record in cli("show", "r.h5", "--rows", "--format", "json").records] == rows.h.tolist()
    fired = table(cli("show", "r.h5", "--events", "mark", "--format", "csv").out)
    assert fired.event.tolist() == ["mark[1]", "mark[2]"] and fired.t.tolist() == approx([1, 2**0.5])
    assert cli("show", "r.h5", "--events", "mark[2]").out.split()[:4] == ["t", "h", "h'", str(fired.t[1])]
    assert cli("show", "r.h5", "--events", "marks").code == cli("show", "r.csv").code == 2
    run = odectl.read("r.h5")
    assert (run.to_pandas().to_numpy() == rows.to_numpy()).all() and run.to_pandas(events="mark").equals(fired)
    with xarray.open_dataset("r.h5") as data:
        assert data.equals(run.to_xarray())


def test_a_csv_file_replaces_only_what_odectl_has_written(cli):
    assert (
        cli("solve", "harmonic", "-o", "r.csv").code == cli("solve", "harmonic", "--until", 1, "-o", "r.csv").code == 0
    )
    Path("r.csv").write_text(changed := Path("r.csv").read_text() + "2,0.5,0.5\n")
    assert cli("solve", "harmonic", "-o", "r.csv").code == 2 and Path("r.csv").read_text() == changed
    assert cli("compare", "harmonic", "-m", "taylor", "--tol", 1e-6, "-o", "c.CSV").code == 0
    assert table(Path("c.CSV").read_text()).rtol.tolist() == [1e-6]


def test_an_old_result_under_a_csv_name_stays_one(cli):
    shutil.copy(Path(__file__).parent / "format1" / "plain.h5", "old.csv")
    before = odectl.read("old.csv")
    assert cli("show", "old.csv").code == cli("resume", "old.csv", "--until", 2 * before.stats.t).code == 0
    assert odectl.read("old.csv").t[-1] == 2 * before.stats.t


def test_a_sweep_has_a_line_for_each_member_and_time(cli):
    Path("fall.yaml").write_text(FALL)
    asked = ["sweep", "fall.yaml", "--vary", "g=2,8", "--vary", "h=1,4", "--points", 3]
    assert cli(*asked, "-o", "r.csv").code == cli(*asked, "-o", "r.h5").code == 0
    rows = table(text := cli("show", "r.h5", "--rows", "--format", "csv").out)
    assert text == Path("r.csv").read_text() and rows.member.tolist() == np.arange(4).repeat(3).tolist()
    assert rows.h.tolist() == approx(rows["h(0)"] - rows.g * rows.t**2 / 2)
    assert rows["'=speed"].tolist() == approx(rows.g * rows.t) and rows.low.tolist() == approx(
        rows["h(0)"] - 2 * rows.g
    )
    fired = table(cli("show", "r.h5", "--events", "mark[1]", "--format", "csv").out)
    assert fired.t.tolist() == approx(np.sqrt(2 * fired["h(0)"] / fired.g))
    found = odectl.read("r.h5")
    assert found.to_pandas().low.tolist() == found["low"].tolist() and len(found.to_pandas(rows=True)) == 12


def test_a_family_is_an_array():
    run = odectl.solve(
        {
            "span": [0, 1],
            "complex": ["z"],
            "equations": {"u[m,n]'' for m in 0..1, n in 1..3 if m != n": "2*(10*m + n)", "z[m]' for m in 1..2": "i*m"},
            "initial": {"others": 0},
        },
        points=2,
    )
    assert run["u"][1] == approx(np.array([[1, 2, 3], [np.nan, 12, 13]]), nan_ok=True) and run["u'"].shape == (2, 2, 3)
    assert run["z"][1] == approx([1j, 2j]) and len(repr(run)) < 120 and "u[...]" in repr(run)


def test_frames_and_numpy_values_as_input():
    frame = pandas.DataFrame(
        {"k": np.float32([1, 2]), "y": [3, 4], "site": ["a", "b"]}, pandas.Index([7, 9], name="ID")
    )
    for found in (odectl.sweep(DECAY, frame, label="ID"), odectl.sweep(DECAY, from_=frame.to_records(), label="ID")):
        assert found["y"] == approx([3, 4] * np.exp([-1, -2])) and found["ID"].tolist() == ["7", "9"]
    assert odectl.sweep(DECAY, {"k": frame.k})["y"] == approx(np.exp([-1, -2])) and "2 members" in repr(found)
    numbers = frame.reset_index(drop=True)[["k", "y"]]
    for values in (numbers.iloc[1], numbers.iloc[1:], {"k": np.array(2), "y": np.int64(4)}):
        assert odectl.solve(DECAY, set=values)["y"][-1] == approx(4 * np.exp(-2))
    for data in (numbers, numbers.to_numpy(), numbers.set_index("k").y, {"file": frame, "x": "k", "y": "y"}):
        filled = DECAY | {"span": [1, 2], "tables": {"f": data}, "equations": {"y'": "k*f(t)"}}
        assert odectl.solve(filled | {"parameters": pandas.Series({"k": 2})})["y"][-1] == approx(8)
    mixing = problem("y': sum(C[i,2] for i in 1..2)", "y: 0", more="parameters: {C: [[0, 0], [0, 0]]}")
    assert odectl.solve(mixing, set={"C": numbers})["y"][-1] == approx(7)
    for call, words in (
        (lambda: odectl.sweep(DECAY, numbers.to_numpy()), "dict of names"),
        (lambda: odectl.sweep(DECAY, from_=numbers.to_numpy()), "a data frame"),
        (lambda: odectl.sweep(DECAY, numbers.where(numbers < 4)), "row 1: column y"),
        (lambda: odectl.solve(DECAY, set=numbers), "expected one row"),
        (lambda: odectl.sweep(DECAY, {"k": np.ma.array([1, 2], mask=[0, 1])}), "none masked"),
        (lambda: odectl.sweep(DECAY, from_={"k": np.ma.array([1, 2], mask=[0, 1])}), "row 1"),
        (lambda: odectl.sweep(DECAY, {"k": [[1], [2, 3]]}), "one list"),
        (lambda: odectl.sweep(DECAY, from_={"k": [1, 10**400]}), "row 1"),
        (lambda: odectl.sweep(DECAY, numbers, label=5), "unknown column"),
    ):
        with pytest.raises(odectl.ProblemError, match=words):
            call()


def test_the_record_of_a_large_run_is_short():
    assert len(repr(odectl.solve(problem("u[i]' for i in 1..200: 1", "u: 0")).stats)) < 900


@pytest.mark.parametrize("width", [80, 50])
def test_no_number_breaks_on_a_terminal(capsys, monkeypatch, width):
    monkeypatch.setattr(console, "is_terminal", lambda _: True)
    monkeypatch.setenv("COLUMNS", str(width))
    numbers = [f"{-1.2345678901234567e-100 * k:.16e}" for k in range(1, 13)]
    console.table([f"a rather long name {k}" for k in range(12)], [numbers, numbers])
    console.pairs([("a label that takes up much of the line", " and ".join(numbers)), ("long", "3." + "14" * 22)])
    console.warn(["it is " + ", or ".join(numbers)])
    lines = "".join(capsys.readouterr()).splitlines()
    words = re.findall(r"[-\d][-+.\de]{5,}", " ".join(lines))
    assert max(map(len, lines)) <= width and set(words) == {*numbers, "3." + "14" * 22}
    assert all(words.count(number) == 4 for number in numbers[1:])
