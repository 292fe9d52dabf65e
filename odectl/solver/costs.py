"""What a large system's steps cost, in operations on one element of a vector. Counted and not timed, so runs repeat."""

from __future__ import annotations

from odectl.backend import cache
from odectl.backend.native import toolchain
from odectl.digests import digest
from odectl.errors import ProblemError
from odectl.expr.graph import count, operations, ordered
from odectl.expr.jacobian import jacobian
from odectl.integrate.equations import Equations
from odectl.linear.matrix import Pattern
from odectl.linear.ordering import sparse_elimination
from odectl.model.model import digest_of
from odectl.solver.job import Job

ALONE = 6  # an operation that has no neighbours to share a vector with; or a whole vector of stages
EXPLICIT_STAGES, EXPLICIT_SUMS = 12, 100  # in a step; the latter for each state
IMPLICIT_STEPS = 32  # that a run may be expected to take; within a factor of 3 on grids
ITERATIONS, IMPLICIT_SUMS = 5, 250  # in a step; and in each of those for each state
IN_FACTORING, IN_SOLVING = 20, 25  # for each multiplication there
LINEAR_ITERATIONS = 20  # solutions' worth, where the factors would fill up


def break_even(equations: Equations, job: Job) -> float:
    """The explicit steps that cost as much as a whole run of the stiff method."""
    key = digest(
        f"costs{toolchain('linear', 'solver')}{job.model.dynamics.digest}{digest_of(job.settings.nonnegative)}".encode()
    )
    return float(cache.made_once(key, lambda: repr(_counted(equations)).encode()))


def _counted(equations: Equations) -> float:
    rates = equations.own_rates  # tangents add alike to both
    nodes, n = [node for node in ordered(rates) if node.varies], count(rates)
    singles, in_vectors = (operations(node for node in nodes if (node.size == 1) == alone) for alone in (True, False))
    try:
        rows, columns, _ = jacobian(rates)
    except ProblemError:  # it is too dense, which a run that is held back for long should be told
        return float(n) ** 2
    plan = sparse_elimination(Pattern(n, rows, columns))
    work, entries = (plan.work(), len(plan.columns)) if plan else (0, LINEAR_ITERATIONS * len(rows))
    explicit = EXPLICIT_STAGES * (ALONE * singles + in_vectors) + EXPLICIT_SUMS * n
    iteration = 2 * ALONE * (singles + in_vectors) + IMPLICIT_SUMS * n + IN_SOLVING * entries
    return IMPLICIT_STEPS * (ITERATIONS * iteration + IN_FACTORING * work) / explicit
