"""Signals, and readers of our output that go away. All in real processes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import ODECTL, ended, posix, shell, started, wait_for
from test_safety import ENDLESS

import odectl

has_a_checkpoint = Path("r.h5.checkpoint").exists


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return open(writing, "wb")


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("SIGINT", []),
        ("SIGINT", ["--digits", 30]),
        *(pytest.param(name, [], marks=posix) for name in ("SIGTERM", "SIGHUP")),
    ],
)
def test_a_signal_saves_what_there_is_though_the_pipe_has_closed(name, more):
    """As in `odectl solve ... 2>&1 | tee log`, where tee is the first to hear Ctrl-C."""
    with closed_pipe() as pipe:
        child = started(*ENDLESS, *more, until=has_a_checkpoint, stdout=pipe, stderr=pipe)
    assert ended(child, number := getattr(signal, name)).code == 128 + number and os.listdir() == ["r.h5"]
    run = odectl.read("r.h5")
    assert run.status == "interrupted" and run.t[-1] == float(run.stats.t) > 0
    assert abs(run["x"] - np.cos(run.t)).max() < 1e-3


@posix
def test_under_nohup_a_hangup_is_not_heard():
    child = started(*ENDLESS, until=has_a_checkpoint, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))
    child.send_signal(signal.SIGHUP)
    time.sleep(0.5)
    assert ended(child, signal.SIGINT).code == 130


@pytest.mark.parametrize(
    "command",
    [
        "solve kepler.yaml -o new.h5 --format json",
        "sweep harmonic --vary omega=1:2:3000 -o new.h5 --format csv",
        "compare harmonic -m taylor --tol 1e-6,1e-9 -o new.h5 --format json",
        "resume r.h5 -o new.h5",
        "show r.h5 --format csv",
        "--help",
    ],
)
def test_a_reader_that_has_gone_is_no_failure(command):
    odectl.solve("harmonic", points=5000, out="r.h5")
    with closed_pipe() as pipe:
        assert ended(started(*command.split(), stdout=pipe)).code == 0
    assert "new.h5" not in command or odectl.read("new.h5")


@posix
def test_streams_that_are_closed_from_the_start():
    script = 'exec "$@" solve kepler.yaml -o r.h5 <&- >&- 2>&-'
    assert subprocess.run(["sh", "-c", script, "sh", *ODECTL]).returncode == 0 and odectl.read("r.h5").status == "ok"


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="it needs /dev/full")
def test_output_that_is_lost_on_a_full_disk_is_a_failure():
    with open("/dev/full", "w") as full:
        done = ended(started("solve", "harmonic", "-o", "r.h5", stdout=full))
    assert done.code == 3 and "standard output: No space" in done.err and odectl.read("r.h5").status == "ok"


@posix
def test_the_result_is_saved_before_a_word_is_printed():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(writing, b"x")
    os.set_blocking(writing, True)
    child = started(*ENDLESS, "-q", until=has_a_checkpoint, stdout=writing, stderr=writing)
    child.send_signal(signal.SIGINT)
    wait_for(Path("r.h5").exists, child, 30)
    os.close(reading)
    os.close(writing)
    assert ended(child).code == 130


@pytest.mark.parametrize("command", ["solve", "compare -m taylor", "sweep --vary omega=1,2"])
def test_ctrl_c_is_heard_inside_llvm(command):
    """Here it stays in C for minutes. The earlier result is worth more than a run without a step."""
    odectl.solve("harmonic", out="r.h5")
    before = Path("r.h5").read_bytes()
    Path("sitecustomize.py").write_text("""import hashlib, llvmlite.binding
def parse(text):
    open("compiling", "w").close()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
llvmlite.binding.parse_assembly = parse""")
    environment = os.environ | {"PYTHONPATH": os.getcwd(), "ODECTL_CACHE": "cache"}
    child = started(*command.split(), "harmonic", "-o", "r.h5", until=Path("compiling").exists, env=environment)
    done = ended(child, signal.SIGINT)
    assert done.code == 130 and "Interrupted" in done.err and Path("r.h5").read_bytes() == before


@posix
@pytest.mark.parametrize("module", ["typer", "numpy.linalg", "h5py._errors"])
def test_ctrl_c_in_an_import(module):
    Path("sitecustomize.py").write_text(f"""import signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Finder())""")
    odectl.solve("harmonic", out="r.h5")
    assert shell("show", "r.h5", env=os.environ | {"PYTHONPATH": os.getcwd()}).code == 130


def test_ctrl_c_in_a_sweep_whose_threads_are_in_a_step():
    endless = ["sweep", "harmonic", "-m", "scipy-rk45", "--vary", "omega=1,2", "--until", "1e9", "--jobs", 1]
    child = started(*endless, "-o", "r.h5", until=Path("r.h5.odectl-lock").exists)
    time.sleep(2)
    done = ended(child, signal.SIGINT)
    assert done.code == 130 and "same command" in done.err and os.listdir() == []


def test_an_interrupted_comparison_says_so(cli):
    asked = ["compare", "harmonic", "-m", "dop853", "--step", "1,1e-7", "--until", 1000, "--max-steps", "1e12"]
    child = started(*asked, "-m", "radau", "--format", "json", "-o", "r.h5")
    child.stdout.readline()
    assert ended(child, signal.SIGINT).code == 130 and "comparison was interrupted" in cli("show", "r.h5").err
