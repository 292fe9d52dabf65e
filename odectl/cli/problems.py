from typing import Annotated

import typer

from odectl.cli import console, flags


def command(
    name: Annotated[str | None, typer.Argument(help="Print this one's text, to copy and change.")] = None,
    form: flags.Format = "table",
) -> None:
    """The bundled problems; or one problem's text."""
    form = flags.check_format(form)
    from odectl.errors import unknown
    from odectl.readers import document, files

    known = files.bundled("problems")
    if name:
        if name.removesuffix(".yaml") not in known:
            raise unknown("bundled problem", name, known)
        print(known[name.removesuffix(".yaml")].read_text(encoding="utf-8"), end="")
        return
    texts = {
        stem: document.parse(path.read_text(encoding="utf-8"), stem).plain()["description"]
        for stem, path in known.items()
    }
    if form == "table":
        console.table(("problem", "what it is"), [(stem, _opening(text)) for stem, text in texts.items()])
    else:
        console.records([{"name": stem, "description": text} for stem, text in texts.items()], form)


def _opening(description: str) -> str:
    """Its first sentences, until they say enough."""
    opening, *rest = description.split(". ")
    while rest and len(opening) < 25:
        opening += ". " + rest.pop(0)
    return opening.rstrip(".") + "."
