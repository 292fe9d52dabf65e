"""The problems from which universal code is made. They differ in all that a problem can change in a driver."""

from __future__ import annotations

from typing import Any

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


def problems() -> list[dict[str, Any]]:
    return [rich(3, 1), rich(17, 2), BARE, TIMED, SWITCHED]
