"""Where batches are solved on this machine: in threads, or where they run as Python, in processes."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from odectl.errors import SolveError
from odectl.kernel import Array
from odectl.results.sweep_record import Part
from odectl.solver.monitor import Monitor
from odectl.studies.child import READY
from odectl.studies.worker import solve_batch


class Pool:
    def count_workers(self) -> int:
        raise NotImplementedError

    def submit(self, task: bytes, values: Array) -> Future[Part]:
        raise NotImplementedError

    def result(self, future: Future[Part]) -> Part:
        return future.result()

    def close(self) -> None:
        """Stops the batches in flight."""
        raise NotImplementedError


class Threads(Pool):
    """Machine code runs outside Python's lock."""

    def __init__(self, count: int) -> None:
        self.count, self.executor, self.monitor = count, ThreadPoolExecutor(count), Monitor()

    def count_workers(self) -> int:
        return self.count

    def submit(self, task: bytes, values: Array) -> Future[Part]:
        return self.executor.submit(self.solve, task, values)

    def solve(self, task: bytes, values: Array) -> Part:
        return solve_batch(task, values, self.monitor)

    def close(self) -> None:
        self.monitor.hear()
        self.executor.shutdown(wait=False, cancel_futures=True)  # a thread may be compiling


class Processes(Threads):
    """Each thread feeds a process. `multiprocessing` would need `fork`, or else run the user's script again."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.children: dict[int, subprocess.Popen[bytes]] = {}

    def solve(self, task: bytes, values: Array) -> Part:
        if is_new := (thread := threading.get_ident()) not in self.children:
            self.children[thread] = _child()
        child = self.children[thread]
        assert child.stdin and child.stdout
        try:
            if self.monitor.interrupted:  # while it started
                child.kill()
            while is_new and (line := child.stdout.readline()) and not line.endswith(READY):
                pass  # what the site's Python prints as it starts
            pickle.dump((task, values), child.stdin)
            child.stdin.flush()
            answer = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            child.kill()
            raise SolveError(f"a batch was lost: its process ended with code {child.wait()}.") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        super().close()
        for child in list(self.children.values()):
            child.kill()
        self.executor.shutdown()
        for child in self.children.values():
            with suppress(OSError), child:
                child.kill()


def _child() -> subprocess.Popen[bytes]:
    """It finds the same packages, and is in a group of its own, which the terminal's Ctrl-C does not reach."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "odectl.studies.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
