"""The results of `fit`, `steady` and `lyapunov`."""

from __future__ import annotations

from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.kernel import Array
from odectl.results import files
from odectl.results.answer import Answer, words
from odectl.results.sheets import Sheet
from odectl.results.tables import figure

MOST_DRAWS, MOST_ROUNDS = 10**6, 200
MISFIT = 3  # times the rise of the sum of squares that draws should have


def spread(centre: Array, covariance: Array, is_logarithmic: Array, normal: Array) -> Array:
    """A row of values for each of standard normal numbers. To first order they have this covariance."""
    errors = np.sqrt(covariance.diagonal())
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    moves = errors * (normal * np.sqrt(variances.clip(0)) @ axes.T)
    return np.where(is_logarithmic, centre * np.exp(moves / np.where(is_logarithmic, centre, np.inf)), centre + moves)


class Fit(Answer):
    """Made by `odectl.fit`. As `config`, it gives another call the estimates."""

    FORMAT = files.FIT
    DIMENSIONS = {
        **{name: (name,) for name in ("variable", "other_variable", "column", "condition")},
        **dict.fromkeys(("estimate", "low", "high", "drawn_in_logarithm"), ("variable",)),
        "misfit_of_draws": ("law",),
        "covariance": ("variable", "other_variable"),
        "conditions": ("experiment", "condition"),
        **dict.fromkeys(("t", "of_experiment", "of_column", "observed", "sd", "fitted", "residual"), ("observation",)),
        "curve_t": ("experiment", "point"),
        "curves": ("experiment", "point", "column"),
    }

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {figure(x, 6)}" for name, x in self.estimates.items())
        return f"<Fit of {self.problem}: {values}; rss {figure(self.rss, 6)}, {len(self.warnings)} warnings>"

    def as_config(self) -> dict[str, Any]:
        return {"parameters": self.fixed_values() | self.estimates}

    def fixed_values(self) -> dict[str, Any]:
        """Those that were set for it."""
        return {name: text for name, text in self.settings["set"].items() if name not in self.estimates}

    def remarks(self, is_drawn: bool = False) -> list[str]:
        """For a run that uses it."""
        found = [f"The fit warned: {text}" for text in self.warnings]
        if is_drawn and (misfit := float(self.arrays["misfit_of_draws"][0])) > MISFIT:
            found.append(
                f"The draws fit the data {misfit:.2g} times worse than they should, since the model is far from linear "
                "over their range. The spread of the members is too wide."
            )
        return found

    def draws(self, count: int, seed: int = 0) -> dict[str, Array]:
        """From the distribution of the estimates, within their bounds."""
        x, generator, kept = self.arrays, np.random.default_rng(seed), list[Array]()
        if not self.converged:
            raise ProblemError("the fit has found no minimum, so nothing can be drawn from it.")
        if lacking := [name for name, error in self.standard_errors.items() if not error]:
            raise ProblemError(f"the fit gives {lacking[0]} no standard error, so nothing can be drawn. Use --config.")
        if count > MOST_DRAWS:
            raise ProblemError(f"expected at most {MOST_DRAWS} draws from a fit.", Place("--sample"))
        for _ in range(MOST_ROUNDS):
            normal = generator.standard_normal((max(count, MOST_ROUNDS), len(x["estimate"])))
            rows = spread(x["estimate"], x["covariance"], x["drawn_in_logarithm"], normal)
            kept.append(rows[((x["low"] <= rows) & (rows <= x["high"])).all(axis=1)])
            if sum(map(len, kept)) >= count:
                return dict(zip(x["variable"], np.concatenate(kept)[:count].T, strict=True))
        raise ProblemError("nearly all draws from the fit lie outside its bounds. Fix the values that sit on one.")

    def summary(self) -> Sheet:
        ends = [self.intervals[name] or (None, None) for name in self.estimates]
        numbers = np.column_stack([list(self.estimates.values()), list(self.standard_errors.values()), ends])
        block = words(self.estimates), numbers.astype(float)
        return Sheet(["name", "estimate", "standard_error", "low", "high"], lambda: [block], gap="")

    def sheet(self) -> Sheet:
        x, numbers = self.arrays, ["observed", "sd", "fitted", "residual"]
        block = x["t"], x["conditions"][x["of_experiment"]], x["column"][x["of_column"]], *(x[key] for key in numbers)
        return Sheet([self.time, *x["condition"], "column", *numbers], lambda: [block], gap="")


class Steady(Answer):
    """Made by `odectl.steady`. `points` has a record for each."""

    FORMAT = files.STEADY
    DIMENSIONS = {
        **{name: (name,) for name in ("state", "variable", "column")},
        **dict.fromkeys(("stable", "kind", "branch"), ("point",)),
        **dict.fromkeys(("eigenvalue_real", "eigenvalue_imaginary"), ("point", "eigenvalue")),
        "final": ("point", "state"),
        "varied": ("point", "variable"),
        "columns": ("point", "column"),
    }

    def __repr__(self) -> str:
        stable = sum(point["stable"] for point in self.points)
        return f"<Steady states of {self.problem}: {len(self.points)}, of which {stable} are stable>"

    @property
    def points(self) -> list[dict[str, Any]]:
        return self.records

    def summary(self) -> Sheet:
        return self.sheet()

    def sheet(self) -> Sheet:
        x = self.arrays
        header = [*x["variable"], *x["state"], *x["column"], "stable", "leading_real", "leading_imaginary"]
        block = [x["varied"], x["final"], x["columns"], x["stable"]]
        block += [x["eigenvalue_real"][:, 0], x["eigenvalue_imaginary"][:, 0]]
        more = ["kind", "branch"] if len(x["variable"]) else []
        return Sheet([*header, *more], lambda: [[*block, *(x[key] for key in more)]], gap="")


class Spectrum(Answer):
    """Made by `odectl.lyapunov`."""

    FORMAT = files.SPECTRUM
    DIMENSIONS = {
        **dict.fromkeys(("exponents", "uncertainty"), ("exponent",)),
        "t": ("row",),
        "running": ("row", "exponent"),
    }

    def __repr__(self) -> str:
        return f"<Lyapunov exponents of {self.problem}: {', '.join(figure(x, 4) for x in self.exponents.tolist())}>"

    @property
    def exponents(self) -> Array:
        return self.arrays["exponents"]

    @property
    def uncertainty(self) -> Array:
        return self.arrays["uncertainty"]

    def summary(self) -> Sheet:
        block = 1 + np.arange(len(self.exponents)), self.exponents, self.uncertainty
        return Sheet(["number", "exponent", "uncertainty"], lambda: [block])

    def sheet(self) -> Sheet:
        header = [self.time, *(f"exponent {k + 1}" for k in range(len(self.exponents)))]
        return Sheet(header, lambda: [(self.arrays["t"], self.arrays["running"])])


BY_FORMAT = {kind.FORMAT: kind for kind in (Fit, Steady, Spectrum)}
