"""How values are best drawn around the estimates, and how well such draws fit the data."""

from __future__ import annotations

import numpy as np

from odectl.kernel import Array
from odectl.results.answers import spread
from odectl.studies.fit.inference import Inference
from odectl.studies.fit.objective import Objective

TRIALS = 12


def law(inference: Inference, objective: Objective) -> tuple[Array, float]:
    """Which values are normal in their logarithms; and how many times worse the draws fit than those of a linear model.

    A valley that is curved in the values is often straight in their logarithms, as where only a product is sure.
    """
    point, design = inference.near.point, inference.design
    plain, is_signed = np.zeros(len(point.values), bool), inference.errors < abs(point.values)
    if not (inference.errors > 0).all():
        return plain, np.nan
    normal = np.random.default_rng(0).standard_normal((TRIALS // 2, len(plain)))
    normal = np.vstack([normal, -normal])

    def misfit(is_logarithmic: Array) -> float:
        rows = design.inside(spread(point.values, inference.covariance, is_logarithmic, normal))
        rises = [(other.rss if (other := objective.tried(row)) else np.inf) - point.rss for row in rows]
        return float(np.median(rises / (inference.sigma**2 * (normal**2).sum(axis=1) + inference.near.noise**2)))

    return min(((each, misfit(each)) for each in (plain, is_signed)), key=lambda found: found[1])
