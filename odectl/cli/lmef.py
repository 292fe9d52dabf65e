import sys
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any

import typer

from odectl.cli import console, flags

if TYPE_CHECKING:
    from odectl.studies.construction import Construction

KEYS = "kind steps fits a b order error_constant error_term series roots v values warnings"


def command(
    kind: Annotated[str | None, typer.Option(help="explicit, implicit (the default) or bdf.")] = None,
    a: Annotated[
        str | None, typer.Option("--a", metavar="A0,A1,...", help="The a_j as exact numbers, newest first.")
    ] = None,
    steps: Annotated[str | None, typer.Option(metavar="K", help="Adams, or BDF, with K steps. Default: 4.")] = None,
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="em4, em7 or bdf5-paper.")] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TYPE[:RATIO[:LEVEL]]",
            help="trig, exp or hyp; may be repeated. A name as RATIO is a frequency of its own.",
        ),
    ] = None,
    series: Annotated[str, typer.Option(metavar="N", help="The highest degree in v to print.")] = "10",
    v: Annotated[
        str | None,
        typer.Option(
            "--v", metavar="V", help="Also print the coefficients at this v = frequency * step, or at w1=0.3,w2=0.5."
        ),
    ] = None,
    digits: Annotated[str | None, typer.Option(metavar="D", help="Of those values. Default: doubles.")] = None,
    closed_form: Annotated[bool, typer.Option("--closed-form", help="Also print the coefficients' formulas.")] = False,
    form: Annotated[str, typer.Option("--format", metavar="FORM", help="table, json, csv or latex.")] = "table",
) -> None:
    """Build a fitted linear multistep method: coefficients, series, local error and roots."""
    form = flags.check_format(form, "latex")
    from odectl.studies.construction import lmef

    sys.set_int_max_str_digits(0)  # a long series has long fractions
    built = lmef(
        kind, a=a, steps=steps, preset=preset, fit=fit, series=series, v=v, digits=digits, closed_form=closed_form
    )
    if form == "latex":
        print(_latex(built))
    elif form == "table":
        console.pairs(_rows(built), _title(built))
    else:
        console.records([_record(built)], form)
    console.warn(built.warnings)


def _plain(x: Any) -> Any:
    if hasattr(x, "_asdict"):
        x = x._asdict()
    if isinstance(x, dict):
        return {key: _plain(item) for key, item in x.items()}
    if isinstance(x, complex):
        return [x.real, x.imag]
    return list(map(_plain, x)) if isinstance(x, list) else str(x) if isinstance(x, Fraction) else x


def _record(built: "Construction") -> dict[str, Any]:
    """Keys for named frequencies and closed forms come last, and only when asked for, so that no CSV column moves."""
    from odectl.methods.lmef.formulas import error_text, monomials, sum_text
    from odectl.methods.lmef.scheme import BASE

    def by_monomial(terms: Any) -> dict[str, Fraction]:
        return {sum_text((term._replace(coefficient=Fraction(1)),), "*"): term.coefficient for term in terms}

    record = {key: getattr(built, key) for key in KEYS.split()}
    errors = monomials(built.error_terms, built.frequencies)
    record["local_error"] = error_text(errors, built.order + 1)
    if built.frequencies != [BASE]:
        series = {name: by_monomial(monomials(terms, built.frequencies)) for name, terms in built.series_terms.items()}
        record |= {"frequencies": built.frequencies, "series_terms": series}
        record |= {"error_terms": by_monomial(errors), "point": built.point}
    return _plain(record | ({"closed_form": built.closed_form} if built.closed_form else {}))


def _title(built: "Construction") -> str:
    from odectl.methods.lmef.formulas import variable
    from odectl.methods.lmef.scheme import BASE

    products = ", ".join("v = ωh" if name == BASE else f"{variable(name)} = {name} h" for name in built.frequencies)
    return f"{built.kind} {built.steps}-step method: sum a_j y_(n-j) = h sum b_j f_(n-j), {products}"


def _rows(built: "Construction") -> list[tuple[str, str]]:
    from odectl.methods._roots import complex_text
    from odectl.methods.lmef.formulas import error_text, monomials, sum_text, variable

    roots = [complex_text(x) + (f" (μ = {complex_text(mu)})" if mu is not None else "") for x, mu in built.roots]
    rows = [(name, ", ".join(map(str, getattr(built, name))) or "none") for name in ("fits", "a", "b")]
    rows += [
        ("order", str(built.order)),
        ("local error", error_text(monomials(built.error_terms, built.frequencies), built.order + 1)),
        ("roots", ", ".join(roots)),
        ("root condition", "holds"),
    ]
    arguments = ", ".join(map(variable, built.frequencies))
    for name, terms in built.series_terms.items() if built.fits else ():
        rest = " + ..." if any(map(any, terms)) else ""
        rows.append((f"{name}({arguments})", sum_text(monomials(terms, built.frequencies)) + rest))
    rows += [(f"{name} in closed form", text) for name, text in (built.closed_form or {}).items()]
    if built.point and built.values:
        where = ", ".join(f"{variable(name)} = {float(x):g}" for name, x in built.point.items())
        rows += [(f"{name} at {where}", str(built.values[name])) for name in built.series]
    return rows


def _latex(built: "Construction") -> str:
    from odectl.methods.lmef import latex
    from odectl.methods.lmef.formulas import monomials

    def subscripted(name: str) -> str:
        return name.replace("_", "_{") + "}"

    given = "b" if built.kind == "bdf" else "a"
    method = [(given, latex.listed(getattr(built, given)))]
    method += [(latex.variable(name), [f"{latex.frequency(name)} h"]) for name in built.frequencies if built.fits]
    closed = [row for name, formula in built.quotients.items() for row in latex.quotient(name[0], name[2:], formula)]
    series = [
        (subscripted(name), latex.sum_of(monomials(terms, built.frequencies)) + [r"+ \dotsb"] * any(map(any, terms)))
        for name, terms in built.series_terms.items()
    ]
    values = []
    if built.point and built.values:
        values = [(latex.variable(name), latex.decimal(x)) for name, x in built.point.items()]
        values += [(subscripted(name), latex.decimal(built.values[name])) for name in built.series]
    error = [(r"\mathrm{LTE}", latex.local_error(monomials(built.error_terms, built.frequencies), built.order + 1))]
    return latex.displays(
        {"The method": method, "Closed forms": closed, "Series": series, "Values": values, "Local error": error}
    )
