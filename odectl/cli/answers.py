"""The results of `fit`, `steady` and `lyapunov` in words, and their way to the screen and the disk."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from odectl.cli import console, flags
from odectl.results.answer import Answer
from odectl.results.answers import Fit, Steady
from odectl.results.tables import duration, figure

MOST_ON_SCREEN = 12  # states, eigenvalues, correlations or minima
STRONG = 0.9  # a correlation that is worth a line
ALONG_A_BRANCH = 5  # states


class Destination(NamedTuple):
    path: Path | None
    plot: Path | None
    form: str
    quiet: bool

    def checked(self, name: str, parts: Iterable[str], settings: Mapping[str, Any], no_out: bool) -> Destination:
        """Before the work. The default name has all that was asked for by a flag."""
        from odectl.cli import compiling
        from odectl.cli.naming import file_name

        asked = [*parts, *(text for key in ("set", "column", "option") for text in settings.get(key) or [])]
        asked += [f"{key}={x}" for key, x in settings.items() if isinstance(x, str) and key != "config"]
        asked += [Path(settings["config"]).stem] if settings["config"] else []
        path = self.path if no_out else self.path or file_name(name, asked)
        flags.check_picture(self.plot)
        flags.check_out(path, no_out)
        compiling.announce(self.quiet)
        return self._replace(path=path)

    def deliver(self, answer: Answer) -> None:
        try:
            if self.path:
                answer.save(self.path)
        finally:
            report(answer, self.form, self.quiet)
        if self.plot:
            from odectl.results.answer_plots import plot_answer
            from odectl.results.view import View

            console.warn(plot_answer(answer, self.plot, View()))


def report(answer: Answer, form: str, quiet: bool = False) -> None:
    if form == "json":
        console.records(answer.records, form)
    elif form == "csv":
        sys.stdout.writelines(answer.summary().csv())
    elif not quiet:
        (_fit if isinstance(answer, Fit) else _steady if isinstance(answer, Steady) else _spectrum)(answer)
    console.warn(dict.fromkeys(text for record in answer.records for text in record["warnings"]))


def _output(answer: Answer) -> tuple[str, str]:
    return "output", answer.output or "not written"


def _some(rows: list[Any], width: int) -> list[Any]:
    more = [f"{len(rows) - MOST_ON_SCREEN} more", *[""] * (width - 1)]
    return rows if len(rows) <= MOST_ON_SCREEN else [*rows[:MOST_ON_SCREEN], more]


def _fit(fit: Any) -> None:
    rows = [
        [name, figure(x, 8), figure(fit.standard_errors[name], 3), *(figure(end, 5) for end in ends or [None] * 2)]
        for (name, x), ends in zip(fit.estimates.items(), fit.intervals.values(), strict=True)
    ]
    console.table(["name", "estimate", "standard error", "95 % from", "to"], rows, f"{fit.problem}: fit")
    pairs = [(a, b, x) for a, b in combinations(fit.estimates, 2) if abs(x := fit.correlations[a][b] or 0) >= STRONG]
    pairs.sort(key=lambda pair: -abs(pair[2]))
    noise = "as the data state" if fit.sigma is None else f"{figure(fit.sigma)}, from the residuals"
    lines = [
        ("rss", figure(fit.rss, 10) + " of the logarithms" * fit.log),
        ("data", f"{fit.observations} values in {fit.experiments} experiment{'s' * (fit.experiments > 1)}"),
        ("observed", ", ".join(fit.observed)),
        *[("set by the data", ", ".join(fit.conditions))] * bool(fit.conditions),
        ("noise", noise if fit.degrees_of_freedom > 0 else "-"),
        *_some([(f"correlation of {a}, {b}", f"{x:.4f}") for a, b, x in pairs], 2),
        *_some([("minimum", f"rss {figure(x['rss'], 8)}, from {x['starts']} of the starts") for x in fit.minima], 2),
        ("work", f"{fit.evaluations} evaluations, Jacobians {fit.jacobians}, {duration(fit.seconds)}"),
    ]
    console.pairs([*(line for line in lines if line[0] != "minimum" or fit.starts > 1), _output(fit)])


def _eigenvalue(pair: list[float]) -> str:
    return figure(pair[0], 8) + (f" {'+-'[pair[1] < 0]} {figure(abs(pair[1]), 8)}i" if pair[1] else "")


def _stability(point: Mapping[str, Any]) -> str:
    return "stable" if point["stable"] else "of undecided stability" if point["undecided"] else "unstable"


def _steady(steady: Any) -> None:
    if steady.varied:
        return _branches(steady)
    for point in steady.points:
        reached = {True: ", and the initial values lead there", False: ", and not reached", None: ""}[point["reached"]]
        values = [(name, figure(x, 13)) for name, x in (point["final"] | point["columns"]).items()]
        lines = _some(values, 2) if console.is_terminal(sys.stdout) else values
        lines += _some([("conserved", f"{law} = {figure(x, 13)}") for law, x in point["conserved"].items()], 2)
        lines += _some([("eigenvalue", _eigenvalue(pair)) for pair in point["eigenvalues"]], 2)
        lines += [_output(steady)] * (point is steady.points[-1])
        console.pairs(lines, f"{steady.problem}: a steady state, {_stability(point)}{reached}")


def _branches(steady: Any) -> None:
    """Their ends and their special points, and what lies between."""
    points, names, rows = steady.points, list(steady.final)[:ALONG_A_BRANCH], []
    for k, point in enumerate(points):
        is_first, is_last = (not 0 <= i < len(points) or points[i]["branch"] != point["branch"] for i in (k - 1, k + 1))
        has_changed = not points[k - 1]["kind"] and point["stable"] != points[k - 1]["stable"]
        if point["kind"] or is_first or is_last or has_changed:
            digits = 10 if point["kind"] or is_first or is_last else 5  # a crossing is only stepped over
            numbers = [figure(x, digits) for x in (*point["varied"].values(), *map(point["final"].get, names))]
            onward = "" if is_last else _stability(points[k + 1]).removeprefix("of ")
            rows.append(
                [point["kind"] or ("start" if is_first else "end" if is_last else "crossing"), *numbers, onward]
            )
    console.table(["point", *steady.varied, *names, "from here"], rows, f"{steady.problem}: steady states")
    console.pairs([("points", f"{len(points)}; --format csv has them all"), _output(steady)])


def _spectrum(spectrum: Any) -> None:
    pairs = enumerate(zip(spectrum.exponents.tolist(), spectrum.uncertainty.tolist(), strict=True), 1)
    rows = [[str(k), figure(x, 6), figure(doubt, 2)] for k, (x, doubt) in pairs]
    console.table(["number", "exponent", "uncertainty"], rows, f"{spectrum.problem}: Lyapunov exponents")
    console.pairs(
        [
            ("dimension", figure(spectrum.dimension, 5)),
            ("means", f"up to {spectrum.time} = {figure(spectrum.t, 8)}, without the first {figure(spectrum.skip, 8)}"),
            ("work", f"{spectrum.ns} steps of {spectrum.method}, {duration(spectrum.seconds)}"),
            _output(spectrum),
        ]
    )
