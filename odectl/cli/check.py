from typing import Any

from odectl.cli import console, flags


@flags.with_settings
def command(problem: flags.ProblemArgument, form: flags.Format = "table", **settings: Any) -> None:
    """Read a problem and print what was understood, without solving."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.integrate.equations import Equations
    from odectl.solver.preparation import prepare

    lacks_span = not loaded.has_span and settings["until"] is None
    job = prepare(loaded, **settings | ({"until": "0"} if lacks_span else {}))
    model, dynamics, export = job.model, job.model.dynamics, job.settings.arithmetic.export
    states = dynamics.states.labels
    record = {
        "problem": loaded.name,
        "description": loaded.description,
        "time": model.time,
        "span": None if lacks_span else [export(job.settings.start), export(job.settings.end)],
        "states": states,
        "initial": job.by_state(job.initial),
        "equations": _equations(model),
        "reduction": model.reduction.notes if model.reduction else [],
        "parameters": dict(zip(dynamics.parameters.labels, map(export, job.parameters), strict=True)),
        "invariants": list(dynamics.invariants.labels),
        "exact": [states[i] for i in sorted(dynamics.exact.positions)],
        "reference": [states[i] for i in sorted(model.values.reference.positions)],
        "events": list(dynamics.event_names),
        "measures": list(job.settings.measures.labels),
        "tables": {
            name: f"{len(table.x)} points, {table.interpolation}" for name, table in model.values.tables.items()
        },
        "switches": Equations.of(dynamics, job.settings).cell_count,
        "method": job.requested if job.requested != "auto" else f"auto, starting with {job.first.method.name}",
        "settings": {
            key: value
            for key, value in job.keywords().items()
            if value not in (None, {}) and key not in ("method", "measures", "until" if lacks_span else "")
        },
        "warnings": job.origin.warnings,
    }
    if form == "table":
        shown = {key: value for key, value in record.items() if value and key not in ("problem", "warnings", "states")}
        title = f"{loaded.name}: {len(states)} state{'s' * (len(states) != 1)}"
        console.pairs([row for key, value in shown.items() for row in _rows(key, value)], title)
    else:
        console.records([record], form)
    console.warn(job.origin.warnings)


def _equations(model: Any) -> dict[str, str]:
    """By the derivative that each gives; implicit ones by their number."""
    if model.reduction:
        texts = dict.fromkeys((each.text, each.place) for each in model.reduction.equations)
        return {f"({number})": " ".join(text.split()) for number, (text, _) in enumerate(texts, 1)}
    return {
        label: text
        for key, written, _ in model.equations
        for text in [" ".join(written.split())]
        for label in key.labels()
    }


def _rows(key: str, value: Any, most: int = 24) -> list[tuple[str, str]]:
    if not isinstance(value, dict | list):
        return [(key, str(value))]
    items = (
        [f"{name}{' =' * (name[0] != '(')} {item}" for name, item in value.items()]
        if isinstance(value, dict)
        else list(map(str, value))
    )
    items = items if len(items) <= most else [*items[: most - 2], f"... {len(items) - most + 1} more ...", items[-1]]
    return (
        [(key * (not i), item) for i, item in enumerate(items)]
        if key in ("equations", "reduction")
        else [(key, ", ".join(items))]
    )
