"""The model near a point, as a linear one: what the data determine there, and the step to its minimum."""

from __future__ import annotations

import numpy as np

from odectl.kernel import Array
from odectl.studies.fit.objective import Design, Point

BLURRED = 100  # times the Jacobian's accuracy: a singular value below that may be zero
FINEST_SINGULAR, COARSEST_SINGULAR = 1e-11, 1e-3
INVOLVED = 10  # times what the Jacobian's errors could put there, for a share in a direction that is not determined
NOISE = 10  # tolerances, in a fitted value
CONVERGED = 1e-3  # of the residuals' norm, for the part that a step could still remove (Bates and Watts)


class Linearised:
    """The Jacobian's columns are scaled to length 1, so that nothing here depends on a unit."""

    def __init__(self, point: Point, design: Design) -> None:
        self.point, self.design, values, jacobian = point, design, point.values, point.jacobian
        self.blur = min(max(BLURRED * design.accuracy, FINEST_SINGULAR), COARSEST_SINGULAR)
        sizes = design.weights * (1 if design.is_logarithmic else point.fitted)
        self.noise = NOISE * design.job.settings.rtol * np.sqrt(sizes @ sizes)  # in the residuals' norm
        lengths = np.sqrt((jacobian * jacobian).sum(axis=0))
        reach = np.maximum(abs(values), np.where(design.start != 0, abs(design.start), 1))
        self.is_idle = ~(lengths * reach > self.noise / NOISE)
        self.scales = np.where(self.is_idle, 0, 1 / np.where(self.is_idle, 1, lengths))
        pull = point.residuals @ jacobian
        self.is_held = ((values <= design.low) & (pull >= 0)) | ((values >= design.high) & (pull <= 0))
        left, self.singular, self.right = self._decomposed(self.scales)
        self.rank, singular, right = len(self.singular), self.singular, self.right
        if self.is_held.any():
            left, singular, right = self._decomposed(self.scales * ~self.is_held)
        along = point.residuals @ left
        self.step = -self.scales * ~self.is_held * ((along / singular) @ right)  # Gauss and Newton's
        self.gain = float(np.sqrt(along @ along))  # the norm of what it takes out of the residuals

    def _decomposed(self, scales: Array) -> tuple[Array, Array, Array]:
        left, singular, right = np.linalg.svd(self.point.jacobian * scales, full_matrices=False)
        rank = int((singular > self.blur * singular[0]).sum())
        return left[:, :rank], singular[:rank], right[:rank]

    @property
    def has_converged(self) -> bool:
        return self.gain <= CONVERGED * np.sqrt(self.point.rss) + self.noise

    def ties(self) -> Array:
        """By pair of free values: whether they can move together without a change of the fit."""
        if self.rank == len(self.scales):
            return np.zeros((self.rank, self.rank), bool)
        unseen = np.eye(len(self.scales)) - self.right.T @ self.right
        least = min(INVOLVED * self.blur / BLURRED / self.singular.min(initial=1), COARSEST_SINGULAR)
        shares = np.sqrt(abs(unseen.diagonal()))
        is_loose = shares > max(least, np.sqrt(BLURRED * np.finfo(float).eps))
        return np.outer(is_loose, is_loose) & (abs(unseen) > COARSEST_SINGULAR * np.outer(shares, shares))

    def covariance(self) -> Array:
        """For residuals of variance 1. It holds for the values that are tied to none."""
        root = self.right * self.scales / self.singular[:, None]
        return root.T @ root
