"""The problems from which universal code is made. They differ in all that a problem can change in a driver."""

from __future__ import annotations

from typing import Any, NamedTuple

from odectl.model.settings import has_delays
from odectl.solver.job import Job

BARE: dict[str, Any] = {
    "span": [0, 1],
    "equations": {"x'": "-x"},
    "initial": {"x": 1},
    "solver": {"tolerance": "1e-6"},
}
TIMED = BARE | {
    "equations": {f"x{i}'": f"-x{i}/(1 + x{i})" for i in range(41)},
    "initial": {f"x{i}": 1 for i in range(41)},
    "events": {"tick": {"every": 1}},
    "solver": {},
}
SWITCHED = BARE | {"equations": {"x'": "abs(t - 1) - sqrt(x)"}}


def rich(n: int, pairs: int) -> dict[str, Any]:
    """With every feature, and of each a number that follows n."""
    names, few = [f"x{i}" for i in range(n)], range(1 + n // 8)
    terms = "k/(1 + {0}^2) + sqrt(k + {0}) + exp(k*{0}) + tanh({0})*tanh(sin({0})) + abs({0}) + floor({0}) + table(t)"
    rates = {f"{x}'": "*".join(["k", x, names[i - 1], names[i // 2], names[3 * i % n]]) for i, x in enumerate(names)}
    rates |= {f"x{i}'": terms.format(f"x{i}") for i in few} | {f"q{i}''": f"-k*q{i}*x0" for i in range(pairs)}
    events = {f"root{i}": {"when": f"x{i} - 2", "set": {f"x{i}": "k", "k": "k + 1"}} for i in few}
    events |= {f"timed{i}": {"at": [f"k + {i}"]} for i in few}
    return {
        "span": [0, 1],
        "parameters": {"k": 1} | {f"a{i}": "2" for i in few},
        "tables": {"table": {"x": list(range(n)), "y": list(range(n))}},
        "equations": rates,
        "initial": dict.fromkeys([*names, *(f"q{i}{prime}" for i in range(pairs) for prime in ("", "'"))], 1),
        "invariants": {f"i{i}": f"k*a{i}*x{i}" for i in few},
        "exact": {f"x{i}": f"exp(a{i})*t + 1" for i in few},
        "events": events,
        "output": {"at": [i / (40 * n) for i in range(40 * n)], "columns": {f"c{i}": f"k^2*x{i}" for i in few}},
        "solver": {"nonnegative": names[: len(few)]},
    }


class Kind(NamedTuple):
    """Each has universal code of its own, so that plain equations wait for none of this to be compiled."""

    has_delays: bool
    has_constraints: bool
    has_triggers: bool  # events with `whenever`, `delay`, `priority`, or an `every` that changes
    has_measures: bool
    has_agenda: bool

    @staticmethod
    def of(job: Job) -> Kind:
        dynamics = job.model.dynamics
        has_triggers = any(x.condition or x.delay or x.priority or x.moving_period for x in dynamics.events)
        has_measures = bool(job.settings.measures.labels)
        has_agenda = any(x.is_on_agenda for x in dynamics.events)
        return Kind(
            has_delays(job.model, job.settings), bool(dynamics.constraints), has_triggers, has_measures, has_agenda
        )


def _added(problem: dict[str, Any], **sections: dict[str, Any]) -> dict[str, Any]:
    return problem | {name: problem.get(name, {}) | lines for name, lines in sections.items()}


def _with_delays(problem: dict[str, Any], count: int) -> dict[str, Any]:
    lags = ["1", "1 + d0^2", *(f"{i} + t/2" for i in range(count))]
    rates = {f"d{i}'": f"-d{i}(t - ({lags[i]}))" for i in range(count)}
    return _added(problem, equations=rates, initial={f"d{i}": 1 for i in range(count)})


def _with_constraints(problem: dict[str, Any], count: int) -> dict[str, Any]:
    """Each reads all before it, so that the factors of many are not written out."""
    sums = [" + ".join(f"z{j}" for j in range(i + 1)) for i in range(count)]
    right = "d0(t - 1)" if "d0'" in problem["equations"] and count == 2 else "t"
    equations = {f"{sums[i]} + {i}*z{i}^3" if i else "z0": right for i in range(count)} | (
        {"u''": "f", "u": "t^3"} if count % 2 else {}
    )
    return _added(problem, equations=equations, guess={"others": 0})


def _with_triggers(problem: dict[str, Any], count: int) -> dict[str, Any]:
    late = {f"late{i}": {"whenever": f"x{i} > 3", "delay": "k", "priority": "k", "stop": True} for i in range(count)}
    return _added(problem, events=late | {"faster": {"every": "k"}})


def _with_agenda(problem: dict[str, Any], count: int) -> dict[str, Any]:
    ranks = {"delay": "k", "priority": "k"} if count > 1 else {}
    state = next(iter(problem["initial"]))
    sets = {f"x{i}": "k" for i in range(count)} if "parameters" in problem else {state: 1}
    listed = {f"listed{i}": {"whenever": f"{state} > 4", "values": "firing", "set": sets} | ranks for i in range(count)}
    return _added(problem, events=listed)


def _with_measures(problem: dict[str, Any], count: int) -> dict[str, Any]:
    state, formulas = next(iter(problem["initial"])), ["{}", "abs({}) + 1/(k + t)", "k^2*floor({})*exp(t)", "t*{}"]
    formulas = [text if "parameters" in problem else text.replace("k", "2") for text in formulas]
    windows = {"to": "k^2"} if "parameters" in problem else {}
    measures = {f"m{i}": {"max": formulas[i % 4].format(state)} | windows for i in range(count)}
    return _added(problem, measures=measures)


def problems(kind: Kind) -> list[dict[str, Any]]:
    found = [rich(3, 1), rich(17, 2), BARE, TIMED, SWITCHED]
    if kind.has_triggers:
        found += [_with_triggers(rich(3, 1), 1), _with_triggers(rich(17, 2), 2)]
    if kind.has_agenda:
        found = list(map(_with_agenda, found, [2, 3, 1, 1, 1, 2, 3]))
    counts = [2, 21, 1, 3, 4, 1, 2]
    if kind.has_measures:
        found = list(map(_with_measures, found, counts))
    if kind.has_delays:
        found = list(map(_with_delays, found, counts))
    return list(map(_with_constraints, found, counts)) if kind.has_constraints else found
