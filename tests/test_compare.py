"""The table and the picture of a methods paper, and methods from other packages."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from conftest import ADAPTIVE, problem

import odectl
from odectl.results.latex import latex

DECAY = "span: [0, 1]\nequations: {y': sin(t) - y}\ninitial: {y: 1}\n"
FORCED = problem("y': sin(t) - y", "y: 1", "0, 1", "exact: {y: (sin(t) - cos(t) + 3*exp(-t))/2}")


def rows(markdown):
    header, _, *body = ([cell.strip() for cell in line.strip("|").split("|")] for line in markdown.splitlines())
    return [dict(zip(header, row, strict=True)) for row in body]


def test_compare_shows_each_methods_order():
    records = odectl.compare(FORCED, method="lmef:steps=3,lmef:kind=bdf,steps=2,radau", step=[0.03125, 0.015625])
    table = pandas.DataFrame(records)
    assert list(table.label[::2]) == ["lmef:steps=3", "lmef:kind=bdf,steps=2", "radau"]
    assert list(table.order[1::2]) == pytest.approx([4, 2, 5], abs=0.1) and table.order[::2].isna().all()
    assert list(table.nominal_order[::2]) == [4, 2, 5]


def test_a_bare_compare(cli, drawn):
    done = cli("compare", "--out", "study.h5", "--plot", "study.png")
    assert done.code == 0 and "bundled" in done.err and "fastest method" in done.out
    assert cli("show", "study.h5").out == done.out
    records = odectl.read("study.h5")
    assert Counter(record["label"] for record in records) == dict.fromkeys(ADAPTIVE, 5)
    assert not any(record["order"] for record in records if record["label"] in ("taylor", "radau"))
    with xarray.open_dataset("study.h5") as study:
        assert study.error.dims == ("run",)
    ((by_step, by_work, by_time),) = drawn
    plain = [record for record in records if record["label"] not in ("taylor", "nordsieck6")]
    for axes, shown, cost in (
        (by_step, records, lambda x: 10 * np.pi / x["ns"]),
        (by_work, plain, lambda x: x["fcn"] - x["derivatives"]),
        (by_time, records, lambda x: x["seconds"]),
    ):
        points = np.vstack([line.get_xydata() for line in axes.lines if line.get_gid() != "slope"])
        assert points[~np.isnan(points[:, 0])] == pytest.approx(np.array([(cost(x), x["error"]) for x in shown]))


def test_fixed_and_adaptive_methods_in_one_study(cli, drawn):
    Path("heun.yaml").write_text("name: Heun\nA: [[], [1]]\nb: [1/2, 1/2]")
    Path("p.yaml").write_text(DECAY)
    asked = ["p.yaml", "-m", "heun.yaml,bs3,bs3:policy=fixed,taylor", "--tol", "1e-6,1e-8", "--step", "0.1..0.025:3"]
    done = cli("compare", *asked, "--plot", "study.pdf", "--format", "markdown")
    table = rows(done.out)
    assert [(row["method"], row["tol"], row["step"]) for row in table[:5]] == [
        *(("Heun", "-", step) for step in ("0.1", "0.05", "0.025")),
        *(("bs3", tol, "-") for tol in ("1e-6", "1e-8")),
    ]
    assert (table[2]["order"], table[7]["order"], table[9]["order"]) == (
        "2.0",
        "3.0",
        "-",
    ) and "warning" not in done.err
    assert (table[0]["FCN"], table[9]["FCN"]) == ("21", "0") and int(table[9]["y''/jets"]) > 0
    for axes, sign in zip(drawn[0], (1, -1), strict=False):
        slopes = [np.diff(np.log(line.get_xydata()), axis=0)[0] for line in axes.lines if line.get_gid() == "slope"]
        assert sorted(sign * rise / run for run, rise in slopes) == pytest.approx([2, 3])
    styles = [(line.get_linestyle(), line.get_marker()) for line in drawn[0][2].lines]
    assert all(len(set(each)) == 4 for each in zip(*styles, strict=True))
    pdf = Path("study.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 244.8 " in pdf


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("0.1..0.001", [0.1, 0.01, 0.001]),
        ("0.2..0.025:4", [0.2, 0.1, 0.05, 0.025]),
        ("0.01:0.09:3:log", [0.01, 0.03, 0.09]),
    ],
)
def test_ranges(step, expected):
    assert [record["step"] for record in odectl.compare(FORCED, method="euler", step=step)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "euler", "step": "0.1..0.05"}, "0.1..0.0125:4 is four values"),
        ({"method": "euler", "step": "0.1..0.05:1"}, "from 2 to"),
        ({"method": "euler", "policy": "banana"}, "unknown policy"),
        ({"method": "euler", "policy": "paper"}, "would use the policy paper"),
        ({"method": "euler", "tol": "1e-6"}, "none of these methods would use the tolerances"),
        ({"method": "bs3", "tol": "1e-6,1e-7", "step": 0.1}, "none of these methods would use the steps"),
    ],
)
def test_bad_studies(settings, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.compare(FORCED, **settings)


def test_no_order_at_round_off_and_no_ranking_in_chaos(cli):
    records = odectl.compare(FORCED, method="rk4", step="0.1..1e-5")
    assert [record["order"] and round(record["order"]) for record in records] == [None, 4, None, None, None]
    done = cli("compare", "lorenz", "-m", "dop853", "--tol", "1e-6..1e-10", "--out", "study.h5")
    assert "No ranking" in done.out and "fastest" not in done.out
    assert not any(record["order"] for record in odectl.read("study.h5"))


def test_a_study_in_a_config_with_its_own_reference(cli):
    Path("study.yaml").write_text("solver:\n  method: [dop853, taylor]\n  tolerance: 1e-6..1e-16\n")
    done = cli("compare", "van_der_pol", "--config", "study.yaml", "--format", "json")
    records, truth = done.records, odectl.solve("van_der_pol", digits=25).y[-1]
    assert len(records) == 22 and "reference run" in done.err and records[3]["rtol"] == 1e-9
    assert records[0]["error"] == pytest.approx(abs(truth - list(records[0]["final"].values())).max(), rel=1e-6)
    assert records[0]["error_trusted"] and not records[-1]["error_trusted"]


def test_a_hopeless_method_is_a_row(cli):
    done = cli("compare", "vdpol", "-m", "dop853,radau", "--tol", "1e-6", "--format", "json")
    explicit, implicit = done.records
    assert done.code == 1 and explicit["status"] == "failed" and "stiff" in explicit["message"]
    assert implicit["error"] < 1e-6


def test_a_shell_sweep_makes_the_same_table(cli, drawn):
    Path("p.yaml").write_text(DECAY)
    runs = [
        cli("solve", "p.yaml", "-m", method, "--step", step, "--no-out", "--format", "json").out
        for step in (0.05, 0.1)
        for method in ("rk4", "euler")
    ]
    Path("runs.jsonl").write_text("".join(runs), encoding="utf-16")

    def table(*asked):
        return [row | {"time": ""} for row in rows(cli("compare", *asked, "--format", "markdown").out)]

    direct = table("p.yaml", "-m", "rk4,euler", "--step", "0.1,0.05")
    assert table("p.yaml", "--from", "runs.jsonl", "--plot", "a.png", "-o", "a.h5") == direct
    assert direct[1]["order"] == "4.1" and len(drawn[0]) == 3 and len(odectl.read("a.h5")) == 4
    assert table("--from", "runs.jsonl")[3]["error"].startswith("~")
    other = json.dumps(json.loads(runs[0]) | {"problem": "q"})
    for text, asked, words in (
        (runs[0] + "oops", [], "runs.jsonl:2:1: expected a record"),
        (runs[0] + '\n{"ns": 1}', [], "runs.jsonl:3:1: this is no record"),
        (runs[0] + other, [], "runs.jsonl:2:1: this run is of q"),
        (runs[0], ["p.yaml", "--until", "2"], "another end"),
        (runs[0], ["p.yaml", "--set", "y=1.001"], "another initial state"),
        (runs[0], ["--tol", "1e-3"], "--tol: --from takes the runs as they are"),
        ("", [], "no record"),
    ):
        Path("runs.jsonl").write_text(text)
        done = cli("compare", "--from", "runs.jsonl", *asked)
        assert done.code == 2 and words in done.err


def test_runs_that_differ_get_labels_that_do(cli):
    Path("p.yaml").write_text(DECAY)
    runs = []
    for tableau, more in (
        ("[1]]\nb: [1/2, 1/2]", []),
        ("[1/2]]\nb: [0, 1]", []),
        ("[1/2]]\nb: [0, 1]", ["--set", "y=2"]),
    ):
        Path("m.yaml").write_text(f"A: [[], {tableau}")
        runs.append(cli("solve", "p.yaml", "-m", "m.yaml", "--step", 0.1, "--no-out", "--format", "json", *more).out)
    Path("runs.jsonl").write_text("".join(runs))
    labels = [record["label"] for record in cli("compare", "--from", "runs.jsonl", "--format", "json").records]
    assert labels == ["m initial=#1 file=#1", "m initial=#1 file=#2", "m initial=#2 file=#2"]
    both = odectl.compare(FORCED, method=[{"A": [[]], "b": [1]}, {"A": [[1]], "b": [1]}], step=0.1)
    assert [record["label"] for record in both] == ["method #1", "method #2"]
    fits = odectl.compare(FORCED, method="lmef:frequency=1,fit=trig,exp:-1,euler", step=0.1, digits=20)
    assert [record["options"].get("fit") for record in fits] == ["trig:1:0 exp:-1:0", None]


def test_table_forms(cli):
    asked = ["compare", "-m", "dop853", "--tol", "1e-6,1e-8", "--format"]
    assert len(cli(*asked, "csv").out.splitlines()) == 3
    assert [line.count("|") for line in cli(*asked, "markdown").out.splitlines()] == [12] * 4
    text = cli(*asked, "latex").out
    assert all(part in text for part in (r"\toprule", r"$h_{\min}$", "dop853 & $10^{-6}$")) and text.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX, with booktabs")
def test_latex_fits_the_page():
    wide = latex(
        ["method", *"abcdefghijklmno"],
        [["Cash–Karp √2 Nørsett Erdős a_b%$θ^{2}\\ [x]", *["~1.25e-13"] * 15]] * 90,
        "100% & more",
    )
    wordy = latex(
        ["n", "what", "why"], [["1", "a long sentence of Words, " * 4, "lmef:kind=bdf,steps=2,fit=trig" * 2]] * 30
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("t.tex").write_text("\n".join([preamble, wide, wordy, r"\end{document}"]))
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout and "U+" not in wide


def test_several_regions_of_stability(cli, drawn):
    done = cli("stability", "euler,rk4", "taylor:order=3", "--plot", "regions.pdf", "--format", "json")
    assert [record["real"] for record in done.records] == pytest.approx([2, 2.785294, 2.512745])
    assert [text.get_text() for text in drawn[0][0].get_legend().get_texts()] == ["euler", "rk4", "taylor order=3"]


def test_the_whole_of_a_long_region_is_drawn(cli, drawn):
    """Euler steps at the zeros of a Chebyshev polynomial, a little damped."""
    steps = (1 / (64 * (1 - 0.999 * np.cos(np.pi * (np.arange(8) + 0.5) / 8)))).tolist()
    weights = [x / sum(steps) for x in steps]
    Path("m.yaml").write_text(json.dumps({"A": [weights[:i] for i in range(8)], "b": weights}))
    real = cli("stability", "m.yaml", "--plot", "m.png", "--format", "json").record["real"]
    assert 100 < real < -drawn[0][0].get_xlim()[0] < 1.3 * real


@pytest.fixture
def install(monkeypatch):
    """The manual's plug-in, with a change."""

    def installed(name, old, new):
        (folder := Path("site/faulty-1.dist-info")).mkdir(parents=True)
        (folder / "METADATA").write_text("Name: faulty\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[odectl.methods]\n{name} = faulty:Heun\n")
        text = (Path(__file__).parent / "released" / "heun.txt").read_text().replace(old, new, 1)
        Path("site/faulty.py").write_text(text)
        monkeypatch.syspath_prepend(Path("site").absolute())
        return 1 + text[: text.index(new)].count("\n")

    yield installed
    sys.modules.pop("faulty", None)


@pytest.mark.parametrize(
    ("old", "new", "more", "words"),
    [
        ("import Real", "import Real, nothing", [], "cannot be loaded: ImportError"),
        ("def accept(self,", "def accept(self,,", [], "cannot be loaded: SyntaxError"),
        ("from odectl.kernel import Real", "raise SystemExit(0)", [], "cannot be loaded: SystemExit"),
        ("class Heun(Method):", "class Heun:", [], "no subclass of Method"),
        ("new[:] = y", "new = y", [], "cannot be loaded: this leaves `new` unfilled"),
        ("least=0.2", "lest=0.2", [], "heun failed: TypeError"),
        ("y + h * self.k[0]", "y + h * self.kk[0]", [], "kk"),
        ("y + h * self.k[0]", "y + h * self.k[2]", ["--digits", "20"], "heun failed: IndexError"),
    ],
)
def test_a_fault_in_a_plug_in_has_its_place_and_spares_the_others(cli, install, old, new, more, words):
    line = install("heun", old, new)
    Path("p.yaml").write_text(DECAY)
    done = cli("solve", "p.yaml", "-m", "heun", "--no-out", *more)
    assert done.code == 2 and re.search(rf"faulty\.py:{line}:\d+: .*{words}", done.err), done.err
    listed = cli("methods")
    assert listed.code == 0 and "yoshida8" in listed.out
    done = cli("compare", "p.yaml", "-m", "heun,euler", "--step", "0.1", "--format", "json", *more)
    is_loaded = "loaded" not in words and "subclass" not in words  # else it is bad input, and nothing is run
    assert [record["status"] for record in done.records] == (["failed", "ok"] if is_loaded else [])
    assert done.code == (1 if is_loaded else 2) and f"faulty.py:{line}" in done.err


def test_a_plug_in_needs_no_summary_and_is_blamed_for_what_it_lacks(cli, install):
    install("heun", "summary =", "about =")
    Path("site/faulty.py").write_text(Path("site/faulty.py").read_text().replace("def interpolate", "def between"))
    done = cli("solve", "harmonic", "-m", "heun", "--no-out")
    assert done.code == 2 and re.search(r"faulty\.py:\d+:1: the plug-in heun lacks", done.err)


def test_a_plug_in_keeps_a_name_that_a_bundled_file_has_too(cli, install):
    install("rk4", "K. Heun", "A plug-in")
    assert cli("methods", "rk4", "--format", "json").record["citation"].startswith("A plug-in")
