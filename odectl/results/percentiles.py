"""How the results of a sweep's members are spread."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from odectl.kernel import Array, fair_share
from odectl.results.sweep import Sweep
from odectl.results.sweep_record import FAILED, Part, numbered

LEVELS = {"min": 0, "5%": 5, "25%": 25, "50%": 50, "75%": 75, "95%": 95, "max": 100}
MOST_NAMES = 12  # of each kind
MOST_NUMBERS = 2**22  # that are ranked; beyond that, a fair share of the members stands for all


def gathered(
    sweep: Sweep, values: Callable[[Part], Array], width: int, by: Sequence[str]
) -> Iterator[tuple[dict[str, float], Array]]:
    """For each group of members that agree in the varied names `by`: those values, and
    a row for each of its members that has not failed."""
    share, columns = MOST_NUMBERS / (len(sweep) * width), [sweep.variables.index(name) for name in by]
    found = dict[tuple[float, ...], list[Array]]()
    for members, part in numbered(sweep.parts()):
        is_kept = fair_share(members, share) & (part["status"] != FAILED)
        rows, varied = values(part)[is_kept], part["varied"][is_kept][:, columns]
        for group in dict.fromkeys(map(tuple, varied.tolist())) if columns else [()]:
            found.setdefault(group, []).append(rows[(varied == group).all(axis=1)])
    for group in list(found):
        yield dict(zip(by, group, strict=True)), np.concatenate(found.pop(group))


def percentiles(sweep: Sweep) -> list[dict[str, Any]]:
    """A record for each measure, final column and final state, and for each group."""
    kinds = {"measures": ("measure", ""), "final_columns": ("column", "final "), "final": ("state", "final ")}
    names = {
        key: [word + name for name in labels[:MOST_NAMES]]
        for key, (dimension, word) in kinds.items()
        if (labels := sweep.labels.get(dimension))
    }
    all_names, found = [name for each in names.values() for name in each], []

    def values(part: Part) -> Array:
        return np.hstack([part[key][:, :MOST_NAMES] for key in names])

    groups = list(gathered(sweep, values, len(all_names), sweep.stats.grouped_by))
    for i, name in enumerate(all_names):
        for group, rows in groups:
            known = np.sort(rows[np.isfinite(rows[:, i]), i])
            ranks = np.array(list(LEVELS.values())) / 100 * (len(known) - 1)
            levels = np.interp(ranks, np.arange(len(known)), known).tolist() if len(known) else [None] * len(LEVELS)
            found.append({"name": name, "where": group, "count": len(known), **dict(zip(LEVELS, levels, strict=True))})
    return found
