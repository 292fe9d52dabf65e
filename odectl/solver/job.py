"""All that a run needs to begin."""

from __future__ import annotations

import json
import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

from odectl import methods
from odectl.digests import digest
from odectl.errors import ProblemError
from odectl.integrate.method import Method
from odectl.integrate.policies import POLICIES, Adaptive, Policy
from odectl.kernel import INF, Array, Real
from odectl.model.model import Model
from odectl.model.settings import MOST_COMPARED_STEPS, Settings
from odectl.model.setup import Setup
from odectl.model.timetables import Timetables
from odectl.readers.document import from_python
from odectl.solver import auto, matching

DIGEST_LETTERS = 12
IDLE_BITS = 8  # of a double, in which one number may differ between two arithmetics


class Choice:
    def __init__(self, method: type[Method], options: dict[str, Any]) -> None:
        self.method, self.options = method, options
        self.key = method, tuple((name, tuple(x) if isinstance(x, list) else x) for name, x in options.items())

    def __reduce__(self) -> tuple[Any, ...]:
        """A class that was made from data is in no module, so it travels as that data."""
        return _choice_of, (self.method.definition or self.method, self.options)


def _choice_of(method: type[Method] | str, options: dict[str, Any]) -> Choice:
    found = methods.named(from_python(json.loads(method), "method")) if isinstance(method, str) else method
    assert found
    return Choice(found, options)


class Origin(NamedTuple):
    """What a result keeps, so that it can be made again."""

    name: str
    text: str
    written: dict[str, Any]  # the settings as text, by keyword
    warnings: list[str]


@dataclass(eq=False, repr=False)
class Job:
    """It holds no reader and no machine code, so it can be sent to a worker."""

    origin: Origin
    setup: Setup
    settings: Settings
    requested: str  # the name of the first method, or auto
    first: Choice
    parameters: Array
    initial: Array
    timetables: Timetables
    accuracy: Real | None = None  # that the estimated error is to meet
    is_one_off: bool = False  # no other will follow in this process, so compiling pays only if it runs for long
    compiles_at_once: bool = False  # at many digits too, since it is to be timed, or run again and again

    @cached_property
    def model(self) -> Model:
        return self.setup.model

    @cached_property
    def states(self) -> list[str]:
        """Without their tangents."""
        return self.model.dynamics.states.labels[: self.model.dynamics.own_states]

    @cached_property
    def policy(self) -> type[Policy]:
        return POLICIES[self.settings.policy]

    @cached_property
    def label(self) -> str:
        options = self.origin.written["options"] | ({"policy": self.policy.name} if self.policy.follows_paper else {})
        written = (f"{key}={','.join(map(str, x)) if isinstance(x, list) else x}" for key, x in options.items())
        return f"{self.requested}:{','.join(written)}" if options else self.requested

    @cached_property
    def digests(self) -> dict[str, str | None]:
        """What else tells one run's record from another's."""
        bits, definition = self.initial.astype(float).view("int64"), self.first.method.definition
        rounded = (bits + 2 ** (IDLE_BITS - 1)) >> IDLE_BITS
        found = {
            "equations": self.model.dynamics.digest,
            "initial": digest(rounded.tobytes()),
            "method": definition and digest(definition.encode()),
        }
        return {key: text and text[:DIGEST_LETTERS] for key, text in found.items()}

    @cached_property
    def is_automatic(self) -> bool:
        """Whether the method may change as the run goes on."""
        has_choice = not self.model.dynamics.is_algebraic and auto.explicit(self.model, self.settings) != auto.STIFF
        return self.requested == methods.AUTO and self.policy is Adaptive and has_choice

    @cached_property
    def is_steered(self) -> bool:
        """Whether checks beside the method's own may shorten its steps."""
        return self.policy is Adaptive and not self.first.method.chooses_steps

    @cached_property
    def has_own_floors(self) -> bool:
        return self.is_steered and not self.settings.has_atol.all()

    @cached_property
    def is_compiled(self) -> bool:
        """Whether all of it is machine code, in memory that Python shares."""
        return self.settings.arithmetic.is_double and self.first.method.compiles

    @cached_property
    def room_for_times(self) -> int:
        count = max(len(self.settings.grid.times), MOST_COMPARED_STEPS)
        return 1 << (count + len(self.timetables.times)).bit_length()

    @cached_property
    def kind(self) -> object:
        """Jobs of one kind and one dynamics can share their drivers."""
        settings = self.settings
        derived = settings.columns.digest, settings.measures.kind
        shapes = settings.nonnegative, derived, len(self.setup.data), self.room_for_times
        return (
            settings.arithmetic.digits,
            settings.policy,
            self.is_compiled,
            self.is_one_off,
            self.compiles_at_once,
            self.has_own_floors,
            shapes,
        )

    def choice(self, name: str) -> Choice:
        """Another method, with its defaults."""
        if name not in self._others:
            self._others[name] = self._choice(name)
        return self._others[name]

    @cached_property
    def _others(self) -> dict[str, Choice]:
        return {}

    def _choice(self, name: str) -> Choice:
        method = methods.find(name)
        if found := matching.mismatch(method, self.model, self.settings):
            raise ProblemError(found.message, found.place)
        defaults = {key: option.default for key, option in method.options.items()}
        return Choice(method, method.resolve(defaults, self.settings, self.setup))

    def with_settings(self, **changes: Any) -> Job:
        return replace(self, settings=replace(self.settings, **changes))

    def reference(self) -> dict[int, Real]:
        return self.setup.reference(self.settings.end)

    # Each run gets a copy of these, and the quickest way to a deep one is from a pickle.

    def keywords(self) -> dict[str, Any]:
        """The settings as resolved: with the problem's text, `odectl.solve(problem, **keywords)` repeats the run."""
        return pickle.loads(self._keywords)

    def atol(self) -> float | str | dict[str, Any]:
        """A number, or one by state."""
        return pickle.loads(self._atol)

    def parameters_by_name(self) -> dict[str, Any]:
        """A list parameter is reported as a list."""
        return pickle.loads(self._by_name)

    @cached_property
    def _keywords(self) -> bytes:
        settings, export, written = self.settings, self.settings.arithmetic.export, self.origin.written
        numbers = {
            "step": settings.step,
            "h0": settings.first_step,
            "hmin": settings.shortest,
            "hmax": settings.longest,
        }
        tolerances = {"rtol": export(settings.rtol), "atol": self.atol()}
        return pickle.dumps(
            {key: text for key, text in written.items() if key not in ("options", "set")}
            | {"method": self._method_as_kept(), "policy": str(settings.policy), "max_steps": settings.max_steps}
            | (tolerances if settings.has_tolerance or self.policy.controls_error else {})
            | ({"own_scale": self._own_scale()} if self.has_own_floors else {})
            | {key: export(value) for key, value in numbers.items() if 0 < value < INF}
            | {"digits": settings.arithmetic.digits or written.get("digits")}
            | {key: written[key] for key in ("options", "set")}
        )

    def _method_as_kept(self) -> str | dict[str, Any]:
        """A user's own goes with the result, which must not depend on a file that may change."""
        written, definition = self.origin.written.get("method"), self.first.method.definition
        is_users = definition and (not isinstance(written, str) or methods.is_file(written))
        return json.loads(str(definition)) if is_users else self.requested

    @cached_property
    def _atol(self) -> bytes:
        atol, export = self.settings.atol[: len(self.states)], self.settings.arithmetic.export
        return pickle.dumps(export(atol[0]) if (atol == atol[0]).all() else self.by_state(atol))

    @cached_property
    def _by_name(self) -> bytes:
        dynamics = self.model.dynamics
        own = self.parameters[: len(dynamics.tangents.of_parameters)] if dynamics.tangents else self.parameters
        return pickle.dumps(dynamics.parameters.nested(own.astype(float).tolist()))

    def _own_scale(self) -> bool | list[str]:
        has_atol = self.settings.has_atol
        return list(compress(self.states, ~has_atol)) if has_atol.any() else True

    def by_state(self, values: Array) -> dict[str, Any]:
        """As JSON holds them."""
        return dict(zip(self.states, self.settings.arithmetic.export_all(values[: len(self.states)]), strict=True))
