from typing import Annotated, Any

import typer

from odectl.cli import console, flags


def command(
    name: Annotated[
        str | None, typer.Argument(help="One method, in full.", autocompletion=flags.complete_method)
    ] = None,
    form: flags.Format = "table",
) -> None:
    """The methods; or one method's options and citation."""
    form = flags.check_format(form)
    from odectl import methods

    found = [_record(each) for each in ([name.lower()] if name else methods.names())]
    if form != "table":
        console.records(found, form)
    elif name:
        record = found[0]
        rows = [(key, record[key]) for key in ("summary", "order", "needs")] + [
            ("policies", ", ".join(record["policies"]))
        ]
        rows += [(f"option {option}", about) for option, about in record["options"].items()]
        rows += [(key, str(record[key])) for key in ("digits", "citation") if record[key]]
        console.pairs(rows, record["name"])
    else:
        console.table(
            ("method", "order", "what it is"), [(each["name"], each["order"], each["summary"]) for each in found]
        )


def _record(name: str) -> dict[str, Any]:
    from odectl import methods
    from odectl.solver import auto

    if name == methods.AUTO:
        about = {"summary": auto.SUMMARY, "order": "any", "needs": "f", "policies": ["adaptive", "fixed"]}
        return {"name": name, **about, "options": {}, "digits": "any", "citation": ""}
    method = methods.find(name)
    return {
        "name": method.name,
        "summary": method.summary,
        "order": method.order,
        "needs": ", ".join(need.value for need in method.needs),
        "policies": [*method.policies, "paper"] if method.paper_is_fixed else [*method.policies],
        "options": {key: _about(option) for key, option in method.options.items()},
        "digits": {None: "any", 0: "doubles only"}.get(method.most_digits, f"up to {method.most_digits}"),
        "citation": method.citation,
    }


def _about(option: Any) -> str:
    choices = f" One of: {', '.join(option.kind)}." if isinstance(option.kind, tuple) else ""
    return option.help + choices + (f" Default: {option.default}." if option.default else "")
