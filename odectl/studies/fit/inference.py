"""How well the data determine the estimates: in numbers, and where those would mislead, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from odectl.errors import SolveError
from odectl.kernel import Array
from odectl.model.model import listed
from odectl.studies.fit.linear import Linearised
from odectl.studies.fit.objective import Objective

QUANTILE = 0.975
CURVED = 0.2  # of an estimate: an interval that reaches so far may be bent
BEYOND = 2  # times its reach, where a look is then taken
FOLLOWING = 4  # steps, in which the other values adapt to that
HOPELESS = 1.5  # times the allowed rise of the sum of squares: if so much would be left, they need not try
UNEVEN, ENOUGH = 30, 4  # times the residuals of another column, where each has so many
UNLIKELY = 1e-3  # a probability
MOVED = 0.1  # standard errors, by which a tighter run may move the estimates
SAME = 1e-7  # of the estimates: a move that is no news
ROUNDINGS = 1e-15  # of them, the least standard error
MOST_NAMED = 12


class Inference:
    def __init__(self, near: Linearised, objective: Objective, names: Sequence[str]) -> None:
        self.near, self.objective, self.names, self.design = near, objective, names, objective.design
        point, self.ties = near.point, near.ties()
        self.freedom = freedom = len(point.residuals) - near.rank
        if self.design.has_deviations:
            self.sigma, self.quantile = 1.0, float(ndtri(QUANTILE))
        elif freedom > 0:
            self.sigma, self.quantile = np.sqrt(point.rss / freedom), float(stdtrit(freedom, QUANTILE))
        else:
            self.sigma = self.quantile = np.nan
        self._for_unit_noise, known = near.covariance(), np.where(self.ties.diagonal(), np.nan, 1)
        self._by_the_data = self.sigma * known * np.sqrt(self._for_unit_noise.diagonal())
        self._shifts, self._of_the_runs = self._check_the_runs()
        # Exact data leave only the errors of the runs and of rounding.
        least = self._shifts**2 + (ROUNDINGS * point.values) ** 2
        self.covariance = (self.sigma**2 * self._for_unit_noise + np.diag(least)) * known * known[:, None]
        self.errors = np.sqrt(self.covariance.diagonal())
        self.reach = self.quantile * self.errors

    def _check_the_runs(self) -> tuple[Array, list[str]]:
        """How far tighter ones move the estimates, and the warnings about them."""
        point = self.near.point
        try:
            tighter, warnings = self.objective.checked(point.values)
        except SolveError as error:
            return 0 * point.values, [f"A tighter run could not check the estimates: {error}"]
        return abs(self._for_unit_noise @ ((tighter.residuals - point.residuals) @ point.jacobian)), warnings

    def figures(self) -> dict[str, Any]:
        """As the record has them."""
        values, names, design = self.near.point.values, self.names, self.design
        ends = np.maximum(values - self.reach, design.low), np.minimum(values + self.reach, design.high)
        correlations = (self.covariance / np.outer(self.errors, self.errors)).clip(-1, 1)

        def by_name(numbers: list[float]) -> dict[str, float | None]:
            return {name: x if x == x else None for name, x in zip(names, numbers, strict=True)}

        intervals = zip(names, *(end.tolist() for end in ends), strict=True)
        return {
            "estimates": by_name(values.tolist()),
            "standard_errors": by_name(self.errors.tolist()),
            "intervals": {name: [low, high] if low == low else None for name, low, high in intervals},
            "correlations": dict(zip(names, map(by_name, correlations.tolist()), strict=True)),
            "rss": self.near.point.rss,
            "sigma": None if design.has_deviations or self.freedom <= 0 else float(self.sigma),
            "degrees_of_freedom": self.freedom,
            "converged": bool(self.near.has_converged),
        }

    def warnings(self) -> Iterator[str]:
        if not self.near.has_converged:
            yield (
                "The search has stopped where the sum of squares still slopes, so this may be no minimum, and its "
                "standard errors cannot be trusted. A value may be running off, or the runs fail or jump nearby. Try "
                "bounds, another start, or --starts 20."
            )
        for check in (self._undetermined, self._bounds, self._wide, self._scatter, self._uneven, self._integration):
            yield from check()

    def _named(self, chosen: Array) -> str:
        return listed([self.names[j] for j in np.flatnonzero(chosen)[:MOST_NAMED]], int(chosen.sum()))

    def _undetermined(self) -> Iterator[str]:
        is_left = self.ties.diagonal() & ~self.near.is_idle
        if self.near.is_idle.any():
            yield (
                f"The data do not determine {self._named(self.near.is_idle)}: near the estimates, no fitted value "
                "depends on that. Fix it with --set, or try --starts 20."
            )
        while is_left.any():
            group = self.ties[is_left.argmax()]
            while ((grown := self.ties[group].any(axis=0)) != group).any():
                group = grown
            is_left &= ~group
            yield (
                f"The data do not determine {self._named(group)}: these cannot be told apart, since a change of one is "
                "made up for by the others. They have no standard errors. Fix one of them, or observe more."
            )

    def _bounds(self) -> Iterator[str]:
        values, design = self.near.point.values, self.design
        for side, is_there in (("lower", values <= design.low), ("upper", values >= design.high)):
            if is_there.any():
                yield (
                    f"The estimate of {self._named(is_there)} sits on its {side} bound. The data may favour a value "
                    "beyond it, and the standard errors hold only roughly."
                )

    def _wide(self) -> Iterator[str]:
        values = self.near.point.values
        is_inside = (self.design.low < values) & (values < self.design.high)
        is_notable = self.reach > SAME * self._sizes()
        if (is_wide := is_inside & is_notable & (self.reach > abs(values))).any():
            yield f"The data determine {self._named(is_wide)} poorly: the interval is wider than the estimate is large."
        for j in (
            np.flatnonzero(is_notable & (self.reach > CURVED * abs(values))).tolist() if self.near.has_converged else ()
        ):
            if sides := [side for side, sign in (("below", -1), ("above", 1)) if self._is_flat(j, sign)]:
                yield (
                    f"The data determine {self.names[j]} less well than its interval says: values well "
                    f"{' and '.join(sides)} it fit nearly as well."
                )

    def _is_flat(self, j: int, sign: int) -> bool:
        """Whether a value far beyond its interval belongs in it, once the others have followed."""
        point, design, allowed = self.near.point, self.design, (self.quantile * self.sigma) ** 2
        values = point.values + BEYOND * sign * self.reach[j] / self._for_unit_noise[j, j] * self._for_unit_noise[j]
        if not design.low[j] <= values[j] <= design.high[j]:
            return False
        looseness = design.rough if design.rough * self.near.noise < MOVED * self.sigma else 1.0
        for _ in range(FOLLOWING):
            if not (other := self.objective.tried(design.inside(values), looseness)):
                return False
            if other.rss - point.rss < allowed:
                return True
            step, gain = self.near.step_without(j, other)
            if other.rss - gain**2 - point.rss > HOPELESS * allowed:
                return False
            values = other.values + step
        return False

    def _scatter(self) -> Iterator[str]:
        rss, sd = self.near.point.rss, self.design.data.sd
        if not self.design.has_deviations:
            if self.freedom <= 0:
                yield "There are no more observations than they determine, so nothing shows the size of their errors."
        elif np.isnan(sd).any():
            yield "Only some observed columns have standard deviations. The others count as having 1."
        elif self.freedom > 0 and chdtrc(self.freedom, rss) < UNLIKELY:
            yield (
                f"The model misses the data by {np.sqrt(rss / self.freedom):.3g} times their standard deviations. "
                "Either those are too small, or the model is wrong; the standard errors are too small then."
            )

    def _uneven(self) -> Iterator[str]:
        columns, counts = self.design.data.column, np.bincount(self.design.data.column)
        if self.design.has_deviations or (counts >= ENOUGH).sum() < 2:
            return
        sizes = np.sqrt(np.bincount(columns, self.near.point.residuals**2) / counts.clip(1))[counts >= ENOUGH]
        if sizes.max() > UNEVEN * max(sizes.min(), self.near.noise / UNEVEN):
            yield (
                "The residuals of one column are far larger than those of another, yet all count as having one size "
                "of noise, so the standard errors are off. Give NAME_sd columns, or --log."
            )

    def _integration(self) -> Iterator[str]:
        yield from self._of_the_runs
        shifts, errors = self._shifts, self._by_the_data
        if (is_moved := (shifts > MOVED * errors) & (shifts > SAME * self._sizes())).any():
            yield (
                f"The error of the integration moves {self._named(is_moved)} by up to "
                f"{(shifts / errors)[is_moved].max():.2g} standard errors. Tighten --rtol and --atol."
            )

    def _sizes(self) -> Array:
        """Of the values; of one that cannot be told from zero, at the start."""
        values = abs(self.near.point.values)
        return np.where(self.reach > values, np.maximum(values, self.design.sizes), values)
