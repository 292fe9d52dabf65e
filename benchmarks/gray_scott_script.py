"""The script that `odectl solve` of a Gray-Scott problem replaces: python gray_scott_script.py METHOD TOLERANCE"""

import sys

import h5py
import numpy as np
from scipy.integrate import solve_ivp

N, DU, DV, FEED, KILL = 50, 0.16, 0.08, 0.035, 0.06


def rates(t: float, y: np.ndarray) -> np.ndarray:
    both = y.reshape(2, N, N)
    (u, v), spread = both, -4 * both
    spread[:, 1:] += both[:, :-1]
    spread[:, :-1] += both[:, 1:]
    spread[:, 0] += both[:, -1]
    spread[:, -1] += both[:, 0]
    spread[:, :, 1:] += both[:, :, :-1]
    spread[:, :, :-1] += both[:, :, 1:]
    spread[:, :, 0] += both[:, :, -1]
    spread[:, :, -1] += both[:, :, 0]
    flow = u * v * v
    spread[0] = DU * spread[0] - flow + FEED * (1 - u)
    spread[1] = DV * spread[1] + flow - (FEED + KILL) * v
    return spread.ravel()


if __name__ == "__main__":
    start, tol = np.array([np.ones((N, N)), np.zeros((N, N))]), float(sys.argv[2])
    start[0, 21:30, 16:29], start[1, 21:30, 16:29] = 0.5, 0.25
    run = solve_ivp(rates, (0, 3000), start.ravel(), sys.argv[1], np.linspace(0, 3000, 11), rtol=tol, atol=tol)
    with h5py.File("peer.h5", "w") as file:
        file["t"], file["y"] = run.t, run.y.T
