"""The model near a point, as a linear one: what the data determine there, and the step to its minimum."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dgesvd

from odectl.kernel import Array
from odectl.studies.fit.objective import Design, Point

BLURRED = 100  # times the Jacobian's accuracy: a singular value below that may be zero
FINEST_SINGULAR, COARSEST_SINGULAR = 1e-11, 1e-3
INVOLVED = 10  # times what the Jacobian's errors could put there, for a share in a direction that is not determined
TIED = 1e-3  # the least correlation, in those directions, of two values that are named together
NOISE = 10  # tolerances, in a fitted value
CONVERGED = 1e-3  # of the residuals' norm, for the part that a step could still remove (Bates and Watts)


def held(point: Point, design: Design) -> Array:
    """Which values press against a bound."""
    return np.where(
        point.gradient > 0, point.values <= design.low, (point.values >= design.high) & (point.gradient < 0)
    )


class Linearised:
    """The Jacobian's columns are scaled to length 1, so that nothing here depends on a unit."""

    def __init__(self, point: Point, design: Design) -> None:
        self.point, self.design, values, jacobian = point, design, point.values, point.jacobian
        self.blur = min(max(BLURRED * design.accuracy, FINEST_SINGULAR), COARSEST_SINGULAR)
        sizes = design.weights * (1 if design.is_logarithmic else point.fitted)
        self.noise = NOISE * design.job.settings.rtol * math.sqrt(sizes.dot(sizes))  # in the residuals' norm
        lengths = np.sqrt((jacobian * jacobian).sum(axis=0))
        effects = abs(jacobian) * np.maximum(abs(values), design.sizes)
        self.is_idle = (effects <= design.job.settings.rtol * abs(sizes)[:, None]).all(axis=0)
        self.scales = 1 / np.where(self.is_idle, np.inf, lengths)
        self.is_held = held(point, design)
        self.singular, self.right = singular, right = self._decomposed(self.scales)
        self.rank, scales = len(singular), self.scales
        if self.is_held.any():
            singular, right = self._decomposed(scales := scales * ~self.is_held)
        self._root = right * scales / singular[:, None]
        self.gain = self.step_from(point)[1]

    def step_from(self, point: Point) -> tuple[Array, float]:
        """Gauss and Newton's, from a point nearby; and the norm of what it takes out of the residuals."""
        along = self._root.dot(point.gradient)
        return -along.dot(self._root), math.sqrt(along.dot(along))

    def step_without(self, j: int, point: Point) -> tuple[Array, float]:
        """The same with one value fixed."""
        unit = self._root[:, j] / (math.sqrt(self._root[:, j].dot(self._root[:, j])) or 1)
        along = self._root.dot(point.gradient)
        along -= unit.dot(along) * unit
        return -along.dot(self._root), math.sqrt(along.dot(along))

    def _decomposed(self, scales: Array) -> tuple[Array, Array]:
        _, singular, right, _ = dgesvd(self.point.jacobian * scales, full_matrices=False)
        rank = np.count_nonzero(singular > self.blur * singular[0])
        return singular[:rank], right[:rank]

    @property
    def has_converged(self) -> bool:
        return self.gain <= CONVERGED * math.sqrt(self.point.rss) + self.noise

    def ties(self) -> Array:
        """By pair of free values: whether they can move together without a change of the fit."""
        if self.rank == len(self.scales):
            return np.zeros((self.rank, self.rank), bool)
        unseen = np.eye(len(self.scales)) - self.right.T @ self.right
        least = min(INVOLVED * self.blur / BLURRED / self.singular.min(initial=1), COARSEST_SINGULAR)
        shares = np.sqrt(abs(unseen.diagonal()))
        is_loose = shares > max(least, np.sqrt(BLURRED * np.finfo(float).eps))
        return np.outer(is_loose, is_loose) & (abs(unseen) > TIED * np.outer(shares, shares))

    def covariance(self) -> Array:
        """For residuals of variance 1. It holds for the values that are tied to none."""
        root = self.right * self.scales / self.singular[:, None]
        return root.T @ root
