"""Warnings of what was asked for and is not done as asked. Each of these calls has always been accepted."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

import numpy as np

from odectl.integrate.method import Method
from odectl.kernel import Array, Real
from odectl.model.settings import Settings
from odectl.readers.constants import Constants
from odectl.readers.layers import Layer


def warnings(layer: Layer, settings: Settings, method: type[Method], constants: Constants) -> Iterator[str]:
    if settings.step:
        yield from _beside_a_step(layer, settings, method)
    elif settings.first_step > settings.longest and layer["h0"].source.startswith("--"):
        yield f"h0 is longer than hmax, so the first step is {float(settings.longest):g} at most."
    yield from of_rows(layer, settings, constants)
    yield from _of_events(constants)
    if settings.nonnegative and "measures" in layer:
        yield from _of_held_rates(layer, settings.nonnegative.array, constants)


def listed_times(layer: Layer, constants: Constants) -> list[Real] | None:
    """As they are written."""
    is_listed = "at" in layer and not layer["at"].is_text
    return [constants.of(item, "at") for item in layer["at"].items("at")] if is_listed else None


def of_rows(layer: Layer, settings: Settings, constants: Constants) -> Iterator[str]:
    if (asked := listed_times(layer, constants)) is not None:
        kept = settings.grid.times
        if len(asked) != len(kept):
            yield (
                f"`at` lists {len(asked)} times, and there are {len(kept)} rows: "
                "equal times are merged, and those beyond the end are left out."
            )
        elif any((b - a) * (settings.end - settings.start) < 0 for a, b in zip(asked, asked[1:], strict=False)):
            yield "The times of `at` are not in the order of the run, and the rows are. Read them by their times."


def beside_accuracy(settings: Settings) -> Iterator[str]:
    if settings.step:
        yield f"The step {float(settings.step):g} is only the first try: --accuracy halves it as often as it must."


def _beside_a_step(layer: Layer, settings: Settings, method: type[Method]) -> Iterator[str]:
    """A file's settings for an adaptive run are no news beside a flag's fixed step, unless that breaks them."""
    is_broken = {"hmax": settings.longest < settings.step, "hmin": settings.shortest > settings.step, "h0": False}
    if not method.iterates_to_tolerance:
        is_broken["rtol"] = False
    for key in filter(layer.__contains__, is_broken):
        is_overridden = layer["step"].source.startswith("--") and not layer[key].source.startswith("--")
        if is_broken[key] or not is_overridden:
            name = "The tolerance" if key == "rtol" else key
            yield f"{name} ({layer[key].place()}) is not used: the step is fixed at {float(settings.step):g}."


def _of_held_rates(layer: Layer, held: Array, constants: Constants) -> Iterator[str]:
    states, text = constants.definitions.states, json.dumps(layer["measures"].plain(), ensure_ascii=False)
    primed = re.findall(r"(\w+)(?:\[[^]]*\])?'", text)
    for key, positions in states.families:
        if key.name in primed and (np.isin(positions, held) & states.is_last[positions]).any():
            yield f"In a measure, {key.name}' is the equation's right side, also where `nonnegative` holds it at zero."


def _of_events(constants: Constants) -> Iterator[str]:
    model = constants.problem.model
    for event, times in zip(model.dynamics.events, model.values.times, strict=True):
        name, is_listed = event.names[0], len(times.at) > 1 and not event.moving_times
        if is_listed and len({*constants.setup.constants(times.at)[:: event.size]}) < len(times.at):
            yield f"The event {name} lists a time twice, and fires there once. To act twice, write two events."
        if event.has_stale_window:
            yield (
                f"`start` or `until` of the event {name} reads a parameter that an event sets, and keeps its first "
                "value. Put the test into its condition, or write `at: next` with `set: {next: t + period}`."
            )
