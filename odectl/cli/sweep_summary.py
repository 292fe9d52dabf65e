"""A sweep's summary in words, or its members' records."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import islice
from typing import Any

from odectl.cli import console, streams, summary
from odectl.model.model import listed
from odectl.results.percentiles import LEVELS
from odectl.results.sweep import Sweep
from odectl.results.tables import csv_records, duration, figure

MOST_LISTED, MOST_COLUMNS = 30, 12  # members, and names of each kind; JSON and CSV have them all


def print_sweep(sweep: Sweep, form: str) -> None:
    stats = sweep.stats
    if form != "table":
        _print_records(sweep.records(), form)
        return
    console.pairs(_overview(sweep), f"sweep of {stats.problem} by {stats.method}: {stats.status}")
    if stats.members <= MOST_LISTED:
        print()
        console.table(*_members(sweep))
    if stats.percentiles and (stats.members > MOST_LISTED or stats.seed is not None):
        print()
        console.table(*_percentiles(sweep))


def _print_records(records: Iterator[dict[str, Any]], form: str) -> None:
    has_header = False
    while not streams.is_unread() and (chunk := list(islice(records, 2000))):
        if form == "json":
            console.records(chunk, form)
        else:
            sys.stdout.write(csv_records(chunk).split("\n", has_header)[-1])
        has_header = True


def _overview(sweep: Sweep) -> Iterator[tuple[str, str]]:
    stats = sweep.stats
    shape = " by ".join(map(str, stats.shape)) + ": " + ", ".join(sweep.variables)
    yield (
        "members",
        f"{stats.members} ({shape}{f'; seed {stats.seed}' * (stats.seed is not None)}), {stats.failed} failed",
    )
    if stats.stopped:
        yield "stopped", f"{stats.stopped}, by an event"
    if stats.failures:
        yield "failed", listed(list(map(str, stats.failures)), stats.failed)
    sample = f", from {len(stats.estimates)} of the members" * bool(stats.estimates)
    yield "error estimate", summary.trust(stats, stats.failed < stats.members) + sample
    yield "time", f"{duration(stats.elapsed)}, with {duration(stats.seconds)} of integration over all cores"
    yield (
        "output",
        f"{'final values' if sweep.t is None else f'{len(sweep.t)} rows each'}, {stats.output or 'not written'}",
    )


def _members(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    def cells(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        yield from (*record.get("labels", {}).items(), *record["varied"].items())
        yield from (("status", record["status"]), (sweep.time, record["t"]))
        for key, word in (("measures", ""), ("final", "final "), ("columns", "final ")):
            if len(values := record.get(key, {})) <= MOST_COLUMNS:
                yield from ((word + name, value) for name, value in values.items())
        yield "ns", record["ns"]

    rows = [list(cells(record)) for record in sweep.records()]
    return [name for name, _ in rows[0]], [[console.number(value, 5) for _, value in row] for row in rows]


def _percentiles(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """With the count of the values, if some member has given none."""
    found, by = sweep.stats.percentiles, sweep.stats.grouped_by
    counts = ["count"] * (sum(x["count"] for x in found) != len(sweep) * len({x["name"] for x in found}))
    rows = [
        [
            each["name"],
            *(figure(x, 6) for x in each["where"].values()),
            *(figure(each[key], 4) for key in (*LEVELS, *counts)),
        ]
        for each in found
    ]
    return ["", *by, *LEVELS, *counts], rows
