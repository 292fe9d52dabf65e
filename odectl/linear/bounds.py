"""How fast a mode of a sparse matrix can be, if it grows; from the entries alone."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Real, Record, finite, maximum, minimum, outlined, peak, positions, sqrt, where
from odectl.linear.lu import Factors

ROUNDING = 1e-14  # of a row's sum, as where diffusion adds up to nothing
STRICTLY = 1e-13  # of its distance: by so much a scaled disc must stay clear, which is more than rounding could feign


class Bounds(Record):
    def __init__(self, factors: Factors, arithmetic: Arithmetic) -> None:
        size, rows, columns = (matrix := factors.matrix).pattern
        self.factors, self.matrix, self.mirrors = factors, matrix, positions(matrix.places(columns, rows))
        self.rows, self.columns = positions(rows), positions(columns)
        self.centres, self.radii, self.symmetric, self.skew = (arithmetic.zeros(size) for _ in range(4))
        self.distances, self.scales, self.entries = (arithmetic.zeros(n) for n in (size, size, matrix.count + 1))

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

    @outlined
    def rules_out(self, speed: Real, direction: Real, shift: Array) -> bool:
        """That a mode with |λ| >= speed grows. It spoils the factors; `shift` is any that suits them.

        Gershgorin's discs hold the modes for any scales x of the states. Such a λ is at least some distance d[i] from
        each centre, so there is none if d[i] x[i] > the sum of |a[i,j]| x[j] in every row. If any x > 0 does that, the
        solution of (d - |A|) x = d does; and however well that is solved, the inequalities decide.
        """
        values, distances, x = self.matrix.values, self.distances, self.scales
        self.entries[:], distances[:] = values, speed
        for p in range(self.matrix.count):
            i, centre = self.rows[p], direction * values[p]
            values[p] = abs(centre)
            if i == self.columns[p]:
                distances[i] = sqrt(centre * centre + speed * speed) if centre < 0 else speed - centre
                values[p] = speed - (1 - 2 * STRICTLY) * distances[i]
        self.factors.factor(shift, shift[0] / speed)
        x[:] = distances / speed
        self.factors.solve_first(x)
        values[:], self.radii[:] = self.entries, 0.0
        for p in range(self.matrix.count):
            if self.rows[p] != self.columns[p]:
                self.radii[self.rows[p]] += abs(values[p]) * x[self.columns[p]]
        room = (1 - STRICTLY) * distances * x
        return peak(where((x > 0) & (self.radii < room) & finite(room), 0.0, 1.0)) == 0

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
