import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from conftest import problem, shell
from test_safety import started

import odectl

LONG = ["sweep", "kepler", "-m", "taylor", "--vary", "e=0:0.9:3000", "--until", "800*pi", "-o", "r.h5"]


def has_a_batch():
    return len(list(Path().glob("r.h5.batches/*.npz"))) > 2


@pytest.fixture(scope="module")
def long_sweep():
    return odectl.sweep("kepler", "e=0:0.9:3000", method="taylor", until="800*pi")


@pytest.mark.parametrize("method", ["taylor", "dop853"])
def test_a_member_does_not_depend_on_its_neighbours(method):
    e = np.linspace(0, 0.9, 101)
    whole = odectl.sweep("kepler", {"e": e}, method=method, tol=1e-12, points=7)
    some = odectl.sweep("kepler", {"e": e[::-7]}, method=method, tol=1e-12, points=7, jobs=1)
    assert (
        (whole.y[::-7] == some.y).all()
        and (whole.final[::-7] == some.final).all()
        and (whole.ns[::-7] == some.ns).all()
    )
    assert whole["x"] == pytest.approx(1 - e, abs=1e-7) and whole.invariant_drift.max() < 1e-9
    alone = odectl.solve("kepler", method=method, tol=1e-12, points=7, set={"e": e[30]})
    assert whole.y[30] == pytest.approx(alone.y, abs=1e-9) and (whole.t == alone.t).all()


@pytest.mark.parametrize("method", ["taylor", "dop853"])
def test_the_drift_of_an_invariant_is_its_largest(method):
    """This one is none: it strays by a*sin(t/2), which peaks at t = π and is back by the end."""
    more = "parameters: {a: 1}\ninvariants: {stray: y}"
    found = odectl.sweep(
        problem("y': a*cos(t/2)/2, z': 50*cos(50*t)", "y: 0, z: 0", "0, 2*pi", more), "a=1:9:9", method=method
    )
    assert found.invariant_drift[:, 0] == pytest.approx(found["a"], rel=1e-3)


@pytest.mark.parametrize("method", ["taylor", "dop853"])
@pytest.mark.parametrize("asked", [{"h0": 1e-6}, {"hmax": 0.001}, {"step": 0.125}])
def test_a_member_gets_all_that_a_run_alone_does(method, asked):
    more = "parameters: {k: 1}\noutput: {columns: {flux: k*y}}"
    decay = problem("y': -k*y", "y: 1", more=more)
    found = odectl.sweep(decay, "k=1,2", method=method, points=5, **asked)
    assert found.columns[:, :, 0] == pytest.approx(np.array([k * np.exp(-k * found.t) for k in (1, 2)]), rel=1e-7)
    assert found.final_columns[:, 0] == pytest.approx([np.exp(-1), 2 * np.exp(-2)], rel=1e-7)
    first = odectl.sweep(decay, "k=1,2", method=method, max_steps=1, **asked).t_final
    assert first.tolist() == [*asked.values()] * 2


def test_the_period_of_an_event_is_varied_under_a_common_grid():
    timed = problem("y': 0", "y: 0", "0, 1", "parameters: {gap: 1}\nevents: {tick: {every: gap, set: {y: y + 1}}}")
    found = odectl.sweep(timed, {"gap": [0.3, 0.4]}, points=5)
    assert found.y[:, :, 0].tolist() == [[1, 1, 2, 3, 4], [1, 1, 2, 2, 3]]


def test_a_grid_of_parameters_states_and_tolerances():
    decay = problem("y': -rate*y", "y: 1", "0, -1/k", "parameters: {k: 1, rate: 2*k}")
    found = odectl.sweep(decay, ["k=1:3:3", "y=1,2", "tol=1e-3,1e-12"])
    assert found.varied[:3].tolist() == [[1, 1, 1e-3], [1, 1, 1e-12], [1, 2, 1e-3]] and found.t_final == pytest.approx(
        -1 / found["k"]
    )
    assert (
        found.final[1::2, 0] == pytest.approx(found.varied[1::2, 1] * np.e**2, rel=1e-11)
        and (found.fcn[::2] <= found.fcn[1::2]).all()
    )
    with pytest.raises(odectl.ProblemError, match="no common grid"):
        odectl.sweep(decay, "k=1,2", points=3)


def test_members_that_stop_fail_slide_or_turn_stiff():
    found = odectl.sweep("bouncing_ball", {"restitution": [0.5, 1]}, until=10, every=1)
    assert found.status.tolist() == ["stopped", "ok"] and found.event_count[:, 0].tolist() == [12, 8]
    assert np.isnan(found.y[0, 2:]).all() and np.isfinite(found.y[0, :2]).all()
    blows = odectl.sweep(problem("y': y^2", "y: 1", "0, 1"), {"y": [0.5, 2, -1]})
    assert blows.status.tolist() == ["ok", "failed", "ok"] and blows.t_final == pytest.approx([1, 0.5, 1])
    assert "member 1 (y = 2)" in blows.stats.message and "blows up" in blows.stats.message
    stiff = odectl.sweep(
        problem("y': -k*(y - cos(t)) - sin(t)", "y: 1", "0, 9", "parameters: {k: 1}"), {"k": [1, 1e9]}, points=4
    )
    assert stiff.y[:, :, 0] == pytest.approx(np.cos([stiff.t] * 2), abs=1e-7) and stiff.ns.max() < 500
    assert odectl.sweep(problem("x': -sign(x)", "x: 1", "0, 2"), {"x": [1, 3, -1]})["x"] == pytest.approx(
        [0, 1, 0], abs=1e-9
    )
    timed = problem("y': 0", "y: 0", "0, 1", "parameters: {gap: 1}\nevents: {tick: {every: gap, set: {y: y + 1}}}")
    assert odectl.sweep(timed, {"gap": [0.5, 0.1]})["y"].tolist() == [3, 11]


def test_at_many_digits():
    found = odectl.sweep(problem("y': k", "y: 0", more="parameters: {k: 1}"), "k=0.1:0.3:3", digits=30)
    assert [text[:24] for text in found.final_digits[:, 0]] == [f"{k}.{'0' * 22}" for k in (1, 2, 3)]


def test_the_command_and_its_file(cli):
    Path("members.csv").write_text("Members\n\nE;x' (m/s);note\n0,1;0;fine\n1,5;0\n0,3;0,25\n")
    done = cli(
        "sweep",
        "kepler",
        "--from",
        "members.csv",
        "--points",
        5,
        "-o",
        "r.h5",
        "--format",
        "json",
        "--plot",
        "bands.png",
    )
    assert (
        done.code == 1
        and [record["status"] for record in done.records] == ["ok", "failed", "ok"]
        and "member 1" in done.err
    )
    assert cli("show", "r.h5", "--format", "json").records == done.records and "1 failed" in cli("show", "r.h5").out
    with xarray.open_dataset("r.h5") as data:
        assert data.attrs["format"] == "odectl-sweep" and data.y.dims == ("member", "t", "state")
        assert data.varied.sel(variable="x'").values.tolist() == [0, 0, 0.25] and data.status.values[1] == "failed"
    assert odectl.read("r.h5")["x"][0] == done.records[0]["final"]["x"]
    for vary in (["--vary", "e=0:0.5:9"], ["--vary", "e=0:0.5:4", "--vary", "x'=0:0.1:3"]):
        assert cli("sweep", "kepler", *vary, "-o", "r.h5").code == cli("plot", "r.h5", "--plot", "finals.png").code == 0
    Path("members.csv").write_text("e\n0.1\n0.2\noops\n")
    assert "members.csv:4" in cli("sweep", "kepler", "--from", "members.csv").err


@pytest.mark.optimised
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_goes_on(number, long_sweep):
    child = started(*LONG, "--jobs", 1, until=has_a_batch)
    child.send_signal(number)
    child.communicate(timeout=20)
    assert child.returncode == (130 if number == signal.SIGINT else -9) and not Path("r.h5").exists()
    damaged = sorted(Path("r.h5.batches").glob("*.npz"))[0]
    damaged.write_bytes(damaged.read_bytes()[:-50])
    assert shell(*LONG).code == 0 and os.listdir() == ["r.h5"]
    found = odectl.read("r.h5")
    assert 0 < found.stats.reused < 3000 and (found.final == long_sweep.final).all()


def test_batches_of_other_settings_are_not_reused():
    child = started(*LONG, "--jobs", 1, until=has_a_batch)
    child.kill()
    child.communicate()
    assert shell(*LONG, "--until", "pi").code == 0
    found = odectl.read("r.h5")
    assert found.stats.reused == 0 and found["x"] == pytest.approx(-1 - found["e"], abs=1e-7)


@pytest.fixture
def dask(monkeypatch):
    """Starts `dask scheduler` or `dask worker` on loopback, and waits until it says where it is."""
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")  # else a lost worker is awaited for 30
    children = []

    def start(*arguments, **environment):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        children.append(
            child := subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)
        )
        return child, next(
            found[1] for line in child.stderr if (found := re.search(r"(?:Scheduler at|Registered to): +(\S+)", line))
        )

    yield start
    for child in children:
        child.kill()
        child.communicate()


@pytest.mark.optimised
def test_a_cluster_that_loses_a_worker(dask, long_sweep, tmp_path):
    _, address = dask("scheduler", "--port", "0")
    workers = [dask("worker", address, "--nthreads", "1", "--no-nanny")[0] for _ in range(2)]
    child = started(*LONG, "--scheduler", address, until=has_a_batch)
    workers[0].kill()
    assert not Path("r.h5").exists()
    child.communicate(timeout=100)
    assert child.returncode == 0 and (odectl.read("r.h5").final == long_sweep.final).all()

    (other := tmp_path / "other" / "odectl").mkdir(parents=True)
    (other / "__init__.py").write_text("__version__ = '0.0.1'")
    dask("worker", address, "--nthreads", "1", "--no-nanny", PYTHONPATH=str(other.parent))
    done = shell(*LONG, "--scheduler", address)
    assert done.code == 2 and "has odectl 0.0.1" in done.err


def test_a_worker_without_odectl(dask, tmp_path):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "odectl.py").write_text("raise ImportError")
    _, address = dask("scheduler", "--port", "0")
    dask("worker", address, "--nthreads", "1", "--no-nanny", PYTHONPATH=str(tmp_path / "bare"))
    done = shell(*LONG, "--scheduler", address)
    assert done.code == 2 and "has no odectl" in done.err


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr("odectl.studies.cluster.PATIENCE", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        done = cli(*LONG, "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert done.code == 2 and "no Dask scheduler answers" in done.err and not os.listdir()


@pytest.mark.parametrize("method", ["gauss-radau", "radau", "taylor"])
def test_a_member_has_its_own_tolerance(method):
    found = odectl.sweep("kepler", ["e=0.25,0.5", "tol=1e-2,1e-13,1e-6"], method=method, lanes=False)
    alone = [odectl.solve("kepler", method=method, tol=tol, set={"e": e}, estimate=False) for e, tol in found.varied]
    assert found.ns.tolist() == [run.stats.ns for run in alone]


def test_lanes_give_each_tolerance_its_own_order():
    found = odectl.sweep("kepler", "tol=1e-13,1e-4,1e-9,1.1e-13,1.1e-4", method="taylor", jobs=1)
    alone = [odectl.sweep("kepler", {"tol": tol}, method="taylor", jobs=1) for tol in found.varied]
    assert found.final.tolist() == [each.final[0].tolist() for each in alone]


def test_a_varied_tolerance_is_checked_beside_a_let_of_its_name():
    problem = {"span": [0, 1], "let": {"tol": "2*y"}, "equations": {"y'": "-tol"}, "initial": {"y": 1}}
    with pytest.raises(odectl.ProblemError, match="expected tolerances"):
        odectl.sweep(problem, "tol=1e-6,2")


def test_a_given_atol_stays_while_the_tolerance_varies():
    decay = problem("y': -y", "y: 1", "0, 30")
    found = odectl.sweep(decay, "tol=1e-6,1e-8", method="dop853", atol=1e-30)
    assert found["y"] == pytest.approx(np.exp(-30), rel=1e-4, abs=0) and not found.stats.warnings
    assert "not used" in odectl.sweep(decay, "tol=1e-6,1e-8", rtol=1e-3).stats.warnings[0]


def test_states_without_an_atol_follow_a_varied_tolerance():
    two = problem("y': -y, z': 1", "y: 1, z: 0", "0, 30")
    found = odectl.sweep(two, "tol=1e-13,1e-4", method="dop853", atol={"z": 1e-3})
    alone = odectl.solve(two, method="dop853", rtol=1e-13, atol={"z": 1e-3})
    assert found.ns[0] == alone.stats.ns and found["y"][0] == pytest.approx(np.exp(-30), rel=1e-4, abs=0)
    assert [record["atol"]["z"] for record in found.records()] == [1e-3, 1e-3]


def test_what_a_varied_value_displaces_is_warned_of():
    decay = problem("y': -k*y", "y: 1", more="parameters: {k: 1}\nsolver: {atol: 1e-30}")
    found = odectl.sweep(decay, ["tol=1e-6,1e-8", "k=1,2"], method="dop853", step=0.5, set={"k": 3})
    assert [any(words in text for text in found.stats.warnings) for words in ("k is", "atol at", "fixed")] == [True] * 3
