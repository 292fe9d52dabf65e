"""Models of biology against libRoadRunner: a call, a call of the compiled problem, and the command on a new model."""

import json
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import odectl
from benchmarks.measure import geometric_mean, process, ratio, report, timed
from benchmarks.peers import sbml
from odectl.readers.files import bundled

BUNDLED = ("hires", "orego", "vdpol", "rober", "euler_rigid_body")
ROWS = 101
PEER_TOLERANCES = (1e-6, 1e-9)  # its default, and ours
ATOL = 1e-12  # its default
ALREADY_CACHED = (["kepler", "-m", "auto"], ["rober"], ["lorenz_short", "-m", "dop853"])


class Model(NamedTuple):
    name: str
    problem: Path
    sbml: Path
    until: float
    states: list[str]
    selections: list[str]
    reference: Any  # the rows, if they are known

    def error(self, rows: np.ndarray) -> float:
        """The largest, on each state's own scale."""
        return float((abs(rows - self.reference) / (abs(self.reference).max(axis=0) + ATOL)).max())


def _models(given: Path | None, folder: Path) -> list[Model]:
    found = []
    for path in sorted(given.resolve().glob("*.yaml")) if given else map(bundled("problems").get, BUNDLED):
        if given:
            known, xml = json.loads(path.with_suffix(".json").read_text()), path.with_suffix(".xml")
        else:
            (xml := folder / f"{path.stem}.xml").write_text(sbml(path.stem))
            run = odectl.solve(path)
            known = {
                "until": run.stats.t,
                "states": run.states,
                "selections": [f"y{i}" for i in range(len(run.states))],
            }
        rows = known.get("rows")
        if not rows:
            run = odectl.solve(path, method="radau", rtol=1e-12, atol=1e-16, points=ROWS, estimate=False)
            rows = np.column_stack([run[name] for name in known["states"]])
        found.append(Model(path.stem, path, xml, known["until"], known["states"], known["selections"], np.array(rows)))
    return found


def _calls(model: Model, rtol: float) -> list[float]:
    """The peer's time over that of `solve`, of a compiled problem, and of our integration alone."""
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    peer, problem = roadrunner.RoadRunner(str(model.sbml)), odectl.load(model.problem)
    peer.timeCourseSelections, peer.integrator.relative_tolerance = model.selections, rtol
    peer.integrator.maximum_num_steps = 10**6

    def theirs() -> tuple[Any, float]:
        peer.reset()
        return timed(lambda: peer.simulate(0, model.until, ROWS))

    goal = model.error(np.array(theirs()[0]))
    for tol in np.logspace(-3, -12, 10).tolist():  # the loosest that is as accurate
        settings = {"method": "auto", "rtol": tol, "atol": max(ATOL * tol / rtol, ATOL), "points": ROWS}
        solve = partial(odectl.solve, problem, estimate=False, **settings)
        with suppress(odectl.SolveError):
            if model.error(np.column_stack(list(map(solve().__getitem__, model.states)))) <= goal:
                break
    else:
        raise SystemExit(f"No tolerance of ours is as accurate as the peer on {model.name}.")
    compiled = odectl.compile(problem, **settings)
    ours: list[Callable[[], float]] = [
        lambda: timed(lambda: solve().y)[1],
        lambda: timed(compiled)[1],
        lambda: solve().stats.seconds,
    ]
    repeats = int(np.clip(0.5 / theirs()[1], 2, 200))
    return [ratio(lambda: theirs()[1], each, repeats) for each in ours]


def _first_command(model: Model, folder: Path) -> tuple[float, ...]:
    """Ours has its own tolerance, a thousand times as tight, and estimates its error too. From YAML, and from SBML."""
    script = [sys.executable, str(Path(__file__).with_name("roadrunner_script.py")), str(model.sbml), str(model.until)]

    def ours(*source: str) -> float:
        shutil.rmtree(folder / "cache", ignore_errors=True)
        shutil.copytree(folder / "others", folder / "cache")
        command = ["odectl", "solve", *source, "--points", str(ROWS), "-o", "ours.h5"]
        return process(command, cwd=folder, env=os.environ | {"ODECTL_CACHE": str(folder / "cache")})[0]

    def turn() -> list[float]:
        from_sbml = ours(str(model.sbml), "--until", str(model.until))
        return [ours(str(model.problem)), from_sbml, process([*script, *model.selections], cwd=folder)[0]]

    from_yaml, from_sbml, theirs = np.min([turn() for _ in range(5)], axis=0)
    return from_yaml, theirs / from_yaml, from_sbml, theirs / from_sbml


def _import_of_libsbml() -> float:
    bare, full = (min(process([sys.executable, "-c", code])[0] for _ in range(9)) for code in ("", "import libsbml"))
    return full - bare


def main(given: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        for other in ALREADY_CACHED:
            process(["odectl", "solve", *other], cwd=folder, env=os.environ | {"ODECTL_CACHE": str(folder / "others")})
        rows = [
            (model.name, len(model.states), *(x for tol in PEER_TOLERANCES for x in _calls(model, tol)))
            + _first_command(model, folder)
            for model in _models(given, folder)
        ]
    means = [geometric_mean(column) for column in list(zip(*rows, strict=True))[2:]]
    calls = [
        f"{what}, {tol:.0e}".replace("e-0", "e-")
        for tol in PEER_TOLERANCES
        for what in ("solve", "compile", "integration")
    ]
    header = ("model", "states", *calls, "first command, seconds", "first command", "from SBML, seconds", "from SBML")
    report("Times libRoadRunner's speed", header, [*rows, ("geometric mean", "", *means)])
    report("Of a command on SBML", ("quantity", "value"), [("the import of libSBML, seconds", _import_of_libsbml())])
