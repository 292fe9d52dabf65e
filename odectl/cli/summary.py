"""A run's summary in words."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from odectl.cli import console
from odectl.results.run import Run
from odectl.results.tables import duration, figure

MOST_ON_SCREEN = 12  # states, invariants or events


def _each(label: str, values: Mapping[str, Any], digits: int) -> Iterator[tuple[str, str]]:
    shown = MOST_ON_SCREEN if console.is_terminal(sys.stdout) else len(values)
    for name, value in islice(values.items(), shown):
        yield f"{label} {name}", repr(value) if isinstance(value, float) and digits > 16 else figure(value, digits)
    if len(values) > shown:
        yield f"{label} ...", f"{len(values) - shown} more; --format json has them all"


def trust(stats: Any, is_possible: bool) -> str:
    if stats.error_estimate is None:
        return "not made; --estimate makes one" if is_possible else "not made"
    digits = stats.trusted_digits
    return (
        f"{figure(stats.error_estimate, 2)}: "
        + (f"trust about {digits} digit{'s' * (digits != 1)}" if digits else "trust no digit")
        + (f" (worst: {stats.least_trusted})" if stats.least_trusted else "")
    )


def rows(run: Run) -> Iterator[tuple[str, str]]:
    stats = run.stats
    if stats.message:
        yield "why", stats.message
    control = f"rtol {figure(stats.rtol)}, atol {'by state' if isinstance(stats.atol, dict) else figure(stats.atol)}"
    control += " of each state's size" * stats.own_scale
    details = [f"step {figure(stats.step, 6)}" if stats.step else control]
    if stats.digits:
        details.append(f"{stats.digits} digits")
    yield "settings", ", ".join([*details, *(f"{name} {value}" for name, value in stats.options.items())])
    if given := (stats.label or "").removeprefix(stats.method).partition(":")[2]:
        yield "asked for", given
    if len(stats.methods) > 1:
        yield "methods", ", ".join(f"{name} {steps} steps" for name, steps in stats.methods.items())
    yield run.time, figure(stats.t, 16)
    yield from _each("final", stats.final, 17)
    changes = [value for by_variable in stats.sensitivities.values() for value in by_variable.values()]
    yield from _each("final", dict(zip(run.sensitivity_names, changes, strict=True)), 17)
    for name, value in stats.t_sensitivities.items():
        yield f"d{run.time}/d{name}{'(0)' * (name in stats.final)}", figure(value, 16)
    yield from _each("measure", stats.measures, 17)
    yield "steps", f"ns {stats.ns}, nrs {stats.nrs}, hmin {figure(stats.hmin)}, hmax {figure(stats.hmax)}"
    yield (
        "work",
        f"FCN {stats.fcn}, derivatives {stats.derivatives}, Jacobians {stats.jacobians}, {duration(stats.seconds)}",
    )
    for (label, drift), name in zip(_each("drift of", stats.invariants, 3), [*stats.invariants, ""], strict=False):
        relative = stats.relative_drifts.get(name)
        beside = "" if relative is None else f", {figure(relative)} relative"
        yield label, drift if label.endswith("...") else f"{drift} absolute{beside}"
    yield from _each("event", stats.events, 3)
    if stats.error is not None:
        yield "error", f"{figure(stats.error)} at the end, {figure(stats.max_error)} at most"
    yield "error estimate", trust(stats, stats.is_complete)
    yield "output", f"{stats.points} rows" + (f" in {stats.output}" if stats.output else ", not written")


def report(run: Run, form: str, quiet: bool = False) -> None:
    stats = run.stats
    if form != "table":
        console.records([stats.record()], form)
    elif not quiet:
        console.pairs(rows(run), f"{stats.problem} by {stats.method}: {stats.status}")
    console.warn(stats.warnings)
