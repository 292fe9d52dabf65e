"""What a run shows its user, kept for the comparison with a second run: all of it, or past a limit a fair sample."""

from __future__ import annotations

import numpy as np

from odectl.kernel import Array
from odectl.model.settings import MOST_COMPARED_STEPS, Rows
from odectl.solver.job import Job

MOST_NUMBERS = 2**21  # in the rows, and in the events


def _among(values: Array, ascending: Array) -> Array:
    """Which are there. np.isin would sort both anew for each buffer of rows."""
    if not len(ascending):
        return np.zeros(len(values), bool)
    return ascending[np.minimum(ascending.searchsorted(values), len(ascending) - 1)] == values


class OutputSample:
    """Rows are t and the states; firings are the event's number and t. With `times`, it keeps the rows at those."""

    def __init__(self, job: Job, times: Array | None = None) -> None:
        self.width, self.times = 1 + len(job.initial), None if times is None else np.sort(times)
        self.most_rows = max(2, MOST_NUMBERS // self.width)
        if job.settings.grid.kind == Rows.STEPS:
            self.most_rows = min(self.most_rows, MOST_COMPARED_STEPS)
        self._rows = [job.settings.arithmetic.zeros(0, self.width)]
        self._firings = [job.settings.arithmetic.zeros(0, 2)]
        self._seen, self._stride, self.fired = 0, 1, 0

    @property
    def rows(self) -> Array:
        return np.concatenate(self._rows)

    @property
    def firings(self) -> Array:
        return np.concatenate(self._firings)

    def keep(self, rows: Array, fired: Array) -> None:
        if self.fired < MOST_NUMBERS and len(fired):
            self._firings.append(fired[:, :2].copy())
        self.fired += len(fired)
        if self.times is not None:
            self._rows.append(rows[_among(rows[:, 0], self.times), : self.width])
            return
        self._rows.append(rows[-self._seen % self._stride :: self._stride, : self.width].copy())
        self._seen += len(rows)
        while self._seen > self.most_rows * self._stride:
            self._rows, self._stride = [self.rows[::2]], 2 * self._stride
