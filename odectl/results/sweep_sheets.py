"""A sweep as tables: a line for each member, for each member and time, or for each firing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from odectl.errors import ProblemError
from odectl.kernel import Array
from odectl.results.sheets import Sheet, distinct, events_named, firings_of
from odectl.results.sweep_record import COUNTED, MEMBER, STATUSES, SUSPICIONS, Part, RecordedSweep, numbered

MOST_HELD = 2**20  # numbers that tell members apart, while their firings are listed


def varied_names(sweep: RecordedSweep) -> list[str]:
    """A state's own name is for its later values."""
    states = set(sweep.labels["state"])
    return [f"{name}(0)" if name in states else name for name in sweep.labels["variable"]]


def _header(sweep: RecordedSweep, *more: tuple[str, list[str]]) -> list[str]:
    """The user's names for quantities stay as they are, if any must give way."""
    own = [("varied", varied_names(sweep)), *more, ("labels", sweep.labels.get("label", []))]
    *names, member = distinct(*own, ("sweep", ["member"]))
    first_label = len(names) - len(own[-1][1])
    return [member, *names[first_label:], *names[:first_label]]


def _of(part: Part, *keys: str) -> list[Array]:
    return [part.get(f"{key}_digits", part[key]) for key in keys if key in part]


def _numbered(sweep: RecordedSweep) -> Iterator[tuple[Part, list[Array]]]:
    """With what tells its members apart."""
    return ((part, [members, *_of(part, "member_labels", "varied")]) for members, part in numbered(sweep.parts()))


class _Identities:
    """Those of a stretch of members, which moves on as they are asked for."""

    def __init__(self, sweep: RecordedSweep) -> None:
        self.sweep, self.rest, self.held = sweep, _numbered(sweep), [np.array([-1])]

    def reach(self, member: int) -> list[Array]:
        """Returns a stretch that has it."""
        if member < self.held[0][0]:
            self.rest, self.held = _numbered(self.sweep), [np.array([-1])]
        while member > self.held[0][-1]:
            found, size = [], 0
            for _, identity in self.rest:
                found.append(identity)
                if (size := size + sum(array.size for array in identity)) > MOST_HELD:
                    break
            self.held = [np.concatenate(arrays) for arrays in zip(*found, strict=True)]
        return self.held


def _groups(sweep: RecordedSweep, **dimensions: str) -> list[tuple[str, list[str]]]:
    return [(word, sweep.labels.get(dimension, [])) for word, dimension in dimensions.items()]


def members(sweep: RecordedSweep) -> Sheet:
    """Each where it has ended."""

    def blocks() -> Iterator[list[Array]]:
        for part, identity in _numbered(sweep):
            ends = _of(part, "t_final", "final", "final_columns", "measures", "invariant_drift", "event_count")
            yield [*identity, *ends, STATUSES[part["status"]]]

    groups = _groups(sweep, final="state", columns="column", measures="measure", drift="invariant", events="event")
    return Sheet(_header(sweep, ("time", [sweep.time]), *groups, ("sweep", ["status"])), blocks, gap="")


def rows(sweep: RecordedSweep) -> Sheet:
    """Without a grid, a member's one row is its last."""
    if (t := sweep.t) is None:
        return members(sweep)

    def blocks() -> Iterator[list[Array]]:
        for part, identity in _numbered(sweep):
            own = [x.reshape(len(x) * len(t), -1) for x in _of(part, "y", "invariant_error", "columns")]
            after = [*_of(part, "measures"), STATUSES[part["status"]]]
            repeated = [[x.repeat(len(t), axis=0) for x in arrays] for arrays in (identity, after)]
            yield [*repeated[0], np.tile(t, len(part["status"])), *own, *repeated[1]]

    groups = _groups(sweep, y="state", invariants="invariant", columns="column", measures="measure")
    groups = [group for group in groups if group[0] != "invariants" or "invariant_error" in next(sweep.parts())]
    return Sheet(_header(sweep, ("time", [sweep.time]), *groups, ("sweep", ["status"])), blocks, gap="")


def log_of(sweep: RecordedSweep) -> Callable[[], Iterator[Array]]:
    if sweep.log is None and sweep.labels["event"]:
        raise ProblemError("this sweep has kept only the counts of its events. Run it again, without --no-firings.")
    return sweep.log or [].__iter__


def firings(sweep: RecordedSweep, name: str) -> Sheet:
    """With the states just before each."""
    events = sweep.labels["event"]
    numbers, log = events_named(name, events), log_of(sweep)

    def blocks() -> Iterator[list[Array]]:
        identities = _Identities(sweep)
        for names, own in firings_of(log(), numbers, events):
            members, start = own[:, MEMBER].astype(int), 0
            while start < len(members):
                known = identities.reach(members[start])
                rows = slice(start, int(members.searchsorted(known[0][-1], "right")))
                places, start = members[rows] - known[0][0], rows.stop
                yield [*(x[places] for x in known), *(x[rows] for x in names), own[rows, :MEMBER]]

    groups = [("sweep", ["event"] * (len(numbers) > 1)), ("time", [sweep.time]), *_groups(sweep, y="state")]
    return Sheet(_header(sweep, *groups), blocks, gap="")


def records(sweep: RecordedSweep) -> Iterator[dict[str, Any]]:
    """A member at a time, with the keys of a run's record."""
    stats, labels, member = sweep.stats, sweep.labels, 0
    shared = {name: None if name in stats.derived else value for name, value in stats.parameters.items()}
    named = {"invariants": ("invariant", "invariant_drift"), "events": ("event", "event_count")}
    named |= {"columns": ("column", "final_columns"), "measures": ("measure", "measures")}
    named |= {"labels": ("label", "member_labels"), "varied": ("variable", "varied"), "final": ("state", "final")}
    for part in sweep.parts():
        by_name = {
            key: [dict(zip(labels[dimension], row, strict=True)) for row in _listed(_of(part, source)[0])]
            for key, (dimension, source) in named.items()
            if dimension in labels
        }
        single = {key: _listed(array) for key, array in part.items() if array.ndim == 1}
        for i, status in enumerate(single["status"]):
            own = {key: dicts[i] for key, dicts in by_name.items()}
            varied, counted = own.pop("varied"), {key: single[key][i] if key in single else None for key in COUNTED}
            tol = varied.get("tol") if "tol" not in shared else None
            suspects = single["suspects"][i] if "suspects" in single else 0  # older files have none
            yield {
                "member": member,
                "varied": varied,
                "status": STATUSES[status],
                "message": None,
                "warnings": [words for suspect, words in SUSPICIONS.items() if suspects & suspect] if suspects else [],
                "problem": stats.problem,
                "method": stats.method,
                "rtol": tol or stats.rtol,
                "atol": stats.atol if stats.keeps_atol else tol or stats.atol,
                "step": stats.step,
                "parameters": shared | {name: x for name, x in varied.items() if name in shared},
                "t": single["t_final"][i],
                "final": own.pop("final"),
                **counted,
                "max_error": counted["error"] if sweep.t is None else None,
                "error_estimate": stats.estimates.get(str(member)),
                **own,
                "points": 1 if sweep.t is None else len(sweep.t),
                "output": stats.output,
                "seconds": single["seconds"][i],
            }
            member += 1


def _listed(array: Array) -> list[Any]:
    """With None for NaN."""
    is_missing = array == "nan" if array.dtype.kind == "U" else array != array
    if is_missing.any():
        (array := array.astype(object))[is_missing] = None
    return array.tolist()
