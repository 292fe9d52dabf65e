"""Nothing is lost: kills, full disks, damaged caches, and going on afterwards."""

import os
import random
import re
import subprocess
import time
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from conftest import IS_WINDOWS, ODECTL, ended, posix, shell, started, wait_for

import odectl
from odectl.backend import cache
from odectl.results.checkpoint import Checkpoint

CLOCKED = """\
span: [0, 10]
parameters: {gain: 1}
equations: {x'': -x, z': gain}
initial: {x: 1, x': 0, z: 0}
invariants: {energy: x^2 + x'^2}
events:
  tick: {every: 1, set: {gain: gain + 1}}
  zero: {when: x}
"""


ENDLESS = ["solve", "harmonic", "--until", "1e9", "--every", 1000, "-o", "r.h5", "--checkpoint", 0.05]


def killed():
    """Returns how far its checkpoint has got."""
    ended(started(*ENDLESS, until=Path("r.h5.checkpoint").exists), "kill")
    return Checkpoint(Path("r.h5")).load().stats.t


def copied():
    odectl.solve("harmonic", until=1, out="other.h5")
    os.utime("other.h5", (0, 0))
    os.replace("other.h5", "r.h5")


WRITERS = {
    "save": lambda: odectl.solve("harmonic", until=1).save("r.h5"),
    "solve": lambda: shell("solve", "harmonic", "--until", 1, "-o", "r.h5"),
    "move": copied,
    "sweep": lambda: odectl.sweep("harmonic", "omega=1,2", out="r.h5"),
    "compare": lambda: odectl.compare("harmonic", method="taylor", tol=1e-6, out="r.h5"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_stale_checkpoint_overwrites_nothing_and_is_not_lost(cli, writer):
    reached = killed()
    WRITERS[writer]()
    newer = Path("r.h5").read_bytes()
    assert cli("resume", "r.h5.checkpoint").code == 2 and Path("r.h5").read_bytes() == newer
    done = cli("resume", "r.h5", "--until", 2)
    if writer in ("save", "solve", "move"):
        assert done.code == 0 and odectl.read("r.h5").t[-1] == 2
    else:
        assert done.code == 2 and Path("r.h5").read_bytes() == newer
    other = re.search(r"`odectl resume (.*)`", done.err)[1]
    assert cli("resume", other, "--until", reached + 1).code == 0 and sorted(os.listdir()) == [other, "r.h5"]


def test_a_run_that_needs_the_name_sets_another_s_checkpoint_aside(cli):
    reached = killed()
    done = cli("solve", "harmonic", "--until", "1e6", "--points", 9, "--checkpoint", 1e-9, "-o", "r.h5")
    other = re.search(r"`odectl resume (.*)`", done.err)[1]
    assert cli("resume", other, "--until", reached + 1).code == 0 and sorted(os.listdir()) == [other, "r.h5"]


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_checkpoint_over_an_older_result_survives_a_copy(cli, is_damaged):
    WRITERS["save"]()
    reached = killed()
    Path("r.h5").write_bytes(Path("r.h5").read_bytes().replace(b"harmonic", b"Harmonic", is_damaged))
    os.utime("r.h5", (time.time() + 99,) * 2)
    assert cli("resume", "r.h5", "--until", reached + 1).code == 0
    assert odectl.read("r.h5").t[1] in (1000, reached + 1)


def test_the_checkpoint_of_a_run_that_is_going_is_left_alone(cli):
    child = started(*ENDLESS, until=Path("r.h5.checkpoint").exists)
    assert "still writing" in cli("resume", "r.h5").err
    assert cli("solve", "harmonic", "-o", "r.h5").code == 0
    wait_for(lambda: not Checkpoint(Path("r.h5")).is_stale(), child)
    ended(child, "kill")
    assert Checkpoint(Path("r.h5")).load().rows.count > 0


def test_a_resumed_checkpoint_is_claimed_at_once_and_outlives_a_run_that_fails(cli):
    reached = killed()
    assert cli("solve", "harmonic", "--max-steps", 1, "-o", "r.h5").code == 1
    for name in ("r.h5", "r.h5.odectl-lock"):
        Path(name).unlink(missing_ok=True)
    child = started("resume", "r.h5", until=Path("r.h5.odectl-lock").exists)
    time.sleep(1)
    assert "still writing" in cli("resume", "r.h5", "--until", reached + 1).err and child.poll() is None


@pytest.mark.parametrize("name", ["r.h5.checkpoint", "r.h5.checkpoint.*.rows"])
def test_a_flipped_bit_in_a_checkpoint(cli, name):
    killed()
    (path,) = Path().glob(name)
    content = bytearray(path.read_bytes())
    content[content.find(b'"fcn": ') + 8] ^= 1
    path.write_bytes(content)
    done = cli("resume", "r.h5")
    assert done.code == 2 and "r.h5.checkpoint: this checkpoint is damaged" in done.err and "digest" in done.err


def test_a_result_that_cannot_take_its_place_is_kept_beside_it(cli, monkeypatch):
    WRITERS["save"]()
    with open("r.h5", "rb"):
        if not IS_WINDOWS:
            monkeypatch.setattr("os.replace", Mock(side_effect=PermissionError(13, "Access is denied")))
        done = cli("solve", "harmonic", "--until", 2, "-o", "r.h5")
    kept = re.search(r"The new one is (.*)\.", done.err)[1]
    assert done.code == 3 and [odectl.read(path).t[-1] for path in ("r.h5", kept)] == [1, 2]


@pytest.mark.parametrize("call", [odectl.solve, odectl.compare, partial(odectl.sweep, vary="omega=1,2")])
def test_the_library_finds_a_bad_path_before_the_work(call, monkeypatch):
    monkeypatch.setattr("odectl.solver.integration.Integration.run", pytest.fail)
    with pytest.raises(OSError, match="cannot write"):
        call("harmonic", method="scipy-rk45", out="no folder/r.h5")


def test_names_that_differ_only_in_case(cli, monkeypatch):
    if not IS_WINDOWS:
        monkeypatch.setattr("os.path.lexists", lambda name: name.lower() in map(str.lower, os.listdir()))
    Path("p.yaml").write_text("span: [0, 1]\nparameters: {k: 0, K: 0}\nequations: {x': k - K}\ninitial: {x: 0}")
    paths = [cli("solve", "p.yaml", "--set", f"{name}=1", "--format", "json").record["output"] for name in "kKkK"]
    assert paths[0].lower() != paths[1].lower()
    assert paths[:2] == paths[2:] and [odectl.read(path)["x"][-1] for path in paths[:2]] == pytest.approx([1, -1])


@pytest.mark.sample
def test_resume_recovers_from_a_kill(cli):
    Path("p.yaml").write_text(CLOCKED)
    arguments = ["solve", "p.yaml", "--until", "1e8", "--every", 100, "-o", "r.h5", "--checkpoint", 0.05]
    child = started(*arguments, until=Path("r.h5.checkpoint").exists)
    child.kill()
    child.communicate()
    end = int(Checkpoint(Path("r.h5")).load().stats.t) + 1000
    record = cli("resume", "r.h5", "--until", end, "--format", "json").record
    run = odectl.read("r.h5")
    assert sorted(os.listdir()) == ["p.yaml", "r.h5"] and record["events"]["tick"] == end + 1
    assert run.t.tolist() == [*range(0, end, 100), end] and run.events["tick"].t.tolist() == list(range(end + 1))
    assert run["z"] == pytest.approx(run.t * (run.t + 3) / 2) and abs(run["x"] - np.cos(run.t)).max() < 1e-4


@pytest.mark.parametrize(
    "output", [["--every", 0.5], ["--save", "steps"], ["--save", "final"], ["--every", 0.5, "--digits", 25]]
)
def test_a_resumed_run_agrees_with_an_unbroken_one(cli, output):
    Path("p.yaml").write_text(CLOCKED)
    cli("solve", "p.yaml", *output, "--until", 3, "-o", "r.h5")
    assert cli("resume", "r.h5", "--until", 2).code == 2
    cli("resume", "r.h5", "--until", 6.2)
    cli("resume", "r.h5", "--until", 10)
    assert cli("resume", "r.h5").code == 0
    cli("solve", "p.yaml", *output, "-o", "whole.h5")
    run, whole = odectl.read("r.h5"), odectl.read("whole.h5")
    assert run.stats.events == whole.stats.events == {"tick": 11, "zero": 3} and run.stats.ns >= whole.stats.ns - 2
    assert run.events["zero"].t == pytest.approx(whole.events["zero"].t) and run.y[-1] == pytest.approx(
        whole.y[-1], abs=1e-8
    )
    assert (np.diff(run.t) > 0).all() and run.stats.invariants["energy"] < 1e-8 and run.stats.points == len(run.t)
    assert "steps" in output or run.t.tolist() == whole.t.tolist()


@pytest.mark.optimised
def test_kills_leave_the_old_result_or_the_new_one():
    arguments = ["solve", "harmonic", "--points", 500_000, "-q", "-o", "r.h5"]
    shell(*arguments)
    began = time.monotonic()
    shell(*arguments)
    life, generator, old = time.monotonic() - began, random.Random(1), odectl.solve("harmonic", points=3)
    for _ in range(10):
        old.save("r.h5")
        with subprocess.Popen([*ODECTL, *map(str, arguments)]) as child:
            time.sleep(life * generator.uniform(0.6, 1.1))
            child.kill()
        run = odectl.read("r.h5")
        assert len(run.t) in (3, 500_000) and abs(run["x"] - np.cos(run.t)).max() < 1e-7


@posix
@pytest.mark.parametrize(
    ("arguments", "room"),
    [
        *[(["solve", "dosing", "--points", 2000], room) for room in (100, 3000, 9000, 40_000)],
        (["solve", "harmonic", "--points", 10**6], 10**6),
        *[(["solve", "harmonic", "--points", 500, "--digits", 20], room) for room in (30_000, 60_000)],
        *[(["sweep", "harmonic", "--vary", "omega=1:2:2000"], room) for room in (1000, 200_000)],
    ],
)
def test_a_full_disk_leaves_the_earlier_file(arguments, room):
    import resource

    odectl.solve("harmonic").save("r.h5")
    before = Path("r.h5").read_bytes()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
    careful = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # or Python would cut its own files short
    done = shell(*arguments, "-o", "r.h5", preexec_fn=limit, env=careful)
    assert done.code == 3 and "untouched" in done.err
    assert Path("r.h5").read_bytes() == before and set(os.listdir()) <= {"r.h5", "r.h5.batches"}


def test_the_cache_survives_a_crowd_and_damage(tmp_path):
    home = tmp_path / "cache"
    environment = os.environ | {"ODECTL_CACHE": str(home)}
    command = ["solve", "harmonic", "--no-out", "--format", "json"]
    crowd = [
        subprocess.Popen([*ODECTL, *command], env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for _ in range(4)
    ]
    assert [child.wait() for child in crowd] == [0] * 4 and (IS_WINDOWS or home.stat().st_mode & 0o077 == 0)
    (entry,) = home.iterdir()
    whole, final = entry.read_bytes(), shell(*command, env=environment).record["final"]
    for damaged in (whole[: len(whole) // 2], whole[:-9] + b"\1" * 9):
        entry.write_bytes(damaged)
        done = shell(*command, env=environment)
        assert "Compiling" in done.err and done.record["final"] == final and entry.read_bytes() == whole
    assert shell(*command, env=os.environ | {"ODECTL_CACHE": str(entry / "no folder")}).record["final"] == final


def test_the_cache_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("ODECTL_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "LARGEST", 3500)
    for i in range(6):
        cache.write(f"key{i}", bytes(1000))
        os.utime(tmp_path / f"key{i}.kernel", (i, i))
    assert [cache.read(f"key{i}") is not None for i in range(6)] == [False] * 3 + [True] * 3
