from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Any

import typer

from odectl.cli import console, flags


def command(
    kind: Annotated[str | None, typer.Option(help="explicit, implicit (the default) or bdf.")] = None,
    a: Annotated[
        str | None, typer.Option("--a", metavar="A0,A1,...", help="The a_j as exact numbers, newest first.")
    ] = None,
    steps: Annotated[str | None, typer.Option(metavar="K", help="Adams, or BDF, with K steps. Default: 4.")] = None,
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="em4, em7 or bdf5-paper.")] = None,
    fit: Annotated[
        list[str] | None, typer.Option(metavar="TYPE[:RATIO[:LEVEL]]", help="trig, exp or hyp; may be repeated.")
    ] = None,
    series: Annotated[str, typer.Option(metavar="N", help="The highest power of v to print.")] = "10",
    v: Annotated[
        str | None, typer.Option("--v", metavar="V", help="Also print the coefficients at this v = frequency * step.")
    ] = None,
    digits: Annotated[str | None, typer.Option(metavar="D", help="Of those values. Default: doubles.")] = None,
    form: Annotated[str, typer.Option("--format", metavar="FORM", help="table, json, csv or latex.")] = "table",
) -> None:
    """Build a fitted linear multistep method: coefficients, series, local error and roots."""
    form = flags.check_format(form, "latex")
    from odectl.studies.construction import lmef

    built = lmef(kind, a=a, steps=steps, preset=preset, fit=fit, series=series, v=v, digits=digits)
    if form == "latex":
        print(_latex(built))
    elif form == "table":
        console.pairs(
            _rows(built), f"{built.kind} {built.steps}-step method: sum a_j y_(n-j) = h sum b_j f_(n-j), v = ωh"
        )
    else:
        console.records([_plain(vars(built)) | {"local_error": _error(built, False)}], form)
    console.warn(built.warnings)


def _plain(x: Any) -> Any:
    if hasattr(x, "_asdict"):
        x = x._asdict()
    if isinstance(x, dict):
        return {key: _plain(item) for key, item in x.items()}
    if isinstance(x, complex):
        return [x.real, x.imag]
    return list(map(_plain, x)) if isinstance(x, list) else str(x) if isinstance(x, Fraction) else x


def _power(symbol: str, n: int, latex: bool) -> str:
    return "" if n == 0 else symbol if n == 1 else f"{symbol}^{{{n}}}" if latex else f"{symbol}^{n}"


def _sum(terms: Sequence[tuple[Fraction, str]], latex: bool) -> str:
    def size(x: Fraction) -> str:
        return f"\\frac{{{abs(x.numerator)}}}{{{x.denominator}}}" if latex and x.denominator > 1 else str(abs(x))

    written = [
        f"{'-' if x < 0 else '+'} " + f"{size(x) if abs(x) != 1 or not what else ''} {what}".strip()
        for x, what in terms
        if x
    ]
    text = " ".join(written).removeprefix("+ ") or "0"
    return "-" + text[2:] if text.startswith("- ") else text


def _series(coefficients: Sequence[Fraction], latex: bool) -> str:
    rest = (r" + \dots" if latex else " + ...") if any(coefficients[1:]) else ""
    return _sum([(x, _power("v", s, latex)) for s, x in enumerate(coefficients)], latex) + rest


def _error(built: Any, latex: bool) -> str:
    n, omega = built.order + 1, r"\omega" if latex else "ω"
    derivative = "y^{{({})}}" if latex else "y^({})"
    terms = [
        (x / built.error_constant, f"{_power(omega, s, latex)} {derivative.format(n - s)}".strip())
        for s, x in enumerate(built.error_term)
    ]
    inner = _sum(terms, latex)
    return _sum(
        [(built.error_constant, f"{_power('h', n, latex)} " + (f"({inner})" if any(built.error_term[1:]) else inner))],
        latex,
    )


def _rows(built: Any) -> list[tuple[str, str]]:
    from odectl.methods.lmef.roots import complex_text

    roots = [complex_text(x) + (f" (μ = {complex_text(mu)})" if mu is not None else "") for x, mu in built.roots]
    rows = [(name, ", ".join(map(str, getattr(built, name))) or "none") for name in ("fits", "a", "b")]
    rows += [
        ("order", str(built.order)),
        ("local error", _error(built, False)),
        ("roots", ", ".join(roots)),
        ("root condition", "holds"),
    ]
    rows += [(f"{name}(v)", _series(terms, False)) for name, terms in built.series.items() if built.fits]
    return rows + [
        (f"{name} at v = {float(built.v):g}", str(built.values[name])) for name in built.series if built.values
    ]


def _latex(built: Any) -> str:
    def name(text: str) -> str:
        return text.replace("_", "_{") + "}"

    given = "b" if built.kind == "bdf" else "a"
    lines = [f"{given} &=& ({', '.join(_sum([(x, '')], True) for x in getattr(built, given))})"]
    lines += [f"{name(key)} &=& {_series(terms, True)}" for key, terms in built.series.items()]
    lines += [
        f"{name(key)}({float(built.v):g}) &=& \\mbox{{{built.values[key]}}}" for key in built.series if built.values
    ]
    return (
        "\\begin{eqnarray*}\n"
        + " \\\\\n".join([*lines, f"\\mathrm{{LTE}} &=& {_error(built, True)}"])
        + "\n\\end{eqnarray*}"
    )
