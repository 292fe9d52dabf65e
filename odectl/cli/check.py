from typing import Any

from odectl.cli import console, flags


@flags.with_settings
def command(problem: flags.ProblemArgument, form: flags.Format = "table", **settings: Any) -> None:
    """Read a problem and print what was understood, without solving."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.expr.switches import hold
    from odectl.solver.job import prepare

    job = prepare(loaded, **settings)
    loaded, model, export = job.problem, job.problem.model, job.settings.arithmetic.export
    record = {
        "problem": loaded.name,
        "description": loaded.description,
        "time": loaded.definitions.time,
        "span": [export(job.settings.start), export(job.settings.end)],
        "states": loaded.states,
        "initial": dict(zip(loaded.states, map(export, job.initial), strict=True)),
        "equations": {
            str(key): " ".join(rule.item.content.split()) for key, rule in loaded.definitions.equations.items()
        },
        "parameters": {str(key): export(value) for key, value in job.parameters.items()},
        "invariants": list(model.invariants),
        "exact": [name for i, name in enumerate(loaded.states) if i in model.exact],
        "reference": [name for i, name in enumerate(loaded.states) if i in loaded.reference],
        "events": [event.name for event in model.events],
        "tables": {name: f"{len(table.x)} points, {table.interpolation}" for name, table in model.tables.items()},
        "switches": len(hold(model.rates)[1]),
        "method": job.requested if job.requested != "auto" else f"auto, starting with {job.first.method.name}",
        "settings": {
            key: value for key, value in job.keywords().items() if value not in (None, {}) and key != "method"
        },
        "warnings": loaded.warnings,
    }
    if form == "table":
        shown = {key: value for key, value in record.items() if value and key not in ("problem", "warnings", "states")}
        title = f"{loaded.name}: {len(model.states)} state{'s' * (len(model.states) != 1)}"
        console.pairs([row for key, value in shown.items() for row in _rows(key, value)], title)
    else:
        console.records([record], form)
    console.warn(loaded.warnings)


def _rows(key: str, value: Any, most: int = 24) -> list[tuple[str, str]]:
    if not isinstance(value, dict | list):
        return [(key, str(value))]
    items = [f"{name} = {item}" for name, item in value.items()] if isinstance(value, dict) else list(map(str, value))
    items = items if len(items) <= most else [*items[: most - 2], f"... {len(items) - most + 1} more ...", items[-1]]
    return [(key * (not i), item) for i, item in enumerate(items)] if key == "equations" else [(key, ", ".join(items))]
