"""The script that `odectl solve` of a mass-action network replaces: python network_script.py PROBLEM RTOL ATOL"""

import re
import sys
from pathlib import Path

import h5py
import numpy as np
from scipy.integrate import solve_ivp


def network(text: str) -> tuple[np.ndarray, ...]:
    """The initial values; and for each term its species, its constant and its two factors, of which -1 is none."""
    start = np.array(re.findall(r"^  s\d+: (\S+)$", text, re.MULTILINE), float)
    terms = [
        (int(species), float(sign + constant), int(first), int(second or -1))
        for species, rate in re.findall(r"^  s(\d+)': (.*)$", text, re.MULTILINE)
        for sign, constant, first, second in re.findall(r"([-+]) (\S+?)\*s(\d+)(?:\*s(\d+))?", rate)
    ]
    return start, *map(np.array, zip(*terms, strict=True))


if __name__ == "__main__":
    start, species, constants, first, second = network(Path(sys.argv[1]).read_text())

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        padded = np.append(y, 1.0)
        return np.bincount(species, constants * padded[first] * padded[second], len(y))

    rtol, atol = map(float, sys.argv[2:])
    run = solve_ivp(rates, (0, 10), start, "LSODA", np.linspace(0, 10, 11), rtol=rtol, atol=atol)
    with h5py.File("peer.h5", "w") as file:
        file["t"], file["y"] = run.t, run.y.T
