"""What runs on a Dask worker. The client reaches it by name, so no code travels."""

from __future__ import annotations

import pickle
from pathlib import Path
from pkgutil import resolve_name

from odectl.backend.sources import PACKAGE
from odectl.digests import digest
from odectl.errors import Abandoned
from odectl.results.sweep_record import Part
from odectl.solver.monitor import Monitor
from odectl.studies.worker import solve_batch

# Two clones may say the same version. Read as text, so that Windows' line ends make no difference.
SOURCE = digest("".join(sorted(path.read_text(encoding="utf-8") for path in Path(PACKAGE).rglob("*.py"))).encode())
MARKS = "odectl:__version__", f"{__name__}:SOURCE"


def installed() -> list[str]:
    return list(map(resolve_name, MARKS))


class _Cancellation(Monitor):
    """Dask cannot stop a task that runs, and only marks it, when its client cancels it or is gone."""

    def __init__(self) -> None:
        from distributed import get_worker

        super().__init__()
        self._task = (worker := get_worker()).state.tasks[worker.get_current_task()]

    @property
    def interrupted(self) -> bool:
        return self._task.state == "cancelled"


def solve(request: bytes) -> Part:
    expected, task, values = pickle.loads(request)
    if expected != installed():
        raise ImportError("this worker has another odectl")
    try:
        return solve_batch(task, values, _Cancellation())
    except Abandoned:
        raise InterruptedError from None
