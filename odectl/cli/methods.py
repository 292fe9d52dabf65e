from typing import Annotated, Any

import typer

from odectl.cli import console, flags
from odectl.errors import KernelError, Place, ProblemError

SPELT = {
    "embedded_order": "embedded order",
    "a_stable": "A-stable",
    "zero_stable": "zero-stable",
    "failed_condition": "first condition that fails",
}


def command(
    name: Annotated[
        str | None,
        typer.Argument(help="One method in full: a name, or FILE.yaml.", autocompletion=flags.complete_method),
    ] = None,
    option: flags.Options = None,
    form: flags.Format = "table",
) -> None:
    """The methods; or one method's options, coefficients and citation."""
    form = flags.check_format(form)
    if name:
        _describe(name, option, form)
        return
    if option:
        raise ProblemError("name the method whose option this is.", Place("--option"))
    from odectl import methods

    found = []
    for each in methods.names():
        try:
            found.append(_record(None if each == methods.AUTO else methods.find(each)))
        except KernelError as fault:  # of a plug-in
            console.warn([str(fault)])
    if form == "table":
        console.table(("method", "order", "what it is"), [(x["name"], x["order"], x["summary"]) for x in found])
    else:
        console.records(found, form)


def _describe(name: str, options: list[str] | None, form: str) -> None:
    from odectl import methods
    from odectl.solver.options import options_alone

    method = None if name.lower() == methods.AUTO else methods.find(name)
    record = _record(method)
    properties, warnings = method.properties() if method else ({}, [])
    coefficients = _plain(method.coefficients(options_alone(method, options))) if method else {}
    if options and not coefficients:
        raise ProblemError(
            f"{record['name']} lists no coefficients, so no option changes this page.", Place("--option")
        )
    if form == "table":
        rows = [(key, str(record[key])) for key in ("summary", "order", "needs")]
        rows += [("policies", ", ".join(record["policies"]))]
        rows += [(f"option {option}", about) for option, about in record["options"].items()]
        rows += [(key, record[key]) for key in ("digits", "citation") if record[key]]
        rows += [(SPELT.get(key, key), _text(x)) for key, x in (properties | coefficients).items() if key != "order"]
        console.pairs(rows, record["name"])
    else:
        console.records([record | properties | ({"coefficients": coefficients} if coefficients else {})], form)
    console.warn(warnings)


def _plain(x: Any) -> Any:
    if isinstance(x, dict):
        return {key: _plain(each) for key, each in x.items()}
    return list(map(_plain, x)) if isinstance(x, list) else str(x)


def _text(x: Any) -> str:
    if isinstance(x, bool):
        return "yes" if x else "no"
    if isinstance(x, list):
        return ", ".join(x)
    return "none" if x is None else str(x)


def _record(method: Any) -> dict[str, Any]:
    from odectl import methods
    from odectl.solver import auto

    if method is None:
        about = {"summary": auto.SUMMARY, "order": "any", "needs": "f", "policies": ["adaptive", "fixed"]}
        return {"name": methods.AUTO, **about, "options": {}, "digits": "any", "citation": ""}
    try:
        return {
            "name": method.name,
            "summary": method.summary,
            "order": str(method.order),
            "needs": ", ".join(need.value for need in method.needs),
            "policies": [*method.policies, "paper"] if method.paper_is_fixed else [*method.policies],
            "options": {key: _about(option) for key, option in method.options.items()},
            "digits": {None: "any", 0: "doubles only"}.get(method.most_digits, f"up to {method.most_digits}"),
            "citation": method.citation,
        }
    except Exception as error:
        methods.blame(method, error)
        raise


def _about(option: Any) -> str:
    choices = f" One of: {', '.join(option.kind)}." if isinstance(option.kind, tuple) else ""
    return option.help + choices + (f" Default: {option.default}." if option.default else "")
