import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray
from conftest import ended, posix, problem, shell, slow, started, wait_for

import odectl

LONG = ["sweep", "kepler", "-m", "taylor", "--vary", "e=0:0.9:3000", "--until", "800*pi", "-o", "r.h5"]


def has_a_batch():
    return len(list(Path().glob("r.h5.batches/*.npz"))) > 2


@pytest.fixture(scope="module")
def long_sweep():
    return odectl.sweep("kepler", "e=0:0.9:3000", method="taylor", until="800*pi")


@pytest.mark.sample
@pytest.mark.optimised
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


@pytest.mark.sample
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
@pytest.mark.parametrize("number", [signal.SIGINT, slow("kill")])
def test_the_same_command_goes_on(number, long_sweep):
    child = started(*LONG, "--jobs", 1, until=has_a_batch)
    assert (ended(child, number).code == 130 or number == "kill") and not Path("r.h5").exists()
    damaged = sorted(Path("r.h5.batches").glob("*.npz"))[0]
    damaged.write_bytes(damaged.read_bytes()[:-50])
    assert shell(*LONG).code == 0 and os.listdir() == ["r.h5"]
    found = odectl.read("r.h5")
    assert 0 < found.stats.reused < 3000 and (found.final == long_sweep.final).all()


@pytest.mark.optimised
def test_a_second_sweep_to_one_result_is_refused(cli, long_sweep):
    child = started(*LONG, "--jobs", 1, until=has_a_batch)
    (process := psutil.Process(child.pid)).suspend()
    second = cli("sweep", "kepler", "--vary", "e=0,0.5", "-o", "r.h5")
    with pytest.raises(odectl.ProblemError, match="still writing"):
        odectl.sweep("kepler", "e=0,0.5", out="r.h5")
    process.resume()
    assert second.code == 2 and "r.h5: another odectl is still writing" in second.err and ended(child).code == 0
    assert os.listdir() == ["r.h5"] and (odectl.read("r.h5").final == long_sweep.final).all()


def test_processes_need_no_fork_and_no_guard_in_the_script():
    Path("script.py").write_text("""import os, odectl
vars(os).pop("fork", None)
open("sitecustomize.py", "w").write("print('Welcome to this site', flush=True)")
print("once", odectl.sweep("harmonic", "omega=1:2:20", digits=20, until=1, jobs=2)["x"][-1])""")
    words = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout.split()
    assert words[0] == "once" and float(words[1]) == pytest.approx(np.cos(2)) and len(words) == 2


@pytest.mark.parametrize("victim", ["sweep", "child", pytest.param("group", marks=posix)])
def test_the_processes_of_a_sweep_end_with_it(victim):
    slow = ["sweep", "harmonic", "--vary", "omega=1:2:99", "--until", "1e9", "--digits", 30, "--jobs", 2, "-o", "r.h5"]
    parent = psutil.Process((sweep := started(*slow, start_new_session=True)).pid)
    wait_for(lambda: sum(child.num_threads() > 1 for child in parent.children()) == 2, sweep)
    children = parent.children()
    if victim == "group":
        os.killpg(sweep.pid, signal.SIGINT)
    else:
        (parent if victim == "sweep" else children[0]).kill()
    done = ended(sweep)  # whose standard error stays open as long as a child lives
    assert victim == "sweep" or (done.code, "same command" in done.err) == ({"child": 1, "group": 130}[victim], True)


def test_batches_of_other_settings_are_not_reused():
    child = started(*LONG, "--jobs", 1, until=has_a_batch)
    child.kill()
    child.communicate()
    assert shell(*LONG, "--until", "pi").code == 0
    found = odectl.read("r.h5")
    assert found.stats.reused == 0 and found["x"] == pytest.approx(-1 - found["e"], abs=1e-7)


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
