"""Sweeps on Dask, all on loopback, with workers and schedulers that come and go."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from conftest import IS_WINDOWS, ended, shell, slow, started, wait_for
from test_sweep import LONG, has_a_batch, long_sweep  # noqa: F401

import odectl

pytestmark = pytest.mark.skipif(IS_WINDOWS, reason="Dask's clock for Windows never starts under Wine")
ENDLESS = ["sweep", "kepler", "--vary", "e=0:0.9:1e6", "--until", "800*pi", "-o", "r.h5"]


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
def test_a_cluster_that_loses_a_worker(dask, long_sweep, tmp_path):  # noqa: F811
    _, address = dask("scheduler", "--port", "0")
    workers = [dask("worker", address, "--nthreads", "1", "--no-nanny")[0] for _ in range(2)]
    child = started(*LONG, "--scheduler", address, until=has_a_batch)
    workers[0].kill()
    assert not Path("r.h5").exists()
    child.communicate(timeout=100)
    assert child.returncode == 0 and (odectl.read("r.h5").final == long_sweep.final).all()

    drawn = {"vary": {"e": "uniform(0, 0.9)"}, "sample": 300, "seed": 5, "method": "taylor", "estimate": False}
    there, here = odectl.sweep("kepler", **drawn, scheduler=address), odectl.sweep("kepler", **drawn, jobs=1)
    assert (there.varied == here.varied).all() and (there.final == here.final).all()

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


def cluster(dask):
    scheduler, address = dask("scheduler", "--port", "0")
    return scheduler, dask("worker", address, "--nthreads", "1", "--no-nanny")[0], address


@pytest.mark.parametrize("source", [slow("__version__ = '0.0.1'"), None])
def test_a_worker_that_joins_late_with_another_odectl(dask, tmp_path, source):
    other = shutil.copytree(Path(odectl.__file__).parent, tmp_path / "other" / "odectl")
    with open(other / "__init__.py", "w" if source else "a") as file:
        file.write(source or "# changed")
    _, _, address = cluster(dask)
    child = started(*ENDLESS, "--scheduler", address, until=has_a_batch)
    late, _ = dask("worker", address, "--nthreads", "1", "--no-nanny", PYTHONPATH=str(other.parent))
    done = ended(child)
    assert done.code == 1 and ("has odectl 0.0.1" if source else "other source code") in done.err
    assert has_a_batch() and late.poll() is None


@pytest.mark.optimised
@pytest.mark.parametrize("lost", [slow("scheduler"), slow("workers")])
def test_the_same_command_goes_on_after_the_loss_of(dask, long_sweep, lost):  # noqa: F811
    scheduler, worker, address = cluster(dask)
    child = started(*LONG, "--scheduler", address, until=has_a_batch)
    (scheduler if lost == "scheduler" else worker).kill()
    done = ended(child)
    assert done.code == 1 and re.search(f"{lost} .* gone.*same command", done.err)
    worker.kill()
    if lost == "scheduler":
        dask("scheduler", "--port", address.rpartition(":")[2])
    dask("worker", address, "--nthreads", "1", "--no-nanny")
    assert shell(*LONG, "--scheduler", address).code == 0
    assert (found := odectl.read("r.h5")).stats.reused > 0 and (found.final == long_sweep.final).all()


@pytest.mark.parametrize("number", [signal.SIGINT, slow("kill")])
def test_the_batches_in_flight_end_with_the_command(dask, number):
    _, worker, address = cluster(dask)
    process = psutil.Process(worker.pid)

    def is_busy():
        before = sum(process.cpu_times()[:2])
        time.sleep(1)
        return sum(process.cpu_times()[:2]) - before > 0.2

    assert shell(*LONG, "--until", 1, "--scheduler", address).code == 0
    child = started(*LONG, "--until", "1e12", "--max-steps", "1e15", "--scheduler", address, until=is_busy)
    assert ended(child, number).code == 130 or number == "kill"
    wait_for(lambda: not is_busy(), seconds=30)
