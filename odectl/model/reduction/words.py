"""What a reduction has made, for `check` and for messages."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from odectl.model.model import Equation
from odectl.model.reduction.assembly import Assembly


def equations(assembly: Assembly) -> Iterator[Equation]:
    """Each highest derivative, with the equation that it is matched to."""
    system, structure = assembly.system, assembly.structure
    for rows, _ in assembly.stages[-1]:
        unknowns, written = structure.partners[rows], system.written[system.sources[rows[0]][0][0]]
        for order in np.unique(structure.d[unknowns]).tolist():
            for _, key in assembly.states.keys_at(system.firsts[unknowns[structure.d[unknowns] == order]]):
                yield Equation(key._replace(primes=order), written.text, written.place)


def notes(assembly: Assembly) -> Iterator[str]:
    system, structure, c = assembly.system, assembly.structure, assembly.structure.c
    yield f"index {structure.differentiation_index}, with {structure.freedom} free initial values"
    for row in (row for row, source in enumerate(system.sources) if len(source) > 1):
        yield f"the highest derivatives cancel in {system.equations([row])}, which gives a constraint"
    for times in np.unique(c[c > 0]).tolist():
        count = {1: "once", 2: "twice"}.get(times, f"{times} times")
        yield f"differentiated {count}, and kept by projection: {system.equations(np.flatnonzero(c == times))}"
    otherwise = "given rates by one more derivative" if assembly.is_explicit else "solved for in each step"
    for is_chosen, how in ((assembly.is_solved, "solved by formulas"), (~assembly.is_solved, otherwise)):
        if is_chosen.any():
            yield f"{how}: {system.unknowns(np.flatnonzero(is_chosen), structure.d)}"
