"""How fast a mode of a sparse matrix can be, if it grows; from the entries alone."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Real, Record, maximum, minimum, outlined, peak, positions, sqrt, where
from odectl.linear.matrix import Matrix

ROUNDING = 1e-14  # of a row's sum, as where diffusion adds up to nothing


class Bounds(Record):
    def __init__(self, matrix: Matrix, arithmetic: Arithmetic) -> None:
        size, rows, columns = matrix.pattern
        self.matrix, self.mirrors = matrix, positions(matrix.places(columns, rows))
        self.rows, self.columns = positions(rows), positions(columns)
        self.centres, self.radii, self.symmetric, self.skew = (arithmetic.zeros(size) for _ in range(4))

    @outlined
    def fastest_growing(self, direction: Real) -> Real:
        """A bound on |λ|, for the modes that grow in this direction of time; 0 if there can be none."""
        self._add_up(direction)
        whole = abs(self.centres) + self.radii
        # Gershgorin: λ lies in some row's disc, so no further out than where that cuts the imaginary axis, or ends.
        reach = self.centres + self.radii
        by_discs = peak(sqrt(where(reach > ROUNDING * whole, reach * whole, 0.0)))
        # Bendixson: the symmetric part bounds Re λ, and the skew part Im λ. So diffusion does not count, however fast.
        real = peak(maximum(self.centres + self.symmetric - ROUNDING * whole, 0.0))
        return minimum(by_discs, sqrt(real**2 + peak(self.skew) ** 2)) if real > 0 else 0.0

    def _add_up(self, direction: Real) -> None:
        """By row, the diagonal; and the sizes of the other entries, of the matrix and of its two parts."""
        values = self.matrix.values
        self.centres[:], self.radii[:], self.symmetric[:], self.skew[:] = 0.0, 0.0, 0.0, 0.0
        for p in range(self.matrix.count):
            i, j, entry, mirrored = self.rows[p], self.columns[p], values[p], values[self.mirrors[p]]
            if i == j:
                self.centres[i] = direction * entry
                continue
            self.radii[i] += abs(entry)
            self.symmetric[i] += abs(entry + mirrored) / 2
            self.skew[i] += abs(entry - mirrored) / 2
            if self.mirrors[p] == self.matrix.count:  # then no entry of row j stands for this pair
                self.symmetric[j] += abs(entry) / 2
                self.skew[j] += abs(entry) / 2
