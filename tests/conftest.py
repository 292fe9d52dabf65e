import gc
import json
import os
import subprocess
import sys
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
METHODS = [methods.find(name) for name in methods.own()]
ADAPTIVE = [each.name for each in METHODS if "adaptive" in each.policies and Need.SECOND_ORDER not in each.needs]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for all workers, and never the user's. All machine code checks its bounds."""
    os.environ["ODECTL_CHECKS"] = "1"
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
    monkeypatch.setattr("odectl.backend.native.on_compile", lambda: None)

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main.run(list(map(str, arguments))), *capsys.readouterr())

    return run


def shell(*arguments, **options):
    """A command, in a process of its own."""
    done = subprocess.run([*ODECTL, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)
    assert "Traceback" not in done.stderr
    return Outcome(done.returncode, done.stdout, done.stderr)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def problem(equations, initial, span="0, 1", more=""):
    return from_text(f"span: [{span}]\nequations: {{{equations}}}\ninitial: {{{initial}}}\n{more}", "test.yaml")


def dense_jacobian(rates, point):
    rows, columns, slopes = jacobian(copied(rates, Graph()))
    matrix = np.zeros((count(rates), len(point["y"])))
    matrix[rows, columns] = evaluate([slopes], point)
    return matrix
