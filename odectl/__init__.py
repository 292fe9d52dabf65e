"""A fast solver for differential equations written in YAML or SBML."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from odectl.version import VERSION

__version__ = VERSION
__all__ = [
    "Fit",
    "Problem",
    "ProblemError",
    "Run",
    "SolveError",
    "Spectrum",
    "Steady",
    "Sweep",
    "compare",
    "compile",
    "fit",
    "lmef",
    "load",
    "lyapunov",
    "read",
    "solve",
    "steady",
    "sweep",
]

# Nothing is imported before it is used: start-up time is a feature.
_HOMES = {
    "errors": ("ProblemError", "SolveError"),
    "readers.problem": ("Problem",),
    "readers.loading": ("load",),
    "results.run": ("Run",),
    "results.sweep": ("Sweep",),
    "results.answers": ("Fit", "Spectrum", "Steady"),
    "results.reading": ("read",),
    "solver.solve": ("solve",),
    "studies.compare": ("compare",),
    "studies.compiled": ("compile",),
    "studies.fit": ("fit",),
    "studies.lyapunov": ("lyapunov",),
    "studies.steady": ("steady",),
    "studies.sweep": ("sweep",),
    "studies.construction": ("lmef",),
}

if TYPE_CHECKING:
    from odectl.errors import ProblemError, SolveError
    from odectl.readers.loading import load
    from odectl.readers.problem import Problem
    from odectl.results.answers import Fit, Spectrum, Steady
    from odectl.results.reading import read
    from odectl.results.run import Run
    from odectl.results.sweep import Sweep
    from odectl.solver.solve import solve
    from odectl.studies.compare import compare
    from odectl.studies.compiled import compile
    from odectl.studies.construction import lmef
    from odectl.studies.fit import fit
    from odectl.studies.lyapunov import lyapunov
    from odectl.studies.steady import steady
    from odectl.studies.sweep import sweep


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"odectl.{module}"), name))
    raise AttributeError(f"module 'odectl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
