"""Coverage-guided fuzzing of the reader, outside CI: python tests/fuzz.py -max_total_time=600

Any input must give a problem or a ProblemError. Half the inputs are expressions, and half are edits of bundled files.
"""

import contextlib
import sys

import atheris

with atheris.instrument_imports(include=["odectl"]):
    from odectl.errors import ProblemError
    from odectl.readers import files
    from odectl.readers.loading import from_text
    from odectl.readers.numbers import constant
    from odectl.solver.preparation import prepare

SEEDS = [files.bundled("problems")[name].read_bytes() for name in ("kepler", "dosing", "bouncing_ball", "duffing")]
SEEDS.append(b"""span: [0, 1]
parameters: {N: 2, m: [1, 2]}
tables: {f: {x: [0, 1, 2], y: [1, 0, 3], interpolation: cubic}}
equations:
  u[i]' for i in 1..N: sum(m[j]*f(u[j]) for j in 1..N if j != i)
initial: {u: [1, 2]}
solver: {atol: {u: 1e-3}, nonnegative: [u], method: lmef, step: 0.1, options: {fit: [trig], frequency: 1}}
""")


def one_input(data):
    with contextlib.suppress(ProblemError):
        if len(data) < 4 or data[0] % 2:
            constant(files.decode(data[1:], "fuzz"), "fuzz")
        else:
            seed = SEEDS[data[0] // 2 % len(SEEDS)]
            at = int.from_bytes(data[1:3]) % len(seed)
            prepare(from_text(files.decode(seed[:at] + data[4:] + seed[at + data[3] % 32 :], "fuzz"), "fuzz"))


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
