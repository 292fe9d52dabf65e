"""What the host may do: call from threads, forbid machine code, have another code page."""

import ctypes
import math
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from conftest import shell

import odectl
from odectl import methods
from odectl.hush import hushed

PR_SET_MDWE, PR_GET_MDWE = 65, 66
SPRING = {
    "span": [0, 3],
    "parameters": {"w": 1},
    "equations": {"x''": "-w^2*x"},
    "initial": {"x": 1, "x'": 0},
    "events": {"zero": {"when": "x"}},
}


@pytest.fixture
def hasty_threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def test_threads_get_what_each_would_alone(hasty_threads):
    shared = odectl.load(SPRING)
    kinds = [{"method": name} for name in ("auto", "dop853", "scipy-lsoda", "scipy-radau")]
    kinds += [{"digits": 20, "tol": 1e-9}, {"digits": 40, "tol": 1e-9}]

    def solved(i):
        problem, path = shared if i % 5 else SPRING, f"{i}.h5"
        odectl.solve(problem, set={"w": 1 + i / 24}, columns={"c": f"{i % 2}*x"}, out=path, **kinds[i // 4])
        return (run := odectl.read(path)).stats.final, run.stats.events, run.stats.ns, run.stats.error_estimate

    with ThreadPoolExecutor(6) as threads:
        together = list(threads.map(solved, range(24)))
    assert together == list(map(solved, range(24)))
    assert [float(final["x"]) for final, *_ in together] == pytest.approx(
        [math.cos(3 + i / 8) for i in range(24)], abs=1e-6
    )


def test_only_the_hushed_thread_loses_its_warnings():
    with pytest.warns(UserWarning) as caught, hushed(), ThreadPoolExecutor(1) as other:
        warnings.warn("ours", stacklevel=1)
        other.submit(warnings.warn, "theirs").result()
    assert [str(each.message) for each in caught] == ["theirs"]


@pytest.mark.filterwarnings("error")
def test_scipy_says_when_it_has_raised_rtol():
    found = [odectl.solve("harmonic", method="scipy-dop853", tol=tol).stats.warnings for tol in (1e-15, 3e-14)]
    assert found == [["SciPy raised rtol from 1e-15 to 2.22e-14, the finest that it takes."], []]
    swept = odectl.sweep("harmonic", "tol=1e-9,1e-15", method="scipy-dop853", jobs=1)
    assert "SciPy raised rtol from 1e-15" in swept.stats.warnings[0]


@pytest.mark.skipif(
    sys.platform != "linux" or ctypes.CDLL(None).prctl(PR_GET_MDWE, 0, 0, 0, 0) < 0, reason="it needs Linux 6.3"
)
def test_a_host_that_forbids_executable_memory():
    options = {"preexec_fn": lambda: ctypes.CDLL(None).prctl(PR_SET_MDWE, 1, 0, 0, 0)}
    for command in ("solve", "sweep --vary omega=1,2", "compare"):
        done = shell(*command.split(), "harmonic", **options)
        assert done.code == 2 and "forbids executable memory" in done.err and not os.listdir()
    assert shell("solve", "harmonic", "--digits", 17, **options).code == 0


@pytest.mark.sample
def test_greek_goes_through_a_pipe_a_name_and_a_picture():
    Path("θ.yaml").write_text("span: [0, 1]\nequations: {θ': -θ}\ninitial: {θ: 1}", encoding="utf-8")
    done = shell("solve", "θ.yaml", "--set", "θ=2", "-m", "taylor", "--no-estimate")
    assert "final θ" in done.out and "in θ_taylor_1e-09_θ=2.h5" in done.out and "\\x" not in done.out
    assert shell("show", path := "θ_taylor_1e-09_θ=2.h5", "--format", "csv").out.startswith("t,θ\n0.0,2.0\n")
    assert shell("resume", path, "--until", 2, "--plot", "θ.png").code == 0 and Path("θ.png").stat().st_size > 5000
    assert odectl.read(path)["θ"][-1] == pytest.approx(2 / math.e**2)


def test_a_display_without_a_toolkit_gets_a_file():
    odectl.solve("harmonic", out="r.h5")
    done = shell("plot", "r.h5", env=os.environ | {"WAYLAND_DISPLAY": "none", "MPLBACKEND": "agg"})
    assert done.code == 0 and "r.png" in done.err and Path("r.png").exists()


def plug_in(source, monkeypatch):
    Path("heun-1.dist-info").mkdir()
    Path("heun-1.dist-info/METADATA").write_text("Name: heun\nVersion: 1\n")
    Path("heun-1.dist-info/entry_points.txt").write_text("[odectl.methods]\nheun = my_methods:Heun\n")
    Path("my_methods.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", os.getcwd())
    return shell("solve", "harmonic", "-m", "heun", "--tol", 1e-7, "--until", 1, "--format", "json")


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_a_plug_in_whose_annotations_name_what_it_does_not_import(monkeypatch):
    source = (Path(__file__).parent / "released" / "heun.txt").read_text().replace("from odectl.kernel import Real", "")
    done = plug_in(source.replace("h, new):", "h, new: Array) -> Real:"), monkeypatch)
    assert done.record["final"]["x"] == pytest.approx(math.cos(1), abs=1e-5)


def test_a_plug_in_that_does_not_load_on_this_python(monkeypatch):
    done = plug_in("import gone_from_this_python", monkeypatch)
    assert done.code == 2 and "plug-in heun cannot be loaded: ModuleNotFoundError" in done.err


@pytest.mark.parametrize("method", methods.SCIPY)
def test_a_first_step_that_scipy_shortens(method):
    run = odectl.solve("harmonic", method=method, h0=5, until=10, tol=1e-10, estimate=False)
    assert run["x"] == pytest.approx(np.cos(run.t), abs=1e-7)
