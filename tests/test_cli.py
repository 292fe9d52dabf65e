import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from conftest import ODECTL, posix, shell

import odectl
from odectl.solver.resume import problem_of

DECAY = "span: [0, 1]\nequations: {y': -k*y}\ninitial: {y: 1}\nparameters: {k: 1}\n"
HOSTILE = """\
name: "../=a_b%$x$\\e[31m[/b]"
span: [0, 1]
equations: {θ': -θ, u[1]': 1}
initial: {θ: 1, u[1]: 0}
invariants: {"@sum $\\\\bad{$ [red]": u[1] - t}
"""


@pytest.mark.sample
def test_the_main_job(cli):
    done = cli("solve", "kepler.yaml", "--method", "nordsieck6")
    assert done.code == 0 and "bundled" in done.err and "trust about 5 digits" in done.out and "\x1b" not in done.out
    with h5py.File("kepler_nordsieck6_1e-10.h5") as file:
        attributes = dict(file.attrs)
        assert (attributes["format"], attributes["format_version"], attributes["status"]) == ("odectl", 1, "ok")
        assert json.loads(attributes["summary"])["ns"] == attributes["ns"] and "Talebi" in attributes["citation"]
        assert list(file["state"].asstr()) == ["x", "x'", "y", "y'"] and file["y"].chunks is None
    with xarray.open_dataset("kepler_nordsieck6_1e-10.h5") as data:
        x, y = data.y.sel(state="x"), data.y.sel(state="y")
        assert data.t.size == 316 and np.allclose(data["columns"].sel(column="radius"), np.hypot(x, y))
        assert 0 < abs(data.invariant_error.sel(invariant="energy")).max() < 1e-7


def test_a_result_alone_repeats_its_run(cli):
    Path("data.csv").write_text("a,b\n0,0.1\n1,3\n")
    Path("p.yaml").write_text(
        DECAY.replace("-k*y", "f(t) - k*y") + "tables: {f: {file: data.csv, x: a, y: b}}\nevents: {e: {at: 0.5}}"
    )
    first = cli(
        "solve", "p.yaml", "--set", "k=1/3", "--until", 2, "--tol", "1e-7", "-o", "r.h5", "--format", "json"
    ).record
    Path("data.csv").unlink()
    run = odectl.read("r.h5")
    assert odectl.solve(problem_of(run, "r.h5"), **run.settings).stats.final == first["final"] == run.stats.final
    with xarray.open_dataset("r.h5", group="events/e") as fired:
        assert fired.t_event.values.tolist() == [0.5] and fired.y.dims == ("t_event", "state")


def test_a_shell_sweep_keeps_every_result(cli):
    for flags in (
        ["--tol", "1e-9", "--set", "e=0.75"],
        ["--tol", "2.5e-9"],
        ["--step", "0.1"],
        ["--set", "e=1/2"],
        ["--until", "pi"],
    ):
        assert cli("solve", "kepler", "-m", "dop853", "-q", *flags).out == ""
    assert sorted(os.listdir()) == [
        *("kepler_dop853_1e-09_e=0.75.h5", "kepler_dop853_1e-10_e=1_over_2.h5", "kepler_dop853_1e-10_until=pi.h5"),
        *("kepler_dop853_2.5e-09.h5", "kepler_dop853_h=0.1.h5"),
    ]


def test_csv_and_standard_input():
    (row,) = csv.DictReader(io.StringIO(shell("solve", "-", "--format", "csv", "--no-out", input=DECAY).out))
    assert float(row["final.y"]) == pytest.approx(np.exp(-1)) and row["status"] == "ok" and not os.listdir()


def test_digits_come_back_whole(cli):
    Path("p.yaml").write_text(DECAY)
    record = cli("solve", "p.yaml", "--digits", 40, "--points", 3, "-o", "r.h5", "--format", "json").record
    assert record["final"]["y"].startswith("3.678794411714423215955237701614608674") and record["method"] == "taylor"
    assert cli("show", "r.h5", "--format", "csv").out.splitlines()[-1] == f"{record['t']},{record['final']['y']}"
    assert (
        odectl.read("r.h5").y_digits[-1, 0] == record["final"]["y"] and record["final"]["y"] in cli("show", "r.h5").out
    )
    with xarray.open_dataset("r.h5") as data:
        assert data.y_digits.dims == ("t", "state") and data.y.values[-1, 0] == pytest.approx(np.exp(-1), rel=1e-15)


def test_a_failure_saves_its_rows(cli):
    Path("p.yaml").write_text(DECAY.replace("-k*y", "2*k*y^2"))
    done = cli("solve", "p.yaml", "-o", "r.h5", "--format", "json")
    assert done.code == 1 and done.record["status"] == "failed" and "At t = 0.5" in done.err
    assert odectl.read("r.h5").t[-1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            "solve keplr",
            "solve .",
            "solve kepler --tol x",
            "solve kepler --set e",
            "solve kepler --format xml",
            "solve kepler --bogus",
        ),
        *(
            "solve kepler --config nothing",
            "solve kepler --plot a.gif",
            "solve kepler --accuracy 0",
            "solve kepler --set e=2",
        ),
        *(
            "show absent.h5",
            "plot absent.h5",
            "resume absent.h5",
            "methods nope",
            "problems nope",
            "reproduce nope",
            "check keplr",
        ),
        *("compare -m nope", "compare --tol 1e-6..3e-6", "compare --tol 1e-6,x", "compare -m dop853 --option order=3"),
        *(
            "stability auto",
            "stability tseries",
            "stability dop853 --option mode=pec",
            "sweep kepler",
            "sweep kepler --vary q=1,2",
        ),
        *(
            "sweep kepler --vary e=0:1",
            "sweep kepler --vary e=0:1:0",
            "sweep kepler --vary tol=1e-30,1e-3",
            "sweep kepler --vary e=0,1 --jobs 0",
        ),
        *(
            "sweep brusselator_1d --vary N=5,6",
            "sweep kepler --vary e=0:0.5:1e11",
            "sweep kepler --vary e=0,0.1 --vary e=0.2",
        ),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, arguments):
    done = cli(*arguments.split())
    assert done.code == 2 and "rror: " in done.err and not done.out and not os.listdir()


def test_other_peoples_files_are_left_alone(cli):
    Path("notes.h5").write_text("mine")
    with h5py.File("data.h5", "w") as file:
        file["x"] = 1
    for name in ("notes.h5", "data.h5"):
        before = Path(name).read_bytes()
        assert cli("solve", "kepler", "-o", name).code == cli("show", name).code == 2
        with pytest.raises(OSError, match="not an odectl result"):
            odectl.solve("kepler").save(name)
        assert Path(name).read_bytes() == before
    done = cli("solve", "harmonic", "--until", "1e12", "-o", "absent/r.h5")  # would take hours
    assert done.code == 3 and str(Path("absent/r.h5")) in done.err


def test_text_stays_text(cli):
    Path("p.yaml").write_text(HOSTILE)
    done = cli("solve", "p.yaml", "--plot", "p.svg")
    assert done.code == 0 and "\x1b" not in done.out and r"\x1b[31m[/b]" in done.out and "final u[1]" in done.out
    (result,) = Path().glob("*.h5")
    assert r"@sum $\bad{$ [red]" in Path("p.svg").read_text()
    assert cli("show", result, "--format", "csv").out.startswith("t,θ,u[1],'@sum")
    Path("p.yaml").write_text(HOSTILE.replace("../", ""))
    (row,) = csv.DictReader(io.StringIO(cli("solve", "p.yaml", "--no-out", "--set", "θ=-1", "--format", "csv").out))
    assert row["problem"].startswith("'=a_b") and row["final.θ"].startswith("-0.36")
    from odectl.results.latex import latex_text

    assert latex_text("a_b%$θ^{2}\\") == r"a\_b\%\$$\theta$\textasciicircum{}\{2\}\textbackslash{}"


@posix
def test_on_a_terminal():
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    with subprocess.Popen([*ODECTL, "solve", "pleiades"], stdout=theirs, stderr=theirs, stdin=theirs, env=environment):
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError), open(ours, "rb", buffering=0) as terminal:
            while True:
                screen += terminal.read(4096) or os.read(-1, 1)
    assert all(word in screen.decode() for word in ("\x1b[", "hmin", "FCN", "drift", "100%", "final x[1]'", "16 more"))


def test_a_warm_run_imports_no_more_than_it_needs(tmp_path):
    environment = os.environ | {"ODECTL_CACHE": str(tmp_path / "cache"), "PYTHONPROFILEIMPORTTIME": "1"}
    assert "Compiling" in shell("solve", "kepler", env=environment).err
    warm = shell("solve", "kepler", "--tol", "1e-7", "--set", "e=0.1", "--until", 3, "--points", 5, env=environment).err
    imported = {line.split("|")[-1].strip() for line in warm.splitlines()}
    assert "Compiling" not in warm and "h5py" in imported
    script = "import sys, typer; print(*sys.modules)"  # an older Typer imports Rich by itself
    imported -= set(subprocess.check_output([sys.executable, "-c", script], text=True).split()) & {"rich"}
    assert not imported & {"scipy", "sympy", "matplotlib", "rich", "gmpy2", "odectl.backend.compiler"}
    assert "numpy" not in shell("--help", env=environment).err


def test_information(cli):
    assert cli("--version").out == f"odectl {odectl.__version__}\n"
    assert "tmultistep" in cli("methods").out and "option safety" in cli("methods", "NORDSIECK6").out
    assert "rober" in cli("problems").out and "kepler_E" in cli("problems", "kepler").out
    assert cli("check", "kepler", "--set", "e=0.25", "--format", "json").record["initial"]["x"] == 0.75
    assert "bounce" in cli("check", "bouncing_ball").out
    for config in ("quick", "precise", "long-orbit"):
        assert cli("solve", "kepler", "--config", config, "--no-out", "--format", "json").record["max_error"] < 0.02


def test_completion():
    environment = os.environ | {
        "_ODECTL_COMPLETE": "complete_bash",
        "COMP_WORDS": "odectl solve kepler -m nord",
        "COMP_CWORD": "4",
    }
    assert shell(env=environment).out.split() == ["nordsieck6"]


def test_another_package_adds_a_method(tmp_path):
    docs = (Path(__file__).parent.parent / "docs" / "architecture.md").read_text()
    (tmp_path / "my_methods.py").write_text(docs.split("```python\n")[-1].split("```")[0])
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[odectl.methods]\nheun = my_methods:Heun\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    rows = shell(
        "compare", "harmonic", "-m", "heun", "--step", "0.01,0.005", "--format", "json", env=environment
    ).records
    assert rows[1]["order"] == pytest.approx(2, abs=0.05)
