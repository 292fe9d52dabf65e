"""Coverage-guided fuzzing of one reader, outside CI: python tests/fuzz.py READER -max_total_time=600

Any input must give an answer or a ProblemError. Most inputs are edits of good files.
"""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

import atheris
import h5py

import odectl

with atheris.instrument_imports(include=["odectl"]):
    from odectl.cli import show
    from odectl.errors import Place, ProblemError
    from odectl.readers import csvfile, files  # noqa: F401
    from odectl.readers.loading import from_text
    from odectl.readers.numbers import constant
    from odectl.readers.observations import Observations
    from odectl.results.reading import opened
    from odectl.results.run import Run
    from odectl.solver.integrator import integrator_for
    from odectl.solver.preparation import prepare
    from odectl.solver.recorder import Recorder
    from odectl.solver.resume import continuation, restore
    from odectl.studies.members import Members
    from odectl.studies.sweep import Plan

PROBLEMS = [files.bundled("problems")[name].read_bytes() for name in ("kepler", "dosing", "bouncing_ball", "duffing")]
PROBLEMS.append(b"""span: [0, 1]
parameters: {N: 2, m: [1, 2]}
tables: {f: {x: [0, 1, 2], y: [1, 0, 3], interpolation: cubic}}
equations:
  u[i]' for i in 1..N: sum(m[j]*f(u[j]) for j in 1..N if j != i)
initial: {u: [1, 2]}
solver: {atol: {u: 1e-3}, nonnegative: [u], method: lmef, step: 0.1, options: {fit: [trig], frequency: 1}}
""")
PROBLEMS.append(b"""span: [0, 1]
parameters: {<<: &p {a: .inf, b: 1}, b: -.inf}
equations: {x': "clip(x, b, a)"}
initial: {x: 1}
events:
  one: &e {when: x - 2, stop: true, set: ~}
  two: {<<: [*e], stop: null}
""")
CONFIGS = [path.read_bytes() for path in files.bundled("configs").values()]
CONFIGS.append(b"parameters: {e: 0.1}\noutput: {at: [1, 2], columns: {c: x}}\nsolver: {step: {max: .inf}, rtol: ~}")
TABLES = [b"e,x\n0,1\n0.5,2\n0.75,3\n", b'Title\n\n"e";x (m)\n-;m\n0,1;1.000,5\n0,2;2 # note\n', b"e\tx\n1\t2\n3\t4"]
RESULTS = sorted((Path(__file__).absolute().parent / "format1").glob("*.h5"))
KEPLER = odectl.load("kepler")


def edited(seeds, data):
    seed = seeds[data[0] // 2 % len(seeds)]
    at = int.from_bytes(data[1:3]) % len(seed)
    return seed[:at] + data[4:] + seed[at + data[3] % 32 :]


def problem(data):
    if data[0] % 2:
        constant(files.decode(data[1:], "fuzz"), "fuzz")
    else:
        prepare(from_text(files.decode(edited(PROBLEMS, data), "fuzz"), "fuzz"))


def config(data):
    Path("c.yaml").write_bytes(edited(CONFIGS, data))
    prepare(KEPLER, "c.yaml")


def csv(data):
    Path("t.csv").write_bytes(edited(TABLES, data))
    if data[0] % 4 == 2:
        Observations(Path("t.csv"), ["e", "x"], "t", Place("--data"))
    elif data[0] % 2:
        Plan(KEPLER, Members(table="t.csv", label=["x"] * (data[0] % 4 == 3)), None, {"method": "taylor"}, True, True)
    else:
        from_text("span: [0, 1]\ntables: {f: {file: t.csv, x: e, y: x}}\nequations: {z': f(t)}\ninitial: {z: 0}", "p")


def result(data):
    """One of format 1, which has no digest, with an edit in the text of an attribute."""
    shutil.copy(RESULTS[data[0] % len(RESULTS)], "r.h5")
    with h5py.File("r.h5", "r+") as file:
        names = [name for name in ("summary", "settings", "carried", "problem", "time") if name in file.attrs]
        name = names[data[0] // len(RESULTS) % len(names)]
        file.attrs[name] = edited([file.attrs[name].encode()], data).decode(errors="replace").replace("\0", "")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        for form in ("table", "csv"):
            show.command(Path("r.h5"), form=form)
    with opened("r.h5") as found:
        if isinstance(found, Run):
            with integrator_for(job := continuation(found, "r.h5", None, None)) as integrator:
                restore(job, Recorder(job, earlier=found), integrator)


def one_input(data):
    with contextlib.suppress(ProblemError):
        reader(data.ljust(4, b"\0"))


if __name__ == "__main__":
    reader = {each.__name__: each for each in (problem, config, csv, result)}[sys.argv.pop(1)]
    atheris.Setup([*sys.argv, f"-artifact_prefix={os.getcwd()}/"], one_input)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        atheris.Fuzz()
