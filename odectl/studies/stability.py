"""Absolute stability on y' = λy, from the matrix that each method derives from its own coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from odectl import methods
from odectl.errors import ProblemError
from odectl.kernel import Array
from odectl.readers.document import Item, from_python
from odectl.readers.layers import flag_layer
from odectl.solver import auto
from odectl.solver.options import options_alone
from odectl.studies.contenders import Contender, check_shared, contenders

REAL_SLACK = 1e-9
IMAGINARY_SLACK = 1e-4  # most methods grow a little all along that axis, by their truncation error
FARTHEST = 1e7


@dataclass
class Region:
    method: str
    options: dict[str, Any]
    matrices: Callable[[Array], Array]

    @property
    def label(self) -> str:
        return " ".join([self.method, *(f"{key}={value}" for key, value in self.options.items())])

    def radius(self, z: Any) -> Array:
        z = np.asarray(z, dtype=complex)
        with np.errstate(all="ignore"):
            matrices = np.nan_to_num(self.matrices(z.ravel()), nan=1e100, posinf=1e100, neginf=1e100)
        return abs(np.linalg.eigvals(matrices)).max(axis=1).reshape(z.shape)

    def _extent(self, direction: complex, slack: float) -> float | None:
        lengths = np.concatenate([[0], np.geomspace(1e-6, 1e-2, 50), np.geomspace(1e-2, FARTHEST, 6000)])
        for _ in range(8):
            unstable = np.flatnonzero(self.radius(direction * lengths[1:]) > 1 + slack)
            if not len(unstable):
                return None if lengths[-1] == FARTHEST else float(lengths[-1])
            lengths = np.linspace(lengths[unstable[0]], lengths[unstable[0] + 1], 33)
        return float(f"{lengths[0]:.8g}") if lengths[0] > 1e-6 else 0.0

    @cached_property
    def real(self) -> float | None:
        """The length of the stable interval from the origin; None if it has no end."""
        return self._extent(-1, REAL_SLACK)

    @cached_property
    def imaginary(self) -> float | None:
        return self._extent(1j, IMAGINARY_SLACK)


def region(name: str, options: Any = None) -> Region:
    return regions([name], options)[0]


def regions(names: list[str], options: Any = None) -> list[Region]:
    """Of several methods, each takes those of the options that it has."""
    listed, shared = contenders(from_python(names, "METHOD")), flag_layer({"options": options or {}})["options"]
    if len(listed) == 1:
        return [_region(listed[0], shared | listed[0].options)]
    check_shared(shared, listed)
    return [_region(each, each.known(shared)) for each in listed]


def _region(contender: Contender, given: dict[str, Item]) -> Region:
    if not (method := contender.method):
        raise ProblemError(f"auto is no single method. Ask for {', '.join(auto.PREFERRED)} or another.")
    resolved, written = options_alone(method, given), {key: item.plain() for key, item in given.items()}
    name = contender.label if methods.is_file(contender.label) else method.name
    found = Region(name, written, lambda z: method.amplification(z, resolved))
    try:
        found.radius([-0.1])
    except NotImplementedError as error:
        reason = str(error) or "does not tell us its region of stability"
        raise ProblemError(f"{method.name} {reason}. Try {auto.LARGE} or {auto.STIFF}.") from None
    except Exception as error:
        methods.blame(method, error)
        raise
    return found
