"""Makes the calls of released/calls.txt in the current folder, and prints what came of each as JSON.

released/014bb05.json is that output under the release itself. It must never be made again.
"""

import contextlib
import csv
import io
import json
import os
import re
import shutil
import sys
from pathlib import Path

HERE = Path(__file__).parent


def furnish():
    """The stored results, a problem, and the manual's plug-in as an installed package."""
    for path in [*(HERE / "format1").glob("*.h5"), HERE / "released" / "tank.yaml"]:
        shutil.copy(path, path.name)
    Path("site/heun-1.dist-info").mkdir(parents=True)
    Path("site/heun-1.dist-info/METADATA").write_text("Name: heun\nVersion: 1\n")
    Path("site/heun-1.dist-info/entry_points.txt").write_text("[odectl.methods]\nheun = my_methods:Heun\n")
    shutil.copy(HERE / "released" / "heun.txt", "site/my_methods.py")
    sys.path.append(os.path.abspath("site"))


def printed(text, arguments):
    if "json" in arguments:
        return [json.loads(line) for line in text.splitlines()]
    if "csv" in arguments:
        return list(csv.DictReader(io.StringIO(text)))
    return list(dict.fromkeys(re.findall(r"(?m)^\W*([A-Za-z]\w*)", text)))[:12]  # the words that lines start with


def command(arguments):
    from odectl.cli.main import run

    before, out = set(os.listdir()), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        code = run(arguments)
    return {"exit": code, "printed": printed(out.getvalue(), arguments), "new": sorted(set(os.listdir()) - before)}


def expression(text, names):
    try:
        return {"value": eval(text, names)}
    except (names["odectl"].ProblemError, names["odectl"].SolveError) as error:
        return {"raises": type(error).__name__, "partial": getattr(getattr(error, "partial", None), "status", None)}


def main():
    furnish()
    names, found = {"odectl": __import__("odectl")}, {}
    for line in (HERE / "released" / "calls.txt").read_text().splitlines():
        mark, _, call = line.partition(" ")
        if mark != "#":
            found[line] = command(call.split()) if mark == "$" else expression(call, names)
    lines = (f"{json.dumps(call)}: {json.dumps(x, default=lambda array: array.tolist())}" for call, x in found.items())
    print("{\n" + ",\n".join(lines) + "\n}")


if __name__ == "__main__":
    main()
