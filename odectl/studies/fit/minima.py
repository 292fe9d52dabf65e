"""The different minima that searches from many starts have ended in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from odectl.kernel import Array
from odectl.studies.fit.inference import Inference
from odectl.studies.fit.starts import SAME_RSS, Ends

SAME_PLACE = 0.5  # standard errors


class Minima:
    """`found` has that of the estimates first. Values that the data do not determine tell no two apart."""

    def __init__(self, ends: Ends, inference: Inference) -> None:
        self.ends, self.inference, self.found = ends, inference, list[dict[str, Any]]()
        # Up to here a fit is as likely as the ends of the intervals
        self._as_good = inference.near.point.rss + (inference.quantile * inference.sigma) ** 2
        for k in dict.fromkeys([ends.best, *ends.rss.argsort(kind="stable").tolist()]):
            if ends.has_converged[k]:
                self._add(float(ends.rss[k]), ends.values[k])

    def _add(self, rss: float, values: Array) -> None:
        inference = self.inference
        for other in self.found:
            is_level = rss - other["rss"] <= SAME_RSS * rss + inference.near.noise**2
            gaps = abs(values - list(other["estimates"].values()))
            is_apart = (gaps > SAME_PLACE * inference.errors + SAME_RSS * abs(values)).any()
            if is_level and not (is_apart and other["rss"] <= self._as_good):
                other["starts"] += 1
                return
        estimates = dict(zip(inference.names, values.tolist(), strict=True))
        self.found.append({"rss": rss, "starts": 1, "estimates": estimates})

    def warnings(self) -> Iterator[str]:
        count = len(self.ends.rss)
        if len(self.found) > 1:
            (best, second), starts = self.found[:2], self.found[0]["starts"]
            yield (
                f"The starts ended in {len(self.found)} different minima. {starts} of {count} found the best, with rss "
                f"{best['rss']:.6g}; the next has {second['rss']:.6g}.{' More may find a better.' * (starts == 1)}"
            )
            if second["rss"] <= self._as_good:
                values = ", ".join(f"{name} = {x:.6g}" for name, x in second["estimates"].items())
                yield f"Another minimum fits about as well, so the data do not determine which is right: {values}."
        if lost := count - int(self.ends.has_converged.sum()):
            yield f"{lost} of {count} starts led to no minimum: their runs failed, or their searches did not converge."
