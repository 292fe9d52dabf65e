import gc
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from odectl import methods
from odectl.cli import main
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import Graph, copied, count
from odectl.expr.jacobian import jacobian
from odectl.integrate.abilities import Need
from odectl.readers.loading import from_text

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ODECTL = [sys.executable, "-m", "odectl"]
IS_WINDOWS = sys.platform == "win32"
posix = pytest.mark.skipif(IS_WINDOWS, reason="Windows has nothing of the kind")
# Windows sends Ctrl-C only through a console. Here its C library raises it, as it would then, when a file appears.
SIGNALLED = """
import os, signal, threading, time
def wait(name=f"../signal-{os.getpid()}"):
    while not os.path.exists(name):
        time.sleep(0.01)
    os.remove(name)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=wait, daemon=True).start()
from odectl.cli.main import main
main()
"""
METHODS = [methods.find(name) for name in methods.own()]
ADAPTIVE = [each.name for each in METHODS if "adaptive" in each.policies and Need.SECOND_ORDER not in each.needs]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for all workers, and never the user's. All machine code checks its bounds."""
    os.environ["ODECTL_CHECKS"] = "1"
    os.environ.pop("PYTHONUTF8", None)
    base = tmp_path_factory.getbasetemp()
    os.environ["ODECTL_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture(scope="session", autouse=True)
def rare_collections():
    """As in the command. Compiling makes many objects, and each collection would go through all the libraries."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def optimiser(request, monkeypatch):
    """Most tests spend their time compiling, so only those of the machine code itself, and long runs, wait for it."""
    monkeypatch.setenv("ODECTL_OPTIMISE", "1" if request.node.get_closest_marker("optimised") else "0")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    @property
    def record(self):
        (only,) = self.records
        return only


@pytest.fixture
def cli(capsys, monkeypatch):
    """A command, in this process."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("odectl.backend.native.on_compile", nullcontext)

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main.run(list(map(str, arguments))), *capsys.readouterr())

    return run


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each figure, as it is saved."""
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig

    def keep(figure, *args, **options):
        figures.append(figure.axes)
        save(figure, *args, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


def shell(*arguments, **options):
    """A command, in a process of its own."""
    done = subprocess.run(
        [*ODECTL, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=600, **options
    )
    assert "Traceback" not in done.stderr
    return Outcome(done.returncode, done.stdout, done.stderr)


def wait_for(condition, child=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert (child is None or child.poll() is None) and time.monotonic() < deadline
        time.sleep(0.01)


def started(*arguments, until=lambda: True, **options):
    command = [sys.executable, "-c", SIGNALLED] if IS_WINDOWS else ODECTL
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"} | options
    child = subprocess.Popen([*command, *map(str, arguments)], **options)
    CHILDREN.append(child)
    wait_for(until, child)
    return child


CHILDREN = []


@pytest.fixture(autouse=True)
def no_child_outlives_its_test():
    yield
    while CHILDREN:
        with CHILDREN.pop() as child:
            child.kill()


def ended(child, number=None, seconds=60):
    """Of itself, or by that signal."""
    if number == "kill":
        child.kill()
    elif number == signal.SIGINT and IS_WINDOWS:
        open(f"../signal-{child.pid}", "w").close()
    elif number:
        child.send_signal(number)
    out, err = child.communicate(timeout=seconds)
    assert "Traceback" not in (err or "") and "Exception" not in (err or "")
    return Outcome(child.returncode, out, err)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def problem(equations, initial, span="0, 1", more=""):
    return from_text(f"span: [{span}]\nequations: {{{equations}}}\ninitial: {{{initial}}}\n{more}", "test.yaml")


def dense_jacobian(rates, point):
    rows, columns, slopes = jacobian(copied(rates, Graph()))
    matrix = np.zeros((count(rates), len(point["y"])))
    matrix[rows, columns] = evaluate([slopes], point)
    return matrix
