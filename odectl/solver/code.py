"""Which code runs a driver: Python itself, universal machine code, or machine code that is tailored to the problem."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from odectl.backend.native import MachineCode, toolchain
from odectl.backend.schema import Unfit
from odectl.backend.taped import Taped
from odectl.backend.universal import UntilWorthwhile, universal
from odectl.integrate.driver import ENTRIES, Driver
from odectl.integrate.policies import Adaptive
from odectl.solver.job import Choice, Job
from odectl.solver.samples import Kind, problems

Code = Callable[[str], int]  # calls one of a driver's entries by its name

KERNELS = ("linear", "integrate", "methods", "solver")  # the last has the samples
GAIN, GAIN_ON_A_TAPE = 6.0, 1.5  # the speed of tailored code over that of universal code, roughly


def when_called(driver: Driver, job: Job) -> Code:
    """Tailored, and made only if it is needed."""
    if not job.is_compiled:
        return _tailored(driver, job)
    made = cache(lambda: _tailored(driver, job))
    return lambda name: made()(name)


def _tailored(driver: Driver, job: Job) -> Code:
    if not job.first.method.compiles:
        return lambda name: getattr(driver, name)()
    if not job.settings.arithmetic.is_double:
        from odectl.backend.wide.interpreted import FirstInPython

        return FirstInPython(driver, ENTRIES, job.settings.arithmetic, job.compiles_at_once)
    return MachineCode(driver, ENTRIES).get()


def for_driver(driver: Driver, job: Job, choice: Choice, sample_driver: Callable[[Job], Driver]) -> Code:
    if job.is_compiled and job.is_one_off and _may_fit(driver, job, choice):
        name, kind = choice.method.name, Kind.of(job)

        def samples() -> list[Driver]:
            from odectl.solver.preparation import prepare

            return [sample_driver(prepare(problem, method=name)) for problem in problems(kind)]

        with suppress(Unfit):
            code = universal(driver, ENTRIES, f"{name}{kind}{toolchain(*KERNELS)}", samples)
            gain = GAIN_ON_A_TAPE if isinstance(driver.system.rates.body, Taped) else GAIN
            return UntilWorthwhile(driver, ENTRIES, code, gain)
    return _tailored(driver, job)


def _may_fit(driver: Driver, job: Job, choice: Choice) -> bool:
    """Where it plainly cannot, universal code is not made in vain."""
    method = choice.method
    is_indexed = len(driver.system.equations.rates) < driver.system.n
    has_defaults = all(choice.options.get(name) == option.default for name, option in method.options.items())
    is_universal = method.is_universal and method.__module__.startswith("odectl.")  # as no plug-in's subclass is
    is_usual = not (job.model.dynamics.is_algebraic or job.model.dynamics.tangents)
    return is_universal and is_usual and has_defaults and job.policy is Adaptive and not is_indexed
